"""Integrals over W = S / sigma, where df W^2 is chi-square(df), for spheres of unknown variance.

The set is then a function of R = |X| / S, and is tested against eta = gamma / W.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import adaptive, gauss
from compute.normal_mean.geometry import integrals
from compute.normal_mean.geometry.caps import Shape, limit_of
from compute.normal_mean.geometry.density import cap_integral, log_radial, modal_versine

_NODES, _WEIGHTS = gauss(40)


def scale_quantiles(df: float, tail: float) -> tuple[float, float]:
    return math.sqrt(2 * gammaincinv(df / 2, tail) / df), math.sqrt(2 * gammainccinv(df / 2, tail) / df)


def log_scale_constant(count: float, df: float) -> float:
    """Normalises w^(count - 1) exp(-df w^2 / 2): the law of W, weighted by W^(count - df)."""
    return math.log(2) + count / 2 * math.log(df / 2) - float(gammaln(count / 2))


def coverage(shape: Shape, dim: int, df: int, radius: float, gamma: Array) -> Array:
    """Equation (4.1) of Abeysekera and Kabaila (2017), split where the known-variance coverage jumps."""
    low, high = scale_quantiles(df, 1e-10)
    gammas = gamma.reshape(-1)
    # With a tiny df the standard radius is huge, and coverage climbs from 0 to 1 in a sliver of small w.
    climbed = min((math.sqrt(dim) + integrals.NORM_REACH) / radius, high)
    fixed = np.broadcast_to([low, climbed if climbed < 0.5 else low, 1.0, high], (len(gammas), 4))
    edges = np.sort(np.hstack([fixed, np.clip(gammas[:, None] / shape.gamma_knots, low, high)]), axis=1)
    constant = log_scale_constant(df, df)

    def integrand(row: Any, w: Array) -> Array:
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
def log_scale_weight(dim: int, count: float, df: float, norm: float, gamma: float, w: float) -> float:
    """The joint log density of (R, W), but for the angle's part and `log_scale_constant`."""
    return log_radial(dim, norm * w, gamma) + count * math.log(w) - df * w * w / 2


@kernel
def _over_scales(dim: int, count: float, df: float, rows: Array, log_density: Array, share: Array) -> None:
    """For each row (R, gamma, centre, radius): the log density of R, and the sphere's share of it."""
    for row in range(len(rows)):
        norm, gamma, center, radius = max(rows[row, 0], 1e-30), rows[row, 1], rows[row, 2], rows[row, 3]
        low, high = scale_window(dim, count, df, norm, gamma, 8.5)
        middle = (low + high) / 2
        reference = log_scale_weight(dim, count, df, norm, gamma, middle)
        reference += cap_integral(dim, norm * middle * gamma, 2.0)[0]
        opens = min(max(gamma / (center + radius), low), high)
        fills = min(max(gamma / (abs(center - radius) + 1e-300), low), high)
        whole = accepted = 0.0
        for start, end in ((low, opens), (opens, fills), (fills, high)):
            for i in range(len(_NODES) if end > start else 0):
                u = _NODES[i]
                # Crowding toward the ends takes out the square root at which an even-dimensional cap opens.
                stretch = dim % 2 == 0 and dim < 10 and radius < math.inf
                w = start + (end - start) * (u * u * (3 - 2 * u) if stretch else u)
                weight = _WEIGHTS[i] * (end - start) * (6 * u * (1 - u) if stretch else 1.0)
                log_weight = log_scale_weight(dim, count, df, norm, gamma, w) - reference
                scale, factor = cap_integral(dim, norm * w * gamma, 2.0)
                whole += weight * factor * math.exp(scale + log_weight)
                if radius < math.inf:
                    limit = limit_of(2 * center * gamma / w, radius**2 - (center - gamma / w) ** 2)
                    scale, factor = cap_integral(dim, norm * w * gamma, limit)
                    accepted += weight * factor * math.exp(scale + log_weight) if factor else 0.0
        log_density[row], share[row] = reference + math.log(whole), accepted / whole


def _slices(dim: int, count: int, df: int, *columns: Any) -> tuple[Array, Array]:
    rows = np.stack(np.broadcast_arrays(*columns), axis=-1)
    log_density, share = np.empty(rows.size // 4), np.empty(rows.size // 4)
    _over_scales(dim, float(count), float(df), flat(rows).reshape(-1, 4), log_density, share)
    density = np.exp(log_density + log_scale_constant(count, df))
    return density.reshape(rows.shape[:-1]), share.reshape(rows.shape[:-1])


def norm_density(dim: int, df: int, norm: Any, gamma: Any, *, by_volume: bool = False) -> Array:
    """The density of R. `by_volume` weights it by W^dim, as an expected volume needs (equation 4.3)."""
    return _slices(dim, df + dim * by_volume, df, norm, gamma, 0.0, np.inf)[0]


def inclusion(dim: int, df: int, norm: Array, gamma: Array, center: Array, radius: Array) -> Array:
    return _slices(dim, df, df, norm, gamma, center, radius)[1]
