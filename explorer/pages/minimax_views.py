"""The minimax page's three views: their pictures, tables and snippets."""

from typing import Any, NamedTuple

import numpy as np

from compute.minimax import solver, study, tasks
from compute.minimax.fit import Fit
from compute.minimax.region import Region
from compute.minimax.tasks import Problem
from explorer import snippets
from explorer.fields import numbers_from
from explorer.pages import minimax_data
from explorer.pages.page import Page
from explorer.plots import minimax as plots
from explorer.plots import sampling
from explorer.plots.minimax import TITLES
from explorer.plots.picture import GUIDE, INK
from explorer.scene import Column, Scene, Table


class Context(NamedTuple):
    chosen: minimax_data.Chosen
    problem: Problem
    axes: plots.Axes
    truth: tuple[float, ...]
    ready: list[str]  # the methods that are solved

    def code(self, *lines: str) -> str:
        arguments = f"alpha={self.problem.alpha!r}, seed={self.problem.seed}"
        rules = {TITLES[name]: f"minimax.solve(model, {name!r}, {arguments})" for name in self.ready}
        return snippets.script("minimax", self.chosen.code(), snippets.mapping("rules", rules), *lines)


def _regions(page: Page, context: Context, x: Any) -> dict[str, Region]:
    """By method, those that are ready."""
    asked = context.ready if x else []
    found = {name: page.jobs.result(TITLES[name], tasks.region, context.problem, name, x) for name in asked}
    return {name: region for name, region in found.items() if region}


def draw_regions(page: Page, scene: Scene, context: Context, solved: dict[str, tasks.Solved]) -> bool:
    """Returns whether the supernovae's best fit is pressed against the edge of the space."""
    chosen, axes, x = context.chosen, context.axes, context.chosen.x
    typed = x is None and bool(page["observations"].strip())
    if typed:
        x = numbers_from("the observed values", page["observations"], axes.model.length)
    elif x is None:
        x = page.jobs.result("Data", tasks.data_set, chosen.source, context.truth, 0, page["seed"])
        scene.note("These data are simulated at the truth. Type observed values to use your own.")
    best = x and page.jobs.result("Best fit", tasks.best_fit, chosen.source, x)
    if chosen.survey:
        scene.pictures["data"] = plots.hubble(chosen.survey, best.theta if best else None, chosen.title)
    elif x and len(x) > 1:
        scene.pictures["data"] = plots.values(x, "Your data" if typed else "Simulated data")
    regions = _regions(page, context, x)
    scene.pictures["regions"] = plots.regions(axes, "Confidence regions (+ best fit)", regions)
    games = [(TITLES[name], plots.STYLES[name], each) for name, each in solved.items() if len(each.history)]
    scene.pictures["prior"] = plots.prior(axes, [(title, style, s.prior) for title, style, s in games if s.prior])
    scene.pictures["bounds"] = plots.closing_bounds(games, context.problem)
    if {"mes", "mr"} & set(page["methods"]):
        for name in ("prior", "bounds"):
            scene.pictures[name].message = "" if games else "Waiting for the game."
    pressed = bool(best and best.on_boundary and chosen.survey)
    if best:
        scene.pictures["regions"].add("Best fit", *axes.place(best.theta), INK, "cross", 14)
        _note_fit(scene, context, best, pressed)
    scene.table = Table(
        [Column("Method"), Column("Size", ".4g"), Column("Pieces", "d"), Column("Extent"), Column("Guarantee")]
    )
    for name, region in regions.items():
        title, style = TITLES[name], plots.STYLES[name]
        spans = [] if region.extent is None else [f"{low:.4g} to {high:.4g}" for low, high in region.extent]
        extent = "; ".join(spans) or "empty"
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
    return pressed


def _note_fit(scene: Scene, context: Context, best: Fit, pressed: bool) -> None:
    where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(context.axes.model.names, best.theta, strict=True))
    if context.chosen.survey:
        where += f", chi-square {best.chi_square:.2f}"
    advice = (
        " It is pressed against the edge, so the data prefer a point outside: widen the parameter "
        "space, or check the offset."
    )
    scene.note(f"Best fit: {where}." + advice * pressed, "warning" if pressed else "info")


def draw_sizes(page: Page, scene: Scene, context: Context) -> None:
    axes, problem = context.axes, context.problem
    through = context.truth if len(context.truth) > 2 else axes.model.center
    floor, *maps = (
        page.jobs.result(TITLES.get(name or "", "Floor"), tasks.size_map, problem, name, axes.pair, through)
        for name in (None, *context.ready)
    )
    sizes = {name: each for name, each in zip(context.ready, maps, strict=True) if each and floor}
    regrets = {name: each._replace(values=each.values - floor.values) for name, each in sizes.items()}
    if len(axes.pair) == 1:
        lines = [[(TITLES[name], plots.STYLES[name], each) for name, each in kind.items()] for kind in (sizes, regrets)]
        lines[0] += [("Floor", GUIDE, floor)] if floor else []
        scene.pictures["size"] = plots.size_curves(axes, "Expected size, over the floor (dotted)", lines[0])
        scene.pictures["regret"] = plots.size_curves(axes, "Regret: the excess over the floor", lines[1])
    else:
        name = page["mapped"] if page["mapped"] in page["methods"] else next(iter(page["methods"]), "mes")
        scene.pictures["size"] = plots.size_map(axes, f"Expected size: {TITLES[name]}", sizes.get(name))
        scene.pictures["floor"] = plots.size_map(axes, "The floor", floor)
        scene.pictures["regret"] = plots.size_map(axes, f"Regret: {TITLES[name]}", regrets.get(name))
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
            scene.table.add(TITLES[name], *worst, solver.METHODS[name].guarantee, style=plots.STYLES[name])
    if floor:
        scene.snippet = context.code(
            f"theta = {snippets.literal(floor.theta[np.isfinite(floor.values)])}",
            f"floor = minimax.size_floor(model, theta, {problem.alpha!r}, seed={problem.seed})",
            f"write({[column.title for column in scene.table.columns[:3]]!r})",
            "for name, rule in rules.items():",
            f"    sizes = rule.expected_size(theta, seed={problem.seed})",
            "    write([name, sizes.max(), (sizes - floor).max()])",
        )


def _batches(page: Page, context: Context, name: str) -> list[Any] | None:
    """One batch at a time, so that a long study holds one place in the queue."""
    batches = []
    for number in range(-(-page["draws"] // study.BATCH)):
        label = f"{TITLES[name]}, batch {number + 1}"
        batches.append(page.jobs.result(label, tasks.study_batch, context.problem, name, context.truth, number))
        if batches[-1] is None:
            return None
    return batches


def draw_sampling(page: Page, scene: Scene, context: Context) -> None:
    count, truth, source = page["draws"], context.truth, context.chosen.source
    picture = scene.pictures["draw"] = plots.regions(context.axes, "Click to set the truth (★)", {})
    x = page.jobs.result("Data", tasks.data_set, source, truth, max(count - 1, 0), page["seed"])
    levels = {
        name: page.jobs.result(TITLES[name], tasks.coverage, context.problem, name, truth) for name in context.ready
    }
    batches = {name: _batches(page, context, name) for name in context.ready}
    names = [name for name in context.ready if levels[name] is not None and batches[name] is not None]
    result = study.gather([batches[name] or [] for name in names], count) if count and names else None
    titles = ("Mean size", "Coverage", "Wins", "Computed coverage")
    scene.table = Table([Column("Method"), *(Column(title, ".4g") for title in titles), Column("Guarantee")])
    runs = []
    for i, name in enumerate(names):
        own = (result.covered[i], result.sizes[i]) if result else (np.empty(0, bool), np.empty(0))
        runs.append(sampling.Run(TITLES[name], plots.STYLES[name], own[0], own[1], levels[name]))
        numbers = (result.mean_size[i], result.coverage[i], result.wins[i]) if result else (None,) * 3
        scene.table.add(TITLES[name], *numbers, levels[name], solver.METHODS[name].guarantee, style=runs[-1].style)
    if count:
        picture = scene.pictures["draw"] = plots.regions(context.axes, f"Draw {count:,}", _regions(page, context, x))
    sampling.mark_truth(picture, *context.axes.place(truth), runs)
    frame = (context.axes.frame, context.problem, truth)
    scene.pictures["running"] = sampling.running_coverage(runs, frame)
    scene.pictures["sizes"] = sampling.size_histogram(runs, "size", (frame, count > 20))
    scene.note(
        "Click the first plot to move the truth. A method wins when its region is the smallest of those that cover."
    )
    scene.snippet = context.code(
        f"truth, seed = {list(truth)!r}, {page['seed']}",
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
