"""Fit a curve: its controls, and the request that they make of the table."""

from dataclasses import replace

from compute._checks import ALPHA
from compute.curves.api import MAX_PARAMETERS
from compute.errors import InputError
from compute.formulas import MAX_LENGTH
from compute.readers.curves import CurveColumns, CurveTable, read_curve
from compute.readers.table import Dialect, Report
from explorer.content import cards
from explorer.content.curves import EXAMPLES, USUAL
from explorer.pages.curves_views import draw_fit, draw_sampling
from explorer.pages.own_data import OwnData
from explorer.pages.page import Layout, SamplingPage
from explorer.plots.scene import Scene
from explorer.settings.assignments import bounds_from, starts_from
from explorer.settings.fields import Field, Option, Text, Value
from explorer.work import curves as tasks
from explorer.work.jobs import Jobs

_INTRO = (
    "Give a table and a formula, and get intervals that keep their level. The usual intervals take the curve for its "
    "tangent; these are calibrated on the curve itself."
)
_POSITIONS = {"auto": "automatic"} | {str(number): f"parameter {number}" for number in range(1, MAX_PARAMETERS + 1)}
_PAIR = (
    Option("across", "Region: across", _POSITIONS, help="The parameter on the region's horizontal axis."),
    Option("up", "and up", _POSITIONS, help="The parameter on the region's vertical axis."),
)
_FIELDS: list[Field] = [
    Option(
        "view",
        "View",
        {"fit": "The fit", "sampling": "Sampling", "cards": "Method card"},
        help="The fit and its intervals; how often each kind of interval covers; and the method.",
    ),
    Option(
        "data",
        "Data",
        {name: example.title for name, example in EXAMPLES.items()} | {"file": "Your own table"},
        help="An example, or your own table with a column for the response and for each predictor.",
    ),
    Option(
        "curve",
        "Curve",
        {name: usual.title for name, usual in USUAL.items()} | {"own": "Your own formula"},
        help="A usual curve, or one that you type below.",
    ),
    Text(
        "formula",
        "Formula",
        longest=MAX_LENGTH,
        help="The response, a ~, and the curve. A name that is not a column is a parameter.",
    ),
    Option(
        "family",
        "Noise",
        {"normal": "normal", "poisson": "Poisson counts", "binomial": "binomial counts"},
        help="For measurements; for counts whose mean is the curve; or for successes whose chance is the curve.",
    ),
    Text(
        "sigma",
        "Known σ",
        help="Leave it empty to estimate the noise from the residuals, or choose a column of errors.",
    ),
    Text("trials", "Trials in every row", help="Leave it empty if a column gives the trials."),
    ALPHA,
    Text("interest", "Interval for", longest=MAX_LENGTH, help="A parameter, or a formula in them such as log(2) / k."),
    *_PAIR,
    Text("bounds", "Bounds", help="What is known beforehand, such as half=0:, slope=0.5:4."),
    Text("start", "Start", help="Seldom needed. Such as half=0.1, slope=1."),
]
_WHERE = Text("where", "Only rows where", private=True, help="Such as state=treated.")
_OF_THE_CURVE = ("formula", "interest", "across", "up", "bounds", "start")  # they name its parameters
_OF_THE_DATA = ("family", "sigma", "trials")
_KEPT_WITH_DATA = ("curve", "formula", "interest", "bounds", "start", *_OF_THE_DATA)
_ROLES = {"x": "Predictor", "y": "Response", "sigma": "Known error", "weights": "Weight", "trials": "Trials"}


class CurvesPage(SamplingPage):
    """Intervals, a region and a band for a curve that is fitted to a table."""

    name, title = "curves", "Fit a curve"

    def __init__(self, jobs: Jobs) -> None:
        super().__init__(jobs, _FIELDS)
        self._own = OwnData(self, _ROLES, [_WHERE], described=("sigma", "trials", "start"))
        self._formula, self._parameters = "", 0

    def reset(self) -> None:
        self.fields.update({field.name: field for field in _PAIR})
        super().reset()

    def set(self, name: str, value: object) -> None:
        """Settings go with their data or their curve. To edit a usual curve's formula makes it the user's own."""
        before, formula, bounds = self[name], self.displayed("formula"), self.displayed("bounds")
        super().set(name, value)
        if self[name] == before or name in self.errors:
            return
        if name == "formula" and self["curve"] != "own":
            self.values["curve"] = "own"
        if name == "formula":
            self.clear(["across", "up"])
        elif name == "curve":
            self.clear(_OF_THE_CURVE)
            self.values.update({"formula": formula, "bounds": bounds} if value == "own" else {})
        elif name == "data":
            self.clear([*_OF_THE_CURVE, *_OF_THE_DATA, "draws"])
            self.values.update(EXAMPLES[self["data"]].settings if self["data"] in EXAMPLES else {"curve": "line"})

    def set_text(self, name: str, text: str) -> None:
        """Data that are chosen again come back with their curve and their noise."""
        before = dict(self.values)
        super().set_text(name, text)
        if self["data"] != before["data"]:
            self._put_aside["data", before["data"]] = {each: before[each] for each in _KEPT_WITH_DATA}
            self.values |= self._put_aside.pop(("data", self["data"]), {})

    def displayed(self, name: str) -> Value:
        """A usual curve shows its formula, and its own bounds until others are typed."""
        if self["curve"] in USUAL and name == "formula":
            return self._formula or USUAL[self["curve"]].formula
        if self["curve"] in USUAL and name == "bounds":
            return self["bounds"] or USUAL[self["curve"]].bounds
        return self[name]

    def controls(self) -> Layout:
        if self["view"] == "cards":
            return []
        out: Layout = ["data", *(self._own.controls() if self["data"] == "file" else []), "curve", "formula"]
        out += [("family", *self._noise_box()), "alpha", "interest"]
        if self["view"] == "fit" and self._parameters > 2:
            out.append(("across", "up"))
        return [*out, ("bounds", "start"), *(self.SAMPLING if self["view"] == "sampling" else ["seed"])]

    def _noise_box(self) -> list[str]:
        return {"normal": ["sigma"], "binomial": ["trials"]}.get(self["family"], [])

    def _read(self, scene: Scene, declared: tuple[str, ...], given: tuple[str, ...]) -> CurveTable | None:
        usual = self["curve"] in USUAL
        formula = USUAL[self["curve"]].formula if usual else self["formula"]
        choices = CurveColumns(formula, self["family"], declared=declared, given=given, usual=usual)
        if self["data"] in EXAMPLES:
            example = EXAMPLES[self["data"]]
            scene.note(example.source)
            return read_curve(example.csv, choices, Dialect(), Report())
        chosen = {role: self._own.column(role) for role in _ROLES}
        choices = choices._replace(where=(self["where"],) * bool(self["where"].strip()), **chosen)  # type: ignore[arg-type]
        return self._own.load(scene, read_curve, lambda: (choices,))

    def draw(self, scene: Scene) -> None:
        scene.intro, self._formula = _INTRO, ""
        if self["view"] == "cards":
            scene.prose = cards.with_bibliography([cards.card("curves", "Intervals for a fitted curve")])
            return
        last, self._parameters = self._parameters, 0
        self._draw_curve(scene)
        if self.jobs.waiting and not self._parameters:  # the last fit's controls stay while the next is found
            self._parameters = last

    def _draw_curve(self, scene: Scene) -> None:
        start, bounds = starts_from(self["start"]), bounds_from(str(self.displayed("bounds")))
        numbers = {name: value for name in self._noise_box() if (value := self._own.number(name)) is not None}
        if (table := self._read(scene, (*start, *bounds), tuple(numbers))) is None:
            return
        if both := numbers.keys() & table.noise.keys():
            raise InputError(f"a column gives the {both.pop()} too: empty the box, or leave the column unused")
        self._formula = table.formula
        if self["curve"] in USUAL:  # a parameter is renamed if a column has its name
            bounds = {name + "_" * (f"{name}_" in table.formula): ends for name, ends in bounds.items()}
        request = tasks.Request.make(table, self["family"], numbers, start, bounds, self["alpha"], self["seed"])
        if (fitted := self.jobs.result("The fit", tasks.fitted, request)) is None:
            return
        names = list(fitted.estimates)
        options = {"auto": "automatic"} | {str(number): name[:30] for number, name in enumerate(names, 1)}
        self.fields.update({field.name: replace(field, options=options) for field in _PAIR})
        self._parameters = len(names)
        for text in fitted.warnings:
            scene.note(text, "warning")
        interest = self["interest"].strip() or fitted.hardest[0]
        if self["view"] == "sampling":
            draw_sampling(self, scene, request, fitted, interest)
            return
        chosen = [
            options.get(self[field.name]) if self[field.name] != "auto" and len(names) > 2 else None for field in _PAIR
        ]
        spare = [name for name in fitted.hardest if name not in chosen]
        pair = [name or spare.pop(0) for name in chosen] if len(names) > 1 else []
        draw_fit(self, scene, request, fitted, interest, pair)
