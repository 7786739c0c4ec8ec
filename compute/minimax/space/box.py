"""One box of a `Partition`, with its size in the Fisher metric and sets of points that cover it."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute.minimax.numerics.arrays import power_of_two
from compute.minimax.numerics.nets import farthest_first, farthest_locally, lattice, mesh, pattern
from compute.minimax.space.domain import Quadrature, Space
from compute.minimax.space.metric import Metric
from compute.minimax.space.resolution import Resolution

_THINNEST = 2.0**-42  # of the unit cube: a jump in theta never gets shorter
_DIFFERENCE = 1 / 32  # of a side, each way
_MOST_CLOUD = 8192
_DATA_SPREAD = 4.0  # standard errors that data drawn in a box add to its width
_VAST, _UNEVEN = 1000.0, 8.0  # standard errors along a side, and the ratio by which that length varies in the box
_MOST_SKEW = 2.5  # how much longer than the resolution's box a side may be, in a box of small volume


class Box:
    """A box of the unit cube. One that is larger than the resolution allows has two `halves`.

    `lengths` are its sides in standard errors, where the information is greatest. `number` names it in seeds:
    the whole cube is 1, and the halves of n are 2n and 2n + 1.
    """

    def __init__(
        self, metric: Metric, resolution: Resolution, low: Array, high: Array, number: int, points: Array
    ) -> None:
        self._metric, self._resolution, self._space = metric, resolution, metric.space
        self.low, self.high, self.number, self.points = low, high, number, points
        self.sides = high - low
        information = metric.information(points, self.sides * _DIFFERENCE)
        self.landmarks = metric.features_at(self._landmarks())
        self.lengths = np.sqrt(np.einsum("mkk->mk", information).max(axis=0)) * self.sides
        self._informations = information * np.outer(self.sides, self.sides)
        self._information = self._informations.mean(axis=0)

    @classmethod
    def make(cls, metric: Metric, resolution: Resolution, low: Array, high: Array, number: int) -> "Box | None":
        """None where the constraint leaves nothing in the box or close to it."""
        space, count = metric.space, len(low)
        points = low + (high - low) * np.vstack([np.full(count, 0.5), lattice([2] * count), pattern(8, count)])
        allowed = space.allows(points)
        if not allowed.all():
            inside = _allowed_points(space, low, high)
            if not len(inside):
                return None
            anchors = inside[KDTree(inside / (high - low)).query(points[~allowed] / (high - low))[1]]
            points[~allowed] = space.pull(points[~allowed], anchors)
        return cls(metric, resolution, low, high, number, points)

    def _landmarks(self) -> Array:
        """The few points at which a search evaluates the likelihood: the middle, and corners or an even scatter."""
        count = len(self.low)
        if count <= 2:
            return self.points[: 1 + 2**count]
        return self.points[farthest_first(self.points / self.sides, 0.0, 9)[0]]

    @cached_property
    def radius(self) -> float:
        """How many standard errors any of its points can lie from the nearest of its landmarks."""
        return self._metric.radius(self.points, self._landmarks())

    @cached_property
    def split_axis(self) -> int | None:
        """The axis along which it is halved, or None if it is small enough."""
        lengths, side = np.where(self.sides > _THINNEST, self.lengths, 0), self._resolution.box
        if self._resolution.spread_varies and lengths.max() > _VAST:
            # A mean is long wherever its spread is small, and halving the mean would never part such places from the
            # rest. So the axis along which that length changes most goes first.
            logs = np.log(self._informations[:, lengths.argmax(), lengths.argmax()].clip(1)) / 2
            design = np.column_stack([(self.points - self.low) / self.sides, np.ones(len(logs))])
            trends = np.abs(np.linalg.lstsq(design, logs)[0][:-1]) * (lengths > 4)
            if trends.max() > math.log(_UNEVEN):
                return int(trends.argmax())
        # Correlated parameters make a box much smaller than its sides suggest.
        spans = np.sqrt(np.maximum(np.linalg.eigvalsh(self._information), 0))
        large = np.prod(spans + _DATA_SPREAD) > (side + _DATA_SPREAD) ** len(spans)
        return int(lengths.argmax()) if lengths.max() > (1.0 if large else _MOST_SKEW * side) else None

    @property
    def unresolved(self) -> BoolArray:
        """The axes along which it is too long in standard errors, but too thin in the unit cube to be halved."""
        return (self.sides <= _THINNEST) & (self.lengths > _MOST_SKEW * self._resolution.box)

    @cached_property
    def halves(self) -> tuple["Box | None", "Box | None"]:
        middle = np.arange(len(self.low)) == self.split_axis
        cut = (self.low + self.high) / 2
        return (
            Box.make(self._metric, self._resolution, self.low, np.where(middle, cut, self.high), 2 * self.number),
            Box.make(self._metric, self._resolution, np.where(middle, cut, self.low), self.high, 2 * self.number + 1),
        )

    def places(self, unit: Array) -> Array:
        """Coordinates in which distances are about standard errors, by the box's mean information."""
        return ((unit - self.low) / self.sides) @ self._root

    @cached_property
    def _root(self) -> Array:
        values, vectors = np.linalg.eigh(self._information)
        return vectors * np.sqrt(np.maximum(values, 0))

    @cached_property
    def flatness(self) -> float:
        """About 1 / sqrt(det I): the volume in theta of a cube one standard error wide, cut to the box."""
        spans = np.sqrt(np.maximum(np.linalg.eigvalsh(self._information), 1))
        return float(self._space.jacobian(self.points[0]) * self.sides.prod() / spans.prod())

    @cached_property
    def cloud(self) -> Array:
        """Allowed points throughout the box, and on its faces and the constraint, where fits often end."""
        count = len(self.low)
        wanted = 2 * np.prod(np.sqrt(self._information.diagonal()) / self._resolution.net + 1)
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
        """The rows of a net among points in or near the box, by the information near each."""
        shares = unit / self.sides
        weights = (cdist(shares, self.points / self.sides, "sqeuclidean") + 0.01) ** -2
        metrics = np.tensordot(weights / weights.sum(axis=1, keepdims=True), self._informations, 1)
        return farthest_locally(shares, metrics, spacing, most)

    @cached_property
    def _cloud_tree(self) -> KDTree:
        return KDTree(self.cloud / self.sides)

    def pulled(self, unit: Array) -> Array:
        """These points, with each that is outside the space moved to a place on its edge nearby."""
        outside = ~self._space.allows(unit)
        if not outside.any():
            return unit
        moved, nearest = unit.copy(), self._cloud_tree.query(unit[outside] / self.sides)[1]
        moved[outside] = self._space.pull(unit[outside], self.cloud[nearest])
        return moved

    def scatter(self, count: int) -> Quadrature:
        """Even points with their volumes, for integrals of functions that jump."""
        dim = len(self.low)
        shares = (np.arange(count)[:, None] + 0.5) / count if dim == 1 else pattern(count, dim)
        return self._quadrature(shares, np.full(count, 1 / count))

    def quadrature(self, step: float) -> Quadrature:
        """For integrals of smooth functions: Gauss's nodes about `step` standard errors apart."""
        counts = np.ceil(self.lengths / step).astype(int) + 2
        probes = self.low + self.sides * lattice([5] * len(counts))
        if counts.prod() > _MOST_CLOUD or not self._space.allows(probes).all():
            return self.scatter(int(power_of_two(np.clip(4 * counts.prod(), 1024, _MOST_CLOUD))))
        rules = [np.polynomial.legendre.leggauss(count) for count in counts]
        shares = mesh((nodes + 1) / 2 for nodes, _ in rules).reshape(-1, len(counts))
        return self._quadrature(shares, mesh(weights / 2 for _, weights in rules).prod(axis=-1).ravel())

    def _quadrature(self, shares: Array, weights: Array) -> Quadrature:
        unit = self.low + self.sides * shares
        allowed = self._space.allows(unit)
        volumes = weights * self.sides.prod() * self._space.jacobian(unit)
        return Quadrature(self._space.theta(unit[allowed]), volumes[allowed])


def _allowed_points(space: Space, low: Array, high: Array) -> Array:
    """Some allowed points of a box. Failing that, of a slightly larger one: the tip of a wedge may reach in."""
    count = len(low)
    for size, rim in ((256, 0.0), (8192, 0.1)):
        unit = np.vstack([low + (high - low) * (pattern(size, count) * (1 + 2 * rim) - rim), space.sample])
        near = (np.abs(unit - (low + high) / 2) <= (high - low) * (0.5 + rim)).all(axis=1)
        found = unit[near][space.allows(unit[near])]
        if len(found):
            break
    return found
