"""Coverage curves, the game in a ball, and the optimiser."""

from collections.abc import Iterator

import numpy as np

from benchmarks.baselines import coverage_by_double_integral
from benchmarks.figures import Figure, against, duration, peak_megabytes, timed, uncached
from compute.jobs.threads import one_blas_thread
from compute.normal_mean import confidence_set
from explorer.visit import Visit

_SLSQP_STEPS, _PAPER_VARIABLES, _PAPER_GAMMAS = 10, 13, 66


def measure() -> Iterator[Figure]:
    made, gamma, few = confidence_set("casella-hwang", 10), np.linspace(0, 20, 200), (1.0, 5.5, 9.0)
    error = max(abs(made.coverage(g) - coverage_by_double_integral(10, g)) for g in few)
    one = timed(lambda: [coverage_by_double_integral(10, g) for g in few]) / len(few)
    what = f"200-point coverage curve, p = 10 (agrees to {error:.0e})"
    yield against(
        what, timed(lambda: made.coverage(gamma), 9), "(A.5) in SciPy, scaled from 3 points", 200 * one, "200×"
    )

    visit, alphas = Visit(), iter(np.linspace(0.02, 0.1, 30))
    visit.page.set("methods", ["standard", "james-stein", "casella-hwang", "tseng-brown"])

    def redraw() -> None:
        visit.page.set("alpha", next(alphas))
        visit.scene()

    yield Figure("All plots' data, four closed-form methods", duration(timed(redraw, 21)), "", "about 50 ms")
    with one_blas_thread():
        seconds = uncached(lambda: confidence_set("mes", 3, bound=5), 3)
        yield Figure("`mes`, p = 3, bound 5", duration(seconds), "", "about 1 s")
        slsqp = _SLSQP_STEPS * (_PAPER_VARIABLES + 1) * _PAPER_GAMMAS * one
        name = f"SLSQP with differences, estimated as {_SLSQP_STEPS} steps on the paper's knots and grid"
        seconds = uncached(lambda: confidence_set("optimized-sphere", 10), 3)
        yield against("Verified design, p = 10, one core", seconds, name, slsqp, "about 3 s; 50×")
        seconds = uncached(lambda: confidence_set("optimized-sphere", 5, df=10))
    yield Figure(
        "Verified design, p = 5, df = 10, one core",
        f"{duration(seconds)}; {peak_megabytes():.0f} MB",
        "",
        "about 30 s; 500 MB",
    )
