"""The textbook's intervals, each an estimate give or take so many standard errors."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from compute._array import Array

TUKEY_NEEDS_POOLING = (
    "Tukey's intervals keep their coverage only if all the errors come from one pooled variance. If each was "
    "estimated apart, on few df, they can cover much less than they claim: use Šidák's."
)
_NEGLIGIBLE = 1e-12  # of an interval's width


class Intervals(NamedTuple):
    """The middle and the ends of an interval for each mean, or for each difference."""

    center: Array
    lower: Array
    upper: Array

    @property
    def widths(self) -> Array:
        """Upper less lower."""
        return self.upper - self.lower


def around(start: Array, middle: Array | float, below: Array, above: Array) -> Intervals:
    """From `start - below` to `start + above`. Far from 0, where floats are sparse, the ends are rounded outward."""
    lower, upper, slack = start - below, start + above, _NEGLIGIBLE * (below + above)
    lower = np.where(start - lower < below - slack, np.nextafter(lower, -np.inf), lower)
    upper = np.where(upper - start < above - slack, np.nextafter(upper, np.inf), upper)
    return Intervals(start + middle, lower, upper)


def upper_quantile(tail: float, df: int | None) -> float:
    """Of Student's t, or with no `df` of the normal distribution."""
    return -float(ndtri(tail) if df is None else stdtrit(df, tail))


def each(alpha: float, df: int | None) -> float:
    """For one interval alone."""
    return upper_quantile(alpha / 2, df)


def sidak(alpha: float, df: int | None, intervals: int) -> float:
    """For so many together. Šidák's inequality holds whatever their correlations, and for one pooled variance."""
    return each(-math.expm1(math.log1p(-alpha) / intervals), df)


@lru_cache(maxsize=64)
def tukey(alpha: float, df: int | None, means: int) -> float:
    """For the differences of all pairs together: exact with equal errors, and otherwise conservative."""
    from scipy.stats import studentized_range  # slow to import

    if means == 2:
        return each(alpha, df)
    return float(studentized_range.ppf(1 - alpha, means, math.inf if df is None else df)) / math.sqrt(2)
