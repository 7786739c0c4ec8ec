"""Small convex quadratic programmes with box constraints, for best fits and for the cells of a region."""

from compute._array import Array, IntArray
from compute._kernel import kernel

RIDGE = 1e-10  # boxes are about 1 wide, so this only settles directions that do not matter


@kernel
def _solve_free(gram: Array, pull: Array, step: Array, held: IntArray, work: Array, out: Array) -> None:
    """Write to `out` the minimiser over the coordinates that are not held at a bound, by Gaussian elimination."""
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
def descend(
    gram: Array, pull: Array, low: Array, high: Array, step: Array, held: IntArray, work: Array, target: Array
) -> None:
    """Move `step` to where step' gram step / 2 - pull . step is least, between `low` and `high`.

    An active-set method: move toward the free solution, hold a coordinate that meets its bound, and release one whose
    descent leads inward. `held` is -1 or 1 at a lower or upper bound. `work` and `target` are scratch space.
    """
    count = len(pull)
    for _ in range(4 * count):
        _solve_free(gram, pull, step, held, work, target)
        share, blocked = 1.0, -1
        for i in range(count):
            limit = min(max(target[i], low[i]), high[i])
            if held[i] == 0 and limit != target[i] and (limit - step[i]) / (target[i] - step[i]) < share:
                share, blocked = (limit - step[i]) / (target[i] - step[i]), i
        for i in range(count):
            step[i] = min(max(step[i] + share * (target[i] - step[i]), low[i]), high[i])
        if blocked >= 0:
            held[blocked] = 1 if target[blocked] > high[blocked] else -1
            continue
        strongest, freed = 1e-12, -1
        for i in range(count):
            inward = -pull[i]
            for j in range(count):
                inward += gram[i, j] * step[j]
            if inward * held[i] > strongest:
                strongest, freed = inward * held[i], i
        if freed < 0:
            return
        held[freed] = 0
