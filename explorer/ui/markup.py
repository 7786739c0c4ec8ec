"""Notes, legends and tables as HTML. Every piece of text is escaped."""

import math
import numbers
import re
from collections.abc import Sequence
from functools import partial
from html import escape
from pathlib import Path

from markdown_it import MarkdownIt

from compute._rounding import rounded_down, rounded_up
from explorer.plots.picture import DASHES, Picture, Style
from explorer.plots.scene import Column, Note, Table

MAX_ROWS = 400
_SYMBOLS = {"circle": "●", "cross": "+", "x": "×", "star": "★", "square": "■", "diamond": "◆"}
_SYMBOLS |= {"triangle": "▲", "inverted_triangle": "▼"}


def notes(listed: Sequence[Note], unfolded: bool = False) -> str:
    """A screen reader announces an error at once, and other notes in turn. Details are folded away, last."""
    shown = "".join(
        f'<p class="note {note.level}" role="{"alert" if note.level == "error" else "status"}">{escape(note.text)}</p>'
        for note in listed
        if note.level != "detail"
    )
    if details := "".join(f"<p>{escape(note.text)}</p>" for note in listed if note.level == "detail"):
        kind = "note details unfolded" if unfolded else "note details"
        shown += f'<details class="{kind}"><summary>Method and assumptions</summary>{details}</details>'
    return shown


def _swatch(style: Style, kind: str = "line") -> str:
    color = "currentColor" if style.color == "ink" else style.color
    if kind not in ("line", "area"):
        return f'<span style="color: {color}" aria-hidden="true">{_SYMBOLS.get(kind, "●")}</span> '
    dashes = " ".join(map(str, DASHES[style.dash]))
    line = f'<path d="M0 5h34" stroke="{color}" stroke-width="3" stroke-dasharray="{dashes}"/>'
    return f'<svg width="34" height="10" aria-hidden="true">{line}</svg> '


def legend(picture: Picture) -> str:
    """An entry for each name, in the look of its first series."""
    entries: dict[str, str] = {}
    for series in picture.series:
        if series.legend:
            entries.setdefault(series.entry, _swatch(series.style, series.kind))
    return "".join(f"<span>{swatch}{escape(name)}</span>" for name, swatch in entries.items())


def _cell(value: object, column: Column) -> str:
    if not isinstance(value, numbers.Real):
        return "" if value is None else escape(str(value))
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "unbounded"
    form = column.format or ".6g"
    if column.down or column.up:
        return format((rounded_down if column.down else rounded_up)(float(value), int(form[1:-1])), form)
    return format(value, form)


def _heading(column: Column, kind: str, sortable: bool) -> str:
    """With the button of assets/help.js."""
    text, title = escape(column.help), escape(column.title)
    if sortable:
        title = f'<button class="sort" data-sort="{title}">{title}</button>'
    button = f'<button class="help" aria-label="Help" aria-description="{text}" data-help="{text}"></button>'
    return f'<th class="{kind}">{title}{button if text else ""}</th>'


def _row(content: Table, number: int, kinds: Sequence[str]) -> str:
    style, cells = content.styles[number], []
    for i, (column, kind) in enumerate(zip(content.shown_columns, kinds, strict=True)):
        text = _cell(content.rows[number][i], column)
        if i == 0 and style:
            text = _swatch(style) + text
        if (number, i) in content.alarms:
            kind, text = f"{kind} alarm", f"▼ {text}"
        cells.append(f'<td class="{kind}" data-title="{escape(column.title)}">{text}</td>')
    return f"<tr>{''.join(cells)}</tr>"


def table(content: Table) -> str:
    """Its first rows, with numbers set to the right."""
    shown, count = content.rows[:MAX_ROWS], len(content.rows)
    numeric = [any(isinstance(row[i], numbers.Real) for row in shown) for i in range(len(content.shown_columns))]
    kinds = ["number" if each else "" for each in numeric]
    head = "".join(map(partial(_heading, sortable=content.arrangeable), content.shown_columns, kinds))
    said = [f"{name}: {text}." for name, text in content.about.items()]
    if content.whole and count < content.whole:
        said.append(f"Found {count:,} of {content.whole:,} rows.")
    caption = f"<caption>{escape(' '.join(said))}</caption>" if said else ""
    body = "".join(_row(content, number, kinds) for number in range(len(shown)))
    more = (
        f"<p>The first {MAX_ROWS} of {count:,} rows: Find reaches any other, and the CSV has them all.</p>"
        if count > MAX_ROWS
        else ""
    )
    return f"<table>{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def document(path: Path) -> str:
    """One of the project's own Markdown files."""
    return MarkdownIt("commonmark", {"html": False}).render(path.read_text(encoding="utf-8"))


def markdown(text: str) -> str:
    """Shield the TeX between $$ from Markdown, which would eat its backslashes and underscores."""
    return re.sub(r"\$\$.+?\$\$", lambda tex: re.sub(r"[\\_*<>\[\]]", r"\\\g<0>", tex[0]), text, flags=re.DOTALL)
