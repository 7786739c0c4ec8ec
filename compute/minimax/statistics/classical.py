"""The classical statistics of Schafer and Stark (2009), section 6.1. Each is compared with a chi-square quantile."""

from functools import cached_property, partial

import numpy as np

from compute._array import Array
from compute._checks import NotApplicableError
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.space.domain import reciprocal_widths
from compute.minimax.space.grids import Density, Grid
from compute.minimax.statistics.base import AtTheta, Statistic

_STEP = 1e-4  # of a standard error, for differences
_INFORMATION_GRID = Density(step=1.0, least=81, most=700)
_EXACT_INFORMATION_GRID = Density(step=0.02, least=601, most=2000)


def _inverse_root(information: Array) -> Array:
    """R with R' R the pseudo-inverse, scaled first so that the parameters' units do not matter."""
    scales = 1 / np.sqrt(np.einsum("mkk->mk", information) + 1e-300)
    values, vectors = np.linalg.eigh(information * scales[:, None] * scales[..., None])
    factors = (values > 1e-10) / np.sqrt(np.maximum(values, 1e-10))
    return factors[..., None] * vectors.transpose(0, 2, 1) * scales[:, None]


class Classical(Statistic):
    """A statistic whose null distribution is chi-square in large samples, and in all if `exactly_chi_square`."""

    feels_the_edge = False

    def __init__(self, fitter: Fitter, seed: int) -> None:
        super().__init__(fitter)
        self._seed, self.degrees_of_freedom = seed, self.likelihood.space.count
        self.exactly_chi_square = isinstance(self.likelihood, GaussianLikelihood)


class ChiSquare(Classical):
    """T = (x - mean(theta))' V^-1 (x - mean(theta)), for errors of covariance V (Schafer and Stark, equation 38)."""

    def __init__(self, fitter: Fitter, seed: int) -> None:
        if not isinstance(fitter.likelihood, GaussianLikelihood):
            raise NotApplicableError(
                "chi-square needs a model with Gaussian errors; for counts, the score is Pearson's test"
            )
        super().__init__(fitter, seed)
        self.degrees_of_freedom = fitter.likelihood.length

    def at(self, theta: Array) -> AtTheta:
        features = self.likelihood.features(theta)
        return lambda summary: summary[:, -1] - 2 * self.likelihood.log_densities(features, summary)


class _UsesInformation(Classical):
    """A statistic that needs the Fisher information I(theta), which is taken along the axes of the unit cube."""

    def _stencil(self, theta: Array) -> tuple[Array, Array]:
        """The points of the unit cube, and the steps, for finite differences at these thetas."""
        return self.likelihood.space.unit(theta).clip(0, 1), _STEP * self.likelihood.grids.strides(theta)

    def _scores(self, theta: Array, x: Array) -> Array:
        """Gradients of log f, as (m, k, data sets), by differences. A density that vanishes gives a huge score."""
        below, above = self.likelihood.space.neighbours(*self._stencil(theta))
        low, high = (self.likelihood.at(side.reshape(-1, theta.shape[1]), x) for side in (below, above))
        rise = np.maximum(high, -1e6) - np.maximum(low, -2e6)
        return rise.reshape(*theta.shape, -1) * reciprocal_widths(below, above)[..., None]

    @cached_property
    def _information_table(self) -> tuple[Grid, Array]:
        """I = E[U U'] on a grid, from many draws: the few that measure a box would make the statistic too noisy."""
        grids = self.likelihood.grids
        grid = grids.grid(_EXACT_INFORMATION_GRID if self.likelihood.exact else _INFORMATION_GRID)
        found = []
        for point in grid.points:
            x, weights = self.likelihood.draws(point, 20_000, stream(self._seed, Stream.INFORMATION))
            scores = self._scores(point[None], x)[0]
            found.append(((scores * weights) @ scores.T).ravel())
        return grid, grid.fill(np.array(found))

    def _information(self, theta: Array) -> Array:
        if isinstance(self.likelihood, GaussianLikelihood):
            return self.likelihood.information(*self._stencil(theta))
        (grid, table), unit = self._information_table, self.likelihood.space.unit(theta)
        columns = [grid.interpolate(table[..., i], unit) for i in range(table.shape[-1])]
        return np.stack(columns, axis=-1).reshape(*theta.shape, -1)


def _squared_lengths(frames: Array, origins: Array, points: Array) -> Array:
    """|frame (point - origin)|^2, with a row for each frame and a column for each point."""
    standard = np.tensordot(frames, points, (2, 1)) - frames @ origins[..., None]
    return np.einsum("mkx,mkx->mx", standard, standard)


class Score(_UsesInformation):
    """Rao's T = U' I(theta)^-1 U, where U is the gradient of log f(x | theta) (Schafer and Stark, equation 41)."""

    def at(self, theta: Array) -> AtTheta:
        if isinstance(self.likelihood, GaussianLikelihood):
            slopes, means = self.likelihood.slopes(*self._stencil(theta)), self.likelihood.features(theta)
            frames = _inverse_root(slopes @ slopes.transpose(0, 2, 1)) @ slopes
            return lambda summary: _squared_lengths(frames, means, summary[:, :-1])
        root = _inverse_root(self._information(theta))
        return lambda summary: np.square(root @ self._scores(theta, summary)).sum(axis=1)


class Wald(_UsesInformation):
    """T = (t - theta)' I(theta) (t - theta), with t the best fit within the space (Schafer and Stark, equation 39)."""

    feels_the_edge = True

    def __init__(self, fitter: Fitter, seed: int) -> None:
        super().__init__(fitter, seed)
        self.exactly_chi_square = False

    def summarise(self, data: Array) -> Array:
        return self.likelihood.space.theta(self.fitter.fit(data).unit)

    def at(self, theta: Array) -> AtTheta:
        space = self.likelihood.space
        values, vectors = np.linalg.eigh(self._information(theta))
        frames = np.sqrt(np.maximum(values, 0))[..., None] * vectors.transpose(0, 2, 1)
        # From the axes of the unit cube to the parameters' own.
        unit, moves = space.unit(theta)[:, None], 1e-6 * np.eye(space.count)
        stretch = (space.theta(unit + moves) - space.theta(unit - moves)).transpose(0, 2, 1) / 2e-6
        return partial(_squared_lengths, frames @ np.linalg.inv(stretch), theta)
