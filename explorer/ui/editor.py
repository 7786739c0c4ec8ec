"""The editable table of components. Cells are text, so that the page can name what is wrong with one."""

from typing import Any

import panel as pn

from explorer.pages.reliability import ReliabilityPage
from explorer.ui.controls import Act


class Editor:
    def __init__(self, page: ReliabilityPage, act: Act) -> None:
        self._page, self._cells = page, list[list[str]]()
        self.view = pn.widgets.Tabulator(
            self._frame(),
            editors=dict.fromkeys(page.HEADINGS, "input"),
            formatters={heading: {"type": "plaintext"} for heading in page.HEADINGS},
            sortable=False,
            selectable=False,
            layout="fit_columns",
            pagination="remote",
            page_size=20,
            sizing_mode="stretch_both",
            stylesheets=[".tabulator, .tabulator-row, .tabulator-col { color: #222; font-size: 13px; }"],
        )
        self.view.on_edit(lambda event: act(lambda: self._edit(event)))

    def _frame(self) -> Any:
        import pandas as pd  # slow to import

        self._cells = self._page.cells
        return pd.DataFrame(
            self._cells, range(1, len(self._cells) + 1), self._page.HEADINGS, dtype=object
        ).rename_axis("Row")

    def _edit(self, event: Any) -> None:
        self._cells[event.row][self._page.HEADINGS.index(event.column)] = (
            "" if event.value is None else str(event.value)
        )

    def sync(self) -> None:
        if self._page.cells is not self._cells:
            self.view.value = self._frame()
