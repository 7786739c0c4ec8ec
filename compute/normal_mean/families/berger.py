"""Berger's (1980) ellipsoid about a generalised Bayes estimate."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, hyp1f1

from compute._array import Array
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.spheres import SHRINKAGE_NEEDS_THREE
from compute.normal_mean.geometry import piecewise
from compute.normal_mean.geometry.caps import Shape, cap_function
from compute.normal_mean.geometry.piecewise import value_at
from compute.normal_mean.method import Method


@cap_function
def _cap(r: float, gamma: float, constants: Array, means: Array, stretches: Array) -> tuple[float, float]:
    # The ellipsoid is a quadratic in the versine. Its second root would be a cap at the back; that lies
    # beyond 2 for every supported dim and alpha, which a test checks.
    across = 1 - value_at(means, r) / (1 + r * r) / 2
    along = across + value_at(stretches, r)
    offset = gamma - across * r
    room = constants[0] ** 2 - offset * offset / along
    linear = 2 * gamma * (gamma / across - offset / along)
    quadratic = gamma * gamma * (1 / across - 1 / along)
    return (linear + math.sqrt(max(linear * linear - 4 * quadratic * room, 0.0))) / 2, room


def _moment(dim: int, order: int, r: Array) -> Array:
    """E[L^order], where L on (0, 1) has density proportional to L^(dim / 2 - 2) exp(-L r^2 / 4)."""
    n, rate = dim / 2 - 1, r * r / 4
    near, far = np.minimum(rate, n), np.maximum(rate, n)  # the first form overflows, the second underflows
    series = n / (n + order) * hyp1f1(1, n + order + 1, near) / hyp1f1(1, n + 1, near)
    ratio = math.prod(n + k for k in range(order)) / far**order * gammainc(n + order, far) / gammainc(n, far)
    return np.where(rate < n, series, ratio)


@lru_cache
def _tables(dim: int) -> tuple[Array, Array]:
    """(1 + r^2) times the mean of L, and r^2 / 4 times its variance: both stay bounded."""
    edges = np.append(0, 2.0 ** np.arange(24))
    means = piecewise.tabulate(lambda r: (1 + r * r) * _moment(dim, 1, r), edges, 1e-10 * dim)
    stretches = piecewise.tabulate(lambda r: r * r / 4 * (_moment(dim, 2, r) - _moment(dim, 1, r) ** 2), edges, 1e-10)
    return (
        piecewise.join(means, piecewise.constant(2.0 * (dim - 2), edges[-1])),
        piecewise.join(stretches, piecewise.constant(0.0, edges[-1])),
    )


class Berger(ConfidenceSet):
    """Its centre and matrix are the posterior mean and covariance under a heavy-tailed prior."""

    @property
    def _shape(self) -> Shape:
        return Shape(_cap, (np.array([self.standard_radius]), *_tables(self.dim)), np.empty(0), np.empty(0))

    def _variances(self, r: Array) -> tuple[Array, Array]:
        """The matrix's eigenvalues across x, which is also the centre factor, and along it."""
        means, stretches = _tables(self.dim)
        across = 1 - piecewise.evaluate(means, r) / (1 + r * r) / 2
        return across, across + piecewise.evaluate(stretches, r)

    def _reach(self, norm_x: Array) -> tuple[Array, Array]:
        across, along = self._variances(norm_x)
        half_length = self.standard_radius * np.sqrt(along)
        return across * norm_x - half_length, across * norm_x + half_length

    def _radius_ratio(self, r: Array) -> Array:
        if self.bound:
            return super()._radius_ratio(r)
        across, along = self._variances(r)
        return np.sqrt(across * (along / across) ** (1 / self.dim))


BERGER = Method(
    "berger",
    "Berger",
    lambda request, progress: Berger(request),
    guarantee="No guarantee: coverage is only checked numerically.",
    citation="Berger (1980)",
    dims=(3, 100),
    why_dims=SHRINKAGE_NEEDS_THREE,
)
