"""Every figure and table of the five papers, computed live."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from compute.errors import InputError
from compute.readers import published
from explorer.exports import snippets
from explorer.pages import arrangement
from explorer.pages.page import Layout, Page
from explorer.papers import catalogue
from explorer.papers.comparison import UNEXPLAINED, Row
from explorer.plots.picture import ALARM, GUIDE, Picture, style_at
from explorer.plots.scene import Column, Note, Scene, Table
from explorer.settings.fields import Action, Option, Upload
from explorer.work.jobs import Jobs

_RIESS = "riess-2007"
_AT_ONCE = 4  # parts of a table in the queue
_SYMBOLS = {"norm_x": "|x|", "dim": "p"}
_ITEM_HELP = "A figure or table of one of the five papers, computed here afresh."
_COLUMNS = (
    Column("Value", help="Which entry of the paper this is."),
    Column("Printed", ".6g", "The number as the paper prints it."),
    Column("Ours", ".6g", "The same number, computed here."),
    Column("Verdict", help="Whether the two agree, ours is better, or the difference has a known cause."),
    Column("Why", help="The cause of a difference."),
)
_MARKS = {
    "agrees": (style_at(4), "circle"),
    "better": (style_at(6), "inverted_triangle"),
    "explained": (style_at(2), "square"),
    UNEXPLAINED: (ALARM, "x"),
}


class PapersPage(Page):
    """A figure is drawn by the page that it belongs to; a table is compared with the printed one."""

    name, title = "papers", "Papers"
    owned: ClassVar = {"item": ()}  # but for the search and the order of its table

    def __init__(self, jobs: Jobs, make_page: Callable[[str, Jobs], Page]) -> None:
        options = {name: f"{item.paper}: {item.title}" for name, item in catalogue.items().items()}
        super().__init__(jobs, [Option("item", "Figure or table", options, "tb-figure-1", help=_ITEM_HELP)])
        self._make_page = make_page
        self._panels: tuple[object, list[Page]] = None, []
        self._fetching = False
        self.tools["fetch"] = Action(
            "Fetch the real supernovae",
            lambda: setattr(self, "_fetching", True),
            "Download the sample of Riess et al. (2007) once, and keep it.",
        )
        self.tools["sample"] = Upload(
            "Or open your copy of SN.txt", self._keep, "The published file of that sample, if you cannot download it."
        )
        self.tools["previous"] = Action("Previous", lambda: self._step(-1), "The figure or table before this one.")
        self.tools["next"] = Action("Next", lambda: self._step(1), "The figure or table after this one.")
        self.tools["explore"] = Action(
            "Explore this setting", self._explore, "Open this figure on its own page, where the controls can change it."
        )

    @property
    def _item(self) -> catalogue.Item:
        return catalogue.items()[self["item"]]

    def _step(self, by: int) -> None:
        names = list(catalogue.items())
        self.set_text("item", names[(names.index(self["item"]) + by) % len(names)])

    def _explore(self) -> None:
        self.destination = self._item.page, self._settings()[0]

    def _settings(self) -> list[dict[str, Any]]:
        """Of each panel, with the data that it is drawn from."""
        real = self._item.uses_sample and catalogue.kept_sample() is not None
        return [values | ({"sample": _RIESS} if real else {}) for values in self._item.panels]

    def _keep(self, content: bytes) -> None:
        if published.keep(content) != published.SAMPLES[_RIESS]:
            raise InputError("this is not the published SN.txt; for a table of your own, go to the page Any model")

    def _fetch(self) -> None:
        outcome = self.jobs.need("Download", published.fetch, published.SAMPLES[_RIESS])
        self._fetching = not (outcome.done or outcome.error or outcome.stopped)
        if outcome.error:
            self.notices.append(Note(outcome.error, "error"))

    def controls(self) -> Layout:
        out: Layout = ["item", ("previous", "next")]
        if self._item.page:
            out.append("explore")
        return [*out, "fetch", "sample"] if self._item.uses_sample and catalogue.kept_sample() is None else out

    def draw(self, scene: Scene) -> None:
        item = self._item
        if self._fetching:
            self._fetch()
        if item.page:
            self._draw_figure(scene, item)
        elif item.parts:
            self._draw_table(scene, item)
        scene.intro = f"**{item.paper}, {item.title}.** {item.about}"

    def _draw_figure(self, scene: Scene, item: catalogue.Item) -> None:
        settings = self._settings()
        if self._panels[0] != (self["item"], settings):
            self._panels = (self["item"], settings), [self._make_page(item.page, self.jobs) for _ in settings]
            for page, values in zip(self._panels[1], settings, strict=True):
                page.start_from(values)
        for number, (page, values) in enumerate(zip(self._panels[1], item.panels, strict=True)):
            page.draw(own := Scene())
            varied = [name for name in values if name != "gamma" and any(p[name] != values[name] for p in item.panels)]
            for name in (name for name in item.pictures if name in own.pictures):
                picture = scene.pictures[f"{name}-{number}"] = own.pictures[name]
                setting = ", ".join(f"{_SYMBOLS.get(each, each)} = {values[each]:g}" for each in varied)
                picture.title = setting or picture.title
                picture.frame = self["item"], number
                picture.draggable, picture.hint = False, ""
            if number == 0:
                scene.pictures |= {name: own.pictures[name] for name in item.extra if name in own.pictures}
                scene.table, scene.notes, scene.snippet = own.table, scene.notes + own.notes, own.snippet
                if varied and own.table:
                    scene.note("The table is for the first panel.")

    def _draw_table(self, scene: Scene, item: catalogue.Item) -> None:
        assert item.parts is not None
        rows: list[Row] = []
        parts, waiting = item.parts(catalogue.kept_sample()), 0
        for part in parts:
            outcome = self.jobs.need(item.title, part.task, *part.arguments)
            rows += outcome.value or []
            if outcome.error:
                scene.note(outcome.error, "error")
            elif not outcome.done and (waiting := waiting + 1) == _AT_ONCE:
                break
        scene.table = Table(list(_COLUMNS))
        for row in rows:
            scene.table.add(*row, alarm=3 if row.verdict == UNEXPLAINED else None)
        scene.table, order = arrangement.arranged(self.values, scene.table)
        rows = rows if order is None else [rows[i] for i in order]
        if waiting:
            scene.note("More rows are on their way.")
        if any(row.ours is not None for row in rows):
            scene.pictures["comparison"] = _comparison(rows, self["item"])
            scene.pictures["comparison"].provisional = waiting > 0
        scene.snippet = snippets.script(
            "__version__",
            "import subprocess\n",
            f"subprocess.run([sys.executable, '-m', 'explorer', 'reproduce', '--only', {self['item']!r}])",
        )


def _comparison(rows: list[Row], frame: str) -> Picture:
    picture = Picture(
        "Ours over the printed value", "row of the table", "ratio", frame, y_range=(0.99, 1.01), legend=True
    )
    picture.help = "Each computed number over the printed one; on the dotted line they are equal."
    ratios = np.array([np.nan if row.ours is None else row.ours / row.printed for row in rows])
    picture.add("Equal", [0.5, len(rows) + 0.5], 1, GUIDE, size=1, legend=False)
    for verdict, (style, marker) in _MARKS.items():
        own = np.flatnonzero([row.verdict == verdict for row in rows])
        picture.add(verdict, own + 1, ratios[own], style, marker)
    return picture
