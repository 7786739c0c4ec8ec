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
_NEGLIGIBLE = 11.0  # an atom with under exp(-11) of the mixture at a run's subsample is left out of that run
_RUN, _SUBSAMPLE = 1000, 25  # neighbouring data sets of a pool, and how many of them show which atoms matter
_FIRST_SUBSAMPLE, _SPARE = 500, 5.0  # in the whole pool; an atom smaller by this much more at all of them is dropped
_MANY_ATOMS = 50  # with fewer, neither subsampling nor interpolation saves anything
_TIE_BREAK = 0.2  # the weight of the maximised likelihood in `TieBroken`
_SPLIT = {1: 16, 2: 6}  # atoms in place of one, where the likelihood jumps


def log_mixture(sample: Sample, features: Array, log_weights: Array) -> Array:
    """For each data set, the log of the weighted sum of its densities at these thetas."""

    def of_block(_: Block, logs: Array) -> Array:
        logs += log_weights[:, None]
        return log_sum_exp(logs)

    return np.concatenate(sample.each_block(features, sample.whole_blocks(len(features)), of_block))


class LikelihoodRatio(Statistic):
    """T = log g(x) - log f(x | theta). A summary is the likelihood's own, with log g(x) as a last column.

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
    def log_numerator(self, data: Array) -> Array:
        """log g(x) for each data set."""

    @abstractmethod
    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        """log g(x) more quickly, for many draws in the order of their sources, whose best fits lie in `boxes`."""

    @abstractmethod
    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        """log g(x) for the draws of a pilot run, given rough values of their maximised log likelihoods."""

    @abstractmethod
    def ceiling(self, alpha: float) -> float:
        """No critical value is above this, by Markov's inequality."""


class MaximizedLikelihood(LikelihoodRatio):
    """g(x) = max f(x | theta) over the parameter space, so that 2 T is the likelihood ratio statistic (Wilks 1938)."""

    def log_numerator(self, data: Array) -> Array:
        return self.fitter.fit(data).logs

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        return self.fitter.fit_within(boxes, sample, Search.POOL).logs

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return best

    def ceiling(self, alpha: float) -> float:
        return math.log(_MOST_CHOICES / alpha)


class Mixture(LikelihoodRatio):
    """g(x) = sum_j w_j f(x | theta_j), a prior's marginal density: T is the Neyman-Pearson statistic against it."""

    fits = False

    def __init__(self, fitter: Fitter, prior: Prior) -> None:
        super().__init__(fitter)
        self.weights, self.features = prior.weights, self.likelihood.features(prior.points)
        self._atoms, self._log_weights = prior.points, np.log(self.weights)

    def log_numerator(self, data: Array) -> Array:
        likelihood, count = self.likelihood, len(self.weights)
        sample = likelihood.quick_sample(data, self._atoms, TIGHT) if count >= _MANY_ATOMS else likelihood.sample(data)
        return log_mixture(sample, self.features, self._log_weights)

    def _relevant(self, subsample: Sample, atoms: IntArray, cutoff: float) -> BoolArray:
        """For each atom and data set, whether the atom holds more than exp(-`cutoff`) of the mixture."""

        def of_block(_: Block, logs: Array) -> BoolArray:
            terms = np.maximum(logs + self._log_weights[atoms, None], IMPOSSIBLE)
            return terms >= quick_log_sum_exp(terms.copy()) - cutoff

        return np.hstack(subsample.each_block(self.features[atoms], subsample.whole_blocks(len(atoms)), of_block))

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        near, blocks = np.arange(len(self.weights)), sample.whole_blocks(len(self.weights))
        if len(near) >= _MANY_ATOMS:
            few = sample.take(slice(None, None, max(len(sample) // _FIRST_SUBSAMPLE, _RUN // _SUBSAMPLE)))
            near = near[self._relevant(few, near, _NEGLIGIBLE + _SPARE).any(axis=1)]
            relevant = self._relevant(sample.take(slice(None, None, _RUN // _SUBSAMPLE)), near, _NEGLIGIBLE)
            blocks = [
                Block(np.flatnonzero(relevant[:, _SUBSAMPLE * i : _SUBSAMPLE * (i + 1)].any(axis=1)), run)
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
    """g(x) = max(a prior's mixture, c max f(x | theta)), for a prior on part of the space; log c is `log_factor`.

    The second term is nearly the marginal density under Jeffreys's prior, which so extends the prior to the rest of
    the space. Far from the atoms T is the likelihood ratio statistic.
    """

    def __init__(self, fitter: Fitter, prior: Prior, log_factor: float) -> None:
        super().__init__(fitter)
        self._mixture, self._maximum, self._log_factor = Mixture(fitter, prior), MaximizedLikelihood(fitter), log_factor

    def log_numerator(self, data: Array) -> Array:
        return np.maximum(self._mixture.log_numerator(data), self._maximum.log_numerator(data) + self._log_factor)

    def log_numerator_of_pool(self, sample: Sample, boxes: Sequence[Box]) -> Array:
        rest = self._maximum.log_numerator_of_pool(sample, boxes) + self._log_factor
        return np.maximum(self._mixture.log_numerator_of_pool(sample, boxes), rest)

    def approximate_log_numerator(self, sample: Sample, best: Array) -> Array:
        return np.maximum(self._mixture.log_numerator_of_pool(sample, ()), best + self._log_factor)

    def ceiling(self, alpha: float) -> float:
        return max(self._mixture.ceiling(alpha / 2), self._maximum.ceiling(alpha / 2) + self._log_factor)


class TieBroken(LikelihoodRatio):
    """log g(x) is a weighted mean of another statistic's log numerator and the maximised log likelihood.

    Where the likelihood jumps, the ratio to a mixture is constant over whole ranges of data. The second term breaks
    those ties, which would otherwise need a randomised test.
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


def _smoothed(likelihood: Likelihood, prior: Prior) -> Prior:
    """Each atom as several, on the way to its neighbours, so that the mixture has many small jumps."""
    space, count = likelihood.space, likelihood.space.count
    unit, each = space.unit(prior.points).clip(0, 1), _SPLIT.get(count, 2)
    shares = 1 - np.sqrt(sobol(16, 1, 0)[:each])  # a triangular kernel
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
        prior = _smoothed(fitter.likelihood, prior)
    ratio = Mixture(fitter, prior) if log_fallback is None else MixtureWithFallback(fitter, prior, log_fallback)
    return TieBroken(fitter, ratio) if jumps else ratio
