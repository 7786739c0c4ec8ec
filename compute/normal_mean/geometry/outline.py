"""The boundary of a set in the plane through 0 and x, with x on the first axis."""

from itertools import pairwise

import numpy as np

from compute._array import Array
from compute.normal_mean.geometry.caps import Shape

# Near the axis the angle moves like a square root of gamma, so the points crowd toward both ends.
_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2


def _mirrored(gamma: Array, angle: Array) -> Array:
    upper = np.column_stack([gamma * np.cos(angle), gamma * np.sin(angle)])
    return np.vstack([upper, upper[::-1] * [1, -1], upper[:1]])


def _circle(radius: float) -> Array:
    return _mirrored(np.full(len(_FRACTIONS), radius), np.linspace(0, np.pi, len(_FRACTIONS)))


def _shells(shape: Shape, r: float, low: float, high: float) -> list[tuple[float, float, float]]:
    """(inner radius, outer radius, a versine limit inside) between the gammas where the cap opens or fills."""
    edges = [low, *shape.gamma_crossings(r, low, high), high]
    spans = [(a, b) for a, b in pairwise(edges) if b - a > 1e-10 * high]
    limits = shape.limits(r, [(a + b) / 2 for a, b in spans])
    return [(a, b, limit) for (a, b), limit in zip(spans, limits, strict=True)]


def curves(shape: Shape, r: float, low: float, high: float, cut: bool) -> list[Array]:
    """Closed curves; a point is in the set when an odd number surround it. `cut`: the bound is at `high`."""
    shells = _shells(shape, r, low, high)
    found = []
    for (inner, outer, limit), following in zip(shells, [*(s[2] for s in shells[1:]), -1.0], strict=False):
        if 0 <= limit < 2:
            gamma = inner + (outer - inner) * _FRACTIONS
            angle = 2 * np.arcsin(np.sqrt(shape.limits(r, gamma).clip(0, 2) / 2))
            # The root finder leaves the ends a rounding error to either side of the axis.
            if inner > low:
                angle[0] = np.pi * round(angle[0] / np.pi)
            if cut and outer == high:
                gamma = np.append(gamma, np.full(64, high))
                angle = np.append(angle, np.linspace(angle[-1], 0, 64))
            else:
                angle[-1] = np.pi * round(angle[-1] / np.pi)
            found.append(_mirrored(gamma, angle))
        elif (limit < 0 and following >= 2) or (limit >= 2 and following < 0):
            found.append(_circle(outer))
    return found


def intervals(shape: Shape, r: float, low: float, high: float) -> list[Array]:
    """The same for one dimension: each interval as a closed curve, there and back along the axis."""
    shells = _shells(shape, r, low, high)
    spans = [(-b, -a) for a, b, limit in reversed(shells) if limit >= 2]
    spans += [(a, b) for a, b, limit in shells if limit >= 0]
    merged: list[list[float]] = []
    for a, b in spans:
        if merged and a - merged[-1][1] <= 1e-9 * high:
            merged[-1][1] = b
        else:
            merged.append([a, b])
    return [np.array([[a, 0.0], [b, 0.0], [a, 0.0]]) for a, b in merged]
