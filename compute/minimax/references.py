"""The densities that a theta is tested against: a prior's mixture, the greatest likelihood, or both."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute.minimax.atlas import Search
from compute.minimax.engines.base import Engine, Prior, log_sum_exp, quick_log_sum_exp
from compute.minimax.engines.samples import TIGHT, Block, Sample
from compute.minimax.model import chunks
from compute.minimax.space import sobol
from compute.minimax.tiles import IMPOSSIBLE, Tile

_MOST_CHOICES = 1e5  # distinct fits that one theta's data may choose among
_FAINT = 11.0  # an atom with under exp(-11) of the mixture at a run's scouts is left out for the whole run
_RUN, _SCOUTS = 1000, 25  # neighbouring data sets of a pool, and how many of them show which atoms matter
_FIRST_SCOUTS, _SPARE = 500, 5.0  # in the whole pool; an atom that is fainter by so much at all of them is far away
_MANY_ATOMS = 50  # with fewer, neither scouts nor interpolation save anything
_TIE_BREAK = 0.2  # the likelihood ratio's share of a steadied statistic
_SPLIT = {1: 16, 2: 6}  # atoms in place of one, where the likelihood jumps


def log_mixture(sample: Sample, features: Array, log_weights: Array) -> Array:
    """For each data set, the log of the weighted sum of its densities at these thetas."""

    def of_block(_: Block, logs: Array) -> Array:
        logs += log_weights[:, None]
        return log_sum_exp(logs)

    return np.concatenate(sample.each_block(features, sample.whole_blocks(len(features)), of_block))


class Reference(ABC):
    """A rule's statistic is this log density of the data, less theta's."""

    fits = True  # whether it needs the data's best fits

    @abstractmethod
    def log_density(self, data: Array) -> Array: ...

    @abstractmethod
    def of_pool(self, sample: Sample, tiles: Sequence[Tile]) -> Array:
        """The same more quickly, for many draws in the order of their sources, whose best fits lie in `tiles`."""

    @abstractmethod
    def roughly(self, sample: Sample, best: Array) -> Array:
        """The same for such draws, given about their greatest log likelihoods."""

    @abstractmethod
    def ceiling(self, alpha: float) -> float:
        """No critical value is above this, by Markov's inequality."""


class Profile(Reference):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def log_density(self, data: Array) -> Array:
        return self._engine.atlas.fit(data).logs

    def of_pool(self, sample: Sample, tiles: Sequence[Tile]) -> Array:
        return self._engine.fit(tiles, sample, Search.POOL).logs

    def roughly(self, sample: Sample, best: Array) -> Array:
        return best

    def ceiling(self, alpha: float) -> float:
        return math.log(_MOST_CHOICES / alpha)


class Mixture(Reference):
    fits = False

    def __init__(self, engine: Engine, prior: Prior) -> None:
        self._engine, self.weights, self.features = engine, prior.weights, engine.features(prior.points)
        self._atoms, self._log_weights = prior.points, np.log(self.weights)

    def log_density(self, data: Array) -> Array:
        engine, count = self._engine, len(self.weights)
        sample = engine.quick_sample(data, self._atoms, TIGHT) if count >= _MANY_ATOMS else engine.sample(data)
        return log_mixture(sample, self.features, self._log_weights)

    def _weighty(self, scouts: Sample, atoms: IntArray, faint: float) -> BoolArray:
        """(atoms, scouts): whether the atom holds more than exp(-`faint`) of the mixture."""

        def of_block(_: Block, logs: Array) -> BoolArray:
            terms = np.maximum(logs + self._log_weights[atoms, None], IMPOSSIBLE)
            return terms >= quick_log_sum_exp(terms.copy()) - faint

        return np.hstack(scouts.each_block(self.features[atoms], scouts.whole_blocks(len(atoms)), of_block))

    def of_pool(self, sample: Sample, tiles: Sequence[Tile]) -> Array:
        near, blocks = np.arange(len(self.weights)), sample.whole_blocks(len(self.weights))
        if len(near) >= _MANY_ATOMS:
            few = sample.take(slice(None, None, max(len(sample) // _FIRST_SCOUTS, _RUN // _SCOUTS)))
            near = near[self._weighty(few, near, _FAINT + _SPARE).any(axis=1)]
            weighty = self._weighty(sample.take(slice(None, None, _RUN // _SCOUTS)), near, _FAINT)
            blocks = [
                Block(np.flatnonzero(weighty[:, _SCOUTS * i : _SCOUTS * (i + 1)].any(axis=1)), run)
                for i, run in enumerate(chunks(len(sample), _RUN))
            ]

        def of_block(block: Block, logs: Array) -> Array:
            logs += self._log_weights[near[block.thetas], None]
            return quick_log_sum_exp(logs)

        return np.concatenate(sample.each_block(self.features[near], blocks, of_block))

    def roughly(self, sample: Sample, best: Array) -> Array:
        return self.of_pool(sample, ())

    def ceiling(self, alpha: float) -> float:
        return -math.log(alpha)


class Backed(Reference):
    """A mixture on part of the space, carried on over the rest by Jeffreys's prior.

    Under that prior the density of the data is nearly a constant times their greatest likelihood. So away from
    the mixture's atoms this gives the likelihood ratio rule.
    """

    def __init__(self, engine: Engine, prior: Prior, log_factor: float) -> None:
        self._mixture, self._profile, self._log_factor = Mixture(engine, prior), Profile(engine), log_factor

    def log_density(self, data: Array) -> Array:
        return np.maximum(self._mixture.log_density(data), self._profile.log_density(data) + self._log_factor)

    def of_pool(self, sample: Sample, tiles: Sequence[Tile]) -> Array:
        rest = self._profile.of_pool(sample, tiles) + self._log_factor
        return np.maximum(self._mixture.of_pool(sample, tiles), rest)

    def roughly(self, sample: Sample, best: Array) -> Array:
        return np.maximum(self._mixture.of_pool(sample, ()), best + self._log_factor)

    def ceiling(self, alpha: float) -> float:
        return max(self._mixture.ceiling(alpha / 2), self._profile.ceiling(alpha / 2) + self._log_factor)


class Steadied(Reference):
    """A weighted mean of another reference's log density and the greatest log likelihood.

    Where the likelihood jumps, whole stretches of data have one ratio to a mixture. Only a coin could split such
    ties, so the likelihood ratio does.
    """

    def __init__(self, engine: Engine, reference: Reference) -> None:
        self._parts = (1 - _TIE_BREAK, reference), (_TIE_BREAK, Profile(engine))

    def _mean(self, of: Callable[[Reference], Array | float]) -> Array:
        return np.asarray(sum(share * of(part) for share, part in self._parts))

    def log_density(self, data: Array) -> Array:
        return self._mean(lambda part: part.log_density(data))

    def of_pool(self, sample: Sample, tiles: Sequence[Tile]) -> Array:
        return self._mean(lambda part: part.of_pool(sample, tiles))

    def roughly(self, sample: Sample, best: Array) -> Array:
        return self._mean(lambda part: part.roughly(sample, best))

    def ceiling(self, alpha: float) -> float:
        return float(self._mean(lambda part: part.ceiling(alpha / 2)))


def _smeared(engine: Engine, prior: Prior) -> Prior:
    """Each atom as several, on the way to its neighbours, so that the mixture falls in many small steps."""
    space, count = engine.space, engine.space.count
    unit, each = space.unit(prior.points).clip(0, 1), _SPLIT.get(count, 2)
    shares = 1 - np.sqrt(sobol(16, 1, 0)[:each])  # the kernel is a tent
    points = np.empty((len(unit), each, count))
    for tile, rows in engine.atlas.locate(unit):
        nearest = cdist(tile.places(unit[rows]), tile.places(unit)).argsort(axis=1)[:, 1 : 1 + 2 * count]
        toward = unit[nearest[:, np.arange(each) % nearest.shape[1]]] - unit[rows, None]
        points[rows] = unit[rows, None] + shares * toward
    points = np.where(space.allows(points)[..., None], points, unit[:, None])
    points[:, 0] = unit  # one on an edge may be the only atom that allows the farthest data
    return Prior(space.theta(points.reshape(-1, count)), np.repeat(prior.weights / each, each))


def reference_for(engine: Engine, prior: Prior, log_backing: float | None) -> Reference:
    if engine.jumps and len(prior.weights) > 1:
        prior = _smeared(engine, prior)
    reference = Mixture(engine, prior) if log_backing is None else Backed(engine, prior, log_backing)
    return Steadied(engine, reference) if engine.jumps else reference
