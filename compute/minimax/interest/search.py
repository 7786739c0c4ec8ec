"""Finding the accepted slabs when each test is costly: a coarse scan, then halving wherever the answer is open."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from compute._array import Array, IntArray
from compute.jobs.progress import Progress
from compute.minimax.regions.shapes import runs

COARSE = 8  # steps of the scan across the slabs that the data favour
_SIZE_STEPS = 24
_EXPECTED_TESTS = 36
# Between two rejected slabs, one may yet be accepted if their p-values are within these factors of alpha.
_JAGGED, _NOISY = 1.3, 1.02
_FAR = 5.0  # the scan goes on outward until the p-value is this many times below alpha


def _scan(p_of: Callable[[int], float], favoured: IntArray, count: int, alpha: float, steps: int) -> list[int]:
    """Slabs across each favoured run, and on beyond it while there is any hope."""
    stride = max(int((favoured[:, 1] - favoured[:, 0]).max()) // steps, 1)
    stride = 2 ** round(np.log2(stride))  # so that other data sets meet the same slabs
    numbers: set[int] = set()
    for first, last in favoured.tolist():
        start, stop = first // stride * stride, min(-(-last // stride) * stride, count - 1)
        numbers |= {*range(start, stop, stride), stop}
        for end, direction in ((start, -1), (stop, 1)):
            leap = stride
            while p_of(end) > alpha / _FAR and 0 <= end + direction < count:
                end, leap = int(np.clip(end + direction * leap, 0, count - 1)), 2 * leap
                numbers.add(end)
    return sorted(numbers)


def accepted_runs(
    tester: Callable[[int], Array],
    favoured: IntArray,
    peaks: IntArray,
    count: int,
    alpha: float,
    jagged: bool,
    progress: Progress,
) -> IntArray:
    """Rows (first, last) for one data set. All between two slabs of the scan that are accepted is taken as accepted."""
    tested = 0

    @cache
    def p_of(number: int) -> float:
        nonlocal tested
        tested += 1
        progress(min(tested / _EXPECTED_TESTS, 0.99), "calibrating near the ends")
        return float(tester(number)[0])

    hopeless = alpha / (_JAGGED if jagged else _NOISY)

    def outermost(outer: int, inner: int) -> int | None:
        """The accepted slab nearest to `outer`, which is rejected."""
        if abs(outer - inner) <= 1 or max(p_of(outer), p_of(inner)) <= hopeless:
            return inner if p_of(inner) > alpha else None
        middle = (outer + inner) // 2
        found = outermost(outer, middle)
        return outermost(middle, inner) if found is None else found

    spans, scanned = [], sorted({*_scan(p_of, favoured, count, alpha, COARSE), *peaks.tolist()})
    for left, right in pairwise([scanned[0], *scanned]):
        first = left if p_of(left) > alpha else outermost(left, right)
        if first is not None:
            last = right if p_of(right) > alpha else outermost(right, first)
            spans.append((first, first if last is None else last))
    firsts, lasts = np.array(spans, np.intp).reshape(-1, 2).T
    return runs(firsts, lasts, gap=1)


def accepted_shares(
    tester: Callable[[int], Array], favoured: IntArray, count: int, alpha: float
) -> tuple[IntArray, Array]:
    """Some slabs, and for each data set the share that is accepted of each stretch between two of them."""
    tester = cache(tester)
    numbers = _scan(lambda number: float(np.quantile(tester(number), 0.999)), favoured, count, alpha, _SIZE_STEPS)
    heights = np.log(np.maximum([tester(number) for number in numbers], 1e-6) / alpha)
    low, high = np.minimum(heights[1:], heights[:-1]), np.maximum(heights[1:], heights[:-1])
    return np.array(numbers), np.where(low > 0, 1.0, high.clip(0) / np.maximum(high - low, 1e-12))
