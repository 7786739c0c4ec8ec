"""The minimax page's view of one data set: regions for all of theta, or intervals for one quantity."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from compute.minimax.api import METHODS
from compute.minimax.descriptions import Description, Solved
from compute.minimax.fitting.best_fit import Fit
from compute.minimax.regions.region import (
    CONSTRAINT,
    Limit,
    Region,
    ends_text,
    limits_advice,
    limits_text,
    pressed_warning,
)
from compute.readers.supernovae import misfit_warning
from explorer.exports import snippets
from explorer.pages import minimax_data
from explorer.pages.minimax_usual import Rival, audit_imports
from explorer.pages.page import Page
from explorer.plots import minimax as plots
from explorer.plots.minimax import STYLES, TITLES, Outlined
from explorer.plots.picture import GUIDE, INK, Picture
from explorer.plots.scene import GUARANTEE, METHOD, Column, Scene, Table
from explorer.settings.fields import numbers_from
from explorer.work import minimax as tasks
from explorer.work.minimax import CoverageCurve, Problem

_PURPOSES = {name: method.purpose for name, method in METHODS.items()}
_ONE_SIDED = {"lr": "The classical one-sided limit, by the signed likelihood ratio."}
_NUISANCE = {"lr": "By the profile likelihood ratio."}
_COLUMNS = (
    Column("Size", ".4g", "The region's length, area or volume. On a log scale it is counted in factors of ten."),
    Column("Pieces", "d", "How many separate parts it has."),
    Column("Extent", help="Its ends along each parameter, rounded outward; for an interval in pieces, those too."),
)
_LISTED_PIECES = 4
_NEAR = 0.005  # of a parameter's range: an end so close to a bound is at it
_ENDS = ("lower", "upper")
_OF_TWO_PROPORTIONS = {
    "difference": "the difference, group 1 minus group 2",
    "ratio": "the ratio, group 1 over group 2",
    "odds-ratio": "the odds ratio, group 1 over group 2",
}
Data = tuple[float, ...]


class Context(NamedTuple):
    chosen: minimax_data.Chosen
    problem: Problem
    axes: plots.Axes
    truth: tuple[float, ...]
    ready: list[str]  # the methods that are solved
    promises: Mapping[str, str]  # of their coverage
    rivals: Sequence[Rival] = ()  # the other intervals that are ticked

    @property
    def names(self) -> Sequence[str]:
        """Of what the regions are for."""
        return [self.problem.interest] if self.problem.interest else self.axes.model.names

    @property
    def about(self) -> dict[str, str]:
        """For a table."""
        problem = self.problem
        quantity = ", ".join(map(plots.symbol, self.names)) + (" together" if len(self.names) > 1 else "")
        if problem.source.name == "two-proportions":
            quantity = _OF_TWO_PROPORTIONS.get(problem.interest or "", quantity)
        side = "" if problem.side == "both" else f", {problem.side} limit"
        return {"Quantity": quantity, "Level": f"{100 * (1 - problem.alpha):.10g}%{side}"}

    def guarantee(self, method: str) -> str:
        purposes = _PURPOSES
        if self.problem.side != "both":
            purposes = _PURPOSES | _ONE_SIDED
        elif self.problem.interest and len(self.truth) > 1:
            purposes = _PURPOSES | _NUISANCE
        return f"{self.promises.get(method, '')} {purposes[method]}".strip()

    def code(self, *lines: str) -> str:
        arguments = f"alpha={self.problem.alpha!r}, seed={self.problem.seed}"
        if self.problem.interest:
            arguments += f", interest={self.problem.interest!r}, side={self.problem.side!r}"
        rules = {TITLES[name]: f"minimax.solve(model, {name!r}, {arguments})" for name in self.ready}
        return snippets.script("minimax", self.chosen.code(), snippets.mapping("rules", rules), *lines)


def found_regions(
    page: Page, problem: Problem, methods: Sequence[str], x: Data | None, inner: bool = False
) -> dict[str, list[Region]]:
    """By method, those that are ready: at the page's level, and then at the inner one."""
    found = {name: page.jobs.result(TITLES[name], tasks.regions, problem, name, x, inner) for name in methods if x}
    return {name: regions for name, regions in found.items() if regions}


def _data(page: Page, scene: Scene, context: Context) -> Data | None:
    chosen = context.chosen
    if chosen.x is not None:
        return chosen.x
    if page["observations"].strip():
        x, title = numbers_from("the observed values", page["observations"], context.axes.model.length), "Your data"
    else:
        x, title = (
            page.jobs.result("Data", tasks.data_set, chosen.source, context.truth, 0, page["seed"]),
            "Simulated data",
        )
        scene.note("These data are simulated at the truth. Type observed values to use your own.")
    if x and len(x) > 1:
        scene.pictures["data"] = plots.values(x, title)
    return x


def draw_regions(page: Page, scene: Scene, context: Context, solved: Mapping[str, Solved]) -> bool:
    """Returns whether the edge of the space holds back the supernovae's best fit, or cuts another model's region."""
    chosen, problem, x = context.chosen, context.problem, _data(page, scene, context)
    best: Fit | None = page.jobs.result("Best fit", tasks.best_fit, chosen.source, x) if x else None
    if chosen.survey and not problem.interest:
        scene.pictures["data"] = plots.hubble(chosen.survey, best.theta if best else None, chosen.title)
    pressed = bool(best and best.on_boundary and chosen.survey)
    if best:
        _note_fit(scene, context, best, pressed)
    inner = page["inner"] and problem.alpha < tasks.INNER_ALPHA
    found = found_regions(page, problem, context.ready, x, inner)
    drawn = [
        Rival(
            name, TITLES[name], STYLES[name], f"{context.guarantee(name)} {solved.get(name, Solved()).outcome}".strip()
        )
        for name in found
    ]
    for rival in context.rivals if x else ():
        outcome = page.jobs.need(rival.title, tasks.regions, problem, rival.key, x, inner)
        if outcome.error:
            scene.note(f"{rival.title}: {outcome.error}", "error")
        elif outcome.done:
            found[rival.key] = outcome.value
            drawn.append(rival)
    listed = [Outlined(each.title, each.style, *found[each.key]) for each in drawn]
    for name, each in solved.items():
        if each.caution:
            scene.note(f"{TITLES[name]}: {each.caution}", "warning")
    if problem.interest:
        _draw_intervals(page, scene, context, listed)
        if len(context.truth) > 1 and best:
            through = context.truth if page["truth"].strip() else tuple(best.theta.tolist())
            _draw_coverage(page, scene, context, drawn, through)
    else:
        scene.pictures["regions"] = plots.outlines(context.axes, "Confidence regions (+ best fit)", listed)
        if best:
            scene.pictures["regions"].add("Best fit", *context.axes.place(best.theta), INK, "cross", 14)
    if "regions" in scene.pictures and len(context.names) == 1:
        _mark_open_ends(scene.pictures["regions"], context, listed)
    _draw_games(page, scene, context, solved)
    _tabulate(scene, context, listed, [each.promise for each in drawn])
    scene.snippet = _code(context, x or (), {each: found[each.key][0] for each in drawn if each.key not in TITLES})
    return pressed or (not chosen.survey and any(_scanned_limits(each.region) for each in listed))


def _titles_of_ends(context: Context) -> list[str]:
    return [f"{name}: {end}" for name in context.names for end in _ENDS]


def _code(context: Context, x: Data, rivals: Mapping[Rival, Region]) -> str:
    """Python that prints the table. The library does not offer a projection or an approximation by itself."""
    audited = [each for each in rivals if each.key not in plots.RIVAL_TITLES]
    rows = []
    for each, region in rivals.items():
        if each in audited:
            rows.append(f"write_region({each.title!r}, {each.audit_code(context.problem)}.region(x))")
        else:
            extent = [None, None] if region.extent is None else region.extent.ravel().tolist()
            cut = _scanned_limits(region) or None
            cells = [each.title, float(region.size), len(region.pieces), *extent, cut, *context.about.values()]
            rows.append(f"write({cells!r})  # as the page found it")
    ends = _titles_of_ends(context)
    return context.code(
        *(audit_imports(audited) if audited else ()),
        f"x = {list(x)!r}",
        f"about = {context.about!r}",
        "\n\ndef write_region(name, region):",
        f"    ends = [None] * {len(ends)} if region.empty else region.extent.ravel()",
        "    # Bounds that are only ranges to scan. An end that lies on one is open.",
        "    cut = [limit for limit in region.limited_by if limit not in region.natural_limits] or None",
        "    write([name, region.size, len(region.pieces), *ends, cut, *about.values()])\n\n",
        f"write([*{['Method', 'Size', 'Pieces', *ends, 'Shaped by']!r}, *about])",
        "for name, rule in rules.items():",
        "    write_region(name, rule.region(x))",
        *rows,
    )


def _scanned_limits(region: Region) -> list[Limit]:
    """The edges that shape it and are not real."""
    return [limit for limit in region.limited_by if limit not in region.natural_limits]


def _draw_intervals(page: Page, scene: Scene, context: Context, listed: Sequence[Outlined]) -> None:
    interest = page.jobs.result("The interest", tasks.describe_interest, context.problem)
    if interest:
        axes = plots.Axes(interest, (0,), (context.problem, page["methods"], page["usual"]))
        title = "Intervals for {Quantity} ({Level})".format(**context.about)
        picture = scene.pictures["regions"] = plots.outlines(axes, title, listed)
        compared = context.problem.interest or ""
        if context.problem.source.name == "two-proportions" and compared in _OF_TWO_PROPORTIONS and picture.y_range:
            picture.add("No difference", float(compared != "difference"), picture.y_range, GUIDE, size=1.5)


def _draw_coverage(page: Page, scene: Scene, context: Context, drawn: Sequence[Rival], through: Data) -> None:
    problem = context.problem
    asked = {each: page.jobs.result(each.title, tasks.nuisance_coverage, problem, each.key, through) for each in drawn}
    curves: dict[Rival, CoverageCurve] = {each: curve for each, curve in asked.items() if curve}
    frame = problem, through, bool(curves)  # the axes of the empty plot are not kept
    picture = Picture("Coverage as the nuisance moves", y_label="coverage", frame=frame, legend=True)
    picture.help = "The chance that each interval holds the interest, at truths that differ only in the nuisance."
    scene.pictures["nuisance"] = picture
    for each, curve in curves.items():
        picture.add(each.title, curve.places, curve.coverage, each.style)
    if curves:
        curve = next(iter(curves.values()))
        picture.x_label = plots.symbol(context.axes.model.names[curve.axis])
        picture.title = f"Coverage at {plots.symbol(problem.interest or '')} = {curve.value:.3g}"
        picture.title += "" if curve.exact else " (simulated, ± 0.001)"
        picture.add("Promised", curve.places[[0, -1]], 1 - problem.alpha, GUIDE, size=1.5)


def _draw_games(page: Page, scene: Scene, context: Context, solved: Mapping[str, Solved]) -> None:
    if not {"mes", "mr"} & set(page["methods"]):
        return
    games = [(TITLES[name], STYLES[name], each) for name, each in solved.items() if len(each.history)]
    scene.pictures["prior"] = plots.prior(
        context.axes, [(title, style, s.prior) for title, style, s in games if s.prior]
    )
    scene.pictures["bounds"] = plots.closing_bounds(games, context.problem)
    for name in ("prior", "bounds"):
        scene.pictures[name].message = "" if games else "Waiting for the game."
        scene.pictures[name].provisional = any(method not in context.ready for method in solved)


def _open_ends(region: Region, names: Sequence[str], model: Description) -> list[tuple[str, str]]:
    """The ranges to scan that it runs into. One that shapes it from afar leaves its end closed."""
    ends = []
    for limit in _scanned_limits(region):
        if isinstance(limit, str) or limit[0] not in names or region.extent is None:
            continue
        name, side = limit[0], ("low", "high").index(limit[1])
        reached = region.touches_boundary
        if name in model.names and model.space.extent is not None:
            bounds = model.space.extent[model.names.index(name)]
            reached = abs(region.extent[names.index(name), side] - bounds[side]) <= _NEAR * (bounds[1] - bounds[0])
        if reached:
            ends.append(limit)
    return ends


def _mark_open_ends(picture: Picture, context: Context, listed: Sequence[Outlined]) -> None:
    """A bar that stops at the edge would pass for a closed interval."""
    places = [
        (each.region.extent[0, ("low", "high").index(side)], -row)
        for row, each in enumerate(listed)
        if each.region.extent is not None
        for _, side in _open_ends(each.region, context.names, context.axes.model)
    ]
    if places:
        picture.add("Open end", [x for x, _ in places], [y for _, y in places], INK, "x", 12)


def _extent(region: Region, names: Sequence[str], model: Description) -> str:
    if region.extent is None:
        return "empty"
    spans = [ends_text(*ends) for ends in region.extent]
    if len(spans) > 1:
        spans = [f"{plots.symbol(name)} {span}" for name, span in zip(names, spans, strict=True)]
    text = "; ".join(spans)
    if len(region.extent) == 1 and len(region.pieces) > 1:
        pieces = [ends_text(*piece.extent[0]) for piece in region.pieces[:_LISTED_PIECES]]
        text += f", in the pieces {', '.join(pieces)}" + (" and more" if len(region.pieces) > _LISTED_PIECES else "")
    if ends := _open_ends(region, names, model):
        return f"{text}, touching the edge: open at {limits_text(ends, plots.symbol)}"
    return f"{text}, touching the edge" if region.touches_boundary else text


def _tabulate(scene: Scene, context: Context, listed: Sequence[Outlined], guarantees: Sequence[str]) -> None:
    ends = [Column(title, on_screen=False) for title in _titles_of_ends(context)]
    scene.table = Table([METHOD, *_COLUMNS, GUARANTEE, *ends], about=context.about)
    editable = context.problem.source.name != "two-proportions"  # whose only bounds to scan are those of the ratios
    constraint = "the range of Ωₘ H₀²" if context.chosen.survey else CONSTRAINT
    shaped: dict[str, list[str]] = {}
    for (title, style, region, _), guarantee in zip(listed, guarantees, strict=True):
        extent = _extent(region, context.names, context.axes.model)
        numbers = [] if region.extent is None else region.extent.ravel().tolist()
        scene.table.add(title, region.size, len(region.pieces), extent, guarantee, *numbers, style=style)
        if region.reason:
            scene.note(f"{title}: {region.reason}", "warning")
        if region.caution:
            scene.note(f"{title}: {region.caution}", "warning")
        if region.limited_by:
            shaped.setdefault(limits_advice(region, plots.symbol, constraint, editable), []).append(title)
    pressed = next((each.region.pressed_against for each in listed if each.region.pressed_against), ())
    if pressed and not context.chosen.survey:  # a survey's best fit has advice of its own
        scene.note(pressed_warning(pressed, plots.symbol, context.chosen.source.file is not None), "warning")
    for advice, titles in shaped.items():
        scene.note(f"{', '.join(titles)}: {advice}")


def _note_fit(scene: Scene, context: Context, best: Fit, pressed: bool) -> None:
    names, survey = context.axes.model.names, context.chosen.survey
    text = "Best fit: " + ", ".join(
        f"{plots.symbol(name)} = {value:.4g}" for name, value in zip(names, best.theta, strict=True)
    )
    text += f", chi-square {best.chi_square:.2f}." if survey else "."
    if pressed:
        text += (
            " It is pressed against the edge, so the data prefer a point outside: widen the parameter "
            "space, or check the offset."
        )
    scene.note(text, "warning" if pressed else "info")
    if survey and (warning := misfit_warning(best.chi_square, len(survey.redshift))):
        scene.note(warning, "warning")
