"""The normal-mean page's data: a built-in example or the user's table, and the intervals made from it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from compute.errors import InputError
from compute.normal_mean.analysis import CHOOSE_FIRST, Analysis, Intervals, default_method
from explorer import examples, snippets
from explorer.examples import MeansExample
from explorer.fields import Field, Flag, Option, Text, numbers_from
from explorer.pages.normal_table import MeansTable
from explorer.pages.page import Layout, Page
from explorer.plots import normal as plots
from explorer.scene import Column, Scene, Table

FIELDS: list[Field] = [
    Option(
        "data",
        "Data",
        {"none": "None", **{name: e.title for name, e in examples.MEANS.items()}, "file": "Your own table"},
    ),
    Text("guess", "Guess to shrink toward"),
    Flag("contrasts", "Contrasts only (no guess)"),
    Text("vector", "Is this vector inside?", private=True, longest=5000),
]


class Loaded(NamedTuple):
    example: MeansExample
    guess: Any
    contrasts: bool
    analysis: Analysis


class MeansData:
    def __init__(self, page: Page) -> None:
        self._page, self._own, self._design = page, MeansTable(page), None

    def controls(self) -> Layout:
        page = self._page
        own = self._own.controls() if page["data"] == "file" else []
        return [*own, "contrasts", *["guess"] * (not page["contrasts"]), *["vector"] * (page["view"] == "intervals")]

    def load(self, scene: Scene) -> Loaded | None:
        page, own = self._page, self._own
        if page["data"] == "file":
            means = own.load(scene)
            if means is None:
                return None
            example = MeansExample("Your table", "", means, means.scale.unit, means.scale.neutral)
        else:
            example = examples.MEANS[page["data"]]
        guess, toward = example.means.guesses, "the guesses in the table"
        if guess is None:
            value = numbers_from("the guess", page["guess"], 1)[0] if page["guess"].strip() else example.guess
            guess, toward = example.means.scale.forward(value), f"a guess of {value:g}"
        analysis = Analysis(example.means.estimates, example.means.errors, guess=guess, contrasts=page["contrasts"])
        aim = "Each mean is compared with their weighted average" if page["contrasts"] else f"Shrunk toward {toward}"
        norm = (
            f"p = {analysis.dim}, "
            + f"df = {example.means.df}, " * bool(example.means.df)
            + f"|x| = {analysis.norm_x:.4f}"
        )
        scene.note(f"{example.about} {aim}: {norm}. {CHOOSE_FIRST}".strip())
        self._suggest(analysis.dim, example.means.df)
        return Loaded(example, guess, page["contrasts"], analysis)

    def _suggest(self, dim: int, df: int | None) -> None:
        """A new table starts with the standard set and the default, whose coverage is guaranteed."""
        design: Any = (hash(self._own.content), dim, df)
        if self._page["data"] == "file" and design != self._design:
            self._design = design
            self._page.set("methods", ["standard", default_method(dim, df)])

    def draw_intervals(self, scene: Scene, data: Loaded, shown: Sequence[plots.Shown], sets_code: str) -> None:
        example, analysis = data.example, data.analysis
        scale = example.means.scale.of_differences if data.contrasts else example.means.scale
        back, unit = scale.back, scale.unit if data.contrasts else example.unit
        found = []
        for each in shown:
            made = each.curves.made
            if (intervals := analysis.intervals(made)) is None:
                scene.note(f"{each.title}: the set is empty, so it has no intervals.", "warning")
                continue
            found.append((each, Intervals(*map(back, intervals))))
            size = f"{each.title}: {made.radius_ratio(analysis.norm_x) ** made.dim:.3g} times the standard volume."
            if each.short:
                size += f" Its coverage falls to {each.curves.lowest.value:.5f}."
            scene.note(size + self._verdict(scene, data, made), "warning" if each.short else "info")
        labels, targets = example.means.labels, back(analysis.targets)
        scene.pictures["intervals"] = plots.forest(labels, targets, found, unit)
        titles = ("Estimate", "Centre", "Lower", "Upper")
        scene.table = Table([Column("Method"), Column("Label"), *(Column(title, ".5g") for title in titles)])
        for each, intervals in found:
            for row in zip(labels, targets, *intervals, strict=True):
                scene.table.add(each.title, *row, style=each.style)
        undo = scale.code
        scene.snippet = snippets.script(
            "normal_mean",
            sets_code,
            f"labels = {labels!r}",
            "data = "
            + snippets.call("normal_mean.Analysis", *example.means[1:3], guess=data.guess, contrasts=data.contrasts),
            f"write({[column.title for column in scene.table.columns]!r})",
            "for name, made in sets.items():",
            "    if intervals := data.intervals(made):",
            f"        for row in zip(labels, *({undo} for v in (data.targets, *intervals))):",
            "            write([name, *row])",
        )

    def _verdict(self, scene: Scene, data: Loaded, made: Any) -> str:
        if not self._page["vector"].strip():
            return ""
        try:
            vector = numbers_from("the vector", self._page["vector"], len(data.example.means.labels))
            inside = data.analysis.contains(made, data.example.means.scale.forward(vector))
        except InputError as error:
            scene.note(str(error), "error")
            return ""
        return f" Your vector is {'inside' if inside else 'outside'}."
