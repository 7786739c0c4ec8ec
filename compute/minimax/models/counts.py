"""What the models of counts share."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from compute._array import Array
from compute.errors import InputError

_LOG_ZERO = -1e200  # in a matrix product, where 0 times the log of 0 must be 0


def check_counts(x: Array, most: ArrayLike = math.inf) -> None:
    most = np.broadcast_to(most, x.shape)
    bad = (x < 0) | (x != x.round()) | (x > most)
    if bad.any():
        top = f"to {most[bad][0]:g}" if np.isfinite(most[bad][0]) else "up"
        raise InputError(f"x must be a count: a whole number from 0 {top}, not {x[bad][0]:g}")


def likely_counts(least_mean: float, most_mean: float) -> Array:
    """Every count but those whose Poisson chance is under 1e-15."""
    least = max(math.floor(least_mean - 9 * math.sqrt(least_mean)), 0)
    return np.arange(least, most_mean + 9 * math.sqrt(most_mean) + 16.0)


def log_poisson(counts: Array, mean: ArrayLike) -> Array:
    return xlogy(counts, mean) - mean - gammaln(counts + 1)


def log_ways(successes: Array, trials: Array | int) -> Array:
    return gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)


def log_binomial(successes: Array, trials: Array | int, chance: Array) -> Array:
    return log_ways(successes, trials) + xlogy(successes, chance) + xlog1py(trials - successes, -chance)


def log_powers(bases: Array, exponents: Array) -> Array:
    """The log of the product of the powers, with a row for each row of bases and a column for each of exponents."""
    return np.where(bases > 0, np.log(np.maximum(bases, 1e-300)), _LOG_ZERO) @ exponents.T


def log_binomials(chances: Array, successes: Array, trials: Array) -> Array:
    """Of independent counts, with a row for each row of chances and a column for each data set."""
    logs = log_powers(np.hstack([chances, 1 - chances]), np.hstack([successes, trials - successes]))
    logs += log_ways(successes, trials).sum(axis=1)
    logs[logs < _LOG_ZERO / 2] = -np.inf
    return logs
