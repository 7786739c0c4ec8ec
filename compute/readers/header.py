"""Column names, and the row of a file that holds them."""

import re
import unicodedata
from collections import Counter

from compute.readers.numerals import MISSING, looks_numeric
from compute.readers.source import ReadError
from compute.readers.splitting import Row

_UNIT = re.compile(r"(?<=\S)\s*[(\[]([^)\]]*)[)\]]\s*$")


def key(name: str) -> str:
    """A column's name without its case, punctuation or bracketed unit."""
    name = unicodedata.normalize("NFKC", name[:200]).casefold()
    return re.sub(r"[\W_]", "", _UNIT.sub("", name))


def unit(name: str) -> str:
    """The bracketed unit that `key` leaves out, in the same form."""
    found = _UNIT.search(name[:200])
    return key(found[1]) if found else ""


def find_header(rows: list[Row], comments: list[Row], vocabulary: frozenset[str]) -> tuple[Row | None, int]:
    """The header, if any, and the index of the first row of data."""

    def known(row: Row) -> int:
        return len({key(cell) for cell in row[1][:500]} & vocabulary) * (not any(map(looks_numeric, row[1])))

    def filled(row: Row) -> int:
        return sum(map(bool, row[1]))

    top = rows[:50]
    usual = Counter(map(filled, rows[:1000])).most_common()
    width = max(count for count, times in usual if 2 * times >= usual[0][1])

    def numbers(row: Row) -> int:
        return sum(map(looks_numeric, row[1]))

    def is_data(row: Row) -> bool:
        return any(map(looks_numeric, row[1])) and 2 * filled(row) > width

    def all_names(row: Row) -> bool:
        return sum(cell.casefold() not in MISSING and not looks_numeric(cell) for cell in row[1]) >= width

    best = max(top, key=known)
    # Rows of numbers above the header would be dropped, so more than one makes it no header.
    if known(best) >= 2 and sum(map(is_data, top[: top.index(best)])) <= 1:
        return best, top.index(best) + 1
    first = next((i for i, row in enumerate(top) if is_data(row)), None)
    if first is None:
        raise ReadError("no table of numbers was found in the first 50 rows")
    # A title may hold a year: it is mostly words, over a row of names and then one that is mostly numbers.
    title, names, values = [*top[first : first + 3], None, None][:3]
    if title and names and values and all_names(names) and 2 * numbers(title) < width < 2 * numbers(values):
        return names, first + 2
    above = [row for row in comments if row[0] < rows[first][0]]
    if above and known(max(above, key=known)) >= 2 and len(max(above, key=known)[1]) >= width:
        return max(above, key=known), first
    # A row of data that lacks its numbers must not pass for the header, so the first full row is taken.
    for i, row in enumerate(top[:first]):
        if len(row[1]) in range(width - 1, len(rows[first][1]) + 2) and filled(row) >= min(2, width):
            following = [
                j for j in range(i, first) if len(top[j][1]) == len(rows[first][1]) and filled(top[j]) >= width - 1
            ]
            i = next((j for j in following if all_names(top[j])), following[0] if following else i)
            return top[i], i + 1
    return None, first
