"""A parameter space, laid out in the unit cube.

Throughout the package `unit` is a point of that cube, and `theta` is the same point in the model's own units. Each
axis spans one parameter's bounds, unless a built-in model has a chart of its own, which makes curved edges exact.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from compute._array import Array, BoolArray
from compute.minimax.models.checked import CheckedModel
from compute.minimax.models.protocol import Limit, ModelError
from compute.minimax.numerics.nets import lattice, pattern

_HALVINGS = 40  # of a line that crosses a constraint: the crossing is then known to 1e-12 of its length


class Quadrature(NamedTuple):
    """A rule for integrals over the parameter space: its nodes as thetas, and its weights as volumes."""

    points: Array
    volumes: Array

    @classmethod
    def joined(cls, parts: Iterable["Quadrature"]) -> "Quadrature":
        points, volumes = zip(*parts, strict=True)
        return cls(np.vstack(points), np.concatenate(volumes))


class Space:
    """The map between the unit cube and the thetas of a model with `count` parameters.

    `masked` says that a constraint rules out part of the cube. `sample` holds up to 512 Sobol points of the rest.
    """

    def __init__(self, model: CheckedModel) -> None:
        self.model, self.count = model, model.count
        self._chart = model.chart
        self.charted = self._chart is not None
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


def limits_at(space: Space, unit: Array) -> set[Limit]:
    """The bounds, or the constraint, on which these points of the edge of the space lie."""
    model, theta = space.model, space.theta(unit)
    found: set[Limit] = set()
    explained = np.zeros(len(unit), bool)
    for side, face, bounds in (("low", 0, model.low), ("high", 1, model.high)):
        on_bound = (unit == face) & np.isclose(theta, bounds, rtol=1e-9, atol=0)
        found |= {(model.names[axis], side) for axis in np.flatnonzero(on_bound.any(axis=0))}
        explained |= on_bound.any(axis=1)
    return found if explained.all() else found | {"constraint"}


def in_order(names: tuple[str, ...], limits: set[Limit]) -> tuple[Limit, ...]:
    every: list[Limit] = [(name, side) for name in names for side in ("low", "high")]
    return tuple(limit for limit in (*dict.fromkeys(every), "constraint") if limit in limits)


class Prior(NamedTuple):
    """A discrete distribution on the parameter space: its atoms, of shape (m, k), and their weights."""

    points: Array
    weights: Array
