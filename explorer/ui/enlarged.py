"""One picture at full size, in a HoloViews pane that follows the sliders and keeps the user's zoom."""

import textwrap
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.models import (
    BoxZoomTool,
    ColorBar,
    ColumnDataSource,
    CustomJS,
    DataRange1d,
    LegendItem,
    NoOverlap,
    PanTool,
    Plot,
    SaveTool,
    WheelZoomTool,
)
from holoviews.plotting.bokeh import ElementPlot

from explorer.plots.files import drawable
from explorer.plots.overlay import Look, legend_label, load, overlay
from explorer.plots.picture import Picture, Range, Series

Ranges = tuple[Range, Range]
_MOST_BLANKS = 6  # each costs as much to update as a series that is drawn
_TITLE_LETTERS = {False: 56, True: 30}  # in a line, by whether the screen is narrow
_LARGEST_TITLE = 15  # points
_EVENTS = ("tap", "panstart", "pan", "panend", "rangesupdate", "reset")
# assets/enlarged.js takes it from here, so that these reach the server in order with all other messages.
_RELAY = 'window.dispatchEvent(new CustomEvent("enlarged-plot", {detail: cb_obj}))'

load(["bokeh"])


def _structure(subject: Hashable, picture: Picture, look: Look) -> Hashable:
    """What HoloViews cannot change in a plot that it has drawn, but for its series."""
    heat = picture.heat and not picture.heat.empty and (picture.heat.label, picture.heat.limits())
    return subject, look, heat, tuple(picture.y_ticks or ()), picture.equal, picture.draggable


def _slots(picture: Picture) -> dict[Hashable, Series]:
    """Each series under a key that it will have in the next picture too."""
    seen = Counter[Hashable]()
    slots: dict[Hashable, Series] = {}
    for series in picture.series:
        like = series.label, series.kind, series.legend
        seen[like] += 1
        slots[like, seen[like]] = series
    return slots


def _wrapped(picture: Picture, look: Look) -> Picture:
    """Bokeh cuts a title off at the edge, and its end may say that the plot is provisional."""
    width = _TITLE_LETTERS[look.narrow]
    lines = [textwrap.fill(line, width) for line in (picture.title, *picture.caption.splitlines())]
    return replace(picture, title="\n".join(lines), message="", cut_off="")


def _blank(series: Series) -> Series:
    return series._replace(x=np.full(1, np.nan), y=np.full(1, np.nan))


class Enlarged:
    """Fills `holder`. As a rule only data are sent; a series that the plot has no slot for makes it start again.

    A series that goes keeps its slot, blank, so that one which comes and goes does not make the plot blink.
    """

    def __init__(self, holder: pn.Column) -> None:
        self.subject: Hashable = None
        self._holder = holder
        self._pipe = hv.streams.Pipe()
        self._box = ColumnDataSource()
        self._figure: Plot | None = None
        self._structure: Hashable = None
        self._blanks: dict[Hashable, Series] = {}
        self._hidden: set[str] = set()  # entries of the legend, by the user
        self._present: set[str] = set()  # those that are not blank

    def show(self, name: str, subject: Hashable, picture: Picture, ranges: Ranges, look: Look, held: bool) -> None:
        """`ranges` are in the units of the data. Hidden curves stay hidden while the `subject` is the same.

        While the axes are `held`, as under a drag, they keep the ranges that they have.
        """
        picture = _wrapped(drawable(picture), look)
        same = subject == self.subject
        corners = dict(self._box.data) if held and same else {"x": list(ranges[0]), "y": list(ranges[1])}
        self._hidden = self._hidden_entries() if same else set()
        self._present = {legend_label(series.entry) for series in picture.series}
        structure, slots = _structure(subject, picture, look), _slots(picture)
        if structure == self._structure and slots.keys() <= self._blanks.keys():
            self._box.data = corners
            self._pipe.send(replace(picture, series=list((self._blanks | slots).values())))
            return
        gone = {key: blank for key, blank in self._blanks.items() if same and key not in slots}
        if len(gone) <= _MOST_BLANKS:
            slots |= gone
        self.subject = subject
        self._structure = structure
        self._blanks = {key: _blank(series) for key, series in slots.items()}
        self._box = ColumnDataSource(corners, name="box")
        self._start(name, replace(picture, series=list(slots.values())), look)

    def _start(self, name: str, picture: Picture, look: Look) -> None:
        def draw(data: Picture) -> hv.Overlay:
            made = overlay(data, ["bokeh"], look)
            hooks = [*made.opts.get("plot", backend="bokeh").kwargs["hooks"], finish]
            # By default every update turns on the pan tool, which would take the next drag from x.
            return made.opts(hooks=hooks, active_tools=["wheel_zoom"], backend="bokeh")

        def finish(plot: ElementPlot, _: hv.Overlay) -> None:
            if plot.state is not self._figure:
                self._adopt(plot.state, name, picture)
            self._restore(plot.state, picture, look)

        self._pipe = hv.streams.Pipe(data=picture)
        moving = hv.DynamicMap(draw, streams=[self._pipe])
        self._holder[:] = [pn.pane.HoloViews(moving, backend="bokeh", sizing_mode="stretch_both", margin=0)]

    def without_hidden(self, picture: Picture) -> Picture:
        """Less the curves that the user has hidden, by a click in the legend."""
        hidden = self._hidden_entries()
        pairs = zip(picture.series, drawable(picture).series, strict=True)
        return replace(picture, series=[given for given, drawn in pairs if legend_label(drawn.entry) not in hidden])

    def close(self) -> None:
        """Take the pane out of the window."""
        self._holder[:] = []

    def _legend_items(self) -> list[LegendItem]:
        return [item for legend in self._figure.legend for item in legend.items] if self._figure else []

    def _hidden_entries(self) -> set[str]:
        return {item.label.value for item in self._legend_items() if not any(r.visible for r in item.renderers)}

    def _adopt(self, figure: Plot, name: str, picture: Picture) -> None:
        """Such ranges follow an invisible box at an equal scale, and stop following once the user has zoomed."""
        self._figure = figure
        box = figure.scatter("x", "y", source=self._box, size=0, fill_color=None, line_color=None)
        figure.x_range, figure.y_range = (DataRange1d(renderers=[box], range_padding=0) for _ in "xy")
        figure.update(name=name, tags=["enlarged"])
        figure.xaxis.major_label_policy = NoOverlap(min_distance=8)
        tools = {type(tool): tool for tool in figure.tools}
        wheel = tools[WheelZoomTool]
        wheel.zoom_on_axis = not picture.equal
        tools[BoxZoomTool].match_aspect = picture.equal
        drag = None if picture.draggable else tools[PanTool]
        for unwanted in (*figure.hover, tools[SaveTool]):  # hover is always on, and Export saves
            unwanted.visible = False
        figure.toolbar.update(logo=None, active_scroll=wheel, active_drag=drag)
        for event in _EVENTS:
            figure.js_on_event(event, CustomJS(code=_RELAY))

    def _restore(self, figure: Plot, picture: Picture, look: Look) -> None:
        """What HoloViews sets back at every update."""
        figure.match_aspect = picture.equal
        _recolor(figure, look)
        for item in self._legend_items():
            item.visible = item.label.value in self._present
            for renderer in item.renderers:
                renderer.visible = item.label.value not in self._hidden


def _recolor(figure: Plot, look: Look) -> None:
    """The plot takes the window's background and its theme's ink, and a title that leaves room for the tools."""
    ink = look.ink
    figure.update(background_fill_color=None, border_fill_color=None, outline_line_color=None)
    figure.title.update(text_color=ink, text_font_size=f"{min(12 * look.zoom, _LARGEST_TITLE):g}pt")
    for grid in figure.grid:
        grid.update(grid_line_color=ink, grid_line_alpha=0.08)
    for axis in figure.axis:
        axis.update(axis_label_text_color=ink, major_label_text_color=ink, axis_label_text_font_style="normal")
        axis.update(axis_line_color=ink, major_tick_line_color=ink, minor_tick_line_color=None)
    for legend in figure.legend:
        legend.update(label_text_color=ink, background_fill_color=None, border_line_color=None)
        legend.update(inactive_fill_color="#888888", inactive_fill_alpha=0.45, glyph_width=34, location="top_left")
        if look.narrow:
            legend.update(orientation="vertical", ncols=2)
    for bar in (each for each in figure.right if isinstance(each, ColorBar)):
        bar.update(background_fill_color=None, major_label_text_color=ink, title_text_color=ink)
