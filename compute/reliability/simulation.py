"""How the three families behave at supposed rates: the honest way to choose one before seeing data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import REPLICATIONS, SEED
from compute.errors import InputError
from compute.jobs.progress import Progress, silent
from compute.reliability import rows, sets
from compute.reliability.system import System

_NODES = 4000  # for each data set; a search cut short errs on the safe side


class Simulation(NamedTuple):
    """The true reliability, and each family's bound for every simulated test."""

    reliability: float
    bounds: dict[str, Array]

    @property
    def coverage(self) -> dict[str, float]:
        return {family: float(np.mean(values <= self.reliability)) for family, values in self.bounds.items()}

    @property
    def mean_bound(self) -> dict[str, float]:
        return {family: float(values.mean()) for family, values in self.bounds.items()}


def simulate(
    system: System,
    rates: tuple[float, ...],
    confidence: float,
    split: float,
    replications: int,
    seed: int,
    progress: Progress = silent,
) -> Simulation:
    exposure, rng = np.array(system.exposure), np.random.default_rng(seed)
    means = exposure * rates
    by_trial = system.mission_time is None
    for row in np.flatnonzero((np.array(rates) > 1) if by_trial else (means > 1e12)):
        raise InputError(f"the rate in row {row + 1} must be at most {1 if by_trial else 1e12 / exposure[row]:g}")
    # Whole numbers of trials are simulated as they really are, which tests the approximation too.
    binomial = by_trial and (exposure == exposure.round()).all() and exposure.max() < 1e15
    bounds = np.empty((replications, len(sets.FAMILIES)))
    for done in range(replications):
        progress(done / replications, f"{done:,} simulated tests")
        failures = (rng.binomial(exposure.astype(int), rates) if binomial else rng.poisson(means)).astype(float)
        bounds[done] = [
            system.bound(failures, confidence, name, split, max_nodes=_NODES).value for name in sets.FAMILIES
        ]
    return Simulation(system.reliability(means), dict(zip(sets.FAMILIES, bounds.T, strict=True)))


def simulate_families(
    rates: ArrayLike,
    exposure: ArrayLike,
    redundancy: ArrayLike = 1,
    confidence: float = 0.9,
    *,
    mission_time: float | None = None,
    split: float = 0.5,
    replications: int = 1000,
    seed: int = 0,
) -> Simulation:
    """Simulate the testing of a system whose components fail at `rates`, and bound it by every family."""
    rates = rows.column("rates", rates, None, "a number from 0 up", lambda v: 0 <= v < np.inf)
    system = System.checked(len(rates), exposure, redundancy, mission_time)
    options = sets.CONFIDENCE.check(confidence), sets.SPLIT.check(split), REPLICATIONS.check(replications)
    return simulate(system, tuple(rates.tolist()), *options, SEED.check(seed))
