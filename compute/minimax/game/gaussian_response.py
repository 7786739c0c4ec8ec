"""The Bayes rule against a prior, and its expected sizes, for Gaussian errors: see `likelihood.gaussian_ratios`."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from compute._array import Array, IntArray, SingleArray
from compute.jobs.threads import spread
from compute.minimax.game.region_response import RegionResponse
from compute.minimax.game.response import Risks
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.likelihood.gaussian_ratios import WIDEST_GROUP, Ratios, groups, weighty
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.streams import Seed, Stream, stream
from compute.minimax.space.domain import Prior

_REACH = 6.5  # a null is hardly ever accepted when the truth is this many standard errors away
_GROUP = 80  # nulls: more share their atoms' exponentials, and fewer meet fewer atoms
_FAINT_IN_CHECK = 7  # atoms under exp(-7) of the mixture move a size by far less than the check's own noise
_FLOOR_TAIL = 4.5  # the floor's integrand is under 4e-6 this far beyond the normal quantile
_FLOOR_GROUP = 48  # truths that share one list of nearby nulls


def _within_reach(nulls: Array, atoms: Array) -> IntArray:
    middle = nulls.mean(axis=0)
    close = np.flatnonzero(np.linalg.norm(atoms - middle, axis=1) <= _REACH + WIDEST_GROUP)
    return close[cdist(nulls, atoms[close]).min(axis=0) <= _REACH]


class GaussianResponse(RegionResponse):
    """Sums over the same quasi-random errors about the mean of every null."""

    _likelihood: GaussianLikelihood

    def _errors(self, effort: int, seed: Seed) -> tuple[SingleArray, Array]:
        count = effort * (2048 if self._likelihood.model.count in (2, 3) else 4096)
        z, masses = self._likelihood.errors(count, self._alpha, seed)
        return z.astype(np.float32), masses  # twice as quick, and only sizes rest on these sums

    def game(self, atoms: Array, effort: int) -> Risks:
        atoms, means = map(self._likelihood.features, (atoms, self._nulls.points))
        (z, masses), rows = self._errors(effort, stream(self._seed, Stream.GAME)), groups(means, _GROUP)
        nears = [_within_reach(means[group], atoms) for group in rows]
        self._likelihood.reserve(8 * len(masses) * (len(means) + sum(map(len, nears))))
        ratios = spread(lambda i: Ratios.make(means[rows[i]], atoms, nears[i], z), range(len(rows)))

        def risks(weights: Array) -> Array:
            def part(i: int) -> Array:
                accepted = ratios[i].accepted(weights, masses, 1 - self._alpha)
                return ratios[i].risks(accepted, self._nulls.volumes[rows[i]])

            parts = np.concatenate(spread(part, range(len(rows))))
            return np.bincount(np.concatenate(nears), parts, len(atoms)).astype(float)

        return risks

    def expected_sizes(self, prior: Prior, probes: Array, effort: int, draw: tuple[int, int]) -> Array:
        atoms, probes, means = map(self._likelihood.features, (prior.points, probes, self._nulls.points))
        (z, masses), volumes = self._errors(effort, stream(self._seed, Stream.GAME_CHECK, *draw)), self._nulls.volumes

        def part(rows: IntArray) -> Array:
            ratios = Ratios.make(means[rows], atoms, weighty(means[rows], atoms, prior.weights, _FAINT_IN_CHECK), z)
            accepted = ratios.accepted(prior.weights, masses, 1 - self._alpha)
            near, out = _within_reach(means[rows], probes), np.zeros(len(probes))
            for some in chunks(len(near), 1e6 / len(masses)):
                out[near[some]] = Ratios.make(means[rows], probes, near[some], z).risks(accepted, volumes[rows])
            return out

        nulls, parts = groups(means, _GROUP), list[Array]()
        for some in chunks(len(nulls), 16):
            self.advance(some.start / len(nulls))
            parts += spread(part, nulls[some])
        return np.sum(parts, axis=0)

    def floor(self, theta: Array) -> Array:
        """The integral of Phi(z - distance)."""
        points, volumes = self._floor_nulls()
        truths, nulls = map(self._likelihood.features, (theta, points))
        z, out = -ndtri(self._alpha), np.empty(len(theta))

        def part(rows: IntArray) -> None:
            middle = truths[rows].mean(axis=0)
            reach = np.linalg.norm(truths[rows] - middle, axis=1).max() + z + _FLOOR_TAIL
            near = np.linalg.norm(nulls - middle, axis=1) <= reach
            out[rows] = ndtr(z - cdist(truths[rows], nulls[near])) @ volumes[near]

        spread(part, groups(truths, _FLOOR_GROUP))
        return out
