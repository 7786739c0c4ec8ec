"""How a family describes its sets, and where along a line their caps open and close.

A family gives one compiled function, `cap(r, gamma, constants, first, second) -> (slope, room)`, over
its own constants and two piecewise tables. theta is in the set of x when

    slope * (1 - cos(omega)) <= room,        slope >= 0.

Both parts are continuous, and neither divides by r or gamma, so the origin needs no special case. The
cap opens where `room` passes 0, and fills the sphere where `room - 2 slope` does.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._kernel import compile_cached, flat, kernel

_SIGNATURE = "UniTuple(f8, 2)(f8, f8, f8[::1], f8[:, ::1], f8[:, ::1])"
_STEP = 0.4  # between the points at which a line is searched for crossings; turns between them are followed
MAX_CROSSINGS = 64

_T = TypeVar("_T")
Tables = tuple[Array, Array, Array]
Cap = Callable[[float, float, Array, Array, Array], tuple[float, float]]


class _Pointer:
    """A compiled cap function that knows its numba type, which numba would work out anew on every call."""

    def __init__(self, function: Cap) -> None:
        self._compiled = compile_cached(partial(numba.cfunc, _SIGNATURE), function)
        self._numba_type_ = numba.typeof(self._compiled)

    def __wrapper_address__(self) -> int:
        return self._compiled.address


def cap_function(function: Cap) -> Callable[[], _Pointer]:
    """Compile on first use, as a function pointer: one compiled geometry then serves every family."""
    return cache(lambda: _Pointer(function))


class Shape(NamedTuple):
    """A family's cap function with the numbers of one of its members."""

    cap: Callable[[], _Pointer]
    tables: Tables
    norm_knots: Array  # the r at which the cap function has a kink
    gamma_knots: Array  # the gamma at which it has a kink or changes fast, or coverage jumps

    def limits(self, r: ArrayLike, gamma: ArrayLike) -> Array:
        """The greatest versine accepted: negative for none, 2 for all."""
        r, gamma = np.broadcast_arrays(r, gamma)
        out = np.empty(r.size)
        _limits(self.cap(), self.tables, flat(r), flat(gamma), out)
        return out.reshape(r.shape)

    def gamma_crossings(self, r: float, low: float, high: float) -> Array:
        """The gammas between `low` and `high` at which the cap opens or fills, for this r."""
        out = np.empty(MAX_CROSSINGS)
        line = (False, float(r), 1.0)
        return out[: crossings(self.cap(), self.tables, line, float(low), float(high), self.gamma_knots, out)]


# (whether r varies, the fixed one of r and gamma, the unit in which the set measures both)
Line = tuple[bool, float, float]


def _inlined(function: Callable[..., _T]) -> Callable[..., _T]:
    """A kernel that is copied into its callers. A call would count references to every table, at twice its own cost."""
    return compile_cached(numba.njit, function, nogil=True, inline="always")


@_inlined
def cap_on_line(cap: Cap, tables: Tables, line: Line, t: float) -> tuple[float, float]:
    """The slope and the room at the point t of a line."""
    along_norm, fixed, unit = line
    r, gamma = (t, fixed) if along_norm else (fixed, t)
    return cap(r / unit, gamma / unit, tables[0], tables[1], tables[2])


@kernel
def limit_of(slope: float, room: float) -> float:
    """The greatest versine accepted: negative for none, 2 for all."""
    if room < 0:
        return -1.0
    return 2.0 if room >= 2 * slope else room / slope


@kernel
def _limits(cap: Cap, tables: Tables, r: Array, gamma: Array, out: Array) -> None:
    for i in range(len(out)):
        slope, room = cap(r[i], gamma[i], tables[0], tables[1], tables[2])
        out[i] = limit_of(slope, room)


@_inlined
def _margin(cap: Cap, tables: Tables, line: Line, versine: float, t: float) -> float:
    slope, room = cap_on_line(cap, tables, line, t)
    return room - versine * slope


@kernel
def _root(cap: Cap, tables: Tables, line: Line, versine: float, a: float, b: float) -> float:
    """The Illinois method, with a bisection every fourth step in case the margin is flat."""
    at_a, at_b = _margin(cap, tables, line, versine, a), _margin(cap, tables, line, versine, b)
    for step in range(200):
        t = (a + b) / 2 if step % 4 == 3 or at_b == 0 else (a * at_b - b * at_a) / (at_b - at_a)
        if abs(b - a) <= 1e-13 * (abs(t) + 1e-3):
            break
        value = _margin(cap, tables, line, versine, t)
        if value == 0 and at_a != 0 and at_b != 0:
            break
        if (value < 0) == (at_b < 0):
            at_a /= 2
        else:
            a, at_a = b, at_b
        b, at_b = t, value
    return t


@kernel
def _hidden_crossing(cap: Cap, tables: Tables, line: Line, versine: float, a: float, b: float, c: float) -> float:
    """Follow the margin's turn near b, between a and c: a point of the other sign, or -1 if none."""
    best = _margin(cap, tables, line, versine, b)
    for _ in range(36):
        t = b + 0.382 * (c - b if c - b > b - a else a - b)
        value = _margin(cap, tables, line, versine, t)
        if (value < 0) != (best < 0):
            return t
        if abs(value) < abs(best):
            if t > b:
                a = b
            else:
                c = b
            b, best = t, value
        elif t > b:
            c = t
        else:
            a = t
    return -1.0


@kernel
def insert_sorted(values: Array, count: int, value: float) -> int:
    """Put `value` in its place among the first `count` values, and give the new count."""
    if count == len(values):
        raise ArithmeticError("the set has more pieces than the geometry can follow")
    at = count
    while at > 0 and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value
    return count + 1


@kernel
def crossings(cap: Cap, tables: Tables, line: Line, low: float, high: float, knots: Array, out: Array) -> int:
    """Write to `out`, in order, the points of (low, high) where the cap opens or fills; return how many."""
    steps = min(max(math.ceil((high - low) / _STEP), 8), 96)
    points = np.empty(steps + 3 + len(knots))
    for i in range(steps + 1):
        points[i] = low + (high - low) * i / steps
    # A point just inside each end lets a turn in the first or last step be seen.
    size = insert_sorted(points, steps + 1, low + 1e-4 * (high - low))
    size = insert_sorted(points, size, high - 1e-4 * (high - low))
    for knot in knots:
        if low < knot * line[2] < high:
            size = insert_sorted(points, size, knot * line[2])
    margins = np.empty((2, size))
    for i in range(size):
        slope, room = cap_on_line(cap, tables, line, points[i])
        margins[0, i], margins[1, i] = room, room - 2 * slope
    count = int(np.int64(0))  # a literal would make numba compile its callee twice
    for side in range(2):
        versine = 2.0 * side
        for i in range(1, size):
            a, b, before, here = points[i - 1], points[i], margins[side, i - 1], margins[side, i]
            if (before < 0) != (here < 0):
                count = insert_sorted(out, count, _root(cap, tables, line, versine, a, b))
            elif i + 1 < size and (margins[side, i + 1] < 0) == (here < 0):
                c = points[i + 1]
                fall, rise = abs(before) - abs(here), abs(margins[side, i + 1]) - abs(here)
                if fall > 0 and rise >= 0 and abs(here) < (c - a) * max(fall / (b - a), rise / (c - b)):
                    t = _hidden_crossing(cap, tables, line, versine, a, b, c)
                    if t >= 0:
                        count = insert_sorted(out, count, _root(cap, tables, line, versine, a, t))
                        count = insert_sorted(out, count, _root(cap, tables, line, versine, t, c))
    return count
