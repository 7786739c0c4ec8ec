"""The path for any model: one pool of data sets serves many thetas, through importance weights.

A pool is drawn from its sources in equal shares, so each density near them is bounded by a multiple of the pool's.
A model that lists its support has that as its pool, and then every sum is exact.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from compute._array import Array, IntArray
from compute.minimax.atlas import Fitted, Search
from compute.minimax.engines import climbing, plans, quantile
from compute.minimax.engines.base import FEW_OUTCOMES, Engine, Pool, Prior, Risks, quick_log_sum_exp
from compute.minimax.engines.interpolation import interpolated
from compute.minimax.engines.samples import FINE, ROUGH, Block, Sample
from compute.minimax.model import Checked, ModelError, Seed, chunks
from compute.minimax.space import Quadrature, Space, pattern, reciprocal_widths
from compute.minimax.tiles import IMPOSSIBLE, Tile

_FAINT = 1e-9  # of a null's greatest weight in the pool
_UNLIKELY = -32.0  # an outcome with a lower log probability at every source is left out of a pool
_SMALLEST_SAMPLE = 2000  # data sets; with fewer, interpolation saves little
_BETWEEN = 128  # thetas that are added to those from which it learns
_SURVEY_DRAWS = 32  # at each point of a tile, which gives its size to about a quarter
_RADIUS_SAFETY = 1.4
_LOST = 4.0  # stands for the change in a log density that becomes that of an impossible data set
_MOST_VALUES = 2e7  # in a pool's data: 160 MB
# Evaluations of the density for each null, in a game and in its audit; these leave about 0.3% of noise in a risk.
_GAME_WORK, _AUDIT_WORK = 6e6, 1.2e7
_MOST_GAME_DRAWS, _LEAST_GAME_DRAWS = 600_000, 10_000
_WORK_A_DRAW = 2e5  # in a large space each null meets few of the atoms, so each atom gets 30 draws, or 60 in an audit
_SOURCE_SPACING, _FEW_SOURCES = 1.6, 200  # standard errors between the sources of a game's pool, where there are many
_DISTANCE_DRAWS = 200  # at each of two thetas, which gives their distance to about 5%
_SUPPORT_TRIALS, _SUPPORT_SLACK = 100, 1e-5  # thetas at which a support is summed, and how far from 1 it may be
_FLOOR_WORK = 1e8  # evaluations of the density, for the floor at all the thetas asked for: seconds of work
_LEAST_FLOOR_DRAWS, _MOST_FLOOR_DRAWS = 400, 200_000  # at each theta
# A null is passed over if at none of a truth's first few draws its ratio comes within so many logs of alpha. For normal
# laws that begins at about 5 standard errors, where it is accepted once in 2,500 times.
_FLOOR_SCOUTS, _FAR_NULL = 24, 3.0
_RUN = 20  # neighbouring draws of a pool, of which one is tried at a theta before the others are
_WEIGHTLESS = 11.0  # a run is passed over if its log weight is this far below the greatest: 4.7 standard errors


class SampledEngine(Engine):
    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        assert model.length is not None
        self._length, self.support = model.length, model.support()
        self.plan = plans.sampled(model.count, self.exact)
        self._ladder = cache(self._make_ladder)
        if self.support is None:
            self.reserve(self._length * 8 * 40_000, f"a data set has {self._length:,} values")
            theta = space.theta(space.sample[:16])
            self.jumps = bool(np.isinf(self.log_densities(theta, self.simulated(theta, 64, 0))).any())
        elif not model.built_in:  # which the tests check
            self._check_support(self.support)

    def _check_support(self, support: Array) -> None:
        """Sums over it stand in for the model, so a missing term or data set would silently cost coverage."""
        for theta in self.space.spread_out(_SUPPORT_TRIALS):
            total = np.exp(np.minimum(self.model.log_density(theta, support), 50)).sum()
            if abs(total - 1) > _SUPPORT_SLACK:
                raise ModelError(
                    f"the probabilities over the model's support sum to {total:.6g} at {self.model.describe(theta)}: "
                    "support must list every likely data set once, and log_density must leave no term out"
                )

    def log_densities(self, features: Array, data: Array) -> Array:
        return self.model.log_densities(features, data)

    def quick_sample(self, data: Array, among: Array, tolerance: float) -> Sample:
        if self.exact or len(data) < _SMALLEST_SAMPLE:
            return self.sample(data)
        # Where the model is flat the thetas are few, and do not show what happens between them.
        unit, picks = self.space.unit(among).clip(0, 1), pattern(_BETWEEN, 3)
        first, second = unit[(picks[:, :2].T * len(unit)).astype(np.intp)]
        between = first + picks[:, 2:] * (second - first)
        theta = np.vstack([among, self.space.theta(between[self.space.allows(between)])])
        return interpolated(self.sample(data), theta, tolerance)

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
            x = np.vstack([self.model.simulate(theta, _DISTANCE_DRAWS, rng) for theta in (a, b)])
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

    def fit(self, tiles: Sequence[Tile], sample: Sample, search: Search) -> Fitted:
        return climbing.climb([self._ladder(tile) for tile in tiles], sample, search)

    def simulated(self, theta: Array, count: int, seed: Seed) -> Array:
        rng = np.random.default_rng(seed)
        return np.vstack([self.model.simulate(point, count, rng) for point in theta])

    def draws(self, theta: Array, count: int, seed: Seed) -> tuple[Array, Array]:
        if self.support is None:
            return self.simulated(theta[None], count, seed), np.full(count, 1 / count)
        logs = self.model.log_density(theta, self.support)
        chances = np.exp(logs[logs > _UNLIKELY])
        return self.support[logs > _UNLIKELY], chances / chances.sum()

    def pool(self, sources: Array, count: int, seed: Seed, tolerance: float = FINE) -> Pool:
        """Its log densities may be out by `tolerance`, unless it has few outcomes, whose ties must stay ties."""
        if self.support is not None:
            likely = self.support[_combined(sources, self.sample(self.support))[0] > _UNLIKELY]
            return Pool(self.sample(likely), np.zeros(len(likely)), np.full(len(likely), np.inf))
        each = math.ceil(min(count, _MOST_VALUES / self._length) / len(sources))
        data = self.simulated(sources, each, seed)
        sample = self.quick_sample(data, sources, tolerance)
        combined, homes = _combined(sources, sample)
        first, counts = self._distinct(data, combined, sources)
        if len(first) > len(data) / 2:
            order = np.argsort(homes, kind="stable")
            return Pool(sample.take(order), combined[order] + math.log(each), np.ones(len(data)))
        outcomes = sample.take(first) if len(first) > FEW_OUTCOMES else self.sample(data[first])
        return Pool(outcomes, combined[first] + np.log(each / counts), counts.astype(float))

    def _distinct(self, data: Array, combined: Array, sources: Array) -> tuple[IntArray, IntArray]:
        """A row for each outcome, and its count. Data sets with the same likelihood function are one outcome."""
        probes = np.vstack([sources[[0, -1]], self.space.theta(self.space.sample[:2])])
        ratios = np.maximum(self.log_densities(probes, data) - combined, -1e5)
        signature = (np.sqrt([2, 3, 5, 7]) @ ratios).round(8)
        # Where a theta rules data out, equal ratios at a few thetas say little about the others.
        raw = data @ np.sqrt(np.arange(2, self._length + 2))
        _, first, counts = np.unique(np.where((ratios > -1e5).all(axis=0), signature, raw), True, False, True)
        return first, counts

    def _weighty(self, pool: Pool, theta: Array) -> Iterator[tuple[IntArray, Array]]:
        """For each theta, the draws that have any weight there, and those weights."""
        scouted = bool((pool.counts == 1).all())  # only then are neighbouring draws alike
        for part in chunks(len(theta), 2e6 / pool.size * (_RUN if scouted else 1)):
            if not scouted:
                for row in self.weights(pool, theta[part]):
                    columns = np.flatnonzero(row > _FAINT * row.max())
                    yield columns, row[columns]
                continue
            scouts = pool.sample.take(slice(None, None, _RUN)).at(theta[part]) - pool.log_scale[::_RUN]
            near = scouts >= scouts.max(axis=1, keepdims=True) - _WEIGHTLESS
            # A run lies between its own scout and the next.
            for point, runs in zip(theta[part], maximum_filter1d(near, 2, origin=-1), strict=True):
                columns = np.flatnonzero(np.repeat(runs, _RUN)[: pool.size])
                row = self.weights(pool.take(columns), point[None])[0]
                kept = row > _FAINT * row.max()
                yield columns[kept], row[kept]

    def _sparse(self, pool: Pool, theta: Array) -> csr_array:
        """The weights, with a row for each theta."""
        starts, columns, weights = [0], [], []
        for where, row in self._weighty(pool, theta):
            columns.append(where.astype(np.int32))
            weights.append(row.astype(np.float32))
            starts.append(starts[-1] + len(row))
            if len(columns) % 100 == 0:
                self.reserve(16 * starts[-1] / len(columns) * len(theta))
        parts = np.concatenate(weights), np.concatenate(columns), np.array(starts, np.int32)
        return csr_array(parts, shape=(len(theta), pool.size))

    def _game_pool(self, atoms: Array, nulls: Quadrature, work: float, seed: Seed) -> Pool:
        count = max(min(work / len(nulls.points), _MOST_GAME_DRAWS), work / _WORK_A_DRAW * len(atoms))
        sources = atoms
        if len(atoms) > _FEW_SOURCES and not self.exact:
            unit = self.space.unit(atoms).clip(0, 1)
            nets = [own[tile.thinned(unit[own], _SOURCE_SPACING, len(own))] for tile, own in self.atlas.locate(unit)]
            sources = atoms[np.concatenate(nets)]
        return self.pool(sources, round(max(count, _LEAST_GAME_DRAWS)), seed, ROUGH)

    def game(self, atoms: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Risks:
        pool = self._game_pool(atoms, nulls, _GAME_WORK * effort, seed)
        laws, rows = self._sparse(pool, atoms), self._sparse(pool, nulls.points)
        matrix = laws.toarray() if laws.nnz > math.prod(laws.shape) / 4 else laws  # whichever multiplies faster

        def risks(weights: Array) -> Array:
            sizes = _set_sizes(rows, nulls.volumes, weights.astype(np.float32) @ matrix, alpha)
            return (matrix @ sizes.astype(np.float32)).astype(float)

        return risks

    def audit(self, prior: Prior, probes: Array, nulls: Quadrature, alpha: float, effort: int, seed: Seed) -> Array:
        pool = self._game_pool(prior.points, nulls, _AUDIT_WORK * effort, seed)
        mixture = np.zeros(pool.size)
        for weight, (columns, row) in zip(prior.weights, self._weighty(pool, prior.points), strict=True):
            mixture[columns] += weight * row
        sizes = _set_sizes(self._sparse(pool, nulls.points), nulls.volumes, mixture, alpha)
        return np.array([row @ sizes[columns] for columns, row in self._weighty(pool, probes)])

    def floor(self, theta: Array, nulls: Quadrature, alpha: float, seed: Seed) -> Array:
        """The risk of the Bayes rule for a point prior, from draws at that point and the nulls near it."""
        if self.exact:
            pool = self.pool(nulls.points[:: max(len(nulls.points) // 500, 1)], 0, seed)
            rows = self._sparse(pool, nulls.points)
            truths = (self.weights(pool, point[None])[0] for point in theta)
            return np.array([at @ _set_sizes(rows, nulls.volumes, at, alpha) for at in truths])
        count = int(np.clip(_FLOOR_WORK / (len(theta) * len(nulls.points)), _LEAST_FLOOR_DRAWS, _MOST_FLOOR_DRAWS))
        groups = chunks(len(theta), min(_MOST_FLOOR_DRAWS, _MOST_VALUES / self._length) / count)
        return np.concatenate([self._simulated_floor(theta[group], count, nulls, alpha, seed) for group in groups])

    def _simulated_floor(self, theta: Array, count: int, nulls: Quadrature, alpha: float, seed: Seed) -> Array:
        x = [self.model.simulate(point, count, np.random.default_rng(seed)) for point in theta]
        own = np.array([self.own_log_density(point, draws) for point, draws in zip(theta, x, strict=True)])
        sample = self.quick_sample(np.vstack(x), np.vstack([theta, nulls.points]), ROUGH)
        rows, out = np.arange(own.size).reshape(own.shape), np.zeros(len(theta))
        scouted = sample.take(rows[:, :_FLOOR_SCOUTS].ravel()).at(nulls.points)
        ratios = scouted.reshape(len(scouted), len(theta), -1) - own[:, :_FLOOR_SCOUTS]
        # Past a jump, a null may rule out all the scouts and still accept some of the draws.
        near = (ratios.max(axis=2) > math.log(alpha) - _FAR_NULL) | self.jumps
        for null in np.flatnonzero(near.any(axis=1)):
            truths = np.flatnonzero(near[null])
            logs = sample.take(rows[truths].ravel()).at(nulls.points[null][None]).reshape(len(truths), count)
            out[truths] += nulls.volumes[null] * quantile.least_acceptance(logs - own[truths], alpha)
        return out


def _combined(sources: Array, sample: Sample) -> tuple[Array, IntArray]:
    """The log of the sum of the sources' densities, and a number that data sets share if they are alike.

    That number names their two likeliest sources.
    """

    def of_block(_: Block, logs: Array) -> tuple[IntArray, Array]:
        return quantile.two_greatest(logs), quick_log_sum_exp(logs)

    homes, sums = zip(*sample.each_block(sources, sample.whole_blocks(len(sources)), of_block), strict=True)
    return np.concatenate(sums), np.concatenate(homes)


def _set_sizes(nulls: csr_array, volumes: Array, mixture: Array, alpha: float) -> Array:
    return quantile.set_sizes(nulls.indptr, nulls.indices, nulls.data, volumes, mixture.astype(float), 1 - alpha)
