"""A confidence region, read from a rule's margins on a grid: positive inside, negative outside."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import contourpy
import numpy as np
from scipy import ndimage

from compute._array import Array
from compute.errors import InputError
from compute.minimax.space import Grid, Space


class Piece(NamedTuple):
    """One connected part. `extent` has a row (least, greatest) for each parameter.

    With two parameters `outlines` holds its closed outer edge and then any holes; otherwise it is empty.
    """

    size: float
    extent: Array
    touches_boundary: bool
    outlines: list[Array]


@dataclass(frozen=True)
class Region:
    """The thetas that a rule accepts for one data set. An empty one has no extent, and gives a `reason`."""

    pieces: list[Piece]
    reason: str | None = None
    _shadows: dict[tuple[int, int], list[list[Array]]] = field(default_factory=dict, repr=False)

    @property
    def size(self) -> float:
        """Its length, area or volume, in the units of the parameters."""
        return float(sum(piece.size for piece in self.pieces))

    @property
    def empty(self) -> bool:
        return not self.pieces

    @property
    def touches_boundary(self) -> bool:
        """Whether the edge of the parameter space, and not the data alone, limits it."""
        return any(piece.touches_boundary for piece in self.pieces)

    @property
    def extent(self) -> Array | None:
        if self.empty:
            return None
        extents = np.array([piece.extent for piece in self.pieces])
        return np.column_stack([extents[..., 0].min(axis=0), extents[..., 1].max(axis=0)])

    def projection(self, first: int, second: int) -> list[list[Array]]:
        """Its shadow on two parameters, given by position: polygons, each an outer edge and then its holes."""
        if (first, second) in self._shadows:
            return self._shadows[first, second]
        if (second, first) in self._shadows:
            return [[ring[:, ::-1] for ring in polygon] for polygon in self._shadows[second, first]]
        raise InputError(f"first and second must be the positions of two parameters, not {first} and {second}")


def _area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return abs(float(x[:-1] @ y[1:] - x[1:] @ y[:-1])) / 2


def polygons_inside(x: Array, y: Array, margins: Array) -> list[list[Array]]:
    """Where the margins on a grid are positive: each polygon is an outer edge and then its holes."""
    filled: Any = contourpy.contour_generator(x, y, margins, fill_type="OuterOffset").filled(0, np.inf)
    return [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]


def _span(axis: Array, margins: Array, start: int, stop: int) -> tuple[float, float]:
    """The ends of the run of nodes from `start` to before `stop`, carried on to where the margin is 0."""

    def end(inside: int, outside: int) -> float:
        if not 0 <= outside < len(axis):
            return float(axis[inside])
        return float(np.interp(0, margins[[outside, inside]], axis[[outside, inside]]))

    return end(start, start - 1), end(stop - 1, stop)


class Mapper:
    def __init__(self, space: Space, grid: Grid) -> None:
        self._space, self.grid = space, grid
        self._edge = grid.valid & ~ndimage.binary_erosion(grid.valid)

    @cached_property
    def _nearest(self) -> Any:
        return self.grid.fill(np.arange(self.grid.valid.sum())).astype(int)

    @cached_property
    def _volumes(self) -> Array:
        volumes = self._space.jacobian(self._space.unit(self.grid.theta))
        for index, axis in enumerate(self.grid.axes):
            widths = np.convolve(np.diff(axis), [0.5, 0.5])
            volumes = volumes * widths.reshape([-1 if i == index else 1 for i in range(volumes.ndim)])
        return volumes

    def _field(self, margins: Array) -> Array:
        # Mirroring the margin across a constraint puts the edge half a step out, which is unbiased.
        full = margins.clip(-1e3, 1e3)[self._nearest] + 1e-12
        return np.where(self.grid.valid, full, -np.abs(full))

    def region(self, margins: Array) -> Region:
        full, theta, count = self._field(margins), self.grid.theta, self._space.count
        if count == 2:
            polygons = polygons_inside(theta[..., 0], theta[..., 1], full)
            on_edge = theta[self._edge & (full > 0)]
            return Region([self._planar(rings, on_edge) for rings in polygons], None, {(0, 1): polygons})
        labels, _ = ndimage.label(full > 0, np.ones((3,) * count))
        pieces = [self._solid(full, labels == i + 1, box) for i, box in enumerate(ndimage.find_objects(labels))]
        shadows = {}
        for second in range(count):
            for first in range(second):
                x, y = np.meshgrid(self._axis(first), self._axis(second), indexing="ij")
                shadows[first, second] = polygons_inside(x, y, self._greatest(full, first, second))
        return Region(pieces, None, shadows)

    def size(self, margins: Array) -> float:
        full = self._field(margins)
        if self._space.count == 2:
            polygons = polygons_inside(self.grid.theta[..., 0], self.grid.theta[..., 1], full)
            return sum(_area(rings[0]) - sum(map(_area, rings[1:])) for rings in polygons)
        return self.region(margins).size if self._space.count == 1 else float(self._shares(full).sum())

    def _axis(self, index: int) -> Array:
        return self.grid.theta[(0,) * index + (slice(None),) + (0,) * (self._space.count - index - 1)][:, index]

    @staticmethod
    def _greatest(full: Array, *kept: int) -> Array:
        return full.max(axis=tuple(i for i in range(full.ndim) if i not in kept))

    def _shares(self, full: Array) -> Array:
        """Each node's volume, times the part of its cell that a plane with the margin's slope leaves inside."""
        slope = np.sqrt(np.square(np.gradient(full)).sum(axis=0)) + 1e-300
        return self._volumes * (0.5 + full.clip(-slope, slope) / slope).clip(0, 1)

    def _planar(self, rings: list[Array], on_edge: Array) -> Piece:
        extent = np.column_stack([rings[0].min(axis=0), rings[0].max(axis=0)])
        # An accepted node on the space's edge is a corner of its own piece, or half a step from one.
        steps = self._space.unit(np.vstack(rings))[:, None] - self._space.unit(on_edge)
        reach = np.array([np.diff(axis).max() for axis in self.grid.axes]) * (0.6 if self._space.masked else 1e-6)
        touches = bool((np.abs(steps) <= reach).all(axis=-1).any())
        return Piece(_area(rings[0]) - sum(map(_area, rings[1:])), extent, touches, rings)

    def _solid(self, full: Array, own: Any, box: tuple[slice, ...]) -> Piece:
        alone = np.where(own | (full <= 0), full, -full)
        extent = np.array(
            [_span(self._axis(i), self._greatest(alone, i), part.start, part.stop) for i, part in enumerate(box)]
        )
        if full.ndim == 1:
            size = float(np.ptp(extent))
        else:
            size = float(self._shares(full)[ndimage.maximum_filter(own, 3)].sum())
        return Piece(size, extent, bool((own & self._edge).any()), [])
