"""The jobs of the page for any model. They return plain results, so a user's model never runs in the server itself."""

import hashlib
import runpy
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array, BoolArray
from compute.catalogue import MODELS, space_of
from compute.jobs.progress import Progress, mapped, silent
from compute.minimax import api, comparisons, descriptions, evaluation
from compute.minimax.descriptions import Description, Solved
from compute.minimax.fitting.best_fit import Fit, fit
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.game.floor import floor_at
from compute.minimax.models import binomial
from compute.minimax.models.protocol import ModelError
from compute.minimax.models.supernovae import Supernovae
from compute.minimax.regions.region import Region
from compute.minimax.rules.rule import Rule
from compute.minimax.space.quantity import Quantity, quantity_for

PROJECTION, APPROXIMATE = "projection", "approximate"  # what an interval for one quantity is compared with
INNER_ALPHA = 0.32
_KEPT_RULES = 12
_rules: dict[tuple["Problem", str], Rule] = {}


class Source(NamedTuple):
    """How to make a model: a built-in one's name and settings, or the file that the server was given."""

    name: str
    settings: tuple[tuple[str, float], ...] = ()
    survey: tuple[bytes, bytes] | None = None  # redshifts, and errors or their covariance
    file: tuple[str, str] | None = None  # its path and a digest of its text

    @classmethod
    def from_file(cls, path: Path) -> "Source":
        return cls("file", file=(str(path), hashlib.sha256(path.read_bytes()).hexdigest()))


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


def _load(path: str) -> object:
    folder = str(Path(path).parent)
    if folder not in sys.path:  # so that it can import its neighbours, as a script can
        sys.path.insert(0, folder)
    try:
        found = runpy.run_path(path)
    except (Exception, SystemExit) as error:
        raise ModelError(f"{Path(path).name} failed to load: {type(error).__name__}: {error}") from error
    if "model" not in found:
        raise ModelError(f"{Path(path).name} must assign the model to a variable named model")
    return found["model"]


@lru_cache(maxsize=4)
def _fitter(source: Source) -> Fitter:
    if source.file is not None:
        return api.fitter_for(_load(source.file[0]))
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


def describe(source: Source, progress: Progress = silent) -> Description:
    return descriptions.describe(_fitter(source).likelihood)


def describe_interest(problem: Problem, progress: Progress = silent) -> Description:
    return descriptions.describe_interest(_fitter(problem.source).likelihood, _quantity(problem))


def solve(problem: Problem, method: str, progress: Progress = silent) -> Solved:
    return descriptions.solved(_rule(problem, method, mapped(progress, lambda history: Solved(history=history))))


def best_fit(source: Source, x: tuple[float, ...], progress: Progress = silent) -> Fit:
    return fit(_fitter(source), _fitter(source).likelihood.model.data(x))


def regions(
    problem: Problem, method: str, x: tuple[float, ...], inner: bool, progress: Progress = silent
) -> list[Region]:
    """At the problem's level, and if asked at 68% too. One job makes both, since they share their calibration."""
    alphas = [problem.alpha, INNER_ALPHA] if inner else [problem.alpha]
    if method == PROJECTION:
        joint = regions(problem.joint, "lr", x, inner, progress)
        likelihood, quantity = _fitter(problem.source).likelihood, _quantity(problem)
        return [
            comparisons.projected(likelihood, quantity, region, alpha)
            for region, alpha in zip(joint, alphas, strict=True)
        ]
    rule = _rule(problem, method, mapped(progress, None))
    return [descriptions.region_of(rule, x, alpha, progress) for alpha in alphas]


def classical_intervals(trials: int, successes: int, alpha: float, progress: Progress = silent) -> dict[str, Region]:
    """For one proportion, by title."""
    makers = {"Clopper–Pearson": binomial.clopper_pearson, "Blaker": binomial.blaker}
    return {title: comparisons.between("p", make(successes, trials, alpha), alpha) for title, make in makers.items()}


def nuisance_coverage(
    problem: Problem, method: str, through: tuple[float, ...], progress: Progress = silent
) -> CoverageCurve:
    """Along the thetas that have the same interest as `through`."""
    fitter, found = _fitter(problem.source), list[float]()
    path = comparisons.path_through(fitter, _quantity(problem), fitter.likelihood.model.points(through))
    rule = (
        _rule(problem.joint, "lr", silent) if method == PROJECTION else _rule(problem, method, mapped(progress, None))
    )
    for theta in path.theta:
        progress(len(found) / len(path.theta), "coverage as the nuisance moves")
        if method == PROJECTION:
            found.append(comparisons.projection_coverage(rule, theta, path.level, problem.seed))
        else:
            found.append(float(rule.coverage(theta, seed=problem.seed)))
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
