"""The supernova problem, on the simulated survey."""

import time
from collections.abc import Iterator

import iminuit
import numpy as np

from benchmarks.figures import Figure, against, duration, empty_cache, peak_megabytes, timed, uncached
from compute import minimax
from compute._array import Array
from compute.minimax.models.supernovae import SURVEY_TRUTH, simulated_survey
from compute.minimax.rules.region_rule import BayesRegionRule

_DATA_SETS = 2000


def _survey(count: int) -> minimax.Supernovae:
    redshift, _, sigma = simulated_survey(count)
    return minimax.Supernovae(redshift, sigma)


def _region(rule: BayesRegionRule, x: Array) -> tuple[float, bool]:
    region = rule.region(x)
    return region.size, bool(region.contains(SURVEY_TRUTH))


def _contour(model: minimax.Supernovae, x: Array) -> tuple[float, bool]:
    """The area of iminuit's profile-likelihood contour, and whether it holds the truth."""
    from matplotlib.path import Path

    fit = iminuit.Minuit(lambda omega_m, h0: -2 * model.log_density([omega_m, h0], x), *SURVEY_TRUTH)
    fit.limits = list(model.parameters.values())
    u, v = fit.migrad().mncontour("omega_m", "h0", cl=0.95, size=40).T
    return abs(u @ np.roll(v, 1) - v @ np.roll(u, 1)) / 2, Path(np.column_stack([u, v])).contains_point(SURVEY_TRUTH)


def _solved(model: minimax.Supernovae) -> tuple[BayesRegionRule, float]:
    """The rule of minimax expected size, and its gap."""
    rule = minimax.solve(model, "mes")
    assert isinstance(rule, BayesRegionRule)
    return rule, 1 - rule.value_bounds.lower / rule.value_bounds.upper


def progress_figure(what: str, model: minimax.Model, method: str, x: Array | None = None) -> Figure:
    """How closely the bar of a solve, or with `x` of a solve and a region, follows the share of the time spent."""
    reports = [(time.perf_counter(), 0.0)]

    def record(fraction: float, note: str, preview: object = None) -> None:
        reports.append((time.perf_counter(), max(round(fraction, 2), reports[-1][1])))

    with empty_cache():
        rule = minimax.solve(model, method, progress=record)
        if x is not None:
            rule.region(x)
    times, shown = np.array([*reports, (time.perf_counter(), 1.0)]).T
    spent = (times - times[0]) / np.ptp(times)
    rest = np.diff(spent[np.unique(shown, return_index=True)[1]]).max()
    lag = np.abs(spent[1:] - shown[:-1]).max()
    return Figure(f"The progress bar of {what}", f"longest rest {rest:.0%}", f"at most {lag:.0%} from the clock", "20%")


def measure() -> Iterator[Figure]:
    minimax.solve(minimax.BoundedNormalMean())  # loads the kernels
    model = _survey(182)
    ours = uncached(lambda: minimax.solve(model, "mes"), 3)
    rule, gap = _solved(model)
    yield Figure(
        f"Supernova MES, to a gap of {gap:.1%}", f"{duration(ours)}; {peak_megabytes():.0f} MB", "", "about 1 s; 1 GB"
    )

    games: list[minimax.PaperGame] = []
    theirs = timed(lambda: games.append(minimax.PaperGame(model, atoms=rule.prior.points)))
    while theirs < 31 * ours and not (
        games[0].history and np.ptp(games[0].history[-1]) <= 0.01 * games[0].history[-1].upper
    ):
        theirs += timed(lambda: games[0].play(50))
    lower, upper = games.pop().history[-1]
    name = (
        f"the paper's algorithm on the same {len(rule.prior.points)} atoms, stopped at a gap of {1 - lower / upper:.1%}"
    )
    yield against("The same solve", ours, name, theirs, "30×")

    x = model.simulate(SURVEY_TRUTH, _DATA_SETS, np.random.default_rng(0))
    mine, others = list[tuple[float, bool]](), list[tuple[float, bool]]()
    each = timed(lambda: mine.append(_region(rule, x[len(mine)])), _DATA_SETS)
    contour = timed(lambda: others.append(_contour(model, x[len(others)])), _DATA_SETS)
    quality = ["mean area {:.3f}, coverage {:.3f}".format(*np.mean(results, axis=0)) for results in (mine, others)]
    yield against(
        f"A new data set's region ({quality[0]}, of {_DATA_SETS})",
        each,
        f"`mncontour` ({quality[1]})",
        contour,
        "about 50 ms",
    )

    gaps: list[float] = []
    large = uncached(lambda: gaps.append(_solved(_survey(1829))[1]))
    yield Figure(
        f"MES for 1,829 supernovae, to a gap of {gaps[0]:.1%}",
        duration(large),
        f"{large / ours:.1f} times the cost of 182",
        "at most 8 times",
    )

    few, many = (minimax.Supernovae(simulated_survey(count)[0], 0.2) for count in (182, 1820))
    small, large = uncached(lambda: _solved(few), 3), uncached(lambda: _solved(many))
    ratio = f"{large / small:.1f} times the cost of 182"
    yield Figure("MES for 1,820 supernovae with equal errors", duration(large), ratio, "at most 8 times")
    yield progress_figure("that game", many, "mes")
