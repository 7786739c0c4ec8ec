"""Pictures as the plain data from which assets/charts.js makes Bokeh plots."""

import base64
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from bokeh.palettes import Viridis256

from compute._array import Array
from explorer.plots.picture import DASHES, Heat, Picture, Range, Series
from explorer.ui import markup


def _held(current: Range, wanted: Range) -> Range:
    """Keep the axis, unless that would clip the picture or leave it a sliver."""
    if wanted[1] - wanted[0] < 0.2 * (current[1] - current[0]):
        return wanted
    spare, slack = 0.15 * (current[1] - current[0]), 0.03 * (wanted[1] - wanted[0])
    low = current[0] if wanted[0] + slack >= current[0] else min(wanted[0], current[0] - spare)
    return low, current[1] if wanted[1] - slack <= current[1] else max(wanted[1], current[1] + spare)


def _packed(values: Array) -> str:
    """JSON has no NaN, and printing each number would take longer than drawing it."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _series(series: Series, log_y: bool) -> dict[str, Any]:
    return {
        "label": series.label,
        "x": _packed(series.x),
        "y": _packed(np.log10(series.y) if log_y else series.y),
        "kind": series.kind,
        "size": float(series.size),
        "color": series.style.color,
        "dash": DASHES[series.style.dash],
    }


def _heat(heat: Heat | None) -> dict[str, Any] | None:
    if heat is None or not (shown := np.isfinite(heat.values)).any():
        return None
    x, y, values = heat.cells()
    low, high = float(values.min()), float(values.max())
    colors = {"palette": Viridis256, "low": low, "high": max(high, low + 1e-6 * (abs(low) or 1))}
    columns = {"x": x, "y": y, "across": heat.x[shown], "up": heat.y[shown], "value": values}
    return {name: _packed(column) for name, column in columns.items()} | {"colors": colors}


def _log_ticks(low: float, high: float) -> list[float]:
    """Round values between two powers of ten, as powers of ten."""
    if high - low > 3:
        stride = math.ceil((high - low) / 6)
        return list(range(stride * math.ceil(low / stride), math.floor(high) + 1, stride))
    if high - low > 0.8:
        return [power + math.log10(m) for power in range(math.floor(low), math.ceil(high)) for m in (1, 2, 5)]
    span = 10 ** (high - math.floor(low)) - 10 ** (low % 1)
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(span / 6))) >= span / 6)
    first = math.ceil(10 ** (low % 1) / step)
    return [math.floor(low) + math.log10(step * (first + i)) for i in range(7)]


def _ticks(picture: Picture, shown: Range) -> list[tuple[float, str]] | None:
    """The places and words of the y axis, unless it is an ordinary one. A log axis is linear in powers of ten."""
    if picture.log_y:
        return [(power, f"{10.0**power:.6g}") for power in _log_ticks(*shown) if power < 308]
    return [(-row, name) for row, name in enumerate(picture.row_names())] or None


class Charts:
    """Remembers one visitor's axes, so that they hold still under a slider."""

    def __init__(self) -> None:
        self._axes: dict[str, tuple[Hashable, Range, Range]] = {}

    def describe(self, pictures: Mapping[str, Picture]) -> list[dict[str, Any]]:
        self._axes = {name: self._axes_for(name, picture) for name, picture in pictures.items()}
        return [
            {
                "name": name,
                "title": picture.title,
                "message": picture.message.strip(),
                "labels": [picture.x_label, picture.y_label],
                "ranges": self._axes[name][1:],
                "log": picture.log_y,
                "equal": picture.equal,
                "legend": markup.legend(picture),
                "height": 80 + picture.row_height * len(picture.y_ticks or ()),
                "draggable": picture.draggable,
                "ticks": _ticks(picture, self._axes[name][2]),
                "series": [_series(series, picture.log_y) for series in picture.series],
                "heat": _heat(picture.heat),
            }
            for name, picture in pictures.items()
        ]

    def _axes_for(self, name: str, picture: Picture) -> tuple[Hashable, Range, Range]:
        frame, (x, y) = (picture.frame, picture.log_y), picture.ranges()
        before = self._axes.get(name)
        if before is None or before[0] != frame:
            return frame, x, y
        return frame, _held(before[1], x), _held(before[2], y)
