"""The quadrature and the search that every set shares, each against a plainer route."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from compute._quadrature import composite_gauss
from compute._search import refine_dips
from compute.normal_mean import confidence_set
from compute.normal_mean.geometry import density, integrals


@pytest.mark.parametrize("dim", [2, 3, 6, 11, 20, 50, 100])
def test_cap_integrals_agree_with_scipy_in_narrow_and_wide_windows(dim):
    rng = np.random.default_rng(dim)
    kappas = 10 ** rng.uniform(-2, 3, 25)
    limits = np.minimum(10 ** rng.uniform(-1, 2.3, 25) / (kappas + 1), 2)
    for kappa, limit, ours in zip(kappas, limits, density.log_cap_integral(dim, kappas, limits), strict=True):

        def over_ours(angle, kappa=kappa, ours=ours):
            return np.exp((dim - 2) * np.log(np.sin(angle)) - kappa * (1 - np.cos(angle)) - ours)

        total = integrate.quad(over_ours, 0, np.arccos(1 - limit), epsabs=0, epsrel=1e-11, limit=200)[0]
        assert total / special.beta((dim - 1) / 2, 0.5) == pytest.approx(1, abs=2e-8)


def test_coverage_with_unknown_variance_is_not_fooled_by_the_knots():
    made = confidence_set("optimized-sphere", 3, df=3)
    law = stats.chi(3, scale=3**-0.5)
    scales, weights = composite_gauss(np.linspace(0, law.isf(1e-12), 200), 5)
    for gamma in np.linspace(3, 16, 14):
        dense = (weights * law.pdf(scales)) @ integrals.coverage(made._shape, 3, np.array(gamma), scales)
        assert made.coverage(gamma) == pytest.approx(dense, abs=1e-7)


@pytest.mark.parametrize(
    "dip",
    [np.square, np.abs, lambda t: np.maximum(3 * t, -0.2 * t), lambda t: t**4],
    ids=["smooth", "kink", "lopsided kink", "flat"],
)
@pytest.mark.parametrize("at", [1.03, 1.37, 1.5, 1.81])
def test_the_search_finds_the_deeper_of_two_dips(dip, at):
    def function(points):
        return np.minimum(dip(points - at), 1e-4 + (points - 4) ** 2)

    _, values = refine_dips(function, np.linspace(0, 5, 11), tolerance=1e-8)
    assert values.min() < 1e-7
