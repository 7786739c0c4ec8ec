"""The best response for Gaussian errors, by the matrix products of `likelihood.gaussian_ratios`."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from compute._array import Array, IntArray
from compute.jobs.threads import spread
from compute.minimax.game.response import BestResponse, Risks
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.likelihood.gaussian_ratios import WIDEST_GROUP, Errors, Ratios, groups, weighty
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.streams import Seed, Stream, stream
from compute.minimax.space.domain import Prior, Quadrature

_REACH = 6.5  # a null is hardly ever accepted when the truth is this many standard errors away
_GROUP = 80  # nulls: more share their atoms' exponentials, and fewer meet fewer atoms
_FAINT_IN_CHECK = 7  # atoms under exp(-7) of the mixture move a size by far less than the audit's own noise
_FLOOR_TAIL = 4.5  # the floor's integrand is under 4e-6 this far beyond the normal quantile
_FLOOR_GROUP = 48  # truths that share one list of nearby nulls


def _within_reach(nulls: Array, atoms: Array) -> IntArray:
    middle = nulls.mean(axis=0)
    close = np.flatnonzero(np.linalg.norm(atoms - middle, axis=1) <= _REACH + WIDEST_GROUP)
    return close[cdist(nulls, atoms[close]).min(axis=0) <= _REACH]


def _game(
    atoms: Array, nulls: Array, volumes: Array, draws: Errors, alpha: float, reserve: Callable[[float], None]
) -> Risks:
    rows = groups(nulls, _GROUP)
    nears = [_within_reach(nulls[group], atoms) for group in rows]
    reserve(8 * len(draws.masses) * (len(nulls) + sum(map(len, nears))))
    z = draws.z.astype(np.float32)  # twice as quick, and only sizes rest on these sums
    ratios = spread(lambda i: Ratios.make(nulls[rows[i]], atoms, nears[i], z), range(len(rows)))

    def risks(weights: Array) -> Array:
        def part(i: int) -> Array:
            return ratios[i].risks(ratios[i].accepted(weights, draws.masses, 1 - alpha), volumes[rows[i]])

        parts = np.concatenate(spread(part, range(len(rows))))
        return np.bincount(np.concatenate(nears), parts, len(atoms)).astype(float)

    return risks


def _expected_sizes(
    atoms: Array, weights: Array, probes: Array, nulls: Array, volumes: Array, draws: Errors, alpha: float
) -> Array:
    z = draws.z.astype(np.float32)

    def part(rows: IntArray) -> Array:
        ratios = Ratios.make(nulls[rows], atoms, weighty(nulls[rows], atoms, weights, _FAINT_IN_CHECK), z)
        accepted = ratios.accepted(weights, draws.masses, 1 - alpha)
        near, out = _within_reach(nulls[rows], probes), np.zeros(len(probes))
        for some in chunks(len(near), 1e6 / len(draws.masses)):
            out[near[some]] = Ratios.make(nulls[rows], probes, near[some], z).risks(accepted, volumes[rows])
        return out

    return np.sum(spread(part, groups(nulls, _GROUP)), axis=0)


def _floor(targets: Array, nulls: Array, volumes: Array, alpha: float) -> Array:
    """The integral of Phi(z - distance)."""
    z, out = -ndtri(alpha), np.empty(len(targets))

    def part(rows: IntArray) -> None:
        middle = targets[rows].mean(axis=0)
        reach = np.linalg.norm(targets[rows] - middle, axis=1).max() + z + _FLOOR_TAIL
        near = np.linalg.norm(nulls - middle, axis=1) <= reach
        out[rows] = ndtr(z - cdist(targets[rows], nulls[near])) @ volumes[near]

    spread(part, groups(targets, _FLOOR_GROUP))
    return out


class GaussianResponse(BestResponse):
    """Each null is one theta, and a size is a volume of the parameter space."""

    _likelihood: GaussianLikelihood

    def __init__(
        self,
        likelihood: GaussianLikelihood,
        nulls: Quadrature,
        alpha: float,
        seed: int,
        floor_nulls: Callable[[], Quadrature],
    ) -> None:
        super().__init__(likelihood, alpha, seed, likelihood.most_effort)
        self._nulls, self._floor_nulls = nulls, floor_nulls

    def _errors(self, effort: int, seed: Seed) -> Errors:
        count = effort * (2048 if self._likelihood.model.count in (2, 3) else 4096)
        return self._likelihood.errors(count, self._alpha, seed)

    def game(self, atoms: Array, effort: int) -> Risks:
        atoms, means = map(self._likelihood.features, (atoms, self._nulls.points))
        draws = self._errors(effort, stream(self._seed, Stream.GAME))
        return _game(atoms, means, self._nulls.volumes, draws, self._alpha, self._likelihood.reserve)

    def expected_sizes(self, prior: Prior, probes: Array, effort: int, draw: tuple[int, int]) -> Array:
        atoms, probes, means = map(self._likelihood.features, (prior.points, probes, self._nulls.points))
        draws = self._errors(effort, stream(self._seed, Stream.GAME_CHECK, *draw))
        return _expected_sizes(atoms, prior.weights, probes, means, self._nulls.volumes, draws, self._alpha)

    def floor(self, theta: Array) -> Array:
        points, volumes = self._floor_nulls()
        return _floor(self._likelihood.features(theta), self._likelihood.features(points), volumes, self._alpha)
