"""Outer bounds on the thetas that a test accepts within a cell of the parameter space.

For continuous data they bound the margin: the critical value less the statistic. For discrete data, the p-value.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from compute._array import Array, BoolArray, IntArray
from compute.minimax.calibration.outcomes import Outcomes, Rows
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.nets import lattice, pattern
from compute.minimax.regions.quadrics import Quadrics
from compute.minimax.regions.tracing import CellBounds, Effort, Stencil, kept_share
from compute.minimax.space.domain import Space

_RULED_OUT = -1e9  # the margin of a theta at which the data cannot occur
_PAD = 0.15  # of a margin's departure from a plane, for what a cubic term can add between the points
_CURVED_PAD, _CUT_PAD = 0.3, 1.0  # of its departure from a quadratic; more where the constraint has moved the points
_UNSETTLED = 1e-3  # of the greatest singular value of a fit's design
_ILL_FITTED = 0.2  # of a margin's range in a cell: a quadratic that misses by more is not trusted
# Where an outline meets a bound or the constraint the cells hold little area, but set the coverage of the truths there.
_LOOSEST_AT_A_LIMIT = 0.02  # between a cell's bounds on the margin; it adds under alpha / 50 to that coverage
_KEPT_BYTES = 3e8  # of rows of outcomes, so that a second data set finds most of them ready
Margin = Callable[[Array], Array]  # at points of the unit cube; not negative where theta is accepted


def effort(count: int, smooth: bool) -> Effort:
    """About half of what is left in doubt is rejected, and is the excess of the region over the accepted set."""
    if count == 1:
        return Effort(doubt=1e-6, cells=20_000)
    if count == 2:
        return Effort(doubt=0.006, cells=40_000) if smooth else Effort(doubt=0.016, cells=120_000)
    return Effort(doubt=0.02, cells=12_000)


@cache
def _offsets(count: int) -> Array:
    """A cell's middle, the middles of its lower faces and of its upper ones, and its corners.

    A quadratic could pass through all of those and miss a cubic, so with three parameters or more others follow.
    """
    axes, corners = np.vstack([-np.eye(count), np.eye(count)]), 2 * lattice([2] * count) - 1
    inner = [axes / 2, 2 * pattern(8, count) - 1] if count > 2 else []
    return np.vstack([np.zeros(count), axes, *([corners] if count > 1 else []), *inner])


def by_margin(space: Space, margin: Margin, low: Array, high: Array, unseen: Array | None = None) -> CellBounds:
    """Fit a plane to the margin in each cell, or with three parameters a quadratic, and raise it above every point.

    `unseen` (cells, 2) is how far the margin may lie below and above what was evaluated.
    """
    stencil = Stencil.make(space, low, high, _offsets(space.count))
    values = np.maximum(margin(stencil.points), _RULED_OUT)[stencil.rows]
    unseen = np.zeros((len(low), 2)) if unseen is None else unseen
    at_a_limit = stencil.cut | ((low <= 0) | (high >= 1)).any(axis=1)
    bounds = _by_planes(space.count, values, stencil.cut, at_a_limit, unseen)
    if space.count > 2:
        hopeless = stencil.cut & (bounds.top < 0)  # a quadratic would keep what lies beyond the constraint
        smooth = np.flatnonzero((values > _RULED_OUT).all(axis=1) & ~hopeless)
        places = (2 * stencil.points[stencil.rows] - (low + high)[:, None]) / (high - low)[:, None]
        curved, trusted = _by_quadrics(places[smooth], values[smooth], stencil.cut[smooth], unseen[smooth])
        for column, better in zip(bounds, curved, strict=True):
            column[smooth[trusted]] = better[trusted]
    doubt = _with_constraint(space, bounds.doubt, stencil, kept_share(Quadrics(*bounds[:3])))
    return bounds._replace(doubt=doubt, axis_errors=_shared(bounds.axis_errors, stencil, high - low))


def _by_planes(count: int, values: Array, cut: BoolArray, at_a_limit: BoolArray, unseen: Array) -> CellBounds:
    offsets, (below, above) = _offsets(count), unseen.T
    slope = values @ offsets / np.square(offsets).sum(axis=0)
    residuals = values - slope @ offsets.T
    bend = np.ptp(residuals, axis=1)
    top, bottom = residuals.max(axis=1) + _PAD * bend, residuals.min(axis=1) - _PAD * bend
    middle, lower, upper = values[:, :1], values[:, 1 : 1 + count], values[:, 1 + count : 1 + 2 * count]
    axis_errors = np.abs(lower + upper - 2 * middle)
    axis_errors += np.maximum(bend - axis_errors.sum(axis=1) / 2, 0)[:, None] / 2  # a twist is the fault of every axis

    # A plane says nothing across a jump or a fold, nor of points that the constraint has moved.
    possible = values > _RULED_OUT
    jumps = ~possible.all(axis=1)
    level = jumps | cut | (bend > 0.4 * np.abs(slope).sum(axis=1))
    highest = values.max(axis=1)
    spread = highest - np.where(possible, values, highest[:, None]).min(axis=1)
    pad = np.where(jumps, 2 * spread + (possible.sum(axis=1) == 1), np.where(cut, 0.3 * spread, 0.3 * bend))
    top = np.where(level, highest + pad, top) + above
    bottom = np.where(level, values.min(axis=1) - pad, bottom) - below
    axis_errors = np.where(level[:, None], axis_errors + np.abs(slope), axis_errors)
    slope = np.where(level[:, None], 0.0, slope)

    flat = np.zeros((len(top), count, count))
    doubt = kept_share(Quadrics(top, slope, flat)) - kept_share(Quadrics(bottom, slope, flat))
    witness = highest >= below
    vague = ~witness & (top - bottom > (0.1 if count <= 2 else 1.0))
    if count == 2:
        vague |= at_a_limit & (top - bottom > _LOOSEST_AT_A_LIMIT)
    return CellBounds(top, slope, flat, doubt, axis_errors, witness, vague)


def _quadratic_fit(u: Array) -> tuple[Array, BoolArray]:
    """For points (..., m, k): what turns values there into the coefficients of 1, each u and each product of two;
    and whether the points settle those."""
    count = u.shape[-1]
    products = (u[..., :, None] * u[..., None, :]).reshape(*u.shape[:-1], count**2)
    design = np.concatenate([np.ones((*u.shape[:-1], 1)), u, products], axis=-1)
    rank = np.linalg.matrix_rank(design, rtol=_UNSETTLED)
    return np.linalg.pinv(design, rtol=_UNSETTLED), rank == (count + 1) * (count + 2) // 2


def _by_quadrics(places: Array, values: Array, cut: BoolArray, unseen: Array) -> tuple[CellBounds, BoolArray]:
    """The bounds, and which of them to trust. Where the margin curves upward, that is left to the residuals.

    `places` (cells, m, k) are where the values were taken: the stencil's own offsets, unless the cell is `cut`.
    """
    count, settled = places.shape[2], np.ones(len(values), bool)
    fitted = values @ _quadratic_fit(_offsets(count))[0].T
    if cut.any():
        solvers, settled[cut] = _quadratic_fit(places[cut])
        fitted[cut] = np.einsum("ctm,cm->ct", solvers, values[cut])
    bends, axes = np.linalg.eigh(-fitted[:, 1 + count :].reshape(-1, count, count))
    slope, curve = fitted[:, 1 : 1 + count], (axes * np.maximum(bends, 0)[:, None]) @ axes.transpose(0, 2, 1)
    residuals = values - (places * (slope[:, None] - places @ curve)).sum(axis=2)
    misfit = np.ptp(residuals, axis=1)
    pad = np.where(cut, _CUT_PAD, _CURVED_PAD) * misfit + 1e-9 * np.abs(values).max(axis=1)
    outer = Quadrics(residuals.max(axis=1) + pad + unseen[:, 1], slope, curve)
    inner = outer._replace(top=residuals.min(axis=1) - pad - unseen[:, 0])

    on_axes = np.abs(residuals[:, 1 : 1 + 2 * count] - residuals[:, :1])
    corners = residuals[:, 1 + 2 * count : 1 + 2 * count + 2**count].reshape(-1, *[2] * count)
    axis_errors = on_axes[:, :count] + on_axes[:, count:]
    for axis in range(count):
        axis_errors[:, axis] += np.abs(np.diff(corners, axis=1 + axis)).max(axis=tuple(range(1, count + 1)))

    looseness = outer.top - inner.top
    witness = np.where(cut, values.max(axis=1) >= unseen[:, 0], inner.peaks() >= 0)  # a peak may be ruled out
    # A sliver may miss every point at which shares are counted, and still set one of the region's ends.
    doubt = kept_share(outer) - kept_share(inner) + 1e-4 * np.maximum(np.minimum(looseness.round(3), 1), cut)
    bounds = CellBounds(*outer, doubt, axis_errors, witness, ~witness & (looseness > 1))
    return bounds, settled & (misfit <= _ILL_FITTED * np.ptp(values, axis=1))


def _with_constraint(space: Space, doubt: Array, stencil: Stencil, kept: Array | float = 1.0) -> Array:
    """An outline is trimmed to the constraint afterwards. Other regions have to close in on it."""
    return doubt if space.count == 2 else np.maximum(doubt, stencil.outside * (1 if space.count == 1 else kept / 4))


def _shared(axis_errors: Array, stencil: Stencil, sides: Array) -> Array:
    """The constraint may run along any axis of a cell that it cuts. If not all can be halved, the longest go first."""
    return np.where(stencil.cut[:, None], 1 + sides / sides.max(axis=1, keepdims=True), axis_errors)


class OutcomeRows:
    """A cache of every outcome's statistic and probability at the thetas met so far, in all the boxes of one rule."""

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
) -> CellBounds:
    """Keep each cell whole unless the p-value is at most alpha throughout. `observed` gives the data's statistic."""

    def part(rows: IntArray) -> tuple[Array, ...]:
        stencil = Stencil.make(space, low[rows], high[rows], 2 * lattice([2] * space.count) - 1)
        found = known.at(outcomes, stencil.points)
        bounds = outcomes.bounds(found, observed(stencil.points, found), stencil.rows, alpha)
        # The moved corners of a cut cell need not span it.
        most = bounds.most * (1 + stencil.cut * 2 * np.sqrt(bounds.spans.sum(axis=1)))
        doubt = np.where(bounds.least > alpha, 0.0, 1 - 0.9 * bounds.accepted)
        axis_errors = _shared(bounds.spans, stencil, high[rows] - low[rows])
        return most, _with_constraint(space, doubt, stencil), axis_errors, bounds.accepted

    order = np.lexsort(low.T)  # neighbours share corners
    found = [part(order[some]) for some in chunks(len(low), max(1e6 / outcomes.size, 8))]
    most, doubt, axis_errors, accepted = (np.concatenate(each)[np.argsort(order)] for each in zip(*found, strict=True))
    vague = (accepted == 0) & (axis_errors.sum(axis=1) > 0.05**2) if space.count <= 2 else np.zeros(len(low), bool)
    top, flat = np.where(most > alpha, 1.0, -1.0), np.zeros((*low.shape, space.count))
    return CellBounds(top, np.zeros_like(low), flat, doubt, axis_errors, accepted > 0, vague)
