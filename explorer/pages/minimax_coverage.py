"""The minimax page's view of coverage: each interval's true level and expected length, against the truth."""

from collections.abc import Sequence

import numpy as np

from compute._array import Array
from compute.audit.curves import Curves, Line
from explorer.exports import snippets
from explorer.pages.minimax_regions import Context
from explorer.pages.minimax_usual import Rival, audit_imports
from explorer.pages.page import Page
from explorer.plots import audit as plots
from explorer.plots.minimax import STYLES, TITLES, symbol
from explorer.plots.scene import GUARANTEE, METHOD, Column, Scene, Table
from explorer.work import minimax as tasks

INTRO = (
    r"Coverage is the chance that an interval holds the truth. A $$1-\alpha$$ interval promises at least "
    r"$$1-\alpha$$ at every truth, and many in the textbooks do not keep that promise."
)
_COLUMNS = (
    Column(
        "Lowest coverage", ".4f", "Over all truths; for one of our methods, over those plotted. ▼ marks a shortfall."
    ),
    Column("Mean coverage", ".4f", "Its average over the truths in the plot."),
    Column("Mean length", ".4g", "The expected length, averaged over the truths in the plot."),
)


def _mean(places: Array, values: Array, log: bool) -> float:
    places = np.log(places) if log else places
    return float(np.trapezoid(values, places) / np.ptp(places)) if np.ptp(places) else float(values[0])


def _add_row(table: Table, each: plots.Shown, promise: str, log: bool) -> None:
    curves = each.curves
    lowest = curves.coverage.values.min() if curves.worst is None else curves.worst.coverage
    short = curves.falls_short if curves.worst is None else not curves.keeps_level
    means = (_mean(curve.places, curve.values, log) for curve in (curves.coverage, curves.size))
    text = f"{curves.verdict} {promise}" + (" The lowest is among the truths plotted." if curves.worst is None else "")
    table.add(each.title, lowest, *means, text, style=each.style, alarm=1 if short else None)


def draw_coverage(page: Page, scene: Scene, context: Context) -> None:
    problem, model = context.problem, context.axes.model
    if len(model.names) > 1 and not problem.interest:
        scene.note("This view is of intervals. Choose a quantity under Interval for.")
        return
    line = Line(context.truth if len(model.names) > 1 else model.center, context.axes.pair[0])
    rules = [Rival(name, TITLES[name], STYLES[name], context.guarantee(name)) for name in page["methods"]]
    outcomes = [(each, page.jobs.need(each.title, tasks.curves, problem, each.key, line)) for each in context.rivals]
    scene.nearly_ready = model.exact and not all(outcome.done or outcome.error for _, outcome in outcomes)
    outcomes[:0] = [(each, page.jobs.need(each.title, tasks.curves, problem, each.key, line)) for each in rules]
    floor = page.jobs.need("Floor", tasks.floor_curve, problem, line)
    shown = []
    scene.table = Table([METHOD, *_COLUMNS, GUARANTEE], about=context.about)
    for each, outcome in outcomes:
        curves: Curves | None = outcome.value
        if curves is None:
            scene.table.add_message(each.title, outcome.state, each.style)
            continue
        shown.append(plots.Shown(each.title, each.style, curves))
        _add_row(scene.table, shown[-1], each.promise, model.log[line.axis])
        if curves.failures:
            scene.note(f"{each.title}: {curves.failures}", "warning")
    if floor.error:
        scene.note(f"The floor is not drawn: {floor.error}.")
    if not page["methods"] and not context.rivals:
        scene.note("Choose a method, or one of the usual intervals.")
    if len(model.names) > 1:
        moved = symbol(model.names[line.axis])
        scene.note(f"Only {moved} moves in the plots. Set the other parameters under Truth.")
    shown.sort(key=lambda each: each.curves.worst is None)  # the rules are drawn last, where nothing hides them
    frame = problem.source.name, problem.interest, line.axis, page["methods"], page["usual"], page["from_zero"]
    extent = model.space.extent
    axis = plots.Axis(line, model.names, model.log, (frame, None if extent is None else extent.tobytes()))
    in_decades = (problem.interest or model.names[0]) in model.in_decades
    scene.pictures["coverage"] = plots.coverage(axis, shown, problem.alpha, 0.0 if page["from_zero"] else None)
    scene.pictures["length"] = plots.expected_size(axis, shown, floor.value, in_decades)
    scene.snippet = _code(context, [(each, outcome.value) for each, outcome in outcomes if outcome.done], line)


def _code(context: Context, found: Sequence[tuple[Rival, Curves]], line: Line) -> str:
    """Python that prints the lowest coverages."""
    problem, lowest = context.problem, {}
    for each, curves in found:
        if each.key in TITLES:
            theta = np.array(line.through)
            theta[line.axis] = curves.coverage.places[curves.coverage.values.argmin()]
            lowest[each.title] = f"rules[{each.title!r}].coverage({snippets.literal(theta)}, seed={problem.seed})"
        elif curves.worst is not None:
            lowest[each.title] = f"{each.audit_code(problem)}.worst.coverage"
    return context._replace(ready=[each.key for each, _ in found if each.key in TITLES]).code(
        *audit_imports([each for each, _ in found]),
        snippets.mapping("lowest", lowest),
        f"write({[METHOD.title, _COLUMNS[0].title]!r})",
        "for row in lowest.items():",
        "    write(row)",
    )
