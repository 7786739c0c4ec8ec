"""Pages as functions from settings to scenes, with every job run in this process."""

import csv
import io
import itertools
from pathlib import Path

import numpy as np
import pytest

from compute._checks import Number
from compute.normal_mean import Analysis, confidence_set, fab_intervals
from compute.normal_mean.registry import METHODS
from compute.reliability.sets import FAMILIES
from explorer.content.examples import MEANS
from explorer.exports import export
from explorer.pages.sweeps import PRESETS
from explorer.pages.visit import PAGES, Visit
from explorer.plots import sweeps
from explorer.plots.minimax import TITLES
from explorer.ui import markup
from explorer.ui.messages import Messages

LINKS = (Path(__file__).parents[1] / "fixtures" / "links-1.txt").read_text().split()


def visit(page="normal", **values):
    made = Visit()
    made.go(page, values)
    return made


def errors(scene):
    return [note.text for note in scene.notes if note.level == "error"]


def assert_drawn(scene, rows):
    """Every picture has something in it or says why not, and these rows of the table have their numbers."""
    assert errors(scene) == []
    assert scene.pictures
    assert ">nan" not in markup.table(scene.table)
    for picture in scene.pictures.values():
        assert np.isfinite(picture.ranges()).all()
        assert picture.series or picture.message or not rows
    assert [row[0] for row in scene.table.rows if isinstance(row[1], int | float)] == rows


def ends(made):
    """Each number that has a control, at each of its ends in turn, with the page's scene."""
    made.scene()
    shown = [name for entry in made.page.controls() for name in ([entry] if isinstance(entry, str) else entry)]
    before = dict(made.page.values)
    for name in shown:
        if isinstance(field := made.page.fields.get(name), Number):
            for end in ("low", "high"):
                made.page.set(name, getattr(field, end))
                yield (name, end), made.scene()
                made.page.values.update(before)


def method_cases():
    for name, method in METHODS.items():
        for more in (
            {},
            {"bounded": True},
            {"unknown_variance": True},
            {"reach": "all", "log_volume": True},
            {"view": "sampling", "draws": 9},
        ):
            slow = bool(more) if not method.needs_bound else "bounded" not in more
            more = more | {"bounded": True} if method.needs_bound and "unknown_variance" not in more else more
            marks = pytest.mark.slow if method.solved and slow else ()
            yield pytest.param(name, more, marks=marks, id=f"{name} {more}")


@pytest.mark.parametrize(("method", "more"), list(method_cases()))
def test_every_control_at_both_ends_on_every_method(method, more):
    made, known = visit(methods=[method], **more), METHODS[method]
    for _, scene in ends(made):
        dim, df = made.page["dim"], made.page["df"]
        applies = known.dims[0] <= dim <= known.dims[1]
        if "unknown_variance" in more:
            applies = applies and known.dfs is not None and known.dfs[0] <= df <= known.dfs[1]
        assert_drawn(scene, [known.title] if applies else [])
        assert scene.table.rows[0][-1].startswith("Does not apply: it ") != applies


EMPTY_RANGE = {("lower", "high"): "lower", ("mean_upper", "low"): "upper"}
EMPTY_SPACE = {("h0_low", "high"): "h0", ("h0_high", "low"): "h0"}
EMPTY_SPACE |= {("matter_low", "high"): "omega_m_h0_squared", ("matter_high", "low"): "omega_m_h0_squared"}


@pytest.mark.parametrize(
    ("page", "values", "refused"),
    [
        ("reliability", {"data": "two"}, {}),
        ("reliability", {"data": "pumps"}, {}),
        ("minimax", {"model": "bounded-normal-mean", "methods": ["csq", "mle", "scr"]}, EMPTY_RANGE),
        pytest.param(
            "minimax", {"model": "poisson-signal", "methods": ["lr", "mle", "scr"]}, {}, marks=pytest.mark.slow
        ),
        *(
            pytest.param("minimax", {"model": model, "methods": ["mes", "mr", "lr"]}, refused, marks=pytest.mark.slow)
            for model, refused in (("bounded-normal-mean", EMPTY_RANGE), ("poisson-signal", {}))
        ),
        pytest.param("minimax", {"edit_space": True, "methods": ["csq", "scr"]}, EMPTY_SPACE, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_control_at_both_ends_on_the_other_pages(page, values, refused):
    """`refused` has a word of the message for each end that makes no sense; all others must be drawn."""
    rows = [TITLES[name] for name in values["methods"]] if page == "minimax" else list(FAMILIES.values())
    for end, scene in ends(visit(page, **values)):
        if end in refused:
            assert not scene.pictures
            assert refused[end] in errors(scene)[0]
        else:
            assert_drawn(scene, rows)


@pytest.mark.parametrize(
    ("name", "text"),
    [("alpha", "95"), ("alpha", "0"), ("alpha", "NaN"), ("dim", "0"), ("dim", "2.5"), ("A", "-1"), ("methods", "egg")],
)
def test_bad_entries_get_a_message_and_change_nothing(name, text):
    made = visit()
    before = made.link()
    made.page.set_text(name, text)
    assert errors(made.scene())[0].startswith(f"{name} must be")
    assert made.link() == before


def test_a_method_that_does_not_apply_says_why():
    rows = visit(dim=2, methods=["standard", "berger", "mes"]).scene().table.rows
    assert "gains nothing in one or two" in rows[1][-1]
    assert "needs a bound" in rows[2][-1]


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.split("~")[1])
def test_version_1_links_open_whole(link):
    made = Visit()
    made.open_link(link)
    assert not made.notices
    assert set(link.split("~")[1:]) <= set(made.link().split("~"))


def test_the_fixtures_hold_a_link_for_every_page():
    assert {link.split("~")[1] for link in LINKS} == set(PAGES)


def test_a_damaged_link_keeps_what_is_sound():
    made = Visit()
    made.open_link("1~normal~dim:7~alpha:95~what:1~rubbish~gamma:3~norm_x:1")
    assert (made.page["dim"], made.page["alpha"], made.page["gamma"], made.page["norm_x"]) == (7, 0.05, 3, 1.5)
    assert all(word in errors(made.scene())[0] for word in ("cut short", "alpha must be", "'what'", "'rubbish'"))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_sweep_preset_survives_its_link(preset):
    first, second = visit("sweeps", preset=preset), Visit()
    second.open_link(first.link())
    assert not errors(first.scene())
    assert second.page._spec() == first.page._spec()


@pytest.mark.parametrize("log", [False, True])
def test_a_click_on_a_level_line_opens_the_point_under_it(log):
    records = [{"method": "james-stein", "dim": dim, "volume": 1 + 1e-15 * (dim != 10)} for dim in range(3, 15)]
    picture = sweeps.lines(records, "dim", "volume", [], log, None)
    assert sweeps.nearest(picture, records, 9.1, 1)["dim"] == 9


def test_a_heat_map_of_log_spaced_settings_opens_only_finished_cells():
    values = [0.01, 0.1, 1.0, 10.0]
    records = [{"A": a, "B": b, "volume": a * b} for a in values[:2] for b in values]
    picture = sweeps.heat_map(records, dict(sweeps.axis(records, name, values) for name in "AB"), "volume", None)
    assert picture.x_label == "log₁₀ A"
    assert sweeps.nearest(picture, records, -1.2, 0.7)["volume"] == 1
    assert sweeps.nearest(picture, records, 0, 0) is None


def test_a_link_may_name_only_a_preset():
    made = Visit()
    made.open_link("1~sweeps~preset:egg-dominance~end")
    assert made.page._spec() == visit("sweeps", preset="egg-dominance").page._spec()


def rows_of(text):
    return [[cell.removeprefix("'") for cell in row] for row in csv.reader(io.StringIO(text))]


def assert_same_numbers(printed, exported):
    """The script names the bounds that shape a region, which the table says in words."""
    assert len(printed) == len(exported) > 1
    for heading in set(printed[0]) - {"Shaped by"}:
        for ours, theirs in zip(printed[1:], exported[1:], strict=True):
            a, b = ours[printed[0].index(heading)], theirs[exported[0].index(heading)]
            assert a == b or float(a) == pytest.approx(float(b), rel=1e-9)


@pytest.mark.parametrize(
    ("page", "values"),
    [
        ("normal", {"methods": ["casella-hwang", "mr"], "bounded": True}),
        ("normal", {"data": "efron-morris", "view": "intervals"}),
        ("normal", {"view": "sampling", "draws": 200, "methods": ["james-stein"], "unknown_variance": True}),
        ("minimax", {"methods": ["csq", "scr"]}),
        ("minimax", {"model": "poisson-signal", "view": "sizes", "methods": ["mr"]}),
        ("minimax", {"model": "bounded-normal-mean", "view": "sampling", "draws": 600, "methods": ["mes", "scr"]}),
        ("minimax", {"model": "binomial", "methods": ["scr"], "usual": ["wald", "blaker"]}),
        pytest.param(
            "minimax",
            {"model": "two-proportions", "interest": "ratio", "usual": ["wald", "projection", "approximate"]},
            marks=pytest.mark.slow,
        ),
        ("reliability", {"data": "pumps"}),
        ("reliability", {"view": "simulate", "replications": 30}),
    ],
    ids=str,
)
def test_the_snippet_prints_the_exported_table(printed_by, page, values):
    scene = visit(page, **values).scene()
    files = export.files(scene, next(iter(scene.pictures.values())))
    assert_same_numbers(
        rows_of(printed_by(files["table.py"]().decode())), rows_of(files["table.csv"]().decode("utf-8-sig"))
    )
    for picture in scene.pictures.values():
        assert len(rows_of(export.picture_csv(picture).decode())) > 1 or picture.message


def test_a_curves_snippet_prints_the_exported_curve(printed_by):
    scene = visit(methods=["tseng-brown"]).scene()
    files = export.files(scene, scene.pictures["volume"])
    exported = [row for row in rows_of(files["plot.csv"]().decode("utf-8-sig")) if row[0] != "Floor"]
    assert_same_numbers(rows_of(printed_by(files["plot.py"]().decode())), exported)


def test_labels_stay_text(python):
    made = visit(data="file", view="intervals")
    made.page.tools["file"].receive(b'name,est,se\n<img src=x>,1,1\n=1+1,2,1\n"\'); $$x$$ \\",0,1\n')
    scene = made.scene()
    files = export.files(scene, scene.pictures["intervals"])
    svg = export.image(export.as_json(scene.pictures["intervals"]), "svg").decode()
    assert "<img" not in markup.table(scene.table) + svg + made.link()
    assert all(b",'=1+1" in files[name]() and b",=1+1" not in files[name]() for name in ("table.csv", "plot.csv"))
    assert "'); $$x$$ \\" in python("-c", scene.snippet)


def test_an_oversize_or_broken_upload_is_refused():
    messages = Messages(visit(data="file"), print)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        messages.handle({"upload": "file", "start": 0, "size": 10**9, "data": ""})
    with pytest.raises(ValueError, match="interrupted"):
        messages.handle({"upload": "file", "start": 5, "size": 9, "data": ""})


def test_an_edited_row_is_named_when_it_is_wrong():
    made = visit("reliability")
    made.scene()
    made.page.edit(2, 1, "1.5")
    scene = made.scene()
    assert scene.editor.rows[2][1] == "1.5"
    assert errors(scene) == ["failures in row 3 must be a whole number from 0 to 1e12, not 1.5"]


def test_a_teachers_lesson_needs_no_python(tmp_path, monkeypatch):
    (tmp_path / "mine.md").write_text("# Mine\n\n## One\n\nLook.\n\n```toml\ndim = 9\n```\n")
    (tmp_path / "broken.md").write_text("# Broken\n\n## One\n\nNo settings.\n")
    monkeypatch.setenv("CONFSET_LESSONS", str(tmp_path))
    made = Visit()
    made.set("lesson", "mine")
    assert (made.page["dim"], made.step.text) == (9, "Look.")
    made.set("lesson", "broken")
    assert "no ```toml block" in errors(made.scene())[0]


def shadow_figures():
    schools, alike = MEANS["eight-schools"].means, MEANS["five-alike"].means
    data = Analysis(schools.estimates, schools.errors)
    egg = confidence_set("tseng-brown", 8)
    assert 1 / egg.radius_ratio(data.norm_x) ** 8 == pytest.approx(6, abs=0.5)
    wider = np.mean(data.intervals(egg).widths / data.textbook("sidak").widths)
    shorter = np.mean(fab_intervals(schools.estimates, schools.errors).widths / data.textbook("each").widths)
    data = Analysis(alike.estimates, alike.errors, contrasts=True)
    free, held = (confidence_set("optimized-sphere", 4, df=10, least_radius=least) for least in (0, 2.23))
    return [
        f"{wider:.2f} times as wide as Šidák",
        f"{shorter:.2f} times as wide as z",
        rf"\pm {data.intervals(free).widths[0] / 2:.2f}$",
        rf"\pm {data.textbook('each', df=10).widths[0] / 2:.1f}$",
        f"is {held.scaled_expected_volume(0) / free.scaled_expected_volume(0) - 1:.0%} more",
    ]


def nuisance_figures():
    chosen = {"model": "two-proportions", "interest": "difference", "methods": ["average", "lr"], "truth": "0.5 0.5"}
    scene = visit("minimax", **chosen).scene()
    usual = next(series for series in scene.pictures["nuisance"].series if series.entry.startswith("Chi-square"))
    return [*(f"{row[1]:.2f} long" for row in scene.table.rows[:3]), f"{usual.y.min():.1%}"]


def wald_figures():
    from compute.audit import audit
    from compute.minimax import Binomial

    chosen = {"view": "coverage", "model": "binomial", "trials": 100, "usual": ["wilson", "clopper-pearson"]}
    ours, wilson, exact = visit("minimax", methods=["lr"], **chosen).scene().table.rows
    return [
        *(f"{audit('wald', Binomial(n)).coverage(0.5):.1%}" for n in (40, 17)),
        f"covered {audit('wald', Binomial(100)).coverage(0.01):.0%}",
        f"down to {wilson[1]:.1%}",
        f"coverage is {wilson[2]:.1%}",
        *(f"is {row[3] / wilson[3] - 1:.0%} longer" for row in (ours, exact)),
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::compute.normal_mean.CoverageWarning")
def test_the_figures_in_the_lessons():
    from compute._rounding import rounded_down
    from compute.normal_mean import volume_floor
    from compute.reliability import system_bound

    cut, mes, mr = (confidence_set(m, 1, bound=3).scaled_expected_volume([0, 3]) for m in ("standard", "mes", "mr"))
    sagging = confidence_set("optimized-sphere", 5, knots="paper", grid="paper")
    steps = ["tseng-brown", "optimized-sphere", "optimal-shape", "limacon"]
    volumes = [1, *(confidence_set(method, 3).scaled_expected_volume(0) for method in steps)]
    figures = {
        "shape": [
            f"{confidence_set('james-stein', 3).coverage(0):.1%}",
            *(f"{volume:.2f}" for volume in volumes[1:]),
            *(f" {1 - after / before:.0%}" for before, after in itertools.pairwise(volumes)),
            f"= {confidence_set('optimal-shape', 3).corner:.1f}$",
            f"within {confidence_set('optimal-shape', 10).verification.distance_from_floor:.1%}",
        ],
        "promise": [f"radius {confidence_set('standard', 2).standard_radius:.2f}"],
        "stein": [f"{confidence_set('casella-hwang', 10).scaled_expected_volume(0):.0%}"],
        "egg": [
            f"{confidence_set('tseng-brown', 3).radius_ratio(0):.3f}",
            f"= {confidence_set('tseng-brown', 3, B=0.4).dominance().fails_at:.1f}$",
        ],
        "dips": [
            f"{confidence_set('casella-hwang', 3).minimum_coverage().value:.2%}",
            f"across {confidence_set('casella-hwang', 3).radius(0):.1f}",
            f"{1.96 * (0.05 * 0.95 / 1000) ** 0.5:.3f}",
        ],
        "optimising": [
            f"{confidence_set('optimized-sphere', 5).scaled_expected_volume(0):.2f} of",
            f"under {volume_floor(0, dim=5):.2f}",
            f"{sagging.minimum_coverage().value:.1%}",
        ],
        "bound": [
            f"{cut[0]:.2f} of",
            f"{mes.max():.2f} of",
            f"{mr[0]:.2f} at 0 and {mr[1]:.2f} at the bound",
            f"{mes[0]:.2f} and {mes[1]:.2f}",
        ],
        "rates": [
            str(rounded_down(system_bound([0] * 5 + [1] * 15, 100, 2, family=family).value, 3)) for family in "PQR"
        ],
    }
    figures["shadows"], figures["nuisance"] = shadow_figures(), nuisance_figures()
    figures["wald"] = wald_figures()
    lessons = Visit().lessons
    assert figures.keys() == lessons.keys() - {"curves"}  # whose figures are all on the screen: see test_lessons.py
    for name, expected in figures.items():
        text = " ".join(step.text for step in lessons[name].steps)
        assert [figure for figure in expected if figure not in text] == []
