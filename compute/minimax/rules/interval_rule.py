"""Rules for one quantity. Its range is cut into thin slabs, and each is tested as one composite null.

A slab's test keeps its level at every theta in the slab, and the region is the union of the slabs that are accepted.
So the reported ends cover at every value of the interest, not only on a grid of them.
"""

from collections.abc import Sequence
from copy import copy
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from compute._array import Array, BoolArray, IntArray
from compute.jobs.progress import Progress, silent
from compute.jobs.threads import one_blas_thread
from compute.minimax.calibration.base import SlabCalibration, Tester
from compute.minimax.calibration.simulated_mixture import SimulatedMixture
from compute.minimax.calibration.simulated_profile import SimulatedProfile
from compute.minimax.calibration.summed_slabs import SummedMixture, SummedProfile
from compute.minimax.fitting.best_fit import limits_near, pressed_against, why_empty
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.game.solver import GameResult, Solution
from compute.minimax.likelihood.symmetry import Symmetry
from compute.minimax.numerics.arrays import IMPOSSIBLE, power_of_two, runs
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.regions import intervals
from compute.minimax.regions.region import Region, ends_text
from compute.minimax.regions.shapes import Intervals
from compute.minimax.rules.rule import Rule
from compute.minimax.space.domain import in_order
from compute.minimax.space.quantity import Quantity
from compute.minimax.statistics.composite import Alternative

_FILLED = 41  # slabs: a narrower gap between two that accept the same outcome is filled
_PEAK_BANDS = 24  # across the slabs that the data favour
_LEAST_POWER, _POWER_DRAWS = 0.16, 2048
_POWER_SLACK = 4.0  # an open end that fits the data worse than this is many standard errors from the limit
_TURN_SLACK = 8.0  # of the log likelihood: a turn of the interest that is less likely does not shape an interval
_TRIED_SHARE = 0.0015  # of the draws, from one whose interval is found for `coverage` to the next
_HALF = 0.5 + 1e-9  # just over the greatest alpha
_HOPELESS = 0.01  # of alpha: slabs are tested outward until the p-value is below this


def profile_tests(fitter: Fitter, quantity: Quantity, alpha: float, seed: int) -> SlabCalibration:
    """The tests of `lr`: summed where there is a support, and otherwise simulated."""
    return (SummedProfile if fitter.likelihood.exact else SimulatedProfile)(fitter, quantity, alpha, seed)


def mixture_tests(
    fitter: Fitter, quantity: Quantity, alpha: float, seed: int, alternative: Alternative, maps: Sequence[Symmetry]
) -> SlabCalibration:
    """The tests against a prior's mixture, likewise."""
    if fitter.likelihood.exact:
        return SummedMixture(fitter, quantity, alpha, seed, alternative, maps)
    return SimulatedMixture(fitter, quantity, alpha, seed, alternative)


class IntervalRule(Rule):
    """`contains` and `p_value` take values of the interest; `coverage` and `expected_size` take the whole theta."""

    def __init__(self, method: str, calibration: SlabCalibration) -> None:
        super().__init__(calibration.fitter, method, calibration.alpha, calibration.seed, calibration.guarantee)
        self._calibration, self._quantity, self._slabs = calibration, calibration.quantity, calibration.slabs
        self._names, self._every_slab = (self._quantity.name,), calibration.every_slab

    def _tester(self, data: Array, alpha: float | None, progress: Progress = silent) -> Tester:
        """A one-sided limit accepts every value on its open side of the estimate, however unlikely."""
        tester = self._calibration.tester(data, alpha, progress)
        if self._quantity.side == "both":
            return tester
        estimates = self._slabs.holding(self._quantity.at(self._fitter.fit(data).unit))
        sign = 1 if self._quantity.side == "upper" else -1
        return lambda number: np.maximum(tester(number), _HALF * (sign * (estimates - number) > 0))

    def _p_over(self, tester: Tester, first: int, last: int, progress: Progress | None = None) -> Array:
        """A row for each of the slabs from first to last. Where all are tested, narrow dips are filled."""
        reach = _FILLED - 1 if self._every_slab else 0
        side = self._quantity.side if self._every_slab else "both"
        numbers = range(
            0 if side == "lower" else max(first - reach, 0),
            self._slabs.count if side == "upper" else min(last + reach + 1, self._slabs.count),
        )
        rows: list[Array] = []
        with one_blas_thread():
            for number in numbers:
                if progress:
                    progress(len(rows) / len(numbers), "testing each value")
                rows.append(tester(number))
        p = np.array(rows)
        if self._every_slab:
            wider = ndimage.maximum_filter1d(np.pad(p, [(reach, reach), (0, 0)]), _FILLED, axis=0)
            p = ndimage.minimum_filter1d(wider, _FILLED, axis=0)[reach:-reach]
        if side != "both":  # a limit takes in every value up to the farthest that is accepted
            step = -1 if side == "upper" else 1
            p = np.maximum.accumulate(p[::step])[::step]
        return p[first - numbers.start : last + 1 - numbers.start]

    def _target(self, theta: Array) -> Array:
        return self._quantity.of(theta)[:, None]

    def _allows(self, theta: Array) -> BoolArray:
        quantity = self._quantity
        scaled, slack = quantity.scaled(theta[:, 0]), 1e-12 * (abs(quantity.low) + abs(quantity.high))
        return (scaled >= quantity.low - slack) & (scaled <= quantity.high + slack)

    def _p_values(
        self, theta: Array, which: IntArray, data: Array, columns: IntArray, alpha: float | None = None
    ) -> Array:
        numbers = self._slabs.holding(self._quantity.scaled(theta[:, 0]))[which]
        tester, out = cache(self._tester(data, alpha)), np.empty(len(which))
        order = np.argsort(numbers, kind="stable")
        for pairs in np.split(
            order, np.flatnonzero(np.diff(numbers[order]) > (_FILLED if self._every_slab else 0)) + 1
        ):
            first, last = int(numbers[pairs[0]]), int(numbers[pairs[-1]])
            out[pairs] = self._p_over(tester, first, last)[numbers[pairs] - first, columns[pairs]]
        return out

    def _accepts(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> BoolArray:
        return self._p_values(theta, which, data, columns, self.alpha) > self.alpha

    @property
    def _stride(self) -> int:
        """The slabs from one to the next of a scan: about a standard error, or a quarter for one parameter."""
        apart = (0.25 if self._model.count == 1 else 1.0) / self._calibration.thickness
        return int(power_of_two(min(apart, self._slabs.count / 24)))

    def _covers(self, theta: Array, data: Array) -> BoolArray:
        """Where the interest turns, a search fills narrow gaps between accepted slabs, and those count too.

        So the intervals are found for some of the data sets that reject the truth, in the order of their scores.
        """
        covered, space = super()._covers(theta, data), self._likelihood.space
        if self._every_slab or covered.all() or not len(self._turns(data[:: max(len(data) // 200, 1)], _TURN_SLACK)):
            return covered
        unit, missed = space.unit(theta[None]).clip(0, 1), np.flatnonzero(~covered)
        below, above = (
            self._likelihood.at(side[0], data[missed])[0] for side in space.neighbours(unit, np.full((1, 1), 1e-6))
        )
        missed = missed[np.argsort(np.maximum(above, IMPOSSIBLE) - np.maximum(below, IMPOSSIBLE))]
        number = self._slabs.holding(self._quantity.at(unit))[0]

        def holds(place: int) -> bool:
            first, last = self._reported(data[missed[place : place + 1]], self.alpha, silent).T
            return bool(((first <= number) & (number < last)).any())

        covered[missed] = intervals.by_bisection(holds, len(missed), max(round(_TRIED_SHARE * len(data)), 1))
        return covered

    def _favoured(self, data: Array, slack: float) -> IntArray:
        """Runs of slabs, as rows (first, last), in which some data set is within `slack` of its best likelihood."""
        likelihood, fits = self._likelihood, self._fitter.fit(data)
        values = [self._quantity.at(fits.unit)]
        spans = [np.column_stack([values[0], values[0]])]
        for box in self._fitter.cover(data, slack, fits.logs).boxes:
            unit = np.vstack([box.points, box.net(0.7, 300)])
            near = self._quantity.at(unit[(likelihood.at(unit, data) >= fits.logs - slack).any(axis=1)])
            spans += [np.array([[near.min(), near.max()]])] if len(near) else []
        numbers = self._slabs.holding(np.vstack(spans))
        return runs(numbers[:, 0], numbers[:, 1], gap=np.ptp(numbers) / 8)

    def _peaks(self, data: Array, slack: float) -> IntArray:
        """The slabs in which the profile likelihood of one data set has a peak within `slack` of its best.

        Such a slab can be accepted where both its neighbours are not, as it is when the interest has a flat stretch.
        """
        likelihood, fits = self._likelihood, self._fitter.fit(data)
        few = likelihood.space.count <= 2
        unit = np.vstack(
            [
                fits.unit,
                *(box.net(0.3, 600) if few else box.points for box in self._fitter.cover(data, slack, fits.logs).boxes),
            ]
        )
        logs, numbers = likelihood.at(unit, data)[:, 0], self._slabs.holding(self._quantity.at(unit))
        near = np.flatnonzero(logs >= logs.max() - slack)
        bands = (numbers[near] - numbers[near].min()) * _PEAK_BANDS // (np.ptp(numbers[near]) + 1)
        order = np.lexsort((-logs[near], bands))
        best = near[order[np.unique(bands[order], return_index=True)[1]]]
        heights = np.pad(logs[best], 1, constant_values=-np.inf)
        return np.union1d(numbers[0], numbers[best[(logs[best] >= heights[:-2]) & (logs[best] >= heights[2:])]])

    def _turns(self, data: Array, slack: float) -> IntArray:
        """With one parameter, the slabs in which the interest turns or jumps, since the test can jump there too."""
        if self._model.count > 1 or self._quantity.axis is not None:
            return np.empty(0, np.intp)
        boxes = self._fitter.cover(data, slack, self._fitter.fit(data).logs).boxes
        ranges = [self._calibration.level_sets.mesh(box).ranges.ravel() for box in boxes]
        return np.unique(self._slabs.holding(np.concatenate(ranges)))

    def _accepted_runs(self, data: Array, alpha: float, progress: Progress) -> IntArray:
        """Rows (first, last) of the slabs that are accepted for one data set."""
        tester = self._tester(data, alpha, progress)
        if not self._every_slab:
            slack, count, guide = 2 * chdtri(1, alpha) + 1, self._slabs.count, self._calibration.guide(data)
            peaks, p_of = self._peaks(data, slack), intervals.counted(tester, silent if guide else progress)
            peaks = np.union1d(peaks, self._turns(data, slack))
            if guide is None:
                costly = self._model.count > 1 and not self._calibration.jagged
                favoured = self._favoured(data, chdtri(1, alpha) / 2 if costly else slack)
                scanned = sorted({*intervals.scan(p_of, favoured, count, alpha, self._stride), *peaks.tolist()})
            else:
                boxes = self._fitter.cover(data, slack, self._fitter.fit(data).logs).boxes
                spans = [self._slabs.holding(self._quantity.at(box.points)) for box in boxes]
                scanned = intervals.guided_scan(intervals.counted(guide, silent), spans, peaks, count, alpha)
            return intervals.accepted_runs(p_of, scanned, alpha, self._calibration.jagged, self._calibration.steps)
        slack, top = chdtri(1, alpha * _HOPELESS) / 2, self._slabs.count - 1
        open_slabs = (number for number in (*range(0, top, _FILLED), top) if tester(number)[0] > alpha * _HOPELESS)
        hopeful = np.concatenate([self._favoured(data, slack).ravel(), [*open_slabs]])
        first, last = int(max(hopeful.min() - _FILLED, 0)), int(min(hopeful.max() + _FILLED, top))
        numbers = first + np.flatnonzero(self._p_over(tester, first, last, progress)[:, 0] > alpha)
        return runs(numbers, numbers, gap=1)

    def _reported(self, data: Array, alpha: float, progress: Progress) -> IntArray:
        """For each piece of one data set's interval, the numbers of the slabs' faces at its two ends."""
        with one_blas_thread():
            numbers, side = self._accepted_runs(data, alpha, progress) + np.array([0, 1]), self._quantity.side
        if len(numbers) and side != "both":
            return np.array([[0, numbers.max()] if side == "upper" else [numbers.min(), self._slabs.count]])
        return numbers

    def _region(self, x: Array, alpha: float, progress: Progress) -> Region:
        likelihood, quantity = self._likelihood, self._quantity
        pressed, data = pressed_against(self._fitter, x), likelihood.summarise(x[None])
        numbers = self._reported(data, alpha, progress)
        scaled, touching = self._slabs.face(numbers), (numbers == 0) | (numbers == self._slabs.count)
        shape = Intervals(quantity.plain(scaled), scaled, touching.any(axis=1), np.empty((0, 1)))
        if not shape.pieces:
            reason = why_empty(self._fitter, x)
            if quantity.clipped:
                bounds = "{:g} to {:g}".format(*quantity.plain(np.array([quantity.low, quantity.high])))
                reason = f"The region is empty: the data put the {quantity.name} outside its bounds, {bounds}."
            return Region(shape, self._names, alpha, reason=reason, pressed_against=pressed)
        shaping = limits_near(self._fitter, data[0], alpha, 1)
        if quantity.side == "both":
            shaping |= {
                (quantity.name, side) for side, met in zip(("low", "high"), touching.any(axis=0), strict=True) if met
            }
        else:  # the open side is no limit
            shaping |= {(quantity.name, "high" if quantity.side == "upper" else "low")} if touching.all() else set()
        natural = set(self._model.natural_limits)
        if quantity.name not in self._model.names and not quantity.clipped:  # the ends of its own range are real
            natural |= {(quantity.name, "low"), (quantity.name, "high")}
        limited_by = in_order((*self._names, *self._model.names), shaping)
        caution = None
        if quantity.side != "both" and not touching.all():
            excluded = numbers[0, 1] if quantity.side == "upper" else numbers[0, 0] - 1
            caution = self._low_power(x, int(excluded), alpha, progress)
        return Region(shape, self._names, alpha, limited_by, natural=natural, pressed_against=pressed, caution=caution)

    def _low_power(self, x: Array, excluded: int, alpha: float, progress: Progress) -> str | None:
        """A warning if the first slab that a one-sided limit excludes can hardly be told from the open end.

        The power is the chance of excluding that slab when the truth is at the open end of the range, with the
        other parameters where the data put them.
        """
        likelihood, quantity, data = self._likelihood, self._quantity, self._likelihood.summarise(x[None])
        end = quantity.low if quantity.side == "upper" else quantity.high
        points = [
            self._calibration.level_sets.slab(box, end, end) for box in self._fitter.cover(data, _POWER_SLACK).boxes
        ]
        unit = np.vstack([np.empty((0, likelihood.space.count)), *points])
        logs = likelihood.at(unit, data)[:, 0]
        if logs.max(initial=-np.inf) < self._fitter.fit(data).logs[0] - _POWER_SLACK:
            return None
        draws, weights = likelihood.draws(
            likelihood.space.theta(unit[logs.argmax()]), _POWER_DRAWS, stream(self._seed, Stream.POWER)
        )
        power = float(weights @ (self._tester(draws, alpha)(excluded) <= alpha))
        if power >= _LEAST_POWER:
            return None
        two_sided = copy(quantity)
        two_sided.side = "both"
        extent = (
            IntervalRule("lr", profile_tests(self._fitter, two_sided, alpha, self._seed))
            ._region(x, alpha, progress)
            .extent
        )
        return (
            f"This {quantity.side} limit excludes values that the experiment can hardly tell from "
            f"{float(quantity.plain(np.array(end))):.4g}: its power against them is {power:.0%}, under the usual 16%. "
            "It keeps its coverage, but overstates what was learned. The two-sided likelihood ratio interval is "
            f"{'empty' if extent is None else ends_text(*extent[0])}."
        )

    def _sizes(self, theta: Array, data: Array, each: bool) -> Array:
        tester, last = self._tester(data, self.alpha), self._slabs.count - 1
        if self._every_slab:
            numbers = np.arange(last + 1)
            shares = (self._p_over(tester, 0, last) > self.alpha).astype(float)
            lengths = np.diff(self._slabs.face(np.arange(last + 2)))
        else:
            favoured = self._favoured(data[:: max(len(data) // 200, 1)], 2 * chdtri(1, self.alpha) + 1)
            with one_blas_thread():
                numbers, shares = intervals.accepted_shares(
                    tester, favoured, self._slabs.count, self.alpha, self._stride // 2
                )
            lengths = np.diff(self._slabs.face(numbers + 0.5))
        if self._quantity.side == "both":
            return lengths @ shares
        step = -1 if self._quantity.side == "upper" else 1
        beyond = self._slabs.face(np.array([0, numbers[0]] if step < 0 else [numbers[-1] + 1, last + 1]))
        return lengths @ np.maximum.accumulate(shares[::step])[::step] + np.ptp(beyond)


class BayesIntervalRule(GameResult, IntervalRule):
    """The intervals of least mean length under a `prior`, which for `mes` and `mr` is least favourable."""

    def __init__(self, method: str, calibration: SlabCalibration, solution: Solution) -> None:
        IntervalRule.__init__(self, method, calibration)
        GameResult.__init__(self, solution)
