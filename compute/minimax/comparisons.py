"""The usual intervals for one quantity, by profile likelihood or projection, and their coverage over the nuisance."""

from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import ALPHA
from compute.errors import InputError
from compute.jobs.progress import Progress, silent
from compute.minimax.calibration.asymptotic import AsymptoticProfile
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.regions.region import Region
from compute.minimax.regions.shapes import Intervals
from compute.minimax.rules.interval_rule import IntervalRule
from compute.minimax.rules.rule import Rule
from compute.minimax.space.level_sets import LevelSets
from compute.minimax.space.quantity import Interest, Quantity, offered, quantity_for

_PATH_POINTS = {True: 61, False: 7}  # by whether sums are exact
_DRAWS = 2**14


def asymptotic_rule(fitter: Fitter, quantity: Quantity, alpha: float, seed: int) -> Rule:
    """The usual profile likelihood interval, which is right only in large samples."""
    return IntervalRule("approximate", AsymptoticProfile(fitter, quantity, alpha, seed))


def between(name: str, pair: Array | tuple[float, float], alpha: float, log: bool = False) -> Region:
    """Two ends as a region."""
    ends = np.array([pair])
    return Region(Intervals(ends, np.log10(ends) if log else ends, np.zeros(1, bool), np.empty((0, 1))), [name], alpha)


def projected(likelihood: Likelihood, quantity: Quantity, region: Region, alpha: float) -> Region:
    """The range of the interest over a region for the whole of theta. What shapes the region shapes this too."""
    if region.extent is None:
        empty = Intervals(np.empty((0, 2)), np.empty((0, 2)), np.empty(0, bool), np.empty(0))
        return Region(empty, [quantity.name], alpha, reason=region.reason)
    names, natural = likelihood.model.names, set(likelihood.model.natural_limits)
    if quantity.name in names:
        ends = region.extent[names.index(quantity.name)]
    else:
        ends = quantity.plain(_scaled_range(quantity, region))
    scaled, own = quantity.scaled(ends), [(quantity.name, "low"), (quantity.name, "high")]
    met = np.abs(scaled - [quantity.low, quantity.high]) <= 1e-9 * (quantity.high - quantity.low)
    if quantity.name not in names and not quantity.clipped:  # the ends of its own range are real
        natural |= set(own)
    return Region(
        Intervals(ends[None], scaled[None], met.any(keepdims=True), np.empty((0, 1))),
        [quantity.name],
        alpha,
        list(dict.fromkeys([*compress(own, met), *region.limited_by])),
        natural=natural,
        pressed_against=region.pressed_against,
        caution=region.caution,
    )


def _scaled_range(quantity: Quantity, region: Region) -> Array:
    assert region.extent is not None
    low, high = region.extent.T
    inner = low + (high - low) * np.random.default_rng(0).random((100_000, len(low)))
    edges = [ring for piece in region.pieces for ring in piece.outlines]
    edges += [piece.extent.T for piece in region.pieces if len(low) == 1]
    theta = np.vstack([inner[np.asarray(region.contains(inner))], *edges])
    values = quantity.scaled(quantity.of(theta)).clip(quantity.low, quantity.high)
    return np.array([values.min(), values.max()])


def title_of(rule: Rule) -> str:
    return rule._title


def interest_of(rule: Rule) -> Interest | None:
    """As `solve` was given it."""
    if not isinstance(rule, IntervalRule):
        return None
    name = rule._quantity.name
    return name if name in (*rule._model.names, *offered(rule.model)) else rule._quantity.of


class RuleProcedure:
    """A rule as a function from a data set and an alpha to its region, or to that region's shadow on an interest."""

    def __init__(self, rule: Rule, interest: Interest | None) -> None:
        own = interest_of(rule)
        if own is not None and interest != own and (isinstance(own, str) or isinstance(interest, str)):
            raise InputError(f"the rule was solved for {rule._names[0]}, so interest must be that or be left out")
        whole = own is not None or interest is None or (interest,) == rule._model.names
        self._rule, self._interest = rule, None if whole else interest

    def __reduce__(self) -> tuple[type, tuple[Rule, Interest | None]]:
        return RuleProcedure, (self._rule, self._interest or interest_of(self._rule))

    @cached_property
    def _quantity(self) -> Quantity | None:
        return quantity_for(self._rule._fitter.partition, self._interest, "both")

    def __call__(self, x: ArrayLike, alpha: float, progress: Progress = silent) -> Region:
        rule = self._rule
        region = rule._checked_region(rule._model.one_data_set(x), ALPHA.check(alpha), progress)
        return region if self._quantity is None else projected(rule._likelihood, self._quantity, region, alpha)


class NuisancePath(NamedTuple):
    """Thetas that share one `value` of the interest, in the order of the parameter at `axis`.

    `level` holds many more thetas with that value.
    """

    value: float
    axis: int
    theta: Array
    level: Array


def path_through(fitter: Fitter, quantity: Quantity, theta: Array) -> NuisancePath:
    """The whole level set where sums are exact, and otherwise its stretch near theta."""
    likelihood, room = fitter.likelihood, 1e-3 * (quantity.high - quantity.low)
    value = float(quantity.scaled(quantity.of(theta[None])).clip(quantity.low + room, quantity.high - room)[0])
    nulls = LevelSets(fitter.partition, quantity, 0.1 if likelihood.exact else 0.3)
    boxes = nulls.boxes(value, value) if likelihood.exact else fitter.around(theta, 8.0)
    unit = np.vstack([likelihood.space.unit(theta[None])[:0], *(nulls.slab(box, value, value) for box in boxes)])
    if not len(unit):
        unit = likelihood.space.unit(theta[None])
    spans = [-1 if name == quantity.name else np.ptp(unit[:, i]) for i, name in enumerate(likelihood.model.names)]
    axis, level = len(spans) - 1 - int(np.argmax(np.round(spans[::-1], 6))), likelihood.space.theta(unit)
    # Of the points near each place along the axis, take the one that is most like theta.
    likeness = np.maximum(likelihood.at(unit, likelihood.simulated(theta[None], 16, 0)), -1e9).mean(axis=1)
    places = level[:, axis] - level[:, axis].min()
    bins = np.round(places / max(places.max(), 1e-300) * (_PATH_POINTS[likelihood.exact] - 1))
    order = np.lexsort((-likeness if len(spans) > 2 else -np.abs(places - places.max() / 2), bins))
    chosen = order[np.unique(bins[order], return_index=True)[1]]
    return NuisancePath(float(quantity.plain(np.array(value))), axis, level[chosen], level)


def projection_coverage(joint: Rule, theta: Array, level: Array, seed: int) -> float:
    """The chance at theta that the joint rule accepts it, or another theta of its `level` set."""
    data, weights = joint._likelihood.draws(theta, _DRAWS, stream(seed, Stream.EVALUATION))
    missed = ~joint._covers(theta, data)
    nulls = level[:: max(len(level) // 300, 1)]
    if missed.any():
        which, columns = np.indices((len(nulls), missed.sum())).reshape(2, -1)
        missed[missed] = ~joint._accepts(nulls, which, data[missed], columns).reshape(len(nulls), -1).any(axis=0)
    return float(weights @ ~missed)
