"""What a region says, and the checks on the model behind it."""

import math
import os
import signal
import subprocess
import sys
from types import MappingProxyType

import numpy as np
import pytest
import shapely
from scipy import stats

from benchmarks.models import CASES, UniformMaximum
from benchmarks.served import ROOT
from compute import minimax
from compute.minimax.api import fitter_for
from compute.minimax.calibration.outcomes import Outcomes, Rows
from compute.minimax.game.stored import fingerprint
from compute.minimax.likelihood.base import Pool
from compute.minimax.numerics.samples import Sample
from compute.minimax.regions.region import ends_text
from explorer.work import minimax as tasks


class Normal(minimax.Model):
    """It draws with one mean and spread, and scores with what it `believes`."""

    def __init__(self, spread=0.3, believes=0.3, shift=0.0):
        self.parameters, self.spread, self.believes, self.shift = {"mean": (1, 3)}, spread, believes, shift

    def simulate(self, theta, size, rng):
        return rng.normal(theta[0] + self.shift, self.spread, (size, 1))

    def log_density(self, theta, x):
        return -(((x[:, 0] - theta[0]) / self.believes) ** 2) / 2


class Unnormalised(UniformMaximum):
    def log_density(self, theta, x):
        return np.where(x[:, 0] <= theta[0], 0.0, -np.inf)


@pytest.mark.parametrize("model", [Normal(believes=0.2), Normal(believes=0.33), Normal(shift=0.03), Unnormalised(5)])
def test_a_model_that_contradicts_itself_is_refused_at_a_named_theta(model):
    with pytest.raises(minimax.ModelError, match=r"simulate and log_density disagree at (mean|top) = \d"):
        minimax.solve(model, "lr")


def test_a_jump_in_the_likelihood_gives_the_closed_form():
    region = minimax.solve(UniformMaximum(500), "lr").region([2.0])
    (low, high), exact = region.extent[0], 2 * 0.05 ** (-1 / 500)
    assert 2 - 1e-6 < low <= 2
    assert exact <= high <= exact + 0.03 * (exact - 2)


@pytest.mark.parametrize(
    ("allowed", "area"),
    [
        (lambda t: (t * t).sum(axis=1) <= 1, np.pi),
        (lambda t: np.abs(t[:, 0] - 3 * t[:, 1]) <= 0.1, 0.2 / 3 * 4),
        (lambda t: np.abs(t[:, 0] - t[:, 1] - 0.013) <= 0.005, 0.01 * 3.987),
        pytest.param(lambda t: np.abs((t * t).sum(axis=1) - 1) <= 0.3, 0.6 * np.pi, marks=pytest.mark.slow),
    ],
)
def test_an_outline_follows_a_constraint_of_any_shape(allowed, area):
    model = minimax.GaussianModel(lambda t: t, {"a": (-2, 2), "b": (-2, 2)}, sigma=100, constraint=allowed)
    region = minimax.solve(model, "csq").region([0, 0])
    theta = np.random.default_rng(0).uniform(-2, 2, (200_000, 2))
    assert region.contains(theta[allowed(theta)]).all()
    assert region.size == pytest.approx(area, rel=0.002)
    assert "constraint" in region.limited_by


def test_loose_bounds_give_the_usual_ellipse_and_every_island():
    def mean(theta):
        return np.column_stack([np.abs(theta[:, 0]), theta[:, 1]])

    model = minimax.GaussianModel(mean, {"a": (-1e4, 1e4), "b": (-1e3, 1e5)}, sigma=[1, 2])
    region = minimax.solve(model, "lr").region([700, 40])
    assert [piece.extent[0].mean() for piece in region.pieces] == pytest.approx([-700, 700], abs=0.01)
    assert 1 <= region.size / (2 * 2 * np.pi * stats.chi2.isf(0.05, 2)) <= 1.015
    assert region.limited_by == ()


@pytest.mark.parametrize("count", [3, 4, 5])
def test_correlated_parameters_give_the_ellipsoid_with_its_ends_and_shadow(count):
    design, centre = np.vander(np.linspace(-1, 1, 12), count, increasing=True), np.linspace(0.1, 1.3, count)
    model = minimax.GaussianModel(lambda t: t @ design.T, dict.fromkeys("abcde"[:count], (-13, 13)), sigma=1)
    region = minimax.solve(model, "scr").region(model.mean(centre))
    shape = stats.chi2.ppf(0.95, count) * np.linalg.inv(design.T @ design)
    ball = np.pi ** (count / 2) / math.gamma(count / 2 + 1)
    assert region.size == pytest.approx(ball * np.linalg.det(shape) ** 0.5, rel=0.02)
    reach = np.abs(region.extent - centre[:, None]) / np.sqrt(shape.diagonal())[:, None]
    assert ((reach >= 1) & (reach <= 1.002)).all()
    ((ring,),) = region.projection(0, 2)
    assert 1 <= shapely.Polygon(ring).area / (np.pi * np.linalg.det(shape[np.ix_([0, 2], [0, 2])]) ** 0.5) <= 1.01
    directions = np.random.default_rng(0).standard_normal((2000, count))
    rim = (directions / np.linalg.norm(directions, axis=1, keepdims=True)) @ np.linalg.cholesky(shape).T
    assert region.contains(centre + 0.9999 * rim).all()
    assert not region.contains(centre + 1.001 * rim).any()


def test_a_solid_that_is_curved_and_constrained_holds_all_that_is_accepted_and_little_else():
    times = np.linspace(0, 3, 12)
    model = minimax.GaussianModel(
        lambda t: t[:, :1] * np.exp(-t[:, 1:2] * times) + t[:, 2:],
        {"height": (1, 5), "rate": (0.3, 3), "floor": (-1, 1)},
        sigma=0.3,
        constraint=lambda t: t[:, 0] + t[:, 2] <= 3.2,
    )
    rule, x = minimax.solve(model, "csq"), model.mean([3, 1, 0])
    region = rule.region(x)
    theta = np.random.default_rng(0).uniform([1, 0.3, -1], [5, 3, 1], (100_000, 3))
    accepted, held = rule.contains(theta, x), region.contains(theta)
    assert held[accepted].all()
    assert held.sum() <= 1.03 * accepted.sum()
    assert region.size == pytest.approx(accepted.mean() * 4 * 2.7 * 2, rel=0.05)


def test_a_log_scale_counts_size_in_decades():
    model = minimax.GaussianModel(np.log10, {"rate": (1e-9, 1e9, "log")}, sigma=0.5)
    region = minimax.solve(model, "lr").region([-3])
    assert np.log10(region.extent[0]) == pytest.approx([-3.98, -2.02], abs=0.003)
    assert region.size == pytest.approx(1.96, abs=0.005)


def test_a_game_too_large_to_close_gives_a_valid_rule_and_its_gap():
    model = minimax.GaussianModel(np.log, {"scale": (1, 1e40, "log")}, sigma=0.01)
    with pytest.warns(minimax.ResultWarning, match="short of the gap asked for.*coverage still holds"):
        rule = minimax.solve(model, "mes")
    usual = 2 * 1.959964 * 0.01 / np.log(10)
    assert rule.value_bounds.lower <= usual <= rule.value_bounds.upper * 1.0001
    assert not rule.converged
    assert "is left" in rule._repr_html_()
    assert rule.coverage([[1], [3], [1e20], [1e40]]) == pytest.approx(0.95, abs=0.002)


def test_a_bound_that_shapes_the_answer_from_afar_is_named():
    near, far = (minimax.solve(minimax.PoissonSignal(50, upper), "lr", 0.1).region([65]) for upper in (30, 100))
    assert (near.extent[0, 1], far.extent[0, 1]) == pytest.approx((26.78, 29.52), abs=0.01)
    assert not near.touches_boundary
    assert ("signal", "high") in near.limited_by
    assert ("signal", "high") not in far.limited_by
    assert "the upper bound of signal" in repr(near)


def test_a_background_of_a_million_gives_the_normal_interval():
    region = minimax.solve(minimax.PoissonSignal(1e6, upper=20_000), "lr").region([1_008_000])
    assert region.extent[0] == pytest.approx(8000 + 1.96 * np.sqrt(1_008_000) * np.array([-1, 1]), abs=5)


@pytest.mark.parametrize("method", ["lr", "mes", "scr"])
@pytest.mark.parametrize("model", [minimax.Binomial(12), minimax.BoundedNormalMean(0, 1)])
def test_a_p_value_is_at_most_alpha_just_where_the_rule_rejects(model, method):
    rule, theta = minimax.solve(model, method, 0.1), np.linspace(0.001, 0.999, 101)[:, None, None]
    x = model.simulate([0.4], 40, np.random.default_rng(0))
    assert ((rule.p_value(theta, x) > 0.1) == rule.contains(theta, x)).all()


def test_a_p_value_for_counts_is_the_chance_of_a_likelihood_ratio_as_large():
    counts, chances = np.arange(13), np.linspace(0.013, 0.99, 41)[:, None]
    mass = stats.binom.pmf(counts, 12, chances)
    ratios = mass / stats.binom.pmf(counts, 12, counts / 12)
    right = (mass[:, None] * (ratios[:, None] <= ratios[..., None])).sum(axis=2)
    rule = minimax.solve(minimax.Binomial(12), "lr", 0.1)
    assert rule.p_value(chances[..., None], counts[:, None]) == pytest.approx(right, abs=1e-9)
    assert (rule.contains(chances[..., None], counts[:, None]) == (right > 0.1)).all()


def test_p_values_are_those_of_the_textbook_far_from_the_bounds():
    rule, x = minimax.solve(minimax.BoundedNormalMean(-20, 20), "lr"), np.array([0.5, 1, 1.7, 2.5, 3])
    assert rule.p_value([0], x[:, None]) == pytest.approx(2 * stats.norm.sf(x), rel=0.03)
    assert rule.p_value([21], [21]) == 0


def test_another_level_is_the_region_of_that_levels_own_rule():
    model, x = CASES["fractions"].model, [0.2, 0.7]
    inner, own = minimax.solve(model, "lr").region(x, alpha=0.32), minimax.solve(model, "lr", 0.32).region(x)
    assert inner.size == pytest.approx(own.size, rel=0.005)


@pytest.mark.parametrize(
    ("ends", "text"),
    [((0.12349, 0.87651), "0.1234 to 0.8766"), ((1000.0126, 1000.0374), "1000.0126 to 1000.0374"), ((0, 2), "0 to 2")],
)
def test_printed_ends_are_rounded_outward(ends, text):
    assert ends_text(*ends) == text


def test_progress_is_silent_unless_asked_for(capsys):
    minimax.solve(Normal(), "lr").region([2])
    assert capsys.readouterr().err == ""
    minimax.solve(Normal(), "lr", progress=True).region([2])
    assert "Region" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="it sends SIGINT")
@pytest.mark.slow
def test_ctrl_c_stops_a_long_solve():
    code = (
        "from benchmarks.models import CASES; from compute import minimax\n"
        "minimax.solve(CASES['lifetimes'].model, 'mr', progress=lambda *_: print(flush=True)); print('finished')"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes) as process:
        for _ in range(3):
            process.stdout.readline()
        process.send_signal(signal.SIGINT)
        out, errors = process.communicate()
    assert "finished" not in out
    assert errors.strip().endswith("KeyboardInterrupt")


MODEL_FILE = """
from compute import minimax
from neighbour import sigma

model = minimax.GaussianModel(lambda t: t, {"mean": (-3, 3)}, sigma=sigma)
"""
VALUE = (
    "import pathlib; from explorer.work import minimax as tasks; "
    "source = tasks.Source.from_file(pathlib.Path('files/model.py').resolve()); "
    "print(tasks.solve(tasks.Problem(source, 0.05, 0), 'mes').history[-1][0])"
)


@pytest.mark.slow
def test_a_model_file_that_reads_a_neighbour_never_gets_an_old_rule(python, tmp_path, empty_cache):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "model.py").write_text(MODEL_FILE)
    values = []
    for sigma in ("1", "0.50"):
        (tmp_path / "files" / "neighbour.py").write_text(f"sigma = {sigma}")
        values.append(float(python("-c", VALUE)))
    assert values[0] == pytest.approx(3.2506, rel=0.01)
    assert values[1] < 2 * 1.96 * 0.5


@pytest.mark.parametrize("change", [{"alpha": 0.3}, {"interest": "difference"}, {"interest": "ratio", "side": "upper"}])
def test_a_stored_rule_is_not_given_for_another_question(tmp_path, monkeypatch, change):
    def value(cache, **settings):
        monkeypatch.setenv("CONFSET_CACHE_DIR", str(tmp_path / cache))
        settings = {"alpha": 0.1, "interest": "ratio"} | settings
        return minimax.solve(minimax.TwoProportions(2, 2), "average", **settings).value_bounds

    assert value("used") != value("used", **change) == value("empty", **change)


def test_a_cells_bound_holds_a_p_value_that_peaks_between_its_corners():
    counts = np.arange(31.0)
    only_15_is_extreme = np.tile(10.0 * (counts == 15), (2, 1))
    at_corners = Rows(only_15_is_extreme, np.sqrt(stats.binom.pmf(counts, 30, [[0.45], [0.55]])), np.zeros(2))
    outcomes = Outcomes(None, Pool(Sample(counts[:, None], None), np.zeros(31), np.full(31, np.inf)), np.zeros(31))
    bounds = outcomes.bounds(at_corners, np.full(2, 10.0), np.array([[0, 1]]), 0.13)
    assert bounds.accepted == 0
    assert bounds.most >= stats.binom.pmf(15, 30, 0.5) > 0.13
    assert 0.12 < stats.binom.pmf(15, 30, 0.45) < 0.13
    assert outcomes.bounds(at_corners, np.full(2, 10.0), np.array([[0, 1]]), 0.12).accepted == 1


def test_the_hull_of_a_split_region_reaches_its_outermost_ends():
    squared = minimax.GaussianModel(lambda t: t**2, {"root": (-6, 6)}, sigma=1)
    region = minimax.solve(squared, "csq").region([16])
    assert len(region.pieces) == 2
    np.testing.assert_allclose(region.extent, np.sqrt(16 + 1.959964) * np.array([[-1, 1]]), rtol=1e-4)


def test_a_projection_has_its_axes_in_the_order_asked_for():
    plane = minimax.GaussianModel(lambda t: t, {"a": (-9, 9), "b": (-9, 9)}, sigma=1)
    ((ring,),) = minimax.solve(plane, "scr").region([0, 4]).projection(1, 0)
    np.testing.assert_allclose(ring.max(axis=0), np.sqrt(stats.chi2.isf(0.05, 2)) + np.array([4, 0]), atol=0.02)


def test_models_that_draw_alike_and_score_differently_are_stored_apart():
    first, again, other = (
        fingerprint(fitter_for(Normal(believes=believes)).likelihood) for believes in (0.3, 0.3, 0.301)
    )
    assert first == again != other


@pytest.mark.parametrize("entry", [{"prior": {"points": [[0, 0]], "weights": [1]}}, {"prior": None}, [1, 2]])
def test_a_stored_entry_of_the_wrong_shape_is_solved_again(monkeypatch, entry):
    rest = {"lower": 1, "upper": 1, "monte_carlo_error": 0, "converged": True, "history": []}
    monkeypatch.setattr("compute.jobs.cache.remember", lambda *_: entry | rest if isinstance(entry, dict) else entry)
    assert minimax.solve(minimax.BoundedNormalMean(), "mes").value_bounds.lower == pytest.approx(3.2506, rel=0.01)


def test_a_model_file_without_a_model_says_so(tmp_path):
    (tmp_path / "empty.py").write_text("x = 1")
    with pytest.raises(minimax.ModelError, match="must assign the model to a variable named model"):
        tasks.describe(tasks.Source.from_file(tmp_path / "empty.py"))


class Laplace(minimax.Model):
    parameters = MappingProxyType({"place": (-30, 30)})

    def simulate(self, theta, size, rng):
        return rng.laplace(theta[0], 1, (size, 1))

    def log_density(self, theta, x):
        return -np.abs(x[:, 0] - theta[0])


@pytest.mark.parametrize(
    ("model", "truths", "quantile"),
    [
        (UniformMaximum(5), (1.83, 1.87, 2.0, 2.4076), lambda top, u: top * u**0.2),
        pytest.param(Laplace(), (-29, -7.5, 0.01, 11), lambda at, u: stats.laplace.ppf(u, at), marks=pytest.mark.slow),
    ],
)
def test_draws_with_equal_ratios_near_a_box_are_not_taken_for_one_outcome(model, truths, quantile):
    rule, u = minimax.solve(model, "lr"), (np.arange(20_000) + 0.5) / 20_000
    for truth in truths:
        assert rule.contains([truth], quantile(truth, u)[:, None]).mean() >= 0.95
