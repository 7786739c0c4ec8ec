"""The protocol of a statistical model: its required methods, its optional hooks, and the checks on its bounds."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array, BoolArray
from compute._checks import Number, finite_array
from compute.errors import InputError

MAX_PARAMETERS = 5
SIZE = Number("size", "", 0, 1e12, whole=True)
Parameters = Mapping[str, tuple[float, float] | tuple[float, float, str]]
Limit = tuple[str, str] | str  # an edge of the space: a parameter's name with "low" or "high"; or "constraint"
_LARGEST_BOUND = 1e150  # its square can be held in a float


class ModelError(InputError):
    """The model broke the protocol, contradicts itself, or is too large to solve.

    Examples
    --------
    >>> from compute import minimax
    >>> try:
    ...     minimax.solve(object())
    ... except minimax.ModelError as error:
    ...     print(error)
    a model's parameters must be a dict of 1 to 5 names, each with (low, high)
    """


class TooLargeError(ModelError):
    """Solving the model would take more memory than `memory_limit` allows."""


class Model:
    """A family of distributions for data x, indexed by theta in a bounded space.

    Set `parameters` to a dict from each name to its (low, high), and write `simulate` and `log_density`.
    With (low, high, "log") a parameter is on a log scale: its share of a region's size is counted in decades.
    Any object with those three will do; it need not inherit from this class. The attributes below are optional.

    Attributes
    ----------
    constraint
        `constraint(theta)` takes an array (m, k) and says which rows are allowed.
    support
        `support()` lists every possible data set, as (m, n), for exact sums in place of simulation.
        `log_density` must then be the whole log probability, with no term left out.
    interests
        A dict from names to functions of theta, which offers quantities to `solve(..., interest=name)`.
    natural_limits
        The edges of the space that are real, such as a rate's 0: each is (name, "low" or "high"), or "constraint".
        Any other edge is taken as the end of a range to scan, and a best fit that is pressed against it gets a warning.
    log_density_table
        For speed, `log_density_table(thetas, x)` gives `log_density` at many thetas (j, k) at once, as (j, m).
    closed_form_fit
        For speed, `closed_form_fit(x)` gives the maximum-likelihood estimate of each data set, as (m, k), and the
        log density there, as (m,). Where an estimate is outside the parameter space, the best fit is searched for.

    Notes
    -----
    The last two are checked against `log_density`, and are not inherited by a model that replaces `log_density`.

    Examples
    --------
    >>> from compute import minimax
    >>> class Waiting(minimax.Model):
    ...     parameters = {"scale": (0.01, 100, "log")}
    ...     def simulate(self, theta, size, rng):
    ...         return rng.exponential(theta[0], (size, 1))
    ...     def log_density(self, theta, x):
    ...         return -x[:, 0] / theta[0] - np.log(theta[0])
    >>> minimax.solve(Waiting(), "lr").contains([[1.0], [0.1]], [2.0])
    array([ True, False])
    """

    parameters: Parameters
    natural_limits: Collection[Limit] = ()

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        """`size` data sets at one theta of shape (k,), as (size, n). Draw from `rng` alone."""
        raise NotImplementedError("the model has no simulate method")

    def log_density(self, theta: Array, x: Array) -> Array:
        """At one theta, for data sets (m, n), as (m,). Terms free of theta may be left out, but see `support`."""
        raise NotImplementedError("the model has no log_density method")


class Ratio(NamedTuple):
    """A positive quantity of interest, such as an odds ratio, that is cut to `bounds` and measured on a log scale."""

    function: Callable[[Array], Array]
    bounds: tuple[float, float]


def guarded(name: str, function: Callable[..., Any], *arguments: object) -> Array:
    """Call a part of the user's model, and turn its failure into a ModelError."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(*arguments), dtype=float)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"the model's {name} failed: {type(error).__name__}: {str(error)[:200]}") from error


class Bounds(NamedTuple):
    """The name and range of each parameter, and whether it is on a log scale."""

    names: tuple[str, ...]
    low: Array
    high: Array
    log: BoolArray


def bounds_of(parameters: object) -> Bounds:
    if not isinstance(parameters, Mapping) or not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise ModelError(f"a model's parameters must be a dict of 1 to {MAX_PARAMETERS} names, each with (low, high)")
    pairs, logs = [], []
    for name, given in parameters.items():
        scaled = isinstance(given, tuple | list) and len(given) == 3 and isinstance(given[2], str)
        if scaled and given[2] != "log":
            raise ModelError(f'the scale of {name} must be "log" or left out, not {given[2]!r}')
        ends = finite_array(f"the bounds of {name}", given[:2] if scaled else given)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ModelError(f"the parameter space is empty: {name} needs (low, high) with low < high, not {given}")
        if not scaled and np.abs(ends).max() > _LARGEST_BOUND:
            raise ModelError(f"the bounds of {name} are too large to compute with: keep them within ±1e150")
        if scaled and ends[0] <= 0:
            raise ModelError(f"{name} is on a log scale, so its bounds must be positive, not {given}")
        pairs.append(ends)
        logs.append(scaled)
    low, high = np.array(pairs).T
    return Bounds(tuple(map(str, parameters)), low, high, np.array(logs))
