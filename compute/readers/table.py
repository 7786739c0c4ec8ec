"""A table with its header found, from which columns are taken by name and checked cell by cell."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from compute.readers import compound, numerals, source
from compute.readers.grid import Dialect, read_grid
from compute.readers.header import LONG_HEADER, Vocabulary, key
from compute.readers.numerals import MISSING, looks_numeric
from compute.readers.report import Report, first_few, shown
from compute.readers.source import ReadError
from compute.readers.workbook import NumberCell, Uncalculated

__all__ = ["Dialect", "Mask", "Report", "Table"]

Mask = NDArray[np.bool_]
_NAMELESS = frozenset({"", "rownames", "unnamed0"})
_INDEX_NAMES = frozenset({"row", "rowid", "index", "no", "nr"})
_SUMMARY_ROWS = frozenset({"total", "totals", "sum", "grandtotal", "mean", "average", "overall", "pooled"})
_OVERALL = re.compile(
    r"(overall|pooled|subtotal|summary|all studies|(re|fe|(random|fixed|common).effects?) model)\b|(total|all)$",
    re.IGNORECASE,
)
_STATISTICS = frozenset({"sd", "stdev", "std", "se", "sem", "var", "variance", "median", "min", "max", "n", "count"})
_SAMPLE = 2000  # rows that are enough to tell what a column holds
_LARGEST = 1e100  # so that squares stay finite


class Table:
    """`vocabulary` knows the usual column names, which tell the header from a title above it."""

    def __init__(self, content: bytes, vocabulary: Vocabulary, dialect: Dialect, report: Report) -> None:
        grid = read_grid(content, vocabulary, dialect, report)
        self.report = report
        self.description = grid.description
        self.headed = grid.header is not None
        self.lines = [line for line, _ in grid.rows]
        self._rows = [cells for _, cells in grid.rows]
        self._delimiter = grid.delimiter
        self._mark = dialect.decimal
        self._from_workbook = source.is_workbook(content)
        self._samples: dict[int, Array] = {}
        self._numeric: dict[int, bool] = {}
        self._short: int | None = None
        width = Counter(map(len, self._rows[:1000])).most_common(1)[0][0]
        names = self._names_for(grid.header or [""] * width, width)
        self._square(len(names), width)
        self._keys = [key(name) for name in names]
        self.names = report.names = [name or f"column {i}" for i, name in enumerate(names, 1)]

    def _names_for(self, names: list[str], width: int) -> list[str]:
        first = [row[0] for row in self._rows[:1000]]
        counted = all(cell.isdigit() for cell in first) or self._delimiter != ","
        if len(names) == width - 1 and self._rows[0][-1] and counted and len(set(first)) == len(first):
            names = ["rownames", *names]  # R writes no name over its row names
        if len(names) > width and self._delimiter is None:
            if len(names) < LONG_HEADER:
                raise ReadError(f"the header names {len(names)} columns but the rows have {width}: use CSV or tabs")
            self.report.notes.append(f"The header names {len(names)} columns, and the rows hold the first {width}.")
            names = names[:width]
        while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in self._rows):
            names = names[:-1]
        return names

    def _square(self, count: int, width: int) -> None:
        """Give every row `count` cells. `width` is what most of them have."""
        for line, row in zip(self.lines, self._rows, strict=True):
            if len(row) == count:
                continue
            if any(row[count:]):
                hint = ": put quotes round a cell that holds a comma" if self._delimiter == "," else ""
                raise ReadError(f"row {line} has {len(row)} cells, but the table has {count} columns{hint}")
            if self._short is None and len(row) < min(width, count) and self._delimiter != "\t":
                self._short = line
            row[:] = row[:count] + [""] * (count - len(row))

    def split_compound_cells(self) -> None:
        """Give each number of a cell such as 1.2 (0.9–1.6) a column: the first stays, and the others go last."""
        for column, heading in enumerate(self.names[:500]):
            cells = [row[column] for row in self._rows[:20] if row[column].casefold() not in MISSING]
            if (found := compound.form_of(heading, cells)) is None:
                continue
            form, names = found
            for i, row in enumerate(self._rows):
                parts = [""] * len(names) if row[column].casefold() in MISSING else form.parts(row[column])
                if parts is None:
                    raise self.bad_cell(i, column, f"{shown(row[column])} is not like {form.example}, as the rest are")
                row[column] = parts[0]
                row += parts[1:]
            self.names[column] = names[0]
            self.names += names[1:]
            self._keys[column] = key(names[0])
            self._keys += map(key, names[1:])

    def require_full_rows(self, *, unless_delimited: bool = False) -> None:
        """A short row may have lost any one of its cells, which would shift the others."""
        if self._short and not (unless_delimited and self._delimiter):
            raise ReadError(f"row {self._short} has fewer cells than the table's {len(self.names)} columns")

    def cells(self, column: int) -> list[str]:
        cells = [row[column] for row in self._rows]
        if self._from_workbook and Uncalculated in (kinds := list(map(type, cells))):
            problem = "its formula was never calculated: open the workbook in a spreadsheet and save it"
            raise self.bad_cell(kinds.index(Uncalculated), column, problem)
        return cells

    def sample_cells(self, column: int) -> list[str]:
        """From both ends of a long table, which may be sorted."""
        rows = self._rows if len(self._rows) <= _SAMPLE else self._rows[: _SAMPLE // 2] + self._rows[-_SAMPLE // 2 :]
        cells = [row[column] for row in rows]
        return self.cells(column) if Uncalculated in map(type, cells) else cells

    def sample(self, column: int) -> Array:
        """The numbers of `sample_cells`, with NaN for any other cell."""
        if column not in self._samples:
            values = self._parsed(self.sample_cells(column))
            self._samples[column] = np.where(np.abs(values) <= _LARGEST, values, np.nan)
        return self._samples[column]

    def rounding(self, cells: list[str]) -> Array:
        """Half a unit in the last digit of each cell."""
        mark = self._decimal_mark()
        return np.array([numerals.rounding(cell, "." if type(cell) is NumberCell else mark) for cell in cells])

    def is_numeric(self, column: int) -> bool:
        """Mostly, so that one bad cell is reported as a bad cell."""
        if column not in self._numeric:
            cells = [row[column] for row in self._rows[:_SAMPLE] if row[column].casefold() not in MISSING]
            numbers = sum(looks_numeric(cell) or numerals.parse(cell, ",") is not None for cell in cells)
            self._numeric[column] = 2 * numbers > len(cells)
        return self._numeric[column]

    def is_index(self, column: int) -> bool:
        if not self.headed:
            return column == 0 and self.counts_rows(column)
        name = self._keys[column]
        if name in _NAMELESS:
            return column == 0 or (bool(name) and self.could_name_rows(column))
        return column == 0 and name in _INDEX_NAMES and self.could_name_rows(column)

    def is_stray(self, column: int) -> bool:
        """Whether it stands in a sheet beside the table, under no heading."""
        return self._from_workbook and self.headed and self.names[column] == f"column {column + 1}"

    def counts_rows(self, column: int) -> bool:
        cells = [row[column] for row in self._rows[:50]]
        return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))

    def could_name_rows(self, column: int) -> bool:
        """Text and whole numbers could; decimals are measurements, whatever their heading."""
        return not any(looks_numeric(row[column]) and not row[column].isdigit() for row in self._rows[:_SAMPLE])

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

    def address(self, column: int) -> str:
        """What to give `named` for this column."""
        return self.names[column] if self.names.count(self.names[column]) == 1 else str(column + 1)

    def find(self, chosen: str | None, usual: Sequence[str]) -> int | None:
        """The user's choice, or else the first of the usual names that the header has."""
        if chosen:
            return self.named(chosen)
        name = next((name for name in usual if name in self._keys), None)
        if name is None:
            return None
        if self._keys.count(name) > 1:
            raise ReadError(f"{self._keys.count(name)} columns are named {name!r}: choose one by its number")
        return self._keys.index(name)

    def listing(self) -> str:
        return first_few([name[:30] for name in self.names], 20)

    def use(self, role: str, column: int | None) -> int:
        """Report a column's role. It must exist, and have no other."""
        if column is None:
            raise ReadError(f"no column of {role} was found among {self.listing()}: choose one")
        name = self.names[column]
        others = [other for other, used in self.report.columns.items() if used == name]
        if others and self.names.count(name) == 1:
            raise ReadError(f"the column {shown(name)} cannot be both {others[0]} and {role}")
        self.report.columns[role] = name
        return column

    def keep(self, kept: Sequence[bool] | Mask, reason: str) -> None:
        if all(kept):
            return
        self.report.leave_out(reason, (line for line, stays in zip(self.lines, kept, strict=True) if not stays))
        self.lines = list(compress(self.lines, kept))
        self._rows = list(compress(self._rows, kept))
        self._samples.clear()
        if not self._rows:
            raise ReadError(f"no row is left: in every one, {reason}")

    def labels(self, column: int | None, *, of_observations: bool = False) -> list[str]:
        """Refuses the summaries that spreadsheets have at the foot of a table."""
        if column is None:
            return [str(i) for i in range(1, len(self._rows) + 1)]
        labels = [cell or f"row {line}" for line, cell in zip(self.lines, self.cells(column), strict=True)]
        first = 0 if of_observations else 2
        for i in range(max(len(labels) - 8, first), len(labels)):
            summary = key(labels[i]) in _SUMMARY_ROWS or (of_observations and key(labels[i]) in _STATISTICS)
            if summary and (labels.count(labels[i]) == 1 or of_observations):
                advice = "delete or rename it"
                if of_observations and i < 2:
                    advice = "summaries need a row for each group, and a column for each statistic"
                raise ReadError(f"row {self.lines[i]}, {shown(labels[i])}, looks like a summary: {advice}")
        self._warn_of_overall_rows(labels)
        return list(map(str, labels)) if self._from_workbook else labels

    def _warn_of_overall_rows(self, labels: list[str]) -> None:
        """Reports put a total first, and a meta-analysis has many names for its own."""
        for i in sorted({0, *range(max(len(labels) - 3, 0), len(labels))}):
            if len(labels) > 2 and _OVERALL.match(labels[i]) and labels.count(labels[i]) == 1:
                self.report.warn(
                    f"row {self.lines[i]}, {shown(labels[i])}, looks like a summary of the others. If it is, delete "
                    "it: the rows must be independent."
                )

    def numbers(
        self,
        column: int,
        what: str = "",
        sound: Callable[[Array], Mask] | None = None,
        *,
        gaps: bool = False,
        infinite: bool = False,
    ) -> Array:
        """With `gaps`, missing values come as NaN, and with `infinite`, Inf is allowed.

        `sound` says which values are `what` they must be.
        """
        cells = self.cells(column)
        values = self._parsed(cells)
        endless = np.array([cell.casefold() in ("inf", "infinity", "∞") for cell in cells] if infinite else False)
        values = np.where(endless, np.inf, values)
        unread = np.flatnonzero(~np.isfinite(values) & ~endless).tolist()
        bad = next((i for i in unread if not gaps or cells[i].casefold() not in MISSING), None)
        if bad is not None:
            missing = cells[bad].casefold() in MISSING
            problem = "the value is missing" if missing else f"{shown(cells[bad])} is not a finite number"
            raise self.bad_cell(bad, column, problem)
        self.refuse((np.abs(values) > _LARGEST) & ~endless, column, "is too large")
        if sound:
            self.refuse(~sound(values) & ~np.isnan(values), column, f"must be {what}")
        return values

    def refuse(self, bad: Mask, column: int, problem: str) -> None:
        """Stop at the first bad cell, if there is one. `problem` follows the cell in the message."""
        if bad.any():
            index = int(bad.argmax())
            raise self.bad_cell(index, column, f"{shown(self._rows[index][column])} {problem}")

    def bad_cell(self, index: int, column: int, problem: str) -> ReadError:
        return ReadError(f"row {self.lines[index]}, column {shown(self.names[column])}: {problem}")

    def _parsed(self, cells: list[str]) -> Array:
        mark = self._decimal_mark()
        if mark == "." and "_" not in "".join(cells):  # Python reads 1_000, which no table means
            with suppress(ValueError):
                return np.array([cell or math.nan for cell in cells] if "" in cells else cells, dtype=float)
        return np.array(
            [float(cell) if type(cell) is NumberCell else numerals.parse(cell, mark) for cell in cells], dtype=float
        )

    def _decimal_mark(self) -> str:
        if self._mark is None:
            rows = zip(self.lines, self._rows, strict=True)
            cells = ((line, cell) for line, row in rows for cell in row if type(cell) is not NumberCell)
            self._mark = numerals.decimal_mark(islice(cells, 200_000), self._delimiter)
            if self._mark == "," and any("," in cell for row in self._rows[:1000] for cell in row):
                self.report.notes.append("Commas were read as decimal marks.")
        return self._mark
