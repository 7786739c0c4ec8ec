"""The one sentence with which the Intervals view answers its question."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal, localcontext

import numpy as np

from compute.estimates import PLAIN, RATIO
from compute.normal_mean import ConfidenceSet
from compute.normal_mean.intervals import kinds
from compute.normal_mean.intervals.kinds import KINDS, ONE_AT_A_TIME, Comparison
from compute.normal_mean.intervals.textbook import Intervals
from compute.normal_mean.questions import Posed

_NAMED = 3  # differences, of those that leave out 0


def with_ends(estimate: float, lower: float, upper: float) -> str:
    """To two digits of the interval's nearer reach, as in "4.5 (2.0 to 7.0)". The ends are rounded outward."""
    reaches = [each for each in (estimate - lower, upper - estimate) if 0 < each < math.inf]
    step = min(reaches, default=1.0)
    if 0 < (nearest := min(abs(lower), abs(upper))) < step / 10:  # an end must not be rounded to 0
        step = max(10 * nearest, step / 1000)
    return f"{_rounded(estimate, step)} ({_outward(lower, upper, step)})"


def _outward(lower: float, upper: float, step: float) -> str:
    return f"{_rounded(lower, step, ROUND_FLOOR)} to {_rounded(upper, step, ROUND_CEILING)}"


def _rounded(value: float, step: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """To two digits of `step`."""
    if math.isinf(value):
        return "∞"
    decimals = 1 - math.floor(math.log10(step))
    exact = Decimal(repr(float(value)))
    if -6 < decimals < 8:
        with localcontext(rounding=rounding):
            return f"{exact:,.{max(decimals, 0)}f}".replace("-", "−")
    digits = min(decimals + math.floor(math.log10(max(abs(value), step))) + 1, 17)
    return f"{float(Context(digits, rounding).plus(exact)):.{digits}g}".replace("-", "−")


def method_name(posed: Posed, comparison: Comparison) -> str:
    """Of intervals that need no joint set."""
    if comparison.kind != "each":
        return KINDS[comparison.kind].title
    if posed.model.paired:
        return "paired t" if posed.model.restriction or posed.analysis.count == 2 else "t within blocks"
    return "z" if posed.analysis.df is None else "Welch's t" if comparison.welch else "t"


def answer(posed: Posed, comparison: Comparison, found: Intervals, method: str, made: ConfidenceSet | None) -> str:
    """What the intervals say, and how surely."""
    count, scale = len(posed.labels), posed.scale
    estimates, lower, upper = (scale.back(each) for each in (posed.analysis.targets, found.lower, found.upper))
    together = comparison.kind not in ONE_AT_A_TIME
    holding = "" if count == 1 else " for all together" if together else " for each alone"
    level = comparison.level(made)
    if level == kinds.percent(comparison.alpha) and posed.guarantee(comparison, made) == "approximate":
        level = f"approximately {level}"
    confidence = f"with {level} confidence{holding} ({method})"

    def row(i: int) -> str:
        return f"{posed.labels[i][:60]} is {with_ends(estimates[i], lower[i], upper[i])}"

    def ranked(i: int) -> str:
        return f"{with_ends(estimates[i], lower[i], upper[i])} for {posed.labels[i][:60]}"

    if count == 1:
        return f"{row(0)}, {confidence}."
    if (differ := kinds.differ(posed.analysis, found)) is not None:
        noun = "comparisons" if posed.analysis.contrasts and not posed.analysis.pairs else "differences"
        noun, null = ("ratios", "1") if scale == RATIO else (noun, "0")
        if not differ.any():
            return f"None of the {count:,} {noun} can be told from {null}, {confidence}."
        sizes = np.abs(posed.analysis.targets) / posed.analysis.target_errors
        clearest = [i for i in np.argsort(-sizes, kind="stable") if differ[i]][: _NAMED + 1]
        listed = "; ".join(map(row, clearest)) if len(clearest) <= _NAMED else f"most clearly, {row(clearest[0])}"
        verb = "is" if differ.sum() == 1 else "are"
        share = "All" if differ.all() else f"{differ.sum():,} of the"
        return f"{share} {count:,} {noun} {verb} clear of {null}, {confidence}: {listed}."
    if together:
        largest, least = int(estimates.argmax()), int(estimates.argmin())
        return f"The {count:,} estimates run from {ranked(least)} to {ranked(largest)}, {confidence}."
    margins = (upper - lower) / 2
    step = float(margins[margins > 0].min(initial=np.inf) if margins.any() else 1)
    spread = f"The {count:,} estimates run from {_span(estimates, step)}"
    if scale.back is PLAIN.back:
        return f"{spread}, each give or take {_span(margins, step)}, {confidence}."
    return f"{spread}, and their intervals from {_outward(lower.min(), upper.max(), step)}, {confidence}."


def _span(values: np.ndarray, step: float) -> str:
    return " to ".join(dict.fromkeys(_rounded(each, step) for each in (values.min(), values.max())))
