"""How a kind of table is declared, and how the readings of a table are scored and one is taken."""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from compute.estimates import Means
from compute.readers.means import roles
from compute.readers.means.roles import CHOSEN, CLEAR, UNNAMED, Role
from compute.readers.report import AmbiguityError, Choice, shown
from compute.readers.source import ReadError
from compute.readers.table import Table

_MOST_CANDIDATES = 12  # columns tried for each role, the best named first
_MOST_CHOICES = 5
_YEARS = range(1800, 2100)


class MeansColumns(NamedTuple):
    """What the user says of a table of means: its kind, the column for any role, and what no column tells."""

    layout: str | None = None
    label: str | None = None  # of the estimates, or the group of each observation
    value: str | None = None
    error: str | None = None
    guess: str | None = None
    variance: str | None = None
    lower: str | None = None
    upper: str | None = None
    margin: str | None = None
    sd: str | None = None
    size: str | None = None
    failures: str | None = None
    df: str | None = None
    level: float | None = None  # of limits or margins: 0.9 or 90
    trials: float | None = None  # of every row
    scale: str | None = None


class Support(IntEnum):
    """How far a table bears out a reading. Only readings with the greatest support compete."""

    NONE = 0
    POSSIBLE = 1  # offered, and never taken unasked
    LIKELY = 2  # the values fit
    NAMED = 3  # the headings say so; of several such kinds, the first declared is taken


class Evidence(NamedTuple):
    """`points` add to those of the headings. `doubt` tells the user why the support is not greater."""

    support: Support
    points: int = 0
    doubt: str = ""


class Sheet:
    """A table of means, with what the user says of it, and its columns sorted by what they hold."""

    def __init__(self, table: Table, said: MeansColumns) -> None:
        self.table = table
        self.said = said
        self.guess = table.named(said.guess) if said.guess else None
        case = table.find(None, roles.CASE_NAMES)
        self.case = case if case is not None and table.could_name_rows(case) else None
        every = range(len(table.names))
        self.used = [i for i in every if not (table.is_index(i) or table.is_empty(i) or table.is_stray(i))]
        self.numeric = [i for i in self.used if table.is_numeric(i) and i not in (self.case, self.guess)]
        self.text = [i for i in self.used if not table.is_numeric(i)]

    @property
    def numbers_rows(self) -> bool:
        """Whether the first column, though it has some other name, counts the rows or the years."""
        if self.numeric[:1] != [0] or len(self.table.lines) < 3:
            return False
        values = self.table.sample(0)[:50]
        return self.table.counts_rows(0) or (values[0] in _YEARS and bool((np.diff(values) == 1).all()))

    def points(self, role: Role, column: int) -> int:
        return CHOSEN if getattr(self.said, role.name) else roles.points(role, self.table.names[column])

    def candidates(self, role: Role) -> list[int]:
        """The columns that could have a role, the best named first."""
        if chosen := getattr(self.said, role.name):
            return [self.table.named(chosen)]
        found = []
        open_to = set({"numbers": self.numeric, "any": self.used, "": []}[role.unnamed])
        for i in range(len(self.table.names)):
            points = self.points(role, i)
            numeric = self.table.is_numeric(i) and i != self.guess
            # A column that is surely named keeps its role whatever it holds, so that its bad cells are reported.
            sure = points >= roles.USUAL and (role in (roles.ERROR, roles.GROUP) or i not in self.text[:1])
            if i in open_to or (points > UNNAMED and numeric) or (sure and role.name in ("value", "error", "label")):
                found.append(i)
        return sorted(found, key=lambda i: -self.points(role, i))[:_MOST_CANDIDATES]

    def best(self, role: Role) -> int | None:
        return next(iter(self.candidates(role)), None)


Cast = dict[Role, int]  # the column in each role


class Kind(NamedTuple):
    """A kind of table.

    `check` weighs a cast of its `roles` by the headings and a sample of the values, and `convert` reads it.
    `settings` are the other fields of MeansColumns that bear on it.
    """

    layout: str
    title: str
    roles: tuple[Role, ...]
    check: Callable[[Sheet, Cast], Evidence]
    convert: Callable[[Sheet, Cast], Means]
    settings: tuple[str, ...] = ()

    @property
    def takes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("label", *(role.name for role in self.roles), *self.settings)))


class Reading(NamedTuple):
    kind: Kind
    cast: Cast
    evidence: Evidence
    points: int

    def choice(self, table: Table) -> Choice:
        parts = ", ".join(f"{role.title} from {table.names[column][:30]}" for role, column in self.cast.items())
        columns = {f"{role.name}-column": table.address(column) for role, column in self.cast.items()}
        return Choice(self.kind.title + (f", with {parts}" if parts else ""), {"layout": self.kind.layout} | columns)


def _readings(sheet: Sheet, kind: Kind) -> Iterator[Reading]:
    for columns in product(*map(sheet.candidates, kind.roles)):
        if len(set(columns)) == len(columns):
            cast = dict(zip(kind.roles, columns, strict=True))
            evidence = kind.check(sheet, cast)
            points = evidence.points + sum(sheet.points(role, column) for role, column in cast.items())
            yield Reading(kind, cast, evidence, points)


def _allowed(kinds: Sequence[Kind], said: MeansColumns) -> list[Kind]:
    """The kinds that have a place for all that the user has said."""
    given = {name for name, value in said._asdict().items() if value is not None} - {"layout", "guess"}
    stated = [kind for kind in kinds if said.layout in (None, kind.layout)]
    if allowed := [kind for kind in stated if given <= set(kind.takes)]:
        return allowed
    if said.layout is None:
        raise ReadError(f"no kind of table takes all of these settings together: {', '.join(sorted(given))}")
    return stated  # the layout outranks a setting that it has no use for


def choose(sheet: Sheet, kinds: Sequence[Kind]) -> Reading:
    """The clear winner among all the readings of a table, or else an error that names the best of them."""
    table, stated = sheet.table, sheet.said.layout is not None
    kinds = _allowed(kinds, sheet.said)
    readings: list[Reading] = []
    for kind in kinds:
        readings += _readings(sheet, kind)
        if any(reading.evidence.support == Support.NAMED for reading in readings):
            break
    stated = stated or len(kinds) == 1
    support = max((reading.evidence.support for reading in readings), default=Support.NONE)
    if not readings or (support == Support.NONE and not stated):
        _refuse_spoilt_numbers(sheet, kinds)
        # A reading with a doubt is the table's kind but cannot succeed, and its conversion says exactly why.
        if doomed := [reading for reading in readings if reading.evidence.doubt]:
            return doomed[0]
        raise _no_reading(sheet, kinds, stated)
    rivals = _rivals(readings, support)
    if len(rivals) == 1 and (stated or support > Support.POSSIBLE):
        _check_headings(sheet, rivals[0])
        return rivals[0]
    # Each kind's best reading is offered before any kind's second best.
    rivals.sort(key=lambda reading: -reading.points)
    firsts = list({reading.kind.title: reading for reading in reversed(rivals)}.values())[::-1]
    offered = (firsts + [reading for reading in rivals if reading not in firsts])[:_MOST_CHOICES]
    doubt = next((reading.evidence.doubt for reading in offered if reading.evidence.doubt), "")
    question = doubt or f"cannot tell which of the columns {table.listing()} hold the data"
    raise AmbiguityError(question, [reading.choice(table) for reading in offered])


def _rivals(readings: list[Reading], support: Support) -> list[Reading]:
    """The best readings of each kind that has this support, and those of the same kinds that come close."""
    best: dict[str, int] = {}
    for reading in readings:
        if reading.evidence.support == support:
            best[reading.kind.title] = max(reading.points, best.get(reading.kind.title, reading.points))

    def competes(evidence: Evidence) -> bool:
        # A heading that merely sounds like an estimate must not silence the column that stands beside the error.
        borne_out = evidence.support == Support.POSSIBLE and evidence.points > 0
        return evidence.support == support or (support == Support.NAMED and borne_out)

    close = (reading for reading in readings if reading.points > best.get(reading.kind.title, math.inf) - CLEAR)
    return [reading for reading in close if competes(reading.evidence)]


def _check_headings(sheet: Sheet, reading: Reading) -> None:
    """Stop at a heading that says that its column holds something else, unless the user has vouched for it."""
    headings = {role: sheet.table.names[column] for role, column in reading.cast.items()}
    for role, heading in headings.items():
        is_limit = role in (roles.LOWER, roles.UPPER)
        vouched = getattr(sheet.said, role.name) or (is_limit and sheet.said.level)
        # In "relative growth SE", beside "relative growth", it is not the error that is relative.
        own_part = heading if is_limit else heading.removeprefix(headings.get(roles.ESTIMATE, ""))
        if roles.is_unlike(role, own_part) and not vouched:
            what = "confidence limits" if is_limit else role.title
            question = f"{shown(heading)} does not sound like {what}. Convert the column, or if that is what it holds"
            raise AmbiguityError(question, [reading.choice(sheet.table)])


def _refuse_spoilt_numbers(sheet: Sheet, kinds: Sequence[Kind]) -> None:
    """A column that is named for numbers and holds such as "12 mg" is the likeliest reason that nothing fits."""
    wanted = {role for kind in kinds for role in kind.roles} - {roles.GROUP}
    for column in sheet.text:
        named = any(roles.points(role, sheet.table.names[column]) >= roles.USUAL for role in wanted)
        if named and column > 0 and any(map(str.isdigit, sheet.table.sample_cells(column)[0])):
            sheet.table.numbers(column)


def _no_reading(sheet: Sheet, kinds: Sequence[Kind], stated: bool) -> ReadError:
    listing = sheet.table.listing()
    if stated:
        missing = next((role for role in kinds[0].roles if not sheet.candidates(role)), None)
        if missing is None:
            titles = " and ".join(role.title for role in kinds[0].roles)
            return ReadError(f"{titles} each need a column of their own, among {listing}")
        return ReadError(f"no column of {missing.title} was found among {listing}: choose one")
    return ReadError(
        f"cannot tell which of the columns {listing} hold the data: choose estimates and their "
        "standard errors, or a group and a value"
    )


def row_labels(sheet: Sheet, cast: Cast, *, or_numbers: bool = True) -> list[str]:
    """The name of each row. With `or_numbers`, a first column of whole numbers that has no other use will do."""
    table = sheet.table
    column = table.find(sheet.said.label, roles.LABEL_NAMES)
    if column is None and sheet.text:
        column = sheet.text[0]
    if column is None and or_numbers and 0 in sheet.used and 0 not in cast.values() and table.could_name_rows(0):
        column = 0 if table.names[0] not in table.report.columns.values() else None
    if column is not None:
        return table.labels(table.use("labels", column))
    return table.labels(0 if table.is_index(0) and not table.is_numeric(0) and not table.is_empty(0) else None)
