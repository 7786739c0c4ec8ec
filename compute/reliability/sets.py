"""Belyaev's three confidence sets for independent Poisson means (Theorem 2)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from compute._array import Array
from compute._checks import Choice, Number
from compute.errors import InputError

FAMILIES = {"P": "P (box)", "Q": "Q (simplex)", "R": "R (both)"}
FAMILY = Choice("family", "Family", ("R", "P", "Q"), help="Limit each rate (P), their total (Q), or both (R).")
CONFIDENCE = Number("confidence", "Confidence", 0.5, 0.999999, 0.9, help="The least chance that the bound is true.")
SPLIT = Number("split", "Share of α for the box", 0.001, 0.999, 0.5, help="Family R gives the rest to the total.")


class Polytope(NamedTuple):
    """The means from `low` to `high` whose sum is at most `total`."""

    low: Array
    high: Array
    total: float


def poisson_limit(count: Array, alpha: float) -> Array:
    """The paper's Delta: the mean at which `count` or fewer events have probability alpha."""
    return gammainccinv(count + 1, alpha)


def confidence_set(counts: Array, confidence: float, family: str, split: float, low: Array, high: Array) -> Polytope:
    """Cut to the known limits `low` and `high`, as in the corollary to Theorem 1."""
    alpha, total = 1 - confidence, math.inf
    if family != "Q":
        each = -math.expm1(math.log1p(-alpha * (split if family == "R" else 1)) / len(counts))
        high = np.minimum(high, poisson_limit(counts, each))
    if family != "P":
        total = float(poisson_limit(counts.sum(), alpha * (1 - split if family == "R" else 1)))
    if (low > high).any():
        row = np.argmax(low > high) + 1
        raise InputError(f"the confidence set is empty: the count in row {row} is too low for its min_rates")
    if low.sum() > total:
        raise InputError("the confidence set is empty: the total count is too low for min_rates")
    return Polytope(low, np.minimum(high, low + (total - low.sum())), total)
