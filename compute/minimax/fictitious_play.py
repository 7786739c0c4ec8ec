"""The algorithm of Schafer and Stark as published: stored likelihood ratios and fictitious play.

It is kept for teaching and as a second route to the game's value. `solve` is far faster.
"""

import math
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, SingleArray
from compute._checks import ALPHA, SEED, Choice, Number, ValueBounds
from compute.errors import ResultWarning
from compute.minimax.api import GAP, MEMORY_LIMIT, Question, build, fitter_for
from compute.minimax.game.solver import GameResult, Solution
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.numerics.nets import sobol
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.rules.rule import Rule
from compute.minimax.space.domain import Prior
from compute.minimax.space.grids import Density


class Diagnostic(NamedTuple):
    """Z of Theorem 6 at some nulls, largest first. The risk at one is at most Z times the minimax risk."""

    points: Array
    values: Array


class PaperGame:
    """The Monte Carlo game of Schafer and Stark's equations (18) to (27), solved as they solve it.

    Parameters
    ----------
    model, alpha, seed, memory_limit
        As for `solve`.
    method
        "mes" or "mr".
    atoms
        The points of the prior, as an array (p, k), or a number for a regular grid of about that size.
    nulls, draws
        The paper's q and n: how many thetas are tested, and how many data sets are drawn at each.
    cap
        The paper's K, which bounds the mean likelihood ratio at a null.

    Attributes
    ----------
    history
        The bounds on the game's value after each step.
    prior
        The best so far, with `points` and `weights`.

    Examples
    --------
    >>> from compute import minimax
    >>> game = minimax.PaperGame(minimax.BoundedNormalMean(-1, 1), atoms=9, nulls=64)
    >>> game.prior.points.shape
    (9, 1)
    """

    def __init__(
        self,
        model: object,
        method: str = "mes",
        alpha: float = 0.05,
        *,
        atoms: int | ArrayLike = 70,
        nulls: int = 1000,
        draws: int = 200,
        cap: float = 1e12,
        seed: int = 0,
        memory_limit: float = MEMORY_LIMIT,
    ) -> None:
        self._method, self._alpha = Choice("method", "", ("mes", "mr")).check(method), ALPHA.check(alpha)
        self._seed = SEED.check(seed)
        q = Number("nulls", "", 1, 1e6, whole=True).check(nulls)
        n = Number("draws", "", 2, 1e7, whole=True).check(draws)
        self._fitter = fitter_for(model, Number("memory_limit", "", 0.001, 4096).check(memory_limit))
        likelihood = self._fitter.likelihood
        if np.ndim(atoms) == 0:
            count = Number("atoms", "", 3, 1e5, whole=True).check(atoms)
            self.atoms = likelihood.grids.points(Density(1.0, round(1.1 * count), round(1.1 * count)))
        else:
            self.atoms = likelihood.model.points(atoms).reshape(-1, likelihood.space.count)
        cap = Number("cap", "", len(self.atoms), 1e30).check(cap)
        likelihood.reserve(4.0 * q * n * len(self.atoms), "it stores nulls x draws x atoms ratios, so take fewer")
        self.nulls, self._volumes = _nulls(likelihood, q, self._seed)
        self._ratios = _ratios(likelihood, self.atoms, self.nulls, n, cap, self._seed)
        self._offsets = np.zeros(len(self.atoms))
        if self._method == "mr":  # section 5: the floor is the Bayes risk of a point prior
            ordered = (np.sort(self._ratios[..., atom], axis=1) for atom in range(len(self.atoms)))
            self._offsets = np.array([self._volumes @ (ratios @ self._shares()) / n for ratios in ordered])
        self.history: list[ValueBounds] = []
        self._plays = self._fictitious_play()
        self.prior = Prior(self.atoms, np.full(len(self.atoms), 1 / len(self.atoms)))

    def _shares(self) -> Array:
        """The acceptance of the sorted draws under equation (20), with one of them randomised."""
        draws = self._ratios.shape[1]
        return (draws * (1 - self._alpha) - np.arange(draws)).clip(0, 1)

    def _payoffs(self, weights: Array) -> Array:
        """The expected size, or regret, at each atom of the Bayes rule for the prior with these `weights`."""
        q, n, p = self._ratios.shape
        mixed, shares = (self._ratios.reshape(-1, p) @ weights.astype(np.float32)).reshape(q, n), self._shares()
        order = np.argpartition(mixed, min(int(shares.sum()), n - 1), axis=1)
        decision = np.empty((q, n), np.float32)
        np.put_along_axis(decision, order, (self._volumes[:, None] * shares / n).astype(np.float32), axis=1)
        return decision.ravel() @ self._ratios.reshape(-1, p) - self._offsets

    def _fictitious_play(self) -> Iterator[ValueBounds]:
        """Brown and Robinson's algorithm: each player takes the best response to the other's average play so far."""
        weights, earned = self.prior.weights, np.zeros(len(self.atoms))
        bounds = ValueBounds(-math.inf, math.inf)
        for step in range(1, 10**9):
            payoffs = self._payoffs(weights)
            earned += (payoffs - earned) / step
            if weights @ payoffs > bounds.lower:
                self.prior = Prior(self.atoms, weights)
            bounds = ValueBounds(max(bounds.lower, float(weights @ payoffs)), min(bounds.upper, float(earned.max())))
            yield bounds
            weights = weights + ((np.arange(len(weights)) == earned.argmax()) - weights) / (step + 1)

    def play(self, steps: int = 1000, *, gap: float = 0.01) -> ValueBounds:
        """Play on, from where the last call stopped.

        Parameters
        ----------
        steps
            The most to take.
        gap
            Play stops when the bounds are this close, relative to the upper one.

        Returns
        -------
        ValueBounds
            `lower` and `upper`, for the game on these atoms and draws.

        Examples
        --------
        >>> from compute import minimax
        >>> lower, upper = minimax.PaperGame(minimax.BoundedNormalMean(-1, 1), atoms=9, nulls=64).play()
        >>> upper - lower <= 0.01 * upper
        True
        """
        gap = GAP.check(gap)
        for bounds in islice(self._plays, Number("steps", "", 1, 1e8, whole=True).check(steps)):
            self.history.append(bounds)
            if bounds.upper - bounds.lower <= gap * abs(bounds.upper):
                break
        return self.history[-1]

    def diagnostic(self, count: int = 100) -> Diagnostic:
        """Equation (36), which shows where atoms are missing: add the nulls with the largest Z.

        Parameters
        ----------
        count
            How many nulls to try.

        Returns
        -------
        Diagnostic
            Their `points`, and Z at each as `values`, largest first.

        Examples
        --------
        >>> from compute import minimax
        >>> game = minimax.PaperGame(minimax.BoundedNormalMean(-3, 3), atoms=[[-3], [-2], [2], [3]], nulls=16)
        >>> bool(abs(game.diagnostic(16).points[0, 0]) < 1)
        True
        """
        from scipy.optimize import linprog  # slow to import

        values = []
        for ratios in self._ratios[: Number("count", "", 1, 1e6, whole=True).check(count)]:
            # Z is the least total weight with which the atoms' mixture is above the null's density at every draw.
            found = linprog(np.ones(ratios.shape[1]), A_ub=-np.minimum(ratios, 1e9), b_ub=-np.ones(len(ratios)))
            values.append(found.fun if found.success else math.inf)
        order = np.argsort(values)[::-1]
        return Diagnostic(self.nulls[order], np.array(values)[order])

    def rule(self) -> Rule:
        """The Bayes rule for the prior so far, calibrated on fresh draws. Its bounds hold at the atoms only.

        Returns
        -------
        Rule
            As from `solve`.

        Examples
        --------
        >>> from compute import minimax
        >>> rule = minimax.PaperGame(minimax.BoundedNormalMean(-1, 1), atoms=9, nulls=64).rule()
        >>> round(rule.coverage([0.5]), 2)
        0.95
        """
        lower, upper = self.history[-1] if self.history else self.play()
        # A rough figure: the spread of the nulls' own contributions, as if they were independent.
        parts = self._volumes * (np.sort(self._ratios @ self.prior.weights, axis=1) @ self._shares())
        error = float(parts.std() * math.sqrt(len(parts)) / self._ratios.shape[1])
        gap = (upper - lower) / (upper + float(self.prior.weights @ self._offsets))
        solution = Solution(self.prior, lower, upper, error, gap <= 0.01, list(self.history), gap=gap)
        rule = build(self._fitter, Question(self._method, self._alpha, self._seed), solution=solution)
        if isinstance(rule, GameResult) and rule.caution:
            warnings.warn(rule.caution, ResultWarning, stacklevel=2)
        return rule


def _nulls(likelihood: Likelihood, count: int, seed: int) -> tuple[Array, Array]:
    space = likelihood.space
    unit = sobol(2 ** min(math.ceil(math.log2(count)) + 6 * space.masked, 22), space.count, stream(seed, Stream.GAME))
    kept = np.flatnonzero(space.allows(unit))[:count]
    return space.theta(unit[kept]), space.jacobian(unit[kept]) / (kept[-1] + 1)


def _ratios(likelihood: Likelihood, atoms: Array, nulls: Array, draws: int, cap: float, seed: int) -> SingleArray:
    rng, features = np.random.default_rng(stream(seed, Stream.GAME_CHECK)), likelihood.features(atoms)
    out = np.empty((len(nulls), draws, len(atoms)), np.float32)
    for row, (null, own) in enumerate(zip(nulls, likelihood.features(nulls), strict=True)):
        data = likelihood.summarise(likelihood.model.simulate(null, draws, rng))
        logs = (likelihood.log_densities(features, data) - likelihood.log_densities(own[None], data)).T
        ratios = np.exp(logs.clip(-50, 60))  # single precision, as in the paper's Table 1, with no subnormals
        out[row] = ratios * min(cap * draws / ratios.sum(), 1)  # equation (19)
    return out
