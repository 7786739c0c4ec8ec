"""The quantity of interest: its function, its range, and the thin slabs into which that range is cut."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from compute._array import Array, IntArray
from compute.errors import InputError
from compute.minimax.engines.base import Engine
from compute.minimax.space import Space, lattice, pattern, reciprocal_widths

Function = Callable[[Array], Array]  # from thetas (m, k) to (m,)
Interest = str | Callable[[Array], ArrayLike]
_TRIAL_ROWS = 7  # no model has so many parameters, so a function cannot take rows for columns
_PRIOR_INFORMATION = 12.0  # of the uniform law on a side of the unit cube; it bounds the error of a flat direction


class Ratio(NamedTuple):
    """An interest that a built-in model offers, which runs from 0 to infinity. It is bounded, and on a log scale."""

    function: Function
    bounds: tuple[float, float]


def of_theta(name: str, function: Callable[[Array], ArrayLike], space: Space) -> Function:
    """A user's function, written for one theta or for rows of them, as a function of rows."""
    if not callable(function):
        raise InputError(f"{name} must be a function of theta, not {function!r}")
    trial = space.theta(np.resize(space.sample, (_TRIAL_ROWS, space.count)))

    def attempt(call: Callable[[Array], ArrayLike], theta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(call(theta.copy()), dtype=float).reshape(len(theta))

    def works(call: Callable[[Array], ArrayLike]) -> Array | None:
        try:
            return attempt(call, trial)
        except Exception:  # it was written for another shape
            return None

    def one_by_one(theta: Array) -> ArrayLike:
        return [np.asarray(function(row), dtype=float).item() for row in theta]

    singly = works(one_by_one)
    chosen: Callable[[Array], ArrayLike] = one_by_one
    for call in (function, lambda theta: function(theta.T)):
        together = works(call)
        if together is not None and (singly is None or np.allclose(together, singly, equal_nan=True)):
            chosen = call
            break

    def checked(theta: Array) -> Array:
        try:
            return attempt(chosen, theta) if len(theta) else np.empty(0)
        except Exception as error:
            problem = f"{type(error).__name__}: {str(error)[:200]}"
            raise InputError(f"{name} must give one number for each theta, but failed with {problem}") from error

    return checked


class Quantity:
    """Inside the package its values are `scaled`: on a log scale, to their logs to base 10.

    `side` is "both", or the side on which a limit is wanted. `clipped` says that the range is narrower than the
    values that the quantity takes.
    """

    def __init__(
        self, engine: Engine, name: str, function: Function, side: str, log: bool, bounds: tuple[float, float] | None
    ) -> None:
        self._engine, self._space, self._function = engine, engine.space, function
        self.name, self.side, self.log, self.clipped = name, side, log, bounds is not None
        ends = self.scaled(np.array(bounds)).tolist() if bounds else self._range()
        self.low, self.high = float(ends[0]), float(ends[1])

    def scaled(self, values: Array) -> Array:
        return np.log10(np.maximum(values, 1e-300)) if self.log else values

    def plain(self, scaled: Array) -> Array:
        return 10**scaled if self.log else scaled

    def of(self, theta: Array) -> Array:
        """Its plain values."""
        values = self._function(theta)
        if not np.isfinite(values).all():
            where = self._engine.model.describe(theta[~np.isfinite(values)][0])
            raise InputError(f"interest must be finite all over the parameter space, and is not at {where}")
        return values

    def at(self, unit: Array) -> Array:
        """Its scaled values at points of the unit cube."""
        return self.scaled(self.of(self._space.theta(unit)))

    def slopes(self, unit: Array, steps: Array) -> Array:
        below, above = self._space.neighbours(unit, steps)
        low, high = (self.at(side.reshape(-1, unit.shape[1])).reshape(unit.shape) for side in (below, above))
        return (high - low) * reciprocal_widths(below, above)

    def _range(self) -> tuple[float, float]:
        space = self._space
        unit = np.vstack([space.sample, lattice([{1: 1025, 2: 65, 3: 17}.get(space.count, 5)] * space.count)])
        unit = unit[space.allows(unit)]
        values = self.at(unit)
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(f"interest must vary with theta, but is {self.plain(values[0]):.6g} everywhere")
        low, high = (self._extreme(unit[np.argmax(sign * values)], sign) for sign in (-1, 1))
        if high - low > 1e6 * np.ptp(np.quantile(values, [0.01, 0.99])) > 0:
            raise InputError("interest must be finite all over the parameter space, but grows without limit")
        return low, high

    def _extreme(self, start: Array, sign: int) -> float:
        """The least or greatest value, by a search in ever smaller boxes about the best point so far."""
        space = self._space
        moves = np.vstack([np.zeros(space.count), 2 * pattern(256, space.count) - 1])
        for width in 0.1 * 0.7 ** np.arange(60):
            trials = (start + width * moves).clip(0, 1)
            trials = trials[space.allows(trials)]
            start = trials[np.argmax(sign * self.at(trials))]
        return float(self.at(start[None])[0])

    def _standard_errors(self, unit: Array) -> Array:
        steps = np.full(unit.shape, 0.01)
        for _ in range(8):  # until each difference spans under a standard error
            information = self._engine.survey(unit, steps, unit[:1])[0]
            spans = steps * np.sqrt(np.einsum("mkk->mk", information))
            if spans.max() < 0.5:
                break
            steps = np.where(spans < 0.5, steps, steps / (4 * spans).clip(2, 1000))
        slopes = self.slopes(unit, steps / 16)
        information += _PRIOR_INFORMATION * np.eye(unit.shape[1])
        return np.sqrt(np.einsum("mk,mk->m", slopes, np.linalg.solve(information, slopes[..., None])[..., 0]))

    @cached_property
    def ruler(self) -> tuple[Array, Array]:
        """Scaled values across the range, and how many standard errors each lies from its start."""
        unit = self._space.sample[:128]
        if not self._engine.exact:  # a scale parameter is measured most finely at the very end of its range
            near_ends = np.where(unit < 0.5, (2 * unit) ** 8, 2 - (2 - 2 * unit) ** 8) / 2
            unit = np.vstack([unit, near_ends[self._space.allows(near_ends)]])
        values = self.at(unit).clip(self.low, self.high)
        order = np.argsort(values)
        errors = ndimage.percentile_filter(self._standard_errors(unit)[order], 25, size=15, mode="nearest")
        places, first = np.unique(np.concatenate([[self.low], values[order], [self.high]]), return_index=True)
        errors = np.pad(errors, 1, mode="edge")[first].clip(1e-9 * np.ptp(places), np.ptp(places) / 4)
        return places, np.append(0, np.cumsum(np.diff(places) / np.minimum(errors[1:], errors[:-1])))


class Slabs:
    """The range, cut into `count` slabs that are each about `step` standard errors thick."""

    def __init__(self, quantity: Quantity, step: float, most: float = np.inf) -> None:
        self._places, lengths = quantity.ruler
        self.count = int(min(np.ceil(lengths[-1] / step), most))
        self._numbers = lengths / lengths[-1] * self.count

    def face(self, number: ArrayLike) -> Array:
        """The scaled value at which a slab begins."""
        return np.interp(np.asarray(number), self._numbers, self._places)

    def holding(self, scaled: Array) -> IntArray:
        return np.interp(scaled, self._places, self._numbers).astype(np.intp).clip(0, self.count - 1)


def offered(model: object) -> dict[str, Ratio | Callable[[Array], ArrayLike]]:
    return dict(getattr(model, "interests", None) or {})


def quantity_for(engine: Engine, interest: Interest | None, side: str) -> Quantity | None:
    """None for a rule about the whole of theta."""
    model = engine.model
    if interest is None and side == "both":
        return None
    if interest is None:
        if model.count > 1:
            raise InputError(f"side={side!r} needs an interest, such as {model.names[0]!r}")
        interest = model.names[0]
    others = offered(model.model)
    if isinstance(interest, str) and interest in model.names:
        axis = model.names.index(interest)
        return Quantity(engine, interest, lambda theta: theta[:, axis], side, bool(model.log[axis]), None)
    if callable(interest):
        return Quantity(engine, "interest", of_theta("interest", interest, engine.space), side, False, None)
    if not isinstance(interest, str) or interest not in others:
        known = ", ".join(map(repr, [*model.names, *others]))
        raise InputError(f"interest must be one of {known}, or a function of theta, not {interest!r}")
    found = others[interest]
    if isinstance(found, Ratio):
        return Quantity(engine, interest, found.function, side, True, found.bounds)
    return Quantity(engine, interest, of_theta("interest", found, engine.space), side, False, None)
