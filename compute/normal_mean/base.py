"""What every confidence set for a normal mean can do, given its caps."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from compute._array import Array
from compute._checks import Number, array_between, broadcast, finite_array, scalar_or_array, vectors
from compute._search import refine_dips
from compute.errors import InputError
from compute.normal_mean.geometry import density, integrals, outline
from compute.normal_mean.geometry.caps import Shape
from compute.normal_mean.geometry.expectation import NormExpectation
from compute.normal_mean.method import MAX_NORM
from compute.normal_mean.request import Request

SHORTFALL = 2e-6  # twice what a verified design may lose, and far above any error of quadrature
_CELL = 3.0
_ORIGIN = 1e-12  # stands in for gamma = 0 in integrals, where a set may treat that one point apart
_FAR = 1e5  # here every method's coverage is within 1e-7 of its limit


class Extreme(NamedTuple):
    """The lowest or highest value of a curve, and the gamma at which it falls."""

    value: float
    gamma: float


def norms(name: str, values: ArrayLike) -> Array:
    return array_between(name, values, 0, MAX_NORM)


class ConfidenceSet(ABC):
    """A rule that turns X ~ N(theta, I) into a set of values of theta. Make one with `confidence_set`.

    Lengths are in standard deviations, and gamma is |theta|. Methods of gamma or `norm_x` take a number
    or an array and return the same. With unknown variance, `norm_x` is |x| / s, and lengths that depend
    on it are in units of s.
    """

    _far_volume = 1.0  # the limit of the scaled expected volume as gamma grows
    _scan_step = 0.2  # in gamma; a set whose coverage is the same everywhere, by a theorem, takes longer steps

    def __init__(self, request: Request) -> None:
        self._request = request
        self.method, self.dim, self.alpha = request.method, request.dim, request.alpha
        self.bound, self.df = request.bound, request.df
        self.standard_radius = request.standard_radius
        self._scanned: tuple[Array, Array] | None = None

    def __repr__(self) -> str:
        settings = self._request.settings()
        method = settings.pop("method")
        given = ", ".join(f"{name}={value!r}" for name, value in settings.items() if value is not None)
        return f"confidence_set({method!r}, {given})"

    @property
    @abstractmethod
    def _shape(self) -> Shape: ...

    @abstractmethod
    def _reach(self, norm_x: Array) -> tuple[Array, Array]:
        """Limits on |theta| within the set. They need not be tight, and the lower may be negative."""

    def contains(self, theta: ArrayLike, x: ArrayLike, s: ArrayLike | None = None) -> Any:
        """Whether the set made from `x` holds `theta`. Both have shape (..., dim), and broadcast.

        With unknown variance, `s` of shape (...) is the estimate of the standard deviation.
        """
        theta, x = broadcast(theta=vectors("theta", theta, self.dim), x=vectors("x", x, self.dim))
        gamma, r = np.hypot.reduce(theta, axis=-1, initial=0), np.hypot.reduce(x, axis=-1, initial=0)
        chord = theta / np.where(gamma > 0, gamma, 1)[..., None] - x / np.where(r > 0, r, 1)[..., None]
        versine = np.minimum(np.einsum("...i,...i", chord, chord) / 2, 2)
        gamma, scale = broadcast(**{"theta and x": gamma, "s": self._scale(s)})
        r = array_between("the norm of x" + ("" if s is None else " over s"), r / scale, 0, 1e12)
        inside = versine <= self._shape.limits(r, np.minimum(gamma / scale, 1e15))
        return scalar_or_array(inside & self._allowed(gamma))

    def coverage(self, gamma: ArrayLike) -> Any:
        """The chance that the set holds theta, when |theta| = gamma. It is 0 beyond the bound.

        This is a property of the rule over repeated samples, not the chance that one computed set is right.
        """
        gamma = norms("gamma", gamma)
        return scalar_or_array(self._coverage(gamma).clip(0, 1) * self._allowed(gamma))

    def minimum_coverage(self) -> Extreme:
        """The lowest coverage over every gamma that the bound allows: the level that the set really has.

        Where coverage jumps down, `gamma` is just past the jump. Where it only sinks toward its limit,
        `gamma` is the first point searched that comes within the accuracy of that limit.
        """
        gamma, values = self._coverage_scan
        flat = values.min() > 1 - self.alpha - 1e-8
        at = np.argmax(values <= values.min() + 1e-8 * flat)
        return Extreme(float(values[at]), float(gamma[at]))

    def radius_ratio(self, norm_x: ArrayLike) -> Any:
        """(volume / standard volume) ** (1 / dim), which is comparable across dimensions."""
        return scalar_or_array(self._radius_ratio(norms("norm_x", norm_x)))

    def volume(self, norm_x: ArrayLike) -> Any:
        """The volume of the set: its length in one dimension, its area in two."""
        unit_ball = self.dim / 2 * math.log(math.pi) - gammaln(self.dim / 2 + 1)
        radius = self.standard_radius * self._radius_ratio(norms("norm_x", norm_x))
        return scalar_or_array(self._power(radius * math.exp(unit_ball / self.dim), "norm_x"))

    def scaled_expected_volume(self, gamma: ArrayLike) -> Any:
        """The expected volume, over that of the standard sphere with no bound."""
        gamma = norms("gamma", gamma)
        return scalar_or_array(self._expected_volume(gamma.reshape(-1)).reshape(gamma.shape))

    def maximum_expected_volume(self) -> Extreme:
        """The highest scaled expected volume. `gamma` is infinite where it is only approached."""
        end = self.bound or 2 * self._scan_end
        points = end * np.concatenate([np.linspace(0, 0.5, 21), np.linspace(0.5, 1, 7)[1:]])
        gamma, values = refine_dips(lambda g: -self._expected_volume(g), points, tolerance=1e-7, relative=True)
        if self.bound is None and -values.min() < self._far_volume * (1 + 1e-7):
            return Extreme(self._far_volume, math.inf)
        return Extreme(float(-values.min()), float(gamma[values.argmin()]))

    def inclusion(self, gamma: ArrayLike, norm_x: ArrayLike) -> Any:
        """Efron's inclusion function: the chance that the set holds theta, given the norm of the data."""
        gamma, r = broadcast(gamma=norms("gamma", gamma), norm_x=norms("norm_x", norm_x))
        return scalar_or_array(self._inclusion(gamma, r).clip(0, 1) * self._allowed(gamma))

    def norm_density(self, gamma: ArrayLike, norm_x: ArrayLike) -> Any:
        """The density of `norm_x`. Its product with `inclusion` integrates to the coverage."""
        gamma, r = broadcast(gamma=norms("gamma", gamma), norm_x=norms("norm_x", norm_x))
        return scalar_or_array(self._norm_density(r, gamma))

    def outline(self, norm_x: float) -> list[Array]:
        """The boundary in a plane through 0 and x = (norm_x, 0), as closed curves of shape (n, 2).

        The set is what an odd number of curves surround, so it may have several pieces, a hole, or no
        curve at all when it is empty. In one dimension each curve runs along an interval and back.
        """
        r = Number("norm_x", "", 0, MAX_NORM).check(np.asarray(norm_x)[()])
        low, high = (float(end) for end in self._gamma_range(np.array(r)))
        if high <= low:
            return []
        if self.dim == 1:
            return outline.intervals(self._shape, r, low, high)
        return outline.curves(self._shape, r, low, high, cut=high == self.bound)

    def _scale(self, s: ArrayLike | None) -> Array:
        if self.df is None:
            if s is not None:
                raise InputError("s is for unknown variance: make the set with df=, or leave s out")
            return np.array(1.0)
        if s is None:
            raise InputError("s, the estimated standard deviation, is needed because the set has df")
        scale = finite_array("s", s)
        if (scale <= 0).any():
            raise InputError("s must be positive")
        return scale

    def _allowed(self, gamma: Array) -> Any:
        # A vector put on the bound can have a norm that rounds to just above it.
        return gamma <= (self.bound or math.inf) * (1 + 1e-14)

    def _gamma_range(self, norm_x: Array) -> tuple[Array, Array]:
        low, high = self._reach(norm_x)
        pad = 0.01 * (high - low)
        return np.maximum(low - pad, _ORIGIN), np.minimum(high + pad, self.bound or math.inf)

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

    @property
    def _scan_end(self) -> float:
        """The gamma beyond which the set differs from the standard one only slowly and smoothly."""
        return 2 * self.standard_radius + 4

    def _scan_points(self) -> Array:
        end = min(self._scan_end, 2 * self.standard_radius + 4)
        knots = self._shape.gamma_knots
        near = np.append(np.arange(0, end, self._scan_step), [1e-6, 1e-2])
        return np.concatenate([near, knots * (1 - 1e-10), knots * (1 + 1e-10), end * 1.15 ** np.arange(20)])

    @cached_property
    def _falls_short(self) -> bool:
        return self.minimum_coverage().value < 1 - self.alpha - SHORTFALL

    @cached_property
    def _ratio_scan(self) -> tuple[Array, Array]:
        """The radius ratio against `norm_x`, with the top of every peak that matters."""
        end = self._scan_end + (self.bound or 0)
        points = np.append(np.linspace(0, end, 120, endpoint=False), np.geomspace(end, 200 * end, 40))
        r, negated = refine_dips(lambda r: -self._radius_ratio(r), points, tolerance=1e-11)
        return r, -negated

    @property  # before Python 3.12, a cached_property lets only one thread at a time compute it for any set
    def _coverage_scan(self) -> tuple[Array, Array]:
        """The coverage curve, with both sides of every jump and the floor of every dip that matters."""
        if self._scanned is None:
            end = self.bound or _FAR
            points = np.concatenate([self._scan_points(), np.geomspace(300, _FAR, 7)])
            points = np.append(np.unique(points[points < end * (1 - 1e-9)].round(12)), end)
            self._scanned = refine_dips(self.coverage, points, tolerance=3e-8)
        return self._scanned
