"""One visitor's state: their pages, the lesson they are in, and the link that restores it all."""

from collections.abc import Callable, Mapping

from compute._checks import Number
from compute.errors import InputError
from compute.jobs.pool import Pool
from explorer.content.lessons import Step, lessons
from explorer.pages.curves import CurvesPage
from explorer.pages.minimax import MinimaxPage
from explorer.pages.normal import NormalPage
from explorer.pages.page import Page, Settings
from explorer.pages.papers import PapersPage
from explorer.pages.reliability import ReliabilityPage
from explorer.pages.sweeps import SweepsPage
from explorer.plots.scene import Note, Scene
from explorer.settings import links
from explorer.settings.fields import Flag, Option, Text, to_text
from explorer.work.jobs import Jobs, do_nothing
from explorer.work.minimax import Source

PAGES: dict[str, type[Page]] = {
    page.name: page for page in (NormalPage, CurvesPage, MinimaxPage, ReliabilityPage, SweepsPage, PapersPage)
}
_MOST_PROBLEMS = 5  # of a damaged link, that are listed


class Visit(Settings):
    """Its own settings are those that every page shares."""

    def __init__(
        self, pool: Pool | None = None, wake: Callable[[], object] = do_nothing, model: Source | None = None
    ) -> None:
        self.lessons = lessons()
        super().__init__(
            [
                Option(
                    "lesson",
                    "Lesson",
                    {"none": "No lesson"} | {name: each.title for name, each in self.lessons.items()},
                    help="A short guided tour: each step sets the page, and gives you something to try.",
                ),
                Number("step", "Step", 1, 999, 1, whole=True),
                Flag("present", "Present"),
                Text("focus", "Plot"),
                Flag("dark", "Dark"),
                Flag("enlarged", "Enlarged"),
                Flag(
                    "whole", "Whole space", help="Show the whole parameter space, in place of a frame on the regions."
                ),
            ]
        )
        self._model, self.jobs = model, Jobs(pool, wake)
        self._pages: dict[str, Page] = {}
        self._taught: Page | None = None  # a step has a page of its own, so it and the visitor's leave each other alone
        self._before_lesson: tuple[str, dict[str, object]] | None = None  # the page, and the plot that was in focus
        self._as_taught = ""  # the link of the last step, before the visitor changed anything
        self.starts = 0  # how often a page has taken a whole new setting, after which no zoom is kept
        self.jumps = 0  # how often one page has opened another
        self.notices: list[Note] = []  # shown until the next change
        self.go("minimax" if model else "normal")

    def _make(self, name: str, jobs: Jobs) -> Page:
        if name not in PAGES:
            raise InputError(f"there is no page {name[:30]!r}; the pages are {', '.join(PAGES)}")
        if name == "minimax":
            return MinimaxPage(jobs, self._model)
        if name == "papers":
            return PapersPage(jobs, self._make)
        make: Callable[..., Page] = PAGES[name]
        return make(jobs)

    def go(self, name: str, values: Mapping[str, object] | None = None) -> None:
        """With `values`, the page starts from the settings that a link leaves out."""
        self.page = self._taught if self._taught and self._taught.name == name else self._own_page(name)
        if values is not None:
            self._start_from(values)

    def _own_page(self, name: str) -> Page:
        if name not in self._pages:
            self._pages[name] = self._make(name, self.jobs)
        return self._pages[name]

    def _start_from(self, values: Mapping[str, object]) -> None:
        """A refused value gets a notice, because its control may be hidden."""
        self.starts += 1
        self.page.start_from(values)
        self.notices += [Note(message, "error") for message in self.page.errors.values()]
        self.page.errors.clear()

    def set(self, name: str, value: object) -> None:
        """A new lesson or step also opens its page, with its settings. After the lesson the visitor's are back."""
        before = self[name]
        super().set(name, value)
        if name in ("lesson", "step") and self[name] != before:
            self.values["step"] = 1 if name == "lesson" else self["step"]
            if step := self.step:
                self._teach(step)
            elif self._before_lesson:
                page, looking = self._before_lesson
                self._end_lesson()
                self.update(looking)
                self.go(page)

    def _teach(self, step: Step) -> None:
        settings = dict(step.settings)
        self._take_page_of(step)
        self.update({"focus": settings.pop("focus", ""), "whole": False})
        self._start_from(settings)
        self._as_taught = self.link()

    def _take_page_of(self, step: Step) -> None:
        page = self._make(step.page, self.jobs)
        before = self._before_lesson or (self.page.name, {name: self[name] for name in ("focus", "whole")})
        self._end_lesson()
        self._before_lesson = before
        self.page = self._taught = page

    def _end_lesson(self) -> None:
        if self._taught and self._taught.playing:
            self._taught.close()
        self._taught = self._before_lesson = None
        self.starts += 1

    @property
    def in_lesson(self) -> bool:
        """Whether the page in view is the one that the step speaks of."""
        return self.step is not None and self.step.page == self.page.name

    def typed(self) -> dict[str, str]:
        """By page, the tables that the visitor has typed."""
        return {name: text for name, page in self._pages.items() if (text := page.typed())}

    def retype(self, texts: Mapping[str, object]) -> None:
        """Take them back after a reload."""
        for name, text in texts.items():
            if name in PAGES and isinstance(text, str):
                self._own_page(name).retype(text)

    @property
    def steps(self) -> list[Step]:
        """Those of the lesson, if there is one."""
        return self.lessons[self["lesson"]].steps if self["lesson"] != "none" else []

    @property
    def step(self) -> Step | None:
        """The one that the visitor is at."""
        return self.steps[min(self["step"], len(self.steps)) - 1] if self.steps else None

    def link(self) -> str:
        """What the address holds after ?s=."""
        return links.write(self.page.name, self.page.public() | self.public())

    def open_link(self, text: str) -> None:
        """Take what is sound in a link, and leave a notice of the rest."""
        name, texts, problems = links.read(text)
        for key in {"lesson", "step"} & texts.keys():
            self.restore(key, to_text(texts[key]))
        try:
            if self.step is None:
                self._end_lesson()
            elif self.step.page == name:
                self.go(name)
                self._take_page_of(self.step)
            if name is not None:
                self.go(name, {})
        except InputError as error:
            problems.append(str(error))
        page = self.page
        if name == "minimax" and self._model:
            texts = links.defaults("own-model") | texts
        for name, value in page.translated(texts).items():
            owner = next((each for each in (page, self) if name in each.public()), None)
            if owner is None:
                problems.append(f"there is no setting {name[:30]!r}")
            else:
                owner.restore(name, to_text(value))
        for owner in (page, self):
            problems += [message.partition(". Still")[0] for message in owner.errors.values()]
            owner.errors.clear()
        if problems:
            listed = "; ".join(
                problems if len(problems) <= _MOST_PROBLEMS else [*problems[:_MOST_PROBLEMS], "and more"]
            )
            self.notices.append(Note(f"The link is damaged: {listed}. Its other settings were kept.", "error"))

    def scene(self) -> Scene:
        """The page's scene, under the visit's own notices."""
        if self.page.destination:
            destination, self.page.destination = self.page.destination, None
            self.go(destination[0])
            opened = dict(self.page.file_names)
            self._start_from(destination[1])
            for name in filter(None, (opened[tool] for tool in opened.keys() - self.page.file_names.keys())):
                self.notices.append(Note(f"{name} was closed, to show this setting alone.", "change"))
            self.jumps += 1
            self.set("enlarged", False)
        scene = self.page.scene()
        self.notices += self.page.notices
        self.page.notices.clear()
        problem = self["lesson"] != "none" and (self.lessons[self["lesson"]].problem or self._missing_focus(scene))
        scene.notes[:0] = self.notices + ([Note(problem, "error")] if problem else [])
        return scene

    def _missing_focus(self, scene: Scene) -> str | None:
        """For the author of a lesson. A plot may be missing only because it is not ready, or the visitor moved on."""
        unfinished = self.jobs.waiting or self.jobs.cancelled or not scene.pictures
        if unfinished or self["focus"] in ("", *scene.pictures) or self.link() != self._as_taught:
            return None
        return f"This step's focus, {self['focus'][:30]!r}, is none of its plots: {', '.join(scene.pictures)}."

    def rest(self) -> None:
        """Stop all work and let go of results, but keep every setting and table."""
        for page in (*self._pages.values(), *([self._taught] if self._taught else [])):
            page.close()

    def close(self) -> None:
        """Let go of everything."""
        self.rest()
        self._pages.clear()
        self._taught = None
