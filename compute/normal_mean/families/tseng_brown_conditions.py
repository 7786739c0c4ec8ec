"""The sufficient conditions on A and B in sections 4 and 5 of Tseng and Brown (1997)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import chdtri, chndtrix

from compute._checks import ALPHA, Number
from compute.normal_mean.settings import DIM

B_PARAMETER = Number(
    "B",
    "B",
    0.001,
    100,
    lambda dim: 0.5 / max(dim - 2, 1),
    log=True,
    help="Below 1 / (2 (p − 2)) the egg is larger than the sphere far from 0.",
)


class Conditions(NamedTuple):
    """Whether each of the paper's two sufficient conditions is met."""

    theorem_4_1: bool  # the set is connected for every x
    lemma_4_1: bool  # its radius grows with the angle, as the paper's proof of dominance needs


class SmallestA(NamedTuple):
    """The least A that meets each condition, and both. None where no A does."""

    theorem_4_1: float
    lemma_4_1: float | None
    both: float | None


def _lemma_applies(dim: int, B: float) -> bool:
    # The slack admits 1 / (2 (dim - 2)) when it is typed to ten digits.
    return dim >= 3 and 2 * (dim - 2) * B >= 1 - 1e-8


def conditions(dim: int, alpha: float, A: float, B: float) -> Conditions:
    """The inequalities of Theorem 4.1 and Lemma 4.1, in the paper's letters."""
    p, b = dim, 1 / (4 * A * B)
    c, c_b = float(chdtri(p, alpha)), float(chndtrix(1 - alpha, p, b))
    connected = A >= 0.5 and c_b <= p * math.sqrt(c) * min(B * (3 * A + B - 1), A * A * (A + 3 * B + 1) / B)
    cross = 1 / (4 * A) + 2 * B * math.sqrt(b * c_b)
    spare = p * (p - b) * (p + 2)
    monotone = (
        _lemma_applies(p, B)
        and A >= 1
        and b <= c
        and B * c_b + max(cross, c_b / p) <= A + 1
        and B * c_b + c_b / p + cross <= A + 3
        and spare > 0
        and (A - 1 + c / p) * spare / (b * c + B * spare) >= c_b
    )
    return Conditions(bool(connected), bool(monotone))


def _least(holds: Callable[[float], bool], start: float) -> float:
    """Bisect a condition that, once met, holds for every larger A (Remark 4.1)."""
    low = high = start
    while not holds(high):
        low, high = high, 2 * high
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return high


def smallest_A(*, dim: int, B: float, alpha: float = 0.05) -> SmallestA:
    """The least A at which the Tseng-Brown set meets Theorem 4.1 and Lemma 4.1, for this B.

    The lemma needs dim >= 3 and B >= 1 / (2 (dim - 2)), whatever A is.

    Parameters
    ----------
    dim, B, alpha
        As for `confidence_set`.

    Returns
    -------
    SmallestA
        `theorem_4_1`, `lemma_4_1` and `both`.

    Examples
    --------
    >>> smallest_A(dim=3, B=0.1).both is None
    True
    >>> round(smallest_A(dim=3, B=0.5).both, 2)
    5.7
    """
    dim, alpha, B = DIM.check(dim), ALPHA.check(alpha), B_PARAMETER.check(B)
    connected = _least(lambda A: conditions(dim, alpha, A, B).theorem_4_1, 0.5)
    if not _lemma_applies(dim, B):
        return SmallestA(connected, None, None)
    monotone = _least(lambda A: conditions(dim, alpha, A, B).lemma_4_1, 1.0)
    return SmallestA(connected, monotone, max(connected, monotone))
