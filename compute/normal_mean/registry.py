"""Every method, in the order in which pages list them. A new method is one line here."""

from typing import Any

from compute._checks import Choice
from compute.jobs.progress import Progress, silent
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families import berger, limacon, minimax, spheres, tseng_brown
from compute.normal_mean.optimized import solve
from compute.normal_mean.request import Request

METHODS = {
    method.name: method
    for method in (
        spheres.STANDARD,
        spheres.JAMES_STEIN,
        spheres.CASELLA_HWANG,
        berger.BERGER,
        tseng_brown.TSENG_BROWN,
        limacon.LIMACON,
        minimax.MES,
        minimax.MR,
        solve.OPTIMIZED_RADIUS,
        solve.OPTIMIZED_SPHERE,
    )
}


def make_request(method: Any, **settings: Any) -> Request:
    return Request.checked(METHODS[Choice("method", "", tuple(METHODS)).check(method)], **settings)


def build(request: Request, progress: Progress = silent) -> ConfidenceSet:
    return METHODS[request.method].build(request, progress)


def method_names() -> tuple[str, ...]:
    """The names that `confidence_set` accepts."""
    return tuple(METHODS)


def confidence_set(
    method: str, dim: int, alpha: float = 0.05, *, bound: float | None = None, df: int | None = None, **parameters: Any
) -> ConfidenceSet:
    """A 1 - alpha confidence set for theta, from one observation X ~ N(theta, I) in `dim` dimensions.

    `bound` says that |theta| <= bound is known, and cuts the set to that ball. `df` says that the variance
    is unknown, with an independent estimate on that many degrees of freedom. Other keywords are the
    method's own. Choose all of them before seeing the data: picking the smallest of several sets
    afterwards voids the coverage.
    """
    return build(make_request(method, dim=dim, alpha=alpha, bound=bound, df=df, **parameters))
