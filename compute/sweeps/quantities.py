"""What a sweep can ask of a normal-mean set or of a model's rule, and how one row is computed."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute._checks import NotApplicableError
from compute.catalogue import MODELS
from compute.errors import is_deliberate
from compute.jobs import cache
from compute.jobs.progress import Progress, silent
from compute.minimax import api, evaluation
from compute.minimax.rules.rule import Rule
from compute.normal_mean import CoverageWarning, registry, volume_floor
from compute.normal_mean.base import ConfidenceSet, worst_radius_ratio
from compute.normal_mean.families import minimax as ball_games
from compute.normal_mean.families import optimal_shape
from compute.normal_mean.families.tseng_brown import TsengBrown
from compute.normal_mean.optimized import solve as optimizer

Result = dict[str, float | str]  # by column
_EXACT_GRID = 201  # points at which a model's worst cases are sought, where each is a finite sum
_SIMULATED_GRID = 25  # and where each is a simulation


class Row(NamedTuple):
    """One setting of a sweep, and what to compute there."""

    settings: tuple[tuple[str, Any], ...]
    quantities: tuple[str, ...]
    gammas: tuple[float, ...]
    seed: int


def algorithm_versions() -> list[int]:
    """Those of every solver that a row can call."""
    return [module.ALGORITHM_VERSION for module in (api, ball_games, optimizer, optimal_shape)]


def _game_value(made: ConfidenceSet | Rule) -> float:
    if not hasattr(made, "value_bounds"):
        raise NotApplicableError("only mes, mr and average are solved as a game")
    return made.value_bounds.upper


def _floor_distance(made: ConfidenceSet) -> float:
    if made.df is not None:
        raise NotApplicableError("the floor is for known variance")
    return made.scaled_expected_volume(0) / volume_floor(0, dim=made.dim, alpha=made.alpha, bound=made.bound) - 1


def _tseng_brown(made: ConfidenceSet) -> TsengBrown:
    if not isinstance(made, TsengBrown):
        raise NotApplicableError("it is a property of tseng-brown")
    return made


def _spread(rule: Rule) -> Array:
    """Where a model's worst cases are sought: a grid that holds the corners."""
    return evaluation.worst_case_grid(rule, _EXACT_GRID, _SIMULATED_GRID)


OF_SETS: dict[str, Callable[[ConfidenceSet], float]] = {
    "minimum_coverage": lambda made: made.minimum_coverage().value,
    "volume_at_zero": lambda made: made.scaled_expected_volume(0),
    "maximum_expected_volume": lambda made: made.maximum_expected_volume().value,
    "worst_radius_ratio": worst_radius_ratio,
    "distance_from_floor": _floor_distance,
    "game_value": _game_value,
    "dominates": lambda made: int(_tseng_brown(made).dominance().dominates),
    "meets_conditions": lambda made: int(all(_tseng_brown(made).conditions())),
}
OF_RULES: dict[str, Callable[[Rule, int], float]] = {
    "minimum_coverage": lambda rule, seed: float(np.min(rule.coverage(_spread(rule), seed=seed))),
    "maximum_expected_size": lambda rule, seed: float(np.max(rule.expected_size(_spread(rule), seed=seed))),
    "maximum_regret": lambda rule, seed: float(evaluation.regrets(rule, _spread(rule), seed).max()),
    "game_value": lambda rule, _: _game_value(rule),
}
AT_GAMMAS = {"expected_volume": "scaled_expected_volume", "coverage": "coverage"}


def names(of_models: bool) -> tuple[str, ...]:
    """The quantities that a spec may ask for."""
    return (*(OF_RULES if of_models else (*OF_SETS, *AT_GAMMAS)), "seconds")


def columns(quantity: str, gammas: tuple[float, ...]) -> list[str]:
    """The columns that a quantity fills."""
    return [f"{quantity}_at_{gamma:.10g}" for gamma in gammas] if quantity in AT_GAMMAS else [quantity]


def _make(settings: dict[str, Any], seed: int, progress: Progress) -> ConfidenceSet | Rule:
    if "model" not in settings:
        with warnings.catch_warnings(action="ignore", category=CoverageWarning):
            return registry.build(registry.make_request(**settings), progress)
    model = settings.pop("model")
    method = settings.pop("method")
    alpha = settings.pop("alpha")
    return api.build(api.fitter_for(MODELS[model].make(**settings)), api.Question(method, alpha, seed), progress)


def _measure(made: ConfidenceSet | Rule, quantity: str, row: Row) -> Result:
    if quantity in AT_GAMMAS:
        values = getattr(made, AT_GAMMAS[quantity])(row.gammas).tolist()
        return dict(zip(columns(quantity, row.gammas), values, strict=True))
    if quantity == "seconds":
        return {}
    return {quantity: OF_RULES[quantity](made, row.seed) if isinstance(made, Rule) else OF_SETS[quantity](made)}


@contextmanager
def _noting(problems: list[str], lead: str = "") -> Iterator[None]:
    """A reason goes into the row's status. A fault of ours is raised, so that it is logged and never stored."""
    try:
        yield
    except Exception as error:
        if not is_deliberate(error):
            raise
        problems.append(f"{lead}{error}")


def compute_row(row: Row, progress: Progress = silent) -> Result:
    """The row's quantities and its status. One that cannot be had is left out, and the status says why."""
    start = time.perf_counter()
    result: Result = {}
    problems: list[str] = []
    with _noting(problems):
        made = _make(dict(row.settings), row.seed, progress)
        for quantity in row.quantities:
            progress(1.0, quantity)
            with _noting(problems, f"no {quantity}: "):
                result |= _measure(made, quantity, row)
    if "seconds" in row.quantities:
        result["seconds"] = round(time.perf_counter() - start, 6)
    return result | {"status": "; ".join(problems) or "ok"}


def recompute_row(row: Row, progress: Progress = silent) -> Result:
    """The same, without any design or rule that was solved before."""
    with cache.refreshing():
        return compute_row(row, progress)
