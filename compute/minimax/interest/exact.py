"""Tests of one slab of the interest for a model with a support: a p-value for every outcome, from exact sums."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from compute._array import Array, BoolArray, IntArray
from compute._kernel import vector_kernel
from compute.minimax.calibration.outcomes import TIE
from compute.minimax.engines.base import Engine
from compute.minimax.interest import mixtures
from compute.minimax.interest.nulls import Nulls
from compute.minimax.tiles import IMPOSSIBLE, Tile, farthest_first

_UNLIKELY = -16.0  # a slab rejects outcomes with a lower log probability, at the cost of a few millionths of alpha
_SMALL_SUPPORT = 300  # outcomes, which are not worth sifting
_PRICED, _PRICED_STEP = 40, 0.35  # the most points of a sheet that bear the mixture, and their distance
_PRICE_STEPS = 120


class Sheet(NamedTuple):
    """The chances (outcomes, points) of some outcomes of the support, at some points of a null.

    `spread` picks out a few of the points, which are evenly apart.
    """

    outcomes: IntArray
    chances: Array
    spread: IntArray


class Ranking(NamedTuple):
    """The p-value of each of some outcomes, listed in the order of the support. That of any other is 0."""

    outcomes: IntArray
    p: Array

    def of(self, outcomes: IntArray) -> Array:
        if not len(self.outcomes):
            return np.zeros(len(outcomes))
        places = np.searchsorted(self.outcomes, outcomes).clip(0, len(self.outcomes) - 1)
        return np.where(self.outcomes[places] == outcomes, self.p[places], 0.0)


@vector_kernel
def _greatest_tails(chances: Array, order: IntArray) -> Array:
    """The greatest chance, over the points, of the first outcomes in `order` and of all that are not listed."""
    totals = np.ones(chances.shape[1])
    for row in range(len(chances)):
        for point in range(len(totals)):
            totals[point] -= chances[row, point]
    out = np.empty(len(order) + 1)
    out[0] = totals.max()
    for place, row in enumerate(order):
        most = 0.0
        for point in range(len(totals)):
            totals[point] += chances[row, point]
            most = max(most, totals[point])
        out[place + 1] = most
    return out


@vector_kernel
def _rejectable(chances: Array, order: IntArray, alpha: float) -> BoolArray:
    """Go through the outcomes in `order`, and reject each for which every point still has alpha to spare."""
    spare = np.full(chances.shape[1], alpha - 1)
    for row in range(len(chances)):
        for point in range(len(spare)):
            spare[point] += chances[row, point]
    rejected = np.zeros(len(chances), np.bool_)
    for row in order:
        short = 0
        for point in range(len(spare)):
            short += chances[row, point] > spare[point]
        if not short:
            rejected[row] = True
            for point in range(len(spare)):
                spare[point] -= chances[row, point]
    return rejected


class ExactSlabs:
    """`margin` is by how much a tail probability P can bulge between the null's points, over sqrt(2 P)."""

    def __init__(self, engine: Engine, nulls: Nulls) -> None:
        assert engine.support is not None
        self._engine, self._nulls, self.support = engine, nulls, engine.support
        self._numbers = {row.tobytes(): number for number, row in enumerate(self.support + 0.0)}
        self._face = lru_cache(maxsize=16)(self._make_face)
        self._inner = lru_cache(maxsize=16)(self._make_inner)
        self._likely_in = cache(
            lambda tile: self._likely(np.vstack([tile.points, tile.net(1.5)]), np.arange(len(self.support)), 4.0)
        )

    def numbers(self, data: Array) -> IntArray:
        """The place of each data set in the support, or -1."""
        return np.array([self._numbers.get(row.tobytes(), -1) for row in data + 0.0], np.intp)

    def _likely(self, unit: Array, among: IntArray, room: float) -> IntArray:
        return among[self._engine.at(unit, self.support[among]).max(axis=0) > _UNLIKELY - room]

    def _sheet(self, tile: Tile, unit: Array) -> Sheet:
        # The ends of a null often lie on an edge of the space, where the law changes fastest.
        spread = farthest_first(tile.places(unit), _PRICED_STEP, _PRICED)[0]
        spread = np.unique(np.concatenate([spread, unit.argmin(axis=0), unit.argmax(axis=0)]))
        outcomes = np.arange(len(self.support))
        if len(outcomes) > _SMALL_SUPPORT:
            outcomes = self._likely(unit[spread], self._likely_in(tile), 0.0)
        logs = np.ascontiguousarray(self._engine.at(unit, self.support[outcomes]).T)
        return Sheet(outcomes, np.exp(np.maximum(logs, -80, out=logs), out=logs), spread)

    def _make_face(self, tile: Tile, value: float) -> Sheet | None:
        unit = self._nulls.level(tile, value)
        return self._sheet(tile, unit) if len(unit) else None

    def _make_inner(self, tile: Tile, points: bytes) -> Sheet | None:
        """All the slabs between the two values at a jump have the same points, and share this."""
        return self._sheet(tile, np.frombuffer(points).reshape(-1, len(tile.low)).copy()) if points else None

    def sheets(self, low: float, high: float) -> tuple[list[Sheet], float]:
        """The slab's null, and its `margin`."""
        found, step = [], 0.0
        for tile in self._nulls.tiles(low, high):
            inner, apart = self._nulls.within(tile, low, high)
            own = [self._face(tile, low), self._face(tile, high), self._inner(tile, inner.tobytes())]
            found += [sheet for sheet in own if sheet is not None]
            step = max(step, apart)
        return found, max(2 * self._engine.space.count - 2, 1) * step**2 / 8


def _with_margin(tails: Array, margin: float) -> Array:
    return np.minimum(tails + np.sqrt(2 * tails.clip(0)) * margin, 1)


def _ranked(sheets: Sequence[Sheet], outcomes: IntArray, statistics: Array, margin: float) -> Ranking:
    """The p-value of an outcome is the greatest chance of a statistic as large."""
    tails = np.zeros(len(outcomes))
    for sheet in sheets:
        own = -statistics[np.searchsorted(outcomes, sheet.outcomes)]
        order = np.argsort(own)
        reached = np.searchsorted(own[order], TIE - statistics, "right")
        tails = np.maximum(tails, _greatest_tails(sheet.chances, order)[reached])
    return Ranking(outcomes, _with_margin(tails, margin))


def by_profile(
    sheets: Sequence[Sheet], margin: float, orbits: IntArray, statistic: Callable[[IntArray, Array], Array]
) -> Ranking:
    """`statistic` takes outcomes and their greatest log probabilities over the null.

    Outcomes of the support that have the same number in `orbits` get the same p-value.
    """
    outcomes = np.unique(np.concatenate([sheet.outcomes for sheet in sheets]))
    greatest = np.zeros(len(outcomes))
    for sheet in sheets:
        places = np.searchsorted(outcomes, sheet.outcomes)
        greatest[places] = np.maximum(greatest[places], sheet.chances.max(axis=1))
    orbit = np.unique(orbits[outcomes], return_inverse=True)[1]
    means = np.bincount(orbit, statistic(outcomes, np.log(greatest))) / np.bincount(orbit)
    return _ranked(sheets, outcomes, means[orbit], margin)


def by_mixture(
    sheets: Sequence[Sheet], margin: float, orbits: IntArray, alternative: Callable[[IntArray], Array], alpha: float
) -> Ranking:
    """Order by the ratio of the alternative to the least favourable mixture, and reject all that there is room for.

    `alternative` gives the log probabilities of outcomes. Those with the same number in `orbits` count as one.
    """
    outcomes = np.unique(np.concatenate([sheet.outcomes for sheet in sheets]))
    chances = np.zeros((len(outcomes), sum(sheet.chances.shape[1] for sheet in sheets)))
    start, spread = 0, []
    for sheet in sheets:
        chances[np.searchsorted(outcomes, sheet.outcomes), start : start + sheet.chances.shape[1]] = sheet.chances
        spread.append(start + sheet.spread)
        start += sheet.chances.shape[1]
    orbit, each = np.unique(orbits[outcomes], return_inverse=True)[1], np.maximum(alternative(outcomes), IMPOSSIBLE)
    logs = np.full(orbit.max() + 1, -np.inf)
    np.logaddexp.at(logs, orbit, each)
    chances = csr_array((np.ones(len(orbit)), (orbit, np.arange(len(orbit))))) @ chances
    priced = chances[:, np.concatenate(spread)].T
    log_prices = mixtures.prices(priced, np.exp(logs - logs.max()), 1 - alpha, _PRICE_STEPS)
    order = np.argsort(np.log(np.exp(log_prices - log_prices.max()) @ priced + 1e-300) - logs, kind="stable")
    usable = (np.sqrt(alpha + margin**2 / 2) - margin / np.sqrt(2)) ** 2 - 1e-12  # what the margin raises to alpha
    rejected = _rejectable(chances, order, usable)
    order = np.concatenate([order[rejected[order]], order[~rejected[order]]])
    p = np.empty(len(logs))
    p[order] = _greatest_tails(chances, order)[1:]
    return Ranking(outcomes, _with_margin(p, margin)[orbit])
