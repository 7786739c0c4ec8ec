"""From estimates in the user's units to a confidence set, and back to intervals in those units."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import finite_array, vectors
from compute.errors import InputError
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.spheres import Sphere
from compute.normal_mean.settings import DF, DIM

CHOOSE_FIRST = "The method and the guess must be chosen before looking at the data, or the coverage is void."


class Intervals(NamedTuple):
    """Simultaneous: all hold together with the set's coverage."""

    center: Array
    lower: Array
    upper: Array


class Analysis:
    """Independent estimates with their standard errors, standardised to x = (estimates - guess) / errors.

    With `contrasts` only the differences between the means are estimated, in one dimension fewer: each
    interval is then for a mean less the precision-weighted average of all the means.
    """

    def __init__(
        self, estimates: ArrayLike, errors: ArrayLike, *, guess: ArrayLike = 0, contrasts: bool = False
    ) -> None:
        estimates, errors = finite_array("estimates", estimates), finite_array("errors", errors)
        guess = finite_array("guess", guess)
        if estimates.ndim != 1 or {errors.shape, guess.shape} - {(), estimates.shape} or (errors <= 0).any():
            raise InputError("estimates must be a list, with a positive error and a guess for all or for each")
        self.dim = len(estimates) - bool(contrasts)
        if not 1 <= self.dim <= DIM.high:
            least = 1 + bool(contrasts)
            raise InputError(f"there must be from {least} to {least + DIM.high - 1:g} means, not {len(estimates):,}")
        self._errors = np.broadcast_to(errors, estimates.shape)
        self._basis, level = np.eye(len(estimates)), np.zeros(len(estimates))
        if contrasts:
            self._basis = np.linalg.svd((self._errors.min() / self._errors)[None])[2][1:]
            level = (self._errors.min() / self._errors) ** 2 / np.square(self._errors.min() / self._errors).sum()
        self._guess = guess - (level * guess).sum() + np.zeros(len(estimates))
        self.targets = estimates - level @ estimates
        self._x = self._basis @ ((self.targets - self._guess) / self._errors)
        self.norm_x = float(np.linalg.norm(self._x))
        if self.norm_x > 1e6:
            raise InputError("the estimates are over a million standard errors from the guess: check the units")

    def intervals(self, made: ConfidenceSet) -> Intervals | None:
        """The set's shadow on each mean's axis, or None if the set is empty."""
        self._check(made)
        direction = self._x / self.norm_x if self.norm_x else np.eye(self.dim)[0]
        lengths = np.linalg.norm(self._basis, axis=0)
        cosines = (direction @ self._basis / lengths).clip(-1, 1)
        reach = _support(made, self.norm_x, np.concatenate([cosines, -cosines, [1, -1]]))
        if reach is None:
            return None
        scale, count = self._errors * lengths, len(lengths)
        center = self._guess + scale * cosines * (reach[-2] - reach[-1]) / 2
        return Intervals(center, self._guess - scale * reach[count:-2], self._guess + scale * reach[:count])

    def contains(self, made: ConfidenceSet, means: ArrayLike) -> Any:
        """Whether the set holds these values of the means, of shape (..., number of means)."""
        self._check(made)
        theta = (vectors("means", means, len(self._errors)) - self._guess) / self._errors @ self._basis.T
        return made.contains(theta, self._x, None if made.df is None else 1.0)

    def _check(self, made: ConfidenceSet) -> None:
        if made.dim != self.dim:
            raise InputError(f"the set must have dim {self.dim}, not {made.dim}")


def _support(made: ConfidenceSet, norm_x: float, cosines: Array) -> Array | None:
    """How far the set reaches in each direction, given by the cosine of its angle with x."""
    if isinstance(made, Sphere) and made.bound is None:
        return made.center_factor(norm_x) * norm_x * cosines + made.radius(norm_x)
    curves = made.outline(norm_x)
    if not curves:
        return None
    points = np.vstack(curves)
    reach = (np.outer(cosines, points[:, 0]) + np.outer(np.sqrt(1 - cosines**2), points[:, 1])).max(axis=1)
    if made.dim == 1:
        return reach
    # The outline's chords cut corners, which would make the intervals too short; a fine scan does not.
    norms = np.hypot(*points.T)
    gamma = norms.min() + np.ptp(norms) * (1 - np.cos(np.linspace(0, np.pi, 8001))) / 2
    limits = made._shape.limits(norm_x, gamma)
    gamma, opening = gamma[limits >= 0], np.arccos(1 - limits[limits >= 0])
    scanned = gamma * np.cos(np.maximum(np.arccos(cosines)[:, None] - opening, 0))
    return np.maximum(reach, scanned.max(axis=1, initial=-np.inf))


def usable_df(df: int | None) -> int | None:
    """Past the largest df the variance is as good as known, and rounding down errs on the safe side."""
    return None if df is None else min(df, int(DF.high))


def default_method(dim: int, df: int | None) -> str:
    """One whose coverage is guaranteed. It depends on the design alone, never on the estimates."""
    if dim >= 3 and df is None:
        return "tseng-brown"
    return "optimized-sphere" if 3 <= dim <= 50 and df is not None and 3 <= df <= 1000 else "standard"
