"""The parameter space as a tree of tiles, made only where data lead, so that loose bounds cost little.

A search is a branch and bound. A box is left out when even its best landmark fits the data so much worse than the
best fit that no point within the box's radius can make up for it. So every mode of the likelihood is found.
"""

from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from compute._array import Array, BoolArray, IntArray
from compute.minimax.model import TooLargeError, chunks
from compute.minimax.tiles import IMPOSSIBLE, Tile

if TYPE_CHECKING:
    from compute.minimax.engines.base import Engine

_MOST_BOXES = 20_000  # at one depth of a search
_SCOUTS = 1500  # of a rough search: a tile that none of so many could favour is far from all the others too
_BATCH = 2**15  # data sets searched together


class Fitted(NamedTuple):
    """For each data set: the greatest log density found, and where in the unit cube."""

    logs: Array
    unit: Array


class Search(Enum):
    """How a best fit is sought."""

    FULL = "the same for a data set, whatever others come with it"
    POOL = "as closely, for many draws in the order of their sources, whose neighbours show where to look"
    ROUGH = "to about a standard error"

    def scouts(self, data: Array) -> Array:
        """The data sets that show in which tiles to look."""
        return data[:: max(len(data) // _SCOUTS, 1)] if self is Search.ROUGH else data


class Cover(NamedTuple):
    """The space in two parts: the tiles that some data may favour, and the boxes that they rule out."""

    tiles: list[Tile]
    others: list[Tile]


class Atlas:
    def __init__(self, engine: "Engine") -> None:
        self._engine = engine

    @cached_property
    def root(self) -> Tile:
        count = self._engine.space.count
        root = Tile.make(self._engine, np.zeros(count), np.ones(count), 1)
        assert root is not None  # the space has a sample
        return root

    def locate(self, unit: Array) -> Iterator[tuple[Tile, IntArray]]:
        """Each tile that holds some of these points, with their rows."""
        waiting = [(self.root, np.arange(len(unit)))]
        while waiting:
            tile, rows = waiting.pop()
            axis = tile.split_axis
            if axis is None:
                yield tile, rows
                continue
            lower, upper = tile.halves
            # A half that the constraint seems to leave empty gives its points to the other.
            below = unit[rows, axis] <= (-np.inf if lower is None else np.inf if upper is None else lower.high[axis])
            for half, inside in ((lower, rows[below]), (upper, rows[~below])):
                if half is not None and len(inside):
                    waiting.append((half, inside))

    def tile_at(self, unit: Array) -> Tile:
        return next(self.locate(unit[None]))[0]

    def cover(self, data: Array, slack: Array | float = 0.0, best: Array | None = None) -> Cover:
        """The tiles in which the log likelihood of some data set may come within `slack` of its `best`."""
        best = np.full(len(data), IMPOSSIBLE) if best is None else best.copy()
        slack = np.broadcast_to(slack, len(data))
        boxes = [(self.root, np.arange(len(data)))]
        found: list[tuple[Tile, IntArray, Array]] = []
        others = []
        while boxes:
            if len(boxes) + len(found) > _MOST_BOXES:
                raise TooLargeError("the data leave too much of the parameter space open: narrow the bounds")
            seen = [(box, rows, self._look(box, data[rows])) for box, rows in boxes]
            for _, rows, logs in seen:
                best[rows] = np.maximum(best[rows], logs)
            boxes = []
            for box, rows, logs in seen:
                kept = self._may_reach(box, logs, best[rows], slack[rows])
                if not kept.any():
                    others.append(box)
                elif box.split_axis is None:
                    found.append((box, rows[kept], logs[kept]))
                else:
                    boxes += [(half, rows[kept]) for half in box.halves if half is not None]
        tiles: list[Tile] = []
        for box, rows, logs in found:  # the best has risen since the early ones were found
            (tiles if self._may_reach(box, logs, best[rows], slack[rows]).any() else others).append(box)
        return Cover(sorted(tiles, key=lambda tile: tile.number), others)

    def _look(self, box: Tile, data: Array) -> Array:
        return np.maximum(self._engine.log_densities(box.landmarks, data).max(axis=0), IMPOSSIBLE)

    def _may_reach(self, box: Tile, logs: Array, best: Array, slack: Array) -> BoolArray:
        summit = self._engine.summit(best)
        distance = np.sqrt(2 * np.maximum(summit - logs, 0))
        return distance - box.radius <= np.sqrt(2 * np.maximum(summit - best + slack, 0))

    def fit(self, data: Array, rough: bool = False) -> Fitted:
        """The best fit to each data set, anywhere in the space."""
        model = self._engine.model
        if model.closed_form_fit is None or not self._engine.keeps_data:
            return self._search(data, rough)
        theta, logs = model.estimates(data)
        fitted, outside = Fitted(logs, self._engine.space.unit(theta).clip(0, 1)), ~model.allows(theta)
        if outside.any():
            fitted.logs[outside], fitted.unit[outside] = self._search(data[outside], rough)
        return fitted

    def _search(self, data: Array, rough: bool) -> Fitted:
        search, batches = Search.ROUGH if rough else Search.FULL, chunks(len(data), _BATCH)
        parts = []
        for batch in batches:
            tiles = self.cover(search.scouts(data[batch])).tiles
            parts.append(self._engine.fit(tiles, self._engine.sample(data[batch]), search))
        return Fitted(*map(np.concatenate, zip(*parts, strict=True)))

    def around(self, theta: Array, slack: float) -> list[Tile]:
        """The tiles in which data drawn at this theta come within `slack` of their best log likelihood."""
        data = self._engine.simulated(theta[None], 64, 0)
        return self.cover(data, slack, self._engine.log_densities(self._engine.features(theta[None]), data)[0]).tiles
