"""The two views of the page Reliability: their pictures, tables and snippets."""

import math
import re
from collections.abc import Iterable

import numpy as np

from compute._rounding import digits_near_one
from compute.reliability import rows, simulation, survey
from compute.reliability.sets import FAMILIES
from compute.reliability.system import CHOOSE_FIRST, System
from explorer.content import examples
from explorer.exports import snippets
from explorer.pages.page import Page
from explorer.plots import reliability as plots
from explorer.plots.scene import Column, Scene, Table
from explorer.settings.fields import numbers_from

_RELIABILITY = ".6g"
_FAMILY = Column("Family", help="The shape of the confidence set for the failure rates: a box, a simplex, or both.")
_OF_BOUNDS = (
    Column("Lower bound", _RELIABILITY, "With the chosen confidence, the system is at least this reliable.", down=True),
    Column("Point estimate", _RELIABILITY, "The reliability if the failure rates are exactly those seen."),
)
_PRINTED = Column("Printed", ".3f", "The bound as Belyaev (1966) prints it.")
_HOW = Column("How it was found", help="Exact, or conservative: a valid bound that a longer search could raise.")
_OF_SIMULATION = (
    Column("Coverage", ".5g", "The share of simulated bounds that are at or below the true reliability."),
    Column("Mean bound", _RELIABILITY, "The mean of the simulated bounds; higher is better.", down=True),
    Column("True reliability", _RELIABILITY, "The system's reliability at the supposed rates."),
)


def _about(page: Page, system: System) -> dict[str, str]:
    task = "one trial" if system.mission_time is None else f"a mission of {system.mission_time:.10g}"
    return {"Quantity": f"the chance that the system survives {task}", "Level": f"{100 * page['confidence']:.10g}%"}


def _arguments(page: Page, system: System) -> dict[str, object]:
    shared = {"exposure": list(system.exposure), "redundancy": list(system.redundancy)}
    shared |= {"quantity": list(system.quantity)} if max(system.quantity) > 1 else {}
    return shared | {"confidence": page["confidence"], "split": page["split"], "mission_time": system.mission_time}


def draw_bounds(
    page: Page, scene: Scene, system: System, failures: tuple[float, ...], bars: plots.Bars, as_printed: bool
) -> None:
    """`as_printed` says that this is Belyaev's own example, whose printed bounds then stand beside ours."""
    level, split = page["confidence"], page["split"]
    estimate = system.reliability(np.array(failures))
    scene.table = Table([_FAMILY, *_OF_BOUNDS, *([_PRINTED] if as_printed else []), _HOW], about=_about(page, system))
    bounds, unfinished = {}, False
    for family, title in FAMILIES.items():
        outcome = page.jobs.need(title, survey.bound, system, failures, level, family, split)
        unfinished |= not (outcome.done or outcome.error)
        if outcome.value is None:
            scene.table.add_message(title, outcome.state, plots.STYLES[family])
            continue
        bounds[family] = bound = outcome.value
        search = "was stopped" if outcome.stopped else "is not over"
        how = "Exact." if bound.exact else f"Conservative: the search {search}."
        printed = [examples.BELYAEV_PRINTED[family]] if as_printed else []
        scene.table.add(title, bound.value, estimate, *printed, how, style=plots.STYLES[family])
    scene.table.columns = _with_digits(scene.table.columns, [estimate, *(each.value for each in bounds.values())])
    if as_printed:
        scene.note(examples.BELYAEV_REASON)
    scene.note(CHOOSE_FIRST, "warning")
    frame = (system, failures)
    if len(failures) == 2:
        plane = survey.plane(system, failures, level, split, [bound.value for bound in bounds.values()])
        scene.pictures["sets"] = plots.two_components(plane, bounds, frame)
    if curves := page.jobs.need("Curves", survey.against_level, system, failures, split).value:
        scene.pictures["levels"] = plots.against_level(curves[0], curves[1], estimate, level, frame)
    if bounds and bars.rows:
        scene.pictures["drivers"] = plots.drivers(bars, bounds)
    for name in scene.pictures.keys() - {"levels"}:  # which has a search of its own
        scene.pictures[name].provisional = unfinished
    scene.snippet = snippets.script(
        "reliability",
        f"failures, settings = {list(failures)!r}, {_arguments(page, system)!r}",
        f"about = {scene.table.about!r}",
        'write(["Family", "Lower bound", "Point estimate", *about])',
        f"for family, name in {FAMILIES!r}.items():",
        "    bound = reliability.system_bound(failures, family=family, **settings)",
        "    write([name, bound.value, bound.estimate, *about.values()])",
    )


def draw_simulation(page: Page, scene: Scene, system: System) -> None:
    """Each family's bounds at the supposed rates, and which family to use."""
    count = len(system.exposure)
    if len(page["rates"].replace(",", " ").split()) == 1 or re.fullmatch(r"0,\d+", page["rates"].strip()):
        rates = numbers_from("the rates", page["rates"], 1) * count
    else:
        rates = numbers_from("the rates", page["rates"], count)
    rows.column("rates", rates, None, "a number from 0 up", lambda rate: rate >= 0)
    options = page["confidence"], page["split"], page["replications"], page["seed"]
    scene.note("This uses the amount of testing and the rates that you suppose, not the failures seen. " + CHOOSE_FIRST)
    if (result := page.jobs.result("Simulation", simulation.simulate, system, rates, *options)) is None:
        return
    scene.pictures["simulated"] = plots.simulated_bounds(result)
    scene.note(_advice(result), "answer")
    columns = _with_digits([_FAMILY, *_OF_SIMULATION], [result.reliability, *result.mean_bound.values()])
    scene.table = Table(columns, about=_about(page, system))
    titles = [column.title for column in scene.table.columns]
    for family, title in FAMILIES.items():
        numbers = result.coverage[family], result.mean_bound[family], result.reliability
        scene.table.add(title, *numbers, style=plots.STYLES[family])
    more = {"replications": page["replications"], "seed": page["seed"]}
    scene.snippet = snippets.script(
        "reliability",
        "result = " + snippets.call("reliability.simulate_families", list(rates), **_arguments(page, system), **more),
        f"about = {scene.table.about!r}",
        f"write([*{titles!r}, *about])",
        f"for family, name in {FAMILIES!r}.items():",
        "    numbers = result.coverage[family], result.mean_bound[family], result.reliability",
        "    write([name, *numbers, *about.values()])",
    )


def _with_digits(columns: Iterable[Column], values: Iterable[float]) -> list[Column]:
    """So that a reliability near 1 does not show as 1."""
    form = f".{digits_near_one(values)}g"
    return [column._replace(format=form) if column.format == _RELIABILITY else column for column in columns]


def _with_error(shortfall: simulation.Shortfall) -> str:
    """Both to the same place: the error's first digit, but no more than the gap's fourth."""
    places = -math.floor(math.log10(max(shortfall.error, shortfall.mean / 1000)))
    return f"{shortfall.mean:.{places}f} ± {max(shortfall.error, 10.0**-places):.{places}f}"


def _advice(result: simulation.Simulation) -> str:
    """Which family to use, and why."""
    behind = simulation.shortfalls(result)
    best, *others = behind
    tied = [FAMILIES[family] for family in others if behind[family].ties]
    beaten = ", and ".join(
        f"{_with_error(behind[family])} above that of {FAMILIES[family]}"
        for family in others
        if not behind[family].ties
    )
    if not tied:
        return f"Use {FAMILIES[best]}: at these rates its mean bound is the highest, {beaten} (± one standard error)."
    names = f"{', '.join([FAMILIES[best], *tied[:-1]])} and {tied[-1]}"
    more = f" The best mean bound is {beaten}." if beaten else ""
    return f"{names} tie within simulation error at these rates, so use {'either' if beaten else 'any'}.{more}"
