"""The normal-mean page's data: a built-in example or the user's table, and the controls of its intervals."""

from collections.abc import Sequence

import numpy as np

from compute._array import Array
from compute.normal_mean.analysis import CHOOSE_FIRST, Analysis, default_method, require_joint_set, usable_df
from compute.normal_mean.intervals import kinds
from compute.normal_mean.intervals.kinds import KINDS
from compute.normal_mean.settings import DIM
from explorer.content import examples
from explorer.content.examples import MeansExample
from explorer.pages import normal_intervals
from explorer.pages.normal_intervals import Loaded
from explorer.pages.normal_table import MeansTable
from explorer.pages.page import Layout, Page
from explorer.plots.forest import MAX_ROWS
from explorer.plots.normal import Shown
from explorer.plots.scene import Scene
from explorer.settings.fields import Field, Flag, Option, Text, numbers_from

FIELDS: list[Field] = [
    Option(
        "data",
        "Data",
        {"none": "None", **{name: each.title for name, each in examples.MEANS.items()}, "file": "Your own table"},
        help="Several means with their errors: an example, or a file or pasted table of your own.",
    ),
    Option(
        "intervals",
        "Intervals",
        {
            "projection": "Shadows of the set (together)",
            "each": "z or t (one at a time)",
            "sidak": "Šidák (together)",
            "tukey": "Tukey (pairs, together)",
            "fab": "FAB (one at a time, shorter)",
        },
        help="Together: all the intervals hold at once. One at a time: each holds alone, so among many a few miss.",
    ),
    Flag("pairs", "Differences of pairs", help="An interval for each pair of means, to see which differ."),
    Text("guess", "Guess to shrink toward", help="Where you expected the means to be, before you saw the data."),
    Flag("contrasts", "Contrasts only (no guess)", help="Only how the means differ counts, not their common level."),
    Text(
        "vector",
        "Is this vector inside?",
        private=True,
        longest=5000,
        help="A value for each mean, separated by commas, to test against each set.",
    ),
    Text(
        "from_rank",
        "Plot from rank",
        private=True,
        help=f"The plot shows {MAX_ROWS} rows from this rank, largest first; if it is empty, a sample of all ranks.",
    ),
]


class MeansData:
    """The data of the page, and the intervals made from them."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._own = MeansTable(page)
        self._loaded: Loaded | None = None
        self._design: tuple[int, int, int | None] | None = None  # that the methods were last suggested for
        self._least_radius: float | None = None  # as last filled in

    @property
    def needs_sets(self) -> bool:
        """Whether the view shows anything that comes from a joint set."""
        return self._page["view"] != "intervals" or self._page["intervals"] == "projection"

    def controls(self) -> Layout:
        """Those that go under the choice of data."""
        page = self._page
        out = self._own.controls() if page["data"] == "file" else []
        if page["view"] == "intervals":
            out += ["intervals", "pairs"]
        out.append("contrasts")
        if self.needs_sets and not page["contrasts"]:
            out.append("guess")
        if page["view"] == "intervals" and self.needs_sets:
            out.append("vector")
        if page["view"] == "intervals" and self._loaded and len(self._loaded.analysis.targets) > MAX_ROWS:
            out.append("from_rank")
        return out

    def follow(self, name: str) -> None:
        """The user has changed this setting. Any that cannot go with it gives way."""
        page = self._page
        kind = page["intervals"]
        if name == "intervals" and kind == "tukey":
            self._change("pairs", True, "Tukey's intervals are for pairs, so Differences of pairs is now on.")
        elif name == "intervals" and kind == "fab":
            self._change("pairs", False, "FAB is for the means themselves, so Differences of pairs is now off.")
            self._change("contrasts", False, "FAB is for the means themselves, so Contrasts only is now off.")
        elif name == "pairs" and kind == "tukey" and not page["pairs"]:
            self._change("intervals", "sidak", "Tukey's intervals are for pairs, so these are Šidák's.")
        elif name in ("pairs", "contrasts") and kind == "fab" and page[name]:
            self._change("intervals", "each", "FAB is for the means themselves, so these are z or t intervals.")
        elif name == "data" and page["least_radius"] == self._least_radius:
            page.values["least_radius"] = 0.0
            self._design = None

    def _change(self, name: str, value: object, why: str) -> None:
        if self._page[name] != value:
            self._page.values[name] = value
            self._page.notify(why)

    def load(self, scene: Scene) -> Loaded | None:
        """The chosen data, or None while there are none. The notes describe them."""
        page = self._page
        if page["data"] == "file":
            if (means := self._own.load(scene)) is None:
                return None
            example = MeansExample("Your table", "", means, means.scale.unit, means.scale.neutral)
        else:
            example = examples.MEANS[page["data"]]
        guess, aim = example.means.guesses, "Shrunk toward the guesses in the table"
        if guess is None:
            value = numbers_from("the guess", page["guess"], 1)[0] if page["guess"].strip() else example.guess
            guess, aim = example.means.scale.forward(value), f"Shrunk toward a guess of {value:.15g}"
        data = self._analysed(example, guess)
        analysis, df = data.analysis, example.means.df
        if page["view"] == "intervals" and self.needs_sets and analysis.dim > DIM.high:
            kind = kinds.without_a_set(analysis, pooled=example.means.pooled)
            page.values["intervals"] = kind
            page.notify(f"A joint set takes up to {DIM.high:g} dimensions, so the intervals are {KINDS[kind].title}'s.")
        if analysis.contrasts:
            aim = f"Each mean is compared with {'each other' if analysis.pairs else 'their weighted average'}"
        elif not self.needs_sets:
            aim = "No guess is used"
        sizes = f"p = {analysis.dim:,}" + (f", df = {df:,}" if df else "")
        if self.needs_sets:
            require_joint_set(analysis)
            sizes += f", |x| = {analysis.norm_x:.4f}"
            if page["data"] == "file":
                self._suggest(analysis.dim, usable_df(df), example.means.pooled)
        scene.note(f"{example.about} {aim}: {sizes}. {CHOOSE_FIRST}".strip())
        return data

    def _analysed(self, example: MeansExample, guess: Array) -> Loaded:
        """The same object while nothing changes, so that a job's result is found again."""
        page, last = self._page, self._loaded
        options = {"contrasts": page["contrasts"], "pairs": page["pairs"] and page["view"] == "intervals"}
        same_data = last is not None and last.example.means is example.means and np.array_equal(last.guess, guess)
        if last is None or not same_data or any(getattr(last.analysis, name) != on for name, on in options.items()):
            origin, estimates = example.means.from_origin(differences=any(options.values()))
            analysis = Analysis(estimates, example.means.errors, guess=guess - origin, **options)
            last = self._loaded = Loaded(example, guess, analysis, origin, estimates)
        return last

    def _suggest(self, dim: int, df: int | None, pooled: bool) -> None:
        """A new table starts with the default method. Its least radius follows alpha until the user sets another."""
        page = self._page
        method, parameters = default_method(dim, df, page["alpha"], pooled=pooled)
        design = hash(self._own.content), dim, df
        if design != self._design:
            page.set("methods", ["standard", method])
        if design != self._design or page["least_radius"] == self._least_radius:
            page.values["least_radius"] = self._least_radius = parameters.get("least_radius", 0.0)
        self._design = design

    def draw_intervals(self, scene: Scene, data: Loaded, shown: Sequence[Shown] = (), sets_code: str = "") -> None:
        """`shown` holds the finished sets, and `sets_code` makes them."""
        normal_intervals.draw(self._page, scene, data, shown, sets_code)
