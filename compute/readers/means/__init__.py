"""Means to be estimated, from any of the kinds of table in KINDS. A new kind is one entry there."""

from compute.estimates import Means
from compute.readers.means import counts, estimates, groups, roles
from compute.readers.means.reading import Kind, MeansColumns, Sheet, choose
from compute.readers.means.roles import (
    DEVIATION,
    ERROR,
    ESTIMATE,
    FAILURES,
    GROUP,
    LOWER,
    MARGIN,
    OBSERVATION,
    SIZE,
    SUCCESSES,
    TRIALS,
    UPPER,
    VARIANCE,
)
from compute.readers.report import first_few
from compute.readers.table import Dialect, Report, Table

__all__ = ["KINDS", "LAYOUTS", "MeansColumns", "read_means"]

_OF_ESTIMATES = ("df", "level", "scale")
# Where the headings name several kinds, the first is taken.
KINDS = (
    Kind(
        "estimates",
        "estimates with standard errors",
        (ESTIMATE, ERROR),
        estimates.check_errors,
        estimates.from_errors,
        _OF_ESTIMATES,
    ),
    Kind(
        "variances",
        "estimates with their variances",
        (ESTIMATE, VARIANCE),
        estimates.check_variances,
        estimates.from_variances,
        _OF_ESTIMATES,
    ),
    Kind("summaries", "group summaries", (ESTIMATE, DEVIATION, SIZE), groups.check_summaries, groups.from_summaries),
    Kind(
        "summaries",
        "group summaries with variances",
        (ESTIMATE, VARIANCE, SIZE),
        groups.check_summaries,
        groups.from_summaries,
    ),
    Kind(
        "summaries",
        "group summaries with standard errors",
        (ESTIMATE, ERROR, SIZE),
        groups.check_summaries,
        groups.from_summaries,
    ),
    Kind(
        "limits",
        "estimates with confidence limits",
        (ESTIMATE, LOWER, UPPER),
        estimates.check_limits,
        estimates.from_limits,
        _OF_ESTIMATES,
    ),
    Kind(
        "margins",
        "estimates with margins of error",
        (ESTIMATE, MARGIN),
        estimates.check_margins,
        estimates.from_margins,
        _OF_ESTIMATES,
    ),
    Kind(
        "summaries",
        "means with standard deviations",
        (ESTIMATE, DEVIATION),
        estimates.check_deviations,
        estimates.refuse_deviations,
    ),
    Kind("counts", "successes and trials", (SUCCESSES, TRIALS), counts.check_counts, counts.from_counts),
    Kind("counts", "successes and failures", (SUCCESSES, FAILURES), counts.check_outcomes, counts.from_counts),
    Kind(
        "counts", "successes in equal trials", (SUCCESSES,), counts.check_out_of_trials, counts.from_counts, ("trials",)
    ),
    Kind("long", "observations, one a row", (GROUP, OBSERVATION), groups.check_long, groups.from_long),
    Kind("wide", "observations, a column for each group", (), groups.check_wide, groups.from_wide),
)
LAYOUTS = tuple(dict.fromkeys(kind.layout for kind in KINDS))


def read_means(content: bytes, columns: MeansColumns, dialect: Dialect, report: Report) -> Means:
    """The means in a file, with `report` filled in. Where two readings are plausible, raises AmbiguityError."""
    table = Table(content, roles.is_usual, dialect, report)
    table.require_full_rows(unless_delimited=True)
    table.split_compound_cells()
    sheet = Sheet(table, columns)
    kind, cast, _, _ = choose(sheet, KINDS)
    report.kind = kind.title
    report.settings = kind.takes
    table.require_full_rows(unless_delimited=kind.layout == "wide")
    for role, column in cast.items():
        table.use(role.title, column)
    if sheet.guess is not None:
        table.use("guesses", sheet.guess)
    means = kind.convert(sheet, cast)
    report.rows = len(table.lines)
    unused = [table.names[i] for i in sheet.numeric if table.names[i] not in report.columns.values()]
    if unused and kind.layout != "wide":  # which names its own
        report.notes.append(f"Other columns of numbers, given no role: {first_few(unused, 20)}.")
    if sheet.guess is not None and means.guesses is None:
        return means._replace(guesses=means.scale.forward(table.numbers(sheet.guess)))
    return means
