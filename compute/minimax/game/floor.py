"""The floor: the least expected size that any rule can have at one theta (Pratt 1961)."""

from collections.abc import Callable

import numpy as np

from compute._array import Array
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.game.discretization import fits_grids, floor_nulls
from compute.minimax.game.gaussian_response import GaussianResponse
from compute.minimax.game.response import BestResponse
from compute.minimax.game.sampled_response import SampledResponse
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.likelihood.sampled import SampledLikelihood
from compute.minimax.space.domain import Quadrature

_SLACK = 20.0  # the floor's integrand has vanished where the log likelihood is this far below its best


def region_response(
    likelihood: Likelihood, nulls: Quadrature, alpha: float, seed: int, finer_nulls: Callable[[], Quadrature]
) -> BestResponse:
    """The best response that suits the likelihood. `finer_nulls` gives those for the floor."""
    if isinstance(likelihood, GaussianLikelihood):
        return GaussianResponse(likelihood, nulls, alpha, seed, finer_nulls)
    assert isinstance(likelihood, SampledLikelihood)
    return SampledResponse(likelihood, nulls, alpha, seed, finer_nulls)


def floor_at(fitter: Fitter, theta: Array, alpha: float, seed: int) -> Array:
    """The floor at rows of thetas. In a large space, each is an integral over the nulls near that theta alone."""

    def over(nulls: Quadrature, points: Array) -> Array:
        return region_response(fitter.likelihood, nulls, alpha, seed, lambda: nulls).floor(points)

    if fits_grids(fitter.likelihood):
        return over(floor_nulls(fitter.likelihood), theta)
    near = (Quadrature.joined(box.quadrature(0.4) for box in fitter.around(point, _SLACK)) for point in theta)
    return np.array([over(nulls, point[None])[0] for nulls, point in zip(near, theta, strict=True)])
