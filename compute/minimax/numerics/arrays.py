"""Small tools for arrays: slices that fit a cache, distinct rows, unions of intervals, and sums of exponentials."""

from typing import TypeVar

import numpy as np

from compute._array import Array, IntArray

IMPOSSIBLE = -1e300  # stands for the log of 0, where infinities would meet and give NaN
Ends = TypeVar("Ends", Array, IntArray)


def chunks(count: int, size: float) -> list[slice]:
    """Consecutive slices of at most `size` items that cover `count` items."""
    step = max(int(size), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def distinct_rows(rows: Array) -> tuple[Array, IntArray]:
    """The distinct rows, and for each of the given rows its place among them."""
    rows = np.ascontiguousarray(rows)
    _, first, places = np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0], True, True)
    return rows[first], places


def power_of_two(values: Array | float) -> IntArray:
    """The least power of two that is not below each value."""
    return (2 ** np.ceil(np.log2(np.maximum(values, 1)))).astype(np.intp)


def runs(low: Ends, high: Ends, gap: float = 0.0) -> Ends:
    """The union of intervals, as a row for each piece, with gaps up to `gap` filled."""
    if not len(low):
        return np.empty((0, 2), low.dtype)
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate(high[order])
    starts = np.flatnonzero(np.append(True, low[1:] > high[:-1] + gap))
    return np.column_stack([low[starts], high[np.append(starts[1:], len(low)) - 1]])


def log_sum_exp(terms: Array) -> Array:
    """log sum exp over the first axis. It overwrites `terms`, and is several times faster than SciPy's."""
    top = np.maximum(terms.max(axis=0), IMPOSSIBLE)
    terms -= top
    np.maximum(terms, -700, out=terms)  # exponentials that underflow are slow
    return top + np.log(np.exp(terms, out=terms).sum(axis=0))


def quick_log_sum_exp(terms: Array) -> Array:
    """`log_sum_exp` to about 1e-6, by exponentials in single precision, which are three times as quick."""
    top = np.maximum(terms.max(axis=0), IMPOSSIBLE)
    terms -= top
    lowered = np.maximum(terms, -80, out=terms).astype(np.float32)
    return top + np.log(np.exp(lowered, out=lowered).sum(axis=0))
