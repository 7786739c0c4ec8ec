"""One visitor's window: it passes changes to the visit, and shows the scene that results."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.io.state import set_curdoc

from compute.jobs.pool import Pool
from compute.minimax.tasks import Source
from explorer.assets import ASSETS
from explorer.fields import Action, Option
from explorer.jobs import explain
from explorer.pages.reliability import ReliabilityPage
from explorer.plots.picture import Picture
from explorer.scene import Note, Scene
from explorer.ui import controls, markup
from explorer.ui.address import Address
from explorer.ui.editor import Editor
from explorer.ui.exporter import Exporter
from explorer.ui.stage import CSS, WIDE, Stage
from explorer.visit import PAGES, Visit

TITLE = "Confidence Set Explorer"
_PATIENCE = 0.15  # seconds for which a redraw waits for new jobs, so that quick ones do not make plots blink
_BEAT = 250  # ms between looks at progress, and between draws while playing
_THEME = {
    "light": {"palette": {"primary": {"main": "#0B5A8C"}}},
    "dark": {"palette": {"primary": {"main": "#56B4E9"}}},
}


class Shell:
    def __init__(self, pool: Pool | None, model: Source | None, link: str) -> None:
        self._document = pn.state.curdoc
        self._due, self._beating, self._closed, self._exporting = False, False, False, False
        self._waiting_since: float | None = None
        self._scene, self._sidebar = Scene(), controls.Sidebar(self.act)
        self._editor: Editor | None = None
        self._exporter: Exporter | None = None
        self._focus: controls.Control | None = None
        self._visit = visit = Visit(pool, self._request_redraw, model)
        visit.open_link(link)
        self._stage = Stage(lambda name, x, y: self.act(lambda: visit.page.point(name, x, y)))
        self._address = Address(link=visit.link(), margin=0, width=0, height=0)
        self._tools = pn.Row(sizing_mode="stretch_width", margin=(4, 2), visible=False)
        self._build_lesson()
        self._build_status()
        self.page = pmui.Page(
            title=TITLE,
            header=[self._build_header()],
            sidebar=[self._sidebar.view],
            main=[
                pn.Column(
                    self._lesson,
                    self._tools,
                    *self._stage.parts,
                    self._status,
                    self._address,
                    sizing_mode="stretch_width",
                    margin=0,
                )
            ],
            sidebar_width=310,
            sidebar_variant="auto",
            busy_indicator=None,
            dark_theme=visit["dark"],
            theme_config=_THEME,
            favicon=ASSETS / "logo.svg",
            sx={
                "& .MuiToolbar-root": {"minHeight": "48px"},
                "& .title": {"fontSize": "17px", "whiteSpace": "nowrap"},
            },
        )
        self.page.param.watch(lambda event: self.act(lambda: visit.set("dark", event.new)), "dark_theme")
        self._paint(visit.scene())

    def _build_header(self) -> Any:
        visit, white = (
            self._visit,
            {"color": "inherit", "textTransform": "none", "whiteSpace": "nowrap", "minWidth": 0},
        )
        look = {"variant": "text", "sx": white, "sizing_mode": "fixed", "margin": (0, 2), "color": "light"}
        self._links = {
            name: controls.button(Action(page.title, lambda name=name: visit.go(name)), self.act, **look)  # type: ignore[misc]
            for name, page in PAGES.items()
        }
        toggles = {
            "Lessons": lambda: visit.set(
                "lesson", next(iter(visit.lessons)) if visit["lesson"] == "none" else "none"
            ),
            "Present": lambda: visit.set("present", not visit["present"]),
            "Export": lambda: setattr(self, "_exporting", not self._exporting),
        }
        others = [controls.button(Action(*toggle), self.act, **look) for toggle in toggles.items()]
        return pn.Row(*self._links.values(), pn.Spacer(width=16), *others, margin=0, align="center")

    def _build_lesson(self) -> None:
        visit = self._visit
        self._chooser = controls.Control(visit, visit.fields["lesson"], self.act)
        self._back, self._next = (
            controls.button(
                Action(label, lambda by=by: visit.set("step", min(visit["step"], len(visit.steps)) + by)),
                self.act,
            )  # type: ignore[misc]
            for label, by in (("Back", -1), ("Next step", 1))
        )
        self._step = pn.pane.Markdown(css_classes=["lesson"], **WIDE)
        self._lesson_parts = [
            pn.Column(self._chooser.view, pn.Row(self._back, self._next), width=250, margin=(8, 0)),
            self._step,
        ]
        self._lesson = pn.Row(sizing_mode="stretch_width", margin=0)

    def _build_status(self) -> None:
        jobs = self._visit.jobs
        self._progress = pn.pane.HTML(
            css_classes=["progress"], disable_math=True, stylesheets=[CSS], width=400, margin=(4, 8)
        )
        self._cancel = controls.button(
            Action("Cancel", lambda: jobs.resume() if jobs.progress() is None else jobs.stop()),
            self.act,
            sizing_mode="fixed",
            variant="contained",
        )
        floating = {
            "position": "fixed",
            "right": "18px",
            "bottom": "8px",
            "z-index": "1300",
            "border-radius": "6px",
        }
        self._status = pn.Row(
            self._progress, self._cancel, styles=floating | {"background": "#263238", "color": "white"}
        )

    def act(self, change: Callable[[], Any]) -> None:
        self._visit.notices.clear()
        try:
            change()
        except Exception as error:
            self._visit.notices.append(Note(explain(error), "error"))
        self._request_redraw()

    def _request_redraw(self) -> None:
        """From any thread. Changes that arrive before the redraw share it, so no backlog can build up."""
        if not self._due and not self._closed and self._document is not None:
            self._due = True
            with suppress(AttributeError, RuntimeError):  # the tab closed a moment ago
                self._document.add_next_tick_callback(self._redraw)

    def _redraw(self) -> None:
        self._due = False
        if self._closed:
            return
        scene, jobs, now = self._visit.scene(), self._visit.jobs, time.monotonic()
        if jobs.fresh and self._waiting_since is None and self._document is not None:
            self._waiting_since = now
            self._document.add_timeout_callback(self._request_redraw, 1000 * _PATIENCE + 10)
        if jobs.progress() and self._waiting_since is not None and now - self._waiting_since < _PATIENCE:
            return
        self._waiting_since = None
        with set_curdoc(self._document), pn.io.hold(self._document):
            self._paint(scene)

    def _beat(self) -> None:
        self._beating = False
        if self._closed:
            return
        page, playing = self._visit.page, self._visit.page.playing
        if playing:
            page.tick()
        if self._visit.jobs.poll() or playing:
            self._request_redraw()
        with set_curdoc(self._document):
            self._show_status()

    def _show_status(self) -> None:
        jobs = self._visit.jobs
        progress = jobs.progress()
        self._status.visible = progress is not None or jobs.stopped
        if self._status.visible:
            self._progress.object = markup.progress(*(progress or (0, "Cancelled.")))
            self._cancel.label = "Cancel" if progress else "Resume"
        if (progress or self._visit.page.playing) and not self._beating and self._document is not None:
            self._beating = True
            self._document.add_timeout_callback(self._beat, _BEAT)

    def _focused(self) -> str | None:
        pictures = self._scene.pictures
        return self._visit["focus"] if self._visit["focus"] in pictures else next(iter(pictures), None)

    def _current(self) -> tuple[Scene, Picture | None]:
        return self._scene, self._scene.pictures.get(self._focused() or "")

    def _paint(self, scene: Scene) -> None:
        visit, page, self._scene = self._visit, self._visit.page, scene
        editor = None
        if scene.editable and isinstance(page, ReliabilityPage):
            editor = self._editor = self._editor or Editor(page, self.act)
            editor.sync()
        only = self._focused() if visit["present"] else None
        self._stage.show(
            scene, only=only, dark=visit["dark"], lesson=visit.step is not None, extra=editor and editor.view
        )
        self._sidebar.show(page, page.controls())
        for name, link in self._links.items():
            link.sx = link.sx | {
                "fontWeight": 700 if name == page.name else 400,
                "textDecoration": "underline" if name == page.name else "none",
            }
        self._paint_lesson()
        self._paint_tools()
        self._show_status()
        self._address.link = visit.link()

    def _paint_lesson(self) -> None:
        visit = self._visit
        if bool(self._lesson.objects) != (visit["lesson"] != "none"):
            self._lesson.objects = self._lesson_parts if visit["lesson"] != "none" else []
        if visit["lesson"] != "none":
            self._chooser.sync()
            step, number = visit.step, min(visit["step"], len(visit.steps))
            self._step.object = (
                f"**{number} of {len(visit.steps)}. {step.title}.** {step.text}" if step else ""
            )
            self._step.css_classes = ["lesson", *["large"] * visit["present"]]
            self._back.disabled, self._next.disabled = number <= 1, number >= len(visit.steps)

    def _paint_tools(self) -> None:
        visit = self._visit
        self._tools.visible = visit["present"] or self._exporting
        if not self._tools.visible:
            return
        names = {name: name.replace("-", " ").capitalize() for name in self._scene.pictures} or {
            "": "No plot"
        }
        field = Option("focus", "Plot", names)
        if self._focus is None or self._focus.field != field:
            self._focus = controls.Control(visit, field, self.act)
            self._focus.view.param.update(sizing_mode="fixed", width=180)
        self._focus.sync()
        views = [self._focus.view]
        if self._exporting:
            self._exporter = self._exporter or Exporter(self.act, self._current)
            self._exporter.sync()
            views.append(self._exporter.view)
        if self._tools.objects != views:
            self._tools.objects = views

    def close(self) -> None:
        self._closed = True
        self._visit.close()
