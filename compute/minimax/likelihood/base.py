"""The likelihood of a model, and importance sampling from it, as fits, calibrations and games use them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compute._array import Array, IntArray, SingleArray
from compute.minimax.models.checked import CheckedModel
from compute.minimax.models.protocol import TooLargeError
from compute.minimax.numerics.arrays import IMPOSSIBLE, chunks
from compute.minimax.numerics.quantiles import heavy, tail_quantiles
from compute.minimax.numerics.samples import Sample
from compute.minimax.numerics.streams import Seed
from compute.minimax.space.domain import Space
from compute.minimax.space.grids import Grids
from compute.minimax.space.partition import Partition
from compute.minimax.space.resolution import Resolution

_LEFT_OUT = 2e-5  # the mass of the draws that are too light to count, at the very most; mostly a twentieth of that
FEW_OUTCOMES = 6000  # up to this many, sums at each theta cost no more than a table


class Pool(NamedTuple):
    """An importance sample that serves many thetas: log f(x | theta) - `log_scale` is the log weight of a data set x.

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

    def quantiles(self, statistics: Array, logs: Array, tails: Array, safety_sigmas: float) -> Array:
        """The `tail_quantiles` of the draws' statistics, at the theta at which their log densities are `logs`."""
        values, log_masses, counts = heavy(
            statistics, logs, self.log_scale, self.counts, math.log(_LEFT_OUT / len(logs))
        )
        if not len(values):  # the pool says nothing of this theta, so nothing in it may be rejected
            return np.full(len(tails), statistics.max())
        return tail_quantiles(values, np.exp(log_masses).astype(float), counts, tails, safety_sigmas)


class Likelihood(ABC):
    """log f(x | theta) for many thetas and data sets at once, with draws from f and its Fisher metric.

    A subclass may reduce thetas to `features`, such as a Gaussian mean, and `summarise` data by sufficient statistics.
    """

    resolution: Resolution
    most_effort = 2  # the greatest multiple of its usual draws that a game may take
    support: Array | None = None
    keeps_data = True  # whether a summary is the data set itself
    jumps = False  # whether the data that can occur depend on theta, and are not summed over a support

    def __init__(self, model: CheckedModel, space: Space, memory_limit: float) -> None:
        self.model, self.space, self.memory_limit = model, space, memory_limit

    @property
    def exact(self) -> bool:
        """Whether it sums over a support, with no Monte Carlo error."""
        return self.support is not None

    @cached_property
    def partition(self) -> Partition:
        return Partition(self, self.resolution)

    @cached_property
    def grids(self) -> Grids:
        return Grids(self.space, self.distances, samples=512 if self.most_effort > 2 else 96)

    def reserve(self, size: float, cause: str = "narrow the bounds") -> None:
        """Refuse, before allocating them, `size` bytes that would pass the limit."""
        if size > self.memory_limit * 2**30:
            raise TooLargeError(
                f"the model would need about {size / 2**30:.3g} GB of memory, "
                f"over the limit of {self.memory_limit:g} GB: {cause}"
            )

    def features(self, theta: Array) -> Array:
        return theta

    def summarise(self, x: Array) -> Array:
        return x

    def features_at(self, unit: Array) -> Array:
        """The `features` of points of the unit cube."""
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
        """Self-normalised importance weights: a row for each theta, which sums to 1."""
        logs = pool.sample.at(self.features(theta)) - pool.log_scale
        weights = np.exp(np.maximum(logs - np.maximum(logs.max(axis=1, keepdims=True), IMPOSSIBLE), -55))
        return weights / weights.sum(axis=1, keepdims=True)  # none is subnormal, which would slow every product

    def dense(self, pool: Pool, theta: Array) -> SingleArray:
        """`weights` for many thetas, in single precision."""
        self.reserve(4 * len(theta) * pool.size)
        matrix = np.empty((len(theta), pool.size), np.float32)
        for part in chunks(len(theta), max(3e5 / pool.size, 8)):
            logs = pool.sample.at(self.features(theta[part]))
            logs -= pool.log_scale
            logs -= np.maximum(logs.max(axis=1, keepdims=True), IMPOSSIBLE)
            matrix[part] = np.maximum(logs, -55, out=logs)
        np.exp(matrix, out=matrix)
        matrix /= matrix.sum(axis=1, keepdims=True)
        return matrix

    @abstractmethod
    def log_densities(self, features: Array, data: Array) -> Array:
        """A row for each theta and a column for each data set, up to a term that is free of theta."""

    @abstractmethod
    def distances(self, first: Array, second: Array) -> Array:
        """In standard errors, between the rows of two arrays of thetas that are near each other."""

    @abstractmethod
    def information(self, unit: Array, steps: Array) -> Array:
        """The Fisher information (m, k, k) at points of the unit cube, from differences over `steps`."""

    @abstractmethod
    def radius(self, unit: Array, landmarks: Array) -> float:
        """How many standard errors a box with these points can reach from the nearest of its `landmarks`."""

    @abstractmethod
    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        """`count` summarised data sets from each of the thetas, in their order."""

    @abstractmethod
    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        """Summarised data sets with weights, for an expectation at one theta."""

    @abstractmethod
    def pool(self, sources: Array, count: int, seed: Seed) -> Pool:
        """About `count` data sets from these thetas in equal shares, or the likely part of the support."""
