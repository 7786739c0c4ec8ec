"""The Bayes rule against a prior, and its expected sizes, for any model: by importance sampling from one pool."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from compute._array import Array, IntArray
from compute.minimax.game.region_response import RegionResponse
from compute.minimax.game.response import Risks
from compute.minimax.likelihood.base import Pool
from compute.minimax.likelihood.sampled import MOST_VALUES, SampledLikelihood
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.quantiles import least_acceptance, set_sizes
from compute.minimax.numerics.samples import ROUGH
from compute.minimax.numerics.streams import Seed, Stream, stream
from compute.minimax.space.domain import Prior, Quadrature

_FAINT = 1e-9  # of a null's greatest weight in the pool
# Evaluations of the density for each null, in a game and in its check; these leave about 0.3% of noise in a risk.
_GAME_WORK, _CHECK_WORK = 6e6, 1.2e7
_MOST_GAME_DRAWS, _LEAST_GAME_DRAWS = 600_000, 10_000
_WORK_A_DRAW = 2e5  # in a large space each null meets few of the atoms, so each atom gets 30 draws, or 60 in a check
_SOURCE_SPACING, _FEW_SOURCES = 1.6, 200  # standard errors between the sources of a game's pool, where there are many
_FLOOR_WORK = 1e8  # evaluations of the density, for the floor at all the thetas asked for: seconds of work
_LEAST_FLOOR_DRAWS, _MOST_FLOOR_DRAWS = 400, 200_000  # at each theta
# A null is passed over if at none of a truth's first few draws its ratio comes within so many logs of alpha. For normal
# distributions that begins at about 5 standard errors, where it is accepted once in 2,500 times.
_FLOOR_SUBSAMPLE, _FAR_NULL = 24, 3.0
_RUN = 20  # neighbouring draws of a pool, of which one is tried at a theta before the others are
_WEIGHTLESS = 11.0  # a run is passed over if its log weight is this far below the greatest: 4.7 standard errors


class SampledResponse(RegionResponse):
    """Sums over a pool of draws, or over the support, with a sparse row of weights for each null."""

    _likelihood: SampledLikelihood

    def _weighty(self, pool: Pool, theta: Array, span: tuple[float, float]) -> Iterator[tuple[IntArray, Array]]:
        """For each theta, the draws that have any weight there, and those weights. The work covers a `span`."""
        subsampled = bool((pool.counts == 1).all())  # only then are neighbouring draws alike
        for part in chunks(len(theta), 2e6 / pool.size * (_RUN if subsampled else 1)):
            self.advance(float(np.interp(part.start, [0, len(theta)], span)))
            if not subsampled:
                for row in self._likelihood.weights(pool, theta[part]):
                    columns = np.flatnonzero(row > _FAINT * row.max())
                    yield columns, row[columns]
                continue
            subsample = pool.sample.take(slice(None, None, _RUN)).at(theta[part]) - pool.log_scale[::_RUN]
            near = subsample >= subsample.max(axis=1, keepdims=True) - _WEIGHTLESS
            # A run lies between the draw that was tried in it and that of the next run.
            for point, runs in zip(theta[part], maximum_filter1d(near, 2, origin=-1), strict=True):
                columns = np.flatnonzero(np.repeat(runs, _RUN)[: pool.size])
                row = self._likelihood.weights(pool.take(columns), point[None])[0]
                kept = row > _FAINT * row.max()
                yield columns[kept], row[kept]

    def _sparse(self, pool: Pool, theta: Array, span: tuple[float, float]) -> csr_array:
        """The weights, with a row for each theta."""
        starts, columns, weights = [0], [], []
        for where, row in self._weighty(pool, theta, span):
            columns.append(where.astype(np.int32))
            weights.append(row.astype(np.float32))
            starts.append(starts[-1] + len(row))
            if len(columns) % 100 == 0:
                self._likelihood.reserve(16 * starts[-1] / len(columns) * len(theta))
        parts = np.concatenate(weights), np.concatenate(columns), np.array(starts, np.int32)
        return csr_array(parts, shape=(len(theta), pool.size))

    def _game_pool(self, atoms: Array, work: float, seed: Seed) -> Pool:
        count = max(min(work / len(self._nulls.points), _MOST_GAME_DRAWS), work / _WORK_A_DRAW * len(atoms))
        sources = atoms
        if len(atoms) > _FEW_SOURCES and not self.exact:
            unit = self._likelihood.space.unit(atoms).clip(0, 1)
            boxes = self._likelihood.partition.locate(unit)
            nets = [own[box.thinned(unit[own], _SOURCE_SPACING, len(own))] for box, own in boxes]
            sources = atoms[np.concatenate(nets)]
        return self._likelihood.pool(sources, round(max(count, _LEAST_GAME_DRAWS)), seed, ROUGH)

    def game(self, atoms: Array, effort: int) -> Risks:
        nulls, alpha = self._nulls, self._alpha
        pool = self._game_pool(atoms, _GAME_WORK * effort, stream(self._seed, Stream.GAME))
        at_atoms, rows = self._sparse(pool, atoms, (0.2, 0.45)), self._sparse(pool, nulls.points, (0.45, 1))
        matrix = at_atoms.toarray() if at_atoms.nnz > math.prod(at_atoms.shape) / 4 else at_atoms  # the faster

        def risks(weights: Array) -> Array:
            sizes = _set_sizes(rows, nulls.volumes, weights.astype(np.float32) @ matrix, alpha)
            return (matrix @ sizes.astype(np.float32)).astype(float)

        return risks

    def expected_sizes(self, prior: Prior, probes: Array, effort: int, draw: tuple[int, int]) -> Array:
        nulls, alpha, seed = self._nulls, self._alpha, stream(self._seed, Stream.GAME_CHECK, *draw)
        pool = self._game_pool(prior.points, _CHECK_WORK * effort, seed)
        mixture = np.zeros(pool.size)
        for weight, (columns, row) in zip(prior.weights, self._weighty(pool, prior.points, (0.1, 0.2)), strict=True):
            mixture[columns] += weight * row
        sizes = _set_sizes(self._sparse(pool, nulls.points, (0.2, 0.5)), nulls.volumes, mixture, alpha)
        return np.array([row @ sizes[columns] for columns, row in self._weighty(pool, probes, (0.55, 1))])

    def floor(self, theta: Array) -> Array:
        """The risk of the Bayes rule for a point prior, from draws at that point and the nulls near it."""
        nulls, alpha, seed = self._floor_nulls(), self._alpha, stream(self._seed, Stream.FLOOR)
        if self.exact:
            pool = self._likelihood.pool(nulls.points[:: max(len(nulls.points) // 500, 1)], 0, seed)
            rows = self._sparse(pool, nulls.points, (0, 0.2))
            truths = (self._likelihood.weights(pool, point[None])[0] for point in theta)
            return np.array([at @ _set_sizes(rows, nulls.volumes, at, alpha) for at in truths])
        count = int(np.clip(_FLOOR_WORK / (len(theta) * len(nulls.points)), _LEAST_FLOOR_DRAWS, _MOST_FLOOR_DRAWS))
        groups = chunks(len(theta), min(_MOST_FLOOR_DRAWS, MOST_VALUES / self._likelihood.length) / count)
        spans = pairwise(np.linspace(0, 1, len(groups) + 1))
        return np.concatenate([self._simulated_floor(theta[rows], count, nulls, next(spans)) for rows in groups])

    def _simulated_floor(self, theta: Array, count: int, nulls: Quadrature, span: tuple[float, float]) -> Array:
        alpha, seed = self._alpha, stream(self._seed, Stream.FLOOR)
        x = [self._likelihood.model.simulate(point, count, np.random.default_rng(seed)) for point in theta]
        own = np.array([self._likelihood.own_log_density(point, draws) for point, draws in zip(theta, x, strict=True)])
        sample = self._likelihood.quick_sample(np.vstack(x), np.vstack([theta, nulls.points]), ROUGH)
        rows, out = np.arange(own.size).reshape(own.shape), np.zeros(len(theta))
        subsampled = sample.take(rows[:, :_FLOOR_SUBSAMPLE].ravel()).at(nulls.points)
        ratios = subsampled.reshape(len(subsampled), len(theta), -1) - own[:, :_FLOOR_SUBSAMPLE]
        # Past a jump, a null may rule out all the subsample and still accept some of the draws.
        near = (ratios.max(axis=2) > math.log(alpha) - _FAR_NULL) | self._likelihood.jumps
        for null in np.flatnonzero(near.any(axis=1)):
            self.advance(float(np.interp(null, [0, len(near)], span)))
            truths = np.flatnonzero(near[null])
            logs = sample.take(rows[truths].ravel()).at(nulls.points[null][None]).reshape(len(truths), count)
            out[truths] += nulls.volumes[null] * least_acceptance(logs - own[truths], alpha)
        return out


def _set_sizes(nulls: csr_array, volumes: Array, mixture: Array, alpha: float) -> Array:
    return set_sizes(nulls.indptr, nulls.indices, nulls.data, volumes, mixture.astype(float), 1 - alpha)
