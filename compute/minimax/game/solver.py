"""The least favourable prior, which maximises the Bayes risk: here the prior mean of a set's expected size.

The Bayes risk is concave in the prior's weights, and its gradient is the Bayes rule's expected size at each atom, so
multiplicative weights with momentum ascend it. It is a lower bound on the minimax risk, and the rule's worst risk is an
upper one. Both are measured again on fresh draws over a finer grid, whose worst points become atoms if a gap is left.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compute._array import Array
from compute._checks import ValueBounds
from compute.jobs.progress import Progress
from compute.minimax.game.discretization import Discretization
from compute.minimax.game.gaussian_response import GaussianResponse
from compute.minimax.game.region_response import RegionResponse
from compute.minimax.game.response import BestResponse, Risks
from compute.minimax.models.protocol import TooLargeError
from compute.minimax.space.domain import Prior

# The ascent's rates, tuned on the supernovae and the bounded normal mean. They change its speed, not its limit.
_FIRST_RATE, _GREATEST_RATE = 6.0, 1e4
_SLOWER, _FASTER, _RECOVERY = 0.7, 1.2, 1.1  # factors: after an overshoot, for steady progress, for one steady atom
_MOMENTUM = 0.9
_LONGEST_STEP = 1.5  # of a log weight
# The greatest of so many noisy sizes misses the gap unless the check has twice the draws. Noise then no longer lifts
# it above the true greatest size, so its standard error is added.
_MANY_PROBES = 10_000
# Of the time that is left, about what the floor, the game's draws and the ascent each take.
_GAUSSIAN_SHARES, _SHARES = (0.05, 0.06, 0.45), (0.5, 0.1, 0.3)


class Solution(NamedTuple):
    """A prior, and bounds on the minimax risk, which are `gap` apart as a share of the expected size.

    `log_fallback` is None unless the prior covers only part of the space: see `MixtureWithFallback`.
    """

    prior: Prior
    lower: float
    upper: float
    monte_carlo_error: float
    converged: bool
    history: list[tuple[float, float]]  # the bounds after each step
    log_fallback: float | None = None
    gap: float = 0.0


class GameResult:
    """The prior behind a Bayes rule, and how close the rule is to the best.

    Attributes
    ----------
    prior
        Its `points` and `weights`.
    value_bounds
        Brackets the game's value, in the units of a region's size: the worst expected size for `mes`, the worst
        excess over the floor for `mr`, and the mean size for `average`.
    monte_carlo_error
        About how much noise each bound has.
    converged
        Whether they came within the gap that was asked for. The coverage does not depend on it.
    """

    def __init__(self, solution: Solution) -> None:
        self.prior, self.value_bounds = solution.prior, ValueBounds(solution.lower, solution.upper)
        self.monte_carlo_error, self.converged = solution.monte_carlo_error, solution.converged
        self._solution = solution

    @property
    def caution(self) -> str | None:
        """What a user is told if the rule has not converged, or else None."""
        if self.converged:
            return None
        if self.value_bounds.lower == self.value_bounds.upper:
            short = "The parameter space is too large for the mean size to be made least over all of it"
        else:
            short = f"The game stopped with its bounds {self._solution.gap:.1%} apart, short of the gap asked for"
        return f"{short}, so the regions may be larger than the best. Their coverage still holds."

    def _outcome(self) -> str:
        lower, upper = self.value_bounds
        noise = f" (± {self.monte_carlo_error:.1g})" if self.monte_carlo_error else ""
        if lower == upper:
            part = "" if self.converged else ", over the flattest part of the space"
            return f"Mean size {lower:.4g}{noise}{part}."
        text = f"Value {lower:.4g} to {upper:.4g}{noise}"
        left = f": a gap of {self._solution.gap:.1%} is left, which does not affect the coverage"
        return f"{text}{'' if self.converged else left}."


def _ascend(
    risks: Risks,
    offsets: Array,
    logs: Array,
    gap: float,
    discretization: Discretization,
    report: Callable[[float, float, float], None],
) -> Array:
    """The log weights that gave the smallest gap.

    An atom that overshoots loses its momentum and some of its own rate. A light atom has less momentum, and sinks
    more slowly: that hardly costs the lower bound, and steep tails would spoil the upper one in a large space.
    """
    velocity, gradient, shares, rate = np.zeros_like(logs), np.zeros_like(logs), np.ones_like(logs), _FIRST_RATE
    last, best, best_logs, best_step = -np.inf, np.inf, logs, 0
    for step in range(discretization.steps):
        weights = np.exp(logs) / np.exp(logs).sum()
        sizes = risks(weights)
        payoffs = sizes - offsets
        lower, upper = float(weights @ payoffs), float(payoffs.max())
        report(lower, upper, float(weights @ sizes))
        if upper - lower < best:
            best, best_logs, best_step = upper - lower, logs, step
        if best <= gap * (weights @ sizes) or step > best_step + discretization.patience:
            break
        heft = np.minimum(weights * len(weights), 1)
        before, gradient = gradient, (payoffs - lower) / (weights @ sizes) * np.where(payoffs < lower, heft**0.3, 1)
        shares = np.minimum(shares * np.where(before * gradient < 0, _SLOWER, _RECOVERY), 1)
        agrees = velocity * gradient > 0
        if lower < last - 0.01 * (upper - lower):
            rate *= _SLOWER
        elif weights @ agrees > 0.9:
            rate = min(rate * _FASTER, _GREATEST_RATE)
        momentum = min(step / (step + 3), _MOMENTUM) * agrees * heft**0.2
        velocity = (momentum * velocity + rate * shares * gradient).clip(-_LONGEST_STEP, _LONGEST_STEP)
        last, logs = lower, logs + velocity
        logs = np.maximum(logs - logs.max(), discretization.least_log_weight)
    return best_logs


class _Stages:
    """Reports a solve as consecutive stages, each of which takes a share of what is left of the progress bar."""

    def __init__(self, progress: Progress, response: BestResponse) -> None:
        self._progress, self._start, self._stop, self._note = progress, 0.0, 0.0, ""
        self.history: list[tuple[float, float]] = []
        if isinstance(response, RegionResponse):
            response.advance = self.advance

    def begin(self, share: float, note: str) -> None:
        self._start, self._stop, self._note = self._stop, self._stop + share * (1 - self._stop), note
        self.advance(0.0)

    def advance(self, share: float, note: str = "") -> None:
        fraction = self._start + share * (self._stop - self._start)
        self._progress(fraction, note or self._note, self.history.copy if self.history else None)


def solve_game(
    response: BestResponse, discretization: Discretization, regret: bool, gap: float, progress: Progress
) -> Solution:
    probes, chosen, stages = discretization.probes, np.arange(discretization.atoms), _Stages(progress, response)
    floor_share, draws_share, ascent_share = _GAUSSIAN_SHARES if isinstance(response, GaussianResponse) else _SHARES
    stages.begin(floor_share * regret, "placing atoms")
    offsets = response.floor(probes) if regret else np.zeros(len(probes))
    logs, effort, history, large = np.zeros(len(chosen)), 1, stages.history, len(probes) > _MANY_PROBES
    results: list[Solution] = []

    def report(start: int, lower: float, upper: float, size: float) -> None:
        history.append((lower, upper))
        apart = min(high - low for low, high in history[start:]) / size
        # The first steps close most of the gap, even on a log scale.
        done = float(np.log(np.clip(apart, gap / 2, 1)) / np.log(gap / 2)) ** 2.5
        left = (1 - done) * (1 - (len(history) - start) / discretization.steps)
        stages.advance(1 - left, f"bounds {min(apart, 1):.1%} apart")

    for attempt in range(discretization.rounds):
        stages.begin(draws_share, "drawing data sets")
        try:
            risks = response.game(probes[chosen], effort)
        except TooLargeError:
            if not results:
                raise
            break  # an earlier round's rule is valid, and `converged` says that its gap is wider
        stages.begin(ascent_share, "weighing the atoms")
        logs = _ascend(risks, offsets[chosen], logs, gap / 2, discretization, partial(report, len(history)))
        del risks  # its matrices are the solve's largest
        prior = Prior(probes[chosen], np.exp(logs) / np.exp(logs).sum())
        sizes, error = _checked_sizes(response, prior, probes, max(effort, 1 + large), attempt, stages)
        payoffs = sizes - offsets
        lower, upper = float(prior.weights @ payoffs[chosen]), float(payoffs.max()) + large * error
        size = lower + float(prior.weights @ offsets[chosen])
        allowed = gap * size
        upper = max(upper, discretization.regret_beyond if regret else discretization.size_beyond)
        history.append((lower, upper))
        left = (upper - lower) / size
        fallback = discretization.log_fallback(prior)
        results.append(Solution(prior, lower, upper, error, left <= gap, history, fallback, left))
        at_atoms = float(payoffs[chosen].max())
        others = np.flatnonzero(payoffs > max(lower + allowed / 2, at_atoms))
        added = others[np.argsort(-payoffs[others])][: len(chosen) // 3 + 1]
        # A gap at the atoms themselves is the noise of the game's own draws, which no new atom can cure.
        noisy = at_atoms - lower > 0.7 * allowed and effort < response.most_effort
        if left <= gap or not (noisy or len(added)):
            break
        beside = KDTree(discretization.places[chosen]).query(discretization.places[added])[1]
        chosen, logs = np.append(chosen, added), np.append(logs, logs[beside] - 3)
        effort *= 2 if noisy else 1
    return min(results, key=lambda result: result.upper - result.lower)


def _checked_sizes(
    response: BestResponse, prior: Prior, probes: Array, effort: int, attempt: int, stages: _Stages
) -> tuple[Array, float]:
    """The expected sizes at the probes on fresh draws, and their Monte Carlo error, from two halves."""
    halves = []
    for half, share in enumerate([0.7] if response.exact else [0.35, 0.55]):  # the rest is for a further round
        stages.begin(share, "checking the sizes on fresh draws")
        halves.append(response.expected_sizes(prior, probes, effort, (attempt, half)))
    return np.mean(halves, axis=0), float(np.sqrt(np.mean(np.square(halves[0] - halves[-1])))) / 2


def solve_average(response: BestResponse, discretization: Discretization, prior: Prior, progress: Progress) -> Solution:
    """No game is needed for a given prior: its value is the mean size of the best reply."""
    sizes, error = _checked_sizes(response, prior, prior.points, 1, 0, _Stages(progress, response))
    mean = float(prior.weights @ sizes)
    return Solution(prior, mean, mean, error, discretization.whole, [(mean, mean)], discretization.log_fallback(prior))
