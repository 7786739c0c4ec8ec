"""Finding and sorting the rows of a long table. A plot with a row for each of them takes the same order."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from explorer.plots.scene import Scene, Table
from explorer.settings.fields import Field, Flag, Option, Text

FIELDS: tuple[Field, ...] = (
    Text(
        "find",
        "Find",
        private=True,
        longest=200,
        help="Show only the rows that contain this text. Separate several with semicolons.",
    ),
    Text("sort", "Sort by", private=True, help="A click on a column's heading does the same."),
    Flag("descending", "Largest first", private=True, help="Reverse the order; names then run from Z to A."),
)
NAMES = tuple(field.name for field in FIELDS)


def menu(table: Table) -> Option:
    """The control for "sort", whose setting stays text: the next table may have other columns."""
    titles = {column.title: column.title for column in table.shown_columns}
    return Option("sort", FIELDS[1].label, {"": "as given"} | titles, private=True, help=FIELDS[1].help)


def _key(cell: object) -> tuple[object, ...] | None:
    """Numbers go before text, and "site 9" before "site 10". A blank has no key."""
    if isinstance(cell, numbers.Real):
        return None if math.isnan(cell) else (0, cell)
    parts = re.split(r"([0-9]{1,18})", str(cell).casefold())
    return None if cell is None else (1, [int(part) if i % 2 else part for i, part in enumerate(parts)])


def is_asked(settings: Mapping[str, Any], table: Table) -> bool:
    """Whether the user wants other rows or another order than the table's own."""
    return table.arrangeable and bool(settings["find"].strip() or sorts(settings, table))


def sorts(settings: Mapping[str, Any], table: Table) -> bool:
    """Whether the chosen column is one of this table's."""
    return any(column.title == settings["sort"] for column in table.shown_columns)


def order(settings: Mapping[str, Any], table: Table, among: Sequence[int], searched: int | None = None) -> list[int]:
    """Those of the rows `among` that are found, in order. Text is sought in the column `searched`, or else in all."""
    rows = list(among)
    if sought := [part.strip().casefold() for part in settings["find"].split(";") if part.strip()]:

        def holds(row: list[object]) -> bool:
            cells = row if searched is None else [row[searched]]
            return any(part in cell.casefold() for cell in cells if isinstance(cell, str) for part in sought)

        rows = [i for i in rows if holds(table.rows[i])]
    if not sorts(settings, table):
        return rows
    column = [each.title for each in table.columns].index(settings["sort"])
    keys = {i: key for i in rows if (key := _key(table.rows[i][column])) is not None}
    return sorted(keys, key=keys.__getitem__, reverse=settings["descending"]) + [i for i in rows if i not in keys]


def taken(table: Table, rows: Sequence[int]) -> Table:
    """The table with these rows alone."""
    place = {row: i for i, row in enumerate(rows)}
    return replace(
        table,
        rows=[table.rows[i] for i in rows],
        styles=[table.styles[i] for i in rows],
        alarms={(place[row], column) for row, column in table.alarms if row in place},
        whole=len(table.rows),
    )


def arranged(settings: Mapping[str, Any], table: Table, searched: int | None = None) -> tuple[Table, list[int] | None]:
    """The table as the user asks for it, and where its rows were; or the table as it is, and None."""
    if not is_asked(settings, table):
        return table, None
    rows = order(settings, table, range(len(table.rows)), searched)
    return taken(table, rows), rows


def of_listed(settings: Mapping[str, Any], scene: Scene, listed: Table, unchanged: str) -> list[int] | None:
    """Arrange the rows that a result sums up, by their names in the first column.

    `unchanged` says that the result is still for them all, lest Find be taken to select the data.
    """
    scene.listed, rows = arranged(settings, listed, searched=0)
    if rows and len(rows) < len(listed.rows):
        scene.note(f"Find shows {len(rows):,} of the {len(listed.rows):,} rows. {unchanged}")
    return rows
