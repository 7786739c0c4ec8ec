"""Plain implementations to time against, which the tests also use as second routes."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import integrate, optimize, special

from compute._array import Array


def coverage_by_double_integral(dim: int, gamma: float, alpha: float = 0.05) -> float:
    """Of the Casella-Hwang sphere, as in (A.5) of Abeysekera and Kabaila (2017).

    The error X - theta has a length and a cosine with theta. For each cosine a root finder gives the
    lengths at which theta is covered; both are then integrated by quadrature.
    """
    d2, log_chi = special.chdtri(dim, alpha), (dim / 2 - 1) * math.log(2) + special.gammaln(dim / 2)
    lengths = np.linspace(1e-9, math.sqrt(dim) + 7, 60)

    def excess(length: float, cosine: float) -> float:
        along = gamma + length * cosine
        norm2 = along**2 + length**2 * (1 - cosine**2)
        factor, shrunk = max(1 - (dim - 2) / norm2, 0), 1 - (dim - 2) / max(norm2, d2)
        return factor**2 * norm2 - 2 * factor * gamma * along + gamma**2 - shrunk * (d2 - dim * math.log(shrunk))

    def chi(length: float) -> float:
        return math.exp((dim - 1) * math.log(length) - length**2 / 2 - log_chi)

    def given(cosine: float) -> float:
        signs = np.array([excess(length, cosine) < 0 for length in lengths])
        roots = [optimize.brentq(excess, lengths[i], lengths[i + 1], (cosine,)) for i in np.flatnonzero(np.diff(signs))]
        spans = list(pairwise([lengths[0], *roots, lengths[-1]]))[int(not signs[0]) :: 2]
        return sum(integrate.quad(chi, a, b, epsabs=1e-9)[0] for a, b in spans) * (1 - cosine**2) ** ((dim - 3) / 2)

    scale = special.beta(0.5, (dim - 1) / 2)
    return float(integrate.quad(given, -1, 1, epsabs=2e-8 * scale, epsrel=0, limit=200)[0] / scale)


def best_vertex(terms: Sequence[Callable[[float], float]], caps: Array, total: float) -> float:
    """Every subset of the terms at their caps, with what is left given to each other term in turn."""
    caps = np.minimum(caps, total)
    used, values = np.zeros(1), np.zeros(1)
    for term, cap in zip(terms, caps, strict=True):
        used, values = np.append(used, used + cap), np.append(values, values + term(cap))
    subsets = np.flatnonzero(used <= total)
    return max(
        values[subset] + (0 if subset >> i & 1 else term(min(total - used[subset], cap)))
        for subset in subsets.tolist()
        for i, (term, cap) in enumerate(zip(terms, caps, strict=True))
    )
