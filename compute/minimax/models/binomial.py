"""The number of successes in some trials, and two classical exact intervals for their chance."""

import numpy as np
from scipy.special import betaincinv

from compute._array import Array
from compute._checks import Number
from compute.minimax.models.counts import IndependentBinomials

TRIALS = Number("trials", "Trials", 1, 100_000, 10, whole=True, log=True, help="The number of independent trials.")


class Binomial(IndependentBinomials):
    """X ~ Binomial(trials, p), with theta = (p,) from 0 to 1.

    Parameters
    ----------
    trials
        From 1 to 100,000.

    Examples
    --------
    >>> from compute import minimax
    >>> minimax.solve(minimax.Binomial(10), "lr").region([3]).extent.round(3)
    array([[0.087, 0.619]])
    """

    natural_limits = (("p", "low"), ("p", "high"))

    def __init__(self, trials: int = 10) -> None:
        self.trials, self.parameters = TRIALS.check(trials), {"p": (0.0, 1.0)}


def clopper_pearson(successes: int, trials: int, alpha: float) -> tuple[float, float]:
    """Clopper and Pearson's (1934) interval: each end misses with a chance of at most alpha / 2."""
    low = betaincinv(successes, trials - successes + 1, alpha / 2) if successes else 0.0
    high = betaincinv(successes + 1, trials - successes, 1 - alpha / 2) if successes < trials else 1.0
    return float(low), float(high)


def _acceptability(successes: int, trials: int, chances: Array) -> Array:
    """Blaker's p-value below the estimate: the data's upper tail, and the largest lower tail that is no larger."""
    from scipy.stats import binom  # slow to import

    upper = binom.sf(successes - 1, trials, chances)
    count = binom.ppf(upper.clip(0, 1), trials, chances)
    count -= binom.cdf(count, trials, chances) > upper
    return upper + binom.cdf(count, trials, chances)


def blaker(successes: int, trials: int, alpha: float) -> tuple[float, float]:
    """The hull of Blaker's (2000) set, which lies within Clopper and Pearson's interval."""

    def lowest(count: int) -> float:
        if not count:
            return 0.0
        low = clopper_pearson(count, trials, alpha)[0]
        high = float(betaincinv(count, trials - count + 1, alpha)) + 1e-12
        for _ in range(3):  # the p-value is not monotone, so look for its first rise above alpha
            chances = np.linspace(low, high, 2001)
            first = max(int(np.argmax(_acceptability(count, trials, chances) > alpha)), 1)
            low, high = chances[first - 1], chances[first]
        return float(low)

    return lowest(successes), 1 - lowest(trials - successes)
