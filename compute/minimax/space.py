"""A parameter space, laid out in the unit cube.

A model may map that cube onto its space with a private chart, which makes curved edges exact. Otherwise the cube
is the box, each side on its own scale, and the constraint masks it.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray, IntArray
from compute.minimax.model import Checked, ModelError, Seed

_HALVINGS = 40  # of a line that crosses a constraint: the crossing is then known to 1e-12 of its length


def sobol(count: int, dim: int, seed: Seed) -> Array:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dim, rng=np.random.default_rng(seed)).random(count).clip(1e-12, 1 - 1e-12)


@cache
def pattern(count: int, dim: int) -> Array:
    """The same evenly scattered points of the unit cube at every call. `count` is a power of two."""
    points = sobol(count, dim, 0)
    points.flags.writeable = False
    return points


def mesh(axes: Iterable[ArrayLike]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def lattice(counts: Iterable[int]) -> Array:
    """The nodes, as rows, of an even grid over the unit cube with so many nodes along each axis."""
    nodes = mesh(np.linspace(0, 1, count) for count in counts)
    return nodes.reshape(-1, nodes.shape[-1])


def distinct_rows(rows: Array) -> tuple[Array, IntArray]:
    """The distinct rows, and for each of the given rows its place among them."""
    rows = np.ascontiguousarray(rows)
    _, first, places = np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0], True, True)
    return rows[first], places


class Quadrature(NamedTuple):
    """Thetas, and the volume for which each stands."""

    points: Array
    volumes: Array

    @classmethod
    def joined(cls, parts: Iterable["Quadrature"]) -> "Quadrature":
        points, volumes = zip(*parts, strict=True)
        return cls(np.vstack(points), np.concatenate(volumes))


class Space:
    def __init__(self, model: Checked) -> None:
        self.model, self.count = model, model.count
        self._chart = getattr(model.model, "_chart", None)
        self.masked = self._chart is None and getattr(model.model, "constraint", None) is not None
        self.curved = self._chart is not None or bool(model.log.any())  # straight lines of the cube bend in theta
        self._low, self._high = self.scaled(model.low), self.scaled(model.high)
        for count in (2**9, 2**16):
            unit = pattern(count, self.count)
            self.sample = unit[self.allows(unit)][:512]
            if len(self.sample) >= 64:
                break
        if not len(self.sample):
            raise ModelError("the parameter space is empty: the constraint allows no point within the bounds")

    def scaled(self, theta: Array) -> Array:
        """The coordinates in which sizes are measured: theta, but its log to base 10 on a log scale."""
        if not self.model.log.any():
            return theta
        return np.where(self.model.log, np.log10(np.maximum(theta, 1e-300)), theta)

    def theta(self, unit: Array) -> Array:
        if self._chart is not None:
            return self._chart.theta(unit)
        theta = self._low * (1 - unit) + self._high * unit
        if self.model.log.any():
            theta[..., self.model.log] = 10 ** theta[..., self.model.log]
            theta = np.where(unit == 0, self.model.low, np.where(unit == 1, self.model.high, theta))
        return theta

    def unit(self, theta: Array) -> Array:
        if self._chart is not None:
            return self._chart.unit(theta)
        return (self.scaled(theta) - self._low) / (self._high - self._low)

    def jacobian(self, unit: Array) -> Array:
        if self._chart is not None:
            return self._chart.jacobian(unit)
        return np.full(unit.shape[:-1], np.prod(self._high - self._low))

    def allows(self, unit: Array) -> BoolArray:
        inside = np.asarray(((unit >= 0) & (unit <= 1)).all(axis=-1))
        return inside & self.model.allows(self.theta(unit)) if self.masked else inside

    def pull(self, outside: Array, inside: Array, halvings: int = _HALVINGS) -> Array:
        """Where each line from a point `inside` the space to one `outside` leaves it; on the inner side."""
        for _ in range(halvings if len(outside) else 0):
            middle = (inside + outside) / 2
            allowed = self.allows(middle)[:, None]
            inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
        return inside

    def neighbours(self, unit: Array, steps: Array) -> tuple[Array, Array]:
        """For differences along each axis: points (m, k, k) below and above, or the point itself at an edge."""
        moves = steps[..., None] * np.eye(self.count)
        below, above = (
            np.where(self.allows(moved)[..., None], moved, unit[:, None])
            for moved in (unit[:, None] - moves, unit[:, None] + moves)
        )
        return below, above

    def spread_out(self, count: int) -> Array:
        """About `count` thetas on an even grid that holds the corners, and a few more where it misses the space."""
        unit = lattice([max(round(count ** (1 / self.count)), 2)] * self.count)
        unit = unit[self.allows(unit)]
        return self.theta(np.vstack([unit, self.sample[: max(count // 2 - len(unit), 0)]]))


def reciprocal_widths(below: Array, above: Array) -> Array:
    """For the result of `neighbours`: 1 over each step, or 0 where there was no room for one."""
    widths = np.einsum("mkk->mk", above - below)
    return (widths > 0) / np.where(widths > 0, widths, 1)
