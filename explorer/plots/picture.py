"""A plot as data."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array

# After Okabe and Ito (2008) and Tol (2021), without the yellow and black that vanish on one of the themes.
_COLORS = ("#7F7F7F", "#56B4E9", "#E69F00", "#CC79A7", "#0072B2", "#999933", "#009E73", "#AA4499", "#8877DD", "#D55E00")
# Lengths of strokes and gaps, in pixels: the same in a plot, in its legend and in an export.
DASHES = {"solid": (), "dotted": (3, 4), "dashed": (9, 5), "dotdash": (2, 4, 7, 4), "long": (16, 5)}
_DASH_ORDER = ("solid", "dotted", "dashed", "dotdash", "solid", "long", "dashed", "dotted", "dotdash", "long")


class Style(NamedTuple):
    color: str
    dash: str = "solid"


def style_at(position: int) -> Style:
    return Style(_COLORS[position % 10], _DASH_ORDER[(position + position // 10) % 10])


INK = Style("ink")  # the theme's text colour
GUIDE = Style("ink", "dotted")
ALARM = Style("#D7263D")
Range = tuple[float, float]


class Series(NamedTuple):
    """`kind` is "line" (NaN breaks it), "area" (NaN separates rings; odd overlaps are inside) or a marker's name."""

    label: str
    x: Array
    y: Array
    style: Style
    kind: str
    size: float
    legend: bool


class Heat(NamedTuple):
    """Values at the nodes of a grid, whose coordinates have the same shape. NaN is left blank."""

    label: str
    x: Array
    y: Array
    values: Array

    def cells(self) -> tuple[Array, Array, Array]:
        """The four corners of each node's cell, and its value."""

        def corners(nodes: Array) -> Array:
            padded = np.pad(nodes, 1, mode="edge")
            mesh = (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4
            return np.stack([mesh[:-1, :-1], mesh[1:, :-1], mesh[1:, 1:], mesh[:-1, 1:]], axis=-1)

        shown = np.isfinite(self.values)
        return corners(self.x)[shown], corners(self.y)[shown], self.values[shown]


@dataclass
class Picture:
    """Axes hold still while `frame` stays the same, and then move only to avoid clipping.

    `code` makes Python that prints this picture's curves.
    """

    title: str
    x_label: str = ""
    y_label: str = ""
    frame: Hashable = None
    x_range: Range | None = None
    y_range: Range | None = None
    log_y: bool = False
    log_x: bool = False
    equal: bool = False
    legend: bool = False
    draggable: bool = False
    y_ticks: Sequence[str] | None = None  # names for y = 0, -1, -2...
    row_height: float = 17  # the least, in pixels, for each of those
    heat: Heat | None = None
    message: str = ""
    code: Callable[[], str] | None = None
    series: list[Series] = field(default_factory=list)

    def add(
        self,
        label: str,
        x: Any,
        y: Any,
        style: Style,
        kind: str = "line",
        size: float | None = None,
        legend: bool = True,
    ) -> None:
        x, y = (np.atleast_1d(values).astype(float) for values in np.broadcast_arrays(x, y))
        y[np.isinf(y) | (self.log_y & (y <= 0))] = np.nan
        if np.isfinite(y).any():
            self.series.append(
                Series(label, x, y, style, kind, size or (2.5 if kind in ("line", "area") else 9), legend)
            )

    def add_rings(self, label: str, rings: Iterable[Array], style: Style, kind: str = "area", **options: Any) -> None:
        parts = [part for ring in rings for part in (ring, np.full((1, 2), np.nan))]
        if parts:
            x, y = np.vstack(parts[:-1]).T
            self.add(label, x, y, style, kind, **options)

    def add_segments(self, label: str, x0: Any, y0: Any, x1: Any, y1: Any, style: Style, **options: Any) -> None:
        x0, y0, x1, y1, gap = np.broadcast_arrays(*map(np.atleast_1d, (x0, y0, x1, y1, np.nan)))
        self.add(
            label, np.column_stack([x0, x1, gap]).ravel(), np.column_stack([y0, y1, gap]).ravel(), style, **options
        )

    def row_names(self, longest: int = 24) -> list[str]:
        """A long name loses its middle, because names that start alike differ at the end."""
        half = longest // 2
        return [f"{name[:half]}…{name[1 - half :]}" if len(name) > longest else name for name in self.y_ticks or ()]

    def ranges(self) -> tuple[Range, Range]:
        """The stated ranges, widened to hold everything. On a log scale y is its power of ten."""
        out = []
        for axis, stated in (("x", self.x_range), ("y", self.y_range)):
            parts = [getattr(part, axis).ravel() for part in (*self.series, *([self.heat] if self.heat else []))]
            values = np.concatenate([*parts, stated or ()])
            values = values[np.isfinite(values)]
            if log := self.log_y and axis == "y":
                values = np.log10(values[values > 0])
            low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
            scale = 1.0 if log else abs(high)  # a level line must not have its rounding errors magnified
            pad = 0.04 * (high - low) if high - low > 1e-9 * scale else 0.05 * scale or 0.5
            out.append((float(low - pad), float(high + pad)))
        return out[0], out[1]
