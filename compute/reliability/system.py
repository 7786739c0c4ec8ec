"""The reliability of blocks in series, each of like components in parallel."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import Number
from compute.errors import InputError
from compute.jobs.progress import Progress, mapped, silent
from compute.reliability import rows, sets
from compute.reliability.bounds import MAX_NODES, NODES, UpperBound, maximise

MISSION_TIME = Number("mission_time", "Mission time", 1e-9, 1e12, 1.0, help="In the unit of the time on test.")
REDUNDANCY = Number("redundancy", "Redundancy", 1, 100, 1, whole=True, help="Components in parallel in a block.")
CHOOSE_FIRST = (
    "Choose the family before seeing the failures: picking the best of the three afterwards voids the guarantee."
)
_RARE = 0.1


class RareFailureWarning(UserWarning):
    """Failures are too common for the Poisson approximation to the binomial."""


class SystemBound(NamedTuple):
    """`rates` are the failure rates, for a trial or a unit of time, at which the bound is attained.

    `shares` splits the log of the reliability there among the blocks. If `exact` is False the search was
    stopped, and `value` is valid but conservative.
    """

    value: float
    estimate: float
    rates: Array
    shares: Array
    exact: bool


def _loss(exposure: float, redundancy: float, mission_time: float | None, mean: float) -> float:
    """Minus the log of a block's reliability. It is convex in the mean count, for both kinds of exposure."""
    if mean <= 0:
        return 0.0
    if mission_time is None:
        lost = min(mean / exposure, 1.0) ** redundancy
        return -math.log1p(-lost) if lost < 1 else math.inf
    hazard = mean / exposure * mission_time
    if hazard > 40:  # one survivor is by then the only way to survive
        return hazard - math.log(redundancy)
    lost = (-math.expm1(-hazard)) ** redundancy
    return -math.log1p(-lost) if lost < 0.5 else -math.log(-math.expm1(redundancy * math.log1p(-math.exp(-hazard))))


@dataclass(frozen=True)
class System:
    """The design and its testing, without the results. Tuples keep it hashable, so it can be a job."""

    exposure: tuple[float, ...]
    redundancy: tuple[float, ...]
    mission_time: float | None

    @classmethod
    def checked(cls, count: int, exposure: Any, redundancy: Any, mission_time: Any) -> "System":
        exposure = rows.column("exposure", exposure, count, "a positive number", lambda v: 1e-100 < v < 1e100)
        whole = "a whole number from 1 to 100"
        redundancy = rows.column("redundancy", redundancy, count, whole, lambda v: 1 <= v <= 100 and v == int(v))
        time = None if mission_time is None else MISSION_TIME.check(mission_time)
        return cls(tuple(exposure.tolist()), tuple(redundancy.tolist()), time)

    @property
    def terms(self) -> list[Callable[[float], float]]:
        return [partial(_loss, n, k, self.mission_time) for n, k in zip(self.exposure, self.redundancy, strict=True)]

    def losses(self, means: Array) -> Array:
        return np.array([term(mean) for term, mean in zip(self.terms, means, strict=True)])

    def reliability(self, means: Array) -> float:
        return math.exp(-self.losses(means).sum())

    def caution(self, failures: Array) -> str | None:
        """Raises where the counts are impossible, and says so where they strain the approximation."""
        if self.mission_time is not None:
            return None
        shares = failures / self.exposure
        for row in np.flatnonzero(shares > 1):
            raise InputError(
                f"row {row + 1} has more failures ({failures[row]:g}) than trials ({self.exposure[row]:g}); "
                "if the exposure is a time on test, give a mission time"
            )
        if shares.max() <= _RARE:
            return None
        return (
            f"{shares.max():.0%} of the trials failed in row {shares.argmax() + 1}: the Poisson approximation "
            "is meant for rare failures, and here it is loose"
        )

    def bound(
        self,
        failures: Array,
        confidence: float,
        family: str,
        split: float,
        limits: tuple[Any, Any] = (0.0, math.inf),
        max_nodes: int = MAX_NODES,
        progress: Progress = silent,
    ) -> SystemBound:
        exposure = np.array(self.exposure)
        where = sets.confidence_set(failures, confidence, family, split, limits[0] * exposure, limits[1] * exposure)

        def result(found: UpperBound) -> SystemBound:
            losses, rates = self.losses(found.rates), found.rates / exposure
            losses = np.isinf(losses) * 1.0 if np.isinf(losses).any() else losses
            rates = np.minimum(rates, 1) if self.mission_time is None else rates
            shares = losses / max(losses.sum(), 1e-300)
            return SystemBound(math.exp(-found.value), self.reliability(failures), rates, shares, found.exact)

        return result(maximise(self.terms, where, "convex", max_nodes, mapped(progress, result)))


def system_bound(
    failures: ArrayLike,
    exposure: ArrayLike,
    redundancy: ArrayLike = 1,
    confidence: float = 0.9,
    family: str = "R",
    *,
    mission_time: float | None = None,
    split: float = 0.5,
    min_rates: ArrayLike | None = None,
    max_rates: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
) -> SystemBound:
    """A lower confidence bound on the chance that every block has a component that works.

    Each row is one kind of component, tested alone: it failed `failures` times in `exposure` trials, and
    the system has `redundancy` of them in parallel. With `mission_time`, exposure is time on test in the
    same unit, and lifetimes are exponential. `min_rates` and `max_rates` are known limits on the failure
    rate for a trial or a unit of time. The other arguments are those of `upper_bound`.
    """
    failures = rows.counts_of("failures", failures)
    system = System.checked(len(failures), exposure, redundancy, mission_time)
    options = sets.CONFIDENCE.check(confidence), sets.FAMILY.check(family), sets.SPLIT.check(split)
    if caution := system.caution(failures):
        warnings.warn(caution, RareFailureWarning, stacklevel=2)
    return system.bound(
        failures, *options, rows.known_limits(min_rates, max_rates, len(failures)), NODES.check(max_nodes)
    )
