"""The log densities of many data sets at many thetas; to score a data set is to evaluate its log density.

The log likelihoods of a pool are mostly combinations of a few functions of theta: exactly so for Gaussian errors and
exponential families, and to any accuracy within a box of a smooth model. Scoring is then a matrix product.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from compute._array import Array, IntArray
from compute._kernel import kernel
from compute.jobs.threads import spread
from compute.minimax.numerics.arrays import chunks

Result = TypeVar("Result")
# Tolerances of a log density: where only a size rests on it; for a table, which is raised by as much; and within a tie.
ROUGH, FINE, TIGHT = 5e-3, 5e-5, 1e-8
_VALUES_AT_ONCE = 2e6  # log densities: 16 MB
_CACHED_VALUES = 2e5
_THETAS_A_PRODUCT, _THETAS_AT_ONCE = 8, 128  # a product of so few rows stays in the CPU's cache


class Block(NamedTuple):
    """Some of the thetas, and the run of data sets that is scored at them."""

    thetas: IntArray | slice
    run: slice


class Runs(NamedTuple):
    """Each theta in `thetas`, which rise and may repeat, is tried on the data sets from `starts` to `stops`."""

    thetas: IntArray
    starts: IntArray
    stops: IntArray


class Sample:
    """Summarised data sets, with the function that scores them. Its values are out by at most about `error`."""

    error = 0.0

    def __init__(self, data: Array, log_densities: Callable[[Array, Array], Array]) -> None:
        self._data, self._log_densities = data, log_densities

    def __len__(self) -> int:
        return len(self._data)

    @property
    def data(self) -> Array:
        return self._data

    def take(self, rows: IntArray | slice) -> "Sample":
        return Sample(_rows_of(self._data, rows), self._log_densities)

    def at(self, features: Array) -> Array:
        """A row of log densities for each theta."""
        return self._log_densities(features, self._data)

    def each(self, features: Array, function: Callable[[Array], Result]) -> Iterator[Result]:
        """`function` of each of those rows, on several cores. A user's model is called from this thread alone."""
        for part in chunks(len(features), _VALUES_AT_ONCE / len(self)):
            yield from spread(function, self.at(features[part]))

    def whole_blocks(self, count: int) -> list[Block]:
        """All of so many thetas, on runs that are long enough to be worth a call of the model."""
        return [Block(slice(None), run) for run in chunks(len(self), max(_VALUES_AT_ONCE / count, 2000))]

    def each_block(
        self, features: Array, blocks: Sequence[Block], function: Callable[[Block, Array], Result]
    ) -> list[Result]:
        """`function` of each block and its log densities."""
        return [function(block, self.take(block.run).at(features[block.thetas])) for block in blocks]

    def improve(self, features: Array, runs: Runs, best: Array, where: IntArray) -> None:
        """Where a theta raises a data set's `best` log density, write that, and the theta's row in `where`."""
        everyone = np.arange(len(self))
        for theta, spans in groupby(np.column_stack(runs).tolist(), key=itemgetter(0)):
            rows = np.concatenate([everyone[start:stop] for _, start, stop in spans])
            logs = self.take(rows).at(features[theta : theta + 1])[0]
            better = logs > best[rows]
            best[rows[better]], where[rows[better]] = logs[better], theta


class Factored(Sample):
    """Some `rows` of a plain sample, whose log densities are `coefficients(features) @ terms.T`.

    A theta whose coefficients are NaN does not fit that form, and is scored as in the plain sample.
    """

    def __init__(
        self, plain: Sample, rows: IntArray, terms: Array, coefficients: Callable[[Array], Array], error: float = 0.0
    ) -> None:
        self._plain, self._rows, self._terms, self._coefficients, self.error = plain, rows, terms, coefficients, error

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def data(self) -> Array:
        return self._plain.take(self._rows).data

    def take(self, rows: IntArray | slice) -> "Factored":
        return Factored(self._plain, self._rows[rows], _rows_of(self._terms, rows), self._coefficients, self.error)

    def at(self, features: Array) -> Array:
        coefficients = self._coefficients(features)
        logs, unfit = coefficients @ self._terms.T, np.isnan(coefficients[:, 0])
        if unfit.any():
            logs[unfit] = self._plain.take(self._rows).at(features[unfit])
        return logs

    def each(self, features: Array, function: Callable[[Array], Result]) -> Iterator[Result]:
        def of_rows(coefficients: Array) -> list[Result]:
            return [function(logs) for logs in coefficients @ self._terms.T]

        for part in chunks(len(features), _THETAS_AT_ONCE):
            coefficients = self._coefficients(features[part])
            if np.isnan(coefficients).any():
                yield from super().each(features[part], function)
                continue
            for results in spread(of_rows, (coefficients[few] for few in chunks(len(coefficients), _THETAS_A_PRODUCT))):
                yield from results

    def whole_blocks(self, count: int) -> list[Block]:
        return [Block(slice(None), run) for run in chunks(len(self), max(_CACHED_VALUES / count, 500))]

    def each_block(
        self, features: Array, blocks: Sequence[Block], function: Callable[[Block, Array], Result]
    ) -> list[Result]:
        coefficients = self._coefficients(features)
        unfit = np.isnan(coefficients[:, 0])
        if any(unfit[block.thetas].any() for block in blocks):
            return super().each_block(features, blocks, function)
        return spread(lambda block: function(block, coefficients[block.thetas] @ self._terms[block.run].T), blocks)

    def improve(self, features: Array, runs: Runs, best: Array, where: IntArray) -> None:
        needed, row_of = np.unique(runs.thetas, return_inverse=True)
        coefficients = self._coefficients(features[needed])[row_of]
        unfit = np.isnan(coefficients[:, 0])
        _improve(coefficients, np.ascontiguousarray(self._terms), *runs, best, where)
        if unfit.any():
            super().improve(features, Runs(*(column[unfit] for column in runs)), best, where)


@kernel
def _improve(
    coefficients: Array, terms: Array, thetas: IntArray, starts: IntArray, stops: IntArray, best: Array, where: IntArray
) -> None:
    for run in range(len(thetas)):
        for row in range(starts[run], stops[run]):
            value = 0.0
            for term in range(terms.shape[1]):
                value += coefficients[run, term] * terms[row, term]
            if value > best[row]:
                best[row], where[row] = value, thetas[run]


def _rows_of(array: Array, rows: IntArray | slice) -> Array:
    """`take` is several times quicker than an index of integers."""
    return array[rows] if isinstance(rows, slice) else array.take(rows, axis=0)
