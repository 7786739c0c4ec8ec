"""Everything that a page plots for one set, computed in one go so that it can be a job."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.jobs.progress import Progress, mapped, silent
from compute.normal_mean import registry
from compute.normal_mean.base import ConfidenceSet, Extreme
from compute.normal_mean.design_file import read_design
from compute.normal_mean.designed import TOLERANCE, DesignedSet
from compute.normal_mean.families.tseng_brown import Dominance, TsengBrown
from compute.normal_mean.floor import volume_floor
from compute.normal_mean.measured import Curve
from compute.normal_mean.optimized.sphere import CoverageWarning
from compute.normal_mean.request import Request

_LONG_AXIS = 40


class Curves(NamedTuple):
    """A set, with its coverage and expected volume against gamma and its radius ratio against the norm."""

    made: ConfidenceSet
    coverage: Curve
    volume: Curve
    ratio: Curve
    lowest: Extreme
    worst: Extreme | None  # None while the set is provisional
    dominance: Dominance | None


def _points(end: float, count: int) -> Array:
    """Closer together near 0, where the sets differ, and more so on a long axis."""
    return end * np.linspace(0, 1, count) ** (1 if end <= _LONG_AXIS else 2)


def _filled(known: Curve, grid: Array, function: Callable[[Array], Array]) -> Curve:
    """A known curve as far as the grid goes, with the grid's last point and any that fall in its gaps."""
    x, y = (column[known[0] <= grid[-1]] for column in known)
    apart = np.abs(x - grid[:, None]).min(axis=1)
    added = grid[apart > np.where(grid < grid[-1], np.gradient(grid) / 2, 0)]
    x, y = np.append(x, added), np.append(y, function(added))
    return x[np.argsort(x)], y[np.argsort(x)]


def _ratio_curve(made: ConfidenceSet, end: float) -> Curve:
    norms = _points(end, 100)
    if isinstance(made, TsengBrown):  # each point is an integral, and the search for dominance has most of them
        return _filled(made._ratio_scan, norms, made.radius_ratio)
    norms = np.union1d(norms, made._shape.norm_knots[made._shape.norm_knots < end])
    return norms, made.radius_ratio(norms)


def trace(made: ConfidenceSet, end: float, *, provisional: bool = False) -> Curves:
    """The curves from 0 to `end`. Those of a `provisional` set, which a solver is still improving, are rougher."""
    last = min(end, made.bound or math.inf)
    gamma, coverage = made._coverage_scan
    if np.abs(coverage - (1 - made.alpha)).max() <= TOLERANCE:  # a level line
        gamma, coverage = np.array([0, last]), made.coverage([0, last])
    elif not provisional:
        count = 40 if end <= _LONG_AXIS else 120
        grid = _points(last, count if made.df is None else 24)
        gamma, coverage = _filled((gamma, coverage), grid, made.coverage)  # the scan has both sides of every jump
    at = _points(last, 20 if provisional else 50)
    return Curves(
        made,
        (gamma[gamma <= last], coverage[gamma <= last]),
        (at, made.scaled_expected_volume(at)),
        _ratio_curve(made, end),
        made.minimum_coverage(),
        None if provisional else made.maximum_expected_volume(),
        made.dominance() if isinstance(made, TsengBrown) else None,
    )


def curves(request: Request, end: float, progress: Progress = silent) -> Curves:
    """Build and trace a set, with the curves of a solver's provisional sets as previews."""
    relay = mapped(progress, lambda made: trace(made, end, provisional=True))
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):  # the page says it in its own way
        made = registry.build(request, relay)
    progress(0.95, "tracing the curves")
    return trace(made, end)


@lru_cache(maxsize=256)
def quick_curves(request: Request, end: float) -> Curves:
    """The same in this process, for a request that `is_quick`."""
    return trace(registry.build(request), end)


def is_quick(request: Request) -> bool:
    """Whether its curves take well under a tenth of a second."""
    return not registry.METHODS[request.method].solved and request.df is None


def opened_design(content: bytes, progress: Progress = silent) -> DesignedSet:
    """A saved design, verified again."""
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        return read_design(content, progress)


def design_curves(content: bytes, end: float, progress: Progress = silent) -> Curves:
    """The curves of a saved design."""
    return trace(opened_design(content, progress), end)


@lru_cache(maxsize=64)
def floor_curve(dim: int, alpha: float, bound: float | None, end: float) -> Curve:
    """The floor against gamma."""
    gamma = _points(min(end, bound or end), 2 if bound is None else 40)
    return gamma, volume_floor(gamma, dim=dim, alpha=alpha, bound=bound)
