"""The design problem as a nonlinear program: least log expected volume, with coverage held at many gammas.

The variables are the knot values of a and of b / d, but for the last of each, which the papers fix.
Constraints are probits of coverage, which are nearly linear in the radius and alike for every alpha.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, chdtrc, chndtr, fdtrc, ndtri

from compute._array import Array
from compute._quadrature import gauss
from compute.normal_mean.families.spheres import james_stein_shrinkage
from compute.normal_mean.geometry import density
from compute.normal_mean.optimized.forms import LEAST_FACTOR, Design, first_design
from compute.normal_mean.optimized.sensitivity import FINE, ROUGH, coverage_and_slopes
from compute.normal_mean.request import Request

_LEAST_RATIO = 1e-3  # of the radius to the standard one: the papers ask for b > 0


class Point(NamedTuple):
    """The variables, with the objective, the constraints and their derivatives there."""

    x: Array
    objective: float
    gradient: Array
    places: Array
    margins: Array  # at each place; not negative where coverage holds
    jacobian: Array


class _Ties(NamedTuple):
    """Each place's gamma and its r, with the piece and the powers that give gamma from the coefficients."""

    gamma: Array
    norm: Array
    piece: NDArray[np.intp]
    basis: Array


class Criterion:
    """The scaled expected volume, averaged over theta / sigma ~ N(0, spread^2 I)."""

    def __init__(self, request: Request, edges: Array) -> None:
        dim, df, stretch = request.dim, request.df, math.hypot(1, request["spread"])
        self._dim, self._radius = dim, request.standard_radius
        nodes, weights = gauss(16 if len(edges) > 20 else 200)
        widths = np.diff(edges)[:, None]
        self._powers = (widths * nodes)[..., None] ** np.arange(5)
        r, end = (edges[:-1, None] + widths * nodes) / stretch, edges[-1] / stretch
        if df is None:
            pdf, self._tail = density.norm_density(dim, r, 0.0), chdtrc(dim, end**2)
        else:  # weighted by W^dim, r^2 / df has the beta prime density below
            log_pdf = dim / 2 * np.log(r * r / df) - (dim + df / 2) * np.log1p(r * r / df)
            pdf = 2 / r * np.exp(log_pdf - betaln(dim / 2, (df + dim) / 2))
            self._tail = fdtrc(dim, df + dim, end**2 * (df + dim) / (df * dim))
        self._weights = widths * weights * pdf / stretch

    def __call__(self, coefficients: Array) -> tuple[float, Array, Array]:
        """Its value, then its gradient and Hessian in each piece's radius coefficients, over that value."""
        powers = self._powers[..., : coefficients.shape[-1]]
        radius = np.einsum("pnk,pk->pn", powers, coefficients[:, 1])
        terms = self._weights * (radius / self._radius) ** self._dim
        value = terms.sum() + self._tail
        first = self._dim * terms / (radius * value)
        second = np.einsum("pn,pnk,pnl->pkl", (self._dim - 1) * first / radius, powers, powers)
        return float(value), np.einsum("pn,pnk->pk", first, powers), second


class Problem:
    """Constraints sit at `places`. A place is a gamma, except about James and Stein's centre with known
    variance. That centre stays at 0 up to a norm r0, so coverage falls steeply, or jumps, while gamma
    passes b(0) to b(r0), wherever those move. There a place from -2 to -1 is a fraction of b(0), one
    from -1 to 0 is the gamma b(r) for r from 0 to r0, and a positive one is a distance past b(r0).
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self._first = first_design(request)
        self._rules = FINE
        self._bias = np.zeros(1)
        self._count = max(len(self._first.center_knots) - 1, 0)
        self._criterion = Criterion(request, self._first.edges)
        self._chain: Array | None = None
        self.target = 1 - request.alpha
        self.tied = self._count == 0 and request.df is None and request["grid"] == "adaptive"
        self._corner = math.sqrt(james_stein_shrinkage(request))
        self.start = np.append(self._first.center_factors[:-1], np.ones(len(self._first.radii) - 1))
        least_ratio = max(request["least_radius"] / request.standard_radius, _LEAST_RATIO)
        self.lower = np.where(np.arange(len(self.start)) < self._count, LEAST_FACTOR, least_ratio)
        self.upper = np.append(np.tile(self._first.center_factors[-1:], self._count), self.start[self._count :])
        self.rises = np.diff(np.eye(len(self.start)), axis=0)  # rows that must not be negative: a and b never fall
        if self._count:
            self.rises = np.delete(self.rises, self._count - 1, axis=0)  # the step from the last a to the first b

    @contextmanager
    def roughly(self, places: Array) -> Iterator[None]:
        """Use a cheap quadrature meanwhile, at these places only, corrected by its error at the start.

        Far out coverage has almost no margin, and uncorrected that error would leave no feasible design.
        """
        fine = self.margins(self.start, places)
        self._rules = ROUGH
        self._bias = self.margins(self.start, places) - fine
        try:
            yield
        finally:
            self._rules, self._bias = FINE, np.zeros(1)

    def design(self, x: Array) -> Design:
        """The sphere that these variables stand for."""
        factors = np.append(x[: self._count], self._first.center_factors[-1:])
        radii = np.append(x[self._count :], 1) * self.request.standard_radius
        return self._first._replace(center_factors=factors, radii=radii)

    def tidy(self, x: Array) -> Array:
        """Remove the rounding with which a QP solver breaks the bounds and the order."""
        parts = np.split(x.clip(self.lower, self.upper), [self._count])
        return np.concatenate([np.maximum.accumulate(part) for part in parts])

    def scales(self, x: Array) -> Array:
        """For each variable, the change that moves the sphere's edge by about its own radius."""
        design = self.design(x)
        knots = design.center_knots[:-1]
        radii = np.interp(knots, design.radius_knots, design.radii)
        return np.append(radii / np.maximum(knots, radii / 2), x[self._count :])

    def margins(self, x: Array, places: Array) -> Array:
        """The constraints alone."""
        design = self.design(x)
        return self.probit(self._coverage(design, design.coefficients(), places, with_slopes=False)[0])

    def probit(self, coverage: Array) -> Array:
        """A coverage as a margin."""
        return ndtri(coverage.clip(1e-12, 1 - 1e-12)) - ndtri(self.target) - self._bias

    def evaluate(self, x: Array, places: Array) -> Point:
        """The objective and the constraints, with their derivatives."""
        design, chain = self.design(x), self._derivative(x)
        coefficients = design.coefficients()
        value, gradient, _ = self._criterion(coefficients)
        coverage, slopes = self._coverage(design, coefficients, places, with_slopes=True)
        jacobian = slopes.reshape(len(places), -1) @ chain.reshape(-1, len(x))
        gradient = np.einsum("pk,pkv->v", gradient, chain[:, 1])
        jacobian *= _probit_slope(coverage.clip(1e-6, 1 - 1e-6))[:, None]
        return Point(x, math.log(value), gradient, places, self.probit(coverage), jacobian)

    def hessian(self, x: Array, places: Array, multipliers: Array) -> Array:
        """The Lagrangian's, but for terms along the active constraints' normals, which no step follows.

        Pieces do not interact, so one difference of the gradient serves a coefficient of every piece.
        """
        design, chain = self.design(x), self._derivative(x)
        coefficients = design.coefficients()
        count, _, powers = coefficients.shape
        blocks = np.zeros((count, 2, powers, 2, powers))
        if len(places):
            weights = -multipliers * _probit_slope(np.array(self.target))
            gamma = self.gammas(x, places)
            base = self._slopes(design, coefficients, gamma)
            for which, power in np.ndindex(2, powers):
                if which or self._count:
                    step = 1e-3 / np.diff(design.edges) ** power
                    moved = coefficients.copy()
                    moved[:, which, power] += step
                    change = self._slopes(design, moved, gamma) - base
                    blocks[:, which, power] = np.tensordot(weights, change, 1) / step[:, None, None]
        blocks[:, 1, :, 1, :] += self._criterion(coefficients)[2]
        chain = chain.reshape(count, 2 * powers, -1)
        matrix = chain.reshape(-1, len(x)).T @ (blocks.reshape(count, 2 * powers, -1) @ chain).reshape(-1, len(x))
        return (matrix + matrix.T) / 2

    def _derivative(self, x: Array) -> Array:
        """Of the coefficients in the variables. It is constant for straight lines."""
        if self._chain is None or self._first.cubic:
            here = self.design(x).coefficients()
            moved = [self.design(x + step).coefficients() for step in 1e-7 * np.eye(len(x))]
            self._chain = (np.stack(moved, axis=-1) - here[..., None]) / 1e-7
        return self._chain

    def gammas(self, x: Array, places: Array) -> Array:
        """The gamma at each place."""
        design = self.design(x)
        return self._ties(design, design.coefficients(), places).gamma if self.tied else places

    def places(self, x: Array, gamma: Array) -> Array:
        """The place of each gamma."""
        if not self.tied:
            return gamma
        near = np.linspace(-2, 0, 4001)
        reached = self.gammas(x, near)
        return np.where(gamma > reached[-1], gamma - reached[-1], np.interp(gamma, reached, near))

    def _ties(self, design: Design, coefficients: Array, places: Array) -> _Ties:
        norm = self._corner * (1 + places.clip(-1, 0))
        piece = np.searchsorted(design.edges, norm, "right") - 1
        basis = (norm - design.edges[piece])[:, None] ** np.arange(coefficients.shape[-1])
        basis *= np.minimum(2 + places, 1)[:, None]
        return _Ties((basis * coefficients[piece, 1]).sum(axis=1) + np.maximum(places, 0), norm, piece, basis)

    def _coverage(
        self, design: Design, coefficients: Array, places: Array, *, with_slopes: bool
    ) -> tuple[Array, Array]:
        """Coverage at the places, and its slopes in the coefficients, which tied gammas follow."""
        sweep = partial(coverage_and_slopes, self.request, design, coefficients, rules=self._rules)
        if not self.tied:
            return sweep(places, with_slopes=with_slopes)
        ties = self._ties(design, coefficients, places)

        def near_zero(gamma: Array) -> Array:
            """The part of the coverage from the x whose centre is 0."""
            return chndtr(self._corner**2, self.request.dim, gamma**2) - chndtr(
                ties.norm**2, self.request.dim, gamma**2
            )

        coverage, slopes = sweep(ties.gamma, self._corner, with_slopes=with_slopes)
        coverage += near_zero(ties.gamma)
        if with_slopes:
            nudged = sweep(ties.gamma + 1e-6, self._corner, with_slopes=False)[0] + near_zero(ties.gamma + 1e-6)
            slopes[np.arange(len(places)), ties.piece, 1] += ties.basis * ((nudged - coverage) / 1e-6)[:, None]
        return coverage, slopes

    def _slopes(self, design: Design, coefficients: Array, gamma: Array) -> Array:
        """Of the coverage in the coefficients, with the gammas held still."""
        from_norm = self._corner if self.tied else 0.0
        return coverage_and_slopes(
            self.request, design, coefficients, gamma, from_norm, rules=self._rules, with_values=False
        )[1]


def _probit_slope(coverage: Array) -> Array:
    return math.sqrt(2 * math.pi) * np.exp(ndtri(coverage) ** 2 / 2)
