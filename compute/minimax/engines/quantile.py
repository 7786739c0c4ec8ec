"""The Neyman-Pearson step: accept the smallest ratios until they hold enough probability."""

import math

import numpy as np

from compute._array import Array, IntArray, SingleArray
from compute._kernel import kernel

_BUCKETS = 2048
_LEFT_OUT = 1e-5  # at the very most: a tenth of the least tail that is tabled


@kernel
def threshold(values: Array, masses: Array, level: float) -> tuple[float, float]:
    """The weighted `level` quantile, and the share of the mass at it that is needed (the paper's b).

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


def heavy_draws(logs: Array, log_scale: Array) -> tuple[IntArray, Array]:
    """The rows of a pool that weigh anything at one theta, and their weights. Those left out sum to under 1e-5."""
    rows, log_weights = _above(logs, log_scale, math.log(_LEFT_OUT / len(logs)))
    return rows, np.exp(log_weights).astype(float)


@kernel
def _above(logs: Array, log_scale: Array, least: float) -> tuple[IntArray, SingleArray]:
    """In single precision, in which exponentials are several times quicker."""
    rows, log_weights, kept = np.empty(len(logs), np.intp), np.empty(len(logs), np.float32), 0
    for i in range(len(logs)):
        rows[kept], log_weights[kept] = i, logs[i] - log_scale[i]
        kept += logs[i] - log_scale[i] > least
    return rows[:kept], log_weights[:kept]


@kernel
def tail_quantiles(values: Array, masses: Array, counts: Array, tails: Array, caution: float) -> Array:
    """For each of the rising `tails`, the least of the values with no more than that much mass above it.

    The mass is raised by `caution` standard errors, where a value stands for `counts` draws. What the masses lack
    of 1, beyond their own noise, is counted as above. Only the buckets in which a quantile falls are sorted.
    """
    heaviest, low, high = 0.0, np.inf, -np.inf
    for i in range(len(values)):
        heaviest = max(heaviest, masses[i])
    for i in range(len(values)):
        if masses[i] > 1e-4 * heaviest and abs(values[i]) < 1e6:
            low, high = min(low, values[i]), max(high, values[i])
    scale = (_BUCKETS - 1) / (high - low) if high - low > 1e-300 else 0.0
    # Each bucket is a chain: `last` is its latest member, and `before` leads from each member to the one before.
    last, before = np.full(_BUCKETS, -1), np.empty(len(values), np.intp)
    sums, squares = np.zeros(_BUCKETS), np.zeros(_BUCKETS)
    for i in range(len(values)):
        if masses[i] > 1e-9 * heaviest:
            bucket = int(min(max((high - values[i]) * scale, 0.0), _BUCKETS - 1)) if scale else 0
            before[i], last[bucket] = last[bucket], i
            sums[bucket] += masses[i]
            squares[bucket] += masses[i] ** 2 / counts[i]
    above, noise = max(1 - sums.sum() - 4 * np.sqrt(squares.sum()), 0.0), 0.0
    out, rung, members = np.full(len(tails), low if low < np.inf else 0.0), 0, np.empty(len(values), np.intp)
    for bucket in range(_BUCKETS):
        if rung == len(tails):
            break
        if above + sums[bucket] + caution * np.sqrt(noise + squares[bucket]) <= tails[rung]:
            above, noise = above + sums[bucket], noise + squares[bucket]
            continue
        member, size = last[bucket], 0
        while member >= 0:
            members[size], member, size = member, before[member], size + 1
        inside = members[:size]
        for i in inside[np.argsort(-values[inside])]:
            above, noise = above + masses[i], noise + masses[i] ** 2 / counts[i]
            while rung < len(tails) and above + caution * np.sqrt(noise) > tails[rung]:
                out[rung] = values[i]
                rung += 1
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


@kernel
def accept_rows(mixture: Array, inverse: Array, masses: Array, level: float) -> None:
    """Turn each null's row of mixture densities into its acceptance, times mass over the null's density."""
    for row in range(len(mixture)):
        ratio = mixture[row] * inverse[row]
        limit, share = threshold(ratio.copy(), masses.copy(), level)
        for i in range(len(masses)):
            accepted = 1.0 if ratio[i] < limit else (share if ratio[i] == limit else 0.0)
            mixture[row, i] = accepted * masses[i] * inverse[row, i]


@kernel
def set_sizes(
    starts: IntArray, columns: IntArray, densities: Array, volumes: Array, mixture: Array, level: float
) -> Array:
    """The size of the best reply's set at each draw of a pool, from nulls in compressed rows."""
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
