"""The law of a rule's statistic in each tile, worked out the first time that data lead there.

What is found for a tile depends on the seed and the tile alone, so the rule does not depend on who asked first.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from compute._array import Array, IntArray
from compute.jobs.progress import Progress, silent
from compute.jobs.threads import one_blas_thread, spread
from compute.minimax.calibration.outcomes import CAUTION, TIE, Outcomes
from compute.minimax.calibration.table import (
    Block,
    Fineness,
    Quantiles,
    Table,
    Tables,
    block_counts,
    extended,
    tails_with,
)
from compute.minimax.engines import gaussian_game, quantile
from compute.minimax.engines.base import FEW_OUTCOMES, Engine, Pool
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.engines.samples import ROUGH
from compute.minimax.model import chunks
from compute.minimax.references import Mixture, Reference
from compute.minimax.space import lattice
from compute.minimax.tiles import Tile

_SOURCE_SPACING = 1.8  # standard errors: the sum of the sources' densities is then nearly level
_MOST_SOURCES = 300
_PILOT_DRAWS = 100  # at each source
_NEGLIGIBLE = 12.0  # a draw whose log weight is this far below the greatest, all over a block, is left out of it
_OWN_DRAWS = 2**14  # quasi-random errors at each node
_NOTE = "calibrating on fresh draws"
_BESIDE_A_CONSTRAINT = 4  # times the nodes: quantiles bend sharply along it, and no line of the table follows it
_LEVEL = 0.015  # quantiles that differ by less over a tile are taken as one
# Quasi-random points beat the standard error of plain draws by far in one or two dimensions.
_QUASI_RANDOM_CAUTION = {1: 0.05, 2: 0.3}


class PoolSize(NamedTuple):
    """Draws for each source and in all, the standard errors by which tails are raised, and a table's sag."""

    each: int
    least: int
    most: int
    caution: float
    sag: float


# These leave a standard error of about 0.0006 in a tail of 0.05. Quasi-random draws need fewer, and beat their own.
_RANDOM = PoolSize(each=1300, least=70_000, most=200_000, caution=CAUTION, sag=0.015)
_QUASI_RANDOM = PoolSize(each=512, least=40_000, most=160_000, caution=0.8, sag=0.03)
_SMOOTH_SAG = 0.012  # where all nodes have the same errors, and no noise is mistaken for a bend


class Pilot(NamedTuple):
    """What a few draws from all over a tile show.

    The statistic's 95% point is at most about `high` and its spread `deviation`. Their best fits are `fits`.
    """

    high: float
    deviation: float
    fits: Array


def rarer(alpha: float) -> float:
    """By how much a number of draws grows, to keep the same relative error at a level beyond 95%."""
    return math.sqrt(max(0.05 / alpha, 1))


def quasi_random_caution(count: int) -> float:
    return _QUASI_RANDOM_CAUTION.get(count, 1.0)


class Laws:
    """`progress` is told of each long step; the rule sets it while someone is watching."""

    def __init__(self, engine: Engine, reference: Reference, alpha: float, seed: int) -> None:
        self._engine, self._reference, self._alpha, self._seed = engine, reference, alpha, seed
        self._tails = tails_with(alpha)
        self._size = _QUASI_RANDOM if isinstance(engine, GaussianEngine) else _RANDOM
        self._pilots: dict[Tile, Pilot] = {}
        self._known: dict[Tile, Tables | Outcomes] = {}
        self.progress: Progress = silent

    def of(self, tile: Tile) -> Tables | Outcomes:
        if tile not in self._known:
            self.progress(0.0, _NOTE)
            with one_blas_thread():
                self._known[tile] = self._work_out(tile)
        return self._known[tile]

    def has_pilot(self, tile: Tile) -> bool:
        return tile in self._pilots

    def _pilot(self, tile: Tile) -> Pilot:
        if tile not in self._pilots:
            self._pilots[tile] = self._run_pilot(tile)
        return self._pilots[tile]

    def ceiling(self, tile: Tile, alpha: float) -> float:
        """Well above every critical value in the tile, at a small part of the cost of finding them."""
        if self._engine.exact:
            return self._reference.ceiling(alpha)
        pilot = self._pilot(tile)
        guess = pilot.high + max(pilot.deviation, 1) * (1 + 1.3 * math.log(max(0.05 / alpha, 1)))
        return min(guess, self._reference.ceiling(alpha))

    def _run_pilot(self, tile: Tile) -> Pilot:
        engine = self._engine
        theta = engine.space.theta(self._own_sources(tile))
        if engine.exact:
            return Pilot(math.inf, 0.0, np.empty((0, len(tile.low))))
        data = engine.simulated(theta, _PILOT_DRAWS, (self._seed, 5, tile.number))
        fits = engine.atlas.fit(data, rough=True)
        statistics = self._reference.roughly(engine.quick_sample(data, theta, ROUGH), fits.logs).reshape(len(theta), -1)
        for row, point in enumerate(engine.features(theta)):
            statistics[row] -= engine.log_densities(point[None], data[row * _PILOT_DRAWS : (row + 1) * _PILOT_DRAWS])[0]
        statistics = np.maximum(statistics, -1e6)
        spreads = np.diff(np.quantile(statistics, [0.5, 0.95], axis=1), axis=0)[0] / 2.3  # as for an exponential
        return Pilot(float(np.quantile(statistics, 0.95, axis=1).max()), float(np.median(spreads)), fits.unit)

    def _tiles_of(self, unit: Array) -> list[Tile]:
        return sorted((tile for tile, _ in self._engine.atlas.locate(unit)), key=lambda tile: tile.number)

    @staticmethod
    def _own_sources(tile: Tile) -> Array:
        """A net, and the corners, at which a model's support is widest."""
        corners = tile.points[1:5] if len(tile.low) <= 2 else tile.points[:0]
        return np.vstack([corners, tile.net(_SOURCE_SPACING, _MOST_SOURCES // 2)])

    def _pool(self, tile: Tile) -> Pool:
        """Its sources reach beyond the tile as far as the pilot's fits, so that the tails are filled on all sides."""
        sources = np.vstack([tile.points[1:5], tile.net(_SOURCE_SPACING / 2), self._pilot(tile).fits])
        kept = tile.thinned(sources, _SOURCE_SPACING * 0.85, _MOST_SOURCES)
        sources = sources[np.union1d(kept, np.arange(1 << min(len(tile.low), 2)))]
        count = np.clip(self._size.each * len(sources), self._size.least, self._size.most) * rarer(self._alpha)
        return self._engine.pool(self._engine.space.theta(sources), round(count), (self._seed, 3, tile.number))

    def _work_out(self, tile: Tile) -> Tables | Outcomes:
        engine, count = self._engine, len(tile.low)
        if isinstance(engine, GaussianEngine):
            shifted = partial(self._shifted, engine, tile)
            if isinstance(mixture := self._reference, Mixture):
                return self._tables(tile, lambda _: partial(self._mixed, engine, mixture), _SMOOTH_SAG)
            pooled = count in (2, 3)  # then a table costs too little to try for a level one beside a bound
            if not (pooled and len(tile.edge)) and (level := self._level(tile, shifted)):
                return level
            if not pooled:
                return self._tables(tile, lambda _: shifted, _SMOOTH_SAG)
        pool = self._pool(tile)
        if engine.exact or pool.size <= FEW_OUTCOMES:
            return Outcomes(engine, pool, self._reference.log_density(pool.sample.data))
        self.progress(0.0, _NOTE)
        if (pool.counts == 1).all():
            reference = self._reference.of_pool(pool.sample, self._reach(tile))
        else:
            reference = self._reference.log_density(pool.sample.data)
        return self._tables(tile, partial(self._from_pool, tile, pool, reference), self._size.sag)

    def _reach(self, tile: Tile) -> list[Tile]:
        """The tiles in which the best fits of a pool may lie: those near the data of its farthest sources."""
        engine, fits = self._engine, self._pilot(tile).fits
        far = fits[tile.thinned(fits, 1.0, 60)]
        data = engine.simulated(engine.space.theta(far), 8, (self._seed, 6, tile.number))
        return self._tiles_of(np.vstack([fits, engine.atlas.fit(data, rough=True).unit]))

    def _tables(self, tile: Tile, quantiles_in: Callable[[Block], Quantiles], sag: float) -> Tables:
        plan, count = self._engine.plan, len(tile.low)
        smooth = isinstance(self._engine, GaussianEngine)

        def make(block: Block) -> Table:
            cut = count == 2 and not self._engine.space.allows(block.low + block.sides * lattice([5, 5])).all()
            nodes = plan.table_nodes * (_BESIDE_A_CONSTRAINT if cut else 1)
            fineness = Fineness(plan.table_step, sag / 3 if count == 1 else sag, nodes, smooth)
            quantiles = partial(extended, self._engine.space, tile, quantiles_in(block))
            with one_blas_thread():
                return Table.adapted(block, quantiles, self._tails, self._alpha, fineness)

        return Tables(tile, block_counts(tile) if count <= 3 else np.ones(count, np.intp), make)

    def _level(self, tile: Tile, quantiles: Quantiles) -> Tables | None:
        """Far from the bounds of a nearly linear model the law is the same everywhere, as the corners then show."""
        rung, found = np.searchsorted(self._tails, self._alpha), []
        for point in tile.points[: 3 + 2 ** len(tile.low)]:
            found.append(quantiles(point[None])[0])
            if np.ptp([each[rung] for each in found]) > _LEVEL:
                return None
        whole = np.ones(len(tile.low), np.intp)
        return Tables(tile, whole, lambda block: Table.level(block, self._tails, np.max(found, axis=0)))

    def _from_pool(self, tile: Tile, pool: Pool, reference: Array, block: Block) -> Quantiles:
        corners = tile.pulled(block.low + block.sides * lattice([2] * len(block.low)))
        logs = pool.sample.at(self._engine.features_at(corners)) - pool.log_scale
        # A draw may be far from every corner and yet weigh something at the middle of a side.
        slack = _NEGLIGIBLE + min(np.square(block.lengths).sum() / 8, 12)
        near = np.flatnonzero((logs >= logs.max(axis=1, keepdims=True) - slack).any(axis=0))
        return partial(self._weighted, pool, reference, near)

    def _weighted(self, pool: Pool, reference: Array, near: IntArray, unit: Array) -> Array:
        """Quantiles from some rows of a pool, by importance weights."""
        pool, reference = pool.take(near), reference[near]

        def of_row(logs: Array) -> Array:
            return quantile.pool_quantiles(reference - logs, logs, pool, self._tails, self._size.caution)

        out = []
        for row in pool.sample.each(self._engine.features_at(unit), of_row):
            self.progress(0.0, _NOTE)
            out.append(row)
        # The reference and theta's own log density may each be out by the sample's error.
        return np.array(out) + TIE / 100 + 2 * pool.sample.error

    def _errors(self, engine: GaussianEngine) -> gaussian_game.Errors:
        return engine.errors(_OWN_DRAWS // (1 if engine.model.count == 2 else 2), self._alpha, (self._seed, 3))

    def _of_errors(self, engine: GaussianEngine, statistics: Array) -> Array:
        masses, caution = self._errors(engine).masses, quasi_random_caution(engine.model.count)
        return quantile.tail_quantiles(statistics, masses, np.ones(len(masses)), self._tails, caution)

    def _shifted(self, engine: GaussianEngine, tile: Tile, unit: Array) -> Array:
        """Quantiles from the same errors about each mean, for any reference."""
        z, out = self._errors(engine).z.T, []
        own = -np.square(z).sum(axis=1) / 2
        farthest = np.argsort(own)[:256]
        for mean in engine.features(engine.space.theta(unit)):
            self.progress(0.0, _NOTE)
            tiles = engine.atlas.cover(mean + z[farthest]).tiles
            out.append(self._of_errors(engine, self._reference.of_pool(engine.sample(mean + z), tiles or [tile]) - own))
        return np.array(out)

    def _mixed(self, engine: GaussianEngine, mixture: Mixture, unit: Array) -> Array:
        """The same for a mixture, by the game's matrix products."""
        means, z = engine.features(engine.space.theta(unit)), self._errors(engine).z
        out = np.empty((len(unit), len(self._tails)))

        def part(rows: IntArray) -> None:
            near = gaussian_game.weighty(means[rows], mixture.features, mixture.weights, 25 if len(unit) == 1 else 12)
            statistics = np.empty((len(rows), z.shape[1]))
            for some in chunks(z.shape[1], 1024):
                ratios = gaussian_game.Ratios.make(means[rows], mixture.features, near, z[:, some])
                statistics[:, some] = np.log(np.maximum(ratios.mixture(mixture.weights) * ratios.inverse, 1e-300))
            out[rows] = [self._of_errors(engine, row) for row in statistics]

        self.progress(0.0, _NOTE)
        spread(part, gaussian_game.groups(means, 150))
        return out
