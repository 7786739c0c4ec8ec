"""The questions of the Intervals view that have one interval for an answer: a pooled effect, and two counts."""

import math

import numpy as np

from compute import two_counts
from compute._array import Array
from compute.jobs.progress import Progress, silent
from compute.normal_mean.intervals import kinds, pooled
from compute.normal_mean.intervals.pooled import OURS, TITLES, PooledEffect
from compute.normal_mean.questions import Posed
from compute.two_counts import TwoCounts
from explorer.exports import snippets
from explorer.pages import arrangement
from explorer.pages.normal_answers import with_ends
from explorer.pages.page import Page
from explorer.plots import forest
from explorer.plots.forest import Drawn
from explorer.plots.picture import GUIDE, INK, Picture, style_at
from explorer.plots.scene import GUARANTEE, METHOD, Column, Scene, Table

_STYLES = dict(zip(TITLES, (style_at(4), style_at(2), style_at(3)), strict=True))
_ENDS = (
    Column("Estimate", ".5g", "From the data, by this method."),
    Column("Lower", ".5g", "The lower end of the interval, rounded down.", down=True),
    Column("Upper", ".5g", "The upper end of the interval, rounded up.", up=True),
)
_LOWEST = Column("Lowest coverage", ".3f", "Over the between-study variance, for these errors; good to about 0.001.")
_SHORT = 0.002  # under the level, beyond the error of a simulated coverage


def pool(
    estimates: tuple[float, ...], errors: tuple[float, ...], alpha: float, progress: Progress = silent
) -> tuple[PooledEffect, Array, dict[str, Array]]:
    """A job."""
    progress(0.0, "calibrating the interval")
    found = pooled.pooled_effect(estimates, errors, alpha)
    progress(0.7, "measuring the coverage")
    return found, *pooled.coverage_curves(found)


def draw_pooled(page: Page, scene: Scene, posed: Posed, from_rank: int | None) -> None:
    """The studies with the diamond under them, and the coverage of the three methods."""
    means, alpha, scale = posed.means, page["alpha"], posed.scale
    estimates, errors = tuple(means.estimates.tolist()), tuple(means.errors.tolist())
    if (done := page.jobs.result("Pooled effect", pool, estimates, errors, alpha)) is None:
        return
    found, taus, curves = done
    ends = pooled.all_intervals(found)
    about = "approximately " * posed.model.approximate
    scene.note(
        f"The pooled effect of the {len(errors):,} studies is {with_ends(*scale.back(ends[OURS]))}, with {about}"
        f"{kinds.percent(alpha)} confidence however much their true effects differ.",
        "answer",
    )
    scene.note(
        "The studies' true effects are taken as normal about the pooled effect, with an unknown standard deviation τ, "
        "and their errors as known. The interval is calibrated by simulation to keep its level at every τ. The "
        "modified Hartung–Knapp and the DerSimonian–Laird intervals rest on an estimate of τ, here "
        f"{found.tau:.3g}, and can fall short.",
        "detail",
    )
    each = Drawn("Each study", INK, kinds.compare(posed.analysis, "each", alpha).each)
    summaries = [Drawn(TITLES[name], _STYLES[name], interval) for name, interval in ends.items()]
    order = arrangement.of_listed(page.values, scene, _studies(posed, each), "The pooled effect is of them all.")
    picture = forest.forest(posed.analysis, posed.labels, [each], None, scale, from_rank, summaries, order)
    picture.title += f" ({kinds.percent(alpha)})"
    scene.pictures = {"intervals": picture, "coverage": _coverage(found, taus, curves, scale.code != "v")}

    precise = f".{max(5, kinds.digits_needed(list(ends.values()), scale))}g"
    table = scene.table = Table([METHOD, *(column._replace(format=precise) for column in _ENDS), _LOWEST, GUARANTEE])
    table.about = {"Quantity": f"pooled {scale.unit or 'effect'}", "Level": kinds.percent(alpha)}
    guarantees = {name: "calibrated" if name == OURS and not about else "approximate" for name in ends}
    for name, interval in ends.items():
        lowest = float(curves[name].min())
        cells = [*scale.back(interval).tolist(), lowest, guarantees[name]]
        table.add(TITLES[name], *cells, style=_STYLES[name], alarm=4 if lowest < 1 - alpha - _SHORT else None)
    scene.snippet = snippets.script(
        None,
        "found = " + snippets.call("confset.pooled_effect", means.estimates, means.errors, alpha),
        f"taus = {snippets.literal(taus)}",
        f"methods = {[(name, TITLES[name], guarantees[name]) for name in ends]!r}",
        f"about = {table.about!r}",
        f"write([*{[column.title for column in table.columns]!r}, *about])",
        "for name, title, guarantee in methods:",
        "    ends = found.textbook.get(name, found)",
        "    v = np.array([ends.center, ends.lower, ends.upper])",
        f"    write([title, *({scale.code}), found.coverage(taus, name).min(), guarantee, *about.values()])",
    )


def _studies(posed: Posed, each: Drawn) -> Table:
    """The rows of the plot, to be searched and sorted."""
    table = Table([Column("Label"), *_ENDS, Column("Standard error")])
    for row in zip(posed.labels, *map(posed.scale.back, each.intervals), posed.means.errors, strict=True):
        table.add(*row)
    return table


def _coverage(found: PooledEffect, taus: Array, curves: dict[str, Array], transformed: bool) -> Picture:
    picture = Picture(
        "Coverage, for these errors",
        "between-study standard deviation τ" + ", on the scale of the errors" * transformed,
        "coverage",
        frame=object(),
        log_x=True,
        legend=True,
        help="How often each interval would hold the pooled effect, in studies with these errors, for each true τ. "
        "With few studies the data say little about τ, so the whole curve matters.",
    )
    picture.add("Level", taus[[0, -1]], 1 - found.alpha, GUIDE, size=1.5, legend=False)
    for name, curve in curves.items():
        picture.add(TITLES[name], taus, curve, _STYLES[name])
    if taus[0] <= found.tau <= taus[-1]:
        at = [np.interp(np.log(found.tau), np.log(taus), curve) for curve in curves.values()]
        picture.add("At the estimated τ", found.tau, at, INK, "cross", 10)
    return picture


def draw_exact(page: Page, scene: Scene, counts: TwoCounts) -> None:
    """The exact interval for the difference, the ratio or the odds ratio of two proportions."""
    interest, alpha = page["interest"], page["alpha"]
    if (ends := page.jobs.result("Exact interval", two_counts.exact_interval, counts, interest, alpha)) is None:
        return
    label, estimate, name = counts.label(interest), counts.estimate(interest), two_counts.INTERESTS[interest]
    data = " against ".join(f"{x:,} of {n:,}" for x, n in zip(counts.successes, counts.trials, strict=True))
    found = "could be anything" if estimate is None else f"is {with_ends(estimate, *ends)}"
    scene.note(
        f"With {data}, the {name} {label[:80]} {found}, with at least {kinds.percent(alpha)} confidence (exact).",
        "answer",
    )
    scene.note(
        "The interval inverts likelihood-ratio tests whose levels are summed over all outcomes, at the worst pair of "
        "proportions, so it keeps its coverage for counts of any size. A ratio's end beyond 0.001 or 1000 is open.",
        "detail",
    )
    ratios = None if interest == "difference" else two_counts.RATIO_BOUNDS
    scene.pictures["intervals"] = forest.single(label, name, estimate, ends, ratios)
    columns = [METHOD, Column("Label", help="The first proportion is compared with the second."), *_ENDS, GUARANTEE]
    cells = ["inf" if each == math.inf else each for each in (estimate, *ends)]
    way = "the first minus the second" if interest == "difference" else "the first over the second"
    scene.table = Table(columns, about={"Quantity": name, "Level": kinds.percent(alpha), "Direction": way})
    scene.pictures["intervals"].title += f" ({kinds.percent(alpha)})"
    scene.table.add("Likelihood ratio", label, *cells, "exact", style=forest.OWN)
    scene.snippet = snippets.script(
        "minimax",
        f"rule = minimax.solve(minimax.TwoProportions{counts.trials!r}, 'lr', {alpha!r}, interest={interest!r})",
        f"lower, upper = rule.region({list(counts.successes)!r}).extent[0]",
        ["lower = 0.0  # it reaches the model's bound, so it is open"] if ratios and ends[0] == 0 else [],
        ["upper = np.inf  # it reaches the model's bound, so it is open"] if ends[1] == math.inf else [],
        f"about = {scene.table.about!r}",
        f"write([*{[column.title for column in columns]!r}, *about])",
        f"write(['Likelihood ratio', {label!r}, {cells[0]!r}, lower, upper, 'exact', *about.values()])",
    )
