"""Checks of per-component values, with errors that name the row (the first is row 1)."""

import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute.errors import InputError

Cells = ArrayLike | Sequence[float | None]  # None is a cell that was left empty


def column(name: str, values: Cells, count: int | None, what: str, sound: Callable[[float], bool]) -> Array:
    """One number for each row, each of them `sound`, which `what` puts in words.

    With a `count` of rows, one value stands for every row.
    """
    listed: list[object]
    if np.iterable(values) and not isinstance(values, str):
        listed = list(values)
    elif count is None:
        raise InputError(f"{name} must be a list with one value for each component")
    else:
        listed = [values] * count
    if not listed or len(listed) != (count or len(listed)):
        raise InputError(f"{name} must have {count or 'at least one'} value(s), one for each row, not {len(listed)}")
    for row, value in enumerate(listed, 1):
        if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
            raise InputError(f"{name} is missing in row {row}")
        if not isinstance(value, numbers.Real) or isinstance(value, bool) or not sound(float(value)):
            raise InputError(f"{name} in row {row} must be {what}, not {str(value)[:40]}")
    return np.array(listed, dtype=float)


def counts_of(name: str, values: Cells) -> Array:
    """Counts of events, which also say how many rows there are."""
    return column(name, values, None, "a whole number from 0 to 1e12", lambda v: 0 <= v <= 1e12 and v == int(v))


def known_limits(least: ArrayLike | None, most: ArrayLike | None, count: int) -> tuple[Array, Array]:
    """The least and the greatest rate of each row; 0 and infinity where none is known."""
    low = column("min_rates", 0 if least is None else least, count, "a number from 0 up", lambda v: 0 <= v < math.inf)
    high = column("max_rates", math.inf if most is None else most, count, "a number from 0 up", lambda v: v >= 0)
    if (low > high).any():
        raise InputError(f"min_rates is above max_rates in row {np.argmax(low > high) + 1}")
    return low, high
