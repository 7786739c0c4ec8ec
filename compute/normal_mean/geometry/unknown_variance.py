"""Integrals over W = S / sigma, where df W^2 is chi-square(df), for spheres of unknown variance.

The set is then a function of R = |X| / S, and is tested against eta = gamma / W.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv, gammaincinv, gammaln

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import adaptive, gauss
from compute.normal_mean.geometry import integrals
from compute.normal_mean.geometry.caps import Shape, limit_of
from compute.normal_mean.geometry.density import cap_integrals, log_radial, modal_versine

_NODES, _WEIGHTS = gauss(40)
_REACH = 8.5  # standard deviations of W, given R


def scale_quantiles(df: float, tail: float) -> tuple[float, float]:
    """The values of W with the chance `tail` below the first and above the second."""
    return math.sqrt(2 * gammaincinv(df / 2, tail) / df), math.sqrt(2 * gammainccinv(df / 2, tail) / df)


def log_scale_constant(count: float, df: float) -> float:
    """Normalises w^(count - 1) exp(-df w^2 / 2): the density of W, weighted by W^(count - df)."""
    return math.log(2) + count / 2 * math.log(df / 2) - float(gammaln(count / 2))


def coverage(shape: Shape, dim: int, df: int, radius: float, gamma: Array) -> Array:
    """Equation (4.1) of Abeysekera and Kabaila (2017), split where the known-variance coverage jumps."""
    low, high = scale_quantiles(df, 1e-10)
    gammas = gamma.reshape(-1)
    # With a tiny df the standard radius is huge, and coverage climbs from 0 to 1 in a sliver of small w.
    climbed = min((math.sqrt(dim) + integrals.NORM_REACH) / radius, high)
    splits = [low, climbed if climbed < 0.5 else low, 1.0, high]
    if len(shape.norm_knots) > 2:
        # Each knot leaves a ripple in the integrand, and over a wide panel of them two rules can agree by chance.
        splits += [*scale_quantiles(df, 0.003), *scale_quantiles(df, 0.1)]
    fixed = np.broadcast_to(splits, (len(gammas), len(splits)))
    edges = np.sort(np.hstack([fixed, np.clip(gammas[:, None] / shape.gamma_knots, low, high)]), axis=1)
    constant = log_scale_constant(df, df)

    def integrand(row: NDArray[np.intp], w: Array) -> Array:
        density = np.exp(constant + (df - 1) * np.log(w) - df * w * w / 2)
        return density * integrals.coverage(shape, dim, gammas[row], w)

    return adaptive(integrand, edges, rtol=5e-8).totals(len(gammas)).reshape(gamma.shape)


@kernel
def scale_window(dim: int, count: float, df: float, norm: float, gamma: float, reach: float) -> tuple[float, float]:
    """Where W lies, given R = `norm`: about `reach` standard deviations to each side of its mode."""
    power, precision = dim + count - 1, norm * norm + df
    w = gamma * norm / precision + math.sqrt(power / precision)
    for _ in range(4):
        pull = gamma * norm * (1 - modal_versine(dim + 1, gamma * norm * w))
        w = (pull + math.sqrt(pull * pull + 4 * precision * power)) / (2 * precision)
    above = w + reach / math.sqrt(precision)
    above = w + reach / math.sqrt(precision + count / (w * above))
    return max(0.0, w - reach / math.sqrt(precision + count / (w * w))), above


@kernel
def _scale_nodes(edges: tuple[float, float, float, float], stretch: bool) -> tuple[Array, Array]:
    """Nodes and weights between the edges. With `stretch` they crowd toward each edge."""
    nodes, weights = np.empty(3 * len(_NODES)), np.empty(3 * len(_NODES))
    count = 0
    for part in range(3):
        start, width = edges[part], edges[part + 1] - edges[part]
        for i in range(len(_NODES) if width > 0 else 0):
            u = _NODES[i]
            nodes[count] = start + width * (u * u * (3 - 2 * u) if stretch else u)
            weights[count] = _WEIGHTS[i] * width * (6 * u * (1 - u) if stretch else 1.0)
            count += 1
    return nodes[:count], weights[:count]


@kernel
def _log_weighted_sum(dim: int, kappa: Array, limits: Array, weights: Array, log_weights: Array) -> float:
    """The log of the weighted sum of the caps' integrals."""
    scales, factors = cap_integrals(dim, kappa, limits)
    top, total = -math.inf, 0.0
    for i in range(len(factors)):
        if factors[i] > 0:
            top = max(top, scales[i] + log_weights[i])
    for i in range(len(factors)):
        if factors[i] > 0:
            total += weights[i] * factors[i] * math.exp(scales[i] + log_weights[i] - top)
    return top + math.log(total)


@kernel
def _over_scales(dim: int, count: float, df: float, rows: Array, log_density: Array, share: Array) -> None:
    """For each row (R, gamma, centre, radius): the log density of R, and a finite sphere's share of it."""
    for row in range(len(rows)):
        norm, gamma, center, radius = rows[row]
        norm = max(norm, 1e-30)
        low, high = scale_window(dim, count, df, norm, gamma, _REACH)
        opens = min(max(gamma / (center + radius), low), high)
        fills = min(max(gamma / (abs(center - radius) + 1e-300), low), high)
        # Stretching takes out the square root at which an even-dimensional cap opens.
        w, weights = _scale_nodes((low, opens, fills, high), dim % 2 == 0 and dim < 10 and radius < math.inf)
        kappa, log_weights, limits = np.empty(len(w)), np.empty(len(w)), np.full(len(w), 2.0)
        for i in range(len(w)):
            kappa[i] = norm * w[i] * gamma
            log_weights[i] = log_radial(dim, norm * w[i], gamma) + count * math.log(w[i]) - df * w[i] ** 2 / 2
        log_density[row] = _log_weighted_sum(dim, kappa, limits, weights, log_weights)
        if radius < math.inf:
            for i in range(len(w)):
                limits[i] = limit_of(2 * center * gamma / w[i], radius**2 - (center - gamma / w[i]) ** 2)
            share[row] = math.exp(_log_weighted_sum(dim, kappa, limits, weights, log_weights) - log_density[row])


def _slices(dim: int, count: int, df: int, rows: Array) -> tuple[Array, Array]:
    log_density, share = np.empty(rows.size // 4), np.ones(rows.size // 4)
    _over_scales(dim, float(count), float(df), flat(rows).reshape(-1, 4), log_density, share)
    density = np.exp(log_density + log_scale_constant(count, df))
    return density.reshape(rows.shape[:-1]), share.reshape(rows.shape[:-1])


def norm_density(dim: int, df: int, norm: Array, gamma: Array, *, by_volume: bool = False) -> Array:
    """The density of R. `by_volume` weights it by W^dim, as an expected volume needs (equation 4.3)."""
    return _slices(dim, df + dim if by_volume else df, df, integrals.stack_rows(norm, gamma, 0.0, np.inf))[0]


def inclusion(dim: int, df: int, norm: Array, gamma: Array, center: Array, radius: Array) -> Array:
    """The chance that the sphere holds theta, given R = `norm`."""
    return _slices(dim, df, df, integrals.stack_rows(norm, gamma, center, radius))[1]
