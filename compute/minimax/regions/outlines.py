"""The polygons of a region of two parameters, or of a larger region's projection onto two."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from compute._array import Array, BoolArray, IntArray
from compute._kernel import kernel
from compute.minimax.numerics.nets import halved, pattern
from compute.minimax.regions.tracing import Cells
from compute.minimax.space.domain import Space

_RIM = 0.125  # the constraint is followed this far around a cell, so that a chord never ends at its edge
_STRAIGHT = 2e-4  # of a cell: the most by which the constraint may leave a chord that stands for it
_DEEPEST = 16


class Rectangles(NamedTuple):
    """Cells of two parameters. Each keeps its part in which top + slope . u >= 0, with u from -1 to 1 across it."""

    low: Array
    high: Array
    top: Array
    slope: Array

    def where(self, rows: BoolArray | IntArray) -> "Rectangles":
        return Rectangles._make(column[rows] for column in self)


@kernel
def _clipped(low: Array, high: Array, planes: Array) -> Array:
    """The rings of rectangles, less the parts where a + b u + c v < 0 for a row (a, b, c) of their `planes`."""
    corners = 5 + planes.shape[1]  # each cut adds one at most, and a ring repeats its first
    rings = np.empty((len(low), corners, 2))
    ring, cut = np.empty((corners, 2)), np.empty((corners, 2))
    for cell in range(len(low)):
        size = 4
        for i in range(4):
            ring[i, 0], ring[i, 1] = (1.0 if 1 <= i <= 2 else -1.0), (1.0 if i >= 2 else -1.0)
        for plane in planes[cell]:
            kept = 0
            for i in range(size):  # with scalars, since assigning rows takes numba seconds to compile
                p, q = ring[i], ring[(i + 1) % size]
                at_p, at_q = plane[0] + plane[1] * p[0] + plane[2] * p[1], plane[0] + plane[1] * q[0] + plane[2] * q[1]
                if at_p >= 0 and kept < corners - 1:
                    cut[kept, 0], cut[kept, 1] = p[0], p[1]
                    kept += 1
                if at_p * at_q < 0 and kept < corners - 1:
                    share = at_p / (at_p - at_q)
                    cut[kept, 0], cut[kept, 1] = p[0] + (q[0] - p[0]) * share, p[1] + (q[1] - p[1]) * share
                    kept += 1
            size, ring, cut = kept, cut, ring
        for i in range(corners):
            for axis in range(2):
                u = ring[i if i < size else 0, axis] if size >= 3 else 0.0
                # Written so that a point on a side has exactly the coordinate of that side.
                rings[cell, i, axis] = (low[cell, axis] * (1 - u) + high[cell, axis] * (1 + u)) / 2
    return rings


def _polygons(cells: Rectangles, chords: Array | None = None) -> Array:
    """`chords` are further cuts, as (cells, 3) or (cells, m, 3)."""
    planes = np.column_stack([cells.top, cells.slope])[:, None]
    if chords is not None:
        planes = np.concatenate([planes, chords[:, None] if chords.ndim == 2 else chords], axis=1)
    polygons = shapely.polygons(_clipped(np.ascontiguousarray(cells.low), np.ascontiguousarray(cells.high), planes))
    if chords is not None:
        polygons = shapely.convex_hull(polygons)  # rounding can twist a ring that is cut twice near one corner
    return polygons[shapely.area(polygons) > 1e-12 * (cells.high - cells.low).prod(axis=1)]


def _merged(low: Array, high: Array) -> tuple[Array, Array]:
    """Whole rectangles, with each run of them along an axis made one, which spares the union most of its work."""
    for along, across in ((0, 1), (1, 0), (0, 1)):
        order = np.lexsort((low[:, along], high[:, across], low[:, across]))
        low, high = low[order], high[order]
        joined = (low[1:, across] == low[:-1, across]) & (high[1:, across] == high[:-1, across])
        joined &= low[1:, along] <= high[:-1, along]
        starts = np.flatnonzero(np.append(True, ~joined))
        low, high = low[starts], np.maximum.reduceat(high, starts)
    return low, high


def _shapes(cells: Rectangles) -> Array:
    whole = cells.top >= np.abs(cells.slope).sum(axis=1)
    cut = _polygons(cells.where(~whole))
    if not whole.any():
        return cut
    low, high = _merged(cells.low[whole], cells.high[whole])
    return np.concatenate([shapely.box(*low.T, *high.T), cut])


def union(cells: Rectangles) -> list[shapely.Polygon]:
    return list(shapely.get_parts(shapely.union_all(_shapes(cells))))


def shadow(cells: Cells, axes: list[int]) -> list[shapely.Polygon]:
    """The projection onto two axes of what is kept of cells of three or more parameters."""
    curved = np.abs(cells.curve).sum(axis=(1, 2)) > 0
    top = np.where(curved, 1.0, cells.top + np.abs(np.delete(cells.slope, axes, axis=1)).sum(axis=1))
    flat = Rectangles(cells.low[:, axes], cells.high[:, axes], top, cells.slope[:, axes] * ~curved[:, None])
    boxes = shapely.box(*cells.least[:, axes].T, *cells.most[:, axes].T)
    found = shapely.MultiPolygon()
    # Most cells are hidden by those that are nearest the middle of the other axes.
    depth = np.delete(cells.least + cells.most, axes, axis=1)
    order = np.argsort(np.abs(depth - np.median(depth, axis=0)).sum(axis=1))
    for rows in np.array_split(order, [len(order) // 16, len(order) // 4]):
        shapely.prepare(found)
        rows = rows[~shapely.covers(found, boxes[rows])]
        plain, bent = rows[~curved[rows]], rows[curved[rows]]
        shapes = [_shapes(flat.where(plain))]
        if len(bent):
            sides = cells.where(bent).quadrics.shadow(axes)
            shapes.append(_polygons(flat.where(bent), sides))
        found = shapely.union_all([found, *np.concatenate(shapes)])
    return list(shapely.get_parts(found))


def trimmed_union(space: Space, cells: Rectangles) -> tuple[list[shapely.Polygon], Array]:
    """`union`, trimmed to the space's constraint; and the shapes of the cells that were trimmed."""
    kept, trimmed = [], []
    for depth in range(_DEEPEST + 1):
        whole, straight, crooked, chords = _meet_constraint(space, cells.low, cells.high)
        kept.append(_shapes(cells.where(whole)))
        kept.append(_polygons(cells.where(straight), chords[straight]))
        crosses = straight & (chords[:, 0] < np.abs(chords[:, 1:]).sum(axis=1))
        trimmed.append(_polygons(cells.where(crosses), chords[crosses]))
        cells = cells.where(crooked)
        if depth == _DEEPEST or crooked.sum() > 20_000 or not crooked.any():
            kept.append(_shapes(cells))
            trimmed.append(kept[-1])
            break
        low, high, parents = halved(cells.low, cells.high, np.ones((len(cells.low), 2), bool))
        shift = ((low + high) - (cells.low + cells.high)[parents]) / (cells.high - cells.low)[parents]
        slope = cells.slope[parents]
        cells = Rectangles(low, high, cells.top[parents] + (slope * shift).sum(axis=1), slope / 2)
    parts = shapely.get_parts(shapely.union_all(np.concatenate(kept)))
    return list(parts), np.concatenate(trimmed)


def _meet_constraint(space: Space, low: Array, high: Array) -> tuple[BoolArray, BoolArray, BoolArray, Array]:
    """Which cells are wholly allowed, which the constraint crosses in a straight line, and which otherwise.

    For the straight ones the last array holds a plane that has all that is allowed on its positive side.
    """
    side = np.linspace(-1, 1, 9)[:-1]
    edge = np.ones(len(side))
    walk = np.column_stack([np.concatenate([side, edge, -side, -edge]), np.concatenate([-edge, side, edge, -side])])
    middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
    around = (middle + half * walk * (1 + 2 * _RIM)).clip(0, 1)
    allowed, centre = space.allows(around), space.allows(middle[:, 0])
    whole, gone = allowed.all(axis=1) & centre, ~allowed.any(axis=1) & ~centre
    leaves, enters = allowed & ~np.roll(allowed, -1, axis=1), allowed & ~np.roll(allowed, 1, axis=1)
    rows = np.flatnonzero(leaves.sum(axis=1) == 1)
    last, first = leaves[rows].argmax(axis=1), enters[rows].argmax(axis=1)
    middle, half = middle[rows, 0], half[rows, 0]
    start = (space.pull(around[rows, (last + 1) % len(walk)], around[rows, last]) - middle) / half
    end = (space.pull(around[rows, first - 1], around[rows, first]) - middle) / half
    length = np.linalg.norm(end - start, axis=1)
    inward = (end - start)[:, ::-1] * [-1, 1] / np.maximum(length, 1e-300)[:, None]
    halfway = (start + end) / 2
    inner, outer = (middle + half * (halfway + sign * _STRAIGHT * inward) for sign in (1, -1))
    straight, chords = np.zeros(len(low), bool), np.zeros((len(low), 3))
    straight[rows] = space.allows(inner) & ~space.allows(outer) & (length > 1e-6)
    bulge = ((halfway - (space.pull(outer, inner, halvings=24) - middle) / half) * inward).sum(axis=1)
    # An arc or a corner rises above its chord by at most twice what it does half way.
    chords[rows] = np.column_stack([2 * np.maximum(bulge, 0) + 1e-8 - (start * inward).sum(axis=1), inward])
    grazed = rows[length <= 1e-6]
    mostly = allowed[grazed].mean(axis=1) > 0.5
    whole[grazed], gone[grazed] = mostly, ~mostly
    # The walk around a cell misses an island within it, and may step over a thin band.
    cut = np.flatnonzero(gone | straight)
    inner = 2 * pattern(256, 2) - 1
    beyond = gone[cut, None] | (chords[cut, :1] + chords[cut, 1:] @ inner.T < 0)
    points = ((low + high)[cut, None] + (high - low)[cut, None] * inner) / 2
    missed = cut[np.nonzero(beyond)[0][space.allows(points[beyond])]]
    gone[missed] = straight[missed] = False
    return whole, straight, ~(whole | gone | straight), chords


def in_theta(space: Space, polygon: shapely.Polygon, axes: tuple[int, int] = (0, 1)) -> shapely.Polygon:
    """Map a polygon from the unit cube. If that bends its sides, divide them and widen it by the chords' error."""

    def on_axes(convert: Callable[[Array], Array], others: Array, points: Array) -> Array:
        full = np.tile(others, (len(points), 1))
        full[:, axes] = points
        return convert(full)[:, axes]

    mapped = partial(on_axes, space.theta, space.sample[0])
    back = partial(on_axes, space.unit, space.theta(space.sample[0]))
    polygon = shapely.simplify(polygon, 0)
    if not space.curved:
        return shapely.transform(polygon, mapped)
    longest = min(float(np.ptp(np.reshape(polygon.bounds, (2, 2)), axis=0).max()) / 40, 0.005)
    polygon = shapely.segmentize(polygon, longest)
    error = 0.0
    for ring in map(shapely.get_coordinates, shapely.get_rings(polygon)):
        chords, theta = np.diff(ring, axis=0), mapped(ring)
        off = back((theta[1:] + theta[:-1]) / 2) - ring[:-1]
        across = np.abs(off[:, 0] * chords[:, 1] - off[:, 1] * chords[:, 0]) / np.linalg.norm(chords + 1e-300, axis=1)
        error = max(error, float(across.max()))
    grown = shapely.buffer(polygon, 1.5 * error, join_style="mitre") if error > 1e-14 else polygon
    grown = shapely.segmentize(grown, longest)
    low, high = space.model.low[list(axes)], space.model.high[list(axes)]
    return shapely.transform(grown, lambda points: mapped(points).clip(low, high))


def rings_of(polygon: shapely.Polygon) -> list[Array]:
    """Its closed outer edge, and then its holes."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
