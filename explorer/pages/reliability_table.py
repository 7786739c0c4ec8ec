"""The tables of components as the user edits them. Each choice of data keeps its own edits."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute.readers.components import Components
from explorer.plots.scene import Column, Editor, Table
from explorer.settings.fields import number_from, to_text

EDITED_ROWS = 100
_HEADINGS = {
    "Name": "What the component is called.",
    "Failures": "How many failures the tests saw.",
    "Trials or time": "How many trials it had, or its total time on test.",
    "Redundancy": "How many such components stand in parallel; the block fails only if all do.",
    "Quantity": "How many such blocks stand in series. They share the row's tests.",
}
_EMPTY_ROWS = 4
_MOST_HELD = 1000  # rows that a browser is given to hold over a reload
_LONGEST = 200
Cells = list[list[str]]


def _cells(table: Components | None) -> Cells:
    """With no table, a grid to type in."""
    if table is None:
        return [[f"Row {row + 1}", "", "", "1", "1"] for row in range(_EMPTY_ROWS)]
    ones = (1.0,) * len(table.names)
    columns = table.names, table.failures, table.exposure, table.redundancy or ones, table.quantity or ones
    return [list(map(to_text, row)) for row in zip(*columns, strict=True)]


def _numbers(texts: Iterable[str]) -> NDArray[np.object_]:
    """Cells of the editor. What is not a number stays, so that the check can name it and its row."""
    return np.array([number_from(text) if text.strip() else None for text in texts], dtype=object)


class Grid:
    """One table: the `origin` that was read, if any, and its cells as they now are."""

    def __init__(self, origin: Components | None) -> None:
        self.origin = origin
        self._given = _cells(origin)
        self.cells = [list(row) for row in self._given]

    @property
    def edited(self) -> bool:
        return self.cells != self._given

    @property
    def filled(self) -> Cells:
        """The rows, less any at the end that have neither failures nor an exposure."""
        count = len(self.cells)
        while count and not "".join(self.cells[count - 1][1:3]).strip():
            count -= 1
        return self.cells[:count]

    def columns(self) -> list[NDArray[np.object_]]:
        """The failures, exposures, redundancies and quantities."""
        rows = self.filled
        return [_numbers(row[i] for row in rows) for i in range(1, len(_HEADINGS))]

    def add_row(self) -> None:
        like = self.cells[-1][2:]
        self.cells.append([f"Row {len(self.cells) + 1}", "0" if like[0].strip() else "", *like])

    def remove_row(self) -> None:
        self.cells = self.cells[:-1] or self.cells

    def edit(self, row: int, column: int, text: str) -> None:
        if 0 <= row < len(self.cells) and 0 <= column < len(_HEADINGS):
            self.cells[row][column] = text[:_LONGEST]

    def listed(self) -> Table:
        """To be searched and sorted."""
        table = Table([Column(heading) for heading in _HEADINGS])
        for name, *texts in self.cells:
            table.add(name, *_numbers(texts))
        return table

    def editor(self, order: Sequence[int], first_row: int, sortable: bool) -> Editor:
        """A stretch of the rows in this `order`. It starts at `first_row`, counted from 1."""
        first = max(min(first_row - 1, len(order) - EDITED_ROWS), 0)
        positions = list(order[first : first + EDITED_ROWS])
        shown = [list(self.cells[position]) for position in positions]
        return Editor(list(_HEADINGS), positions, shown, list(_HEADINGS.values()), sortable)


class Typed(NamedTuple):
    """An edited table, with the texts of the settings that say what its exposures mean."""

    cells: Cells
    kind: str
    mission_time: str


def as_text(tables: dict[str, Typed]) -> str:
    """Those that are short enough for a browser to hold, by name."""
    held = {name: table for name, table in tables.items() if len(table.cells) <= _MOST_HELD}
    return json.dumps(held) if held else ""


def from_text(text: str) -> dict[str, Typed]:
    """The inverse. Whatever has another form is left out."""

    def is_row(row: object) -> bool:
        return isinstance(row, list) and len(row) == len(_HEADINGS) and all(isinstance(cell, str) for cell in row)

    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        return {
            name: Typed([[cell[:_LONGEST] for cell in row] for row in rows], str(kind), str(mission_time))
            for name, (rows, kind, mission_time) in json.loads(text).items()
            if isinstance(rows, list) and 0 < len(rows) <= _MOST_HELD and all(map(is_row, rows))
        }
    return {}
