"""The geometry of a region, from the cells that inversion kept: intervals, polygons, or a union of cells."""

from abc import ABC, abstractmethod
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import shapely

from compute._array import Array, BoolArray
from compute._kernel import kernel
from compute.minimax.numerics.arrays import power_of_two, runs
from compute.minimax.numerics.nets import lattice, pattern
from compute.minimax.regions import outlines
from compute.minimax.regions.tracing import Cells, components
from compute.minimax.space.domain import Space

_FRAGMENT = 1e-4  # of a region's size
_SIZE_POINTS = 1e6  # over all the cells of a solid, which gives its size to under 1%


class Piece(NamedTuple):
    """A connected part of a region. `extent` has a row (least, greatest) for each parameter.

    With two parameters `outlines` holds its closed outer edge and then any holes; otherwise it is empty.
    """

    size: float
    extent: Array
    touches_boundary: bool
    outlines: list[Array]


class Shape(ABC):
    """A set of values of `count` parameters. It meets the edge of the space at `contacts`, points of the unit cube."""

    count: int
    pieces: list[Piece]
    contacts: Array

    @abstractmethod
    def contains(self, theta: Array) -> BoolArray:
        """Whether it holds each row."""

    def shadow(self, first: int, second: int) -> list[list[Array]]:
        """The polygons of its projection onto two parameters, with `first` < `second`."""
        raise NotImplementedError


class Intervals(Shape):
    """A union of intervals, with a row of `ends` for each. `scaled` has the ends on the scale that measures size."""

    count = 1

    def __init__(self, ends: Array, scaled: Array, touching: BoolArray, contacts: Array) -> None:
        self._ends, self.contacts = ends, contacts
        lengths = scaled[:, 1] - scaled[:, 0]
        self.pieces = [Piece(float(lengths[i]), ends[i : i + 1], bool(touching[i]), []) for i in range(len(ends))]

    @classmethod
    def of_cells(cls, space: Space, cells: Cells) -> "Intervals":
        low, high = cells.least[:, 0], cells.most[:, 0]
        # The bounds of two cells that meet at the edge of the accepted set need not agree to the last digit.
        unit = runs(low, high, 1e-6 * float((high - low).sum()))
        nudge = 1e-5 * np.ptp(unit, axis=1, keepdims=True) * [-1, 1]
        on_edge = ~space.allows(unit[..., None] + nudge[..., None] * space.masked) | (unit == 0) | (unit == 1)
        ends = space.theta(unit[..., None])
        return cls(ends[..., 0], space.scaled(ends)[..., 0], on_edge.any(axis=1), unit[on_edge][:, None])

    def contains(self, theta: Array) -> BoolArray:
        return ((theta >= self._ends[:, 0]) & (theta <= self._ends[:, 1])).sum(axis=1) > 0


class Polygons(Shape):
    """A region of two parameters: the union of the kept parts of its cells, cut to the constraint."""

    count = 2

    def __init__(self, space: Space, cells: Cells) -> None:
        rectangles = outlines.Rectangles(cells.low, cells.high, cells.top, cells.slope)
        if space.masked:
            polygons, trimmed = outlines.trimmed_union(space, rectangles)
        else:
            polygons, trimmed = outlines.union(rectangles), np.empty(0, object)
        polygons = _without_fragments(polygons, cells)
        self.pieces, self._polygons, contacts = [], [], [np.empty((0, 2))]
        edge = shapely.point_on_surface(trimmed)
        for polygon in sorted(polygons, key=lambda polygon: polygon.bounds):
            corners = shapely.get_coordinates(polygon)
            met = np.vstack([corners[((corners == 0) | (corners == 1)).any(axis=1)], _within(polygon, edge)])
            contacts.append(met)
            self._polygons.append(outlines.in_theta(space, polygon))
            rings = outlines.rings_of(self._polygons[-1])
            size = float(shapely.transform(self._polygons[-1], space.scaled).area)
            extent = np.column_stack([rings[0].min(axis=0), rings[0].max(axis=0)])
            self.pieces.append(Piece(size, extent, bool(len(met)), rings))
        self.contacts = np.vstack(contacts)

    def contains(self, theta: Array) -> BoolArray:
        inside = np.zeros(len(theta), bool)
        for polygon in self._polygons:
            shapely.prepare(polygon)
            inside |= shapely.intersects_xy(polygon, *theta.T)
        return inside

    def shadow(self, first: int, second: int) -> list[list[Array]]:
        return [piece.outlines for piece in self.pieces]


def _within(polygon: shapely.Polygon, points: Array) -> Array:
    shapely.prepare(polygon)
    return shapely.get_coordinates(points[shapely.intersects(polygon, points)])


def _without_fragments(polygons: list[shapely.Polygon], cells: Cells) -> list[shapely.Polygon]:
    """A cell's margin of error can leave a tiny polygon at a corner that its neighbours have shown to be rejected."""
    total = sum(polygon.area for polygon in polygons)
    sure = cells.where(cells.witness | (cells.slope == 0).all(axis=1))

    def is_fragment(polygon: shapely.Polygon) -> bool:
        inner = shapely.get_coordinates(polygon.point_on_surface())
        return polygon.area < _FRAGMENT * total and not ((sure.low <= inner) & (inner <= sure.high)).all(axis=1).any()

    return [polygon for polygon in polygons if not is_fragment(polygon)]


@kernel
def _in_cells(unit: Array, low: Array, high: Array, top: Array, slope: Array, curve: Array) -> BoolArray:
    inside, u = np.zeros(len(unit), np.bool_), np.empty(unit.shape[1])
    for row in range(len(unit)):
        for cell in range(len(low)):
            height = top[cell]
            for axis in range(unit.shape[1]):
                place, start, end = unit[row, axis], low[cell, axis], high[cell, axis]
                if place < start or place > end:
                    height = -1.0
                    break
                u[axis] = (2 * place - start - end) / (end - start)
                height += (slope[cell, axis] - curve[cell, axis, axis] * u[axis]) * u[axis]
                for other in range(axis):
                    height -= 2 * curve[cell, axis, other] * u[axis] * u[other]
            if height >= 0:
                inside[row] = True
                break
    return inside


class Solid(Shape):
    """A region of three or more parameters, kept as its cells. Its size is a quasi-Monte Carlo estimate."""

    def __init__(self, space: Space, cells: Cells) -> None:
        self.count, self._space, self._cells = space.count, space, cells
        self.shadow = cache(self._shadow)  # type: ignore[method-assign]
        least, most = cells.least, cells.most
        offsets = 2 * pattern(int(power_of_two(min(_SIZE_POINTS / (len(least) + 1), 2**16))), self.count) - 1
        inside = cells.quadrics.heights(offsets) >= 0
        on_edge = ((least == 0) | (most == 1)).any(axis=1)
        contacts = [np.where(least == 0, 0.0, np.where(most == 1, 1.0, (least + most) / 2))[on_edge]]
        if space.masked:
            inside[inside] = space.allows(_points(cells.low, cells.high, offsets)[inside])
            cut = ~space.allows(_points(least, most, 2 * lattice([2] * self.count) - 1)).all(axis=1)
            contacts.append(((least + most) / 2)[cut])
            on_edge |= cut
        self.contacts = np.vstack(contacts)
        sizes = inside.mean(axis=1) * cells.volumes * space.jacobian(cells.low)
        labels = components(cells)
        self.pieces = []
        for label in np.unique(labels):
            own = labels == label
            extent = space.theta(np.array([least[own].min(axis=0), most[own].max(axis=0)])).T
            self.pieces.append(Piece(float(sizes[own].sum()), extent, bool(on_edge[own].any()), []))

    def contains(self, theta: Array) -> BoolArray:
        cells, inside = self._cells, self._space.model.allows(theta)
        unit = self._space.unit(theta[inside]).clip(0, 1)
        inside[inside] = _in_cells(unit, cells.low, cells.high, *map(np.ascontiguousarray, cells.quadrics))
        return inside

    def _shadow(self, first: int, second: int) -> list[list[Array]]:
        polygons = outlines.shadow(self._cells, [first, second]) if self.pieces else []
        return [outlines.rings_of(outlines.in_theta(self._space, each, (first, second))) for each in polygons]

    def __reduce__(self) -> tuple[type["Shadows"], tuple[object, ...]]:
        shadows = {pair: self.shadow(*pair) for pair in combinations(range(self.count), 2)}
        return Shadows, (self.count, self.pieces, shadows)


class Shadows(Shape):
    """A pickled `Solid`: its pieces and projections alone, since another process may not have the model."""

    def __init__(self, count: int, pieces: list[Piece], shadows: dict[tuple[int, int], list[list[Array]]]) -> None:
        self.count, self.pieces, self._shadows = count, pieces, shadows

    def contains(self, theta: Array) -> BoolArray:
        raise NotImplementedError("a pickled region of three or more parameters keeps only its pieces and projections")

    def shadow(self, first: int, second: int) -> list[list[Array]]:
        return self._shadows[first, second]


def _points(low: Array, high: Array, offsets: Array) -> Array:
    return (low[:, None] * (1 - offsets) + high[:, None] * (1 + offsets)) / 2


def shape_of(space: Space, cells: Cells) -> Shape:
    if space.count == 1:
        return Intervals.of_cells(space, cells)
    return Polygons(space, cells) if space.count == 2 else Solid(space, cells)
