"""What the browser may ask for. A message is only ever data: it can name a control, and give it a value."""

import base64
import math
from collections.abc import Callable
from functools import partial

from compute.errors import InputError
from compute.readers import source
from explorer.content.assets import ROOT
from explorer.exports import export
from explorer.pages import arrangement
from explorer.pages.page import FILE, VIEW
from explorer.pages.visit import Visit
from explorer.plots.picture import Picture, Range
from explorer.plots.scene import Note
from explorer.settings.fields import Action, Download, Upload
from explorer.ui import markup
from explorer.work.jobs import Outcome

_UNASKED = ("narrow", "typed", "zoom", "hold")  # what a browser says by itself, or of the user's way of looking
_REFUSED_DROPS = {
    "several": "nothing was opened: drop one file at a time",
    "design": "nothing was opened: JSON is not read as a table, and a saved design opens on Normal mean, under "
    "The sets with no data chosen",
}


def _ranges(ends: object) -> tuple[Range, Range] | None:
    """Those of x and y, from their four ends. Anything else means no zoom."""
    if not isinstance(ends, list) or len(ends) != 4:
        return None
    if not all(isinstance(end, int | float) and math.isfinite(end) for end in ends):
        return None
    return (ends[0], ends[1]), (ends[2], ends[3])


class Messages:
    """Acts on one visitor's messages, and keeps the state of their window that is in no link."""

    def __init__(self, visit: Visit, send: Callable[[dict[str, object]], None]) -> None:
        self._visit = visit
        self._send = send
        self.narrow = False  # the screen is a phone's
        self.dragging = False  # in the enlarged plot
        self.zoom: tuple[Range, Range] | None = None  # of the enlarged plot
        self._upload = bytearray()
        self.exporting = False
        self.exports: export.Makers = {}
        self.to_export: Callable[[], Picture] | None = None  # as it is seen at that moment

    def handle(self, message: object) -> None:
        """A message of any other form is ignored."""
        visit, page = self._visit, self._visit.page
        if not (isinstance(message, dict) and message.keys() & _UNASKED):
            visit.notices.clear()
        match message:
            case {"view": str(name)} if VIEW in page.fields:
                page.set_text(VIEW, name)
                visit.set("enlarged", False)
            case {"enlarge": str(name)}:
                visit.update({"focus": name, "enlarged": True})
            case {"zoom": ends}:
                self.zoom = _ranges(ends)
            case {"hold": bool(held)}:
                self.dragging = held
            case {"narrow": bool(narrow)}:
                self.narrow = narrow
            case {"set": str(name), "text": str(text)} if name in visit.fields or name in page.fields:
                (visit if name in visit.fields else page).set_text(name, text)
                if name in page.fields and name not in (*page.errors, *arrangement.NAMES):
                    page.note_comma(text)
            case {"sort": str(title)}:
                page.update({"descending": page["sort"] == title and not page["descending"], "sort": title})
            case {"open": str(link)}:
                visit.open_link(link)
            case {"typed": dict(texts)}:
                visit.retype(texts)
            case {"role": str(role), "column": int(column)} if page.choose_role:
                page.choose_role(column, role)
            case {"point": str(name), "x": int(x) | float(x), "y": int(y) | float(y)} if math.isfinite(x + y):
                page.point(name, x, y)
            case {"go": str(name)}:
                visit.go(name)
                visit.set("enlarged", False)
            case {"press": str(name)}:
                self._press(name)
            case {"upload": str(name), "start": int(start), "size": int(size), "data": str(data), **more}:
                self._receive(name, start, size, data, str(more.get("filename", ""))[:100])
            case {"refuse": str(why)} if why in _REFUSED_DROPS:
                raise InputError(_REFUSED_DROPS[why])
            case {"row": int(row), "column": int(column), "text": str(text)}:
                page.edit(row, column, text)
                page.note_comma(text)

    def _press(self, name: str) -> None:
        visit, jobs = self._visit, self._visit.jobs
        step = min(visit["step"], len(visit.steps))
        actions: dict[str, Callable[[], object]] = {
            "lessons": lambda: visit.set("lesson", next(iter(visit.lessons)) if visit["lesson"] == "none" else "none"),
            "step_back": lambda: visit.set("step", max(step - 1, 1)),
            "step_on": lambda: visit.set("step", max(min(step + 1, len(visit.steps)), 1)),
            "present": lambda: visit.set("present", not visit["present"]),
            "shrink": lambda: visit.update({"enlarged": False, "present": False}),
            "glossary": lambda: self._send({"glossary": markup.document(ROOT / "docs" / "glossary.md")}),
            "dark": lambda: visit.set("dark", not visit["dark"]),
            "export": lambda: setattr(self, "exporting", not self.exporting),
            "stop_jobs": jobs.stop,
            "resume_jobs": jobs.resume,
        }
        tool = visit.page.tools.get(name)
        if name in actions:
            actions[name]()
        elif isinstance(tool, Action):
            tool.run()
        elif isinstance(tool, Download):
            self._download(tool.filename, tool.make())
        elif name in self.exports:
            self._download(name, self.exports[name]())
        elif name in export.IMAGES and self.to_export is not None:
            plain = export.as_json(self.to_export())
            jobs.order("Export", partial(self._deliver, name), export.image, plain, export.IMAGES[name])

    def _deliver(self, filename: str, outcome: Outcome) -> None:
        if outcome.done:
            self._download(filename, outcome.value)
        elif outcome.error:
            self._visit.notices.append(Note(f"The export failed: {outcome.error}", "error"))

    def _download(self, filename: str, content: bytes) -> None:
        self._send({"filename": filename, "data": base64.b64encode(content).decode()})

    def _receive(self, name: str, start: int, size: int, data: str, filename: str) -> None:
        """The last file is closed if this one is refused, so that its result is not taken for this one's."""
        page = self._visit.page
        if name == FILE:
            page.choose_own_table()
        if not isinstance(tool := page.tools.get(name), Upload):
            return
        try:
            if (content := self._joined(start, size, data)) is not None:
                tool.receive(content)
                page.file_names[name] = filename if tool.close else ""
        except ValueError:
            page.file_names.pop(name, None)
            if tool.close:
                tool.close()
            raise

    def _joined(self, start: int, size: int, data: str) -> bytes | None:
        """Files come in pieces. The browser sends only the size of one that is too large."""
        held = self._upload if start else bytearray()
        self._upload = bytearray()
        source.check_size(size)
        if start != len(held):
            raise InputError("the upload was interrupted: choose the file again")
        held += base64.b64decode(data)
        if len(held) < size:
            self._upload = held
            return None
        return bytes(held[:size])
