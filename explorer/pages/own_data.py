"""A page's slot for the user's own table: the file, the choices that correct its reading, and the report."""

from collections.abc import Callable, Mapping
from typing import Any

from compute.jobs.progress import Progress, silent
from compute.readers import source
from compute.readers.table import Dialect, Report
from explorer.fields import Field, Option, Text, Upload
from explorer.pages.page import Layout, Page
from explorer.scene import Scene

NOT_IN_LINK = "Your data stays in this tab: it is not in the link, and nobody else can see it."
_AUTO = {"": "automatic"}


def read(reader: Callable[..., Any], *arguments: Any, progress: Progress = silent) -> tuple[Report, Any]:
    """A job. The report comes back even when the reading fails, so that the user can choose other columns."""
    report = Report()
    try:
        return report, reader(*arguments, report)
    except source.ReadError as error:
        return report, error


class OwnData:
    def __init__(self, page: Page, roles: Mapping[str, str]) -> None:
        """`roles` gives the label of each column that the user may choose."""
        self._page, self._roles, self._names = page, roles, list[str]()
        self.content: bytes | None = None
        marks = _AUTO | {".": "point", ",": "comma"}
        declared: tuple[Field, ...] = (
            Text("pasted", "Or paste a table", private=True, lines=2),
            Option("decimal", "Decimal mark", marks, private=True),
            Text("encoding", "Encoding", private=True),
            Text("sheet", "Sheet", private=True),
            *(Option(f"column_{role}", label, _AUTO, private=True) for role, label in roles.items()),
        )
        for field in declared:
            page.fields[field.name], page.values[field.name] = field, ""
        page.tools["file"] = Upload("Open or drop a file", self.receive)

    def receive(self, content: bytes) -> None:
        source.check_size(len(content))
        self.content = content
        self._page.jobs.forget()
        for name in ("decimal", "encoding", "sheet", *(f"column_{role}" for role in self._roles)):
            self._page.set(name, "")

    def controls(self) -> Layout:
        if self.content is None:
            return ["file", "pasted"]
        columns = [f"column_{role}" for role in self._roles]
        pairs = [tuple(columns[i : i + 2]) for i in range(0, len(columns), 2)]
        return ["file", "pasted", *pairs, ("decimal", "sheet" if source.is_workbook(self.content) else "encoding")]

    def column(self, role: str) -> str | None:
        return self._page[f"column_{role}"] or None

    def load(self, scene: Scene, reader: Callable[..., Any], arguments: Callable[[], tuple[Any, ...]]) -> Any:
        """What `reader` makes of the table, or None while there is none. The notes say what was read."""
        page = self._page
        if self.content is None:
            scene.note("Open a file or paste a table. A link never holds the data, so it must be opened again.")
            return None
        dialect = Dialect(page["encoding"].strip() or None, page["decimal"] or None, page["sheet"].strip() or None)
        found = page.jobs.result("Reading the table", read, reader, self.content, *arguments(), dialect)
        if found is None:
            return None
        report, result = found
        if report.names and report.names != self._names:
            self._names = report.names
            names = report.names[:300]
            options = _AUTO | {n if names.count(n) == 1 else str(i): n[:40] for i, n in enumerate(names, 1)}
            for role, label in self._roles.items():
                page.fields[f"column_{role}"] = Option(f"column_{role}", label, options, private=True)
        if isinstance(result, ValueError):
            raise source.ReadError(str(result))
        scene.note(" ".join([*report.sentences(), NOT_IN_LINK]))
        return result
