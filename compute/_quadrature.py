"""Quadrature rules on [0, 1], and many adaptive integrals at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from compute._array import Array


def gauss(count: int) -> tuple[Array, Array]:
    """Gauss and Legendre's nodes and weights."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def composite_gauss(edges: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights, with `count` of them between each edge and the next."""
    nodes, weights = gauss(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def _kronrod(n: int) -> tuple[Array, Array, Array]:
    """Nodes and weights of Kronrod's extension of n-point Gauss, and its weights less Gauss's."""
    x, w = legendre.leggauss(2 * n + 2)
    basis = legendre.legvander(x, n + 1)
    # The new nodes are the roots of the polynomial of degree n + 1 that is orthogonal, under the
    # weight P_n, to every lower degree.
    products = basis[:, :-1].T @ ((w * basis[:, n])[:, None] * basis)
    added = legendre.legroots(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1)).real
    old_nodes, old_weights = legendre.leggauss(n)
    nodes = np.sort(np.concatenate([added, old_nodes]))
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, 2 * np.eye(2 * n + 1)[0])
    difference = weights.copy()
    difference[1::2] -= old_weights
    return (nodes + 1) / 2, weights / 2, difference / 2


KRONROD_NODES, KRONROD_WEIGHTS, KRONROD_ERROR = _kronrod(10)
SHORT_NODES, SHORT_WEIGHTS, SHORT_ERROR = _kronrod(4)
_MAX_DEPTH = 24


class Terms(NamedTuple):
    """The terms of adaptive quadrature sums, a line for each panel."""

    row: NDArray[np.intp]  # which integral the panel belongs to
    nodes: Array
    terms: Array  # weight times integrand

    def totals(self, count: int) -> Array:
        """The `count` integrals."""
        return np.bincount(self.row, self.terms.sum(axis=1), count).astype(float)


def adaptive(integrand: Callable[[NDArray[np.intp], Array], Array], edges: Array, *, rtol: float) -> Terms:
    """Integrate `integrand(row, t)` across each sorted row of `edges`, halving panels as needed.

    One call of the integrand serves every open panel of every row, where SciPy's `quad` would make a
    Python call for each point.
    """
    row, column = np.nonzero(np.diff(edges, axis=1) > 0)
    left, width = edges[row, column], np.diff(edges, axis=1)[row, column]
    settled = np.zeros(len(edges))
    parts = []
    for depth in range(_MAX_DEPTH + 1):
        nodes = left[:, None] + width[:, None] * KRONROD_NODES
        values = integrand(np.broadcast_to(row[:, None], nodes.shape), nodes) * width[:, None]
        sums = np.abs(values @ KRONROD_WEIGHTS)
        totals = settled + np.bincount(row, sums, len(edges))
        done = (np.abs(values @ KRONROD_ERROR) <= rtol * totals[row] + 1e-300) | (depth == _MAX_DEPTH)
        parts.append((row[done], nodes[done], values[done] * KRONROD_WEIGHTS))
        settled += np.bincount(row[done], sums[done], len(edges))
        if done.all():
            break
        row, left, width = row[~done], left[~done], width[~done] / 2
        if len(row) > 200 * edges.size:
            raise ArithmeticError("an integral did not settle: its integrand is not smooth")
        row, left, width = np.tile(row, 2), np.concatenate([left, left + width]), np.tile(width, 2)
    return Terms(*(np.concatenate(part) for part in zip(*parts, strict=True)))
