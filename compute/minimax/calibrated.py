"""Rules that compare each theta's likelihood with a reference, at critical values found by simulation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from compute._array import Array
from compute._checks import ValueBounds
from compute.jobs.progress import Progress
from compute.minimax.engines.base import Engine, Reference, chunks
from compute.minimax.game import Solution
from compute.minimax.rule import Rule


class Table(NamedTuple):
    """Critical values at a grid's valid nodes, and the worst error of interpolating them that a check found."""

    values: Array
    error: float


def tabulate(
    engine: Engine, reference: Reference, alpha: float, seed: int, suspects: Array, progress: Progress
) -> Table:
    """`suspects` are thetas near which the critical value may turn sharply."""
    if engine.exact:
        return Table(np.empty(0), 0.0)
    grid, level = engine.space.grid(engine.plan.table), engine.level(alpha)
    values = []
    for part in chunks(len(grid.points), 4000):
        progress(0.85, "calibrating on fresh draws")
        values.append(reference.critical_values(grid.points[part], level, (seed, 3), final=False))
    progress(0.95, "checking the calibration")
    trials = np.vstack([suspects, grid.points[[0, -1]], engine.space.scattered(8)])
    tabled = grid.interpolate(grid.fill(np.concatenate(values)), engine.space.unit(trials))
    error = np.abs(tabled - reference.critical_values(trials, level, (seed, 4), final=True)).max()
    return Table(np.concatenate(values), float(error))


def _sag(table: Array) -> Array:
    """How far straight lines between the nodes can fall below the function, even at a corner of it."""
    sag = np.zeros_like(table)
    for axis in range(table.ndim):
        ends = [(int(i == axis),) * 2 for i in range(table.ndim)]
        sag += np.pad(np.maximum(-np.diff(table, 2, axis), 0), ends, mode="edge") / 2
    return ndimage.maximum_filter(sag, 3)


class CalibratedRule(Rule):
    """Accepts theta when log reference(x) - log f_theta(x) is at most a critical value c(theta).

    A table of c decides clear cases and draws regions. In `contains`, a case that the table's error could
    tip is decided by a fresh simulation at that very theta, so coverage never rests on interpolation.
    """

    def __init__(
        self, engine: Engine, method: str, alpha: float, seed: int, reference: Reference, table: Table
    ) -> None:
        super().__init__(engine, method, alpha, seed)
        self._reference, self._doubt = reference, 3 * table.error + 0.03
        self._final: dict[bytes, float] = {}
        self._critical: Callable[[Array], Array] = self._simulated
        if not engine.exact:
            self._grid = engine.space.grid(engine.plan.table)
            self._table, self._critical = self._grid.fill(table.values), self._tabled
            sag = _sag(self._table)
            self._local_doubt = 2 * (sag + _sag(-self._table))
            # Regions must not lose coverage between the nodes. A smooth c sags a quarter as far as one with corners.
            self._table = self._table + (sag / 4 if engine.smooth else sag)

    def _tabled(self, theta: Array) -> Array:
        return self._grid.interpolate(self._table, self._engine.space.unit(theta))

    def _simulated(self, theta: Array) -> Array:
        return self._reference.critical_values(theta, self._engine.level(self.alpha), (self._seed, 4), final=True)

    def _features(self, theta: Array) -> Array:
        return np.column_stack([self._engine.features(theta), self._critical(theta)])

    def _summarise(self, data: Array) -> Array:
        return np.column_stack([data, np.maximum(self._reference.log_density(data), -1e300)])

    def _margins(self, features: Array, summary: Array) -> Array:
        margins = self._engine.log_densities(features[:, :-1], summary[:, :-1])
        margins -= summary[:, -1]
        margins += features[:, -1:]
        return margins

    def _settle(self, margins: Array, theta: Array, which: Any) -> Array:
        if self._engine.exact:
            return margins
        local = self._grid.interpolate(self._local_doubt, self._engine.space.unit(theta))
        close = np.abs(margins) < self._doubt + local[which]
        doubtful = np.unique(which[close])
        if not len(doubtful):
            return margins
        new = theta[[i for i in doubtful if theta[i].tobytes() not in self._final]]
        if len(new):
            self._final.update(zip((point.tobytes() for point in new), self._simulated(new), strict=True))
        shift = np.zeros(len(theta))
        shift[doubtful] = [self._final[point.tobytes()] for point in theta[doubtful]] - self._tabled(theta[doubtful])
        return np.where(close, margins + shift[which], margins)


class MinimaxRule(CalibratedRule):
    """The Bayes rule for a least favourable `prior`.

    `value_bounds` brackets the game's value, in the units of a region's size: the worst expected size for
    MES, and the worst excess over the floor for MR. Each bound has about `monte_carlo_error` of noise.
    `converged` says whether they came within the gap that was asked for.
    """

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int, solution: Solution, table: Table) -> None:
        super().__init__(engine, method, alpha, seed, engine.mixture(solution.prior), table)
        self.prior, self.value_bounds = solution.prior, ValueBounds(solution.lower, solution.upper)
        self.monte_carlo_error, self.converged = solution.monte_carlo_error, solution.converged
        self._history = solution.history
