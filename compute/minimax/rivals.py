"""The classical regions of Schafer and Stark, section 6.1. Each compares a pivot with a chi-square quantile."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from compute._array import Array
from compute._checks import NotApplicableError
from compute.minimax.engines.base import Engine, chunks
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.rule import Rule


def _neighbours(engine: Engine, theta: Array) -> tuple[Array, Array]:
    """For differences along each parameter: points (m, k, k) on both sides, kept within the space."""
    model = engine.model
    steps = 1e-4 * (model.high - model.low) * engine.space.strides(theta)[:, None] * np.eye(model.count)
    below, above = (
        np.where(model.allows(moved)[..., None], moved, theta[:, None])
        for moved in (theta[:, None] - steps, theta[:, None] + steps)
    )
    return below, above


def _widths(below: Array, above: Array) -> Array:
    widths = np.einsum("mkk->mk", above - below)
    return np.where(widths > 0, widths, np.inf)


def _tangents(engine: GaussianEngine, theta: Array) -> Array:
    """(m, k, rank): the derivative of the whitened mean in each parameter."""
    below, above = _neighbours(engine, theta)
    rise = engine.features(above.reshape(-1, theta.shape[1])) - engine.features(below.reshape(-1, theta.shape[1]))
    return rise.reshape(*theta.shape, -1) / _widths(below, above)[..., None]


def _inverse_root(information: Array) -> Array:
    """R with R' R the pseudo-inverse, scaled first so that the parameters' units do not matter."""
    scales = 1 / np.sqrt(np.einsum("mkk->mk", information) + 1e-300)
    values, vectors = np.linalg.eigh(information * scales[:, None] * scales[..., None])
    factors = (values > 1e-10) / np.sqrt(np.maximum(values, 1e-10))
    return factors[..., None] * vectors.transpose(0, 2, 1) * scales[:, None]


class ChiSquare(Rule):
    """Equation (38): the sum of squared standardised residuals."""

    _engine: GaussianEngine

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int) -> None:
        if not isinstance(engine, GaussianEngine):
            raise NotApplicableError("csq needs a model with Gaussian errors; for counts, scr is Pearson's test")
        super().__init__(engine, method, alpha, seed)

    def _features(self, theta: Array) -> Array:
        return self._engine.features(theta)

    def _margins(self, features: Array, summary: Array) -> Array:
        limit = chdtri(self._engine.length, self.alpha)
        return limit - summary[:, -1] + 2 * self._engine.log_densities(features, summary)


class _Informed(Rule):
    """A rule that needs the Fisher information."""

    @cached_property
    def _limit(self) -> float:
        return float(chdtri(self._model.count, self.alpha))

    def _scores(self, theta: Array, x: Array) -> Array:
        """(m, k, data sets), by differences. A density that vanishes gives a huge score."""
        below, above = _neighbours(self._engine, theta)
        low, high = (self._model.log_densities(side.reshape(-1, theta.shape[1]), x) for side in (below, above))
        rise = np.maximum(high, -1e6) - np.maximum(low, -2e6)
        return rise.reshape(*theta.shape, -1) / _widths(below, above)[..., None]

    def _simulated_information(self, theta: Array) -> Array:
        out = []
        for point in theta:
            x, weights = self._engine.draws(point, 20_000, (self._seed, 5))
            scores = self._scores(point[None], x)[0]
            out.append((scores * weights) @ scores.T)
        return np.array(out)

    @cached_property
    def _information_table(self) -> tuple[Any, Array]:
        grid = self._engine.space.grid(self._engine.plan.table if self._engine.exact else self._engine.plan.atoms)
        return grid, grid.fill(self._simulated_information(grid.points).reshape(len(grid.points), -1))

    def _information(self, theta: Array) -> Array:
        if isinstance(self._engine, GaussianEngine):
            tangents = _tangents(self._engine, theta)
            return tangents @ tangents.transpose(0, 2, 1)
        (grid, table), unit = self._information_table, self._engine.space.unit(theta)
        columns = [grid.interpolate(table[..., i], unit) for i in range(table.shape[-1])]
        return np.stack(columns, axis=-1).reshape(*theta.shape, -1)


class Score(_Informed):
    """Equation (41): Rao's score statistic."""

    def _features(self, theta: Array) -> Array:
        if not isinstance(self._engine, GaussianEngine):
            return np.concatenate([_inverse_root(self._information(theta)), theta[..., None]], axis=2)
        tangents = _tangents(self._engine, theta)
        frames = _inverse_root(tangents @ tangents.transpose(0, 2, 1)) @ tangents
        return np.concatenate([frames, frames @ self._engine.features(theta)[..., None]], axis=2)

    def _margins(self, features: Array, summary: Array) -> Array:
        if isinstance(self._engine, GaussianEngine):
            standard = np.tensordot(features[..., :-1], summary[:, :-1], (2, 1)) - features[..., -1:]
        else:
            standard = features[..., :-1] @ self._scores(features[..., -1], summary)
        return self._limit - np.einsum("mkx,mkx->mx", standard, standard)


class MaximumLikelihood(_Informed):
    """Equation (39): the distance from the best fit within the parameter space, in the information at theta."""

    @cached_property
    def _candidates(self) -> tuple[Array, Any]:
        points = self._engine.space.points(self._engine.plan.region)
        return points, KDTree(self._engine.features(points)) if isinstance(self._engine, GaussianEngine) else None

    def _summarise(self, data: Array) -> Array:
        points, tree = self._candidates
        if not isinstance(self._engine, GaussianEngine):
            parts = chunks(len(data), 2e7 / len(points))
            return points[np.concatenate([self._engine.log_densities(points, data[p]).argmax(axis=0) for p in parts])]
        nearest = tree.query(data[:, :-1])[1]
        # One Gauss-Newton step from the nearest node, kept where it stays in the space and fits better.
        residual, tangents = data[:, :-1] - tree.data[nearest], _tangents(self._engine, points[nearest])
        root = _inverse_root(tangents @ tangents.transpose(0, 2, 1))
        moved = points[nearest] + (root.transpose(0, 2, 1) @ root @ tangents @ residual[..., None])[..., 0]
        moved = np.where(self._model.allows(moved)[:, None], moved, points[nearest])
        better = np.square(data[:, :-1] - self._engine.features(moved)).sum(axis=1) < np.square(residual).sum(axis=1)
        return np.where(better[:, None], moved, points[nearest])

    def _features(self, theta: Array) -> Array:
        values, vectors = np.linalg.eigh(self._information(theta))
        root = np.sqrt(np.maximum(values, 0))[..., None] * vectors.transpose(0, 2, 1)
        return np.concatenate([root, root @ theta[..., None]], axis=2)

    def _margins(self, features: Array, summary: Array) -> Array:
        standard = np.tensordot(features[..., :-1], summary, (2, 1)) - features[..., -1:]
        return self._limit - np.einsum("mkx,mkx->mx", standard, standard)
