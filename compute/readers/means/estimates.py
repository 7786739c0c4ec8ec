"""Tables with a row for each estimate, and its standard error, variance, limits or margin of error."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.estimates import PLAIN, RATIO, Means, Scale
from compute.readers.header import key, words
from compute.readers.means import digits, limits, roles
from compute.readers.means.limits import CENTRED, NEARLY_CENTRED, USUAL_LEVEL, Limits
from compute.readers.means.reading import Cast, Evidence, Sheet, Support, row_labels
from compute.readers.means.roles import DEVIATION, DF, ERROR, ESTIMATE, LOWER, MARGIN, SIZE, UPPER, USUAL, VARIANCE
from compute.readers.report import AmbiguityError, Choice, shown
from compute.readers.source import ReadError

SCALES = {"plain": PLAIN, "ratio": RATIO}
_BESIDE, _NAMED_AFTER, _BETWEEN_LIMITS = 1, 3, 4  # points for an estimate, by how it stands to its uncertainty
_LARGEST_RATIO = 10  # typically above this, HR and RR are heart and breathing rates
_FEW = 30  # observations, under which an estimated error is noticeably not a known one
_AGREEMENT = 0.05  # between an error and the one that its limits imply, beyond rounding
_WIDEST_T = 2.2  # the t quantile on 2 degrees of freedom over the normal one, at 95%
_POOLED_ROUNDING = 0.01  # between errors that come from one variance
_FEWEST_APART = 3  # df: on fewer, a sum of independent squared t's has a longer tail than the F of a pooled variance
_OTHER_LEVELS = (0.6827, 0.8, 0.9, 0.99)


def _ties(sheet: Sheet, cast: Cast) -> int:
    """Points for the signs that the uncertainty belongs to this estimate and no other."""
    table = sheet.table
    estimate, other = list(cast.values())[:2]
    own = {word for word in words(table.names[estimate]) if roles.points(ESTIMATE, word) < roles.EXACT}
    own = {word for word in own if not roles.names_a_mean(word)}
    if sheet.points(ESTIMATE, estimate) < roles.UNNAMED:
        return 0
    points = _BESIDE if other == estimate + 1 else 0
    if own and own < set(words(table.names[other])):
        points += _NAMED_AFTER
    columns = _limit_columns(sheet, cast)
    if columns and min(limits.off_centre(Limits.read(table, columns, sample=True))) <= NEARLY_CENTRED:
        points += _BETWEEN_LIMITS
    return points


def _limit_columns(sheet: Sheet, cast: Cast) -> tuple[int, int, int] | None:
    """The estimate and its limits, if the table has one pair of them."""
    if LOWER in cast:
        return cast[ESTIMATE], cast[LOWER], cast[UPPER]
    lower, upper = sheet.candidates(LOWER), sheet.candidates(UPPER)
    if len(lower) != 1 or len(upper) != 1 or {*lower, *upper} & set(cast.values()):
        return None
    return None if roles.is_unlike(LOWER, sheet.table.names[lower[0]]) else (cast[ESTIMATE], lower[0], upper[0])


def check_errors(sheet: Sheet, cast: Cast) -> Evidence:
    ties = _ties(sheet, cast)
    sure = sheet.points(ERROR, cast[ERROR]) >= USUAL or sheet.points(ESTIMATE, cast[ESTIMATE]) > roles.LOOSE
    return Evidence(Support.NAMED if sure or ties > _BESIDE else Support.POSSIBLE, ties)


def check_variances(sheet: Sheet, cast: Cast) -> Evidence:
    """Beside a mean, a variance is more often that of the observations than that of the mean."""
    heading, ties = sheet.table.names[cast[ESTIMATE]], _ties(sheet, cast)
    effect = sheet.points(ESTIMATE, cast[ESTIMATE]) > roles.UNNAMED and not roles.names_a_mean(heading)
    effect = effect and sheet.points(roles.OBSERVATION, cast[ESTIMATE]) < USUAL
    if sheet.points(VARIANCE, cast[VARIANCE]) > USUAL or effect:
        return Evidence(Support.NAMED, ties)
    doubt = "the table has variances, not standard errors, and does not say whether they are those of the estimates"
    return Evidence(Support.POSSIBLE, ties, doubt)


def check_limits(sheet: Sheet, cast: Cast) -> Evidence:
    """Headings such as low and high may also name groups, or the range that a measurement is allowed."""
    table, ties = sheet.table, _ties(sheet, cast)
    bare = key(table.names[cast[LOWER]]) in ("low", "lo", "lower") and not re.search(r"\d", table.names[cast[LOWER]])
    if not bare or sheet.points(ESTIMATE, cast[ESTIMATE]) > roles.LOOSE or sheet.said.lower:
        return Evidence(Support.NAMED, ties)
    offset = min(limits.off_centre(Limits.read(table, (cast[ESTIMATE], cast[LOWER], cast[UPPER]), sample=True)))
    if set(sheet.text) - {sheet.case}:
        return Evidence(Support.NAMED if offset <= NEARLY_CENTRED else Support.POSSIBLE, ties)
    return Evidence(Support.LIKELY if offset == 0 else Support.NONE, ties)


def check_margins(sheet: Sheet, cast: Cast) -> Evidence:
    named = sheet.points(ESTIMATE, cast[ESTIMATE]) > roles.LOOSE or sheet.points(MARGIN, cast[MARGIN]) >= USUAL
    return Evidence(Support.NAMED if named else Support.POSSIBLE, _ties(sheet, cast))


def check_deviations(sheet: Sheet, cast: Cast) -> Evidence:
    """Without the group sizes, standard deviations are of no use; but they are no group either."""
    named = sheet.points(DEVIATION, cast[DEVIATION]) >= USUAL or roles.names_a_mean(sheet.table.names[cast[ESTIMATE]])
    return Evidence(Support.NAMED if named and not sheet.said.value else Support.NONE, _ties(sheet, cast))


def refuse_deviations(sheet: Sheet, cast: Cast) -> Means:
    table, problem = sheet.table, "the table has standard deviations, not standard errors"
    sizes = [i for i in sheet.numeric if i not in cast.values() and _could_be_sizes(table.sample(i))]
    choices = [
        Choice(f"group summaries, with sizes from {table.names[i][:30]}", {"size-column": table.address(i)})
        for i in sizes[:3]
    ]
    if choices:
        raise AmbiguityError(f"{problem}, and no column is named as the group sizes", choices)
    raise ReadError(f"{problem}: add a column n of group sizes, or choose the column that holds the standard errors")


def _could_be_sizes(values: Array) -> bool:
    return bool(((values >= 1) & (values == values.round())).all())


def from_errors(sheet: Sheet, cast: Cast) -> Means:
    return _with_errors(sheet, cast, ERROR, _positive(sheet, cast, ERROR))


def from_variances(sheet: Sheet, cast: Cast) -> Means:
    return _with_errors(sheet, cast, VARIANCE, np.sqrt(_positive(sheet, cast, VARIANCE)))


def from_limits(sheet: Sheet, cast: Cast) -> Means:
    table, columns = sheet.table, (cast[ESTIMATE], cast[LOWER], cast[UPPER])
    heading = table.names[cast[ESTIMATE]]
    if re.search(r"\b(iqr|range|quartiles?|median)\b", " ".join(words(heading))) and not sheet.said.level:
        raise ReadError(f"{shown(heading)} does not sound like confidence limits: if so, give the level")
    estimates, lower, upper = (table.numbers(column) for column in columns)
    table.refuse(upper <= lower, cast[UPPER], "must be above the lower limit")
    table.refuse((estimates < lower) | (estimates > upper), cast[ESTIMATE], "is outside its own limits")
    found = Limits.read(table, columns)
    scale = _scale_by_limits(sheet, cast, found)
    if scale == RATIO:
        table.refuse(lower <= 0, cast[LOWER], "must be positive, as the limit of a ratio")
        found = found.logs() or found
    _check_centred(sheet, cast, found)
    level, source = limits.stated_level(sheet, columns[0], columns[1:]) or (USUAL_LEVEL, "as no heading gives a level")
    table.report.notes.append(f"The limits were taken as {100 * level:g}% limits, {source}.")
    df = _degrees_of_freedom(sheet)
    return _means(sheet, cast, found.half_widths / limits.quantile(level, df), df, scale)


def from_margins(sheet: Sheet, cast: Cast) -> Means:
    margins = _positive(sheet, cast, MARGIN)
    stated = limits.stated_level(sheet, cast[ESTIMATE], (cast[MARGIN],))
    if stated is None:
        heading = sheet.table.address(cast[MARGIN])
        choices = [
            Choice("90% margins, as the US Census gives", {"level": "90"}),
            Choice("95% margins, as most polls give", {"level": "95"}),
            Choice("standard errors", {"layout": "estimates", "error-column": heading}),
        ]
        raise AmbiguityError(f"{shown(heading)} does not give the level of its margins of error", choices)
    sheet.table.report.notes.append(f"The margins were taken as {100 * stated[0]:g}% margins, {stated[1]}.")
    df = _degrees_of_freedom(sheet)
    return _means(sheet, cast, margins / limits.quantile(stated[0], df), df, _scale_by_name(sheet, cast, MARGIN))


def _positive(sheet: Sheet, cast: Cast, role: roles.Role) -> Array:
    table = sheet.table
    heading, estimate = table.names[cast[role]], table.names[cast[ESTIMATE]]
    unit = re.sub(r"[5-9]\d(\.\d+)?\s?%", "", heading) if role == MARGIN else heading
    if "%" in unit and "%" not in estimate and "percent" not in estimate.casefold():
        raise ReadError(f"the column {shown(heading)} is in per cent: give errors in the estimates' unit")
    return table.numbers(cast[role], "positive", lambda v: v > 1e-100)


def _is_ratio(sheet: Sheet, cast: Cast) -> bool:
    heading = sheet.table.names[cast[ESTIMATE]]
    values = sheet.table.numbers(cast[ESTIMATE])
    vital_sign = {"hr", "rr"} & set(words(heading)) and np.median(values) > _LARGEST_RATIO
    return roles.names_a_ratio(heading) and not vital_sign


def _ask_scale(question: str, *, positive: bool = True) -> AmbiguityError:
    choices = [Choice("ratios, on the log scale", {"scale": "ratio"}), Choice("plain numbers", {"scale": "plain"})]
    return AmbiguityError(question, choices if positive else choices[1:])


def _scale_by_name(sheet: Sheet, cast: Cast, role: roles.Role) -> Scale:
    """With no limits to show it, a ratio's error may be that of its log or its own."""
    if sheet.said.scale:
        return SCALES[sheet.said.scale]
    if not _is_ratio(sheet, cast):
        return PLAIN
    estimate, error = (sheet.table.names[cast[each]] for each in (ESTIMATE, role))
    if roles.names_a_log(error):
        return RATIO
    raise _ask_scale(f"{shown(estimate)} holds ratios, and {shown(error)} does not say if it is for their logs")


def _scale_by_limits(sheet: Sheet, cast: Cast, found: Limits) -> Scale:
    if sheet.said.scale:
        return SCALES[sheet.said.scale]
    plain, logs = limits.off_centre(found)
    if not _is_ratio(sheet, cast):
        # Narrow limits are symmetric on both scales, and then the heading decides.
        hinted = roles.may_name_a_ratio(sheet.table.names[cast[ESTIMATE]]) and logs <= plain
        if logs > CENTRED or (plain <= max(2 * logs, CENTRED / 5) and not hinted):
            return PLAIN
        sheet.table.report.notes.append("The limits are symmetric on the log scale, so the estimates are ratios.")
    elif plain == 0 and CENTRED < logs < np.inf:
        heading = shown(sheet.table.names[cast[ESTIMATE]])
        raise _ask_scale(f"{heading} sounds like ratios, but its limits are not symmetric on the log scale")
    return RATIO


def _check_centred(sheet: Sheet, cast: Cast, found: Limits) -> None:
    offsets = found.offsets()
    worst = int(offsets.argmax())
    problem = f"the estimate in row {sheet.table.lines[worst]} is far from the middle of its limits"
    if offsets[worst] > NEARLY_CENTRED and not sheet.said.scale:
        raise _ask_scale(
            f"{problem}, which no normal error would give. Correct the row, or if it is right",
            positive=bool((sheet.table.numbers(cast[LOWER]) > 0).all()),
        )
    if offsets[worst] > CENTRED:
        sheet.table.report.warn(f"{problem}, so its error is not quite normal, and the coverage is only approximate.")


def _with_errors(sheet: Sheet, cast: Cast, role: roles.Role, errors: Array) -> Means:
    """Where the table has limits too, they settle the scale, and must agree with the errors."""
    table, df, columns = sheet.table, _degrees_of_freedom(sheet), _limit_columns(sheet, cast)
    if columns is None:
        return _means(sheet, cast, errors, df, _scale_by_name(sheet, cast, role))
    rounding = table.rounding(table.cells(cast[role])) / (errors if role == VARIANCE else 1)
    stated = limits.stated_level(sheet, columns[0], columns[1:])
    levels = [stated[0]] if stated else [USUAL_LEVEL, *_OTHER_LEVELS]
    ways = _ways(sheet, cast, Limits.read(table, columns))
    for level, way in product(levels, ways):
        factor = limits.quantile(level, df) / way.divisor
        slack = way.limits.width_rounding + factor * (rounding + _AGREEMENT * errors)
        if not (np.abs(way.limits.half_widths - factor * errors) > slack).any():
            return _means(sheet, cast, errors / way.divisor, df, way.scale)
    for way in ways:
        excess = way.limits.half_widths * way.divisor / errors / limits.quantile(levels[0], None)
        if df is None and not ((excess < 1 - _AGREEMENT) | (excess > _WIDEST_T)).any():
            table.report.warn(
                f"the limits are up to {np.nanmax(excess):.2f} times as wide as the {role.title} imply. If those are "
                "estimated, add a column df; without it the coverage is less than claimed."
            )
            return _means(sheet, cast, errors / way.divisor, df, way.scale)
    headings = " and ".join(shown(table.names[column]) for column in columns[1:])
    problem = f"the limits in {headings} contradict the estimates and their {role.title}"
    if not (sheet.said.layout or getattr(sheet.said, role.name)):
        choices = [
            Choice(f"estimates with {role.title}", {f"{role.name}-column": table.address(cast[role])}),
            Choice("estimates with limits", {"layout": "limits"}),
        ]
        raise AmbiguityError(problem, choices)
    table.report.warn(f"{problem}, and were not used.")
    return _means(sheet, cast, errors, df, _scale_by_name(sheet, cast, role))


class _Way(NamedTuple):
    """How a table's errors may stand to its limits: divided by `divisor`, they are those on `scale`."""

    scale: Scale
    limits: Limits
    divisor: Array | float


def _ways(sheet: Sheet, cast: Cast, found: Limits) -> list[_Way]:
    """Those in which the estimates are in the middle of their limits, the likeliest first."""
    ways = [_Way(PLAIN, found, 1.0)]
    if logs := found.logs():  # R gives the error of a ratio's log, and Stata that times the ratio
        ratios = [_Way(RATIO, logs, 1.0), _Way(RATIO, logs, found.estimates)]
        ways = ratios + ways if _is_ratio(sheet, cast) else ways + ratios
    allowed = [SCALES[sheet.said.scale]] if sheet.said.scale else list(SCALES.values())
    return [way for way in ways if way.scale in allowed and way.limits.worst_offset() <= NEARLY_CENTRED]


def _degrees_of_freedom(sheet: Sheet) -> Array | None:
    """Of each row; infinite where its error is known."""
    table = sheet.table
    column = sheet.best(DF)
    if column is None:
        column = next((i for i in sheet.text if sheet.points(DF, i) >= USUAL), None)
    if column is None:
        return None
    table.use(DF.title, column)
    return table.numbers(column, "at least 1", lambda v: v >= 1, infinite=True)


def _means(sheet: Sheet, cast: Cast, errors: Array, df: Array | None, scale: Scale) -> Means:
    table, report = sheet.table, sheet.table.report
    estimates = table.numbers(cast[ESTIMATE])
    if scale == RATIO:
        table.refuse(estimates <= 0, cast[ESTIMATE], "must be positive, as a ratio")
        report.kind = report.kind.replace("estimates", "ratios")
        report.notes.append("Ratios are analysed on the log scale, and reported as ratios.")
    least = None if df is None or np.isinf(df.min()) else int(df.min())
    if df is not None and least is not None and df.max() > least:
        report.notes.append(f"The degrees of freedom differ or are not whole, so the least, {least}, is used for all.")
    if df is None:
        _warn_of_small_groups(sheet, cast)
    pooled = least is None or (df is not None and df.max() == df.min() and _look_pooled(sheet, errors))
    if least is not None and not pooled:
        report.notes.append("The errors may each be estimated apart, so the default joint set is the standard one.")
        if least < _FEWEST_APART:
            report.warn("if the errors are estimated apart, a joint set on so few df covers less than it claims.")
    labels = row_labels(sheet, cast, or_numbers=ERROR not in cast)
    remainders = digits.remainders(table.cells(cast[ESTIMATE]), estimates, errors) if scale == PLAIN else 0.0
    return Means(labels, scale.forward(estimates), errors, least, scale=scale, pooled=pooled, remainders=remainders)


def _look_pooled(sheet: Sheet, errors: Array) -> bool:
    """Whether the errors are all alike, or are so once the group sizes are allowed for."""
    candidates = [errors]
    if (size := sheet.best(SIZE)) is not None and len(sizes := sheet.table.sample(size)) == len(errors):
        candidates.append(errors * np.sqrt(sizes.clip(1)))
    return any(each.max() <= (1 + _POOLED_ROUNDING) * each.min() for each in candidates)


def _warn_of_small_groups(sheet: Sheet, cast: Cast) -> None:
    size = sheet.best(SIZE)
    headings = [sheet.table.names[column] for column in cast.values()]
    of_means = roles.names_a_mean(headings[0]) or "sem" in words(headings[1]) or sheet.candidates(DEVIATION)
    if size is None or size in cast.values() or not of_means:
        return
    fewest = np.nanmin(sheet.table.sample(size), initial=np.inf)
    if fewest < _FEW:
        sheet.table.report.warn(
            f"the errors are taken as known, but come from as few as {fewest:g} observations, so the coverage is "
            "less than claimed. Choose the layout summaries to pool them, or add a column df."
        )
