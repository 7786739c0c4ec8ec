"""Checks of per-component values, with errors that name the row (the first is row 1)."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from compute._array import Array
from compute.errors import InputError


def column(name: str, values: Any, count: int | None, what: str, sound: Callable[[float], bool]) -> Array:
    """With a `count`, one value stands for every row."""
    if isinstance(values, str) or not np.iterable(values):
        if count is None:
            raise InputError(f"{name} must be a list with one value for each component")
        values = [values] * count
    values = list(values)
    if not values or len(values) != (count or len(values)):
        raise InputError(f"{name} must have {count or 'at least one'} value(s), one for each row, not {len(values)}")
    for row, value in enumerate(values, 1):
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if value is None or (real and math.isnan(value)):
            raise InputError(f"{name} is missing in row {row}")
        if not real or not sound(value):
            raise InputError(f"{name} in row {row} must be {what}, not {str(value)[:40]}")
    return np.array(values, dtype=float)


def counts_of(name: str, values: Any) -> Array:
    return column(name, values, None, "a whole number from 0 to 1e12", lambda v: 0 <= v <= 1e12 and v == int(v))


def known_limits(least: Any, most: Any, count: int) -> tuple[Array, Array]:
    low = column("min_rates", 0 if least is None else least, count, "a number from 0 up", lambda v: 0 <= v < math.inf)
    high = column("max_rates", math.inf if most is None else most, count, "a number from 0 up", lambda v: v >= 0)
    for row in np.flatnonzero(low > high):
        raise InputError(f"min_rates is above max_rates in row {row + 1}")
    return low, high
