"""What the browser may ask for. A message is only ever data: it can name a control, and give it a value."""

import base64
import math
from collections.abc import Callable
from typing import Any

from compute.errors import InputError
from compute.readers import source
from explorer import export
from explorer.fields import Action, Download, Upload
from explorer.visit import Visit


class Messages:
    def __init__(self, visit: Visit, send: Callable[[dict[str, Any]], None]) -> None:
        self._visit, self._send = visit, send
        self._upload = bytearray()
        self.exporting = False
        self.exports: export.Makers = {}

    def handle(self, message: Any) -> None:
        visit, page = self._visit, self._visit.page
        match message:
            case {"set": str(name), "text": str(text)} if name in visit.fields or name in page.fields:
                (visit if name in visit.fields else page).set_text(name, text)
            case {"point": str(name), "x": int(x) | float(x), "y": int(y) | float(y)} if math.isfinite(x + y):
                page.point(name, x, y)
            case {"go": str(name)}:
                visit.go(name)
            case {"press": str(name)}:
                self._press(name)
            case {"upload": str(name), "start": int(start), "size": int(size), "data": str(data)}:
                self._receive(name, start, size, data)
            case {"row": int(row), "column": int(column), "text": str(text)}:
                page.edit(row, column, text)

    def _press(self, name: str) -> None:
        visit, jobs = self._visit, self._visit.jobs
        step = min(visit["step"], len(visit.steps))
        actions: dict[str, Callable[[], Any]] = {
            "lessons": lambda: visit.set("lesson", next(iter(visit.lessons)) if visit["lesson"] == "none" else "none"),
            "step_back": lambda: visit.set("step", max(step - 1, 1)),
            "step_on": lambda: visit.set("step", max(min(step + 1, len(visit.steps)), 1)),
            "present": lambda: visit.set("present", not visit["present"]),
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

    def _download(self, filename: str, content: bytes) -> None:
        self._send({"filename": filename, "data": base64.b64encode(content).decode()})

    def _receive(self, name: str, start: int, size: int, data: str) -> None:
        """Files come in pieces. The browser sends only the size of one that is too large."""
        held, self._upload = self._upload if start else bytearray(), bytearray()
        source.check_size(size)
        if start != len(held):
            raise InputError("the upload was interrupted: choose the file again")
        held += base64.b64decode(data)
        if len(held) < size:
            self._upload = held
        elif isinstance(tool := self._visit.page.tools.get(name), Upload):
            tool.receive(bytes(held[:size]))
