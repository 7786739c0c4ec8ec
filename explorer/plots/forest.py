"""The forest plot: a row for each mean or difference, with the textbook's interval behind ours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from compute.errors import InputError
from compute.estimates import PLAIN, PROPORTION, RATIO, Scale
from compute.normal_mean.analysis import Analysis, target_labels
from compute.normal_mean.intervals import kinds
from compute.normal_mean.intervals.kinds import KINDS, ONE_AT_A_TIME, Comparison
from compute.normal_mean.intervals.textbook import Intervals
from explorer.plots.normal import Shown
from explorer.plots.picture import GUIDE, INK, Picture, Range, Style, style_at

MAX_ROWS = 40  # more cannot be read on one screen
OWN = style_at(4)
_TEXTBOOK = Style("#8896AA70")  # translucent, and so faint on either theme
_TEXTBOOK_WIDTH = 9
_ROOMY_ROW, _ROOMY_PLOT = 34, 360  # pixels, for a short table
_NARROW = 1e-8  # of its distance from 0: a picture takes a much shorter span for rounding, and draws it as a point
_HELP = (
    "Each line is an interval, and the cross its estimate. The broad band behind is the textbook's interval. "
    "A diamond marks means that differ: the interval leaves out 0, or a ratio of 1."
)
_POOLED_HELP = (
    "Each line is one study's own interval, and the cross its estimate. The diamond spans the interval of the pooled "
    "effect, and under it are the two textbook intervals."
)
_SINGLE_HELP = "The line is the interval, and the cross the estimate. The dotted line marks no difference."
_DIAMOND = np.array([0, 0.35, 0, -0.35, 0])  # the heights of its corners, in rows


class Drawn(NamedTuple):
    """One method's intervals, on the scale on which the errors are normal."""

    title: str
    style: Style
    intervals: Intervals


def _chosen_rows(targets: Array, from_rank: int | None, order: Sequence[int] | None) -> tuple[NDArray[np.intp], str]:
    """The rows to draw, and what to say of them. Too many are sorted, and then thinned or paged."""
    rows = np.arange(len(targets)) if order is None else np.array(order, np.intp)
    count = len(rows)
    if count <= MAX_ROWS:
        return rows, f"{count:,} of {len(targets):,}" if count < len(targets) else ""
    ranked = np.argsort(-targets, kind="stable") if order is None else rows
    if from_rank is None and order is None:
        return ranked[
            np.linspace(0, count - 1, MAX_ROWS).round().astype(int)
        ], f"{MAX_ROWS} of {count:,}, evenly by rank"
    first = min(max((from_rank or 1) - 1, 0), count - MAX_ROWS)
    return ranked[first : first + MAX_ROWS], f"ranks {first + 1:,} to {first + MAX_ROWS:,} of {count:,}"


def _axis_origin(ends: Array) -> float:
    """A round number to measure from, if the values differ only in their later digits; otherwise 0."""
    span = float(np.ptp(ends))
    if not 0 < span < _NARROW * np.abs(ends).max():
        return 0.0
    return round(float(ends.min()), -math.ceil(math.log10(span)) - 1)


def forest(
    analysis: Analysis,
    labels: Sequence[str],
    drawn: Sequence[Drawn],
    comparison: Comparison | None,
    scale: Scale = PLAIN,
    from_rank: int | None = None,
    pooled: Sequence[Drawn] = (),
    order: Sequence[int] | None = None,
) -> Picture:
    """`labels` name the targets. `from_rank` pages through a long table, largest first or in the given `order`.

    Each of the `pooled` intervals gets a row under the others, and the first is drawn as a diamond.
    """
    chosen, part = _chosen_rows(analysis.targets, from_rank, order)
    together = comparison is None or comparison.kind not in ONE_AT_A_TIME
    title = "Simultaneous intervals" if together else "Intervals, one at a time"
    title = "The studies, and their pooled effect" if pooled else "The interval" if len(labels) == 1 else title
    picture = Picture(f"{title}: {part}" if part else title, scale.unit, frame=object(), legend=not pooled)
    picture.help = _POOLED_HELP if pooled else _HELP
    picture.log_x = scale.back is RATIO.back
    picture.y_ticks = [labels[i] for i in chosen] + [each.title for each in pooled]
    count = len(picture.y_ticks)
    picture.row_height = max(picture.row_height, 9 * len(drawn), min(_ROOMY_ROW, _ROOMY_PLOT / count))
    picture.y_range = (0.5 - count, 0.5)
    rows = -np.arange(len(chosen))

    origin, differences = 0.0, analysis.pairs or analysis.contrasts
    if drawn and len(chosen) and not (picture.log_x or differences):  # the axis of a difference reaches 0
        origin = _axis_origin(scale.back([values[chosen] for each in drawn for values in each.intervals]))
    if origin:
        picture.x_label += f" {'−' if origin > 0 else '+'} {repr(abs(origin)).removesuffix('.0')}"

    def shown(values: Array) -> Array:
        return scale.back(values[chosen]) - origin

    if comparison and comparison.textbook and comparison.textbook_kind:
        lower, upper = shown(comparison.textbook.lower), shown(comparison.textbook.upper)
        label = f"Textbook ({KINDS[comparison.textbook_kind].title})"
        picture.add_segments(label, lower, rows, upper, rows, _TEXTBOOK, size=_TEXTBOOK_WIDTH)
    if differences:
        picture.add("No difference", scale.back(0.0), picture.y_range, GUIDE, size=1.5, legend=False)
    elif picture.log_x:
        picture.add("No effect", 1, picture.y_range, GUIDE, size=1.5, legend=False)
    for i, (name, style, intervals) in enumerate(drawn):
        y = rows + 0.6 * (0.5 - (i + 0.5) / len(drawn))
        picture.add_segments(name, shown(intervals.lower), y, shown(intervals.upper), y, style)
        centres = shown(intervals.center)
        picture.add(f"{name}: centre", centres, y, style, "circle", 6, legend=False)
        if (differ := kinds.differ(analysis, intervals)) is not None:
            picture.add(f"Differs ({name})", centres[differ[chosen]], y[differ[chosen]], style, "diamond", 24)
    picture.add("Estimate", shown(analysis.targets), rows, INK, "cross", 12)
    for i, (name, style, intervals) in enumerate(pooled):
        (center, lower, upper), row = scale.back(intervals) - origin, -len(chosen) - i
        if i == 0:
            picture.add(name, [lower, center, upper, center, lower], row + _DIAMOND, style, "area")
        else:
            picture.add(name, [lower, upper], row, style)
            picture.add(f"{name}: centre", center, row, style, "circle", 6, legend=False)
    if pooled and not (origin or picture.log_x) and scale.back is not PROPORTION.back:
        low, high = picture.in_data_units(picture.ranges())[0]
        if low < scale.neutral < high:
            picture.add("No effect", scale.neutral, picture.y_range, GUIDE, size=1.5, legend=False)
    return picture


def single(label: str, unit: str, estimate: float | None, ends: Range, ratios: Range | None) -> Picture:
    """One interval for a difference or, between the bounds `ratios`, for a ratio."""
    picture = Picture("The exact interval", unit, frame=object(), log_x=ratios is not None, help=_SINGLE_HELP)
    picture.y_ticks, picture.y_range, picture.row_height = [label], (-0.5, 0.5), _ROOMY_ROW
    picture.add("No difference", 1 if ratios else 0, picture.y_range, GUIDE, size=1.5, legend=False)
    drawn = np.clip(ends, *ratios) if ratios else np.array(ends)
    picture.add("Exact", drawn, 0, OWN)
    if estimate is not None:
        picture.add("Estimate", estimate, 0, INK, "cross", 12)
    if (drawn != ends).any():
        picture.message = (
            f"The interval is open: it goes on past {' and '.join(f'{x:g}' for x in drawn[drawn != ends])}."
        )
    return picture


def of_sets(analysis: Analysis, sets: Sequence[Shown], labels: Sequence[str]) -> Picture:
    """The shadows of some sets, over the textbook's intervals at the first one's level. `labels` name the means."""
    found = [(each, analysis.intervals(each.curves.made)) for each in sets]
    first = sets[0].curves.made
    comparison = kinds.compare(analysis, "projection", first.alpha, first.df)
    drawn = [Drawn(each.title, each.style, intervals) for each, intervals in found if intervals]
    picture = forest(analysis, target_labels(analysis, labels), drawn, comparison)
    picture.message += "".join(f"{each.title}: the set is empty.\n" for each, intervals in found if not intervals)
    return picture


def of_kind(analysis: Analysis, kind: str, alpha: float, df: int | None, labels: Sequence[str]) -> Picture:
    """Intervals that need no joint set. `labels` name the means."""
    if kind not in KINDS or kind == "projection":
        names = ", ".join(repr(name) for name in KINDS if name != "projection")
        raise InputError(f"made must be a set, or one of {names}, not {kind[:30]!r}")
    comparison = kinds.compare(analysis, kind, alpha, df)
    return forest(analysis, target_labels(analysis, labels), own_intervals(comparison), comparison)


def own_intervals(comparison: Comparison) -> list[Drawn]:
    """Those of a kind that needs no joint set."""
    return [] if comparison.own is None else [Drawn(KINDS[comparison.kind].title, OWN, comparison.own)]
