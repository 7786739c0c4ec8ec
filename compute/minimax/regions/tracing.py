"""Inverting a test by branch and bound: cells of the parameter space are halved until the accepted set is known.

A cell is dropped only when a bound shows that it holds no accepted theta. Those still in doubt at the end are kept,
so the region errs outward.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from compute._array import Array, BoolArray, IntArray
from compute.jobs.progress import Progress
from compute.minimax.numerics.arrays import distinct_rows, power_of_two
from compute.minimax.numerics.nets import halved, lattice, mesh, pattern
from compute.minimax.regions.quadrics import Quadrics
from compute.minimax.space.domain import Space

_THINNEST = 2.0**-48
_MOST_ROUNDS = 60
_CONSTRAINT_CELLS = {1: 256, 2: 32, 3: 8}  # the fewest along a side of the space, if it has a constraint
_SHARPENING_ROUNDS = 12  # after the budget is spent, for the cells that set the region's ends or lie astray
_OUTERMOST = 6  # cells at each end, in such a round with three parameters; it doubles with each further one
_SHARE_POINTS = 256  # in a cell; the sum over hundreds of cells is what counts
_MOST_STRAYS = 300  # cells, in one such round
_VOXELS = 200_000  # on which the pieces of a solid are told apart


class Effort(NamedTuple):
    """The share of a region's size that may be left in doubt, and the most cells to look at in reaching it."""

    doubt: float
    cells: int
    progress_so_far: float = 0.0  # when tracing begins


class CellBounds(NamedTuple):
    """An outer bound on the accepted set in each cell. With u from -1 to 1 across it, all that is accepted has
    top + slope . u - u' curve u >= 0. With one or two parameters `curve` is 0.

    `doubt` is the share of the cell that is kept but may be rejected. `axis_errors` (cells, k) says along which axes
    a cut would lessen it. A `witness` holds a point that is accepted. A `vague` cell has too loose a bound to be kept
    for good, however little it holds.
    """

    top: Array
    slope: Array
    curve: Array
    doubt: Array
    axis_errors: Array
    witness: BoolArray
    vague: BoolArray


class Cells(NamedTuple):
    """Cells of the unit cube, each with its `CellBounds` and the number of the `Part` that it came from.

    What is kept is about `share` of a box, and lies between `least` and `most`.
    """

    low: Array
    high: Array
    part: IntArray
    share: Array
    least: Array
    most: Array
    top: Array
    slope: Array
    curve: Array
    doubt: Array
    axis_errors: Array
    witness: BoolArray
    vague: BoolArray

    def where(self, rows: BoolArray | IntArray) -> "Cells":
        return Cells._make(column[rows] for column in self)

    @property
    def volumes(self) -> Array:
        return (self.high - self.low).prod(axis=1)

    @property
    def quadrics(self) -> Quadrics:
        return Quadrics(self.top, self.slope, self.curve)

    @classmethod
    def kept(cls, low: Array, high: Array, part: IntArray, bounds: CellBounds) -> "Cells":
        """Those of the boxes that may hold an accepted theta."""
        bound = Quadrics(bounds.top, bounds.slope, bounds.curve)
        curved = bound.curve.any()
        rows = (bound.peaks() if curved else bound.top + np.abs(bound.slope).sum(axis=1)) >= 0
        low, high, bound = low[rows], high[rows], Quadrics(*(column[rows] for column in bound))
        first, last = bound.reach() if curved else _reach_of_planes(bound.top, bound.slope)
        half = (high - low) / 2
        least, most = low + (1 + first) * half, high - (1 - last) * half
        return cls._make([low, high, part[rows], kept_share(bound), least, most, *(column[rows] for column in bounds)])


def _reach_of_planes(top: Array, slope: Array) -> tuple[Array, Array]:
    steep = np.abs(slope)
    spare = top[:, None] + steep.sum(axis=1, keepdims=True) - steep
    cut = 1 - spare.clip(-steep, steep) / np.where(steep > 0, steep, 1)
    return cut * (slope > 0) - 1, 1 - cut * (slope < 0)


CellBounder = Callable[[Array, Array], CellBounds]  # from the cells' low and high corners


class Part(NamedTuple):
    """A box, the number of cells along each of its sides to begin with, and the function that bounds them."""

    low: Array
    sides: Array
    counts: IntArray
    bounder: CellBounder


def kept_share(bound: Quadrics) -> Array:
    """Roughly, the share of each cell in which the bound is not negative."""
    top, slope, curve = bound
    if curve.any():
        return bound.shares(2 * pattern(_SHARE_POINTS, slope.shape[1]) - 1)
    steep = np.abs(slope).sum(axis=1)
    return np.where(steep > 0, (0.5 + top.clip(-steep, steep) / (2 * np.maximum(steep, 1e-300))), top >= 0)


def first_cells(space: Space, part: Part) -> tuple[Array, Array]:
    """However flat the model is, a constraint may have features of its own."""
    counts = part.counts
    if space.masked:
        counts = np.maximum(counts, power_of_two(part.sides * _CONSTRAINT_CELLS.get(space.count, 2)))
    steps = part.sides / counts
    low = part.low + steps * mesh(map(np.arange, counts)).reshape(-1, len(steps))
    return low, low + steps


class Stencil(NamedTuple):
    """The points at which the test is evaluated, alike in each of many cells.

    `points[rows]` is (cells, points a cell, k), each within the space.

    A cell is `cut` if the constraint moved any of its points, and `outside` is the share of it that is ruled out.
    """

    points: Array
    rows: IntArray
    cut: BoolArray
    outside: Array

    @classmethod
    def make(cls, space: Space, low: Array, high: Array, offsets: Array) -> "Stencil":
        """`offsets` run from -1 to 1 across a cell."""
        points = (low[:, None] * (1 - offsets) + high[:, None] * (1 + offsets)) / 2
        cut, outside = np.zeros(len(low), bool), np.zeros(len(low))
        if space.masked:
            ruled_out = ~space.allows(points)
            cut = np.any(ruled_out, axis=1).astype(bool)
            if cut.any():
                probes, allowed = _probes(space, low[cut], high[cut])
                cell, which = np.nonzero(ruled_out[cut])
                gaps = np.square((probes[cell] - points[cut][cell, which, None]) / (high - low)[cut][cell, None])
                nearest = np.where(allowed[cell], gaps.sum(axis=2), np.inf).argmin(axis=1)
                points[ruled_out] = space.pull(points[ruled_out], probes[cell, nearest], halvings=12)
                outside[cut] = 1 - allowed.mean(axis=1)
        distinct, rows = distinct_rows(points.reshape(-1, low.shape[1]))
        return cls(distinct, rows.reshape(points.shape[:2]), cut, outside)


def _probes(space: Space, low: Array, high: Array) -> tuple[Array, BoolArray]:
    """Points in and just around each cell, so that the tip of a wedge is seen, and which of them are allowed."""
    count = low.shape[1]
    # Scattered points meet a thin band that runs between the lines of a lattice.
    shares = np.vstack([lattice([11 if count <= 2 else 2] * count), pattern(64 if count <= 2 else 32, count)])
    rim = 0.125 if count <= 2 else 0.0
    probes = (low[:, None] + (high - low)[:, None] * (shares * (1 + 2 * rim) - rim)).clip(0, 1)
    return probes, space.allows(probes)


def _bounded(space: Space, parts: Sequence[Part], low: Array, high: Array, part: IntArray) -> list[Cells]:
    """Those of the cells that may hold an accepted theta."""
    if space.masked:
        inside = space.allows((low + high) / 2)
        inside[~inside] = _probes(space, low[~inside], high[~inside])[1].any(axis=1)
        low, high, part = low[inside], high[inside], part[inside]
    found = []
    for number in np.unique(part):
        rows = part == number
        found.append(Cells.kept(low[rows], high[rows], part[rows], parts[number].bounder(low[rows], high[rows])))
    return found


def _joined(groups: Sequence[Cells], count: int) -> Cells:
    box, flag, number = np.empty((0, count)), np.empty(0, bool), np.empty(0)
    bounds = CellBounds(number, box, np.empty((0, count, count)), number, box, flag, flag)
    nothing = Cells.kept(box, box, np.empty(0, np.intp), bounds)
    return Cells(*map(np.concatenate, zip(nothing, *groups, strict=True)))


def _outermost(cells: Cells) -> BoolArray:
    """The doubtful cells that set the region's ends, or nearly."""
    chosen = np.zeros(len(cells.low), bool)
    for column in np.hstack([cells.least, -cells.most]).T:
        chosen[np.argsort(column)[: _OUTERMOST * 2 ** (cells.low.shape[1] - 3)]] = True
    return chosen & (cells.doubt > 0)


def components(cells: Cells) -> IntArray:
    """A label for each cell, shared by those that touch on a grid over them all."""
    low, high = cells.least, cells.most
    if not len(low):
        return np.empty(0, np.intp)
    count = low.shape[1]
    side = round(_VOXELS ** (1 / count))
    origin, span = low.min(axis=0), np.maximum(high.max(axis=0) - low.min(axis=0), 1e-300)
    first, last = (((ends - origin) / span * side).astype(np.intp).clip(0, side - 1) for ends in (low, high))
    filled = np.zeros((side,) * count, bool)
    for ends in np.unique(np.hstack([first, last + 1]), axis=0).tolist():
        filled[tuple(map(slice, ends[:count], ends[count:]))] = True
    return ndimage.label(filled, np.ones((3,) * count))[0][tuple(first.T)]


def _astray(cells: Cells) -> BoolArray:
    """The cells of pieces in which nothing is known to be accepted. A closer look mostly rules them out."""
    labels = components(cells)
    chosen = ~np.isin(labels, labels[cells.witness])
    return chosen & (np.cumsum(chosen) <= _MOST_STRAYS)


def coarse_cells(space: Space, part: Part) -> Cells:
    """Coarse cells that hold all that the part accepts."""
    low, high = first_cells(space, part)
    found = []
    for _attempt in range(3):
        cells = _joined(_bounded(space, [part], low, high, np.zeros(len(low), np.intp)), space.count)
        found.append(cells.where(cells.witness))
        cells = cells.where(~cells.witness)
        if not 0 < len(cells.low) < 100:
            break
        axes = cells.axis_errors >= 0.3 * cells.axis_errors.max(axis=1, keepdims=True)
        low, high, _ = halved(cells.low, cells.high, axes)
    return _joined([*found, cells], space.count)


def trace(space: Space, parts: Sequence[Part], effort: Effort, progress: Progress) -> Cells:
    """The cells that are kept."""
    starts = [first_cells(space, part) for part in parts]
    groups = []
    for number, (low, high) in enumerate(starts):
        groups += _bounded(space, parts, low, high, np.full(len(low), number))
    cells, left, sharpened, done = _joined(groups, space.count), effort.cells, 0, 0.0
    for _ in range(_MOST_ROUNDS):
        divisible = cells.high - cells.low > _THINNEST
        kept = cells.volumes * cells.share
        doubts = cells.volumes * cells.doubt * divisible.any(axis=1)
        # The cells needed grow about as the doubt falls, until the budget is spent.
        share = max(1 - max(left, 0) / effort.cells, min(effort.doubt * kept.sum() / (doubts.sum() + 1e-300), 1))
        done = max(done, share if space.count < 3 else 0.7 * share + 0.3 * sharpened / _SHARPENING_ROUNDS)
        progress(1 - (1 - effort.progress_so_far) * (1 - done), "tracing the region")
        chosen = cells.vague & (kept > 1e-6 * kept.sum()) & (doubts > 0)
        if doubts.sum() > effort.doubt * kept.sum():
            order = np.argsort(-doubts)
            chosen[order[: np.searchsorted(np.cumsum(doubts[order]), 0.9 * doubts.sum()) + 1]] = True
        rows = np.flatnonzero(chosen)
        chosen[rows[np.argsort(-doubts[rows])][max(left, 0) >> min(space.count, 3) :]] = False
        if not chosen.any() or left < effort.cells / 50:
            if sharpened == _SHARPENING_ROUNDS or space.count < 3 or not len(cells.low):
                break
            chosen, sharpened = _outermost(cells) | _astray(cells), sharpened + 1
        parents = cells.where(chosen)
        axis_errors = (parents.axis_errors + 1e-300) * divisible[chosen]
        # At most three cuts at once, which keeps five parameters within the budget.
        ranks = (-axis_errors).argsort(axis=1).argsort(axis=1)
        axes = (axis_errors >= 0.3 * axis_errors.max(axis=1, keepdims=True)) & (ranks < 3)
        low, high, rows = halved(parents.low, parents.high, axes)
        cells = _joined([cells.where(~chosen), *_bounded(space, parts, low, high, parents.part[rows])], space.count)
        left -= len(low)
    return cells
