"""Numbers as people type them: either decimal mark, thousands separators, and any minus sign."""

import re
from collections.abc import Iterable
from decimal import Context, Decimal

from compute.readers.source import ReadError

_PLAIN = str.maketrans(dict.fromkeys("−–‐‑﹣－", "-") | dict.fromkeys("\u00a0\u202f\u2009'’", " "))
_LOOKS = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]*\d\.?([eEdD][-+]?\d+)?")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<gap>[ {other}])\d{{3}}((?P=gap)\d{{3}})*)"
        rf"([{mark}]\d*)?([eEdD][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_EXACT = Context(prec=30, traps=[])  # not the caller's context; what it cannot read is NaN
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", ".", "missing"})


def looks_numeric(cell: str) -> bool:
    return len(cell) < 80 and _LOOKS.fullmatch(cell.translate(_PLAIN)) is not None


def _in_pythons_spelling(cell: str, mark: str) -> str | None:
    text = cell.translate(_PLAIN)
    if len(text) > 80 or not _FORMS[mark].fullmatch(text):
        return None
    digits = text.replace(" ", "").replace("," if mark == "." else ".", "")
    return digits.replace(",", ".").lower().replace("d", "e")


def parse(cell: str, mark: str) -> float | None:
    text = _in_pythons_spelling(cell, mark)
    return None if text is None else float(text)


def remainder(cell: str, value: float) -> float:
    """The number as it is written, less the float that it was read as. Only the right decimal mark gives that float."""
    written = _EXACT.create_decimal(cell)
    if float(written) != value:
        spellings = (text for mark in ".," if (text := _in_pythons_spelling(cell, mark)) and float(text) == value)
        written = _EXACT.create_decimal(next(spellings, value))
    return float(_EXACT.subtract(written, Decimal.from_float(value)))


def rounding(cell: str, mark: str) -> float:
    """Half a unit in the last digit that is written."""
    digits, _, exponent = cell.translate(_PLAIN).lower().replace("d", "e").partition("e")
    power = int(exponent) if re.fullmatch(r"[-+]?\d{1,2}", exponent) else 0
    return 0.5 * 10.0 ** (power - len(digits.partition(mark)[2]))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """From the first cell, given with its line, that only one mark can read."""
    unclear = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
            # Where the delimiter hints at a custom, only a number that goes against it is in doubt.
            if point != comma and ("," in cell) != (delimiter == ";"):
                unclear = unclear or (line, cell, point, comma)
    if unclear:
        line, cell, point, comma = unclear
        raise ReadError(f"{cell} in row {line} could be {point:g} or {comma:g}: say which mark is the decimal one")
    return "," if delimiter == ";" else "."
