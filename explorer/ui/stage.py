"""The main area: a scene's words, plots and table."""

from collections.abc import Callable
from typing import Any

import panel as pn

from explorer.assets import ASSETS
from explorer.scene import Scene
from explorer.ui import markup
from explorer.ui.chart import Chart

CSS = (ASSETS / "explorer.css").read_text(encoding="utf-8")
WIDE = {"sizing_mode": "stretch_width", "margin": (0, 8), "stylesheets": [CSS]}


class Stage:
    def __init__(self, on_point: Callable[[str, float, float], None]) -> None:
        self._on_point, self._charts = on_point, list[Chart]()
        self._intro = pn.pane.Markdown(css_classes=["intro"], **WIDE)
        self._notes = pn.pane.HTML(css_classes=["notes"], disable_math=True, **WIDE)
        self._grid = pn.FlexBox(sizing_mode="stretch_width", margin=(0, 4))
        self._table = pn.pane.HTML(css_classes=["results"], disable_math=True, **WIDE)
        self._prose = pn.pane.Markdown(css_classes=["prose"], **WIDE)
        self.parts = [self._intro, self._notes, self._grid, self._table, self._prose]

    def _chart(self, position: int) -> Chart:
        if position == len(self._charts):
            self._charts.append(Chart(lambda x, y: self._on_point(self._charts[position].figure.name, x, y)))
        return self._charts[position]

    def show(self, scene: Scene, *, only: str | None, dark: bool, lesson: bool, extra: Any = None) -> None:
        """`only` names the one picture of presentation mode, and `extra` is a view that takes a plot's place."""
        pictures = {name: picture for name, picture in scene.pictures.items() if only in (None, name)}
        cells = [] if extra is None or only else [extra]
        for position, (name, picture) in enumerate(pictures.items()):
            self._chart(position).show(name, picture, dark=dark, large=only is not None)
            cells.append(self._chart(position).pane)
        across = 2 if len(cells) == 4 else min(len(cells), 3) if len(cells) < 7 else 4
        rows = -(-len(cells) // max(across, 1))
        # Room is kept for a few rows of the table, whatever it holds, so that plots do not jump.
        taken = 235 + 105 * lesson + 40 * min(len(scene.notes), 3) * (not lesson) + 40 * bool(only)
        styles = {
            "display": "grid",
            "grid-template-columns": f"repeat(auto-fit, minmax(max(255px, {100 / max(across, 1) - 1:.0f}%), 1fr))",
            "grid-auto-rows": f"clamp(215px, calc((100vh - {taken}px) / {max(rows, 1)}), {900 if only else 560}px)",
        }
        if self._grid.styles != styles:
            self._grid.styles = styles
        if self._grid.objects != cells:
            self._grid.objects = cells
        self._intro.param.update(object=scene.intro, visible=not (lesson or only))
        self._notes.object = markup.notes([note for note in scene.notes if not only or note.level == "error"])
        self._table.param.update(
            object=markup.table(scene.table) if scene.table else "",
            css_classes=["results", *["large"] * bool(only)],
        )
        self._prose.param.update(object=scene.prose, visible=bool(scene.prose))
