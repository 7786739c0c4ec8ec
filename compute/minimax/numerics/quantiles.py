"""Weighted quantiles, and the Neyman-Pearson test: accept the smallest ratios until they hold enough probability."""

import numpy as np

from compute._array import Array, IntArray, SingleArray
from compute._kernel import kernel, vector_kernel

_BUCKETS = 2048
_INFINITE_BITS = 0x7F800000  # of infinity, in single precision
_TIED = 0.01  # of alpha: ratios beside the limit that hold so little are accepted in the same share


@kernel
def threshold(values: Array, masses: Array, level: float) -> tuple[float, float]:
    """The weighted `level` quantile, and the share of the mass at it that is needed (to randomise the test).

    A quickselect that overwrites both arrays. Its passes have no branch that depends on the data.
    """
    size, needed = len(values), level * masses.sum()
    while True:
        a, b, c = values[size // 5], values[size // 2], values[size - 1 - size // 7]
        pivot = max(min(a, b), min(max(a, b), c))
        below = equal = 0.0
        above = 0
        for i in range(size):
            below += masses[i] if values[i] < pivot else 0.0
            equal += masses[i] if values[i] == pivot else 0.0
            above += values[i] > pivot
        lower = below >= needed and below > 0
        if not lower and (below + equal >= needed or above == 0):
            return pivot, min((needed - below) / equal, 1.0) if equal > 0 else 1.0
        needed -= 0.0 if lower else below + equal
        kept = 0
        for i in range(size):
            value, mass = values[i], masses[i]
            values[kept], masses[kept] = value, mass
            kept += value < pivot if lower else value > pivot
        size = kept


@kernel
def heavy(
    statistics: Array, logs: Array, log_scale: Array, counts: Array, least: float
) -> tuple[Array, SingleArray, Array]:
    """The draws that weigh anything. Their log masses are in single precision, for quick exponentials."""
    values, log_masses, kept_counts = np.empty(len(logs)), np.empty(len(logs), np.float32), np.empty(len(logs))
    kept = np.uintp(0)
    for i in range(len(logs)):
        log_mass = logs[i] - log_scale[i]
        values[kept], log_masses[kept], kept_counts[kept] = statistics[i], log_mass, counts[i]
        kept += np.uintp(log_mass > least)
    return values[:kept], log_masses[:kept], kept_counts[:kept]


@kernel
def tail_quantiles(values: Array, masses: Array, counts: Array, tails: Array, safety_sigmas: float) -> Array:
    """For each of the rising `tails`, the least of the values with no more than that much mass above it.

    The mass is raised by `safety_sigmas` standard errors, where a value stands for `counts` draws. What the masses lack
    of 1, beyond their own noise, is counted as above. Only the buckets in which a quantile falls are sorted.
    """
    # The buckets span the values of some draws that have weight. The first and last take whatever lies beyond.
    stride = 1 + len(values) // _BUCKETS
    heaviest, low, high = masses[::stride].max(), np.inf, -np.inf
    for i in range(0, len(values), stride):
        if masses[i] > 1e-4 * heaviest and abs(values[i]) < 1e6:
            low, high = min(low, values[i]), max(high, values[i])
    high += (high - low) / 2 if high > low else 0.0  # else the smallest tail must sort all the light draws
    scale = (_BUCKETS - 1) / (high - low) if high - low > 1e-300 else 0.0
    # Each bucket is a chain: `last` is its latest member, and `before` leads from each member to the one before.
    last, before = np.full(_BUCKETS, -1), np.empty(len(values), np.intp)
    sums, squares = np.zeros(_BUCKETS), np.zeros(_BUCKETS)
    for i in range(len(values)):
        if masses[i] > 1e-9 * heaviest:
            own = np.uintp(min(max((high - values[i]) * scale, 0.0), _BUCKETS - 1) if scale else 0.0)
            before[i], last[own] = last[own], i
            sums[own] += masses[i]
            squares[own] += masses[i] ** 2 / counts[i]
    above, noise = max(1 - sums.sum() - 4 * np.sqrt(squares.sum()), 0.0), 0.0
    out, level_index, members = np.full(len(tails), low if low < np.inf else 0.0), 0, np.empty(len(values), np.intp)
    for bucket in range(_BUCKETS):
        if level_index == len(tails):
            break
        if above + sums[bucket] + safety_sigmas * np.sqrt(noise + squares[bucket]) <= tails[level_index]:
            above, noise = above + sums[bucket], noise + squares[bucket]
            continue
        member, size = last[bucket], 0
        while member >= 0:
            members[size] = member
            member, size = before[member], size + 1
        inside = members[:size]
        for i in inside[np.argsort(-values[inside])]:
            above, noise = above + masses[i], noise + masses[i] ** 2 / counts[i]
            while level_index < len(tails) and above + safety_sigmas * np.sqrt(noise) > tails[level_index]:
                out[level_index] = values[i]
                level_index += 1
    return out


@kernel
def two_greatest(values: Array) -> IntArray:
    """For each column, the rows of its two greatest values, as the digits of one number."""
    count, size = values.shape
    first, second = np.zeros(size, np.intp), np.zeros(size, np.intp)
    best, next_best = np.full(size, -np.inf), np.full(size, -np.inf)
    for row in range(count):
        for i in range(size):
            if values[row, i] > best[i]:
                next_best[i], second[i], best[i], first[i] = best[i], first[i], values[row, i], row
            elif values[row, i] > next_best[i]:
                next_best[i], second[i] = values[row, i], row
    return first * count + second


@vector_kernel
def accept_rows(mixture: Array, inverse: Array, masses: SingleArray, level: float) -> None:
    """Turn each null's row of mixture densities into its acceptance, times mass over the null's density.

    Positive floats are in the order of their bits, so the limit is found by halving a range of integers. Each
    halving is one sum without branches, and all of them together cost a tenth of a quickselect.
    """
    ratios = np.empty(len(masses), np.float32)
    bits, total = ratios.view(np.int32), masses.sum()
    for row in range(len(mixture)):
        for i in range(len(masses)):
            ratios[i] = mixture[row, i] * inverse[row, i]
        low, high, below, up_to = np.int32(-1), np.int32(_INFINITE_BITS), np.float32(0), total
        while high - low > 1 and up_to - below > _TIED * (1 - level):
            middle, mass = np.int32((low + high) >> 1), np.float32(0)
            for i in range(len(masses)):
                mass += masses[i] * np.float32(bits[i] <= middle)
            if mass >= level * total:
                high, up_to = middle, mass
            else:
                low, below = middle, mass
        share = np.float32((level * total - below) / (up_to - below))
        for i in range(len(masses)):
            accepted = max(np.float32(bits[i] <= low), share * np.float32(bits[i] <= high))
            mixture[row, i] = accepted * masses[i] * inverse[row, i]


@kernel
def set_sizes(
    starts: IntArray, columns: IntArray, densities: Array, volumes: Array, mixture: Array, level: float
) -> Array:
    """The size of the Bayes rule's set at each draw of a pool, from nulls in compressed rows."""
    sizes = np.zeros(len(mixture))
    for row in range(len(volumes)):
        where, masses = columns[starts[row] : starts[row + 1]], densities[starts[row] : starts[row + 1]]
        if len(where):
            ratio = mixture[where] / masses
            limit, share = threshold(ratio.copy(), masses.astype(np.float64), level)
            for i in range(len(where)):
                sizes[where[i]] += volumes[row] * (1.0 if ratio[i] < limit else (share if ratio[i] == limit else 0.0))
    return sizes


@kernel
def least_acceptance(log_ratios: Array, alpha: float) -> Array:
    """How often, at least, a test of level alpha accepts the null, given draws from the truth.

    A row holds log(f_null / f_truth) at the draws. The best test rejects where that is smallest, until
    the ratios, which turn the truth's draws into the null's probability, have used up alpha.
    """
    out = np.zeros(len(log_ratios))
    for row in range(len(log_ratios)):
        ratios = np.exp(np.minimum(log_ratios[row], 50.0))
        budget = alpha * len(ratios)
        if ratios.sum() > budget:
            limit, share = threshold(ratios.copy(), ratios.copy(), budget / ratios.sum())
            out[row] = ((ratios > limit).sum() + (1 - share) * (ratios == limit).sum()) / len(ratios)
    return out
