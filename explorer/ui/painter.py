"""A scene, written into the parts of a visitor's window."""

import json
from typing import Any

from compute.readers.source import MAX_BYTES
from explorer import export
from explorer.fields import Option
from explorer.scene import Scene
from explorer.ui import form, markup
from explorer.ui.charts import Charts
from explorer.ui.frame import TITLE, Frame
from explorer.ui.messages import Messages
from explorer.visit import PAGES, Visit

_EXPORTS = {
    "plot.png": "PNG",
    "plot.svg": "SVG",
    "plot.csv": "Plot CSV",
    "plot.py": "Plot Python",
    "table.csv": "Table CSV",
    "table.py": "Table Python",
}


class Painter:
    def __init__(self, frame: Frame, visit: Visit, messages: Messages) -> None:
        self.frame, self._visit, self._messages, self._charts = frame, visit, messages, Charts()

    def paint(self, scene: Scene) -> None:
        visit, page = self._visit, self._visit.page
        focus = visit["focus"] if visit["focus"] in scene.pictures else next(iter(scene.pictures), "")
        only = focus if visit["present"] and focus else None
        step = visit.step if visit.step and visit.step.page == page.name else None
        lesson = step and f"**{visit.steps.index(step) + 1} of {len(visit.steps)}. {step.title}.** {step.text}"
        self.frame.intro.object = markup.markdown(lesson or scene.intro * (not only))
        self.frame.prose.object = markup.markdown(scene.prose)
        notes = [note for note in scene.notes if not only or note.level == "error"]
        charts = self._charts.describe({only: scene.pictures[only]} if only else scene.pictures)
        pressed = {
            "lessons": visit["lesson"] != "none",
            "present": visit["present"],
            "export": self._messages.exporting,
            "dark": visit["dark"],
        }
        self.frame.assign(
            header={
                "title": TITLE,
                "pages": [[n, p.title] for n, p in PAGES.items()],
                "page": page.name,
                "pressed": pressed,
                "limit": MAX_BYTES,
            },
            form=form.rows(page),
            lesson=self._lesson_controls(),
            tools=self._tools(scene, focus),
            values=form.values(page) | form.values(visit) | {"focus": focus},
            cells=scene.editor._asdict() if scene.editor and not only else {},
            plots=json.dumps({"charts": charts, "dark": visit["dark"], "large": bool(only), "notes": len(notes)}),
            notes=markup.notes(notes),
            table=markup.table(scene.table) if scene.table else "",
            address=visit.link(),
        )

    def _lesson_controls(self) -> list[Any]:
        visit = self._visit
        if visit["lesson"] == "none":
            return []
        back = {"kind": "action", "name": "step_back", "label": "Back", "disabled": visit["step"] <= 1}
        on = {"kind": "action", "name": "step_on", "label": "Next step", "disabled": visit["step"] >= len(visit.steps)}
        return [[form.control(visit.fields["lesson"])], [back, on]]

    def _tools(self, scene: Scene, focus: str) -> list[Any]:
        exporting = self._messages.exporting
        self._messages.exports = export.files(scene, scene.pictures.get(focus)) if exporting else {}
        names = {name: name.replace("-", " ").capitalize() for name in scene.pictures}
        row = [form.control(Option("focus", "Plot", names))] * bool(names and (exporting or self._visit["present"]))
        row += [{"kind": "download", "name": name, "label": _EXPORTS[name]} for name in self._messages.exports]
        return [row] if row else []
