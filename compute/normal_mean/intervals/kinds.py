"""The kinds of interval that a table can be given, what each guarantees, and what is gained over the textbook."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute.errors import InputError
from compute.estimates import Scale
from compute.normal_mean.analysis import Analysis
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.intervals.fab import FEWEST_MEANS, fab_intervals
from compute.normal_mean.intervals.textbook import TUKEY_NEEDS_POOLING, Intervals

_ALIKE = 0.01  # ratios of widths this near 1 are called equal
_SAFE_ALPHA = 0.05  # up to which the standard set is conservative for errors that are estimated apart
_ROUNDING = 1e-6


class Kind(NamedTuple):
    """`guarantee` has a place for the level. `beside` is the kind that it is compared with, for means."""

    title: str
    guarantee: str
    beside: str | None


_TOGETHER = "all hold together, with {level} confidence"
_ALONE = "hold one at a time: each has {level} confidence alone, so among many a few will miss"
KINDS = {
    "projection": Kind("Projection", f"The intervals are shadows of the joint set, and {_TOGETHER}.", "sidak"),
    "each": Kind("One at a time", f"These z or t intervals {_ALONE}.", None),
    "sidak": Kind("Šidák", f"Šidák's intervals {_TOGETHER}.", "each"),
    "tukey": Kind("Tukey", f"The Tukey–Kramer intervals of the pairs {_TOGETHER}.", "each"),
    "fab": Kind("FAB", f"FAB intervals borrow from the other means, and {_ALONE}.", "each"),
}


class Comparison(NamedTuple):
    """What a kind of interval gives without a joint set: its own intervals, if it needs none, and those to compare."""

    kind: str
    alpha: float
    own: Intervals | None
    textbook_kind: str | None
    textbook: Intervals | None
    each: Intervals

    @property
    def guarantee(self) -> str:
        """A sentence that says whether the intervals hold together or one at a time."""
        return KINDS[self.kind].guarantee.format(level=f"{100 * (1 - self.alpha):.6g}%")

    def width_ratio(self, found: Intervals) -> float | None:
        """The average, over the rows, of the width over the textbook's."""
        return None if self.textbook is None else float((found.widths / self.textbook.widths).mean())

    def gain(self, found: Intervals, volume: float | None = None) -> str:
        """One sentence on the widths, and the set's `volume` over the standard one, whoever wins."""
        ratio = self.width_ratio(found)
        if ratio is None or self.textbook_kind is None:
            return ""
        if self.kind == "fab" and len(found.center) < FEWEST_MEANS:
            return "With fewer than three means there is nothing to borrow, so these are the z or t intervals."
        theirs = "one-at-a-time intervals" if self.textbook_kind == "each" else f"{KINDS[self.textbook_kind].title}'s"
        if abs(ratio - 1) < _ALIKE:
            conclusion = "there is nothing to choose between them"
        elif self.kind in ("sidak", "tukey"):
            conclusion = "that is the price of holding together"
        else:
            conclusion = "ours are shorter here" if ratio < 1 else "the textbook's are shorter here"
        start = "The" if volume is None else f"The set has {_times(volume)} the standard set's volume, and its"
        return f"{start} intervals are on average {_times(ratio)} as wide as {theirs}: {conclusion}."

    def too_short(self, found: Intervals, method: str) -> str | None:
        """A warning if a set's shadow is shorter than the interval for that mean alone."""
        least = float((found.widths / self.each.widths).min())
        steps = 2 * np.spacing(np.maximum(np.abs(self.each.lower), np.abs(self.each.upper)))  # of rounding both ends
        if self.kind != "projection" or (found.widths + steps >= (1 - _ROUNDING) * self.each.widths).all():
            return None
        return (
            f"Warning: an interval of {method} is only {_times(least)} as wide as its own z or t interval. The set "
            "keeps its coverage on average over all data, but data fall where it is this small by luck, and then say "
            "no more than usual about the means. Do not report it: the default for a table has a least radius."
        )

    def unpooled(self, pooled: bool) -> str | None:
        """A warning if Tukey's intervals, which rely on one pooled variance, are given errors that may lack one."""
        if pooled or "tukey" not in (self.kind, self.textbook_kind):
            return None
        beside = "" if self.kind == "tukey" else "the textbook's intervals here are Tukey's. "
        return f"Warning: {beside}{TUKEY_NEEDS_POOLING}"


def _times(ratio: float) -> str:
    return f"{ratio:#.3g}".removesuffix(".") + " times" if np.isfinite(ratio) else "over 1e308 times"


def compare(analysis: Analysis, kind: str, alpha: float, df: int | None) -> Comparison:
    """The intervals of a kind, unless they are a set's shadows, with the textbook's beside them."""
    beside = "tukey" if kind == "projection" and analysis.pairs else KINDS[kind].beside
    own = None
    if kind == "fab":
        if analysis.pairs or analysis.contrasts:
            raise InputError("fab gives an interval for each mean itself, so it takes neither pairs nor contrasts")
        own = fab_intervals(analysis.targets, analysis.target_errors, alpha, df)
    elif kind != "projection":
        own = analysis.textbook(kind, alpha, df)
    textbook = None if beside is None else analysis.textbook(beside, alpha, df)
    return Comparison(kind, alpha, own, beside, textbook, analysis.textbook("each", alpha, df))


def without_a_set(analysis: Analysis, *, pooled: bool) -> str:
    """The kind with projection's guarantee, for when there are too many means for a joint set."""
    return "tukey" if analysis.pairs and pooled else "sidak"


def volume_ratio(analysis: Analysis, made: ConfidenceSet) -> float:
    """The set's volume at these data, over the standard set's. It may be infinite."""
    with np.errstate(over="ignore"):
        return float(np.float64(made.radius_ratio(analysis.norm_x)) ** made.dim)


def differ(analysis: Analysis, found: Intervals) -> NDArray[np.bool_] | None:
    """Which intervals leave out a difference of 0; None unless they are for differences."""
    return (found.lower > 0) | (found.upper < 0) if analysis.pairs or analysis.contrasts else None


def digits_needed(found: Sequence[Intervals], scale: Scale) -> int:
    """The significant digits in which every end, as reported, is written to about a hundredth of its error."""
    most = 0.0
    for each in found:
        lower, upper = scale.back(each.lower), scale.back(each.upper)
        errors = upper / 4 - lower / 4
        most = (np.maximum(np.abs(lower), np.abs(upper))[errors > 0] / errors[errors > 0]).max(initial=most)
    return min(int(np.log10(most + 10)) + 3, 17)


def needs_pooling(made: ConfidenceSet, pooled: bool, method: str) -> str | None:
    """A warning if a set that relies on one pooled variance is used with errors that may not come from one."""
    if pooled or (made.method == "standard" and made.alpha <= _SAFE_ALPHA):
        return None
    return (
        f"Warning: {method} keeps its coverage only if all the errors come from one pooled variance. If each was "
        "estimated apart it can cover less than it claims: use Šidák's intervals, or the standard "
        "set at 95% or more."
    )
