"""Coverage curves, the game in a ball, the optimiser and the optimal shape."""

import io
import os
import runpy
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.baselines import coverage_by_double_integral
from benchmarks.figures import Figure, against, duration, peak_megabytes, timed, uncached
from compute.jobs.threads import one_blas_thread
from compute.normal_mean import confidence_set
from explorer.pages.visit import Visit

_SLSQP_STEPS = 10
_PAPER_VARIABLES = 13
_PAPER_GAMMAS = 66
_SCALE_NODES = 21  # the fewest with which SciPy's quad would integrate over S
# A plain solver on a uniform grid, run as `PROGRAM DIM ALPHA SPREAD`. It is not shipped, and may be absent.
_PROTOTYPE = Path(
    os.environ.get("CONFSET_SHAPE_PROTOTYPE", Path(__file__).parents[2] / "shared" / "prototypes" / "optimal_shape.py")
)


def _run_prototype(dim: int) -> None:
    with patch.object(sys, "argv", [str(_PROTOTYPE), str(dim), "0.05", "0"]), redirect_stdout(io.StringIO()):
        runpy.run_path(str(_PROTOTYPE))


def _shapes() -> Iterator[Figure]:
    confidence_set("optimal-shape", 4)  # loads the kernels
    for dim in (3, 10, 50):
        what = f"Verified `optimal-shape`, p = {dim}, one core"
        seconds = uncached(partial(confidence_set, "optimal-shape", dim), 5)
        if dim == 50:
            yield Figure(what, duration(seconds), "", "about 1 s")
        elif _PROTOTYPE.is_file():
            prototype = timed(partial(_run_prototype, dim))
            yield against(what, seconds, "dense Newton on a uniform grid, unverified", prototype, "about 0.3 s; 15×")
        else:
            yield Figure(what, duration(seconds), "", "about 0.3 s")


def _designs(one_coverage: float) -> Iterator[Figure]:
    """`one_coverage` is SciPy's time for the coverage at one gamma, with known variance."""
    slsqp = _SLSQP_STEPS * (_PAPER_VARIABLES + 1) * _PAPER_GAMMAS * one_coverage
    name = f"SLSQP with differences, estimated as {_SLSQP_STEPS} steps on the paper's knots and grid"
    seconds = uncached(partial(confidence_set, "optimized-sphere", 10), 3)
    yield against("Verified design, p = 10, one core", seconds, name, slsqp, "about 3 s; 50×")
    seconds = uncached(partial(confidence_set, "optimized-sphere", 5, df=10), 3)
    name = f"the same, with {_SCALE_NODES} nodes over S"
    figure = against(
        "Verified design, p = 5, df = 10, one core", seconds, name, _SCALE_NODES * slsqp, "about 3 s; 500 MB"
    )
    yield figure._replace(ours=f"{figure.ours}; {peak_megabytes():.0f} MB")


def _redraws() -> Figure:
    visit, alphas = Visit(), iter(np.linspace(0.02, 0.1, 30))
    visit.go("normal", {"dim": 4, "methods": ["standard", "james-stein", "casella-hwang", "tseng-brown"]})

    def redraw() -> None:
        visit.page.set("alpha", next(alphas))
        visit.scene()

    return Figure("All plots' data, four closed-form methods", duration(timed(redraw, 21)), "", "about 50 ms")


def measure() -> Iterator[Figure]:
    """Each solver starts from an empty cache."""
    made, gamma, few = confidence_set("casella-hwang", 10), np.linspace(0, 20, 200), (1.0, 5.5, 9.0)
    error = max(abs(made.coverage(g) - coverage_by_double_integral(10, g)) for g in few)
    one = timed(lambda: [coverage_by_double_integral(10, g) for g in few]) / len(few)
    what = f"200-point coverage curve, p = 10 (agrees to {error:.0e})"
    seconds = timed(lambda: made.coverage(gamma), 9)
    yield against(what, seconds, "(A.5) in SciPy, scaled from 3 points", 200 * one, "200×")
    yield _redraws()
    with one_blas_thread():
        seconds = uncached(partial(confidence_set, "mes", 3, bound=5), 3)
        yield Figure("`mes`, p = 3, bound 5", duration(seconds), "", "about 1 s")
        yield from _designs(one)
        yield from _shapes()
