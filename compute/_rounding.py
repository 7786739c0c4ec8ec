"""Rounding a bound for print, so that the printed figure keeps its guarantee."""

import math
from collections.abc import Iterable
from decimal import ROUND_FLOOR, Context, Decimal


def rounded_down(value: float, digits: int) -> float:
    """The greatest number of so many significant digits that is not above it."""
    return float(Context(prec=digits, rounding=ROUND_FLOOR).plus(Decimal(repr(value))))


def rounded_up(value: float, digits: int) -> float:
    """The least that is not below it."""
    return 0.0 - rounded_down(-value, digits)


def digits_near_one(values: Iterable[float], least: int = 6) -> int:
    """Enough significant digits to show three of each value's distance from 1."""
    needed = [2 - math.floor(math.log10(1 - value)) for value in values if 0 < value < 1]
    return min(max([least, *needed]), 15)
