"""The joint distribution of r = |X| and the angle omega between X and theta.

Angles are carried as the versine, 1 - cos(omega), which keeps its precision when the cap is narrow.
Kernels take many caps at once: one alone is a chain of roots and quotients that leaves the processor idle.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from compute._array import Array
from compute._kernel import flat, fused_kernel, kernel
from compute._quadrature import gauss

MAX_DIM = 100
_DIMS = np.arange(MAX_DIM + 1.0)
# By dimension: the constants of the chi density and of the density of omega, sin(omega)^(dim - 2).
LOG_CHI_CONSTANT = -(_DIMS / 2 - 1) * math.log(2) - gammaln(_DIMS / 2)
ANGLE_CONSTANT = np.exp(gammaln(_DIMS.clip(2) / 2) - gammaln((_DIMS.clip(2) - 1) / 2)) / math.sqrt(math.pi)

_TAIL = 46.0  # twice the fall in log density at which an integral over angles is cut off
_BLOCK = 16  # nodes summed at once: the first block is Gauss's rule of 16, and the next two his rule of 32
_NODES, _WEIGHTS = np.hstack([gauss(_BLOCK), gauss(2 * _BLOCK)])
_NARROW = 32.0  # in a window of fewer squared standard deviations, 16 nodes err by under 1e-9 in every dimension
_EMPTY = 1e-200  # a smaller cap holds nothing, but in one dimension


@kernel
def modal_versine(dim: int, kappa: float) -> float:
    """The versine at which sin(omega)^(dim - 2) exp(kappa cos(omega)) peaks."""
    power = dim - 2.0
    if power <= 0:
        return 0.0
    root = math.sqrt(power * power + 4 * kappa * kappa)
    return (power + power * power / (root + 2 * kappa)) / (power + root)


@fused_kernel
def _windows(dim: int, kappa: Array, limit: Array) -> tuple[Array, Array, Array, Array]:
    """For each cap: the ends, in tan(omega / 4), of the angles that matter, and the peak's versine and sine.

    The log density is concave in the chord sqrt(2 versine), so its slope and curvature bound the window.
    """
    count, power = len(kappa), dim - 2
    low, high, peak, sine = np.zeros(count), np.empty(count), np.empty(count), np.ones(count)
    longest = 2 * math.sin(math.pi / 4 + math.sqrt(_TAIL / power) / 2) if power > 19 else 2.0
    for i in range(count):
        peak[i] = min(modal_versine(dim, kappa[i]), limit[i])
        beyond_peak = math.sqrt(2 * peak[i]) + math.sqrt(_TAIL / (kappa[i] + 1.2 * power + 1e-9))
        top = min(math.sqrt(2 * limit[i]), longest, beyond_peak)
        high[i] = top / (2 + math.sqrt(4 - top * top))
    if power > 0:
        for i in range(count):
            chord = math.sqrt(2 * peak[i])
            slope = power * (1 - peak[i]) / (chord * (1 - peak[i] / 2)) - kappa[i] * chord
            curvature = kappa[i] + power * max(1.2, 0.5 / peak[i])
            bottom = max(0.0, chord - _TAIL / (slope + math.sqrt(slope * slope + _TAIL * curvature)))
            low[i] = bottom / (2 + math.sqrt(4 - bottom * bottom))
            sine[i] = math.sqrt(peak[i] * (2 - peak[i]))
    return low, high, peak, sine


@fused_kernel
def _whole_power(base: float, power: int) -> float:
    """base^power, for a power under 128."""
    value = 1.0
    for bit in range(3):
        value *= base if power >> bit & 1 else 1.0
        base *= base
    if power >= 8:
        for bit in range(3, 7):
            value *= base if power >> bit & 1 else 1.0
            base *= base
    return value


@fused_kernel
def _moderate_exp(x: float) -> float:
    """exp(x), to 1e-13 of itself for |x| up to 60."""
    y = x / 512
    tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y / 362880))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * tail)))
    for _ in range(9):
        value *= value
    return value


@fused_kernel
def _angle_sums(power: int, kappa: Array, limit: Array, low: Array, high: Array, peak: Array, sine: Array) -> Array:
    """Integrate sin^power exp(-kappa versine), over its value at the peak, in v = tan(omega / 4).

    This loop is where the time goes. It is all arithmetic, with no call to sin, pow or exp, so that it
    compiles to SIMD. Each lane keeps its own sum, so the order of the additions is fixed.
    """
    sums, lanes = np.zeros(len(kappa)), np.empty(_BLOCK)
    for i in range(len(kappa)):
        if limit[i] < _EMPTY:
            continue
        width, start, rate, top, scale = high[i] - low[i], low[i], kappa[i], peak[i], 2 / sine[i]
        narrow = (kappa[i] + 1.2 * power) * (4 * width) ** 2 < _NARROW
        lanes[:] = 0.0
        for block in range(0 if narrow else 1, 1 if narrow else 3):
            for offset in range(_BLOCK):
                node = np.uint64(_BLOCK * block + offset)  # a signed index would be tested for wrapping around
                v = start + width * _NODES[node]
                inverse = 1 / (1 + v * v)
                half_sine = 2 * v * inverse
                sines = _whole_power(scale * half_sine * (1 - v * v) * inverse, power)
                lanes[offset] += _WEIGHTS[node] * inverse * sines * _moderate_exp(rate * (top - 2 * half_sine**2))
        total = 0.0
        for lane in range(0, _BLOCK, 4):
            total += (lanes[lane] + lanes[lane + 1]) + (lanes[lane + 2] + lanes[lane + 3])
        sums[i] = 4 * total * width
    return sums


@kernel
def cap_integrals(dim: int, kappa: Array, limit: Array) -> tuple[Array, Array]:
    """E[exp(-kappa t); t <= limit] for the versine t of a uniform direction, as (log scales, factors).

    The error is relative, however far out in the tail the cap lies. An empty cap has a factor of 0.
    """
    scales = np.zeros(len(kappa))
    if dim == 1:
        factors = np.zeros(len(kappa))
        for i in range(len(kappa)):
            if limit[i] >= 0:
                factors[i] = 0.5 + 0.5 * math.exp(-2 * kappa[i]) if limit[i] >= 2 else 0.5
        return scales, factors
    low, high, peak, sine = _windows(dim, kappa, limit)
    factors = _angle_sums(dim - 2, kappa, limit, low, high, peak, sine)
    for i in range(len(kappa)):
        if factors[i] > 0:
            scales[i] = (dim - 2) * math.log(sine[i]) - kappa[i] * peak[i]
            factors[i] *= ANGLE_CONSTANT[dim]
    return scales, factors


@kernel
def log_radial(dim: int, r: float, gamma: float) -> float:
    """The part of the joint log density that does not involve the angle."""
    power = (dim - 1) * math.log(r) if dim > 1 else 0.0
    return LOG_CHI_CONSTANT[dim] + power - (r - gamma) ** 2 / 2


@kernel
def cap_densities(dim: int, r: Array, gamma: Array, limit: Array) -> Array:
    """The density of |X| at r, times the chance that the versine is at most `limit`."""
    kappa = np.empty(len(r))
    for i in range(len(r)):
        kappa[i] = r[i] * gamma[i]
    scales, densities = cap_integrals(dim, kappa, limit)
    for i in range(len(r)):
        if densities[i] > 0:
            densities[i] *= math.exp(scales[i] + log_radial(dim, r[i], gamma[i]))
    return densities


def log_cap_integral(dim: int, kappa: ArrayLike, limit: ArrayLike = 2.0) -> Array:
    """The log of `cap_integrals`, for arguments that broadcast: minus infinity for an empty cap."""
    kappa, limit = np.broadcast_arrays(kappa, limit)
    scales, factors = cap_integrals(dim, flat(kappa), flat(limit))
    with np.errstate(divide="ignore"):
        return (scales + np.log(factors)).reshape(kappa.shape)


def norm_density(dim: int, r: ArrayLike, gamma: ArrayLike) -> Array:
    """The noncentral chi density of |X|."""
    r, gamma = np.broadcast_arrays(r, gamma)
    return cap_densities(dim, flat(r), flat(gamma), np.full(r.size, 2.0)).reshape(r.shape)
