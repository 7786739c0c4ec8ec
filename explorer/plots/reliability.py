"""Pictures of Belyaev's bounds."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute._rounding import digits_near_one, rounded_down
from compute.reliability.sets import FAMILIES
from compute.reliability.simulation import Simulation
from compute.reliability.survey import Plane
from compute.reliability.system import SystemBound
from explorer.plots.picture import GUIDE, INK, Picture, style_at

STYLES = {"P": style_at(2), "Q": style_at(1), "R": style_at(4)}
_MOST_BARS = 20


def against_level(levels: Array, bounds: dict[str, Array], estimate: float, chosen: float, frame: Hashable) -> Picture:
    """Each family's bound at every level, with a line at the `chosen` one."""
    picture = Picture("Each bound against the confidence level", "confidence", "reliability", frame)
    picture.help = "More confidence costs a lower bound. The dotted line is the point estimate."
    picture.add("Point estimate", levels[[0, -1]], estimate, GUIDE, size=1.5)
    for family, values in bounds.items():
        picture.add(FAMILIES[family], levels, values, STYLES[family])
    picture.add("Chosen level", chosen, [min(map(min, bounds.values())), estimate], INK, size=0.7)
    return picture


class Bars(NamedTuple):
    """All the components' names, and which of them to draw: in the order of `rows`, or `by_share`, greatest first."""

    names: Sequence[str]
    rows: Sequence[int]
    by_share: bool


def drivers(bars: Bars, bounds: dict[str, SystemBound]) -> Picture:
    """Each component's share of the bound."""
    names, order = bars.names, np.array(bars.rows)
    if bars.by_share:
        order = order[np.argsort(-np.sum([bound.shares[order] for bound in bounds.values()], axis=0), kind="stable")]
    order = order[:_MOST_BARS]
    title = "Which components drive the bound"
    if len(order) < len(names):
        title += f" ({'the first ' * (len(order) < len(bars.rows))}{len(order)} of {len(names):,})"
    picture = Picture(title, "share of −ln(reliability)", frame=object(), y_ticks=[names[i] for i in order])
    picture.y_range = (0.5 - len(order), 0.5)
    picture.help = "Each component's share of the unreliability at the bound: more tests help most where it is largest."
    for i, (family, bound) in enumerate(bounds.items()):
        y = 0.25 * (1 - i) - np.arange(len(order))
        style = STYLES[family]._replace(dash="solid") if len(order) > 12 else STYLES[family]
        picture.add_segments(FAMILIES[family], 0, y, bound.shares[order], y, style, size=3)
    return picture


def two_components(plane: Plane, bounds: dict[str, SystemBound], frame: Hashable) -> Picture:
    """The sets for two failure rates, over the contours of the reliability."""
    title = "Sets, contours and worst corners (★)"
    picture = Picture(title, "failure rate of the first", "of the second", frame)
    picture.help = "Each family's set for the two rates. Its bound is the reliability at its worst corner."
    digits = digits_near_one([level for level, _ in plane.contours], 5)
    for level, lines in plane.contours:
        picture.add_rings(f"Reliability {rounded_down(float(level), digits):.{digits}g}", lines, GUIDE, "line", size=1)
    for family, corners in plane.sets.items():
        picture.add_rings(FAMILIES[family], [corners], STYLES[family])
        if family in bounds:
            x, y = bounds[family].rates
            picture.add(f"{FAMILIES[family]}: corner", x, y, STYLES[family], "star", 16)
    return picture


def simulated_bounds(simulation: Simulation) -> Picture:
    """The distribution of each family's bound."""
    picture = Picture("Simulated bounds", "bound", "share at or below", object())
    picture.help = "The better family lies further right. Its coverage is the share that is left of the truth."
    for family, values in simulation.bounds.items():
        picture.add(FAMILIES[family], np.sort(values), np.arange(1, len(values) + 1) / len(values), STYLES[family])
    picture.add("True reliability", simulation.reliability, [0, 1], GUIDE, size=1.5)
    return picture
