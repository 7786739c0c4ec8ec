"""The jobs of the page for any model. They return plain results, so a user's model never runs in the server itself."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array, BoolArray
from compute.audit import usual
from compute.audit.curves import Curve, Curves, Line, floor_along, report_curves, rule_curves
from compute.audit.floor import floor
from compute.audit.procedures import Caller, Calls
from compute.audit.report import Report
from compute.audit.target import Target
from compute.catalogue import MODELS, space_of
from compute.errors import InputError, ResultWarning
from compute.jobs.progress import Progress, mapped, silent
from compute.minimax import api, comparisons, descriptions, evaluation
from compute.minimax.descriptions import Description, Offered, Solved
from compute.minimax.fitting.best_fit import Fit, fit
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.game.floor import floor_at
from compute.minimax.models.protocol import ModelError
from compute.minimax.models.supernovae import Supernovae
from compute.minimax.numerics.arrays import IMPOSSIBLE
from compute.minimax.regions.region import Region
from compute.minimax.rules.rule import Rule
from compute.minimax.space.quantity import Quantity, quantity_for
from explorer.work import model_files, served

PROJECTION, APPROXIMATE = "projection", "approximate"  # what an interval for one quantity is compared with
INNER_ALPHA = 0.32
_KEPT_RULES = 12
_rules: dict[tuple["Problem", str], Rule] = {}


class Source(NamedTuple):
    """How to make a model: a built-in one's name and settings, or the file that the server was given."""

    name: str
    settings: tuple[tuple[str, float], ...] = ()
    survey: tuple[bytes, bytes] | None = None  # redshifts, and errors or their covariance
    file: tuple[str, str] | None = None  # its path, and a digest of its text and of its neighbours'

    @classmethod
    def from_file(cls, path: Path) -> "Source":
        return cls("file", file=(str(path), model_files.digest(path)))


class Problem(NamedTuple):
    """All that fixes a rule except its method. With no `interest` it is for all the parameters jointly."""

    source: Source
    alpha: float
    seed: int
    interest: str | None = None
    side: str = "both"

    @property
    def joint(self) -> "Problem":
        return Problem(self.source, self.alpha, self.seed)


class CoverageCurve(NamedTuple):
    """Coverage at one `value` of the interest, as the parameter at `axis` moves through `places`."""

    value: float
    axis: int
    places: Array
    coverage: Array
    exact: bool


class SizeMap(NamedTuple):
    """Expected sizes at the nodes of a grid. With more than two parameters it is a slice through the truth."""

    theta: Array
    values: Array  # NaN outside the parameter space


@lru_cache(maxsize=4)
def _variables(file: tuple[str, str]) -> dict[str, Any]:
    """Only from the version that was asked for, or two workers could hold different models under one name."""
    path = Path(file[0])
    variables = served.load(file[0])
    if Source.from_file(path).file != file:
        raise ModelError(f"{path.name} has just been edited; change any setting to load it again")
    return variables


@lru_cache(maxsize=4)
def _fitter(source: Source) -> Fitter:
    if source.file is not None:
        return api.fitter_for(_variables(source.file)["model"])
    if source.survey is None:
        return api.fitter_for(MODELS[source.name].make(**dict(source.settings)))
    redshift, errors = map(np.frombuffer, source.survey)
    given: dict[str, Any] = (
        {"sigma": errors} if len(errors) == len(redshift) else {"covariance": errors.reshape(len(redshift), -1)}
    )
    return api.fitter_for(Supernovae(redshift, **given, **space_of(**dict(source.settings))))


def _quantity(problem: Problem) -> Quantity:
    quantity = quantity_for(_fitter(problem.source).partition, problem.interest, problem.side)
    assert quantity is not None
    return quantity


def _make_rule(problem: Problem, method: str, progress: Progress) -> Rule:
    source, alpha, seed, interest, side = problem
    if method == APPROXIMATE:
        return comparisons.asymptotic_rule(_fitter(source), _quantity(problem), alpha, seed)
    return api.build(_fitter(source), api.Question(method, alpha, seed, interest, side), progress, source.file)


def _rule(problem: Problem, method: str, progress: Progress) -> Rule:
    key = problem, method
    _rules[key] = _rules.pop(key) if key in _rules else _make_rule(problem, method, progress)
    for old in list(_rules)[:-_KEPT_RULES]:
        del _rules[old]
    return _rules[key]


@lru_cache(maxsize=4)
def _target(source: Source, interest: str | None) -> Target:
    return Target(_fitter(source), interest)


def _served(source: Source) -> list[served.Served]:
    return served.procedures_in(_variables(source.file), _fitter(source).likelihood.model) if source.file else []


def _calls(problem: Problem, key: str) -> Calls:
    """A usual interval by its name, or one of the served file's by its number from 1."""
    if key.isdigit():
        return Calls(_served(problem.source)[int(key) - 1].function)
    target = _target(problem.source, problem.interest)
    return Calls(usual.named(key, target.model.model, target.name).procedure(target.model.model), vectorized=True)


def _report(problem: Problem, key: str, progress: Progress) -> Report:
    """This is a worker already, so it starts no others."""
    target, caller = _target(problem.source, problem.interest), Caller(_calls(problem, key)._replace(strict=False), 1)
    return Report(target, caller, problem.alpha, key, seed=problem.seed, progress=progress)


def describe(source: Source, progress: Progress = silent) -> Description:
    likelihood = _fitter(source).likelihood
    groups = usual.usual_for(likelihood.model.model).items()
    offered = [Offered(key, u.title, interest, u.promise) for interest, group in groups for key, u in group.items()]
    taken = {each.title for each in offered} | {each.title for each in api.METHODS.values()}
    for number, (title, _, interest) in enumerate(_served(source), 1):
        title = title.replace(": ", ", ")  # a legend would cut it there
        title = f"{title} (yours, {number})" if title in taken else title
        taken.add(title)
        offered.append(Offered(str(number), title, interest, "Your own procedure."))
    return descriptions.describe(likelihood)._replace(procedures=tuple(offered))


def describe_interest(problem: Problem, progress: Progress = silent) -> Description:
    return descriptions.describe_interest(_fitter(problem.source).likelihood, _quantity(problem))


def interest_at(problem: Problem, theta: tuple[float, ...], progress: Progress = silent) -> float:
    return float(_quantity(problem).of(_fitter(problem.source).likelihood.model.points([theta]))[0])


def solve(problem: Problem, method: str, progress: Progress = silent) -> Solved:
    return descriptions.solved(_rule(problem, method, mapped(progress, lambda history: Solved(history=history))))


def best_fit(source: Source, x: tuple[float, ...], progress: Progress = silent) -> Fit:
    model = _fitter(source).likelihood.model
    best = fit(_fitter(source), model.data(x))
    if model.log_density(best.theta, model.data([x]))[0] <= IMPOSSIBLE:
        raise InputError("these data are impossible at every theta: check them, and the model")
    return best


def regions(
    problem: Problem, method: str, x: tuple[float, ...], inner: bool, progress: Progress = silent
) -> list[Region]:
    """At the problem's level, and if asked at 68% too. One job makes both, since they share their calibration."""
    alphas = [problem.alpha, INNER_ALPHA] if inner else [problem.alpha]
    if method in (*api.METHODS, APPROXIMATE, PROJECTION):
        solved = (problem.joint, "lr") if method == PROJECTION else (problem, method)
        procedure = comparisons.RuleProcedure(_rule(*solved, mapped(progress, None)), problem.interest)
        return [procedure(x, alpha, progress) for alpha in alphas]
    target, caller = _target(problem.source, problem.interest), Caller(_calls(problem, method), 1)
    return [target.region(caller, x, alpha) for alpha in alphas]


def curves(problem: Problem, method: str, line: Line, progress: Progress = silent) -> Curves:
    if method in api.METHODS or method == APPROXIMATE:
        return rule_curves(_rule(problem, method, mapped(progress, None)), line, problem.seed, progress)
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the curves carry the failures
        return report_curves(_report(problem, method, progress), line)


def floor_curve(problem: Problem, line: Line, progress: Progress = silent) -> Curve:
    return floor_along(_target(problem.source, problem.interest), line, problem.alpha, problem.seed, progress)


def nuisance_coverage(
    problem: Problem, method: str, through: tuple[float, ...], progress: Progress = silent
) -> CoverageCurve:
    """Along the thetas that have the same interest as `through`."""
    fitter, found = _fitter(problem.source), list[float]()
    path = comparisons.path_through(fitter, _quantity(problem), fitter.likelihood.model.points(through))
    coverage_at: Callable[[Array], float | Array]
    if method == PROJECTION:
        joint = _rule(problem.joint, "lr", silent)
        coverage_at = partial(comparisons.projection_coverage, joint, level=path.level, seed=problem.seed)
    elif method in api.METHODS or method == APPROXIMATE:
        coverage_at = partial(_rule(problem, method, mapped(progress, None)).coverage, seed=problem.seed)
    else:
        coverage_at = _report(problem, method, progress).coverage
    for theta in path.theta:
        progress(len(found) / len(path.theta), "coverage as the nuisance moves")
        found.append(float(coverage_at(theta)))
    return CoverageCurve(path.value, path.axis, path.theta[:, path.axis], np.array(found), fitter.likelihood.exact)


def data_set(
    source: Source, theta: tuple[float, ...], index: int, seed: int, progress: Progress = silent
) -> tuple[float, ...]:
    model = _fitter(source).likelihood.model
    return tuple(evaluation.data_set(model, model.points(theta), index, seed).tolist())


def size_map(
    problem: Problem, method: str | None, pair: tuple[int, ...], truth: tuple[float, ...], progress: Progress = silent
) -> SizeMap:
    """Expected sizes, or with no method the floor."""
    space, axis = _fitter(problem.source).likelihood.space, np.linspace(0, 1, 41 if len(pair) == 1 else 13)
    unit = np.tile(space.unit(np.array(truth)), (len(axis),) * len(pair) + (1,))
    unit[..., list(pair)] = np.stack(np.meshgrid(*[axis] * len(pair), indexing="ij"), axis=-1)
    theta, valid = space.theta(unit), space.allows(unit)
    values, points = np.full(valid.shape, np.nan), theta[valid]
    if method is None and problem.interest:
        target = _target(problem.source, problem.interest)
        values[valid] = floor(target, points, problem.alpha, problem.seed, progress, quick=True)
        return SizeMap(theta, values)
    if method is None:
        values[valid] = floor_at(_fitter(problem.source), points, problem.alpha, problem.seed) if len(points) else []
        return SizeMap(theta, values)
    rule, sizes = _rule(problem, method, mapped(progress, None)), list[float]()
    for point in points:
        progress(len(sizes) / len(points), "expected sizes")
        sizes.append(float(rule.expected_size(point, seed=problem.seed)))
    values[valid] = sizes
    return SizeMap(theta, values)


def coverage(problem: Problem, method: str, theta: tuple[float, ...], progress: Progress = silent) -> float:
    return float(_rule(problem, method, mapped(progress, None)).coverage(theta, seed=problem.seed))


def study_batch(
    problem: Problem, method: str, theta: tuple[float, ...], number: int, progress: Progress = silent
) -> tuple[Array, BoolArray]:
    rule = _rule(problem, method, mapped(progress, None))
    return evaluation.study_batch(rule, theta, number, problem.seed)
