"""Argument checks. Every message names the argument and what it may be."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.errors import InputError


class NotApplicableError(InputError):
    """Each setting is sound, but this method is not defined for them together."""


class ValueBounds(NamedTuple):
    """Bounds on the value of a game."""

    lower: float
    upper: float


def _show(value: object) -> str:
    text = str(value) if isinstance(value, numbers.Real) else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


@dataclass(frozen=True)
class Number:
    """A numeric setting. The library checks against it and the page builds a control from it."""

    name: str
    label: str
    low: float
    high: float
    default: float | Callable[[int], float] | None = None  # a callable takes the dimension
    whole: bool = False
    log: bool = False
    help: str = ""

    def check(self, value: Any) -> Any:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and self.low <= value <= self.high and (not self.whole or value == int(value))):
            kind = "a whole number" if self.whole else "a number"
            raise InputError(f"{self.name} must be {kind} from {self.low:.10g} to {self.high:.10g}, not {_show(value)}")
        return int(value) if self.whole else float(value)

    def default_for(self, dim: int) -> Any:
        return self.default(dim) if callable(self.default) else self.default


@dataclass(frozen=True)
class Choice:
    """A setting with a few named values; the first is the default."""

    name: str
    label: str
    values: tuple[str, ...]
    help: str = ""

    def check(self, value: object) -> str:
        if not isinstance(value, str) or value not in self.values:
            raise InputError(f"{self.name} must be one of {', '.join(map(repr, self.values))}, not {_show(value)}")
        return value

    def default_for(self, dim: int) -> str:
        return self.values[0]


ALPHA = Number("alpha", "Alpha", 0.001, 0.5, 0.05, log=True, help="0.05 gives a 95% set.")
REPLICATIONS = Number("replications", "Replications", 1, 10**6, 1000, whole=True, log=True)
SEED = Number("seed", "Seed", 0, 2**63 - 1, 0, whole=True, help="The same seed gives the same draws.")


def flag(name: str, value: object) -> bool:
    """True or False, also as numpy's, as 1 or 0, or as None for False. `bool` would take any list or word for True."""
    plain = value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value
    if plain is None or (isinstance(plain, numbers.Real) and plain in (0, 1)):
        return bool(plain)
    raise InputError(f"{name} must be True or False, not {' '.join(_show(value).split())}")


def scalar_or_array(values: Any) -> Any:
    return values.item() if np.ndim(values) == 0 else values


def finite_array(name: str, values: object) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real number or an array of them, not {_show(values)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite: it holds NaN or infinity")
    return array.astype(float, copy=False)


def array_between(name: str, values: object, low: float, high: float) -> Array:
    array = finite_array(name, values)
    outside = array[(array < low) | (array > high)]
    if outside.size:
        raise InputError(f"{name} must be from {low:.10g} to {high:.10g}, not {outside[0]:.10g}")
    return array


def vectors(name: str, values: object, dim: int) -> Array:
    array = finite_array(name, values)
    if array.ndim == 0 and dim == 1:
        return array.reshape(1)
    if array.shape[-1:] != (dim,):
        raise InputError(f"{name} must have shape (..., {dim}), not {array.shape}")
    return array


def broadcast(**arrays: Array) -> tuple[Array, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes of {shapes} must broadcast together") from None
