"""Belyaev's bounds on the reliability of a system."""

from dataclasses import replace
from typing import Any

import numpy as np

from compute._checks import REPLICATIONS, SEED, Number
from compute.errors import InputError
from compute.readers.components import ComponentColumns, Components, read_components
from compute.reliability import rows, simulation, survey
from compute.reliability.sets import CONFIDENCE, FAMILIES, SPLIT
from compute.reliability.system import CHOOSE_FIRST, MISSION_TIME, System
from explorer import cards, examples, snippets
from explorer.fields import Action, Option, Text, number_from, numbers_from, to_text
from explorer.jobs import Jobs
from explorer.pages.own_data import OwnData
from explorer.pages.page import Layout, Page
from explorer.plots import reliability as plots
from explorer.scene import Column, Editor, Scene, Table

_INTRO = (
    r"Counts $$d_i \sim \mathrm{Poisson}(\lambda_i)$$. The least reliability over a confidence set for all the "
    r"$$\lambda_i$$ is a lower confidence bound. The set may be a box, a simplex, or both at once."
)
_EDITED_ROWS = 100
_VIEWS = {"bounds": "Bounds", "simulate": "Choose a family", "cards": "Method card"}
_DATA = {"belyaev": "Belyaev's example", "pumps": "Ten pumps", "two": "Two invented parts", "file": "Your own table"}
_PUMPS = (
    "Ten pumps, in thousands of hours (Gaver and O'Muircheartaigh 1987). They come from several systems, so "
    "this layout is only an illustration."
)


class ReliabilityPage(Page):
    name, title = "reliability", "Reliability"
    HEADINGS = ("Name", "Failures", "Trials or time", "Redundancy")

    def __init__(self, jobs: Jobs) -> None:
        super().__init__(
            jobs,
            [
                Option("view", "View", _VIEWS),
                Option("data", "Components", _DATA),
                Option(
                    "kind", "Exposure is", {"auto": "as the table says", "trials": "trials", "time": "time on test"}
                ),
                replace(MISSION_TIME, default=0.1, log=True),
                CONFIDENCE,
                SPLIT,
                Text("rates", "Supposed failure rate (one, or one a row)", "0.01"),
                Number("replications", REPLICATIONS.label, 10, 20_000, 500, whole=True, log=True),
                SEED,
                Text("first_row", "Edit from row", private=True),
            ],
        )
        self._own = OwnData(
            self, {"name": "Name", "failures": "Failures", "exposure": "Trials or time", "redundancy": "Redundancy"}
        )
        self._origin: Components | None = None
        self._by_time = False
        self.cells: list[list[str]] = []
        self.tools["add_row"] = Action("Add a row", self._add_row)
        self.tools["remove_row"] = Action("Remove the last", lambda: setattr(self, "cells", self.cells[:-1]))

    def _add_row(self) -> None:
        like = self.cells[-1][2:] if self.cells else ["100", "1"]
        self.cells = [*self.cells, [f"Row {len(self.cells) + 1}", "0", *like]]

    def edit(self, row: int, column: int, text: str) -> None:
        if 0 <= row < len(self.cells) and 0 <= column < len(self.HEADINGS):
            self.cells[row][column] = text[:200]

    def _editor(self) -> Editor:
        asked = number_from(self["first_row"])
        first = max(min(asked - 1 if isinstance(asked, int) else 0, len(self.cells) - _EDITED_ROWS), 0)
        return Editor(list(self.HEADINGS), first, [list(row) for row in self.cells[first : first + _EDITED_ROWS]])

    def controls(self) -> Layout:
        if self["view"] == "cards":
            return ["view"]
        out: Layout = ["view", "data", *(self._own.controls() if self["data"] == "file" else [])]
        out += ["kind", *["mission_time"] * self._by_time, "confidence", "split", ("add_row", "remove_row")]
        out += ["first_row"] * (len(self.cells) > _EDITED_ROWS)
        return out + ["rates", "replications", "seed"] * (self["view"] == "simulate")

    def _load(self, scene: Scene) -> Components | None:
        own = self._own
        if self["data"] == "file":
            origin = own.load(
                scene,
                read_components,
                lambda: (ComponentColumns(*map(own.column, ComponentColumns._fields)),),
            )
        else:
            origin = examples.COMPONENTS[self["data"]]
        if origin is not None and origin != self._origin:
            self._origin, self.cells = origin, _cells(origin)
        return origin

    def draw(self, scene: Scene) -> None:
        scene.intro = _INTRO
        if self["view"] == "cards":
            scene.prose = cards.with_bibliography([cards.card("belyaev", "Belyaev's bounds")])
            return
        if (origin := self._load(scene)) is None:
            return
        scene.editor = self._editor()
        if self["kind"] == "auto" and origin.kind is None:
            raise InputError("the table does not say whether its exposure is trials or a time on test: choose which")
        self._by_time = (origin.kind if self["kind"] == "auto" else self["kind"]) == "time"
        edited = self.cells != _cells(origin)
        if edited and self["data"] != "file":
            scene.note("The table has been edited. Edits are not in the link.")
        if self["data"] == "pumps":
            scene.note(_PUMPS)
        columns = [[number_from(row[i]) if row[i].strip() else None for row in self.cells] for i in (1, 2, 3)]
        failures = rows.counts_of("failures", columns[0])
        system = System.checked(len(failures), columns[1], columns[2], self["mission_time"] if self._by_time else None)
        if caution := system.caution(failures):
            scene.note(caution + ".", "warning")
        if self["view"] == "simulate":
            self._draw_simulation(scene, system)
        else:
            as_printed = self["data"] == "belyaev" and not edited and not self._by_time and self["confidence"] == 0.9
            self._draw_bounds(scene, system, tuple(failures.tolist()), as_printed)

    def _arguments(self, system: System) -> dict[str, Any]:
        shared = {"exposure": list(system.exposure), "redundancy": list(system.redundancy)}
        return shared | {"confidence": self["confidence"], "split": self["split"], "mission_time": system.mission_time}

    def _draw_bounds(self, scene: Scene, system: System, failures: tuple[float, ...], as_printed: bool) -> None:
        level, split, estimate = self["confidence"], self["split"], system.reliability(np.array(failures))
        scene.table = Table([Column("Family"), Column("Lower bound", ".6g"), Column("Point estimate", ".6g")])
        scene.table.columns += [Column("Printed", ".3f")] * as_printed + [Column("How it was found")]
        bounds = {}
        for family, title in FAMILIES.items():
            outcome = self.jobs.need(title, survey.bound, system, failures, level, family, split)
            if outcome.value is None:
                scene.table.add_message(title, outcome.state, plots.STYLES[family])
                continue
            bounds[family] = bound = outcome.value
            search = "was stopped" if outcome.stopped else "is not over"
            how = "Exact." if bound.exact else f"Conservative: the search {search}."
            printed = [examples.BELYAEV_PRINTED[family]] * as_printed
            scene.table.add(title, bound.value, estimate, *printed, how, style=plots.STYLES[family])
        if as_printed:
            scene.note(examples.BELYAEV_REASON)
        scene.note(CHOOSE_FIRST, "warning")
        frame = (system, failures)
        if len(failures) == 2:
            plane = survey.plane(system, failures, level, split, [bound.value for bound in bounds.values()])
            scene.pictures["sets"] = plots.two_components(plane, bounds, frame)
        if curves := self.jobs.need("Curves", survey.against_level, system, failures, split).value:
            scene.pictures["levels"] = plots.against_level(curves[0], curves[1], estimate, level, frame)
        if bounds:
            scene.pictures["drivers"] = plots.drivers([row[0] for row in self.cells], bounds)
        scene.snippet = snippets.script(
            "reliability",
            f"failures, settings = {list(failures)!r}, {self._arguments(system)!r}",
            'write(["Family", "Lower bound", "Point estimate"])',
            f"for family, name in {FAMILIES!r}.items():",
            "    bound = reliability.system_bound(failures, family=family, **settings)",
            "    write([name, bound.value, bound.estimate])",
        )

    def _draw_simulation(self, scene: Scene, system: System) -> None:
        count, one = len(system.exposure), len(self["rates"].replace(",", " ").split()) == 1
        rates = numbers_from("the rates", self["rates"], 1 if one else count) * (count if one else 1)
        rows.column("rates", rates, None, "a number from 0 up", lambda rate: rate >= 0)
        options = self["confidence"], self["split"], self["replications"], self["seed"]
        scene.note(
            "This uses the design of the tests and the rates that you suppose, not the failures seen. " + CHOOSE_FIRST
        )
        if (result := self.jobs.result("Simulation", simulation.simulate, system, rates, *options)) is None:
            return
        scene.pictures["simulated"] = plots.simulated_bounds(result)
        titles = ["Family", "Coverage", "Mean bound", "True reliability"]
        scene.table = Table([Column(title, ".5g") for title in titles])
        for family, title in FAMILIES.items():
            numbers = result.coverage[family], result.mean_bound[family], result.reliability
            scene.table.add(title, *numbers, style=plots.STYLES[family])
        more = {"replications": self["replications"], "seed": self["seed"]}
        scene.snippet = snippets.script(
            "reliability",
            "result = "
            + snippets.call("reliability.simulate_families", list(rates), **self._arguments(system), **more),
            f"write({titles!r})",
            f"for family, name in {FAMILIES!r}.items():",
            "    write([name, result.coverage[family], result.mean_bound[family], result.reliability])",
        )


def _cells(table: Components) -> list[list[str]]:
    redundancy = table.redundancy or (1.0,) * len(table.names)
    return [
        list(map(to_text, row)) for row in zip(table.names, table.failures, table.exposure, redundancy, strict=True)
    ]
