"""Grids and quadrature over a parameter space, spaced in standard errors.

Everything is laid out in the unit cube. A model may map that cube onto its space with a private chart,
which makes curved edges exact; otherwise the cube is the box, and the constraint masks it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from compute._array import Array
from compute.minimax.model import Checked, ModelError, TooLargeError
from compute.minimax.ruler import Ruler


def sobol(count: int, dim: int, seed: Any) -> Array:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dim, rng=np.random.default_rng(seed)).random(count).clip(1e-12, 1 - 1e-12)


class Density(NamedTuple):
    """How fine a grid is: its step in standard errors, bent as needed to keep its size in a range."""

    step: float
    least: int
    most: int
    widest: float = math.inf  # the step is never stretched past this, even if the grid outgrows `most`


class Grid(NamedTuple):
    axes: tuple[Array, ...]
    theta: Array  # (*shape, k)
    valid: Any  # (*shape,)

    @property
    def points(self) -> Array:
        return self.theta[self.valid]

    def fill(self, values: Array) -> Array:
        """Lay values at the valid nodes over the whole grid; other nodes copy their nearest valid one."""
        full = np.zeros(self.valid.shape + values.shape[1:])
        full[self.valid] = values
        if self.valid.all():
            return full
        return full[tuple(ndimage.distance_transform_edt(~self.valid, return_distances=False, return_indices=True))]

    def interpolate(self, full: Array, unit: Array) -> Array:
        index = [np.interp(u, axis, np.arange(len(axis))) for u, axis in zip(unit.T, self.axes, strict=True)]
        return ndimage.map_coordinates(full, index, order=1, mode="nearest")


def _mesh(axes: Any) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


class Space:
    def __init__(self, model: Checked) -> None:
        self.model, self.count = model, model.count
        self._chart = getattr(model.model, "_chart", None)
        self.masked = self._chart is None and getattr(model.model, "constraint", None) is not None
        for count in (2**9, 2**16):
            unit = sobol(count, self.count, 0)
            self.sample = unit[self.allows(unit)][:512]
            if len(self.sample) >= 64:
                break
        if not len(self.sample):
            raise ModelError("the parameter space is empty: the constraint allows no point within the bounds")
        self._rulers = [Ruler(np.array([0.0, 1.0]), np.array([0.0, 1.0]))] * self.count

    def theta(self, unit: Array) -> Array:
        if self._chart is not None:
            return self._chart.theta(unit)
        return self.model.low * (1 - unit) + self.model.high * unit

    def unit(self, theta: Array) -> Array:
        if self._chart is not None:
            return self._chart.unit(theta)
        return (theta - self.model.low) / (self.model.high - self.model.low)

    def jacobian(self, unit: Array) -> Array:
        if self._chart is not None:
            return self._chart.jacobian(unit)
        return np.full(unit.shape[:-1], np.prod(self.model.high - self.model.low))

    def allows(self, unit: Array) -> Any:
        inside = ((unit >= 0) & (unit <= 1)).all(axis=-1)
        return inside & self.model.allows(self.theta(unit)) if self.masked else inside

    def measure(self, distance: Callable[[Array, Array], Array], count: int) -> None:
        """Learn how many standard errors each stretch of each axis spans, from `distance` between thetas."""
        start = self.sample[:count]
        for axis, direction in enumerate(np.eye(self.count)):
            for step in 0.02 / 8.0 ** np.arange(6):
                end = start + step * direction * np.where(self.allows(start + step * direction), 1, -1)[:, None]
                usable = self.allows(end)
                rate = distance(self.theta(start[usable]), self.theta(end[usable])) if usable.any() else np.zeros(0)
                if usable.any() and np.quantile(rate, 0.9) < 2:
                    break
            ruler = Ruler.from_rates(start[usable, axis], np.minimum(rate, 10) / step)
            refined = ruler.refined(partial(self._longest, distance, axis))
            if refined is None:
                raise TooLargeError(
                    f"the model changes too fast with {self.model.names[axis]} in part of its parameter space: "
                    "narrow the bounds, or use the logarithm of a scale parameter"
                )
            self._rulers[axis] = refined

    def _longest(self, distance: Callable[[Array, Array], Array], axis: int, left: Array, right: Array) -> Array:
        """The greatest distance between places on an axis, along the space's edges and two lines within it."""
        lines = np.vstack([_mesh([[0.0, 1.0]] * self.count).reshape(-1, self.count), self.sample[:2]])
        lines[:, axis] = 0
        lines = np.unique(lines, axis=0)[:, None]
        start, end = (lines + places[:, None] * np.eye(self.count)[axis] for places in (left, right))
        usable = self.allows(start) & self.allows(end)
        found = np.zeros(usable.shape)
        if usable.any():
            found[usable] = distance(self.theta(start[usable]), self.theta(end[usable]))
        return found.max(axis=0)

    @property
    def widths(self) -> Array:
        """Of each axis, in standard errors."""
        return np.array([ruler.lengths[-1] for ruler in self._rulers])

    def in_errors(self, theta: Array) -> Array:
        """Coordinates in standard errors, for thetas (m, k)."""
        pairs = zip(self._rulers, self.unit(theta).T, strict=True)
        return np.column_stack([np.interp(places, *ruler) for ruler, places in pairs])

    def strides(self, theta: Array) -> Array:
        """For thetas (m, k), the steps in the unit cube that are a standard error long, or else cross it."""
        pairs = zip(self._rulers, self.unit(theta).T, strict=True)
        return np.minimum(np.column_stack([ruler.stride(places) for ruler, places in pairs]), 1)

    def scattered(self, count: int) -> Array:
        """Thetas that are spread evenly in standard errors."""
        pairs = zip(self._rulers, sobol(64, self.count, 1).T, strict=True)
        unit = np.vstack([np.column_stack([ruler.place(shares) for ruler, shares in pairs]), self.sample])
        return self.theta(unit[self.allows(unit)][:count])

    def cells(self, density: Density) -> Any:
        """The number of steps along each axis: even, so that the middle is a node."""

        def at(step: float) -> Any:
            return 2 * np.ceil(self.widths / step / 2 - 0.1).clip(1, 1e9).astype(int)

        step = density.step
        while np.prod(at(step * 0.97) + 1.0) <= density.least:
            step *= 0.97
        while np.prod(at(step) + 1.0) > density.most and step < density.widest and at(step).max() > 2:
            step *= 1.03
        return at(step)

    def size(self, density: Density) -> float:
        return float(np.prod(self.cells(density) + 1.0))

    def _axes(self, cells: Any) -> tuple[Array, ...]:
        return tuple(ruler.place(np.linspace(0, 1, n + 1)) for ruler, n in zip(self._rulers, cells, strict=True))

    def grid(self, density: Density, refine: int = 1) -> Grid:
        axes = self._axes(self.cells(density) * refine)
        unit = _mesh(axes)
        grid = Grid(axes, self.theta(unit), self.allows(unit))
        if not grid.valid.any():
            raise ModelError("the constraint leaves too thin a part of the bounds: tighten the bounds around it")
        return grid

    def points(self, density: Density, refine: int = 1) -> Array:
        """A grid's valid nodes, and the points at which its lines meet the constraint's edge."""
        grid = self.grid(density, refine)
        found, unit = [grid.points], _mesh(grid.axes)
        for axis in range(self.count if self.masked else 0):
            nodes, valid = np.moveaxis(unit, axis, 0), np.moveaxis(grid.valid, axis, 0)
            crossing, first = valid[:-1] != valid[1:], valid[:-1, ..., None]
            start = np.where(first, nodes[:-1], nodes[1:])[crossing]
            inside, outside = start, np.where(first, nodes[1:], nodes[:-1])[crossing]
            for _ in range(20):
                middle = (inside + outside) / 2
                allowed = self.allows(middle)[:, None]
                inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
            found.append(self.theta(inside[np.abs(inside - start).sum(axis=1) > 1e-4]))
        return np.concatenate(found)

    def quadrature(self, density: Density) -> tuple[Array, Array]:
        """Thetas and volumes: two-point Gauss on each pair of steps, with cut cells moved to their centroids."""
        edges = [axis[::2] for axis in self._axes(self.cells(density))]
        shares = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2

        def spread_over(offsets: Any) -> Array:
            axes = [(e[:-1, None] + np.diff(e)[:, None] * offsets).ravel() for e in edges]
            return _mesh(axes).reshape(-1, self.count)

        unit, corner = spread_over(shares), spread_over([0, 0.5])
        widths = spread_over([0.5, 1]) - corner
        volumes = widths.prod(axis=1) * self.jacobian(unit)
        if self.masked:
            trials = corner[:, None] + widths[:, None] * sobol(64, self.count, 0)
            allowed = self.allows(trials)
            share = allowed.mean(axis=1)
            centroid = (trials * allowed[..., None]).mean(axis=1) / np.maximum(share, 1e-9)[:, None]
            # Gauss's nodes are right only in whole sets, so one cut cell moves all that share its block.
            blocks = share.reshape([size for e in edges for size in (len(e) - 1, 2)])
            cut = np.broadcast_to(blocks.min(axis=tuple(range(1, blocks.ndim, 2)), keepdims=True) < 1, blocks.shape)
            unit = np.where(cut.reshape(-1, 1), centroid, unit)
            unit = np.where(self.allows(unit)[:, None], unit, trials[np.arange(len(unit)), allowed.argmax(axis=1)])
            unit, volumes = unit[share > 0], (volumes * share)[share > 0]
        return self.theta(unit), volumes
