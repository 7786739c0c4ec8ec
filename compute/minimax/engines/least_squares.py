"""Best fits of a Gaussian model to many data sets: the nearest of some known means, then one linear step."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compute._array import Array, IntArray
from compute._kernel import kernel
from compute.minimax.boxed import RIDGE, descend
from compute.minimax.model import chunks

_LEAF = 32  # means in a leaf of the tree: the quickest of 10, 32 and 64 from rank 4 to 7
# From this rank a tree prunes little, and a matrix product with up to so many means is quicker: 5 times at rank 14.
_HIGH_RANK, _MOST_FOR_A_PRODUCT = 10, 15_000


class Anchors(NamedTuple):
    """Points of the unit cube with their means, and the longest step from each over which it is taken as linear.

    `slopes` (m, k, rank) is the change of the mean over such a step along each axis.
    """

    unit: Array
    means: Array
    reach: Array
    slopes: Array


class Nearest:
    """Finds, for each target, the row of the nearest of some means. Further columns of a target are ignored."""

    def __init__(self, means: Array) -> None:
        self._rank, self._origin = means.shape[1], means.mean(axis=0)
        self._centred = np.ascontiguousarray((means - self._origin).T)
        by_product = self._rank >= _HIGH_RANK and len(means) <= _MOST_FOR_A_PRODUCT
        self._tree = None if by_product else KDTree(means, _LEAF, balanced_tree=False)

    def __call__(self, targets: Array, slack: float = 0.0) -> IntArray:
        """With `slack`, the mean that is found may be further than the nearest by that share."""
        targets = targets[:, : self._rank]
        if self._tree is not None:
            return self._tree.query(targets, eps=slack)[1]
        halves, found = np.square(self._centred).sum(axis=0) / 2, []
        for part in chunks(len(targets), 32):
            scores = (targets[part] - self._origin) @ self._centred
            found.append(np.subtract(scores, halves, out=scores).argmax(axis=1))
        return np.concatenate(found)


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
