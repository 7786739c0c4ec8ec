"""A table of tested components."""

from typing import NamedTuple

import numpy as np

from compute.readers.header import key, unit
from compute.readers.source import ReadError
from compute.readers.table import Dialect, Report, Table, shown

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
_VOCABULARY = frozenset((*_NAME, *_FAILURES, *_TRIALS, *_TIME, *_REDUNDANCY, "exposure"))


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
    return "trials" if word in _TRIALS else "time" if word in (*_TIME, "h", "hr", "hrs") else None


def read_components(content: bytes, columns: ComponentColumns, dialect: Dialect, report: Report) -> Components:
    table = Table(content, _VOCABULARY, dialect, report)
    table.require_full_rows()
    if len(table.lines) > MAX_COMPONENTS:
        raise ReadError(f"the file has more than the limit of {MAX_COMPONENTS:,} components")
    if not columns.exposure and None not in (table.find(None, _TRIALS), table.find(None, _TIME)):
        raise ReadError("the table has both trials and a time on test: choose which is the exposure")
    failures = table.use("failures", table.find(columns.failures, _FAILURES))
    if "%" in table.names[failures]:
        raise ReadError(f"the column {shown(table.names[failures])} holds percentages, and failures must be counts")
    exposure = table.use("trials or time", table.find(columns.exposure, (*_TRIALS, *_TIME, "exposure")))
    name, redundancy = table.find(columns.name, _NAME), table.find(columns.redundancy, _REDUNDANCY)
    if name is None:
        name = next((i for i in range(len(table.names)) if not table.is_numeric(i) and not table.is_empty(i)), None)
    names = table.labels(None if name is None else table.use("names", name))
    counts = table.numbers(failures, "a whole number from 0 up", lambda v: (v >= 0) & (v == np.round(v)) & (v <= 1e12))
    amounts, copies = table.numbers(exposure, "positive", lambda v: v > 1e-99), None
    if redundancy is not None:
        table.use("redundancy", redundancy)
        whole = table.numbers(redundancy, "a whole number from 1 to 100", lambda v: np.isin(v, np.arange(1, 101)))
        copies = tuple(whole.tolist())
    kind = _kind(key(table.names[exposure])) or _kind(unit(table.names[exposure]))
    for i in np.flatnonzero(counts > amounts) if kind == "trials" else ():
        raise table.bad_cell(i, failures, "there are more failures than trials")
    report.rows = len(names)
    return Components(tuple(names), tuple(counts.tolist()), tuple(amounts.tolist()), copies, kind)
