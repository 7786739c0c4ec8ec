"""The set of least expected volume under a prior on spheres |theta| = radius (Schafer and Stark, Lemma 1).

theta is accepted where the prior's mixture density at x is small beside f_theta(x), that is where

    r gamma cos(omega) - g(r) >= (gamma + ease) k(gamma).

g is the log of the mixture density over that of N(0, I), and k is set so that coverage is exact. `ease`
is the slope of g: dividing by gamma + ease keeps k of order 1 near 0, whatever the prior.
"""

import math
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.normal_mean.geometry import integrals, piecewise
from compute.normal_mean.geometry.calibration import calibrate
from compute.normal_mean.geometry.caps import Shape, cap_function
from compute.normal_mean.geometry.density import log_cap_integral
from compute.normal_mean.geometry.piecewise import value_at
from compute.normal_mean.request import Request

_TINY = 1e-9


class Prior(NamedTuple):
    """A mixture of uniform distributions on the spheres |theta| = radius."""

    radii: Array
    weights: Array


@cap_function
def _cap(r: float, gamma: float, constants: Array, mixture: Array, critical: Array) -> tuple[float, float]:
    if gamma == 0:  # g grows with r, so 0 gets the chi-square test, also in the limit of a flat g
        return 0.0, constants[0] - r
    outermost, ease = constants[1], constants[2]
    return r * gamma, r * (gamma - outermost) - value_at(mixture, r) - (gamma + ease) * value_at(critical, gamma)


def shape_of(constants: Array, mixture: Array, critical: Array) -> Shape:
    """A Bayes rule as the geometry takes it, from the tables of g and k."""
    return Shape(_cap, (constants, mixture, critical), np.empty(0), np.empty(0))


def norm_range(request: Request) -> float:
    """Beyond this norm, x is too unlikely under every allowed theta to affect any risk."""
    return float(integrals.typical_norm(request.dim, request.bound or 0.0) + integrals.NORM_REACH)


class BayesRule:
    """A prior's g, tabulated for `every_norm` or only for those that affect a risk, ready to be calibrated."""

    def __init__(self, request: Request, prior: Prior, *, every_norm: bool) -> None:
        self._request = request
        d, outermost = request.standard_radius, prior.radii.max()

        def mixture(r: Array) -> Array:  # g(r) - r outermost, which grows only like log(r)
            r = r[..., None]
            terms = np.log(prior.weights) - prior.radii**2 / 2 + r * (prior.radii - outermost)
            terms += log_cap_integral(request.dim, r * prior.radii)
            top = terms.max(axis=-1)
            return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))

        at_d, beyond = mixture(np.array([d, d + 1])) + outermost * np.array([d, d + 1])
        end = norm_range(request)
        edges = np.linspace(0, end, math.ceil(end / 4) + 1)
        if every_norm:
            edges = np.append(edges, end * 2.0 ** np.arange(1, 40))
        self._ease = float(np.clip(beyond - at_d, 0, 1))
        self._constants = np.array([d, outermost, self._ease])
        accuracy = 1e-9 if every_norm else 1e-6 * max(self._ease, 1e-3)
        self._mixture = piecewise.tabulate(lambda r: mixture(r) - at_d, edges, accuracy, narrowest=0.05)

    def shape(self, tolerance: float, guess: Shape | None = None) -> Shape:
        """The rule with its critical values tabulated so that coverage is exact to about `tolerance`."""
        bound = self._request.bound or 0.0
        edges = np.linspace(0, bound, math.ceil(bound / 2.5) + 1)
        if _TINY < self._ease < 0.1 * edges[1]:  # k turns from its value at 0 within gamma ~ ease
            edges = np.union1d(edges, np.geomspace(self._ease, edges[1], 2 - int(math.log10(self._ease))))

        def allowed(gamma: Array, k: Array) -> Array:
            change = np.abs(self._coverage(gamma, k - 1e-5) - self._coverage(gamma, k)) / 1e-5
            return tolerance / (change + 1e-3)

        def calibrated(gamma: Array) -> Array:
            start = np.zeros_like(gamma) if guess is None else piecewise.evaluate(guess.tables[2], gamma)
            return self._calibrate(gamma, start, tolerance / 100)

        critical = piecewise.tabulate(calibrated, edges, allowed, narrowest=1e-7)
        return shape_of(self._constants, self._mixture, critical)

    def _coverage(self, gamma: Array, k: Array) -> Array:
        """Coverage at each gamma under its own k, by way of a table that is a step function."""
        points, first, inverse = np.unique(np.maximum(gamma, _TINY), return_index=True, return_inverse=True)
        shape = shape_of(self._constants, self._mixture, np.column_stack([points, k.ravel()[first]]))
        return integrals.coverage(shape, self._request.dim, points)[inverse].reshape(gamma.shape)

    def _calibrate(self, gammas: Array, start: Array, tolerance: float) -> Array:
        gamma, first, inverse = np.unique(gammas, return_index=True, return_inverse=True)
        target = 1 - self._request.alpha
        k = calibrate(
            lambda live, k: self._coverage(gamma[live], k[live]), start.ravel()[first], target, tolerance, slope=2
        )
        return k[inverse].reshape(gammas.shape)
