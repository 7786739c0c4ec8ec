"""Coverage and volume: the caps of a set, integrated along r or along gamma."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import KRONROD_ERROR, KRONROD_NODES, KRONROD_WEIGHTS, SHORT_ERROR, SHORT_NODES, SHORT_WEIGHTS
from compute.normal_mean.geometry.caps import (
    MAX_CROSSINGS,
    Cap,
    Line,
    Shape,
    Tables,
    cap_on_line,
    crossings,
    insert_sorted,
    limit_of,
)
from compute.normal_mean.geometry.density import cap_densities, cap_integrals

NORM_REACH = 7.0  # |X| strays this far from its centre with probability under 1e-11
ORIGIN = 1e-12  # stands in for gamma = 0 in integrals, where a set may treat that one point apart
_RTOL = 2e-8  # on the error of the embedded Gauss rule; the Kronrod sum that is kept is far better
_MAX_PANELS = 600
_SHORT_PANEL = 0.3  # a narrower panel takes the rule of 9 nodes in place of 21
# A panel is the fraction (from, to) of an interval (start, width), with its sum and that sum's error.
_START, _WIDTH, _FROM, _TO, _SUM, _ERROR = range(6)


@kernel
def _integrand(cap: Cap, tables: Tables, line: Line, dim: int, length: float, t: Array) -> Array:
    """Along r, the density of coverage. Along gamma, that of volume, over a ball of radius `length`."""
    along_norm, fixed, unit = line
    constants, first, second = tables
    limits = np.empty(len(t))
    for i in range(len(t)):
        r, gamma = (t[i], fixed) if along_norm else (fixed, t[i])
        slope, room = cap(r / unit, gamma / unit, constants, first, second)
        limits[i] = limit_of(slope, room)
    if along_norm:
        return cap_densities(dim, t, np.full(len(t), fixed), limits)
    scales, values = cap_integrals(dim, np.zeros(len(t)), limits)
    for i in range(len(t)):
        if values[i] > 0:
            values[i] *= dim / length * math.exp(scales[i] + (dim - 1) * math.log(t[i] / length))
    return values


@kernel
def _sum_panels(cap: Cap, tables: Tables, line: Line, dim: int, length: float, panels: Array) -> None:
    """Fill in each panel's sum and error."""
    # A cap opens like distance^((dim - 1) / 2). In even dimensions a cubic change of variable takes
    # out the square root; from ten up it is too faint to matter.
    stretch = dim % 2 == 0 and dim < 10
    shortest = 0.0 if stretch else _SHORT_PANEL * min(1.0, length)
    t, jacobian = np.empty(len(panels) * len(KRONROD_NODES)), np.empty(len(panels) * len(KRONROD_NODES))
    count = 0
    for panel in range(len(panels)):
        span, width = panels[panel, _TO] - panels[panel, _FROM], panels[panel, _WIDTH]
        short = span * width < shortest
        for i in range(len(SHORT_NODES) if short else len(KRONROD_NODES)):
            u = panels[panel, _FROM] + span * (SHORT_NODES[i] if short else KRONROD_NODES[i])
            t[count] = panels[panel, _START] + width * (u * u * (3 - 2 * u) if stretch else u)
            jacobian[count] = span * width * (6 * u * (1 - u) if stretch else 1.0)
            count += 1
    values = _integrand(cap, tables, line, dim, length, t[:count])
    count = 0
    for panel in range(len(panels)):
        short = (panels[panel, _TO] - panels[panel, _FROM]) * panels[panel, _WIDTH] < shortest
        total = error = 0.0
        for i in range(len(SHORT_NODES) if short else len(KRONROD_NODES)):
            total += values[count] * jacobian[count] * (SHORT_WEIGHTS[i] if short else KRONROD_WEIGHTS[i])
            error += values[count] * jacobian[count] * (SHORT_ERROR[i] if short else KRONROD_ERROR[i])
            count += 1
        panels[panel, _SUM] = total
        panels[panel, _ERROR] = abs(error)


@kernel
def _layer(cap: Cap, tables: Tables, line: Line, dim: int, end: float, other: float) -> float:
    """Where a cap that opens at r = `end` has caught all the probability, if that is abrupt; else `end`.

    Far from 0 the limacon's does so within 1 / gamma, closer to the end than any quadrature node.
    """
    step = (other - end) / 100
    at_end = end * line[1] * limit_of(*cap_on_line(cap, tables, line, end + step * 1e-6))
    inside = (end + step) * line[1] * limit_of(*cap_on_line(cap, tables, line, end + step))
    return end + step * (dim + 30) / inside if at_end < dim + 30 < 10 * (inside - at_end) else end


@kernel
def _find_edges(
    cap: Cap, tables: Tables, line: Line, dim: int, low: float, high: float, knots: Array, edges: Array
) -> int:
    """Write to `edges`, in order, the points between which the integrand is smooth; return how many."""
    along_norm, _, unit = line
    size = crossings(cap, tables, line, low, high, knots, edges[:MAX_CROSSINGS])
    size = insert_sorted(edges, insert_sorted(edges, size, low), high)
    if along_norm:
        for i in range(size - 2, -1, -1):
            left, right = edges[i], edges[i + 1]
            for edge in (_layer(cap, tables, line, dim, left, right), _layer(cap, tables, line, dim, right, left)):
                if left < edge < right:
                    size = insert_sorted(edges, size, edge)
    for knot in knots:
        if low < knot * unit < high:
            size = insert_sorted(edges, size, knot * unit)
    return size


@kernel
def _refine(cap: Cap, tables: Tables, line: Line, dim: int, length: float, panels: Array, count: int) -> float:
    """Sum the first `count` panels, halving the worst until the total is accurate."""
    along_norm = line[0]
    _sum_panels(cap, tables, line, dim, length, panels[:count])
    while True:
        total = error = 0.0
        worst = 0
        for i in range(count):
            total += panels[i, _SUM]
            error += panels[i, _ERROR]
            if panels[i, _ERROR] > panels[worst, _ERROR]:
                worst = i
        if error <= _RTOL * (1.0 if along_norm else total) + 1e-300 or count >= _MAX_PANELS:
            break
        for column in range(panels.shape[1]):  # the two halves go last, to be summed together
            panels[count, column] = panels[worst, column]
            panels[worst, column] = panels[count - 1, column]
            panels[count - 1, column] = panels[count, column]
        panels[count - 1, _TO] = panels[count, _FROM] = (panels[count, _FROM] + panels[count, _TO]) / 2
        count += 1
        _sum_panels(cap, tables, line, dim, length, panels[count - 2 : count])
    # Only a sliver, whose width is mostly rounding, may leave its relative error unsettled.
    if not error <= 1e-7 * total + 1e-12 + (_RTOL if along_norm else 0.0):
        raise ArithmeticError("an integral over the set did not reach its stated accuracy")
    return total


@kernel
def _integrate(cap: Cap, tables: Tables, dim: int, along_norm: bool, knots: Array, rows: Array, out: Array) -> None:
    """For each row (fixed, unit, low, high): coverage, or volume over that of a ball of radius high - low."""
    edges = np.empty(3 * (MAX_CROSSINGS + len(knots) + 2))
    panels = np.empty((_MAX_PANELS + len(edges), 6))
    for row in range(len(rows)):
        fixed, unit, low, high = rows[row]
        line = (along_norm, fixed, unit)
        count = int(np.int64(0))  # a literal would make numba compile its callee twice
        for i in range(_find_edges(cap, tables, line, dim, low, high, knots, edges) - 1):
            width = edges[i + 1] - edges[i]
            if width > 0 and cap_on_line(cap, tables, line, edges[i] + width / 2)[1] >= 0:
                panels[count, _START] = edges[i]
                panels[count, _WIDTH] = width
                panels[count, _FROM] = 0.0
                panels[count, _TO] = 1.0
                count += 1
        out[row] = _refine(cap, tables, line, dim, high - low, panels, count)


@kernel
def _open_spans(cap: Cap, tables: Tables, dim: int, along_norm: bool, knots: Array, rows: Array) -> Array:
    edges = np.empty(3 * (MAX_CROSSINGS + len(knots) + 2))
    spans = []
    for row in range(len(rows)):
        fixed, low, high = rows[row]
        line = (along_norm, fixed, 1.0)
        for i in range(_find_edges(cap, tables, line, dim, low, high, knots, edges) - 1):
            width = edges[i + 1] - edges[i]
            if width > 0 and 0 <= limit_of(*cap_on_line(cap, tables, line, edges[i] + width / 2)) < 2:
                spans.append((float(row), edges[i], width))
    return np.array(spans)


def open_spans(
    shape: Shape, dim: int, along_norm: bool, fixed: Array, low: Array, high: Array
) -> tuple[NDArray[np.intp], Array, Array]:
    """The smooth spans in which the cap is neither empty nor full: each one's line, start and width.

    A line holds gamma (if `along_norm`) or r at a value of `fixed`, while the other runs from `low` to `high`.
    """
    knots = shape.norm_knots if along_norm else shape.gamma_knots
    spans = _open_spans(shape.cap(), shape.tables, dim, along_norm, knots, stack_rows(fixed, low, high))
    return spans[:, 0].astype(np.intp), spans[:, 1], spans[:, 2]


def stack_rows(*columns: ArrayLike) -> Array:
    """The columns, broadcast together, along a new last axis."""
    rows = np.empty((*np.broadcast(*columns).shape, len(columns)))
    for place, column in enumerate(columns):
        rows[..., place] = column
    return rows


def _along(shape: Shape, dim: int, along_norm: bool, rows: Array) -> Array:
    out = np.empty(rows.size // 4)
    knots = shape.norm_knots if along_norm else shape.gamma_knots
    _integrate(shape.cap(), shape.tables, dim, along_norm, knots, flat(rows).reshape(-1, 4), out)
    return out.reshape(rows.shape[:-1])


def typical_norm(dim: int, gamma: ArrayLike) -> Array:
    """About the mode of |X|."""
    return np.sqrt(np.square(gamma) + dim - 1)


def coverage(shape: Shape, dim: int, gamma: Array, s: ArrayLike = 1.0) -> Array:
    """The chance that the set covers theta, when it takes the standard deviation, truly 1, to be `s`."""
    middle = typical_norm(dim, gamma)
    return _along(shape, dim, True, stack_rows(gamma, s, np.maximum(middle - NORM_REACH, 0), middle + NORM_REACH))


def effective_radius(shape: Shape, dim: int, norm_x: Array, low: Array, high: Array) -> Array:
    """The radius of the ball with the set's volume, given that low <= |theta| <= high throughout it."""
    radius = np.zeros(norm_x.shape)
    some = high > low
    relative = _along(shape, dim, False, stack_rows(norm_x[some], 1.0, low[some], high[some]))
    radius[some] = (high - low)[some] * relative ** (1 / dim)
    return radius
