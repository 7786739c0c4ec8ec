"""What the atlas, the game and the rules ask of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compute._array import Array, IntArray, SingleArray
from compute.minimax.atlas import Atlas, Fitted, Search
from compute.minimax.engines.plans import Plan
from compute.minimax.engines.samples import Sample
from compute.minimax.grids import Grids
from compute.minimax.model import Checked, Seed, TooLargeError, chunks
from compute.minimax.space import Quadrature, Space
from compute.minimax.tiles import IMPOSSIBLE, Tile

FEW_OUTCOMES = 6000  # up to this many, sums at each theta cost no more than a table


class Prior(NamedTuple):
    """Atoms, of shape (m, k), and their weights."""

    points: Array
    weights: Array


class Pool(NamedTuple):
    """Summarised data sets that serve many thetas: the density at a theta, over `scale`, is a data set's weight.

    Each row stands for `counts` draws; in a support, which has no Monte Carlo error, for infinitely many.
    """

    sample: Sample
    log_scale: Array
    counts: Array

    @property
    def size(self) -> int:
        return len(self.counts)

    def take(self, rows: IntArray | slice) -> "Pool":
        return Pool(self.sample.take(rows), self.log_scale[rows], self.counts[rows])


Risks = Callable[[Array], Array]  # from weights on the atoms to the best reply's expected size at each


class Engine(ABC):
    """Engines may summarise thetas (`features`) and data sets (`summarise`) in any way that suits them."""

    plan: Plan
    most_effort = 2  # the greatest multiple of its usual draws that a game may take
    support: Array | None = None
    keeps_data = True  # whether a summary is the data set itself
    jumps = False  # whether the data that can occur depend on theta, and are not summed over a support

    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        self.model, self.space, self._memory_limit = model, space, memory_limit
        self.atlas = Atlas(self)

    @property
    def exact(self) -> bool:
        """Whether it sums over a support, with no Monte Carlo error."""
        return self.support is not None

    @cached_property
    def grids(self) -> Grids:
        return Grids(self.space, self.distances, samples=512 if self.most_effort > 2 else 96)

    def reserve(self, size: float, cause: str = "narrow the bounds") -> None:
        """Refuse, before allocating them, `size` bytes that would pass the limit."""
        if size > self._memory_limit * 2**30:
            raise TooLargeError(
                f"the model would need about {size / 2**30:.3g} GB of memory, "
                f"over the limit of {self._memory_limit:g} GB: {cause}"
            )

    def features(self, theta: Array) -> Array:
        return theta

    def summarise(self, x: Array) -> Array:
        return x

    def features_at(self, unit: Array) -> Array:
        """Of points of the unit cube."""
        return self.features(self.space.theta(unit))

    def at(self, unit: Array, data: Array) -> Array:
        """Log densities at points of the unit cube."""
        return self.log_densities(self.features_at(unit), data)

    def sample(self, data: Array) -> Sample:
        return Sample(data, self.log_densities)

    def quick_sample(self, data: Array, among: Array, tolerance: float) -> Sample:
        """For scoring at many thetas `among` these ones, where a log density may be out by `tolerance`."""
        return self.sample(data)

    def weights(self, pool: Pool, theta: Array) -> Array:
        """A row for each theta, which sums to 1."""
        logs = pool.sample.at(self.features(theta)) - pool.log_scale
        weights = np.exp(np.maximum(logs - np.maximum(logs.max(axis=1, keepdims=True), IMPOSSIBLE), -55))
        return weights / weights.sum(axis=1, keepdims=True)  # none is subnormal, which would slow every product

    def dense(self, pool: Pool, theta: Array) -> SingleArray:
        """The same weights for many thetas, in single precision."""
        self.reserve(4 * len(theta) * pool.size)
        matrix = np.empty((len(theta), pool.size), np.float32)
        for part in chunks(len(theta), 2e6 / pool.size):
            matrix[part] = self.weights(pool, theta[part])
        return matrix

    @abstractmethod
    def log_densities(self, features: Array, data: Array) -> Array:
        """A row for each theta and a column for each data set, up to a term that is free of theta."""

    @abstractmethod
    def distances(self, first: Array, second: Array) -> Array:
        """In standard errors, between the rows of two arrays of thetas that are near each other."""

    @abstractmethod
    def survey(self, unit: Array, steps: Array, landmarks: Array) -> tuple[Array, float]:
        """The information (m, k, k) at some points of a cell, from differences over `steps`.

        Then the cell's radius: how many standard errors those points can lie from the nearest of its `landmarks`.
        """

    @abstractmethod
    def summit(self, best: Array) -> Array:
        """The log density from which distances to data sets are measured, given the greatest yet found."""

    @abstractmethod
    def fit(self, tiles: Sequence[Tile], sample: Sample, search: Search) -> Fitted:
        """The best fit to each data set within these tiles."""

    @abstractmethod
    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        """`count` summarised data sets from each of the thetas, in their order."""

    @abstractmethod
    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        """Summarised data sets with weights, for an expectation at one theta."""

    @abstractmethod
    def pool(self, sources: Array, count: int, seed: Seed) -> Pool:
        """About `count` data sets from these thetas in equal shares, or the likely part of the support."""

    @abstractmethod
    def game(self, atoms: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Risks: ...

    @abstractmethod
    def audit(self, prior: Prior, probes: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Array:
        """The expected size of the prior's Bayes rule at each probe."""

    @abstractmethod
    def floor(self, theta: Array, nulls: Quadrature, alpha: float, seed: Seed) -> Array:
        """The least expected size that any rule can have at each theta."""


def log_sum_exp(terms: Array) -> Array:
    """Over the first axis, in place; several times faster than SciPy's."""
    top = np.maximum(terms.max(axis=0), IMPOSSIBLE)
    terms -= top
    np.maximum(terms, -700, out=terms)  # exponentials that underflow are slow
    return top + np.log(np.exp(terms, out=terms).sum(axis=0))


def quick_log_sum_exp(terms: Array) -> Array:
    """The same to about 1e-6, by exponentials in single precision, which are three times as quick."""
    top = np.maximum(terms.max(axis=0), IMPOSSIBLE)
    terms -= top
    lowered = np.maximum(terms, -80, out=terms).astype(np.float32)
    return top + np.log(np.exp(lowered, out=lowered).sum(axis=0))
