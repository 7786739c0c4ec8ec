"""Bytes to lines of text or rows of a workbook, within stated limits."""

import codecs
import io
import os
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import Any

from compute.errors import InputError

MAX_BYTES = 50 * 2**20
MAX_ROWS = 1_000_000
MAX_CELLS = 12_000_000
MAX_UNPACKED = 250 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ReadError(InputError):
    """The file cannot be read as it stands. The message names the cause, and where possible the cure."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ReadError(f"the file is larger than the limit of {MAX_BYTES >> 20} MB")


def check_shape(rows: int, cells: int) -> None:
    if rows > MAX_ROWS + 100:  # a header and a title do not count against a million rows of data
        raise ReadError(f"the file has more than the limit of {MAX_ROWS:,} rows")
    if cells > MAX_CELLS:
        raise ReadError(f"the file has more than the limit of {MAX_CELLS:,} cells")


def load(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ReadError(f"cannot open {os.fspath(path)}: {error.strerror or error}") from None
    check_size(len(content))
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 or even.count(0) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        text = content.decode(errors="replace")
        broken = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) > 3 * broken:
            line = content.count(b"\n", 0, error.start) + 1
            raise ReadError(f"row {line} is not UTF-8, as the rest is: retype it, or give the encoding") from None
        # Bare carriage returns mark a file from an old Mac.
        return "mac-roman" if b"\r" in content and b"\n" not in content else "cp1252"
    return "utf-8"


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line ending made one newline."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError("this is an old .xls workbook, or one with a password: save it as .xlsx or CSV")
    chosen = encoding or _encoding(content)
    legacy = not encoding and not chosen.startswith("utf")
    try:
        text = content.decode(chosen, "replace" if legacy else "strict")
    except (LookupError, ValueError) as error:
        known = isinstance(error, UnicodeError)
        raise ReadError(
            f"the file is not valid {chosen} text" if known else f"{chosen[:30]!r} is no encoding"
        ) from None
    if legacy:
        notes.append(f"The file is not Unicode, and was read as {chosen}; if labels look wrong, give the encoding.")
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a\x00")  # é is one letter, however typed
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise ReadError("the file is not a table: it holds binary data. Use CSV, TSV, aligned columns or xlsx")
    return re.sub(r"\r+", lambda run: "" if text[run.end() : run.end() + 1] == "\n" else "\n" * len(run[0]), text)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _cell(value: Any) -> str:
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def workbook_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[list[str]]:
    """A formula gives the value that the spreadsheet saved with it; none is ever run."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise ReadError(f"the workbook unpacks to more than the limit of {MAX_UNPACKED >> 20} MB")
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        names = [each.title for each in sheets]
        if sheet is not None and sheet not in names:
            raise ReadError(f"the workbook has no sheet {sheet[:40]!r}; it has {', '.join(names)}")
        for each in sheets:
            rows = _sheet_rows(each) if sheet in (None, each.title) else []
            if any(map(any, rows)):
                if len(names) > 1:
                    notes.append(f"Read the sheet {each.title!r}, of {', '.join(names)}.")
                _mark_unsaved_formulas(rows, formulas[each.title])
                return rows
    except ReadError:
        raise
    except Exception:  # a damaged archive can fail anywhere in the zip and XML libraries
        raise ReadError("the file is not a readable xlsx workbook: save it again as .xlsx or CSV") from None
    raise ReadError("the workbook has no data")


def _sheet_rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong one, which would cut rows off
    rows, cells = [], 0
    for values in sheet.iter_rows(values_only=True):
        rows.append([_cell(value) for value in values])
        cells += len(values)
        check_shape(len(rows), cells)
    return rows


def _mark_unsaved_formulas(rows: list[list[str]], sheet: Any) -> None:
    """A formula that was never calculated looks like an empty cell, and must not pass for a missing value."""
    if all(map(all, rows)):
        return
    sheet.reset_dimensions()
    for row, values in zip(rows, sheet.iter_rows(values_only=True), strict=False):
        for i, value in enumerate(values[: len(row)]):
            row[i] = row[i] or _cell(value)
