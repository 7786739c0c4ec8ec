"""One measured figure, and the ways of measuring."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import psutil

from compute._array import Array


class Figure(NamedTuple):
    what: str
    ours: str
    baseline: str = ""
    target: str = ""


def duration(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:.3g} hours"
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def spread(delays: Sequence[float] | Array) -> str:
    return f"median {duration(float(np.median(delays)))}, 95th percentile {duration(np.quantile(delays, 0.95))}"


def timed(function: Callable[[], object], repeats: int = 1) -> float:
    """The median, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def against(what: str, ours: float, name: str, theirs: float, target: str) -> Figure:
    return Figure(what, duration(ours), f"{name}: {duration(theirs)} ({theirs / ours:,.1f}×)", target)


@contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CONFSET_CACHE_DIR"] = folder
        yield


def uncached(function: Callable[[], object], repeats: int = 1) -> float:
    def afresh() -> None:
        with empty_cache():
            function()

    return timed(afresh, repeats)


def peak_megabytes() -> float:
    if os.name == "nt":
        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if psutil.MACOS else 10)
