"""Minimax expected size and regret for any model, beside their rivals."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

from compute._checks import ALPHA, Number
from compute.catalogue import MODELS
from compute.errors import InputError
from compute.minimax.api import CALIBRATED
from compute.minimax.descriptions import Description
from explorer.content import cards
from explorer.pages import minimax_coverage, minimax_data
from explorer.pages.minimax_regions import Context, draw_regions
from explorer.pages.minimax_usual import OWN_FIELD, TEXTBOOK, USUAL_FIELD, Rivals
from explorer.pages.minimax_views import draw_sampling, draw_sizes
from explorer.pages.page import Layout, SamplingPage
from explorer.plots import minimax as plots
from explorer.plots.minimax import TITLES
from explorer.plots.scene import Scene
from explorer.settings.fields import Flag, Option, Several, Text, number_from, numbers_from
from explorer.work import minimax as tasks
from explorer.work.jobs import Jobs, Outcome
from explorer.work.minimax import Problem, Source

_INTRO = (
    r"A region is every $$\theta$$ that passes its own test. The minimax rules test against a mixture "
    r"$$\textstyle\int f_\eta(x)\,\pi(d\eta)$$, whose prior makes the worst expected size, or regret, least."
)
_VIEWS = {
    "regions": "Regions",
    "coverage": "Coverage",
    "sizes": "Size and regret",
    "sampling": "Sampling",
    "cards": "Method cards",
}
_INTEREST = Option(
    "interest",
    "Interval for",
    {"": "all parameters together"},
    help="One quantity, whose interval keeps its level whatever the other parameters are.",
)
_SIDES = {"both": "both ends", "upper": "an upper limit", "lower": "a lower limit"}
_WITH_USUAL = ("regions", "coverage")  # the views that show the usual intervals
_GAMES = ("average", "mes", "mr")  # the methods that take long, the quickest first
_USUAL_INTERESTS = {"two-proportions": "difference", "on-off": "signal"}
_AT_MOST = {"successes": "trials", "x1": "n1", "x2": "n2"}  # a count, and the number of trials that it is out of


class MinimaxPage(SamplingPage):
    name, title = "minimax", "Any model"
    clickable = ("draw", "size", "floor", "regret")
    owned: ClassVar = {"model": ("across", "up", "draws"), "sample": ("edit_space", *minimax_data.SPACE)}

    def __init__(self, jobs: Jobs, own_model: Source | None = None) -> None:
        methods = ("lr",) if own_model else ("mes", "mr", "csq", "scr")
        super().__init__(
            jobs,
            [
                Option("view", "View", _VIEWS, help="What to see of the chosen methods."),
                *minimax_data.declared(own_model),
                ALPHA,
                Several("methods", "Methods", TITLES, methods, help="The rules to compare. Each has a card."),
                USUAL_FIELD,
                *([OWN_FIELD] if own_model else []),
                Flag("from_zero", "Coverage from 0", help="Show each curve whole, however far it falls."),
                _INTEREST,
                Option("side", "Ends", _SIDES, help="A one-sided limit spends all of alpha on its own side."),
                Flag("inner", "Also 68%", help="Draw each method's 68% region inside its own."),
                Text(
                    "truth",
                    "Truth",
                    help="The true parameters, in order. A click in a plot of sizes or draws sets them too.",
                ),
                Number("across", "Parameter across", 1, 5, 1, whole=True, help="Its position, counted from 1."),
                Number("up", "Parameter up", 1, 5, 2, whole=True, help="Its position, counted from 1."),
                Option("mapped", "Map of", TITLES, help="The method whose size and regret are mapped."),
            ],
        )
        self._data = minimax_data.ModelData(self, own_model)
        self._rivals = Rivals(self)
        self._last: Context | None = None
        self._count = 0  # of the model's parameters, once it is known
        self._cut = False  # a bound that can be widened has cut the answer short
        self._wanted: tuple[str, ...] = ()  # the methods as the user ticked them, while some cannot be used

    def reset(self) -> None:
        super().reset()
        self._wanted = ()

    def translated(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return minimax_data.translated(given)

    def set(self, name: str, value: Any) -> None:
        """A choice that would clash with another setting changes that one too, and says so."""
        if name == "model" and value != self[name]:
            self.values |= {"truth": "", "interest": "", "side": "both"}
        if name == "interest":
            self._offer(value)
        before = self[name]
        with self._rivals.any_allowed():
            super().set(name, value)
        if name in self.errors:
            return
        if name == "methods":
            self._wanted = ()
        if name == "edit_space" and before and not value:
            self.clear(minimax_data.SPACE)
        if name in ("view", "model") and self[name] != before and self["view"] == "coverage":
            self._suit_coverage(name)
        for count, trials in _AT_MOST.items():
            if name in (count, trials) and self[count] > self[trials]:
                other = trials if name == count else count
                super().set(other, self[name])
                self.notify(f"{self.fields[other].label} is now {self[other]}: no more can succeed than are tried.")
        if name in ("model", "interest") and self["model"] in MODELS:
            self._drop_methods()

    def set_text(self, name: str, text: str) -> None:
        super().set_text(name, self._rivals.with_hidden(name, text))

    def choose_own_table(self) -> None:
        if self["model"] != "supernovae":
            raise InputError("this model reads no file: type its data among the controls")
        self.set_text("sample", "file")

    def _suit_coverage(self, changed: str) -> None:
        """That view needs one quantity, and is best begun with the textbook's intervals."""
        if changed == "view" and self["usual"] == USUAL_FIELD.default:
            self.set("usual", TEXTBOOK)
            self.notify("The usual intervals that are ticked are now the textbook's, here and under Regions.")
        if changed == "view" and self["model"] == "supernovae" and not self["interest"]:
            self.update({"methods": ["lr"], "model": "binomial"})
            self.notify("This view is of intervals, so the model is now One proportion.")
        elif not self["interest"] and (interest := _USUAL_INTERESTS.get(self["model"])):
            self.set("interest", interest)
            self.notify(f"This view is of intervals, so they are now for the {interest}.")

    def _drop_methods(self) -> None:
        """Untick those that cannot serve this model or interest, until they can again."""
        before = self["methods"]
        wanted = self._wanted or before
        counts = self["model"] not in ("supernovae", "bounded-normal-mean")
        kept = [m for m in wanted if (m in CALIBRATED or not self["interest"]) and not (counts and m == "csq")]
        self._wanted = wanted if len(kept) < len(wanted) else ()
        super().set("methods", kept or (["lr"] if wanted else []))
        if dropped := [TITLES[name] for name in wanted if name in before and name not in kept]:
            self.notify(f"Unticked {', '.join(dropped)}, which cannot be used here.")

    def restore(self, name: str, text: str) -> None:
        if name == "interest":
            self._offer(text)
        if name == "methods":
            self._wanted = ()
        with self._rivals.any_allowed():
            super().restore(name, text)
        if name == minimax_data.MEAN_UPPER and name in self.errors:  # older links had the signal's range for it
            with suppress(InputError):
                self.values[name] = self.fields["upper"].check(number_from(text))
                del self.errors[name]

    def _offer(self, interest: object, known: tuple[str, ...] = ()) -> None:
        """A model's interests are known only once a worker has loaded it, so until then any name is taken."""
        names = [*known, interest] if isinstance(interest, str) and 0 < len(interest) < 100 else known
        if known or interest not in self.fields["interest"].options:  # type: ignore[union-attr]
            options = {**_INTEREST.options, **{name: plots.symbol(name) for name in names}}
            self.fields["interest"] = replace(_INTEREST, options=options)

    def controls(self) -> Layout:
        view, count = self["view"], self._count
        if view == "cards":
            return ["methods"]
        out: Layout = ["model", "widen"] if view == "regions" and self._data.offers_widen(self._cut) else ["model"]
        out += self._data.controls()
        if count > 1 or self["interest"]:
            out.append("interest")
        if view == "regions" and (count == 1 or self["interest"]):
            out.append("side")
        out += ["alpha", "inner", "methods"] if view == "regions" else ["alpha", "methods"]
        if view in _WITH_USUAL:
            out += self._rivals.controls()
        if view == "coverage":
            out = [name for name in out if name != "observations"]
            return [*out, *(["across", "truth"] if count > 1 else []), "from_zero", "seed"]
        if count > 2:
            out += ["across", "up"]
        if view == "sizes" and count > 1:
            out.append("mapped")
        if self._takes_truth:
            out.append("truth")
        return [*out, *self.SAMPLING] if view == "sampling" else [*out, "seed"]

    @property
    def _takes_truth(self) -> bool:
        view, count = self["view"], self._count
        if view == "coverage":
            return count > 1
        with_nuisance = view == "regions" and count > 1 and bool(self["interest"])
        return view == "sampling" or count > 2 or self["model"] == "file" or with_nuisance

    def point(self, picture: str, x: float, y: float) -> None:
        if self._last and picture in self.clickable and not (picture == "draw" and self._last.problem.interest):
            truth, extent = list(self._last.truth), self._last.axes.model.space.extent
            for index, value in zip(self._last.axes.pair, (x, y), strict=False):
                if extent is not None and not extent[index][0] <= value <= extent[index][1]:
                    self.notify("That point is outside the parameter space, so it cannot be the truth.")
                    return
                truth[index] = value
            self.update({"truth": " ".join(f"{value:.5g}" for value in truth), "view": "sampling"})
            self.set("draws", self["draws"] or 500)

    def _problem(self, source: Source, model: Description) -> Problem:
        """Only the view of one data set has one-sided limits."""
        self._offer(self["interest"], (*model.names, *model.interests))
        problem, interest = Problem(source, self["alpha"], self["seed"]), self["interest"]
        if self["view"] != "regions":
            return problem._replace(interest=interest if interest and (interest,) != model.names else None)
        if not interest and len(model.names) == 1 and self["side"] != "both":
            interest = model.names[0]
        return problem._replace(interest=interest, side=self["side"]) if interest else problem

    def _model(self, scene: Scene) -> tuple[minimax_data.Chosen, Description] | None:
        """The last model's controls stay while the next is loaded, but not if there is none."""
        found = None
        try:
            if (chosen := self._data.load(scene)) and (
                model := self.jobs.result("The model", tasks.describe, chosen.source)
            ):
                found, self._count = (chosen, model), len(model.names)
        finally:
            if found is None and not self.jobs.waiting:
                self._last, self._count = None, 0
                self._rivals.offer_none()
        return found

    def _solves(self, problem: Problem, methods: tuple[str, ...]) -> tuple[dict[str, Outcome], list[str]]:
        """How far each method has come, and the games that wait until the quick methods are on the screen."""
        later = [name for name in _GAMES if name in methods and self.jobs.can_wait(tasks.solve, problem, name)]
        solves = {
            name: Outcome() if name in later else self.jobs.need(TITLES[name], tasks.solve, problem, name)
            for name in methods
        }
        return solves, later

    def draw(self, scene: Scene) -> None:
        of_coverage = self["view"] == "coverage"
        scene.intro, self._cut = minimax_coverage.INTRO if of_coverage else _INTRO, False
        if self["view"] == "cards":
            chosen_cards = (cards.card(f"model-{name}", TITLES[name]) for name in self["methods"] or TITLES)
            scene.prose = cards.with_bibliography([*chosen_cards, cards.card("usual", "The usual intervals")])
            return
        if (found := self._model(scene)) is None:
            scene.nearly_ready = of_coverage and self._last is not None and self._last.axes.model.exact
            return
        (chosen, model), count = found, self._count
        problem = self._problem(chosen.source, model)
        rivals = self._rivals.chosen(model, problem, projections=not of_coverage)
        pair = (self["across"] - 1, self["up"] - 1) if count > 2 else tuple(range(count))
        if of_coverage:
            pair = (self["across"] - 1 if count > 1 else 0,)
            if pair[0] >= count:
                raise InputError(f"choose a parameter to plot, from 1 to {count}: {', '.join(model.names)}")
        if max(pair) >= count or len(set(pair)) < len(pair):
            raise InputError(f"choose two different parameters to plot, from 1 to {count}: {', '.join(model.names)}")
        typed = self["truth"].strip() if self._takes_truth else ""
        truth = numbers_from("the truth", typed, count) if typed else model.center
        methods = () if of_coverage else self["methods"]  # there each job solves its own rule, after the quick ones
        solves, later = self._solves(problem, methods)
        axes = plots.Axes(model, pair, (chosen.source, pair, self["methods"]))
        promises = {name: outcome.value.promise for name, outcome in solves.items() if outcome.done}
        self._last = context = Context(chosen, problem, axes, truth, list(promises), promises, rivals)
        if self["view"] == "regions":
            self._cut = draw_regions(self, scene, context, {name: o.value for name, o in solves.items() if o.value})
        elif of_coverage:
            minimax_coverage.draw_coverage(self, scene, context)
        elif self["view"] == "sizes":
            draw_sizes(self, scene, context)
        else:
            draw_sampling(self, scene, context)
        if self["view"] != "regions" or not (self.jobs.waiting or self.jobs.cancelled):
            for name in later:
                self.jobs.need(TITLES[name], tasks.solve, problem, name)
        elif self.jobs.cancelled:
            solves |= dict.fromkeys(later, Outcome(stopped=True))
        for name, outcome in solves.items():
            if scene.table and not outcome.done:
                scene.table.add_message(TITLES[name], outcome.state, plots.STYLES[name])
