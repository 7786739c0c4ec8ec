"""The Intervals view: the forest plot, its table, and what was gained over the textbook."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compute.errors import InputError
from compute.estimates import RATIO, Scale
from compute.jobs.placement import on_this_machine
from compute.jobs.progress import Progress, silent
from compute.normal_mean import ConfidenceSet
from compute.normal_mean.analysis import Analysis
from compute.normal_mean.intervals import kinds
from compute.normal_mean.intervals.kinds import KINDS, ONE_AT_A_TIME, Comparison
from compute.normal_mean.questions import Posed
from explorer.content.examples import MeansExample
from explorer.exports import snippets
from explorer.pages import arrangement, normal_answers
from explorer.pages.page import Page
from explorer.plots import forest
from explorer.plots.forest import Drawn
from explorer.plots.normal import Shown
from explorer.plots.scene import METHOD, Column, Scene, Table
from explorer.settings.fields import numbers_from

INTRO = "How large is each mean, and which differ?"
_QUICK = 500  # up to so many means, intervals take less time than sending a job does
_COLUMNS = (
    METHOD,
    Column("Label", help="The mean, or the pair of means, that the row is for."),
    Column("Estimate", ".5g", "As the data give it, with no shrinking."),
    Column("Centre", ".5g", "The middle of the set or the interval, which may be pulled toward the guess."),
    Column("Lower", ".5g", "The lower end of the interval, rounded down.", down=True),
    Column("Upper", ".5g", "The upper end of the interval, rounded up.", up=True),
)
_DIFFERS = Column("Differs", help="Yes where the interval leaves out 0, or for ratios 1.")


class Loaded(NamedTuple):
    """The page's data, with the rows and the errors that are used, and their analysis."""

    example: MeansExample
    posed: Posed

    @property
    def analysis(self) -> Analysis:
        return self.posed.analysis

    @property
    def scale(self) -> Scale:
        """How the targets are reported."""
        return self.posed.scale


@on_this_machine
def compare(analysis: Analysis, kind: str, alpha: float, progress: Progress = silent) -> Comparison:
    """A job."""
    return kinds.compare(analysis, kind, alpha)


def first_rank(page: Page, data: Loaded) -> int | None:
    """Of the rows that the plot of a long table shows."""
    if len(data.posed.labels) <= forest.MAX_ROWS or not page["from_rank"].strip():
        return None
    return int(numbers_from("the rank", page["from_rank"], 1)[0])


def draw(page: Page, scene: Scene, data: Loaded, kind: str, shown: Sequence[Shown], sets_code: str) -> None:
    """Fill in the scene with this kind of interval."""
    posed, analysis = data.posed, data.analysis
    posed.require(kind)
    simulated = kind == "max-t" or (kind == "projection" and posed.fitting_kind == "max-t")
    quick = analysis.dim <= _QUICK and not analysis.pairs and not simulated
    arguments = analysis, kind, page["alpha"]
    comparison = compare(*arguments) if quick else page.jobs.result("Intervals", compare, *arguments)
    if comparison is None:
        return
    if comparison.own is None:
        hint = " Contrasts only gives a set for differences alone." if analysis.pairs and not analysis.contrasts else ""
        sets = [(each, found) for each in shown if (found := _shadow(page, scene, data, comparison, each))]
        drawn = [found for _, found in sets]
        made = sets[-1][0].curves.made if sets else None  # the last is the one that is not merely the yardstick
        scene.note(comparison.guarantee(made) + hint, "detail")
        levels = {each.title: comparison.level(each.curves.made) for each, _ in sets}
    else:
        scene.note(f"{comparison.guarantee()} {comparison.gain(comparison.own)}".strip(), "detail")
        drawn, made, levels = forest.own_intervals(comparison), None, {}
    if drawn:
        method = f"projections of {drawn[-1].title}" if made else normal_answers.method_name(posed, comparison)
        scene.note(normal_answers.answer(posed, comparison, drawn[-1].intervals, method, made), "answer")
    if warning := comparison.unpooled(posed.means.pooled):
        scene.note(warning, "warning")
    beside = comparison if len(posed.labels) > 1 or comparison.own is None else None
    table = _table(data, posed.labels, drawn, comparison)
    table.about = _about(data, comparison, levels)
    scene.table, order = _arranged(page, table, len(posed.labels))
    scene.snippet = _script(data, posed.labels, comparison, table, sets_code, order)
    if order != []:
        picture = forest.forest(analysis, posed.labels, drawn, beside, data.scale, first_rank(page, data), order=order)
        picture.title += f" ({table.about['Level']})"
        scene.pictures["intervals"] = picture


def _arranged(page: Page, table: Table, count: int) -> tuple[Table, list[int] | None]:
    """With the targets that are found, in order. Each method has `count` rows, and all take the last one's order."""
    if not arrangement.is_asked(page.values, table):
        return table, None
    last = len(table.rows) - count
    order = [row - last for row in arrangement.order(page.values, table, range(last, last + count), searched=1)]
    return arrangement.taken(table, [first + i for first in range(0, last + 1, count) for i in order]), order


def _about(data: Loaded, comparison: Comparison, levels: dict[str, str]) -> dict[str, str]:
    """`levels` has that of each joint set, by its title."""
    analysis, promised = data.analysis, kinds.percent(comparison.alpha)
    holding = " each" if comparison.kind in ONE_AT_A_TIME else " together"
    level = promised + holding * (len(data.posed.labels) > 1)
    level += "".join(f"; {title} {own}" for title, own in levels.items() if own != promised)
    about = {"Quantity": data.scale.unit or "mean", "Level": level}
    if analysis.pairs or analysis.contrasts:
        less = "over" if data.scale.back is RATIO.back else "minus"
        between = data.example.means.scale.between
        if analysis.pairs:
            about["Direction"] = f"a{between}b is a {less} b"
        elif list(data.posed.labels) == list(data.example.means.labels):
            about["Direction"] = f"each {less} their weighted average"
        else:
            about["Direction"] = "as the label says"
    return about


def _shadow(page: Page, scene: Scene, data: Loaded, comparison: Comparison, shown: Shown) -> Drawn | None:
    """One set's intervals, with a note on what they gain."""
    made, title = shown.curves.made, shown.title
    if (found := data.analysis.intervals(made)) is None:
        scene.note(f"{title}: the set is empty, so it has no intervals.", "warning")
        return None
    is_the_yardstick = made.method == "standard" and made.bound is None
    volume = None if is_the_yardstick else kinds.volume_ratio(data.analysis, made)
    sentences = [f"{title}. {comparison.gain(found, volume)}"]
    if shown.short:
        sentences.append(f"Its coverage falls to {shown.curves.lowest.value:.5f}.")
    if page["vector"].strip():
        sentences.append(_verdict(page, scene, data, made))
    scene.note(" ".join(sentences), "warning" if shown.short else "info" if page["vector"].strip() else "detail")
    for warning in (comparison.too_short(found, title), kinds.needs_pooling(made, data.example.means.pooled, title)):
        if warning:
            scene.note(warning, "warning")
    return Drawn(title, shown.style, found)


def _verdict(page: Page, scene: Scene, data: Loaded, made: ConfidenceSet) -> str:
    means = data.example.means
    try:
        vector = means.scale.forward(numbers_from("the vector", page["vector"], len(means.labels)))
    except InputError as error:
        scene.note(str(error), "error")
        return ""
    return f"Your vector is {'inside' if data.analysis.contains(made, vector - data.posed.origin) else 'outside'}."


def _table(data: Loaded, labels: list[str], drawn: list[Drawn], comparison: Comparison) -> Table:
    analysis, columns, beside = data.analysis, list(_COLUMNS), []
    if comparison.textbook and comparison.textbook_kind:
        title = KINDS[comparison.textbook_kind].title
        columns += [
            Column(
                f"{title}: {end}", ".5g", f"The textbook interval's {end} end.", down=end == "lower", up=end == "upper"
            )
            for end in ("lower", "upper")
        ]
        beside = [comparison.textbook.lower, comparison.textbook.upper]
    precise = f".{max(5, kinds.digits_needed([each.intervals for each in drawn], data.scale))}g"
    columns = [column._replace(format=precise) if column.format else column for column in columns]
    table = Table([*columns, _DIFFERS] if analysis.pairs or analysis.contrasts else columns)
    for each in drawn:
        cells = [data.scale.back(values).tolist() for values in (analysis.targets, *each.intervals, *beside)]
        if (differ := kinds.differ(analysis, each.intervals)) is not None:
            cells.append(["yes" if differs else "no" for differs in differ])
        table.rows += [[each.title, *row] for row in zip(labels, *cells, strict=True)]
        table.styles += [each.style] * len(labels)
    return table


def _script(
    data: Loaded, labels: list[str], comparison: Comparison, table: Table, sets_code: str, order: list[int] | None
) -> str:
    """Python that prints the table."""
    posed, level = data.posed, f"alpha={comparison.alpha!r}"
    apart = "" if posed.means.pooled or posed.model.dfs is not None else ", pooled=False"
    if comparison.own is None:
        found = [sets_code, "found = {name: data.intervals(made) for name, made in sets.items()}"]
    else:
        call = f"data.textbook({comparison.kind!r}, {level}{apart})"
        if comparison.kind == "fab":
            call = f"normal_mean.fab_intervals(data.targets, data.target_errors, {level}, df=data.df)"
        found = [snippets.mapping("found", {KINDS[comparison.kind].title: call})]
    textbook = f"data.textbook({comparison.textbook_kind!r}, {level}{apart})[1:]" if comparison.textbook else "()"
    marks = ["        columns.append(np.where((ends.lower > 0) | (ends.upper < 0), 'yes', 'no'))"]
    return snippets.script(
        "normal_mean",
        f"labels = {labels!r}",
        [f"# The estimates and the guess are less {posed.origin!r}, to keep their digits."] if posed.origin else [],
        ["inf = np.inf"] if posed.model.dfs is not None and np.isinf(posed.model.dfs).any() else [],
        "data = " + snippets.call("normal_mean.Analysis", **posed.arguments),
        found,
        f"textbook = {textbook}",
        f"about = {table.about!r}",
        f"write([*{[column.title for column in table.columns]!r}, *about])",
        "for name, ends in found.items():",
        "    if ends:",
        f"        columns = [{data.scale.code} for v in (data.targets, *ends, *textbook)]",
        marks if _DIFFERS in table.columns else [],
        "        rows = list(zip(labels, *columns))",
        "        for row in rows:" if order is None else f"        for row in (rows[i] for i in {order!r}):",
        "            write([name, *row, *about.values()])",
    )
