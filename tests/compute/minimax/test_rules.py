import numpy as np
import pytest
from scipy import stats

from compute import minimax
from compute.normal_mean import confidence_set
from explorer.papers.comparison import published


class BlackBox:
    """A normal mean in a cube, known to the solver only through the protocol."""

    def __init__(self, count=1, bound=3):
        self.parameters = {f"m{i}": (-bound, bound) for i in range(count)}

    def simulate(self, theta, size, rng):
        return theta + rng.standard_normal((size, len(theta)))

    def log_density(self, theta, x):
        return -0.5 * np.einsum("ij,ij->i", x - theta, x - theta)


class Binomial:
    def __init__(self):
        self.parameters = {"chance": (0.05, 0.6)}

    def simulate(self, theta, size, rng):
        return rng.binomial(12, theta[0], (size, 1))

    def log_density(self, theta, x):
        return x[:, 0] * np.log(theta[0]) + (12 - x[:, 0]) * np.log1p(-theta[0])


def simulated_coverage(rule, theta, count=200_000):
    theta = np.array(theta, float)
    return rule.contains(theta, rule.model.simulate(theta, count, np.random.default_rng(5))).mean()


@pytest.mark.parametrize("row", published("bounded_mean_minimax"), ids=str)
def test_the_general_engine_solves_the_exact_games(row):
    dim, bound, value = int(row["dim"]), row["bound"], row["value_recomputed"]
    model = minimax.BoundedNormalMean(-bound, bound)
    if dim > 1:
        value *= confidence_set("standard", dim).volume(0)
        model = minimax.GaussianModel(
            lambda t: t, BlackBox(dim, bound).parameters, sigma=1, constraint=lambda t: (t * t).sum(axis=1) <= bound**2
        )
    rule = minimax.solve(model, row["criterion"], gap=0.001 if dim == 1 else 0.005)
    assert rule.value_bounds == pytest.approx((value, value), rel=0.01)
    for fraction in (0, 0.003, 0.5, 1):
        assert simulated_coverage(rule, fraction * bound * np.eye(dim)[0]) == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize(("method", "value"), [("mes", 3.2506), pytest.param("mr", 0.3385, marks=pytest.mark.slow)])
def test_a_black_box_gets_the_same_game(method, value):
    rule = minimax.solve(BlackBox(), method)
    assert rule.value_bounds == pytest.approx((value, value), rel=0.01)
    assert all(0.95 <= simulated_coverage(rule, [theta]) <= 0.954 for theta in (0, 1.234, 3))


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3, 5])
def test_black_boxes_of_more_parameters_keep_their_coverage(count):
    rule = minimax.solve(BlackBox(count, 1.5), "mes")
    assert all(0.9495 <= simulated_coverage(rule, [theta] * count) <= 0.955 for theta in (0, 0.77, 1.5))
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (20_000, count))
    region, accepted = rule.region(np.ones(count)), rule.contains(points, np.ones(count))
    assert region.contains(points[accepted]).all()
    assert region.size == pytest.approx(accepted.mean() * 3**count, rel=0.1)
    assert region.projection(1, 0)


def test_counts_with_no_listed_support_keep_their_coverage():
    rule, counts = minimax.solve(Binomial(), "lr"), np.arange(13.0)[:, None]
    regions = [rule.region(count) for count in counts]
    for chance in np.linspace(0.05, 0.6, 57):
        held = [any(p.extent[0, 0] <= chance <= p.extent[0, 1] for p in region.pieces) for region in regions]
        assert stats.binom.pmf(counts[:, 0], 12, chance) @ held >= 0.95


@pytest.mark.parametrize(("method", "value"), [("mes", 3.2506), ("mr", 0.3385)])
def test_the_papers_algorithm_brackets_the_exact_game(method, value):
    game = minimax.PaperGame(minimax.BoundedNormalMean(), method, atoms=9, nulls=128, draws=4000)
    lower, upper = game.play(150)
    rule = game.rule()
    assert lower - 3 * rule.monte_carlo_error <= value <= upper + 3 * rule.monte_carlo_error
    assert upper - lower < 0.1
    assert simulated_coverage(rule, [1]) == pytest.approx(0.95, abs=0.002)


def test_the_diagnostic_points_to_where_atoms_are_missing():
    found = minimax.PaperGame(minimax.BoundedNormalMean(), atoms=[[-3], [-2], [-1], [3]], nulls=64).diagnostic(64)
    assert found.points[0, 0] == pytest.approx(1, abs=0.4)
    assert found.values[0] == pytest.approx(np.exp(2), rel=0.1)  # midway between atoms 4 apart
    assert found.values[-1] < 1.1


@pytest.mark.parametrize(
    ("model", "intervals"),
    [
        (minimax.BoundedNormalMean(0, 10), {-2.3: (0, 0.34), 0.5: (0, 2.14), 1.7: (0.38, 3.34), 2.4: (0.87, 4.04)}),
        (minimax.PoissonSignal(3, 25), {0: (0, 0.95), 2: (0, 3.04), 6: (0.15, 8.47), 10: (2.63, 13.50)}),
    ],
)
def test_feldman_and_cousins_intervals(model, intervals):
    rule = minimax.solve(model, "lr", alpha=0.1)
    for x, interval in intervals.items():
        assert rule.region([x]).extent[0] == pytest.approx(interval, abs=0.01)


@pytest.mark.parametrize("method", ["mes", "mr", "lr"])
@pytest.mark.parametrize("background", [0, 3])
def test_exact_poisson_coverage_is_never_short(method, background):
    rule, signal, counts = (
        minimax.solve(minimax.PoissonSignal(background, 15), method),
        np.linspace(0, 15, 1237),
        np.arange(90),
    )
    accepted = rule.contains(signal[:, None, None], counts[:, None])
    assert (accepted * stats.poisson.pmf(counts, signal[:, None] + background)).sum(axis=1).min() >= 0.95


def test_swapping_parameters_transposes_the_region():
    design, x = np.array([[1, 0.4, 0], [0, 1, 2.0]]), [0.5, 1, 0.2]
    first = minimax.GaussianModel(lambda t: t @ design, {"a": (-2, 3), "b": (-1, 2)}, sigma=1)
    second = minimax.GaussianModel(lambda t: t[:, ::-1] @ design, {"b": (-1, 2), "a": (-2, 3)}, sigma=1)
    one, other = (minimax.solve(model, "mes").region(x) for model in (first, second))
    assert one.extent == pytest.approx(other.extent[::-1], abs=0.01)
    assert one.size == pytest.approx(other.size, rel=0.003)


@pytest.mark.parametrize("method", ["mes", "lr", "csq"])
def test_a_square_gives_two_pieces(method):
    rule = minimax.solve(minimax.GaussianModel(np.square, {"root": (-4, 4)}, sigma=1), method)
    region = rule.region([9])
    assert [piece.extent.mean().round() for piece in region.pieces] == [-3, 3]
    assert not region.touches_boundary
    assert rule.contains([[-3], [0], [3], [5]], [9]).tolist() == [True, False, True, False]


def test_an_empty_region_gives_its_reason():
    region = minimax.solve(minimax.BoundedNormalMean(), "csq").region([9])
    assert (region.empty, region.size, region.extent) == (True, 0, None)
    assert "outside the parameter space" in region.reason


def test_a_seed_repeats_whatever_the_number_of_threads(monkeypatch):
    model = minimax.GaussianModel(lambda t: t, BlackBox(2, 2).parameters, sigma=1)
    first = minimax.solve(model, "mr", seed=3)
    monkeypatch.setattr("compute.jobs.threads._limit", 1)
    assert minimax.solve(model, "mr", seed=3).value_bounds == first.value_bounds
    assert minimax.solve(model, "mr", seed=4).value_bounds != first.value_bounds


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulate": lambda theta, size, rng: 1 / 0}, "simulate failed: ZeroDivisionError"),
        ({"simulate": lambda theta, size, rng: np.zeros(size)}, r"must return shape \(3, n\)"),
        ({"log_density": lambda theta, x: np.full(len(x), np.nan)}, "NaN"),
        ({"log_density": lambda theta, x: x}, "log_density must return shape"),
        ({"parameters": {"m": (1, 1)}}, "space is empty"),
        ({"constraint": lambda theta: theta[:, 0] > 9}, "space is empty"),
        ({"parameters": dict.fromkeys("abcdef", (0, 1))}, "1 to 5"),
        ({"parameters": {"m": (0, 1, "log")}}, "must be positive"),
        ({"parameters": {"m": (1, 2, "ln")}}, 'must be "log" or left out'),
    ],
)
def test_a_faulty_model_gets_a_clear_error(change, message):
    model = BlackBox()
    vars(model).update(change)
    with pytest.raises(minimax.ModelError, match=message):
        minimax.solve(model, "mes")


class Waiting:
    """One exponential observation, whose scale is known only to six decades."""

    def __init__(self):
        self.parameters = {"scale": (1e-3, 1e3)}

    def simulate(self, theta, size, rng):
        return rng.exponential(theta[0], (size, 1))

    def log_density(self, theta, x):
        return -x[:, 0] / theta[0] - np.log(theta[0])


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Waiting(), "lr"),
        (Waiting(), "scr"),
        (minimax.GaussianModel(np.log, {"scale": (1e-3, 1e3)}, sigma=1), "mes"),
        pytest.param(Waiting(), "mes", marks=pytest.mark.slow),
    ],
)
def test_a_scale_over_many_decades_keeps_its_coverage(model, method):
    rule = minimax.solve(model, method)
    for scale in (0.002, 0.02, 300):
        assert simulated_coverage(rule, [scale]) == pytest.approx(0.95, abs=0.004)
        for x in model.simulate(np.array([scale]), 5, np.random.default_rng(0)):
            low, high = rule.region(x).extent[0]
            assert rule.contains([[1.05 * low], [high / 1.05]], x).all()
            assert not rule.contains([[low / 1.05], [1.05 * high]], x).any()


@pytest.mark.parametrize(("most", "whole"), [(12, False), (8, True)])
def test_a_support_that_does_not_sum_to_one_is_refused(most, whole):
    model = Binomial()
    model.support = lambda: np.arange(most + 1.0)[:, None]
    if whole:
        model.log_density = lambda theta, x: stats.binom.logpmf(x[:, 0], 12, theta[0])
    with pytest.raises(minimax.ModelError, match="support sum to"):
        minimax.solve(model, "lr")


def test_a_gaussian_model_with_other_errors_is_not_solved_as_gaussian():
    class Wider(minimax.BoundedNormalMean):
        def simulate(self, theta, size, rng):
            return rng.logistic(theta[0], 1, (size, 1))

        def log_density(self, theta, x):
            return -2 * np.logaddexp((x[:, 0] - theta[0]) / 2, (theta[0] - x[:, 0]) / 2)

    assert simulated_coverage(minimax.solve(Wider(), "lr"), [0]) == pytest.approx(0.95, abs=0.004)
