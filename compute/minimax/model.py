"""What a model must provide, and the checks that turn a faulty one into a clear error."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute._checks import Number, finite_array, vectors
from compute.errors import InputError

MAX_PARAMETERS = 5
SIZE = Number("size", "", 0, 1e12, whole=True)
Parameters = Mapping[str, tuple[float, float] | tuple[float, float, str]]
_CACHED_VALUES = 60_000  # of data in one call, so that the temporary arrays of a user's formula stay in the CPU's cache
Limit = tuple[str, str] | str  # an edge of the space: a parameter's name with "low" or "high"; or "constraint"
_LARGEST_BOUND = 1e150  # its square can be held in a float
Seed = int | tuple[int, ...]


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
    """It would pass the memory limit."""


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


def chunks(count: int, size: float) -> list[slice]:
    step = max(int(size), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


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


def _defined_at(model: object, name: str) -> int:
    """How far up an attribute is found: 0 on the object itself, 1 in its class, 2 in that class's parent, and so on."""
    places = [getattr(model, "__dict__", {}), *map(vars, type(model).__mro__)]
    return next((depth for depth, place in enumerate(places) if name in place), len(places))


def _shortcut(model: object, name: str) -> Callable[..., Any] | None:
    """An optional method that stands in for `log_density`, unless that has been replaced since it was written."""
    return getattr(model, name, None) if _defined_at(model, name) <= _defined_at(model, "log_density") else None


def _natural_limits(model: object, names: tuple[str, ...]) -> set[Limit]:
    known: list[Limit] = [*((name, side) for name in names for side in ("low", "high")), "constraint"]
    given = getattr(model, "natural_limits", None) or ()
    listed = (
        [tuple(each) if isinstance(each, list) else each for each in given]
        if isinstance(given, Collection)
        else [given]
    )
    if not all(isinstance(each, tuple | str) and each in known for each in listed):
        raise ModelError(f"natural_limits must be a list of edges, such as [{known[0]!r}], not {given!r}")
    return {limit for limit in known if limit in listed}


class Checked:
    """A model whose every answer is checked before it is used."""

    def __init__(self, model: Any) -> None:
        self.names, self.low, self.high, self.log = bounds_of(getattr(model, "parameters", None))
        for needed in ("simulate", "log_density"):
            if not callable(getattr(model, needed, None)):
                raise ModelError(f"the model has no {needed} method")
        self.model, self.count = model, len(self.names)
        self.length: int | None = None  # of a data set, known from the first simulation on
        self.natural_limits = _natural_limits(model, self.names)
        self.log_density_table = _shortcut(model, "log_density_table")
        self.closed_form_fit = _shortcut(model, "closed_form_fit")
        replaced = any(_defined_at(model, name) == 0 for name in ("simulate", "log_density", "support"))
        self.built_in = type(model).__module__.startswith("compute.minimax.models.") and not replaced

    def allows(self, theta: Array) -> BoolArray:
        # A point computed to lie on the edge can round to just outside it.
        low, high = self.low - 1e-12 * np.abs(self.low), self.high + 1e-12 * np.abs(self.high)
        inside = np.asarray(((theta >= low) & (theta <= high)).all(axis=-1))
        if getattr(self.model, "constraint", None) is not None and inside.any():
            answer = guarded("constraint", self.model.constraint, theta[inside])
            self._expect("constraint", answer, (int(inside.sum()),))
            inside[inside] = answer > 0
        return inside

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        x = guarded("simulate", self.model.simulate, theta.copy(), size, rng)
        if self.length is None and x.ndim == 2 and x.shape[1]:
            self.length = x.shape[1]
        self._expect("simulate", x, (size, self.length or "n"))
        if not np.isfinite(x).all():
            raise ModelError(f"the model's simulate gave NaN or infinity at {self.describe(theta)}")
        return x

    def log_density(self, theta: Array, x: Array) -> Array:
        values = guarded("log_density", self.model.log_density, theta.copy(), x)
        self._expect("log_density", values, (len(x),))
        if not values.max(initial=0) < np.inf:
            raise ModelError(f"the model's log_density gave NaN or +infinity at {self.describe(theta)}")
        return values

    def log_densities(self, thetas: Array, x: Array) -> Array:
        """A row for each theta."""
        if self.log_density_table is not None and len(thetas):
            table = guarded("log_density_table", self.log_density_table, thetas.copy(), x)
            self._expect("log_density_table", table, (len(thetas), len(x)))
            if not table.max(initial=0) < np.inf:
                raise ModelError("the model's log_density_table gave NaN or +infinity")
            return table
        out = np.empty((len(thetas), len(x)))
        for part in chunks(len(x), max(_CACHED_VALUES / x.shape[1], 256)):
            some = x[part]
            for row, theta in enumerate(thetas):
                out[row, part] = self.log_density(theta, some)
        return out

    def estimates(self, x: Array) -> tuple[Array, Array]:
        """The model's `closed_form_fit`, which it must have: the estimates, and the log densities there."""
        function = self.closed_form_fit
        assert function is not None
        both = guarded("closed_form_fit", lambda: np.column_stack(function(x)))
        self._expect("closed_form_fit, with its two parts side by side,", both, (len(x), self.count + 1))
        return both[:, :-1], both[:, -1]

    def support(self) -> Array | None:
        if getattr(self.model, "support", None) is None:
            return None
        x = guarded("support", self.model.support)
        self._expect("support", x, (len(x) if x.ndim else "m", self.length))
        return x

    def data(self, x: ArrayLike) -> Array:
        assert self.length is not None
        x = vectors("x", x, self.length)
        if hasattr(self.model, "_check_data"):
            self.model._check_data(x)
        return x

    def one_data_set(self, x: ArrayLike) -> Array:
        x = self.data(x)
        if x.ndim != 1:
            raise InputError(f"x must be one data set, of shape ({self.length},), not {x.shape}")
        return x

    def points(self, theta: ArrayLike) -> Array:
        """The thetas of a caller who needs them to be in the space."""
        theta = vectors("theta", theta, self.count)
        rows = theta.reshape(-1, self.count)
        outside = rows[~self.allows(rows)]
        if len(outside):
            raise InputError(f"theta must be in the parameter space, and {self.describe(outside[0])} is not")
        return theta

    def describe(self, theta: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, theta, strict=True))

    @staticmethod
    def _expect(name: str, values: Array, shape: tuple[int | str | None, ...]) -> None:
        if values.shape != shape:
            wanted = str(shape).replace("'", "")
            raise ModelError(f"the model's {name} must return shape {wanted}, not {values.shape}")
