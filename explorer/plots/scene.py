"""All that a page shows for one setting, as plain data."""

from dataclasses import dataclass, field
from typing import NamedTuple

from explorer.plots.picture import Picture, Style


class Note(NamedTuple):
    """Plain text. `level` is "info", "warning", "error", "change" for a setting that the page has changed, "answer"
    for the result in a sentence, or "detail" for what is folded away.
    """

    text: str
    level: str = "info"


class Column(NamedTuple):
    """A table's heading, the format of its numbers, and a sentence that says what it holds.

    A lower end is shown rounded `down` and an upper end `up`, so that the figures on the screen keep their guarantee.
    A column that is not `on_screen` is in the CSV alone, after the others.
    """

    title: str
    format: str = ""
    help: str = ""
    down: bool = False
    up: bool = False
    on_screen: bool = True


METHOD = Column("Method", help="The method, beside the line that it has in the plots.")
GUARANTEE = Column(
    "Guarantee", help="Coverage is exact by a proof or a sum, calibrated to a stated error, or approximate."
)
_FEW_ROWS = 6  # that are seen at a glance


@dataclass
class Table:
    """Rows of text and numbers. `alarms` holds the row and column of each cell that is marked as a failure.

    `about` holds what is true of every row, such as the level: the caption on the screen, and more columns in a CSV.
    """

    columns: list[Column]
    rows: list[list[object]] = field(default_factory=list)
    styles: list[Style | None] = field(default_factory=list)  # a row's line, so the table is also the legend
    alarms: set[tuple[int, int]] = field(default_factory=set)
    about: dict[str, str] = field(default_factory=dict)
    whole: int | None = None  # how many rows there were, if the user has searched or sorted them

    @property
    def shown_columns(self) -> list[Column]:
        """Those on the screen."""
        return [column for column in self.columns if column.on_screen]

    @property
    def arrangeable(self) -> bool:
        """Whether it is long enough to be searched and sorted."""
        return (self.whole or len(self.rows)) > _FEW_ROWS

    def add(self, *cells: object, style: Style | None = None, alarm: int | None = None) -> None:
        """Add a row, blank after its last cell. `alarm` is the position of a cell to mark."""
        if alarm is not None:
            self.alarms.add((len(self.rows), alarm))
        self.rows.append([*cells, *[None] * (len(self.columns) - len(cells))])
        self.styles.append(style)

    def add_message(self, name: str, message: str, style: Style | None = None) -> None:
        """Add a row that has no numbers, and says why in its last cell on the screen."""
        self.add(name, *[None] * (len(self.shown_columns) - 2), message, style=style)


class Editor(NamedTuple):
    """Some rows of the page's own table, shown for editing. `positions` has their places in it, from 0."""

    headings: list[str]
    positions: list[int]
    rows: list[list[str]]
    help: list[str]  # a sentence for each heading
    sortable: bool


class ReadColumn(NamedTuple):
    """`role` says what it was read as, and is empty if it was not used. `chosen` is the user's pick from the menu."""

    heading: str
    role: str
    chosen: str


class Reading(NamedTuple):
    """The user's table as it was read. A row has its line in the file, its cells, and why it was left out, if it was.

    `menu` has the roles to choose from. `offers` and `settings` name the page's tools and fields that go with it.
    """

    summary: str
    failed: bool
    columns: list[ReadColumn]
    rows: list[tuple[int, list[str], str]]
    menu: list[tuple[str, str]]
    offers: list[str]
    settings: list[str]


@dataclass
class Scene:
    """`intro` and `prose` are the project's own Markdown; a user's text goes only in notes, tables and labels.

    `snippet` is Python that prints the table's numbers. A scene that is `nearly_ready` lacks a result that is due
    within a moment, and the window would rather keep the last one than show the gap. Where the `table` only sums up
    the user's rows, `listed` holds those rows, which a plot or the `editor` shows. `about` says what the plots are
    of, in their CSV, where the table has no caption to do so.
    """

    intro: str = ""
    pictures: dict[str, Picture] = field(default_factory=dict)
    table: Table | None = None
    notes: list[Note] = field(default_factory=list)
    prose: str = ""
    snippet: str = ""
    editor: Editor | None = None
    reading: Reading | None = None
    listed: Table | None = None
    nearly_ready: bool = False
    about: dict[str, str] = field(default_factory=dict)

    @property
    def searchable(self) -> Table | None:
        """The rows that Find and Sort by apply to, if they are enough to need it."""
        rows = self.listed or self.table
        return rows if rows and rows.arrangeable else None

    def note(self, text: str, level: str = "info") -> None:
        """Add a note, unless the scene has it already."""
        if Note(text, level) not in self.notes:
            self.notes.append(Note(text, level))
