"""Tests of one slab of the interest for a model with no support, calibrated on a pool drawn from the null."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from compute._array import Array
from compute.minimax.atlas import Fitted, Search
from compute.minimax.calibration.laws import rarer
from compute.minimax.calibration.outcomes import CAUTION, TIE
from compute.minimax.calibration.table import p_from_quantiles, tails_with
from compute.minimax.engines import quantile
from compute.minimax.engines.base import Engine, Pool
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.engines.least_squares import Nearest
from compute.minimax.interest import mixtures
from compute.minimax.interest.nulls import Nulls
from compute.minimax.interest.quantity import Quantity
from compute.minimax.model import chunks
from compute.minimax.references import Reference, log_mixture
from compute.minimax.tiles import IMPOSSIBLE, Tile

_FINE, _CHECKED, _SOURCES = 0.15, 0.9, 1.6  # standard errors between the points of a null, for each of their uses
_MOST_POINTS = 300
_DRAWS = 2**16
_QUASI_RANDOM_CAUTION = 0.3
_STIFFNESS = 300.0  # how much dearer a step off the level set is than one along it
_IMPLAUSIBLE = 1 / 200  # of alpha: the chance that the data rule out the true nuisance
_PRICE_DRAWS, _PRICE_STEPS = 16_000, 80


def error(alpha: float) -> float:
    """About the Monte Carlo standard error of the coverage. The level is raised to outweigh it."""
    return float(np.sqrt(alpha * (1 - alpha) / (_DRAWS * rarer(alpha))))


class Slab(NamedTuple):
    """What the tests of a slab share. Its ends `low` and `high` are scaled values of the interest."""

    engine: Engine
    quantity: Quantity
    nulls: Nulls
    low: float
    high: float
    alpha: float
    seed: int

    def points(self, tile: Tile, spacing: float) -> Array:
        unit = self.nulls.slab(tile, self.low, self.high)
        if len(tile.low) == 1 and spacing < _SOURCES:
            return unit[tile.thinned(unit, 0.002, 60)] if len(unit) else unit
        # With more nuisance parameters a null has far more room, and its points must lie further apart.
        return unit[tile.thinned(unit, spacing * max(len(tile.low) - 1, 1) ** 0.7, _MOST_POINTS)] if len(unit) else unit

    def pool(self, sources: Array, draw: int) -> Pool:
        count = round(max(_DRAWS, 3000 * min(len(sources), 80)) * rarer(self.alpha))
        return self.engine.pool(self.engine.space.theta(sources), count, (self.seed, 8, draw))

    def quantiles(self, pool: Pool, statistics: Array, unit: Array) -> Array:
        """A row for each point."""
        caution = _QUASI_RANDOM_CAUTION if isinstance(self.engine, GaussianEngine) else CAUTION - 1
        tails = tails_with(self.alpha)

        def of_row(logs: Array) -> Array:
            return quantile.pool_quantiles(statistics, logs, pool, tails, caution)

        return np.array(list(pool.sample.each(self.engine.features_at(unit), of_row))) + TIE + 2 * pool.sample.error

    def signed(self, ratios: Array, fits: Array) -> Array:
        return signed(self.quantity, (self.low + self.high) / 2, ratios, fits)


def signed(quantity: Quantity, value: float, ratios: Array, fits: Array) -> Array:
    """For a one-sided limit, a best fit on the side that is left open counts for the value and not against it."""
    if quantity.side == "both":
        return ratios
    above = quantity.at(fits) > value
    return np.where(above == (quantity.side == "upper"), -ratios, ratios)


class ProfileTest:
    """The profile likelihood ratio, against the greatest critical value among the nuisances that the data allow.

    Those that the data rule out are left out at the price of their chance (Berger and Boos, 1994). So a far bound
    on a nuisance neither lengthens the interval nor adds to the work.
    """

    def __init__(self, slab: Slab) -> None:
        self._slab, self._engine = slab, slab.engine
        self._points, self._fitter, self._law = cache(slab.points), cache(self._make_fitter), cache(self._calibrate)
        others = max(slab.engine.space.count - 1, 1)
        self._plausible = (np.sqrt(chdtri(others, _IMPLAUSIBLE * slab.alpha)) + 0.6 * _CHECKED * others) ** 2 / 2

    def _make_fitter(self, tile: Tile) -> Callable[[Array], Array]:
        """The greatest log likelihood over the slab's part of the tile."""
        engine, unit = self._engine, self._points(tile, _FINE)
        if not isinstance(engine, GaussianEngine) or engine.space.count <= 2:
            return lambda data: np.concatenate(
                [engine.at(unit, data[part]).max(axis=0) for part in chunks(len(data), 2e6 / len(unit))]
            )
        # The level set is one more observation, of the interest itself, with a tiny error.
        anchors = engine.anchors_at(unit, tile)
        rises = self._slab.quantity.slopes(unit, 1e-4 * tile.sides) * anchors.reach
        weights = _STIFFNESS * np.abs(anchors.slopes).max(axis=(1, 2)).clip(1) / np.abs(rises).max(axis=1).clip(1e-300)
        weights = np.minimum(weights, _STIFFNESS / (self._slab.high - self._slab.low))
        held = anchors._replace(
            means=np.column_stack([anchors.means, np.zeros(len(unit))]),
            slopes=np.concatenate([anchors.slopes, (weights[:, None] * rises)[..., None]], axis=2),
        )
        find = Nearest(anchors.means)
        return lambda data: engine.fit_from(held, find, np.column_stack([data[:, :-1], np.zeros(len(data))])).logs

    def _near(self, data: Array, best: Array, slack: float) -> list[Tile]:
        tiles = self._engine.atlas.cover(data, slack, best).tiles
        return [tile for tile in tiles if len(self._points(tile, _FINE))]

    def _profile(self, tiles: Iterable[Tile], data: Array) -> Array:
        return np.max([np.full(len(data), IMPOSSIBLE), *(self._fitter(tile)(data) for tile in tiles)], axis=0)

    def _calibrate(self, tile: Tile) -> Array:
        engine, slab = self._engine, self._slab
        pool = slab.pool(self._points(tile, _SOURCES), tile.number)
        data = pool.sample.data
        scouts = data[:: max(len(data) // 1500, 1)]
        rough = engine.atlas.fit(scouts, rough=True)
        if (pool.counts > 1).any():
            fits = engine.atlas.fit(data)
        else:
            fits = engine.fit([near for near, _ in engine.atlas.locate(rough.unit)], pool.sample, Search.POOL)
        profile = self._profile({tile, *self._near(scouts, rough.logs, 2.0)}, data)
        statistics = slab.signed(np.maximum(fits.logs - profile, 0), fits.unit)
        return slab.quantiles(pool, statistics, self._points(tile, _CHECKED))

    def ratios(self, data: Array, fits: Fitted, ceiling: float) -> tuple[Array, Array, list[Tile]]:
        """The statistic, the profile log likelihood, and the tiles in which that is found."""
        tiles = self._near(data, fits.logs, ceiling)
        profile = self._profile(tiles, data)
        return self._slab.signed(np.clip(fits.logs - profile, 0, 1e6), fits.unit), profile, tiles

    def p_values(self, data: Array, fits: Fitted, ceiling: float) -> Array:
        """A statistic beyond the `ceiling` has the least p-value, with no need to calibrate."""
        tails, alpha = tails_with(self._slab.alpha), self._slab.alpha
        statistics, _, tiles = self.ratios(data, fits, ceiling)
        p, rows = np.where(statistics < -ceiling, 1.0, tails[0]), np.flatnonzero(np.abs(statistics) <= ceiling)
        if not len(rows):
            return p
        logs = [self._engine.at(self._points(tile, _CHECKED), data[rows]) for tile in tiles]
        best = np.max([each.max(axis=0) for each in logs], axis=0)
        for tile, plausible in zip(tiles, (each >= best - self._plausible for each in logs), strict=True):
            for point in np.flatnonzero(plausible.any(axis=1)):
                own = rows[plausible[point]]
                found = p_from_quantiles(statistics[own], self._law(tile)[point], tails) + _IMPLAUSIBLE * alpha
                p[own] = np.maximum(p[own], np.minimum(found, 1))
        return p


class MixtureTest:
    """The ratio of an alternative to the null's least favourable mixture, at the greatest critical value."""

    def __init__(self, slab: Slab, alternative: Reference) -> None:
        self._slab, self._alternative = slab, alternative
        engine, tiles = slab.engine, slab.nulls.tiles(slab.low, slab.high)
        sources, priced, checked = (
            np.vstack([np.empty((0, engine.space.count)), *(slab.points(tile, spacing) for tile in tiles)])
            for spacing in (_SOURCES, _CHECKED, _CHECKED / 2)
        )
        self._quantiles = None
        if not len(sources):
            return
        self._features = engine.features(engine.space.theta(priced))
        trial = engine.pool(engine.space.theta(sources), max(_PRICE_DRAWS, 400 * len(sources)), (slab.seed, 7))
        engine.reserve(16.0 * len(priced) * trial.size, 'narrow the bounds of the other parameters, or use "lr"')
        weights = np.exp(np.maximum(trial.sample.at(self._features) - trial.log_scale, -55))
        logs = self._of_pool(trial) - trial.log_scale
        weights /= weights.sum(axis=1, keepdims=True)
        self._log_prices = mixtures.prices(weights, np.exp(logs - logs.max()), 1 - slab.alpha, _PRICE_STEPS)
        pool = slab.pool(sources, 0)  # fresh draws, since the prices have been fitted to the first
        statistics = self._of_pool(pool) - log_mixture(pool.sample, self._features, self._log_prices)
        self._quantiles = slab.quantiles(pool, statistics, checked).max(axis=0)

    def _of_pool(self, pool: Pool) -> Array:
        if (pool.counts > 1).any():
            return self._alternative.log_density(pool.sample.data)
        atlas, scouts = self._slab.engine.atlas, pool.sample.data[:: max(pool.size // 1000, 1)]
        fits = atlas.fit(scouts, rough=True) if self._alternative.fits else None
        return self._alternative.of_pool(pool.sample, [tile for tile, _ in atlas.locate(fits.unit)] if fits else [])

    def p_values(self, data: Array) -> Array:
        if self._quantiles is None:
            return np.zeros(len(data))
        null = log_mixture(self._slab.engine.sample(data), self._features, self._log_prices)
        statistics = np.maximum(self._alternative.log_density(data), IMPOSSIBLE / 2) - null
        return p_from_quantiles(statistics, self._quantiles, tails_with(self._slab.alpha))
