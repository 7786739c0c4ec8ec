"""The page Fit a curve and the command `confset fit`."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import confset
from benchmarks.curve_cases import MICHAELIS_MENTEN, PUROMYCIN
from compute.errors import APOLOGY
from explorer import cli
from explorer.content.curves import EXAMPLES, USUAL
from explorer.exports import export
from explorer.pages.visit import Visit
from explorer.ui import markup

LINE = b"state,t,size\n" + b"".join(b"%s,%d,%g\n" % (s, t, 2 * t + (t % 3) / 2) for s in (b"a", b"b") for t in range(6))


def visit(**values):
    made = Visit()
    made.go("curves", values)
    return made


def notes(scene, level):
    return [note.text for note in scene.notes if note.level == level]


def opened(content, **values):
    made = visit(data="file", **values)
    made.page.tools["file"].receive(content)
    return made


def test_the_first_screen_has_the_librarys_intervals_and_its_script_prints_them(printed_by):
    scene = visit().scene()
    assert list(scene.pictures) == ["fit", "residuals", "region", "intervals"]
    half = confset.fit(MICHAELIS_MENTEN, PUROMYCIN).interval("half")
    assert scene.table.rows[0][:5] == ["half", pytest.approx(half.estimate), *map(pytest.approx, half), "exact"]
    assert str(half) in notes(scene, "answer")[0]
    exported = export.table_csv(scene.table).decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(printed_by(scene.snippet)))) == list(csv.reader(io.StringIO(exported)))


def test_sampling_counts_what_the_library_counts(printed_by):
    scene = visit(data="doses", view="sampling", draws=40).scene()
    printed = list(csv.reader(io.StringIO(printed_by(scene.snippet))))[1:]
    assert [[name, float(share)] for name, share in printed] == [row[:2] for row in scene.table.rows]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "curve"),
    [*((name, None) for name in EXAMPLES), *(("doses", name) for name in USUAL if name not in ("chance", "peak"))],
)
def test_every_example_and_usual_curve_is_drawn(data, curve):
    scene = visit(data=data, **({"curve": curve} if curve else {})).scene()
    assert notes(scene, "error") == []
    assert all(picture.series and np.isfinite(picture.ranges()).all() for picture in scene.pictures.values())
    assert ">nan" not in markup.table(scene.table)


@pytest.mark.slow
def test_a_peak_is_refused_for_data_that_only_rise_and_drawn_once_it_has_bounds():
    made = visit(data="doses", curve="peak")
    (error,) = notes(made.scene(), "error")
    assert error.endswith("give it bounds or choose another")
    made.page.set("bounds", "place=0:100, width=10:100")
    scene = made.scene()
    assert (notes(scene, "error"), len(scene.table.rows)) == ([], 4)


def test_a_table_of_two_numeric_columns_needs_no_choice_and_a_link_restores_the_rest():
    made = opened(LINE, interest="slope * 2")
    made.page.set("where", "state=a")
    scene = made.scene()
    assert (made.page.displayed("formula"), made.page._own.report.rows) == ("size ~ intercept + slope * t", 6)
    assert [row[0] for row in scene.table.rows] == ["slope * 2", "intercept", "slope"]
    again = Visit()
    again.open_link(made.link())
    assert again.page.public() == made.page.public()


def test_a_wider_table_asks_and_the_menu_answers():
    made = opened(b"year,t,size\n" + b"".join(b"%d,%d,%g\n" % (1990 + t * t, t, 2 * t + t % 2) for t in range(6)))
    assert "choose the predictor and the response" in notes(made.scene(), "error")[0]
    made.page.choose_role(1, "x")
    made.page.choose_role(2, "y")
    assert notes(made.scene(), "error") == []


def test_a_column_with_a_parameters_name_stays_a_column():
    made = opened(b"slope,height\n1,2\n2,4.2\n3,5.9\n4,8.1\n")
    assert [row[0] for row in made.scene().table.rows] == ["intercept", "slope_"]


def test_editing_a_usual_formula_makes_it_the_users_own_and_new_data_start_clean():
    made = visit(interest="2 * half")
    made.page.set_text("formula", "rate ~ most * cnc / (half + conc) +")
    assert made.page["curve"] == "own"
    assert "missing at the end" in notes(made.scene(), "error")[0]
    made.page.set_text("formula", "rate ~ most * cnc / (half + cnc)")
    assert "did you mean conc" in notes(made.scene(), "error")[0]
    made.page.set("data", "bioassay")
    assert made.page.public() == visit(data="bioassay").page.public()


WORDS = st.sampled_from(["a", "b", "t", "exp(a)", "log(t - a)", "0", "1e300", "9^9^9", "abs(b)", "sqrt(a)", "t^a"])


@pytest.mark.parametrize("examples", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_any_formula_from_a_link_is_fitted_or_refused_in_our_own_words(examples):
    @settings(max_examples=examples)
    @given(st.lists(st.tuples(st.sampled_from("+-*/^"), WORDS), min_size=1, max_size=3))
    def check(terms):
        made = opened(LINE, view="sampling", formula="size ~ t" + "".join(map("".join, terms)))
        scene = made.scene()
        assert APOLOGY not in notes(scene, "error")
        assert scene.table is None or ">nan" not in markup.table(scene.table)

    check()


def run(capsys, tmp_path, content, *arguments):
    (tmp_path / "table.csv").write_bytes(content)
    status = cli.main(["fit", str(tmp_path / "table.csv"), *arguments])
    return status, *capsys.readouterr()


def test_the_command_gives_json_with_null_for_an_open_end(capsys, tmp_path):
    flags = "--bounds", "k=0:", "--start", "k=5,v=20", "--interest", "v / k", "--json"
    status, out, err = run(capsys, tmp_path, LINE, "size ~ v * t / (k + t)", *flags)
    rows = {row["label"]: row for row in json.loads(out)["intervals"]}
    assert (status, list(rows), rows["k"]["upper"], rows["k"]["guarantee"]) == (0, ["v", "k", "v / k"], None, "exact")
    assert rows["v / k"]["lower"] < rows["v / k"]["estimate"] < rows["v / k"]["upper"]
    assert "Not used: state" in err
    assert "The interval for k is open" in err


@pytest.mark.parametrize(
    ("heading", "flags", "message"),
    [
        (b"sigma", (), "--sigma-column sigma"),
        (b"n", (), "binomial"),
        (b"other", ("--bounds", "a=0"), "like 0:10"),
        (b"other", ("--start", "a"), "like a=1"),
    ],
)
def test_the_command_stops_at_a_column_that_would_change_the_answer_and_at_bad_flags(
    capsys, tmp_path, heading, flags, message
):
    status, _, err = run(capsys, tmp_path, b"x,y," + heading + b"\n1,2,9\n2,4,9\n3,7,9\n", "y ~ a * x", *flags)
    assert status == 2
    assert message in err


def test_the_figures_in_the_lesson():
    made = Visit()
    made.set("lesson", "curves")
    text = " ".join(step.text for step in made.steps)
    enzyme = confset.fit(MICHAELIS_MENTEN, PUROMYCIN)
    assert all(
        f"{lower:.3f} to {upper:.3f}" in text for lower, upper in (enzyme.interval("half"), enzyme.textbook("half"))
    )
