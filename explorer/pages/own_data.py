"""A page's slot for the user's own table: the file, the choices that correct its reading, and the report."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from compute.errors import InputError
from compute.jobs.placement import on_this_machine
from compute.jobs.progress import Progress, silent
from compute.readers import source
from compute.readers.report import AmbiguityError, Choice
from compute.readers.table import Dialect, Report
from explorer.pages.page import Layout, Page
from explorer.plots.scene import Scene
from explorer.settings.fields import Action, Option, Text, Upload, number_from

NOT_IN_LINK = "Your data stays in this tab: it is not in the link, and nobody else can see it."
AUTOMATIC = {"": "automatic"}
_MOST_COLUMNS = 300  # in a list to choose from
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


def _field_of(flag: str) -> str:
    """The setting that stands for a flag of the command line."""
    role = flag.removesuffix("-column")
    return f"column_{role}" if role != flag else flag.replace("-", "_")


class OwnData:
    """`roles` gives the label of each column that the user may choose, and `settings` the reader's other fields."""

    def __init__(self, page: Page, roles: Mapping[str, str], settings: Sequence[Option | Text] = ()) -> None:
        self._page = page
        self._names: list[str] = []
        self._offers: list[str] = []
        self.content: bytes | None = None
        self.report = Report()
        self._columns = {
            role: Option(
                f"column_{role}",
                label,
                AUTOMATIC,
                private=True,
                help="The column to use, if not the one that was found.",
            )
            for role, label in roles.items()
        }
        self._corrections = [*_DIALECT, *self._columns.values(), *settings]
        for field in (_PASTED, *self._corrections):
            page.fields[field.name] = field
            page.values[field.name] = ""
        page.tools["file"] = Upload("Open or drop a file", self.receive, "CSV, TSV, aligned columns or xlsx.")

    def receive(self, content: bytes) -> None:
        """Take a new file, and forget what was said of the last."""
        source.check_size(len(content))
        self.content = content
        self._page.jobs.forget()
        for field in self._corrections:
            self._page.set(field.name, "")

    def controls(self, roles: Collection[str] | None = None, settings: Layout | None = None) -> Layout:
        """With `roles`, only those columns are offered, and any that the user has chosen."""
        if self.content is None:
            return ["file", "pasted"]
        columns = [f"column_{role}" for role in self._columns if roles is None or role in roles or self.column(role)]
        pairs = [tuple(columns[i : i + 2]) for i in range(0, len(columns), 2)]
        dialect: Layout = [("decimal", "sheet" if source.is_workbook(self.content) else "encoding")]
        if self._page["table_row"] or {"above the table", "below the table"} & set(self.report.left_out):
            dialect.append("table_row")
        return [*self._offers, "file", "pasted", *(settings or ()), *pairs, *dialect]

    def column(self, role: str) -> str | None:
        """The user's choice, if any."""
        return self._page[f"column_{role}"] or None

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
        """What `reader` makes of the table, or None while there is none. The notes say what was read."""
        page = self._page
        self._offers = []
        if self.content is None:
            scene.note("Open a file or paste a table, among the controls. A link never holds the data.")
            return None
        row = self.number("table_row")
        dialect = Dialect(
            encoding=page["encoding"].strip() or None,
            decimal=page["decimal"] or None,
            sheet=page["sheet"].strip() or None,
            table_row=None if row is None else int(row),
        )
        found = page.jobs.result("Reading the table", read, reader, self.content, *arguments(), dialect)
        if found is None:
            return None
        self.report, result = found
        self._list_columns(self.report.names)
        if isinstance(result, AmbiguityError):
            self._offer(result.choices)
            readings = "; or as ".join(choice.title for choice in result.choices)
            raise InputError(f"{result.question}: read it as {readings}. Choose with the buttons among the controls.")
        if isinstance(result, InputError):
            raise InputError(str(result))
        show_report(scene, self.report, NOT_IN_LINK)
        return result

    def _list_columns(self, names: list[str]) -> None:
        if names and names != self._names:
            self._names = names
            listed = enumerate(names[:_MOST_COLUMNS], 1)
            options = AUTOMATIC | {name if names.count(name) == 1 else str(i): name[:40] for i, name in listed}
            for field in self._columns.values():
                self._page.fields[field.name] = replace(field, options=options)

    def _offer(self, choices: Sequence[Choice]) -> None:
        for i, choice in enumerate(choices):
            settings = {_field_of(flag): value for flag, value in choice.settings.items()}
            take = partial(self._page.update, settings)
            self._page.tools[f"reading_{i}"] = Action(f"Read as {choice.title}", take, "One way to read this table.")
            self._offers.append(f"reading_{i}")
