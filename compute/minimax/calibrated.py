"""Rules that compare each theta's likelihood with a reference, at a critical value found for that theta."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from compute._array import Array, IntArray
from compute.jobs.progress import Progress, silent
from compute.minimax.calibration.laws import Laws
from compute.minimax.calibration.outcomes import Outcomes, Rows
from compute.minimax.calibration.table import Table, Tables, block_counts
from compute.minimax.engines.base import FEW_OUTCOMES, Engine
from compute.minimax.game import Played, Solution
from compute.minimax.joint import JointRule, Margins, cells_along
from compute.minimax.references import Reference, reference_for
from compute.minimax.regions import judges
from compute.minimax.regions.tracing import Effort, Judge, Part, Verdict, glance
from compute.minimax.symmetry import Symmetry, symmetrised
from compute.minimax.tiles import IMPOSSIBLE, Tile

_SMALLEST_P = 1e-4
_SMOOTH_START, _DISCRETE_START = 3.0, 1.0  # standard errors along a cell, when tracing begins


class CalibratedRule(JointRule):
    """Accepts theta when log reference(x) - log f_theta(x) is at most a critical value c(theta).

    `contains`, `p_value` and `region` all read one table of c. A summary is the engine's, then the reference.
    """

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int, reference: Reference) -> None:
        super().__init__(engine, method, alpha, seed)
        self._reference, self._laws = reference, Laws(engine, reference, alpha, seed)
        self._known_rows = judges.OutcomeRows()

    def _summarise(self, data: Array) -> Array:
        return np.column_stack([data, np.maximum(self._reference.log_density(data), IMPOSSIBLE / 2)])

    def _statistics(self, features: Array, summary: Array) -> Array:
        logs = self._engine.log_densities(features, summary[:, :-1])
        return np.subtract(summary[:, -1], logs, out=logs)

    def _margins_at(self, theta: Array) -> Margins:
        features, unit = self._engine.features(theta), self._engine.space.unit(theta)
        critical = np.full(len(theta), -np.inf)  # until some data set comes close enough to need it

        def margins(summary: Array) -> Array:
            statistics = self._statistics(features, summary)
            least = statistics.min(axis=1)
            open_rows = np.flatnonzero(np.isinf(critical) & (least <= self._reference.ceiling(self.alpha)))
            for tile, rows in self._engine.atlas.locate(unit[open_rows]) if len(open_rows) else ():
                rows = open_rows[rows]
                rows = rows[least[rows] <= self._laws.ceiling(tile, self.alpha)]
                if len(rows):
                    critical[rows] = self._laws.of(tile).critical(unit[rows], self.alpha)
            return np.subtract(critical[:, None], statistics, out=statistics)

        return margins

    def _sharpened(self, margins: Array, theta: Array, which: IntArray) -> Array:
        unit, least = self._engine.space.unit(theta), np.full(len(theta), np.inf)
        np.minimum.at(least, which[margins >= 0], margins[margins >= 0])
        accepted, lowered = np.flatnonzero(np.isfinite(least)), np.zeros(len(theta))
        for tile, rows in self._engine.atlas.locate(unit[accepted]) if len(accepted) else ():
            law, rows = self._laws.of(tile), accepted[rows]
            if isinstance(law, Tables):
                for row in rows[least[rows] < law.doubt(unit[rows])]:
                    table = law.at(unit[row])
                    sharp = table.quantiles(unit[row])[np.searchsorted(table.tails, self.alpha)]
                    lowered[row] = table.critical(unit[row][None], self.alpha)[0] - sharp
        return margins - lowered[which]

    def _p_values(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> Array:
        def statistics_at(theta: Array) -> Margins:
            return partial(self._statistics, self._engine.features(theta))

        statistics = self._in_blocks(statistics_at, theta, which, self._summarise(data), columns)
        unit, out = self._engine.space.unit(theta), np.full(len(which), _SMALLEST_P)
        pairs = np.flatnonzero(self._engine.exact | (statistics <= self._reference.ceiling(_SMALLEST_P)))
        pairs = pairs[np.argsort(which[pairs], kind="stable")]
        needed, starts = np.unique(which[pairs], return_index=True)
        groups = np.split(pairs, starts[1:])
        for tile, rows in self._engine.atlas.locate(unit[needed]) if len(needed) else ():
            for row in rows:
                out[groups[row]] = self._laws.of(tile).p_values(unit[needed[row]], statistics[groups[row]])
        return out

    def _tiles_for(self, data: Array, summary: Array, alpha: float | None = None) -> list[Tile]:
        atlas = self._engine.atlas
        best = atlas.fit(data).logs
        slack = np.maximum(best - summary[:, -1] + self._reference.ceiling(alpha or self.alpha), 0)
        return atlas.cover(data, np.minimum(slack, 1e6), best).tiles

    def _parts(self, data: Array, alpha: float, progress: Progress) -> tuple[list[Part], Effort]:
        summary = self._summarise(data[None])

        def statistic(unit: Array) -> Array:
            return self._statistics(self._engine.features(self._engine.space.theta(unit)), summary)[:, 0]

        progress(0.0, "finding where the data point")
        tiles = self._tiles_for(data[None], summary, alpha)
        hopeful = [(tile, middles) for tile in tiles if len(middles := self._hopeful(tile, statistic, alpha))]
        parts, smooth = [], True
        try:
            for done, (tile, middles) in enumerate(hopeful):
                note = f"calibrating part {done + 1} of {len(hopeful)}"
                self._laws.progress = partial(_hold, progress, 0.9 * done / len(hopeful), note)
                law = self._laws.of(tile)
                if isinstance(law, Outcomes):
                    judge, smooth = self._by_outcomes(law, summary, statistic, alpha), False
                    parts.append(Part(tile.low, tile.sides, cells_along(tile.lengths, _DISCRETE_START), judge))
                    continue
                for number in np.unique(law.numbers(middles)).tolist():
                    block, judge = law.block(number), self._by_table(law.table(number), statistic, alpha)
                    parts.append(Part(block.low, block.sides, cells_along(block.lengths, _SMOOTH_START), judge))
        finally:
            self._laws.progress = silent
        return parts, judges.effort(self._model.count, smooth)

    def _hopeful(self, tile: Tile, statistic: judges.Margin, alpha: float) -> Array:
        """A point in each cell that may hold an accepted theta, by two ceilings that cost less than calibration."""
        space, counts = self._engine.space, block_counts(tile)

        def under(ceiling: float) -> Array:
            judge = partial(judges.by_margin, space, lambda unit: ceiling - statistic(unit))
            cells = glance(space, Part(tile.low, tile.sides, counts if space.count <= 3 else counts.clip(1, 2), judge))
            return (cells.low + cells.high) / 2

        if not self._laws.has_pilot(tile):
            middles = under(self._reference.ceiling(alpha))
            if self._engine.exact or not len(middles):
                return middles
        return under(self._laws.ceiling(tile, alpha))

    def _by_table(self, table: Table, statistic: judges.Margin, alpha: float) -> Judge:
        least, most = table.span(alpha)
        hidden = min(table.roughness(alpha), most - least)

        def judge(low: Array, high: Array) -> Verdict:
            # The table may have a peak between the points of a cell that spans more than two of its own.
            wide = (high - low) > 2.001 * table.cell
            unseen = np.outer(wide.any(axis=1), [1.0, 1.0]) * hidden
            verdict = judges.by_margin(
                self._engine.space, lambda unit: table.critical(unit, alpha) - statistic(unit), low, high, unseen
            )
            return verdict._replace(blame=verdict.blame + wide * unseen[:, :1])

        return judge

    def _by_outcomes(self, outcomes: Outcomes, summary: Array, statistic: judges.Margin, alpha: float) -> Judge:
        column = outcomes.column_of(summary[0, :-1])

        def observed(unit: Array, rows: Rows) -> Array:
            if column is None:
                return np.minimum(statistic(unit), -IMPOSSIBLE)
            return np.ascontiguousarray(rows.statistics[:, column])

        return partial(judges.by_outcomes, self._engine.space, outcomes, self._known_rows, observed, alpha)


def _hold(progress: Progress, fraction: float, note: str, *_: object) -> None:
    """Report the same progress again, which gives the caller a chance to cancel."""
    progress(fraction, note)


class BayesRule(Played, CalibratedRule):
    """The rule of least mean size under a `prior`, which for `mes` and `mr` is least favourable."""

    def __init__(
        self, engine: Engine, method: str, alpha: float, seed: int, solution: Solution, maps: Sequence[Symmetry] = ()
    ) -> None:
        few = engine.support is not None and len(engine.support) <= FEW_OUTCOMES  # with more, no tie is seen
        prior = symmetrised(engine, solution.prior, maps) if few else solution.prior
        reference = reference_for(engine, prior, solution.log_backing)
        CalibratedRule.__init__(self, engine, method, alpha, seed, reference)
        Played.__init__(self, solution)

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"Game": self._outcome()}
