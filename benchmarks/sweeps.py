"""How sweeps scale, and what each row costs beyond its own work."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil

from benchmarks.figures import Figure, against, duration, timed, uncached
from compute.jobs.pool import Pool
from compute.normal_mean import confidence_set
from compute.sweeps import run
from compute.sweeps.quantities import compute_row
from compute.sweeps.runner import Sweep
from compute.sweeps.spec import Spec
from explorer.work.warm_up import compile_kernels


def _machine_gain() -> float:
    """What a second core gives a kernel that shares nothing. Two threads of one physical core give far under 2."""
    work = partial(confidence_set("casella-hwang", 10).coverage, np.linspace(0, 20, 30_000))
    work()
    with ThreadPoolExecutor(2) as threads:
        return 2 * timed(work, 3) / timed(lambda: list(threads.map(lambda _: work(), range(2))), 3)


def measure() -> Iterator[Figure]:
    spec = {"version": 1, "method": "optimized-sphere", "dim": list(range(3, 23)), "quantities": ["volume_at_zero"]}
    one, two = (uncached(partial(run, spec | {"alpha": [0.05, 0.1]}, workers=workers)) for workers in (1, 2))
    what = f"40 optimiser rows on two workers (a bare kernel gains {_machine_gain():.2f}× here)"
    yield against(what, two, "one worker", one, "1.7×")

    alphas = {"start": 0.01, "stop": 0.5, "count": 10_000}
    cheap = Spec.checked(spec | {"method": "standard", "dim": 3, "alpha": alphas})
    direct, memory = timed(lambda: [compute_row(row) for row in cheap.rows()]), []
    with Pool.open(1) as pool:
        pool.submit(compile_kernels).future.result()
        pooled = timed(
            lambda: Sweep(cheap).run(pool, on_row=lambda: memory.append(psutil.Process().memory_info().rss >> 20))
        )
    ours = f"{duration((pooled - direct) / 10_000)}; {memory[1000]} MB at row 1,000 and {memory[-1]} MB at the end"
    yield Figure(
        "Overhead a row, 10,000 cheap rows", ours, f"the row itself: {duration(direct / 10_000)}", "5 ms; memory flat"
    )
