"""What a page shows around a system's bound: other confidence levels, and the sets of two components."""

from typing import Any, NamedTuple

import contourpy
import numpy as np

from compute._array import Array
from compute.jobs.progress import Progress, silent
from compute.reliability import sets
from compute.reliability.system import System, SystemBound


class Plane(NamedTuple):
    """In failure rates."""

    sets: dict[str, Array]
    contours: list[tuple[float, Any]]


def bound(
    system: System,
    failures: tuple[float, ...],
    confidence: float,
    family: str,
    split: float,
    progress: Progress = silent,
) -> SystemBound:
    """With no limit on the search, because whoever asked can stop it and keep its latest preview."""
    return system.bound(np.array(failures), confidence, family, split, max_nodes=10**9, progress=progress)


def against_level(
    system: System, failures: tuple[float, ...], split: float, progress: Progress = silent
) -> tuple[Array, dict[str, Array]]:
    """A search cut short here gives a valid bound, lower by less than a line's width."""
    levels, rows = 1 - np.geomspace(0.5, 0.001, 25), list[list[float]]()
    for level in levels:
        progress(len(rows) / len(levels), "other confidence levels")
        rows.append([system.bound(np.array(failures), level, f, split, max_nodes=3000).value for f in sets.FAMILIES])
    return levels, dict(zip(sets.FAMILIES, np.transpose(rows), strict=True))


def plane(system: System, failures: tuple[float, ...], confidence: float, split: float, through: list[float]) -> Plane:
    """The contours are those at the reliabilities `through`."""
    exposure, polygons = np.array(system.exposure), {}
    most = exposure if system.mission_time is None else np.full(2, np.inf)
    for family in sets.FAMILIES:
        _, (a, b), total = sets.confidence_set(np.array(failures), confidence, family, split, np.zeros(2), most)
        corners = [(0, 0), (a, 0), (a, min(b, total - a)), (min(a, total - b), b), (0, b), (0, 0)]
        polygons[family] = np.array(corners) / exposure
    axes = [np.linspace(0, end, 80) for end in 1.1 * np.max([p.max(axis=0) for p in polygons.values()], axis=0)]
    first, second = (
        [term(rate * n) for rate in axis] for term, n, axis in zip(system.terms, exposure, axes, strict=True)
    )
    lines = contourpy.contour_generator(axes[0], axes[1], np.exp(-np.add.outer(second, first)), line_type="Separate")
    return Plane(polygons, [(level, lines.lines(level)) for level in through if 0 < level < 1])
