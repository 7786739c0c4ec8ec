"""The fast path for Gaussian errors.

The data are whitened and projected on the span of the model's means, which has few dimensions. There a theta is a
point, a data set is another, and every likelihood is a distance.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtri

from compute._array import Array, IntArray
from compute.jobs.threads import spread
from compute.minimax.atlas import Fitted, Search
from compute.minimax.engines import gaussian_game, plans
from compute.minimax.engines.base import Engine, Pool, Prior, Risks
from compute.minimax.engines.chebyshev import Series
from compute.minimax.engines.least_squares import Anchors, Nearest, bounded_steps, half_squares_left
from compute.minimax.engines.samples import Factored, Sample
from compute.minimax.gaussian import GaussianModel
from compute.minimax.model import Checked, Seed, chunks
from compute.minimax.space import Quadrature, Space, reciprocal_widths, sobol
from compute.minimax.tiles import Tile, farthest_first, power_of_two

_NEGLIGIBLE = 2e-3  # a direction along which no mean moves further, in standard errors, is dropped
_RADIUS_SAFETY = 1.4  # a tile's radius is measured at a dozen of its points only
_LINEAR_REACH = 0.3  # of a tile's side
_MOST_ANCHORS, _SKETCH = 1000, 40  # points in a tile
# An anchor a fifth further than the nearest is found in half the time, and moves a mean log likelihood by 0.0003.
_SLACK = {Search.FULL: 0.0, Search.POOL: 0.2, Search.ROUGH: 0.5}
_SERIES_TOLERANCE = 1e-5  # standard errors
_LEAST_PRODUCT = 100  # data sets
_WIDEST_PRODUCT = 3e3  # standard errors across a sample, beyond which a squared distance would be out by 1e-8
_FARTHEST_SOURCE = 10.0  # standard errors: a source further from a draw's own adds nothing to its density
_POOL_WIDTH = 1.15  # of a pool's errors, which fills the tails where the space ends and no source lies beyond


class GaussianEngine(Engine):
    """A summarised data set is its projection, then the squared length of what the projection leaves."""

    most_effort, keeps_data = 4, False

    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        gaussian: GaussianModel = model.model
        self._gaussian, self.plan = gaussian, plans.gaussian(model.count)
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
        self._anchors, self._sketch = cache(self._make_anchors), cache(self._make_sketch)
        self._joined = lru_cache(maxsize=8)(self._join)
        # A solid needs the mean at some 300,000 points. Beyond a constraint the mean may not be defined.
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
        low, high = (self.features(self.space.theta(side.reshape(-1, unit.shape[1]))) for side in (below, above))
        return (high - low).reshape(*unit.shape, -1) * reciprocal_widths(below, above)[..., None]

    def survey(self, unit: Array, steps: Array, landmarks: Array) -> tuple[Array, float]:
        slopes = self.slopes(unit, steps)
        gaps = cdist(self.features(self.space.theta(unit)), self.features(self.space.theta(landmarks)))
        # The points sampled may all be near a landmark; half way between two landmarks is then the farthest.
        return slopes @ slopes.transpose(0, 2, 1), _RADIUS_SAFETY * max(gaps.min(axis=1).max(), gaps.max() / 3)

    def summit(self, best: Array) -> Array:
        return np.zeros(len(best))

    def anchors_at(self, unit: Array, tile: Tile) -> Anchors:
        reach, means = np.tile(_LINEAR_REACH * tile.sides, (len(unit), 1)), self.features(self.space.theta(unit))
        below, above = self.space.neighbours(unit, 1e-4 * tile.sides)
        ends = np.where((above != unit[:, None]).any(axis=2, keepdims=True), above, below)
        rises = self.features(self.space.theta(ends.reshape(-1, unit.shape[1]))).reshape(*unit.shape, self.rank)
        steps = np.einsum("mkk->mk", ends - unit[:, None])
        return Anchors(
            unit, means, reach, (rises - means[:, None]) * (reach / np.where(steps, steps, np.inf))[..., None]
        )

    def _make_anchors(self, tile: Tile) -> Anchors:
        """Close together both in standard errors and in the tile's own sides, however flat the model is."""
        spacing = self.plan.net
        places = np.column_stack([tile.places(tile.cloud), tile.cloud / tile.sides * spacing / (_LINEAR_REACH * 0.7)])
        return self.anchors_at(tile.cloud[farthest_first(places, spacing, _MOST_ANCHORS)[0]], tile)

    def _make_sketch(self, tile: Tile) -> tuple[Array, float]:
        """A few of the tile's means, and how far any other can be from the nearest of them."""
        places = np.column_stack([tile.places(tile.cloud), tile.cloud / tile.sides])
        means = self.features(self.space.theta(tile.cloud[farthest_first(places, 0.0, 2 * _SKETCH)[0]]))
        return means, _RADIUS_SAFETY * float(cdist(means, means[:_SKETCH]).min(axis=1).max())

    def _join(self, tiles: tuple[Tile, ...]) -> tuple[Anchors, Nearest]:
        anchors = Anchors(*map(np.concatenate, zip(*map(self._anchors, tiles), strict=True)))
        return anchors, Nearest(anchors.means)

    def fit(self, tiles: Sequence[Tile], sample: Sample, search: Search) -> Fitted:
        targets = sample.data[:, : self.rank]
        if search is not Search.POOL and len(tiles) > 2:  # a tile's anchors cost far more than its sketch
            sketches, scouts = [self._sketch(tile) for tile in tiles], self.sample(search.scouts(targets))
            gaps = np.sqrt(np.abs([2 * scouts.at(means).max(axis=0) for means, _ in sketches]))
            near = (gaps - np.array([[radius] for _, radius in sketches]) <= gaps.min(axis=0)).any(axis=1)
            tiles = [tiles[i] for i in np.flatnonzero(near).tolist()]
        anchors, find = self._joined(tuple(tiles))
        return self.fit_from(anchors, partial(find, slack=_SLACK[search]), targets)

    def fit_from(self, anchors: Anchors, find: Callable[[Array], IntArray], targets: Array) -> Fitted:
        low, high = np.maximum(-anchors.unit / anchors.reach, -1), np.minimum((1 - anchors.unit) / anchors.reach, 1)

        def part(rows: slice) -> tuple[IntArray, Array, Array]:
            nearest = find(targets[rows])
            residuals = targets[rows] - anchors.means[nearest]
            return nearest, residuals, bounded_steps(residuals, nearest, anchors.slopes, low, high)

        nearest, residuals, steps = map(np.concatenate, zip(*spread(part, chunks(len(targets), 4096)), strict=True))
        start, reach = anchors.unit[nearest], anchors.reach[nearest]
        unit = (start + steps * reach).clip(0, 1)
        if self.space.masked:
            outside = ~self.space.allows(unit)
            unit[outside] = self.space.pull(unit[outside], start[outside], halvings=8)
            steps = (unit - start) / reach
        return Fitted(-half_squares_left(residuals, nearest, anchors.slopes, steps), unit)

    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        noise = np.random.default_rng(seed).standard_normal((len(theta) * count, self.rank))
        return np.column_stack([np.repeat(self.features(theta), count, axis=0) + noise, np.zeros(len(noise))])

    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        count = 2 ** math.ceil(math.log2(count))
        u, spare = sobol(count, self.rank + 1, seed), self.length - self.rank
        rest = chdtri(spare, u[:, 0]) if spare else np.zeros(count)
        return np.column_stack([self.features(theta[None]) + ndtri(u[:, 1:]), rest]), np.full(count, 1 / count)

    def errors(self, count: int, alpha: float, seed: Seed) -> gaussian_game.Errors:
        return gaussian_game.errors(count, self.rank, min(self.model.count, self.rank), round(alpha, 9), seed)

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

    def _game_errors(self, alpha: float, effort: int, seed: Seed) -> gaussian_game.Errors:
        return self.errors(effort * (2048 if self.model.count in (2, 3) else 4096), alpha, seed)

    def game(self, atoms: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Risks:
        draws = self._game_errors(alpha, effort, seed)
        return gaussian_game.game(
            self.features(atoms), self.features(nulls.points), nulls.volumes, draws, alpha, self.reserve
        )

    def audit(self, prior: Prior, probes: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Array:
        atoms, probes, means = map(self.features, (prior.points, probes, nulls.points))
        draws = self._game_errors(alpha, effort, seed)
        return gaussian_game.audit(atoms, prior.weights, probes, means, nulls.volumes, draws, alpha)

    def floor(self, theta: Array, nulls: Quadrature, alpha: float, seed: Seed) -> Array:
        return gaussian_game.floor(self.features(theta), self.features(nulls.points), nulls.volumes, alpha)
