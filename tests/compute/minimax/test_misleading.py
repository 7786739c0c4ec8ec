"""Answers that keep their coverage and could still mislead: each is warned of, refused or put right."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.models import Binomials, UniformMaximum
from compute import minimax
from compute.minimax import ResultWarning

unwarned = pytest.mark.filterwarnings("error::compute.minimax.ResultWarning")


def changed(model, **attributes):
    vars(model).update(attributes)
    return model


@pytest.mark.parametrize(
    ("model", "side", "x", "two_sided"),
    [
        (minimax.BoundedNormalMean(0, 10), "upper", [-1.2], r"0 to 0\.9[67]"),  # Feldman and Cousins: 0.97
        (minimax.BoundedNormalMean(-10, 0), "lower", [1.2], r"-0\.9[67]\d* to 0"),
    ],
)
def test_a_limit_with_little_power_comes_with_the_two_sided_interval(model, side, x, two_sided):
    with pytest.warns(
        ResultWarning, match=f"{side} limit excludes.*two-sided likelihood ratio interval is {two_sided}"
    ):
        region = minimax.solve(model, "lr", side=side).region(x)
    assert region.warnings == [region.caution]
    assert region.caution in repr(region)


def test_fewer_counts_than_the_background_give_feldman_and_cousins_interval_in_the_warning():
    model = minimax.PoissonSignal(10, 30)
    with pytest.warns(ResultWarning, match="overstates what was learned"):
        region = minimax.solve(model, "lr", side="upper").region([4])
    quoted, joint = float(region.caution.split()[-1][:-1]), minimax.solve(model, "lr").region([4]).extent[0, 1]
    assert quoted == pytest.approx(joint, abs=0.04)  # a slab is 0.035 thick


def test_the_power_that_is_warned_of_is_the_normal_one():
    rule = minimax.solve(minimax.BoundedNormalMean(0, 10), "lr", side="upper")
    with pytest.warns(ResultWarning, match=f"its power against them is {stats.norm.cdf(-1.1):.0%}"):
        rule.region([-1.1])
    assert rule.region([-0.9]).caution is None


@pytest.mark.parametrize(
    ("model", "arguments", "x", "edge"),
    [
        (minimax.OnOff(1, 4, (0, 3)), {"interest": "signal"}, [9, 2], ("signal", "high")),
        (minimax.OnOff(1, 9, (0, 2)), {"interest": "signal"}, [6, 4], ("background", "high")),
        (minimax.PoissonSignal(3, 15), {}, [20], ("signal", "high")),
        (minimax.GaussianModel(np.log, {"a": (0.1, 10, "log")}, sigma=1), {}, [-2.5], ("a", "low")),
        (minimax.Supernovae([0.1, 0.5, 1], 0.05), {"method": "scr"}, [38.3, 42.1, 43.5], "constraint"),
    ],
)
def test_a_best_fit_that_is_pressed_against_a_range_to_scan_is_warned_of(model, arguments, x, edge):
    with pytest.warns(ResultWarning, match="best fit is pressed against"):
        region = minimax.solve(model, **{"method": "lr"} | arguments).region(x)
    assert region.pressed_against == (edge,)
    with pytest.warns(ResultWarning, match="best fit is pressed against"):
        assert minimax.best_fit(model, x).on_boundary


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (minimax.PoissonSignal(3, 40), [1]),
        (minimax.Binomial(10), [10]),
        (minimax.GaussianModel(np.asarray, {"a": (0, 30)}, sigma=1, natural_limits=[("a", "low")]), [-1]),
    ],
)
@unwarned
def test_a_natural_limit_is_named_as_one_and_gets_no_warning(model, x):
    region = minimax.solve(model, "lr").region(x)
    assert region.limited_by == region.natural_limits != ()
    assert "(a natural limit)" in repr(region)
    assert "Widen" not in repr(region)


@unwarned
def test_a_best_fit_just_inside_a_range_gets_no_warning():
    model = minimax.GaussianModel(np.asarray, {"a": (0, 5)}, sigma=1)
    assert minimax.solve(model, "lr").region([4.98]).warnings == []


@pytest.mark.parametrize("limits", [("p", "low"), [("q", "low")], [("p", "lower")], 3])
def test_natural_limits_that_name_no_edge_are_refused(limits):
    with pytest.raises(minimax.ModelError, match="natural_limits must be a list of edges"):
        minimax.solve(changed(minimax.Binomial(5), natural_limits=limits), "lr")


def test_a_stored_game_is_not_given_to_a_model_that_does_something_else(empty_cache):
    half = changed(minimax.BoundedNormalMean(-4, 4), constraint=lambda theta: np.abs(theta[:, 0]) <= 1)
    assert minimax.solve(half, "mes").value_bounds.upper < 2
    assert minimax.solve(minimax.BoundedNormalMean(-4, 4), "mes").value_bounds.lower == pytest.approx(3.44, abs=0.01)

    def mean_length(model):
        return minimax.solve(model, "average", interest="difference").value_bounds.lower

    doubled = minimax.TwoProportions(2, 2)
    doubled.interests["difference"] = lambda theta: 2 * (theta[..., 0] - theta[..., 1])
    assert mean_length(doubled) == pytest.approx(2 * mean_length(minimax.TwoProportions(2, 2)))


@pytest.mark.parametrize(
    ("model", "x", "best"),
    [
        (changed(minimax.TwoProportions(10, 10), constraint=lambda t: t[:, 0] <= t[:, 1]), [7, 2], [0.45, 0.45]),
        (changed(minimax.Binomial(10), parameters={"p": (0.5, 0.9)}), [2], [0.5]),
        (
            changed(
                minimax.Binomial(4),
                **{name: getattr(Binomials([4], {}, np.square), name) for name in ("simulate", "log_density")},
            ),
            [1],
            [0.5],
        ),
    ],
)
def test_a_closed_form_gives_way_to_what_is_set_on_the_model(model, x, best):
    assert minimax.best_fit(model, x).theta == pytest.approx(best, abs=1e-3)


def test_a_constraint_set_on_the_supernovae_is_kept():
    model = changed(minimax.Supernovae([0.1, 0.5, 1], 0.3), constraint=lambda theta: theta[:, 0] <= 0.4)
    assert minimax.solve(model, "scr").region(model.mean([0.3, 70])).extent[0, 1] == pytest.approx(0.4, abs=1e-3)


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ({"log_density_table": lambda theta, x: np.zeros((len(theta), len(x)))}, "log_density_table and log_density"),
        ({"closed_form_fit": lambda x: (x / 11, stats.binom.logpmf(x, 10, x / 11)[:, 0])}, "not give the greatest"),
        ({"closed_form_fit": lambda x: x / 10}, "closed_form_fit"),
    ],
)
def test_a_users_shortcut_that_contradicts_the_density_is_refused(hook, message):
    with pytest.raises(minimax.ModelError, match=message):
        minimax.solve(changed(Binomials([10], {"p": (0, 1)}), **hook), "lr")


@pytest.mark.parametrize(
    ("model", "method", "interest"),
    [
        pytest.param(minimax.TwoProportions(10, 10), "average", "difference", marks=pytest.mark.slow),
        (minimax.TwoProportions(4, 4), "mes", "odds-ratio"),
        (Binomials([3, 3], {"a": (0, 1), "b": (0, 1)}), "lr", lambda theta: theta[0] - theta[1]),
    ],
)
def test_swapping_equal_groups_mirrors_the_interval(model, method, interest):
    rule, scale = minimax.solve(model, method, interest=interest), np.log if interest == "odds-ratio" else np.asarray
    for x in model.support()[::2]:
        ends = scale(rule.region(x).extent[0])
        assert scale(rule.region(x[::-1]).extent[0]) == pytest.approx(-ends[::-1], abs=1e-9)
        assert scale(rule.region(model.trials - x[::-1]).extent[0]) == pytest.approx(ends, abs=1e-9)


def test_counting_failures_for_successes_mirrors_a_region():
    rule = minimax.solve(minimax.Binomial(9), "mr")
    for count in range(5):
        assert 1 - rule.region([count]).extent[0, ::-1] == pytest.approx(rule.region([9 - count]).extent[0], abs=1e-5)


@pytest.mark.parametrize("x", [1e300, -1e160, 1e9])
@pytest.mark.parametrize("arguments", [{}, {"side": "upper"}, {"method": "csq"}])
def test_data_beyond_all_precision_are_refused(x, arguments):
    with pytest.raises(ValueError, match="x is too far from any data that the model can give"):
        minimax.solve(minimax.BoundedNormalMean(), **{"method": "lr"} | arguments).region([x])


@pytest.mark.parametrize("bound", [1e308, 1e100, 1e17])
@pytest.mark.parametrize("method", ["lr", "mes"])
def test_bounds_beyond_all_precision_are_refused(bound, method):
    with pytest.raises(minimax.ModelError, match="the bounds of a are too"):
        minimax.solve(minimax.GaussianModel(np.asarray, {"a": (-bound, bound)}, sigma=1), method).region([1])


def test_very_wide_bounds_that_can_be_resolved_give_the_usual_interval():
    region = minimax.solve(minimax.GaussianModel(np.asarray, {"a": (-1e11, 1e11)}, sigma=1), "lr").region([1])
    assert region.extent[0] == pytest.approx([-0.96, 2.96], abs=0.005)


def test_impossible_data_are_called_so():
    assert "impossible at every theta" in minimax.solve(UniformMaximum(5), "lr").region([7]).reason


class ListedCounts(minimax.Model):
    """Poisson, with a log density that gives a number for any x."""

    def __init__(self):
        self.parameters, self.natural_limits = {"rate": (0.1, 10)}, [("rate", "low"), ("rate", "high")]

    def log_density(self, theta, x):
        return x[:, 0] * np.log(theta[0]) - theta[0] - special.gammaln(x[:, 0] + 1)

    def simulate(self, theta, count, rng):
        return rng.poisson(theta[0], (count, 1))

    def support(self):
        return np.arange(50)[:, None]


@pytest.mark.parametrize("options", [{}, {"interest": "rate", "side": "upper"}])
def test_data_outside_the_support_get_a_warning(options):
    rule = minimax.solve(ListedCounts(), "lr", **options)
    assert rule.region([3]).warnings == []
    for x in (2.5, 500):
        with pytest.warns(ResultWarning, match="not in the model's support"):
            rule.region([x])
