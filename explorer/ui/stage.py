"""A scene's plots and typeset text."""

from collections.abc import Callable

import panel as pn

from explorer.scene import Scene
from explorer.ui import markup
from explorer.ui.chart import Chart

_GRID = ":host { flex: none !important; } .scroll-button { display: none !important; }"
_TEXT = ":host { font-size: inherit; color: inherit; } p { margin: 4px 0; } code { color: inherit; }"


class Stage:
    def __init__(self, on_point: Callable[[str, float, float], None]) -> None:
        self._on_point, self._charts = on_point, list[Chart]()
        self.plots = pn.Column(sizing_mode="stretch_width", margin=0, stylesheets=[_GRID])
        self.intro, self.prose = (
            pn.pane.Markdown(sizing_mode="stretch_width", margin=0, stylesheets=[_TEXT]) for _ in range(2)
        )

    def _chart(self, position: int) -> Chart:
        if position == len(self._charts):
            self._charts.append(Chart(lambda x, y: self._on_point(self._charts[position].figure.name, x, y)))
        return self._charts[position]

    def show(self, scene: Scene, *, only: str | None, dark: bool, lesson: str | None) -> None:
        """`only` names the one picture of presentation mode. A `lesson`'s text takes the introduction's place."""
        pictures = {name: picture for name, picture in scene.pictures.items() if only in (None, name)}
        for position, (name, picture) in enumerate(pictures.items()):
            self._chart(position).show(name, picture, dark=dark, large=only is not None)
        count = len(pictures)
        across = 2 if count == 4 else max(min(count, 3), 1) if count < 7 else 4
        rows = max(-(-count // across), 1)
        # Room is kept for a few rows of the table, whatever it holds, so that plots do not jump.
        taken = 225 + 70 * bool(lesson) + 32 * min(len(scene.notes), 3) + 70 * bool(only)
        styles = {
            "display": "grid",
            "grid-template-columns": f"repeat(auto-fit, minmax(max(250px, {100 / across - 1:.0f}%), 1fr))",
            "grid-auto-rows": f"clamp(210px, calc((100vh - {taken}px) / {rows}), {900 if only else 480}px)",
        }
        if self.plots.styles != styles:
            self.plots.styles = styles
        if len(self.plots.objects) != count:
            self.plots.objects = [chart.pane for chart in self._charts[:count]]
        self.intro.object = markup.markdown(lesson or scene.intro * (not only))
        self.prose.object = markup.markdown(scene.prose)
