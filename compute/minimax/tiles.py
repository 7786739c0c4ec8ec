"""A box of the parameter space that knows its own size in standard errors."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute._kernel import kernel
from compute.minimax.space import Quadrature, lattice, mesh, pattern

if TYPE_CHECKING:
    from compute.minimax.engines.base import Engine

IMPOSSIBLE = -1e300  # stands for the log of 0, where infinities would meet and give NaN
_THINNEST = 2.0**-42  # of the unit cube: a jump in theta never gets shorter
_DIFFERENCE = 1 / 32  # of a side, each way
_MOST_CLOUD = 8192
_RIM = 4.0  # standard errors that data drawn in a tile add to its width
_MOST_SKEW = 2.5  # how much longer than the plan's tile a side may be, where the tile is thin or mostly slow


@kernel
def farthest_first(places: Array, spacing: float, most: int) -> tuple[IntArray, Array]:
    """Rows in an order that makes every beginning an even net, and how far each lies from those before it.

    It stops when all the rest are within `spacing` of one that is taken.
    """
    nearest = np.full(len(places), np.inf)
    order, gaps = np.zeros(min(most, len(places)), np.intp), np.zeros(min(most, len(places)))
    chosen = 0
    for taken in range(len(order)):
        if nearest[chosen] <= spacing**2:
            return order[:taken], gaps[:taken]
        order[taken], gaps[taken] = chosen, math.sqrt(nearest[chosen])
        for row in range(len(places)):
            square = 0.0
            for axis in range(places.shape[1]):
                square += (places[row, axis] - places[order[taken], axis]) ** 2
            nearest[row] = min(nearest[row], square)
        chosen = int(nearest.argmax())
    return order, gaps


@kernel
def _farthest_locally(shares: Array, metrics: Array, spacing: float, most: int) -> IntArray:
    """As `farthest_first`, where each row measures distances by its own matrix."""
    nearest = np.full(len(shares), np.inf)
    order, count = np.zeros(min(most, len(shares)), np.intp), shares.shape[1]
    for taken in range(len(order)):
        chosen = int(nearest.argmax())
        if nearest[chosen] <= spacing**2:
            return order[:taken]
        order[taken] = chosen
        for row in range(len(shares)):
            square = 0.0
            for i in range(count):
                for j in range(count):
                    square += (
                        (shares[row, i] - shares[chosen, i]) * metrics[row, i, j] * (shares[row, j] - shares[chosen, j])
                    )
            nearest[row] = min(nearest[row], square)
    return order


def power_of_two(values: Array | float) -> IntArray:
    """The least power of two that is not below each value."""
    return (2 ** np.ceil(np.log2(np.maximum(values, 1)))).astype(np.intp)


class Tile:
    """A box of the unit cube. One that is larger than the plan allows has two `halves`.

    `lengths` are its sides in standard errors, at the rate of its fastest place. `number` names it in seeds:
    the whole cube is 1, and the halves of n are 2n and 2n + 1.
    """

    def __init__(self, engine: "Engine", low: Array, high: Array, number: int, points: Array) -> None:
        self._engine, self._space = engine, engine.space
        self.low, self.high, self.number, self.points = low, high, number, points
        self.sides = high - low
        landmarks = self._landmarks()
        information, self.radius = engine.survey(points, self.sides * _DIFFERENCE, landmarks)
        self.landmarks = engine.features(self._space.theta(landmarks))
        self.lengths = np.sqrt(np.einsum("mkk->mk", information).max(axis=0)) * self.sides
        self._informations = information * np.outer(self.sides, self.sides)
        self._information = self._informations.mean(axis=0)

    @classmethod
    def make(cls, engine: "Engine", low: Array, high: Array, number: int) -> "Tile | None":
        """None where the constraint leaves nothing in the box or close to it."""
        space, count = engine.space, len(low)
        points = low + (high - low) * np.vstack([np.full(count, 0.5), lattice([2] * count), pattern(8, count)])
        allowed = space.allows(points)
        if not allowed.all():
            inside = _allowed_points(engine, low, high)
            if not len(inside):
                return None
            anchors = inside[KDTree(inside / (high - low)).query(points[~allowed] / (high - low))[1]]
            points[~allowed] = space.pull(points[~allowed], anchors)
        return cls(engine, low, high, number, points)

    def _landmarks(self) -> Array:
        """The few points at which a search looks at this box: the middle, and corners or an even scatter."""
        count = len(self.low)
        if count <= 2:
            return self.points[: 1 + 2**count]
        return self.points[farthest_first(self.points / self.sides, 0.0, 9)[0]]

    @cached_property
    def split_axis(self) -> int | None:
        lengths = np.where(self.sides > _THINNEST, self.lengths, 0)
        plan = self._engine.plan
        # Correlated parameters make a tile much smaller than its sides suggest.
        spans = np.sqrt(np.maximum(np.linalg.eigvalsh(self._information), 0))
        roomy = np.prod(spans + _RIM) > (plan.tile + _RIM) ** len(spans)
        return int(lengths.argmax()) if lengths.max() > (_MOST_SKEW * plan.tile if not roomy else 1.0) else None

    @property
    def unresolved(self) -> BoolArray:
        """The axes along which it is too long in standard errors, but too thin in the unit cube to be halved."""
        return (self.sides <= _THINNEST) & (self.lengths > _MOST_SKEW * self._engine.plan.tile)

    @cached_property
    def halves(self) -> tuple["Tile | None", "Tile | None"]:
        middle = np.arange(len(self.low)) == self.split_axis
        cut = (self.low + self.high) / 2
        return (
            Tile.make(self._engine, self.low, np.where(middle, cut, self.high), 2 * self.number),
            Tile.make(self._engine, np.where(middle, cut, self.low), self.high, 2 * self.number + 1),
        )

    def places(self, unit: Array) -> Array:
        """Coordinates in which distances are about standard errors, by the tile's mean information."""
        return ((unit - self.low) / self.sides) @ self._root

    @cached_property
    def _root(self) -> Array:
        values, vectors = np.linalg.eigh(self._information)
        return vectors * np.sqrt(np.maximum(values, 0))

    @cached_property
    def flatness(self) -> float:
        """The volume, in the parameters' units, of a cube one standard error wide, as far as the tile holds it."""
        spans = np.sqrt(np.maximum(np.linalg.eigvalsh(self._information), 1))
        return float(self._space.jacobian(self.points[0]) * self.sides.prod() / spans.prod())

    @cached_property
    def cloud(self) -> Array:
        """Allowed points throughout the tile, and on its faces and the constraint, where fits often end."""
        count = len(self.low)
        wanted = 2 * np.prod(np.sqrt(self._information.diagonal()) / self._engine.plan.net + 1)
        size = int(power_of_two(np.clip(wanted, 64 * count, _MOST_CLOUD)))
        if count == 1:
            shares = lattice([size + 1])
        else:
            rim = 0.5 / size ** (1 / count)
            shares = (pattern(size, count) * (1 + 2 * rim) - rim).clip(0, 1)
        unit = self.low + self.sides * shares
        allowed = self._space.allows(unit)
        known = np.vstack([self.points, unit[allowed]])
        if allowed.all():
            return known
        gaps, nearest = KDTree(known / self.sides).query(unit[~allowed] / self.sides)
        close = np.argsort(gaps)[: max(size // 8, 4)]
        return np.vstack([known, self._space.pull(unit[~allowed][close], known[nearest[close]])])

    @cached_property
    def edge(self) -> Array:
        """Points on the edge of the space, a fraction of a standard error apart."""
        moves = 1e-7 * np.vstack([np.diag(self.sides), -np.diag(self.sides)])
        unit = self.cloud[~self._space.allows(self.cloud[:, None] + moves).all(axis=1)]
        if len(unit) <= 40:
            return unit
        # Each face is thinned alone, since in a flat direction two faces are no distance apart.
        faces = np.column_stack([self.places(unit), 10.0 * (unit == 0), 10.0 * (unit == 1)])
        return unit[farthest_first(faces, 0.3, 400)[0]]

    def net(self, spacing: float, most: int = _MOST_CLOUD) -> Array:
        """Points of the cloud that are `spacing` standard errors apart, and leave no wider gap."""
        return self.cloud[self.thinned(self.cloud, spacing, most)]

    def thinned(self, unit: Array, spacing: float, most: int) -> IntArray:
        """The rows of a net among points in or near the tile, by the information near each."""
        shares = unit / self.sides
        weights = (cdist(shares, self.points / self.sides, "sqeuclidean") + 0.01) ** -2
        metrics = np.tensordot(weights / weights.sum(axis=1, keepdims=True), self._informations, 1)
        return _farthest_locally(shares, metrics, spacing, most)

    @cached_property
    def _cloud_tree(self) -> KDTree:
        return KDTree(self.cloud / self.sides)

    def pulled(self, unit: Array) -> Array:
        """The same points, but those outside the space moved to a place on its edge nearby."""
        outside = ~self._space.allows(unit)
        if not outside.any():
            return unit
        moved = unit.copy()
        moved[outside] = self._space.pull(
            unit[outside], self.cloud[self._cloud_tree.query(unit[outside] / self.sides)[1]]
        )
        return moved

    def scatter(self, count: int) -> Quadrature:
        """Even points with their volumes, for integrals of functions that jump."""
        dim = len(self.low)
        shares = (np.arange(count)[:, None] + 0.5) / count if dim == 1 else pattern(count, dim)
        return self._quadrature(shares, np.full(count, 1 / count))

    def quadrature(self, step: float) -> Quadrature:
        """For integrals of smooth functions: Gauss's nodes about `step` standard errors apart."""
        counts = np.ceil(self.lengths / step).astype(int) + 2
        if (
            counts.prod() > _MOST_CLOUD
            or not self._space.allows(self.low + self.sides * lattice([5] * len(counts))).all()
        ):
            return self.scatter(int(power_of_two(np.clip(4 * counts.prod(), 1024, _MOST_CLOUD))))
        rules = [np.polynomial.legendre.leggauss(count) for count in counts]
        shares = mesh((nodes + 1) / 2 for nodes, _ in rules).reshape(-1, len(counts))
        return self._quadrature(shares, mesh(weights / 2 for _, weights in rules).prod(axis=-1).ravel())

    def _quadrature(self, shares: Array, weights: Array) -> Quadrature:
        unit = self.low + self.sides * shares
        allowed = self._space.allows(unit)
        volumes = weights * self.sides.prod() * self._space.jacobian(unit)
        return Quadrature(self._space.theta(unit[allowed]), volumes[allowed])


def _allowed_points(engine: "Engine", low: Array, high: Array) -> Array:
    """Some allowed points of a box. Failing that, of a slightly larger one: the tip of a wedge may reach in."""
    space, count = engine.space, len(low)
    for size, rim in ((256, 0.0), (8192, 0.1)):
        unit = np.vstack([low + (high - low) * (pattern(size, count) * (1 + 2 * rim) - rim), space.sample])
        near = (np.abs(unit - (low + high) / 2) <= (high - low) * (0.5 + rim)).all(axis=1)
        found = unit[near][space.allows(unit[near])]
        if len(found):
            break
    return found
