"""Taking the answer away: pictures as images, HTML and Python, and numbers as CSV."""

import csv
import io
import json
import pprint
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from compute.jobs.placement import on_this_machine
from compute.jobs.progress import Progress, silent
from explorer.plots import stored
from explorer.plots.picture import Picture
from explorer.plots.scene import Scene, Table

IMAGES = {f"plot.{kind}": kind for kind in ("png", "svg", "html")}  # by file name
Makers = dict[str, Callable[[], bytes]]
_REDRAW = """\
# The figure as it was exported. `figure` is a HoloViews object: a notebook shows it, and * and + compose it.
from math import inf, nan

from explorer import figures

picture = {picture}

figure = figures.redraw(picture)
figures.save(figure, "plot.svg")  # or .png, or .html
"""


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, so it gets the mark that means text."""
    if isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value.item() if isinstance(value, np.generic) else value


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")  # without the mark, Excel garbles Greek letters


def table_csv(table: Table) -> bytes:
    """The table with every digit, under its headings. What its caption says is in every row."""
    headings = [*(column.title for column in table.columns), *table.about]
    return _csv([headings, *([*row, *table.about.values()] for row in table.rows)])


def picture_csv(picture: Picture, about: Mapping[str, str] = {}) -> bytes:
    """A row for each point, which ends with the table's caption, `about`.

    `part` counts a series' separate pieces. Columns that would be blank are left out.
    """
    names = dict(enumerate(picture.y_ticks or ()))
    rows: list[list[object]] = [["series", "x", "y", "part", "label", "value"]]
    for series in picture.series:
        drawn = np.isfinite(series.x + series.y)
        parts = np.cumsum(drawn & ~np.append(False, drawn[:-1]))
        for x, y, part in zip(series.x[drawn], series.y[drawn], parts[drawn], strict=True):
            rows.append([series.label, x, y, part, names.get(-round(y)), None])
    if heat := picture.heat:
        drawn = np.isfinite(heat.values)
        for x, y, value in zip(heat.x[drawn], heat.y[drawn], heat.values[drawn], strict=True):
            rows.append([heat.label, x, y, None, None, value])
    used = [i for i in range(6) if i < 3 or any(row[i] is not None for row in rows[1:])]
    headings, *points = ([row[i] for i in used] for row in rows)
    return _csv([[*headings, *about], *([*point, *about.values()] for point in points)])


@on_this_machine
def image(plain: str, kind: str, progress: Progress = silent) -> bytes:
    """A job, because drawing would hold up every visitor. `plain` is from `as_json`, and `kind` from `IMAGES`."""
    progress(0.1, "drawing")
    from explorer.plots import files, overlay  # HoloViews is slow to import

    picture = files.drawable(stored.from_plain(json.loads(plain)))
    if files.BACKEND_OF[kind] == "matplotlib":
        import matplotlib

        matplotlib.use("agg")  # HoloViews draws through pyplot, which on a desktop would start a window system
    return files.render(overlay.overlay(picture, [files.BACKEND_OF[kind]]), kind, picture.title)


def as_json(picture: Picture) -> str:
    """The picture as a job's argument."""
    return json.dumps(stored.to_plain(picture))


def picture_script(picture: Picture) -> bytes:
    """Python that draws the picture again. It holds the points, because a user's own data are in no link."""
    redraw = _REDRAW.format(picture=pprint.pformat(stored.to_plain(picture), width=120, compact=True, sort_dicts=False))
    return (f"{picture.code()}\n{redraw}" if picture.code else redraw).encode()


def files(scene: Scene, picture: Picture | None, as_seen: Callable[[Picture], Picture] = lambda each: each) -> Makers:
    """The text files of a scene and of one of its pictures, by name. `as_seen` is asked when a file is made."""
    makers: Makers = {}
    if picture is not None:
        makers["plot.csv"] = lambda: picture_csv(
            as_seen(picture), scene.about | (scene.table.about if scene.table else {})
        )
        makers["plot.py"] = lambda: picture_script(as_seen(picture))
    if scene.table is not None:
        makers["table.csv"] = partial(table_csv, scene.table)
    if scene.snippet:
        makers["table.py"] = scene.snippet.encode
    return makers
