"""The expectation of a function of the data's norm, for any gamma."""

from collections.abc import Callable

import numpy as np

from compute._array import Array
from compute._quadrature import adaptive


class NormExpectation:
    """Splits the norms into cells, and finds quadrature terms for each cell once, when first needed.

    The function is costly and may have kinks, so the nodes adapt to it. The density is cheap and smooth
    over a cell, so the same nodes serve every gamma.
    """

    def __init__(self, knots: Array, edge: Callable[[Array], Array], rtol: float = 1e-8) -> None:
        self._knots = knots
        self._edge = edge  # where the cell of a given number starts
        self._rtol = rtol
        self._cells: dict[int, tuple[Array, Array]] = {}

    def __call__(
        self,
        function: Callable[[Array], Array],
        density: Callable[[Array, Array], Array],
        gamma: Array,
        first_cell: Array,
        last_cell: Array,
    ) -> Array:
        if gamma.size == 0:
            return np.empty(0)
        spans = [range(int(a), int(b) + 1) for a, b in zip(first_cell, last_cell, strict=True)]
        self._fill(function, np.array(sorted(set().union(*spans) - self._cells.keys())))
        out = np.empty(len(gamma))
        for start in range(0, len(gamma), 256):  # in blocks, to bound the memory
            block = slice(start, start + 256)
            cells = [(i, *self._cells[cell]) for i, span in enumerate(spans[block]) for cell in span]
            owners, nodes, terms = zip(*cells, strict=True)
            owner = np.repeat(owners, [len(n) for n in nodes])
            weighted = np.concatenate(terms) * density(np.concatenate(nodes), gamma[block][owner])
            out[block] = np.bincount(owner, weighted, len(gamma[block]))
        return out

    def _fill(self, function: Callable[[Array], Array], cells: Array) -> None:
        if not len(cells):
            return
        left, right = self._edge(cells)[:, None], self._edge(cells + 1)[:, None]
        edges = np.hstack([left, np.clip(self._knots, left, right), right])
        found = adaptive(lambda _, r: function(r), edges, rtol=self._rtol)
        for row, cell in enumerate(cells):
            keep = (found.row == row) & found.terms.any(axis=1)
            self._cells[int(cell)] = found.nodes[keep].ravel(), found.terms[keep].ravel()
