"""Piecewise polynomials that kernels can read.

A table has a row for each piece: its left end, then the coefficients of 1, (x - left), (x - left)^2...
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from compute._array import Array
from compute._kernel import flat, kernel

_DEGREE = 10
_MAX_PIECES = 500
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2  # with both ends, so that pieces join
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_TO_POWERS = np.column_stack(
    [
        np.pad(chebyshev.Chebyshev.basis(k, [0, 1]).convert(kind=np.polynomial.Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)


def constant(value: float, start: float = 0.0) -> Array:
    """A table of one level piece."""
    return np.array([[start, value]])


def join(*tables: Array) -> Array:
    """One table of these, which follow one another."""
    width = max(table.shape[1] for table in tables)
    return np.ascontiguousarray(np.vstack([np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables]))


def tabulate(
    function: Callable[[Array], Array],
    edges: Array,
    tolerance: float | Callable[[Array, Array], Array],
    narrowest: float = 1e-6,
) -> Array:
    """Interpolate `function` between `edges`, halving pieces until the error is under `tolerance`.

    A tolerance that varies is a function of the points and of the values there.
    """
    left, width = np.asarray(edges[:-1], dtype=float), np.diff(edges)
    rows = []
    while len(left):
        points = left[:, None] + width[:, None] * _NODES
        values = function(points)
        series = values @ _TO_CHEBYSHEV.T
        if not np.isfinite(series).all():
            raise ArithmeticError("a function to be tabulated is not finite")
        allowed = tolerance(points, values).min(axis=1) if callable(tolerance) else tolerance
        done = (np.abs(series[:, -2:]).sum(axis=1) <= allowed) | (width <= narrowest)
        powers = series[done] @ _TO_POWERS.T / width[done, None] ** np.arange(_DEGREE + 1)
        rows.append(np.column_stack([left[done], powers]))
        left, width = left[~done], width[~done] / 2
        if len(left) > _MAX_PIECES:
            raise ArithmeticError("a function to be tabulated is too rough for the accuracy asked")
        left, width = np.concatenate([left, left + width]), np.tile(width, 2)
    table = np.vstack(rows)
    return table[np.argsort(table[:, 0])]


@kernel
def value_at(table: Array, x: float) -> float:
    """The table's function at x. The first and the last piece continue beyond their ends."""
    piece, beyond = 0, len(table)
    while beyond - piece > 1:
        middle = (piece + beyond) // 2
        if table[middle, 0] <= x:
            piece = middle
        else:
            beyond = middle
    offset = x - table[piece, 0]
    total = 0.0
    for column in range(table.shape[1] - 1, 0, -1):
        total = total * offset + table[piece, column]
    return total


@kernel
def _values_at(table: Array, x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = value_at(table, x[i])


def evaluate(table: Array, x: ArrayLike) -> Array:
    """The table's function, in the shape of x."""
    out = np.empty(np.size(x))
    _values_at(table, flat(x), out)
    return out.reshape(np.shape(x))
