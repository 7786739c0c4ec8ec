"""The minimax page's model and data: which they are, and where the supernovae come from."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compute._checks import Number
from compute.catalogue import MODELS, ModelEntry, space_of
from compute.errors import InputError
from compute.minimax.models import supernovae
from compute.readers import published
from compute.readers.supernovae import MATRIX_KINDS, SupernovaOptions, Survey, read_supernovae
from compute.readers.table import Dialect
from explorer.exports import snippets
from explorer.pages import own_data
from explorer.pages.page import Layout, Page
from explorer.plots.scene import Scene
from explorer.settings import links
from explorer.settings.fields import Action, Field, Flag, Option, Text, Upload
from explorer.work.minimax import Source

_WIDE = {"h0_low": 50.0, "h0_high": 100.0, "matter_low": 100.0, "matter_high": 5000.0}
_WIDEST = {"h0_low": 35.0, "h0_high": 130.0, "matter_low": 0.0, "matter_high": 9000.0}
_LOAD = """\
import runpy
from pathlib import Path

path = Path({path!r}).expanduser()  # the file that was served
if not path.is_file():  # as on another computer: put a copy beside this script
    path = Path(__file__).with_name(path.name)
sys.path.insert(0, str(path.parent))
served = runpy.run_path(str(path))
model = served['model']"""
_BOUNDED, MEAN_UPPER = "bounded-normal-mean", "mean_upper"
SPACE = tuple(field.name for field in MODELS["supernovae"].parameters)  # which Widen suits to one sample
_OF_THE_TABLE = ("where", "min_z", "offset", "matrix_holds", *SPACE)


def _parameters(entry: ModelEntry) -> dict[str, Number]:
    """The page's field for each of a model's arguments. Two models have an `upper`, and each needs its own."""
    return {
        field.name: replace(field, name=MEAN_UPPER) if (entry.name, field.name) == (_BOUNDED, "upper") else field
        for field in entry.parameters
    }


def translated(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Older links and lessons, and a sweep's rows, say `upper` for the bound of the mean too."""
    if given.get("model") != _BOUNDED or MEAN_UPPER in given:
        return given
    upper = given.get("upper", float(links.defaults("minimax")["upper"]))
    return {name: value for name, value in given.items() if name != "upper"} | {MEAN_UPPER: upper}


def _from_home(path: Path) -> str:
    """A visitor need not learn the name of the account that serves."""
    with suppress(ValueError, RuntimeError):
        return f"~/{path.relative_to(Path.home()).as_posix()}"
    return str(path)


def _above(count: float) -> float:
    """A Poisson mean that is far too large to have given this count."""
    return count + 5 * math.sqrt(count) + 10


def declared(own_model: Source | None) -> list[Field]:
    models = {name: entry.title for name, entry in MODELS.items()}
    samples = {name: f"Fetch {sample.title}" for name, sample in published.SAMPLES.items()}
    return [
        Option("model", "Model", ({"file": "Your model"} if own_model else {}) | models, help="What made the data."),
        *(field for entry in MODELS.values() for field in (*_parameters(entry).values(), *entry.observations)),
        Option(
            "sample",
            "Supernovae",
            {"simulated": "Simulated survey", **samples, "file": "Your own table"},
            help="A published sample is downloaded once, and kept.",
        ),
        Flag("edit_space", "Edit the parameter space", help="Show the bounds within which the truth is sought."),
        Text("where", "Keep rows with COLUMN=VALUE", private=True, help="Separate several conditions with semicolons."),
        Number("min_z", "Least redshift", 0, 2, 0.0, log=True, help="Nearer supernovae are left out."),
        Number("offset", "Add to the moduli", -30, 30, 0.0, help="In magnitudes: it sets the scale of H₀."),
        Option(
            "matrix_holds",
            "The matrix holds",
            {"": "automatic"} | {k: k for k in MATRIX_KINDS},
            private=True,
            help="Systematics are added to the table's errors; a total replaces them.",
        ),
        Text(
            "observations",
            "Observed values",
            private=True,
            longest=200_000,
            help="One data set, separated by spaces or commas.",
        ),
    ]


class Chosen(NamedTuple):
    """`x` is None where the user's model has no data yet."""

    source: Source
    x: tuple[float, ...] | None
    survey: Survey | None = None
    title: str = ""

    def code(self) -> str:
        settings: dict[str, Any] = dict(self.source.settings)
        if self.source.file:
            return _LOAD.format(path=_from_home(Path(self.source.file[0])))
        if self.survey is None:
            if self.source.name == "on-off":
                settings = {
                    "tau": settings["tau"],
                    "upper": settings["upper_signal"],
                    "background": (0, settings["upper_background"]),
                }
                return "model = " + snippets.call("minimax.OnOff", **settings)
            return "model = " + snippets.call(f"minimax.{MODELS[self.source.name].make.__name__}", **settings)
        return "model = " + snippets.call(
            "minimax.Supernovae", self.survey.redshift, **self.survey.errors, **space_of(**settings)
        )


class ModelData:
    def __init__(self, page: Page, own_model: Source | None) -> None:
        self._page, self._own_model = page, own_model
        roles = {"redshift": "Redshift", "modulus": "Modulus", "error": "Error"}
        self._own = own_data.OwnData(page, roles, described=_OF_THE_TABLE, on_change=self._new_table)
        self._matrix: bytes | None = None
        self._packed: tuple[Survey, tuple[bytes, bytes]] | None = None
        self._simulated = Survey(*supernovae.simulated_survey(), None)
        page.tools["matrix"] = Upload(
            "Covariance file (optional)",
            lambda content: setattr(self, "_matrix", content),
            "A matrix as text, .npy or .npz.",
            self._drop_matrix,
        )
        page.tools["no_matrix"] = Action(
            "Remove the covariance", self._drop_matrix, "Use the table's own errors alone."
        )
        page.tools["widen"] = Action("Widen the parameter space", self._widen, "Give the best fit more room.")

    def _drop_matrix(self) -> None:
        self._matrix = None
        self._page.file_names.pop("matrix", None)
        self._page.clear(["matrix_holds"])

    def _new_table(self) -> None:
        if self._matrix is not None:
            self._page.notify("The covariance was the last table's, so it is closed.")
        self._drop_matrix()
        with suppress(InputError):  # the table is read all the same
            if self._own.content and (sample := published.keep(self._own.content)):
                self._page.notify(
                    f"This is the published file of {sample.title}. It is kept: choose that under Supernovae to "
                    "have its paper's cuts, with no download."
                )

    def _room_for_counts(self) -> dict[str, tuple[float, float]]:
        """For each bound that is only a range to scan: what the counts estimate, and a bound that is clear of them."""
        page = self._page
        if page["model"] == "poisson-signal":
            return {"upper": (page["count"] - page["background"], _above(page["count"]) - page["background"])}
        if page["model"] == "on-off":
            background = page["off"] / page["tau"]
            return {
                "upper_signal": (page["on"] - background, _above(page["on"])),
                "upper_background": (background, _above(page["off"]) / page["tau"]),
            }
        return {}

    def _wider_for_counts(self) -> dict[str, float]:
        """Those of the bounds that can still be raised."""
        page = self._page
        most = {field.name: field.high for field in MODELS[page["model"]].parameters}
        wider = {name: min(math.ceil(clear), most[name]) for name, (_, clear) in self._room_for_counts().items()}
        if all(value <= page[name] for name, value in wider.items()):
            wider = {name: min(2 * page[name], most[name]) for name in wider}
        return {name: value for name, value in wider.items() if value > page[name]}

    def _wider_for_supernovae(self) -> dict[str, float]:
        """The bounds that the next of two steps moves outward."""
        page = self._page
        for step in (_WIDE, _WIDEST):
            outer = {name: (min if name.endswith("low") else max)(page[name], value) for name, value in step.items()}
            if wider := {name: value for name, value in outer.items() if value != page[name]}:
                return wider
        return {}

    def offers_widen(self, cut: bool) -> bool:
        """`cut` says that a bound has cut the answer short. Counts beyond a bound may give no answer at all."""
        page = self._page
        beyond = any(estimate > page[name] for name, (estimate, _) in self._room_for_counts().items())
        if not self._room_for_counts():
            return cut and page["model"] == "supernovae" and bool(self._wider_for_supernovae())
        return (cut or beyond) and bool(self._wider_for_counts())

    def _widen(self) -> None:
        page = self._page
        if page["model"] == "supernovae":
            page.update(self._wider_for_supernovae() | {"edit_space": True})
        else:
            page.update(self._wider_for_counts())

    def controls(self) -> Layout:
        page = self._page
        if page["model"] == "file":
            return ["observations"]
        entry = MODELS[page["model"]]
        names = [field.name for field in _parameters(entry).values()]
        if entry.observations:
            return [*names, *(field.name for field in entry.observations if page["view"] == "regions")]
        out: Layout = ["sample"]
        if page["sample"] == "file":
            out += self._own.controls()
            if self._own.content is not None:
                out += ["where", "min_z", "offset", "matrix"]
                if self._matrix:
                    out += ["matrix_holds", "no_matrix"]
        edited = any(page[field.name] != field.default for field in entry.parameters)  # as by a link
        return [*out, "edit_space", *(names if page["edit_space"] or edited else [])]

    def _served(self) -> Source:
        """As the file is now, so that all workers have one version of it."""
        assert self._own_model is not None
        if self._own_model.file:
            path = Path(self._own_model.file[0])
            with suppress(OSError):  # an editor is saving it
                before, self._own_model = self._own_model, Source.from_file(path)
                if self._own_model != before:
                    self._page.notify(f"{path.name}, or a module that it imports, has been edited: this is the latest.")
        return self._own_model

    def load(self, scene: Scene) -> Chosen | None:
        page = self._page
        if page["model"] == "file":
            return Chosen(self._served(), None)
        entry = MODELS[page["model"]]
        source = Source(entry.name, tuple((name, page[field.name]) for name, field in _parameters(entry).items()))
        if entry.observations:
            return Chosen(source, tuple(float(page[field.name]) for field in entry.observations))
        survey, title = self._survey(scene)
        if survey is None:
            return None
        if self._packed is None or self._packed[0] is not survey:  # bytes keep their hash, and a matrix is large
            (errors,) = survey.errors.values()
            self._packed = survey, (survey.redshift.tobytes(), np.ascontiguousarray(errors).tobytes())
        title = f"{title}: {len(survey.redshift):,} supernovae"
        return Chosen(source._replace(survey=self._packed[1]), tuple(survey.modulus.tolist()), survey, title)

    def _survey(self, scene: Scene) -> tuple[Survey | None, str]:
        page, own = self._page, self._own
        if page["sample"] == "simulated":
            truth = "Ωₘ = {:g} and H₀ = {:g}".format(*supernovae.SURVEY_TRUTH)
            if page["view"] == "regions":  # the other views use only its redshifts and errors
                scene.note(f"These supernovae are simulated, at {truth}. Choose a real sample under Supernovae.")
            return self._simulated, "Simulated survey"
        if page["sample"] == "file":

            def arguments() -> tuple[object, ...]:
                where = tuple(part for part in page["where"].split(";") if part.strip())
                columns = map(own.column, ("redshift", "modulus", "error"))
                options = SupernovaOptions._make(
                    [*columns, where, page["min_z"], page["offset"], page["matrix_holds"] or None]
                )
                return self._matrix, options

            survey = own.load(scene, read_supernovae, arguments)
            if survey and page["offset"]:
                scene.note(f"{page['offset']:+g} mag was added to every modulus.")
            return survey, "Your table"
        sample = published.SAMPLES[page["sample"]]
        content = page.jobs.result("Download", published.fetch, sample)
        found = content and page.jobs.result(
            "Reading", own_data.read, read_supernovae, content, None, sample.options, Dialect()
        )
        if not found:
            return None, ""
        report, survey = found
        offset = sample.options.offset
        own_data.show_report(scene, report, f"{offset:+g} mag was added to every modulus." if offset else "")
        return survey, sample.title
