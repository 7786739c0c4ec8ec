"""The fast path for Gaussian errors.

The data are whitened and projected on the span of the model's means, which has few dimensions. Every null
then uses the same quasi-random errors z, and the likelihood ratio of atom j to null l factorises:

    f_j / f_l at (mu_l + z) = exp(-|mu_j - mu_l|^2 / 2) exp(z . mu_j) / exp(z . mu_l).

So the paper's n x q x p ratios are never stored: sums over them are two matrix products. Nulls are taken
in small tiles about a local origin, which keeps the exponentials in range and distant atoms out.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtr, ndtri

from compute._array import Array
from compute.jobs.threads import spread
from compute.minimax.engines import quantile
from compute.minimax.engines.base import Engine, Plan, Prior, Reference, Risks, chunks, log_sum_exp
from compute.minimax.gaussian import GaussianModel
from compute.minimax.model import Checked
from compute.minimax.space import Density, Space, sobol

_NEGLIGIBLE = 2e-3  # a direction along which no mean moves further, in standard errors, is dropped
_REACH = 7.0  # a null is hardly ever accepted when the truth is this many standard errors away
_PLANS = {
    1: Plan(
        Density(0.25, 41, 1000, 1.0),
        Density(0.1, 200, 2000, 0.7),
        Density(0.02, 601, 4000, 0.5),
        Density(0.002, 4001, 100_000, 0.2),
        Density(0.004, 4001, 100_000, 0.2),
    ),
    2: Plan(
        Density(1.0, 170, 8000, 1.5),
        Density(0.7, 700, 6500, 1.2),
        Density(0.5, 1700, 30_000, 0.8),
        Density(0.15, 15_000, 200_000, 0.5),
        Density(0.2, 20_000, 200_000, 0.6),
    ),
    3: Plan(
        Density(1.0, 250, 1100, 2.5),
        Density(0.7, 1400, 3200, 1.6),
        Density(0.5, 3000, 17_000, 1.5),
        Density(0.2, 30_000, 200_000, 1.0),
        Density(0.2, 60_000, 200_000, 1.0),
    ),
}


@lru_cache(maxsize=16)
def _errors(count: int, dim: int, wide: int, alpha: float, seed: Any) -> tuple[Array, Array]:
    """Normal errors (dim, count) and weights, widened in the first directions to fill the critical tail."""
    z, scale = ndtri(sobol(count, dim, seed)).T.copy(), max(1.25, 0.85 * math.sqrt(chdtri(wide, alpha) / wide))
    weights = np.exp(-(scale**2 - 1) * np.square(z[:wide]).sum(axis=0) / 2)
    z[:wide] *= scale
    return z, weights / weights.sum()


def _tiles(means: Array, most: int, rows: Any = None) -> list[Any]:
    rows = np.arange(len(means)) if rows is None else rows
    spans = np.ptp(means[rows], axis=0)
    if len(rows) <= most and np.linalg.norm(spans) <= 16:
        return [rows]
    halves = np.array_split(rows[np.argsort(means[rows, spans.argmax()], kind="stable")], 2)
    return [tile for half in halves for tile in _tiles(means, most, half)]


class _Tile(NamedTuple):
    near: Any  # which atoms
    coupling: Array  # (nulls, atoms)
    tilts: Array  # (atoms, draws)
    inverse: Array  # (nulls, draws)

    @classmethod
    def make(cls, nulls: Array, atoms: Array, near: Any, z: Array) -> "_Tile":
        origin = nulls.mean(axis=0)
        coupling = np.exp(-cdist(nulls, atoms[near], "sqeuclidean") / 2)
        return cls(near, coupling, np.exp((atoms[near] - origin) @ z), np.exp((origin - nulls) @ z))

    def accepted(self, weights: Array, masses: Array, level: float) -> Array:
        mixture = (self.coupling * weights[self.near]) @ self.tilts
        quantile.accept_rows(mixture, self.inverse, masses, level)
        return mixture

    def risks(self, accepted: Array, volumes: Array) -> Array:
        return volumes @ (self.coupling * (accepted @ self.tilts.T))


def _within_reach(nulls: Array, atoms: Array) -> Any:
    return np.flatnonzero(cdist(nulls, atoms).min(axis=0) <= _REACH)


class GaussianEngine(Engine):
    """A summarised data set is its projection, then the squared length of what the projection leaves."""

    smooth, most_effort = True, 4

    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        gaussian: GaussianModel = model.model
        self._gaussian, self.plan = gaussian, _PLANS[min(model.count, 3)]
        assert model.length is not None
        self.length = model.length
        self.reserve(self.length * 8 * 4000, f"a data set has {self.length:,} values")
        points = np.vstack([space.theta(space.sample[:256]), space.points(Density(1e9, 100, 100))])
        means = gaussian.mean(points)
        self._origin = means.mean(axis=0)
        white = gaussian._whiten(means - self._origin)
        directions = np.linalg.svd(white, full_matrices=False)[2]
        spans = np.abs(white @ directions.T).max(axis=0)
        basis = directions[: max(np.flatnonzero(spans > _NEGLIGIBLE).max(initial=0) + 1, model.count)]
        basis = basis * np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None]
        self._projection, self.rank = gaussian._whiten(basis, transposed=True).T, len(basis)
        space.measure(lambda a, b: np.linalg.norm(self.features(a) - self.features(b), axis=1), 512)
        # Correlated parameters shear a grid, which packs its nodes closer than their steps along the axes.
        nulls, crowding = self.plan.nulls, min(self._crowding(), 1.5)
        nulls = nulls._replace(step=nulls.step * crowding, widest=nulls.widest * crowding)
        self.plan = self.plan._replace(nulls=nulls)

    def _crowding(self) -> float:
        """How much closer than their axes' steps the nodes of a grid typically lie."""
        space = self.space
        start = space.sample[:64]
        ends = start[:, None] + 1e-4 * np.eye(space.count)
        usable = space.allows(ends).all(axis=1)
        if space.count == 1 or not usable.any():
            return 1.0
        rises = self.features(space.theta(ends[usable].reshape(-1, space.count))).reshape(usable.sum(), space.count, -1)
        rises = (rises - self.features(space.theta(start[usable]))[:, None]) / (1e-4 * space.widths[:, None])
        volume = np.sqrt(np.abs(np.linalg.det(rises @ rises.transpose(0, 2, 1)))).mean()
        return float(np.clip(volume, 1e-9, 1) ** (-1 / space.count))

    def atoms(self) -> Array:
        """The grid, less the nodes that crowd another. Those nearest the edge are kept first."""
        points = super().atoms()
        unit, means = self.space.unit(points), self.features(points)
        step = float(np.mean(self.space.widths / self.space.cells(self.plan.atoms)))
        neighbours, free = KDTree(means).query_ball_point(means, 0.75 * step), np.ones(len(points), bool)
        kept = []
        for i in np.argsort(-(np.abs(unit - 0.5) > 0.5 - 1e-9).sum(axis=1), kind="stable"):
            if free[i] or self.space.count == 1:
                kept.append(i)
                free[neighbours[i]] = False
        return points[np.sort(kept)]

    def features(self, theta: Array) -> Array:
        shift = self._origin @ self._projection
        parts = chunks(len(theta), 1e6 / self.length)
        return np.vstack([self._gaussian.mean(theta[part]) @ self._projection - shift for part in parts])

    def summarise(self, x: Array) -> Array:
        projected = (x - self._origin) @ self._projection
        rest = np.square(self._gaussian._whiten(x - self._origin)).sum(axis=1) - np.square(projected).sum(axis=1)
        return np.column_stack([projected, np.maximum(rest, 0)])

    def log_densities(self, features: Array, data: Array) -> Array:
        return -0.5 * cdist(features, data[:, :-1], "sqeuclidean")

    def draws(self, theta: Array, count: int, seed: Any) -> tuple[Array, Array]:
        count = 2 ** math.ceil(math.log2(count))
        u, spare = sobol(count, self.rank + 1, seed), self.length - self.rank
        rest = chdtri(spare, u[:, 0]) if spare else np.zeros(count)
        return np.column_stack([self.features(theta[None]) + ndtri(u[:, 1:]), rest]), np.full(count, 1 / count)

    def errors(self, count: int, alpha: float, seed: Any) -> tuple[Array, Array]:
        return _errors(count, self.rank, min(self.model.count, self.rank), round(alpha, 9), seed)

    def draw_count(self, final: bool) -> int:
        return 2**15 if final else 2**13 if self.model.count == 1 else 2**12

    def level(self, alpha: float) -> float:
        # In plain standard errors: quasi-random points beat those by far in one or two dimensions.
        errors = {1: 0.05, 2: 0.2}.get(self.model.count, 1.0)
        return 1 - alpha + errors * math.sqrt(alpha * (1 - alpha) / self.draw_count(True))

    def mixture(self, prior: Prior) -> Reference:
        return _Mixture(self, prior)

    def profile(self) -> Reference:
        return _Profile(self)

    def _game_draws(self, effort: int) -> int:
        return effort * (2048 if self.model.count in (2, 3) else 4096)

    def game(self, atoms: Array, alpha: float, effort: int, seed: Any) -> Risks:
        nulls, volumes = self.space.quadrature(self.plan.nulls)
        means, null_means = self.features(atoms), self.features(nulls)
        z, masses = self.errors(self._game_draws(effort), alpha, seed)
        groups = _tiles(null_means, 160)
        nears = [_within_reach(null_means[rows], means) for rows in groups]
        self.reserve(8 * len(masses) * (len(nulls) + sum(map(len, nears))))
        tiles = spread(lambda i: _Tile.make(null_means[groups[i]], means, nears[i], z), range(len(groups)))

        def risks(weights: Array) -> Array:
            def part(i: int) -> Array:
                return tiles[i].risks(tiles[i].accepted(weights, masses, 1 - alpha), volumes[groups[i]])

            parts = np.concatenate(spread(part, range(len(tiles))))
            return np.bincount(np.concatenate(nears), parts, len(atoms)).astype(float)

        return risks

    def audit(self, prior: Prior, probes: Array, alpha: float, effort: int, seed: Any) -> Array:
        nulls, volumes = self.space.quadrature(self.plan.nulls)
        null_means, probe_means, mixture = self.features(nulls), self.features(probes), _Mixture(self, prior)
        z, masses = self.errors(self._game_draws(effort), alpha, seed)

        def part(rows: Any) -> Array:
            accepted = mixture.tile(null_means[rows], z).accepted(prior.weights, masses, 1 - alpha)
            near, out = _within_reach(null_means[rows], probe_means), np.zeros(len(probes))
            for some in chunks(len(near), 4e6 / len(masses)):
                out[near[some]] = _Tile.make(null_means[rows], probe_means, near[some], z).risks(
                    accepted, volumes[rows]
                )
            return out

        return np.sum(spread(part, _tiles(null_means, 160)), axis=0)

    def floor(self, theta: Array, alpha: float, seed: Any) -> Array:
        """The integral of Phi(z - distance), which has a cusp and so needs finer nodes than a risk does."""
        step, least, most, widest = self.plan.nulls
        nulls, volumes = self.space.quadrature(Density(step / 2, 4 * least, 4 * most, widest))
        means, targets, z = self.features(nulls), self.features(theta), -ndtri(alpha)
        out = np.empty(len(theta))

        def part(rows: Any) -> None:
            middle = targets[rows].mean(axis=0)
            reach = np.linalg.norm(targets[rows] - middle, axis=1).max() + z + 4.5
            near = np.linalg.norm(means - middle, axis=1) <= reach
            out[rows] = ndtr(z - cdist(targets[rows], means[near])) @ volumes[near]

        spread(part, _tiles(targets, 48))
        return out


class _Mixture(Reference):
    def __init__(self, engine: GaussianEngine, prior: Prior) -> None:
        self._engine, self._weights, self._means = engine, prior.weights, engine.features(prior.points)

    def log_density(self, data: Array) -> Array:
        logs = np.log(self._weights)[:, None]
        parts = chunks(len(data), 5e5 / len(logs))
        return np.concatenate([log_sum_exp(self._engine.log_densities(self._means, data[p]) + logs) for p in parts])

    def tile(self, nulls: Array, z: Array, faint: float = 7) -> _Tile:
        """With every atom that could matter for data up to 3.7 standard errors from one of the nulls.

        Atoms that hold under exp(-`faint`) of the mixture are left out. Beside a prior that is nearly one
        point the statistic is almost flat, and far fainter atoms move the coverage.
        """
        distance = cdist(self._means, nulls)
        terms = np.log(self._weights)[:, None] - distance**2 / 2
        near = np.flatnonzero((terms + 3.7 * distance >= log_sum_exp(terms.copy()) - faint).any(axis=1))
        return _Tile.make(nulls, self._means, near, z)

    def critical_values(self, theta: Array, level: float, seed: Any, *, final: bool) -> Array:
        means, out = self._engine.features(theta), np.empty(len(theta))
        z, masses = self._engine.errors(self._engine.draw_count(final), 1 - level, seed)

        def part(rows: Any) -> None:
            ratios = np.empty((len(rows), len(masses)))
            for some in chunks(len(masses), 2048):
                tile = self.tile(means[rows], z[:, some], 25 if final or self._engine.model.count == 1 else 9)
                ratios[:, some] = (tile.coupling * self._weights[tile.near]) @ tile.tilts * tile.inverse
            out[rows] = np.log(quantile.row_thresholds(ratios, masses, level))

        spread(part, _tiles(means, 128 if final else 400))
        return out


class _Profile(Reference):
    def __init__(self, engine: GaussianEngine) -> None:
        self._engine = engine
        means = engine.features(engine.space.points(engine.plan.candidates))
        self._tree = KDTree(means, compact_nodes=True, balanced_tree=False)

    def log_density(self, data: Array) -> Array:
        return -0.5 * self._tree.query(data[:, :-1])[0] ** 2

    def critical_values(self, theta: Array, level: float, seed: Any, *, final: bool) -> Array:
        means = self._engine.features(theta)
        # The search for the nearest mean costs far more than a matrix product, so the table uses fewer draws.
        z, masses = self._engine.errors(self._engine.draw_count(final) // (1 if final else 4), 1 - level, seed)
        half_square = np.square(z).sum(axis=0) / 2

        def part(rows: slice) -> Array:
            distance = self._tree.query(means[rows, None] + z.T)[0]
            return quantile.row_thresholds(half_square - distance**2 / 2, masses, level)

        return np.concatenate(spread(part, chunks(len(means), 2**16 / len(masses))))
