"""The lowest point of a function of one variable that may have many dips."""

from collections.abc import Callable

import numpy as np

from compute._array import Array

_GOLDEN = (3 - 5**0.5) / 2
_MAX_ROUNDS = 80
_PARABOLIC_ROUNDS = 5  # a smooth dip is settled by then; one that is not has a kink or a jump, and gets golden steps
_JUMP = 1e-8  # points this close are the two sides of a jump
_LOPSIDED = 8  # their chord is continued for only this many of its lengths, or it would promise a bottomless dip


def refine_dips(
    function: Callable[[Array], Array],
    points: Array,
    *,
    tolerance: float,
    relative: bool = False,
    below: float | None = None,
    values: Array | None = None,
) -> tuple[Array, Array]:
    """Evaluate on the sorted `points`, then search the dips between them; return every point tried.

    A dip is followed while it could still pass under `below` (by default the lowest value seen), until
    its depth is known to `tolerance`, which may be `relative` to the lowest of the first values. All dips
    share each call of `function`. `values` are those at the points, if they are already known.
    """
    if values is None:
        values = function(points)
    if relative:
        tolerance *= abs(values.min())
    for done in range(_MAX_ROUNDS):
        gaps, changes = np.diff(points), np.diff(values)
        dips = np.flatnonzero((changes[:-1] <= 0) & (changes[1:] >= 0))
        middle, left, right = points[dips + 1], gaps[dips], gaps[dips + 1]
        fall, rise = -changes[dips], changes[dips + 1]
        # A convex dip cannot pass under the chord on one side, continued to the other.
        most = np.where(np.minimum(left, right) < _JUMP * (1 + middle), _LOPSIDED, np.inf)
        room = np.maximum(fall * np.minimum(right / left, most), rise * np.minimum(left / right, most))
        level = values.min() if below is None else below
        live = (room > tolerance) & (values[dips + 1] - room <= level) & (np.maximum(left, right) > 1e-9 * (1 + middle))
        if not live.any():
            break
        middle, left, right = middle[live], left[live], right[live]
        moves = _GOLDEN * np.where(left > right, -left, right)
        if done < _PARABOLIC_ROUNDS:
            moves = _parabolic_moves(left, right, fall[live], rise[live], tolerance, moves)
        added = np.unique(middle + moves)
        points, first = np.unique(np.concatenate([points, added]), return_index=True)
        values = np.concatenate([values, function(added)])[first]
    return points, values


def _parabolic_moves(left: Array, right: Array, fall: Array, rise: Array, tolerance: float, golden: Array) -> Array:
    """From each dip's lowest point to its parabola's vertex, but far enough that the value can tell."""
    curvature = (fall / left + rise / right) / (left + right)
    vertex = fall / left / (2 * curvature) - left / 2
    least = np.minimum(np.sqrt(tolerance / (4 * curvature)), np.abs(golden))
    moves = np.where(np.abs(vertex) > least, vertex, np.copysign(least, golden))
    return np.where(np.maximum(left, right) < 1e4 * np.minimum(left, right), moves, golden)
