"""A mesh over one box, on which every value that the interest takes in the box can be found.

Where the interest is nearly linear in a cell, its level sets are known from where they cross the cell's edges. That
fails where it turns, has a corner or jumps. Such a cell is halved several times, and what is still not linear is
assigned, with all its corners, to every value in the range that the interest may have there.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from compute._array import Array, BoolArray, IntArray
from compute.minimax.numerics.arrays import distinct_rows
from compute.minimax.numerics.nets import farthest_first, halved, lattice
from compute.minimax.space.box import Box
from compute.minimax.space.domain import Space
from compute.minimax.space.quantity import Quantity

_MOST_ALONG = {1: 4097, 2: 513, 3: 49, 4: 17, 5: 9}  # nodes on a side of a box's mesh
_HALVINGS, _MOST_HALVED = 6, 2000  # rounds, and cells in any round after the first


class Mesh(NamedTuple):
    """`nodes` are points of the unit cube, in the order of the interest's `values` there.

    A node lies on the lattice of every `strides`-th line. Edges join the nodes `lower` to the nodes `upper`, in the
    order of their `starts`, and the interest gains at most `rise` along one. `step` is the longest edge in standard
    errors. Each row of `rough` holds the nodes of a cell that is not linear, and `ranges` the values that it may take.
    `flat` lists the values at which the interest is constant over a whole cell.
    """

    nodes: Array
    values: Array
    strides: IntArray
    lower: IntArray
    upper: IntArray
    starts: Array
    rise: float
    step: float
    rough: IntArray
    ranges: Array
    flat: Array

    @property
    def span(self) -> tuple[float, float]:
        """Bounds on the interest in the whole box."""
        return float(self.ranges.min(initial=self.values[0])), float(self.ranges.max(initial=self.values[-1]))


def _edges(cells: IntArray, count: int) -> IntArray:
    """The pairs of neighbouring corners, for rows of node numbers that begin with a cell's corners."""
    bits = [1 << axis for axis in range(count)]
    pairs = np.array([(corner, corner | bit) for bit in bits for corner in range(2**count) if not corner & bit])
    codes = np.sort(cells[:, pairs[:, 0]] << 32 | cells[:, pairs[:, 1]], axis=None)
    codes = codes[np.diff(codes, prepend=-1) > 0]  # ten times as quick as np.unique
    return np.column_stack([codes >> 32, codes & (2**32 - 1)])


def _misfit(offsets: Array, values: Array) -> tuple[Array, Array]:
    """How far the values in each cell are from a plane, and how much that plane changes across the cell.

    `offsets` say where the values were taken, from -1 to 1: the same in all the cells, or (cells, points, k).
    """
    design = np.concatenate([np.ones((*offsets.shape[:-1], 1)), offsets], axis=-1)
    centred = (values - values[:, :1])[..., None]
    fitted = np.linalg.pinv(design, rtol=1e-9) @ centred
    return np.ptp(centred - design @ fitted, axis=1)[:, 0], np.ptp(design @ fitted, axis=1)[:, 0]


class _Builder:
    """The nodes and edges found so far. A cell is linear if it departs from a plane by under `bend` of its change."""

    def __init__(self, space: Space, quantity: Quantity, box: Box, bend: float) -> None:
        self._space, self._quantity, self._box, self._bend = space, quantity, box, bend
        self.nodes, self.values = np.empty((0, space.count)), np.empty(0)
        self.edges: list[IntArray] = []
        self.flat: list[Array] = []

    def add(self, points: Array) -> IntArray:
        """Points outside a constraint are moved onto it, so that their edges run along it. Gives the nodes' numbers."""
        moved, first = self._box.pulled(points), len(self.nodes)
        self.nodes, self.values = np.vstack([self.nodes, moved]), np.append(self.values, self._quantity.at(moved))
        return np.arange(first, len(self.nodes))

    def sift(self, low: Array, high: Array, cells: IntArray, offsets: Array) -> BoolArray:
        """Keep the edges of the linear cells, and say which are rough.

        Each row of `cells` holds the nodes that were asked for at `offsets` in one cell, the corners first.
        """
        values = self.values[cells]
        misfit, change = _misfit(offsets, values)
        if self._space.masked:
            places = (2 * self.nodes[cells] - (low + high)[:, None]) / (high - low)[:, None]
            cut = (np.abs(places - offsets) > 1e-6).any(axis=(1, 2))
            misfit[cut], change[cut] = _misfit(places[cut], values[cut])
        rough = misfit > self._bend * change + self._quantity.rounding
        self.edges.append(_edges(cells[~rough], self._space.count))
        self.flat.append(values[np.ptp(values, axis=1) <= self._quantity.rounding, 0])
        return rough

    def refine(self, low: Array, high: Array, spread: Array) -> tuple[IntArray, Array]:
        """The nodes of the cells that stay rough when these are halved, and the range of the interest in each."""
        count = self._space.count
        corners = 2**count
        offsets = np.vstack([2 * lattice([2] * count) - 1, np.zeros(count), -np.eye(count), np.eye(count)])
        axes, cells, room = np.ones(low.shape, bool), np.empty((0, len(offsets)), np.intp), np.empty(0)
        for halving in range(_HALVINGS):
            if not len(low) or (halving and len(low) > _MOST_HALVED):
                break
            low, high, parents = halved(low, high, axes)
            points = ((low[:, None] * (1 - offsets) + high[:, None] * (1 + offsets)) / 2).reshape(-1, count)
            distinct, which = distinct_rows(points)
            cells = self.add(distinct)[which].reshape(len(low), -1)
            rough = self.sift(low, high, cells, offsets)
            low, high, cells, before = low[rough], high[rough], cells[rough], spread[parents[rough]]
            values = self.values[cells]
            # Between its nodes a turn can pass their values by about as much as the last halving narrowed them.
            # A jump is not narrowed, and so gets no such room.
            spread = np.ptp(values, axis=1)
            room = 2 * np.minimum(np.abs(before - spread), spread)
            lower, upper = np.hsplit(values[:, corners + 1 :], 2)
            bends = np.abs(lower + upper - 2 * values[:, corners, None])
            twist = np.maximum(_misfit(offsets, values)[0] - bends.sum(axis=1) / 2, 0)
            axis_errors = bends + twist[:, None]
            axes = axis_errors >= 0.3 * axis_errors.max(axis=1, keepdims=True, initial=0)
        values = self.values[cells]
        return cells[:, :corners], np.column_stack([values.min(axis=1) - room, values.max(axis=1) + room])


def nodes_along(box: Box, step: float) -> IntArray:
    """How many nodes each side of a box gets, to have them about `step` standard errors apart."""
    count = len(box.low)
    return np.ceil(box.lengths / step).astype(int).clip(8 if count <= 3 else 3, _MOST_ALONG[count] - 1) + 1


def _onto_the_constraint(space: Space, points: Array, allowed: BoolArray, cell: Array) -> Array:
    """Nodes beyond a constraint move toward an allowed neighbour: on their own bound, so that corners are found."""
    if allowed.all() or not allowed.any():
        return points
    places, moved = np.hstack([points / cell, 1.5 * np.isin(points, (0, 1))]), points.copy()
    nearest = KDTree(places[allowed]).query(places[~allowed])[1]
    moved[~allowed] = space.pull(points[~allowed], points[allowed][nearest])
    return moved


def _extremes_on_the_constraint(
    quantity: Quantity, nodes: Array, values: Array, on_it: BoolArray, cell: Array
) -> list[tuple[Array, float]]:
    """Where the interest peaks along a constraint, as it may at a tip that no cell's corner reaches."""
    found, rows = [], np.flatnonzero(on_it)
    near = values[KDTree(nodes / cell).query(nodes[rows] / cell, min(8 * 2 ** len(cell), len(nodes)))[1]]
    for sign in (-1, 1):
        peaks = nodes[rows[(sign * values[rows] >= (sign * near).max(axis=1)) & (np.ptp(near, axis=1) > 0)]]
        if len(peaks):
            found += quantity.local_extremes(peaks[farthest_first(peaks / cell, 3.0, 6)[0]], sign, 2 * cell)
    return [(point, float(quantity.scaled(np.array(end)))) for point, end in found]


def mesh_of(space: Space, quantity: Quantity, box: Box, step: float, bend: float) -> Mesh:
    """Its nodes are about `step` standard errors apart. See `_Builder` for `bend`."""
    count, builder = space.count, _Builder(space, quantity, box, bend)
    counts = nodes_along(box, step)
    points = (box.low + box.sides * lattice(counts)).reshape(*counts, count)
    allowed = space.allows(points)
    kept = ndimage.maximum_filter(allowed, 3) if allowed.any() else np.ones_like(allowed)
    numbers = np.full(counts, -1)
    moved = _onto_the_constraint(space, points[kept], allowed[kept], box.sides / (counts - 1))
    numbers[kept] = builder.add(moved)
    extremes = [(point, end) for point, end in quantity.extremes if ((box.low <= point) & (point <= box.high)).all()]
    if not allowed.all():
        extremes += _extremes_on_the_constraint(
            quantity, builder.nodes, builder.values, ~allowed[kept], box.sides / (counts - 1)
        )
    lines = np.where(np.argwhere(kept) == counts - 1, 0, np.argwhere(kept)) | 1024
    strides = (lines & -lines).min(axis=1)

    cells = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * count).reshape(-1, 2**count)
    whole = (cells >= 0).all(axis=1)
    low = points[(slice(-1),) * count].reshape(-1, count)[whole]
    high, on_lattice = low + box.sides / (counts - 1), len(builder.nodes)
    cells = np.column_stack([cells[whole], builder.add((low + high) / 2)])
    rough = builder.sift(low, high, cells, np.vstack([2 * lattice([2] * count) - 1, np.zeros(count)]))
    corners, ranges = builder.refine(low[rough], high[rough], np.ptp(builder.values[cells[rough]], axis=1))

    # Extremes were sought closely, and may lie in a peak that is narrower than any cell.
    for point, end in extremes:
        nearest = np.argsort(np.square((builder.nodes[:on_lattice] - point) / box.sides * counts).sum(axis=1))[
            : 2**count
        ]
        (node,) = builder.add(point[None])
        builder.edges.append(np.column_stack([np.full(len(nearest), node), nearest]))
        corners = np.vstack([corners, np.full(2**count, node)])
        ranges = np.vstack([ranges, sorted([end, builder.values[node]])])

    # Only the nodes that an edge or a rough cell uses are kept, in the order of their values.
    edges = np.vstack(builder.edges)
    used = np.flatnonzero(np.bincount(np.concatenate([edges.ravel(), corners.ravel()])))
    order, rank = used[np.argsort(builder.values[used], kind="stable")], np.empty(len(builder.nodes), np.intp)
    rank[order] = np.arange(len(order))
    values, edges = builder.values[order], np.sort(rank[edges], axis=1)
    edges = edges[values[edges[:, 1]] > values[edges[:, 0]] + quantity.rounding]
    lower, upper = edges[edges[:, 0].argsort(kind="stable")].T
    return Mesh(
        nodes=builder.nodes[order],
        values=values,
        strides=np.pad(strides, (0, len(builder.nodes) - on_lattice))[order],
        lower=lower,
        upper=upper,
        starts=values[lower],
        rise=float((values[upper] - values[lower]).max(initial=0)),
        step=float((box.lengths / (counts - 1)).max()),
        rough=rank[corners],
        ranges=ranges,
        flat=np.unique(np.concatenate(builder.flat)),
    )
