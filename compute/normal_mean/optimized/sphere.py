"""An optimised sphere as a confidence set, with the check that decides whether it may be used."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.normal_mean.designed import TOLERANCE, DesignedSet
from compute.normal_mean.families.spheres import Sphere, james_stein_shrinkage
from compute.normal_mean.measured import Curve
from compute.normal_mean.optimized.forms import Design
from compute.normal_mean.request import Request


class CoverageWarning(UserWarning):
    """The set was asked for in a form that does not keep its coverage, as with `grid="paper"`.

    Examples
    --------
    >>> import warnings
    >>> from compute.normal_mean import confidence_set
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     sphere = confidence_set("optimized-sphere", 5, knots="paper", grid="paper")
    >>> caught[0].category is CoverageWarning, sphere.verification.keeps_coverage
    (True, False)
    """


class Verification(NamedTuple):
    """From a search of every gamma, with no bound, by a quadrature that the optimiser never saw.

    `distance_from_floor` is the expected volume at 0 over the floor, less 1; None for unknown variance.
    """

    keeps_coverage: bool
    minimum_coverage: float
    gamma: float
    distance_from_floor: float | None


class OptimizedSphere(Sphere, DesignedSet):
    """A sphere whose radius, and perhaps whose centre, make the expected volume least (Abeysekera and Kabaila).

    Examples
    --------
    >>> from compute.normal_mean import confidence_set
    >>> sphere = confidence_set("optimized-sphere", 10)
    >>> round(sphere.scaled_expected_volume(0), 3), sphere.verification.keeps_coverage
    (0.026, True)
    """

    def __init__(self, request: Request, design: Design, scan: Curve | None = None) -> None:
        """`scan` is the coverage curve with no bound, where it is already known."""
        super().__init__(request, design.tables(request), design.edges)
        if not len(design.center_knots):
            # James and Stein's centre stays at 0 up to a corner, so coverage can jump at any radius taken until then.
            corner = math.sqrt(james_stein_shrinkage(request))
            jumps = np.append(design.radii[design.radius_knots <= corner], self._radius(np.array(corner)))
            self._norm_knots = np.union1d(design.edges, [corner])
            self._gamma_knots = np.unique(jumps.round(11))
        self._design = design
        self._known_scan = scan
        self._take_scan(scan)

    @cached_property
    def verification(self) -> Verification:
        """What the search that accepted the design found."""
        if self.bound is not None:
            return OptimizedSphere(replace(self._request, bound=None), self._design, self._known_scan).verification
        lowest = self.minimum_coverage()
        distance = self._distance_from_floor() if self.df is None else None
        return Verification(lowest.value >= 1 - self.alpha - TOLERANCE, *lowest, distance)

    def _functions(self) -> dict[str, list[float]]:
        return self._design.functions()

    def _scan_points(self) -> Array:
        edges, near = self._design.edges, self._scan_end
        end = 1.2 * edges[-1] + near
        if self.df is not None:
            return np.append(self._smoothed_points(self.df, 0.12, 2 * end), edges[-1] * np.linspace(0.5, 1.2, 15))
        center, radius = self._center(edges), self._radius(edges)
        kinks = np.abs(np.append(center + radius, center - radius))
        far = near * 1.008 ** np.arange(math.log(end / near) / math.log(1.008))
        return np.concatenate([super()._scan_points(), np.arange(0, near, 0.025), far, kinks])
