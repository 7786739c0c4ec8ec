"""The kinds of interval, each against a second route, and their coverage measured on the ends that are reported."""

import numpy as np
import pytest
from scipy import stats

from compute.errors import InputError
from compute.normal_mean import Analysis, confidence_set, fab_intervals
from compute.normal_mean.analysis import default_method
from compute.normal_mean.intervals import fab, kinds

ESTIMATES, ERRORS = np.array([28.0, 8, -3, 7, -1]), np.array([15.0, 10, 16, 11, 9])
TRUTH = np.append(np.linspace(-0.3, 0.3, 11), 4)


def test_fab_gives_the_ends_of_yu_and_hoffs_interval():
    prior = fab.Prior(distance=np.array([0.0, 2]), scatter=np.full(2, 10.0), noise=np.zeros(2), floor=np.zeros(2))
    below, above = fab.reaches(prior, 0.05, None)
    assert (below, above) == (
        pytest.approx([1.810617, 1.716378], abs=1e-6),
        pytest.approx([1.810617, 1.963615], abs=1e-6),
    )


@pytest.mark.parametrize("df", [None, 24])
@pytest.mark.parametrize("errors", [np.ones(12), np.tile([0.6, 1.5, 1], 4)], ids=["equal", "unequal"])
def test_fab_covers_every_group_and_is_shorter_for_those_alike(df, errors):
    rng, draws = np.random.default_rng(3), 10_000
    deviations = np.ones((draws, 1)) if df is None else np.sqrt(rng.chisquare(df, (draws, 1)) / df)
    found = fab_intervals(rng.normal(TRUTH, errors, (draws, 12)), deviations * errors, df=df)
    coverage = ((found.lower < TRUTH) & (found.upper > TRUTH)).mean(axis=0)
    assert coverage == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / draws))
    each = 2 * stats.t.ppf(0.975, df or np.inf) * deviations.mean() * errors
    assert (found.widths.mean(axis=0) / each)[:11].max() < 0.95


@pytest.mark.parametrize("df", [None, 2, 12])
def test_fab_reports_the_outermost_values_that_its_test_accepts(df):
    """By brute force, with the prior fitted to the other groups by the textbook formulas."""
    found = fab_intervals(ESTIMATES * 3, ERRORS, 0.1, df)
    for i, (y, error) in enumerate(zip(ESTIMATES * 3, ERRORS, strict=True)):
        others, weights = np.delete(ESTIMATES * 3, i), np.delete(ERRORS, i) ** -2
        mu = np.average(others, weights=weights)
        squares, divisor = weights @ (others - mu) ** 2, weights.sum() - weights @ weights / weights.sum()
        u = np.linspace(-12, 12, 24_001)
        ratio = 1 if df is None else (df + u**2) / (df + 1)
        variance = (np.maximum(squares - 3 * ratio, 0) + squares / 4) / divisor
        tilt = 2 * error * np.sqrt(ratio) * (mu - y - error * u) / variance
        law = stats.t(df or np.inf)
        accepted = u[1 - np.abs(law.cdf(u) - law.cdf(tilt - u)) > 0.1]
        assert (np.array([found.lower[i], found.upper[i]]) - y) / error == pytest.approx(accepted[[0, -1]], abs=1.1e-3)


def test_fab_has_an_answer_at_the_edges():
    assert fab_intervals([5], 2, df=1).upper == pytest.approx(5 + 2 * stats.t.ppf(0.975, 1))
    assert fab_intervals([1, 1, 1, 1], 1).upper == pytest.approx(1 + stats.norm.ppf(0.95))  # Pratt's interval
    moved = fab_intervals(1e6 + 1e-3 * ESTIMATES, 1e-3 * ERRORS, df=4)
    assert (moved.lower - 1e6) * 1e3 == pytest.approx(fab_intervals(ESTIMATES, ERRORS, df=4).lower, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 1), "estimates"),
        (([1, 2, 3], [1, 0, 1]), "errors"),
        (([1, 2], 1, 5), "alpha"),
        (([1, 2], 1, 0.1, 0), "df"),
    ],
)
def test_fab_names_a_bad_argument(arguments, message):
    with pytest.raises(InputError, match=message):
        fab_intervals(*arguments)


@pytest.mark.parametrize(
    ("kind", "pairs", "df"), [("sidak", False, None), ("tukey", True, None), ("tukey", True, 1), ("tukey", True, 6)]
)
def test_textbook_intervals_hold_together_exactly_where_theory_says_so(kind, pairs, df):
    rng, draws = np.random.default_rng(0), 200_000
    margin = Analysis(np.zeros(5), 1, pairs=pairs).textbook(kind, 0.1, df).upper[0]
    noise = rng.normal(size=(draws, 5))
    worst = np.ptp(noise, axis=1) if pairs else np.abs(noise).max(axis=1)
    deviations = 1 if df is None else np.sqrt(rng.chisquare(df, draws) / df)
    assert (worst < margin * deviations).mean() == pytest.approx(0.9, abs=0.0025)


def test_each_is_the_t_interval():
    found = Analysis(ESTIMATES, ERRORS).textbook("each", 0.1, 7)
    assert np.array(found[1:]) == pytest.approx(np.array(stats.t.interval(0.9, 7, ESTIMATES, ERRORS)))


@pytest.mark.parametrize(("contrasts", "dim"), [(False, 5), (True, 4)])
def test_the_standard_sets_shadows_on_pairs_are_scheffes(contrasts, dim):
    data = Analysis(ESTIMATES, ERRORS, guess=[1, 2, 3, 4, 5], contrasts=contrasts, pairs=True)
    found = data.intervals(confidence_set("standard", dim))
    assert found.center[[0, -1]] == pytest.approx([20, 8])
    assert found.widths[0] / 2 == pytest.approx(np.hypot(15, 10) * np.sqrt(stats.chi2.ppf(0.95, dim)))


def test_an_eggs_intervals_for_pairs_are_its_shadows():
    data, made = Analysis(ESTIMATES[:3], ERRORS[:3], guess=[1, 2, 3], pairs=True), confidence_set("tseng-brown", 3)
    points = ESTIMATES[:3] + ERRORS[:3] * np.random.default_rng(0).uniform(-4, 4, (600_000, 3))
    inside, found = points[data.contains(made, points)], data.intervals(made)
    differences = inside[:, [0, 0, 1]] - inside[:, [1, 2, 2]]
    spare = np.array([differences.min(axis=0) - found.lower, found.upper - differences.max(axis=0)])
    assert 0 <= (spare / data.target_errors).min() <= (spare / data.target_errors).max() < 0.05


@pytest.mark.parametrize(("dim", "df"), [(1, None), (2, 5), (4, None), (4, 10), (5, 2), (51, None), (60, 30)])
def test_the_default_is_never_narrower_than_one_means_own_interval(dim, df):
    method, parameters = default_method(dim, df, 0.05)
    made = confidence_set(method, dim, df=df, **parameters)
    assert made.minimum_coverage().value >= 0.95 - 1e-5
    for norm in (0, 0.1, 0.5, 1, 2, 4, 8):
        found = Analysis(norm * np.eye(dim)[0], 1).intervals(made)
        assert found.widths.min() >= 2 * stats.t.ppf(0.975, df or np.inf) * (1 - 1e-9)


def test_the_sentence_says_who_wins():
    near, far = Analysis(np.full(6, 0.1), 1), Analysis(np.full(6, 9.0), 1)
    made = confidence_set("limacon", 6)
    for data, verdict in ((near, "ours are shorter"), (far, "the textbook's are shorter")):
        found = data.intervals(made)
        ratio = found.widths.mean() / (2 * stats.norm.ppf((1 + 0.95 ** (1 / 6)) / 2))
        sentence = kinds.compare(data, "projection", 0.05, None).gain(found, kinds.volume_ratio(data, made))
        assert f"{ratio:#.3g} times as wide as Šidák's: {verdict}" in sentence
        assert f"has {made.volume(data.norm_x) / confidence_set('standard', 6).volume(0):#.3g} times" in sentence


def test_errors_estimated_apart_break_tukeys_intervals_and_not_sidaks():
    rng, data = np.random.default_rng(0), Analysis(np.zeros(30), 0.5**0.5, pairs=True)
    sigma, (first, second) = np.append(np.full(29, 30.0), 1), np.triu_indices(30, 1)
    estimates, errors = rng.normal(0, sigma, (5000, 30)), sigma * np.sqrt(rng.chisquare(3, (5000, 30)) / 3)
    worst = (np.abs(estimates[:, first] - estimates[:, second]) / np.hypot(errors[:, first], errors[:, second])).max(1)
    tukey, sidak = (kinds.compare(data, kind, 0.05, 3) for kind in ("tukey", "sidak"))
    assert (worst < tukey.own.upper[0]).mean() < 0.92 < 0.95 < (worst < sidak.own.upper[0]).mean()
    assert tukey.unpooled(False).startswith("Warning: Tukey's")
    assert (tukey.unpooled(True), sidak.unpooled(False)) == (None, None)
    assert [kinds.without_a_set(data, pooled=pooled) for pooled in (True, False)] == ["tukey", "sidak"]
