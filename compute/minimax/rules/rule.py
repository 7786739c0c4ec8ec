"""What every confidence rule for a general model can do."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray, IntArray
from compute._checks import ALPHA, SEED, Number, broadcast, scalar_or_array
from compute._summary import html_summary
from compute.errors import ResultWarning
from compute.jobs.progress import Progress, reporting
from compute.minimax.calibration.base import Guarantee
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.game.solver import GameResult
from compute.minimax.numerics.arrays import distinct_rows
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.regions.region import Region, as_points

DRAWS = Number("draws", "Draws", 2, 10**7, whole=True)
# From distinct thetas, the theta of each pair, summarised data sets and the data set of each pair.
Pairs = Callable[[Array, IntArray, Array, IntArray], Array | BoolArray]

_OUTSIDE_SUPPORT = (
    "These data are not in the model's support, so no guarantee holds for them: check them, and the model."
)


class Rule(ABC):
    """Turns a data set into a confidence region. Make one with `solve`.

    Attributes
    ----------
    model, method, alpha
        As they were given to `solve`.
    guarantee
        What it promises of the coverage: "exact" (by a proof, or sums over a support), "calibrated" (by simulation,
        to about 0.001) or "approximate" (by large-sample theory).

    Notes
    -----
    A rule pickles if its model and its interest do, so it can be sent to joblib or Dask.

    Examples
    --------
    >>> from compute import minimax
    >>> rule = minimax.solve(minimax.Binomial(10), "lr")
    >>> isinstance(rule, minimax.Rule), rule.guarantee
    (True, 'exact')
    """

    def __init__(self, fitter: Fitter, method: str, alpha: float, seed: int, guarantee: Guarantee) -> None:
        self._fitter, self._likelihood, self._model = fitter, fitter.likelihood, fitter.likelihood.model
        self.model, self.method, self.alpha, self.guarantee = self._model.model, method, alpha, guarantee.word
        self._seed, self._promise, self._title = seed, guarantee.sentence, method
        self._names = self._model.names  # of what the regions are for
        self._progress: bool | Progress = False
        self._recipe: tuple[Callable[..., Rule], tuple[object, ...]]  # how to make it again, from `api.build`

    def __repr__(self) -> str:
        return f"<{self.method} rule for {type(self.model).__name__}, alpha={self.alpha:g}>"

    def __reduce__(self) -> tuple[Callable[..., "Rule"], tuple[object, ...]]:
        return self._recipe

    def _repr_html_(self) -> str:
        rows = {"For": ", ".join(self._names), "Guarantee": self._promise}
        rows |= {"Game": self._outcome()} if isinstance(self, GameResult) else {}
        return html_summary(f"{self._title}: a {100 * (1 - self.alpha):.4g}% rule", rows)

    @abstractmethod
    def _allows(self, theta: Array) -> BoolArray: ...

    @abstractmethod
    def _accepts(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> BoolArray: ...

    @abstractmethod
    def _p_values(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> Array: ...

    @abstractmethod
    def _region(self, x: Array, alpha: float, progress: Progress) -> Region: ...

    @abstractmethod
    def _sizes(self, theta: Array, data: Array, each: bool) -> Array:
        """The size of what is accepted for summarised data sets drawn at theta. Unless `each`, only their mean
        need be right."""

    def _target(self, theta: Array) -> Array:
        """What a region should hold when theta is true."""
        return theta

    def _paired(self, function: Pairs, theta: ArrayLike, x: ArrayLike) -> Array:
        """The function of every pair of a theta and a data set; 0 outside the parameter space."""
        theta, x = as_points(theta, len(self._names)), self._model.data(x)
        shape = broadcast(theta=theta[..., 0], x=x[..., 0])[0].shape
        points, which = _distinct(theta, shape)
        allowed = self._allows(points)
        inside, out = allowed[which], np.zeros(len(which))
        if inside.any():
            rows, columns = _distinct(x, shape)
            which = (np.cumsum(allowed) - 1)[which[inside]]
            out[inside] = function(points[allowed], which, self._likelihood.summarise(rows), columns[inside])
        return out.reshape(shape)

    def contains(self, theta: ArrayLike, x: ArrayLike) -> bool | BoolArray:
        """Whether the rule accepts theta, given the data. It never does outside the parameter space.

        Parameters
        ----------
        theta
            Of shape (..., k); for a rule with an interest, values of that.
        x
            Data sets, of shape (..., n). The two broadcast together.

        Returns
        -------
        bool or array

        Examples
        --------
        >>> from compute import minimax
        >>> minimax.solve(minimax.Binomial(10), "lr").contains([0.5], [[0], [4]])
        array([False,  True])
        """
        return scalar_or_array(self._paired(self._accepts, theta, x) > 0)

    def p_value(self, theta: ArrayLike, x: ArrayLike) -> float | Array:
        """The chance, at theta, of data that the rule ranks as at least as extreme as x.

        It is at most alpha exactly where the rule rejects, and 0 outside the parameter space. It is not the
        chance that theta is true. A simulated one is raised by its Monte Carlo error, and stops at 0.0001.

        Parameters
        ----------
        theta, x
            As for `contains`.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> round(minimax.solve(minimax.Binomial(10), "lr").p_value([0.5], [1]), 5)  # 22 / 1024
        0.02148
        """
        return scalar_or_array(self._paired(self._p_values, theta, x))

    def region(self, x: ArrayLike, alpha: float | None = None) -> Region:
        """The region for one data set: all that the rule accepts, and little else.

        The rule is calibrated where the data point, the first time that they do, so later regions are quicker.

        Parameters
        ----------
        x
            One data set, of shape (n,).
        alpha
            Another level than the rule's own, for little more work. The region keeps that level, but a minimax
            rule is the best only at its own.

        Returns
        -------
        Region

        Warns
        -----
        ResultWarning
            If the best fit is pressed against a bound that is not one of the model's `natural_limits`, if a
            one-sided limit excludes values that the experiment has little power to detect, or if x is not in the
            model's support.

        Examples
        --------
        >>> from compute import minimax
        >>> rule = minimax.solve(minimax.BoundedNormalMean(-10, 10), "lr")
        >>> rule.region([1]).extent.round(2), rule.region([1], alpha=0.3173).extent.round(1) + 0
        (array([[-0.96,  2.96]]), array([[0., 2.]]))
        """
        x, alpha = self._model.one_data_set(x), self.alpha if alpha is None else ALPHA.check(alpha)
        with reporting(self._progress, "Region") as progress:
            region = self._checked_region(x, alpha, progress)
        region.guarantee = self.guarantee
        for text in region.warnings:
            warnings.warn(text, ResultWarning, stacklevel=2)
        return region

    def _checked_region(self, x: Array, alpha: float, progress: Progress) -> Region:
        """A log density gives a number for data that cannot occur, such as a count of 2.5, so the support is asked."""
        region, support = self._region(x, alpha, progress), self._likelihood.support
        if support is None or region.empty or region.pressed_against:  # which has a warning of its own
            return region
        if not (support == x).all(axis=1).any() and not np.isclose(support, x, rtol=1e-9).all(axis=1).any():
            region.caution = " ".join(filter(None, [_OUTSIDE_SUPPORT, region.caution]))
        return region

    def expected_size(self, theta: ArrayLike, *, draws: int = 2048, seed: int = 0) -> float | Array:
        """The mean size of what the rule accepts when theta is true.

        Parameters
        ----------
        theta
            Of shape (..., k), within the parameter space.
        draws, seed
            Of data sets that the solve never saw. A model with a support is summed exactly instead.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> round(minimax.solve(minimax.BoundedNormalMean(-10, 10), "lr").expected_size([0]), 1)
        3.9
        """
        return self._expect(lambda point, data: self._sizes(point, data, each=False), theta, draws, seed)

    def coverage(self, theta: ArrayLike, *, draws: int = 2**15, seed: int = 0) -> float | Array:
        """The chance that the region holds the truth.

        A region holds all that the rule accepts and little else. Where an interval fills a gap between accepted
        values, as it may for few outcomes or an interest that turns, that is counted too.

        Parameters
        ----------
        theta, draws, seed
            As for `expected_size`.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from compute import minimax
        >>> round(minimax.solve(minimax.Binomial(10), "lr").coverage([0.5]), 5)  # 1 - 22 / 1024
        0.97852
        """
        return self._expect(self._covers, theta, draws, seed)

    def _covers(self, theta: Array, data: Array) -> BoolArray:
        target = self._target(theta[None])
        if not self._allows(target)[0]:
            return np.zeros(len(data), bool)
        return self._accepts(target, np.zeros(len(data), np.intp), data, np.arange(len(data)))

    def _expect(
        self, function: Callable[[Array, Array], ArrayLike], theta: ArrayLike, draws: int, seed: int
    ) -> float | Array:
        theta, draws, seed = self._model.points(theta), DRAWS.check(draws), SEED.check(seed)
        out = []
        for point in theta.reshape(-1, self._model.count):
            data, weights = self._likelihood.draws(point, draws, stream(seed, Stream.EVALUATION))
            out.append(weights @ np.asarray(function(point, data)))
        return scalar_or_array(np.reshape(out, theta.shape[:-1]))


def _distinct(rows: Array, shape: tuple[int, ...]) -> tuple[Array, IntArray]:
    """The distinct rows, and for each place of the broadcast `shape` which of them it holds."""
    flat = rows.reshape(-1, rows.shape[-1])
    # Longer data sets hardly ever repeat.
    flat, places = distinct_rows(flat) if flat.shape[1] <= 8 else (flat, np.arange(len(flat)))
    return flat, np.broadcast_to(places.reshape(rows.shape[:-1]), shape).ravel()
