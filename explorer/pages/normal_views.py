"""The normal-mean page's views of the sets and of repeated sampling: their pictures, tables and snippets."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from compute.errors import InputError
from compute.normal_mean import curves, registry
from compute.normal_mean.families.minimax import Minimax
from compute.normal_mean.families.tseng_brown import TsengBrown
from compute.normal_mean.sampling import Draws
from explorer import snippets
from explorer.pages.page import Page
from explorer.plots import normal as plots
from explorer.plots import sampling
from explorer.plots.picture import Picture
from explorer.scene import Column, Scene, Table

OPENED = "Opened design"


class Common(NamedTuple):
    """The settings that all the methods on the page share."""

    dim: int
    alpha: float
    bound: float | None
    df: int | None

    @property
    def radius(self) -> float:
        """The standard sphere's at 95%: axes are set by it, so that alpha does not move them."""
        return registry.make_request(
            "standard", dim=self.dim, alpha=0.05, df=self.df and max(self.df, 3)
        ).standard_radius


def draw_sets(page: Page, scene: Scene, shown: list[plots.Shown], common: Common, end: float, norm_x: float) -> None:
    frame = (page["methods"], page["data"], end, page["bounded"], page["unknown_variance"], common.dim // 4)
    free, last = page["data"] == "none", min(end, common.bound or end)
    angle = math.radians(page["angle"] if common.dim > 1 else 180 * (abs(page["angle"]) > 90)) * free
    floor = None if common.df else curves.floor_curve(common.dim, common.alpha, common.bound, end)
    pictures = scene.pictures
    pictures["sets"] = plots.sets(shown, norm_x, angle, 1.1 * common.radius, frame, free)
    pictures["coverage"] = plots.coverage(shown, common.alpha, last, frame)
    pictures["volume"] = plots.volume(shown, floor, last, page["log_volume"], frame)
    pictures["ratio"] = plots.radius_ratio(shown, norm_x, end, frame)
    pictures["inclusion"] = plots.inclusion(shown, page["gamma"], frame)
    functions, priors = plots.sphere_functions(shown, end, frame), plots.priors(shown, frame)
    # The standard sphere's two flat lines give way to a prior.
    if not priors.series or any(not s.label.startswith("Standard") for s in functions.series):
        pictures |= {"spheres": functions} if functions.series else {}
    if priors.series:
        pictures["prior"] = priors
    titles = ("Lowest coverage", "Expected volume at 0", "At worst", "Volume at this x")
    formats = (".5f", ".4g", ".4g", ".4g")
    scene.table = Table([Column("Method"), *map(Column, titles, formats), Column("Guarantee")])
    for each in shown:
        made, worst = each.curves.made, each.curves.worst
        with np.errstate(over="ignore"):
            here = np.float64(made.radius_ratio(norm_x)) ** made.dim
        numbers = each.curves.lowest.value, each.curves.volume[1][0], worst and worst.value, here
        scene.table.add(each.title, *numbers, _guarantee(each), style=each.style, alarm=1 if each.short else None)
    code = sets_code(shown)
    scene.snippet = snippets.script(
        "normal_mean",
        code,
        f"write({['Method', *titles]!r})",
        "for name, made in sets.items():",
        "    volumes = made.scaled_expected_volume(0), made.maximum_expected_volume().value",
        f"    write([name, made.minimum_coverage().value, *volumes, made.radius_ratio({norm_x!r}) ** made.dim])",
    )
    calls = {"coverage": "coverage(x)", "volume": "scaled_expected_volume(x)", "ratio": "radius_ratio(x)"}
    for name, call in (calls | {"inclusion": f"inclusion({page['gamma']!r}, x)"}).items():
        pictures[name].code = partial(_curve_code, pictures[name], shown, code, call)


def draw_sampling(page: Page, scene: Scene, shown: list[plots.Shown], common: Common) -> None:
    gamma, count = page["gamma"], page["draws"]
    if gamma > (common.bound or math.inf):
        raise InputError(f"the truth, γ = {gamma:g}, lies outside the bound of {common.bound:g}")
    draws, runs = Draws.make(common.dim, common.df, gamma, count, page["seed"]), []
    scene.table = Table(
        [
            Column("Method"),
            Column("Covered", "d"),
            Column("Share", ".4f"),
            Column("Computed coverage", ".4f"),
            Column("Guarantee"),
        ]
    )
    for each in shown:
        made = each.curves.made
        covered, sizes = (draws.covered(made), draws.radius_ratios(made)) if count else (np.empty(0, bool), np.empty(0))
        runs.append(sampling.Run(each.title, each.style, covered, sizes, made.coverage(gamma)))
        share = covered.mean() if count else None
        scene.table.add(each.title, int(covered.sum()), share, runs[-1].coverage, _guarantee(each), style=each.style)
    frame = (page["methods"], common, gamma)
    scene.pictures["draw"] = plots.latest_draw(shown, draws, runs, common.radius, frame)
    scene.pictures["running"] = sampling.running_coverage(runs, frame)
    scene.pictures["sizes"] = sampling.size_histogram(runs, "radius ratio", (frame, count > 20))
    scale = f"np.sqrt(np.random.default_rng([{page['seed']}, 1]).chisquare({common.df}, {count}) / {common.df})"
    scene.snippet = snippets.script(
        "normal_mean",
        sets_code(shown),
        f"theta = {gamma!r} * np.eye({common.dim})[0]",
        f"x = theta + np.random.default_rng([{page['seed']}, 0]).standard_normal(({count}, {common.dim}))",
        f"s = {scale if common.df else None}",
        f"write({[column.title for column in scene.table.columns[:4]]!r})",
        "for name, made in sets.items():",
        "    covered = made.contains(theta, x, s)",
        f"    write([name, covered.sum(), {'covered.mean()' if count else None}, made.coverage({gamma!r})])",
    )


def _guarantee(each: plots.Shown) -> str:
    made, lowest = each.curves.made, each.curves.lowest
    if each.curves.worst is None:
        return "Not yet verified."
    if each.short:
        return f"Falls short of {1 - made.alpha:.10g}, most at γ = {lowest.gamma:.3g}."
    text = registry.METHODS[made.method].guarantee
    if isinstance(made, TsengBrown) and (found := each.curves.dominance):
        met = [name for name, holds in zip(("Theorem 4.1", "Lemma 4.1"), made.conditions(), strict=True) if holds]
        beyond = "far from 0" if found.fails_at == math.inf else f"at |x| = {found.fails_at or 0:.3g}"
        text += " Never larger (checked)." if found.dominates else f" Larger than standard {beyond}."
        text += f" Meets {' and '.join(met)}." if met else ""
    if isinstance(made, Minimax):
        text += " Value from {:.5g} to {:.5g}.".format(*made.value_bounds)
    return text


def sets_code(shown: list[plots.Shown]) -> str:
    made = {each.title: f"normal_mean.{each.curves.made!r}" for each in shown if each.curves.worst}
    if OPENED in made:
        made[OPENED] = 'normal_mean.load_design("design.json")'
    return snippets.mapping("sets", made)


def _curve_code(picture: Picture, shown: list[plots.Shown], sets: str, call: str) -> str:
    titles = [each.title for each in shown if each.curves.worst]
    points = {series.label: snippets.literal(series.x) for series in picture.series if series.label in titles}
    return snippets.script(
        "normal_mean",
        sets,
        snippets.mapping("points", points),
        'write(["series", "x", "y"])',
        "for name, x in points.items():",
        f"    for row in zip(x, sets[name].{call}):",
        "        write([name, *row])",
    )
