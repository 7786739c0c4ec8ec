"""Statistics for a composite null: all the thetas whose interest lies in one slab of its range.

They are likelihood ratios, log g(x) - log f(x | null), as for a point null. Under `lr`, f is the greatest likelihood
over the null, and the ratio is the profile likelihood ratio. Under a prior, f is a mixture over the null whose weights
are least favourable (Elliott, Müller and Watson 2015), and g is the `Alternative` below.
"""

from functools import cached_property

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.fitting.fitted import Fitted
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.likelihood.base import FEW_OUTCOMES
from compute.minimax.numerics.arrays import IMPOSSIBLE
from compute.minimax.space.domain import Prior
from compute.minimax.space.quantity import Quantity
from compute.minimax.statistics.likelihood_ratios import LikelihoodRatio, Mixture, ratio_for


def profile_ratio(quantity: Quantity, value: float, best: Fitted, profile: Array) -> Array:
    """The best log likelihood less the `profile` at a scaled `value` of the interest.

    For a one-sided limit it has a sign: a best fit on the side that is left open counts for the value, not against it.
    """
    ratios = np.clip(best.logs - profile, 0, 1e6)
    if quantity.side == "both":
        return ratios
    return np.where((quantity.at(best.unit) > value) == (quantity.side == "upper"), -ratios, ratios)


class Alternative:
    """The density g against which each value of the interest is tested, for the least mean length under a prior.

    For an interval it is the prior's mixture. A one-sided limit is charged for holding a value only by the truths on
    that value's other side, so then g is the mixture of those atoms alone.
    """

    def __init__(self, fitter: Fitter, quantity: Quantity, prior: Prior, log_fallback: float | None) -> None:
        self._fitter, self._one_sided = fitter, quantity.side != "both"
        self._whole, self._sign = ratio_for(fitter, prior, log_fallback), -1 if quantity.side == "lower" else 1
        values = self._sign * quantity.scaled(quantity.of(prior.points))
        order = np.argsort(values, kind="stable")
        self._values, self._prior = values[order], Prior(prior.points[order], prior.weights[order])
        support = fitter.likelihood.support
        self._known = np.full(0 if support is None else len(support), np.nan)

    def _charged(self, value: float) -> int:
        """How many of the atoms, counted from the open end, make the mixture."""
        return int(np.searchsorted(self._values, max(self._sign * value, self._values[0]), "right"))

    def is_open(self, low: float, high: float) -> bool:
        """Whether no truth is charged for the slab, so that a one-sided limit has no cause to reject it."""
        return self._one_sided and min(self._sign * low, self._sign * high) <= self._values[0]

    def at(self, value: float) -> LikelihoodRatio:
        """The ratio that has this g as its numerator."""
        if not self._one_sided:
            return self._whole
        return Mixture(self._fitter, Prior(*(part[: self._charged(value)] for part in self._prior)))

    @cached_property
    def _partial_mixtures(self) -> Array:
        """Row i has the log probability of each outcome of the support under the first i + 1 atoms."""
        likelihood = self._fitter.likelihood
        assert likelihood.support is not None
        logs = np.maximum(likelihood.log_densities(self._prior.points, likelihood.support), IMPOSSIBLE)
        return np.logaddexp.accumulate(np.log(self._prior.weights[:, None]) + logs)

    def of_outcomes(self, value: float, outcomes: IntArray) -> Array:
        """log g at some outcomes, given by their places in the support."""
        support = self._fitter.likelihood.support
        assert support is not None
        if self._one_sided and len(support) <= FEW_OUTCOMES:
            return self._partial_mixtures[self._charged(value) - 1, outcomes]
        if self._one_sided:
            return self.at(value).log_numerator(support[outcomes])
        if len(new := outcomes[np.isnan(self._known[outcomes])]):
            self._known[new] = self._whole.log_numerator(support[new])
        return self._known[outcomes]
