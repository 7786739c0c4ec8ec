"""Exact intervals for a difference of two proportions, at 90%."""

from collections.abc import Iterator
from functools import partial

from benchmarks.figures import Figure, duration, peak_megabytes, uncached
from compute import minimax


def _interval(method: str, trials: int) -> None:
    rule = minimax.solve(minimax.TwoProportions(trials, trials), method, 0.1, interest="difference")
    rule.region([round(0.7 * trials), round(0.4 * trials)])


def measure() -> Iterator[Figure]:
    for method in ("lr", "average"):  # loads the kernels
        _interval(method, 2)
    for method, trials, target in (("average", 10, "2 s"), ("average", 50, "30 s; 1 GB"), ("lr", 200, "5 s")):
        seconds = uncached(partial(_interval, method, trials))
        what = f"A difference of proportions, `{method}`, n = {trials} and {trials}"
        yield Figure(what, f"{duration(seconds)}; {peak_megabytes():.0f} MB", "", f"about {target}")
