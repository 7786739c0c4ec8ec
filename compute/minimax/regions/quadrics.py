"""The part of a cell in which a concave quadratic is not negative.

With three parameters or more, and correlated ones above all, planes would need millions of cells to follow a region.
"""

from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute._kernel import kernel
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.box_qp import RIDGE, descend

_LEAST_LOG_PULL, _MOST_LOG_PULL, _HALVINGS = -12.0, 18.0, 18  # the search leaves under 1e-4 of a cell
_SHADOW_PASSES = 2  # each doubles the eight sides of a cell's shadow


class Quadrics(NamedTuple):
    """For each cell, the height q(u) = top + slope . u - u' curve u, with u from -1 to 1 across it. q >= 0 is kept."""

    top: Array
    slope: Array
    curve: Array

    def heights(self, points: Array) -> Array:
        """A row for each cell, at the same values of u in each."""
        products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        return self.top[:, None] + self.slope @ points.T - self.curve.reshape(-1, products.shape[1]) @ products.T

    def shares(self, points: Array) -> Array:
        """The share of these points that is kept in each cell."""
        parts = [Quadrics(*(column[part] for column in self)) for part in chunks(len(self.top), 1e6 / len(points))]
        return np.concatenate([np.empty(0), *((part.heights(points) >= 0).mean(axis=1) for part in parts)])

    def peaks(self) -> Array:
        """The greatest height in each cell, or a little more."""
        return _peaks(*map(np.ascontiguousarray, self))

    def farthest(self, directions: Array) -> tuple[Array, Array]:
        """For directions (cells, m, k): an upper bound on direction . u over what is kept, and a u close to it."""
        return _farthest(*map(np.ascontiguousarray, (*self, directions)))

    def reach(self) -> tuple[Array, Array]:
        """The least and greatest of each coordinate of u over what is kept."""
        count = self.slope.shape[1]
        bounds = self.farthest(np.tile(np.vstack([-np.eye(count), np.eye(count)]), (len(self.top), 1, 1)))[0]
        return -bounds[:, :count], bounds[:, count:]

    def shadow(self, axes: list[int]) -> Array:
        """(cells, m, 3): rows (a, b, c), such that the projection on two axes lies where every a + b u + c v >= 0."""

        def touch(angles: Array) -> tuple[Array, Array]:
            directions = np.zeros((*angles.shape, self.slope.shape[1]))
            directions[..., axes] = np.stack([np.cos(angles), np.sin(angles)], axis=-1).round(15)
            bounds, points = self.farthest(directions)
            return np.concatenate([bounds[..., None], -directions[..., axes]], axis=-1), points[..., axes]

        def interleaved(old: Array, new: Array) -> Array:
            return np.stack([old, new], axis=2).reshape(len(old), 2 * old.shape[1], *old.shape[2:])

        angles = np.tile(np.arange(8) * np.pi / 4, (len(self.top), 1))
        sides, points = touch(angles)
        for _ in range(_SHADOW_PASSES):
            # A new side runs parallel to the chord between two points of contact, so a straight edge is met exactly.
            chords = np.roll(points, -1, axis=1) - points
            room = (np.roll(angles, -1, axis=1) - angles) % (2 * np.pi)
            turn = (np.arctan2(-chords[..., 0], chords[..., 1]) - angles) % (2 * np.pi)
            between = angles + np.where((turn > 0) & (turn < room), turn, room / 2)
            new_sides, new_points = touch(between)
            angles, sides, points = (
                interleaved(angles, between),
                interleaved(sides, new_sides),
                interleaved(points, new_points),
            )
        return sides


@kernel
def _gram(curve: Array) -> Array:
    gram = 2 * curve
    for i in range(len(gram)):
        gram[i, i] += RIDGE * (1 + gram[i, i])
    return gram


@kernel
def _rise(pull: Array, curve: Array, u: Array) -> tuple[float, float]:
    """pull . u - u' curve u, and by its tangent plane the most that any other u could add to that."""
    value = spare = 0.0
    for i in range(len(u)):
        bent = 0.0
        for j in range(len(u)):
            bent += curve[i, j] * u[j]
        value += (pull[i] - bent) * u[i]
        spare += abs(pull[i] - 2 * bent) - (pull[i] - 2 * bent) * u[i]
    return value, spare


@kernel
def _peaks(top: Array, slope: Array, curve: Array) -> Array:
    count, out = slope.shape[1], np.empty(len(top))
    low, high, work, target = np.full(count, -1.0), np.ones(count), np.empty((count, count)), np.empty(count)
    for cell in range(len(top)):
        u = np.zeros(count)
        descend(_gram(curve[cell]), slope[cell], low, high, u, np.zeros(count, np.intp), work, target)
        value, spare = _rise(slope[cell], curve[cell], u)
        out[cell] = top[cell] + value + spare
    return out


@kernel
def _farthest(top: Array, slope: Array, curve: Array, directions: Array) -> tuple[Array, Array]:
    """Wherever the height q is not negative, d . u <= max(q + t d . u) / t for every t > 0. The best t is bisected."""
    cells, each, count = directions.shape
    bounds, points = np.zeros((cells, each)), np.zeros((cells, each, count))
    low, high, work, target = np.full(count, -1.0), np.ones(count), np.empty((count, count)), np.empty(count)
    pull, beyond = np.empty(count), np.zeros(count)
    for cell in range(cells):
        gram, u, held = _gram(curve[cell]), np.zeros(count), np.zeros(count, np.intp)
        for way in range(each):
            direction, point = directions[cell, way], points[cell, way]
            for i in range(count):
                bounds[cell, way] += abs(direction[i])
            least, most, above, below = _LEAST_LOG_PULL, _MOST_LOG_PULL, 0.0, 0.0
            for _ in range(_HALVINGS):
                middle = (least + most) / 2
                t = np.exp(middle)
                for i in range(count):
                    pull[i] = slope[cell, i] + t * direction[i]
                descend(gram, pull, low, high, u, held, work, target)
                value, spare = _rise(pull, curve[cell], u)
                bounds[cell, way] = min(bounds[cell, way], (top[cell] + value + spare) / t + 1e-9)
                height = top[cell] + _rise(slope[cell], curve[cell], u)[0]
                if height >= 0:
                    least, above = middle, height
                else:
                    most, below = middle, height
                for i in range(count):
                    (point if height >= 0 else beyond)[i] = u[i]
            if below < 0:
                for i in range(count):
                    point[i] += (beyond[i] - point[i]) * above / (above - below)
    return bounds, points
