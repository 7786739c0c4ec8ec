"""Observations in groups, long, wide or summarised, whose variance is pooled."""

import math
import unicodedata
from itertools import compress, groupby

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, fdtrc

from compute._array import Array
from compute.estimates import Means
from compute.readers.header import key
from compute.readers.means import counts, digits, roles
from compute.readers.means.reading import Cast, Evidence, Sheet, Support, row_labels
from compute.readers.means.roles import DEVIATION, ERROR, ESTIMATE, GROUP, OBSERVATION, SIZE, USUAL, VARIANCE
from compute.readers.report import Report, first_few, shown
from compute.readers.source import ReadError

_CONTROL = ("control", "ctrl", "placebo")  # beside one of these, "treatment" is a group, not a column of groups
_NO_GROUP = ("", "NA", "N/A", "#N/A", "NaN", "nan")
_ONE_VALUE = "each group has only one value, so there is no variance: give standard errors, or more rows"
# Variances are too unequal when Bartlett's test says so at this level and it matters: a group whose standard
# deviation is 1.15 times the pooled one has 91% coverage in place of 95%.
_UNEQUAL_LEVEL, _HARMFUL_RATIO = 0.01, 1.15
_PAIRED_LEVEL = 0.001  # of the test that the rows of a wide table differ
_LEAST_SHARE = 0.01  # of the pooled variance: a small group of tied values must not decide the test alone


def _is_code(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers looks like the numbers of groups."""
    values = sheet.table.sample(column)
    levels, times = np.unique(values, return_counts=True)
    if np.isnan(values).any() or len(levels) < 2 or 2 * len(levels) > len(values):
        return False
    others = [sheet.table.sample(i) for i in sheet.numeric if i != column]
    in_runs = times.min() > 1 and len(list(groupby(values))) == len(levels)
    in_cycles = np.array_equal(values[len(levels) :], values[: -len(levels)]) and len(values) > 4
    varied = any(len(np.unique(other)) > len(levels) for other in others)
    if (in_runs and len(sheet.numeric) == 2 and column == 0) or (varied and (in_runs or in_cycles)):
        return True
    if not counts.are_whole(values):
        return times.min() == times.max() > 2 and varied
    measured = any(not counts.are_whole(other[~np.isnan(other)]) for other in others)
    numbered = levels[0] in (0, 1) and levels[-1] - levels[0] == len(levels) - 1 and times.min() > 1
    apart = any(len(np.unique(other)) > 2 * len(levels) for other in others)
    return (measured and varied) or (apart and (numbered or times.min() == times.max()))


def _is_grouped(sheet: Sheet) -> bool:
    table = sheet.table
    return table.find(None, roles.GROUP_NAMES) is not None and table.find(None, _CONTROL) not in sheet.numeric


def _all_differ(labels: list[str]) -> bool:
    return len(set(labels)) == len(labels)


def check_long(sheet: Sheet, cast: Cast) -> Evidence:
    group, table = cast[GROUP], sheet.table
    named = sheet.said.label or (sheet.points(GROUP, group) >= USUAL and _is_grouped(sheet))
    if not named and group not in sheet.text and not _is_code(sheet, group):
        return Evidence(Support.NONE)
    if _all_differ(table.sample_cells(group)) and _all_differ(table.cells(group)):
        return Evidence(Support.NONE, doubt=_ONE_VALUE if named or len(sheet.numeric) == 1 else "")
    if named:
        return Evidence(Support.LIKELY)
    points = roles.OTHERWISE_NAMED if group == sheet.case else 0
    if group not in sheet.text:
        points += roles.OTHERWISE_NAMED if _is_code(sheet, cast[OBSERVATION]) else USUAL
        return Evidence(Support.LIKELY if sheet.said.value else Support.POSSIBLE, points)
    sole_group = sheet.text == [group] and group != sheet.case
    sure = (
        len(sheet.numeric) == 1
        or sheet.said.value
        or (sole_group and sheet.points(OBSERVATION, cast[OBSERVATION]) >= USUAL)
    )
    return Evidence(Support.LIKELY if sure else Support.POSSIBLE, points)


def check_wide(sheet: Sheet, cast: Cast) -> Evidence:
    table, said = sheet.table, sheet.said
    if said.layout:
        return Evidence(Support.LIKELY)
    text = [i for i in sheet.text if i != sheet.case]
    if not table.headed or len(sheet.numeric) < 2 or said.label or _is_grouped(sheet) or text not in ([], [0]):
        return Evidence(Support.NONE)
    names = [table.names[i] for i in sheet.numeric]
    summarised = any(
        roles.points(ERROR, name) > roles.UNNAMED
        or (len(key(name)) > 2 and max(roles.points(role, name) for role in (ESTIMATE, VARIANCE)) >= USUAL)
        for name in names
    )
    if text or summarised:
        return Evidence(Support.POSSIBLE)
    labels = [i for i in sheet.numeric[:50] if _is_code(sheet, i)]
    if sheet.numbers_rows:
        labels.insert(0, 0)
    if labels:
        doubt = f"the column {shown(table.names[labels[0]])} looks like labels, not values"
        return Evidence(Support.POSSIBLE, doubt=f"{doubt} (if it numbers the rows, name it id)")
    if counts.could_be_counts(sheet):
        return Evidence(Support.POSSIBLE, doubt="the columns look like counts and their totals")
    return Evidence(Support.LIKELY)


def check_summaries(sheet: Sheet, cast: Cast) -> Evidence:
    table = sheet.table
    is_mean = roles.names_a_mean(table.names[cast[ESTIMATE]])
    spread = list(cast)[1]
    points = 1 if cast[spread] == cast[ESTIMATE] + 1 else 0
    if spread == ERROR:  # unasked, standard errors are taken as they stand
        return Evidence(Support.POSSIBLE if sheet.said.layout else Support.NONE, points)
    if spread == VARIANCE and roles.names_a_difference(table.names[cast[ESTIMATE]]):
        return Evidence(Support.POSSIBLE, points)  # a meta-analysis gives the variance of each mean difference
    sure = is_mean or (spread == DEVIATION and sheet.points(DEVIATION, cast[DEVIATION]) >= USUAL)
    return Evidence(Support.NAMED if sure else Support.POSSIBLE, points)


def _spelling(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def from_long(sheet: Sheet, cast: Cast) -> Means:
    table, group = sheet.table, cast[GROUP]
    values = table.numbers(cast[OBSERVATION], gaps=True)
    table.keep(~np.isnan(values), "the value is missing")
    values, written = values[~np.isnan(values)], table.cells(cast[OBSERVATION])
    cells = table.cells(group)
    numbers = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    spellings: dict[str, str] = {}
    for cell in numbers:
        if cell in _NO_GROUP:
            raise table.bad_cell(cells.index(cell), group, "the group is missing")
        if (twin := spellings.setdefault(_spelling(cell), cell)) != cell:
            problem = f"{shown(cell)} differs from {shown(twin)} only in case, spaces or a final point"
            raise table.bad_cell(cells.index(cell), group, problem)
    table.labels(group)  # refuses a row of totals
    members = np.array([numbers[cell] for cell in cells])
    means = _from_observations(list(map(str, numbers)), members, values, written, table.report)
    if sheet.guess is None:
        return means
    each = table.numbers(sheet.guess)
    guesses = each[np.unique(members, return_index=True)[1]]
    table.refuse(
        guesses[members] != each, sheet.guess, "is not the group's first: the guess must be the same throughout"
    )
    return means._replace(guesses=guesses)


def _wide_groups(sheet: Sheet) -> list[int]:
    table, case = sheet.table, sheet.case
    label = table.named(sheet.said.label) if sheet.said.label else None
    groups = [i for i in sheet.used if i not in (case, label) and (i in sheet.numeric or i > 0)]
    if case is not None and case not in (0, label) and table.is_numeric(case) and not table.counts_rows(case):
        groups = sorted([*groups, case])  # such as "run", among counts
    if others := [shown(name) for i, name in enumerate(table.names) if i not in groups]:
        table.report.notes.append(f"Not taken as groups: {first_few(others, 20)}.")
    return groups


def from_wide(sheet: Sheet, cast: Cast) -> Means:
    table = sheet.table
    if sheet.guess is not None:
        raise ReadError("a table with a column for each group has no place for a column of guesses")
    groups = _wide_groups(sheet)
    if not table.headed or not groups:
        raise ReadError("a table with a column for each group needs a header of names that are not numbers")
    if groups[0] > 0:
        table.labels(0, of_observations=True)
    labels = [table.names[group] for group in groups]
    values = np.array([table.numbers(group, gaps=True) for group in groups])
    present = ~np.isnan(values)
    if not present.any(axis=1).all():
        raise ReadError(f"the column {shown(labels[present.any(axis=1).argmin()])} has no values")
    table.report.columns["groups"] = first_few(labels, 20)
    if not present.all():
        table.report.notes.append(f"{(~present).sum():,} cells have no value, so the groups differ in size.")
    written = list(compress((cell for group in groups for cell in table.cells(group)), present.ravel().tolist()))
    means = _from_observations(labels, np.nonzero(present)[0], values[present], written, table.report)
    if _rows_go_together(values[:, present.all(axis=0)]):
        table.report.warn(
            "the values in a row go together, as repeated measurements of one subject do. The groups must be "
            "independent, or the coverage is not as claimed: for paired data, give each row's differences."
        )
    return means


def _rows_go_together(values: Array) -> bool:
    """The F test for rows in a two-way analysis of variance. Columns that were each sorted would fail it."""
    groups, rows = values.shape
    steps = np.diff(values)
    if groups < 2 or rows < 3 or (steps >= 0).all() or (steps <= 0).all():
        return False
    centred = values - values[:, :1]  # first, so that the mean is of small numbers
    centred -= centred.mean(axis=1, keepdims=True)
    effects = centred.mean(axis=0)
    between, left = groups * np.square(effects).sum(), np.square(centred - effects).sum() / (groups - 1)
    return (
        between > 0 and fdtrc(rows - 1, (rows - 1) * (groups - 1), between / max(left, 1e-12 * between)) < _PAIRED_LEVEL
    )


def from_summaries(sheet: Sheet, cast: Cast) -> Means:
    table, role = sheet.table, list(cast)[1]
    sizes = table.numbers(cast[SIZE], "a whole number from 1 up", lambda v: (v >= 1) & (v == v.round()) & (v < 1e15))
    spreads = table.numbers(cast[role], "0 or more", lambda v: v >= 0, gaps=True)
    table.refuse(np.isnan(spreads) & (sizes > 1), cast[role], "is missing, which only a group of one may be")
    variances = {DEVIATION: spreads**2, VARIANCE: spreads, ERROR: spreads**2 * sizes}[role]
    squares = np.where(sizes > 1, (sizes - 1) * variances, 0)
    means = _pooled(row_labels(sheet, cast), sizes, table.numbers(cast[ESTIMATE]), squares, table.report)
    return means._replace(remainders=digits.remainders(table.cells(cast[ESTIMATE]), means.estimates, means.errors))


def _from_observations(
    labels: list[str], members: NDArray[np.intp], values: Array, cells: list[str], report: Report
) -> Means:
    """Only deviations are summed, since a sum of values far from 0 loses the digits in which they differ."""
    sizes, order = np.bincount(members), np.argsort(members, kind="stable")
    starts = sizes.cumsum() - sizes

    def sums(terms: Array) -> Array:
        return np.add.reduceat(terms[order], starts)  # pairwise, so rounding does not grow with a group's size

    firsts = values[order[starts]]
    rough = firsts + sums(values - firsts[members]) / sizes
    deviations = values - rough[members]
    deviations += digits.remainders(cells, values, math.sqrt(np.square(deviations).mean()))
    corrections = sums(deviations) / sizes
    means, squares = rough + corrections, sums(np.square(deviations - corrections[members]))
    pooled = _pooled(labels, sizes.astype(float), means, squares, report)
    return pooled._replace(remainders=(rough - means) + corrections)


def _pooled(labels: list[str], sizes: Array, means: Array, squares: Array, report: Report) -> Means:
    """From each group's size, mean and sum of squares about that mean."""
    df = int(sizes.sum()) - len(labels)
    if df < 1:
        raise ReadError(_ONE_VALUE)
    deviation = math.sqrt(squares.sum() / df)
    if deviation <= 1e-100:
        raise ReadError("the values do not vary within any group, so the variance cannot be estimated")
    if deviation <= 1e-15 * np.abs(means).max():
        raise ReadError(
            "the values do not vary within any group before their 15th digit, and the rest may be rounding: "
            "if it is not, subtract one number from them all"
        )
    if alone := [shown(labels[i]) for i in np.flatnonzero(sizes == 1)]:
        report.notes.append(f"Only one value has the label {first_few(alone)}: check its spelling.")
    varying = np.flatnonzero(sizes > 1)
    shares = squares[varying] / (sizes[varying] - 1) / deviation**2
    if shares.max() > _HARMFUL_RATIO**2 and _bartlett(shares, sizes[varying] - 1) < _UNEQUAL_LEVEL:
        ends = [
            f"{deviation * math.sqrt(shares[i]):.3g} in {shown(labels[varying[i]])}"
            for i in (shares.argmin(), shares.argmax())
        ]
        report.warn(
            f"the variances are too unequal to pool: standard deviations run from {ends[0]} to {ends[1]}, so the "
            "coverage is not as claimed. Transform the values, or give each mean its own standard error and df."
        )
    return Means(labels, means, deviation / np.sqrt(sizes), df)


def _bartlett(shares: Array, dfs: Array) -> float:
    """The p-value for equal variances, from each group's variance as a share of the pooled one."""
    statistic = -(dfs * np.log(shares.clip(_LEAST_SHARE))).sum()
    correction = 1 + ((1 / dfs).sum() - 1 / dfs.sum()) / (3 * (len(dfs) - 1))
    return float(chdtrc(len(dfs) - 1, max(statistic, 0) / correction))
