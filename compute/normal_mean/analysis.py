"""From estimates in the user's units to a confidence set, and back to intervals in those units."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compute._array import Array
from compute._checks import ALPHA, Choice, finite_array, flag, vectors
from compute._limits import MAX_MEANS
from compute.errors import InputError, ResultWarning
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.spheres import Sphere
from compute.normal_mean.intervals import textbook
from compute.normal_mean.intervals.textbook import Intervals
from compute.normal_mean.registry import METHODS
from compute.normal_mean.settings import DF, DIM, MAX_NORM

CHOOSE_FIRST = "The method and the guess must be chosen before looking at the data, or the coverage is void."
MAX_PAIRED = 500  # means, which have 124,750 pairs
_TEXTBOOK = Choice("kind", "", ("each", "sidak", "tukey"))
_LEAST_ERROR = 1e-15  # of its estimate: four to nine steps from one float to the next
_SCAN_POINTS = 8001  # distances from the guess at which a set that is no sphere is measured
_SCAN_BATCH = 200  # directions at a time, to bound the memory


class Analysis:
    """Independent estimates with their standard errors, standardised to x = (estimates - guess) / errors.

    Parameters
    ----------
    estimates, errors : array_like
        Up to 100,000 means; a joint set takes up to 100. One error may stand for all.
    guess : array_like
        Where a set is to be small: one value, or one for each mean. Choose it before looking.
    contrasts : bool
        Estimate only the differences between the means, in one dimension fewer and with no need of a guess. Each
        interval is then for a mean less the precision-weighted average of all the means.
    pairs : bool
        Give an interval for the difference of each pair, first less second, in the order (0, 1), (0, 2), … (1, 2), ….

    Attributes
    ----------
    dim, norm_x
        The dimension that a set must have, and the length of x.
    targets, target_errors
        The estimate that each interval is for, and its standard error.

    Examples
    --------
    >>> data = Analysis([2.1, -0.4, 1.2], [0.8, 0.6, 0.9], pairs=True)
    >>> data.dim, data.targets.round(1).tolist()
    (3, [2.5, 0.9, -1.6])
    """

    def __init__(
        self,
        estimates: ArrayLike,
        errors: ArrayLike,
        *,
        guess: ArrayLike = 0,
        contrasts: bool = False,
        pairs: bool = False,
    ) -> None:
        estimates = finite_array("estimates", estimates)
        errors, guess = finite_array("errors", errors), finite_array("guess", guess)
        if estimates.ndim != 1 or {errors.shape, guess.shape} - {(), estimates.shape} or (errors <= 0).any():
            raise InputError("estimates must be a list, with a positive error and a guess for all or for each")
        self.contrasts, self.pairs = flag("contrasts", contrasts), flag("pairs", pairs)
        self._check_count(len(estimates))
        self.dim = len(estimates) - self.contrasts
        self._errors = np.broadcast_to(errors, estimates.shape)
        self._guess = np.broadcast_to(guess, estimates.shape)
        self.targets, self.target_errors = estimates, self._errors
        if self.contrasts:
            weights = self._weights
            self.targets, self._guess = self._less_average(estimates), self._less_average(self._guess)
            rest = weights.sum() - weights
            rest[weights.argmax()] = np.delete(weights, weights.argmax()).sum()  # which rounding would lose
            self.target_errors = self._errors * np.sqrt(rest / weights.sum())
        self._standardised = (self.targets - self._guess) / self._errors
        self.norm_x = float(np.hypot.reduce(self._standardised, initial=0))
        self._target_guesses = self._guess
        if self.pairs:
            first, second = np.triu_indices(len(estimates), 1)
            self.targets = estimates[first] - estimates[second]
            self.target_errors = np.hypot(self._errors[first], self._errors[second])
            self._target_guesses = self._guess[first] - self._guess[second]
        if (self.target_errors <= _LEAST_ERROR * np.abs(self.targets)).any():
            raise InputError(
                "an error is too small beside its estimate for an interval to be told: check the units, "
                "or subtract one number from all the estimates"
            )

    @property
    def _weights(self) -> Array:
        return (self._errors.min() / self._errors) ** 2

    def _less_average(self, means: Array) -> Array:
        """The most precise mean is subtracted first: an average of values far from 0 would lose digits."""
        differences = means - means[..., [self._errors.argmin()]]
        return differences - np.average(differences, axis=-1, weights=self._weights, keepdims=True)

    def _check_count(self, count: int) -> None:
        if count == 1 and (self.pairs or self.contrasts):
            raise InputError("there is only one mean, and a difference needs two")
        most = MAX_PAIRED if self.pairs else MAX_MEANS
        if not 1 <= count <= most:
            raise InputError(
                f"{'pairs take' if self.pairs else 'there must be'} from 1 to {most:,} means, not {count:,}"
            )

    def intervals(self, made: ConfidenceSet) -> Intervals | None:
        """The set's shadow on each target. They all hold together, with at least the set's coverage.

        Parameters
        ----------
        made : ConfidenceSet
            Of dimension `dim`.

        Returns
        -------
        Intervals or None
            `center`, `lower` and `upper`; None if the set is empty.

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> Analysis([3, 1], 1).intervals(confidence_set("standard", 2)).lower.round(2).tolist()
        [0.55, -1.45]
        """
        self._check(made)
        guesses, errors = self._target_guesses, self.target_errors
        cosines = np.ones(len(errors))  # at x = 0 a set is the same in every direction
        if self.norm_x:
            cosines = ((self.targets - guesses) / errors / self.norm_x).clip(-1, 1)
        reach = _support(made, self.norm_x, np.concatenate([cosines, -cosines, [1, -1]]))
        if reach is None:
            return None
        above, below, (ahead, behind) = np.split(reach, [len(errors), 2 * len(errors)])
        return textbook.around(guesses, errors * cosines * (ahead - behind) / 2, errors * below, errors * above)

    def textbook(self, kind: str, alpha: float = 0.05, df: int | None = None, *, pooled: bool = True) -> Intervals:
        """The usual intervals about the targets, which use no guess and no joint set.

        Parameters
        ----------
        kind : str
            "each" (z or t) holds one at a time. "sidak", and for pairs "tukey", hold all together.
        alpha : float
        df : int, optional
            Of the pooled variance that the errors come from. By default they are known.
        pooled : bool
            False if each error was estimated apart; `df` is then the least of theirs. "each" and "sidak" keep their
            coverage. "tukey" may not, and issues a `ResultWarning`.

        Returns
        -------
        Intervals

        Examples
        --------
        >>> Analysis([3, 1], 1).textbook("sidak").lower.round(2).tolist()
        [0.76, -1.24]
        """
        kind, alpha, pooled = _TEXTBOOK.check(kind), ALPHA.check(alpha), flag("pooled", pooled)
        df = None if df is None else DF.check(df)
        if kind == "each":
            multiple = textbook.each(alpha, df)
        elif kind == "sidak":
            multiple = textbook.sidak(alpha, df, len(self.targets))
        elif self.pairs:
            multiple = textbook.tukey(alpha, df, len(self._errors))
            if not pooled:
                warnings.warn(textbook.TUKEY_NEEDS_POOLING, ResultWarning, stacklevel=2)
        else:
            raise InputError("tukey is for the differences between pairs: ask for them (--pairs), or choose sidak")
        margins = multiple * self.target_errors
        return textbook.around(self.targets, 0.0, margins, margins)

    def contains(self, made: ConfidenceSet, means: ArrayLike) -> bool | NDArray[np.bool_]:
        """Whether the set holds these values of the means.

        Parameters
        ----------
        made : ConfidenceSet
        means : array_like, shape (..., number of means)

        Returns
        -------
        bool or array of bool

        Examples
        --------
        >>> from compute.normal_mean import confidence_set
        >>> Analysis([3, 1], 1).contains(confidence_set("standard", 2), [[2, 2], [0, 0]]).tolist()
        [True, False]
        """
        self._check(made)
        means = vectors("means", means, len(self._errors))
        theta = ((self._less_average(means) if self.contrasts else means) - self._guess) / self._errors @ self._basis.T
        return made.contains(theta, self._basis @ self._standardised, None if made.df is None else 1.0)

    @cached_property
    def _basis(self) -> Array:
        """Orthonormal rows that span the standardised means, less their common level if only contrasts count."""
        if not self.contrasts:
            return np.eye(self.dim)
        return np.linalg.svd((self._errors.min() / self._errors)[None])[2][1:]

    def _check(self, made: ConfidenceSet) -> None:
        require_joint_set(self)
        if made.dim != self.dim:
            raise InputError(f"the set must have dim {self.dim}, not {made.dim}")


def require_joint_set(analysis: Analysis) -> None:
    """Refuse data for which no joint set can be made."""
    if analysis.dim > DIM.high:
        raise InputError(
            f"a joint set takes up to {DIM.high:g} dimensions, not {analysis.dim:,}: for more means, "
            "choose the intervals each, sidak, tukey or fab"
        )
    if analysis.norm_x > MAX_NORM:
        raise InputError(
            "the estimates are over a million standard errors from the guess: check the units, or give a nearer "
            "guess, or ask for contrasts"
        )


def _support(made: ConfidenceSet, norm_x: float, cosines: Array) -> Array | None:
    """How far the set reaches in each direction, given by the cosine of its angle with x."""
    if isinstance(made, Sphere) and made.bound is None:
        return made.center_factor(norm_x) * norm_x * cosines + made.radius(norm_x)
    curves = made.outline(norm_x)
    if not curves:
        return None
    points = np.vstack(curves)
    norms, angles = np.hypot(*points.T), np.abs(np.arctan2(points[:, 1], points[:, 0]))
    if made.dim == 1:
        return np.outer(cosines, points[:, 0]).max(axis=1)
    # The outline's chords cut corners, which would make the intervals too short; a fine scan does not.
    gamma = norms.min() + np.ptp(norms) * (1 - np.cos(np.linspace(0, np.pi, _SCAN_POINTS))) / 2
    limits = made._shape.limits(norm_x, gamma)
    norms = np.append(norms, gamma[limits >= 0])
    openings = np.append(angles, np.arccos(1 - limits[limits >= 0]))
    batches = np.array_split(np.arccos(cosines), len(cosines) // _SCAN_BATCH + 1)
    return np.concatenate([(norms * np.cos((batch[:, None] - openings).clip(0))).max(axis=1) for batch in batches])


def target_labels(analysis: Analysis, labels: Sequence[str], between: str = " - ") -> list[str]:
    """The name of each target, from those of the means."""
    return list(map(between.join, combinations(labels, 2)) if analysis.pairs else labels)


def usable_df(df: int | None) -> int | None:
    """Past the largest df the variance is as good as known, and rounding down errs on the safe side."""
    return None if df is None else min(df, int(DF.high))


def default_method(dim: int, df: int | None, alpha: float, *, pooled: bool = True) -> tuple[str, dict[str, float]]:
    """The method for a user's table, and its parameters. It depends on the design alone, never on the estimates.

    Its coverage is guaranteed, and none of its intervals is shorter than that mean's own z or t interval. Only the
    standard set is safe, at the usual levels, where the errors are estimated apart, and not `pooled`.
    """
    sphere = METHODS["optimized-sphere"]
    fits_df = df is None or (pooled and sphere.dfs is not None and sphere.dfs[0] <= df <= sphere.dfs[1])
    if fits_df and sphere.dims[0] <= dim <= sphere.dims[1]:
        return sphere.name, {"least_radius": textbook.each(alpha, df)}
    # In so many dimensions the egg's narrowest shadow is well over one mean's interval.
    return ("tseng-brown" if df is None and dim > sphere.dims[1] else "standard"), {}
