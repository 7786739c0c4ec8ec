"""An optimised sphere as a confidence set, with the check that decides whether it may be used."""

import json
import math
import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.normal_mean.families.spheres import Sphere, james_stein_shrinkage
from compute.normal_mean.floor import volume_floor
from compute.normal_mean.optimized.forms import Design
from compute.normal_mean.request import Request

FORMAT, FORMAT_VERSION = "confset-design", 1
TOLERANCE = 1e-6  # the most by which a verified design's coverage may fall short


class CoverageWarning(UserWarning):
    """The set was asked for in a form that does not keep its coverage."""


class Verification(NamedTuple):
    """From a search of every gamma, with no bound, by a quadrature that the optimiser never saw.

    `distance_from_floor` is the expected volume at 0 over the floor, less 1; None for unknown variance.
    """

    keeps_coverage: bool
    minimum_coverage: float
    gamma: float
    distance_from_floor: float | None


class OptimizedSphere(Sphere):
    def __init__(self, request: Request, design: Design, scan: tuple[Array, Array] | None = None) -> None:
        """`scan` is the coverage curve with no bound, where it is already known."""
        corner, jumps = math.sqrt(james_stein_shrinkage(request)), np.empty(0)
        norm_knots = design.edges
        if not len(design.center_knots):
            norm_knots = np.append(norm_knots, corner)
            jumps = design.radii[design.radius_knots <= corner]
        super().__init__(request, design.tables(request), norm_knots, np.unique(jumps.round(11)))
        self._design, self._known_scan = design, scan
        if not len(design.center_knots):
            self._knots = (self._knots[0], np.union1d(self._knots[1], self._radius(np.array([corner])).round(11)))
        if scan is not None and self.bound is not None:
            inside = scan[0] < self.bound
            scan = (np.append(scan[0][inside], self.bound), np.append(scan[1][inside], self.coverage(self.bound)))
        self._scanned = scan

    @cached_property
    def verification(self) -> Verification:
        if self.bound is not None:
            return OptimizedSphere(replace(self._request, bound=None), self._design, self._known_scan).verification
        lowest, distance = self.minimum_coverage(), None
        if self.df is None:
            distance = self.scaled_expected_volume(0) / volume_floor(0, dim=self.dim, alpha=self.alpha) - 1
        return Verification(lowest.value >= 1 - self.alpha - TOLERANCE, *lowest, distance)

    def to_json(self) -> str:
        """The design, as the text that `save` writes."""
        design = self._design
        document = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "settings": self._request.settings(),
            "center_knots": design.center_knots.tolist(),
            "center_factors": design.center_factors.tolist(),
            "radius_knots": design.radius_knots.tolist(),
            "radii": design.radii.tolist(),
        }
        return json.dumps(document, indent=1) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as versioned JSON, which `load_design` opens and verifies again."""
        Path(path).write_text(self.to_json(), encoding="utf-8")

    def _scan_points(self) -> Array:
        edges, near = self._design.edges, self._scan_end
        end = 1.2 * edges[-1] + near
        if self.df is not None:
            return np.append(self._smoothed_points(self.df, 0.12, 2 * end), edges[-1] * np.linspace(0.5, 1.2, 15))
        center, radius = self._center(edges), self._radius(edges)
        kinks = np.abs(np.append(center + radius, center - radius))
        far = near * 1.008 ** np.arange(math.log(end / near) / math.log(1.008))
        return np.concatenate([super()._scan_points(), np.arange(0, near, 0.025), far, kinks])
