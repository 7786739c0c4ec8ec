"""A table with its header found, from which columns are taken by name and checked cell by cell."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from compute._array import Array
from compute.errors import InputError
from compute.readers import numerals, source
from compute.readers.header import find_header, key
from compute.readers.numerals import looks_numeric
from compute.readers.source import ReadError
from compute.readers.splitting import Row, split_text

_NAMELESS = frozenset({"", "rownames", "unnamed0"})
_INDEX_NAMES = frozenset({"row", "rowid", "index", "no", "nr"})
_SUMMARY_ROWS = frozenset({"total", "totals", "sum", "grandtotal", "mean", "average", "overall", "pooled"})
_STATISTICS = frozenset({"sd", "stdev", "std", "se", "sem", "var", "variance", "median", "min", "max", "n", "count"})


class Dialect(NamedTuple):
    """What the user says of a file where it cannot be told from the file."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass
class Report:
    """What was read, for the user to check."""

    names: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # by role
    rows: int = 0
    left_out: dict[str, list[int]] = field(default_factory=dict)  # by reason
    notes: list[str] = field(default_factory=list)

    def leave_out(self, reason: str, lines: Iterable[int]) -> None:
        if lines := list(lines):
            self.left_out.setdefault(reason, []).extend(lines)

    def sentences(self) -> list[str]:
        chosen = "; ".join(f"{role} from {name}" for role, name in self.columns.items())
        out = [f"Read {self.rows:,} rows: {chosen}."]
        for reason, lines in self.left_out.items():
            listed = ", ".join(map(str, lines[:6])) + (", …" if len(lines) > 6 else "")
            out.append(f"Left out {len(lines):,} {'row' if len(lines) == 1 else 'rows'} ({listed}): {reason}.")
        return out + self.notes


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


class Table:
    def __init__(self, content: bytes, vocabulary: frozenset[str], dialect: Dialect, report: Report) -> None:
        """`vocabulary` holds the usual column names, which tell the header from a title above it."""
        source.check_size(len(content))
        self.report, self._mark = report, dialect.decimal
        comments: list[Row] = []
        self._delimiter: str | None = "\t"
        if source.is_workbook(content):
            rows = list(enumerate(source.workbook_rows(content, dialect.sheet, report.notes), 1))
        else:
            rows, comments, self._delimiter = split_text(source.decode(content, dialect.encoding, report.notes))
        rows = [row for row in rows if any(row[1])]
        if not rows:
            raise ReadError("the file has no data")
        header, start = find_header(rows, comments, vocabulary)
        report.leave_out("above the table", (line for line, _ in rows[:start] if not header or line != header[0]))
        report.leave_out("comment", (line for line, _ in comments if not header or line != header[0]))
        if start == len(rows):
            raise ReadError("the file has a header but no rows of data")
        self.lines, self._rows = (list(part) for part in zip(*rows[start:], strict=True))
        self.headed = header is not None
        self.names = report.names = self._square(header[1] if header else None)

    def _square(self, header: list[str] | None) -> list[str]:
        """The columns' names, once every row is known to fit under them."""
        width = Counter(map(len, self._rows[:1000])).most_common(1)[0][0]
        names = header or [""] * width
        first = [row[0] for row in self._rows[:1000]]
        counted = all(cell.isdigit() for cell in first) or self._delimiter != ","
        if len(names) == width - 1 and self._rows[0][-1] and counted and len(set(first)) == len(first):
            names = ["rownames", *names]  # R writes no name over its row names
        if len(names) > width and self._delimiter is None:
            if len(names) < 8:
                raise ReadError(f"the header names {len(names)} columns but the rows have {width}: use CSV or tabs")
            self.report.notes.append(f"The header names {len(names)} columns, and the rows hold the first {width}.")
            names = names[:width]
        while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in self._rows):
            names = names[:-1]
        self._short: int | None = None
        for line, row in zip(self.lines, self._rows, strict=True):
            if len(row) > len(names) and any(row[len(names) :]):
                hint = ": put quotes round a cell that holds a comma" if self._delimiter == "," else ""
                raise ReadError(f"row {line} has {len(row)} cells, but the table has {len(names)} columns{hint}")
            if len(row) < len(names):
                self._short = self._short or (line if len(row) < width and self._delimiter != "\t" else None)
                row += [""] * (len(names) - len(row))
        self._keys = [key(name) for name in names]
        return [name or f"column {i}" for i, name in enumerate(names, 1)]

    def require_full_rows(self, *, unless_delimited: bool = False) -> None:
        """A short row may have lost any one of its cells, which would shift the others."""
        if self._short and not (unless_delimited and self._delimiter):
            raise ReadError(f"row {self._short} has fewer cells than the table's {len(self.names)} columns")

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def is_numeric(self, column: int) -> bool:
        """Mostly, so that one bad cell is reported as a bad cell."""
        cells = [c for c in (row[column] for row in self._rows[:2000]) if c.casefold() not in numerals.MISSING]
        return 2 * sum(looks_numeric(c) or numerals.parse(c, ",") is not None for c in cells) > len(cells)

    def is_index(self, column: int) -> bool:
        if not self.headed:
            return column == 0 and self.counts_rows(column)
        name = self._keys[column]
        if name in _NAMELESS:
            return column == 0 or (bool(name) and self.could_name_rows(column))
        return column == 0 and name in _INDEX_NAMES and self.could_name_rows(column)

    def counts_rows(self, column: int) -> bool:
        cells = [row[column] for row in self._rows[:50]]
        return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))

    def could_name_rows(self, column: int) -> bool:
        """Text and whole numbers could; decimals are measurements, whatever their heading."""
        return not any(looks_numeric(row[column]) and not row[column].isdigit() for row in self._rows[:2000])

    def is_empty(self, column: int) -> bool:
        return not any(row[column] for row in self._rows)

    def named(self, name: str) -> int:
        """The column that the user names, or numbers from 1."""
        for matches in (
            [i for i, own in enumerate(self.names) if own == name],
            [i for i, own in enumerate(self.names) if key(own) == key(name)],
            [int(name) - 1] if re.fullmatch(r"[1-9]\d{0,5}", name) and int(name) <= len(self.names) else [],
        ):
            if len(matches) > 1:
                raise ReadError(f"{len(matches)} columns are named {shown(name)}: choose one by its number")
            if matches:
                return matches[0]
        raise ReadError(f"there is no column {shown(name)}; the columns are {self.listing()}")

    def find(self, chosen: str | None, usual: Sequence[str]) -> int | None:
        """The user's choice, or else the first of the usual names that the header has."""
        if chosen:
            return self.named(chosen)
        for name in usual:
            if self._keys.count(name) > 1:
                raise ReadError(f"{self._keys.count(name)} columns are named {name!r}: choose one by its number")
            if name in self._keys:
                return self._keys.index(name)
        return None

    def listing(self) -> str:
        return ", ".join(name[:30] for name in self.names[:20]) + (", …" if len(self.names) > 20 else "")

    def use(self, role: str, column: int | None) -> int:
        if column is None:
            raise ReadError(f"no column of {role} was found among {self.listing()}: choose one")
        for other, name in self.report.columns.items():
            if name == self.names[column] and self.names.count(name) == 1:
                raise ReadError(f"the column {shown(name)} cannot be both {other} and {role}")
        self.report.columns[role] = self.names[column]
        return column

    def keep(self, kept: Any, reason: str) -> None:
        self.report.leave_out(reason, (line for line, stays in zip(self.lines, kept, strict=True) if not stays))
        self.lines = [line for line, stays in zip(self.lines, kept, strict=True) if stays]
        self._rows = [row for row, stays in zip(self._rows, kept, strict=True) if stays]
        if not self._rows:
            raise ReadError(f"no row is left: in every one, {reason}")

    def labels(self, column: int | None, *, of_observations: bool = False) -> list[str]:
        """Refuses the summaries that spreadsheets have at the foot of a table."""
        if column is None:
            return [str(i) for i in range(1, len(self._rows) + 1)]
        labels = [cell or f"row {line}" for line, cell in zip(self.lines, self.cells(column), strict=True)]
        for i in range(max(len(labels) - 8, 2), len(labels)):
            summary = key(labels[i]) in _SUMMARY_ROWS or (of_observations and key(labels[i]) in _STATISTICS)
            if summary and (labels.count(labels[i]) == 1 or of_observations):
                raise ReadError(f"row {self.lines[i]}, {shown(labels[i])}, looks like a summary: delete or rename it")
        return labels

    def numbers(
        self, column: int, what: str = "", sound: Callable[[Array], Any] | None = None, *, gaps: bool = False
    ) -> Array:
        """With `gaps`, missing values come as NaN. `sound` says which values are `what` they must be."""
        cells, mark = self.cells(column), self._decimal_mark()
        try:
            if mark != "." or "_" in "".join(cells):
                raise InputError
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([numerals.parse(cell, mark) for cell in cells], dtype=float)
        for i in np.flatnonzero(~np.isfinite(values)):
            if cells[i].casefold() not in numerals.MISSING:
                raise self.bad_cell(i, column, f"{shown(cells[i])} is not a finite number")
            if not gaps:
                raise self.bad_cell(i, column, "the value is missing")
        for i in np.flatnonzero(np.abs(values) > 1e100):
            raise self.bad_cell(i, column, f"{shown(cells[i])} is too large")
        for i in np.flatnonzero(~sound(values)) if sound else ():
            raise self.bad_cell(i, column, f"{shown(cells[i])} must be {what}")
        return values

    def bad_cell(self, index: SupportsIndex, column: int, problem: str) -> ReadError:
        return ReadError(f"row {self.lines[index]}, column {shown(self.names[column])}: {problem}")

    def _decimal_mark(self) -> str:
        if self._mark is None:
            cells = ((line, cell) for line, row in zip(self.lines, self._rows, strict=True) for cell in row)
            self._mark = numerals.decimal_mark(islice(cells, 200_000), self._delimiter)
            if self._mark == "," and any("," in cell for row in self._rows[:1000] for cell in row):
                self.report.notes.append("Commas were read as decimal marks.")
        return self._mark
