"""A confidence region as it is reported, and the sentences that describe its ends and the bounds that shape it."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute._checks import finite_array, scalar_or_array, vectors
from compute._summary import html_summary
from compute.errors import InputError
from compute.minimax.models.protocol import Limit
from compute.minimax.regions.shapes import Piece, Shape

CONSTRAINT = "the constraint"


class Region:
    """Every theta that a rule accepts for one data set, and little else. Make one with `rule.region`.

    Its size, ends, outlines, projections and `contains` all describe one set.

    Attributes
    ----------
    pieces
        Its connected parts, each with a `size`, `extent`, `touches_boundary` and, with two parameters, `outlines`.
    limited_by
        The edges of the parameter space that shape it, each as (name, "low" or "high") or "constraint". An edge
        can do so without touching it. If one of them is only a range to scan, widen it: the answer will change.
    natural_limits
        Those of `limited_by` that the model declares to be real, such as a rate's 0.
    pressed_against
        The edges, other than natural limits, on which the best fit lies. The data prefer a point beyond them.
    caution
        Why it is likely to mislead, as a one-sided limit or an open region can, or else None.
    guarantee
        That of the rule or fit that made it: "exact", "calibrated" or "approximate".
    reason
        Why it is empty, or else None.

    Examples
    --------
    >>> from compute import minimax
    >>> region = minimax.solve(minimax.PoissonSignal(50, upper=30), "lr", 0.1).region([65])
    >>> region.extent.round(2), region.touches_boundary
    (array([[ 4.11, 26.78]]), False)
    >>> region.limited_by
    (('signal', 'low'), ('signal', 'high'))
    """

    def __init__(
        self,
        shape: Shape,
        names: Sequence[str],
        alpha: float,
        limited_by: Sequence[Limit] = (),
        reason: str | None = None,
        *,
        natural: Collection[Limit] = (),
        pressed_against: Sequence[Limit] = (),
        caution: str | None = None,
        guarantee: str = "",
    ) -> None:
        self._shape, self._names, self._alpha = shape, tuple(names), alpha
        self.pieces: list[Piece] = shape.pieces
        self.limited_by, self.reason, self.caution = tuple(limited_by), reason, caution
        self.natural_limits = tuple(limit for limit in limited_by if limit in natural)
        self.pressed_against, self.guarantee = tuple(pressed_against), guarantee

    @property
    def warnings(self) -> list[str]:
        """What `rule.region` warned of: a best fit that is pressed against a range to scan, and the `caution`."""
        pressed = [pressed_warning(self.pressed_against)] if self.pressed_against else []
        return pressed + ([self.caution] if self.caution else [])

    @property
    def size(self) -> float:
        """Its length, area or volume, in the units of the parameters; on a log scale, in decades."""
        return float(sum(piece.size for piece in self.pieces))

    @property
    def empty(self) -> bool:
        """Whether the rule rejects every theta."""
        return not self.pieces

    @property
    def touches_boundary(self) -> bool:
        """Whether it reaches the edge of the parameter space. See also `limited_by`."""
        return any(piece.touches_boundary for piece in self.pieces)

    @property
    def extent(self) -> Array | None:
        """A row of least and greatest for each parameter: the hull of all its pieces. None if it is empty."""
        if self.empty:
            return None
        extents = np.array([piece.extent for piece in self.pieces])
        return np.column_stack([extents[..., 0].min(axis=0), extents[..., 1].max(axis=0)])

    def contains(self, theta: ArrayLike) -> bool | BoolArray:
        """Whether the region, as reported, holds theta.

        Parameters
        ----------
        theta
            Of shape (..., k). For an interval, plain values will do.

        Returns
        -------
        bool or array of shape (...)

        Examples
        --------
        >>> from compute import minimax
        >>> minimax.solve(minimax.Binomial(10), "lr").region([3]).contains([[0.05], [0.3]])
        array([False,  True])
        """
        theta = as_points(theta, self._shape.count)
        return scalar_or_array(self._shape.contains(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape[:-1]))

    def projection(self, first: int, second: int) -> list[list[Array]]:
        """Its projection onto two parameters.

        Parameters
        ----------
        first, second
            Their positions, from 0.

        Returns
        -------
        list
            Polygons, each a list of closed rings: its outer edge, and then its holes.

        Examples
        --------
        >>> from compute import minimax
        >>> plane = minimax.GaussianModel(lambda t: t, {"a": (-5, 5), "b": (-5, 5)}, sigma=1)
        >>> ((ring,),) = minimax.solve(plane, "scr").region([0, 1]).projection(0, 1)
        >>> ring.max(axis=0).round(2)
        array([2.45, 3.45])
        """
        if first == second or not {first, second} <= set(range(self._shape.count)):
            raise InputError(f"first and second must be the positions of two parameters, not {first} and {second}")
        if first < second:
            return self._shape.shadow(first, second)
        return [[ring[:, ::-1] for ring in polygon] for polygon in self._shape.shadow(second, first)]

    def _summary(self) -> tuple[str, dict[str, str], str]:
        title = f"{100 * (1 - self._alpha):.4g}% region"
        if self.extent is None:
            return f"{title}: empty", {}, self.reason or ""
        title += f" of size {self.size:.4g}" + (f", in {len(self.pieces)} pieces" if len(self.pieces) > 1 else "")
        ends = {name: ends_text(*pair) for name, pair in zip(self._names, self.extent, strict=True)}
        notes = [f"It is {limits_advice(self)}"] if self.limited_by else []
        return title, ends, "\n  ".join(notes + [f"Warning: {text}" for text in self.warnings])

    def __repr__(self) -> str:
        title, ends, note = self._summary()
        return "\n  ".join(filter(None, [title, *(f"{name}: {text}" for name, text in ends.items()), note]))

    def _repr_html_(self) -> str:
        return html_summary(*self._summary())


def as_points(theta: ArrayLike, count: int) -> Array:
    """Thetas of shape (..., count), where values of a single quantity may come without the last axis."""
    theta = finite_array("theta", theta)
    return vectors("theta", theta[..., None] if count == 1 and theta.shape[-1:] != (1,) else theta, count)


def ends_text(low: float, high: float) -> str:
    """An interval to four digits, or more if it is narrow, rounded outward so that the text keeps its coverage."""
    largest = max(abs(low), abs(high), 1e-300)
    finest = np.floor(np.log10(max(high - low, 1e-12 * largest))) - 2

    def rounded(end: float, outward: Callable[[float], float]) -> str:
        step = 10.0 ** min(finest, np.floor(np.log10(abs(end))) - 3) if abs(end) > 1e-9 * largest else 10.0**finest
        return f"{outward(round(end / step, 6)) * step + 0.0:.12g}"

    return f"{rounded(low, np.floor)} to {rounded(high, np.ceil)}"


def limits_advice(
    region: Region, symbol: Callable[[str], str] = str, constraint: str = CONSTRAINT, editable: bool = True
) -> str:
    """What is said of the edges that shape a region, to someone who can move them or who cannot."""
    natural = region.natural_limits
    others = [limit for limit in region.limited_by if limit not in natural]
    kind = "a natural limit" if len(natural) == 1 else "natural limits"
    parts = [f"{limits_text(natural, symbol, constraint)} ({kind})"] if natural else []
    if not others:
        return f"shaped by {parts[0]}."
    advice = "Widen any bound that is not a real limit: the answer may change." if editable else "An end there is open."
    return f"shaped by {', and by '.join([*parts, limits_text(others, symbol, constraint)])}. {advice}"


def pressed_warning(limits: Sequence[Limit], symbol: Callable[[str], str] = str, editable: bool = True) -> str:
    """What is said of a best fit that lies on these edges, to someone who can edit the model or who cannot."""
    declare = ", or, if that limit is real, list it in the model's natural_limits" if editable else ""
    return (
        f"The best fit is pressed against {limits_text(limits, symbol)}, so the data prefer a point beyond it and the "
        f"answer is cut short. Widen the parameter space{declare}."
    )


def limits_text(limits: Sequence[Limit], symbol: Callable[[str], str] = str, constraint: str = CONSTRAINT) -> str:
    """Such as "the upper bound of signal and the constraint"."""
    sides = {"low": "lower", "high": "upper"}
    words = [
        constraint if isinstance(limit, str) else f"the {sides[limit[1]]} bound of {symbol(limit[0])}"
        for limit in limits
    ]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
