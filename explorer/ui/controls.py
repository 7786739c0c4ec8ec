"""Widgets for a page's fields and tools. They only report; the page decides, and `sync` shows its answer."""

import io
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from compute._checks import Number
from compute.readers.source import MAX_BYTES
from explorer import fields
from explorer.fields import Action, Download, Field, Flag, Option, Several, Upload
from explorer.pages.page import Layout, Page, Settings

Act = Callable[[Callable[[], Any]], None]  # runs a change, then redraws
_FILL = {"sizing_mode": "stretch_width", "margin": (4, 6)}
_SMALL = {"& .MuiInputBase-root, & .MuiFormControlLabel-label": {"fontSize": "13.5px"}}
_MANTISSAS = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)


class _Slider(pmui.IntSlider):
    _debounce = 1  # Panel waits 50 ms by default; redraws are already merged by the shell


@cache
def stops(field: Number) -> list[float]:
    """The round values at which a slider rests. Any other can be typed."""
    if field.log:
        start = field.low or min(10, field.high)
        powers = range(math.floor(math.log10(start)), math.ceil(math.log10(field.high)) + 1)
        values = [m * 10.0**power for power in powers for m in _MANTISSAS if m * 10.0**power >= start]
        values += list(np.linspace(0, start, 101)) * (field.low == 0)
    else:
        step = 10.0 ** math.floor(math.log10((field.high - field.low) / 19))
        values = list(step * np.arange(math.ceil(field.low / step), field.high / step))
    rounded = {round(v) if field.whole else float(f"{v:.10g}") for v in (field.low, *values, field.high)}
    return sorted(v for v in rounded if field.low <= v <= field.high)


class Control:
    def __init__(self, settings: Settings, field: Field, act: Act) -> None:
        self.field, self._settings, self._act, self._syncing = field, settings, act, False
        self._slider: Any = None
        self._widget = self._make(field)
        self._widget.css_classes = [f"field-{field.name}"]
        self._watch(
            self._widget, self._typed if isinstance(field, Number) else lambda v: settings.set(field.name, v)
        )
        self.view: Any = self._widget
        if isinstance(field, Number) and (field.log or field.high < 1e10):
            hidden = {
                "& .MuiFormLabel-root, & label": {
                    "position": "absolute",
                    "opacity": 0,
                    "pointerEvents": "none",
                }
            }
            options = {
                "start": 0,
                "end": len(stops(field)) - 1,
                "show_value": False,
                "tooltips": False,
                "size": "small",
            }
            self._slider = _Slider(
                label=field.label, sx=hidden, sizing_mode="stretch_width", margin=(10, 12, 0, 8), **options
            )
            self._slider.css_classes = [f"slider-{field.name}"]
            self._watch(self._slider, lambda position: settings.set(field.name, stops(field)[position]))
            self._widget.param.update(sizing_mode="fixed", width=122)
            self.view = pn.Row(self._widget, self._slider, sizing_mode="stretch_width", margin=0, height=46)
        self.sync()

    def _make(self, field: Field) -> Any:
        small = {"label": field.label, "size": "small", "sx": _SMALL, **_FILL}
        if isinstance(field, Option):
            return pmui.Select(options={label: value for value, label in field.options.items()}, **small)
        if isinstance(field, Flag):
            return pmui.Switch(**small)
        if isinstance(field, Several):
            grid = {"display": "grid", "gridTemplateColumns": "1fr 1fr"}
            tight = {
                "& .MuiCheckbox-root": {"padding": "2px 4px 2px 8px"},
                "& .MuiFormControlLabel-root": {"marginRight": 0},
            }
            small["sx"] = _SMALL | tight | {"& .MuiFormGroup-root, &.MuiFormGroup-root": grid}
            return pmui.CheckBoxGroup(
                options={label: value for value, label in field.options.items()}, **small
            )
        if isinstance(field, Number):
            return pmui.TextInput(**small)
        if field.lines > 1:
            return pmui.TextAreaInput(rows=field.lines, max_length=2 * field.longest, **small)
        return pmui.TextInput(max_length=2 * field.longest, **small)

    def _typed(self, text: str) -> None:
        self._settings.set_text(self.field.name, text)

    def _watch(self, widget: Any, change: Callable[[Any], None]) -> None:
        widget.param.watch(lambda event: self._syncing or self._act(lambda: change(event.new)), "value")

    def sync(self) -> None:
        name, field = self.field.name, self.field
        value, wrong = self._settings.displayed(name), name in self._settings.errors
        if isinstance(field, Number):
            text = f"{value:.6g}" if self._settings[name] is None else fields.to_text(value)
            shown = {"error_state": wrong} | ({} if wrong else {"value": text})
        elif isinstance(field, Option):
            shown = {"value": value if value in field.options else next(iter(field.options))}
        else:
            shown = {} if wrong else {"value": list(value) if isinstance(field, Several) else value}
        self._syncing = True
        try:
            if any(getattr(self._widget, key) != new for key, new in shown.items()):
                self._widget.param.update(**shown)
            if self._slider is not None and isinstance(field, Number):
                self._slider.value = int(np.abs(np.array(stops(field)) - value).argmin())
        finally:
            self._syncing = False


def download(tool: Download, act: Act) -> Any:
    def content() -> io.BytesIO | None:
        made: list[bytes] = []
        act(lambda: made.append(tool.make()))
        return io.BytesIO(made[0]) if made else None

    return _Download(
        label=tool.label, filename=tool.filename, callback=content, size="small", variant="outlined", **_FILL
    )


class _Download(pmui.FileDownload):
    def _sync_data(self, fileobj: Any) -> Any:
        return None if fileobj is None else super()._sync_data(fileobj)


def button(tool: Action, act: Act, **options: Any) -> Any:
    made = pmui.Button(label=tool.label, **({"size": "small", "variant": "outlined"} | _FILL | options))
    made.on_click(lambda _: act(tool.run))
    return made


def _upload(name: str, tool: Upload, act: Act) -> Any:
    dropper = pn.widgets.FileDropper(
        max_file_size=f"{MAX_BYTES // 10**6 + 1}MB", previews=[], multiple=False, chunk_size=2**21, **_FILL
    )
    dropper.css_classes = [f"upload-{name}"]
    dropper.stylesheets = [
        ".filepond--root { font-size: 13px; margin: 0; } .filepond--credits { display: none; }"
    ]

    def receive(event: Any) -> None:
        for content in list(event.new.values())[-1:]:
            dropper.value.clear()
            act(
                lambda content=content: tool.receive(
                    content.encode() if isinstance(content, str) else content
                )
            )  # type: ignore[misc]

    dropper.param.watch(receive, "value", onlychanged=False)
    return pn.Column(pn.pane.HTML(tool.label, margin=(2, 8, 0)), dropper, sizing_mode="stretch_width")


class Sidebar:
    """Widgets are made when first shown, and kept."""

    def __init__(self, act: Act) -> None:
        self._act, self.view = act, pn.Column(sizing_mode="stretch_width", margin=(6, 2, 0))
        self._controls: dict[tuple[str, str], Control] = {}
        self._views: dict[Any, Any] = {}

    def show(self, page: Page, layout: Layout) -> None:
        views = []
        for entry in layout:
            parts = [self._view(page, name) for name in ([entry] if isinstance(entry, str) else entry)]
            if len(parts) > 1 and tuple(parts) not in self._views:
                self._views[tuple(parts)] = pn.Row(*parts, sizing_mode="stretch_width", margin=0)
            views.append(self._views[tuple(parts)] if len(parts) > 1 else parts[0])
        if views != self.view.objects:
            self.view.objects = views

    def _view(self, page: Page, name: str) -> Any:
        key = page.name, name
        if name in page.fields:
            if key not in self._controls or self._controls[key].field != page.fields[name]:
                self._controls[key] = Control(page, page.fields[name], self._act)
            self._controls[key].sync()
            return self._controls[key].view
        if key not in self._views:
            tool = page.tools[name]
            if isinstance(tool, Upload):
                self._views[key] = _upload(name, tool, self._act)
            else:
                self._views[key] = (
                    button(tool, self._act) if isinstance(tool, Action) else download(tool, self._act)
                )
        return self._views[key]
