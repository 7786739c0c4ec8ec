"""Minimax expected size and regret for any model, beside their rivals."""

from typing import Any, NamedTuple

import numpy as np

from compute._checks import ALPHA, Number
from compute.minimax import solver, study, tasks
from compute.minimax.tasks import Problem, Source
from explorer import cards, snippets
from explorer.fields import Option, Several, Text, numbers_from
from explorer.jobs import Jobs
from explorer.pages import minimax_data
from explorer.pages.page import Layout, SamplingPage
from explorer.plots import minimax as plots
from explorer.plots import sampling
from explorer.plots.picture import GUIDE, INK
from explorer.scene import Column, Scene, Table

_INTRO = (
    r"Each $$\theta$$ is tested against a mixture $$\textstyle\int f_\eta(x)\,\pi(d\eta)$$, "
    r"and the prior $$\pi$$ is the one that makes the worst expected size, or regret, least."
)
_VIEWS = {"regions": "Regions", "sizes": "Size and regret", "sampling": "Sampling", "cards": "Method cards"}
_TITLES = {name: info.title for name, info in solver.METHODS.items()}


class _Context(NamedTuple):
    chosen: minimax_data.Chosen
    problem: Problem
    axes: plots.Axes
    truth: tuple[float, ...]
    ready: list[str]  # the methods that are solved

    def code(self, *lines: str) -> str:
        arguments = f"alpha={self.problem.alpha!r}, seed={self.problem.seed}"
        rules = {_TITLES[name]: f"minimax.solve(model, {name!r}, {arguments})" for name in self.ready}
        return snippets.script("minimax", self.chosen.code(), snippets.mapping("rules", rules), *lines)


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
                    "methods", "Methods", _TITLES, ("mes", "mr", "lr") if own_model else ("mes", "mr", "csq", "scr")
                ),
                Text("truth", "Truth (or click a plot)"),
                Number("across", "Parameter across", 1, 5, 1, whole=True),
                Number("up", "Parameter up", 1, 5, 2, whole=True),
                Option("mapped", "Map of", _TITLES),
            ],
        )
        self._data = minimax_data.ModelData(self, own_model)
        self._last: _Context | None = None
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
            chosen_cards = (cards.card(f"model-{name}", _TITLES[name]) for name in self["methods"] or _TITLES)
            scene.prose = cards.with_bibliography(chosen_cards)
            return
        chosen = self._data.load(scene)
        model = chosen and self._result("The model", tasks.describe, chosen.source)
        if not chosen or not model:
            return
        count = len(model.names)
        pair = (self["across"] - 1, self["up"] - 1) if count > 2 else tuple(range(count))
        if max(pair) >= count or len(set(pair)) < len(pair):
            raise ValueError(f"choose two different parameters to plot, from 1 to {count}: {', '.join(model.names)}")
        truth = numbers_from("the truth", self["truth"], count) if self["truth"].strip() else model.center
        problem = Problem(chosen.source, self["alpha"], self["seed"])
        solves = {name: self.jobs.need(_TITLES[name], tasks.solve, problem, name) for name in self["methods"]}
        axes = plots.Axes(model, pair, (chosen.source, pair, self["methods"]))
        self._last = context = _Context(chosen, problem, axes, truth, [name for name, o in solves.items() if o.done])
        if self["view"] == "regions":
            self._draw_regions(scene, context, {name: o.value for name, o in solves.items() if o.value})
        elif self["view"] == "sizes":
            self._draw_sizes(scene, context)
        else:
            self._draw_sampling(scene, context)
        for name, outcome in solves.items():
            if scene.table and not outcome.done:
                scene.table.add_message(_TITLES[name], outcome.state, plots.STYLES[name])

    def _result(self, label: str, task: Any, *arguments: Any) -> Any:
        """None until it is there."""
        outcome = self.jobs.need(label, task, *arguments)
        if outcome.error:
            raise ValueError(outcome.error)
        return outcome.value

    def _regions(self, context: _Context, x: Any) -> list[tuple[str, Any, Any]]:
        found = [
            (name, x and self._result(_TITLES[name], tasks.region, context.problem, name, x)) for name in context.ready
        ]
        return [(_TITLES[name], plots.STYLES[name], region) for name, region in found if region]

    def _draw_regions(self, scene: Scene, context: _Context, solved: dict[str, tasks.Solved]) -> None:
        chosen, axes, x = context.chosen, context.axes, context.chosen.x
        typed = x is None and bool(self["observations"].strip())
        if typed:
            x = numbers_from("the observed values", self["observations"], axes.model.length)
        elif x is None:
            x = self._result("Data", tasks.data_set, chosen.source, context.truth, 0, self["seed"])
            scene.note("These data are simulated at the truth. Type observed values to use your own.")
        best = x and self._result("Best fit", tasks.best_fit, chosen.source, x)
        if chosen.survey:
            scene.pictures["data"] = plots.hubble(chosen.survey, best.theta if best else None, chosen.title)
        elif x and len(x) > 1:
            scene.pictures["data"] = plots.values(x, "Your data" if typed else "Simulated data")
        regions = self._regions(context, x)
        scene.pictures["regions"] = plots.regions(axes, "Confidence regions (+ best fit)", regions)
        games = [(_TITLES[name], plots.STYLES[name], each) for name, each in solved.items() if len(each.history)]
        scene.pictures["prior"] = plots.prior(axes, [(title, style, s.prior) for title, style, s in games if s.prior])
        scene.pictures["bounds"] = plots.closing_bounds(games, context.problem)
        if {"mes", "mr"} & set(self["methods"]):
            for name in ("prior", "bounds"):
                scene.pictures[name].message = "" if games else "Waiting for the game."
        if best:
            scene.pictures["regions"].add("Best fit", *axes.place(best.theta), INK, "cross", 14)
            self._note_fit(scene, context, best)
        scene.table = Table(
            [Column("Method"), Column("Size", ".4g"), Column("Pieces", "d"), Column("Extent"), Column("Guarantee")]
        )
        for title, style, region in regions:
            name = next(name for name in _TITLES if _TITLES[name] == title)
            extent = "; ".join(f"{low:.4g} to {high:.4g}" for low, high in region.extent) if region.pieces else "empty"
            extent += ", touching the edge" * region.touches_boundary
            scene.table.add(title, region.size, len(region.pieces), extent, _guarantee(name, solved[name]), style=style)
            if region.reason:
                scene.note(f"{title}: {region.reason}", "warning")
        scene.snippet = context.code(
            f"x = {list(x or ())!r}",
            'write(["Method", "Size", "Pieces"])',
            "for name, rule in rules.items():",
            "    region = rule.region(x)",
            "    write([name, region.size, len(region.pieces)])",
        )

    def _note_fit(self, scene: Scene, context: _Context, best: Any) -> None:
        where = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(context.axes.model.names, best.theta, strict=True)
        )
        if context.chosen.survey:
            where += f", chi-square {best.chi_square:.2f}"
        self._pressed = best.on_boundary and context.chosen.survey is not None
        advice = (
            " It is pressed against the edge, so the data prefer a point outside: widen the parameter "
            "space, or check the offset."
        )
        scene.note(f"Best fit: {where}." + advice * self._pressed, "warning" if self._pressed else "info")

    def _draw_sizes(self, scene: Scene, context: _Context) -> None:
        axes, problem = context.axes, context.problem
        through = context.truth if len(context.truth) > 2 else axes.model.center
        floor, *maps = (
            self._result(_TITLES.get(name or "", "Floor"), tasks.size_map, problem, name, axes.pair, through)
            for name in (None, *context.ready)
        )
        sizes = {name: each for name, each in zip(context.ready, maps, strict=True) if each and floor}
        regrets = {name: each._replace(values=each.values - floor.values) for name, each in sizes.items()}
        if len(axes.pair) == 1:
            lines = [
                [(_TITLES[name], plots.STYLES[name], each) for name, each in kind.items()] for kind in (sizes, regrets)
            ]
            lines[0] += [("Floor", GUIDE, floor)] if floor else []
            scene.pictures["size"] = plots.size_curves(axes, "Expected size, over the floor (dotted)", lines[0])
            scene.pictures["regret"] = plots.size_curves(axes, "Regret: the excess over the floor", lines[1])
        else:
            name = self["mapped"] if self["mapped"] in self["methods"] else next(iter(self["methods"]), "mes")
            scene.pictures["size"] = plots.size_map(axes, f"Expected size: {_TITLES[name]}", sizes.get(name))
            scene.pictures["floor"] = plots.size_map(axes, "The floor", floor)
            scene.pictures["regret"] = plots.size_map(axes, f"Regret: {_TITLES[name]}", regrets.get(name))
        sliced = " The maps are slices through the truth." * (len(through) > 2)
        scene.note(f"Click a plot to run the simulation study at that truth.{sliced}")
        scene.table = Table(
            [
                Column("Method"),
                Column("Worst size plotted", ".4g"),
                Column("Worst regret plotted", ".4g"),
                Column("Guarantee"),
            ]
        )
        for name, each in sizes.items():
            if np.isfinite(each.values).any():
                worst = np.nanmax(each.values), np.nanmax(regrets[name].values)
                scene.table.add(_TITLES[name], *worst, solver.METHODS[name].guarantee, style=plots.STYLES[name])
        if floor:
            scene.snippet = context.code(
                f"theta = {snippets.literal(floor.theta[np.isfinite(floor.values)])}",
                f"floor = minimax.size_floor(model, theta, {problem.alpha!r}, seed={problem.seed})",
                f"write({[column.title for column in scene.table.columns[:3]]!r})",
                "for name, rule in rules.items():",
                f"    sizes = rule.expected_size(theta, seed={problem.seed})",
                "    write([name, sizes.max(), (sizes - floor).max()])",
            )

    def _batches(self, context: _Context, name: str) -> list[Any] | None:
        """One batch at a time, so that a long study holds one place in the queue."""
        batches = []
        for number in range(-(-self["draws"] // study.BATCH)):
            batches.append(
                self._result(
                    f"{_TITLES[name]}, batch {number + 1}",
                    tasks.study_batch,
                    context.problem,
                    name,
                    context.truth,
                    number,
                )
            )
            if batches[-1] is None:
                return None
        return batches

    def _draw_sampling(self, scene: Scene, context: _Context) -> None:
        count, truth, source = self["draws"], context.truth, context.chosen.source
        picture = scene.pictures["draw"] = plots.regions(context.axes, "Click to set the truth (★)", [])
        x = self._result("Data", tasks.data_set, source, truth, max(count - 1, 0), self["seed"])
        levels = {
            name: self._result(_TITLES[name], tasks.coverage, context.problem, name, truth) for name in context.ready
        }
        batches = {name: self._batches(context, name) for name in context.ready}
        names = [name for name in context.ready if levels[name] is not None and batches[name] is not None]
        result = study.gather([batches[name] or [] for name in names], count) if count and names else None
        titles = ("Mean size", "Coverage", "Wins", "Computed coverage")
        scene.table = Table([Column("Method"), *(Column(title, ".4g") for title in titles), Column("Guarantee")])
        runs = []
        for i, name in enumerate(names):
            own = (result.covered[i], result.sizes[i]) if result else (np.empty(0, bool), np.empty(0))
            runs.append(sampling.Run(_TITLES[name], plots.STYLES[name], own[0], own[1], levels[name]))
            numbers = (result.mean_size[i], result.coverage[i], result.wins[i]) if result else (None,) * 3
            scene.table.add(_TITLES[name], *numbers, levels[name], solver.METHODS[name].guarantee, style=runs[-1].style)
        if count:
            picture = scene.pictures["draw"] = plots.regions(context.axes, f"Draw {count:,}", self._regions(context, x))
        sampling.mark_truth(picture, *context.axes.place(truth), runs)
        frame = (context.axes.frame, context.problem, truth)
        scene.pictures["running"] = sampling.running_coverage(runs, frame)
        scene.pictures["sizes"] = sampling.size_histogram(runs, "size", (frame, count > 20))
        scene.note(
            "Click the first plot to move the truth. A method wins when its region is the smallest of those that cover."
        )
        scene.snippet = context.code(
            f"truth, seed = {list(truth)!r}, {self['seed']}",
            f"study = minimax.simulation_study(list(rules.values()), truth, replications={max(count, 1)}, seed=seed)",
            f"write({['Method', *titles]!r})",
            "for name, *row in zip(rules, study.mean_size, study.coverage, study.wins):",
            "    write([name, *row, rules[name].coverage(truth, seed=seed)])",
        )


def _guarantee(name: str, solved: tasks.Solved) -> str:
    text = solver.METHODS[name].guarantee
    if len(solved.history):
        lower, upper = solved.history[-1]
        text += (
            f" Value {lower:.4g} to {upper:.4g} (± {solved.error:.1g})" + ", not closed" * (not solved.converged) + "."
        )
    return text
