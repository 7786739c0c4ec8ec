"""What is said of a fit that is likely to mislead: about the search, the parameters, and the residuals.

A test of the residuals speaks only at p < 0.001, so a right model seldom hears from any of them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from compute._array import Array
from compute.curves.least_squares import is_extreme
from compute.curves.observations import Family
from compute.curves.statistic import BestFit
from compute.errors import InputError
from compute.formulas import quoted
from compute.minimax.numerics.arrays import distinct_rows

_PLAIN = 0.001
_NEAR_ZERO = 0.1  # of its range: a predictor that comes so near to 0 gains nothing from another origin
_NO_INTERVAL = "No interval survives that"
_LEAST_EXPECTED = 2.0  # of a count, for Pearson's statistic to follow chi-square


def described(names: Sequence[str], theta: Array) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, theta, strict=True))


def cure(best: BestFit, predictors: Sequence[str]) -> str:
    """For numbers that leave the floats, or that agree in all their digits. The usual cause is a far origin."""
    x = best.problem.observations.x
    distances = np.abs(x).min(axis=1) / (np.ptp(x, axis=1) + 1e-300)
    row = int(distances.argmax())
    if distances[row] < _NEAR_ZERO:
        return "these data do not determine this curve, so give it bounds or choose another"
    return f"subtract a constant from the predictor, as in ({quoted(predictors[row])} - {x[row].min():.12g})"


def check_precision(best: BestFit, predictors: Sequence[str]) -> None:
    x = best.problem.observations.x
    if is_extreme(best.theta):
        where = described(best.problem.curve.names, best.theta)
        raise InputError(f"the fit runs to numbers that a float cannot hold ({where}): {cure(best, predictors)}")
    if best.confounded.any() and ((np.abs(x).min(axis=1) > 100 * np.ptp(x, axis=1)) & (np.ptp(x, axis=1) > 0)).any():
        raise InputError(f"the parameters cannot be told apart, perhaps for lost digits: {cure(best, predictors)}")


def _is_a_point(best: BestFit, theta: Array) -> bool:
    """Whether a mode is more than the place where a fit stopped on its way to infinity."""
    slopes = best.problem.slopes(theta)[1]
    singular = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-140), compute_uv=False)
    return bool(singular[-1] > 1e-6)


def of_copies(best: BestFit) -> tuple[str, bool] | None:
    """A sentence on other values that give the very same curve, and whether they matter.

    Values that are merely exchanged do not, nor do the aliases of a wave.
    """
    copies = best.found.copies[(np.abs(best.found.copies - best.theta) > 0.1 * best.errors).any(axis=1)]
    if not len(copies):
        return None
    new = ~np.isclose(np.sort(np.abs(copies)), np.sort(np.abs(best.theta)), rtol=0.01, atol=0).all(axis=1)
    same = described(best.problem.curve.names, copies[new.argmax()])
    advice = "The intervals are for the reported ones; a start chooses the others."
    return f"Other values give the very same curve, such as {same}. {advice}", bool(
        new.any()
    ) and not best.problem.curve.periodic


def of_the_search(best: BestFit, alpha: float) -> Iterator[str]:
    names, found = best.problem.curve.names, best.found
    rivals = found.modes.take(slice(1, None))
    rivals = rivals.take(rivals.settled & (best.statistic(rivals.deviance) < best.limiting_critical(alpha)))
    rivals = rivals.take(np.array([_is_a_point(best, theta) for theta in rivals.theta], bool))
    if len(rivals.theta):
        count = "Another fit is" if len(rivals.theta) == 1 else f"{len(rivals.theta)} other fits are"
        yield f"{count} nearly as good, such as {described(names, rivals.theta[0])}. The intervals allow for that."
    if found.from_start > 1:
        yield "From your start the fit ends at a local minimum. A wider search found the better one that is reported."
    rows = best.problem.observations
    edge = np.minimum(best.fitted, 1 - best.fitted) if rows.family is Family.BINOMIAL else best.fitted
    if rows.family is not Family.NORMAL and (edge * rows.weights > 1e-4).sum() < len(names):
        yield (
            "The counts are at the ends of their range in all or nearly all rows, so the fit runs off or to a limit. "
            "The estimates mean little, but the intervals hold."
        )
    elif best.confounded.any():
        lost = [name for name, confounded in zip(names, best.confounded, strict=True) if confounded]
        problem = (
            f"{' and '.join(lost)} cannot be told from one another" if len(lost) > 1 else f"{lost[0]} has no effect"
        )
        yield f"At the best fit {problem}: other values give the same curve. Simplify the formula, or give bounds."
    elif not found.modes.settled[0]:
        yield "The fit was still improving when it stopped, as when a parameter runs off. Give bounds or a start."
    elif found.reached == 1 and (~best.problem.linear).sum() > 1:
        yield "Only one of many starts led to this fit, so a better one may have been missed. Give a start or bounds."


def of_bounds(best: BestFit, bounds: Array) -> Iterator[str]:
    for name, value, ends in zip(best.problem.curve.names, best.theta, bounds.T, strict=True):
        if value in ends:
            side = "lower" if value == ends[0] else "upper"
            yield f"The best fit is pressed against the {side} bound of {name}, {value:g}: the data point beyond it."


def of_residuals(best: BestFit, predictors: Sequence[str]) -> Iterator[str]:
    rows, df = best.problem.observations, best.problem.df
    residuals = (rows.y - best.fitted) / rows.errors(best.fitted) / best.unit**0.5
    if df < 1:
        return
    if pattern := _pattern(best, residuals, predictors):
        yield f"The residuals contradict the curve: {pattern}. {_NO_INTERVAL}: try another formula."
    elif scatter := _excess_scatter(best, residuals):
        yield f"{scatter}. {_NO_INTERVAL}."
    elif rows.family is Family.NORMAL and df > 3:
        worst = int(np.abs(residuals).argmax())
        leverage = np.square(best.root @ best.problem.slopes(best.theta)[1][:, worst]).sum() / best.unit
        square = residuals[worst] ** 2 / max(1 - leverage, 1e-6)
        studentized = np.sqrt(square * (df - 1) / max(np.square(residuals).sum() - square, 1e-12))
        if not rows.unknown_scale:
            studentized, df = np.sqrt(square), 10**9
        if _spread_changes(best, residuals):
            advice = "give weights, or fit log(y) to the log of the curve"
            yield f"The spread of the residuals is not constant. {_NO_INTERVAL}: {advice}."
        elif 2 * rows.size * stdtr(df - 1, -studentized) < _PLAIN:
            where = described(predictors, rows.x[:, worst])
            advice = "The intervals assume normal noise: check it"
            yield f"The point at {where} lies {studentized:.3g} standard deviations off the curve. {advice}."


def _pattern(best: BestFit, residuals: Array, predictors: Sequence[str]) -> str | None:
    """The test of lack of fit against replicates, and then von Neumann's of neighbours along each predictor."""
    rows, count = best.problem.observations, len(residuals)
    places, which = distinct_rows(rows.x.T)
    weights = rows.errors(best.fitted) ** -1
    between = float((np.bincount(which, weights * residuals) ** 2 / np.bincount(which, weights**2)).sum())
    spare, pure = len(places) - len(best.theta), count - len(places)
    if spare > 0 and pure > 0 and rows.family is Family.NORMAL:
        within = np.square(residuals).sum() - between
        if within > 1e-9 * between and fdtrc(spare, pure, between / spare / (within / pure)) < _PLAIN:
            return "replicates agree with each other far better than with it"
    for name, column in zip(predictors, rows.x, strict=True):
        ordered = residuals[np.argsort(column, kind="stable")]
        correlation = ordered[1:] @ ordered[:-1] / (ordered @ ordered + 1e-300)
        # A fit leaves neighbouring residuals with a negative correlation, of about the parameters over the rows.
        if count > 7 and ndtr(-(correlation + min(len(best.theta), 2) / count) * np.sqrt(count + 2)) < 2 * _PLAIN:
            return f"they run in waves along {name}"
    return None


def _excess_scatter(best: BestFit, residuals: Array) -> str | None:
    rows, df = best.problem.observations, best.problem.df
    if rows.unknown_scale:
        return None
    if rows.family is Family.NORMAL:
        advice = (
            "the curve is wrong, or the errors are too small. If they are only relative, give weights = 1 / sigma^2"
        )
    else:
        advice = "the counts vary more than chance allows, or the curve is wrong"
        expected = rows.weights * (
            np.minimum(best.fitted, 1 - best.fitted) if rows.family is Family.BINOMIAL else best.fitted
        )
        residuals = residuals[expected >= _LEAST_EXPECTED]
        df = max(len(residuals) - len(best.theta), len(residuals) // 2)
    squares = float(np.square(residuals).sum())
    return (
        f"Chi-square is {squares:.4g} on {df} degrees of freedom: {advice}"
        if df and chdtrc(df, squares) < _PLAIN
        else None
    )


def _spread_changes(best: BestFit, residuals: Array) -> bool:
    """Whether the residuals' sizes rise or fall with the curve or a predictor, by Spearman's correlation."""
    from scipy.stats import rankdata  # slow to import

    ranks = rankdata(np.vstack([np.abs(residuals), best.fitted, best.problem.observations.x]), axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True) + 1e-300
    correlation, df = min(np.abs(ranks[1:] @ ranks[0]).max(), 1 - 1e-12), len(residuals) - 2
    return bool(2 * stdtr(df, -correlation * np.sqrt(df / (1 - correlation**2))) < _PLAIN)
