"""An interval for each mean that borrows from the others and keeps its coverage (Yu and Hoff 2018).

Each theta is tested with its alpha split unevenly between the two tails, as suits a normal prior that is fitted to
the other groups. With u = (theta - y) / error, and F its distribution function, a theta above y is accepted while

    F(-u) + F(tilt - u) > alpha,    tilt = 2 sigma (mu - theta) / tau^2,

and one below y likewise, mirrored. The level is exact for any tilt that is independent of u.

A pooled variance may not enter the tilt as it stands, since it is u's denominator. But under theta the sum of its
squares and of (y - theta)^2 is independent of u, so sigma is estimated from that sum, afresh for each theta. No
degree of freedom is then spent on the prior.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from compute._array import Array
from compute._checks import ALPHA, finite_array
from compute.errors import InputError
from compute.normal_mean.intervals import textbook
from compute.normal_mean.intervals.textbook import Intervals
from compute.normal_mean.settings import DF

FEWEST_MEANS = 3  # two others are needed to tell how far means scatter
_LEAST_VARIANCE = 1e-12  # of a prior, in squared errors: equal estimates give Pratt's interval, not a division by 0
_TOLERANCE = 1e-9  # of an end, in errors; the excess is always outward
_SETTLED, _MOST_PASSES = 1e-6, 60  # of the search with an estimated variance, in which every pass errs outward


class Prior(NamedTuple):
    """N(mu, tau^2) for each mean, in its own errors: `distance` is mu less the estimate.

    Where the squared errors are really `ratio` times those given, tau^2 = max(scatter - ratio * noise, 0) + floor.
    """

    distance: Array
    scatter: Array
    noise: Array
    floor: Array


def fab_intervals(estimates: ArrayLike, errors: ArrayLike, alpha: float = 0.05, df: int | None = None) -> Intervals:
    """An interval for each mean that is shorter on average than the z or t interval, with the same coverage.

    Each covers its own mean with chance 1 - alpha, whatever all the means are. They hold one at a time, not together.
    A mean near the others gains, by up to 16% at 95% with known errors, and an outlier pays with a longer interval.
    With fewer than three means there is nothing to borrow, and these are the z or t intervals.

    Parameters
    ----------
    estimates : array_like, shape (..., n)
        Independent and normal. Leading axes hold separate data sets.
    errors : array_like
        Their standard errors: one for all, or one for each.
    alpha : float
        From 0.001 to 0.5.
    df : int, optional
        The degrees of freedom of the one pooled variance that the errors come from. By default they are known.

    Returns
    -------
    Intervals
        `center` (the middle), `lower` and `upper`, each of the shape of `estimates`.

    Examples
    --------
    >>> found = fab_intervals([0.3, -0.8, 0.1, 0.9, -0.4, 0.2], 1)
    >>> bool(found.widths.mean() < 0.9 * 2 * 1.96)
    True
    """
    values, errors = finite_array("estimates", estimates), finite_array("errors", errors)
    alpha = ALPHA.check(alpha)
    df = None if df is None else DF.check(df)
    if not values.ndim or not values.size:
        raise InputError("estimates must be a list of at least one number")
    if errors.shape not in ((), values.shape[-1:], values.shape) or (errors <= 0).any():
        raise InputError("errors must be positive: one for all the estimates, or one for each")
    errors = np.broadcast_to(errors, values.shape)
    if values.shape[-1] < FEWEST_MEANS:
        below = above = np.full(values.shape, textbook.each(alpha, df))
    else:
        below, above = reaches(_prior_from_others(values, errors), alpha, df)
    return textbook.around(values, errors * (above - below) / 2, errors * below, errors * above)


def _sum_of_others(terms: Array) -> Array:
    """From the sums before and after each term, as taking a term from the total would leave its rounding behind."""
    out = np.zeros_like(terms)
    out[..., 1:] += terms[..., :-1].cumsum(axis=-1)
    out[..., :-1] += terms[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return out


def _prior_from_others(estimates: Array, errors: Array) -> Prior:
    """The moment estimates of DerSimonian and Laird, without each group in turn. The floor allows for mu's error."""
    others = estimates.shape[-1] - 1
    unit = np.median(errors, axis=-1, keepdims=True)
    values = (estimates - np.median(estimates, axis=-1, keepdims=True)) / unit
    if np.abs(values).max() > 1e100 or np.abs(np.log10(errors / unit)).max() > 6:
        raise InputError("the errors differ by a factor of over a million, or are far too small: check the units")
    weights = (unit / errors) ** 2
    total = _sum_of_others(weights)
    mean = _sum_of_others(weights * values) / total
    squares = (_sum_of_others(weights * values**2) - total * mean**2).clip(0)
    # The expected squares are (others - 1) + divisor * tau^2.
    divisor = np.maximum(total - _sum_of_others(weights**2) / total, 1e-12 * total)
    scatter = weights * squares / divisor
    return Prior(
        distance=(mean - values) * np.sqrt(weights),
        scatter=scatter,
        noise=weights * (others - 1) / divisor,
        floor=scatter / others + _LEAST_VARIANCE,
    )


def reaches(prior: Prior, alpha: float, df: int | None) -> tuple[Array, Array]:
    """How many errors each interval reaches below its estimate, and how many above."""
    mirrored = prior._replace(distance=-prior.distance)
    both = Prior._make(np.stack(parts).ravel() for parts in zip(mirrored, prior, strict=True))
    below, above = _reach_above(both, alpha, df).reshape(2, *prior.distance.shape)
    return below, above


def _reach_above(prior: Prior, alpha: float, df: int | None) -> Array:
    """The greatest u that is accepted.

    Short of mu, an estimated variance makes the tilt's slope grow with u, so the accepted values may have a gap.
    Holding the slope at its value for the last bound gives one root, which is a closer bound; this repeats.
    """
    from scipy.optimize.elementwise import find_root  # slow to import

    def excess(u: Array, bound: Array, distance: Array, scatter: Array, noise: Array, floor: Array) -> Array:
        ratio = 1.0 if df is None else (df + np.where(u < distance, bound, u) ** 2) / (df + 1)
        tilt = 2 * np.sqrt(ratio) * (distance - u) / ((scatter - ratio * noise).clip(0) + floor)
        tails = np.stack([-u, tilt - u])
        return (ndtr(tails) if df is None else stdtr(df, tails)).sum(axis=0) - alpha

    least = textbook.upper_quantile(alpha, df) - 0.01
    bounds = np.maximum(prior.distance, textbook.each(alpha, df)) * 1.01
    active = np.arange(len(bounds))
    for _ in range(1 if df is None else _MOST_PASSES):
        last = bounds[active]
        arguments = (last, *(part[active] for part in prior))
        found = find_root(excess, (least, last), args=arguments, tolerances={"xatol": _TOLERANCE})
        # A search fails only where the last bound is already the root, to within rounding.
        bounds[active] = np.where(found.success, np.where(found.f_x == 0, found.x, found.bracket[1]), last)
        active = active[(last - bounds[active] > _SETTLED) & (bounds[active] < prior.distance[active])]
        if not len(active):
            break
    return bounds
