"""A count of events: a signal on top of a known background."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from compute._array import Array
from compute._checks import Number, array_between, vectors
from compute.errors import InputError
from compute.minimax.model import SIZE, Model
from compute.minimax.models.entry import ModelEntry

BACKGROUND = Number("background", "Background", 0, 1000, 3.0, log=True, help="The mean count with no signal.")
UPPER = Number("upper", "Greatest signal", 0.1, 1000, 15.0, log=True)


class PoissonSignal(Model):
    """X ~ Poisson(signal + background), with 0 <= signal <= upper."""

    def __init__(self, background: float = 3, upper: float = 15) -> None:
        self.background, self.parameters = BACKGROUND.check(background), {"signal": (0.0, UPPER.check(upper))}

    def simulate(self, theta: ArrayLike, size: int, rng: np.random.Generator) -> Array:
        mean = array_between("theta", vectors("theta", theta, 1), -self.background, 1e15).item() + self.background
        return np.random.default_rng(rng).poisson(mean, (SIZE.check(size), 1)).astype(float)

    def log_density(self, theta: ArrayLike, x: ArrayLike) -> Array:
        counts = np.asarray(x, dtype=float)
        return self._log_densities(np.reshape(theta, (1, 1)), counts.reshape(-1, 1))[0].reshape(counts.shape[:-1])

    def support(self) -> Array:
        """Every count but those whose chance is under 1e-15."""
        most = self.background + self.parameters["signal"][1]
        least = max(math.floor(self.background - 9 * math.sqrt(self.background)), 0)
        return np.arange(least, most + 9 * math.sqrt(most) + 16.0)[:, None]

    def _log_densities(self, theta: Array, x: Array) -> Array:
        mean = np.maximum(theta + self.background, 0)
        return xlogy(x.T, mean) - mean - gammaln(x.T + 1)

    def _check_data(self, x: Array) -> None:
        for bad in x[(x < 0) | (x != x.round())]:
            raise InputError(f"x must be a count: a whole number from 0 up, not {bad:g}")

    def _cache_key(self) -> Any:
        return ["poisson-signal", self.background, self.parameters]


ENTRY = ModelEntry(
    "poisson-signal",
    "Poisson signal",
    PoissonSignal,
    (BACKGROUND, UPPER),
    "Feldman and Cousins (1998)",
    Number("count", "Observed count", 0, 2500, 6, whole=True, log=True),
)
