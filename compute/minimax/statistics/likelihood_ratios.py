"""Statistics of the form log g(x) - log f(x | theta), which differ only in their numerator g.

With g the greatest likelihood this is Wilks's ratio, which Feldman and Cousins (1998) invert. With g a prior's mixture
it gives the regions of least mean size under that prior (Pratt 1961; Schafer and Stark 2009).
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute.minimax.fitting.fitted import Search
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.numerics.arrays import IMPOSSIBLE, chunks, log_sum_exp, quick_log_sum_exp
from compute.minimax.numerics.nets import sobol
from compute.minimax.numerics.samples import TIGHT, Block, Sample
from compute.minimax.space.box import Box
from compute.minimax.space.domain import Prior
from compute.minimax.statistics.base import AtTheta, Statistic

_MOST_CHOICES = 1e5  # distinct fits that one theta's data may choose among
_FAINT = 11.0  # an atom with under exp(-11) of the mixture at a run's subsample is left out for the whole run
_RUN, _SUBSAMPLE = 1000, 25  # neighbouring data sets of a pool, and how many of them show which atoms matter
_FIRST_SUBSAMPLE, _SPARE = 500, 5.0  # in the whole pool; an atom that is fainter by so much at all of them is far away
_MANY_ATOMS = 50  # with fewer, neither subsample nor interpolation save anything
_TIE_BREAK = 0.2  # the likelihood ratio's share of a steadied statistic
_SPLIT = {1: 16, 2: 6}  # atoms in place of one, where the likelihood jumps


def log_mixture(sample: Sample, features: Array, log_weights: Array) -> Array:
    """For each data set, the log of the weighted sum of its densities at these thetas."""

    def of_block(_: Block, logs: Array) -> Array:
        logs += log_weights[:, None]
        return log_sum_exp(logs)

    return np.concatenate(sample.each_block(features, sample.whole_blocks(len(features)), of_block))


class LikelihoodRatio(Statistic):
    """log g(x) - log f(x | theta). A summary is the likelihood's own, with log g(x) after it.

    `fits` says that g needs the best fit to the data.
    """

    fits = True

    def summarise(self, data: Array) -> Array:
        return np.column_stack([data, np.maximum(self.log_numerator(data), IMPOSSIBLE / 2)])

    def at(self, theta: Array) -> AtTheta:
        features = self.likelihood.features(theta)

        def statistics(summary: Array) -> Array:
            logs = self.likelihood.log_densities(features, summary[:, :-1])
            return np.subtract(summary[:, -1], logs, out=logs)

        return statistics

    @abstractmethod
    def log_numerator(self, data: Array) -> Array: ...

    @abstractmethod
    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        """The same more quickly, for many draws in the order of their sources, whose best fits lie in `boxes`."""

    @abstractmethod
    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        """The same for such draws, given about their greatest log likelihoods."""

    @abstractmethod
    def ceiling(self, alpha: float) -> float:
        """No critical value is above this, by Markov's inequality."""


class MaximizedLikelihood(LikelihoodRatio):
    """g(x) is the greatest likelihood over the parameter space."""

    def log_numerator(self, data: Array) -> Array:
        return self.fitter.fit(data).logs

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        return self.fitter.fit_within(boxes, sample, Search.POOL).logs

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return best

    def ceiling(self, alpha: float) -> float:
        return math.log(_MOST_CHOICES / alpha)


class Mixture(LikelihoodRatio):
    fits = False

    def __init__(self, fitter: Fitter, prior: Prior) -> None:
        super().__init__(fitter)
        self.weights, self.features = prior.weights, self.likelihood.features(prior.points)
        self._atoms, self._log_weights = prior.points, np.log(self.weights)

    def log_numerator(self, data: Array) -> Array:
        likelihood, count = self.likelihood, len(self.weights)
        sample = likelihood.quick_sample(data, self._atoms, TIGHT) if count >= _MANY_ATOMS else likelihood.sample(data)
        return log_mixture(sample, self.features, self._log_weights)

    def _weighty(self, subsample: Sample, atoms: IntArray, faint: float) -> BoolArray:
        """(atoms, subsample): whether the atom holds more than exp(-`faint`) of the mixture."""

        def of_block(_: Block, logs: Array) -> BoolArray:
            terms = np.maximum(logs + self._log_weights[atoms, None], IMPOSSIBLE)
            return terms >= quick_log_sum_exp(terms.copy()) - faint

        return np.hstack(subsample.each_block(self.features[atoms], subsample.whole_blocks(len(atoms)), of_block))

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        near, blocks = np.arange(len(self.weights)), sample.whole_blocks(len(self.weights))
        if len(near) >= _MANY_ATOMS:
            few = sample.take(slice(None, None, max(len(sample) // _FIRST_SUBSAMPLE, _RUN // _SUBSAMPLE)))
            near = near[self._weighty(few, near, _FAINT + _SPARE).any(axis=1)]
            weighty = self._weighty(sample.take(slice(None, None, _RUN // _SUBSAMPLE)), near, _FAINT)
            blocks = [
                Block(np.flatnonzero(weighty[:, _SUBSAMPLE * i : _SUBSAMPLE * (i + 1)].any(axis=1)), run)
                for i, run in enumerate(chunks(len(sample), _RUN))
            ]

        def of_block(block: Block, logs: Array) -> Array:
            logs += self._log_weights[near[block.thetas], None]
            return quick_log_sum_exp(logs)

        return np.concatenate(sample.each_block(self.features[near], blocks, of_block))

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return self.log_numerator_of_pool(sample, ())

    def ceiling(self, alpha: float) -> float:
        return -math.log(alpha)


class MixtureWithFallback(LikelihoodRatio):
    """A mixture on part of the space, carried on over the rest by Jeffreys's prior.

    Under that prior the density of the data is nearly a constant times their greatest likelihood. So away from
    the mixture's atoms this gives the likelihood ratio rule.
    """

    def __init__(self, fitter: Fitter, prior: Prior, log_factor: float) -> None:
        super().__init__(fitter)
        self._mixture, self._profile, self._log_factor = Mixture(fitter, prior), MaximizedLikelihood(fitter), log_factor

    def log_numerator(self, data: Array) -> Array:
        return np.maximum(self._mixture.log_numerator(data), self._profile.log_numerator(data) + self._log_factor)

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        rest = self._profile.log_numerator_of_pool(sample, boxes) + self._log_factor
        return np.maximum(self._mixture.log_numerator_of_pool(sample, boxes), rest)

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return np.maximum(self._mixture.log_numerator_of_pool(sample, ()), best + self._log_factor)

    def ceiling(self, alpha: float) -> float:
        return max(self._mixture.ceiling(alpha / 2), self._profile.ceiling(alpha / 2) + self._log_factor)


class TieBroken(LikelihoodRatio):
    """A weighted mean of another reference's log density and the greatest log likelihood.

    Where the likelihood jumps, whole stretches of data have one ratio to a mixture. Only a coin could split such
    ties, so the likelihood ratio does.
    """

    def __init__(self, fitter: Fitter, ratio: LikelihoodRatio) -> None:
        super().__init__(fitter)
        self._parts = (1 - _TIE_BREAK, ratio), (_TIE_BREAK, MaximizedLikelihood(fitter))

    def _mean(self, of: Callable[[LikelihoodRatio], Array | float]) -> Array:
        return np.asarray(sum(share * of(part) for share, part in self._parts))

    def log_numerator(self, data: Array) -> Array:
        return self._mean(lambda part: part.log_numerator(data))

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        return self._mean(lambda part: part.log_numerator_of_pool(sample, boxes))

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return self._mean(lambda part: part.approximate_log_numerator(sample, best))

    def ceiling(self, alpha: float) -> float:
        return float(self._mean(lambda part: part.ceiling(alpha / 2)))


def _smeared(likelihood: Likelihood, prior: Prior) -> Prior:
    """Each atom as several, on the way to its neighbours, so that the mixture falls in many small steps."""
    space, count = likelihood.space, likelihood.space.count
    unit, each = space.unit(prior.points).clip(0, 1), _SPLIT.get(count, 2)
    shares = 1 - np.sqrt(sobol(16, 1, 0)[:each])  # the kernel is a tent
    points = np.empty((len(unit), each, count))
    for box, rows in likelihood.partition.locate(unit):
        nearest = cdist(box.places(unit[rows]), box.places(unit)).argsort(axis=1)[:, 1 : 1 + 2 * count]
        toward = unit[nearest[:, np.arange(each) % nearest.shape[1]]] - unit[rows, None]
        points[rows] = unit[rows, None] + shares * toward
    points = np.where(space.allows(points)[..., None], points, unit[:, None])
    points[:, 0] = unit  # one on an edge may be the only atom that allows the farthest data
    return Prior(space.theta(points.reshape(-1, count)), np.repeat(prior.weights / each, each))


def ratio_for(fitter: Fitter, prior: Prior, log_fallback: float | None) -> LikelihoodRatio:
    """The statistic of the Bayes rule for a prior. `log_fallback` is None if the prior covers the whole space."""
    jumps = fitter.likelihood.jumps
    if jumps and len(prior.weights) > 1:
        prior = _smeared(fitter.likelihood, prior)
    ratio = Mixture(fitter, prior) if log_fallback is None else MixtureWithFallback(fitter, prior, log_fallback)
    return TieBroken(fitter, ratio) if jumps else ratio
