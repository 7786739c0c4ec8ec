"""A picture as a HoloViews overlay, styled for Bokeh and for Matplotlib.

HoloViews takes a second to import, so the server loads this module only after its first plots are out.
"""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import shapely
from bokeh.models import CustomJSTicker, LogTicker
from holoviews.plotting.plot import DimensionedPlot

from compute._array import Array
from explorer.plots.heat import Heat
from explorer.plots.picture import DASHES, Picture, Series

BACKENDS = ("bokeh", "matplotlib")
Options = dict[str, Any]  # HoloViews's
_MODULES = {"bokeh": "holoviews.plotting.bokeh", "matplotlib": "holoviews.plotting.mpl"}
_MATPLOTLIB_MARKERS = {
    "circle": "o",
    "cross": "$+$",  # as glyphs, because Matplotlib warns of the edges that HoloViews gives its plain crosses
    "x": r"$\times$",
    "star": "*",
    "triangle": "^",
    "inverted_triangle": "v",
    "diamond": "D",
    "square": "s",
}
_POINTS_A_PIXEL = 0.75
_FILL_ALPHA = 0.1
_WIDTH, _HEIGHT = 560, 380  # of the axes, in pixels
_INCHES = 7
_GAP = 0.95  # between the plots of a layout, in widths of one: room for a legend and the next one's labels
_LONGEST_NAME = 40
# Over less than two powers of ten Bokeh spaces its ticks evenly, which leaves the lower half of a log axis bare.
_LOG_TICKS = """
const {start, end} = cb_data, low = Math.log10(start), span = Math.log10(end) - low
if (!(span > 0 && span < 1000)) return []
const multiples = (from, step) => Array.from({length: 8}, (_, i) => step * (Math.floor(from / step) + i))
const unit = 10 ** Math.floor(Math.log10((end - start) / 6))
const ticks = span > 3 ? multiples(low, Math.ceil(span / 6)).map((power) => 10 ** power)
  : span > 0.8 ? multiples(low, 1).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power))
  : multiples(start, unit * [1, 2, 5, 10].find((digit) => digit * unit >= (end - start) / 6))
return ticks.filter((tick) => start <= tick && tick <= end)
"""
_JOINER = "\u200b"  # a space of no width


class Look(NamedTuple):
    """The colour of text and guides, and how much larger than usual lines and letters are.

    On a `narrow` screen the legend goes under the plot. With `fill` the plot takes the size of its container.
    """

    ink: str = "#222222"
    zoom: float = 1.0
    narrow: bool = False
    fill: bool = False
    toolbar: str = "above"


class _Layer(NamedTuple):
    element: hv.Element
    bokeh: Options
    matplotlib: Options


def load(backends: Sequence[str]) -> None:
    """Register back ends, without the changes to a notebook and to its current back end that `hv.extension` makes."""
    before = hv.Store.current_backend if hv.Store.renderers else backends[0]
    for backend in backends:
        importlib.import_module(_MODULES[backend])
    if hv.Store.current_backend != before:
        hv.Store.set_current_backend(before)


def overlay(picture: Picture, backends: Sequence[str] = BACKENDS, look: Look | None = None) -> hv.Overlay:
    """A curve, a scatter or polygons for each series, labelled with its entry in the legend."""
    load(backends)
    look = look or Look()
    x, y = _dimensions(picture)
    listed = {series.entry for series in picture.series if series.legend}
    layers = [_heat(picture.heat, x, y)] if picture.heat and not picture.heat.empty else []
    for series in picture.series:
        label = legend_label(series.entry) if series.entry in listed else ""
        if series.kind == "area":
            layers.append(_fill(series, x, y, label, look))
        layers.append((_line if series.is_line else _marks)(series, x, y, label, look))
    if not layers:
        layers.append(_Layer(hv.Curve([], x, y), {}, {}))
    axes = {"bokeh": _bokeh_axes(picture, look), "matplotlib": _matplotlib_axes(picture)}
    for layer in layers:
        for backend in backends:
            # An overlay's own options are lost when it is multiplied, so its first element has them too.
            shared = axes[backend] if layer is layers[0] else {}
            own = getattr(layer, backend)
            hooks = [*shared.get("hooks", []), *own.get("hooks", [])]
            layer.element.opts(**shared | own | {"hooks": hooks}, backend=backend)
    made = hv.Overlay([layer.element for layer in layers])
    for backend in backends:
        side = "bottom" if picture.heat or look.narrow else "right"  # a colour bar takes the right
        made.opts(**axes[backend], show_legend=bool(listed), legend_position=side, backend=backend)
    return made


def _dimensions(picture: Picture) -> tuple[hv.Dimension, hv.Dimension]:
    """Soft ranges, so that the axes grow to hold whatever a user lays over the picture."""
    x_range, y_range = picture.in_data_units(picture.ranges())
    x_label, y_label = picture.x_label or "x", picture.y_label or "y"
    if x_label == y_label:
        y_label += _JOINER  # HoloViews tells dimensions apart by their labels
    return hv.Dimension("x", label=x_label, soft_range=x_range), hv.Dimension("y", label=y_label, soft_range=y_range)


def legend_label(text: str) -> str:
    """HoloViews refuses a label that starts with an underscore."""
    return _JOINER + text if text.startswith("_") else text


def _for_bokeh(text: str) -> str:
    """Bokeh would read what stands between these marks as TeX."""
    for mark in ("$", "\\"):
        text = text.replace(mark, mark + _JOINER)
    return text


def _for_matplotlib(text: str) -> str:
    return text.replace("$", r"\$")


def _color(series: Series, look: Look) -> str:
    return look.ink if series.style.color == "ink" else series.style.color


def _name_renderer(name: str, plot: DimensionedPlot, _: hv.Element) -> None:
    plot.handles["glyph_renderer"].name = name


def _hover(series: Series, x: hv.Dimension, y: hv.Dimension) -> Options:
    """The tips name their renderer, and so are all alike and share one tool."""
    tips = [("", "$name"), (x.label, "$snap_x{%.6g}"), (y.label, "$snap_y{%.6g}")]
    return {
        "hover_tooltips": tips,
        "hover_formatters": {"$snap_x": "printf", "$snap_y": "printf"},
        "hooks": [partial(_name_renderer, series.label)],
    }


def _line(series: Series, x: hv.Dimension, y: hv.Dimension, label: str, look: Look) -> _Layer:
    color, dashes = _color(series, look), DASHES[series.style.dash]
    bokeh = {"color": color, "line_width": series.size * look.zoom, "line_dash": list(dashes) or "solid"}
    # Matplotlib measures dashes in widths of the line.
    pattern = (0, tuple(length / series.size for length in dashes)) if dashes else "solid"
    matplotlib = {"color": color, "linewidth": _POINTS_A_PIXEL * series.size, "linestyle": pattern}
    return _Layer(hv.Curve((series.x, series.y), x, y, label=label), bokeh | _hover(series, x, y), matplotlib)


def _marks(series: Series, x: hv.Dimension, y: hv.Dimension, label: str, look: Look) -> _Layer:
    color = _color(series, look)
    bokeh = {"color": color, "marker": series.kind, "size": series.size * look.zoom, "line_width": 1.6}
    matplotlib = {"color": color, "marker": _MATPLOTLIB_MARKERS[series.kind], "s": (_POINTS_A_PIXEL * series.size) ** 2}
    return _Layer(hv.Scatter((series.x, series.y), x, y, label=label), bokeh | _hover(series, x, y), matplotlib)


def _polygon(rings: Sequence[Array]) -> Options:
    """Matplotlib fills by winding, so holes must run against the outer ring."""
    outer, *holes = (
        ring if shapely.LinearRing(ring).is_ccw == (position == 0) else ring[::-1]
        for position, ring in enumerate(rings)
    )
    return {"x": outer[:, 0], "y": outer[:, 1], "holes": [holes]}


def nested(series: Series) -> list[list[Array]]:
    """An area's rings as polygons, each an outer ring and then its holes."""
    points = np.column_stack([series.x, series.y])
    pieces = np.split(points, np.flatnonzero(np.isnan(points).any(axis=1)))
    rings = [ring for piece in pieces if len(ring := piece[np.isfinite(piece).all(axis=1)]) >= 3]
    shapes = [shapely.Polygon(ring) for ring in rings]
    around = [
        [j for j, shape in enumerate(shapes) if j != i and shapely.contains_xy(shape, *ring[len(ring) // 4])]
        for i, ring in enumerate(rings)
    ]
    return [
        [ring, *(hole for hole, own in zip(rings, around, strict=True) if i in own and len(own) == len(around[i]) + 1)]
        for i, ring in enumerate(rings)
        if len(around[i]) % 2 == 0
    ]


def _fill(series: Series, x: hv.Dimension, y: hv.Dimension, label: str, look: Look) -> _Layer:
    color = _color(series, look)
    element = hv.Polygons([_polygon(rings) for rings in nested(series)], [x, y], label=label)
    bokeh = {"fill_color": color, "fill_alpha": _FILL_ALPHA, "line_color": None, "show_legend": True}
    # With both back ends loaded Bokeh's default `color` reaches Matplotlib, where it would beat `facecolor`.
    matplotlib = {"color": color, "facecolor": color, "alpha": _FILL_ALPHA, "linewidth": 0, "show_legend": False}
    return _Layer(element, bokeh, matplotlib)


def _heat(heat: Heat, x: hv.Dimension, y: hv.Dimension) -> _Layer:
    value = hv.Dimension("value", label=heat.label)
    shared = {"cmap": "viridis", "clim": heat.limits(), "colorbar": True, "show_legend": False}
    tips = [("about" if heat.smooth else "value", "@value{%.3g}" if heat.smooth else "@value{%.6g}")]
    bokeh = shared | {
        "clabel": _for_bokeh(heat.label),
        "hover_tooltips": [*tips, (x.label, "$x"), (y.label, "$y")],
        "hover_formatters": {"@value": "printf"},
    }
    matplotlib = shared | {"clabel": _for_matplotlib(heat.label)}
    if not heat.smooth:
        across, up = heat.corners()
        mesh = hv.QuadMesh((across[:, 0], up[0], heat.values.T), [x, y], value)
        return _Layer(mesh, bokeh | {"clipping_colors": {"NaN": "transparent"}}, matplotlib)
    bands = hv.Polygons([_polygon(patch.rings) | {"value": patch.value} for patch in heat.patches()], [x, y], value)
    # Edges in the colour of the fill close the hairlines between the bands.
    return _Layer(
        bands, bokeh | {"color": "value", "line_color": "value"}, matplotlib | {"color": "value", "edgecolor": "face"}
    )


def _axes(picture: Picture, plain: Callable[[str], str]) -> Options:
    """What the back ends share. `plain` keeps a text from being read as mathematics."""
    title = "\n".join(filter(None, [picture.title, picture.caption]))
    options: Options = {
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "xlabel": plain(picture.x_label),
        "ylabel": plain(picture.y_label),
        "logx": picture.log_x,
        "logy": picture.log_y,
        "padding": 0,
        "show_grid": not picture.heat,
    }
    if picture.framed or picture.zoom:
        options["xlim"], options["ylim"] = picture.in_data_units(picture.ranges())
    if picture.y_ticks:
        options["yticks"] = [(-row, plain(name)) for row, name in enumerate(picture.row_names(_LONGEST_NAME))]
    return options


def height_of(picture: Picture) -> int:
    """Of the axes, in pixels: enough for each named row."""
    return max(_HEIGHT, round(picture.row_height * len(picture.y_ticks or ())))


def _finish_bokeh(plot: DimensionedPlot, _: hv.Element) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL, which HoloViews turns on, is slower for plots this small
    if figure.sizing_mode == "fixed" and figure.width is None:
        figure.sizing_mode = None  # the frame has the size, and Bokeh warns of a fixed plot with none
    for legend in figure.legend:
        legend.click_policy = "hide"
    for axis in figure.axis:
        if isinstance(axis.ticker, LogTicker):
            axis.ticker = CustomJSTicker(major_code=_LOG_TICKS)
    for tool in figure.hover:
        tool.line_policy = "nearest"


def _bokeh_axes(picture: Picture, look: Look) -> Options:
    options = _axes(picture, _for_bokeh) | {"fontscale": look.zoom, "toolbar": look.toolbar, "hooks": [_finish_bokeh]}
    if look.fill:
        return options | {"responsive": True}
    shape = {"data_aspect": 1} if picture.equal else {"frame_width": _WIDTH}
    return options | shape | {"frame_height": height_of(picture)}


def _finish_matplotlib(height: float | None, plot: DimensionedPlot, _: hv.Element) -> None:
    axes = plot.handles["axis"]
    if height is not None:  # HoloViews's own aspect is wrong on a log axis
        axes.set_aspect("auto")
        axes.set_box_aspect(height / _WIDTH)
    if legend := axes.get_legend():
        for text in legend.get_texts():
            text.set_parse_math(False)
        if (columns := axes.get_gridspec().ncols) > 1:  # in a layout, the next plot would stand on the legend
            axes.get_gridspec().update(wspace=_GAP)
            axes.figure.set_figwidth(columns * _INCHES)
    for line in axes.lines:
        line.set_solid_capstyle("butt")  # else a thick interval reaches past its ends
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("{x:g}" if high < 10 * low else "")


def _matplotlib_axes(picture: Picture) -> Options:
    options = _axes(picture, _for_matplotlib) | {"gridstyle": {"grid_alpha": 0.3}}
    if picture.equal:
        return options | {"data_aspect": 1, "fig_inches": _INCHES, "hooks": [partial(_finish_matplotlib, None)]}
    height = height_of(picture)
    inches = _INCHES, _INCHES * height / _WIDTH
    return options | {"aspect": "auto", "fig_inches": inches, "hooks": [partial(_finish_matplotlib, height)]}
