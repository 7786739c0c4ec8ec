"""An xlsx workbook as rows of cells. A formula gives the value that was saved with it; none is ever run."""

import io
import logging
import posixpath
import re
import unicodedata
import zipfile
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from compute.readers import repair
from compute.readers.compound import is_value
from compute.readers.report import Report, count_of, first_few
from compute.readers.source import ReadError, check_shape, open_archive

_TRUE = ("1", "true")
_log = logging.getLogger(__name__)


class NumberCell(str):
    """A cell that the workbook stores as a number, in Python's spelling whatever the decimal mark of text cells."""


class Uncalculated(str):
    """A formula with no result. It looks like a number, so that its column is found and then refused."""


class _Markup(NamedTuple):
    """What openpyxl's streaming reader does not tell. Formulas are listed by their cells, such as B2."""

    hidden_rows: list[int]
    valueless: list[str]
    zero: list[str]
    has_results: bool


def workbook_rows(content: bytes, sheet: str | None, report: Report) -> list[list[str]]:
    """The named sheet, or else the first visible one with numbers, in rows of equal length."""
    # A damaged archive can fail anywhere in the zip and XML libraries.
    try:
        with open_archive(content) as archive:
            if not repair.is_strict(archive):
                return _read(content, sheet, report)
    except (ReadError, MemoryError):
        raise
    except Exception as error:
        _log.info("the workbook cannot be read as it stands: %r", error)
    try:
        return _read(repair.values_only(content), sheet, report)
    except (ReadError, MemoryError):
        raise
    except Exception:
        raise repair.unreadable("a part of it is missing or damaged") from None


def _read(content: bytes, sheet: str | None, report: Report) -> list[list[str]]:
    import openpyxl  # slow to import

    with open_archive(content) as archive:
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        if not sheets:
            raise repair.unreadable("it holds no sheet of cells")
        names = [each.title if each.sheet_state == "visible" else f"{each.title} (hidden)" for each in sheets]
        if sheet is None:
            candidates = [each for each in sheets if each.sheet_state == "visible"]
        elif not (candidates := [each for each in sheets if each.title == sheet]):
            raise ReadError(f"the workbook has no sheet {sheet[:40]!r}; it has {', '.join(names)}")
        for each in candidates:
            each.reset_dimensions()  # some programs write a wrong one, which would cut rows off
            rows = _rows(each.iter_rows(values_only=True))
            # A sheet of words alone is a cover or notes, unless there is no other.
            if any(map(is_value, chain.from_iterable(rows))) or (len(candidates) == 1 and any(map(any, rows))):
                if len(names) > 1:
                    report.notes.append(f"Read the sheet {each.title!r}, of {', '.join(names)}.")
                _apply_markup(rows, archive, each.title, report)
                return rows
    raise ReadError(f"the workbook has no data in a visible sheet; its sheets are {', '.join(names)}")


def _cell(value: object) -> str:
    if type(value) in (int, float):
        return NumberCell(value)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _rows(sheet: Iterable[tuple[object, ...]]) -> list[list[str]]:
    rows, cells = [], 0
    for values in sheet:
        rows.append([_cell(value) for value in values])
        cells += len(values)
        check_shape(len(rows), cells)
    return rows


def _apply_markup(rows: list[list[str]], archive: zipfile.ZipFile, title: str, report: Report) -> None:
    from openpyxl.utils import coordinate_to_tuple

    path, stale = _sheet_entry(archive, title)
    markup = _scan(archive.read(path))
    # A script stores 0 for each formula, and asks the spreadsheet to calculate them all on opening.
    placeholders = markup.zero if stale and not markup.has_results else []
    if stale and markup.zero and markup.has_results:
        report.warn(
            f"the workbook asks to be recalculated, and the formulas in {first_few(markup.zero)} hold 0, perhaps for "
            "want of a result. Open it in a spreadsheet and save it."
        )
    for row, column in map(coordinate_to_tuple, markup.valueless + placeholders):
        rows[row - 1][column - 1] = Uncalculated("0")
    if hidden := [row for row in markup.hidden_rows if row <= len(rows) and any(rows[row - 1])]:
        report.warn(
            f"the sheet has {count_of(len(hidden), 'hidden row')} ({first_few(hidden)}), read like the others. "
            "Delete any that should not count."
        )
    width = max((i for row in rows for i, cell in enumerate(row, 1) if cell))
    check_shape(len(rows), width * sum(map(any, rows)))
    for i, cells in enumerate(rows):
        rows[i] = cells[:width] + [""] * (width - len(cells)) if any(cells) else []


def _sheet_entry(archive: zipfile.ZipFile, title: str) -> tuple[str, bool]:
    """A sheet's path in the archive, and whether the workbook asks to be recalculated.

    openpyxl reports that request even where the file does not make it.
    """
    from defusedxml.ElementTree import fromstring

    def targets(part: str, attribute: str) -> dict[str, str]:
        folder, name = posixpath.split(part)
        links = fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.get(attribute): posixpath.normpath(posixpath.join(folder, link.get("Target"))).lstrip("/")
            for link in links
        }

    main = next(path for kind, path in targets("", "Type").items() if kind.endswith("/officeDocument"))
    book = fromstring(archive.read(main))
    entry = next(each for each in book.iterfind("{*}sheets/{*}sheet") if each.get("name") == title)
    identifier = next(value for name, value in entry.items() if name.endswith("}id"))
    stale = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr"))
    return targets(main, "Id")[identifier], stale


def _scan(xml: bytes) -> _Markup:
    from defusedxml.ElementTree import iterparse
    from openpyxl.utils import get_column_letter

    hidden, valueless, zero, has_results = [], [], [], False
    if not re.search(rb"""[<:]f[\s>/]|hidden=["'][1t]""", xml):
        return _Markup([], [], [], False)
    number = 0
    for _, row in iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        number = int(row.get("r", number + 1))
        if row.get("hidden") in _TRUE:
            hidden.append(number)
        for column, cell in enumerate(row, 1):
            if cell.find("{*}f") is None:
                continue
            place, value = cell.get("r") or f"{get_column_letter(column)}{number}", cell.findtext("{*}v")
            if value in ("0", "0.0"):
                zero.append(place)
            elif value:
                has_results = True
            elif cell.get("t") != "str":  # an empty text is a result
                valueless.append(place)
        row.clear()
    return _Markup(hidden, valueless, zero, has_results)
