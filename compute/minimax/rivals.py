"""The classical regions of Schafer and Stark, section 6.1. Each compares a pivot with a chi-square quantile."""

from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc, chdtri

from compute._array import Array, IntArray
from compute._checks import NotApplicableError
from compute.jobs.progress import Progress
from compute.minimax.engines.base import Engine
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.grids import Density, Grid
from compute.minimax.joint import JointRule, Margins, cells_along
from compute.minimax.regions import judges
from compute.minimax.regions.tracing import Effort, Part
from compute.minimax.space import reciprocal_widths
from compute.minimax.tiles import Tile

_STEP = 1e-4  # of a standard error, for differences
_SLACK = 20.0  # a pivot is small only where the log likelihood is within about this of its best
_INFORMATION_GRID = Density(step=1.0, least=81, most=700)
_EXACT_INFORMATION_GRID = Density(step=0.02, least=601, most=2000)


def _inverse_root(information: Array) -> Array:
    """R with R' R the pseudo-inverse, scaled first so that the parameters' units do not matter."""
    scales = 1 / np.sqrt(np.einsum("mkk->mk", information) + 1e-300)
    values, vectors = np.linalg.eigh(information * scales[:, None] * scales[..., None])
    factors = (values > 1e-10) / np.sqrt(np.maximum(values, 1e-10))
    return factors[..., None] * vectors.transpose(0, 2, 1) * scales[:, None]


class _Pivotal(JointRule):
    """Accepts theta when a pivot is at most a quantile of chi-square with `_freedom` degrees of freedom."""

    _feels_the_edge = False

    @property
    def _freedom(self) -> int:
        return self._model.count

    @abstractmethod
    def _pivots_at(self, theta: Array) -> Margins: ...

    def _margins_at(self, theta: Array) -> Margins:
        pivots, limit = self._pivots_at(theta), chdtri(self._freedom, self.alpha)
        return lambda summary: limit - pivots(summary)

    def _p_values(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> Array:
        return chdtrc(self._freedom, self._in_blocks(self._pivots_at, theta, which, self._summarise(data), columns))

    @property
    def _slack(self) -> float:
        return _SLACK + 4 * self._freedom**0.5

    def _tiles_for(self, data: Array, summary: Array) -> list[Tile]:
        return self._engine.atlas.cover(data, self._slack).tiles

    def _parts(self, data: Array, alpha: float, progress: Progress) -> tuple[list[Part], Effort]:
        """Far from the best fit too, more coarsely: a score vanishes at any turning point of the likelihood."""
        space, summary, limit = self._engine.space, self._summarise(data[None]), chdtri(self._freedom, alpha)

        def margin(unit: Array) -> Array:
            return (limit - self._pivots_at(space.theta(unit))(summary)[:, 0]) / 2

        judge, cover = partial(judges.by_margin, space, margin), self._engine.atlas.cover(data[None], self._slack)
        far = {1: 64, 2: 4}.get(space.count, 2)
        parts = [Part(tile.low, tile.sides, cells_along(tile.lengths, 3.0), judge) for tile in cover.tiles]
        parts += [
            Part(box.low, box.sides, np.minimum(cells_along(box.lengths, 3.0), far), judge) for box in cover.others
        ]
        return parts, judges.effort(space.count, smooth=True)


class ChiSquare(_Pivotal):
    """Equation (38): the sum of squared standardised residuals."""

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int) -> None:
        if not isinstance(engine, GaussianEngine):
            raise NotApplicableError(
                "chi-square needs a model with Gaussian errors; for counts, the score is Pearson's test"
            )
        super().__init__(engine, method, alpha, seed)
        self._length = engine.length

    @property
    def _freedom(self) -> int:
        return self._length

    def _pivots_at(self, theta: Array) -> Margins:
        features = self._engine.features(theta)
        return lambda summary: summary[:, -1] - 2 * self._engine.log_densities(features, summary)


class _Informed(_Pivotal):
    """A rule that needs the Fisher information. It is taken along the axes of the unit cube."""

    def _steps(self, theta: Array) -> Array:
        return _STEP * self._engine.grids.strides(theta)

    def _slopes(self, engine: GaussianEngine, theta: Array) -> Array:
        return engine.slopes(engine.space.unit(theta).clip(0, 1), self._steps(theta))

    def _scores(self, theta: Array, x: Array) -> Array:
        """(m, k, data sets), by differences. A density that vanishes gives a huge score."""
        below, above = self._engine.space.neighbours(self._engine.space.unit(theta).clip(0, 1), self._steps(theta))
        low, high = (self._engine.at(side.reshape(-1, theta.shape[1]), x) for side in (below, above))
        rise = np.maximum(high, -1e6) - np.maximum(low, -2e6)
        return rise.reshape(*theta.shape, -1) * reciprocal_widths(below, above)[..., None]

    @cached_property
    def _information_table(self) -> tuple[Grid, Array]:
        grids = self._engine.grids
        grid = grids.grid(_EXACT_INFORMATION_GRID if self._engine.exact else _INFORMATION_GRID)
        found = []
        for point in grid.points:
            x, weights = self._engine.draws(point, 20_000, (self._seed, 5))
            scores = self._scores(point[None], x)[0]
            found.append(((scores * weights) @ scores.T).ravel())
        return grid, grid.fill(np.array(found))

    def _information(self, theta: Array) -> Array:
        if isinstance(self._engine, GaussianEngine):
            slopes = self._slopes(self._engine, theta)
            return slopes @ slopes.transpose(0, 2, 1)
        (grid, table), unit = self._information_table, self._engine.space.unit(theta)
        columns = [grid.interpolate(table[..., i], unit) for i in range(table.shape[-1])]
        return np.stack(columns, axis=-1).reshape(*theta.shape, -1)


def _squared_lengths(frames: Array, origins: Array, points: Array) -> Array:
    """|frame (point - origin)|^2, with a row for each frame and a column for each point."""
    standard = np.tensordot(frames, points, (2, 1)) - frames @ origins[..., None]
    return np.einsum("mkx,mkx->mx", standard, standard)


class Score(_Informed):
    """Equation (41): Rao's score statistic."""

    def _pivots_at(self, theta: Array) -> Margins:
        if isinstance(self._engine, GaussianEngine):
            slopes, means = self._slopes(self._engine, theta), self._engine.features(theta)
            frames = _inverse_root(slopes @ slopes.transpose(0, 2, 1)) @ slopes
            return lambda summary: _squared_lengths(frames, means, summary[:, :-1])
        root = _inverse_root(self._information(theta))
        return lambda summary: np.square(root @ self._scores(theta, summary)).sum(axis=1)


class MaximumLikelihood(_Informed):
    """Equation (39): the distance from the best fit within the parameter space, in the information at theta."""

    _feels_the_edge = True

    def _summarise(self, data: Array) -> Array:
        return self._engine.space.theta(self._engine.atlas.fit(data).unit)

    def _pivots_at(self, theta: Array) -> Margins:
        space = self._engine.space
        values, vectors = np.linalg.eigh(self._information(theta))
        frames = np.sqrt(np.maximum(values, 0))[..., None] * vectors.transpose(0, 2, 1)
        # From the axes of the unit cube to the parameters' own.
        unit, moves = space.unit(theta)[:, None], 1e-6 * np.eye(space.count)
        stretch = (space.theta(unit + moves) - space.theta(unit - moves)).transpose(0, 2, 1) / 2e-6
        return partial(_squared_lengths, frames @ np.linalg.inv(stretch), theta)
