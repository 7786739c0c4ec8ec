"""Continuous piecewise polynomials, each known by its values at the nodes of a mesh."""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from compute._array import Array

DEGREE = 8  # saved designs depend on it
_NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2  # with both ends, so that pieces join
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE))
# For the values less the first, which is then kept exactly: near gamma = 0 only relative error will do.
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE)[1:, 1:])


class Mesh:
    """Pieces between `edges`, each with Chebyshev's nodes. The first and the last piece continue beyond them."""

    def __init__(self, edges: Array) -> None:
        self.edges, self._widths = edges, np.diff(edges)
        self._places = DEGREE * np.arange(len(self._widths))[:, None] + np.arange(DEGREE + 1)

    @cached_property
    def nodes(self) -> Array:
        """In order, with each joint once."""
        return np.append(self.edges[:-1, None] + self._widths[:, None] * _NODES[:-1], self.edges[-1])

    def table(self, values: Array) -> Array:
        """The function with these values at the nodes, as a table of `geometry.piecewise`."""
        pieces = values[self._places]
        powers = (pieces[:, 1:] - pieces[:, :1]) @ _TO_POWERS.T / self._widths[:, None] ** np.arange(1, DEGREE + 1)
        return np.column_stack([self.edges[:-1], pieces[:, 0], powers])

    def sums(self, count: int, row: NDArray[np.intp], points: Array, weights: Array) -> Array:
        """The matrix that turns values at the nodes into `count` weighted sums of the function.

        Each line of `points` and `weights` lies in one piece, and adds to the sum that `row` names.
        """
        piece = np.searchsorted(self.edges[1:-1], points.mean(axis=1), "right")
        local = 2 * (points - self.edges[piece, None]) / self._widths[piece, None] - 1
        terms = np.einsum("ln,lnk->lk", weights, chebyshev.chebvander(local, DEGREE)) @ _TO_CHEBYSHEV
        cells = row[:, None] * len(self.nodes) + self._places[piece]
        return np.bincount(cells.ravel(), terms.ravel(), count * len(self.nodes)).reshape(count, -1).astype(float)

    def errors(self, values: Array, sensitivity: Array) -> Array:
        """For each piece, its last two Chebyshev coefficients times the greatest `sensitivity` at its nodes."""
        pieces = values[self._places]
        tails = np.abs((pieces - pieces[:, :1]) @ _TO_CHEBYSHEV[-2:].T).sum(axis=1)
        return tails * sensitivity[self._places].max(axis=1)

    def split(self, excess: Array) -> "Mesh":
        """Halve the pieces whose error is over what is allowed, and quarter those where it is far over."""
        left, width = self.edges[:-1, None], self._widths[:, None]
        halves = (left + width / 2)[excess > 1]
        quarters = (left + width * [0.25, 0.75])[excess > 1000]
        return Mesh(np.unique(np.concatenate([self.edges, halves.ravel(), quarters.ravel()])))
