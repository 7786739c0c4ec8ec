"""Critical values at which coverage is exact, for many gammas at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from compute._array import Array

_MAX_STEPS = 200


def calibrate(
    coverage: Callable[[NDArray[np.intp], Array], Array], start: Array, target: float, tolerance: float, slope: float
) -> Array:
    """Secant steps on the probit of coverage, which is nearly linear in k, inside a shrinking bracket.

    `coverage(live, k)` is the coverage at the positions `live`, when the critical values are `k`. It must
    fall as k rises, and its probit by about `slope` for each unit.
    """
    k = start.copy()
    low, high = np.full_like(k, -np.inf), np.full_like(k, np.inf)
    last_k, last_miss = np.full_like(k, np.nan), np.full_like(k, np.nan)
    live = np.arange(len(k))
    for step in range(_MAX_STEPS):
        reached = coverage(live, k)
        unsettled = (np.abs(reached - target) > tolerance) & (high[live] - low[live] > 1e-13)
        live, reached = live[unsettled], reached[unsettled]
        if not len(live):
            return k
        here = k[live]
        miss = ndtri(reached.clip(1e-9, 1 - 1e-9)) - ndtri(target)
        low[live] = np.where(miss > 0, here, low[live])
        high[live] = np.where(miss > 0, high[live], here)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = here - miss * (here - last_k[live]) / (miss - last_miss[live])
            middle = (low[live] + high[live]) / 2
        stride = np.abs(miss) * 2.0**step if step else np.abs(miss) / slope
        sound = (secant > low[live]) & (secant < high[live]) & (np.abs(secant - here) < 10 * stride + 1)
        sound &= step < 6 or step % 2 == 0  # secants that are slow to settle take turns with bisection
        fallback = np.where(np.isfinite(middle), middle, here + np.sign(miss) * stride)
        last_k[live] = here
        last_miss[live] = miss
        k[live] = np.where(sound, secant, fallback)
    raise ArithmeticError("the critical values did not converge")
