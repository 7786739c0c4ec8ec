"""Space-filling points in the unit cube: lattices, Sobol sequences, epsilon-nets, and the bisection of cells."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray, IntArray
from compute._kernel import kernel
from compute.minimax.numerics.streams import Seed


def sobol(count: int, dim: int, seed: Seed) -> Array:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dim, rng=np.random.default_rng(seed)).random(count).clip(1e-12, 1 - 1e-12)


@cache
def pattern(count: int, dim: int) -> Array:
    """Sobol points of the unit cube, the same at every call. `count` is a power of two."""
    points = sobol(count, dim, 0)
    points.flags.writeable = False
    return points


def mesh(axes: Iterable[ArrayLike]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def lattice(counts: Iterable[int]) -> Array:
    """The nodes, as rows, of an even grid over the unit cube with so many nodes along each axis."""
    nodes = mesh(np.linspace(0, 1, count) for count in counts)
    return nodes.reshape(-1, nodes.shape[-1])


@kernel
def farthest_first(places: Array, spacing: float, most: int) -> tuple[IntArray, Array]:
    """Farthest-point traversal: the rows taken, and the distance of each from those taken before it.

    It stops at `most` rows, or when every row is within `spacing` of one that is taken.
    """
    nearest = np.full(len(places), np.inf)
    order, gaps = np.zeros(min(most, len(places)), np.intp), np.zeros(min(most, len(places)))
    chosen = 0
    for taken in range(len(order)):
        if nearest[chosen] <= spacing**2:
            return order[:taken], gaps[:taken]
        order[taken], gaps[taken] = chosen, math.sqrt(nearest[chosen])
        for row in range(len(places)):
            square = 0.0
            for axis in range(places.shape[1]):
                square += (places[row, axis] - places[order[taken], axis]) ** 2
            nearest[row] = min(nearest[row], square)
        chosen = int(nearest.argmax())
    return order, gaps


@kernel
def farthest_locally(shares: Array, metrics: Array, spacing: float, most: int) -> IntArray:
    """The rows of `farthest_first` when the squared distance from row i is d' metrics[i] d."""
    nearest = np.full(len(shares), np.inf)
    order, count = np.zeros(min(most, len(shares)), np.intp), shares.shape[1]
    for taken in range(len(order)):
        chosen = int(nearest.argmax())
        if nearest[chosen] <= spacing**2:
            return order[:taken]
        order[taken] = chosen
        for row in range(len(shares)):
            square = 0.0
            for i in range(count):
                for j in range(count):
                    square += (
                        (shares[row, i] - shares[chosen, i]) * metrics[row, i, j] * (shares[row, j] - shares[chosen, j])
                    )
            nearest[row] = min(nearest[row], square)
    return order


def halved(low: Array, high: Array, axes: BoolArray) -> tuple[Array, Array, IntArray]:
    """Bisect each cell along its own `axes`. Gives the new cells, and the row of the parent of each."""
    parents = np.arange(len(low))
    for axis in range(low.shape[1]):
        cut = np.flatnonzero(axes[parents, axis])
        upper_low, upper_high, high = low[cut], high[cut], high.copy()
        high[cut, axis] = upper_low[:, axis] = (low[cut, axis] + high[cut, axis]) / 2
        low, high = np.vstack([low, upper_low]), np.vstack([high, upper_high])
        parents = np.append(parents, parents[cut])
    return low, high, parents
