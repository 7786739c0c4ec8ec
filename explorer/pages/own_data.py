"""A page's slot for the user's own table: the file, the table as it was read, and the choices that correct that."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from compute.errors import InputError
from compute.jobs.placement import on_this_machine
from compute.jobs.progress import Progress, silent
from compute.readers import source
from compute.readers.report import AmbiguityError, Choice, Settings, count_of
from compute.readers.table import Dialect, Report
from explorer.pages import arrangement
from explorer.pages.page import FILE, Layout, Page
from explorer.plots.scene import ReadColumn, Reading, Scene
from explorer.settings.fields import Action, Flag, Option, Text, Upload, default_of, number_from

NOT_IN_LINK = "Your data stays in this tab: it is not in the link, and nobody else can see it."
AUTOMATIC = {"": "automatic"}
_MOST_COLUMNS = 300  # that are shown
_UNUSED = "ignore"
_SEVERAL = ("label", "name", _UNUSED)  # the roles that more than one column may have
_PASTED = Text("pasted", "Or paste a table", private=True, lines=2, help="From a spreadsheet, a paper or a notebook.")
_DIALECT = (
    Option(
        "decimal",
        "Decimal mark",
        AUTOMATIC | {".": "point", ",": "comma"},
        private=True,
        help="Needed only where a number such as 1,500 could be read either way.",
    ),
    Text("encoding", "Encoding", private=True, help="Such as cp1251, if the labels look wrong."),
    Text("sheet", "Sheet", private=True, help="Its name; by default the first visible sheet with data."),
    Text("table_row", "Table starts at row", private=True, help="Needed only where a file holds several tables."),
)
Result = TypeVar("Result")


@on_this_machine
def read(reader: Callable[..., Any], *arguments: object, progress: Progress = silent) -> tuple[Report, Any]:
    """A job. The report comes back even when the reading fails, so that the user can choose other columns."""
    report = Report()
    try:
        return report, reader(*arguments, report)
    except InputError as error:
        return report, error


def show_report(scene: Scene, report: Report, last: str = "") -> None:
    """Say what was read, ending with the sentence `last`, and give each warning a note of its own."""
    scene.note(" ".join([*report.account(), last]).strip())
    for warning in report.warnings:
        scene.note(warning, "warning")


class OwnData:
    """`roles` gives the menu's words for each X of a flag --X-column, and `settings` the reader's other fields.

    `described` names the page's own settings that describe the table, and so do not pass to the next.
    `is_typed` says whether the user has typed a table in place of a file.
    """

    def __init__(
        self,
        page: Page,
        roles: Mapping[str, str],
        settings: Sequence[Option | Text | Flag] = (),
        described: Sequence[str] = (),
        on_change: Callable[[], object] = lambda: None,
        is_typed: Callable[[], bool] = lambda: False,
    ) -> None:
        self._page, self._described, self._on_change, self._is_typed = page, described, on_change, is_typed
        self._menu = {**roles, _UNUSED: "Not used"}
        self._chosen: dict[str, tuple[str, ...]] = {}  # the columns in each role, as a flag would name them
        self._columns: list[str] = []  # those that were last shown, named likewise
        self._settings = [*settings, *_DIALECT]
        self._shown: Reading | None = None
        self.content: bytes | None = None
        self.report = Report()
        page.declare([_PASTED, *self._settings])
        page.tools[FILE] = Upload("Open or drop a file", self.receive, "CSV, TSV, aligned columns or xlsx.", self.close)
        page.tools["read_afresh"] = Action("Undo my choices", self._forget, "Read the table as it was first read.")

    def receive(self, content: bytes) -> None:
        """Take a new file, and forget what was said of the last."""
        source.check_size(len(content))
        self._replace(content)

    def close(self) -> None:
        """Let go of the file."""
        self._page.file_names.pop(FILE, None)
        self._replace(None)

    def _replace(self, content: bytes | None) -> None:
        """What was set before there was any table, as by a link, is meant for the first."""
        page, replaced = self._page, self.content is not None or self._is_typed()
        self.content, self._shown, self.report = content, None, Report()
        page.jobs.forget()
        self._forget()
        self._on_change()
        fields = [page.fields[name] for name in self._described]
        changed = ", ".join(f"“{field.label}”" for field in fields if page[field.name] != default_of(field))
        if replaced:
            page.clear([*self._described, *arrangement.NAMES])
        if changed and replaced:
            page.notify(f"A new table starts afresh, so {changed} went back to the default.")
        elif changed and content is not None:
            page.notify(f"Check {changed}: what was set before this table was opened now applies to it.")

    def _forget(self) -> None:
        self._chosen = {}
        self._page.clear(field.name for field in self._settings)

    def controls(self) -> Layout:
        """Those of the side bar. The rest stand by the table, in the scene's `reading`."""
        return [FILE, "pasted"]

    def column(self, role: str) -> str | None:
        """The user's choice, if any."""
        return next(iter(self.columns(role)), None)

    def columns(self, role: str) -> tuple[str, ...]:
        """The same, for a role that several may have."""
        return self._chosen.get(role, ())

    def _choose(self, column: int, role: str) -> None:
        """From a column's menu. The empty role leaves it to the reader."""
        if 0 <= column < len(self._columns) and role in ("", *self._menu):
            self._give(role, (self._columns[column],))

    def _give(self, role: str, names: tuple[str, ...]) -> None:
        kept = {each: tuple(name for name in held if name not in names) for each, held in self._chosen.items()}
        self._chosen = kept | {role: (kept.get(role, ()) if role in _SEVERAL else ()) + names}
        self._chosen.pop("", None)

    def _take(self, settings: Settings) -> None:
        for flag, value in settings.items():
            if flag.endswith("-column"):
                self._give(flag.removesuffix("-column"), (value,) if isinstance(value, str) else value)
            else:
                self._page.set(flag.replace("-", "_"), value or True)

    def number(self, name: str) -> float | None:
        """What the user has typed in a box that may stay empty."""
        if not self._page[name].strip():
            return None
        value = number_from(self._page[name].strip().removesuffix("%"))
        if isinstance(value, str):
            raise InputError(f"{self._page.fields[name].label} must be a number, not {value[:20]!r}")
        return value

    def load(
        self, scene: Scene, reader: Callable[..., Result], arguments: Callable[[], tuple[object, ...]]
    ) -> Result | None:
        """What `reader` makes of the table, or None while there is none. The scene shows what was read."""
        page = self._page
        page.choose_role = self._choose
        if self.content is None:
            scene.note("Open a file or paste a table, among the controls. A link never holds the data.")
            return None
        scene.reading = self._shown  # which stays while the table is read again, or a box holds a bad entry
        row = self.number("table_row")
        dialect = Dialect(
            encoding=page["encoding"].strip() or None,
            decimal=page["decimal"] or None,
            sheet=page["sheet"].strip() or None,
            table_row=None if row is None else int(row),
            ignore=self.columns(_UNUSED),
        )
        found = page.jobs.result("Reading the table", read, reader, self.content, *arguments(), dialect)
        if found is None:
            return None
        self.report, result = found
        scene.reading = self._shown = self._reading(result)
        if isinstance(result, AmbiguityError):
            question = re.sub(r" \(--[^)]*\)", "", result.question)  # the flags are for the command
            raise InputError(f"{question}: choose a reading below, or give the columns their roles.")
        if isinstance(result, InputError):
            raise InputError(str(result))
        show_report(scene, self.report, NOT_IN_LINK)
        return result

    def _reading(self, result: object) -> Reading:
        page, report, failed = self._page, self.report, isinstance(result, InputError)
        count = min(len(report.names), _MOST_COLUMNS)
        self._columns = list(map(report.address, range(count)))
        chosen = {name: role for role, names in self._chosen.items() for name in names}
        columns = [
            ReadColumn(report.names[i][:60], report.roles.get(i, ("",))[0], chosen.get(address, ""))
            for i, address in enumerate(self._columns)
        ]
        reasons = {line: reason.partition(" (")[0] for reason, lines in report.left_out.items() for line in lines[:10]}
        rows = [
            (line, [cell[:40] for cell in cells[:count]], reasons.get(line, ""))
            for line, cells in sorted(report.preview.items())
        ]
        offers = [
            self._offer(*each) for each in enumerate(result.choices if isinstance(result, AmbiguityError) else ())
        ]
        changed = [field.name for field in self._settings if page[field.name] != default_of(field)]
        bearing = {name.replace("-", "_") for name in report.settings} - {field.name for field in _DIALECT}
        bearing |= {"decimal", "sheet" if source.is_workbook(self.content or b"") else "encoding", "layout", *changed}
        if {"above the table", "below the table"} & set(report.left_out):
            bearing.add("table_row")
        if failed and not report.kind:
            bearing |= {"trials", "table_row"}
        settings = [field.name for field in self._settings if field.name in bearing]
        settings += ["read_afresh"] * bool(changed or chosen)
        summary = f"The table as it was read: {report.kind}, {count_of(report.rows, 'row')}"
        if failed:
            summary = "The table, which is not yet read"
        return Reading(summary, failed, columns, rows, list(self._menu.items()), offers, settings)

    def _offer(self, number: int, choice: Choice) -> str:
        take = partial(self._take, choice.settings)
        self._page.tools[f"reading_{number}"] = Action(f"Read as {choice.title}", take, "One way to read this table.")
        return f"reading_{number}"
