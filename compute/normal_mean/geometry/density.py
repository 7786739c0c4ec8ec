"""The joint law of r = |X| and the angle omega between X and theta.

Angles are carried as the versine, 1 - cos(omega), which keeps its precision when the cap is narrow.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from compute._array import Array
from compute._kernel import flat, kernel, vector_kernel
from compute._quadrature import gauss

MAX_DIM = 100
_DIMS = np.arange(MAX_DIM + 1.0)
# By dimension: the constants of the chi density and of the density of omega, sin(omega)^(dim - 2).
LOG_CHI_CONSTANT = -(_DIMS / 2 - 1) * math.log(2) - gammaln(_DIMS / 2)
ANGLE_CONSTANT = np.exp(gammaln(_DIMS.clip(2) / 2) - gammaln((_DIMS.clip(2) - 1) / 2)) / math.sqrt(math.pi)

_NODES, _WEIGHTS = gauss(32)
_TAIL = 46.0  # twice the fall in log density at which an integral over angles is cut off


@vector_kernel
def _angle_sum(power: int, kappa: float, low: float, high: float, sine: float, versine: float) -> float:
    """Integrate sin^power exp(-kappa versine), over its value at (`sine`, `versine`), in v = tan(omega / 4).

    This loop is where the time goes. It is all arithmetic, with no call to sin, pow or exp, so that it
    compiles to SIMD.
    """
    total = 0.0
    for i in range(32):
        v = low + (high - low) * _NODES[i]
        inverse = 1 / (1 + v * v)
        half_sine = 2 * v * inverse
        base = 2 * half_sine * (1 - v * v) * inverse / sine
        value = inverse
        for bit in range(7):
            value *= base if power >> bit & 1 else 1.0
            base *= base
        y = kappa * (versine - 2 * half_sine * half_sine) / 1024
        tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y / 40320)))
        exponential = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * tail)))
        for _ in range(10):
            exponential *= exponential
        total += _WEIGHTS[i] * value * exponential
    return 4 * total * (high - low)


@kernel
def modal_versine(dim: int, kappa: float) -> float:
    """The versine at which sin(omega)^(dim - 2) exp(kappa cos(omega)) peaks."""
    power = dim - 2.0
    if power <= 0:
        return 0.0
    root = math.sqrt(power * power + 4 * kappa * kappa)
    return (power + power * power / (root + 2 * kappa)) / (power + root)


@kernel
def cap_integral(dim: int, kappa: float, limit: float) -> tuple[float, float]:
    """E[exp(-kappa t); t <= limit] for the versine t of a uniform direction, as (log scale, factor).

    The error is relative, however far out in the tail the cap lies.
    """
    if limit < 0 or (limit < 1e-200 and dim > 1):
        return 0.0, 0.0
    if dim == 1:
        return 0.0, 0.5 + 0.5 * math.exp(-2 * kappa) if limit >= 2 else 0.5
    power = dim - 2
    # The log density is concave in the chord sqrt(2 t), so its slope and curvature bound the window.
    peak = min(modal_versine(dim, kappa), limit)
    chord = math.sqrt(2 * peak)
    top = min(math.sqrt(2 * limit), 2.0, chord + math.sqrt(_TAIL / (kappa + 1.2 * power + 1e-9)))
    bottom, sine = 0.0, 1.0
    if power > 0:
        sine = math.sqrt(peak * (2 - peak))
        slope = power * (1 - peak) / (chord * (1 - peak / 2)) - kappa * chord
        curvature = kappa + power * max(1.2, 0.5 / peak)
        bottom = max(0.0, chord - _TAIL / (slope + math.sqrt(slope * slope + _TAIL * curvature)))
        if power > 19:
            top = min(top, 2 * math.sin(math.pi / 4 + math.sqrt(_TAIL / power) / 2))
    low = bottom / (2 + math.sqrt(4 - bottom * bottom))
    high = top / (2 + math.sqrt(4 - top * top))
    factor = ANGLE_CONSTANT[dim] * _angle_sum(power, kappa, low, high, sine, peak)
    return power * math.log(sine) - kappa * peak, factor


@kernel
def log_radial(dim: int, r: float, gamma: float) -> float:
    """The part of the joint log density that does not involve the angle."""
    power = (dim - 1) * math.log(r) if dim > 1 else 0.0
    return LOG_CHI_CONSTANT[dim] + power - (r - gamma) ** 2 / 2


@kernel
def cap_density(dim: int, r: float, gamma: float, limit: float) -> float:
    """The density of |X| at r, times the chance that the versine is at most `limit`."""
    scale, factor = cap_integral(dim, r * gamma, limit)
    return factor * math.exp(scale + log_radial(dim, r, gamma))


@kernel
def _log_cap_integrals(dim: int, kappa: Array, limit: Array, out: Array) -> None:
    for i in range(len(out)):
        scale, factor = cap_integral(dim, kappa[i], limit[i])
        out[i] = scale + math.log(factor)


def log_cap_integral(dim: int, kappa: Any, limit: Any = 2.0) -> Array:
    kappa, limit = np.broadcast_arrays(kappa, limit)
    out = np.empty(kappa.size)
    _log_cap_integrals(dim, flat(kappa), flat(limit), out)
    return out.reshape(kappa.shape)


@kernel
def _norm_densities(dim: int, r: Array, gamma: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = cap_density(dim, r[i], gamma[i], 2.0)


def norm_density(dim: int, r: Any, gamma: Any) -> Array:
    """The noncentral chi density of |X|."""
    r, gamma = np.broadcast_arrays(r, gamma)
    out = np.empty(r.size)
    _norm_densities(dim, flat(r), flat(gamma), out)
    return out.reshape(r.shape)
