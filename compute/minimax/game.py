"""The default solver of the game between the statistician and nature.

The best reply's expected sizes at the atoms are the gradient of the Bayes risk, which is concave in the
weights. Multiplicative weights with momentum climb it. The Bayes risk is a lower bound on the game's value
and the worst risk an upper one; both are then measured again on fresh draws, over a finer grid, and the
points of that grid which break the upper bound become atoms.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compute._array import Array
from compute.jobs.progress import Progress
from compute.minimax.engines.base import Engine, Prior, Risks
from compute.minimax.model import TooLargeError
from compute.minimax.space import Density

_LEAST_LOG_WEIGHT = -23.0  # relative to the heaviest atom; it keeps the mixture positive near every null
_ROUNDS = 3


class Solution(NamedTuple):
    prior: Prior
    lower: float
    upper: float
    monte_carlo_error: float
    converged: bool
    history: list[tuple[float, float]]  # the bounds after each step


def climb(
    risks: Risks, offsets: Array, logs: Array, gap: float, steps: int, report: Callable[[float, float, float], None]
) -> Array:
    """The log weights that gave the smallest gap.

    An atom that overshoots loses its momentum and some of its own rate. A light atom has less momentum, and sinks
    more slowly: that hardly costs the lower bound, and steep tails would spoil the upper one in a large space.
    """
    velocity, gradient, shares, rate = np.zeros_like(logs), np.zeros_like(logs), np.ones_like(logs), 6.0
    last, best, best_logs, best_step = -np.inf, np.inf, logs, 0
    for step in range(steps):
        weights = np.exp(logs) / np.exp(logs).sum()
        sizes = risks(weights)
        payoffs = sizes - offsets
        lower, upper = float(weights @ payoffs), float(payoffs.max())
        report(lower, upper, float(weights @ sizes))
        if upper - lower < best:
            best, best_logs, best_step = upper - lower, logs, step
        if best <= gap * (weights @ sizes) or step > best_step + 40:
            break
        heft = np.minimum(weights * len(weights), 1)
        before, gradient = gradient, (payoffs - lower) / (weights @ sizes) * np.where(payoffs < lower, heft**0.3, 1)
        shares = np.minimum(shares * np.where(before * gradient < 0, 0.7, 1.1), 1)
        agrees = velocity * gradient > 0
        if lower < last - 0.01 * (upper - lower):
            rate *= 0.7
        elif weights @ agrees > 0.9:
            rate = min(rate * 1.2, 1e4)
        momentum = min(step / (step + 3), 0.9) * agrees * heft**0.2
        velocity = (momentum * velocity + rate * shares * gradient).clip(-1.5, 1.5)
        last, logs = lower, logs + velocity
        logs = np.maximum(logs - logs.max(), _LEAST_LOG_WEIGHT)
    return best_logs


def _probes(engine: Engine, atoms: Array) -> Array:
    """The atoms, then the other points at which the upper bound is checked."""
    space, density = engine.space, engine.plan.atoms
    if space.count <= 2:
        finer = space.points(density, refine=2)
    else:
        finer = space.points(Density(density.step / 2, 3 * density.least, 8 * density.most, density.widest))
    known = {point.tobytes() for point in space.in_errors(atoms).round(6) + 0.0}
    return np.vstack([atoms, finer[[point.tobytes() not in known for point in space.in_errors(finer).round(6) + 0.0]]])


def solve_game(engine: Engine, criterion: str, alpha: float, gap: float, seed: int, progress: Progress) -> Solution:
    progress(0.0, "placing atoms")
    count = engine.space.size(engine.plan.atoms)
    engine.reserve(count * 40_000)  # far under the true need; it stops a hopeless size before any is allocated
    atoms = engine.atoms()
    probes, chosen = _probes(engine, atoms), np.arange(len(atoms))
    offsets = engine.floor(probes, alpha, (seed, 0)) if criterion == "mr" else np.zeros(len(probes))
    logs, effort = np.zeros(len(chosen)), 1
    history: list[tuple[float, float]] = []
    results: list[Solution] = []

    def report(lower: float, upper: float, size: float) -> None:
        history.append((lower, upper))
        apart = min(high - low for low, high in history) / size
        done = np.log(np.clip(apart, gap / 2, 1)) / np.log(gap / 2)
        progress(0.7 * float(done), f"bounds {min(apart, 1):.1%} apart", partial(list, history))

    for attempt in range(_ROUNDS):
        try:
            risks = engine.game(probes[chosen], alpha, effort, (seed, 1))
        except TooLargeError:
            if not results:
                raise
            break  # an earlier round's rule is valid, and `converged` says that its gap is wider
        logs = climb(risks, offsets[chosen], logs, gap / 2, 1500 if engine.space.count == 1 else 150, report)
        del risks  # its matrices are the solve's largest
        prior = Prior(probes[chosen], np.exp(logs) / np.exp(logs).sum())
        audits = []
        for half in range(1 if engine.exact else 2):
            progress(0.75, "checking the whole space on fresh draws", partial(list, history))
            audits.append(engine.audit(prior, probes, alpha, effort, (seed, 2, attempt, half)))
        payoffs = np.mean(audits, axis=0) - offsets
        error = float(np.sqrt(np.mean(np.square(audits[0] - audits[-1])))) / 2
        lower, upper = float(prior.weights @ payoffs[chosen]), float(payoffs.max())
        allowed = gap * (lower + float(prior.weights @ offsets[chosen]))
        history.append((lower, upper))
        results.append(Solution(prior, lower, upper, error, upper - lower <= allowed, history))
        at_atoms = float(payoffs[chosen].max())
        others = np.flatnonzero(payoffs > max(lower + allowed / 2, at_atoms))
        added = others[np.argsort(-payoffs[others])][: len(chosen) // 3 + 1]
        # A gap at the atoms themselves is the noise of the game's own draws, which no new atom can cure.
        noisy = at_atoms - lower > 0.7 * allowed and not engine.exact and effort < engine.most_effort
        if upper - lower <= allowed or not (noisy or len(added)):
            break
        places = engine.space.in_errors(probes)
        beside = KDTree(places[chosen]).query(places[added])[1]
        chosen, logs = np.append(chosen, added), np.append(logs, logs[beside] - 3)
        effort *= 1 + noisy
    return min(results, key=lambda result: result.upper - result.lower)
