"""The normal-mean page: its controls, and the sets that they ask for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar

from compute._checks import ALPHA, Choice, NotApplicableError, Number
from compute.errors import explain
from compute.formulas import MAX_LENGTH
from compute.normal_mean import curves, registry
from compute.normal_mean.analysis import usable_df
from compute.normal_mean.designed import DesignedSet
from compute.normal_mean.families.own_sphere import OWN_SPHERE
from compute.normal_mean.method import FormulaSetting, Method, Setting
from compute.normal_mean.settings import BOUND, DF, DIM
from explorer.content import cards
from explorer.pages import normal_data, normal_intervals
from explorer.pages.normal_choices import Choices
from explorer.pages.normal_table import OF_THE_TABLE
from explorer.pages.normal_views import OPENED, Common, draw_sampling, draw_sets, sets_code
from explorer.pages.page import Layout, SamplingPage, Settings
from explorer.plots import normal as plots
from explorer.plots.picture import INK, PROVISIONAL, Style
from explorer.plots.scene import Scene
from explorer.settings.fields import Action, Download, Field, Flag, Option, Several, Text, Upload, Value
from explorer.work.jobs import Jobs, Outcome
from explorer.work.warm_up import compile_kernels

_INTRO = (
    r"One observation $$X \sim N_p(\theta, I)$$. A $$1-\alpha$$ set holds $$\theta$$ with at least that chance, "
    r"whatever $$\theta$$ is. The standard sphere $$\|x-\theta\| \le d$$ is not the smallest that does."
)
_VIEWS = {"sets": "The sets", "intervals": "Intervals", "sampling": "Sampling", "cards": "Method cards"}
_INAPPLICABLE = "Does not apply"
_NORM_HELP = "How far the data fell from the guess, in standard errors. You can also drag x in the first plot."
_GAMMA_HELP = "Gamma is how far the truth is from the guess, in standard errors. Inclusion and Sampling use it."
# What a page says of these must stand alone, without the paper or the reference beside it.
_REWORDED = {
    "A": (
        "A: damps the egg's pull near 0",
        "The egg moves the test of each θ outward by θ / (A + Bγ²). A smaller A gains more near the guess and sharpens "
        "the tip, but can split the egg. Coverage stays exact.",
    ),
    "B": (
        "B: damps its pull far from 0",
        "A smaller B gains more near the guess, but below 1 / (2 (p − 2)) the egg is larger than the sphere far from "
        "it. B follows that limit until you set it; type auto to go back.",
    ),
}


def _parameter(declared: Setting) -> Field:
    if isinstance(declared, FormulaSetting):
        return Text(declared.name, declared.label, declared.default, longest=MAX_LENGTH, help=declared.help)
    if declared.name in _REWORDED:
        label, meaning = _REWORDED[declared.name]
        declared = replace(declared, label=label, help=meaning)
    return Option.of(declared) if isinstance(declared, Choice) else declared


def _question_first(layout: Layout) -> Layout:
    return sorted(layout, key=lambda name: name not in normal_data.FIRST)


def _fields() -> list[Field]:
    """The defaults are those of Tseng and Brown's Figure 1, at an x where the egg is plainly one."""
    own = {p.name: p for method in registry.METHODS.values() for p in method.parameters}
    titles = {method.name: method.title for method in registry.METHODS.values()}
    reaches = {"near": "near 0", "far": "four times as far", "all": f"to {plots.FARTHEST:g}"}
    return [
        Option(
            "view",
            "View",
            _VIEWS,
            help="The sets and their curves; intervals for a table of means; repeated sampling from a known truth; "
            "and a card that explains each method.",
        ),
        *normal_data.FIELDS,
        replace(DIM, default=3),
        ALPHA,
        Several(
            "methods",
            "Methods",
            titles,
            ("standard", "tseng-brown"),
            help="The sets to compare; Tseng–Brown is the egg. The tab Method cards explains each.",
        ),
        *map(_parameter, own.values()),
        Flag("bounded", "Known bound", help="You know beforehand that the truth is within some distance of the guess."),
        BOUND,
        Flag("unknown_variance", "Unknown σ", help="The standard deviation is estimated from the data, not known."),
        DF,
        Number("norm_x", "Data |x|", 0, plots.FARTHEST, 4.5, log=True, help=_NORM_HELP),
        Number("angle", "Angle of x", -180, 180, 0.0, help="The direction of x from the guess, in degrees."),
        Number("gamma", "Truth γ = |θ|", 0, plots.FARTHEST, 2.5, log=True, help=_GAMMA_HELP),
        Option("reach", "Axes reach", reaches, help="How far along γ and |x| the curves are drawn."),
        Flag("log_volume", "Log volume", help="A log scale for the expected volume, which suits many dimensions."),
    ]


class NormalPage(SamplingPage):
    """Sets for the mean of a normal vector."""

    name, title = "normal", "Normal mean"
    owned: ClassVar = {"data": OF_THE_TABLE}
    compiled = False  # whether numba's cache is known to hold the quick methods' kernels

    def __init__(self, jobs: Jobs) -> None:
        super().__init__(jobs, _fields())
        self._choices = Choices(self)
        self._data = normal_data.MeansData(self)
        self._dim = self["dim"]
        self._opened: bytes | None = None
        self._adopted = False
        self._solved: dict[str, DesignedSet] = {}
        self.tools["open_design"] = Upload(
            "Open a saved design", self._open, "A design that was saved here; it is verified again.", self._close_design
        )
        self.tools["close_design"] = Action("Close the opened design", self._close_design, "Take it out of the plots.")
        for name, method in registry.METHODS.items():
            save = partial(self._design_file, name)
            self.tools[f"save_{name}"] = Download(
                f"Save {method.title.lower()}",
                f"{name}.json",
                save,
                "This design as JSON, to open here or with load_design.",
            )

    def _design_file(self, name: str) -> bytes:
        return self._solved[name].to_json().encode()

    def displayed(self, name: str) -> Value:
        field = self.fields[name]
        return field.default_for(self._dim) if self[name] is None and isinstance(field, Number) else self[name]

    def set(self, name: str, value: object) -> None:
        before = self[name]
        super().set(name, value)
        if self[name] != before:
            self._choices.follow(name, before)
            self._data.follow(name)

    def update(self, values: Mapping[str, object]) -> None:
        """Settings that come together, as from a lesson, are meant as they stand."""
        for name, value in values.items():
            Settings.set(self, self.known(name), value)

    def reset(self) -> None:
        super().reset()
        self._choices = Choices(self)
        self._close_design()

    def controls(self) -> Layout:
        view, free = self["view"], self["data"] == "none"
        if view == "cards":
            return ["methods"]
        if not free and not self._data.needs_sets:
            return _question_first(["data", *self._data.controls(), "alpha"])
        parameters = dict.fromkeys(p.name for name in self["methods"] for p in registry.METHODS[name].parameters)
        out: Layout = ["data", *(["dim"] if free else self._data.controls()), "alpha", "methods", *parameters]
        if view == "sets" and free:
            out.append("norm_x")
        out.append(("bounded", "unknown_variance") if free else "bounded")
        if self["bounded"]:
            out.append("bound")
        if free and self["unknown_variance"]:
            out.append("df")
        if view == "sampling":
            out += ["gamma", *self.SAMPLING]
        elif view == "sets":
            out += ["gamma", ("reach", "log_volume")]
        out += [f"save_{name}" for name in self._solved]
        if "spread" in parameters or (free and view == "sets"):
            out.append("open_design")
        if self._opened is not None:
            out.append("close_design")
        return _question_first(out)

    def point(self, picture: str, x: float, y: float) -> None:
        if picture == "sets" and self["data"] == "none":
            y = 0 if self["dim"] == 1 else y
            self.update(
                {
                    "norm_x": min(round(math.hypot(x, y), 2), plots.FARTHEST),
                    "angle": round(math.degrees(math.atan2(y, x)), 1),
                }
            )

    def draw(self, scene: Scene) -> None:
        scene.intro = normal_intervals.INTRO if self["view"] == "intervals" else _INTRO
        self._solved = {}
        if self["view"] == "cards":
            chosen = [registry.METHODS[name] for name in self["methods"] or registry.METHODS]
            scene.prose = cards.with_bibliography(cards.card(m.name, m.title, m.guarantee, m.citation) for m in chosen)
            return
        if not self._ready(scene):
            return
        if self["data"] == "none" or self._data.needs_sets:
            self._adopt_design(scene)
        data = None if self["data"] == "none" else self._data.load(scene)
        if data is None and (self["data"] != "none" or self["view"] == "intervals"):
            if self["data"] == "none":
                scene.note("Choose an example or your own table under Data.")
            return
        if data is not None and not self._data.needs_sets:
            self._data.draw_intervals(scene, data)
            return
        self._dim = data.analysis.dim if data else self["dim"]
        df = usable_df(data.example.means.df) if data else self["df"] if self["unknown_variance"] else None
        if data:
            self._choices.meet_data(df)
        common = Common(self._dim, self["alpha"], self["bound"] if self["bounded"] else None, df)
        near = plots.near_reach(common.radius)
        reach = self["reach"] if self["view"] == "sets" else "near"
        end = {"near": near, "far": min(4 * near, plots.FARTHEST), "all": plots.FARTHEST}[reach]
        shown, waiting = self._methods(scene, common, end)
        if not self["methods"]:
            scene.note("Choose a method.")
        if self["view"] == "sets":
            draw_sets(self, scene, shown, common, end, data.analysis.norm_x if data else self["norm_x"])
        elif self["view"] == "sampling":
            draw_sampling(self, scene, shown, common)
        elif data is not None:
            self._data.draw_intervals(scene, data, [each for each in shown if each.curves.worst], sets_code(shown))
        if self["view"] != "intervals" and any(each.title.endswith(PROVISIONAL) for each in shown):
            for picture in scene.pictures.values():
                picture.provisional = True
        for title, style, message in waiting:
            if self["view"] != "intervals" and scene.table is not None:
                scene.table.add_message(title, message, style)
            elif not any(message in note.text for note in scene.notes if note.level == "error"):
                scene.note(f"{title}: {message}")

    def _ready(self, scene: Scene) -> bool:
        """Kernels are compiled by a worker, because compiling in the server would freeze every page."""
        if not NormalPage.compiled:
            outcome = self.jobs.need("Preparing", compile_kernels)
            NormalPage.compiled = outcome.done or outcome.error is not None
        if not NormalPage.compiled:
            scene.note("Starting up. The very first start compiles the numerical code, which takes about 15 seconds.")
        return NormalPage.compiled

    def _open(self, content: bytes) -> None:
        self._opened, self._adopted = content, False

    def _close_design(self) -> None:
        self._opened = None
        self.file_names.pop("open_design", None)

    def _adopt_design(self, scene: Scene) -> None:
        """Once a newly opened design is verified, the page takes its settings."""
        if self._opened is None or self._adopted:
            return
        outcome = self.jobs.need("Verifying the design", curves.opened_design, self._opened)
        if outcome.error:
            scene.note(f"The design was not opened: {outcome.error}.", "error")
        elif outcome.done:
            made, self._adopted = outcome.value, True
            self.update({"data": "none", "dim": made.dim, "alpha": made.alpha, "df": made.df or self["df"]})
            self.update({"unknown_variance": made.df is not None, "bounded": made.bound is not None})
            self.set("bound", made.bound or self["bound"])

    def _curves_of(self, method: Method, common: Common, end: float) -> Outcome:
        """A method's curves, or the reason that there are none. A quick method needs no job."""
        own = {p.name: self.displayed(p.name) for p in method.parameters}
        try:
            request = registry.make_request(method.name, **common._asdict(), **own)
            if curves.is_quick(request):
                return Outcome(curves.quick_curves(request, end), True)
        except NotApplicableError as error:
            return Outcome(error=f"{_INAPPLICABLE}: {str(error).replace(method.name, 'it', 1)}.")
        except Exception as error:
            return Outcome(error=explain(error))
        return self.jobs.need(method.title, curves.curves, request, end)

    def _methods(
        self, scene: Scene, common: Common, end: float
    ) -> tuple[list[plots.Shown], list[tuple[str, Style, str]]]:
        """The sets that can be drawn, and a word on each of the others."""
        outcomes = []
        for method in (registry.METHODS[name] for name in self["methods"]):
            outcome = self._curves_of(method, common, end)
            if outcome.done and isinstance(outcome.value.made, DesignedSet):
                self._solved[method.name] = outcome.value.made
            if method.brief and not (outcome.done or outcome.error or outcome.stopped):
                scene.nearly_ready = True
            if outcome.error and method is OWN_SPHERE and not outcome.error.startswith(_INAPPLICABLE):
                scene.note(f"{method.title}: {outcome.error}.", "error")
            outcomes.append((method.title, plots.STYLES[method.name], outcome))
        if self._opened is not None and self._adopted:
            outcome = self.jobs.need(OPENED, curves.design_curves, self._opened, end)
            if outcome.done and tuple(getattr(outcome.value.made, name) for name in common._fields) != common:
                outcome = Outcome(error="Hidden: it was made for another dimension, alpha, bound or df.")
            outcomes.append((OPENED, INK._replace(dash="dashed"), outcome))
        shown = [
            plots.Shown(title if outcome.done else title + PROVISIONAL, style, outcome.value)
            for title, style, outcome in outcomes
            if outcome.value
        ]
        return shown, [(title, style, outcome.state) for title, style, outcome in outcomes if not outcome.value]
