"""Coverage of a sphere with its derivatives in the design: fast, on fixed nodes, for the optimiser alone.

The derivatives in the centre and the radius are the density on the cap's edge. No design is accepted on
these figures: the adaptive geometry verifies it afterwards.
"""

import math
from typing import Any

import numpy as np

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import gauss
from compute.normal_mean.families.spheres import james_stein_shrinkage
from compute.normal_mean.geometry import integrals
from compute.normal_mean.geometry.caps import insert_sorted, limit_of
from compute.normal_mean.geometry.density import ANGLE_CONSTANT, cap_integral, log_radial
from compute.normal_mean.geometry.unknown_variance import log_scale_constant, scale_quantiles, scale_window
from compute.normal_mean.optimized.forms import Design
from compute.normal_mean.request import Request

_NODES, _WEIGHTS = gauss(5)
_SCALE_NODES, _SCALE_WEIGHTS = gauss(26)
_REACH = 6.0
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])  # radius +- centre +- gamma: a cap opens or fills


@kernel
def _sphere_at(curves: Array, left: float, shrinkage: float, r: float) -> tuple[float, float]:
    """A positive `shrinkage` puts James and Stein's centre in place of the piece's own."""
    center = radius = 0.0
    for power in range(curves.shape[1] - 1, -1, -1):
        center, radius = center * (r - left) + curves[0, power], radius * (r - left) + curves[1, power]
    return max(r - shrinkage / max(r, 1e-9) if shrinkage > 0 else center, 1e-7), radius


@kernel
def _cap_terms(
    dim: int, r: float, gamma: float, eta: float, center: float, radius: float, log_weight: float
) -> tuple[float, float, float]:
    """The cap's density at r and its derivatives in the centre and the radius, when tested against eta."""
    limit = limit_of(2 * center * eta, radius * radius - (center - eta) ** 2)
    if limit <= 1e-100:
        return 0.0, 0.0, 0.0
    log_weight += log_radial(dim, r, gamma)
    scale, factor = cap_integral(dim, r * gamma, limit)
    value = factor * math.exp(scale + log_weight)
    if limit >= 2:
        return value, 0.0, 0.0
    log_edge = log_weight - r * gamma * limit + (dim - 3) / 2 * math.log(limit * (2 - limit))
    edge = ANGLE_CONSTANT[dim] * math.exp(log_edge) / (center * eta)
    return value, edge * (eta * (1 - limit) - center), edge * radius


@kernel
def _over_scales(
    dim: int, df: float, constant: float, norm: float, gamma: float, center: float, radius: float
) -> tuple[float, float, float]:
    """The same for unknown variance, over the scales between those at which the cap opens and fills."""
    low, high = scale_window(dim, df, df, norm, gamma, _REACH)
    opens = min(max(gamma / (center + radius), low), high)
    fills = min(max(gamma / (abs(center - radius) + 1e-300), low), high)
    value = by_center = by_radius = 0.0
    for start, end in ((opens, fills), (fills, high if radius > center else fills)):
        for i in range(len(_SCALE_NODES) if end > start else 0):
            w, weight = start + (end - start) * _SCALE_NODES[i], (end - start) * _SCALE_WEIGHTS[i]
            log_weight = constant + df * math.log(w) - df * w * w / 2
            terms = _cap_terms(dim, norm * w, gamma, gamma / w, center, radius, log_weight)
            value += weight * terms[0]
            by_center += weight * terms[1]
            by_radius += weight * terms[2]
    return value, by_center, by_radius


@kernel
def _split(curves: Array, left: float, shrinkage: float, gamma: float, a: float, b: float, out: Array) -> int:
    """The ends of the cell (a, b) and the points in it where the cap opens or fills, in order."""
    out[0], out[1] = a, b
    size: Any = np.int64(2)  # a literal would make numba compile its callee twice
    first, last = _sphere_at(curves, left, shrinkage, a), _sphere_at(curves, left, shrinkage, b)
    for signs in _SIGNS:
        at_low = first[1] + signs[0] * first[0] + signs[1] * gamma
        at_high = last[1] + signs[0] * last[0] + signs[1] * gamma
        if (at_low < 0) != (at_high < 0):
            low, high = a, b
            for _ in range(6):
                root = (low * at_high - high * at_low) / (at_high - at_low)
                center, radius = _sphere_at(curves, left, shrinkage, root)
                margin = radius + signs[0] * center + signs[1] * gamma
                if (margin < 0) == (at_low < 0):
                    low, at_low = root, margin
                else:
                    high, at_high = root, margin
            size = insert_sorted(out, size, root)
    return size


@kernel
def _sweep(dim: int, law: Array, pieces: Array, curves: Array, rows: Array, values: Array, slopes: Array) -> None:
    """`law` is (df or 0, its log constant), a piece (left, right, shrinkage), a row (gamma, low, high)."""
    df, cuts = law[0], np.empty(5)
    for row in range(len(rows)):
        gamma = rows[row, 0]
        for piece in range(len(pieces)):
            left, shrinkage = pieces[piece, 0], pieces[piece, 2]
            a, end = max(left, rows[row, 1]), min(pieces[piece, 1], rows[row, 2])
            while a < end:
                width = 0.7 * math.sqrt(1 + a * a / (2 * df)) if df else 0.7
                if not df and shrinkage > 0:  # the cap turns sharply where James and Stein's centre leaves 0
                    width = min(width, max(2 * (a - math.sqrt(shrinkage)), 2e-3))
                b = end if end - a <= width else a + (end - a) / math.ceil((end - a) / width)
                for cut in range(_split(curves[piece], left, shrinkage, gamma, a, b, cuts) - 1):
                    span = cuts[cut + 1] - cuts[cut]
                    for i in range(len(_NODES)):
                        r, weight = cuts[cut] + span * _NODES[i], span * _WEIGHTS[i]
                        center, radius = _sphere_at(curves[piece], left, shrinkage, r)
                        if df:
                            terms = _over_scales(dim, df, law[1], r, gamma, center, radius)
                        else:
                            terms = _cap_terms(dim, r, gamma, gamma, center, radius, 0.0)
                        values[row] += weight * terms[0]
                        for power in range(curves.shape[2]):
                            slopes[row, piece, 0, power] += weight * terms[1]
                            slopes[row, piece, 1, power] += weight * terms[2]
                            weight *= r - left
                a = b


def coverage_and_slopes(
    request: Request, design: Design, coefficients: Array, gamma: Array, from_norm: float = 0.0
) -> tuple[Array, Array]:
    """The part of the coverage with norm_x >= `from_norm`, and its gradient in `coefficients`."""
    dim, df, shrinkage = request.dim, request.df, james_stein_shrinkage(request)
    edges = np.append(design.edges, np.inf)
    pieces = np.column_stack([edges[:-1], edges[1:], np.full(len(edges) - 1, shrinkage)])
    if len(design.center_knots):
        pieces[:-1, 2] = 0
    curves = np.concatenate([coefficients, np.zeros_like(coefficients[:1])])
    curves[-1, 1, 0] = request.standard_radius
    least, most = scale_quantiles(df, 1e-9) if df else (1.0, 1.0)
    middle = integrals.typical_norm(dim, gamma)
    rows = np.column_stack(
        [np.maximum(gamma, 1e-6), np.maximum((middle - _REACH) / most, from_norm), (middle + _REACH) / least]
    )
    law = flat([df, log_scale_constant(df, df)] if df else [0, 0])
    values, slopes = np.zeros(len(gamma)), np.zeros((len(gamma), *curves.shape))
    _sweep(dim, law, pieces, curves, rows, values, slopes)
    return values, slopes[:, :-1]
