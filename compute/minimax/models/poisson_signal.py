"""A count of events: a signal on top of a known background."""

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import Number, array_between, vectors
from compute.minimax.models.counts import check_counts, likely_counts, log_poisson
from compute.minimax.models.protocol import SIZE, Model

BACKGROUND = Number("background", "Background", 0, 1e6, 3.0, log=True, help="The mean count with no signal.")
UPPER = Number("upper", "Greatest signal", 0.1, 1e5, 15.0, log=True, help="The top of the range of signals to scan.")


class PoissonSignal(Model):
    """X ~ Poisson(signal + background), with 0 <= signal <= upper.

    Parameters
    ----------
    background
        The mean count with no signal, from 0 to a million.
    upper
        The greatest signal. It is part of the model: a region that comes near it says so in `limited_by`.

    Examples
    --------
    >>> from compute import minimax
    >>> minimax.solve(minimax.PoissonSignal(background=3, upper=25), "lr", 0.1).region([6]).extent.round(2)
    array([[0.15, 8.47]])
    """

    natural_limits = (("signal", "low"),)

    def __init__(self, background: float = 3, upper: float = 15) -> None:
        self.background, self.parameters = BACKGROUND.check(background), {"signal": (0.0, UPPER.check(upper))}

    def simulate(self, theta: ArrayLike, size: int, rng: np.random.Generator) -> Array:
        mean = array_between("theta", vectors("theta", theta, 1), -self.background, 1e15).item() + self.background
        return np.random.default_rng(rng).poisson(mean, (SIZE.check(size), 1)).astype(float)

    def log_density(self, theta: ArrayLike, x: ArrayLike) -> Array:
        return log_poisson(np.asarray(x, dtype=float)[..., 0], max(np.asarray(theta).item() + self.background, 0))

    def support(self) -> Array:
        """Every count but those whose chance is under 1e-15."""
        return likely_counts(self.background, self.background + self.parameters["signal"][1])[:, None]

    def log_density_table(self, theta: Array, x: Array) -> Array:
        return log_poisson(x.T, np.maximum(theta + self.background, 0))

    def closed_form_fit(self, x: Array) -> tuple[Array, Array]:
        signal = (x - self.background).clip(*self.parameters["signal"][:2])
        return signal, log_poisson(x, signal + self.background)[:, 0]

    def _check_data(self, x: Array) -> None:
        check_counts(x)
