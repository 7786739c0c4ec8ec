"""The profile log likelihood: the greatest log likelihood among the thetas with a given value of the interest.

In general it is the greatest over a net on the level set, which serves any interest and any model. With two
parameters or more, a smooth model is fitted on its `Surrogate` instead, for as long as that passes its checks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.fitting.fitted import Fitted, Search
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.fitting.surrogate import TOLERANCE, Surrogate
from compute.minimax.numerics.arrays import IMPOSSIBLE, distinct_rows
from compute.minimax.numerics.samples import FINE, Sample
from compute.minimax.space.box import Box
from compute.minimax.space.level_sets import LevelSets

_SPACING, _MOST_POINTS = {1: 0.002, 2: 0.15}, 1000  # of a net in one box; a step h loses at most h^2 / 8
_SUBSAMPLE = 400  # draws that show in which boxes the fits of all lie
_CHECKED, _MORE_STARTS = 128, 12  # data sets on which a surrogate's maxima are sought again from so many starts


class Profile(ABC):
    """Of some data sets, whose `best` fits are known. Its log densities may be out by `error`."""

    best: Fitted
    error = 0.0

    @abstractmethod
    def at(self, low: float, high: float) -> Array:
        """For each data set, the greatest log likelihood with a scaled interest from `low` to `high`."""


class Profiler:
    """Makes the profiles of observed and of simulated data."""

    def __init__(self, fitter: Fitter, level_sets: LevelSets) -> None:
        self.fitter, self.likelihood, self.level_sets = fitter, fitter.likelihood, level_sets
        self.net = lru_cache(maxsize=2000)(self._make_net)
        self._surrogate = cache(partial(Surrogate.of, self.likelihood, level_sets.quantity))

    def _make_net(self, box: Box, low: float, high: float) -> Array:
        unit, count = self.level_sets.slab(box, low, high), len(box.low)
        most = 100 if count == 1 else _MOST_POINTS
        return unit[box.thinned(unit, _SPACING.get(count, 0.3), most)] if len(unit) else unit

    def _surrogate_at(self, point: Array, boxes: list[Box]) -> Surrogate | None:
        """That of the largest box about a point which has one, if it reaches all the boxes that the data favour."""
        if self.likelihood.jumps:
            return None
        found = next(filter(None, map(self._surrogate, self.fitter.partition.path_to(point))), None)
        reaches = found and all(((box.low <= found.high) & (found.low <= box.high)).all() for box in boxes)
        return found if reaches else None

    def of_data(self, data: Array, slack: float) -> Profile:
        """It need be right only within `slack` of the best log likelihood."""

        def by_nets() -> Profile:
            best = self.fitter.fit(data)
            return _ByNets(self, self.likelihood.sample(data), best, self.fitter.cover(data, slack, best.logs).boxes)

        if self.likelihood.space.count == 1:
            return by_nets()
        few = data[:: max(len(data) // _CHECKED, 1)]
        boxes = self.fitter.cover(few, 2.0).boxes
        unit = np.vstack([box.points for box in boxes])
        surrogate = self._surrogate_at(unit[self.likelihood.at(unit, few).mean(axis=1).argmax()], boxes)
        return by_nets() if surrogate is None else _BySurrogate(self, surrogate, data, boxes, None, by_nets)

    def of_draws(self, data: Array, source: Array, low: float, high: float) -> Profile:
        """For draws at a `source` in the unit cube, whose own slab is all that will be asked for."""
        few, likelihood = data[:: max(len(data) // _SUBSAMPLE, 1)], self.likelihood

        def by_nets() -> Profile:
            distinct, which = data, np.arange(len(data))
            if len(distinct_rows(few)[0]) < len(few) / 2:  # few outcomes, whose ties must stay ties
                distinct, which = distinct_rows(data)
            sample = likelihood.sample(distinct)
            if distinct is data and likelihood.keeps_data and len(data) > 10_000:
                rough = self.fitter.fit(few, rough=True)
                sample = likelihood.quick_sample(data, likelihood.space.theta(rough.unit), FINE)
                best = self.fitter.fit_within(self.fitter.cover(few, 2.0, rough.logs).boxes, sample, Search.POOL)
            else:
                best = self.fitter.fit(distinct)
            some = slice(None, None, max(len(distinct) // _SUBSAMPLE, 1))
            boxes = self.fitter.cover(distinct[some], 2.0, best.logs[some]).boxes
            return _ByNets(self, sample, best, list({self.fitter.partition.box_at(source), *boxes}), which)

        if likelihood.space.count == 1:
            return by_nets()
        surrogate, boxes = self._surrogate_at(source, []), [self.fitter.partition.box_at(source)]
        if surrogate is not None and (surrogate.high - surrogate.low < 1).any():  # another mode may lie beyond it
            surrogate = self._surrogate_at(
                source, self.fitter.cover(few[::8], 0.0, likelihood.at(source[None], few[::8])[0]).boxes
            )
        return by_nets() if surrogate is None else _BySurrogate(self, surrogate, data, boxes, source, by_nets)


class _ByNets(Profile):
    """Data set i is the row `which[i]` of the sample."""

    def __init__(
        self, profiler: Profiler, sample: Sample, best: Fitted, boxes: list[Box], which: IntArray | slice = slice(None)
    ) -> None:
        self._profiler, self._sample, self._boxes, self._which = profiler, sample, boxes, which
        self.best, self.error = Fitted(best.logs[which], best.unit[which]), sample.error

    def at(self, low: float, high: float) -> Array:
        unit = np.vstack([self.best.unit[:0], *(self._profiler.net(box, low, high) for box in self._boxes)])
        if not len(unit):
            return np.full(len(self.best.logs), IMPOSSIBLE)
        features, blocks = self._profiler.likelihood.features_at(unit), self._sample.whole_blocks(len(unit))
        logs = np.concatenate(self._sample.each_block(features, blocks, lambda _, logs: logs.max(axis=0)))
        return np.maximum(logs, IMPOSSIBLE)[self._which]


class _BySurrogate(Profile):
    """`by_nets` takes over wherever the surrogate's fits are not the model's own, or the interest is not smooth."""

    def __init__(
        self,
        profiler: Profiler,
        surrogate: Surrogate,
        data: Array,
        boxes: list[Box],
        source: Array | None,
        by_nets: Callable[[], Profile],
    ) -> None:
        self._profiler, self._surrogate, self._data, self._boxes = profiler, surrogate, data, boxes
        self._terms, self._by_nets, self._simulated = surrogate.terms(data), cache(by_nets), source is not None
        starts = surrogate.starts(self._terms, 1)[0] if source is None else np.tile(source, (len(data), 1))
        best = self._best_of(starts, None)
        stopped = ((best.unit <= surrogate.low) & (surrogate.low > 0)) | (
            (best.unit >= surrogate.high) & (surrogate.high < 1)
        )
        rows = np.arange(0, len(data), max(len(data) // 9, 1))
        own = np.array([profiler.likelihood.at(best.unit[[row]], data[[row]])[0, 0] for row in rows])
        self._trusted = stopped.any(axis=1).mean() < 0.002 and np.abs(own - best.logs[rows]).max() <= 10 * TOLERANCE
        self.best = best if self._trusted else self._by_nets().best

    def _best_of(self, starts: Array, targets: Array | None) -> Fitted:
        """From these starts, and from others too if that helps any of the first few data sets."""
        surrogate, found = self._surrogate, self._surrogate.fit(self._terms, starts, targets)
        if self._simulated and targets is not None:  # a low profile of a draw can only raise the critical value
            return found
        for rows in (slice(_CHECKED), slice(_CHECKED, None)):
            terms, before = self._terms[rows], found.logs[rows].copy()
            if not len(terms):
                break
            for others in surrogate.starts(terms, _MORE_STARTS // (4 if self._simulated else 1)):
                other = surrogate.fit(terms, others, None if targets is None else targets[rows])
                better = other.logs > found.logs[rows]
                found.logs[rows][better], found.unit[rows][better] = other.logs[better], other.unit[better]
            if (found.logs[rows] - before).max() < 10 * TOLERANCE:
                break
        return found

    def at(self, low: float, high: float) -> Array:
        level_sets, surrogate = self._profiler.level_sets, self._surrogate
        quantity = level_sets.quantity
        smooth = quantity.axis is not None or all(level_sets.is_smooth(box, low, high) for box in self._boxes)
        if not (self._trusted and smooth):
            return self._by_nets().at(low, high) - self._by_nets().best.logs + self.best.logs
        if quantity.axis is not None:
            share = (low - quantity.low) / (quantity.high - quantity.low)
            if not surrogate.low[quantity.axis] - 1e-9 <= share <= surrogate.high[quantity.axis] + 1e-9:
                return np.full(len(self._data), IMPOSSIBLE)
        return self._best_of(self.best.unit, quantity.at(self.best.unit).clip(low, high)).logs
