"""The floor: the least expected volume that any set of a given coverage can have at one theta."""

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc, chdtri, ndtri

from compute._array import Array
from compute._checks import ALPHA, scalar_or_array
from compute._quadrature import adaptive
from compute.normal_mean.base import Several
from compute.normal_mean.settings import BOUND, DIM, norms


def _beyond_plane(dim: int, offset: Array) -> Array:
    """The share of a unit ball beyond a plane at the signed distance `offset` from its centre."""
    half = betainc((dim + 1) / 2, 0.5, 1 - offset.clip(-1, 1) ** 2) / 2
    return np.where(offset >= 0, half, 1 - half)


def _overlap(dim: int, radius: Array, bound: float, distance: Array, unit: float) -> Array:
    """The volume common to two balls, over that of a ball of radius `unit`."""
    distance = np.maximum(distance, 1e-100)
    plane = (distance**2 + radius**2 - bound**2) / (2 * distance)
    first = _beyond_plane(dim, plane / radius) * (radius / unit) ** dim
    return first + _beyond_plane(dim, (distance - plane) / bound) * (bound / unit) ** dim


@overload
def volume_floor(gamma: float, *, dim: int, alpha: float = ..., bound: float | None = ...) -> float: ...
@overload
def volume_floor(gamma: Several, *, dim: int, alpha: float = ..., bound: float | None = ...) -> Array: ...
def volume_floor(gamma: ArrayLike, *, dim: int, alpha: float = 0.05, bound: float | None = None) -> float | Array:
    """The least scaled expected volume at |theta| = gamma of any 1 - alpha set, with known variance.

    It is the integral of Phi(z - |eta - theta|) over the allowed eta (Pratt 1961). A different set attains
    it at each theta, so no one set follows this curve. With no bound it does not depend on gamma.

    Parameters
    ----------
    gamma : float or array_like
        The true |theta|.
    dim, alpha, bound
        As for `confidence_set`.

    Returns
    -------
    float or array
        The expected volume, over that of the standard sphere with no bound.

    Examples
    --------
    >>> round(volume_floor(0, dim=3), 4)
    0.4303
    """
    gamma, dim, alpha = norms("gamma", gamma), DIM.check(dim), ALPHA.check(alpha)
    bound = None if bound is None else BOUND.check(bound)
    z, unit = -ndtri(alpha), math.sqrt(chdtri(dim, alpha))
    distances = np.zeros(1) if bound is None else gamma.reshape(-1)
    # The integral is the expected overlap of the parameter space with a ball of radius z + N(0, 1).
    end = z + math.sqrt(dim) + 9
    kinks = np.column_stack([np.abs(distances - (bound or 0)), distances + (bound or 0)]).clip(0, end)
    edges = np.sort(np.hstack([kinks, np.tile(np.linspace(0, end, 4), (len(distances), 1))]), axis=1)

    def integrand(row: NDArray[np.intp], radius: Array) -> Array:
        inside = (radius / unit) ** dim if bound is None else _overlap(dim, radius, bound, distances[row], unit)
        return inside * np.exp(-((radius - z) ** 2) / 2) / math.sqrt(2 * math.pi)

    floor = adaptive(integrand, edges, rtol=1e-8).totals(len(distances))
    return scalar_or_array(np.full(gamma.shape, floor[0]) if bound is None else floor.reshape(gamma.shape))
