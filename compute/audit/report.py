"""The entry point, and the report that it gives."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import ALPHA, SEED, Choice, Number, flag, scalar_or_array
from compute._summary import html_summary
from compute.audit import repair, usual
from compute.audit.floor import floor
from compute.audit.measures import Measures, Worst
from compute.audit.procedures import Caller, Calls, Procedure, ProcedureError
from compute.audit.simulated import Simulated
from compute.audit.summed import Summed
from compute.audit.target import Target
from compute.errors import InputError, ResultWarning
from compute.jobs.progress import Progress, reporting
from compute.minimax import api, comparisons
from compute.minimax.regions.region import Region
from compute.minimax.rules.rule import Rule
from compute.minimax.space.quantity import Interest

if TYPE_CHECKING:
    import pandas as pd

DRAWS = Number("draws", "Draws", 20, 10**7, 10_000, whole=True)
_FAILURES = Choice("failures", "", ("raise", "miss"))
ROUNDING = 1e-9  # of a sum: a coverage no further than this under the level keeps it
SHORTFALL_ERRORS = 3.0  # a simulated coverage must be so many standard errors under the level to be a shortfall
_SAFETY_ERRORS = 2.0  # and so many over it for an alpha to be safe
_SAFETY_EFFORT = 4  # times the draws, for that: a small error in the coverage is a large one in alpha
_LEAST_ALPHA = 1e-10
_TRIAL_ROWS = 11  # data sets on which a vectorized procedure is checked


class Misses(NamedTuple):
    """The chances that the whole interval lies `below` the truth, and `above` it."""

    below: float | Array
    above: float | Array


class Errors(NamedTuple):
    """The standard errors of a simulated `coverage` and `expected_size`."""

    coverage: float | Array
    expected_size: float | Array


class Report:
    """What a procedure really does, at any truth and at its worst. Make one with `audit`.

    Each method takes `theta` of shape (..., k), within the parameter space; for one parameter, plain values will do.

    Attributes
    ----------
    name, model, alpha
        As they were given to `audit`.
    guarantee
        Of its numbers: "exact" if they are sums over a support, and "calibrated" if they are simulated.

    Examples
    --------
    >>> from compute import minimax
    >>> report = audit(lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25), minimax.Binomial(10))
    >>> report.guarantee, report.keeps_level
    ('exact', False)
    """

    def __init__(
        self,
        target: Target,
        caller: Caller,
        alpha: float,
        name: str,
        draws: int = 10_000,
        seed: int = 0,
        progress: bool | Progress = False,
    ) -> None:
        self.name, self.model, self.alpha = name, target.model.model, alpha
        self._target, self._caller, self._draws, self._seed, self._progress = target, caller, draws, seed, progress
        self._summed = target.support is not None
        self.guarantee = "exact" if self._summed else "calibrated"
        self._least_alpha = _LEAST_ALPHA
        with self._working() as report:
            self._measurer = self._measurer_at(alpha, report)

    def _measurer_at(self, alpha: float, progress: Progress, effort: int = 1) -> Summed | Simulated:
        target, caller = self._target, self._caller
        if target.support is not None:
            return Summed(target, caller.ends(target.support, alpha, progress))
        made = Simulated(
            target, lambda data, relay: caller.ends(data, alpha, relay), effort * self._draws, self._seed, self._draws
        )
        made.try_a_few(progress)
        return made

    @contextmanager
    def _working(self, watched: bool = True) -> Iterator[Progress]:
        """Shows the progress, keeps the workers, and warns of the failures that are met."""
        before = len(self._caller.failures)
        with reporting(watched and self._progress, self.name) as progress, self._caller.session():
            yield progress
        if len(self._caller.failures) > before:
            warnings.warn(self._failures_text(), ResultWarning, stacklevel=5)

    def _failures_text(self) -> str:
        failures = self._caller.failures
        if not failures:
            return ""
        if len(failures) == 1:
            return f"One data set counts as a miss, of size 0: {failures[0]}."
        return f"{len(failures):,} data sets count as misses, of size 0. The first: {failures[0]}."

    def _measures(self, theta: ArrayLike) -> Measures:
        points = self._target.points(theta)
        with self._working(watched=not self._summed) as progress:
            found = self._measurer.measure(points.reshape(-1, points.shape[-1]), progress)
        return Measures(*(scalar_or_array(column.reshape(points.shape[:-1])) for column in found))

    def region(self, x: ArrayLike) -> Region:
        """What the procedure gives for one data set, as far as it lies within the quantity's range.

        Parameters
        ----------
        x
            The data set, of shape (n,).

        Examples
        --------
        >>> from compute import minimax
        >>> audit("wald", minimax.Binomial(10)).region([1]).extent.round(3)
        array([[0.   , 0.286]])
        """
        with self._working(watched=False):
            return self._target.region(self._caller, x, self.alpha)

    def coverage(self, theta: ArrayLike) -> float | Array:
        """The chance that the interval holds the truth. An end counts as inside.

        Parameters
        ----------
        theta
            The truth.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25), minimax.Binomial(10))
        >>> round(report.coverage(0.5), 6)  # 912 / 1024
        0.890625
        """
        return self._measures(theta).coverage

    def misses(self, theta: ArrayLike) -> Misses:
        """Each tail's share of the misses. An equal-tailed interval has at most alpha / 2 in each.

        Parameters
        ----------
        theta
            The truth.

        Returns
        -------
        Misses
            The chances that the whole interval lies `below` the truth, and `above` it. They add up to 1 less the
            coverage, unless a set is empty or the truth falls between its pieces.

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25), minimax.Binomial(10))
        >>> [round(chance, 4) for chance in report.misses(0.3)]
        [0.0282, 0.0473]
        """
        found = self._measures(theta)
        return Misses(found.below, found.above)

    def expected_size(self, theta: ArrayLike) -> float | Array:
        """The mean length, measured as a rule's is: within the parameter space, and in decades on a log scale.

        Parameters
        ----------
        theta
            The truth.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25), minimax.Binomial(10))
        >>> report.expected_size(0)  # the half below 0 is not counted
        0.25
        """
        return self._measures(theta).expected_size

    def errors(self, theta: ArrayLike) -> Errors:
        """The standard errors of the simulation. They are 0 for sums over a support.

        Parameters
        ----------
        theta
            The truth.

        Returns
        -------
        Errors
            Those of the `coverage` and of the `expected_size`.

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] - 1.96, x[0] + 1.96), minimax.BoundedNormalMean(-10, 10))
        >>> round(report.errors(0).coverage, 3)
        0.002
        """
        found = self._measures(theta)
        return Errors(found.coverage_error, found.size_error)

    def floor(self, theta: ArrayLike) -> float | Array:
        """The least expected size that any 1 - alpha interval can have at this truth.

        An interval can be shorter than this only by falling short of its level somewhere. With a nuisance the floor
        is a lower bound that may not be reached, and is looser with three parameters or more.

        Parameters
        ----------
        theta
            The truth.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] - 1.96, x[0] + 1.96), minimax.BoundedNormalMean(-10, 10))
        >>> round(report.floor(0), 2), round(report.expected_size(0), 2)
        (3.33, 3.92)
        """
        points = self._target.points(theta)
        found = floor(self._target, points.reshape(-1, points.shape[-1]), self.alpha, self._seed, quick=False)
        return scalar_or_array(found.reshape(points.shape[:-1]))

    def table(self, theta: ArrayLike) -> "pd.DataFrame":
        """All that is measured, with a row for each truth.

        Parameters
        ----------
        theta
            The truths.

        Returns
        -------
        pandas.DataFrame
            The parameters, then `coverage`, `below`, `above`, `expected_size`, `coverage_error` and `size_error`.

        Examples
        --------
        >>> from compute import minimax
        >>> report = audit(lambda x, alpha: (x[0] / 10 - 0.25, x[0] / 10 + 0.25), minimax.Binomial(10))
        >>> report.table([0.3, 0.5])["coverage"].round(3).tolist()
        [0.924, 0.891]
        """
        import pandas as pd  # slow to import

        points = self._target.points(theta).reshape(-1, self._target.model.count)
        columns = [*self._target.model.names, *Measures._fields]
        return pd.DataFrame(np.column_stack([points, *self._measures(points)]), columns=columns)

    @cached_property
    def worst(self) -> Worst:
        """The lowest `coverage` over the whole space, with its `theta` and its standard `error`.

        With a support and one parameter it is exact. Otherwise it is the lowest that a search found; a simulated one
        is then measured again, on draws that the search did not see.
        """
        with self._working() as progress:
            return self._measurer.worst(progress)

    @property
    def _error_at_level(self) -> float:
        return 0.0 if self._summed else math.sqrt(self.alpha * (1 - self.alpha) / self._draws)

    @property
    def _in_doubt(self) -> bool:
        """Whether the lowest coverage is further under the level than chance would often put it."""
        return self.worst.coverage < 1 - self.alpha - ROUNDING - _SAFETY_ERRORS * self._error_at_level

    @property
    def keeps_level(self) -> bool:
        """False if a shortfall was found: in a simulation, one of more than three standard errors.

        True proves the level only with a support and one parameter. `verdict` says which it is.
        """
        return self.worst.coverage >= 1 - self.alpha - ROUNDING - SHORTFALL_ERRORS * self._error_at_level

    @property
    def verdict(self) -> str:
        """What is known of the coverage, in a sentence."""
        theta, coverage, error = self.worst
        level, proved = f"{100 * (1 - self.alpha):.6g}%", self._summed and len(theta) == 1
        lowest = coverage_text(coverage, 1 - self.alpha) + (f" ± {error:.2g}" if error else "")
        where = f"{lowest}, at {self._target.model.describe(theta)}"
        if not self.keeps_level:
            return f"Falls short of {level}: the lowest coverage {'is' if proved else 'found is'} {where}."
        if proved:
            return f"Keeps {level} at every truth: the lowest coverage is {where}."
        doubt = " More draws would settle it." if self._in_doubt else ""
        return f"No shortfall found from {level}: the lowest coverage found is {where}.{doubt}"

    @cached_property
    def safe_alpha(self) -> float | None:
        """The largest alpha to hand the procedure for a true 1 - alpha. None, with a warning, if no alpha will do.

        The procedure is audited again at each alpha that is tried, and a smaller alpha is taken to give no less
        coverage. In a simulation it is alpha itself, unless `worst` is over two standard errors under the level. A
        smaller alpha must then pass the level by two standard errors, on four times the draws.
        """
        if not (self._in_doubt or self._summed):
            return self.alpha
        needed = min(1 - self.alpha - ROUNDING + _SAFETY_ERRORS * self._error_at_level / _SAFETY_EFFORT**0.5, 1.0)
        failures, refusals = list(self._caller.failures), list[ProcedureError]()

        def is_safe(alpha: float, progress: Progress) -> bool:
            try:
                measurer = self._measurer_at(alpha, progress, _SAFETY_EFFORT)
                at_old_worst = measurer.measure(self.worst.theta[None], progress).coverage[0]
                return at_old_worst >= needed and measurer.worst(progress).coverage >= needed
            except ProcedureError as error:
                refusals.append(error)
                return False

        with self._working() as progress:
            search = partial(repair.largest_safe, is_safe, self.alpha, 3 if self._summed else 2, progress)
            found = search(self._least_alpha if self._in_doubt else ALPHA.high)
            self._caller.failures = failures  # those at other alphas are no part of this report
        if found is None:
            also = f" Not all could be tried: {refusals[0]}." if refusals else ""
            warnings.warn(self._no_repair + also, ResultWarning, stacklevel=3)
        return found

    @property
    def _no_repair(self) -> str:
        return f"No alpha down to {self._least_alpha:g} gives {self.name} a true {100 * (1 - self.alpha):.6g}%."

    def _summary(self) -> tuple[str, dict[str, str], str]:
        title = f"Audit of {self.name} for {self._target.name}, in {type(self.model).__name__}"
        support = self._target.support
        how = f"{self._draws:,} simulated data sets" if support is None else f"sums over {len(support):,} outcomes"
        rows = {"Verdict": self.verdict, "Measured by": how}
        if "safe_alpha" in vars(self):  # it is costly, so it is shown only once it has been asked for
            rows["Safe alpha"] = self._no_repair if self.safe_alpha is None else f"{self.safe_alpha:g}"
        return title, rows, self._failures_text()

    def __repr__(self) -> str:
        title, rows, note = self._summary()
        return "\n  ".join(filter(None, [title, *(f"{name}: {text}" for name, text in rows.items()), note]))

    def _repr_html_(self) -> str:
        return html_summary(*self._summary())


def coverage_text(coverage: float, level: float) -> str:
    """To four places, or to as many as show that it is under the level."""
    short = coverage < level - ROUNDING
    return next(f"{coverage:.{n}f}" for n in range(4, 12) if not short or round(coverage, n) < round(level, 12))


def name_of(procedure: object) -> str:
    name = getattr(getattr(procedure, "func", procedure), "__name__", "<")
    return "the procedure" if name.startswith("<") else name


def _warn_if_mixed(calls: Calls, target: Target, alpha: float) -> None:
    """A mean with no axis, or x[0], gives an answer that looks sound and belongs to other data sets."""
    rng, space = np.random.default_rng(0), target.space
    data = np.vstack([target.model.simulate(theta, 1, rng) for theta in space.theta(space.sample[:_TRIAL_ROWS])])
    if calls.mixes_rows(data, alpha):
        warnings.warn(
            "The procedure's answer for one data set changes with the others that it is given, so this audit may be "
            "wrong. With vectorized=True each row of x is a data set: write x[:, 0] and x.mean(axis=1), "
            "or leave vectorized out.",
            ResultWarning,
            stacklevel=3,
        )


def audit(
    procedure: Procedure | Rule | str,
    model: object = None,
    alpha: float | None = None,
    interest: Interest | None = None,
    *,
    name: str | None = None,
    vectorized: bool = False,
    failures: str = "raise",
    draws: int = 10_000,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | Progress = False,
) -> Report:
    """Measure the true coverage and expected size of any confidence interval.

    Where the model has a support they are exact sums, and otherwise they are simulated. The procedure is called once
    for each distinct data set, so with a support its answer must depend on the data and alpha alone.

    Parameters
    ----------
    procedure
        `procedure(x, alpha)` takes one data set, as floats of shape (n,), and gives (lower, upper). An end may be
        infinite. It may also give a `Region`. Or it is a `Rule`, whose reported regions are audited; one for several
        parameters is projected on the interest. Or it names a usual interval for a built-in model, such as "wilson".
    model
        As for `minimax.solve`. A rule has its own.
    alpha
        It is handed to the procedure, which claims 1 - alpha. By default it is 0.05, or a rule's own.
    interest
        What the interval is for, as in `minimax.solve`. It is needed if the model has more than one parameter.
    name
        For summaries and legends. By default it is the function's.
    vectorized
        True if the procedure takes data sets of shape (m, n), and gives two arrays of shape (m,).
    failures
        What to do if the procedure raises, or gives NaN or crossed ends: "raise", or count a "miss" and warn.
    draws, seed
        The data sets that are simulated at each truth, from the same random numbers. 10,000 give ± 0.002 at 95%.
    workers
        How many processes call the procedure. By default one for each core is started if the calls are slow.
    progress
        True shows a bar, here and in the report's longer steps.

    Returns
    -------
    Report
        With `coverage`, `misses`, `expected_size` and `floor` at any truth; `worst`, `keeps_level` and `safe_alpha`.

    Raises
    ------
    ProcedureError
        If the procedure fails for some data set, which the message gives.

    Examples
    --------
    >>> from scipy.stats import binomtest
    >>> from compute import minimax
    >>> def wilson(x, alpha):
    ...     return binomtest(int(x[0]), 20).proportion_ci(1 - alpha, "wilson")
    >>> audit(wilson, minimax.Binomial(20)).verdict
    'Falls short of 95%: the lowest coverage is 0.8366, at p = 0.00888145.'
    """
    strict, vectorized = _FAILURES.check(failures) == "raise", flag("vectorized", vectorized)
    draws, seed = DRAWS.check(draws), SEED.check(seed)
    workers = None if workers is None else Number("workers", "", 1, 256, whole=True).check(workers)
    if isinstance(procedure, Rule):
        rule, vectorized = procedure, False
        model = rule.model if model is None else model
        alpha, name = rule.alpha if alpha is None else alpha, name or comparisons.title_of(rule)
        interest = comparisons.interest_of(rule) if interest is None else interest
        target = Target(api.fitter_for(model), interest)
        function: Procedure = comparisons.RuleProcedure(rule, interest)
    elif not (callable(procedure) or isinstance(procedure, str)):
        swapped = ": the procedure comes first, and the model second" if callable(model) else ""
        raise InputError(
            f"procedure must be a function of (x, alpha) or a rule, not {type(procedure).__name__}{swapped}"
        )
    elif model is None:
        raise InputError("model is needed, to say how the data arise")
    else:
        target = Target(api.fitter_for(model), interest)
        if isinstance(procedure, str):
            known = usual.named(procedure, model, target.name)
            function, name, vectorized = known.procedure(model), name or known.title, True
        else:
            function = procedure
    calls = Calls(function, vectorized, strict)
    alpha, name = ALPHA.check(0.05 if alpha is None else alpha), str(name or name_of(function))
    report = Report(target, Caller(calls, workers), alpha, name, draws, seed, progress)
    if vectorized and not isinstance(procedure, str):
        _warn_if_mixed(calls, target, alpha)
    if isinstance(procedure, Rule):
        report._least_alpha = ALPHA.low
    return report
