"""A fitted curve, and all that can be asked of it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute._checks import Choice, Number, finite_array
from compute._summary import html_summary
from compute.curves import diagnostics, sampling
from compute.curves.draws import Simulator
from compute.curves.functions import FormulaCurve
from compute.curves.intervals import Interval, Inversion
from compute.curves.least_squares import Null, Problem
from compute.curves.models import model_of
from compute.curves.observations import Family
from compute.curves.region import joint_region
from compute.curves.search import Found
from compute.curves.statistic import BestFit
from compute.errors import InputError, ResultWarning
from compute.formulas import Formula, closest
from compute.jobs.progress import Progress, reporting
from compute.jobs.threads import one_blas_thread
from compute.minimax.models.protocol import Model
from compute.minimax.regions.region import Region

if TYPE_CHECKING:
    import pandas as pd

TEXTBOOK = Choice("kind", "", ("wald", "profile"))
_DRAWS = Number("draws", "", 1, 10**6, whole=True)
_BAND_POINTS = 21


class Fit:
    """A curve fitted to a table. Make one with `confset.fit`.

    Attributes
    ----------
    estimates, standard_errors
        Dicts by parameter. The errors are Wald's, as `curve_fit` gives them.
    residual_sd, df
        The residuals' standard deviation, and its degrees of freedom. With `sigma`, `weights` or counts it is that of
        the residuals over their own errors, and so is about 1 where those are right.
    data, fitted, residuals
        The responses, the curve at each row, and their difference. For binomial counts all three are counts.
    warnings
        What `fit` warned of.
    notes
        How the table was read, and which other parameters give the very same curve.

    Examples
    --------
    >>> import confset
    >>> table = {"t": [0, 1, 2, 3, 4, 6], "y": [10.1, 6.2, 3.5, 2.3, 1.3, 0.5]}
    >>> fit = confset.fit("y ~ a * exp(-k * t)", table)
    >>> round(fit.estimates["k"], 3), fit.df
    (0.508, 4)
    """

    def __init__(
        self,
        problem: Problem,
        found: Found,
        predictors: Sequence[str],
        alpha: float,
        seed: int,
        notes: Sequence[str],
        cautions: Sequence[str],
    ) -> None:
        self._recipe = problem, found, predictors, alpha, seed, notes, cautions
        self._problem, self._best, self._predictors = problem, BestFit(problem, found), tuple(predictors)
        self.alpha, self._seed, self._names = alpha, seed, problem.curve.names
        self._inversions: dict[object, Inversion] = {}
        best, rows = self._best, problem.observations
        diagnostics.check_precision(best, predictors)
        self.estimates = dict(zip(self._names, best.theta.tolist(), strict=True))
        self.standard_errors = dict(zip(self._names, best.errors.tolist(), strict=True))
        sizes = np.ones(rows.size) if rows.family is Family.NORMAL else rows.weights
        self.data, self.fitted = (
            (rows.y if rows.family is Family.NORMAL else (rows.y * sizes).round()),
            best.fitted * sizes,
        )
        self.residuals, self.df = self.data - self.fitted, problem.df
        squares = np.square((rows.y - best.fitted) / rows.errors(best.fitted)).sum()
        self.residual_sd = math.sqrt(squares / max(self.df, 1))
        self._perfect = rows.unknown_scale and best.deviance < best.unit * self.df / 2
        self.warnings = [
            *cautions,
            *diagnostics.of_the_search(best, alpha),
            *diagnostics.of_bounds(best, problem.bounds),
        ]
        self.warnings += [] if self._perfect else diagnostics.of_residuals(best, predictors)
        self.notes = list(notes)
        if idle := np.array(self._names)[(best.problem.bounds != problem.bounds).any(axis=0)].tolist():
            self.notes.append(f"The sign of {' and of '.join(idle)} has no effect, so only one sign is reported.")
        if copies := diagnostics.of_copies(best):
            (self.warnings if copies[1] else self.notes).append(copies[0])

    def __reduce__(self) -> tuple[type["Fit"], tuple[object, ...]]:
        return Fit, self._recipe

    @cached_property
    def _simulator(self) -> Simulator:
        if self._perfect:
            raise InputError("the curve passes through every point, so the noise cannot be estimated: give sigma")
        return Simulator(self._best, self._seed)

    def _null(self, interest: str) -> Null:
        if interest in self._names:
            return Null((self._names.index(interest),))
        formula = Formula(interest, self._names, "the interest")
        null = Null(interest=self._best.interest(FormulaCurve(formula, self._names), np.empty((0, 1))))
        if not formula.names:
            raise InputError(f"the interest must hold a parameter: {', '.join(self._names)}")
        if not np.isfinite(self._best.value(null, self._best.theta[None])[0]):
            raise InputError(f"the interest {interest[:60]} has no finite value at the best fit")
        return null

    def _inversion(self, interest: str) -> Inversion:
        if not isinstance(interest, str):
            raise InputError(f"interest must be a parameter's name or a formula in them, not {type(interest).__name__}")
        if interest not in self._inversions:
            self._inversions[interest] = Inversion(
                interest, self._simulator, self._best, self._null(interest), self.alpha
            )
        return self._inversions[interest]

    def _cautions(self, interval: Interval) -> list[str]:
        """What is said of an interval that is open, in pieces, or ends at a bound."""
        label, said = interval.label, []
        sides = [side for side, end in zip(("lower", "upper"), interval, strict=True) if math.isinf(end)]
        if sides and self._inversion(label).overflows:
            advice = diagnostics.cure(self._best, self._predictors)
            said.append(f"The interval for {label} is left open, where its numbers grow too large to follow: {advice}.")
        elif sides:
            said.append(f"The interval for {label} is open: the data set no {' or '.join(sides)} limit on it.")
        if len(interval.pieces) > 1:
            said.append(f"The set for {label} comes in {len(interval.pieces)} pieces: {interval}.")
        ends = self._problem.bounds[:, self._names.index(label)] if label in self._names else ()
        for side, end, bound in zip(("lower", "upper"), interval, ends, strict=False):
            if end == bound and math.isfinite(bound) and bound != 0:
                said.append(
                    f"The interval for {label} ends at its {side} bound, {bound:g}, not where the data put an end."
                )
        return said

    def interval(self, interest: str) -> Interval:
        """The interval that keeps its level, for a parameter or a formula in them.

        Parameters
        ----------
        interest
            Such as "half" or "log(2) / rate".

        Returns
        -------
        Interval

        Warns
        -----
        ResultWarning
            If an end is open or at a bound other than 0, or the set comes in pieces.

        Examples
        --------
        >>> import confset
        >>> table = {"t": [0, 1, 2, 3, 4, 6], "y": [10.1, 6.2, 3.5, 2.3, 1.3, 0.5]}
        >>> half_life = confset.fit("y ~ a * exp(-k * t)", table).interval("log(2) / k")
        >>> round(half_life.lower, 1), round(half_life.upper, 1), half_life.guarantee
        (1.3, 1.4, 'exact')
        """
        with one_blas_thread():
            interval = self._inversion(interest).calibrated()
        for text in self._cautions(interval):
            warnings.warn(text, ResultWarning, stacklevel=2)
        return interval

    def textbook(self, interest: str, kind: str = "wald") -> Interval:
        """One of the usual intervals, which are approximate unless the curve is linear.

        Parameters
        ----------
        interest
            As for `interval`.
        kind
            "wald" is the estimate plus or minus t standard errors, as from `curve_fit`. "profile" is that of
            lmfit's `conf_interval` and R's `confint`.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import confset
        >>> table = {"t": [0, 1, 2, 3, 4, 6], "y": [10.1, 6.2, 3.5, 2.3, 1.3, 0.5]}
        >>> confset.fit("y ~ a * exp(-k * t)", table).textbook("k", "profile").guarantee
        'approximate'
        """
        inversion = self._inversion(interest)
        return inversion.wald() if TEXTBOOK.check(kind) == "wald" else inversion.by_profile()

    def p_value(self, interest: str, value: float) -> float:
        """For the hypothesis that the interest has this value. It is over alpha just where the interval holds it.

        A simulated one is raised by its Monte Carlo error, and stops at 0.0001. It is 0 beyond the bounds.

        Parameters
        ----------
        interest
            As for `interval`.
        value
            One number.

        Returns
        -------
        float

        Examples
        --------
        >>> import confset
        >>> table = {"t": [0, 1, 2, 3, 4, 6], "y": [10.1, 6.2, 3.5, 2.3, 1.3, 0.5]}
        >>> confset.fit("y ~ a * exp(-k * t)", table).p_value("k", 0.6) < 0.05
        True
        """
        if (number := finite_array("value", value)).ndim:
            raise InputError("value must be one number")
        with one_blas_thread():
            return self._inversion(interest).p_value(float(number))

    def region(self, first: str, second: str, *, progress: bool | Progress = False) -> Region:
        """The joint region of two parameters. It keeps its level whatever the others are.

        Parameters
        ----------
        first, second
            Their names.
        progress
            True shows a bar.

        Returns
        -------
        Region
            With its `guarantee`. One that is open is cut short, and says so in its `caution` and by a warning.

        Examples
        --------
        >>> import confset
        >>> table = {"t": [0, 1, 2, 3, 4, 6], "y": [10.1, 6.2, 3.5, 2.3, 1.3, 0.5]}
        >>> confset.fit("y ~ a * exp(-k * t)", table).region("a", "k").contains([[10, 0.5], [9, 0.5]])
        array([ True, False])
        """
        if first == second or first not in self._names or second not in self._names:
            raise InputError(f"first and second must be two of {', '.join(self._names)}, not {first!r} and {second!r}")
        with reporting(progress, "Region") as report:
            region = self._region(first, second, report)
        for text in region.warnings:
            warnings.warn(text, ResultWarning, stacklevel=2)
        return region

    def _region(self, first: str, second: str, progress: Progress) -> Region:
        with one_blas_thread():
            profiles = [self._inversion(name).profile() for name in (first, second)]
            return joint_region(self._simulator, self._best, profiles, self.alpha, progress)

    def coverage(self, interest: str, *, draws: int = 1000, progress: bool | Progress = False) -> dict[str, float]:
        """How often each kind of interval would cover, if the fitted curve and noise were the truth.

        Parameters
        ----------
        interest
            As for `interval`.
        draws
            Simulated data sets. With 1,000, a share near 0.95 has a standard error of 0.007.
        progress
            True shows a bar.

        Returns
        -------
        dict
            The share for "calibrated" (that of `interval`), "profile" and "wald".

        Examples
        --------
        >>> import confset
        >>> line = confset.fit("y ~ a + b * x", {"x": [1, 2, 3, 4], "y": [1.1, 1.9, 3.2, 3.9]})
        >>> shares = line.coverage("b", draws=20)
        >>> shares["calibrated"] == shares["wald"]
        True
        """
        with reporting(progress, "Coverage") as report:
            covered = self._covered(interest, range(_DRAWS.check(draws)), report)
        return dict(zip(sampling.KINDS, covered.mean(axis=0).tolist(), strict=True))

    def _covered(self, interest: str, numbers: range, progress: Progress) -> BoolArray:
        null, rows = self._inversion(interest).null, []
        with one_blas_thread():
            for done, number in enumerate(numbers):
                progress(done / len(numbers), "fitting each data set")
                rows.append(sampling.covered(self._best, null, self.alpha, self._seed, number))
        return np.array(rows)

    def _places(self, x: ArrayLike | Mapping[str, ArrayLike] | None) -> Array:
        """New values of the predictors, as (p, m)."""
        own, names = self._problem.observations.x, self._predictors
        if not self._problem.curve.by_row:
            raise InputError("the function's value at one x depends on the others, so it has none at a new x")
        if x is None and len(names) == 1:
            spaced = np.geomspace if 0 < 100 * own.min() < own.max() else np.linspace
            return spaced(own.min(), own.max(), _BAND_POINTS)[None]
        given: Any = x
        if hasattr(given, "keys"):
            if missing := [name for name in names if name not in given]:
                meant = closest(missing[0], list(map(str, given.keys())))
                raise InputError(f"x lacks the predictor {missing[0]}" + (f": it has {meant}" if meant else ""))
            given = [given[name] for name in names]
        elif len(names) == 1:
            given = [given]
        if x is None or np.isscalar(given) or len(given) != len(names):
            raise InputError(f"x must be a dict with values for each of {', '.join(names)}")
        columns = [finite_array(name, column).reshape(-1) for name, column in zip(names, given, strict=True)]
        if len({len(column) for column in columns} - {1}) > 1:
            raise InputError("x must have as many values for each predictor, or one")
        return np.array(np.broadcast_arrays(*columns))

    def predict(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """The fitted curve at new values of the predictors. For binomial counts it is a chance.

        Parameters
        ----------
        x
            Values of the one predictor, or a dict or DataFrame with a column for each.

        Returns
        -------
        array

        Examples
        --------
        >>> import confset
        >>> confset.fit("y ~ a + b * x", {"x": [1, 2, 3], "y": [2, 4.3, 6]}).predict([0, 10]).round(1)
        array([ 0.1, 20.1])
        """
        places = self._places(x)
        values = np.array(self._problem.curve(self._best.theta[None], places)[0])
        if not np.isfinite(values).all():
            where = diagnostics.described(self._predictors, places[:, np.isfinite(values).argmin()])
            raise InputError(f"the curve has no finite value at {where}")
        return values

    def _at(self, place: Array) -> Inversion:
        key, best = place.tobytes(), self._best
        if key not in self._inversions:
            null = Null(interest=best.interest(best.problem.curve, place[:, None].copy()))
            self._inversions[key] = Inversion("the curve", self._simulator, best, null, self.alpha)
        return self._inversions[key]

    def band(
        self, x: ArrayLike | Mapping[str, ArrayLike] | None = None, *, progress: bool | Progress = False
    ) -> "pd.DataFrame":
        """An interval for the curve's true value at each of some points. Each holds alone, not all together.

        Parameters
        ----------
        x
            As for `predict`. With one predictor, by default 21 points across its range.
        progress
            True shows a bar.

        Returns
        -------
        DataFrame
            The predictors, and then the columns of `summary`.

        Examples
        --------
        >>> import confset
        >>> line = confset.fit("y ~ a + b * x", {"x": [1, 2, 3, 4], "y": [1.1, 1.9, 3.2, 3.9]})
        >>> line.band([2.5])[["x", "lower", "upper"]].round(2)
             x  lower  upper
        0  2.5   2.14   2.91
        """
        places = self._places(x)
        self.predict(dict(zip(self._predictors, places, strict=True)))
        table = self._table([self._at(place) for place in places.T], progress, "Band")
        for position, (name, column) in enumerate(zip(self._predictors, places, strict=True)):
            table.insert(position, name, column, allow_duplicates=True)
        return table

    @staticmethod
    def _table(inversions: Sequence[Inversion], progress: bool | Progress, title: str) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        rows = []
        with one_blas_thread(), reporting(progress, title) as report:
            for done, inversion in enumerate(inversions):
                report(done / len(inversions), "calibrating each interval")
                ours = inversion.calibrated()
                rows.append([ours.estimate, *ours, ours.guarantee, *inversion.wald(), *inversion.by_profile()])
        textbook = [f"{kind}_{end}" for kind in TEXTBOOK.values for end in ("lower", "upper")]
        return pd.DataFrame(rows, columns=["estimate", "lower", "upper", "guarantee", *textbook])

    def summary(self, *interests: str, progress: bool | Progress = False) -> "pd.DataFrame":
        """Every parameter's interval, beside Wald's and the profile interval.

        Parameters
        ----------
        *interests
            Formulas in the parameters, for more rows.
        progress
            True shows a bar.

        Returns
        -------
        DataFrame
            Indexed by name, with `estimate`, `lower`, `upper`, `guarantee`, `wald_lower`, `wald_upper`,
            `profile_lower` and `profile_upper`. It warns as `interval` does.

        Examples
        --------
        >>> import confset
        >>> line = confset.fit("y ~ a + b * x", {"x": [1, 2, 3, 4], "y": [1.1, 1.9, 3.2, 3.9]})
        >>> line.summary("a + b").index.tolist()
        ['a', 'b', 'a + b']
        """
        inversions = {label: self._inversion(label) for label in (*self._names, *interests)}
        table = self._table(list(inversions.values()), progress, "Intervals").set_axis(list(inversions))
        for text in (text for each in inversions.values() for text in self._cautions(each.calibrated())):
            warnings.warn(text, ResultWarning, stacklevel=2)
        return table

    @property
    def model(self) -> Model:
        """The curve as a model for `minimax.solve`, whose data set is `data`.

        It needs finite bounds on every parameter, and `sigma` or counts.
        """
        return model_of(self._problem)

    def _described(self) -> tuple[str, dict[str, str], str]:
        title = f"Fit to {len(self.data):,} rows, with a residual standard deviation of {self.residual_sd:.4g}"
        rows = {name: f"{value:.6g}" for name, value in self.estimates.items()}
        return title, rows, "\n  ".join(f"Warning: {text}" for text in self.warnings)

    def __repr__(self) -> str:
        title, rows, note = self._described()
        return "\n  ".join(filter(None, [title, *(f"{name} = {text}" for name, text in rows.items()), note]))

    def _repr_html_(self) -> str:
        return html_summary(*self._described())
