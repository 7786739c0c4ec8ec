"""An upper confidence bound for a sum of increasing functions of Poisson means (Theorems 1 and 3)."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import Number
from compute._summary import html_summary
from compute.jobs.progress import Progress, silent
from compute.reliability import rows, sets
from compute.reliability.concave import equalise_slopes
from compute.reliability.convex import State, VertexSearch
from compute.reliability.terms import Term, checked_terms, shape_of

MAX_NODES = 2_000_000
NODES = Number("max_nodes", "", 0, 1e15, whole=True)
STOPPED = "The search was stopped early, so the bound is valid but conservative."
_LISTED_RATES = 8


class UpperBound(NamedTuple):
    """`rates` are where the bound is attained, and `shape` says which method found them.

    If the search was stopped, `exact` is False: `value` is still a valid bound, but a conservative one,
    and `rates` are the best found.
    """

    value: float
    rates: Array
    shape: str
    exact: bool

    def _repr_html_(self) -> str:
        rates = [f"{rate:.4g}" for rate in self.rates[:_LISTED_RATES]]
        if len(self.rates) > _LISTED_RATES:
            rates.append(f"and {len(self.rates) - _LISTED_RATES:,} more")
        rows = {"The sum is at most": f"{self.value:.6g}", "At the rates": ", ".join(rates), "Terms": self.shape}
        return html_summary("Upper confidence bound", rows, "" if self.exact else STOPPED)


def _from_zero(term: Term, low: float) -> Term:
    start = term(low)
    return term if low == 0 and start == 0 else lambda rise: term(low + rise) - start


def maximise(
    terms: Sequence[Term], where: sets.Polytope, shape: str, max_nodes: int, progress: Progress = silent
) -> UpperBound:
    """The greatest sum of the terms, which are all of this `shape`, over the set `where`."""

    def at(rates: Array) -> UpperBound:
        return UpperBound(math.fsum(term(rate) for term, rate in zip(terms, rates, strict=True)), rates, shape, True)

    low, high, total = where
    if high.sum() <= total:
        return at(high)
    for i, (term, rate) in enumerate(zip(terms, high, strict=True)):
        if term(rate) == math.inf:
            return at(np.where(np.arange(len(low)) == i, high, low))
    rises = [_from_zero(term, start) for term, start in zip(terms, low, strict=True)]
    if shape == "concave":
        return at(low + equalise_slopes(rises, high - low, total - low.sum()))

    def result(state: State) -> UpperBound:
        best, doubt = at(low + state.point), state.ceiling - state.value
        return best._replace(value=best.value + doubt, exact=doubt <= 1e-12 * state.value)

    for state in VertexSearch(rises, high - low, total - low.sum()).states():
        if state.nodes >= max_nodes:
            break
        progress(state.nodes / max_nodes, f"{state.nodes:,} branches searched", partial(result, state))
    return result(state)


def upper_bound(
    counts: ArrayLike,
    terms: Sequence[Term],
    confidence: float = 0.9,
    family: str = "R",
    *,
    split: float = 0.5,
    min_rates: ArrayLike | None = None,
    max_rates: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
) -> UpperBound:
    """An upper confidence bound for the sum of terms[i](rate_i), where counts[i] ~ Poisson(rate_i).

    It is the sum's greatest value over a confidence set for the rates: a box ("P"), a limit on their total
    ("Q"), or both ("R"), where the box takes the share `split` of 1 - confidence. Choose the family and the
    split before seeing the counts: the best of the three is not a confidence bound.

    Parameters
    ----------
    counts : array_like of int
        The events seen, one count for each term.
    terms : sequence of callables
        Increasing functions of a rate, all convex or all concave.
    confidence : float
        From 0.5 to 0.999999.
    family : {"R", "P", "Q"}
    split : float
        From 0.001 to 0.999; only family R uses it.
    min_rates, max_rates : float or array_like, optional
        Limits on the rates that are known beforehand.
    max_nodes : int
        A search that opens more branches stops, with a conservative bound.

    Returns
    -------
    UpperBound
        `value`, `rates`, `shape` and `exact`.

    Examples
    --------
    No event in one count bounds its rate by log(10) at 90%.

    >>> round(upper_bound([0], [lambda rate: rate], 0.9, "P").value, 4)
    2.3026
    """
    counts = rows.counts_of("counts", counts)
    checked, limits = checked_terms(terms, len(counts)), rows.known_limits(min_rates, max_rates, len(counts))
    level, family, split = sets.CONFIDENCE.check(confidence), sets.FAMILY.check(family), sets.SPLIT.check(split)
    where = sets.confidence_set(counts, level, family, split, *limits)
    with np.errstate(all="ignore"):
        return maximise(checked, where, shape_of(checked, where), NODES.check(max_nodes))
