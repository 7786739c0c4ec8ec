"""The public entry points: a model and a method in, a rule out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._checks import ALPHA, SEED, Choice, Number, scalar_or_array
from compute.jobs import cache
from compute.jobs.progress import Progress, silent
from compute.jobs.threads import one_blas_thread
from compute.minimax import calibrated, rivals
from compute.minimax.engines.base import Engine, Prior
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.engines.sampled import SampledEngine
from compute.minimax.fit import Fit, fit
from compute.minimax.game import Solution, solve_game
from compute.minimax.gaussian import is_gaussian
from compute.minimax.model import Checked
from compute.minimax.rule import Rule
from compute.minimax.space import Space

ALGORITHM_VERSION = 2
MEMORY_LIMIT = 2.0  # GB
GAP = Number("gap", "Gap", 1e-4, 0.2, log=True, help="Between the bounds, relative to the expected size.")


class MethodInfo(NamedTuple):
    title: str
    guarantee: str


METHODS = {
    "mes": MethodInfo("Minimax size", "Calibrated at every θ. The least worst-case expected size."),
    "mr": MethodInfo("Minimax regret", "Calibrated at every θ. The least worst-case excess over the floor."),
    "lr": MethodInfo("Likelihood ratio", "Calibrated at every θ (Feldman and Cousins)."),
    "csq": MethodInfo("Chi-square", "Exact coverage, proved. Large, and sometimes empty."),
    "mle": MethodInfo("Maximum likelihood", "No guarantee: right only in large samples."),
    "scr": MethodInfo("Score", "Exact for Gaussian errors; otherwise right only in large samples."),
}
METHOD = Choice("method", "Method", tuple(METHODS))
_RIVALS: dict[str, Any] = {"csq": rivals.ChiSquare, "mle": rivals.MaximumLikelihood, "scr": rivals.Score}


def engine_for(model: Any, memory_limit: float = MEMORY_LIMIT) -> Engine:
    checked = Checked(model)
    space = Space(checked)
    theta = space.theta(space.sample[0])
    checked.log_density(theta, checked.simulate(theta, 3, np.random.default_rng(0)))
    with one_blas_thread():
        return (GaussianEngine if is_gaussian(model) else SampledEngine)(checked, space, memory_limit)


def _solve(engine: Engine, method: str, alpha: float, gap: float, seed: int, progress: Progress) -> dict[str, Any]:
    if method == "lr":
        table = calibrated.tabulate(engine, engine.profile(), alpha, seed, np.empty((0, engine.space.count)), progress)
        return {"table": [table.values.tolist(), table.error]}
    solution = solve_game(engine, method, alpha, gap, seed, progress)
    heaviest = solution.prior.points[np.argsort(-solution.prior.weights)[:2]]
    table = calibrated.tabulate(engine, engine.mixture(solution.prior), alpha, seed, heaviest, progress)
    return {
        "table": [table.values.tolist(), table.error],
        "prior": [part.tolist() for part in solution.prior],
        "solution": solution[1:],
    }


def build(
    engine: Engine, method: str, alpha: float, seed: int, gap: float | None, progress: Progress, key: Any = None
) -> Rule:
    """`key` names a model in the disk cache. A built-in class has its own, which a subclass does not inherit."""
    engine.reserve_regions()
    if method in _RIVALS:
        return _RIVALS[method](engine, method, alpha, seed)
    gap = gap or (0.001 if engine.space.count == 1 else 0.01)
    if "_cache_key" in vars(type(engine.model.model)):
        key = engine.model.model._cache_key()
    compute = partial(_solve, engine, method, alpha, gap, seed, progress)
    with one_blas_thread():
        solved = (
            cache.remember(["rule", ALGORITHM_VERSION, key, method, alpha, gap, seed], compute) if key else compute()
        )
    table = calibrated.Table(np.array(solved["table"][0]), solved["table"][1])
    if method == "lr":
        return calibrated.CalibratedRule(engine, method, alpha, seed, engine.profile(), table)
    solution = Solution(Prior(*map(np.array, solved["prior"])), *solved["solution"])
    return calibrated.MinimaxRule(engine, method, alpha, seed, solution, table)


def solve(
    model: Any,
    method: str = "mes",
    alpha: float = 0.05,
    *,
    seed: int = 0,
    gap: float | None = None,
    memory_limit: float = MEMORY_LIMIT,
) -> Rule:
    """A 1 - alpha confidence rule for `model`.

    "mes" has the least worst-case expected size over the parameter space, and "mr" the least worst-case
    excess over the floor. "lr", "csq", "mle" and "scr" are their rivals. The rule depends on the model
    alone, not on the data, so one solve serves every data set.

    The game stops when its bounds are within `gap` of the expected size: by default 1%, and 0.1% for one
    parameter. A solve that would need more than `memory_limit` gigabytes is refused.
    """
    method, alpha, seed = METHOD.check(method), ALPHA.check(alpha), SEED.check(seed)
    gap = None if gap is None else GAP.check(gap)
    engine = engine_for(model, Number("memory_limit", "", 0.001, 4096).check(memory_limit))
    return build(engine, method, alpha, seed, gap, silent)


def size_floor(model: Any, theta: ArrayLike, alpha: float = 0.05, *, seed: int = 0) -> Any:
    """The least expected size at `theta` (..., k) of any 1 - alpha rule. No one rule attains it everywhere."""
    engine, alpha, seed = engine_for(model), ALPHA.check(alpha), SEED.check(seed)
    theta = engine.model.points(theta)
    engine.reserve(engine.space.size(engine.plan.nulls) * 4000)
    return scalar_or_array(engine.floor(theta.reshape(-1, theta.shape[-1]), alpha, (seed, 0)).reshape(theta.shape[:-1]))


def best_fit(model: Any, x: ArrayLike) -> Fit:
    """The theta of greatest likelihood within the parameter space, and whether it is on the edge."""
    engine = engine_for(model)
    return fit(engine, engine.model.one_data_set(x))
