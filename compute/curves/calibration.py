"""The p-value of a null hypothesis about a curve, from draws under it.

Where nonlinear parameters are left as a nuisance, a test takes the worst of the values that the data leave plausible,
and adds the chance that the truth is not among them to its p-value (Berger and Boos 1994). A small pilot at each shows
which is worst. The draws there are then raised until the error of the tail at alpha is about 0.001.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from compute._array import Array, BoolArray
from compute.curves.draws import Simulated, Simulator
from compute.curves.least_squares import Minima, Null
from compute.curves.observations import Family
from compute.curves.statistic import BestFit
from compute.minimax.calibration.base import CONDITIONAL, PROVED, SIMULATED, Guarantee
from compute.minimax.calibration.margins import IMPLAUSIBLE, RANDOM_PROFILE, SMALLEST_P, rarer

_PILOT_DRAWS, _MOST_DRAWS, _MOST_VALUES = 256, 2**14, 5e5
_ERROR = 0.001  # of a tail of 0.05, at which the draws are enough
_STEPS_OUT = np.array([1.0, 2.0, 3.0, 4.0, 6.0, 12.0])  # standard errors of a nuisance


def nuisances(best: BestFit, null: Null) -> BoolArray:
    """The parameters that neither the null fixes nor conditioning removes."""
    free = ~best.problem.solved_for(null) & ~np.isin(np.arange(len(best.theta)), null.axes)
    if null.interest is not None and free.sum() == 1 and not null.interest.uses(null.interest.linear, best.theta):
        return np.zeros_like(free)
    return free


def surely_accepted(alpha: float) -> float:
    """A limiting p-value over this is not calibrated, since to accept is always safe."""
    return min(5 * alpha, 0.8)


def is_linear(best: BestFit, null: Null) -> bool:
    """Whether the limiting law is exact, as it is for a linear function of a linear model with no bounds."""
    unbounded = np.isinf(best.problem.bounds).all() and not best.confounded.any()
    return bool(best.problem.solved_for(null).all() and unbounded)


def guarantee_of(simulator: Simulator, best: BestFit, null: Null) -> Guarantee:
    if is_linear(best, null):
        return PROVED
    conditional = best.problem.observations.family is Family.NORMAL and not nuisances(best, null).any()
    return CONDITIONAL if conditional and not simulator.left_out else SIMULATED


class NullDistribution:
    """Of the statistic under one `null`, whose best fit to the data is `theta`. It is simulated as it is needed."""

    def __init__(self, simulator: Simulator, best: BestFit, null: Null, theta: Array, alpha: float) -> None:
        self._simulator, self._best, self._null, self._theta, self._alpha = simulator, best, null, theta, alpha
        self._nuisances, self._draws = nuisances(best, null), 2 * round(_PILOT_DRAWS * rarer(alpha) ** 2 / 2)
        self._counts = best.problem.observations.family is not Family.NORMAL
        self._simulated: dict[int, list[Simulated]] = {}
        self._added = IMPLAUSIBLE * alpha * self._nuisances.any()

    def _refitted(self, starts: Array, held: BoolArray) -> Minima:
        """Under the null, with the `held` entries of each start fixed."""
        bounds = np.where(held[:, None], starts[:, None], self._best.problem.bounds)
        return self._best.problem.minimise(
            starts, self._best.effort._replace(steps=12, absolute=0.02 * self._best.unit), self._null, bounds=bounds
        )

    def _sufficient(self, theta: Array) -> Minima:
        """With the linear parameters free of their bounds: conditioning is on their unbounded fit."""
        problem, linear = self._best.problem, self._best.problem.solved_for(self._null)
        bounds = np.where(linear, [[-np.inf], [np.inf]], theta[:, None])
        return problem.minimise(theta, self._best.effort, self._null, bounds=bounds)

    @cached_property
    def _fitted(self) -> Minima:
        found = self._sufficient(self._theta[None])
        return found._replace(deviance=np.minimum(found.deviance, 1e100))

    @cached_property
    def _at_the_fit(self) -> Simulated:
        return self._simulator.simulate(self._null, *self._fitted[:2], self._draws)[0]

    def _farthest_plausible(self) -> Array:
        """For each nuisance and side, the farthest value that the data allow, with the others fitted."""
        best, theta, axes = self._best, self._theta, np.flatnonzero(self._nuisances)
        moves = np.outer(best.scales[axes], np.concatenate([-_STEPS_OUT, _STEPS_OUT]))
        values = np.hstack([theta[axes, None] + moves, np.outer(theta[axes], [0.1, 0.3, 0.6, 3, 10])])
        held = np.repeat(np.eye(len(theta), dtype=bool)[axes], values.shape[1], axis=0)
        starts = np.where(held, values.reshape(-1, 1), theta).clip(*best.problem.bounds)
        others = best.other_starts
        found = self._refitted(np.vstack([starts, others]), np.vstack([held, np.zeros(others.shape, bool)]))
        own = max(self._fitted.deviance[0], self._refitted(theta[None], held[:1] & False).deviance[0])
        unit = own / (best.problem.df + 1) if best.problem.observations.unknown_scale else 1.0
        plausible = found.theta[found.deviance <= own + unit * best.limiting_critical(IMPLAUSIBLE * self._alpha)]
        if not len(plausible):
            return plausible
        return plausible[np.unique([plausible[:, axes].argmin(axis=0), plausible[:, axes].argmax(axis=0)])]

    @cached_property
    def _pilots(self) -> tuple[Minima, list[Simulated]]:
        """At the fit and at the other plausible points, worst first."""
        points, pilots = self._fitted, [self._at_the_fit]
        if self._nuisances.any() and len(theta := self._farthest_plausible()):
            others = self._sufficient(theta)
            if len((others := others.take(np.isfinite(others.deviance))).theta):
                points = points.joined(others)
                pilots += self._simulator.simulate(self._null, *others[:2], self._draws)
        order = np.argsort([-pilot.height(self._alpha) for pilot in pilots])
        return points.take(order), [pilots[row] for row in order]

    def _at_the_worst(self, count: int) -> list[Simulated]:
        """The tails of counts ripple with the nuisance, so they are drawn at the fit too."""
        if count not in self._simulated:
            points = self._pilots[0].take([0])
            if self._counts and (points.theta != self._fitted.theta).any():
                points = points.joined(self._fitted)
            self._simulated[count] = self._simulator.simulate(self._null, *points[:2], count)
        return self._simulated[count]

    def _stages(self) -> Iterator[list[Simulated]]:
        """Ever larger simulations, until the error is small enough or the draws would cost too much."""
        rows, found, count = self._simulator.problem.observations, self._pilots[1][:1], self._draws
        wanted = _ERROR * math.sqrt(self._alpha / 0.05)
        most = max(min(_MOST_DRAWS * rarer(self._alpha), _MOST_VALUES / rows.size), 2 * count)
        while count == self._draws or (2 * count <= most and self._error(found[0]) > 1.25 * wanted):
            # The error of stratified draws falls somewhat faster than as the root of their number.
            growth = min((self._error(found[0]) / wanted) ** 1.5 + 1, most / count, 8)
            count *= 2 ** max(int(math.log2(growth)), 1)
            yield (found := self._at_the_worst(count))

    @cached_property
    def _full(self) -> list[Simulated]:
        return [*self._stages()][-1]

    def _error(self, simulated: Simulated) -> float:
        """Of the tail near alpha. One threshold alone could happen to part the strata cleanly."""
        errors = [simulated.tail(simulated.quantile(share * self._alpha))[1] for share in (0.8, 0.9, 1, 1.1, 1.2)]
        return float(np.sqrt(np.mean(np.square(errors))))

    def p_value(self, statistic: float) -> float:
        """Raised by its Monte Carlo error."""
        tails = [(each.tail(statistic)[0], self._error(each)) for each in self._full]
        p = max(tail + RANDOM_PROFILE * error * math.sqrt(min(tail / self._alpha, 1)) for tail, error in tails)
        return min(max(p + self._added, SMALLEST_P), 1.0)

    def verdict(self, statistic: float) -> float:
        """A p-value that is on the right side of alpha, from the pilots alone where they leave no doubt."""
        tail, _ = self._at_the_fit.tail(statistic)
        # Where the tangent plane is a poor guide, another value of a nuisance may give a far greater tail.
        curved = self._nuisances.any() and self._error(self._at_the_fit) > 0.1 * self._alpha
        if tail > 1.7 * self._alpha or tail < self._alpha / (20 if curved else 5):
            return max(tail, SMALLEST_P)
        for found in chain([self._pilots[1]], self._stages()):
            tail, error = max(each.tail(statistic) for each in found)
            error = max(error, self._error(found[0]))
            if tail + self._added + 3.5 * error < self._alpha or tail - 1.5 * error > self._alpha:
                return max(tail + self._added, SMALLEST_P)
        return self.p_value(statistic)

    def critical(self) -> float:
        """The statistic at which the p-value is alpha."""
        return max(each.quantile(self._alpha - self._added - RANDOM_PROFILE * self._error(each)) for each in self._full)
