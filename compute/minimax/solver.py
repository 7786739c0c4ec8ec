"""The public entry points: a model and a method in, a rule out."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import ALPHA, SEED, Choice, NotApplicableError, Number, scalar_or_array
from compute.errors import InputError, ResultWarning
from compute.jobs.progress import Progress, reporting
from compute.jobs.threads import one_blas_thread
from compute.minimax import board, consistency, game, rivals, stored
from compute.minimax.calibrated import BayesRule, CalibratedRule
from compute.minimax.engines.base import Engine
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.engines.sampled import SampledEngine
from compute.minimax.fit import Fit, fit, pressed_against
from compute.minimax.gaussian import is_gaussian
from compute.minimax.interest.contest import IntervalContest
from compute.minimax.interest.quantity import Interest, of_theta, quantity_for
from compute.minimax.interest.rules import AverageInterval, ProfileInterval
from compute.minimax.methods import METHOD, METHODS
from compute.minimax.model import Checked
from compute.minimax.references import Profile
from compute.minimax.region import pressed_warning
from compute.minimax.rule import Rule
from compute.minimax.space import Quadrature, Space
from compute.minimax.symmetry import symmetries

ALGORITHM_VERSION = 5
MEMORY_LIMIT = 2.0  # GB
GAP = Number("gap", "Gap", 1e-4, 0.2, log=True, help="Between the bounds, relative to the expected size.")
SIDE = Choice("side", "Side", ("both", "upper", "lower"), help="An interval, or a limit on one side only.")
_RIVALS: dict[str, Callable[[Engine, str, float, int], Rule]] = {
    "csq": rivals.ChiSquare,
    "mle": rivals.MaximumLikelihood,
    "scr": rivals.Score,
}
_FLOOR_SLACK = 20.0  # the floor's integrand has vanished where the log likelihood is this far below its best


class Aim(NamedTuple):
    """What a rule is for, beyond the whole of theta under a uniform prior."""

    interest: Interest | None = None
    side: str = "both"
    prior: Callable[[Array], ArrayLike] | None = None


def engine_for(model: object, memory_limit: float = MEMORY_LIMIT) -> Engine:
    checked = Checked(model)
    space = Space(checked)
    theta = space.theta(space.sample[0])
    checked.log_density(theta, checked.simulate(theta, 3, np.random.default_rng(0)))
    with one_blas_thread():
        if is_gaussian(model):
            return GaussianEngine(checked, space, memory_limit)
        engine = SampledEngine(checked, space, memory_limit)
        consistency.check_shortcuts(engine)
        if not checked.built_in:  # which the tests check
            consistency.check(engine)
        return engine


def _prior_density(engine: Engine, prior: Callable[[Array], ArrayLike] | None) -> Callable[[Array], Array]:
    if prior is None:
        return lambda theta: np.ones(len(theta))
    function = of_theta("prior", prior, engine.space)

    def density(theta: Array) -> Array:
        values = function(theta)
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise InputError("prior must be a density: finite, never negative, and not 0 everywhere")
        return values

    return density


def build(
    engine: Engine,
    method: str,
    alpha: float,
    seed: int,
    gap: float | None,
    progress: Progress,
    label: object = None,
    aim: Aim = Aim(),  # noqa: B008
) -> Rule:
    """With a `label`, which is JSON data, a game is kept in the disk cache even if the model is not built in."""
    if aim.prior is not None and method != "average":
        raise InputError(f'prior is for the method "average", not {method!r}')
    quantity = quantity_for(engine, aim.interest, aim.side)
    if method in _RIVALS:
        if quantity is not None:
            raise NotApplicableError(f"interest and side need the method lr, average, mes or mr, not {method!r}")
        return _RIVALS[method](engine, method, alpha, seed)
    if method == "lr":
        if quantity is not None:
            return ProfileInterval(engine, method, alpha, seed, quantity)
        return CalibratedRule(engine, method, alpha, seed, Profile(engine))
    gap = gap or (0.001 if engine.space.count == 1 and quantity is None else 0.01)

    def play() -> game.Solution:
        where = board.make_board(engine, alpha, progress)
        contest: game.Contest = game.JointContest(engine, where, alpha, seed)
        if quantity is not None:
            contest = interval = IntervalContest(engine, where, quantity, alpha, seed, progress)
            where = interval.board
        if method == "average":
            return game.solve_average(
                contest, where, board.weighted(where, _prior_density(engine, aim.prior)), progress
            )
        return game.solve_game(contest, where, method == "mr", gap, progress)

    key = stored.model_key(engine, quantity, label)
    with one_blas_thread():
        if key is None or callable(aim.interest) or aim.prior is not None:
            solution = play()
        else:
            settings = [method, alpha, gap, seed, aim.interest, aim.side]
            solution = stored.remembered(engine, ["rule", ALGORITHM_VERSION, key, *settings], play)
    maps = symmetries(engine, None if aim.prior is None else _prior_density(engine, aim.prior))
    if quantity is not None:
        return AverageInterval(engine, method, alpha, seed, quantity, solution, maps)
    return BayesRule(engine, method, alpha, seed, solution, maps)


def solve(
    model: object,
    method: str = "mes",
    alpha: float = 0.05,
    *,
    interest: Interest | None = None,
    side: str = "both",
    prior: Callable[[Array], ArrayLike] | None = None,
    seed: int = 0,
    gap: float | None = None,
    memory_limit: float = MEMORY_LIMIT,
    progress: bool | Progress = False,
) -> Rule:
    """A 1 - alpha confidence rule for a model: for each theta, a test of level alpha.

    The rule depends on the model alone, not on the data, so one solve serves every data set. Choose the method
    before looking: the smallest of several regions is not a confidence region.

    Parameters
    ----------
    model
        A built-in model, a `GaussianModel`, or any object that follows `Model`.
    method
        "mes" has the least worst-case expected size, "mr" the least worst-case excess over the floor, and
        "average" the least mean size under `prior`. "lr" orders by the likelihood ratio, as Feldman and Cousins do.
        "csq", "mle" and "scr" are the classical rivals.
    alpha
        The chance of missing the truth, from 0.001 to 0.5.
    interest
        One quantity to give an interval for: a parameter's name, a name that the model offers, or a function of
        theta. The level then holds whatever the other parameters are.
    side
        "upper" or "lower" for a limit on that side only, with all of alpha spent there.
    prior
        For "average": a function of theta that is proportional to the prior density. By default it is uniform.
    seed
        The same seed gives the same rule.
    gap
        The game stops when its bounds are this close, relative to the expected size: by default 1%, and 0.1% for
        one parameter. Where the space is too large for that, the rule is still valid, and `converged` is false.
    memory_limit
        In gigabytes. A solve that would need more is refused.
    progress
        True shows a bar, here and in the rule's `region`.

    Returns
    -------
    Rule
        With `region`, `contains`, `p_value`, `coverage` and `expected_size`. Those of "mes", "mr" and "average"
        also have `prior`, `value_bounds`, `monte_carlo_error` and `converged`.

    Raises
    ------
    ModelError
        If the model breaks the protocol, or its `simulate` and `log_density` disagree.

    Warns
    -----
    ResultWarning
        If the game stops short of its gap. The coverage still holds.

    Examples
    --------
    >>> from compute import minimax
    >>> rule = minimax.solve(minimax.PoissonSignal(background=3, upper=25), "lr", alpha=0.1)
    >>> rule.region([10]).extent.round(2)
    array([[ 2.63, 13.5 ]])
    """
    method, alpha, seed = METHOD.check(method), ALPHA.check(alpha), SEED.check(seed)
    gap, aim = None if gap is None else GAP.check(gap), Aim(interest, SIDE.check(side), prior)
    with reporting(progress, METHODS[method].title) as report:
        report(0.0, "checking the model")
        engine = engine_for(model, Number("memory_limit", "", 0.001, 4096).check(memory_limit))
        rule = build(engine, method, alpha, seed, gap, report, aim=aim)
    rule._progress = progress
    if isinstance(rule, game.Played) and rule.caution:
        warnings.warn(rule.caution, ResultWarning, stacklevel=2)
    return rule


def floor_at(engine: Engine, theta: Array, alpha: float, seed: int) -> Array:
    """For rows of thetas. In a large space each has nulls of its own."""
    if board.fits_grids(engine):
        return engine.floor(theta, board.floor_nulls(engine), alpha, (seed, 0))
    out = []
    for point in theta:
        nulls = Quadrature.joined(tile.quadrature(0.4) for tile in engine.atlas.around(point, _FLOOR_SLACK))
        out.append(engine.floor(point[None], nulls, alpha, (seed, 0))[0])
    return np.array(out)


def size_floor(model: object, theta: ArrayLike, alpha: float = 0.05, *, seed: int = 0) -> float | Array:
    """The least expected size that any 1 - alpha rule can have when theta is true.

    No one rule attains it everywhere: each theta's floor belongs to the rule that stakes all on that theta.

    Parameters
    ----------
    model, alpha, seed
        As for `solve`.
    theta
        Of shape (..., k), within the parameter space.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from compute import minimax
    >>> round(minimax.size_floor(minimax.BoundedNormalMean(-10, 10), [0]), 2)  # the usual interval's is 3.92
    3.33
    """
    engine, alpha, seed = engine_for(model), ALPHA.check(alpha), SEED.check(seed)
    theta = engine.model.points(theta)
    return scalar_or_array(floor_at(engine, theta.reshape(-1, theta.shape[-1]), alpha, seed).reshape(theta.shape[:-1]))


def best_fit(model: object, x: ArrayLike) -> Fit:
    """The theta of greatest likelihood within the parameter space, among all the modes.

    Parameters
    ----------
    model
        As for `solve`.
    x
        One data set.

    Returns
    -------
    Fit
        `theta`; `on_boundary`, which says that the data may prefer a point outside; and for Gaussian errors
        `chi_square`.

    Examples
    --------
    >>> from compute import minimax
    >>> minimax.best_fit(minimax.BoundedNormalMean(0, 3), [-1])
    Fit(theta=array([0.]), on_boundary=True, chi_square=1.0)
    """
    engine = engine_for(model)
    x = engine.model.one_data_set(x)
    if pressed := pressed_against(engine, x):
        warnings.warn(pressed_warning(pressed), ResultWarning, stacklevel=2)
    return fit(engine, x)
