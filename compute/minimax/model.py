"""What a model must provide, and the checks that turn a faulty one into a clear error."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from compute._array import Array
from compute._checks import Number, finite_array, vectors
from compute.errors import InputError

MAX_PARAMETERS = 5
SIZE = Number("size", "", 0, 1e12, whole=True)


class ModelError(InputError):
    """The model broke the protocol, or is too large to solve."""


class TooLargeError(ModelError):
    """It would pass the memory limit."""


class Model:
    """A family of distributions for data x, indexed by theta in a bounded space.

    Set `parameters` to a dict from each name to its (low, high), and write `simulate` and `log_density`.
    Any object with those three will do; it need not inherit from this class. Two methods are optional:

    - `constraint(theta)` takes an array (m, k) and says which rows are allowed;
    - `support()` lists every possible data set, as (m, n), for exact sums in place of simulation.
      `log_density` must then be the whole log probability, with no term left out.
    """

    parameters: Mapping[str, tuple[float, float]]

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        """`size` data sets at one theta of shape (k,), as (size, n). Draw from `rng` alone."""
        raise NotImplementedError("the model has no simulate method")

    def log_density(self, theta: Array, x: Array) -> Array:
        """At one theta, for data sets (m, n), as (m,). Terms free of theta may be left out, but see `support`."""
        raise NotImplementedError("the model has no log_density method")


def guarded(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(*arguments), dtype=float)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"the model's {name} failed: {type(error).__name__}: {str(error)[:200]}") from error


def bounds_of(parameters: Any) -> tuple[tuple[str, ...], Array, Array]:
    if not isinstance(parameters, Mapping) or not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise ModelError(f"a model's parameters must be a dict of 1 to {MAX_PARAMETERS} names, each with (low, high)")
    for name, pair in parameters.items():
        ends = finite_array(f"the bounds of {name}", pair)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ModelError(f"the parameter space is empty: {name} needs (low, high) with low < high, not {pair}")
    low, high = np.array(list(parameters.values()), dtype=float).T
    return tuple(map(str, parameters)), low, high


class Checked:
    """A model whose every answer is checked before it is used."""

    def __init__(self, model: Any) -> None:
        self.names, self.low, self.high = bounds_of(getattr(model, "parameters", None))
        for needed in ("simulate", "log_density"):
            if not callable(getattr(model, needed, None)):
                raise ModelError(f"the model has no {needed} method")
        self.model, self.count = model, len(self.names)
        self.length: int | None = None  # of a data set, known from the first simulation on

    def allows(self, theta: Array) -> Any:
        # A point computed to lie on the edge can round to just outside it.
        slack = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        inside: Any = ((theta >= self.low - slack) & (theta <= self.high + slack)).all(axis=-1)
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

    def log_densities(self, thetas: Iterable[Array], x: Array) -> Array:
        if hasattr(self.model, "_log_densities"):
            return self.model._log_densities(np.asarray(thetas), x)
        return np.array([self.log_density(theta, x) for theta in thetas])

    def support(self) -> Array | None:
        if getattr(self.model, "support", None) is None:
            return None
        x = guarded("support", self.model.support)
        self._expect("support", x, (len(x) if x.ndim else "m", self.length))
        return x

    def data(self, x: Any) -> Array:
        assert self.length is not None
        x = vectors("x", x, self.length)
        if hasattr(self.model, "_check_data"):
            self.model._check_data(x)
        return x

    def one_data_set(self, x: Any) -> Array:
        x = self.data(x)
        if x.ndim != 1:
            raise InputError(f"x must be one data set, of shape ({self.length},), not {x.shape}")
        return x

    def points(self, theta: Any) -> Array:
        """The thetas of a caller who needs them to be in the space."""
        theta = vectors("theta", theta, self.count)
        rows = theta.reshape(-1, self.count)
        for outside in rows[~self.allows(rows)]:
            raise InputError(f"theta must be in the parameter space, and {self.describe(outside)} is not")
        return theta

    def describe(self, theta: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, theta, strict=True))

    @staticmethod
    def _expect(name: str, values: Array, shape: tuple[Any, ...]) -> None:
        if values.shape != shape:
            wanted = str(shape).replace("'", "")
            raise ModelError(f"the model's {name} must return shape {wanted}, not {values.shape}")
