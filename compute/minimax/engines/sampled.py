"""The path for any model: one pool of data sets serves many thetas, through importance weights.

A pool is drawn from its sources in equal shares, so each density near them is bounded by a multiple of the pool's.
A model that lists its support has that as its pool, and then every sum is exact.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.atlas import Fitted, Search
from compute.minimax.engines import climbing, plans, quantile
from compute.minimax.engines.base import Engine, Pool, Prior, Risks, log_sum_exp
from compute.minimax.model import Checked, ModelError, Seed, chunks
from compute.minimax.space import Quadrature, Space, reciprocal_widths
from compute.minimax.tiles import IMPOSSIBLE, Tile

_FAINT = 1e-9  # of a null's greatest weight in the pool
_UNLIKELY = -32.0  # an outcome with a lower log probability at every source is left out of a pool
_SURVEY_DRAWS = 32  # at each point of a tile, which gives its size to about a quarter
_RADIUS_SAFETY = 1.4
_LOST = 4.0  # stands for the change in a log density that becomes that of an impossible data set
_MOST_VALUES = 2e7  # in a pool's data: 160 MB
# Evaluations of the density for each null, in a game and in its audit; these leave about 0.3% of noise in a risk.
_GAME_WORK, _AUDIT_WORK = 6e6, 1.2e7


class SparseRows(NamedTuple):
    """Each null's weights in a pool, in compressed rows."""

    starts: IntArray
    columns: IntArray
    weights: Array


class SampledEngine(Engine):
    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        assert model.length is not None
        self._length, self.support = model.length, model.support()
        self.plan = plans.sampled(model.count, self.exact)
        self._ladder = cache(self._make_ladder)
        if self.support is None:
            self.reserve(self._length * 8 * 40_000, f"a data set has {self._length:,} values")
        elif "_cache_key" not in vars(type(model.model)):  # a built-in model's is checked by the tests
            self._check_support(self.support)

    def _check_support(self, support: Array) -> None:
        """Sums over it stand in for the model, so a missing term or data set would silently cost coverage."""
        for theta in self.space.spread_out(100):
            total = np.exp(np.minimum(self.model.log_density(theta, support), 50)).sum()
            if abs(total - 1) > 1e-5:
                raise ModelError(
                    f"the probabilities over the model's support sum to {total:.6g} at {self.model.describe(theta)}: "
                    "support must list every likely data set once, and log_density must leave no term out"
                )

    def log_densities(self, features: Array, data: Array) -> Array:
        return self.model.log_densities(features, data)

    def own_log_density(self, theta: Array, x: Array) -> Array:
        """Of data that were simulated at this theta."""
        logs = self.model.log_density(theta, x)
        if np.isinf(logs).any():
            where = self.model.describe(theta)
            raise ModelError(f"the model's log_density is -infinity for data that it simulated at {where}")
        return logs

    def distances(self, first: Array, second: Array) -> Array:
        """From the Hellinger affinity: Mahalanobis distance for a normal, and finite where supports differ."""
        out, rng = np.empty(len(first)), np.random.default_rng(0)
        for i, (a, b) in enumerate(zip(first, second, strict=True)):
            x = np.vstack([self.model.simulate(a, 200, rng), self.model.simulate(b, 200, rng)])
            at_a, at_b = np.maximum(self.model.log_densities(np.array([a, b]), x), IMPOSSIBLE)
            affinity = float(np.mean(1 / np.cosh(np.minimum(np.abs(at_a - at_b) / 2, 50))))
            out[i] = math.sqrt(-8 * math.log(min(affinity, 1.0)))
        return out

    def survey(self, unit: Array, steps: Array, landmarks: Array) -> tuple[Array, float]:
        count, rng = unit.shape[1], np.random.default_rng(0)
        below, above = self.space.neighbours(unit, steps)
        sides = self.space.theta(np.concatenate([below, above], axis=1))
        data, own, rises = [], [], []
        for theta, around in zip(self.space.theta(unit), sides, strict=True):
            data.append(self.model.simulate(theta, _SURVEY_DRAWS, rng))
            own.append(self.own_log_density(theta, data[-1]))
            changes = self.model.log_densities(around, data[-1]) - own[-1]
            changes = np.where(np.isinf(changes), -_LOST, changes.clip(-1e100, 1e100))
            rises.append(changes[count:] - changes[:count])
        scores = np.array(rises) * reciprocal_widths(below, above)[..., None]
        loss = (np.concatenate(own) - self.at(landmarks, np.vstack(data)).max(axis=0)).max()
        return scores @ scores.transpose(0, 2, 1) / _SURVEY_DRAWS, _RADIUS_SAFETY * math.sqrt(2 * max(loss, 0.1))

    def summit(self, best: Array) -> Array:
        return best

    def _make_ladder(self, tile: Tile) -> climbing.Ladder:
        return climbing.Ladder.make(tile, self.space.theta(tile.cloud), self.plan.net)

    def fit(self, tiles: Sequence[Tile], data: Array, search: Search) -> Fitted:
        return climbing.climb(self.model, [self._ladder(tile) for tile in tiles], data, search)

    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        rng = np.random.default_rng(seed)
        return np.vstack([self.model.simulate(point, count, rng) for point in theta])

    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        if self.support is None:
            return self.simulated(theta[None], count, seed), np.full(count, 1 / count)
        logs = self.model.log_density(theta, self.support)
        chances = np.exp(logs[logs > _UNLIKELY])
        return self.support[logs > _UNLIKELY], chances / chances.sum()

    def pool(self, sources: Array, count: int, seed: Seed) -> Pool:
        if self.support is not None:
            likely = self.support[self._combined(sources, self.support) > _UNLIKELY]
            return Pool(likely, np.zeros(len(likely)), np.full(len(likely), np.inf))
        each = math.ceil(min(count, _MOST_VALUES / self._length) / len(sources))
        data = self.simulated(sources, each, seed)
        combined = self._combined(sources, data)
        first, counts = self._distinct(data, combined, sources)
        if len(first) > len(data) / 2:
            return Pool(data, combined + math.log(each), np.ones(len(data)))
        return Pool(data[first], combined[first] + np.log(each / counts), counts.astype(float))

    def _distinct(self, data: Array, combined: Array, sources: Array) -> tuple[IntArray, IntArray]:
        """A row for each outcome, and its count. Data sets with the same likelihood function are one outcome."""
        probes = np.vstack([sources[[0, -1]], self.space.theta(self.space.sample[:2])])
        ratios = np.maximum(self.log_densities(probes, data) - combined, -1e5)
        signature = (np.sqrt([2, 3, 5, 7]) @ ratios).round(8)
        # Where a theta rules data out, equal ratios at a few thetas say little about the others.
        raw = data @ np.sqrt(np.arange(2, self._length + 2))
        _, first, counts = np.unique(np.where((ratios > -1e5).all(axis=0), signature, raw), True, False, True)
        return first, counts

    def _combined(self, sources: Array, data: Array) -> Array:
        """The log of the sum of the sources' densities."""
        parts = chunks(len(data), max(2e6 / len(sources), 2000))
        return np.concatenate([log_sum_exp(self.log_densities(sources, data[part])) for part in parts])

    def _game_pool(self, sources: Array, nulls: Quadrature, work: float, seed: Seed) -> Pool:
        # In a large space each null meets few of the sources, so their shares must not dwindle.
        count = max(min(work / len(nulls.points), 600_000), work / 2e5 * len(sources), 10_000)
        return self.pool(sources, round(count), seed)

    def _sparse(self, pool: Pool, theta: Array) -> SparseRows:
        counts, columns, weights = [0], [], []
        for part in chunks(len(theta), 2e6 / len(pool.data)):
            for row in self.weights(pool, theta[part]):
                columns.append(np.flatnonzero(row > _FAINT * row.max()).astype(np.int32))
                weights.append(row[columns[-1]].astype(np.float32))
                counts.append(len(columns[-1]))
            self.reserve(16 * np.mean(counts[1:]) * len(theta))
        return SparseRows(np.cumsum(counts), np.concatenate(columns), np.concatenate(weights))

    def game(self, atoms: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Risks:
        pool = self._game_pool(atoms, nulls, _GAME_WORK * effort, seed)
        matrix, rows = self.dense(pool, atoms), self._sparse(pool, nulls.points)

        def risks(weights: Array) -> Array:
            mixture = (weights.astype(np.float32) @ matrix).astype(float)
            sizes = quantile.set_sizes(*rows, nulls.volumes, mixture, 1 - alpha)
            return (matrix @ sizes.astype(np.float32)).astype(float)

        return risks

    def audit(self, prior: Prior, probes: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Array:
        pool = self._game_pool(prior.points, nulls, _AUDIT_WORK * effort, seed)
        parts = chunks(len(prior.points), 2e6 / len(pool.data))
        mixture = np.sum([prior.weights[part] @ self.weights(pool, prior.points[part]) for part in parts], axis=0)
        sizes = quantile.set_sizes(*self._sparse(pool, nulls.points), nulls.volumes, mixture, 1 - alpha)
        parts = chunks(len(probes), 2e6 / len(sizes))
        return np.concatenate([self.weights(pool, probes[part]) @ sizes for part in parts])

    def floor(self, theta: Array, nulls: Quadrature, alpha: float, seed: Seed) -> Array:
        """The risk of the Bayes rule for a point prior, from draws at that point and the nulls near it."""
        if self.exact:
            pool = self.pool(nulls.points[:: max(len(nulls.points) // 500, 1)], 0, seed)
            rows = self._sparse(pool, nulls.points)
            truths = (self.weights(pool, point[None])[0] for point in theta)
            return np.array([at @ quantile.set_sizes(*rows, nulls.volumes, at, 1 - alpha) for at in truths])
        count = int(np.clip(1e8 / (len(theta) * len(nulls.points)), 400, 200_000))
        out = np.zeros(len(theta))
        for group in chunks(len(theta), min(2e5, _MOST_VALUES / self._length) / count):
            x = [self.model.simulate(point, count, np.random.default_rng(seed)) for point in theta[group]]
            own = np.array([self.own_log_density(point, draws) for point, draws in zip(theta[group], x, strict=True)])
            stacked = np.vstack(x)
            for null, volume in zip(*nulls, strict=True):
                ratios = self.log_densities(null[None], stacked).reshape(own.shape) - own
                out[group] += volume * quantile.least_acceptance(ratios, alpha)
        return out
