"""What a sweep can ask of a normal-mean set or of a model's rule, and how one row is computed."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from compute._array import Array
from compute._checks import NotApplicableError
from compute.jobs.progress import CancelledError, Progress, silent
from compute.minimax import solver
from compute.minimax.models.registry import MODELS
from compute.minimax.rule import Rule
from compute.minimax.space import Density
from compute.normal_mean import CoverageWarning, registry, volume_floor
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.tseng_brown import TsengBrown


class Row(NamedTuple):
    settings: tuple[tuple[str, Any], ...]
    quantities: tuple[str, ...]
    gammas: tuple[float, ...]
    seed: int


def _game_value(made: Any) -> float:
    if not hasattr(made, "value_bounds"):
        raise NotApplicableError("only mes and mr play a game")
    return made.value_bounds.upper


def _floor_distance(made: ConfidenceSet) -> float:
    if made.df is not None:
        raise NotApplicableError("the floor is for known variance")
    return made.scaled_expected_volume(0) / volume_floor(0, dim=made.dim, alpha=made.alpha, bound=made.bound) - 1


def _worst_ratio(made: ConfidenceSet) -> float:
    if made.bound is None and made._far_volume == math.inf:
        return math.inf
    worst = float(made._ratio_scan[1].max())
    return worst if made.bound else max(worst, 1.0)  # every such set tends to the standard one


def _egg(made: ConfidenceSet) -> TsengBrown:
    if not isinstance(made, TsengBrown):
        raise NotApplicableError("it is a property of tseng-brown")
    return made


def _spread(rule: Rule) -> Array:
    """Where a model's worst cases are sought: a grid that holds the corners."""
    count = 201 if rule._engine.exact else 25
    return rule._engine.space.points(Density(1.0, count, count))


def _worst_regret(rule: Rule) -> float:
    points = _spread(rule)
    return float(
        (rule.expected_size(points, seed=rule._seed) - rule._engine.floor(points, rule.alpha, rule._seed)).max()
    )


OF_SETS: dict[str, Callable[[ConfidenceSet], Any]] = {
    "minimum_coverage": lambda made: made.minimum_coverage().value,
    "volume_at_zero": lambda made: made.scaled_expected_volume(0),
    "maximum_expected_volume": lambda made: made.maximum_expected_volume().value,
    "worst_radius_ratio": _worst_ratio,
    "distance_from_floor": _floor_distance,
    "game_value": _game_value,
    "dominates": lambda made: int(_egg(made).dominance().dominates),
    "meets_conditions": lambda made: int(all(_egg(made).conditions())),
}
OF_RULES: dict[str, Callable[[Rule], Any]] = {
    "minimum_coverage": lambda rule: float(rule.coverage(_spread(rule), seed=rule._seed).min()),
    "maximum_expected_size": lambda rule: float(rule.expected_size(_spread(rule), seed=rule._seed).max()),
    "maximum_regret": _worst_regret,
    "game_value": _game_value,
}
AT_GAMMAS = {"expected_volume": "scaled_expected_volume", "coverage": "coverage"}


def names(of_models: bool) -> tuple[str, ...]:
    return (*(OF_RULES if of_models else (*OF_SETS, *AT_GAMMAS)), "seconds")


def columns(quantity: str, gammas: tuple[float, ...]) -> list[str]:
    return [f"{quantity}_at_{gamma:.10g}" for gamma in gammas] if quantity in AT_GAMMAS else [quantity]


def _make(settings: dict[str, Any], seed: int, progress: Progress) -> Any:
    if "model" not in settings:
        with warnings.catch_warnings(action="ignore", category=CoverageWarning):
            return registry.build(registry.make_request(**settings), progress)
    model, method, alpha = (settings.pop(name) for name in ("model", "method", "alpha"))
    return solver.build(solver.engine_for(MODELS[model].make(**settings)), method, alpha, seed, None, progress)


def compute_row(row: Row, progress: Progress = silent) -> dict[str, Any]:
    """The row's quantities and its status. One that cannot be had is left out, and the status says why."""
    start, settings, problems = time.perf_counter(), dict(row.settings), []
    of, out = OF_RULES if "model" in settings else OF_SETS, dict[str, Any]()
    try:
        made = _make(settings, row.seed, progress)
        for quantity in row.quantities:
            progress(1.0, quantity)
            try:
                if quantity in AT_GAMMAS:
                    values = getattr(made, AT_GAMMAS[quantity])(row.gammas).tolist()
                    out.update(zip(columns(quantity, row.gammas), values, strict=True))
                elif quantity in of:
                    out[quantity] = of[quantity](made)
            except (ValueError, ArithmeticError) as error:
                problems.append(f"no {quantity}: {error}")
    except CancelledError:
        raise
    except Exception as error:  # the other rows go on, whatever befalls this one
        problems.append(str(error) or type(error).__name__)
    if "seconds" in row.quantities:
        out["seconds"] = round(time.perf_counter() - start, 6)
    return out | {"status": "; ".join(problems) or "ok"}
