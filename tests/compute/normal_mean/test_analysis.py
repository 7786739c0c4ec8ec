import numpy as np
import pytest
from scipy import stats

from compute.normal_mean import Analysis, confidence_set

ESTIMATES, ERRORS = np.array([28.0, 8, -3, 7, -1]), np.array([15.0, 10, 16, 11, 9])


def test_standard_intervals_are_scheffes():
    intervals = Analysis(ESTIMATES, ERRORS, guess=4).intervals(confidence_set("standard", 5, df=12))
    assert intervals.center == pytest.approx(ESTIMATES)
    assert intervals.upper - ESTIMATES == pytest.approx(ERRORS * np.sqrt(5 * stats.f.ppf(0.95, 5, 12)))


def test_contrast_intervals_have_the_contrasts_standard_errors():
    data = Analysis(ESTIMATES, ERRORS, contrasts=True)
    intervals = data.intervals(confidence_set("standard", 4))
    assert intervals.center == pytest.approx(ESTIMATES - np.average(ESTIMATES, weights=ERRORS**-2))
    errors = np.sqrt(ERRORS**2 - 1 / (ERRORS**-2).sum())
    assert intervals.center - intervals.lower == pytest.approx(errors * np.sqrt(stats.chi2.ppf(0.95, 4)))
    assert data.contains(confidence_set("tseng-brown", 4), ESTIMATES + 1000)


@pytest.mark.parametrize("method", ["tseng-brown", "berger", "limacon"])
def test_intervals_are_the_sets_shadow(method):
    data, made = Analysis(ESTIMATES[:3], ERRORS[:3], guess=[1, 2, 3]), confidence_set(method, 3)
    points = ESTIMATES[:3] + ERRORS[:3] * np.random.default_rng(0).uniform(-4.5, 4.5, (1_000_000, 3))
    inside, intervals = points[data.contains(made, points)], data.intervals(made)
    spare = np.append(inside.min(axis=0) - intervals.lower, intervals.upper - inside.max(axis=0)) / np.tile(
        ERRORS[:3], 2
    )
    assert spare.min() >= 0
    assert spare.max() < 0.05
