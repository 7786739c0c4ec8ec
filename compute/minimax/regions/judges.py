"""Bounds on what a rule accepts within a cell: for a margin that is smooth but for jumps, and for few outcomes."""

from collections.abc import Callable
from functools import cache

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.calibration.outcomes import Outcomes, Rows
from compute.minimax.model import chunks
from compute.minimax.regions.tracing import Effort, Stencil, Verdict, kept_share
from compute.minimax.space import Space, lattice

_RULED_OUT = -1e9  # the margin of a theta at which the data cannot occur
_PAD = 0.15  # of a margin's departure from a plane, for what a cubic term can add between the points
_KEPT_BYTES = 3e8  # of rows of outcomes, so that a second data set finds most of them ready
Margin = Callable[[Array], Array]  # at points of the unit cube; not negative where theta is accepted


def effort(count: int, smooth: bool) -> Effort:
    """About half of what is left in doubt is rejected, and is the excess of the region over the accepted set."""
    if count == 1:
        return Effort(doubt=1e-6, cells=20_000)
    if count == 2:
        return Effort(doubt=0.006, cells=40_000) if smooth else Effort(doubt=0.016, cells=120_000)
    return Effort(doubt=0.04, cells=12_000)


@cache
def _offsets(count: int) -> Array:
    """A cell's middle, the middles of its lower faces and of its upper ones, and its corners."""
    corners = 2 * lattice([2] * count) - 1
    return np.vstack([np.zeros(count), -np.eye(count), np.eye(count), *([corners] if count > 1 else [])])


def by_planes(space: Space, margin: Margin, low: Array, high: Array, unseen: Array | None = None) -> Verdict:
    """Fit a plane to the margin in each cell, and raise it above every point.

    `unseen` (cells, 2) is how far the margin may lie below and above what was evaluated.
    """
    count, offsets = space.count, _offsets(space.count)
    stencil = Stencil.make(space, low, high, offsets)
    values = np.maximum(margin(stencil.points), _RULED_OUT)[stencil.rows]
    below, above = (np.zeros(len(low)),) * 2 if unseen is None else unseen.T
    slope = values @ offsets / np.square(offsets).sum(axis=0)
    residuals = values - slope @ offsets.T
    bend = np.ptp(residuals, axis=1)
    top, bottom = residuals.max(axis=1) + _PAD * bend, residuals.min(axis=1) - _PAD * bend
    middle, lower, upper = values[:, :1], values[:, 1 : 1 + count], values[:, 1 + count : 1 + 2 * count]
    blame = np.abs(lower + upper - 2 * middle)
    blame += np.maximum(bend - blame.sum(axis=1) / 2, 0)[:, None] / 2  # a twist is the fault of every axis

    # A plane says nothing across a jump or a fold, nor of points that the constraint has moved.
    possible = values > _RULED_OUT
    jumps = ~possible.all(axis=1)
    level = jumps | stencil.cut | (bend > 0.4 * np.abs(slope).sum(axis=1))
    highest = values.max(axis=1)
    spread = highest - np.where(possible, values, highest[:, None]).min(axis=1)
    pad = np.where(jumps, 2 * spread + (possible.sum(axis=1) == 1), np.where(stencil.cut, 0.3 * spread, 0.3 * bend))
    top = np.where(level, highest + pad, top) + above
    bottom = np.where(level, values.min(axis=1) - pad, bottom) - below
    blame = np.where(level[:, None], blame + np.abs(slope), blame)
    slope = np.where(level[:, None], 0.0, slope)

    doubt = kept_share(top, slope) - kept_share(bottom, slope)
    witness = highest >= below
    vague = ~witness & (top - bottom > (0.1 if count <= 2 else 1.0))
    return Verdict(top, slope, _with_constraint(space, doubt, stencil), _shared(blame, stencil), witness, vague)


def _with_constraint(space: Space, doubt: Array, stencil: Stencil) -> Array:
    """An outline is trimmed to the constraint afterwards. Other regions have to close in on it."""
    return doubt if space.count == 2 else np.maximum(doubt, stencil.outside / (1 if space.count == 1 else 4))


def _shared(blame: Array, stencil: Stencil) -> Array:
    """The constraint may run along any axis of a cell that it cuts."""
    return np.where(stencil.cut[:, None], 1.0, blame)


class OutcomeRows:
    """The rows of the points met so far, in all the tiles of one rule."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, bytes], tuple[Array, Array, float]] = {}
        self._bytes = 0

    def at(self, outcomes: Outcomes, unit: Array) -> Rows:
        if self._bytes > _KEPT_BYTES:
            self._rows, self._bytes = {}, 0
        keys = [(id(outcomes), point) for point in unit.view(f"V{unit.itemsize * unit.shape[1]}")[:, 0].tolist()]
        new = [row for row, key in enumerate(keys) if key not in self._rows]
        if new:
            self._rows.update(zip((keys[row] for row in new), zip(*outcomes.rows(unit[new]), strict=True), strict=True))
            self._bytes += len(new) * (16 * outcomes.size + 500)
        return Rows(*map(np.array, zip(*(self._rows[key] for key in keys), strict=True)))


def by_outcomes(
    space: Space,
    outcomes: Outcomes,
    known: OutcomeRows,
    observed: Callable[[Array, Rows], Array],
    alpha: float,
    low: Array,
    high: Array,
) -> Verdict:
    """Keep each cell whole unless the p-value is at most alpha throughout. `observed` gives the data's statistic."""

    def part(rows: IntArray) -> tuple[Array, ...]:
        stencil = Stencil.make(space, low[rows], high[rows], 2 * lattice([2] * space.count) - 1)
        found = known.at(outcomes, stencil.points)
        bounds = outcomes.bounds(found, observed(stencil.points, found), stencil.rows, alpha)
        # The moved corners of a cut cell need not span it.
        most = bounds.most * (1 + stencil.cut * 2 * np.sqrt(bounds.spans.sum(axis=1)))
        doubt = np.where(bounds.least > alpha, 0.0, 1 - 0.9 * bounds.accepted)
        return most, _with_constraint(space, doubt, stencil), _shared(bounds.spans, stencil), bounds.accepted

    order = np.lexsort(low.T)  # neighbours share corners
    found = [part(order[some]) for some in chunks(len(low), max(1e6 / outcomes.size, 8))]
    most, doubt, blame, accepted = (np.concatenate(column)[np.argsort(order)] for column in zip(*found, strict=True))
    vague = (accepted == 0) & (blame.sum(axis=1) > 0.05**2) if space.count <= 2 else np.zeros(len(low), bool)
    return Verdict(np.where(most > alpha, 1.0, -1.0), np.zeros_like(low), doubt, blame, accepted > 0, vague)
