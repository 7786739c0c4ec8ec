"""Users' terms: called safely, and classed as convex or concave from samples of their values."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from compute.errors import InputError
from compute.reliability.sets import Polytope

Term = Callable[[float], float]


def checked_terms(terms: Iterable[Term], count: int) -> list[Term]:
    """The same functions, but that a failure of one, or a value that is no number, names its row."""
    terms = list(terms) if np.iterable(terms) else []
    if len(terms) != count or not all(map(callable, terms)):
        raise InputError(f"terms must be {count} functions, one for each count")

    def guard(row: int, term: Term) -> Term:
        def call(rate: float) -> float:
            try:
                value = float(term(float(rate)))
            except Exception as error:
                raise InputError(f"the term in row {row} failed at rate {rate:.6g}: {error}") from error
            if not value > -math.inf:
                raise InputError(f"the term in row {row} is {value} at rate {rate:.6g}")
            return value

        return call

    return [guard(row, term) for row, term in enumerate(terms, 1)]


def shape_of(terms: Sequence[Term], where: Polytope) -> str:
    """Whether they are "convex" or "concave" over the rates that the set allows. Straight lines count as convex."""
    # Points crowd toward the low end, where a cap of many times the usual rate would hide a bend.
    steps = np.linspace(0, 1, 129 if len(terms) <= 200 else 33) ** 2
    first_bent: dict[str, int] = {}
    for row, (term, low, high) in enumerate(zip(terms, where.low, where.high, strict=True), 1):
        values = np.array([term(rate) for rate in low + (high - low) * steps])
        finite = np.isfinite(values)
        values, at = values[finite], steps[finite]
        noise = 1e-11 * np.abs(values).max(initial=0) + 1e-15
        if (np.diff(values) < -noise).any() or (np.diff(finite.astype(int)) > 0).any():
            raise InputError(f"the term in row {row} must be increasing, and it falls between {low:.4g} and {high:.4g}")
        above_chord = values[1:-1] - values[:-2] - (values[2:] - values[:-2]) * np.diff(at)[:-1] / (at[2:] - at[:-2])
        bends = {"concave": (above_chord > noise).any(), "convex": (above_chord < -noise).any() or not finite.all()}
        if all(bends.values()):
            raise InputError(f"the term in row {row} is neither convex nor concave between {low:.4g} and {high:.4g}")
        for name, bent in bends.items():
            if bent:
                first_bent.setdefault(name, row)
    if len(first_bent) == 2:
        raise InputError(
            f"terms must be all convex or all concave: row {first_bent['convex']} is convex "
            f"and row {first_bent['concave']} is concave"
        )
    return next(iter(first_bent), "convex")
