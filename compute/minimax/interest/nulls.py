"""The thetas that share a value of the interest, found tile by tile."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from compute._array import Array, IntArray
from compute.minimax.engines.base import Engine
from compute.minimax.interest.quantity import Quantity
from compute.minimax.model import TooLargeError
from compute.minimax.space import lattice
from compute.minimax.tiles import Tile

_MOST_ALONG = {1: 4097, 2: 513, 3: 49, 4: 17, 5: 9}  # nodes on a side of a tile's mesh
_MOST_TILES = 400


class Mesh(NamedTuple):
    """Nodes in a tile with the interest at each, and the edges between neighbours, in order of their lower value.

    `step` is the longest edge in standard errors, and `rise` the greatest change of the interest along one.
    `top` is its greatest value.
    """

    nodes: Array
    values: Array
    lower: IntArray
    upper: IntArray
    starts: Array
    step: float
    rise: float
    top: float


class Nulls:
    """The points of a level set are where it crosses the edges of a mesh `step` standard errors fine."""

    def __init__(self, engine: Engine, quantity: Quantity, step: float) -> None:
        self._engine, self._quantity, self._step = engine, quantity, step
        self.mesh, self.level = cache(self._make_mesh), lru_cache(maxsize=256)(self._cross)
        self._landmarks = cache(lambda box: quantity.at(box.points))

    def _make_mesh(self, tile: Tile) -> Mesh:
        counts = np.ceil(tile.lengths / self._step).astype(int).clip(8, _MOST_ALONG[len(tile.low)] - 1) + 1
        nodes = tile.low + tile.sides * lattice(counts)
        allowed = self._engine.space.allows(nodes).reshape(counts)
        numbers, ends = np.arange(len(nodes)).reshape(counts), []
        for axis in range(len(counts)):
            along = np.moveaxis(numbers, axis, 0)
            ends.append(np.column_stack([along[:-1].ravel(), along[1:].ravel()]))
        edges = np.vstack(ends)
        if not allowed.all():
            # Nodes just outside a constraint are moved onto it, so that their edges run along it.
            kept = ndimage.maximum_filter(allowed, 3).ravel() if allowed.any() else np.ones(len(nodes), bool)
            nodes[kept] = tile.pulled(nodes[kept])
            nodes[~kept] = nodes[kept][0]
            edges = edges[kept[edges].all(axis=1)]
        values = self._quantity.at(nodes)
        edges = np.take_along_axis(edges, values[edges].argsort(axis=1), axis=1)
        edges = edges[values[edges[:, 0]].argsort()]
        starts, step = values[edges[:, 0]], float((tile.lengths / (counts - 1)).max())
        return Mesh(
            nodes,
            values,
            edges[:, 0],
            edges[:, 1],
            starts,
            step,
            float((values[edges[:, 1]] - starts).max()),
            float(values.max()),
        )

    def _cross(self, tile: Tile, value: float) -> Array:
        mesh, space = self.mesh(tile), self._engine.space
        first, last = np.searchsorted(mesh.starts, [value - 1.001 * mesh.rise, value], "right")
        rows = first + np.flatnonzero(mesh.values[mesh.upper[first:last]] >= value)
        low, high = mesh.nodes[mesh.lower[rows]], mesh.nodes[mesh.upper[rows]]
        below, above = mesh.starts[rows] - value, mesh.values[mesh.upper[rows]] - value
        points, tolerance = low, 1e-7 * (self._quantity.high - self._quantity.low) * tile.sides.min()
        for attempt in range(60 if len(rows) else 0):
            # False position is exact for a straight line. Halving rescues it beside a pole.
            share = -below / np.maximum(above - below, 1e-300) if attempt % 3 < 2 else np.full(len(rows), 0.5)
            points = low + share[:, None] * (high - low)
            if space.masked:
                outside = ~space.allows(points)
                points[outside] = low[outside]
            miss = self._quantity.at(points) - value
            if ((np.abs(miss) <= tolerance) | (points == low).all(axis=1)).all():
                break
            under = miss <= 0
            low, below = np.where(under[:, None], points, low), np.where(under, miss, below)
            high, above = np.where(under[:, None], high, points), np.where(under, above, miss)
        return points[np.unique((points / tile.sides * 2**20).round() @ 0.37 ** np.arange(len(tile.low)), True)[1]]

    def meets(self, tile: Tile, low: float, high: float) -> bool:
        mesh = self.mesh(tile)
        return bool(mesh.starts[0] - mesh.rise <= high and low <= mesh.top + mesh.rise)

    def within(self, tile: Tile, low: float, high: float) -> Array:
        """The slab's points that its faces do not stand for: where the interest turns, or is level."""
        mesh = self.mesh(tile)
        first, last = np.searchsorted(mesh.starts, [low, high])
        rows = first + np.flatnonzero(mesh.values[mesh.upper[first:last]] <= high)
        corners = tile.points[(low <= self._landmarks(tile)) & (self._landmarks(tile) <= high)]
        lowest, highest = mesh.starts[0] > low, mesh.top < high
        return np.vstack([corners, mesh.nodes[mesh.lower[rows]] if lowest or highest else corners[:0]])

    def slab(self, tile: Tile, low: float, high: float) -> Array:
        """Points of the unit cube that stand for every theta of the tile with an interest from low to high."""
        if not self.meets(tile, low, high):
            return np.empty((0, len(tile.low)))
        return np.vstack([self.level(tile, low), self.level(tile, high), self.within(tile, low, high)])

    def tiles(self, low: float, high: float) -> list[Tile]:
        """Every tile that the slab passes through."""
        boxes, found = [self._engine.atlas.root], []
        while boxes:
            box = boxes.pop()
            values = self._landmarks(box)
            room = np.ptp(values) / 2
            if box.number > 1 and (values.max() + room < low or high < values.min() - room):
                continue
            if box.split_axis is not None:
                boxes += [half for half in box.halves if half is not None]
            elif self.meets(box, low, high):
                found.append(box)
            if len(found) > _MOST_TILES:
                raise TooLargeError('the other parameters have too wide a range: narrow their bounds, or use "lr"')
        return found
