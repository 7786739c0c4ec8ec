"""A scene, written into the parts of a visitor's window."""

import importlib
import threading
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

from compute.readers.source import MAX_BYTES
from explorer.exports import export
from explorer.pages import arrangement
from explorer.pages.visit import PAGES, Visit
from explorer.plots.picture import Picture
from explorer.plots.scene import Scene
from explorer.settings.fields import Option
from explorer.ui import form, markup
from explorer.ui.charts import Charts
from explorer.ui.frame import TITLE, Frame, Moving
from explorer.ui.messages import Messages

if TYPE_CHECKING:
    from explorer.ui.enlarged import Enlarged

Rows = list[list[form.Spec]]
_EXPORTS = {
    "plot.png": ("PNG", "The plot as an image, with a legend."),
    "plot.svg": ("SVG", "The plot as a vector drawing, whose text can be edited."),
    "plot.html": ("HTML", "The plot with zoom and hover, in one file that works offline."),
    "plot.csv": ("Plot CSV", "Every point of the plot."),
    "plot.py": ("Plot Python", "A script that draws this figure again, with HoloViews."),
    "table.csv": ("Table CSV", "The table, with every digit."),
    "table.py": ("Table Python", "A script that computes the table's numbers with the library."),
}
_INK = {False: "#222222", True: "#e6e6e6"}  # by whether the theme is dark
_PRESENT_ZOOM = 1.6
_ENLARGED_ZOOM = 1.15
_PRESENT_ROW = 23  # pixels: a label in the larger type, and eight rows still fit under a step's text
_QUIET = 3.0  # seconds, after the server's first plots, by which a browser has drawn them


@cache
def _import_holoviews_soon() -> None:
    """Once, and off the event loop: the first plot must not wait for it, nor the first that is enlarged."""

    def load() -> None:
        importlib.import_module("pandas")  # which HoloViews would import at its first drawing
        importlib.import_module("explorer.ui.enlarged")

    timer = threading.Timer(_QUIET, load)
    timer.daemon = True
    timer.start()


def _button(name: str, label: str, help: str, **more: bool) -> form.Spec:
    return {"kind": "action", "name": name, "label": label, "help": help, **more}


class Painter:
    """Keeps what must last from one scene to the next: the axes, and the enlarged plot."""

    def __init__(self, frame: Frame, visit: Visit, messages: Messages) -> None:
        self.frame = frame
        self._visit = visit
        self._messages = messages
        self._charts = Charts()
        self._enlarged: Enlarged | None = None
        self._start = visit.starts

    def paint(self, scene: Scene) -> Moving:
        """Assign the parts that seldom change, and give the others."""
        visit, page = self._visit, self._visit.page
        if self._start != visit.starts:
            self._start, self._charts = visit.starts, Charts()
        framed = [name for name, picture in scene.pictures.items() if picture.framed]
        pictures = {name: each.whole() if visit["whole"] else each for name, each in scene.pictures.items()}
        focus = visit["focus"] if visit["focus"] in pictures else next(iter(pictures), "")
        alone = bool(focus) and (visit["present"] or visit["enlarged"])
        needs = visit.step.needs if visit.in_lesson and visit.step else ()
        brief = alone and visit["present"] and "notes" not in needs
        notes = [note for note in scene.notes if not brief or note.level not in ("info", "detail")]
        beside = {name: each for name, each in pictures.items() if not alone or (name in needs and name != focus)}
        edited = not alone or ("editor" in needs if visit.in_lesson else visit["present"])
        self.frame.intro.object = markup.markdown(self._lesson_text() or ("" if alone else scene.intro))
        self.frame.prose.object = markup.markdown(scene.prose)
        self._enlarge(focus, pictures[focus] if alone else None, len(beside) + bool(scene.editor and edited))
        plots = {
            "charts": self._charts.describe(beside, focus if alone else ""),
            "enlarged": self._about(focus, pictures[focus]) if alone else None,
            "clickable": page.clickable,
            "framed": framed,
            "whole": visit["whole"],
            "ink": _INK[visit["dark"]],
        }
        self.frame.assign(
            header=self._header(),
            form=form.rows(page),
            lesson=self._lesson_controls(),
            tools=self._tools(scene, pictures.get(focus), alone, focus in framed),
            cells=scene.editor._asdict() if scene.editor and edited else {},
            reading=form.reading(page, scene.reading) if scene.reading and not alone else {},
        )
        if pictures:
            _import_holoviews_soon()
        return Moving(
            values=form.values(page) | form.values(visit) | {"focus": focus},
            plots=plots,
            notes=markup.notes(notes, unfolded="notes" in needs),
            table=markup.table(scene.table) if scene.table else "",
            jumps=visit.jumps,
            address=visit.link(),
        )

    def _about(self, name: str, picture: Picture) -> dict[str, object]:
        projected = self._visit["present"] and not self._messages.narrow
        rows = (_PRESENT_ROW if projected else picture.row_height) * len(picture.y_ticks or ())
        return {"name": name, "title": picture.title, "draggable": picture.draggable, "rows": rows}

    def _enlarge(self, name: str, picture: Picture | None, neighbours: int) -> None:
        """Its `neighbours`, other plots or the editor, take a share of the width."""
        visit, messages = self._visit, self._messages
        if picture is None:
            messages.zoom = None
            if self._enlarged is not None:
                self._enlarged.close()
                self._enlarged = None
            return
        from explorer.ui import enlarged  # HoloViews is slow to import

        self._enlarged = self._enlarged or enlarged.Enlarged(self.frame.enlarged)
        ranges = picture.in_data_units(self._charts.ranges(name, picture))
        # A zoom means nothing on other axes.
        axes = picture.x_label, picture.y_label, picture.log_x, picture.log_y, visit["whole"]
        subject = visit.starts, visit.page.name, name, axes, visit.page["find"]
        if subject != self._enlarged.subject:
            messages.zoom = None
        narrow = messages.narrow or neighbours > 1
        zoom = 1.0 if narrow else _PRESENT_ZOOM if visit["present"] else _ENLARGED_ZOOM
        toolbar = "right" if neighbours and not messages.narrow else "above"  # where a title would leave it no room
        look = enlarged.Look(_INK[visit["dark"]], zoom, narrow, fill=True, toolbar=toolbar)
        self._enlarged.show(name, subject, picture, messages.zoom or ranges, look, messages.dragging)

    def _as_seen(self, picture: Picture) -> Picture:
        """With the zoom of the enlarged plot, and without the curves that are hidden there."""
        if self._enlarged is None:
            return picture
        shown, zoom = self._enlarged.without_hidden(picture), self._messages.zoom
        if zoom is None and len(shown.series) < len(picture.series):  # hiding a curve does not move the axes
            zoom = picture.in_data_units(picture.ranges())
        return replace(shown, zoom=zoom)

    def _header(self) -> dict[str, object]:
        visit = self._visit
        return {
            "title": TITLE,
            "pages": [[name, page.title] for name, page in PAGES.items()],
            "page": visit.page.name,
            "tabs": form.tabs(visit.page),
            "pressed": {
                "lessons": visit["lesson"] != "none",
                "present": visit["present"],
                "export": self._messages.exporting,
                "dark": visit["dark"],
            },
            "limit": MAX_BYTES,
            "starts": visit.starts,  # so that the plots take back the room that the last setting's table had
        }

    def _lesson_text(self) -> str:
        visit, step = self._visit, self._visit.step
        if step is None or not visit.in_lesson:
            return ""
        title = step.title if step.title.endswith(tuple(".?!")) else f"{step.title}."
        return f"**{visit.steps.index(step) + 1} of {len(visit.steps)}. {title}** {step.text}"

    def _lesson_controls(self) -> Rows:
        visit = self._visit
        if visit["lesson"] == "none":
            return []
        last = visit["step"] >= len(visit.steps)
        back = _button("step_back", "Back", "The step before, with its settings.", disabled=visit["step"] <= 1)
        on = _button("step_on", "Next step", "The next step, which sets the controls for you.", disabled=last)
        return [[form.control(visit.fields["lesson"])], [back, on]]

    def _tools(self, scene: Scene, focused: Picture | None, alone: bool, framed: bool) -> Rows:
        visit, messages = self._visit, self._messages
        messages.exports = export.files(scene, focused, self._as_seen) if messages.exporting else {}
        messages.to_export = partial(self._as_seen, focused) if messages.exporting and focused else None
        row = []
        if alone:
            row.append(_button("shrink", "All plots", "Back to the grid of plots; Escape does the same."))
        if focused and (alone or messages.exporting):
            names = {name: _plot_name(name, picture) for name, picture in scene.pictures.items()}
            row.append(form.control(Option("focus", "Plot", names, help=f"The plot to show or export. {focused.help}")))
        if alone and framed:
            row.append(form.control(visit.fields["whole"]))
        for name in (*(export.IMAGES if messages.to_export else ()), *messages.exports):
            label, meaning = _EXPORTS[name]
            row.append({"kind": "download", "name": name, "label": label, "help": meaning})
        return [each for each in (row, self._arranging(scene)) if each]

    def _arranging(self, scene: Scene) -> list[form.Spec]:
        visit, page, table = self._visit, self._visit.page, scene.searchable
        if table is None or (visit["present"] and table.whole is None):
            return []
        reverse = [page.fields["descending"]] if arrangement.sorts(page.values, table) else []
        return list(map(form.control, (page.fields["find"], arrangement.menu(table), *reverse)))


def _plot_name(name: str, picture: Picture) -> str:
    """Titles can change under a slider, and a list that changed would lose the keyboard's focus."""
    return picture.title if name[-1].isdigit() else name.replace("-", " ").capitalize()
