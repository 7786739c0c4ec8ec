"""The minimax page's model and data: which they are, and where the supernovae come from."""

from typing import Any, NamedTuple

import numpy as np

from compute._checks import Number
from compute.catalogue import MODELS, space_of
from compute.minimax.models import supernovae
from compute.readers import published
from compute.readers.supernovae import MATRIX_KINDS, SupernovaOptions, Survey, read_supernovae
from compute.readers.table import Dialect
from explorer.exports import snippets
from explorer.pages import own_data
from explorer.pages.page import Layout, Page
from explorer.plots.scene import Scene
from explorer.settings.fields import Action, Field, Flag, Option, Text, Upload
from explorer.work.minimax import Source

_WIDE = {"h0_low": 50.0, "h0_high": 100.0, "matter_low": 100.0, "matter_high": 5000.0}


def declared(own_model: Source | None) -> list[Field]:
    models = {name: entry.title for name, entry in MODELS.items()}
    samples = {name: f"Fetch {sample.title}" for name, sample in published.SAMPLES.items()}
    return [
        Option("model", "Model", ({"file": "Your model"} if own_model else {}) | models, help="What made the data."),
        *(field for entry in MODELS.values() for field in (*entry.parameters, *entry.observations)),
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
            return "import runpy\n\nmodel = runpy.run_path('model.py')['model']  # the file that was served"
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
        self._own = own_data.OwnData(page, {"redshift": "Redshift", "modulus": "Modulus", "error": "Error"})
        self._matrix: bytes | None = None
        self._packed: tuple[Survey, tuple[bytes, bytes]] | None = None
        self._simulated = Survey(*supernovae.simulated_survey(), None)
        page.tools["matrix"] = Upload(
            "Covariance file (optional)",
            lambda content: setattr(self, "_matrix", content),
            "A matrix as text, .npy or .npz.",
        )
        page.tools["no_matrix"] = Action(
            "Remove the covariance", lambda: setattr(self, "_matrix", None), "Use the table's own errors alone."
        )
        page.tools["widen"] = Action("Widen the parameter space", self._widen, "Give the best fit more room.")

    def _widen(self) -> None:
        page = self._page
        wider = {name: (min if name.endswith("low") else max)(page[name], value) for name, value in _WIDE.items()}
        if all(page[name] == value for name, value in wider.items()):
            wider = {"h0_low": 35.0, "h0_high": 130.0, "matter_low": 0.0, "matter_high": 9000.0}
        page.update(wider | {"edit_space": True})

    def controls(self) -> Layout:
        page = self._page
        if page["model"] == "file":
            return ["observations"]
        entry = MODELS[page["model"]]
        names = [field.name for field in entry.parameters]
        if entry.observations:
            return [*names, *(field.name for field in entry.observations if page["view"] == "regions")]
        out: Layout = ["sample"]
        if page["sample"] == "file":
            out += self._own.controls()
            if self._own.content is not None:
                out += ["where", "min_z", "offset", "matrix"]
                if self._matrix:
                    out += ["matrix_holds", "no_matrix"]
        return [*out, "edit_space", *(names if page["edit_space"] else [])]

    def load(self, scene: Scene) -> Chosen | None:
        page = self._page
        if page["model"] == "file":
            assert self._own_model is not None
            return Chosen(self._own_model, None)
        entry = MODELS[page["model"]]
        source = Source(entry.name, tuple((field.name, page[field.name]) for field in entry.parameters))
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

            return own.load(scene, read_supernovae, arguments), "Your table"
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
