"""Coverage and volume: the caps of a set, integrated along r or along gamma."""

import math
from typing import Any

import numpy as np

from compute._array import Array
from compute._kernel import flat, kernel
from compute._quadrature import KRONROD_ERROR, KRONROD_NODES, KRONROD_WEIGHTS, SHORT_ERROR, SHORT_NODES, SHORT_WEIGHTS
from compute.normal_mean.geometry.caps import (
    MAX_CROSSINGS,
    Line,
    Shape,
    Tables,
    cap_on_line,
    crossings,
    insert_sorted,
    limit_of,
)
from compute.normal_mean.geometry.density import cap_density, cap_integral

NORM_REACH = 7.0  # |X| strays this far from its centre with probability under 1e-11
_RTOL = 2e-8  # on the error of the embedded Gauss rule; the Kronrod sum that is kept is far better
_MAX_PANELS = 600
_START, _WIDTH, _FROM, _TO, _SUM, _ERROR = range(6)


@kernel
def _sum_panel(cap: Any, tables: Tables, line: Line, dim: int, length: float, panel: Array) -> None:
    """Fill in the sum and error of a panel: the fraction (from, to) of an interval (start, width)."""
    span = panel[_TO] - panel[_FROM]
    # A cap opens like distance^((dim - 1) / 2). In even dimensions a cubic change of variable takes
    # out the square root; from ten up it is too faint to matter.
    stretch = dim % 2 == 0 and dim < 10
    short = span * panel[_WIDTH] < 0.3 * min(1.0, length) and not stretch
    total = error = 0.0
    for i in range(len(SHORT_NODES) if short else len(KRONROD_NODES)):
        u = panel[_FROM] + span * (SHORT_NODES[i] if short else KRONROD_NODES[i])
        t = panel[_START] + panel[_WIDTH] * (u * u * (3 - 2 * u) if stretch else u)
        slope, room = cap_on_line(cap, tables, line, t)
        if line[0]:
            value = cap_density(dim, t, line[1], limit_of(slope, room))
        else:
            scale, factor = cap_integral(dim, 0.0, limit_of(slope, room))
            value = dim / length * factor * math.exp(scale + (dim - 1) * math.log(t / length)) if factor else 0.0
        value *= 6 * u * (1 - u) if stretch else 1.0
        total += value * (SHORT_WEIGHTS[i] if short else KRONROD_WEIGHTS[i])
        error += value * (SHORT_ERROR[i] if short else KRONROD_ERROR[i])
    panel[_SUM], panel[_ERROR] = total * span * panel[_WIDTH], abs(error) * span * panel[_WIDTH]


@kernel
def _layer(cap: Any, tables: Tables, line: Line, dim: int, end: float, other: float) -> float:
    """Where a cap that opens at r = `end` has caught all the probability, if that is abrupt; else `end`.

    Far from 0 the limacon's does so within 1 / gamma, closer to the end than any quadrature node.
    """
    step = (other - end) / 100
    at_end = end * line[1] * limit_of(*cap_on_line(cap, tables, line, end + step * 1e-6))
    inside = (end + step) * line[1] * limit_of(*cap_on_line(cap, tables, line, end + step))
    return end + step * (dim + 30) / inside if at_end < dim + 30 < 10 * (inside - at_end) else end


@kernel
def _integrate(cap: Any, tables: Tables, dim: int, along_norm: bool, knots: Array, rows: Array, out: Array) -> None:
    """For each row (fixed, unit, low, high): coverage, or volume over that of a ball of radius high - low."""
    edges = np.empty(3 * (MAX_CROSSINGS + len(knots) + 2))
    panels = np.empty((_MAX_PANELS + len(edges), 6))
    for row in range(len(rows)):
        line, low, high = (along_norm, rows[row, 0], rows[row, 1]), rows[row, 2], rows[row, 3]
        size = crossings(cap, tables, line, low, high, knots, edges[:MAX_CROSSINGS])
        size = insert_sorted(edges, insert_sorted(edges, size, low), high)
        for knot in knots:
            if low < knot * line[2] < high:
                size = insert_sorted(edges, size, knot * line[2])
        for i in range(size - 2 if along_norm else -1, -1, -1):
            left, right = edges[i], edges[i + 1]
            for edge in (_layer(cap, tables, line, dim, left, right), _layer(cap, tables, line, dim, right, left)):
                if left < edge < right:
                    size = insert_sorted(edges, size, edge)
        count = 0
        for i in range(size - 1):
            width = edges[i + 1] - edges[i]
            if width > 0 and cap_on_line(cap, tables, line, edges[i] + width / 2)[1] >= 0:
                panel = panels[count]
                panel[_START], panel[_WIDTH], panel[_FROM], panel[_TO] = edges[i], width, 0.0, 1.0
                _sum_panel(cap, tables, line, dim, high - low, panel)
                count += 1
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
            old, new = panels[worst], panels[count]
            new[_START], new[_WIDTH], new[_TO] = old[_START], old[_WIDTH], old[_TO]
            old[_TO] = new[_FROM] = (old[_FROM] + old[_TO]) / 2
            _sum_panel(cap, tables, line, dim, high - low, old)
            _sum_panel(cap, tables, line, dim, high - low, new)
            count += 1
        # Only a sliver, whose width is mostly rounding, may leave its relative error unsettled.
        if not error <= 1e-7 * total + 1e-12 + _RTOL * along_norm:
            raise ArithmeticError("an integral over the set did not reach its stated accuracy")
        out[row] = total


def _along(shape: Shape, dim: int, along_norm: bool, *columns: Any) -> Array:
    rows = np.stack(np.broadcast_arrays(*columns), axis=-1)
    out = np.empty(rows.size // 4)
    knots = shape.norm_knots if along_norm else shape.gamma_knots
    _integrate(shape.cap(), shape.tables, dim, along_norm, knots, flat(rows).reshape(-1, 4), out)
    return out.reshape(rows.shape[:-1])


def typical_norm(dim: int, gamma: Any) -> Array:
    return np.sqrt(np.square(gamma) + dim - 1)


def coverage(shape: Shape, dim: int, gamma: Array, s: Any = 1.0) -> Array:
    """The chance that the set covers theta, when it takes the standard deviation, truly 1, to be `s`."""
    middle = typical_norm(dim, gamma)
    return _along(shape, dim, True, gamma, s, np.maximum(middle - NORM_REACH, 0), middle + NORM_REACH)


def effective_radius(shape: Shape, dim: int, norm_x: Array, low: Array, high: Array) -> Array:
    """The radius of the ball with the set's volume, given that low <= |theta| <= high throughout it."""
    radius = np.zeros(norm_x.shape)
    some = high > low
    relative = _along(shape, dim, False, norm_x[some], 1.0, low[some], high[some])
    radius[some] = (high - low)[some] * relative ** (1 / dim)
    return radius
