"""What every page has: checked settings, a list of controls, and a scene."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from compute._checks import SEED, Number
from compute.errors import InputError, explain
from compute.readers import numerals
from explorer.pages import arrangement
from explorer.plots.picture import PROVISIONAL
from explorer.plots.scene import Note, Scene
from explorer.settings import fields, links
from explorer.settings.fields import Action, Download, Field, Upload, Value
from explorer.work.jobs import Jobs

VIEW = "view"
FILE = "file"  # the tool that takes the user's own table
MAX_DRAWS = 10_000
DRAWS = Number("draws", "Data sets drawn", 0, MAX_DRAWS, 0, whole=True, log=True, help="How many so far.")
Layout = list[str | tuple[str, ...]]  # names of fields and tools; a tuple shares a line


def names_in(layout: Layout) -> list[str]:
    """Of its fields and tools, in order."""
    return [name for entry in layout for name in ([entry] if isinstance(entry, str) else entry)]


class Settings:
    """Checked values by name, and a message for each entry that was refused."""

    def __init__(self, declared: Iterable[Field]) -> None:
        self.fields: dict[str, Field] = {}
        # Each setting's field has checked its type, which a type checker cannot follow from its name.
        self.values: dict[str, Any] = {}
        self.errors: dict[str, str] = {}
        self.declare(declared)

    def declare(self, declared: Iterable[Field]) -> None:
        """Add settings. Two with one name would share a value, a label and a range, so that is refused."""
        for field in declared:
            if field.name in self.fields:
                raise ValueError(f"there are two settings named {field.name!r}")
            self.fields[field.name] = field
            self.values[field.name] = fields.default_of(field)

    def clear(self, names: Iterable[str]) -> None:
        """Give these their defaults, and forget any bad entry."""
        for name in names:
            self.values[name] = fields.default_of(self.fields[name])
            self.errors.pop(name, None)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def set(self, name: str, value: object) -> None:
        """A bad value leaves the setting as it was, with a message."""
        field = self.fields[name]
        try:
            automatic = value is None and callable(field.default)
            self.values[name] = None if automatic else field.check(value)
            self.errors.pop(name, None)
        except InputError as error:
            self.errors[name] = f"{error}. Still showing {name} = {fields.to_text(self[name])[:60]}."

    def set_text(self, name: str, text: str) -> None:
        """Set from what the user typed or chose."""
        self.set(name, fields.from_text(self.fields[name], text))

    def restore(self, name: str, text: str) -> None:
        """Set from a link, without the changes to other settings that a user's choice may bring."""
        Settings.set(self, name, fields.from_text(self.fields[name], text))

    def update(self, values: Mapping[str, object]) -> None:
        """Set several, in their order."""
        for name, value in values.items():
            self.set(self.known(name), value)

    def known(self, name: str) -> str:
        """The name, if it is a setting's."""
        if name not in self.fields:
            raise InputError(f"there is no setting {name!r}")
        return name

    def public(self) -> dict[str, Value]:
        """The values that belong in a link."""
        return {name: value for name, value in self.values.items() if not getattr(self.fields[name], "private", False)}

    def displayed(self, name: str) -> Value:
        """The value in force, for a setting that can be automatic."""
        return self[name]


class Page(Settings, ABC):
    """One of the explorer's pages. The options of a field named "view" become its tabs."""

    name: str
    title: str
    clickable: tuple[str, ...] = ()  # the pictures in which a click goes to `point`; in the others it enlarges
    # Under a setting such as the choice of data, those that belong to it: each choice keeps its own values of them.
    owned: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __init__(self, jobs: Jobs, declared: Iterable[Field]) -> None:
        super().__init__([*declared, *arrangement.FIELDS])
        self.jobs, self.playing = jobs, False
        self.tools: dict[str, Action | Upload | Download] = {}
        self.destination: tuple[str, Mapping[str, object]] | None = None  # another page to open, with its settings
        self.notices: list[Note] = []
        self.choose_role: Callable[[int, str], None] | None = None  # for a column of the scene's `reading`
        self.file_names: dict[str, str] = {}  # of the files that are open, by their tools
        self._put_aside: dict[tuple[str, Value], dict[str, Value]] = {}

    def set_text(self, name: str, text: str) -> None:
        """A choice takes the settings that it owns away with it, and brings them back when it is made again."""
        before = dict(self.values)
        super().set_text(name, text)
        for owner, names in self.owned.items():
            if self[owner] != before[owner]:
                self._put_aside[owner, before[owner]] = {each: before[each] for each in names}
                untouched = [each for each in names if self[each] == before[each]]
                self.clear(untouched)
                kept = self._put_aside.pop((owner, self[owner]), {})
                self.values |= {each: kept[each] for each in untouched if each in kept}
                self.clear(arrangement.NAMES)

    def translated(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """The settings of a link, a lesson or a sweep's row, under the names that they have on this page."""
        return given

    def start_from(self, values: Mapping[str, object]) -> None:
        """Take these settings, and for the others what a link would."""
        self.reset()
        self.update(self.translated(values))
        self.notices.clear()

    def reset(self) -> None:
        """Take the settings on which links, lessons and the papers' figures build."""
        self.errors.clear()
        self._put_aside.clear()
        self.clear([*self.public(), *arrangement.NAMES])
        for name, text in links.defaults(self.name).items():
            self.restore(name, text)

    def notify(self, text: str) -> None:
        """Say that a choice has changed another setting. The note stays until the user's next change."""
        self.notices.append(Note(text, "change"))

    def note_comma(self, text: str) -> None:
        """Say how a typed number was read, if its comma could have been either mark."""
        if doubt := numerals.doubt_of(text):
            self.notify(doubt)

    @abstractmethod
    def controls(self) -> Layout:
        """Those that the side bar shows now."""

    @abstractmethod
    def draw(self, scene: Scene) -> None:
        """Fill in the scene. An InputError ends the drawing, and its message is shown."""

    def scene(self) -> Scene:
        """All that the page shows now. It starts the jobs that it needs, and cancels the rest."""
        scene = Scene()
        self.jobs.begin()
        try:
            self.draw(scene)
        except Exception as error:
            scene.note(explain(error), "error")
        self.jobs.end()
        for name, picture in scene.pictures.items():
            if picture.provisional:
                scene.pictures[name] = replace(picture, title=picture.title + PROVISIONAL)
        self._arrange(scene)
        shown = self.visible(scene)
        self.errors = {name: message for name, message in self.errors.items() if name in shown}
        scene.notes[:0] = [Note(message, "error") for message in self.errors.values()]
        return scene

    def _arrange(self, scene: Scene) -> None:
        """A page whose plot follows the rows has done this already."""
        if scene.table and scene.table.whole is None and not scene.listed:
            scene.table, _ = arrangement.arranged(self.values, scene.table)
        if scene.searchable and not scene.searchable.rows:
            scene.note(f"No row holds “{self['find'].strip()[:60]}”. Empty the box Find to see them all.", "warning")

    def visible(self, scene: Scene) -> list[str]:
        """The settings and tools that have a control beside this scene. No other setting may have an effect on it."""
        names = [*([VIEW] if VIEW in self.fields else []), *names_in(self.controls())]
        if scene.reading:
            names += [*scene.reading.offers, *scene.reading.settings]
        return [*names, *arrangement.NAMES] if scene.searchable else names

    def choose_own_table(self) -> None:
        """A file has come, which may have been dropped while an example is in view."""
        if FILE not in self.tools:
            raise InputError("this page reads no table: drop it on Normal mean, Fit a curve or Reliability")
        self.set_text("data", "file")

    def typed(self) -> str:
        """What the user has typed into the scene's `editor`, for their browser to hold over a reload."""
        return ""

    def retype(self, text: str) -> None:
        """Take back what `typed` gave. It comes from the browser, so it may be anything."""

    def point(self, picture: str, x: float, y: float) -> None:
        """The user clicked or dragged in a picture."""

    def edit(self, row: int, column: int, text: str) -> None:
        """The user changed a cell of the scene's `editor`."""

    def tick(self) -> None:
        """Called a few times a second while `playing`."""

    def close(self) -> None:
        """Let go of every job and result."""
        self.playing = False
        self.jobs.forget()


class SamplingPage(Page):
    """A page that can draw data sets from a known truth."""

    SAMPLING: tuple[str | tuple[str, ...], ...] = (("draw_1", "draw_100", "draw_1000"), ("play", "clear"), "seed")

    def __init__(self, jobs: Jobs, declared: Iterable[Field]) -> None:
        super().__init__(jobs, [*declared, DRAWS, SEED])
        for count in (1, 100, 1000):
            label = "Draw 1" if count == 1 else f"{count:,}"
            meaning = f"Draw {count:,} more from the truth, and make each method's set."
            self.tools[f"draw_{count}"] = Action(label, partial(self._draw_more, count), meaning)
        self.tools["play"] = Action("Play / pause", self._toggle, "Keep drawing, a few data sets a second.")
        self.tools["clear"] = Action("Clear", lambda: self.set("draws", 0), "Forget the draws, and start again.")

    def reset(self) -> None:
        super().reset()
        self.playing = False

    def _toggle(self) -> None:
        self.playing = not self.playing

    def _draw_more(self, count: int) -> None:
        self.set("draws", min(self["draws"] + count, MAX_DRAWS))

    def tick(self) -> None:
        self.playing = self["view"] == "sampling" and self["draws"] < MAX_DRAWS
        if self.playing and self.jobs.progress() is None:
            self._draw_more(1)
