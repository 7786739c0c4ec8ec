"""One published value beside ours, with a verdict."""

import csv
from collections.abc import Callable
from typing import Any, NamedTuple

from explorer.content.assets import ASSETS

UNEXPLAINED = "UNEXPLAINED"


class Row(NamedTuple):
    """`verdict` is "agrees", "better", "explained", "not recomputed" or UNEXPLAINED."""

    what: str
    printed: float
    ours: float | None
    verdict: str
    note: str = ""


class Part(NamedTuple):
    """A job that gives some rows of a table."""

    task: Callable[..., list[Row]]
    arguments: tuple[object, ...] = ()


class Known(NamedTuple):
    """A difference that is understood. It excuses only a result within `tolerance` of an independent `value`."""

    value: float
    tolerance: float
    reason: str


def compare(what: str, printed: float, ours: float, tolerance: float, known: Known | None = None) -> Row:
    """For a value that should be the printed one, to within `tolerance`."""
    if abs(ours - printed) <= tolerance:
        return Row(what, printed, ours, "agrees")
    if known and abs(ours - known.value) <= known.tolerance:
        return Row(what, printed, ours, "explained", known.reason)
    return Row(what, printed, ours, UNEXPLAINED)


def at_most(what: str, printed: float, ours: float, note: str) -> Row:
    """For an optimum, which should be no worse than the printed one."""
    return Row(what, printed, ours, "better", note) if ours <= printed else Row(what, printed, ours, UNEXPLAINED)


def published(name: str) -> list[dict[str, Any]]:
    """A file of assets/published, with numbers as floats and blanks as None."""

    def value(cell: str) -> float | str | None:
        try:
            return float(cell) if cell else None
        except ValueError:
            return cell

    with (ASSETS / "published" / f"{name}.csv").open(encoding="utf-8") as file:
        return [{column: value(cell) for column, cell in row.items()} for row in csv.DictReader(file)]
