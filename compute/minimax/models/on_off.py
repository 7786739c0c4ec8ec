"""A signal over a background that is itself known only from a count."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from compute._array import Array
from compute._checks import Number, array_between, vectors
from compute.errors import InputError
from compute.minimax.models.counts import check_counts, likely_counts, log_poisson, log_powers
from compute.minimax.models.protocol import SIZE, Model
from compute.minimax.numerics.nets import mesh

_MOST_OUTCOMES = 500_000
TAU = Number(
    "tau", "Off time over on time", 0.01, 100, 2.0, log=True, help="How much longer the background was watched."
)
UPPER = Number("upper_signal", "Greatest signal", 0.1, 1000, 12.0, log=True, help="The top of the range of signals.")
BACKGROUND = Number(
    "upper_background", "Greatest background", 0.1, 1000, 6.0, log=True, help="In the on region; the least is 0."
)


class OnOff(Model):
    """on ~ Poisson(signal + background) and off ~ Poisson(tau background), with x = (on, off).

    Parameters
    ----------
    tau
        The exposure of the off region over that of the on region.
    upper
        The greatest signal; the least is 0.
    background
        The least and greatest mean background in the on region.

    Examples
    --------
    >>> from compute import minimax
    >>> rule = minimax.solve(minimax.OnOff(tau=2), "lr", interest="signal")
    >>> rule.contains(0, [[9, 2], [3, 4]])
    array([False,  True])
    """

    def __init__(self, tau: float = 2, upper: float = 12, background: tuple[float, float] = (0, 6)) -> None:
        self.tau, ends = TAU.check(tau), array_between("background", background, 0, 1e4)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"background must be (low, high) with low < high, not {background}")
        upper, (least, most) = Number("upper", "", UPPER.low, UPPER.high).check(upper), ends.tolist()
        self.parameters = {"signal": (0.0, upper), "background": (least, most)}
        self.natural_limits = [(name, "low") for name, bounds in self.parameters.items() if bounds[0] == 0]
        if math.prod(map(len, self._counts())) > _MOST_OUTCOMES:
            raise InputError("upper, background and tau allow too many pairs of counts to sum: narrow the ranges")

    def _counts(self) -> list[Array]:
        signal, background = self.parameters["signal"], self.parameters["background"]
        means = self._means(np.array([[signal[0], background[0]], [signal[1], background[1]]]))
        return [likely_counts(least, most) for least, most in means.T]

    def _means(self, theta: Array) -> Array:
        return np.stack([theta.sum(axis=-1), self.tau * theta[..., 1]], axis=-1)

    def simulate(self, theta: ArrayLike, size: int, rng: np.random.Generator) -> Array:
        means = self._means(array_between("theta", vectors("theta", theta, 2), 0, 1e15))
        return np.random.default_rng(rng).poisson(means, (SIZE.check(size), 2)).astype(float)

    def log_density(self, theta: ArrayLike, x: ArrayLike) -> Array:
        return log_poisson(np.asarray(x, dtype=float), self._means(np.asarray(theta, dtype=float))).sum(axis=-1)

    def support(self) -> Array:
        """Every pair of counts but those whose chance is under 1e-15."""
        return mesh(self._counts()).reshape(-1, 2)

    def log_density_table(self, theta: Array, x: Array) -> Array:
        means = self._means(theta)
        logs = log_powers(means, x) - means.sum(axis=1, keepdims=True) - gammaln(x + 1).sum(axis=1)
        return np.where(logs < -1e150, -np.inf, logs)

    def _check_data(self, x: Array) -> None:
        check_counts(x)
