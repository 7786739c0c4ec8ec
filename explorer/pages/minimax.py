"""Minimax expected size and regret for any model, beside their rivals."""

from typing import Any

from compute._checks import ALPHA, Number
from compute.errors import InputError
from compute.minimax import tasks
from compute.minimax.tasks import Problem, Source
from explorer import cards
from explorer.fields import Option, Several, Text, numbers_from
from explorer.jobs import Jobs
from explorer.pages import minimax_data
from explorer.pages.minimax_views import Context, draw_regions, draw_sampling, draw_sizes
from explorer.pages.page import Layout, SamplingPage
from explorer.plots import minimax as plots
from explorer.plots.minimax import TITLES
from explorer.scene import Scene

_INTRO = (
    r"Each $$\theta$$ is tested against a mixture $$\textstyle\int f_\eta(x)\,\pi(d\eta)$$, "
    r"and the prior $$\pi$$ is the one that makes the worst expected size, or regret, least."
)
_VIEWS = {"regions": "Regions", "sizes": "Size and regret", "sampling": "Sampling", "cards": "Method cards"}


class MinimaxPage(SamplingPage):
    name, title = "minimax", "Any model"

    def __init__(self, jobs: Jobs, own_model: Source | None = None) -> None:
        super().__init__(
            jobs,
            [
                Option("view", "View", _VIEWS),
                *minimax_data.declared(own_model),
                ALPHA,
                Several(
                    "methods", "Methods", TITLES, ("mes", "mr", "lr") if own_model else ("mes", "mr", "csq", "scr")
                ),
                Text("truth", "Truth (or click a plot)"),
                Number("across", "Parameter across", 1, 5, 1, whole=True),
                Number("up", "Parameter up", 1, 5, 2, whole=True),
                Option("mapped", "Map of", TITLES),
            ],
        )
        self._data = minimax_data.ModelData(self, own_model)
        self._last: Context | None = None
        self._pressed = False  # the best fit is against the edge

    def set(self, name: str, value: Any) -> None:
        if name == "model" and value != self[name]:
            super().set("truth", "")
        super().set(name, value)

    def controls(self) -> Layout:
        view, count = self["view"], len(self._last.truth) if self._last else 0
        if view == "cards":
            return ["view", "methods"]
        out: Layout = ["view", "model", *["widen"] * self._pressed, *self._data.controls(), "alpha", "methods"]
        out += ["across", "up"] * (count > 2) + ["mapped"] * (view == "sizes" and count > 1)
        if view == "sampling" or count > 2 or self["model"] == "file":
            out.append("truth")
        return [*out, *self.SAMPLING] if view == "sampling" else [*out, "seed"]

    def point(self, picture: str, x: float, y: float) -> None:
        if self._last and picture in ("draw", "size", "floor", "regret"):
            truth = list(self._last.truth)
            for index, value in zip(self._last.axes.pair, (x, y), strict=False):
                truth[index] = value
            self.update({"truth": " ".join(f"{value:.5g}" for value in truth), "view": "sampling"})
            self.set("draws", self["draws"] or 500)

    def draw(self, scene: Scene) -> None:
        scene.intro, self._pressed = _INTRO, False
        if self["view"] == "cards":
            chosen_cards = (cards.card(f"model-{name}", TITLES[name]) for name in self["methods"] or TITLES)
            scene.prose = cards.with_bibliography(chosen_cards)
            return
        chosen = self._data.load(scene)
        model = chosen and self.jobs.result("The model", tasks.describe, chosen.source)
        if not chosen or not model:
            return
        count = len(model.names)
        pair = (self["across"] - 1, self["up"] - 1) if count > 2 else tuple(range(count))
        if max(pair) >= count or len(set(pair)) < len(pair):
            raise InputError(f"choose two different parameters to plot, from 1 to {count}: {', '.join(model.names)}")
        truth = numbers_from("the truth", self["truth"], count) if self["truth"].strip() else model.center
        problem = Problem(chosen.source, self["alpha"], self["seed"])
        solves = {name: self.jobs.need(TITLES[name], tasks.solve, problem, name) for name in self["methods"]}
        axes = plots.Axes(model, pair, (chosen.source, pair, self["methods"]))
        self._last = context = Context(chosen, problem, axes, truth, [name for name, o in solves.items() if o.done])
        if self["view"] == "regions":
            self._pressed = draw_regions(self, scene, context, {name: o.value for name, o in solves.items() if o.value})
        elif self["view"] == "sizes":
            draw_sizes(self, scene, context)
        else:
            draw_sampling(self, scene, context)
        for name, outcome in solves.items():
            if scene.table and not outcome.done:
                scene.table.add_message(TITLES[name], outcome.state, plots.STYLES[name])
