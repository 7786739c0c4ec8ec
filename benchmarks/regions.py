"""From an ordinary model, with loose bounds, to its first region."""

from collections.abc import Iterator
from functools import partial

import iminuit
import numpy as np

from benchmarks.figures import Figure, against, duration, peak_megabytes, timed
from benchmarks.minimax import progress_figure
from benchmarks.models import CASES, wave
from compute import minimax
from compute._array import Array
from compute.minimax.game.solver import GameResult
from compute.minimax.rules.rule import Rule

_NAMES = ("enzyme", "oscillation", "lifetimes", "dark-energy")
_VARIED = ("oscillation", "dark-energy")  # their cost depends much on the data
_TOYS, _TIMED_NODES, _TIMED_TOYS = 2000, 5, 20
_NODES_A_SIDE = {1: 400, 2: 40, 3: 20}  # coarser than any of these regions needs


def _toy_scan(model: minimax.Model) -> tuple[int, float]:
    """The nodes of a plain grid, and the seconds that it would take to fit every toy at each."""
    rng = np.random.default_rng(0)
    bounds = np.array(list(model.parameters.values()), float)

    def fit(start: Array, toy: Array) -> None:
        search = iminuit.Minuit(lambda theta: -2 * model.log_density(theta, toy[None])[0], start)
        search.limits, search.strategy = bounds, 0
        search.migrad()

    def some_nodes() -> None:
        for node in rng.uniform(bounds[:, 0], bounds[:, 1], (_TIMED_NODES, len(bounds))):
            for toy in model.simulate(node, _TIMED_TOYS, rng):
                fit(node, toy)

    nodes = _NODES_A_SIDE[len(bounds)] ** len(bounds)
    return nodes, timed(some_nodes) * nodes * _TOYS / (_TIMED_NODES * _TIMED_TOYS)


def _first_region(model: minimax.Model, x: Array, method: str, rules: list[Rule]) -> None:
    rules[:] = [minimax.solve(model, method)]
    rules[0].region(x)


def measure() -> Iterator[Figure]:
    rules: list[Rule] = []
    for name in ("fractions", "uniform"):  # loads the kernels
        _first_region(CASES[name].model, CASES[name].data()[0], "mes", rules)
    cases = {name: (CASES[name].model, CASES[name].data(10 if name in _VARIED else 1)) for name in _NAMES}
    for name, (model, data) in {**cases, "wave": (wave(), np.zeros((1, 8)))}.items():
        times = [timed(partial(_first_region, model, x, "lr", rules)) for x in data]
        what = f"`{name}`, `lr`" + f", median of {len(data)} data sets" * (len(data) > 1)
        nodes, theirs = _toy_scan(model)
        yield against(what, float(np.median(times)), f"a toy scan of {nodes:,} nodes", theirs, "5 s; 100×")
        inner = timed(partial(rules[0].region, data[-1], 0.32))
        yield Figure(f"`{name}`, 68% too", duration(inner), f"{inner / times[-1]:.0%} of the first", "little more")
    yield progress_figure("`oscillation`'s first region", CASES["oscillation"].model, "lr", cases["oscillation"][1][0])
    for name in _NAMES:
        ours = timed(partial(_first_region, CASES[name].model, CASES[name].data()[0], "mes", rules))
        assert isinstance(rules[0], GameResult)
        lower, upper = rules[0].value_bounds
        yield Figure(f"`{name}`, `mes`, to a gap of {1 - lower / upper:.1%}", duration(ours), "", "about 30 s")
    yield Figure("Peak memory of all these", f"{peak_megabytes():.0f} MB", "", "2 GB")
