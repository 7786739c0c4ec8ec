"""Means to be estimated: a table of estimates with standard errors, or raw observations by group."""

import math
import re
import unicodedata
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.normal_mean.analysis import Means
from compute.readers.source import ReadError
from compute.readers.table import Dialect, Report, Table, shown

LAYOUTS = ("estimates", "long", "wide")
_ESTIMATE = ("estimate", "estimates", "est", "effect", "effectsize", "coef", "coefficient", "beta", "mean", "yi")
_ERROR = ("se", "standarderror", "standarderrors", "stderr", "stderror", "sem", "sei", "sigma", "error", "err")
_VALUE = ("value", "values", "response", "measurement", "observation", "outcome", "result", "score", "y", "x")
_GROUP = ("group", "groups", "treatment", "condition", "arm", "level", "factor", "category", "variable", "dose")
_LABEL = ("label", "name", "term", "study", "parameter", *_GROUP)
_CASE = ("id", "replicate", "rep", "subject", "obs", "run", "sample")
_CONTROL = ("control", "ctrl", "placebo")  # beside one of these, "treatment" is a group, not a column of groups
_SPREAD = ("sd", "stdev", "std", "standarddeviation", "variance", "var")
_VOCABULARY = frozenset(_ESTIMATE + _ERROR + _VALUE + _LABEL + _CASE)


class MeansColumns(NamedTuple):
    layout: str | None = None
    label: str | None = None  # of the estimates, or the group of each observation
    value: str | None = None
    error: str | None = None
    guess: str | None = None


def read_means(content: bytes, columns: MeansColumns, dialect: Dialect, report: Report) -> Means:
    table = Table(content, _VOCABULARY, dialect, report)
    case = table.find(None, _CASE)
    case = case if case is not None and table.could_name_rows(case) else None
    used = [i for i in range(len(table.names)) if not table.is_index(i) and not table.is_empty(i)]
    numeric = [i for i in used if table.is_numeric(i) and i != case]
    text = [i for i in used if not table.is_numeric(i)]
    guess = table.use("guesses", table.named(columns.guess)) if columns.guess else None
    numeric = [i for i in numeric if i != guess]
    layout = columns.layout or _layout(table, columns, numeric, [i for i in text if i != case])
    table.require_full_rows(unless_delimited=layout == "wide")
    if layout == "wide":
        if guess is not None:
            raise ReadError("a table with a column for each group has no place for a column of guesses")
        return _wide(table, _groups(table, used, numeric, case, stated=columns.layout is not None))
    label = table.find(columns.label, _LABEL if layout == "estimates" else _GROUP)
    if label is None and text and (layout == "estimates" or len(text := [i for i in text if i != case] or text) == 1):
        label = text[0]
    error = table.use("standard errors", table.find(columns.error, _ERROR)) if layout == "estimates" else None
    rest = [i for i in numeric if i not in (label, error)]
    value = table.find(columns.value, _ESTIMATE + _VALUE if layout == "estimates" else _VALUE)
    value = table.use("values", rest[0] if value is None and len(rest) == 1 else value)
    if error is None:
        return _long(table, table.use("groups", label), value, guess)
    if "%" in table.names[error] and "%" not in table.names[value]:
        raise ReadError(f"the column {shown(table.names[error])} is in per cent: give errors in the estimates' unit")
    if label is not None:
        table.use("labels", label)
    labels = table.labels(0 if label is None and table.is_index(0) and not table.is_numeric(0) else label)
    estimates, errors = table.numbers(value), table.numbers(error, "positive", lambda v: v > 1e-100)
    report.rows = len(labels)
    return Means(labels, estimates, errors, None, None, None if guess is None else table.numbers(guess))


def _layout(table: Table, columns: MeansColumns, numeric: list[int], text: list[int]) -> str:
    if table.find(columns.error, _ERROR) is not None:
        return "estimates"
    if table.find(None, _SPREAD) is not None and not columns.value:
        raise ReadError(
            "the table has standard deviations or variances, not standard errors: add a column se "
            "(sd / sqrt(n) for a mean), or choose the column that holds the standard errors"
        )
    grouped = table.find(None, _GROUP) is not None and table.find(None, _CONTROL) not in numeric
    if columns.label or columns.value or grouped or (len(text), len(numeric)) == (1, 1):
        return "long"
    words = {word for i in numeric for word in re.split(r"[\W_]+", table.names[i].casefold())}
    estimated = table.find(None, _ESTIMATE) is not None or words & set(_ERROR)
    if table.headed and not text and len(numeric) > 1 and not estimated:
        return "wide"
    raise ReadError(
        f"cannot tell which of the columns {table.listing()} hold the data: choose estimates and their "
        "standard errors, or a group and a value"
    )


def _spelling(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def _long(table: Table, group: int, value: int, guess: int | None) -> Means:
    table.keep(~np.isnan(table.numbers(value, gaps=True)), "the value is missing")
    numbers: dict[str, int] = {}
    spellings: dict[str, str] = {}
    for i, cell in enumerate(cells := table.cells(group)):
        if cell not in numbers:
            if cell in ("", "NA", "N/A", "#N/A", "NaN", "nan"):
                raise table.bad_cell(i, group, "the group is missing")
            if (twin := spellings.setdefault(_spelling(cell), cell)) != cell:
                problem = f"{shown(cell)} differs from {shown(twin)} only in case, spaces or a final point"
                raise table.bad_cell(i, group, problem)
            numbers[cell] = len(numbers)
    table.labels(group)  # refuses a row of totals
    labels = list(numbers)
    members, guesses = np.array([numbers[cell] for cell in cells]), None
    if guess is not None:
        each, guesses = table.numbers(guess), np.empty(len(labels))
        guesses[members[::-1]] = each[::-1]
        for i in np.flatnonzero(guesses[members] != each).tolist():
            raise table.bad_cell(i, guess, "the guess must be the same throughout a group")
    table.report.rows = len(cells)
    return _pooled(labels, members, table.numbers(value), guesses)


def _groups(table: Table, used: list[int], numeric: list[int], case: int | None, *, stated: bool) -> list[int]:
    """The columns of a wide table that hold values. Unless the layout is `stated`, one in doubt is refused."""
    groups = [i for i in used if i != case and (i in numeric or i > 0)]
    if case is not None and case > 0 and table.is_numeric(case) and not table.counts_rows(case):
        groups = sorted([*groups, case])  # such as "run", among counts
    if groups and groups[0] == 0 and not stated and len(table.lines) > 2:
        runs = [len(list(run)) for _, run in groupby(table.cells(0))]
        sorted_labels = len(groups) == 2 and min(runs) > 1 and 1 < len(runs) == len(set(table.cells(0)))
        if table.counts_rows(0) or sorted_labels:
            raise ReadError(
                f"the column {shown(table.names[0])} looks like labels, not values: name it id or group, or "
                "choose the wide layout to take it as values"
            )
    if others := [shown(name) for i, name in enumerate(table.names) if i not in groups]:
        table.report.notes.append(f"Not taken as groups: {', '.join(others[:20])}.")
    return groups


def _wide(table: Table, groups: list[int]) -> Means:
    if not table.headed or not groups:
        raise ReadError("a table with a column for each group needs a header of names that are not numbers")
    if groups[0] > 0:
        table.labels(0, of_observations=True)
    columns = [table.numbers(group, gaps=True) for group in groups]
    for group, values in zip(groups, columns, strict=True):
        if np.isnan(values).all():
            raise ReadError(f"the column {shown(table.names[group])} has no values")
    labels, values = [table.names[group] for group in groups], np.concatenate(columns)
    table.report.columns["groups"], table.report.rows = ", ".join(labels[:20]), len(table.lines)
    if gaps := int(np.isnan(values).sum()):
        table.report.notes.append(f"{gaps:,} cells have no value, so the groups differ in size.")
    members = np.repeat(np.arange(len(groups)), len(table.lines))
    return _pooled(labels, members[~np.isnan(values)], values[~np.isnan(values)], None)


def _pooled(labels: list[str], members: Any, values: Array, guesses: Array | None) -> Means:
    counts, df = np.bincount(members), len(values) - len(labels)
    if df < 1:
        raise ReadError("each group has only one value, so there is no variance: give standard errors, or more rows")
    means = np.bincount(members, values) / counts
    deviation = math.sqrt(np.square(values - means[members]).sum() / df)
    if deviation <= 1e-14 * np.abs(values).max() + 1e-100:
        raise ReadError("the values do not vary within any group, so the variance cannot be estimated")
    return Means(labels, means, deviation / np.sqrt(counts), df, deviation, guesses)
