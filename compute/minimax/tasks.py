"""Jobs for a page. They return plain results, so a user's model never runs in the server itself."""

import hashlib
import runpy
import sys
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array, BoolArray
from compute.jobs.progress import Progress, mapped, silent
from compute.minimax import solver, study
from compute.minimax.engines.base import Engine, Prior
from compute.minimax.fit import Fit, fit
from compute.minimax.game import Played
from compute.minimax.interest import rivals
from compute.minimax.interest.quantity import Quantity, offered, quantity_for
from compute.minimax.interest.rules import IntervalRule
from compute.minimax.model import ModelError
from compute.minimax.models import binomial
from compute.minimax.models.registry import MODELS
from compute.minimax.models.supernovae import Supernovae, space_of
from compute.minimax.region import Region
from compute.minimax.regions import judges
from compute.minimax.regions.shapes import shape_of
from compute.minimax.regions.tracing import Effort, Part, trace
from compute.minimax.rule import Rule

PROJECTION, APPROXIMATE = "projection", "approximate"  # the rivals of an interval for one quantity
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
    source: Source
    alpha: float
    seed: int
    interest: str | None = None
    side: str = "both"

    @property
    def joint(self) -> "Problem":
        return Problem(self.source, self.alpha, self.seed)


class Description(NamedTuple):
    """Of what regions are for. `log` says which are on a log scale, and `interests` what a model offers besides.

    `exact` says that its expectations are sums over a support.
    """

    names: tuple[str, ...]
    space: Region
    center: tuple[float, ...]
    length: int
    log: tuple[bool, ...]
    interests: tuple[str, ...] = ()
    exact: bool = False


class Solved(NamedTuple):
    """Of a game, if one is played. `outcome` is a sentence on its value, and `caution` says if it stopped short."""

    prior: Prior | None = None
    history: Sequence[tuple[float, float]] = ()
    outcome: str = ""
    caution: str | None = None


class CoverageCurve(NamedTuple):
    """At one `value` of the interest, as the parameter at `axis` moves through `places`."""

    value: float
    axis: int
    places: Array
    coverage: Array
    exact: bool


class SizeMap(NamedTuple):
    """Values at the nodes of a grid. With more than two parameters it is a slice through the truth."""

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
def _engine(source: Source) -> Engine:
    if source.file is not None:
        return solver.engine_for(_load(source.file[0]))
    if source.survey is None:
        return solver.engine_for(MODELS[source.name].make(**dict(source.settings)))
    redshift, errors = map(np.frombuffer, source.survey)
    given: dict[str, Any] = (
        {"sigma": errors} if len(errors) == len(redshift) else {"covariance": errors.reshape(len(redshift), -1)}
    )
    return solver.engine_for(Supernovae(redshift, **given, **space_of(**dict(source.settings))))


def _quantity(problem: Problem) -> Quantity:
    quantity = quantity_for(_engine(problem.source), problem.interest, problem.side)
    assert quantity is not None
    return quantity


def _make_rule(problem: Problem, method: str, progress: Progress) -> Rule:
    source, alpha, seed, interest, side = problem
    if method == APPROXIMATE:
        return rivals.ProfileChiSquare(_engine(source), method, alpha, seed, _quantity(problem))
    return solver.build(_engine(source), method, alpha, seed, None, progress, source.file, solver.Aim(interest, side))


def _rule(problem: Problem, method: str, progress: Progress) -> Rule:
    key = problem, method
    _rules[key] = _rules.pop(key) if key in _rules else _make_rule(problem, method, progress)
    for old in list(_rules)[:-_KEPT_RULES]:
        del _rules[old]
    return _rules[key]


def _description(engine: Engine) -> Description:
    space, model = engine.space, engine.model
    middle = np.vstack([np.full(space.count, 0.5), space.sample])
    middle = middle[space.allows(middle)]
    center = space.theta(middle[np.square(middle - 0.5).sum(axis=1).argmin()])
    everything = partial(judges.by_margin, space, lambda unit: np.ones(len(unit)))
    cube = Part(
        np.zeros(space.count), np.ones(space.count), np.full(space.count, 16 if space.count <= 2 else 4), everything
    )
    whole = Region(shape_of(space, trace(space, [cube], Effort(doubt=1e-6, cells=4000), silent)), model.names, 0.0)
    log, interests = tuple(model.log.tolist()), tuple(map(str, offered(model.model)))
    return Description(model.names, whole, tuple(center.tolist()), model.length or 0, log, interests, engine.exact)


def _interest_description(engine: Engine, quantity: Quantity) -> Description:
    low, middle, high = quantity.plain(np.linspace(quantity.low, quantity.high, 3)).tolist()
    whole = rivals.interval(quantity.name, (low, high), 0.0, quantity.log)
    return Description((quantity.name,), whole, (middle,), engine.model.length or 0, (quantity.log,))


def description_of(rule: Rule) -> Description:
    if isinstance(rule, IntervalRule):
        return _interest_description(rule._engine, rule._quantity)
    return _description(rule._engine)


def describe(source: Source, progress: Progress = silent) -> Description:
    return _description(_engine(source))


def describe_interest(problem: Problem, progress: Progress = silent) -> Description:
    return _interest_description(_engine(problem.source), _quantity(problem))


def solve(problem: Problem, method: str, progress: Progress = silent) -> Solved:
    rule = _rule(problem, method, mapped(progress, lambda history: Solved(history=history)))
    if not isinstance(rule, Played):
        return Solved()
    if method == "average":
        return Solved(outcome=rule._outcome(), caution=rule.caution)
    return Solved(rule.prior, rule._solution.history, rule._outcome(), rule.caution)


def best_fit(source: Source, x: tuple[float, ...], progress: Progress = silent) -> Fit:
    return fit(_engine(source), _engine(source).model.data(x))


def regions(
    problem: Problem, method: str, x: tuple[float, ...], inner: bool, progress: Progress = silent
) -> list[Region]:
    """At the problem's level, and if asked at 68% too. One job makes both, since they share their calibration."""
    alphas = [problem.alpha, INNER_ALPHA] if inner else [problem.alpha]
    if method == PROJECTION:
        joint = regions(problem.joint, "lr", x, inner, progress)
        engine, quantity = _engine(problem.source), _quantity(problem)
        return [rivals.projected(engine, quantity, region, alpha) for region, alpha in zip(joint, alphas, strict=True)]
    rule = _rule(problem, method, mapped(progress, None))
    return [rule._region(rule._model.one_data_set(x), alpha, progress) for alpha in alphas]


def classical_intervals(trials: int, successes: int, alpha: float, progress: Progress = silent) -> dict[str, Region]:
    """For one proportion, by title."""
    makers = {"Clopper–Pearson": binomial.clopper_pearson, "Blaker": binomial.blaker}
    return {title: rivals.interval("p", make(successes, trials, alpha), alpha) for title, make in makers.items()}


def nuisance_coverage(
    problem: Problem, method: str, through: tuple[float, ...], progress: Progress = silent
) -> CoverageCurve:
    """Along the thetas that have the same interest as `through`."""
    engine = _engine(problem.source)
    path, found = rivals.path_through(engine, _quantity(problem), engine.model.points(through)), list[float]()
    rule = (
        _rule(problem.joint, "lr", silent) if method == PROJECTION else _rule(problem, method, mapped(progress, None))
    )
    for theta in path.theta:
        progress(len(found) / len(path.theta), "coverage as the nuisance moves")
        if method == PROJECTION:
            found.append(rivals.projection_coverage(rule, theta, path.level, problem.seed))
        else:
            found.append(float(rule.coverage(theta, seed=problem.seed)))
    return CoverageCurve(path.value, path.axis, path.theta[:, path.axis], np.array(found), engine.exact)


def data_set(
    source: Source, theta: tuple[float, ...], index: int, seed: int, progress: Progress = silent
) -> tuple[float, ...]:
    model = _engine(source).model
    return tuple(study.data_set(model, model.points(theta), index, seed).tolist())


def size_map(
    problem: Problem, method: str | None, pair: tuple[int, ...], truth: tuple[float, ...], progress: Progress = silent
) -> SizeMap:
    """Expected sizes, or with no method the floor."""
    engine = _engine(problem.source)
    space, axis = engine.space, np.linspace(0, 1, 41 if len(pair) == 1 else 13)
    unit = np.tile(space.unit(np.array(truth)), (len(axis),) * len(pair) + (1,))
    unit[..., list(pair)] = np.stack(np.meshgrid(*[axis] * len(pair), indexing="ij"), axis=-1)
    theta, valid = space.theta(unit), space.allows(unit)
    values, points = np.full(valid.shape, np.nan), theta[valid]
    if method is None:
        values[valid] = solver.floor_at(engine, points, problem.alpha, problem.seed) if len(points) else []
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
    return study.judge(rule, rule._model.points(theta), number, problem.seed)
