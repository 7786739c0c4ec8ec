"""Workbooks that openpyxl refuses, archives that are no workbooks, and tables that are too wide."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from compute.readers.means import MeansColumns, read_means
from compute.readers.source import MAX_COLUMNS, ReadError
from compute.readers.table import Dialect, Report
from compute.readers.workbook import Uncalculated, workbook_rows

SCHEMAS, STRICT = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
FLAWS = {
    "strict": {
        SCHEMAS + "spreadsheetml/2006/main": STRICT + "spreadsheetml/main",
        SCHEMAS + "officeDocument/2006/relationships": STRICT + "officeDocument/relationships",
        "<workbook ": '<workbook conformance="strict" ',
    },
    "empty fill": {'<fill><patternFill patternType="gray125"/></fill>': "<fill/>"},
    "font family": {'<family val="2"': '<family val="34"'},
    "window": {"<workbookView ": '<workbookView xWindow="left" '},
    "view": {"<sheetView ": '<sheetView showZeroes="1" '},
    "margin": {'left="0.75"': 'left="0,75"'},
    "date of saving": {'W3CDTF">': 'W3CDTF">on '},
}


def archive(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as new:
        for name, text in parts.items():
            new.writestr(name, text)
    return out.getvalue()


def workbook(changes):
    """With all that a repair must keep: a hidden sheet, a hidden row, dates from 1904 and a formula with no result."""
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.epoch = datetime.datetime(1904, 1, 1)
    book.active.append([99])
    sheet = book.create_sheet("data")
    book.active.sheet_state, book.active = "hidden", sheet
    for row in (["é", 1.5, datetime.date(2020, 3, 4)], ["b", 2, "=B1"]):
        sheet.append(row)
    sheet.row_dimensions[2].hidden = True
    book.save(out)
    with zipfile.ZipFile(out) as saved:
        parts = {name: saved.read(name).decode().replace(" />", "/>") for name in saved.namelist()}
    for old, new in changes.items():
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    return archive(parts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", FLAWS.values(), ids=FLAWS)
def test_what_does_not_touch_the_values_does_not_stop_the_read(changes):
    rows = workbook_rows(workbook(changes), None, report := Report())
    assert rows == [["é", "1.5", "2020-03-04 00:00:00"], ["b", "2", "0"]]
    assert type(rows[1][2]) is Uncalculated
    workbook_rows(workbook({}), None, clean := Report())
    assert vars(report) == vars(clean)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: workbook({})[:2000], "cut short"),
        (lambda: workbook({"</fonts>": ""}), "'xl/styles.xml' is damaged"),
        (lambda: workbook({"</row>": ""}), "a part of it is missing or damaged"),
        (lambda: workbook({"worksheets/sheet": "worksheets/gone"}), "no sheet of cells"),
        (lambda: archive({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (lambda: archive({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "binary workbook"),
        (lambda: archive({"table.csv": "a,b"}), "a zip archive and not a workbook"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(make, cause):
    with pytest.raises(ReadError, match=cause):
        workbook_rows(make(), None, Report())


def means(rows, form):
    if form == "xlsx":
        book, out = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(out)
    content = out.getvalue() if form == "xlsx" else "\n".join(form.join(map(str, row)) for row in rows).encode()
    return read_means(content, MeansColumns(), Dialect(), Report())


@pytest.mark.parametrize("form", [",", "  ", "xlsx"])
def test_a_table_has_a_limit_of_columns(form):
    columns = range(MAX_COLUMNS + 1)
    with pytest.raises(ReadError, match="row 1 has more than the limit of 2,000 columns"):
        means([[f"g{i}" for i in columns], [i % 7 + 0.5 for i in columns], [i % 5 + 0.5 for i in columns]], form)


def test_empty_columns_at_the_end_do_not_count():
    rows = [["label", "estimate", "se"], ["a", 1.5, 1], ["b", 2.5, 1], ["c", 4, 1]]
    assert list(means([row + [""] * 16_000 for row in rows], ",").labels) == ["a", "b", "c"]
