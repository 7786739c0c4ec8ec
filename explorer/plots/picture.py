"""A plot as data."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from explorer.plots.heat import Heat

# After Okabe and Ito (2008) and Tol (2021), without the yellow and black that vanish on one of the themes.
_COLORS = ("#7F7F7F", "#56B4E9", "#E69F00", "#CC79A7", "#0072B2", "#999933", "#009E73", "#AA4499", "#8877DD", "#D55E00")
# Lengths of strokes and gaps, in pixels: the same in a plot, in its legend and in an export.
DASHES = {"solid": (), "dotted": (3, 4), "dashed": (9, 5), "dotdash": (2, 4, 7, 4), "long": (16, 5)}
_DASH_ORDER = ("solid", "dotted", "dashed", "dotdash", "solid", "long", "dashed", "dotted", "dotdash", "long")
PROVISIONAL = " (provisional)"
_LINE_WIDTH = 2.5
_MARKER_SIZE = 9
_MARGIN = 0.04  # of an axis, left free at each end
_WIDEST_POWER = 307  # of ten, that a float can hold


class Style(NamedTuple):
    """A colour, or "ink" for that of the theme's text, and the name of a pattern of dashes."""

    color: str
    dash: str = "solid"


def style_at(position: int) -> Style:
    """One of a sequence of styles that differ in both colour and dashes."""
    return Style(_COLORS[position % 10], _DASH_ORDER[(position + position // 10) % 10])


INK = Style("ink")
GUIDE = Style("ink", "dotted")
ALARM = Style("#D7263D")
Range = tuple[float, float]


class Series(NamedTuple):
    """`kind` is "line" (NaN breaks it), "area" (NaN separates rings; odd overlaps are inside) or a marker's name.

    A `backdrop` may reach beyond the axes of a framed picture.
    """

    label: str
    x: Array
    y: Array
    style: Style
    kind: str
    size: float
    legend: bool
    backdrop: bool = False

    @property
    def entry(self) -> str:
        """Its name in a legend: series labelled "Name: part" share that of "Name"."""
        return self.label.partition(": ")[0]

    @property
    def is_line(self) -> bool:
        """As opposed to markers."""
        return self.kind in ("line", "area")


class _Options(TypedDict, total=False):
    size: float | None
    legend: bool
    backdrop: bool


@dataclass
class Picture:
    """One plot, from which the live grid and HoloViews both draw.

    Axes hold still while `frame` stays the same, and then move only to avoid clipping. A `framed` picture closes in
    on its series, leaving out its backdrop and its stated ranges. A `main` one gets the most room in the grid. `code`
    makes Python that computes its curves with the library, and prints them. A `provisional` one is drawn from work
    that is not finished, and its page says so in the title.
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
    framed: bool = False
    zoom: tuple[Range, Range] | None = None  # the user's, in the units of the data; it goes before all other ranges
    main: bool = False
    provisional: bool = False
    y_ticks: Sequence[str] | None = None  # names for y = 0, -1, -2...
    row_height: float = 17  # the least, in pixels, for each of those
    heat: Heat | None = None
    message: str = ""
    cut_off: str = ""  # says what the frame leaves out
    hint: str = ""  # what a pointer can do; no part of an export
    help: str = ""
    code: Callable[[], str] | None = None
    series: list[Series] = field(default_factory=list)

    def add(
        self,
        label: str,
        x: ArrayLike,
        y: ArrayLike,
        style: Style,
        kind: str = "line",
        size: float | None = None,
        legend: bool = True,
        backdrop: bool = False,
    ) -> None:
        """Add a series, unless none of it can be drawn. `size` is a line's width or a marker's, in pixels."""
        xs, ys = points = np.empty((2, np.broadcast(x, y).size))
        xs[:], ys[:] = x, y
        points[np.isinf(points)] = np.nan
        for values, log in ((xs, self.log_x), (ys, self.log_y)):
            if log:
                values[values <= 0] = np.nan
        if np.isfinite(xs + ys).any():
            size = size or (_LINE_WIDTH if kind in ("line", "area") else _MARKER_SIZE)
            self.series.append(Series(label, xs, ys, style, kind, size, legend, backdrop))

    def add_rings(
        self, label: str, rings: Iterable[Array], style: Style, kind: str = "area", **options: Unpack[_Options]
    ) -> None:
        """Add closed outlines, each with a row for each point, as one series."""
        parts = [part for ring in rings for part in (ring, np.full((1, 2), np.nan))]
        if parts:
            x, y = np.vstack(parts[:-1]).T
            self.add(label, x, y, style, kind, **options)

    def add_segments(
        self,
        label: str,
        x0: ArrayLike,
        y0: ArrayLike,
        x1: ArrayLike,
        y1: ArrayLike,
        style: Style,
        **options: Unpack[_Options],
    ) -> None:
        """Add separate straight lines, from each (x0, y0) to its (x1, y1), as one series."""
        x0, y0, x1, y1, gap = np.broadcast_arrays(*map(np.atleast_1d, (x0, y0, x1, y1, np.nan)))
        x = np.column_stack([x0, x1, gap]).ravel()
        y = np.column_stack([y0, y1, gap]).ravel()
        self.add(label, x, y, style, **options)

    def row_names(self, longest: int = 24) -> list[str]:
        """A long name loses its middle, because names that start alike differ at the end."""
        half = longest // 2
        return [f"{name[:half]}…{name[1 - half :]}" if len(name) > longest else name for name in self.y_ticks or ()]

    @property
    def caption(self) -> str:
        """What must be read with the picture."""
        return f"{self.message}{self.cut_off if self.framed else ''}".strip()

    def whole(self) -> "Picture":
        """The same, with axes that hold the backdrop too."""
        return replace(self, framed=False)

    def ranges(self) -> tuple[Range, Range]:
        """The stated ranges, widened to hold everything. On a log scale they are powers of ten."""
        if self.zoom:
            x, y = (
                np.log10(ends) if log else ends for ends, log in zip(self.zoom, (self.log_x, self.log_y), strict=True)
            )
            return (float(x[0]), float(x[1])), (float(y[0]), float(y[1]))
        parts: list[Series | Heat] = [each for each in self.series if not (self.framed and each.backdrop)]
        if self.heat:
            parts.append(self.heat)
        x_stated = None if self.framed else self.x_range
        y_stated = None if self.framed and not self.y_ticks else self.y_range
        return (
            _spanning([part.x for part in parts], x_stated, self.log_x),
            _spanning([part.y for part in parts], y_stated, self.log_y),
        )

    def in_data_units(self, ranges: tuple[Range, Range]) -> tuple[Range, Range]:
        """Such ranges, with the powers of ten undone."""
        x, y = (
            (10.0 ** max(low, -_WIDEST_POWER), 10.0 ** min(high, _WIDEST_POWER)) if log else (low, high)
            for (low, high), log in zip(ranges, (self.log_x, self.log_y), strict=True)
        )
        return x, y


def _spanning(parts: Sequence[Array], stated: Range | None, log: bool) -> Range:
    values = np.concatenate([*(part.ravel() for part in parts), stated or ()])
    values = values[np.isfinite(values)]
    if log:
        values = np.log10(values[values > 0])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    scale = 1.0 if log else abs(high)
    level = high - low <= 1e-9 * scale  # such a line must not have its rounding errors magnified
    pad = (0.05 * scale or 0.5) if level else _MARGIN * (high - low)
    return float(low - pad), float(high + pad)
