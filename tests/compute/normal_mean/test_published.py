import numpy as np
import pytest
from scipy import stats

from benchmarks.baselines import coverage_by_double_integral
from compute.normal_mean import confidence_set, smallest_A, volume_floor
from compute.normal_mean.families import berger
from explorer.papers.comparison import published


def test_every_tseng_brown_radius_ratio():
    for row in published("tseng_brown_radius_ratio"):
        egg = confidence_set("tseng-brown", row["dim"], row["alpha"], A=row["A"], B=row["B"])
        assert egg.radius_ratio(row["norm_x"]) == pytest.approx(row["recomputed"], abs=1e-4), row


def test_every_berger_radius_ratio():
    for row in published("berger_radius_ratio"):
        assert confidence_set("berger", row["dim"], row["alpha"]).radius_ratio(row["norm_x"]) == pytest.approx(
            row["printed"], abs=1e-3
        )


@pytest.mark.parametrize("row", published("spheres_known_variance"), ids=lambda row: str(row["dim"]))
def test_casella_hwang_and_the_floor(row):
    made = confidence_set("casella-hwang", row["dim"])
    assert made.minimum_coverage().value == pytest.approx(
        row["casella_hwang_min_coverage_recomputed"] or 0.95, abs=2e-6
    )
    assert made.scaled_expected_volume(0) == pytest.approx(row["casella_hwang_sev0_printed"], abs=5e-5)
    assert volume_floor(0, dim=row["dim"]) == pytest.approx(row["floor_sev0_recomputed"], rel=5e-4)


@pytest.mark.parametrize("row", published("bounded_mean_minimax"), ids=str)
def test_bounded_mean_games(row):
    made = confidence_set(row["criterion"], row["dim"], bound=row["bound"])
    lower, upper = np.array(made.value_bounds) * (2 * made.standard_radius if row["unit"] == "length" else 1)
    assert lower - 1e-4 <= row["value_recomputed"] <= upper + 1e-4
    gamma = np.linspace(0, made.bound, 173)
    sizes = made.scaled_expected_volume(gamma)
    floor = volume_floor(gamma, dim=made.dim, bound=made.bound) * (made.method == "mr")
    assert (sizes - floor).max() <= made.value_bounds.lower + 1e-3 * sizes.max()
    assert made.coverage(gamma) == pytest.approx(0.95, abs=1e-5)


def test_least_favourable_priors_on_an_interval():
    assert confidence_set("mes", 1, bound=3).prior.radii.tolist() == [0]
    radii, weights = confidence_set("mr", 1, bound=3).prior
    assert [weights[radii < 1].sum(), weights[radii == 3].sum()] == pytest.approx([0.35, 0.65], abs=0.01)


def test_smallest_a_is_never_above_the_printed_one():
    for row in published("tseng_brown_smallest_A"):
        found = smallest_A(dim=row["dim"], alpha=row["alpha"], B=row["B"])
        assert found.theorem_4_1 <= row["connected_printed"]
        assert found.lemma_4_1 <= row["lemma_4_1_printed"]
        for factor, holds in ((1, True), (0.999, False)):
            egg = confidence_set("tseng-brown", row["dim"], row["alpha"], A=factor * found.both, B=row["B"])
            assert all(egg.conditions()) == holds


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 10, 51, 100])
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5])
def test_exact_methods_are_exact_over_the_whole_range(dim, alpha):
    gamma = [1e-3, 0.5, 3, 11, 40, 300]
    for name in ("standard", "tseng-brown", "limacon"):
        assert confidence_set(name, dim, alpha).coverage(gamma) == pytest.approx(1 - alpha, abs=1e-7), name
    floor = volume_floor(0, dim=dim, alpha=alpha)
    assert confidence_set("limacon", dim, alpha).scaled_expected_volume(0) == pytest.approx(floor, rel=1e-6)


@pytest.mark.parametrize("df", [1, 4, 1000])
def test_the_f_sphere_is_exact(df):
    made = confidence_set("standard", 4, df=df)
    assert made.coverage([0, 2, 50]) == pytest.approx(0.95, abs=1e-7)
    assert made.scaled_expected_volume([0, 7]) == pytest.approx(1, rel=1e-6)


def test_coverage_agrees_with_the_papers_double_integral():
    made = confidence_set("casella-hwang", 10)
    for gamma in (1.0, 5.5):
        assert made.coverage(gamma) == pytest.approx(coverage_by_double_integral(10, gamma), abs=1e-7)


def test_volume_cut_to_a_bound_is_a_lens():
    made, distance = confidence_set("standard", 3, bound=2), 3.0
    a, b = 2, made.standard_radius
    lens = np.pi * (a + b - distance) ** 2 * (distance**2 + 2 * distance * (a + b) - 3 * (a - b) ** 2) / (12 * distance)
    assert made.volume(distance) == pytest.approx(lens, rel=1e-6)
    assert made.outline(9) == []


def test_dominance_names_where_it_fails():
    assert confidence_set("tseng-brown", 3, A=1, B=0.5).dominance().dominates
    egg = confidence_set("tseng-brown", 3, A=1, B=0.4)
    at = egg.dominance().fails_at
    assert egg.radius_ratio(at - 0.01) < 1 < egg.radius_ratio(at + 0.01)


def test_asymptotic_volume_difference():
    egg = confidence_set("tseng-brown", 5, A=2, B=0.7)
    assert 300**2 * (1 - egg.radius_ratio(300) ** 5) == pytest.approx(egg.asymptotic_volume_difference(), rel=2e-3)


def test_the_eggs_test_inverts_to_the_egg():
    egg, theta = confidence_set("tseng-brown", 3), np.array([1.0, -1, 0.5])
    x = theta + np.random.default_rng(0).standard_normal((20_000, 3))
    test, ball = egg.test(theta, x), egg.acceptance_ball(theta)
    assert (test.rejected == ~egg.contains(theta, x)).all()
    assert (test.rejected == (np.linalg.norm(x - ball.center, axis=1) > ball.radius)).all()
    assert stats.kstest(test.p_value, "uniform").pvalue > 0.01


def test_a_disconnected_egg_is_drawn_in_pieces():
    egg = confidence_set("tseng-brown", 3, A=0.01, B=1)
    assert not egg.conditions().theorem_4_1
    near, far = sorted(egg.outline(8), key=lambda curve: curve[:, 0].mean())
    gap = (near[:, 0].max() + far[:, 0].min()) / 2
    assert [egg.contains([u, 0, 0], [8, 0, 0]) for u in (near[:, 0].mean(), gap, 8)] == [True, False, True]


def test_bergers_sections_are_caps():
    """The quadratic's second root, which would be a cap at the back, lies beyond the greatest versine."""
    r, gamma = np.linspace(0.01, 40, 150)[:, None], np.linspace(0.01, 40, 150)
    for dim in range(3, 101):
        made = berger.Berger(confidence_set("berger", dim, 0.001)._request)
        across, along = made._variances(r)
        at_back = (gamma + across * r) ** 2 / along <= made.standard_radius**2
        assert (made._shape.limits(r, gamma)[at_back] == 2).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 95}, "alpha must be a number from 0.001 to 0.5"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": float("nan")}, "alpha"),
        ({"dim": 0}, "dim must be a whole number from 1 to 100"),
        ({"dim": 2.5}, "dim"),
        ({"A": -1}, "A must be"),
        ({"C": 1}, "no parameter 'C'"),
        ({"method": "egg"}, "method must be one of"),
        ({"method": "mes"}, "needs a bound"),
        ({"method": "berger", "dim": 2}, "needs dim from 3"),
        ({"df": 5}, "known variance only"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        confidence_set(**{"method": "tseng-brown", "dim": 3} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3, 10, 100])
@pytest.mark.parametrize("method", ["mes", "mr"])
def test_games_close_over_the_whole_range(method, dim):
    for bound in (0.1, 3, 20):
        for alpha in (0.001, 0.5):
            made = confidence_set(method, dim, alpha, bound=bound)
            assert np.ptp(made.value_bounds) <= 1e-3 * made.maximum_expected_volume().value
            assert made.minimum_coverage().value == pytest.approx(1 - alpha, abs=1e-5)
