"""What a page plots for one set, against the set's own methods."""

import math

import numpy as np
import pytest

from compute.normal_mean import confidence_set, curves


def test_the_coverage_curve_shows_a_slight_dip():
    made = confidence_set("optimized-radius", 5, 0.001)
    gamma, coverage = curves.trace(made, 12.0).coverage
    dense = np.linspace(0.01, 12, 400)
    assert np.ptp(coverage) > 5e-4
    assert np.median(np.abs(np.interp(dense, gamma, coverage) - made.coverage(dense))) < 1e-6


def test_an_exact_set_has_a_level_line():
    gamma, coverage = curves.trace(confidence_set("optimal-shape", 3), 12.0).coverage
    assert gamma.tolist() == [0, 12]
    assert coverage == pytest.approx(0.95, abs=1e-6)


@pytest.mark.parametrize("method", ["standard", "casella-hwang", "tseng-brown", "optimal-shape"])
def test_a_set_that_is_never_larger_is_at_worst_standard(method):
    made = confidence_set(method, 3)
    assert curves.trace(made, 12.0).worst == (1, math.inf)
    assert made.scaled_expected_volume(np.geomspace(0.1, 300, 30)).max() < 1 + 1e-6


def test_an_egg_that_is_too_large_has_its_peak_found():
    egg = confidence_set("tseng-brown", 3, B=0.1)
    highest = egg.scaled_expected_volume(np.linspace(0, 30, 301)).max()
    assert highest > 1.05
    assert curves.trace(egg, 12.0).worst.value == pytest.approx(highest, abs=1e-3)
