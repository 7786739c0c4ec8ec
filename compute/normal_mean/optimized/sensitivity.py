"""Coverage of a sphere with its derivatives in the design: fast, on fixed nodes, for the optimiser alone.

The derivatives in the centre and the radius are the density on the cap's edge. No design is accepted on
these figures: the adaptive geometry verifies it afterwards.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import gauss
from compute.normal_mean.families.spheres import james_stein_shrinkage
from compute.normal_mean.geometry import integrals
from compute.normal_mean.geometry.caps import insert_sorted, limit_of
from compute.normal_mean.geometry.density import ANGLE_CONSTANT, cap_integrals, log_radial
from compute.normal_mean.geometry.unknown_variance import log_scale_constant, scale_quantiles, scale_window
from compute.normal_mean.optimized.forms import Design
from compute.normal_mean.request import Request

_CELL = 0.7  # the widest span of norms, in standard deviations, that one set of nodes serves
_REACH = 6.0  # standard deviations, of the norm and of the scale
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])  # radius +- centre +- gamma: a cap opens or fills


class Rules(NamedTuple):
    """Gauss's nodes and weights, in a cell of norms and over the scale S / sigma."""

    norm: tuple[Array, Array]
    scale: tuple[Array, Array]


FINE = Rules(gauss(5), gauss(26))  # good to about 1e-8 where coverage binds
ROUGH = Rules(gauss(2), gauss(14))  # good to about 1e-4, at a fifth of the cost


class _Norms(NamedTuple):
    """Quadrature nodes in the norm, with the sphere at each."""

    piece: NDArray[np.int64]
    norm: Array
    weight: Array
    center: Array
    radius: Array


class _Caps(NamedTuple):
    """The caps to be summed: one for each norm, or with unknown variance one for each norm and scale."""

    node: NDArray[np.int64]  # in the norms
    eta: Array  # gamma in the sphere's units
    kappa: Array
    weight: Array
    log_density: Array  # but for the angle's part


@kernel
def _sphere_at(curves: Array, piece: int, left: float, shrinkage: float, r: float) -> tuple[float, float]:
    """A positive `shrinkage` puts James and Stein's centre in place of the piece's own."""
    center = radius = 0.0
    for power in range(curves.shape[2] - 1, -1, -1):
        center = center * (r - left) + curves[piece, 0, power]
        radius = radius * (r - left) + curves[piece, 1, power]
    return max(r - shrinkage / max(r, 1e-9) if shrinkage > 0 else center, 1e-7), radius


@kernel
def _split(pieces: Array, curves: Array, piece: int, gamma: float, a: float, b: float, out: Array) -> int:
    """The ends of the cell (a, b) and the points in it where the cap opens or fills, in order."""
    left, shrinkage = pieces[piece, 0], pieces[piece, 2]
    out[0], out[1] = a, b
    size = int(np.int64(2))  # a literal would make numba compile its callee twice
    first, last = _sphere_at(curves, piece, left, shrinkage, a), _sphere_at(curves, piece, left, shrinkage, b)
    for case in range(len(_SIGNS)):
        by_center, by_gamma = _SIGNS[case, 0], _SIGNS[case, 1]
        at_low = first[1] + by_center * first[0] + by_gamma * gamma
        at_high = last[1] + by_center * last[0] + by_gamma * gamma
        if (at_low < 0) != (at_high < 0):
            low, high = a, b
            for _ in range(6):
                root = (low * at_high - high * at_low) / (at_high - at_low)
                center, radius = _sphere_at(curves, piece, left, shrinkage, root)
                margin = radius + by_center * center + by_gamma * gamma
                if (margin < 0) == (at_low < 0):
                    low, at_low = root, margin
                else:
                    high, at_high = root, margin
            size = insert_sorted(out, size, root)
    return size


@kernel
def _norms(rules: Rules, df: float, pieces: Array, curves: Array, gamma: float, low: float, high: float) -> _Norms:
    spans, cuts = [], np.empty(5)
    for piece in range(len(pieces)):
        left, right, shrinkage = pieces[piece]
        a, end = max(left, low), min(right, high)
        while a < end:
            width = _CELL * math.sqrt(1 + a * a / (2 * df)) if df else _CELL
            if not df and shrinkage > 0:  # the cap turns sharply where James and Stein's centre leaves 0
                width = min(width, max(2 * (a - math.sqrt(shrinkage)), 2e-3))
            b = end if end - a <= width else a + (end - a) / math.ceil((end - a) / width)
            for cut in range(_split(pieces, curves, piece, gamma, a, b, cuts) - 1):
                spans.append((piece, cuts[cut], cuts[cut + 1] - cuts[cut]))
            a = b
    nodes, weights = rules.norm
    count = len(spans) * len(nodes)
    owner = np.empty(count, np.int64)
    norm, weight, center, radius = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for at in range(count):
        piece, start, span = spans[at // len(nodes)]
        owner[at] = piece
        norm[at] = start + span * nodes[at % len(nodes)]
        weight[at] = span * weights[at % len(nodes)]
        center[at], radius[at] = _sphere_at(curves, piece, pieces[piece, 0], pieces[piece, 2], norm[at])
    return _Norms(owner, norm, weight, center, radius)


@kernel
def _known_variance_caps(dim: int, gamma: float, norms: _Norms) -> _Caps:
    count = len(norms.norm)
    node, kappa, log_density = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for i in range(count):
        node[i] = i
        kappa[i] = norms.norm[i] * gamma
        log_density[i] = log_radial(dim, norms.norm[i], gamma)
    return _Caps(node, np.full(count, gamma), kappa, norms.weight, log_density)


@kernel
def _unknown_variance_caps(rules: Rules, dim: int, df: float, constant: float, gamma: float, norms: _Norms) -> _Caps:
    """Over the scales w between those at which the cap opens and fills, and those beyond at which it is full."""
    nodes, weights = rules.scale
    size = 2 * len(nodes) * len(norms.norm)
    node = np.empty(size, np.int64)
    eta, kappa, weight, log_density = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    count = 0
    for at in range(len(norms.norm)):
        norm, center, radius = norms.norm[at], norms.center[at], norms.radius[at]
        low, high = scale_window(dim, df, df, norm, gamma, _REACH)
        opens = min(max(gamma / (center + radius), low), high)
        fills = min(max(gamma / (abs(center - radius) + 1e-300), low), high)
        without_scale = constant + log_radial(dim, norm, norm)
        for start, end in ((opens, fills), (fills, high if radius > center else fills)):
            for i in range(len(nodes) if end > start else 0):
                w = start + (end - start) * nodes[i]
                node[count] = at
                eta[count] = gamma / w
                kappa[count] = norm * w * gamma
                weight[count] = norms.weight[at] * (end - start) * weights[i]
                squares = df * w * w + (norm * w - gamma) ** 2
                log_density[count] = without_scale + (df + dim - 1) * math.log(w) - squares / 2
                count += 1
    return _Caps(node[:count], eta[:count], kappa[:count], weight[:count], log_density[:count])


@kernel
def _limits(norms: _Norms, caps: _Caps) -> Array:
    limits = np.empty(len(caps.eta))
    for i in range(len(limits)):
        center, radius, eta = norms.center[caps.node[i]], norms.radius[caps.node[i]], caps.eta[i]
        limits[i] = limit_of(2 * center * eta, radius * radius - (center - eta) ** 2)
    return limits


@kernel
def _coverage(dim: int, caps: _Caps, limits: Array) -> float:
    scales, factors = cap_integrals(dim, caps.kappa, limits)
    total = 0.0
    for i in range(len(limits)):
        if factors[i] > 0:
            total += caps.weight[i] * factors[i] * math.exp(scales[i] + caps.log_density[i])
    return total


@kernel
def _add_slopes(dim: int, pieces: Array, norms: _Norms, caps: _Caps, limits: Array, slopes: Array) -> None:
    by_center, by_radius = np.zeros(len(norms.norm)), np.zeros(len(norms.norm))
    for i in range(len(limits)):
        limit, at = limits[i], caps.node[i]
        if 1e-100 < limit < 2:
            log_edge = caps.log_density[i] - caps.kappa[i] * limit + (dim - 3) / 2 * math.log(limit * (2 - limit))
            edge = caps.weight[i] * ANGLE_CONSTANT[dim] * math.exp(log_edge) / (norms.center[at] * caps.eta[i])
            by_center[at] += edge * (caps.eta[i] * (1 - limit) - norms.center[at])
            by_radius[at] += edge * norms.radius[at]
    for at in range(len(norms.norm)):
        piece, term = norms.piece[at], 1.0
        for power in range(slopes.shape[2]):
            slopes[piece, 0, power] += term * by_center[at]
            slopes[piece, 1, power] += term * by_radius[at]
            term *= norms.norm[at] - pieces[piece, 0]


@kernel
def _sweep(
    rules: Rules, dim: int, df_terms: Array, pieces: Array, curves: Array, rows: Array, values: Array, slopes: Array
) -> None:
    """`df_terms` is (df or 0, its log constant), a piece (left, right, shrinkage), a row (gamma, low, high).

    Either of `values` and `slopes` may be empty, and is then not computed.
    """
    df, constant = df_terms
    for row in range(len(rows)):
        gamma, low, high = rows[row]
        norms = _norms(rules, df, pieces, curves, gamma, low, high)
        if df:
            caps = _unknown_variance_caps(rules, dim, df, constant, gamma, norms)
        else:
            caps = _known_variance_caps(dim, gamma, norms)
        limits = _limits(norms, caps)
        if len(values):
            values[row] = _coverage(dim, caps, limits)
        if len(slopes):
            _add_slopes(dim, pieces, norms, caps, limits, slopes[row])


def coverage_and_slopes(
    request: Request,
    design: Design,
    coefficients: Array,
    gamma: Array,
    from_norm: float = 0.0,
    *,
    rules: Rules = FINE,
    with_values: bool = True,
    with_slopes: bool = True,
) -> tuple[Array, Array]:
    """The part of the coverage with norm_x >= `from_norm`, and its gradient in `coefficients`.

    Whichever is not asked for is left at 0.
    """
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
    df_terms = flat([df, log_scale_constant(df, df)] if df else [0, 0])
    values, slopes = np.zeros(len(gamma)), np.zeros((len(gamma), *curves.shape))
    _sweep(
        rules,
        dim,
        df_terms,
        pieces,
        curves,
        rows,
        values if with_values else values[:0],
        slopes if with_slopes else slopes[:0],
    )
    return values, slopes[:, :-1]
