"""An interval's ends on the screen and in exports: rounded outward, marked where open, and with their level."""

import csv
import io
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from explorer.exports import export
from explorer.pages.normal_answers import with_ends
from explorer.ui import markup


def records(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


@settings(derandomize=True, max_examples=300)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.integers(-15, 15))
def test_a_sentence_holds_the_whole_interval_and_little_more(estimate, below, above, power):
    estimate, lower, upper = (each * 10.0**power for each in (estimate, estimate - below, estimate + above))
    text = with_ends(estimate, lower, upper).replace("−", "-").replace(",", "")
    low, high = map(Fraction, re.search(r"\((.+) to (.+)\)", text).groups())
    assert float(low) <= lower
    assert float(high) >= upper
    assert high - low <= 1.1 * (upper - lower)


def test_a_sentence_does_not_round_an_end_onto_0():
    assert with_ends(1.07, 0.07, 2.07) == "1.07 (0.07 to 2.07)"


@pytest.mark.parametrize("link", ["normal~data:eight-schools~view:intervals~intervals:sidak", "curves~curve:line"])
def test_a_table_rounds_each_end_outward(arrive, link):
    table = arrive(link).scene.table
    for i, column in enumerate(table.shown_columns):
        if sign := ("upper" in column.title.lower()) - ("lower" in column.title.lower()):
            shown = re.findall(f'data-title="{re.escape(column.title)}">([^<]+)<', markup.table(table))
            gaps = sign * (np.array(shown, float) - [row[i] for row in table.rows])
            assert ((gaps >= 0) & (gaps < 0.11)).all()
    assert sum(column.down + column.up for column in table.columns) >= 2


def test_a_projection_is_open_where_its_region_is_cut(arrive):
    user = arrive("minimax~model:two-proportions~methods:~usual:projection~interest:ratio~n1:4~n2:4~x1:4~x2:0")
    assert user.scene.table.rows[0][3].endswith("to 1000, touching the edge: open at the upper bound of ratio")
    (marks,) = (each for each in user.scene.pictures["regions"].series if each.label == "Open end")
    assert (marks.x.tolist(), marks.y.tolist()) == ([1000], [0])
    assert ("An end there is open" in user.said("info"), "Widen" in user.said("info")) == (True, False)
    assert user.set(interest="difference").table.rows[0][3].endswith("to 1, touching the edge")
    assert "open" not in user.set(interest="p1").table.rows[0][3]


@pytest.mark.slow
def test_a_projected_signal_is_closed_by_widen(arrive):
    user = arrive("minimax~model:on-off~methods:~usual:projection~interest:signal~on:14")
    assert user.scene.table.rows[0][3].endswith("to 12, touching the edge: open at the upper bound of signal")
    assert "open" not in user.send(press="widen").table.rows[0][3]


def test_both_csvs_hold_every_digit_of_the_ends_and_the_level(arrive):
    scene = arrive("minimax~model:binomial~methods:~usual:wald~trials:20~successes:7~alpha:0.1").scene
    files = export.files(scene, scene.pictures["regions"])
    (row,) = records(files["table.csv"]())
    assert float(row["p: lower"]) == pytest.approx(0.35 - 1.6448536269514722 * np.sqrt(0.35 * 0.65 / 20), rel=1e-9)
    assert "p: lower" not in markup.table(scene.table)
    assert {(point["Quantity"], point["Level"]) for point in records(files["plot.csv"]())} == {("p", "90%")}
