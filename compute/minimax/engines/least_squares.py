"""Best fits of a Gaussian model to many data sets: the nearest of some known means, then one linear step."""

from typing import NamedTuple

import numpy as np

from compute._array import Array, IntArray
from compute._kernel import kernel

_RIDGE = 1e-10  # steps are in units of their own limits, so this only settles directions that do not matter


class Anchors(NamedTuple):
    """Points of the unit cube with their means, and the longest step from each over which it is taken as linear.

    `slopes` (m, k, rank) is the change of the mean over such a step along each axis.
    """

    unit: Array
    means: Array
    reach: Array
    slopes: Array


@kernel
def _solve_free(gram: Array, pull: Array, step: Array, held: IntArray, work: Array, out: Array) -> None:
    """The least squares in the coordinates that are not held at a bound, by elimination."""
    count = len(pull)
    for i in range(count):
        for j in range(count):
            work[i, j] = gram[i, j] if held[i] == 0 else (1.0 if i == j else 0.0)
        out[i] = pull[i] if held[i] == 0 else step[i]
    for i in range(count):
        for below in range(i + 1, count):
            factor = work[below, i] / work[i, i]
            for j in range(i, count):
                work[below, j] -= factor * work[i, j]
            out[below] -= factor * out[i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            out[i] -= work[i, j] * out[j]
        out[i] /= work[i, i]


@kernel
def bounded_steps(residuals: Array, nearest: IntArray, slopes: Array, low: Array, high: Array) -> Array:
    """For each residual, the step from its anchor within `low` and `high` that leaves least of it.

    An active-set method: walk toward the free solution, hold a coordinate that meets its bound, and let go of one
    that is pulled back inside.
    """
    count, rank = slopes.shape[1], slopes.shape[2]
    steps = np.zeros((len(residuals), count))
    gram, work = np.empty((count, count)), np.empty((count, count))
    pull, target, held = np.empty(count), np.empty(count), np.zeros(count, np.intp)
    for row in range(len(residuals)):
        anchor, step = nearest[row], steps[row]
        for i in range(count):
            pull[i], held[i] = 0.0, 0
            for axis in range(rank):
                pull[i] += slopes[anchor, i, axis] * residuals[row, axis]
            for j in range(count):
                gram[i, j] = 0.0
                for axis in range(rank):
                    gram[i, j] += slopes[anchor, i, axis] * slopes[anchor, j, axis]
            gram[i, i] += _RIDGE * (1 + gram[i, i])
        for _ in range(4 * count):
            _solve_free(gram, pull, step, held, work, target)
            share, blocked = 1.0, -1
            for i in range(count):
                limit = min(max(target[i], low[anchor, i]), high[anchor, i])
                if held[i] == 0 and limit != target[i] and (limit - step[i]) / (target[i] - step[i]) < share:
                    share, blocked = (limit - step[i]) / (target[i] - step[i]), i
            for i in range(count):
                step[i] = min(max(step[i] + share * (target[i] - step[i]), low[anchor, i]), high[anchor, i])
            if blocked >= 0:
                held[blocked] = 1 if target[blocked] > high[anchor, blocked] else -1
                continue
            strongest, freed = 1e-12, -1
            for i in range(count):
                inward = -pull[i]
                for j in range(count):
                    inward += gram[i, j] * step[j]
                if inward * held[i] > strongest:
                    strongest, freed = inward * held[i], i
            if freed < 0:
                break
            held[freed] = 0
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
