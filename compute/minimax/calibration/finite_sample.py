"""The finite-sample calibration of a likelihood ratio at a point null: its own distribution at each theta."""

import weakref

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.calibration.base import SIMULATED, SUMMED, PointCalibration
from compute.minimax.calibration.margins import SMALLEST_P
from compute.minimax.calibration.null_distributions import NullDistributions
from compute.minimax.calibration.tables import Tables
from compute.minimax.statistics.base import AtTheta
from compute.minimax.statistics.likelihood_ratios import LikelihoodRatio


class FiniteSample(PointCalibration):
    """Critical values from sums over a support, or else from simulation, found box by box as they are needed."""

    statistic: LikelihoodRatio

    def __init__(self, statistic: LikelihoodRatio, alpha: float, seed: int) -> None:
        super().__init__(statistic, alpha, seed)
        self.likelihood, self.distributions = statistic.likelihood, NullDistributions(statistic, alpha, seed)
        weakref.finalize(self, self.distributions.forget)
        self.guarantee = SUMMED if self.likelihood.exact else SIMULATED

    def margins_at(self, theta: Array) -> AtTheta:
        statistics_of, unit = self.statistic.at(theta), self.likelihood.space.unit(theta)
        critical = np.full(len(theta), -np.inf)  # until some data set comes close enough to need it

        def margins(summary: Array) -> Array:
            statistics = statistics_of(summary)
            least = statistics.min(axis=1)
            open_rows = np.flatnonzero(np.isinf(critical) & (least <= self.statistic.ceiling(self.alpha)))
            for box, rows in self.likelihood.partition.locate(unit[open_rows]) if len(open_rows) else ():
                rows = open_rows[rows]
                rows = rows[least[rows] <= self.distributions.ceiling(box, self.alpha)]
                if len(rows):
                    critical[rows] = self.distributions.of(box).critical(unit[rows], self.alpha)
            return np.subtract(critical[:, None], statistics, out=statistics)

        return margins

    def sharpened(self, margins: Array, theta: Array, which: IntArray) -> Array:
        unit, least = self.likelihood.space.unit(theta), np.full(len(theta), np.inf)
        np.minimum.at(least, which[margins >= 0], margins[margins >= 0])
        accepted, lowered = np.flatnonzero(np.isfinite(least)), np.zeros(len(theta))
        for box, rows in self.likelihood.partition.locate(unit[accepted]) if len(accepted) else ():
            distribution, rows = self.distributions.of(box), accepted[rows]
            if isinstance(distribution, Tables):
                for row in rows[least[rows] < distribution.doubt(unit[rows])]:
                    table = distribution.at(unit[row])
                    sharp = table.quantiles(unit[row])[np.searchsorted(table.tails, self.alpha)]
                    lowered[row] = table.critical(unit[row][None], self.alpha)[0] - sharp
        return margins - lowered[which]

    def p_values(self, theta: Array, which: IntArray, statistics: Array) -> Array:
        unit, out = self.likelihood.space.unit(theta), np.full(len(which), SMALLEST_P)
        pairs = np.flatnonzero(self.likelihood.exact | (statistics <= self.statistic.ceiling(SMALLEST_P)))
        pairs = pairs[np.argsort(which[pairs], kind="stable")]
        needed, starts = np.unique(which[pairs], return_index=True)
        groups = np.split(pairs, starts[1:])
        for box, rows in self.likelihood.partition.locate(unit[needed]) if len(needed) else ():
            for row in rows:
                out[groups[row]] = self.distributions.of(box).p_values(unit[needed[row]], statistics[groups[row]])
        return out
