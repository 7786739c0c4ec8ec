"""What people use in place of an exact interval for one quantity, and how each covers as the nuisance moves."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from compute._array import Array
from compute.minimax.engines.base import Engine
from compute.minimax.interest import simulated
from compute.minimax.interest.nulls import Nulls
from compute.minimax.interest.quantity import Quantity
from compute.minimax.interest.rules import IntervalRule, Tester
from compute.minimax.region import Region
from compute.minimax.regions.shapes import Intervals
from compute.minimax.rule import Rule

_BEYOND = 30.0  # a log likelihood ratio whose p-value is 0 for every purpose
_PATH_POINTS = {True: 61, False: 7}  # by whether sums are exact
_DRAWS = 2**14


class ProfileChiSquare(IntervalRule):
    """The profile likelihood ratio against a quantile of chi-square: right only in large samples."""

    _sums = False

    def _simulated_tester(self, data: Array) -> Tester:
        fits = self._engine.atlas.fit(data)

        def tester(number: int) -> Array:
            ratios = simulated.ProfileTest(self._slab(number)).ratios(data, fits, _BEYOND)[0]
            if self._quantity.side == "both":
                return chdtrc(1, 2 * ratios)
            return ndtr(-np.sign(ratios) * np.sqrt(2 * np.abs(ratios)))

        return tester


def interval(name: str, pair: Array | tuple[float, float], alpha: float, log: bool = False) -> Region:
    """Two ends as a region."""
    ends = np.array([pair])
    return Region(Intervals(ends, np.log10(ends) if log else ends, np.zeros(1, bool), np.empty((0, 1))), [name], alpha)


def projected(engine: Engine, quantity: Quantity, region: Region, alpha: float) -> Region:
    """The range of the interest over a region for the whole of theta."""
    if region.extent is None:
        return Region(
            Intervals(np.empty((0, 2)), np.empty((0, 2)), np.empty(0, bool), np.empty(0)),
            [quantity.name],
            alpha,
            reason=region.reason,
        )
    if quantity.name in engine.model.names:
        return interval(quantity.name, region.extent[engine.model.names.index(quantity.name)], alpha, quantity.log)
    low, high = region.extent.T
    inner = low + (high - low) * np.random.default_rng(0).random((100_000, len(low)))
    edges = [ring for piece in region.pieces for ring in piece.outlines]
    theta = np.vstack([inner[np.asarray(region.contains(inner))], *edges])
    values = quantity.scaled(quantity.of(theta)).clip(quantity.low, quantity.high)
    return interval(quantity.name, quantity.plain(np.array([values.min(), values.max()])), alpha, quantity.log)


class Path(NamedTuple):
    """Thetas that share one `value` of the interest, in the order of the parameter at `axis`.

    `level` holds many more thetas with that value.
    """

    value: float
    axis: int
    theta: Array
    level: Array


def path_through(engine: Engine, quantity: Quantity, theta: Array) -> Path:
    """The whole level set where sums are exact, and otherwise its stretch near theta."""
    room = 1e-3 * (quantity.high - quantity.low)
    value = float(quantity.scaled(quantity.of(theta[None])).clip(quantity.low + room, quantity.high - room)[0])
    nulls = Nulls(engine, quantity, 0.1 if engine.exact else 0.3)
    tiles = nulls.tiles(value, value) if engine.exact else engine.atlas.around(theta, 8.0)
    unit = np.vstack([engine.space.unit(theta[None])[:0], *(nulls.slab(tile, value, value) for tile in tiles)])
    if not len(unit):
        unit = engine.space.unit(theta[None])
    spans = [-1 if name == quantity.name else np.ptp(unit[:, i]) for i, name in enumerate(engine.model.names)]
    axis, level = len(spans) - 1 - int(np.argmax(np.round(spans[::-1], 6))), engine.space.theta(unit)
    # Of the points near each place along the axis, take the one that is most like theta.
    likeness = np.maximum(engine.at(unit, engine.simulated(theta[None], 16, 0)), -1e9).mean(axis=1)
    places = level[:, axis] - level[:, axis].min()
    bins = np.round(places / max(places.max(), 1e-300) * (_PATH_POINTS[engine.exact] - 1))
    order = np.lexsort((-likeness if len(spans) > 2 else -np.abs(places - places.max() / 2), bins))
    chosen = order[np.unique(bins[order], return_index=True)[1]]
    return Path(float(quantity.plain(np.array(value))), axis, level[chosen], level)


def projection_coverage(joint: Rule, theta: Array, level: Array, seed: int) -> float:
    """The chance at theta that the joint rule accepts it, or another theta of its `level` set."""
    data, weights = joint._engine.draws(theta, _DRAWS, (seed, 9))
    missed = ~joint._covers(theta, data)
    nulls = level[:: max(len(level) // 300, 1)]
    if missed.any():
        which, columns = np.indices((len(nulls), missed.sum())).reshape(2, -1)
        missed[missed] = ~joint._accepts(nulls, which, data[missed], columns).reshape(len(nulls), -1).any(axis=0)
    return float(weights @ ~missed)
