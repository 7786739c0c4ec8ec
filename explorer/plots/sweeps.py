"""A sweep's rows as lines or as a heat map."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import contourpy
import numpy as np

from compute._array import Array
from compute.normal_mean.registry import METHODS
from explorer.plots import minimax, normal
from explorer.plots.heat import Heat
from explorer.plots.picture import ALARM, Picture, style_at

LOG_PREFIX = "log₁₀ "
_MOST_LINES = 20
_OUTLINES = {
    "dominates": ("Never larger than the standard sphere", style_at(2)),
    "meets_conditions": ("Meets the paper's conditions", ALARM),
}
Record = dict[str, Any]  # a row of the journal's JSON, with its settings


def as_logarithm(records: Sequence[Record], name: str) -> str:
    """Give each record the logarithm of a positive value, and return the name of that column."""
    for record in records:
        if record.get(name, 0) > 0:
            record[LOG_PREFIX + name] = math.log10(record[name])
    return LOG_PREFIX + name


def axis(records: Sequence[Record], name: str, values: Sequence[float]) -> tuple[str, list[float]]:
    """A setting's column and places: logarithms, where its values are spread more evenly as those."""
    values = sorted(values)
    if len(values) > 2 and 0 < 20 * values[0] < values[-1]:
        logs = [math.log10(value) for value in values]
        if np.diff(logs).max() / np.ptp(logs) < 0.7 * np.diff(values).max() / np.ptp(values):
            return as_logarithm(records, name), logs
    return name, values


def _said(record: Record, name: str) -> str:
    if name != "method":
        return f"{name}={record[name]}"
    return minimax.TITLES[record[name]] if "model" in record else METHODS[record[name]].title


def lines(
    records: Sequence[Record], across: str, quantity: str, others: Sequence[str], log: bool, frame: Hashable
) -> Picture:
    """A quantity against one setting, with a line for each combination of the `others`."""
    picture = Picture(quantity, across, quantity, frame, log_y=log, legend=True, hint="click a point to open it")
    groups: dict[str, list[Record]] = {}
    for record in records:
        if across in record and quantity in record:
            words = [_said(record, name) for name in others if name in record]
            groups.setdefault(", ".join(words) or quantity, []).append(record)
    by_method = list(others) in ([], ["method"])
    for position, (label, group) in enumerate(list(groups.items())[:_MOST_LINES]):
        method, style = group[0]["method"], style_at(position + 1)
        if by_method:
            style = (minimax if "model" in group[0] else normal).STYLES[method]
        x, y = np.array(sorted((record[across], record[quantity]) for record in group)).T
        picture.add(label, x, y, style)
        picture.add(label, x, y, style, "circle", 7 if len(x) < 100 else 3, legend=False)
    if len(groups) > _MOST_LINES:
        picture.message = f"The first {_MOST_LINES} of {len(groups)} lines."
    return picture


def heat_map(records: Sequence[Record], axes: dict[str, list[float]], quantity: str, frame: Hashable) -> Picture:
    """A quantity over two settings, given with their values."""
    (across, xs), (up, ys) = axes.items()
    picture = Picture(quantity, across, up, frame, legend=True, hint="click a cell to open it")
    columns, rows = ({value: i for i, value in enumerate(values)} for values in (xs, ys))

    def grid(name: str) -> Array:
        values = np.full((len(xs), len(ys)), np.nan)
        for record in records:
            if record.get(across) in columns and record.get(up) in rows:
                values[columns[record[across]], rows[record[up]]] = record.get(name, np.nan)
        return values

    x, y = np.meshgrid(xs, ys, indexing="ij")
    picture.heat = Heat(quantity, x * 1.0, y * 1.0, grid(quantity))
    for name, (label, style) in _OUTLINES.items():
        if (holds := np.nan_to_num(grid(name))).any():
            contours = contourpy.contour_generator(x, y, holds, fill_type="OuterOffset")
            polygons = zip(*contours.filled(0.5, np.inf), strict=True)
            rings = [ring for points, ends in polygons for ring in np.split(np.asarray(points), np.asarray(ends)[1:-1])]
            picture.add_rings(label, rings, style, "line", size=3)
    return picture


def nearest(picture: Picture, records: Sequence[Record], x: float, y: float) -> Record | None:
    """The record that lies nearest a point, as the eye judges it: each axis counts by its whole length.

    On a heat map it is that of the cell, if the cell has one.
    """
    across, up = picture.x_label, picture.y_label
    drawn = [record for record in records if across in record and np.isfinite(record.get(up, np.nan))]
    if heat := picture.heat:
        cell = heat.x.flat[np.abs(heat.x - x).argmin()], heat.y.flat[np.abs(heat.y - y).argmin()]
        return next((record for record in drawn if (record[across], record[up]) == cell), None)
    if not drawn:
        return None
    points = np.array([[x, y], *([record[across], record[up]] for record in drawn)], dtype=float)
    if picture.log_y:
        points[:, 1] = np.log10(np.maximum(points[:, 1], 1e-300))
    return drawn[np.square((points[1:] - points[0]) / np.ptp(picture.ranges(), axis=1)).sum(axis=1).argmin()]
