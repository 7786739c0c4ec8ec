"""What a page shows around a system's bound: other confidence levels, and the sets of two components."""

from typing import NamedTuple

import contourpy
import numpy as np

from compute._array import Array
from compute.jobs.progress import Progress, silent
from compute.reliability import sets
from compute.reliability.system import System, SystemBound

_NODES = 3000  # for each point of a curve


class Plane(NamedTuple):
    """For two components, in failure rates: each family's polygon, and lines of equal reliability."""

    sets: dict[str, Array]
    contours: list[tuple[float, list[Array]]]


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
    levels, counts = 1 - np.geomspace(0.5, 0.001, 25), np.array(failures)
    bounds = {family: np.empty(len(levels)) for family in sets.FAMILIES}
    for done, level in enumerate(levels):
        progress(done / len(levels), "other confidence levels")
        for family, values in bounds.items():
            values[done] = system.bound(counts, level, family, split, max_nodes=_NODES).value
    return levels, bounds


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
    levels = [level for level in through if 0 < level < 1]
    return Plane(polygons, [(level, [np.asarray(line) for line in lines.lines(level)]) for level in levels])
