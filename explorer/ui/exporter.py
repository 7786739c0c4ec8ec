"""The controls that take a scene's pictures, numbers and code away."""

from collections.abc import Callable
from typing import Any

import panel as pn

from explorer import export
from explorer.fields import Download
from explorer.plots.picture import Picture
from explorer.scene import Scene
from explorer.ui import controls


class Exporter:
    def __init__(self, act: controls.Act, current: Callable[[], tuple[Scene, Picture | None]]) -> None:
        self._current = current
        tools = [
            Download("PNG", "plot.png", lambda: export.image(self._picture(), "png")),
            Download("SVG", "plot.svg", lambda: export.image(self._picture(), "svg")),
            Download("Plot CSV", "plot.csv", lambda: export.picture_csv(self._picture())),
            Download("Plot Python", "plot.py", self._plot_code),
            Download("Table CSV", "table.csv", self._table),
            Download("Table Python", "table.py", self._table_code),
        ]
        self.view: Any = pn.FlexBox(sizing_mode="stretch_width")
        for tool in tools:
            self.view.append(made := controls.download(tool, act))
            made.param.update(sizing_mode="fixed", width=150)
        self._plot_code_button = self.view[3]

    def sync(self) -> None:
        picture = self._current()[1]
        self._plot_code_button.visible = picture is not None and picture.code is not None

    def _picture(self) -> Picture:
        if (picture := self._current()[1]) is None:
            raise ValueError("there is no plot to export")
        return picture

    def _plot_code(self) -> bytes:
        code = self._picture().code
        return code().encode() if code else self._table_code()

    def _table(self) -> bytes:
        if (table := self._current()[0].table) is None:
            raise ValueError("there is no table to export")
        return export.table_csv(table)

    def _table_code(self) -> bytes:
        self._table()
        return self._current()[0].snippet.encode()
