"""After any actions, a page shows what a fresh one would, given the same visible settings and the same files."""

import base64
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from compute._checks import Number
from compute.errors import InputError
from compute.minimax.models import supernovae
from explorer.pages.page import VIEW
from explorer.pages.visit import PAGES, Visit
from explorer.plots import stored
from explorer.settings.fields import Action, Flag, Option, Upload
from explorer.ui.messages import Messages
from explorer.work import jobs

IN_THE_PLOTS = ("angle", "draws")  # settings that a plot shows in place of a control
TOO_LARGE = None


def survey(count, shift):
    rows = np.column_stack(supernovae.simulated_survey())[:: 182 // count]
    return ("z,mu,sigma\n" + "".join(f"{z},{mu + shift},{sigma}\n" for z, mu, sigma in rows)).encode()


class Case(NamedTuple):
    """`starts` are links. `texts` has what may be entered, where a control's own options would be slow or unknown."""

    starts: list[str]
    texts: dict[str, list[str]]
    files: tuple[bytes, ...] = ()
    pictures: tuple[str, ...] = ()


MANY_PARTS = b"name,failures,trials\n" + b"".join(b"%c%d,%d,900\n" % (97 + i % 3, i, i % 2) for i in range(8))
SMALL = {"n1": "2", "n2": "3", "x1": "0", "x2": "3", "upper_signal": "2", "upper_background": "1", "on": "3"}
SMALL |= {"off": "1", "tau": "1", "alpha": "0.05", "seed": "0"}
AS_LINK = "~".join(f"{name}:{text}" for name, text in SMALL.items())
CASES = {
    "normal": Case(
        ["methods:standard", "data:file~view:intervals~intervals:auto~question:auto~methods:standard"],
        {
            "methods": ["standard", "standard,james-stein", "tseng-brown", ""],
            "data": ["none", "eight-schools", "five-alike", "file"],
            "dim": ["1", "3", "x"],
            "guess": ["2", "x", ""],
            "vector": ["1 2 3", ""],
            "from_rank": ["3", "x"],
            "compare": ["a - b", "nobody"],
            "terms": ["a, b", ""],
            "intervals": ["auto", "each", "sidak", "tukey", "projection"],
            "question": ["auto", "each", "together", "pairs", "average", "compare", "pooled", "other"],
            "bound": ["3", "x"],
        },
        (
            b"name,est,se\na,1,1\nb,2,1\nc,0,2\n",
            b"name,odds ratio,lower,upper\na,2,1,4\nb,1,0.5,2\nc,3,1,9\n",
            b"name,est,se\n" + b"".join(b"r%d,%d,1\n" % (i, i % 7) for i in range(120)),
        ),
        ("sets",),
    ),
    "minimax": Case(
        ["model:bounded-normal-mean~methods:scr", "model:binomial~methods:scr"],
        {
            "model": ["bounded-normal-mean", "poisson-signal", "binomial"],
            "methods": ["scr", "mle", ""],
            "usual": ["wald", ""],
            "view": ["regions", "sizes", "sampling", "cards"],
            "side": ["both"],
            "truth": ["0.5", "99", "x", ""],
        },
        pictures=("size", "draw"),
    ),
    "minimax, games": Case(
        ["model:bounded-normal-mean~methods:mes,scr", "model:binomial~trials:4~successes:1~methods:mr~view:coverage"],
        {
            "model": ["bounded-normal-mean", "binomial"],
            "methods": ["mes", "mr,scr", "average"],
            "usual": ["wald", "wilson,blaker", ""],
            "alpha": ["0.05", "x"],
            "seed": ["0"],
            "lower": ["-3", "99"],
            "mean_upper": ["15", "1"],
            "trials": ["4", "x"],
            "successes": ["0", "4"],
            "truth": ["0.5", "x", ""],
        },
        pictures=("size", "draw"),
    ),
    "minimax, one quantity": Case(
        [
            f"{AS_LINK}~model:two-proportions~methods:lr~interest:difference",
            f"{AS_LINK}~model:two-proportions~methods:~interest:ratio~view:coverage~usual:wald",
            f"{AS_LINK}~model:on-off~methods:~interest:signal~usual:wald",
        ],
        {
            "model": ["two-proportions", "on-off"],
            "methods": ["lr", "scr", ""],
            "usual": ["wald", "approximate", ""],
            "view": ["regions", "coverage", "sampling", "cards"],
            "interest": ["", "difference", "signal", "p1"],
            "truth": ["0.5 0.25", "0.5", ""],
            "across": ["1", "2", "3"],
            **{name: ["x", usual] for name, usual in SMALL.items()},
        },
        pictures=("draw",),
    ),
    "minimax, supernovae": Case(
        ["sample:file~methods:"],
        {
            "model": ["supernovae"],
            "methods": [""],
            "view": ["regions", "cards"],
            "interest": [""],
            "sample": ["simulated", "file", "file"],
            "offset": ["0.2", "-1", "x"],
            "min_z": ["0.1"],
            "where": ["a=b", ""],
        },
        (survey(20, 0), survey(15, 0.1)),
    ),
    "curves": Case(
        ["data:file~curve:line"],
        {
            "data": ["file"],
            "curve": ["line", "own"],
            "formula": ["y ~ a * x", "y ~ a + b * x + c * x^2", "y ~"],
            "family": ["normal", "binomial"],
            "sigma": ["0.2", "x", ""],
            "interest": ["a", "nobody", ""],
            "view": ["fit", "cards"],
        },
        (b"x,y\n1,2.1\n2,3.9\n3,6.2\n4,7.8\n5,10.1\n", b"x,y\n1,5\n2,3.9\n3,3.2\n4,1.8\n5,1.1\n"),
    ),
    "reliability": Case(
        ["data:two~replications:10", "data:file~replications:10"],
        {
            "data": ["two", "pumps", "file"],
            "replications": ["10", "x"],
            "rates": ["0.02", "x"],
            "mission_time": ["5", "x", ""],
        },
        (b"name,failures,trials\na,1,50\nb,0,80\n", b"name,failures,hours\na,2,5000\nb,1,9000\nc,0,700\n", MANY_PARTS),
    ),
    "sweeps": Case(["dim:3"], {"dim": ["3..5", "x", "4"], "upper": ["2", ""], "gammas": ["1", "x"], "plotted": [""]}),
    "papers": Case(["item:belyaev-example"], {"item": ["belyaev-example", "tb-figure-1", "tb-section-4"]}),
}
NOT_PRESSED = ("run", "fetch", "explore", "previous", "next", "draw_1000", "draw_100", "bring_back")


def entries(case, field):
    if field.name in case.texts:
        return case.texts[field.name]
    if isinstance(field, Option):
        return list(field.options)
    if isinstance(field, Flag):
        return ["true", "false"]
    if isinstance(field, Number):
        usual = field.default_for(3)
        return ["x", str(usual), str(usual + 1 if field.whole else 1.5 * usual)]
    return {"find": ["a", ""], "sort": ["Estimate", "Failures", ""]}.get(field.name, ["", "x"])


def send_file(messages, name, content):
    size = 10**9 if content is TOO_LARGE else len(content)
    messages.handle({"upload": name, "start": 0, "size": size, "data": base64.b64encode(content or b"").decode()})


def seen(page, scene):
    """Less the notes on what has just happened: a change that the page made, or an entry that it refused."""
    return {
        "controls": [name for name in page.visible(scene) if name not in ("read_afresh", "bring_back")],
        "notes": [note for note in scene.notes if note.level != "change" and note.text not in page.errors.values()],
        "table": scene.table and repr(scene.table),
        "pictures": {name: repr(stored.to_plain(picture)) for name, picture in scene.pictures.items()},
        "rest": (scene.intro, scene.prose, scene.editor, scene.snippet),
    }


def machine(name, case):
    class Visitor(RuleBasedStateMachine):
        @initialize(start=st.sampled_from(case.starts))
        def arrive(self, start):
            self.visit, self.file = Visit(), None
            self.visit.open_link(f"1~{name}~{start}~end")
            self.page, self.messages = self.visit.page, Messages(self.visit, print)
            self.draw()

        def draw(self):
            self.visit.notices.clear()
            self.scene = self.visit.scene()
            self.shown = self.page.visible(self.scene)

        def send(self, message):
            self.messages.handle(message)
            self.draw()

        def tools(self, kind):
            return [each for each in self.shown if isinstance(self.page.tools.get(each), kind)]

        @rule(data=st.data(), times=st.integers(1, 3))
        def enter(self, data, times):
            for _ in range(times):
                names = [each for each in self.shown if each in self.page.fields and each != "pasted"]
                chosen = data.draw(st.sampled_from(names + 2 * [each for each in names if each in case.texts]))
                text = data.draw(st.sampled_from(entries(case, self.page.fields[chosen])))
                self.send({"view": text} if chosen == VIEW else {"set": chosen, "text": text})

        @rule(data=st.data())
        def press(self, data):
            if names := [each for each in self.tools(Action) if each not in NOT_PRESSED]:
                self.send({"press": data.draw(st.sampled_from(names))})

        @rule(content=st.sampled_from([*case.files, *case.files, b"rubbish", TOO_LARGE]))
        def open_file(self, content):
            if "file" in self.tools(Upload):
                self.file = content
                try:
                    send_file(self.messages, "file", content)
                except InputError:
                    assert content is TOO_LARGE
                self.draw()

        @rule(
            x=st.sampled_from([0.5, 99.0]), row=st.integers(0, 1), column=st.integers(1, 2), text=st.sampled_from("39x")
        )
        def touch(self, x, row, column, text):
            for picture in set(case.pictures) & set(self.scene.pictures):
                self.send({"point": picture, "x": x, "y": 1.0})
            if self.scene.editor:
                self.send({"row": row, "column": column, "text": text})

        @rule(way=st.sampled_from([({"press": "lessons"},) * 2, ({"go": "reliability"}, {"go": name})]))
        def look_elsewhere(self, way):
            self.draw()
            before = seen(self.page, self.scene)
            for message in way:
                self.messages.handle(message)
                self.visit.scene()
            self.draw()
            assert seen(self.visit.page, self.scene) == before

        @invariant()
        def only_what_is_shown_has_errors(self):
            assert set(self.page.errors) <= set(self.shown)

        @invariant()
        def is_as_a_fresh_page(self):
            visit = Visit()
            visit.go(name)
            page = visit.page
            if self.file is not None:
                send_file(Messages(visit, print), "file", self.file)
            names = [each for each in (*self.shown, *IN_THE_PLOTS) if each in page.fields]
            for _ in range(3):  # a table that is met for the first time may suggest settings of its own
                page.values |= {each: self.page[each] for each in names}
                scene = page.scene()
                self.copy_cells(page, scene.editor)
            used, fresh = seen(self.page, self.scene), seen(page, page.scene())
            differing = [
                f"{part}: {used[part]!r:.600}\nnot {fresh[part]!r:.600}" for part in used if used[part] != fresh[part]
            ]
            assert not differing, "\n".join(differing)

        def copy_cells(self, page, editor):
            """Those that Find leaves out are part of the table too."""
            if editor and self.scene.editor:
                page._grid.cells = [list(row) for row in self.page._grid.cells]

    return Visitor


@pytest.fixture(autouse=True)
def each_job_runs_once(monkeypatch):
    """A job's result depends on its arguments alone, so the two pages may share it."""
    results, start = {}, jobs.Jobs._start

    def remembering(self, label, call):
        if call not in results:
            start(self, label, call)
            results[call] = self._results[call]
        self._results[call] = results[call]

    monkeypatch.setattr(jobs.Jobs, "_start", remembering)


def test_every_page_has_a_case():
    assert set(PAGES) <= set(CASES)


@pytest.mark.parametrize(
    ("name", "examples"),
    [
        *((name, 4) for name in ("normal", "reliability", "sweeps")),
        *(pytest.param(name, 40, marks=pytest.mark.slow) for name in CASES),
    ],
)
def test_a_used_page_is_as_a_fresh_one(name, examples):
    options = settings(
        max_examples=examples,
        stateful_step_count=10,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(0)(machine(name.partition(",")[0], CASES[name])), settings=options)
