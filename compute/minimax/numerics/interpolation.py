"""A low-rank approximation of a model's log densities over a large sample, from few evaluations of the model.

This is empirical interpolation (Barrault, Maday, Nguyen and Patera, 2004). The whole sample is scored at a few
thetas, each of which adds a basis vector, or shape. At any other theta the model scores one data set for each shape,
which fixes the coefficients, and some spare ones, which check the result. Where a check fails it scores them all.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from compute._array import Array
from compute.minimax.numerics.samples import Factored, Sample

_TRIAL_SETS, _TRIAL_THETAS = 100, 300  # of the small table that shows which thetas to take, and whether few will do
_MOST_SHAPES = 60
_CONFIRMATIONS = 2  # thetas in a row, the hardest that are left, at which every data set must already be right
_SPARE_SETS = 20


def interpolated(plain: Sample, theta: Array, tolerance: float) -> Sample:
    """The same sample, quick to score among these thetas, and right to `tolerance`; or itself, if that cannot be."""
    theta = theta[np.unique(np.linspace(0, len(theta) - 1, _TRIAL_THETAS).astype(np.intp))]
    trial = plain.take(slice(None, None, max(len(plain) // _TRIAL_SETS, 1))).at(theta)
    if not np.isfinite(trial).all():
        return plain
    central = int(np.argmax((trial - trial.max(axis=0)).mean(axis=1)))
    triangle, hardest_first = qr((trial - trial[central]).T, mode="r", pivoting=True)
    if (np.abs(triangle.diagonal()) > tolerance).sum() > min(_MOST_SHAPES, len(theta)) - 2 * _CONFIRMATIONS:
        return plain

    # Differences from one theta have no term that is free of theta, which would only cost a shape.
    base = plain.at(theta[central][None])[0]
    shapes: list[Array] = []
    pivots: list[int] = []
    spares: list[int] = []
    for point in theta[hardest_first[hardest_first != central][:_MOST_SHAPES]]:
        logs = plain.at(point[None])[0]
        if not np.isfinite(logs + base).all():
            return plain
        left = logs - base
        for shape, pivot in zip(shapes, pivots, strict=True):
            left -= left[pivot] * shape
        worst = int(np.abs(left).argmax())
        if abs(left[worst]) > tolerance / 2:
            shapes.append(left / left[worst])
            pivots.append(worst)
            spares.clear()
            continue
        spares.append(worst)
        if len(spares) == _CONFIRMATIONS:
            spares += np.linspace(0, len(plain) - 1, _SPARE_SETS).astype(int).tolist()
            terms = np.column_stack([base, *shapes])
            checked = np.array(pivots + spares)
            coefficients = _Coefficients(plain.take(checked), terms[checked], tolerance)
            return Factored(plain, np.arange(len(plain)), terms, coefficients, tolerance)
    return plain


class _Coefficients:
    """The basis's coefficients at any theta, or NaN if they fail the check. `few` fix them, and then check them."""

    def __init__(self, few: Sample, terms: Array, tolerance: float) -> None:
        self._few, self._terms, self._tolerance = few, terms, tolerance
        self._count = terms.shape[1] - 1
        # Each shape is 1 at its own data set, and 0 at those of the shapes before it.
        self._solver = solve_triangular(terms[: self._count, 1:], np.eye(self._count), lower=True).T
        self._known: dict[bytes, Array] = {}

    def __call__(self, theta: Array) -> Array:
        keys = [point.tobytes() for point in theta]
        if new := [row for row, key in enumerate(keys) if key not in self._known]:
            self._known.update(zip((keys[row] for row in new), self._found(theta[new]), strict=True))
        return np.array([self._known[key] for key in keys]).reshape(len(theta), self._count + 1)

    def _found(self, theta: Array) -> Array:
        logs, found = self._few.at(theta), np.ones((len(theta), self._count + 1))
        with np.errstate(invalid="ignore", over="ignore"):  # a theta at which some of the data cannot occur
            found[:, 1:] = (logs - self._terms[:, 0])[:, : self._count] @ self._solver
            right = np.abs(found @ self._terms.T - logs).max(axis=1) <= self._tolerance
        found[~right] = np.nan
        return found
