"""Which parts of the parameter space to search for one data set's region, and how to bound the test in each cell."""

import time
from functools import partial

import numpy as np

from compute._array import Array, IntArray
from compute.jobs.progress import Progress, silent
from compute.minimax.calibration.asymptotic import ChiSquareLimit
from compute.minimax.calibration.base import PointCalibration
from compute.minimax.calibration.finite_sample import FiniteSample
from compute.minimax.calibration.outcomes import Outcomes, Rows
from compute.minimax.calibration.tables import Table, block_counts
from compute.minimax.numerics.arrays import IMPOSSIBLE, power_of_two
from compute.minimax.regions import cell_bounds
from compute.minimax.regions.tracing import CellBounder, CellBounds, Effort, Part, coarse_cells
from compute.minimax.space.box import Box

_SMOOTH_START, _DISCRETE_START = 3.0, 1.0  # standard errors along a cell, when tracing begins
_PILOTS, _USUAL_SECONDS = 0.15, 0.5  # the pilots' share of a calibration's time, and about what one box takes
_SLACK = 20.0  # a classical statistic is small only where the log likelihood is within about this of its best


def _cells_along(lengths: Array, step: float) -> IntArray:
    """How many cells each side of a box needs, for cells about `step` standard errors long."""
    most = {1: 64, 2: 32, 3: 4}.get(len(lengths), 2)
    return np.minimum(power_of_two(np.minimum(lengths / step, most)), most)


class WholeSpaceSearch:
    """Searches everywhere, which suits a chi-square critical value: it is constant, and so costs nothing."""

    def __init__(self, calibration: ChiSquareLimit) -> None:
        self._calibration, self._statistic = calibration, calibration.statistic
        self._fitter, self._slack = self._statistic.fitter, _SLACK + 4 * self._statistic.degrees_of_freedom**0.5

    def boxes_for(self, data: Array, summary: Array) -> list[Box]:
        return self._fitter.cover(data, self._slack).boxes

    def parts(self, data: Array, alpha: float, progress: Progress) -> tuple[list[Part], Effort]:
        """Far from the best fit too, more coarsely: a score vanishes at any turning point of the likelihood."""
        space, summary = self._statistic.likelihood.space, self._statistic.summarise(data[None])
        limit = self._calibration.critical(alpha)

        def margin(unit: Array) -> Array:
            return (limit - self._statistic.at(space.theta(unit))(summary)[:, 0]) / 2

        bounder, cover = partial(cell_bounds.by_margin, space, margin), self._fitter.cover(data[None], self._slack)
        far = {1: 64, 2: 4}.get(space.count, 2)
        parts = [Part(box.low, box.sides, _cells_along(box.lengths, 3.0), bounder) for box in cover.boxes]
        parts += [
            Part(box.low, box.sides, np.minimum(_cells_along(box.lengths, 3.0), far), bounder) for box in cover.others
        ]
        return parts, cell_bounds.effort(space.count, smooth=True)


class LocalSearch:
    """Searches, and so calibrates, only the boxes in which the data's statistic is under a ceiling on its quantile."""

    def __init__(self, calibration: FiniteSample) -> None:
        self._statistic, self._distributions = calibration.statistic, calibration.distributions
        self._fitter, self._likelihood, self._alpha = self._statistic.fitter, calibration.likelihood, calibration.alpha
        self._known_rows = cell_bounds.OutcomeRows()

    def boxes_for(self, data: Array, summary: Array, alpha: float | None = None) -> list[Box]:
        best = self._fitter.fit(data).logs
        slack = np.maximum(best - summary[:, -1] + self._statistic.ceiling(alpha or self._alpha), 0)
        return self._fitter.cover(data, np.minimum(slack, 1e6), best).boxes

    def parts(self, data: Array, alpha: float, progress: Progress) -> tuple[list[Part], Effort]:
        summary = self._statistic.summarise(data[None])

        def statistic(unit: Array) -> Array:
            return self._statistic.at(self._likelihood.space.theta(unit))(summary)[:, 0]

        progress(0.0, "finding where the data point")
        boxes = self.boxes_for(data[None], summary, alpha)
        costly = 0.05 if self._likelihood.exact else 0.92  # the share of the time that is spent before tracing
        candidates, parts, smooth = [], [], True
        for done, box in enumerate(boxes):
            progress(_PILOTS * done / len(boxes) * costly, "finding where the data point")
            if len(middles := self._candidates(box, statistic, alpha)):
                candidates.append((box, middles))
        try:
            for done, (box, middles) in enumerate(candidates):
                start, stop = costly * np.interp([done, done + 1], [0, len(candidates)], [_PILOTS, 1])
                note = f"calibrating part {done + 1} of {len(candidates)}"
                self._distributions.progress = partial(_creep, progress, start, stop, time.monotonic(), note)
                distribution = self._distributions.of(box)
                if isinstance(distribution, Outcomes):
                    bounder, smooth = self._by_outcomes(distribution, summary, statistic, alpha), False
                    parts.append(Part(box.low, box.sides, _cells_along(box.lengths, _DISCRETE_START), bounder))
                    continue
                for number in np.unique(distribution.numbers(middles)).tolist():
                    block = distribution.block(number)
                    bounder = self._by_table(distribution.table(number), statistic, alpha)
                    parts.append(Part(block.low, block.sides, _cells_along(block.lengths, _SMOOTH_START), bounder))
        finally:
            self._distributions.progress = silent
        return parts, cell_bounds.effort(self._likelihood.space.count, smooth)._replace(progress_so_far=costly)

    def _candidates(self, box: Box, statistic: cell_bounds.Margin, alpha: float) -> Array:
        """A point in each cell that may hold an accepted theta, by two ceilings that cost less than calibration."""
        space = self._likelihood.space
        counts = block_counts(box).clip(1, None if space.count <= 3 else 2)

        def under(ceiling: float) -> Array:
            bounder = partial(cell_bounds.by_margin, space, lambda unit: ceiling - statistic(unit))
            cells = coarse_cells(space, Part(box.low, box.sides, counts, bounder))
            return (cells.low + cells.high) / 2

        if not self._distributions.has_pilot(box):
            middles = under(self._statistic.ceiling(alpha))
            if self._likelihood.exact or not len(middles):
                return middles
        return under(self._distributions.ceiling(box, alpha))

    def _by_table(self, table: Table, statistic: cell_bounds.Margin, alpha: float) -> CellBounder:
        least, most = table.span(alpha)
        hidden = min(table.roughness(alpha), most - least)

        def bounder(low: Array, high: Array) -> CellBounds:
            # The table may have a peak between the points of a cell that spans more than two of its own.
            wide = (high - low) > 2.001 * table.cell
            unseen = np.outer(wide.any(axis=1), [1.0, 1.0]) * hidden
            bounds = cell_bounds.by_margin(
                self._likelihood.space, lambda unit: table.critical(unit, alpha) - statistic(unit), low, high, unseen
            )
            return bounds._replace(axis_errors=bounds.axis_errors + wide * unseen[:, :1])

        return bounder

    def _by_outcomes(
        self, outcomes: Outcomes, summary: Array, statistic: cell_bounds.Margin, alpha: float
    ) -> CellBounder:
        column = outcomes.column_of(summary[0, :-1])

        def observed(unit: Array, rows: Rows) -> Array:
            if column is None:
                return np.minimum(statistic(unit), -IMPOSSIBLE)
            return np.ascontiguousarray(rows.statistics[:, column])

        return partial(cell_bounds.by_outcomes, self._likelihood.space, outcomes, self._known_rows, observed, alpha)


def _creep(progress: Progress, start: float, stop: float, began: float, note: str, *_: object) -> None:
    """How long a box will take is not known, so its progress nears `stop` ever more slowly. The caller may cancel."""
    elapsed = time.monotonic() - began
    progress(float(start + (stop - start) * elapsed / (elapsed + _USUAL_SECONDS)), note)


def search_for(calibration: PointCalibration) -> WholeSpaceSearch | LocalSearch:
    if isinstance(calibration, ChiSquareLimit):
        return WholeSpaceSearch(calibration)
    assert isinstance(calibration, FiniteSample)
    return LocalSearch(calibration)
