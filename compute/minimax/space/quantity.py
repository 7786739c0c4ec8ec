"""The quantity of interest: its function, its range, and the thin slabs into which that range is cut."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from compute._array import Array, IntArray
from compute.errors import InputError
from compute.minimax.models.protocol import Ratio
from compute.minimax.numerics.nets import farthest_first, lattice, pattern
from compute.minimax.space.domain import Space, reciprocal_widths
from compute.minimax.space.metric import covariances
from compute.minimax.space.partition import Partition

Function = Callable[[Array], Array]  # from thetas (m, k) to (m,)
Interest = str | Callable[[Array], ArrayLike]
_TRIAL_ROWS = 7  # no model has so many parameters, so a function cannot take rows for columns
_FINITE = "for a ratio, bound its denominator away from 0, or make the ratio itself a parameter"
_STARTS = 5  # of the search for each end of the range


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
    values that the quantity takes. Otherwise `extremes` has the points of the unit cube at which it is least and
    greatest, each with that end of the range. Values that differ by under `rounding` count as equal.
    `axis` is the axis of the unit cube along which it runs, if it is a parameter of a space with no constraint.
    """

    def __init__(
        self,
        partition: Partition,
        name: str,
        function: Function,
        side: str,
        log: bool,
        bounds: tuple[float, float] | None,
        axis: int | None = None,
    ) -> None:
        self._partition, self._space, self._function = partition, partition.metric.space, function
        self.axis = None if self._space.charted or self._space.masked else axis
        self.name, self.side, self.log, self.clipped = name, side, log, bounds is not None
        extremes = [] if bounds else self._extremes()
        self._plain_ends = np.array(bounds or [end for _, end in extremes])
        if axis is not None:
            self._plain_ends = self._plain_ends.clip(self._space.model.low[axis], self._space.model.high[axis])
        self.low, self.high = self.scaled(self._plain_ends).tolist()
        self.extremes = [(point, end) for (point, _), end in zip(extremes, (self.low, self.high), strict=False)]
        self.rounding = 1e-14 * (abs(self.low) + abs(self.high))

    def scaled(self, values: Array) -> Array:
        return np.log10(np.maximum(values, 1e-300)) if self.log else values

    def plain(self, scaled: Array) -> Array:
        if not self.log:
            return scaled
        return np.select([scaled == self.low, scaled == self.high], self._plain_ends.tolist(), 10**scaled)

    def of(self, theta: Array) -> Array:
        """Its plain values."""
        values = self._function(theta)
        if not np.isfinite(values).all():
            where = self._space.model.describe(theta[~np.isfinite(values)][0])
            raise InputError(f"interest must be finite all over the parameter space, and is not at {where}: {_FINITE}")
        return values

    def at(self, unit: Array) -> Array:
        """Its scaled values at points of the unit cube."""
        return self.scaled(self.of(self._space.theta(unit)))

    def slopes(self, unit: Array, steps: Array) -> Array:
        below, above = self._space.neighbours(unit, steps)
        low, high = (self.at(side.reshape(-1, unit.shape[1])).reshape(unit.shape) for side in (below, above))
        return (high - low) * reciprocal_widths(below, above)

    def _extremes(self) -> list[tuple[Array, float]]:
        space = self._space
        unit = np.vstack([lattice([{1: 1025, 2: 65, 3: 17}.get(space.count, 5)] * space.count), space.sample])
        unit = unit[space.allows(unit)]
        values = self.of(space.theta(unit))
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(f"interest must vary with theta, but is {values[0]:.6g} everywhere")
        (_, low), (_, high) = found = [self._extreme(unit, sign * values, sign) for sign in (-1, 1)]
        if not self.log and high - low > 1e6 * np.ptp(np.quantile(values, [0.01, 0.99])) > 0:
            raise InputError(
                f"interest must be finite all over the parameter space, but grows without limit: {_FINITE}"
            )
        return found

    def _extreme(self, unit: Array, heights: Array, sign: int) -> tuple[Array, float]:
        """Where the interest is least (`sign` -1) or greatest, sought from a few high points that lie far apart."""
        high = unit[np.argsort(-heights, kind="stable")[: max(len(unit) // 20, 1)]]
        found = self.local_extremes(high[farthest_first(high, 0.02, _STARTS)[0]], sign, np.full(unit.shape[1], 0.1))
        return max(found, key=lambda each: sign * each[1])

    def local_extremes(self, best: Array, sign: int, widths: Array) -> list[tuple[Array, float]]:
        """The extreme near each of some points, and a plain value that it does not pass, from ever smaller boxes."""
        space, spreads = self._space, []
        for step in range(70):
            moves = 2 * ((pattern(2 ** (3 + space.count), space.count) + step * 0.618) % 1) - 1
            trials = (best[:, None] + widths * 0.7**step * np.vstack([np.zeros(space.count), moves])).clip(0, 1)
            trials = np.where(space.allows(trials)[..., None], trials, best[:, None])
            found = sign * self.of(space.theta(trials.reshape(-1, space.count))).reshape(len(best), -1)
            best = trials[np.arange(len(best)), found.argmax(axis=1)]
            spreads.append(np.ptp(found, axis=1))
        # The search may stop short by about as much as its last boxes narrowed the values. A jump is not narrowed.
        heights = found.max(axis=1)
        rooms = np.abs(spreads[-8] - spreads[-1]) + 1e-14 * (np.abs(heights) + spreads[0])
        flat = spreads[20] == spreads[-1]
        rooms[flat | np.isin(best, (0, 1)).all(axis=1)] = 0
        return [
            (point, sign * _roundest(*pair) + 0.0)
            for point, *pair in zip(best, heights.tolist(), rooms.tolist(), strict=True)
        ]

    def standard_errors(self, unit: Array) -> Array:
        """Of its scaled values, at points of the unit cube, by the delta method."""
        covariance, steps = covariances(self._partition.metric, unit)
        slopes = self.slopes(unit, steps / 16)
        return np.sqrt(np.einsum("mi,mij,mj->m", slopes, covariance, slopes))

    @cached_property
    def arc_length(self) -> tuple[Array, Array]:
        """Scaled values across the range, and how many standard errors each lies from its start."""
        unit = self._space.sample[:128]
        if not self._partition.metric.exact:  # a scale parameter is measured most finely at the very end of its range
            near_ends = np.where(unit < 0.5, (2 * unit) ** 8, 2 - (2 - 2 * unit) ** 8) / 2
            unit = np.vstack([unit, near_ends[self._space.allows(near_ends)]])
        values, errors = self.at(unit).clip(self.low, self.high), self.standard_errors(unit)
        # No stretch of the range is longer than a path across the space, though a jump would seem endless.
        across = float(self._partition.root.lengths.sum()) + 4
        sloping = errors > 1e-9 * (self.high - self.low) / across
        if not sloping.any():
            return np.array([self.low, self.high]), np.array([0, 4.0])
        values, errors = values[sloping], errors[sloping]
        order = np.argsort(values)
        errors = ndimage.percentile_filter(errors[order], 25, size=15, mode="nearest")
        places, first = np.unique(np.concatenate([[self.low], values[order], [self.high]]), return_index=True)
        errors = np.pad(errors, 1, mode="edge")[first].clip(1e-9 * np.ptp(places), np.ptp(places) / 4)
        lengths = np.minimum(np.diff(places) / np.minimum(errors[1:], errors[:-1]), across / 4)
        return places, np.append(0, np.cumsum(lengths))

    def mirrors(self, image: Callable[[Array], Array]) -> bool | None:
        """Whether a map of the unit cube reverses the interest within its range, keeps it (False), or does neither."""
        unit = np.vstack([pattern(4096, self._space.count), lattice([3] * self._space.count)])
        unit = unit[self._space.allows(unit) & self._space.allows(image(unit))]
        before, after = (self.at(points).clip(self.low, self.high) for points in (unit, image(unit)))
        for reverses, expected in ((False, before), (True, self.low + self.high - before)):
            if np.abs(after - expected).max() <= 1e-9 * (self.high - self.low):
                return reverses
        return None


def _roundest(value: float, room: float) -> float:
    """0 if that is within `room` above `value`, or else the number with the fewest digits that is clearly above it."""
    if value <= 0 <= value + room:
        return 0.0
    rounded = (float(f"{value + room * 1.5:.{digits}e}") for digits in range(17))
    return next((each for each in rounded if value + room <= each <= value + 2 * room), value + room)


class Slabs:
    """The range, cut into `count` slabs that are each about `step` standard errors thick.

    If they are `mirrored`, the first is the image of the last, and so on to one in the middle.
    """

    def __init__(self, quantity: Quantity, step: float, most: float = np.inf, mirrored: bool = False) -> None:
        self._places, lengths = quantity.arc_length
        self.count = int(min(np.ceil(lengths[-1] / step), most)) | mirrored
        if mirrored:
            places, total = self._places, quantity.low + quantity.high
            self._places = np.union1d(places, (total - places[1:-1]).clip(quantity.low, quantity.high))
            lengths = np.interp(self._places, places, lengths) - np.interp(total - self._places, places, lengths)
            lengths -= lengths[0]
        self._numbers = lengths / lengths[-1] * self.count

    def face(self, number: ArrayLike) -> Array:
        """The scaled value at which a slab begins."""
        return np.interp(np.asarray(number), self._numbers, self._places)

    def ends(self, number: int) -> tuple[float, float]:
        low, high = self.face(np.array([number, number + 1])).tolist()
        return low, high

    def holding(self, scaled: Array) -> IntArray:
        numbers = np.interp(scaled, self._places, self._numbers).astype(np.intp)
        numbers += (self.face(numbers + 1) <= scaled).astype(np.intp) - (self.face(numbers) > scaled)  # for rounding
        return numbers.clip(0, self.count - 1)


def offered(model: object) -> dict[str, Ratio | Callable[[Array], ArrayLike]]:
    return dict(getattr(model, "interests", None) or {})


def quantity_for(partition: Partition, interest: Interest | None, side: str) -> Quantity | None:
    """None for a rule about the whole of theta."""
    space, model = partition.metric.space, partition.metric.space.model
    if interest is None and side == "both":
        return None
    if interest is None:
        if model.count > 1:
            raise InputError(f"side={side!r} needs an interest, such as {model.names[0]!r}")
        interest = model.names[0]
    others = offered(model.model)
    if isinstance(interest, str) and interest in model.names:
        axis = model.names.index(interest)
        return Quantity(
            partition,
            interest,
            lambda theta: theta[:, axis],
            side,
            bool(model.log[axis]),
            None,
            axis,
        )
    if callable(interest):
        return Quantity(partition, "interest", of_theta("interest", interest, space), side, False, None)
    if not isinstance(interest, str) or interest not in others:
        known = ", ".join(map(repr, [*model.names, *others]))
        raise InputError(f"interest must be one of {known}, or a function of theta, not {interest!r}")
    found = others[interest]
    if isinstance(found, Ratio):
        return Quantity(partition, interest, found.function, side, True, found.bounds)
    return Quantity(partition, interest, of_theta("interest", found, space), side, False, None)
