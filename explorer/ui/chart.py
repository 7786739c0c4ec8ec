"""A Bokeh figure that can show any picture. It is built once; after that only its data sources change."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
from bokeh import events, models
from bokeh.plotting import figure

from explorer.plots.picture import Picture, Range, Series

_LOG_TICKS = "const v = 10 ** tick; return v < 1e-3 || v >= 1e4 ? v.toExponential(0) : String(+v.toPrecision(2))"
_NAMED_TICKS = "return names[-Math.round(tick)] ?? ''"
_HOVER = "return String(+(log.tags[0] && format == 'y' ? 10 ** value : value).toPrecision(6))"
_UNPACK = """return Array.from(xs, (text) => {
    const raw = atob(text), bytes = new Uint8Array(raw.length)
    for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i)
    const values = new Float64Array(bytes.buffer), rings = [[]]
    if (!as_rings) return values
    for (const value of values) isNaN(value) ? rings.push([]) : rings.at(-1).push(value)
    return [rings]
})"""


def _unpacked(as_rings: bool) -> dict[str, Any]:
    transform = models.CustomJSTransform(v_func=_UNPACK, args={"as_rings": as_rings})
    return {f"{axis}s": {"field": axis, "transform": transform} for axis in "xy"}


def _held(current: Range | None, wanted: Range) -> Range:
    """Keep the axis, unless that would clip the picture or leave it a sliver."""
    if current is None or wanted[1] - wanted[0] < 0.2 * (current[1] - current[0]):
        return wanted
    spare, slack = 0.15 * (current[1] - current[0]), 0.03 * (wanted[1] - wanted[0])
    low = current[0] if wanted[0] + slack >= current[0] else min(wanted[0], current[0] - spare)
    return low, current[1] if wanted[1] - slack <= current[1] else max(wanted[1], current[1] + spare)


def _packed(series: list[Series]) -> dict[str, Any]:
    """Bokeh sends each array in frames of its own, which took longer than drawing them all. Text goes in one."""
    return {axis: [base64.b64encode(getattr(s, axis).astype("<f8")).decode() for s in series] for axis in "xy"}


class Chart:
    def __init__(self, on_point: Callable[[float, float], None]) -> None:
        self._on_point, self._shown, self._look = on_point, dict[str, Any](), (False, False)
        self._frame: Any = None
        self._ranges: tuple[Range | None, Range | None] = None, None
        self._picture = Picture("")
        self._sources = {
            name: models.ColumnDataSource(name=name) for name in ("heat", "areas", "lines", "marks", "box")
        }
        self.figure = plot = figure(
            tools="", toolbar_location=None, sizing_mode="stretch_both", min_border=6, title="", min_border_right=14
        )
        plot.background_fill_alpha = plot.border_fill_alpha = 0
        self._colors = models.LinearColorMapper("Viridis256")
        self._show_series(self._picture)
        color = {"field": "value", "transform": self._colors}
        glyphs = {
            "heat": models.Patches(xs="x", ys="y", fill_color=color, line_color=color),
            "areas": models.MultiPolygons(**_unpacked(True), fill_color="color", fill_alpha=0.1, line_color=None),
            "lines": models.MultiLine(**_unpacked(False), line_dash="dash", line_color="color", line_width="size"),
            "marks": models.Scatter(
                marker="marker", size="size", fill_color="color", line_color="color", line_width=1.6
            ),
            # The ranges follow an invisible box, which is how Bokeh keeps an equal scale at any size.
            "box": models.Scatter(size=0, fill_color=None, line_color=None),
        }
        plot.renderers = [
            models.GlyphRenderer(
                data_source=self._sources[name],
                glyph=glyph,
                selection_glyph=None,
                nonselection_glyph=None,
                muted_glyph=None,
            )
            for name, glyph in glyphs.items()
        ]
        heat, _, self._lines, self._marks, box = plot.renderers
        for axis in (plot.x_range, plot.y_range):
            axis.update(renderers=[box], range_padding=0)
        self._add_annotations(heat)
        plot.on_event(events.Tap, self._pointed)
        for gesture in (events.Pan, events.PanEnd):
            plot.on_event(gesture, self._dragged)
        self.pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0, autodispatch=False)
        self._restyle()

    def _add_annotations(self, heat: Any) -> None:
        plot = self.figure
        self._bar = models.ColorBar(color_mapper=self._colors, visible=False, width=10, background_fill_alpha=0)
        self._legend = models.Legend(items=[], visible=False, background_fill_alpha=0, border_line_alpha=0, spacing=0)
        self._message = models.Label(x=10, y=10, x_units="screen", y_units="screen", text="")
        plot.add_layout(self._bar, "right")
        plot.add_layout(self._legend, "right")
        plot.add_layout(self._message)
        for axis in plot.axis:
            axis.ticker.update(desired_num_ticks=5, num_minor_ticks=0)
        self._plain = plot.yaxis[0].ticker, plot.yaxis[0].formatter
        self._log = models.BasicTicker(tags=[False], num_minor_ticks=0, desired_num_ticks=5)
        number = models.CustomJSHover(code=_HOVER, args={"log": self._log})
        for renderer, x, y in ((self._lines, "$snap_x", "$snap_y"), (self._marks, "@x", "@y")):
            tips = [("", "@label"), ("x", x + "{x}"), ("y", y + "{y}")]
            formatters = {x: number, y: number}
            plot.add_tools(
                models.HoverTool(
                    renderers=[renderer], tooltips=tips, formatters=formatters, line_policy="nearest", limit=2
                )
            )
        plot.add_tools(
            models.HoverTool(renderers=[heat], tooltips=[("value", "@value{y}")], formatters={"@value": number})
        )

    def _dragged(self, event: Any) -> None:
        if self._picture.draggable:
            self._pointed(event)

    def _pointed(self, event: Any) -> None:
        if event.x is not None and event.y is not None and np.isfinite(event.x + event.y):
            self._on_point(event.x, 10 ** min(event.y, 300) if self._picture.log_y else event.y)

    @property
    def _ink(self) -> str:
        return "#E6E6E6" if self._look[0] else "#222222"

    def _restyle(self) -> None:
        plot, ink, size = self.figure, self._ink, "20px" if self._look[1] else "12px"
        plot.title.update(text_color=ink, text_font_size="26px" if self._look[1] else "13px")
        plot.outline_line_color = None
        for grid in plot.grid:
            grid.update(grid_line_color=ink, grid_line_alpha=0.08)
        for axis in plot.axis:
            axis.update(
                axis_label_text_color=ink, major_label_text_color=ink, axis_line_color=ink, major_tick_line_color=ink
            )
            axis.update(axis_label_text_font_size=size, major_label_text_font_size=size, minor_tick_line_color=None)
            axis.update(axis_label_text_font_style="normal", axis_label_standoff=2)
        self._legend.update(label_text_color=ink, label_text_font_size=size)
        self._bar.update(major_label_text_color=ink, major_label_text_font_size=size)
        self._message.update(text_color=ink, text_font_size="22px" if self._look[1] else "14px")

    def _changed(self, name: str, value: Any) -> bool:
        if name in self._shown and self._shown[name] == value:
            return False
        self._shown[name] = value
        return True

    def show(self, name: str, picture: Picture, *, dark: bool, large: bool) -> None:
        plot, self._picture = self.figure, picture
        if (dark, large) != self._look:
            self._look = dark, large
            self._restyle()
        plot.update(name=name, match_aspect=picture.equal)
        plot.title.text, self._message.text = picture.title, picture.message.strip()
        plot.xaxis[0].axis_label, plot.yaxis[0].axis_label = picture.x_label, picture.y_label
        frame = name, picture.frame, picture.log_y
        held = self._ranges if frame == self._frame else (None, None)
        x, y = (_held(current, wanted) for current, wanted in zip(held, picture.ranges(), strict=True))
        self._frame, self._ranges = frame, (x, y)
        if self._changed("box", (x, y)):
            self._sources["box"].data = {"x": list(x), "y": list(y)}
        if self._changed("ticks", (picture.log_y, picture.y_ticks and tuple(picture.y_ticks))):
            self._set_ticks(picture)
        self._show_series(picture)
        self._bar.visible = picture.heat is not None and bool(np.isfinite(picture.heat.values).any())
        self._show_legend(picture)

    def _set_ticks(self, picture: Picture) -> None:
        ticker, formatter = self._plain
        self._log.tags = [picture.log_y]
        if picture.log_y:
            ticker, formatter = self._log, models.CustomJSTickFormatter(code=_LOG_TICKS)
        elif picture.y_ticks is not None:  # a formatter's words are never read as TeX or HTML
            ticker = models.FixedTicker(
                ticks=[-float(i) for i in range(0, len(picture.y_ticks), len(picture.y_ticks) // 30 + 1)]
            )
            formatter = models.CustomJSTickFormatter(
                code=_NAMED_TICKS, args={"names": [t[:30] for t in picture.y_ticks]}
            )
        self.figure.yaxis[0].update(ticker=ticker, formatter=formatter)

    def _show_series(self, picture: Picture) -> None:
        drawn = [s._replace(y=np.log10(s.y)) for s in picture.series] if picture.log_y else picture.series
        zoom = 1.6 if self._look[1] else 1.0

        def looks(series: list[Series]) -> dict[str, list[Any]]:
            colors = [self._ink if s.style.color == "ink" else s.style.color for s in series]
            return {"label": [s.label for s in series], "color": colors, "size": [s.size * zoom for s in series]}

        def fresh(name: str, series: list[Series]) -> bool:
            return self._changed(name, (self._look, [(s.x.tobytes(), s.y.tobytes(), s.label, *s[3:]) for s in series]))

        if fresh("areas", areas := [s for s in drawn if s.kind == "area"]):
            self._sources["areas"].data = _packed(areas) | looks(areas)
        if fresh("lines", lines := [s for s in drawn if s.kind in ("line", "area")]):
            self._sources["lines"].data = _packed(lines) | looks(lines) | {"dash": [s.style.dash for s in lines]}
        if fresh("marks", marks := [s for s in drawn if s.kind not in ("line", "area")]):
            each = looks(marks) | {"marker": [s.kind for s in marks]}
            columns = {
                name: [v for v, s in zip(values, marks, strict=True) for _ in s.x] for name, values in each.items()
            }
            self._sources["marks"].data = columns | {
                a: [v for s in marks for v in getattr(s, a).tolist()] for a in "xy"
            }
        heat = picture.heat
        if self._changed("heat", heat and [part.tobytes() for part in heat[1:]]):
            x, y, values = heat.cells() if heat else (np.empty(0),) * 3
            self._sources["heat"].data = {"x": x.tolist(), "y": y.tolist(), "value": values.tolist()}
            if len(values):
                self._colors.update(low=min(values), high=max(max(values), min(values) + 1e-12))
        if not self._sources["box"].data:
            self._sources["box"].data = {"x": [0, 1], "y": [0, 1]}

    def _show_legend(self, picture: Picture) -> None:
        entries, counts = [], {True: 0, False: 0}
        for series in picture.series if picture.legend else ():
            is_line = series.kind in ("line", "area")
            if series.legend:
                entries.append((series.label, is_line, counts[is_line]))
            counts[is_line] += 1 if is_line else len(series.x)
        if self._changed("legend", entries):
            self._legend.visible = bool(entries)
            self._legend.items = [
                models.LegendItem(
                    label={"value": label}, renderers=[self._lines if is_line else self._marks], index=index
                )
                for label, is_line, index in entries
            ]
