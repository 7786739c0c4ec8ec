"""The browser's baseline: plain Bokeh plots that are only assigned ready arrays, as many as the explorer draws."""

import numpy as np
from bokeh.io import curdoc
from bokeh.layouts import column, grid
from bokeh.models import ColumnDataSource, Slider
from bokeh.plotting import figure

_X = np.linspace(0, 1, 150)
_READY = [{"x": [_X] * 5, "y": [np.sin(_X * (k + 1) + shift / 9) for k in range(5)]} for shift in range(51)]

if __name__.startswith("bokeh_app"):
    sources = [ColumnDataSource(_READY[40], name="lines") for _ in range(6)]
    plots = [
        figure(width=345, height=270, tools="", toolbar_location=None, name=name) for name in ("coverage", *"abcde")
    ]
    for plot, source in zip(plots, sources, strict=True):
        plot.multi_line("x", "y", source=source, line_width=2.5)

    def assign(_: str, old: int, new: int) -> None:
        for each in sources:
            each.data = _READY[new]

    slider = Slider(start=0, end=50, value=40)
    slider.on_change("value", assign)
    curdoc().add_root(column(slider, grid(plots, ncols=3)))
