"""The lowest point of a function of one variable that may have many dips."""

from collections.abc import Callable

import numpy as np

from compute._array import Array

_GOLDEN = (3 - 5**0.5) / 2


def refine_dips(
    function: Callable[[Array], Array],
    points: Array,
    *,
    tolerance: float,
    relative: bool = False,
    below: float | None = None,
) -> tuple[Array, Array]:
    """Evaluate on the sorted `points`, then search the dips between them; return every point tried.

    A dip is followed while it could still pass under `below` (by default the lowest value seen), until
    its depth is known to `tolerance`, which may be `relative` to the lowest of the first values. All dips
    share each call of `function`.
    """
    values = function(points)
    tolerance *= abs(values.min()) if relative else 1
    for _ in range(50):
        gaps = np.diff(points)
        left, right = gaps[:-1], gaps[1:]
        fall, rise = values[:-2] - values[1:-1], values[2:] - values[1:-1]
        # A convex dip cannot pass under the chord on one side, continued to the other. The cap on the
        # ratio keeps the two sides of a jump, which lie very close, from promising a bottomless dip.
        room = np.maximum(fall * np.minimum(right / left, 8), rise * np.minimum(left / right, 8))
        level = values.min() if below is None else below
        live = (fall >= 0) & (rise >= 0) & (room > tolerance) & (values[1:-1] - room <= level)
        live &= np.maximum(left, right) > 1e-9 * (1 + points[1:-1])
        if not live.any():
            break
        added = np.unique((points[1:-1] + _GOLDEN * np.where(left > right, -left, right))[live])
        points, first = np.unique(np.concatenate([points, added]), return_index=True)
        values = np.concatenate([values, function(added)])[first]
    return points, values
