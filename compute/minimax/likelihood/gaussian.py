"""The likelihood of a model with known Gaussian errors.

The data are whitened and projected on the span of the model's means, which has few dimensions. There a theta is a
point, a data set is another, and every likelihood is a distance.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtri

from compute._array import Array
from compute.jobs.threads import spread
from compute.minimax.likelihood.base import Likelihood, Pool
from compute.minimax.likelihood.gaussian_ratios import Errors, errors
from compute.minimax.models.checked import CheckedModel
from compute.minimax.models.gaussian import GaussianModel
from compute.minimax.numerics.arrays import power_of_two
from compute.minimax.numerics.chebyshev import Series
from compute.minimax.numerics.nets import sobol
from compute.minimax.numerics.samples import Factored, Sample
from compute.minimax.numerics.streams import Seed
from compute.minimax.space.domain import Space, reciprocal_widths
from compute.minimax.space.metric import RADIUS_SAFETY
from compute.minimax.space.resolution import gaussian_resolution

_NEGLIGIBLE = 2e-3  # a direction along which no mean moves further, in standard errors, is dropped
_SERIES_TOLERANCE = 1e-5  # standard errors
_LEAST_PRODUCT = 100  # data sets
_WIDEST_PRODUCT = 3e3  # standard errors across a sample, beyond which a squared distance would be out by 1e-8
_FARTHEST_SOURCE = 10.0  # standard errors: a source further from a draw's own adds nothing to its density
_POOL_WIDTH = 1.15  # of a pool's errors, which fills the tails where the space ends and no source lies beyond


class GaussianLikelihood(Likelihood):
    """Summarises a theta by its projected mean, and a data set by its projection and residual sum of squares."""

    most_effort, keeps_data = 4, False

    def __init__(self, model: CheckedModel, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        gaussian: GaussianModel = model.model
        self._gaussian, self.resolution = gaussian, gaussian_resolution(model.count)
        assert model.length is not None
        self.length = model.length
        self.reserve(self.length * 8 * 4000, f"a data set has {self.length:,} values")
        means = gaussian.mean(np.vstack([space.theta(space.sample[:256]), space.spread_out(100)]))
        self._origin = means.mean(axis=0)
        white = gaussian._whiten(means - self._origin)
        directions = np.linalg.svd(white, full_matrices=False)[2]
        spans = np.abs(white @ directions.T).max(axis=0)
        basis = directions[: max(np.flatnonzero(spans > _NEGLIGIBLE).max(initial=0) + 1, model.count)]
        basis = basis * np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None]
        self._projection, self.rank = gaussian._whiten(basis, transposed=True).T, len(basis)
        # Such a region needs the mean at some 300,000 points. Beyond a constraint the mean may not be defined.
        self._series = None
        if model.count >= 3 and not space.masked:
            self._series = Series.of(self.features_at, model.count, _SERIES_TOLERANCE)

    def features(self, theta: Array) -> Array:
        if not len(theta):
            return np.empty((0, self.rank))
        if self._series is not None:
            return self._series(self.space.unit(theta))
        return self._gaussian._projected(theta, self._projection) - self._origin @ self._projection

    def summarise(self, x: Array) -> Array:
        projected = (x - self._origin) @ self._projection
        rest = np.square(self._gaussian._whiten(x - self._origin)).sum(axis=1) - np.square(projected).sum(axis=1)
        return np.column_stack([projected, np.maximum(rest, 0)])

    def log_densities(self, features: Array, data: Array) -> Array:
        squares = cdist(features, data[:, : self.rank], "sqeuclidean")
        squares *= -0.5
        return squares

    def sample(self, data: Array) -> Sample:
        """A squared distance is |a|^2 - 2 a . b + |b|^2."""
        plain, origin = super().sample(data), data[:1, : self.rank]
        points = data[:, : self.rank] - origin
        if len(data) < _LEAST_PRODUCT or np.abs(points).max() > _WIDEST_PRODUCT:
            return plain

        def coefficients(features: Array) -> Array:
            means = features - origin
            return np.column_stack([means, -np.square(means).sum(axis=1) / 2, np.ones(len(means))])

        terms = np.column_stack([points, np.ones(len(points)), -np.square(points).sum(axis=1) / 2])
        return Factored(plain, np.arange(len(data)), terms, coefficients)

    def distances(self, first: Array, second: Array) -> Array:
        return np.linalg.norm(self.features(first) - self.features(second), axis=1)

    def slopes(self, unit: Array, steps: Array) -> Array:
        """(m, k, rank): the derivative of the whitened mean along each axis of the unit cube."""
        below, above = self.space.neighbours(unit, steps)
        low, high = (self.features_at(side.reshape(-1, unit.shape[1])) for side in (below, above))
        return (high - low).reshape(*unit.shape, -1) * reciprocal_widths(below, above)[..., None]

    def information(self, unit: Array, steps: Array) -> Array:
        slopes = self.slopes(unit, steps)
        return slopes @ slopes.transpose(0, 2, 1)

    def radius(self, unit: Array, landmarks: Array) -> float:
        gaps = cdist(self.features_at(unit), self.features_at(landmarks))
        # The points sampled may all be near a landmark; half way between two landmarks is then the farthest.
        return RADIUS_SAFETY * max(gaps.min(axis=1).max(), gaps.max() / 3)

    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        noise = np.random.default_rng(seed).standard_normal((len(theta) * count, self.rank))
        return np.column_stack([np.repeat(self.features(theta), count, axis=0) + noise, np.zeros(len(noise))])

    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        count = 2 ** math.ceil(math.log2(count))
        u, spare = sobol(count, self.rank + 1, seed), self.length - self.rank
        rest = chdtri(spare, u[:, 0]) if spare else np.zeros(count)
        return np.column_stack([self.features(theta[None]) + ndtri(u[:, 1:]), rest]), np.full(count, 1 / count)

    def errors(self, count: int, alpha: float, seed: Seed) -> Errors:
        return errors(count, self.rank, min(self.model.count, self.rank), round(alpha, 9), seed)

    def pool(self, sources: Array, count: int, seed: Seed) -> Pool:
        means, each = self.features(sources), int(power_of_two(0.7 * count / len(sources)))
        wide = min(self.model.count, self.rank)
        widths = np.where(np.arange(self.rank) < wide, _POOL_WIDTH, 1.0)
        noise = ndtri(sobol(each * int(power_of_two(len(means))), self.rank, seed)[: each * len(means)])
        data = np.repeat(means, each, axis=0) + widths * noise

        def log_scale(source: int) -> Array:
            """Ratios to the draws' own source are near enough to 1 for single precision."""
            z, gaps = noise[source * each : (source + 1) * each], (means - means[source]) / widths
            gaps = gaps[np.linalg.norm(gaps, axis=1) < _FARTHEST_SOURCE].astype(np.float32)
            ratios = gaps @ z.T.astype(np.float32)
            ratios -= np.square(gaps).sum(axis=1, keepdims=True) / 2
            return np.log(np.exp(ratios, out=ratios).sum(axis=0)) - np.square(z).sum(axis=1) / 2

        logs = np.concatenate(spread(log_scale, range(len(means))))
        logs += math.log(each) - wide * math.log(_POOL_WIDTH)
        return Pool(self.sample(np.column_stack([data, np.zeros(len(data))])), logs, np.ones(len(data)))
