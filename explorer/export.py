"""Taking the answer away: pictures as PNG and SVG, and numbers as CSV."""

import csv
import io
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from explorer.plots.picture import DASHES, Picture, Series
from explorer.scene import Scene, Table

Makers = dict[str, Callable[[], bytes]]
_STYLE: Any = {
    "text.parse_math": False,  # a user's label stays text
    "svg.fonttype": "none",
    "axes.formatter.useoffset": False,
    "lines.scale_dashes": False,
}
_MARKERS = {
    "circle": "o",
    "cross": "+",
    "x": "x",
    "star": "*",
    "triangle": "^",
    "inverted_triangle": "v",
    "diamond": "D",
    "square": "s",
}


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so it gets the mark that means text."""
    if isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value.item() if isinstance(value, np.generic) else value


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles Greek letters


def table_csv(table: Table) -> bytes:
    return _csv([[column.title for column in table.columns], *table.rows])


def picture_csv(picture: Picture) -> bytes:
    """A row for each point. `part` counts a series' separate pieces."""
    rows: list[list[Any]] = [["series", "x", "y", "part", "label", "value"]]
    for series in picture.series:
        drawn = np.isfinite(series.x + series.y)
        parts = np.cumsum(drawn & ~np.append(False, drawn[:-1]))
        for x, y, part in zip(series.x[drawn], series.y[drawn], parts[drawn], strict=True):
            named = picture.y_ticks and 0 <= -round(y) < len(picture.y_ticks)
            rows.append(
                [series.label, x, y, part, picture.y_ticks[-round(y)] if picture.y_ticks and named else None, None]
            )
    if heat := picture.heat:
        drawn = np.isfinite(heat.values)
        rows += [
            [heat.label, x, y, None, None, value] for x, y, value in zip(*(a[drawn] for a in heat[1:]), strict=True)
        ]
    used = [i for i in range(6) if i < 3 or any(row[i] is not None for row in rows[1:])]
    return _csv([row[i] for i in used] for row in rows)


def _fill(series: Series, color: str) -> Any:
    """Matplotlib fills by winding, so rings inside an odd number of others must run the other way."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = np.column_stack([series.x, series.y])
    rings = [ring[np.isfinite(ring[:, 1])] for ring in np.split(points, np.flatnonzero(np.isnan(series.y)))]
    paths = []
    for ring in filter(len, rings):
        hole = (
            sum(Path(other).contains_point(ring[len(ring) // 4]) for other in rings if other is not ring and len(other))
            % 2
        )
        clockwise = ring[:, 0] @ np.roll(ring[:, 1], -1) < ring[:, 1] @ np.roll(ring[:, 0], -1)
        paths.append(Path(ring if clockwise == hole else ring[::-1]))
    return PathPatch(Path.make_compound_path(*paths), facecolor=color, alpha=0.1, linewidth=0)


def image(picture: Picture, kind: str) -> bytes:
    """`kind` is "png" or "svg". The page's table is its legend, so the image gets one of its own."""
    import matplotlib  # slow to import
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure((8, max(4.8, 0.2 * len(picture.y_ticks or ()))), layout="constrained")
        axes = figure.add_subplot(title=picture.title, xlabel=picture.x_label, ylabel=picture.y_label)
        if picture.heat:
            x, y, values = picture.heat.cells()
            figure.colorbar(axes.add_collection(PolyCollection(list(np.stack([x, y], axis=-1)), array=values)))
        entries: dict[str, Any] = {}
        for series in picture.series:
            color = "black" if series.style.color == "ink" else series.style.color
            if series.kind == "area":
                axes.add_patch(_fill(series, color))
            look: dict[str, Any] = {"dashes": DASHES[series.style.dash], "linewidth": 0.75 * series.size}
            if series.kind in _MARKERS:
                look = {"linestyle": "", "marker": _MARKERS[series.kind], "markersize": 0.75 * series.size}
            (line,) = axes.plot(series.x, series.y, color=color, **look)
            if series.legend:
                entries.setdefault(series.label.partition(": ")[0], line)
        x_range, y_range = picture.ranges()
        axes.set(xlim=x_range, ylim=y_range)
        if picture.log_y:
            axes.set(ylim=[10**end for end in y_range], yscale="log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        if picture.equal:
            axes.set_aspect("equal")
        if picture.y_ticks:
            axes.set_yticks(-np.arange(len(picture.y_ticks)), picture.row_names(40))
        if entries:
            figure.legend(entries.values(), entries, loc="outside right upper", frameon=False)
        figure.savefig(out := io.BytesIO(), format=kind, dpi=200)
    return out.getvalue()


def files(scene: Scene, picture: Picture | None) -> Makers:
    """What can be exported of a scene and of one of its pictures, by file name."""
    makers: Makers = {}
    if picture is not None:
        makers |= {f"plot.{kind}": partial(image, picture, kind) for kind in ("png", "svg")}
        makers["plot.csv"] = partial(picture_csv, picture)
        if code := picture.code:
            makers["plot.py"] = lambda: code().encode()
    if scene.table is not None:
        makers["table.csv"] = partial(table_csv, scene.table)
    if scene.snippet:
        makers["table.py"] = scene.snippet.encode
    return makers
