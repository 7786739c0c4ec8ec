"""confset means"""

import math
from argparse import Namespace

from compute._checks import ALPHA
from compute.estimates import Means, Scale
from compute.normal_mean import ConfidenceSet, confidence_set
from compute.normal_mean.analysis import (
    CHOOSE_FIRST,
    Analysis,
    default_method,
    require_joint_set,
    target_labels,
    usable_df,
)
from compute.normal_mean.base import falls_short
from compute.normal_mean.intervals import kinds
from compute.normal_mean.intervals.kinds import Comparison
from compute.normal_mean.intervals.textbook import Intervals
from compute.normal_mean.settings import DIM
from compute.readers.means import MeansColumns, read_means
from explorer.commands import common
from explorer.settings.fields import number_from, numbers_from

_HEADER = ("label", "estimate", "center", "lower", "upper")


def run(options: Namespace) -> None:
    """Read the table, and print its intervals beside the textbook's."""
    alpha = ALPHA.check(options.alpha)
    means, origin, data, said = _read(options)
    df = usable_df(means.df)
    asks_for_set = options.method or options.contains or options.bound is not None
    kind = options.intervals or "projection"
    if options.intervals is None and data.dim > DIM.high and not asks_for_set:
        kind = kinds.without_a_set(data, pooled=means.pooled)
        said.append(f"A joint set takes up to {DIM.high:g} dimensions, so the intervals are of the kind {kind}.")
    comparison = kinds.compare(data, kind, alpha, df)
    vector = None
    if options.contains:
        vector = means.scale.forward(numbers_from("--contains", options.contains, len(means.labels))) - origin
    made = _joint_set(options, data, means) if kind == "projection" or asks_for_set else None
    found, volume = comparison.own, None
    if made is not None and kind == "projection":
        found, volume = data.intervals(made), kinds.volume_ratio(data, made)
        if data.pairs and not data.contrasts:
            said.append("The set is for the means themselves; --contrasts gives one for their differences alone.")
    result = _summary(data, made, alpha, means.df)
    if made is not None and vector is not None:
        result["contains"] = data.contains(made, vector)
    columns = _columns(means, data, found, comparison)
    if made is not None and (unpooled := kinds.needs_pooling(made, means.pooled, made.method)):
        said.append(unpooled)
    if unpooled := comparison.unpooled(means.pooled):
        said.append(unpooled)
    for sentence in (*said, CHOOSE_FIRST, *_warnings(made, found, comparison)):
        common.say(sentence)
    gain = comparison.gain(found, volume) if found else ""
    sentences = [each for each in (_subject(means, data), comparison.guarantee, gain) if each]
    if options.json:
        common.say(" ".join(sentences))
        common.print_json(result | _details(data, found, comparison, columns))
        return
    result = {name: value for name, value in result.items() if value is not None or name == "df"}
    common.print_table(list(result), [list(result.values())])
    print("", *sentences, sep="\n")
    if "differs" in columns:
        columns["differs"] = ["yes" if each else "" for each in columns["differs"]]
    digits = kinds.digits_needed([found] if found else [], _reported(means, data))
    common.print_table(list(columns), zip(*columns.values(), strict=True), max(6, digits))


def _read(options: Namespace) -> tuple[Means, float, Analysis, list[str]]:
    """The table, the origin from which it is analysed, that analysis, and what to say of them."""
    guess = None if options.guess is None else number_from(options.guess)
    named = {role: getattr(options, f"{role}_column", None) for role in MeansColumns._fields}
    named |= {name: getattr(options, name) for name in ("layout", "level", "trials", "scale")}
    named["guess"] = guess if isinstance(guess, str) else None
    means, report = common.read(read_means, options, MeansColumns(**named))
    said, guesses = report.sentences(), means.guesses
    if guesses is None:
        guesses = means.scale.forward(means.scale.neutral if guess is None else guess)
    if guess is None and means.scale.neutral and not options.contrasts:
        said.append(f"The guess is a {means.scale.unit} of {means.scale.neutral:g}; --guess sets another.")
    origin, estimates = means.from_origin(differences=options.contrasts or options.pairs)
    data = Analysis(estimates, means.errors, guess=guesses - origin, contrasts=options.contrasts, pairs=options.pairs)
    return means, origin, data, said


def _joint_set(options: Namespace, data: Analysis, means: Means) -> ConfidenceSet:
    df = usable_df(means.df)
    require_joint_set(data)
    method, parameters = default_method(data.dim, df, options.alpha, pooled=means.pooled)
    if options.method:
        method, parameters = options.method, {}
    return confidence_set(method, data.dim, options.alpha, bound=options.bound, df=df, **parameters)


def _summary(data: Analysis, made: ConfidenceSet | None, alpha: float, df: int | None) -> dict[str, object]:
    """What describes the joint set is None where none was made."""
    volume = kinds.volume_ratio(data, made) if made else math.inf
    return {
        "method": made.method if made else None,
        "alpha": alpha,
        "dim": data.dim,
        "df": df,
        "norm_x": data.norm_x,
        "radius_ratio": made.radius_ratio(data.norm_x) if made else None,
        "volume_ratio": volume if math.isfinite(volume) else None,
        "minimum_coverage": made.minimum_coverage().value if made else None,
        "contrasts": data.contrasts,
    }


def _warnings(made: ConfidenceSet | None, found: Intervals | None, comparison: Comparison) -> list[str]:
    warnings = []
    if made is not None and falls_short(made):
        warnings.append(f"Warning: the coverage of {made.method} falls to {made.minimum_coverage().value:.5f}.")
    if found is None:
        warnings.append("Warning: the set is empty, so there are no intervals.")
    elif made is not None and (short := comparison.too_short(found, made.method)):
        warnings.append(short)
    return warnings


def _subject(means: Means, data: Analysis) -> str:
    unit = means.scale.of_differences.unit
    if data.pairs:
        return f"Each row is for a pair of means: their {unit}."
    return f"Each row is for a mean and the weighted average of all: their {unit}." if data.contrasts else ""


def _reported(means: Means, data: Analysis) -> Scale:
    return means.scale.of_differences if data.pairs or data.contrasts else means.scale


def _columns(means: Means, data: Analysis, found: Intervals | None, comparison: Comparison) -> dict[str, list[object]]:
    """The table of intervals, as reported."""
    if found is None:
        return {name: [] for name in _HEADER}
    scale = _reported(means, data)
    numbers = dict(zip(_HEADER[1:], (data.targets, *found), strict=True))
    if comparison.textbook is not None:
        numbers[f"{comparison.textbook_kind}_lower"] = comparison.textbook.lower
        numbers[f"{comparison.textbook_kind}_upper"] = comparison.textbook.upper
    columns: dict[str, list[object]] = {"label": [*target_labels(data, means.labels, scale.between)]}
    columns |= {name: scale.back(values).tolist() for name, values in numbers.items()}
    if (differ := kinds.differ(data, found)) is not None:
        columns["differs"] = differ.tolist()
    return columns


def _details(
    data: Analysis, found: Intervals | None, comparison: Comparison, columns: dict[str, list[object]]
) -> dict[str, object]:
    differ = None
    if "differs" in columns:
        differ = [label for label, differs in zip(columns["label"], columns["differs"], strict=True) if differs]
    rows = zip(*(columns[name] for name in _HEADER), strict=True)
    return {
        "pairs": data.pairs,
        "kind": comparison.kind,
        "textbook": comparison.textbook_kind,
        "width_ratio": comparison.width_ratio(found) if found else None,
        "differ": differ,
        "intervals": [dict(zip(_HEADER, row, strict=True)) for row in rows],
    }
