"""Parameter sweeps: build a spec, run it in the pool, and watch the rows arrive."""

import io
import threading
from dataclasses import replace
from typing import ClassVar

from compute._checks import SEED
from compute.catalogue import MODELS
from compute.errors import InputError, explain
from compute.minimax import api
from compute.normal_mean.registry import METHODS
from compute.sweeps import quantities, results
from compute.sweeps.runner import Sweep
from compute.sweeps.spec import FORMAT_VERSION, Spec, settings_of
from explorer.content.assets import ASSETS
from explorer.exports import snippets
from explorer.pages import arrangement
from explorer.pages import sweeps_words as words
from explorer.pages.page import Layout, Page
from explorer.pages.sweeps_ranges import compact, parse
from explorer.plots import sweeps as plots
from explorer.plots.picture import Picture
from explorer.plots.scene import Scene, Table
from explorer.settings.fields import Action, Download, Field, Flag, Option, Several, Text, Upload
from explorer.work.jobs import Jobs

MAX_PAGE_ROWS = 10_000
_INTRO = (
    "Give each setting a value, a list (`3, 5, 8`), a range with a step (`3..12 by 1`), or a count (`0.1..10 "
    "in 9 log`)."
)
PRESETS = {
    "volume-by-dimension": "Volume against dimension",
    "egg-dominance": "Where the egg dominates",
    "games-by-bound": "MES and MR against the bound",
    "spheres-known-variance": "Optimised spheres, known variance",
    "spheres-unknown-variance": "Optimised spheres, unknown variance",
}
_LOG_PRESETS = ("volume-by-dimension", "spheres-known-variance", "spheres-unknown-variance")
_LEAST_FOR_MAP = 4  # values of each of two settings
_BOUND, _GAMMAS = "5", "0, 2, 4"  # what a choice that needs them starts with
_HOW_MANY = "One value, a list or a range; blank takes the default."
_FORMULAS = "Separate several with semicolons; blank takes the default."


def _fields() -> list[Field]:
    """The defaults are the example, which is quick to run."""
    subjects = {"normal": "Normal mean"} | {name: entry.title for name, entry in MODELS.items()}
    of_sets, of_rules = ({name: words.label(name) for name in quantities.names(each)} for each in (False, True))
    sets = {name: method.title for name, method in METHODS.items()}
    rules = {name: method.title for name, method in api.METHODS.items()}
    crossed = "Each is run with every combination of the settings that it takes."
    wanted = "What is computed for each row. The table's headings explain them."
    settings = [
        Text(
            name,
            words.label(name),
            "3..12" if name == "dim" else "",
            longest=20_000,
            help=f"{each.help} {_FORMULAS if name in words.FORMULAS else _HOW_MANY}".strip(),
        )
        for name, each in words.SETTINGS.items()
    ]
    return [
        Option("preset", "Preset", {"own": "Your own"} | PRESETS, help="A ready sweep, which fills in all the rest."),
        Option("subject", "Of", subjects, help="Sets for a normal mean, or the regions of one of the models."),
        Several("methods", "Methods", sets, ("casella-hwang", "tseng-brown"), help=crossed, as_given=True),
        Several("rules", "Methods", rules, ("mes", "mr"), help=crossed, as_given=True),
        *settings,
        Text(
            "gammas",
            "Truths γ",
            longest=20_000,
            help="Where coverage and expected volume are computed: a list or a range.",
        ),
        Several(
            "quantities", "Quantities", of_sets, ("minimum_coverage", "volume_at_zero"), help=wanted, as_given=True
        ),
        Several("rule_quantities", "Quantities", of_rules, ("game_value",), help=wanted, as_given=True),
        SEED,
        Text("plotted", "Plot", help="The quantity that is plotted."),
        Flag("log", "Log scale", help="Plot the quantity on a logarithmic scale."),
    ]


class SweepsPage(Page):
    """It runs the example by itself, so that it never opens blank."""

    name, title = "sweeps", "Sweeps"
    clickable = ("sweep",)
    owned: ClassVar = {"subject": ("upper",)}  # a bound of the mean for one model, and of the signal for another

    def __init__(self, jobs: Jobs) -> None:
        super().__init__(jobs, _fields())
        self._names = list(words.SETTINGS)
        self._example: Spec | None = self._spec()  # until it has been started
        self._sweep: Sweep | None = None
        self._thread: threading.Thread | None = None
        self._sound = False  # the controls make a valid spec
        self._failure: str | None = None
        self._finished: dict[int, plots.Record] = {}
        self._settings: list[plots.Record] = []  # of each row, which take long to list
        self._plotted: tuple[Picture, list[plots.Record]] = Picture(""), []
        self.tools = {
            "run": Action("Run / resume", self._start, "Compute the rows that are not finished yet."),
            "cancel": Action("Stop", self._stop, "Stop; finished rows are kept."),
            "open": Upload(
                "Open a spec", lambda content: self.adopt(Spec.parse(content)), "A sweep that was saved as TOML."
            ),
            "spec": Download(
                "Spec", "sweep.toml", lambda: self._spec().toml().encode(), "This sweep as TOML, for confset sweep."
            ),
            "csv": Download("CSV", "results.csv", lambda: self._file("to_csv"), "The finished rows, as CSV."),
            "parquet": Download(
                "Parquet", "results.parquet", lambda: self._file("to_parquet"), "The finished rows, as Parquet."
            ),
        }

    def set(self, name: str, value: object) -> None:
        before = self[name]
        super().set(name, value)
        if self[name] == before or name in ("plotted", "log"):
            return
        if name != "preset":
            self.values["preset"] = "own"
        elif value != "own":
            self.adopt(Spec.of(ASSETS / "sweeps" / f"{value}.toml"))
            self.values |= {"preset": value, "log": value in _LOG_PRESETS}

    def set_text(self, name: str, text: str) -> None:
        super().set_text(name, text)
        if name in ("methods", "quantities") and self["subject"] == "normal":
            needy = [METHODS[each].title for each in self["methods"] if METHODS[each].needs_bound]
            if needy and not self["bound"].strip():
                self.set("bound", _BOUND)
                self.notify(f"{needy[0]} needs a bound, so the bound is now {_BOUND}.")
            if "gammas" in self._chosen()[-1] and not self["gammas"].strip():
                self.set("gammas", _GAMMAS)
                self.notify(f"That quantity is computed at given truths, so these are now γ = {_GAMMAS}.")

    def restore(self, name: str, text: str) -> None:
        """A link may name a preset and no more."""
        (self.set_text if name == "preset" else super().restore)(name, text)

    def adopt(self, spec: Spec) -> None:
        """Set the controls to a spec, in its own order, under which the command stored its rows."""
        if len(spec.models) > 1:
            raise InputError("the page sweeps one model at a time; the command takes several")
        model = spec.models[0]
        texts = {name: compact(name, spec.settings.get(name, ())) for name in self._names} | {
            "gammas": compact("gammas", spec.gammas)
        }
        self.update(texts | {"subject": model or "normal", "seed": spec.seed, "plotted": ""})
        self.update(
            {
                "rules" if model else "methods": spec.methods,
                "rule_quantities" if model else "quantities": spec.quantities,
            }
        )

    def _chosen(self) -> tuple[str | None, str, str, list[str]]:
        """The model, the fields that hold the methods and the quantities, and the settings in play."""
        model = None if self["subject"] == "normal" else self["subject"]
        methods, wanted = ("rules", "rule_quantities") if model else ("methods", "quantities")
        names = list(dict.fromkeys(name for method in self[methods] for name in settings_of(method, model)))
        if set(self[wanted]) & set(quantities.AT_GAMMAS):
            names.append("gammas")
        return model, methods, wanted, names

    def _spec(self) -> Spec:
        model, methods, wanted, names = self._chosen()
        given = {name: parse(name, self[name]) for name in names if self[name].strip()}
        fixed = {"version": FORMAT_VERSION, "method": self[methods], "quantities": self[wanted], "seed": self["seed"]}
        return Spec.checked(given | fixed | ({"model": model} if model else {}))

    def controls(self) -> Layout:
        _, methods, wanted, names = self._chosen()
        pairs = [tuple(names[i : i + 2]) for i in range(0, len(names), 2)]
        top: Layout = [("preset", "subject"), ("run", "cancel")]
        if self._sound:
            top.append(("spec", "csv", "parquet"))
        return [*top, methods, *pairs, wanted, ("plotted", "log"), "seed", "open"]

    def _start(self) -> None:
        sweep, pool = self._sweep, self.jobs.pool
        if sweep is None or pool is None or (self.playing and not sweep.stop.is_set()):
            return
        self._stop()
        sweep.stop.clear()

        def work() -> None:
            try:
                sweep.run(pool, id(self.jobs))
            except Exception as error:
                self._failure = None if sweep.stop.is_set() else explain(error)

        self._failure = None
        self.playing = True
        self._thread = threading.Thread(target=work, daemon=True)
        self._thread.start()

    def _stop(self) -> None:
        if self._sweep and self._thread:
            self._sweep.stop.set()
            self._thread.join()
        self.playing, self._thread = False, None

    def tick(self) -> None:
        self.playing = self._thread is not None and self._thread.is_alive()

    def close(self) -> None:
        self._stop()
        super().close()

    def _file(self, writer: str) -> bytes:
        buffer = io.BytesIO()
        getattr(results.frame(self._spec(), self._finished), writer)(buffer, index=False)
        return buffer.getvalue()

    def draw(self, scene: Scene) -> None:
        scene.intro = _INTRO
        previous, self._sweep = self._sweep, None
        self._sound = False
        try:
            spec, self._sound = self._spec(), True
            if spec.count > MAX_PAGE_ROWS:
                raise InputError(
                    f"the sweep has {spec.count:,} rows, and the page takes {MAX_PAGE_ROWS:,}: "
                    "download the spec for the command"
                )
            self._sweep = previous if previous and previous.spec == spec else Sweep(spec)
        finally:
            if self._sweep is not previous:
                self._finished, self.playing = {}, False
                self._settings = [dict(row.settings) for row in spec.rows()] if self._sweep else []
                if previous:
                    previous.stop.set()
        self._finished.update(self._sweep.journal.news())
        done = len(self._finished)
        if spec == self._example and done < spec.count:
            self._example = None
            self._start()
        state = (
            "Running." if self.playing else "Finished." if done == spec.count else "Press Run; finished rows are kept."
        )
        scene.note(f"{done:,} of {spec.count:,} rows. {state}")
        if self.playing and self.jobs.pool and (why := self.jobs.pool.obstacle):
            scene.note(f"Waiting: {why}.")
        if self._failure:
            scene.note(self._failure, "error")
        records = [self._settings[index] | self._finished[index] for index in sorted(self._finished)]
        names = [*spec.setting_columns, *spec.quantity_columns, "status"]
        scene.table = Table([words.column(name) for name in names])
        for record in records:
            scene.table.add(*map(words.titled(record).get, names))
        scene.table, order = arrangement.arranged(self.values, scene.table)
        indices = sorted(self._finished)
        chosen = "" if order is None else f".iloc[{[indices[i] for i in order]!r}]"
        scene.snippet = snippets.script(
            "sweeps",
            "import tomllib\n",
            f"spec = tomllib.loads({spec.toml()!r})",
            f"sweeps.run(spec){chosen}.to_csv(sys.stdout, index=False)",
        )
        self._draw_plot(scene, spec, records if order is None else [records[i] for i in sorted(order)])

    def _draw_plot(self, scene: Scene, spec: Spec, records: list[plots.Record]) -> None:
        columns = spec.quantity_columns
        options = {"": "automatic"} | {name: words.label(name) for name in columns}
        self.fields["plotted"] = Option("plotted", "Plot", options, help=self.fields["plotted"].help)
        quantity = (
            self["plotted"]
            if self["plotted"] in columns
            else next((c for c in columns if "coverage" not in c), columns[0])
        )
        numeric = {name: v for name, v in spec.settings.items() if all(isinstance(each, int | float) for each in v)}
        ranked = sorted(numeric, key=lambda name: -len(numeric[name])) or ["alpha"]
        varied = [name for name, values in ({"method": spec.methods} | spec.settings).items() if len(values) > 1]
        if len(varied) == 2 and all(len(numeric.get(name, ())) >= _LEAST_FOR_MAP for name in varied):
            axes = dict(plots.axis(records, name, numeric[name]) for name in varied)
            shade = plots.as_logarithm(records, quantity) if self["log"] else quantity
            picture = plots.heat_map(records, axes, shade, spec.toml())
        else:
            others = [name for name in varied if name != ranked[0]]
            across, _ = plots.axis(records, ranked[0], numeric.get(ranked[0], ()))
            picture = plots.lines(records, across, quantity, others, self["log"], (spec.toml(), quantity))
        self._plotted = picture, records
        if records:
            picture.provisional = len(self._finished) < spec.count
            title, across, up = map(words.label, (picture.title, picture.x_label, picture.y_label))
            heat = picture.heat and picture.heat._replace(label=title)
            scene.pictures["sweep"] = replace(
                picture, heat=heat, help=words.column(quantity).help, title=title, x_label=across, y_label=up
            )

    def point(self, picture: str, x: float, y: float) -> None:
        if (record := plots.nearest(*self._plotted, x, y)) is None:
            return
        values = {name: record[name] for name in ("model", *self._names) if name in record} | {
            "methods": [record["method"]]
        }
        if "model" in record:
            self.destination = "minimax", values | {"seed": self["seed"]}
        else:
            values["methods"] += ["standard"]
            self.destination = ("normal", values | {"bounded": "bound" in record, "unknown_variance": "df" in record})
