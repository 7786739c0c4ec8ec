"""From an ordinary model to its interval for one quantity."""

from collections.abc import Iterator
from functools import partial

import iminuit
import numpy as np

from benchmarks.figures import Figure, against, duration, peak_megabytes, timed, uncached
from benchmarks.quantities import QUANTITIES, Quantity
from compute import minimax
from compute._array import Array
from compute.minimax.models.supernovae import simulated_survey

_TOYS, _TIMED_TOYS, _SCANNED_VALUES = 2000, 40, 40


def _minuit(case: Quantity, x: Array) -> tuple[iminuit.Minuit, int]:
    """A fit, and the interest's place in it. A function of theta takes the place of the first parameter."""
    model, start = case.model, np.array(case.truth, float)
    bounds = [each[:2] for each in model.parameters.values()]

    def theta(point: Array) -> Array:
        """The one such function here is its first parameter plus a term in the others."""
        shift = case.value(np.append(0, point[1:])) if callable(case.interest) else 0.0
        return np.append(point[0] - shift, point[1:])

    place = 0 if callable(case.interest) else list(model.parameters).index(case.interest)
    start[place] = case.value(start)
    fit = iminuit.Minuit(lambda point: -2 * model.log_density(theta(point), x[None])[0], start)
    fit.limits = bounds
    return fit, place


def _minos(case: Quantity, ends: list[float]) -> None:
    fit, place = _minuit(case, case.data())
    errors = fit.migrad().minos(place, cl=0.95).merrors[0]
    ends[:] = fit.values[place] + errors.lower, fit.values[place] + errors.upper


def _toy_scan(case: Quantity) -> float:
    """The seconds that it would take to fit each toy twice, free and fixed, at each scanned value of the interest."""

    def some_toys() -> None:
        for toy in case.model.simulate(np.array(case.truth, float), _TIMED_TOYS, np.random.default_rng(0)):
            for fixed in (False, True):
                fit, place = _minuit(case, toy)
                fit.fixed[place], fit.strategy = fixed, 0
                fit.migrad()

    return timed(some_toys) * _SCANNED_VALUES * _TOYS / _TIMED_TOYS


def _interval(model: object, method: str, alpha: float, interest: object, x: Array, ends: list[float]) -> None:
    extent = minimax.solve(model, method, alpha, interest=interest).region(x).extent  # type: ignore[arg-type]
    assert extent is not None
    ends[:] = extent[0]


def measure() -> Iterator[Figure]:
    ends: list[float] = []
    usual: list[float] = []
    for method in ("lr", "mes"):  # loads the kernels
        _interval(minimax.TwoProportions(2, 2), method, 0.1, "difference", np.ones(2), ends)
        plane = minimax.GaussianModel(np.asarray, {"a": (-2, 2), "b": (-2, 2)}, sigma=1)
        _interval(plane, method, 0.1, "a", np.zeros(2), ends)
    for name, case in QUANTITIES.items():
        ours = timed(partial(_interval, case.model, "lr", 0.05, case.interest, case.data(), ends))
        what = "`{}`, `lr`: {:.4g} to {:.4g}".format(name, *ends)
        yield against(what, ours, "a toy scan", _toy_scan(case), f"{case.seconds} s")
        theirs = timed(partial(_minos, case, usual))
        yield Figure("The same", "", "`minos`, approximate, {:.4g} to {:.4g}: ".format(*usual) + duration(theirs), "")
    redshift, moduli, sigma = simulated_survey(580)
    for method, target in (("lr", "3 s"), ("mes", "20 s"), ("mr", "20 s")):
        ours = uncached(partial(_interval, minimax.Supernovae(redshift, sigma), method, 0.05, "omega_m", moduli, ends))
        yield Figure(f"Ωₘ alone for 580 supernovae, `{method}`", duration(ours), "", target)
    for method, trials, target in (("average", 10, "2 s"), ("average", 50, "30 s"), ("lr", 200, "5 s")):
        x, model = np.round(trials * np.array([0.7, 0.4])), minimax.TwoProportions(trials, trials)
        ours = uncached(partial(_interval, model, method, 0.1, "difference", x, ends))
        what = f"A difference of proportions at 90%, `{method}`, n = {trials} and {trials}"
        yield Figure(what, duration(ours), "", f"about {target}")
    yield Figure("Peak memory of all these", f"{peak_megabytes():.0f} MB", "", "1 GB")
