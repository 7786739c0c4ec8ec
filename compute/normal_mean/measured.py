"""Coverage and volume of any set, from its caps (see `geometry`). `ConfidenceSet` adds the checks on arguments."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from compute._search import refine_dips
from compute.errors import InputError
from compute.normal_mean.geometry import density, integrals
from compute.normal_mean.geometry.caps import Shape
from compute.normal_mean.geometry.expectation import NormExpectation
from compute.normal_mean.request import Request

Curve = tuple[Array, Array]
FAR = 1e5  # here every method's coverage is within 1e-7 of its limit
RATIO_NOISE = 1e-10  # a radius ratio no further than this above 1 is taken to be 1
_FAR_GAMMAS, _FAR_NORMS = np.geomspace(300, FAR, 7), np.geomspace(1, 200, 40)
_CELL = 3.0  # the span of norms that shares one set of quadrature nodes in an expected volume


class MeasuredSet(ABC):
    """A set's coverage and volume by quadrature. A family gives `_shape` and `_reach`, and may override the rest."""

    _far_volume = 1.0  # the limit of the scaled expected volume as gamma grows
    _volume_noise = 1e-7  # an expected volume no further than this above that limit is taken to be at it
    _scan_step = 0.2  # in gamma; a set whose coverage is the same everywhere, by a theorem, takes longer steps

    def __init__(self, request: Request) -> None:
        self._request = request
        self.method = request.method
        self.dim = request.dim
        self.alpha = request.alpha
        self.bound = request.bound
        self.df = request.df
        self.standard_radius = request.standard_radius
        self._scanned: Curve | None = None

    @property
    @abstractmethod
    def _shape(self) -> Shape: ...

    @abstractmethod
    def _reach(self, norm_x: Array) -> tuple[Array, Array]:
        """Limits on |theta| within the set. They need not be tight, and the lower may be negative."""

    def _allowed(self, gamma: Array) -> NDArray[np.bool_]:
        # A vector put on the bound can have a norm that rounds to just above it.
        return gamma <= (self.bound or math.inf) * (1 + 1e-14)

    def _gamma_range(self, norm_x: Array) -> tuple[Array, Array]:
        low, high = self._reach(norm_x)
        pad = 0.01 * (high - low)
        return np.maximum(low - pad, integrals.ORIGIN), np.minimum(high + pad, self.bound or math.inf)

    def _power(self, radius: Array, argument: str) -> Array:
        if (radius > 1e305 ** (1 / self.dim)).any():
            raise InputError(f"{argument} is too large: the volume overflows a float; use radius_ratio")
        return radius**self.dim

    def _coverage(self, gamma: Array) -> Array:
        return integrals.coverage(self._shape, self.dim, gamma)

    def _radius_ratio(self, r: Array) -> Array:
        return integrals.effective_radius(self._shape, self.dim, r, *self._gamma_range(r)) / self.standard_radius

    def _scaled_volume(self, r: Array) -> Array:
        return self._power(self._radius_ratio(r), "gamma")

    def _inclusion(self, gamma: Array, r: Array) -> Array:
        inside = density.log_cap_integral(self.dim, r * gamma, self._shape.limits(r, gamma))
        return np.exp(inside - density.log_cap_integral(self.dim, r * gamma))

    def _norm_density(self, r: Array, gamma: Array) -> Array:
        return density.norm_density(self.dim, r, gamma)

    @cached_property
    def _expectation(self) -> NormExpectation:
        return NormExpectation(self._shape.norm_knots, partial(np.multiply, _CELL))

    def _expected_volume(self, gamma: Array) -> Array:
        # A volume can grow like r^dim, which moves the weight outward by up to 0.42 sqrt(dim).
        middle = integrals.typical_norm(self.dim, gamma)
        first = np.maximum(middle - integrals.NORM_REACH, 0) // _CELL
        last = (middle + 6 + 0.45 * self.dim**0.5) // _CELL
        return self._expectation(self._scaled_volume, self._norm_density, gamma, first, last)

    def _never_larger(self) -> bool:
        """Whether it is known, at little cost, that no x gives a set larger than the standard sphere."""
        return False

    @property
    def _scan_end(self) -> float:
        """The gamma beyond which the set differs from the standard one only slowly and smoothly."""
        return 2 * self.standard_radius + 4

    def _scan_points(self) -> Array:
        """The gammas from which the search for the lowest coverage starts."""
        end = min(self._scan_end, 2 * self.standard_radius + 4)
        knots = self._shape.gamma_knots
        near = np.append(np.arange(0, end, self._scan_step), [1e-6, 1e-2])
        far = end * 1.15 ** np.arange(0, 20, max(self._scan_step / MeasuredSet._scan_step, 1))
        return np.concatenate([near, knots * (1 - 1e-10), knots * (1 + 1e-10), far])

    def _ratio_points(self) -> Array:
        """The norms from which the search for the greatest volume starts."""
        end = self._scan_end + (self.bound or 0)
        return np.append(np.linspace(0, end, 120, endpoint=False), end * _FAR_NORMS)

    @cached_property
    def _ratio_scan(self) -> Curve:
        """The radius ratio against `norm_x`, with the top of every peak that matters."""
        r, negated = refine_dips(lambda r: -self._radius_ratio(r), self._ratio_points(), tolerance=1e-11)
        return r, -negated

    @property  # before Python 3.12, a cached_property lets only one thread at a time compute it for any set
    def _coverage_scan(self) -> Curve:
        """The coverage curve, with both sides of every jump and the floor of every dip that matters."""
        if self._scanned is None:
            end = self.bound or FAR
            points = np.concatenate([self._scan_points(), _FAR_GAMMAS])
            points = np.append(np.unique(points[points < end * (1 - 1e-9)].round(12)), end)
            self._scanned = refine_dips(lambda gamma: self._coverage(gamma).clip(0, 1), points, tolerance=3e-8)
        return self._scanned
