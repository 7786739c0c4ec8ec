"""Rules for one quantity. Its range is cut into thin slabs, and each is tested as one composite null.

A slab's test keeps its level at every theta in the slab, and the region is the union of the slabs that are accepted.
So the reported ends cover at every value of the interest, not only on a grid of them.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from compute._array import Array, BoolArray, IntArray
from compute.errors import InputError
from compute.jobs.progress import Progress
from compute.jobs.threads import one_blas_thread
from compute.minimax.engines.base import Engine, Prior
from compute.minimax.fit import pressed_against, why_empty
from compute.minimax.game import Played, Solution
from compute.minimax.interest import exact, search, simulated
from compute.minimax.interest.nulls import Nulls
from compute.minimax.interest.quantity import Quantity, Slabs
from compute.minimax.references import Mixture, Profile, Reference, reference_for
from compute.minimax.region import Region, ends_text
from compute.minimax.regions import limits
from compute.minimax.regions.shapes import Intervals, runs
from compute.minimax.rule import Rule
from compute.minimax.symmetry import Symmetry, orbits, symmetries
from compute.minimax.tiles import IMPOSSIBLE

Tester = Callable[[int], Array]  # from a slab's number to the p-value of each of some data sets
_FEW_OUTCOMES = 3000  # up to this many, every slab is tested that could accept the data
# In standard errors: a slab's thickness, which an interval gains in length, and the step of a null's mesh.
_FEW, _MANY, _SIMULATED = (0.01, 0.07), (0.025, 0.12), (0.004, 0.3)
_MOST_SLABS = 1500  # where every one is tested, unless that makes them thicker than for many outcomes
_FILLED = 41  # slabs: a narrower gap between two that accept the same outcome is filled
_PEAK_BANDS = 24  # across the slabs that the data favour
_LEAST_POWER, _POWER_DRAWS = 0.16, 2048
_POWER_SLACK = 4.0  # an open end that fits the data worse than this is many standard errors from the limit
_HALF = 0.5 + 1e-9  # just over the greatest alpha
_HOPELESS = 0.01  # of alpha: slabs are tested outward until the p-value is below this


class IntervalRule(Rule):
    """`contains` and `p_value` take values of the interest; `coverage` and `expected_size` take the whole theta."""

    _sums = True  # over a support, where there is one

    def __init__(
        self, engine: Engine, method: str, alpha: float, seed: int, quantity: Quantity, maps: Sequence[Symmetry] = ()
    ) -> None:
        super().__init__(engine, method, alpha, seed)
        self._quantity, self._names = quantity, (quantity.name,)
        sums = self._sums and engine.exact
        self._thorough = sums and engine.support is not None and len(engine.support) <= _FEW_OUTCOMES
        thickness, step = _FEW if self._thorough else _MANY if sums else _SIMULATED
        most = max(_MOST_SLABS, quantity.ruler[1][-1] / _MANY[0]) if self._thorough else np.inf
        kinds = [(each, quantity.mirrors(each.image)) for each in maps]
        self._keeping = [each for each, reverses in kinds if reverses is False]
        self._reversing = [each for each, reverses in kinds if reverses and quantity.side == "both"]
        self._slabs = Slabs(quantity, thickness, most, bool(self._reversing))
        self._nulls = Nulls(engine, quantity, step / 4 if engine.space.count == 1 else step)
        self._exact = exact.ExactSlabs(engine, self._nulls) if sums else None
        self._ranking = cache(self._rank)

    def _summary(self) -> dict[str, str]:
        how = "exactly" if self._engine.exact else f"by simulation, to about ± {simulated.error(self.alpha):.1g}"
        return super()._summary() | {"Nuisance": f"The level holds for every value of the other parameters, {how}."}

    def _ends(self, number: int) -> tuple[float, float]:
        low, high = self._slabs.face(np.array([number, number + 1])).tolist()
        return low, high

    def _slab(self, number: int) -> simulated.Slab:
        return simulated.Slab(self._engine, self._quantity, self._nulls, *self._ends(number), self.alpha, self._seed)

    def _ordered(self, sheets: list[exact.Sheet], margin: float, orbits: IntArray, number: int) -> exact.Ranking:
        raise NotImplementedError

    @abstractmethod
    def _simulated_tester(self, data: Array) -> Tester: ...

    def _rank(self, number: int) -> exact.Ranking:
        assert self._exact is not None
        sheets, margin = self._exact.sheets(*self._ends(number))
        if not sheets:  # no theta has such a value
            return exact.Ranking(np.empty(0, np.intp), np.empty(0))
        maps = self._keeping + (self._reversing if 2 * number + 1 == self._slabs.count else [])
        return self._ordered(sheets, margin, orbits(maps, len(self._exact.support)), number)

    def _own_tester(self, data: Array) -> Tester:
        if self._exact is None:
            return self._simulated_tester(data)
        outcomes, last = self._exact.numbers(data), self._slabs.count - 1

        def tester(number: int) -> Array:
            if self._reversing and 2 * number > last:
                images = np.where(outcomes < 0, -1, self._reversing[0].outcomes[outcomes])
                return self._ranking(last - number).of(images)
            return self._ranking(number).of(outcomes)

        return tester

    def _tester(self, data: Array) -> Tester:
        """A one-sided limit accepts every value on its open side of the estimate, however unlikely."""
        tester = self._own_tester(data)
        if self._quantity.side == "both":
            return tester
        estimates = self._slabs.holding(self._quantity.at(self._engine.atlas.fit(data).unit))
        sign = 1 if self._quantity.side == "upper" else -1
        return lambda number: np.maximum(tester(number), _HALF * (sign * (estimates - number) > 0))

    def _p_over(self, tester: Tester, first: int, last: int, progress: Progress | None = None) -> Array:
        """A row for each of the slabs from first to last. Where all are tested, narrow dips are filled."""
        reach = _FILLED - 1 if self._thorough else 0
        side = self._quantity.side if self._thorough else "both"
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
        if self._thorough:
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

    def _p_values(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> Array:
        numbers = self._slabs.holding(self._quantity.scaled(theta[:, 0]))[which]
        tester, out = cache(self._tester(data)), np.empty(len(which))
        order = np.argsort(numbers, kind="stable")
        for pairs in np.split(order, np.flatnonzero(np.diff(numbers[order]) > (_FILLED if self._thorough else 0)) + 1):
            first, last = int(numbers[pairs[0]]), int(numbers[pairs[-1]])
            out[pairs] = self._p_over(tester, first, last)[numbers[pairs] - first, columns[pairs]]
        return out

    def _accepts(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> BoolArray:
        return self._p_values(theta, which, data, columns) > self.alpha

    def _favoured(self, data: Array, slack: float) -> IntArray:
        """Runs of slabs, as rows (first, last), in which some data set is within `slack` of its best likelihood."""
        engine, fits = self._engine, self._engine.atlas.fit(data)
        values = [self._quantity.at(fits.unit)]
        spans = [np.column_stack([values[0], values[0]])]
        for tile in engine.atlas.cover(data, slack, fits.logs).tiles:
            unit = np.vstack([tile.points, tile.net(0.7, 300)])
            near = self._quantity.at(unit[(engine.at(unit, data) >= fits.logs - slack).any(axis=1)])
            spans += [np.array([[near.min(), near.max()]])] if len(near) else []
        numbers = self._slabs.holding(np.vstack(spans))
        return runs(numbers[:, 0], numbers[:, 1], gap=np.ptp(numbers) / search.COARSE)

    def _peaks(self, data: Array, slack: float) -> IntArray:
        """The slabs in which the profile likelihood of one data set has a peak within `slack` of its best.

        Such a slab can be accepted where both its neighbours are not, as it is when the interest has a flat stretch.
        """
        engine, fits = self._engine, self._engine.atlas.fit(data)
        unit = np.vstack(
            [fits.unit, *(tile.net(0.3, 600) for tile in engine.atlas.cover(data, slack, fits.logs).tiles)]
        )
        logs, numbers = engine.at(unit, data)[:, 0], self._slabs.holding(self._quantity.at(unit))
        near = np.flatnonzero(logs >= logs.max() - slack)
        bands = (numbers[near] - numbers[near].min()) * _PEAK_BANDS // (np.ptp(numbers[near]) + 1)
        order = np.lexsort((-logs[near], bands))
        best = near[order[np.unique(bands[order], return_index=True)[1]]]
        heights = np.pad(logs[best], 1, constant_values=-np.inf)
        return np.union1d(numbers[0], numbers[best[(logs[best] >= heights[:-2]) & (logs[best] >= heights[2:])]])

    def _accepted_runs(self, data: Array, alpha: float, progress: Progress) -> IntArray:
        """Rows (first, last) of the slabs that are accepted for one data set."""
        tester = self._tester(data)
        if not self._thorough:
            slack = 2 * chdtri(1, alpha) + 1
            favoured, peaks = self._favoured(data, slack), self._peaks(data, slack)
            with one_blas_thread():
                return search.accepted_runs(
                    tester, favoured, peaks, self._slabs.count, alpha, self._exact is not None, progress
                )
        slack, top = chdtri(1, alpha * _HOPELESS) / 2, self._slabs.count - 1
        scanned = (number for number in (*range(0, top, _FILLED), top) if tester(number)[0] > alpha * _HOPELESS)
        hopeful = np.concatenate([self._favoured(data, slack).ravel(), [*scanned]])
        first, last = int(max(hopeful.min() - _FILLED, 0)), int(min(hopeful.max() + _FILLED, top))
        numbers = first + np.flatnonzero(self._p_over(tester, first, last, progress)[:, 0] > alpha)
        return runs(numbers, numbers, gap=1)

    def _region(self, x: Array, alpha: float, progress: Progress) -> Region:
        engine, quantity = self._engine, self._quantity
        pressed, data = pressed_against(engine, x), engine.summarise(x[None])
        numbers = self._accepted_runs(data, alpha, progress) + np.array([0, 1])
        if len(numbers) and quantity.side != "both":
            numbers = np.array([[0, numbers.max()] if quantity.side == "upper" else [numbers.min(), self._slabs.count]])
        scaled, touching = self._slabs.face(numbers), (numbers == 0) | (numbers == self._slabs.count)
        shape = Intervals(quantity.plain(scaled), scaled, touching.any(axis=1), np.empty((0, 1)))
        if not shape.pieces:
            reason = why_empty(engine, x)
            if quantity.clipped:
                bounds = "{:g} to {:g}".format(*quantity.plain(np.array([quantity.low, quantity.high])))
                reason = f"The region is empty: the data put the {quantity.name} outside its bounds, {bounds}."
            return Region(shape, self._names, alpha, reason=reason, pressed_against=pressed)
        shaping = limits.limits_near(engine, data[0], alpha, 1)
        if quantity.side == "both":
            shaping |= {
                (quantity.name, side) for side, met in zip(("low", "high"), touching.any(axis=0), strict=True) if met
            }
        else:  # the open side is no limit
            shaping |= {(quantity.name, "high" if quantity.side == "upper" else "low")} if touching.all() else set()
        natural = set(self._model.natural_limits)
        if quantity.name not in self._model.names and not quantity.clipped:  # the ends of its own range are real
            natural |= {(quantity.name, "low"), (quantity.name, "high")}
        limited_by = limits.in_order((*self._names, *self._model.names), shaping)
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
        engine, quantity, data = self._engine, self._quantity, self._engine.summarise(x[None])
        end = quantity.low if quantity.side == "upper" else quantity.high
        points = [self._nulls.slab(tile, end, end) for tile in engine.atlas.cover(data, _POWER_SLACK).tiles]
        unit = np.vstack([np.empty((0, engine.space.count)), *points])
        logs = engine.at(unit, data)[:, 0]
        if logs.max(initial=-np.inf) < engine.atlas.fit(data).logs[0] - _POWER_SLACK:
            return None
        draws, weights = engine.draws(engine.space.theta(unit[logs.argmax()]), _POWER_DRAWS, (self._seed, 10))
        power = float(weights @ (self._tester(draws)(excluded) <= alpha))
        if power >= _LEAST_POWER:
            return None
        two_sided = copy(quantity)
        two_sided.side = "both"
        extent = ProfileInterval(engine, "lr", alpha, self._seed, two_sided)._region(x, alpha, progress).extent
        return (
            f"This {quantity.side} limit excludes values that the experiment can hardly tell from "
            f"{float(quantity.plain(np.array(end))):.4g}: its power against them is {power:.0%}, under the usual 16%. "
            "It keeps its coverage, but overstates what was learned. The two-sided likelihood ratio interval is "
            f"{'empty' if extent is None else ends_text(*extent[0])}."
        )

    def _sizes(self, theta: Array, data: Array, each: bool) -> Array:
        tester, last = self._tester(data), self._slabs.count - 1
        if self._thorough:
            numbers = np.arange(last + 1)
            shares = (self._p_over(tester, 0, last) > self.alpha).astype(float)
            lengths = np.diff(self._slabs.face(np.arange(last + 2)))
        else:
            favoured = self._favoured(data[:: max(len(data) // 200, 1)], 2 * chdtri(1, self.alpha) + 1)
            with one_blas_thread():
                numbers, shares = search.accepted_shares(tester, favoured, self._slabs.count, self.alpha)
            lengths = np.diff(self._slabs.face(numbers + 0.5))
        if self._quantity.side == "both":
            return lengths @ shares
        step = -1 if self._quantity.side == "upper" else 1
        beyond = self._slabs.face(np.array([0, numbers[0]] if step < 0 else [numbers[-1] + 1, last + 1]))
        return lengths @ np.maximum.accumulate(shares[::step])[::step] + np.ptp(beyond)


class ProfileInterval(IntervalRule):
    def __init__(self, engine: Engine, method: str, alpha: float, seed: int, quantity: Quantity) -> None:
        super().__init__(engine, method, alpha, seed, quantity, symmetries(engine))
        self._test = lru_cache(maxsize=2000)(lambda number: simulated.ProfileTest(self._slab(number)))
        size = 0 if engine.support is None else len(engine.support)
        self._best, self._fits = np.full(size, np.nan), np.zeros((size, engine.space.count))

    def _ordered(self, sheets: list[exact.Sheet], margin: float, orbits: IntArray, number: int) -> exact.Ranking:
        def statistic(outcomes: IntArray, profile: Array) -> Array:
            assert self._exact is not None
            new = outcomes[np.isnan(self._best[outcomes])]
            if len(new):
                self._best[new], self._fits[new] = self._engine.atlas.fit(self._exact.support[new])
            ratios = np.maximum(self._best[outcomes] - profile, 0)
            return simulated.signed(self._quantity, float(np.mean(self._ends(number))), ratios, self._fits[outcomes])

        return exact.by_profile(sheets, margin, orbits, statistic)

    def _simulated_tester(self, data: Array) -> Tester:
        fits, ceiling = self._engine.atlas.fit(data), Profile(self._engine).ceiling(self.alpha)
        return lambda number: self._test(number).p_values(data, fits, ceiling)


class AverageInterval(Played, IntervalRule):
    """The intervals of least mean length under a `prior`, which for `mes` and `mr` is least favourable."""

    def __init__(
        self,
        engine: Engine,
        method: str,
        alpha: float,
        seed: int,
        quantity: Quantity,
        solution: Solution,
        maps: Sequence[Symmetry],
    ) -> None:
        IntervalRule.__init__(self, engine, method, alpha, seed, quantity, maps)
        Played.__init__(self, solution)
        if quantity.side != "both" and solution.log_backing is not None:
            raise InputError(f'the parameter space is too large for a one-sided {method!r}: narrow it, or use "lr"')
        self._reference, self._values = (
            reference_for(engine, solution.prior, solution.log_backing),
            quantity.scaled(quantity.of(self.prior.points)),
        )
        self._test = lru_cache(maxsize=2000)(self._make_test)
        self._logs = np.full(0 if engine.support is None else len(engine.support), np.nan)

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"Game": self._outcome()}

    def _charged(self, number: int) -> BoolArray:
        """The atoms on the other side of a slab: only those truths charge a one-sided limit for holding it."""
        distances = (np.mean(self._ends(number)) - self._values) * (1 if self._quantity.side == "upper" else -1)
        return distances >= min(distances.max(), 0)

    def _alternative(self, number: int) -> Reference:
        if self._quantity.side == "both":
            return self._reference
        return Mixture(self._engine, Prior(*(part[self._charged(number)] for part in self.prior)))

    @cached_property
    def _partial_mixtures(self) -> Array:
        """Row i has the log probability of each outcome under the i + 1 atoms nearest to a limit's open end."""
        assert self._exact is not None
        order = np.argsort(self._values * (1 if self._quantity.side == "upper" else -1))
        logs = self._engine.log_densities(self.prior.points[order], self._exact.support)
        return np.logaddexp.accumulate(np.log(self.prior.weights[order, None]) + np.maximum(logs, IMPOSSIBLE))

    def _is_open(self, number: int) -> bool:
        """Whether no truth is charged for the slab, so that a one-sided limit has no cause to reject it."""
        low, high = self._ends(number)
        return {"both": False, "upper": low <= self._values.min(), "lower": high >= self._values.max()}[
            self._quantity.side
        ]

    def _make_test(self, number: int) -> simulated.MixtureTest:
        return simulated.MixtureTest(self._slab(number), self._alternative(number))

    def _own_tester(self, data: Array) -> Tester:
        tester = super()._own_tester(data)
        return lambda number: np.ones(len(data)) if self._is_open(number) else tester(number)

    def _ordered(self, sheets: list[exact.Sheet], margin: float, orbits: IntArray, number: int) -> exact.Ranking:
        def alternative(outcomes: IntArray) -> Array:
            assert self._exact is not None
            if self._quantity.side != "both" and self._thorough:
                return self._partial_mixtures[self._charged(number).sum() - 1, outcomes]
            if self._quantity.side != "both":
                return self._alternative(number).log_density(self._exact.support[outcomes])
            new = outcomes[np.isnan(self._logs[outcomes])]
            if len(new):
                self._logs[new] = self._reference.log_density(self._exact.support[new])
            return self._logs[outcomes]

        return exact.by_mixture(sheets, margin, orbits, alternative, self.alpha)

    def _simulated_tester(self, data: Array) -> Tester:
        return lambda number: self._test(number).p_values(data)
