"""Chebyshev interpolation of a smooth function on the unit cube, as a fast surrogate for a costly model."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import dctn

from compute._array import Array
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.nets import lattice, mesh, pattern

_FIRST_TERMS, _GROWTH = 4, 1.5  # along an axis
_MOST_NODES = 12_000
_CHECKS = 2048  # scattered points, at which the series must be right as well


class Series:
    """A tensor-product Chebyshev series. `coefficients` has an axis for each coordinate, then one for the outputs."""

    def __init__(self, coefficients: Array) -> None:
        self._coefficients = coefficients

    @classmethod
    def of(cls, function: Callable[[Array], Array], count: int, tolerance: float) -> "Series | None":
        """None unless a short series is within `tolerance` of the function, which maps rows to rows."""
        terms = np.full(count, _FIRST_TERMS)
        while terms.prod() <= _MOST_NODES:
            coefficients = _through_nodes(function, terms.tolist())
            # Two terms, because an even or odd function lacks every other one.
            tails = np.array([np.abs(coefficients.take([-2, -1], axis)).max() for axis in range(count)])
            if tails.max() <= tolerance:
                series, unit = cls(coefficients), np.vstack([pattern(_CHECKS, count), lattice([3] * count)])
                return series if np.abs(series(unit) - function(unit)).max() <= tolerance else None
            terms = np.where(tails > tolerance, np.ceil(_GROWTH * terms), terms).astype(np.intp)
        return None

    def __call__(self, unit: Array) -> Array:
        terms, out = self._coefficients.shape[:-1], np.empty((len(unit), self._coefficients.shape[-1]))
        for part in chunks(len(unit), 1e5 * terms[0] / self._coefficients.size):
            angles = np.arccos((2 * unit[part] - 1).clip(-1, 1))
            sums = np.cos(angles[:, :1] * np.arange(terms[0])) @ self._coefficients.reshape(terms[0], -1)
            for axis in range(1, len(terms)):
                cosines = np.cos(angles[:, axis, None, None] * np.arange(terms[axis]))
                sums = (cosines @ sums.reshape(len(angles), terms[axis], -1))[:, 0]
            out[part] = sums
        return out


def _through_nodes(function: Callable[[Array], Array], terms: list[int]) -> Array:
    """The coefficients of the series that meets the function at Chebyshev's extreme points, the ends among them."""
    nodes = mesh((1 + np.cos(np.linspace(0, np.pi, count))) / 2 for count in terms)
    values = function(nodes.reshape(-1, len(terms))).reshape(*terms, -1)
    coefficients = dctn(values, type=1, axes=range(len(terms))) / math.prod(count - 1 for count in terms)
    for axis in range(len(terms)):
        np.moveaxis(coefficients, axis, 0)[[0, -1]] /= 2
    return coefficients
