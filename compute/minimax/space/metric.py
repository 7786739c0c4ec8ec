"""The Fisher metric: every length in the parameter space is counted in standard errors.

A step d from theta is sqrt(d' I(theta) d) standard errors long, where I is the Fisher information (Rao 1945). Where
the likelihood jumps there is no information, and differences over a finite step stand in for derivatives.
"""

from typing import Protocol

import numpy as np

from compute._array import Array
from compute.minimax.space.domain import Space

RADIUS_SAFETY = 1.4  # a box's radius is measured at a dozen of its points only
_PRIOR_INFORMATION = 12.0  # 1 / variance of the uniform on [0, 1]; it bounds the error of a flat direction


class Metric(Protocol):
    """What the parameter space needs to know of a likelihood. `exact` says that it sums over a support."""

    space: Space

    @property
    def exact(self) -> bool: ...

    def information(self, unit: Array, steps: Array) -> Array:
        """The Fisher information (m, k, k) at points of the unit cube, from differences over `steps`."""

    def radius(self, unit: Array, landmarks: Array) -> float:
        """How many standard errors a box with these points can reach from the nearest of its `landmarks`."""

    def features_at(self, unit: Array) -> Array:
        """Points of the unit cube, in the form in which the likelihood takes thetas."""


def covariances(metric: Metric, unit: Array) -> tuple[Array, Array]:
    """The inverse of the information at each point, and steps along the axes that span under half a standard error."""
    steps: Array = np.full(unit.shape, 0.01)
    for _ in range(8):
        information = metric.information(unit, steps)
        spans = steps * np.sqrt(np.einsum("mkk->mk", information))
        if spans.max() < 0.5:
            break
        steps = np.where(spans < 0.5, steps, steps / (4 * spans).clip(2, 1000))
    return np.linalg.inv(information + _PRIOR_INFORMATION * np.eye(unit.shape[1])).astype(float), steps
