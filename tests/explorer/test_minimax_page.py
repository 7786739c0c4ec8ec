"""What the page for any model says of counts, of one quantity and of the bounds."""

import pytest

from compute import minimax
from explorer.pages.visit import Visit


def visit(**values):
    made = Visit()
    made.go("minimax", values)
    return made


def rows(scene):
    return {row[0]: row for row in scene.table.rows}


def notes(scene):
    return " ".join(note.text for note in scene.notes)


def test_a_proportion_stands_beside_the_classical_intervals():
    found = rows(visit(model="binomial", trials=10, successes=3, methods=["lr"]).scene())
    assert found["Blaker"][3] == "0.08726 to 0.6195"
    assert found["Clopper–Pearson"][3] == "0.06673 to 0.6525"
    assert found["Likelihood ratio"][1] == minimax.solve(minimax.Binomial(10), "lr").region([3]).size


def test_a_scan_range_that_shapes_the_answer_is_named():
    made = visit(model="poisson-signal", background=50, upper=30, count=65, alpha=0.1, methods=["lr"])
    assert "upper bound of signal" in notes(made.scene())
    made.page.set("upper", 100)
    assert "upper bound of signal" not in notes(made.scene())


def warnings(scene):
    return " ".join(note.text for note in scene.notes if note.level == "warning")


def test_a_best_fit_against_a_range_to_scan_is_a_warning_and_one_at_a_natural_limit_is_not():
    made = visit(model="poisson-signal", background=3, upper=15, count=22, methods=["lr"])
    assert "pressed against the upper bound of signal" in warnings(made.scene())
    made.page.set("count", 1)
    assert warnings(made.scene()) == ""
    assert "lower bound of signal (a natural limit)" in notes(made.scene())


def test_a_limit_with_little_power_is_a_warning_and_is_not_called_feldman_and_cousins():
    scene = visit(model="poisson-signal", background=10, upper=30, count=4, side="upper", methods=["lr"]).scene()
    assert "two-sided likelihood ratio interval is 0 to" in warnings(scene)
    assert "Feldman" not in str(scene.table.rows)


def test_the_supernovae_name_their_constraint_and_each_extent():
    scene = visit(methods=["csq"]).scene()
    assert "the range of Ωₘ H₀²" in notes(scene)
    assert rows(scene)["Chi-square"][3].startswith("Ωₘ 0.")


def test_an_interest_stands_beside_its_rivals_with_the_coverage_of_each():
    scene = visit(model="two-proportions", interest="difference", methods=["lr"], truth="0.5 0.5").scene()
    ours, projected, usual = (row[1] for row in scene.table.rows)
    assert usual < ours < projected
    lowest = {series.entry: series.y.min() for series in scene.pictures["nuisance"].series}
    assert lowest["Chi-square approximation"] < lowest["Promised"] <= lowest["Likelihood ratio"]
    assert lowest["Likelihood ratio"] < lowest["Projected region"]


def test_a_limit_and_the_inner_level_reach_the_rule():
    made = visit(model="binomial", trials=10, successes=3, methods=["lr"], side="upper", inner=True)
    drawn = {series.label: series.x for series in made.scene().pictures["regions"].series}
    rule = minimax.solve(minimax.Binomial(10), "lr", side="upper")
    assert max(drawn["Likelihood ratio"]) == pytest.approx(rule.region([3]).extent[0, 1])
    assert max(drawn["Likelihood ratio: inner level"]) == pytest.approx(rule.region([3], alpha=0.32).extent[0, 1])


@pytest.mark.slow
def test_a_choice_that_clashes_changes_the_other_setting_and_says_so():
    made = visit(methods=["csq", "scr"])
    made.page.set("model", "two-proportions")
    assert made.page["methods"] == ("scr",)
    made.page.set("interest", "ratio")
    made.page.set("x1", 14)
    assert (made.page["methods"], made.page["n1"]) == (("lr",), 14)
    assert "no more can succeed than are tried" in notes(made.scene())


def test_a_link_keeps_the_interest_and_refuses_an_unknown_one():
    made = Visit()
    made.open_link(visit(model="two-proportions", n1=3, n2=3, x1=2, interest="odds-ratio", methods=["lr"]).link())
    assert made.scene().pictures["regions"].title == "Intervals for the odds ratio, group 1 over group 2 (95%)"
    made.open_link(made.link().replace("odds-ratio", "sum"))
    assert "interest must be one of" in notes(made.scene())
