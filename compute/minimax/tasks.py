"""Jobs for a page. They return plain results, so a user's model never runs in the server itself."""

import hashlib
import runpy
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.jobs.progress import Progress, mapped, silent
from compute.minimax import solver, study
from compute.minimax.calibrated import MinimaxRule
from compute.minimax.engines.base import Engine, Prior
from compute.minimax.fit import Fit, fit
from compute.minimax.model import ModelError
from compute.minimax.models.registry import MODELS
from compute.minimax.models.supernovae import Supernovae, space_of
from compute.minimax.region import Mapper, Region
from compute.minimax.rule import Rule
from compute.minimax.space import Density

_KEPT_RULES = 12
_rules: dict[Any, Rule] = {}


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


class Description(NamedTuple):
    names: tuple[str, ...]
    space: Region
    center: tuple[float, ...]
    length: int


class Solved(NamedTuple):
    prior: Prior | None = None
    history: Any = ()
    error: float = 0.0
    converged: bool = True


class SizeMap(NamedTuple):
    """Values at the nodes of a grid. With more than two parameters it is a slice through the truth."""

    theta: Array
    values: Array  # NaN outside the parameter space


def _load(path: str) -> Any:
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


def _rule(problem: Problem, method: str, progress: Progress) -> Rule:
    key = problem, method
    rule = _rules.pop(key, None) or solver.build(
        _engine(problem.source), method, problem.alpha, problem.seed, None, progress, problem.source.file
    )
    _rules[key] = rule
    for old in list(_rules)[:-_KEPT_RULES]:
        del _rules[old]
    return rule


def describe(source: Source, progress: Progress = silent) -> Description:
    engine = _engine(source)
    space, grid = engine.space, engine.space.grid(Density(1.0, 3000, 20_000))
    middle = np.vstack([np.full(space.count, 0.5), space.sample])
    middle = middle[space.allows(middle)]
    center = space.theta(middle[np.square(middle - 0.5).sum(axis=1).argmin()])
    whole = Mapper(space, grid).region(np.ones(len(grid.points)))
    return Description(engine.model.names, whole, tuple(center.tolist()), engine.model.length or 0)


def solve(problem: Problem, method: str, progress: Progress = silent) -> Solved:
    rule = _rule(problem, method, mapped(progress, lambda history: Solved(history=history)))
    if isinstance(rule, MinimaxRule):
        return Solved(rule.prior, rule._history, rule.monte_carlo_error, rule.converged)
    return Solved()


def best_fit(source: Source, x: tuple[float, ...], progress: Progress = silent) -> Fit:
    return fit(_engine(source), _engine(source).model.data(x))


def region(problem: Problem, method: str, x: tuple[float, ...], progress: Progress = silent) -> Region:
    return _rule(problem, method, mapped(progress, None)).region(x)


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
        values[valid] = engine.floor(points, problem.alpha, (problem.seed, 0)) if len(points) else []
        return SizeMap(theta, values)
    rule, sizes = _rule(problem, method, mapped(progress, None)), list[float]()
    for point in points:
        progress(len(sizes) / len(points), "expected sizes")
        sizes.append(rule.expected_size(point, seed=problem.seed))
    values[valid] = sizes
    return SizeMap(theta, values)


def coverage(problem: Problem, method: str, theta: tuple[float, ...], progress: Progress = silent) -> float:
    return _rule(problem, method, mapped(progress, None)).coverage(theta, seed=problem.seed)


def study_batch(
    problem: Problem, method: str, theta: tuple[float, ...], number: int, progress: Progress = silent
) -> tuple[Array, Any]:
    rule = _rule(problem, method, mapped(progress, None))
    return study.judge(rule, rule._model.points(theta), number, problem.seed)
