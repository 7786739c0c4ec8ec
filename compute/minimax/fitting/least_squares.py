"""Nonlinear least squares for many data sets at once: the nearest of some tabled means, then one Gauss-Newton step."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from compute._array import Array, IntArray
from compute._kernel import kernel
from compute.jobs.threads import spread
from compute.minimax.fitting.fitted import Fitted, Search
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.box_qp import RIDGE, descend
from compute.minimax.numerics.nets import farthest_first
from compute.minimax.numerics.samples import Sample
from compute.minimax.space.box import Box
from compute.minimax.space.metric import RADIUS_SAFETY

_LEAF = 32  # means in a leaf of the tree: the quickest of 10, 32 and 64 from rank 4 to 7
# A tree prunes little from this rank, or where the means wind through so many dimensions, as those of sin(omega t) do.
# A matrix product with up to so many means is then quicker: 5 times at rank 14.
_HIGH_RANK, _WINDING, _MOST_FOR_A_PRODUCT = 10, 6, 30_000
_WIDEST_SINGLE = 30.0  # standard errors, over which single precision ranks squared distances to 0.0002
_LINEAR_REACH = 0.3  # of a box's side
_MOST_ANCHORS, _SKETCH = 1000, 40  # points in a box
# An anchor a fifth further than the nearest is found in half the time, and moves a mean log likelihood by 0.0003.
_SLACK = {Search.FULL: 0.0, Search.POOL: 0.2, Search.ROUGH: 0.5}


class Anchors(NamedTuple):
    """The thetas at which the model is linearised (`unit`), its `means` there, and the longest step (`reach`).

    `slopes` (m, k, rank) is the change of the mean over such a step along each axis.
    """

    unit: Array
    means: Array
    reach: Array
    slopes: Array


class Nearest:
    """Finds, for each target, the row of the nearest of some means."""

    def __init__(self, means: Array) -> None:
        self._rank, self._origin = means.shape[1], means.mean(axis=0)
        centred = means - self._origin
        self._terms = np.vstack([centred.T, -np.square(centred).sum(axis=1) / 2])
        self._small = np.abs(centred).max() < _WIDEST_SINGLE
        winding = (np.linalg.eigvalsh(centred.T @ centred) > 0.1 * len(means)).sum() >= _WINDING
        by_product = (winding or self._rank >= _HIGH_RANK) and len(means) <= _MOST_FOR_A_PRODUCT
        self._tree = None if by_product else KDTree(means, _LEAF, balanced_tree=False)

    def __call__(self, targets: Array, slack: float = 0.0) -> IntArray:
        """With `slack`, the mean that is found may be further than the nearest by that share."""
        if self._tree is not None:
            return self._tree.query(targets, eps=slack)[1]
        terms = self._terms.astype(np.float32 if slack and self._small else float)
        targets = np.column_stack([targets - self._origin, np.ones(len(targets))]).astype(terms.dtype)
        parts = chunks(len(targets), max(1e5 / terms.shape[1], 12))  # which stay in the CPU's cache
        return np.concatenate([(targets[part] @ terms).argmax(axis=1) for part in parts])


@kernel
def bounded_steps(residuals: Array, nearest: IntArray, slopes: Array, low: Array, high: Array) -> Array:
    """For each residual, the step from its anchor within `low` and `high` that leaves least of it."""
    count, rank = slopes.shape[1], slopes.shape[2]
    steps = np.zeros((len(residuals), count))
    gram, work = np.empty((count, count)), np.empty((count, count))
    pull, target, held = np.empty(count), np.empty(count), np.zeros(count, np.intp)
    for row in range(len(residuals)):
        anchor = nearest[row]
        for i in range(count):
            pull[i], held[i] = 0.0, 0
            for axis in range(rank):
                pull[i] += slopes[anchor, i, axis] * residuals[row, axis]
            for j in range(count):
                gram[i, j] = 0.0
                for axis in range(rank):
                    gram[i, j] += slopes[anchor, i, axis] * slopes[anchor, j, axis]
            gram[i, i] += RIDGE * (1 + gram[i, i])
        descend(gram, pull, low[anchor], high[anchor], steps[row], held, work, target)
    return steps


@kernel
def half_squares_left(residuals: Array, nearest: IntArray, slopes: Array, steps: Array) -> Array:
    out = np.zeros(len(residuals))
    for row in range(len(residuals)):
        for axis in range(residuals.shape[1]):
            left = residuals[row, axis]
            for i in range(steps.shape[1]):
                left -= slopes[nearest[row], i, axis] * steps[row, i]
            out[row] += left * left / 2
    return out


class LeastSquares:
    """Maximises a Gaussian likelihood over some boxes, each of which gets its `Anchors` when it is first needed."""

    def __init__(self, likelihood: GaussianLikelihood) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        self._anchors, self._sketch = cache(self._make_anchors), cache(self._make_sketch)
        self._joined = lru_cache(maxsize=8)(self._join)

    def _anchors_at(self, unit: Array, box: Box) -> Anchors:
        reach, means = np.tile(_LINEAR_REACH * box.sides, (len(unit), 1)), self._likelihood.features_at(unit)
        below, above = self._space.neighbours(unit, 1e-4 * box.sides)
        ends = np.where((above != unit[:, None]).any(axis=2, keepdims=True), above, below)
        at_ends = self._likelihood.features_at(ends.reshape(-1, unit.shape[1]))
        rises = at_ends.reshape(*unit.shape, self._likelihood.rank) - means[:, None]
        steps = np.einsum("mkk->mk", ends - unit[:, None])
        return Anchors(unit, means, reach, rises * (reach / np.where(steps, steps, np.inf))[..., None])

    def _make_anchors(self, box: Box) -> Anchors:
        """Close together both in standard errors and in the box's own sides, however flat the model is."""
        spacing = self._likelihood.resolution.net
        places = np.column_stack([box.places(box.cloud), box.cloud / box.sides * spacing / (_LINEAR_REACH * 0.7)])
        return self._anchors_at(box.cloud[farthest_first(places, spacing, _MOST_ANCHORS)[0]], box)

    def _make_sketch(self, box: Box) -> tuple[Array, float]:
        """A few of the box's means, and how far any other can be from the nearest of them."""
        places = np.column_stack([box.places(box.cloud), box.cloud / box.sides])
        means = self._likelihood.features_at(box.cloud[farthest_first(places, 0.0, 2 * _SKETCH)[0]])
        return means, RADIUS_SAFETY * float(cdist(means, means[:_SKETCH]).min(axis=1).max())

    def _join(self, boxes: tuple[Box, ...]) -> tuple[Anchors, Nearest]:
        anchors = Anchors(*map(np.concatenate, zip(*map(self._anchors, boxes), strict=True)))
        return anchors, Nearest(anchors.means)

    def fit(self, boxes: Sequence[Box], sample: Sample, search: Search) -> Fitted:
        targets = sample.data[:, : self._likelihood.rank]
        if search is not Search.POOL and len(boxes) > 2:  # a box's anchors cost far more than its sketch
            sketches = [self._sketch(box) for box in boxes]
            subsample = self._likelihood.sample(search.subsample(targets))
            gaps = np.sqrt(np.abs([2 * subsample.at(means).max(axis=0) for means, _ in sketches]))
            near = (gaps - np.array([[radius] for _, radius in sketches]) <= gaps.min(axis=0)).any(axis=1)
            boxes = [boxes[i] for i in np.flatnonzero(near).tolist()]
        anchors, find = self._joined(tuple(boxes))
        low, high = np.maximum(-anchors.unit / anchors.reach, -1), np.minimum((1 - anchors.unit) / anchors.reach, 1)

        def part(rows: slice) -> tuple[IntArray, Array, Array]:
            nearest = find(targets[rows], _SLACK[search])
            steps = bounded_steps(
                targets[rows] - anchors.means.take(nearest, axis=0), nearest, anchors.slopes, low, high
            )
            unit = (anchors.unit.take(nearest, axis=0) + steps * anchors.reach.take(nearest, axis=0)).clip(0, 1)
            return nearest, logs_at(targets[rows], nearest, steps), unit

        def logs_at(some: Array, nearest: IntArray, steps: Array) -> Array:
            return -half_squares_left(some - anchors.means.take(nearest, axis=0), nearest, anchors.slopes, steps)

        nearest, logs, unit = map(np.concatenate, zip(*spread(part, chunks(len(targets), 4096)), strict=True))
        if self._space.masked and (outside := ~self._space.allows(unit)).any():
            nearest = nearest[outside]
            unit[outside] = self._space.pull(unit[outside], anchors.unit[nearest], halvings=8)
            steps = (unit[outside] - anchors.unit[nearest]) / anchors.reach[nearest]
            logs[outside] = logs_at(targets[outside], nearest, steps)
        return Fitted(logs, unit)
