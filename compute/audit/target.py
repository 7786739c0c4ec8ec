"""What an interval is for: one quantity of a model, with the scale on which lengths are measured."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute.audit.procedures import Caller
from compute.errors import InputError
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.regions.region import Region, as_points
from compute.minimax.regions.shapes import Intervals
from compute.minimax.space.quantity import Interest, Quantity, offered, quantity_for

# An end may be out by rounding: Wilson's interval for no successes starts at 1e-17, which would never cover p = 0.
_ROUNDING_OF_END, _ROUNDING_OF_RANGE = 1e-12, 1e-14


class Target:
    """A model's one parameter, or an `interest`. Its values run from `low` to `high`.

    Throughout the package, `ends` has shape (data sets, pieces, 2), with NaN where a data set has fewer pieces.
    """

    def __init__(self, fitter: Fitter, interest: Interest | None) -> None:
        self.fitter, likelihood = fitter, fitter.likelihood
        self.model, self.space, self.support = likelihood.model, likelihood.space, likelihood.support
        if interest is None and self.model.count > 1:
            known = ", ".join(map(repr, [*self.model.names, *offered(self.model.model)]))
            raise InputError(
                f"the model has {self.model.count} parameters, so interest must say what the interval is for: "
                f"one of {known}, or a function of theta"
            )
        self._interest = self.model.names[0] if interest is None else interest
        self._axis = self.model.names.index(self._interest) if self._interest in self.model.names else None
        if self._axis is None or self.space.masked or self.space.charted:
            self.name, self.log, self._clipped = self.quantity.name, self.quantity.log, self.quantity.clipped
            self.low, self.high = self.quantity.plain(np.array([self.quantity.low, self.quantity.high])).tolist()
        else:  # its range needs no search
            self.name, self.log, self._clipped = str(self._interest), bool(self.model.log[self._axis]), False
            self.low, self.high = float(self.model.low[self._axis]), float(self.model.high[self._axis])
        self.is_whole_theta, self.span = self.model.names == (self.name,), self.scaled(np.array([self.low, self.high]))

    @cached_property
    def quantity(self) -> Quantity:
        found = quantity_for(self.fitter.partition, self._interest, "both")
        assert found is not None
        return found

    def values(self, theta: Array) -> Array:
        return self.quantity.of(theta) if self._axis is None else theta[:, self._axis]

    def scaled(self, values: Array) -> Array:
        """On the scale of lengths."""
        return np.log10(np.maximum(values, 1e-300)) if self.log else values

    def plain(self, scaled: Array) -> Array:
        return (10**scaled).clip(self.low, self.high) if self.log else scaled

    def points(self, theta: object) -> Array:
        """A caller's thetas, checked. Values of a single parameter may come without the last axis."""
        return self.model.points(as_points(theta, self.model.count))  # type: ignore[arg-type]

    def searchable(self, theta: Array) -> Array:
        """The rows that are in the space, and at which a quantity with bounds of its own is within them."""
        theta = theta[self.model.allows(theta)]
        if not self._clipped:
            return theta
        values = self.values(theta)
        return theta[(self.low <= values) & (values <= self.high)]

    def widened(self, ends: Array) -> Array:
        """The ends moved outward by their rounding error."""
        of_range = 0.0 if self.log else _ROUNDING_OF_RANGE * (self.high - self.low)
        slack = _ROUNDING_OF_END * np.abs(np.where(np.isinf(ends), 0.0, ends)) + of_range
        return ends + slack * [-1, 1]

    def region(self, caller: Caller, x: ArrayLike, alpha: float) -> Region:
        """The pieces that a procedure gives for one data set, as far as they lie within the quantity's range."""
        ends = caller.ends(self.model.one_data_set(x)[None], alpha)[0]
        wide = self.widened(ends)
        ends = ends[(wide[:, 0] <= self.high) & (wide[:, 1] >= self.low)].clip(self.low, self.high)
        touching = np.asarray((self.widened(ends) * [-1, 1] >= [-self.low, self.high]).any(axis=1))
        reason = None if len(ends) else f"The interval holds no value that {self.name} can have."
        shape = Intervals(ends, self.scaled(ends), touching, np.empty((0, 1)))
        return Region(shape, [self.name], alpha, reason=reason)

    def sizes(self, ends: Array) -> Array:
        """As a rule measures them: the length within the quantity's range, in decades on a log scale."""
        scaled = self.scaled(ends.clip(self.low, self.high))
        return np.nansum(scaled[..., 1] - scaled[..., 0], axis=1)


def covers(ends: Array, values: Array) -> BoolArray:
    """Whether each set holds each value, with a row for each value."""
    values = values[:, None, None]
    return np.asarray(((ends[..., 0] <= values) & (values <= ends[..., 1])).any(axis=2))


def misses(ends: Array, values: Array) -> tuple[BoolArray, BoolArray]:
    """Likewise, whether each set lies wholly below each value, and whether wholly above."""
    lowest, highest = np.fmin.reduce(ends[..., 0], axis=1), np.fmax.reduce(ends[..., 1], axis=1)
    return highest < values[:, None], lowest > values[:, None]
