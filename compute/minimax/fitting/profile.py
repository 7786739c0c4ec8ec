"""The profile log likelihood: the greatest log likelihood among the thetas with a given value of the interest.

In general it is the greatest over a net on the level set, which serves any interest and any model. With two
parameters or more, a smooth model is fitted on its `Surrogate` instead, for as long as that passes its checks.
"""

from abc import ABC, abstractmethod
from functools import cache, lru_cache, partial

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.fitting.fitted import Fitted, Search
from compute.minimax.fitting.fitter import Cover, Fitter
from compute.minimax.fitting.surrogate import TOLERANCE, Surrogate
from compute.minimax.numerics.arrays import IMPOSSIBLE, distinct_rows
from compute.minimax.numerics.nets import farthest_first
from compute.minimax.numerics.samples import FINE, Sample
from compute.minimax.space.box import Box
from compute.minimax.space.level_sets import LevelSets
from compute.minimax.space.quantity import Quantity

_SPACING, _MOST_POINTS = {1: 0.002, 2: 0.15}, 1000  # of a net in one box; a step h loses at most h^2 / 8
_SUBSAMPLE = 400  # draws that show in which boxes the fits of all lie
_CHECKED, _MORE_STARTS = 64, 12  # data sets whose maxima on a surrogate are sought again, from so many starts
_LARGE_BOX = 24  # standard errors: no table of critical values is made in a box here, so it need not be small


class Profile(ABC):
    """The profile likelihood of some data sets, with their `best` fits. Its log densities may be out by `error`."""

    best: Fitted
    error = 0.0

    @abstractmethod
    def at(self, low: float, high: float) -> Array:
        """For each data set, the greatest log likelihood with a scaled interest from `low` to `high`."""


class Profiler(Fitter):
    """A fitter that also gives the profile likelihood of a `quantity`. Where no surrogate serves, `plain` does."""

    def __init__(self, plain: Fitter, quantity: Quantity) -> None:
        likelihood, count = plain.likelihood, plain.likelihood.space.count
        super().__init__(likelihood, likelihood.resolution._replace(box=_LARGE_BOX) if count > 2 else None)
        self.plain: Fitter = plain.plain if isinstance(plain, Profiler) else plain
        self.quantity = quantity
        self.level_sets = LevelSets(self.partition, quantity, {1: 0.075, 2: 0.3, 3: 1.2}.get(count, 2.5))
        self._fine = self.level_sets if count == 1 else LevelSets(self.plain.partition, quantity, 0.15 * (count - 1))
        self.net = lru_cache(maxsize=2000)(self._make_net)
        self._surrogate = cache(partial(Surrogate.of, likelihood, quantity))
        self._for_draws = cache(self._surrogate_for_draws)
        self._recent = lru_cache(2)(lambda data, rows: self._on_surrogate(np.frombuffer(data).reshape(rows, -1).copy()))

    def _make_net(self, box: Box, low: float, high: float) -> Array:
        unit, count = self._fine.slab(box, low, high), len(box.low)
        most = 100 if count == 1 else _MOST_POINTS
        return unit[box.thinned(unit, _SPACING.get(count, 0.3), most)] if len(unit) else unit

    def _surrogate_for(self, few: Array, slack: float, box: Box | None = None) -> Surrogate | None:
        """That of the largest box which has one and holds `box`, or else the best fit.

        None if the likelihood of these few data sets has a mode beyond it, within `slack` of the best.
        """
        boxes, at = super().cover(few, slack).boxes, self.likelihood.at
        likeliest = max(boxes, key=lambda each: at(each.points, few).mean(axis=1).max())
        found = next(filter(None, map(self._surrogate, self.partition.path_to((box or likeliest).points[0]))), None)
        if found is None:
            return None
        best = _BySurrogate(self, found, few, None).best.logs
        beyond = (each.net(1.5, 300) for each in boxes if not found.meets(each))
        return None if any((at(unit, few) > best - slack).any() for unit in beyond) else found

    def _surrogate_for_draws(self, box: Box) -> Surrogate | None:
        return self._surrogate_for(self.likelihood.simulated(self.likelihood.space.theta(box.points), 4, 0), 2.0, box)

    def _on_surrogate(self, data: Array, source: Array | None = None) -> "_BySurrogate | None":
        """None unless a surrogate serves these data, and its fits are the model's own."""
        if self.likelihood.space.count == 1 or self.likelihood.jumps:
            return None
        found = self._surrogate(self.partition.root)
        if found is None and source is not None:
            found = self._for_draws(self.partition.box_at(source))
        elif found is None:
            found = self._surrogate_for(data[:: max(len(data) // _CHECKED, 1)], 10.0)
        profile = found and _BySurrogate(self, found, data, source)
        return profile if profile and profile.agrees_with_the_model() else None

    def _observed(self, data: Array) -> "_BySurrogate | None":
        return self._recent(data.astype(float).tobytes(), len(data))

    def fit(self, data: Array, rough: bool = False) -> Fitted:
        profile = self._observed(data)
        return profile.best if profile else self.plain.fit(data, rough)

    def cover(self, data: Array, slack: Array | float = 0.0, best: Array | None = None) -> Cover:
        profile = self._observed(data)
        return Cover(profile.boxes(float(np.max(slack))), []) if profile else super().cover(data, slack, best)

    def of_data(self, data: Array, slack: float) -> Profile:
        """Of observed data. It need be right only within `slack` of the best log likelihood."""
        return self._observed(data) or self.by_nets(data, slack)

    def of_draws(self, data: Array, source: Array) -> Profile:
        """Of draws at a `source` in the unit cube, whose own value of the interest is all that will be asked for."""
        return self._on_surrogate(data, source) or self.by_nets(data, 2.0, source)

    def by_nets(self, data: Array, slack: float, source: Array | None = None) -> Profile:
        likelihood, plain, distinct, which = self.likelihood, self.plain, data, np.arange(len(data))
        if source is None:
            best = plain.fit(data)
            return _ByNets(self, likelihood.sample(data), best, plain.cover(data, slack, best.logs).boxes, which)
        few = data[:: max(len(data) // _SUBSAMPLE, 1)]
        if len(distinct_rows(few)[0]) < len(few) / 2:  # few outcomes, whose ties must stay ties
            distinct, which = distinct_rows(data)
        if distinct is data and likelihood.keeps_data:
            rough = plain.fit(few, rough=True)
            sample = likelihood.quick_sample(data, likelihood.space.theta(rough.unit), FINE)
            boxes = plain.cover(few, slack, rough.logs).boxes
            best = plain.fit_within(boxes, sample, Search.POOL)
        else:
            sample, best = likelihood.sample(distinct), plain.fit(distinct)
            some = slice(None, None, max(len(distinct) // _SUBSAMPLE, 1))
            boxes = plain.cover(distinct[some], slack, best.logs[some]).boxes
        return _ByNets(self, sample, best, list({plain.partition.box_at(source), *boxes}), which)


class _ByNets(Profile):
    """The greatest log likelihood over a net in each of some boxes. Data set i is the row `which[i]` of the sample."""

    def __init__(self, profiler: Profiler, sample: Sample, best: Fitted, boxes: list[Box], which: IntArray) -> None:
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
    """Maxima on a surrogate, of observed data or of draws at a `source`. Nets take over where the interest is rough."""

    def __init__(self, profiler: Profiler, surrogate: Surrogate, data: Array, source: Array | None) -> None:
        self._profiler, self._surrogate, self._data, self._source = profiler, surrogate, data, source
        self._terms, self._by_nets = surrogate.terms(data), cache(partial(profiler.by_nets, data, 15.0, source))
        starts = surrogate.starts(self._terms, 1)[:, 0] if source is None else np.tile(source, (len(data), 1))
        self.best, self.boxes = self._best_of(starts, None), cache(self._boxes_within)

    def agrees_with_the_model(self) -> bool:
        """Whether hardly any fit is stopped by the surrogate's own edge, and some of them have the model's value."""
        (logs, unit), low, high = self.best, self._surrogate.low, self._surrogate.high
        stopped = ((unit <= low + 1e-12) & (low > 0)) | ((unit >= high - 1e-12) & (high < 1))
        rows = np.arange(0, len(logs), max(len(logs) // 9, 1))
        own = np.array([self._profiler.likelihood.at(unit[[row]], self._data[[row]])[0, 0] for row in rows])
        return bool(stopped.any(axis=1).mean() < 0.002 and np.abs(own - logs[rows]).max() <= 10 * TOLERANCE)

    def _best_of(self, starts: Array, targets: Array | None) -> Fitted:
        """From these starts, and from others too if that helps any of the first few data sets."""
        found, count = self._surrogate.fit(self._terms, starts, targets), _MORE_STARTS if self._source is None else 3
        # A profile that is too low for a draw only raises the critical value, and a few draws only rank points.
        if self._source is not None and (targets is not None or len(starts) < 1000):
            return found
        for rows in filter(len, np.split(np.arange(len(starts)), [_CHECKED])):
            each, others = np.repeat(rows, count), self._surrogate.starts(self._terms[rows], count)
            logs, unit = self._surrogate.fit(
                self._terms[each], others.reshape(len(each), -1), None if targets is None else targets[each]
            )
            best = logs.reshape(-1, count).argmax(axis=1) + count * np.arange(len(rows))
            gains = logs[best] - found.logs[rows]
            found.logs[rows[gains > 0]], found.unit[rows[gains > 0]] = logs[best[gains > 0]], unit[best[gains > 0]]
            if gains.max() < 10 * TOLERANCE:
                break
        return found

    def _boxes_within(self, slack: float) -> list[Box]:
        """Those in which some data set comes within `slack` of its best. Of many, those with the most unlike fits."""
        rows, waiting, found = farthest_first(self.best.unit, 0.0, 2 * _CHECKED)[0], [self._profiler.partition.root], []
        both, starts = np.tile(rows, 2), self.best.unit[rows]
        while waiting:
            box = waiting.pop()
            if not self._surrogate.meets(box):
                continue
            tried = np.vstack([starts, np.tile(box.points[0], (len(rows), 1))])
            if (
                self._surrogate.fit(self._terms[both], tried, within=box).logs >= self.best.logs[both] - slack - 0.1
            ).any():
                found += [box] if box.split_axis is None else []
                waiting += [] if box.split_axis is None else filter(None, box.halves)
        return sorted(found, key=lambda box: box.number)

    def at(self, low: float, high: float) -> Array:
        profiler, quantity, source = self._profiler, self._profiler.quantity, self._source
        if quantity.axis is None:
            boxes = self.boxes(15.0) if source is None else [profiler.partition.box_at(source)]
            met = [box for box in boxes if profiler.level_sets.meets(box, low, high)]
            if not met:
                return np.full(len(self._data), IMPOSSIBLE)
            if not all(profiler.level_sets.is_smooth(box, low, high) for box in met):
                return self._on_nets(low, high)
        starts = self.best.unit if source is None else np.tile(source, (len(self._data), 1))
        logs, unit = self._best_of(starts, quantity.at(self.best.unit).clip(low, high))
        # Observed data may be unlike any that the surrogate was made from, so its value here is checked too.
        if len(logs) == 1 and (drop := self.best.logs[0] - logs[0]) < 15:
            allowed = 10 * TOLERANCE * (1 + drop) + (0.2 if quantity.axis is None else 0)  # the last is off the set
            if abs(profiler.likelihood.at(unit, self._data)[0, 0] - logs[0]) > allowed:
                return self._on_nets(low, high)
        return logs

    def _on_nets(self, low: float, high: float) -> Array:
        return self._by_nets().at(low, high) - self._by_nets().best.logs + self.best.logs
