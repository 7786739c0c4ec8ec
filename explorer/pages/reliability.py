"""Belyaev's bounds on the reliability of a system."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from compute._checks import REPLICATIONS, SEED
from compute.errors import InputError
from compute.readers.components import ComponentColumns, read_components
from compute.reliability import rows
from compute.reliability.sets import CONFIDENCE, SPLIT
from compute.reliability.system import MISSION_TIME, System
from explorer.content import cards, examples
from explorer.pages import arrangement, reliability_table
from explorer.pages.own_data import OwnData
from explorer.pages.page import Layout, Page
from explorer.pages.reliability_table import EDITED_ROWS, Grid, Typed
from explorer.pages.reliability_views import draw_bounds, draw_simulation
from explorer.plots import reliability as plots
from explorer.plots.scene import Scene
from explorer.settings.fields import Action, Field, Option, Text, Value, number_from, to_text
from explorer.work.jobs import Jobs

_INTRO = (
    r"Counts $$d_i \sim \mathrm{Poisson}(\lambda_i)$$. The least reliability over a confidence set for all the "
    r"$$\lambda_i$$ is a lower confidence bound. The set may be a box, a simplex, or both at once."
)
_PUMPS_MISSION = 0.1
_OF_THE_TABLE = ("kind", "mission_time", "first_row")
_VIEWS = {"bounds": "Bounds", "simulate": "Choose a family", "cards": "Method card"}
_DATA = {"belyaev": "Belyaev's example", "pumps": "Ten pumps", "two": "Two invented parts", "file": "Your own table"}
_PUMPS = (
    "Ten pumps, in thousands of hours (Gaver and O'Muircheartaigh 1987). They come from several systems, so "
    "this layout is only an illustration."
)
_KINDS = {"auto": "as the table says", "trials": "trials", "time": "time on test"}
_FIELDS: list[Field] = [
    Option(
        "view",
        "View",
        _VIEWS,
        help="The bounds for the failures seen; a simulation to choose a family beforehand; and the method.",
    ),
    Option(
        "data", "Components", _DATA, help="An example, or your own table of components in series and their failures."
    ),
    Option(
        "kind", "Exposure is", _KINDS, help="Whether each component was tried a number of times, or run for a time."
    ),
    replace(
        MISSION_TIME,
        default=lambda _: _PUMPS_MISSION,
        log=True,
        help="How long the system must last, in the unit of the time on test.",
    ),
    replace(CONFIDENCE, help="The least chance that the bound is below the true reliability."),
    SPLIT,
    Text(
        "rates",
        "Supposed failure rate (one, or one a row)",
        "0.01",
        help="The true rates in the simulation, for each trial or unit of time.",
    ),
    replace(REPLICATIONS, low=10, high=20_000, default=500, help="How many test campaigns are simulated."),
    SEED,
    Text(
        "first_row",
        "Edit from row",
        private=True,
        help=f"The table shows {EDITED_ROWS} rows at a time, from this one on: as given, or as you have sorted them.",
    ),
]


class ReliabilityPage(Page):
    """Lower bounds for a system of components, from a table that can be edited in place."""

    name, title = "reliability", "Reliability"
    owned: ClassVar = {"data": _OF_THE_TABLE}

    def __init__(self, jobs: Jobs) -> None:
        super().__init__(jobs, _FIELDS)
        self._own = OwnData(
            self,
            {
                "name": "Name",
                "failures": "Failures",
                "exposure": "Trials or time",
                "redundancy": "Redundancy",
                "quantity": "Quantity in series",
            },
            described=_OF_THE_TABLE,
            on_change=self._new_file,
            is_typed=lambda: "file" in self._grids and bool(self._grids["file"].filled),
        )
        self._grids: dict[str, Grid] = {}  # by the choice of data
        self._grid: Grid | None = None  # the one in view
        self._dropped: Typed | None = None  # the user's own rows that were last replaced
        self._by_time = False
        self._found = 0  # of its rows
        self.tools["add_row"] = Action(
            "Add a row", partial(self._at_end, Grid.add_row), "Another component in series, at the end of the table."
        )
        self.tools["remove_row"] = Action(
            "Remove the last", self._remove_row, "Take away the last component; one always stays."
        )
        self.tools["undo_edits"] = Action(
            "Undo my edits", lambda: self._drop_edits(self["data"]), "Go back to the table as it was given."
        )
        self.tools["bring_back"] = Action(
            "Bring back my rows",
            self._bring_back,
            "Those that you typed or edited, before a file or Undo replaced them.",
        )

    def _at_end(self, change: Callable[[Grid], None]) -> None:
        """Change the end of the table, and show it, so that no row comes or goes unseen."""
        if self._grid:
            change(self._grid)
            self.clear([*arrangement.NAMES, "first_row"])
            if len(self._grid.cells) > EDITED_ROWS:
                self.set("first_row", str(len(self._grid.cells) - EDITED_ROWS + 1))

    def _remove_row(self) -> None:
        if self._grid and len(self._grid.cells) > 1:
            self.notify(f"Removed the last row, {self._grid.cells[-1][0][:60]}.")
        self._at_end(Grid.remove_row)

    def _new_file(self) -> None:
        self._drop_edits("file")
        if self["mission_time"] == _PUMPS_MISSION and not self._by_time:  # a link's default, which nobody has seen
            self.clear(["mission_time"])

    def reset(self) -> None:
        super().reset()
        self._grids = {name: grid for name, grid in self._grids.items() if name == "file"}

    def displayed(self, name: str) -> Value:
        """Only the pumps come with a mission."""
        automatic = name == "mission_time" and self[name] is None and self["data"] == "pumps"
        return _PUMPS_MISSION if automatic else self[name]

    def edit(self, row: int, column: int, text: str) -> None:
        if self._grid:
            self._grid.edit(row, column, text)

    def _edited(self, name: str) -> Typed | None:
        """It must stand without its file, so what that said of the exposures goes with it."""
        if (grid := self._grids.get(name)) is None or not grid.edited:
            return None
        settings = self.values if name == self["data"] else self._put_aside.get(("data", name), {})
        kind = settings.get("kind", "auto")
        if name == "file" and kind == "auto" and grid.origin and grid.origin.kind:
            kind = grid.origin.kind
        return Typed(grid.cells, str(kind), to_text(settings.get("mission_time")))

    def _take(self, name: str, table: Typed) -> None:
        self._grids[name] = Grid(examples.COMPONENTS.get(name))
        self._grids[name].cells = table.cells
        for setting, value in (("data", name), ("kind", table.kind), ("mission_time", table.mission_time)):
            self.set_text(setting, value)

    def _drop_edits(self, name: str) -> None:
        """The user's own rows can be brought back: they may be all that there is of them."""
        if name == "file":
            self._dropped = self._edited(name) or self._dropped
        self._grids.pop(name, None)

    def _bring_back(self) -> None:
        if table := self._dropped:
            self._dropped = None
            self._own.close()
            self.notices.clear()
            self._take("file", table)

    def typed(self) -> str:
        tables = {name: self._edited(name) for name in _DATA}
        if "file" not in self._grids:  # a file that could not be read has taken their place
            tables["file"] = self._dropped
        return reliability_table.as_text({name: table for name, table in tables.items() if table})

    def retype(self, text: str) -> None:
        in_view = self["data"]
        for name, table in reliability_table.from_text(text).items():
            if name in _DATA and not (name == "file" and self._own.content is not None):
                self._take(name, table)
        self.set_text("data", in_view)

    def controls(self) -> Layout:
        if self["view"] == "cards":
            return []
        own = [*self._own.controls(), *(["bring_back"] if self._dropped else [])]
        out: Layout = ["data", *(own if self["data"] == "file" else []), "kind"]
        if self._by_time:
            out.append("mission_time")
        out += ["confidence", "split"]
        if self._grid:
            out += [("add_row", "remove_row"), *(["undo_edits"] if self._grid.edited else [])]
        if self._grid and self._found > EDITED_ROWS:
            out.append("first_row")
        if self["view"] == "simulate":
            out += ["rates", "replications", "seed"]
        return out

    def _load(self, scene: Scene) -> Grid | None:
        own, name = self._own, self["data"]
        origin = examples.COMPONENTS.get(name)
        if name == "file" and own.content is not None:
            origin = own.load(
                scene,
                read_components,
                lambda: (ComponentColumns(own.columns("name"), *map(own.column, ComponentColumns._fields[1:])),),
            )
            if origin is None:
                return None
        if name not in self._grids or self._grids[name].origin != origin:
            self._grids[name] = Grid(origin)
        return self._grids[name]

    def _show_rows(self, scene: Scene, grid: Grid) -> plots.Bars:
        """Put the rows that are found in the editor, and give the same ones for the plot of their shares."""
        listed, names = grid.listed(), [row[0] for row in grid.filled]
        found = arrangement.of_listed(self.values, scene, listed, "The bounds are for the whole system.")
        order = range(len(grid.cells)) if found is None else found
        self._found = len(order)
        first = number_from(self["first_row"].strip() or "1") if len(order) > EDITED_ROWS else 1
        if not isinstance(first, int):
            scene.note(f"“Edit from row” must be a whole number, not {self['first_row'][:20]!r}.", "error")
        scene.editor = grid.editor(order, first if isinstance(first, int) else 1, listed.arrangeable)
        by_share = found is None or not arrangement.sorts(self.values, listed)
        return plots.Bars(names, [row for row in order if row < len(names)], by_share)

    def draw(self, scene: Scene) -> None:
        scene.intro, self._grid, self._by_time = _INTRO, None, False
        if self["view"] == "cards":
            scene.prose = cards.with_bibliography([cards.card("belyaev", "Belyaev's bounds")])
            return
        if (grid := self._load(scene)) is None:
            return
        self._grid, bars = grid, self._show_rows(scene, grid)
        kind = grid.origin and grid.origin.kind if self["kind"] == "auto" else self["kind"]
        self._by_time = kind == "time"
        if not grid.filled:
            scene.note("Type each component's failures and its trials or time in the grid, or open or paste a table.")
            return
        if kind is None:
            raise InputError("say under “Exposure is” whether the table holds trials or times on test")
        if grid.edited and self["data"] != "file":
            scene.note("The table has been edited. Edits are not in the link.")
        if self["data"] == "pumps":
            scene.note(_PUMPS)
        time: Any = self.displayed("mission_time") if self._by_time else None
        if self._by_time and time is None:
            raise InputError("give the Mission time: how long the system must last, in the unit of the time on test")
        columns = grid.columns()
        failures = rows.counts_of("failures", columns[0])
        system = System.checked(len(failures), columns[1], columns[2], time, columns[3])
        if caution := system.caution(failures):
            scene.note(caution + ".", "warning")
        if self["view"] == "simulate":
            draw_simulation(self, scene, system)
        else:
            untouched = self["data"] == "belyaev" and not grid.edited and not self._by_time
            draw_bounds(self, scene, system, tuple(failures.tolist()), bars, untouched and self["confidence"] == 0.9)
