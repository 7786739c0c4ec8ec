"""Values over a plane, as coloured patches."""

from typing import NamedTuple

import contourpy
import numpy as np
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from compute._array import Array

BANDS = 48  # over the colour scale: the steps are then at the limit of what the eye tells apart
_FINE = 61  # nodes a side of the interpolated grid: a band's edge then bends every few pixels


class Patch(NamedTuple):
    """An outer ring and then its holes, all in the colour of one value."""

    rings: list[Array]
    value: float


class Heat(NamedTuple):
    """Values at the nodes of a grid, whose coordinates have the same shape. NaN is left blank.

    A `smooth` one is interpolated between the nodes; otherwise each node colours its own cell. Maps that are to be
    compared state the same `scale`.
    """

    label: str
    x: Array
    y: Array
    values: Array
    smooth: bool = False
    scale: tuple[float, float] | None = None

    @property
    def empty(self) -> bool:
        """Whether no node has a value."""
        return not np.isfinite(self.values).any()

    def limits(self) -> tuple[float, float]:
        """The values at the two ends of the colour bar, which always differ."""
        low, high = self.scale or (np.nanmin(self.values), np.nanmax(self.values))
        return float(low), float(max(high, low + 1e-6 * (abs(low) or 1)))

    def corners(self) -> tuple[Array, Array]:
        """The coordinates of the corners of the nodes' cells. Cells end at the outermost nodes."""

        def between(nodes: Array) -> Array:
            padded = np.pad(nodes, 1, mode="edge")
            return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4

        return between(self.x), between(self.y)

    def patches(self) -> list[Patch]:
        """Bands of nearly equal value if it is smooth, and otherwise the cells of the finite values, in order."""
        if self.smooth:
            return self._bands()
        mesh = np.stack(self.corners(), axis=-1)
        cells = np.stack([mesh[:-1, :-1], mesh[1:, :-1], mesh[1:, 1:], mesh[:-1, 1:]], axis=-2)
        shown = np.isfinite(self.values)
        return [Patch([cell], float(value)) for cell, value in zip(cells[shown], self.values[shown], strict=True)]

    def _bands(self) -> list[Patch]:
        known = np.isfinite(self.values)
        nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        # A spline may overshoot, and must not show a value beyond those that were computed.
        values = _refined(self.values[tuple(nearest)]).clip(np.nanmin(self.values), np.nanmax(self.values))
        masked = np.ma.array(values, mask=_refined(known.astype(float), degree=1) < 0.5)
        contours = contourpy.contour_generator(_refined(self.x), _refined(self.y), masked, fill_type="OuterOffset")
        levels = np.linspace(*self.limits(), BANDS + 1)
        middles = (levels[1:] + levels[:-1]) / 2
        levels[[0, -1]] = -np.inf, np.inf
        patches = []
        for middle, band in zip(middles, contours.multi_filled(levels), strict=True):
            for points, offsets in zip(*band, strict=True):
                patches.append(Patch(np.split(np.asarray(points), np.asarray(offsets)[1:-1]), float(middle)))
        return patches


def _refined(nodes: Array, degree: int = 3) -> Array:
    rows, columns = (np.linspace(0, 1, count) for count in nodes.shape)
    spline = RectBivariateSpline(rows, columns, nodes, kx=min(degree, len(rows) - 1), ky=min(degree, len(columns) - 1))
    fine = np.linspace(0, 1, _FINE)
    return spline(fine, fine)
