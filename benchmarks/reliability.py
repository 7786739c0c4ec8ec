"""The search for the best vertex."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.baselines import best_vertex
from benchmarks.figures import Figure, against, duration, timed
from compute.reliability import sets, system_bound
from compute.reliability.system import System


def _components(count: int) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    rng = np.random.default_rng(count)
    return rng.permutation(np.arange(count) % 6), rng.integers(500, 5000, count), 2


def measure() -> Iterator[Figure]:
    """Large systems, and a small one beside a visit to every vertex."""
    for count, target in ((200, "about 0.2 s"), (2000, "about 5 s")):
        seconds = timed(partial(system_bound, *_components(count)), 5)
        yield Figure(f"Family R, {count:,} components, six distinct counts", duration(seconds), "", target)
    failures, trials, redundancy = _components(20)
    _, caps, total = sets.confidence_set(failures.astype(float), 0.9, "R", 0.5, np.zeros(20), np.full(20, np.inf))
    brute = timed(partial(best_vertex, System.checked(20, trials, redundancy, None).terms, caps, total))
    yield against(
        "Family R, 20 components",
        timed(partial(system_bound, failures, trials, redundancy), 9),
        "every vertex",
        brute,
        "",
    )
