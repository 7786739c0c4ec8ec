"""One visitor's window: it passes messages to the visit, and shows the scene that results."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import panel as pn
from bokeh.document import Document
from panel.io.state import set_curdoc

from compute.errors import explain
from compute.jobs.pool import Pool
from explorer.pages.visit import Visit
from explorer.plots.scene import Note, Scene
from explorer.ui.frame import Frame
from explorer.ui.keeper import Keeper
from explorer.ui.messages import Messages
from explorer.ui.painter import Painter
from explorer.work.jobs import do_nothing
from explorer.work.minimax import Source

_PATIENCE = 0.15  # seconds for which a redraw waits for new jobs, so that quick ones do not make plots blink
_LONG_PATIENCE = 1.5  # the same, while the scene says that it is nearly ready
_BEAT = 0.25  # seconds between looks at progress, and between draws while playing
_REST = 8  # or this many times the cost of a scene, so that one visitor's animation leaves the server to the others
_SLOWEST_BEAT = 2.0


class Shell:
    """It lasts as long as one connection. With the `key` of an earlier one, it carries on that one's visit."""

    def __init__(self, keeper: Keeper, frame: Frame, pool: Pool, model: Source | None, *, link: str, key: str) -> None:
        self.frame = frame
        self._keeper = keeper
        self._document: Document = pn.state.curdoc
        self._due = False  # a redraw is scheduled
        self._beating = False  # a beat is
        self._closed = False
        self._waiting_since: float | None = None
        self._serial = 0  # of the last message
        self._beats = 0  # scenes that were sent while playing
        self._seen = 0  # the last of them that the browser has drawn
        self._cost = 0.0  # of the last scene, in seconds
        stay = keeper.resume(key)
        if stay is None:
            visit = Visit(pool, model=model)
            visit.open_link(link)
            stay = keeper.admit(visit)
        stay.evict = self._yield_visit
        self._stay = stay
        self._visit = stay.visit
        self._visit.jobs.wake = partial(self._wake, asyncio.get_running_loop())
        self._messages = Messages(self._visit, self._send)
        self._painter = Painter(frame, self._visit, self._messages)
        frame.listen(self._document, self._receive)
        self._request_redraw()

    def disconnect(self) -> None:
        """The browser has gone without a word, and may be back."""
        if not self._closed:
            self._detach()
            self._keeper.put_away(self._stay)

    def _detach(self) -> None:
        """A visit that is kept must not keep its window alive."""
        self._closed = True
        self._stay.evict = None
        self._visit.jobs.wake = do_nothing
        self._visit.jobs.drop_orders()

    def _yield_visit(self) -> None:
        self._detach()
        self._soon(partial(self.frame.assign, keeping={"taken": True}))

    def _receive(self, message: object) -> None:
        if self._closed:
            return
        match message:
            case {"leaving": True}:
                self._detach()
                self._keeper.end(self._stay)
            case {"seen": int(beat)}:
                self._seen = beat
            case {"serial": int(serial)}:
                self._serial = serial
                self._handle(message)

    def _handle(self, message: object) -> None:
        self._stay.notice(message)
        try:
            self._messages.handle(message)
        except Exception as error:
            self._visit.notices.append(Note(explain(error), "error"))
        self._request_redraw()

    def _send(self, message: dict[str, object]) -> None:
        self._soon(partial(self.frame.send, message))

    def _soon(self, change: Callable[[], None]) -> None:
        def apply() -> None:
            with self._sent_by_bokeh():
                change()

        self._document.add_next_tick_callback(apply)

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
        jobs = self._visit.jobs
        start = time.monotonic()
        scene = self._visit.scene()
        now = time.monotonic()
        self._cost = now - start
        if jobs.fresh and self._waiting_since is None and self.frame.header:
            self._waiting_since = now
            self._document.add_timeout_callback(self._request_redraw, 1000 * _PATIENCE + 10)
            if scene.nearly_ready:
                self._document.add_timeout_callback(self._request_redraw, 1000 * _LONG_PATIENCE + 10)
        patience = _LONG_PATIENCE if scene.nearly_ready else _PATIENCE
        if jobs.progress() and self._waiting_since is not None and now - self._waiting_since < patience:
            return
        self._waiting_since = None
        with self._sent_by_bokeh():
            self._paint(scene)

    def _beat(self) -> None:
        self._beating = False
        if self._closed or self._document.session_context.session.connection_count == 0:
            return
        page = self._visit.page
        playing = page.playing and self._seen == self._beats  # a slow browser is not sent a backlog
        if playing:
            page.tick()
        if self._visit.jobs.poll() or playing:
            self._request_redraw()
        with self._sent_by_bokeh():
            self._paint_status()

    def _paint_status(self) -> None:
        jobs = self._visit.jobs
        status = {}
        if progress := jobs.progress():
            status = {"fraction": round(progress.fraction, 2), "text": progress.note}
            status |= {"name": "stop_jobs", "label": "Cancel"}
        elif jobs.stopped:
            status = {"fraction": 0, "text": "Cancelled.", "name": "resume_jobs", "label": "Resume"}
        self.frame.assign(status=status)
        if (progress or self._visit.page.playing) and not self._beating:
            self._beating = True
            rest = min(max(_REST * self._cost, _BEAT), _SLOWEST_BEAT)
            self._document.add_timeout_callback(self._beat, 1000 * rest)

    def _paint(self, scene: Scene) -> None:
        self._beats += self._visit.page.playing

        def painted(scene: Scene) -> str:
            return self._painter.paint(scene)._replace(answered=self._serial, beat=self._beats).as_json()

        try:
            moving = painted(scene)
        except Exception as error:  # the old plots must not stay, nor the browser wait for an answer
            moving = painted(Scene(notes=[Note(explain(error), "error")]))
        self._paint_status()
        self.frame.assign(keeping={"key": self._stay.key, "holds": self._stay.holds()}, typed=self._visit.typed())
        self.frame.assign(scene=moving)  # last of all, because it answers the message
