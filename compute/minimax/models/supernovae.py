"""The distance moduli of type Ia supernovae in a flat universe (Schafer and Stark, equation 37)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute._checks import array_between
from compute._limits import MAX_REDSHIFT
from compute._quadrature import gauss
from compute.errors import InputError
from compute.minimax.models.gaussian import GaussianModel

_LIGHT = 299_792.458  # km / s
_TERMS = 28
SURVEY_TRUTH = (0.3, 70.0)


class _Chart(NamedTuple):
    """Maps the unit square onto the parameter space, whose sides are ranges of omega_m h0^2 and of h0."""

    matter: tuple[float, float]
    h0: tuple[float, float]

    def theta(self, unit: Array) -> Array:
        h0 = self.h0[0] + unit[..., 1] * np.ptp(self.h0)
        return np.stack([(self.matter[0] + unit[..., 0] * np.ptp(self.matter)) / h0**2, h0], axis=-1)

    def unit(self, theta: Array) -> Array:
        matter = (theta[..., 0] * theta[..., 1] ** 2 - self.matter[0]) / np.ptp(self.matter)
        return np.stack([matter, (theta[..., 1] - self.h0[0]) / np.ptp(self.h0)], axis=-1)

    def jacobian(self, unit: Array) -> Array:
        return np.ptp(self.matter) * np.ptp(self.h0) / self.theta(unit)[..., 1] ** 2

    def allows(self, theta: Array) -> BoolArray:
        return np.abs(self.unit(theta)[..., 0] - 0.5) <= 0.5 + 1e-12


def _range(name: str, values: ArrayLike, low: float, high: float) -> tuple[float, float]:
    ends = array_between(name, values, low, high)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(
            f"the parameter space is empty: {name} must be (low, high) with low < high, not {ends.tolist()}"
        )
    return float(ends[0]), float(ends[1])


def distance_modulus(redshift: Array, omega_m: ArrayLike, h0: ArrayLike) -> Array:
    """Of shape (..., n), for parameters of shape (...). The integral is taken in log(1 + z), where it is smooth."""
    nodes, weights = gauss(24)
    span = np.log1p(redshift)
    growth, matter = np.exp(span[:, None] * nodes), np.asarray(omega_m)[..., None, None]
    integral = span * ((growth / np.sqrt(matter * growth**3 + 1 - matter)) @ weights)
    return 5 * np.log10(_LIGHT * (1 + redshift) * integral / np.asarray(h0)[..., None]) + 25


class Supernovae(GaussianModel):
    """theta = (omega_m, h0), and x holds a distance modulus for each redshift.

    Parameters
    ----------
    redshift
        Of each supernova.
    sigma, covariance
        One of the two: the standard error of each modulus, or their covariance matrix.
    h0, omega_m_h0_squared
        The ranges that make the parameter space, with `h0` in km/s/Mpc. The defaults are Schafer and Stark's.

    Examples
    --------
    >>> Supernovae([0.1, 1.0], sigma=0.2).mean([0.3, 70]).round(2)
    array([38.32, 44.1 ])
    """

    def __init__(
        self,
        redshift: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        h0: tuple[float, float] = (60, 90),
        omega_m_h0_squared: tuple[float, float] = (500, 2500),
    ) -> None:
        self.redshift = array_between("redshift", redshift, 1e-6, MAX_REDSHIFT).copy()
        if self.redshift.ndim != 1 or len(self.redshift) < 2:
            raise InputError("redshift must be a list of at least two values")
        self._ranges = _Chart(_range("omega_m_h0_squared", omega_m_h0_squared, 0, 20_000), _range("h0", h0, 20, 200))
        (least, most), (slow, fast) = self._ranges
        parameters = {"omega_m": (least / fast**2, most / slow**2), "h0": (slow, fast)}
        super().__init__(self._moduli, parameters, sigma=sigma, covariance=covariance, constraint=self._ranges.allows)
        self._whole_space = parameters, self.constraint
        if self._root.ndim and len(self._root) != len(self.redshift):
            name = "sigma" if covariance is None else "covariance"
            raise InputError(f"{name} has {len(self._root)} rows, but there are {len(self.redshift)} redshifts")
        # The modulus is a short Chebyshev series in the log of omega_m's distance from its one singularity.
        self._pole = 1 / ((1 + self.redshift.max()) ** 3 - 1)
        self._ends = np.log(np.array(parameters["omega_m"]) + self._pole)
        nodes = chebyshev.chebpts1(_TERMS)
        matter = np.exp(self._ends.mean() + nodes * np.ptp(self._ends) / 2) - self._pole
        moduli = np.array([distance_modulus(self.redshift, value, 1.0) for value in matter])
        self._series = np.vstack([chebyshev.chebfit(nodes, moduli, _TERMS - 1), np.full(len(self.redshift), -5.0)])

    @property
    def _chart(self) -> _Chart | None:
        """None once the bounds or the constraint have been replaced, since the chart maps onto the original space."""
        return self._ranges if (self.parameters, self.constraint) == self._whole_space else None

    def _terms(self, theta: Array) -> tuple[Array, BoolArray]:
        """The series' basis functions at each theta, and which thetas are beyond its range."""
        position = (np.log(theta[:, 0] + self._pole) - self._ends.mean()) / (np.ptp(self._ends) / 2)
        terms = np.column_stack([chebyshev.chebvander(position, _TERMS - 1), np.log10(theta[:, 1])])
        return terms, np.abs(position) > 1 + 1e-9

    def _moduli(self, theta: Array) -> Array:
        terms, beyond = self._terms(theta)
        means = terms @ self._series
        for row in np.flatnonzero(beyond):
            means[row] = distance_modulus(self.redshift, *theta[row])
        return means

    def _projected(self, theta: Array, projection: Array) -> Array:
        terms, beyond = self._terms(theta)
        if beyond.any() or type(self) is not Supernovae or "mean" in vars(self):
            return super()._projected(theta, projection)
        return terms @ (self._series @ projection)


def simulated_survey(count: int = 182) -> tuple[Array, Array, Array]:
    """Redshifts, moduli and errors of an invented survey: a nearby sample and a distant one. Always the same."""
    rng = np.random.default_rng(2009)
    near = round(0.22 * count)
    redshift = np.sort(np.append(0.024 + rng.exponential(0.025, near), 0.15 + 1.65 * rng.beta(1.9, 4.3, count - near)))
    sigma = (0.17 + 0.05 * redshift + rng.exponential(0.035, count)).round(2)
    redshift = redshift.round(3)
    return redshift, (distance_modulus(redshift, *SURVEY_TRUTH) + sigma * rng.standard_normal(count)).round(2), sigma
