"""The greatest sum of concave increasing terms over a box with a limit on the total: equalise their slopes."""

from collections.abc import Callable, Sequence

import numpy as np

from compute._array import Array

_GOLDEN = (5**0.5 - 1) / 2


def _peak(term: Callable[[float], float], price: float, low: float, high: float, tolerance: float) -> float:
    """Where term(x) - price x is greatest. A golden search needs no derivative, so terms may have corners."""
    first, last = low, high
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = term(left) - price * left, term(right) - price * right
    while high - low > tolerance:
        if at_left < at_right:
            low = left
            left, at_left = right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = term(right) - price * right
        else:
            high = right
            right, at_right = left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = term(left) - price * left
    if low == first:
        return first
    return last if high == last else (low + high) / 2


def equalise_slopes(terms: Sequence[Callable[[float], float]], caps: Array, total: float) -> Array:
    """Bisect the common slope. Each term's share falls as it rises, so the searches narrow as they go."""
    few, many = np.zeros(len(caps)), caps.copy()
    # A concave term with a share x has a slope there of at most term(x) / x, and some share is this large.
    share = total / len(caps)
    cheap, dear = 0.0, 2 * max(term(min(share, cap)) for term, cap in zip(terms, caps, strict=True)) / share
    for _ in range(80):
        price = (cheap + dear) / 2
        trial = few.copy()
        for i in np.flatnonzero(many - few > 1e-11 * caps).tolist():
            trial[i] = _peak(terms[i], price, few[i], many[i], 1e-11 * caps[i])
        if trial.sum() > total:
            cheap, many = price, trial
        else:
            dear, few = price, trial
        if dear - cheap <= 1e-10 * dear:
            break
    return few + (many - few) * (total - few.sum()) / (many.sum() - few.sum())
