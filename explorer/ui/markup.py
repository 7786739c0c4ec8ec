"""Notes, legends and tables as HTML. Every piece of text is escaped."""

import math
import numbers
import re
from collections.abc import Sequence
from html import escape
from typing import Any

from explorer.plots.picture import DASHES, Picture, Style
from explorer.scene import Note, Table

MAX_ROWS = 400
_SYMBOLS = {"cross": "+", "x": "×", "star": "★", "triangle": "▲", "inverted_triangle": "▼", "square": "■"}


def notes(listed: Sequence[Note]) -> str:
    return "".join(
        f'<p class="note {note.level}" role="{"alert" if note.level == "error" else "status"}">{escape(note.text)}</p>'
        for note in listed
    )


def _swatch(style: Style, kind: str = "line") -> str:
    color = "currentColor" if style.color == "ink" else style.color
    if kind not in ("line", "area"):
        return f'<span style="color: {color}" aria-hidden="true">{_SYMBOLS.get(kind, "●")}</span> '
    dashes = " ".join(map(str, DASHES[style.dash]))
    line = f'<path d="M0 5h34" stroke="{color}" stroke-width="3" stroke-dasharray="{dashes}"/>'
    return f'<svg width="34" height="10" aria-hidden="true">{line}</svg> '


def legend(picture: Picture) -> str:
    listed = (series for series in picture.series if picture.legend and series.legend)
    return "".join(f"<span>{_swatch(series.style, series.kind)}{escape(series.label)}</span>" for series in listed)


def _cell(value: Any, form: str) -> str:
    if not isinstance(value, numbers.Real):
        return "" if value is None else escape(str(value))
    return "" if math.isnan(value) else "unbounded" if math.isinf(value) else format(value, form or ".6g")


def table(content: Table) -> str:
    kinds = [
        "number" if any(isinstance(row[i], numbers.Real) for row in content.rows[:MAX_ROWS]) else ""
        for i in range(len(content.columns))
    ]
    head = "".join(f'<th class="{kind}">{escape(c.title)}</th>' for c, kind in zip(content.columns, kinds, strict=True))
    lines = []
    for r, (row, style) in enumerate(zip(content.rows[:MAX_ROWS], content.styles, strict=False)):
        cells = [_cell(value, column.format) for value, column in zip(row, content.columns, strict=True)]
        cells[0] = (_swatch(style) if style else "") + cells[0]
        alarms = [(r, i) in content.alarms for i in range(len(cells))]
        lines.append(
            "".join(
                f'<td class="{kind}{" alarm" * a}">{"▼ " * a}{cell}</td>'
                for cell, kind, a in zip(cells, kinds, alarms, strict=True)
            )
        )
    count = len(content.rows)
    more = f"<p>The first {MAX_ROWS} of {count:,} rows; the CSV has them all.</p>" if count > MAX_ROWS else ""
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def markdown(text: str) -> str:
    """Shield the TeX between $$ from Markdown, which would eat its backslashes and underscores."""
    return re.sub(r"\$\$.+?\$\$", lambda tex: re.sub(r"[\\_*<>\[\]]", r"\\\g<0>", tex[0]), text, flags=re.DOTALL)
