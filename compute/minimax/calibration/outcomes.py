"""The distribution of a statistic over one box, where the data have few outcomes.

The critical value then jumps with theta and cannot be tabled, so every sum is taken at the theta in question.
"""

from typing import NamedTuple

import numpy as np

from compute._array import Array, BoolArray, IntArray
from compute._kernel import vector_kernel
from compute.minimax.calibration.margins import RANDOM_POOL, TIE
from compute.minimax.likelihood.base import Likelihood, Pool
from compute.minimax.numerics.arrays import IMPOSSIBLE, chunks
from compute.minimax.numerics.quantiles import tail_quantiles


class PValueBounds(NamedTuple):
    """The `least` and `most` that the data's p-value can be in each of some cells, and the share of corners `accepted`.

    `spans` (cells, k) are the squared lengths of their sides in standard errors.
    """

    least: Array
    most: Array
    accepted: Array
    spans: Array


class Rows(NamedTuple):
    """A row for each theta: every outcome's statistic, the square root of its probability, and the mass not listed."""

    statistics: Array
    roots: Array
    missing: Array


class Outcomes:
    """The null distribution in a box as a sum over outcomes: the model's support, or the distinct simulated ones."""

    def __init__(self, likelihood: Likelihood, pool: Pool, log_numerator: Array) -> None:
        self._likelihood, self._pool, self._log_numerator = likelihood, pool, log_numerator
        self._data, self.size = pool.sample.data, len(log_numerator)

    def rows(self, unit: Array) -> Rows:
        logs = np.maximum(self._likelihood.at(unit, self._data), IMPOSSIBLE)
        roots = np.exp(np.maximum(logs - self._pool.log_scale, -600) / 2)
        masses = np.square(roots)
        noise = np.sqrt(np.square(masses) @ (1 / self._pool.counts))
        return Rows(self._log_numerator - logs, roots, np.maximum(1 - masses.sum(axis=1) - 4 * noise, 0))

    def critical(self, unit: Array, alpha: float) -> Array:
        out, tails = [], np.array([alpha])
        for part in chunks(len(unit), 1e6 / self.size):
            statistics, roots, _ = self.rows(unit[part])
            for values, masses in zip(statistics, np.square(roots), strict=True):
                out.append(tail_quantiles(values, masses, self._pool.counts, tails, RANDOM_POOL)[0])
        return np.array(out) + TIE

    def p_values(self, point: Array, statistics: Array) -> Array:
        """At one point."""
        values, roots, missing = (part[0] for part in self.rows(point[None]))
        order = np.argsort(-values)
        masses = np.square(roots[order])
        tails = np.cumsum(masses) + RANDOM_POOL * np.sqrt(np.cumsum(np.square(masses) / self._pool.counts[order]))
        return np.minimum(np.append(0, tails)[np.searchsorted(-values[order], TIE - statistics, "right")] + missing, 1)

    def column_of(self, data: Array) -> int | None:
        """Where one data set is among the outcomes."""
        found = np.flatnonzero((self._data == data).all(axis=1))
        return int(found[0]) if len(found) else None

    def bounds(self, rows: Rows, observed: Array, corners: IntArray, alpha: float) -> PValueBounds:
        """For cells whose `corners` (cells, 2^k) are among the rows. `observed` is the data's statistic at each."""
        return PValueBounds(*_bounds(*rows, 1 / self._pool.counts, observed, corners, alpha))


@vector_kernel
def _tail(roots: Array, rarity: Array, counted: BoolArray) -> float:
    total = variance = 0.0
    for y in range(len(roots)):
        mass = roots[y] ** 2 * counted[y]
        total += mass
        variance += mass * mass * rarity[y]
    return total + RANDOM_POOL * np.sqrt(variance)


@vector_kernel
def _bounds(
    statistics: Array, roots: Array, missing: Array, rarity: Array, observed: Array, corners: IntArray, alpha: float
) -> tuple[Array, Array, Array, Array]:
    """The p-value is the chance of the outcomes that are as extreme as the data.

    Within a cell those outcomes include the ones that are so at every corner, and are among the ones that are so at
    any. Between the corners the chance P of a fixed set can bulge by about sqrt(2 P) d^2 / 8 and a difference of two
    statistics by d^2 / 4, for a cell d standard errors long; the upper bound allows for both.
    """
    cells, each = corners.shape
    size, axes = statistics.shape[1], int(np.log2(each))
    least, most, accepted, spans = np.ones(cells), np.zeros(cells), np.zeros(cells), np.zeros((cells, axes))
    always, ever, here = np.empty(size, np.bool_), np.empty(size, np.bool_), np.empty(size, np.bool_)
    decisions = np.full(len(statistics), -1)
    for cell in range(cells):
        for axis in range(axes):
            bit = 1 << (axes - 1 - axis)
            for corner in range(each):
                if not corner & bit:
                    first, second, square = roots[corners[cell, corner]], roots[corners[cell, corner | bit]], 0.0
                    for y in range(size):
                        square += (first[y] - second[y]) ** 2
                    spans[cell, axis] = max(spans[cell, axis], 4 * square)
        bulge = spans[cell].sum() / 8
        always[:], ever[:] = True, False
        for row in corners[cell]:
            values, limit = statistics[row], observed[row] - TIE
            for y in range(size):
                here[y] = values[y] >= limit
                always[y] &= here[y]
                ever[y] |= values[y] >= limit - 2 * bulge
            if decisions[row] < 0:
                decisions[row] = _tail(roots[row], rarity, here) + missing[row] > alpha
            accepted[cell] += decisions[row] / each
        for row in corners[cell]:
            most[cell] = max(most[cell], _tail(roots[row], rarity, ever) + missing[row])
            if accepted[cell] == 1:
                least[cell] = min(least[cell], _tail(roots[row], rarity, always) + missing[row])
        most[cell] += 1.5 * np.sqrt(2 * most[cell]) * bulge
        least[cell] = least[cell] - np.sqrt(2 * least[cell]) * bulge if accepted[cell] == 1 else 0.0
    return least, most, accepted, spans
