"""What the solver and the rules ask of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.minimax.model import Checked, TooLargeError
from compute.minimax.space import Density, Space


class Prior(NamedTuple):
    """Atoms, of shape (m, k), and their weights."""

    points: Array
    weights: Array


class Plan(NamedTuple):
    """The grids of a solve."""

    atoms: Density
    nulls: Density  # for the integral that is a set's size
    table: Density  # of critical values
    candidates: Density  # over which the likelihood is maximised
    region: Density


class Reference(ABC):
    """The density that each theta is tested against: a prior's mixture, or the greatest likelihood."""

    @abstractmethod
    def log_density(self, data: Array) -> Array: ...

    @abstractmethod
    def critical_values(self, theta: Array, level: float, seed: Any, *, final: bool) -> Array:
        """Quantiles of the reference's log density less theta's. A `final` value depends on its theta alone."""


Risks = Callable[[Array], Array]  # from weights on the atoms to the best reply's expected size at each


class Engine(ABC):
    """Engines may summarise thetas (`features`) and data sets (`summarise`) in any way that suits them."""

    plan: Plan
    smooth = False  # the statistic has a continuous law, so that a small error in c is small in coverage
    most_effort = 2  # the greatest multiple of its usual draws that a game may take
    exact = False  # sums over a support, with no Monte Carlo error

    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        self.model, self.space, self._memory_limit = model, space, memory_limit

    def reserve(self, size: float, cause: str | None = None) -> None:
        """Refuse, before allocating them, `size` bytes that would pass the limit."""
        if size > self._memory_limit * 2**30:
            widths = " by ".join(f"{width:,.0f}" for width in self.space.widths)
            cause = cause or f"its parameter space is {widths} standard errors across, so narrow the bounds"
            raise TooLargeError(
                f"the model would need about {size / 2**30:.3g} GB of memory, "
                f"over the limit of {self._memory_limit:g} GB: {cause}"
            )

    def reserve_regions(self) -> None:
        """The same for the grid on which a rule traces its regions."""
        self.reserve(self.space.size(self.plan.region) * 800)

    def atoms(self) -> Array:
        return self.space.points(self.plan.atoms)

    def features(self, theta: Array) -> Array:
        return theta

    def summarise(self, x: Array) -> Array:
        return x

    @abstractmethod
    def log_densities(self, features: Array, data: Array) -> Array:
        """A row for each theta and a column for each data set, up to a term that is free of theta."""

    @abstractmethod
    def draws(self, theta: Array, count: int, seed: Any) -> tuple[Array, Array]:
        """Summarised data sets with weights, for an expectation at one theta."""

    @abstractmethod
    def level(self, alpha: float) -> float:
        """1 - alpha, raised by enough to outweigh the Monte Carlo error of a final critical value."""

    @abstractmethod
    def mixture(self, prior: Prior) -> Reference: ...

    @abstractmethod
    def profile(self) -> Reference: ...

    @abstractmethod
    def game(self, atoms: Array, alpha: float, effort: int, seed: Any) -> Risks: ...

    @abstractmethod
    def audit(self, prior: Prior, probes: Array, alpha: float, effort: int, seed: Any) -> Array:
        """The expected size of the prior's Bayes rule at each probe."""

    @abstractmethod
    def floor(self, theta: Array, alpha: float, seed: Any) -> Array:
        """The least expected size that any rule can have at each theta."""


def chunks(count: int, size: float) -> list[slice]:
    step = max(int(size), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def log_sum_exp(terms: Array) -> Array:
    """Over the first axis, in place; several times faster than SciPy's."""
    top = np.maximum(terms.max(axis=0), -1e300)
    terms -= top
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms, out=terms).sum(axis=0))
