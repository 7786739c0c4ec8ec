"""The egg of Tseng and Brown (1997): exact coverage from acceptance balls that are pushed outward."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chndtr, chndtrix

from compute._array import Array
from compute._checks import Number, broadcast, scalar_or_array, vectors
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.tseng_brown_conditions import B_PARAMETER, Conditions, conditions
from compute.normal_mean.geometry import piecewise
from compute.normal_mean.geometry.caps import Shape, cap_function
from compute.normal_mean.geometry.piecewise import value_at
from compute.normal_mean.measured import RATIO_NOISE
from compute.normal_mean.method import Method
from compute.normal_mean.request import Request


class Ball(NamedTuple):
    """A ball of data, or one for each theta."""

    center: Array
    radius: float | Array


class PointTest(NamedTuple):
    """The p-value is the least alpha, with A and B fixed, at which theta leaves the set."""

    statistic: float | Array
    p_value: float | Array
    rejected: bool | NDArray[np.bool_]


class Dominance(NamedTuple):
    """A numerical search, not a proof. `fails_at` is the least norm_x at which the set is too large."""

    dominates: bool
    fails_at: float | None
    worst_norm_x: float
    worst_radius_ratio: float


@cap_function
def _cap(r: float, gamma: float, constants: Array, radii: Array, _unused: Array) -> tuple[float, float]:
    shift = gamma / (constants[0] + constants[1] * gamma * gamma)  # equation (2): sqrt(lambda)
    radius = value_at(radii, shift)
    return 2 * r * (gamma + shift), radius * radius - (r - gamma - shift) ** 2


class TsengBrown(ConfidenceSet):
    """theta is accepted when x lies in a ball about theta (1 + 1 / (A + B |theta|^2)).

    Examples
    --------
    >>> from compute.normal_mean import confidence_set
    >>> egg = confidence_set("tseng-brown", 3)
    >>> egg.A, egg.B
    (1.0, 0.5)
    """

    _scan_step = 1.0

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.A: float = request["A"]
        self.B: float = request["B"]
        self._greatest_shift = 0.5 / math.sqrt(self.A * self.B)
        edges = np.expm1(np.linspace(0, math.log1p(self._greatest_shift), 2 + int(self._greatest_shift**0.4)))
        self._radii = piecewise.tabulate(self._ball_radius, edges, 1e-9)

    def conditions(self) -> Conditions:
        """Which of the paper's sufficient conditions A and B meet. Failing one disproves nothing.

        Returns
        -------
        Conditions
            `theorem_4_1` and `lemma_4_1`.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> confidence_set("tseng-brown", 3).conditions()
        Conditions(theorem_4_1=True, lemma_4_1=False)
        """
        return conditions(self.dim, self.alpha, self.A, self.B)

    def asymptotic_volume_difference(self) -> float:
        """How the egg compares with the standard sphere far from 0, with no bound (Theorem 3.1).

        Returns
        -------
        float
            The limit of |x|^2 (1 - volume / standard volume): negative if the egg is the larger.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> confidence_set("tseng-brown", 3, B=1).asymptotic_volume_difference()
        0.5
        """
        return float((2 * self.B * (self.dim - 2) - 1) / (2 * self.B**2))

    def acceptance_ball(self, theta: ArrayLike) -> Ball:
        """The x whose set holds `theta`.

        Parameters
        ----------
        theta : array_like of shape (..., dim)

        Returns
        -------
        Ball
            `center` and `radius`.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> confidence_set("tseng-brown", 3, A=1, B=1).acceptance_ball([1, 0, 0]).center.tolist()
        [1.5, 0.0, 0.0]
        """
        center, shift = self._pushed(theta)
        return Ball(center, scalar_or_array(piecewise.evaluate(self._radii, shift)))

    def test(self, theta: ArrayLike, x: ArrayLike) -> PointTest:
        """Test that the mean is `theta`, by the squared distance from x to its acceptance ball's centre.

        Parameters
        ----------
        theta, x : array_like of shape (..., dim)
            The mean to be tested, and the data. They broadcast.

        Returns
        -------
        PointTest
            `statistic`, `p_value` and `rejected`.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> round(confidence_set("tseng-brown", 3).test([0, 0, 0], [2, 2, 1]).p_value, 4)
        0.0293
        """
        center, shift = self._pushed(theta)
        center, x = broadcast(theta=center, x=vectors("x", x, self.dim))
        statistic = np.square(x - center).sum(axis=-1)
        # scipy.stats is slow to import, but only its survival function keeps the digits of a small p-value.
        p_value = np.asarray(1 - chndtr(statistic, self.dim, shift**2))
        if (p_value < 1e-6).any():
            from scipy.stats import ncx2

            p_value = np.asarray(ncx2.sf(statistic, self.dim, shift**2))
        p_value = p_value * self._allowed(np.linalg.norm(vectors("theta", theta, self.dim), axis=-1))
        return PointTest(*(scalar_or_array(v) for v in (statistic, p_value, p_value < self.alpha)))

    def dominance(self) -> Dominance:
        """Search for an x at which the egg is larger than the standard sphere, whose coverage it shares.

        Returns
        -------
        Dominance
            `dominates`, `fails_at`, `worst_norm_x` and `worst_radius_ratio`.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> [confidence_set("tseng-brown", 3, B=B).dominance().dominates for B in (0.4, 0.5)]
        [False, True]
        """
        r, ratios = self._ratio_scan
        too_large = np.flatnonzero(ratios > 1 + RATIO_NOISE)
        fails_at = None
        if len(too_large):
            fails_at = self._first_too_large(float(r[max(too_large[0] - 1, 0)]), float(r[too_large[0]]))
        elif self.bound is None and self.asymptotic_volume_difference() < -1e-9 / self.B**2:
            fails_at = math.inf  # too slightly for the search to see, but Theorem 3.1 settles it
        worst = ratios.argmax()
        return Dominance(fails_at is None, fails_at, float(r[worst]), float(ratios[worst]))

    def _first_too_large(self, sound: float, too_large: float) -> float:
        for _ in range(30):
            middle = (sound + too_large) / 2
            if self.radius_ratio(middle) > 1 + RATIO_NOISE:
                too_large = middle
            else:
                sound = middle
        return too_large

    def _never_larger(self) -> bool:
        return bool(self._ratio_scan[1].max() <= 1 + RATIO_NOISE)

    def _ball_radius(self, shift: Array) -> Array:
        return np.sqrt(chndtrix(1 - self.alpha, self.dim, shift * shift))

    def _pushed(self, theta: ArrayLike) -> tuple[Array, Array]:
        theta = vectors("theta", theta, self.dim)
        gamma = np.linalg.norm(theta, axis=-1)
        push = 1 / (self.A + self.B * gamma * gamma)
        return theta * (1 + push)[..., None], gamma * push

    @property
    def _shape(self) -> Shape:
        # A small A / B makes the shift peak close to 0, where an even scan would step over it.
        knots = math.sqrt(self.A / self.B) * 2.0 ** np.arange(-3, 10)
        knots = knots[knots < 0.5] if self.A < self.B else np.empty(0)
        return Shape(_cap, (np.array([self.A, self.B]), self._radii, self._radii), np.empty(0), knots)

    def _reach(self, norm_x: Array) -> tuple[Array, Array]:
        # A ball's radius is at most d + shift, so gamma <= r + d, and gamma + 2 shift >= r - d.
        low = norm_x - self.standard_radius - 2 * self._greatest_shift
        shift = np.minimum(self._greatest_shift, 1 / (self.B * np.maximum(low, 1e-9)))
        return norm_x - self.standard_radius - 2 * shift, norm_x + self.standard_radius

    @property
    def _scan_end(self) -> float:
        return max(super()._scan_end, 2 * math.sqrt((self.A + 1) / self.B))


TSENG_BROWN = Method(
    "tseng-brown",
    "Tseng–Brown",
    lambda request, progress: TsengBrown(request),
    guarantee="Exact coverage, proved.",
    citation="Tseng and Brown (1997)",
    parameters=(
        Number("A", "A", 0.01, 1000, 1.0, log=True, help="Smaller gains more near 0, but can split the egg."),
        B_PARAMETER,
    ),
)
