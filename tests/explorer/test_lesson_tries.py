"""Each step's **Try** is done, and turns out as the step says. No figure of its text goes unchecked.

A function below does one step. It returns the figures that the step works out, or that appear only after the Try.
Those that the step `quotes` are checked in test_lessons.py.
"""

import re

import numpy as np
import pytest
from scipy import stats

from explorer.content.lessons import lessons
from explorer.settings.fields import to_text

TRIES = {}
QUICK = ("promise", "stein", "egg", "dips")
LEVELS = {"95%", "90%", "2.5%", "1.96"}


def step(function):
    name, number = function.__name__.split("_")
    TRIES[name, int(number)] = function


def cell(user, method, title):
    table = user.scene.table
    row = next(row for row in table.rows if row[0].startswith(method))
    return row[[column.title for column in table.columns].index(title)]


def curve(user, picture, label):
    return next(series for series in user.scene.pictures[picture].series if series.label == label)


def height(user, picture, label, x):
    series = curve(user, picture, label)
    return np.interp(x, series.x, series.y)


def at_zero(user, method):
    return cell(user, method, "Expected volume at 0")


def drag(user, x):
    user.send(point="sets", x=x, y=0)


@step
def promise_1(user):
    assert any("MISSED" in user.send(press="draw_1").pictures["draw"].title for _ in range(10))
    return [f"{stats.chi.ppf(0.95, 2):.2f}"]


@step
def promise_2(user):
    user.send(press="play")
    user.page.tick()
    user.send(press="draw_1000")
    before = cell(user, "Standard", "Covered")
    user.set(seed="1")
    assert cell(user, "Standard", "Covered") != before
    assert cell(user, "Standard", "Share") == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / user.page["draws"]))


@step
def promise_3(user):
    assert curve(user, "coverage", "Limaçon").y[1:] == pytest.approx(0.95)
    assert cell(user, "Limaçon", "Volume at this x") < 1
    drag(user, 4)
    assert cell(user, "Limaçon", "Volume at this x") > 1


@step
def stein_1(user):
    def mode():
        density = curve(user, "inclusion", "Density of the norm")
        return density.x[density.y.argmax()]

    before = mode()
    user.set(dim="30")
    assert curve(user, "inclusion", "γ").x[0] < before < mode()


@step
def stein_2(user):
    before = curve(user, "coverage", "James–Stein").y
    user.set(dim="3")
    assert 0.95 < curve(user, "coverage", "James–Stein").y[0] < before[0]
    assert before.min() > 0.95
    user.set(dim="2")
    assert "gains nothing" in cell(user, "James–Stein", "Guarantee")


@step
def stein_3(user):
    user.set(data="efron-morris")
    assert cell(user, "Casella", "Volume at this x") < 0.1


@step
def egg_1(user):
    before = at_zero(user, "Tseng")
    user.set(A="3", B="1")
    assert at_zero(user, "Tseng") != before
    assert curve(user, "coverage", "Tseng–Brown").y == pytest.approx(0.95)


@step
def egg_2(user):
    drag(user, 8)
    assert cell(user, "Tseng", "Volume at this x") > 0.99


@step
def egg_3(user):
    assert not np.isnan(curve(user, "sets", "Tseng–Brown").x).any()
    user.set(A="0.02")
    assert np.isnan(curve(user, "sets", "Tseng–Brown").x).sum() == 1
    return ["0.02"]


@step
def dips_1(user):
    assert user.scene.table.alarms
    assert not user.set(dim="12").table.alarms


@step
def dips_2(user):
    assert curve(user, "inclusion", "Casella–Hwang").y[1] == 1
    user.set(gamma="2.7")
    assert curve(user, "inclusion", "Casella–Hwang").y[1] == 0
    return ["2.7"]


@step
def dips_3(user):
    half = 1.96 * np.sqrt(0.05 * 0.95 / user.page["draws"])
    for _ in range(9):
        user.send(press="draw_1000")
    assert user.page["draws"] == 10_000
    return [f"{half:.3f}"]


@step
def optimising_1(user):
    before = at_zero(user, "Optimised")
    assert user.set(log_volume="true", dim="10").pictures["volume"].log_y
    assert at_zero(user, "Optimised") < before


@step
def optimising_2(user):
    assert user.scene.table.alarms
    assert not user.set(grid="adaptive").table.alarms


@step
def optimising_3(user):
    wide = [height(user, "volume", "Optimised sphere", gamma) for gamma in (0, 4)]
    user.set(spread="0")
    narrow = [height(user, "volume", "Optimised sphere", gamma) for gamma in (0, 4)]
    assert round(wide[0] / narrow[0]) == 2
    return [f"{each:.2f}" for each in (*narrow, wide[1])]


@step
def shape_1(user):
    assert at_zero(user, "James") == pytest.approx(1)
    assert 0.95 < height(user, "coverage", "James–Stein", 8) < 0.952


@step
def shape_2(user):
    saving = 1 - at_zero(user, "Tseng")
    user.set(B="0.4")
    assert "Larger than standard" in cell(user, "Tseng", "Guarantee")
    return [f"{saving:.0%}"]


@step
def shape_3(user):
    assert height(user, "volume", "Tseng–Brown", 3) < height(user, "volume", "Optimised sphere", 3)
    return [f"{1 - at_zero(user, 'Optimised') / at_zero(user, 'Tseng'):.0%}"]


@step
def shape_4(user):
    for x, is_standard in ((2.6, False), (2.7, True), (5, True)):
        drag(user, x)
        assert (cell(user, "Optimal", "Volume at this x") > 0.999) == is_standard
    return [f"{1 - at_zero(user, 'Optimal') / at_zero(user, 'Optimised'):.0%}", "2.7"]


@step
def shape_5(user):
    saving = 1 - at_zero(user, "Limaçon") / at_zero(user, "Optimal")
    assert cell(user, "Limaçon", "At worst") == np.inf
    user.set(dim="10")
    return [f"{saving:.0%}", f"{at_zero(user, 'Optimal') / at_zero(user, 'Limaçon') - 1:.1%}"]


@step
def bound_1(user):
    drag(user, 5.5)
    assert user.scene.pictures["sets"].message == "Standard: the set is empty.\n"


@step
def bound_2(user):
    def reach():
        atoms = (each for each in user.scene.pictures["prior"].series if each.entry == "Minimax size")
        return max(np.nanmax(each.x[each.y > 0.1]) for each in atoms)

    assert reach() == 0
    user.set(bound="6")
    assert reach() > 2


@step
def bound_3(user):
    user.send(view="sizes")
    scene = user.send(point="size", x=0.3, y=70)
    assert (user.page["view"], len(scene.table.rows)) == ("sampling", 2)


@step
def rates_1(user):
    before = curve(user, "sets", "P (box): corner").x[0]
    user.send(row=0, column=1, text="6")
    assert curve(user, "sets", "P (box): corner").x[0] > before


@step
def rates_2(user):
    before = [row[1] for row in user.scene.table.rows]
    after = [row[1] for row in user.set(split="0.2").table.rows]
    assert after[:2] == before[:2]
    assert 0 < abs(after[2] - before[2]) < 0.005


@step
def rates_3(user):
    assert user.said("answer").startswith("Use R")
    user.set(rates="0.001")
    assert user.said("answer").startswith("Use Q")
    return ["0.001"]


@step
def shadows_1(user):
    assert len(user.set(pairs="true").table.rows) == 28
    assert "Tukey" in user.said("detail")
    return [f"{(1 / 6) ** (1 / 8):.1f}"]


@step
def shadows_2(user):
    assert "Do not report it" in user.said("warning")
    half = (cell(user, "Optimised", "Upper") - cell(user, "Optimised", "Lower")) / 2
    user.set(intervals="each")
    return [f"{half:.2f}", f"{(cell(user, 'One', 'Upper') - cell(user, 'One', 'Lower')) / 2:.1f}"]


@step
def shadows_3(user):
    assert user.said("warning") == ""
    user.send(view="sets")
    with_least = at_zero(user, "Optimised")
    user.set(least_radius="0")
    cost = with_least / at_zero(user, "Optimised") - 1
    user.send(view="intervals")
    assert "Do not report it" in user.said("warning")
    return [f"{cost:.0%}", f"{stats.t.ppf(0.975, 10):.2f}"]


@step
def shadows_4(user):
    assert user.scene.table.about["Level"] == "95% each"
    assert user.set(intervals="sidak").table.about["Level"] == "95% together"


@step
def curves_1(user):
    region, ellipse = curve(user, "region", "Region (exact)"), curve(user, "region", "Wald")
    assert np.nanmax(region.x) - ellipse.x.max() > np.nanmin(region.x) - ellipse.x.min() > 0


def short_after_more_draws(user):
    table = user.send(press="draw_1000").table
    return {table.rows[row][0] for row, _ in table.alarms}


@step
def curves_2(user):
    assert short_after_more_draws(user) == {"Wald"}


@step
def curves_3(user):
    assert short_after_more_draws(user) == {"Wald", "Profile"}


@step
def curves_4(user):
    residuals = curve(user, "residuals", "Data").y
    assert max(residuals[0], residuals[-1]) < 0 < residuals[len(residuals) // 2]
    assert user.said("warning") == ""
    for name in ("michaelis-menten", "exponential"):
        user.set(curve=name)
        assert "standard deviation is 10." in user.said("detail")


@step
def nuisance_1(user):
    assert np.nanmin(curve(user, "regions", "Projected region").x) < curve(user, "regions", "No difference").x[0] == 0
    assert np.nanmin(curve(user, "regions", "Likelihood ratio").x) > 0
    assert user.set(interest="").table.about["Quantity"] == "p₁, p₂ together"


@step
def nuisance_2(user):
    for trials in ("10", "30"):
        user.set(n1=trials, n2=trials)
        assert curve(user, "nuisance", "Likelihood ratio").y.min() >= 0.95
        assert curve(user, "nuisance", "Chi-square approximation").y.min() < 0.92


@step
def nuisance_3(user):
    before = np.nanmin(curve(user, "regions", "Least mean size").x)
    user.set(side="lower")
    assert np.nanmin(curve(user, "regions", "Least mean size").x) > before


@step
def wald_1(user):
    user.set(trials="17")
    return [f"{height(user, 'coverage', 'Wald', 0.5):.1%}"]


@step
def wald_2(user):
    covered = height(user, "coverage", "Wald", 0.01)
    user.set(trials="1000")
    assert cell(user, "Wald", "Lowest coverage") < 1e-6
    return ["0.01", f"{covered:.0%}"]


@step
def wald_3(user):
    user.set(usual="wald,wilson,agresti-coull,jeffreys")
    assert cell(user, "Wilson", "Mean length") == pytest.approx(cell(user, "Wald", "Mean length"), rel=0.01)
    for title in ("Lowest coverage", "Mean length"):
        assert cell(user, "Agresti", title) > cell(user, "Jeffreys", title)


@step
def wald_4(user):
    longer = [cell(user, name, "Mean length") / cell(user, "Wilson", "Mean length") for name in ("Likeli", "Clopper")]
    assert cell(user, "Likelihood", "Lowest coverage") >= 0.95
    user.set(usual="wald,wilson,clopper-pearson")
    assert height(user, "length", "Wald", 0.01) < height(user, "length", "Floor", 0.01)
    assert cell(user, "Wald", "Lowest coverage") < 1e-9
    return [f"{each - 1:.0%}" for each in longer]


def test_every_step_is_tried():
    assert set(TRIES) == {(name, i + 1) for name, lesson in lessons().items() for i in range(len(lesson.steps))}


@pytest.mark.parametrize(
    ("name", "number"), [pytest.param(*key, marks=() if key[0] in QUICK else pytest.mark.slow) for key in TRIES]
)
def test_a_step_turns_out_as_it_says(arrive, name, number):
    user = arrive("normal~view:cards")
    user.visit.update({"lesson": name, "step": number})
    user.page, user.scene, written = user.visit.page, user.visit.scene(), user.visit.step
    checked = {*(TRIES[name, number](user) or ()), *written.quotes}
    assert user.said("error") == ""
    figures = set(re.findall(r"\d+\.\d+%?|\d+%", written.text))
    assert checked <= figures <= {*checked, *LEVELS, *map(to_text, written.settings.values())}
