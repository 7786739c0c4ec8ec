"""What every registered method must do. Simulation through `contains` is the second route throughout."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy import integrate, special

from compute.normal_mean import confidence_set, volume_floor
from compute.normal_mean.registry import METHODS


def cases():
    for name, method in METHODS.items():
        for dim in sorted({method.dims[0], 3, 4}):
            yield name, dim, {"bound": 4} if method.needs_bound else {}
        yield name, 5, {"bound": 3}
        if method.dfs:
            yield name, 3, {"df": 3}


@pytest.fixture(scope="module", params=list(cases()), ids=str)
def made(request):
    name, dim, more = request.param
    return confidence_set(name, dim, **more)


def draw(made, gamma, count, rng):
    theta = rng.standard_normal(made.dim)
    theta *= gamma / np.linalg.norm(theta)
    s = None if made.df is None else np.sqrt(rng.chisquare(made.df, count) / made.df)
    return theta, theta + rng.standard_normal((count, made.dim)), s


@pytest.mark.parametrize("gamma", [0, 0.7, 2.37, 2.9])
def test_coverage_agrees_with_simulation(made, gamma):
    hits = made.contains(*draw(made, gamma, 400_000, np.random.default_rng(1)))
    assert hits.mean() == pytest.approx(made.coverage(gamma), abs=4 * np.sqrt(0.05 / len(hits)))


def test_expected_volume_agrees_with_simulation(made):
    rng, count, dim = np.random.default_rng(2), 400_000, made.dim
    _, x, s = draw(made, 1.5, count, rng)
    scale = np.ones(count) if s is None else s
    # One trial point for each data set, uniform in a ball that holds the whole set.
    reach = made.bound or np.linalg.norm(x, axis=1) + 1.2 * made.standard_radius * scale
    trial = rng.standard_normal((count, dim))
    trial *= (reach * rng.random(count) ** (1 / dim) / np.linalg.norm(trial, axis=1))[:, None]
    mean_power = 1 if s is None else (2 / made.df) ** (dim / 2) * special.poch(made.df / 2, dim / 2)
    volumes = made.contains(trial, x, s) * (reach / made.standard_radius) ** dim / mean_power
    assert volumes.mean() == pytest.approx(made.scaled_expected_volume(1.5), abs=4 * volumes.std() / count**0.5)


@pytest.mark.parametrize("norm_x", [0, 0.8, 3.1, 6])
def test_outline_is_the_boundary(made, norm_x):
    def inside(points):
        theta = np.pad(points, ((0, 0), (0, max(made.dim - 2, 0))))[:, : made.dim]
        return made.contains(theta, norm_x * np.eye(made.dim)[0], made.df and 1.0)

    curves = made.outline(norm_x)
    assert bool(curves) == (made.volume(norm_x) > 0)
    for curve in curves:
        assert np.allclose(curve[0], curve[-1])
        nudged = np.array([inside(curve + step) for step in 1e-5 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])])
        assert (nudged.any(axis=0) & ~nudged.all(axis=0))[np.hypot(*curve.T) > 1e-3].all()
    if made.dim > 1:
        points = np.random.default_rng(3).uniform(-8, 12, (4000, 2))
        surrounded = sum(Path(curve).contains_points(points) for curve in curves) % 2 == 1
        assert np.mean(surrounded != inside(points)) < 0.001


def test_inclusion_integrates_to_coverage(made):
    norms = np.linspace(0, 11, 200_001) if made.df is None else np.sinh(np.linspace(0, 8, 8001))
    total = integrate.trapezoid(made.inclusion(2.2, norms) * made.norm_density(2.2, norms), norms)
    assert total == pytest.approx(made.coverage(2.2), abs=2e-5)


def test_lowest_coverage_is_the_lowest(made):
    gamma = np.linspace(0, made.bound or 15, 1501 if made.df is None else 31)
    lowest = made.minimum_coverage()
    assert made.coverage(gamma).min() >= lowest.value - 1e-7
    assert made.coverage(lowest.gamma) == pytest.approx(lowest.value, abs=1e-7)


def test_no_set_goes_under_the_floor_of_its_own_level(made):
    if made.df is not None:
        pytest.skip("the floor is for known variance")
    gamma = np.linspace(0, made.bound or 8, 9)
    floor = volume_floor(gamma, dim=made.dim, alpha=1 - made.minimum_coverage().value, bound=made.bound)
    assert (made.scaled_expected_volume(gamma) >= floor * (1 - 1e-6)).all()


def test_shapes_follow_the_arguments(made):
    assert isinstance(made.coverage(1), float)
    assert made.radius_ratio(np.ones((2, 3))).shape == (2, 3)
    assert made.contains(np.zeros((4, 1, made.dim)), np.zeros((5, made.dim)), made.df and 1.0).shape == (4, 5)
