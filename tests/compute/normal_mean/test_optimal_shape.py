"""The best set of any shape. The contract test has it too, with its outline and its volume by simulation."""

import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from compute._quadrature import composite_gauss
from compute.normal_mean import confidence_set, load_design, volume_floor
from compute.normal_mean.any_shape.design import ShapeDesign
from compute.normal_mean.any_shape.mesh import Mesh
from compute.normal_mean.any_shape.newton import Solver
from compute.normal_mean.families import optimal_shape


def prior_volume(made, spread):
    """The scaled expected volume under the prior, for which the norm of x is a scaled chi."""
    law = stats.chi(made.dim, scale=np.hypot(1, spread))
    norms, weights = composite_gauss(np.linspace(0, 1.5 * law.isf(1e-12), 600), 3)
    return (weights * law.pdf(norms)) @ made.radius_ratio(norms) ** made.dim


# From the same conditions solved another way: on a uniform grid, by a smoothed complementarity function.
@pytest.mark.parametrize(
    ("dim", "alpha", "spread", "expected"),
    [
        (3, 0.05, 0, 0.5041),
        (4, 0.05, 0, 0.3155),
        (5, 0.05, 0, 0.2058),
        (10, 0.05, 0, 0.02525),
        (3, 0.05, 1, 0.66751),
        (4, 0.2, 0.5, 0.30707),
        (5, 0.05, 2, 0.65823),
        (10, 0.01, 1.5, 0.27734),
    ],
)
def test_expected_volumes_agree_with_another_solver(dim, alpha, spread, expected):
    made = confidence_set("optimal-shape", dim, alpha, spread=spread)
    assert prior_volume(made, spread) == pytest.approx(expected, rel=3e-4)


def assert_keeps_its_promises(made, count):
    rng = np.random.default_rng(0)
    points = np.concatenate([[0], 10 ** rng.uniform(-9, 4, count), rng.uniform(0, 3 * made.corner + 10, count)])
    assert np.abs(made.coverage(points) - (1 - made.alpha)).max() <= 1e-6
    volumes = made.radius_ratio(points) ** made.dim
    assert volumes.max() <= 1 + 1e-6
    # These two make it the best: where a is above its least value, no volume is left unused.
    assert volumes[points > made.corner].min() >= 1 - 1e-5
    assert (made.a(points) >= -(points**2) / (1 + made._request["spread"] ** 2) - 1e-8 * points**2 - 1e-9).all()


@pytest.mark.parametrize(
    ("dim", "alpha", "spread"),
    [
        (3, 0.05, 0),
        (3, 0.001, 3.38),
        (3, 0.0696413, 0),  # the corner is on the standard sphere, where the test of 0 changes its kind
        (4, 0.5, 0),
        (6, 0.05, 0.001),  # a thin layer at gamma = 0
        (50, 0.001, 0),
        (50, 0.5, 5),
    ],
)
def test_coverage_is_exact_and_the_volume_standard_at_most_everywhere(dim, alpha, spread):
    assert_keeps_its_promises(confidence_set("optimal-shape", dim, alpha, spread=spread), 300)


@pytest.mark.parametrize(
    ("dim", "spread", "gamma"), [(3, 0, 0.01), (3, 0, 5), (10, 0, 1e-7), (10, 2, 9), (50, 0, 3000)]
)
def test_coverage_by_simulation_and_by_the_formula_in_a_and_b(dim, spread, gamma):
    made, rng = confidence_set("optimal-shape", dim, 0.1, spread=spread), np.random.default_rng(1)
    theta = gamma * np.eye(dim)[0]
    x = theta + rng.standard_normal((200_000, dim))
    hits = made.contains(theta, x)
    assert hits.mean() == pytest.approx(0.9, abs=4 * (0.09 / len(x)) ** 0.5)
    room = made.standard_radius**2 + made.b(gamma) - made.a(np.linalg.norm(x, axis=1))
    assert np.mean(hits != (np.square(x - theta).sum(axis=1) <= room)) < 1e-5


@pytest.mark.parametrize("norm_x", [1.0, 2.7, 4.0, 40.0])
def test_the_outline_turned_about_x_has_the_volume_claimed(norm_x):
    made = confidence_set("optimal-shape", 3)
    (curve,) = made.outline(norm_x)
    along, across = curve[: len(curve) // 2].T
    assert abs(integrate.trapezoid(np.pi * across**2, along)) == pytest.approx(made.volume(norm_x), rel=1e-3)


def test_far_out_it_shrinks_twice_as_much_as_james_and_stein():
    (curve,) = confidence_set("optimal-shape", 7).outline(500)
    assert 500 * (500 - (curve[:, 0].min() + curve[:, 0].max()) / 2) == pytest.approx(2 * (7 - 2), rel=0.01)


def assert_between_the_floor_and_its_rivals(dim, alpha, spread):
    ours = prior_volume(confidence_set("optimal-shape", dim, alpha, spread=spread), spread)
    assert ours < prior_volume(confidence_set("optimized-sphere", dim, alpha, spread=spread), spread)
    limit = 0.5 / (dim - 2)
    eggs = [confidence_set("tseng-brown", dim, alpha, A=A, B=B * limit) for A in (0.1, 0.5, 1, 3) for B in (1, 1.5, 4)]
    assert ours < min(prior_volume(egg, spread) for egg in eggs if egg.dominance().dominates)
    # In many dimensions the limit on the volume costs less than the tolerance in coverage is worth.
    assert ours > volume_floor(0, dim=dim, alpha=alpha) * (1 - 1e-6 if dim > 10 else 1 + 1e-4)


def test_it_lies_between_the_floor_and_its_rivals():
    assert_between_the_floor_and_its_rivals(5, 0.05, 0)


def test_a_bound_cuts_the_same_design():
    free, cut = confidence_set("optimal-shape", 4), confidence_set("optimal-shape", 4, bound=2)
    assert cut.verification.greatest_volume == free.verification.greatest_volume
    assert cut.coverage([1.9, 2.1]) == pytest.approx([0.95, 0], abs=1e-6)
    assert cut.volume(3) < free.volume(3)


def test_a_design_survives_saving_and_a_trip_to_a_worker(tmp_path):
    made = confidence_set("optimal-shape", 5, spread=2, bound=9)
    made.save(tmp_path / "design.json")
    for again in (load_design(tmp_path / "design.json"), pickle.loads(pickle.dumps(made))):
        assert repr(again) == repr(made)
        assert again.radius_ratio([0, 3, 8]).tolist() == made.radius_ratio([0, 3, 8]).tolist()
        assert again.verification.keeps_coverage


def test_a_stored_design_opens(request):
    made = load_design(request.config.rootpath / "tests" / "fixtures" / "shape-1.json")
    assert made.scaled_expected_volume(0) == pytest.approx(0.02525, rel=3e-4)


def nudged(values, place, change):
    return [value + change * (at == place) for at, value in enumerate(values)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"level_values": nudged(d["level_values"], 60, -0.001)}, "its coverage falls to 0.9499"),
        (lambda d: {"level_values": [v + 0.001 for v in d["level_values"]]}, "its volume rises to 1.000"),
        (lambda d: {"level_values": nudged(d["level_values"], 0, 1e-9)}, "its coverage rises"),
        (lambda d: {"a_values": nudged(d["a_values"], 30, -1e-4)}, "its volume rises to 1.000"),
        (lambda d: {"a_values": nudged(d["a_values"], 0, 0.1)}, "a_values must start at"),
        (lambda d: {"a_values": d["a_values"][:-1]}, "8 values for each piece"),
        (lambda d: {"a_values": nudged(d["a_values"], 3, 1e300)}, "a_values must be from"),
        (lambda d: {"a_edges": d["a_edges"][::-1]}, "a_edges must rise"),
        (lambda d: {"level_edges": None}, "level_edges must be"),
        (lambda d: {"level_edges": nudged(d["level_edges"], 0, 1e-6)}, "must start at 0"),
        (lambda d: {"settings": d["settings"] | {"alpha": 0.01}}, "a_values must start at"),
    ],
)
def test_an_altered_design_is_refused(tmp_path, change, message):
    saved = json.loads(confidence_set("optimal-shape", 10).to_json())
    (tmp_path / "design.json").write_text(json.dumps(saved | change(saved)))
    with pytest.raises(ValueError, match=message):
        load_design(tmp_path / "design.json")


def test_a_design_that_is_too_large_only_far_out_is_refused(tmp_path):
    made = confidence_set("optimal-shape", 10)
    design = made._design
    near, far = design.frame.to_unit([500, 1000])
    level = design.level.on(Mesh(np.union1d(design.level.mesh.edges, [near, far])))
    share = np.clip((level.mesh.nodes - near) / (far - near), 0, 1)
    level = level.with_values(level.values + 0.004 * share * (1 - share))
    optimal_shape.OptimalShape(made._request, ShapeDesign(design.a, level)).save(tmp_path / "design.json")
    with pytest.raises(ValueError, match="its volume rises"):
        load_design(tmp_path / "design.json")


def test_a_near_miss_is_never_returned(empty_cache, monkeypatch):
    honest = Solver.solve

    def careless(self, tolerance):
        design = honest(self, tolerance)
        return ShapeDesign(design.a, design.level.with_values(design.level.values * (1 + 1e-6)))

    monkeypatch.setattr(Solver, "solve", careless)
    with pytest.raises(ArithmeticError, match="no optimal-shape design was found for these settings: its"):
        confidence_set("optimal-shape", 10)


def test_a_second_visit_does_not_solve_again(monkeypatch):
    first = confidence_set("optimal-shape", 5)
    monkeypatch.setattr(optimal_shape, "_solve", None)
    assert confidence_set("optimal-shape", 5).to_json() == first.to_json()


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"dim": 2}, "cannot be beaten"), ({"dim": 51}, "from 3 to 50"), ({"dim": 3, "df": 5}, "known variance only")],
)
def test_settings_outside_its_range_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        confidence_set("optimal-shape", **settings)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 4, 7, 20, 50])
@pytest.mark.parametrize(("alpha", "spread"), [(0.001, 0), (0.05, 0), (0.5, 0), (0.05, 2)])
def test_it_lies_between_the_floor_and_its_rivals_across_the_ranges(dim, alpha, spread):
    assert_between_the_floor_and_its_rivals(dim, alpha, spread)


@pytest.mark.slow
@pytest.mark.parametrize("dim", range(3, 51))
def test_every_dimension_is_solved(dim):
    rng = np.random.default_rng(dim)
    for alpha, spread in [(0.001, 0), (0.5, 0), (10 ** rng.uniform(-3, -0.31), rng.uniform(0, 5))]:
        assert_keeps_its_promises(confidence_set("optimal-shape", dim, alpha, spread=spread), 100)
