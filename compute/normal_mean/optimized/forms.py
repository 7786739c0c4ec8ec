"""How a vector of knot values becomes a sphere's centre and radius functions."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from compute._array import Array
from compute._checks import NotApplicableError
from compute.normal_mean.families.spheres import james_stein_shrinkage
from compute.normal_mean.geometry import piecewise
from compute.normal_mean.geometry.caps import Tables
from compute.normal_mean.request import Request

_LAST_KNOT = 10.0  # the papers' k, in units of sqrt(dim)
LEAST_FACTOR = 1e-3  # the papers ask for a > 0


class Design(NamedTuple):
    """The centre factor a and the radius b at their knots, which are values of `norm_x`.

    From the last knot on, a is James and Stein's and b is the standard radius (the papers' Remark 2.1).
    With no centre knots, a is James and Stein's throughout. Between knots, a `cubic` design interpolates
    a and b by monotone cubics; the other joins the centre's norm, a norm_x, and b by straight lines.
    """

    center_knots: Array
    center_factors: Array
    radius_knots: Array
    radii: Array
    cubic: bool

    @property
    def edges(self) -> Array:
        """The knots of both functions."""
        return np.union1d(self.center_knots, self.radius_knots)

    def functions(self) -> dict[str, list[float]]:
        """The knots and values by name, as they are saved."""
        return {
            "center_knots": self.center_knots.tolist(),
            "center_factors": self.center_factors.tolist(),
            "radius_knots": self.radius_knots.tolist(),
            "radii": self.radii.tolist(),
        }

    def coefficients(self) -> Array:
        """By piece, then centre norm or radius, then power of the distance from the piece's left end."""
        left = self.edges[:-1]
        out = np.zeros((len(left), 2, 5 if self.cubic else 2))
        if not self.cubic:
            out[:, 1] = _lines(self.radius_knots, self.radii, left)
            if len(self.center_knots):
                out[:, 0] = _lines(self.center_knots, self.center_factors * self.center_knots, left)
            return out
        out[:, 1, :4] = _cubics(self.radius_knots, self.radii, left)
        if len(self.center_knots):
            factor = _cubics(self.center_knots, self.center_factors, left)
            out[:, 0, :4] = factor * left[:, None]
            out[:, 0, 1:] += factor
        return out

    def tables(self, request: Request) -> Tables:
        """The design as a `Sphere` takes it."""
        edges, coefficients = self.edges, self.coefficients()
        centers, radii = (np.column_stack([edges[:-1], coefficients[:, which]]) for which in (0, 1))
        constants = np.array([james_stein_shrinkage(request), edges[-1] if len(self.center_knots) else 0.0])
        return constants, centers, piecewise.join(radii, piecewise.constant(request.standard_radius, edges[-1]))


def _lines(knots: Array, values: Array, left: Array) -> Array:
    slopes = (np.diff(values) / np.diff(knots))[np.searchsorted(knots, left, "right") - 1]
    return np.column_stack([np.interp(left, knots, values), slopes])


def _cubics(knots: Array, values: Array, left: Array) -> Array:
    from scipy.interpolate import PchipInterpolator  # slow to import, and only the papers' form needs it

    curve = PchipInterpolator(knots, values)
    return np.column_stack([curve(left, order) / math.factorial(order) for order in range(4)])


def check_least_radius(request: Request) -> None:
    """Refuse a least radius that no sphere can have while it is no larger than the standard one."""
    if request["least_radius"] > request.standard_radius:
        raise NotApplicableError(
            f"least_radius must be at most the standard radius, {request.standard_radius:.6g} for these settings, "
            f"not {request['least_radius']:.6g}"
        )


def james_stein_factor(request: Request, norm: Array) -> Array:
    """The positive-part James-Stein centre, as a multiple of x."""
    return np.maximum(1 - james_stein_shrinkage(request) / np.maximum(norm, 1e-100) ** 2, 0)


def _paper_knots(request: Request) -> tuple[Array, Array]:
    """Sections 2 and 4 of the 2017 paper, in units of sqrt(dim)."""
    k, first = _LAST_KNOT, math.sqrt(james_stein_shrinkage(request) / request.dim)
    if request.df is not None:
        return np.array([0, *np.linspace(first, k / 2, 5), k]), np.linspace(0, k, 6)
    center = first + (k / 2 - first) * np.array([0, 0.1, 0.2, 0.4])
    radius = np.linspace(request.standard_radius / math.sqrt(request.dim), k / 2, 4)
    return np.array([0, *center, k / 2, 3 * k / 4, k]), np.array([0, *radius, 3 * k / 4, k])


def _dense_knots(request: Request) -> Array:
    """Evenly spread where the norm usually falls when theta is near 0, and geometric beyond."""
    dim, df = request.dim, request.df
    end = max(_LAST_KNOT * math.sqrt(dim), 3 * request.standard_radius)
    count = 64 if df is None else 44
    unit = math.sqrt(dim if df is None else dim * df / (dim + df))
    first = unit * max(math.sqrt(chdtri(dim, 1 - 1e-3) / dim), 0.12)
    knots = unit * np.sinh(np.linspace(math.asinh(first / unit), math.asinh(end / unit), count))
    if request.method == "optimized-radius":  # the radius wants a corner where the centre leaves 0
        corner = math.sqrt(james_stein_shrinkage(request))
        knots[np.abs(knots - corner).argmin()] = corner
    else:  # in few dimensions the centre gains by waiting much longer before it joins James and Stein's
        knots = np.append(knots, end * 1.2 ** np.arange(1, math.log(20 / (dim - 2)) / math.log(1.2)))
    return np.append(0, knots)


def first_design(request: Request) -> Design:
    """The standard radius, about a centre that shrinks no more than James and Stein's."""
    cubic = request["knots"] == "paper"
    if cubic:
        center_knots, radius_knots = (math.sqrt(request.dim) * knots for knots in _paper_knots(request))
    else:
        center_knots = radius_knots = _dense_knots(request)
    if request.method == "optimized-radius":
        center_knots = np.empty(0)
    factors = np.maximum(james_stein_factor(request, center_knots), 0.3)
    return Design(center_knots, factors, radius_knots, np.full(len(radius_knots), request.standard_radius), cubic)
