"""One visitor's window: it passes messages to the visit, and shows the scene that results."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from compute.jobs.pool import Pool
from compute.minimax.tasks import Source
from explorer.jobs import explain
from explorer.scene import Note, Scene
from explorer.ui.frame import Frame
from explorer.ui.messages import Messages
from explorer.ui.painter import Painter
from explorer.visit import Visit

_PATIENCE = 0.15  # seconds for which a redraw waits for new jobs, so that quick ones do not make plots blink
_BEAT = 250  # ms between looks at progress, and between draws while playing; longer for a costly scene


class Shell:
    def __init__(self, frame: Frame, pool: Pool | None, model: Source | None, link: str) -> None:
        self._document: Any = pn.state.curdoc
        self._due = self._beating = self._closed = False
        self._waiting_since: float | None = None
        self._serial = self._seen = 0
        self._cost = 0.0  # of the last scene, in seconds
        self._visit = Visit(pool, partial(self._wake, asyncio.get_running_loop()), model)
        self._visit.open_link(link)
        self.frame, self._messages = frame, Messages(self._visit, self._send)
        self._painter = Painter(frame, self._visit, self._messages)
        frame.receive = self._receive
        self._request_redraw()

    def _receive(self, message: Any) -> None:
        match message:
            case {"seen": int(beat)}:
                self._seen = beat
            case {"serial": int(serial)}:
                self._serial = serial
                self._handle(message)

    def _handle(self, message: Any) -> None:
        self._visit.notices.clear()
        try:
            self._messages.handle(message)
        except Exception as error:
            self._visit.notices.append(Note(explain(error), "error"))
        self._request_redraw()

    def _send(self, message: dict[str, Any]) -> None:
        def send() -> None:
            with self._sent_by_bokeh():
                self.frame.send(message)

        self._document.add_next_tick_callback(send)

    def _wake(self, loop: asyncio.AbstractEventLoop) -> None:
        """From a pool's thread. A document can lose a callback that another thread adds under a hold."""
        with suppress(RuntimeError):  # the server has stopped
            loop.call_soon_threadsafe(self._request_redraw)

    def _request_redraw(self) -> None:
        """Changes that arrive before the redraw share it."""
        if not self._due and not self._closed:
            self._due = True
            with suppress(AttributeError, RuntimeError):  # the tab closed a moment ago
                self._document.add_next_tick_callback(self._redraw)

    @contextmanager
    def _sent_by_bokeh(self) -> Iterator[None]:
        """Changes under a hold leave in order; Panel's own queue can strand the last of them when the line is busy.

        It needs the document's lock, which a tick or a timeout holds and a message's handler may not.
        """
        self._document.hold("combine")
        try:
            with set_curdoc(self._document):
                yield
        finally:
            self._document.unhold()

    def _redraw(self) -> None:
        self._due = False
        if self._closed:
            return
        start, scene, jobs = time.monotonic(), self._visit.scene(), self._visit.jobs
        now = time.monotonic()
        self._cost = now - start
        if jobs.fresh and self._waiting_since is None and self.frame.header:
            self._waiting_since = now
            self._document.add_timeout_callback(self._request_redraw, 1000 * _PATIENCE + 10)
        if jobs.progress() and self._waiting_since is not None and now - self._waiting_since < _PATIENCE:
            return
        self._waiting_since = None
        with self._sent_by_bokeh():
            self._paint(scene)

    def _beat(self) -> None:
        self._beating = False
        if self._closed or self._document.session_context.session.connection_count == 0:
            self.close()  # the tab is gone, so its jobs need not wait for the session to expire
            return
        page = self._visit.page
        playing = page.playing and self._seen == self.frame.beat  # a slow browser is not sent a backlog
        if playing:
            page.tick()
        if self._visit.jobs.poll() or playing:
            self._request_redraw()
        with self._sent_by_bokeh():
            self._paint_status()

    def _paint_status(self) -> None:
        jobs, status = self._visit.jobs, {}
        if progress := jobs.progress():
            status = {"fraction": round(progress[0], 2), "text": progress[1], "name": "stop_jobs", "label": "Cancel"}
        elif jobs.stopped:
            status = {"fraction": 0, "text": "Cancelled.", "name": "resume_jobs", "label": "Resume"}
        self.frame.assign(status=status)
        if (progress or self._visit.page.playing) and not self._beating:
            self._beating = True
            self._document.add_timeout_callback(self._beat, max(_BEAT, 1000 * min(8 * self._cost, 2)))

    def _paint(self, scene: Scene) -> None:
        self._painter.paint(scene)
        self._paint_status()
        self.frame.assign(answered=self._serial, beat=self.frame.beat + self._visit.page.playing)  # last of all

    def close(self) -> None:
        self._closed = True
        self._visit.close()
