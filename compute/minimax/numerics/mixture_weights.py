"""The least favourable mixture over a composite null (Elliott, Müller and Watson, 2015).

Among tests that accept with chance 1 - alpha at every point of the null, the one that accepts least under an
alternative m accepts where sum_j lambda_j f_j >= m. The lambdas are the Lagrange multipliers, or prices, of the
coverage constraints. Multiplicative updates find them, with the indicator of acceptance smoothed.
"""

import numpy as np

from compute._array import Array, SingleArray
from compute._kernel import vector_kernel

_MOMENTUM = 0.8
_LEAST_LOG_PRICE = -25.0  # relative to the greatest


@vector_kernel
def settle(
    nulls: SingleArray, alternative: Array, logs: Array, level: float, squarings: int, steps: int
) -> SingleArray:
    """Update `logs`, the log lambdas, in place, and give each outcome's smoothed acceptance.

    `nulls` has a row of probabilities for each point of the null. With r = sum_j lambda_j f_j / m,
    the acceptance is r^q / (1 + r^q), where q is 2 to the power `squarings`.
    """
    points, size = nulls.shape
    accepted, derivative = np.zeros(size, np.float32), np.zeros(size, np.float32)
    velocity = np.zeros(points)
    for step in range(steps + 1):
        top = logs.max()
        accepted[:] = 0
        for j in range(points):
            price = np.float32(np.exp(logs[j] - top))
            for y in range(size):
                accepted[y] += price * nulls[j, y]
        scale = np.exp(top)
        for y in range(size):
            ratio = min(max(scale * accepted[y] / (alternative[y] + 1e-300), 0.01), 100.0)
            for _ in range(squarings):
                ratio *= ratio
            share = ratio / (1 + ratio) if ratio > 1e-12 else 0.0
            accepted[y], derivative[y] = share, share * (1 - share) * 2**squarings
        if step == steps:
            break
        for j in range(points):
            coverage = slope = np.float32(0)
            for y in range(size):
                coverage += nulls[j, y] * accepted[y]
                slope += nulls[j, y] * derivative[y]
            move = (level - coverage) / (slope + (1 - level))
            velocity[j] = min(max(move + (_MOMENTUM * velocity[j] if velocity[j] * move > 0 else 0.0), -0.7), 0.7)
            logs[j] = min(max(logs[j] + velocity[j], top + _LEAST_LOG_PRICE), 300.0)
    return accepted


def prices(nulls: Array | SingleArray, alternative: Array, level: float, steps: int) -> Array:
    """The log lambdas. Each starts at the value that would give its point the right coverage if all were equal."""
    nulls = np.ascontiguousarray(nulls, np.float32)
    ratios = np.log(alternative + 1e-300) - np.log(nulls.sum(axis=0, dtype=float) + 1e-30)
    order = np.argsort(ratios)
    reached = (nulls[:, order].cumsum(axis=1) >= level * nulls.sum(axis=1, keepdims=True)).argmax(axis=1)
    logs = ratios[order][reached].clip(-600, 300)
    for squarings in (2, 4):
        settle(nulls, alternative, logs, level, squarings, steps // 2)
    return logs
