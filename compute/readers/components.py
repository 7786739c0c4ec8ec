"""A table of tested components."""

from typing import NamedTuple

import numpy as np

from compute.readers.header import key, unit, vocabulary_of, words
from compute.readers.report import AmbiguityError, Choice, shown
from compute.readers.source import ReadError
from compute.readers.table import Dialect, Report, Table

MAX_COMPONENTS = 100_000
_NAME = ("name", "component", "block", "part", "item", "label", "unit", "pump", "id")
_FAILURES = (
    "failures",
    "failure",
    "failed",
    "fails",
    "faults",
    "nfailures",
    "numberoffailures",
    "defects",
    "events",
    "count",
    "d",
)
_TRIALS = ("trials", "tests", "demands", "cycles", "ntrials", "numberoftrials", "n")
_TIME = ("hours", "thousandhours", "time", "timeontest", "testhours", "operatinghours", "testtime", "days", "years")
_REDUNDANCY = ("redundancy", "parallel", "copies")
_VOCABULARY = vocabulary_of(*_NAME, *_FAILURES, *_TRIALS, *_TIME, *_REDUNDANCY, "exposure")
_UNITS = {  # as a cell or a heading may write them
    "trials": ("trials", "trial", "demands", "demand", "tests", "test", "cycles", "cycle", "starts", "start"),
    "hours": ("hours", "hour", "h", "hr", "hrs"),
    "days": ("days", "day"),
    "months": ("months", "month"),
    "years": ("years", "year", "yr", "yrs"),
    "time": ("time",),
}


class ComponentColumns(NamedTuple):
    name: str | None = None
    failures: str | None = None
    exposure: str | None = None
    redundancy: str | None = None


class Components(NamedTuple):
    """`kind` is "trials" or "time" where the column's name says which, and otherwise None."""

    names: tuple[str, ...]
    failures: tuple[float, ...]
    exposure: tuple[float, ...]
    redundancy: tuple[float, ...] | None
    kind: str | None


def _kind(word: str) -> str | None:
    if word in _TRIALS:
        return "trials"
    return "time" if word in (*_TIME, *_UNITS["hours"]) else None


def _units_in(text: str) -> set[str]:
    return {name for name, spellings in _UNITS.items() if set(spellings) & set(words(text))}


def _unit_of(cell: str) -> set[str]:
    """A unit of time outranks the other words, as in "hours on test"."""
    units = _units_in(cell)
    return (units - {"trials", "time"}) or units


def _unit_column(table: Table) -> tuple[int, str] | None:
    """A column that gives each row's unit of exposure, with the one unit that they must all share."""
    for column, heading in enumerate(table.names):
        if table.is_numeric(column) or (key(heading) in _NAME and key(heading) != "unit"):
            continue
        cells = set(table.sample_cells(column)) - {""}
        headed_so = bool({"unit", "units", "basis"} & set(words(heading)))
        most_words = 5 if headed_so else 2  # elsewhere, "test" or "start" may mean anything
        if not cells or not all(len(words(cell)) <= most_words and _units_in(cell) for cell in cells):
            continue
        units = [_unit_of(cell) for cell in table.cells(column)]
        first = next(each for each in units if each)
        if odd := [i for i, each in enumerate(units) if each and each != first]:
            problem = (
                f"the exposures mix {' '.join(first)} and {' '.join(units[odd[0]])}, which cannot share a column: "
                "give them all as trials (a time on test over the mission time), or all in one unit of time"
            )
            raise table.bad_cell(odd[0], column, problem)
        if headed_so:
            return column, min(first)
    return None


def _exposure(table: Table, chosen: str | None) -> int:
    trials, time = (None, None) if chosen else (table.find(None, _TRIALS), table.find(None, _TIME))
    if trials is not None and time is not None:
        choices = [
            Choice(f"failures in {table.names[i][:30]}", {"exposure-column": table.address(i)}) for i in (trials, time)
        ]
        raise AmbiguityError("the table has both trials and a time on test", choices)
    column = table.use("trials or time", table.find(chosen, (*_TRIALS, *_TIME, "exposure")))
    heading = table.names[column]
    units = _units_in(heading)
    if "trials" in units and len(units) > 1 and ("/" in heading or "or" in words(heading)):
        raise ReadError(f"the column {shown(heading)} mixes trials and time: give every exposure in one of them")
    return column


def read_components(content: bytes, columns: ComponentColumns, dialect: Dialect, report: Report) -> Components:
    """The components in a file, with `report` filled in."""
    table = Table(content, _VOCABULARY, dialect, report)
    report.kind = "tested components"
    table.require_full_rows()
    if len(table.lines) > MAX_COMPONENTS:
        raise ReadError(f"the file has more than the limit of {MAX_COMPONENTS:,} components")
    failures = table.use("failures", table.find(columns.failures, _FAILURES))
    if "%" in table.names[failures]:
        raise ReadError(f"the column {shown(table.names[failures])} holds percentages, and failures must be counts")
    exposure = _exposure(table, columns.exposure)
    kind = _kind(key(table.names[exposure])) or _kind(unit(table.names[exposure]))
    unit_column = None
    if found := _unit_column(table):
        unit_column = table.use("the unit", found[0])
        kind = "trials" if found[1] == "trials" else "time"
    name = table.find(columns.name, _NAME)
    if name in (None, unit_column):
        texts = (i for i in range(len(table.names)) if not table.is_numeric(i) and not table.is_empty(i))
        name = next((i for i in texts if i != unit_column), None)
    names = table.labels(None if name is None else table.use("names", name))
    counts = table.numbers(failures, "a whole number from 0 up", lambda v: (v >= 0) & (v == np.round(v)) & (v <= 1e12))
    amounts = table.numbers(exposure, "positive", lambda v: v > 1e-99)
    copies = None
    if (redundancy := table.find(columns.redundancy, _REDUNDANCY)) is not None:
        table.use("redundancy", redundancy)
        whole = table.numbers(redundancy, "a whole number from 1 to 100", lambda v: np.isin(v, np.arange(1, 101)))
        copies = tuple(whole.tolist())
    if kind == "trials":
        table.refuse(counts > amounts, failures, "is too many: there are more failures than trials")
    report.rows = len(names)
    return Components(tuple(names), tuple(counts.tolist()), tuple(amounts.tolist()), copies, kind)
