"""Likelihood ratios between many means, for Gaussian errors.

Every null uses the same quasi-random errors z, and the likelihood ratio of atom j to null l factorises:

    f_j / f_l at (mu_l + z) = exp(-|mu_j - mu_l|^2 / 2) exp(z . mu_j) / exp(z . mu_l).

So Schafer and Stark's n x q x p ratios are never stored: sums over them are two matrix products. Nulls are taken
in small groups about a local origin, which keeps the exponentials in range and distant atoms out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtri

from compute._array import Array, IntArray, SingleArray
from compute.minimax.numerics.arrays import log_sum_exp
from compute.minimax.numerics.nets import sobol
from compute.minimax.numerics.quantiles import accept_rows
from compute.minimax.numerics.streams import Seed

WIDEST_GROUP = 16  # standard errors, so that no exponential overflows
# Logs. Single precision ends at exp(88), and an inverse must leave room for a light weight, of exp(-30).
_GREATEST_TILT, _GREATEST_INVERSE = 86.0, 55.0
_FARTHEST_ERROR = 3.7  # standard errors: about one data set in a thousand lies further out, in two dimensions
# Errors are widened by at least this, and until their typical length is this share of the critical one.
_LEAST_WIDENING, _TOWARD_CRITICAL = 1.25, 0.85


class Errors(NamedTuple):
    """Quasi-random normal errors `z`, of shape (rank, count), and their importance weights."""

    z: Array
    masses: Array


@lru_cache(maxsize=16)
def errors(count: int, rank: int, wide: int, alpha: float, seed: Seed) -> Errors:
    """Widened in the first `wide` directions, to fill the critical tail."""
    z = ndtri(sobol(count, rank, seed)).T.copy()
    scale = max(_LEAST_WIDENING, _TOWARD_CRITICAL * math.sqrt(chdtri(wide, alpha) / wide))
    weights = np.exp(-(scale**2 - 1) * np.square(z[:wide]).sum(axis=0) / 2)
    z[:wide] *= scale
    return Errors(z, weights / weights.sum())


def groups(means: Array, most: int, rows: IntArray | None = None) -> list[IntArray]:
    """The rows of means that lie close together."""
    rows = np.arange(len(means)) if rows is None else rows
    spans = np.ptp(means[rows], axis=0)
    if len(rows) <= most and np.linalg.norm(spans) <= WIDEST_GROUP:
        return [rows]
    halves = np.array_split(rows[np.argsort(means[rows, spans.argmax()], kind="stable")], 2)
    return [group for half in halves for group in groups(means, most, half)]


class Ratios(NamedTuple):
    """The factors of the likelihood ratios between a group of nulls and the atoms `near` them."""

    near: IntArray
    coupling: Array  # (nulls, atoms)
    tilts: Array  # (atoms, draws)
    inverse: Array  # (nulls, draws)

    @classmethod
    def make(cls, nulls: Array, atoms: Array, near: IntArray, z: Array | SingleArray) -> "Ratios":
        """In the precision of `z`; but in double, if the factors are too large for single."""
        origin = nulls.mean(axis=0)
        coupling = np.exp(-cdist(nulls, atoms[near], "sqeuclidean") / 2)
        tilts, inverse = (atoms[near] - origin).astype(z.dtype) @ z, (origin - nulls).astype(z.dtype) @ z
        if z.dtype == np.float32 and (tilts.max(initial=0) > _GREATEST_TILT or inverse.max() > _GREATEST_INVERSE):
            return cls.make(nulls, atoms, near, z.astype(float))
        return cls(near, coupling, np.exp(tilts, out=tilts), np.exp(inverse, out=inverse))

    def mixture(self, weights: Array) -> Array:
        """The mixture's density at each null's draws, up to the factor `inverse`."""
        factors = self.coupling * weights[self.near]
        factors[factors < np.finfo(self.tilts.dtype).smallest_normal] = 0  # subnormal numbers are slow
        with np.errstate(over="ignore"):  # at a draw so far out that it is rejected either way
            return factors.astype(self.tilts.dtype) @ self.tilts

    def accepted(self, weights: Array, masses: Array, level: float) -> Array:
        mixture = self.mixture(weights)
        accept_rows(mixture, self.inverse, masses.astype(np.float32), level)
        return mixture

    def risks(self, accepted: Array, volumes: Array) -> Array:
        with np.errstate(over="ignore"):  # for an atom so far from a null that it adds nothing
            sums = np.minimum(accepted @ self.tilts.T, np.finfo(accepted.dtype).max)
        return volumes @ (self.coupling * sums)


def weighty(nulls: Array, atoms: Array, weights: Array, faint: float) -> IntArray:
    """Every atom that could matter for data up to `_FARTHEST_ERROR` from one of the nulls.

    Those that hold under exp(-`faint`) of the mixture are left out. Beside a prior that is nearly one point
    the statistic is almost flat, and very faint atoms move the coverage.
    """
    distance = cdist(atoms, nulls)
    terms = np.log(weights)[:, None] - distance**2 / 2
    return np.flatnonzero((terms + _FARTHEST_ERROR * distance >= log_sum_exp(terms.copy()) - faint).any(axis=1))
