"""The path for any model: one pool of data sets serves every null, through importance weights.

The pool is drawn from the atoms in equal shares, so each density is bounded by a multiple of the pool's.
A model that lists its support has that as its pool, and then every sum is exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compute._array import Array
from compute.minimax.engines import quantile
from compute.minimax.engines.base import Engine, Plan, Prior, Reference, Risks, chunks, log_sum_exp
from compute.minimax.model import Checked, ModelError
from compute.minimax.space import Density, Space

_FAINT = 1e-9  # of a null's greatest weight in the pool
_TIE = 1e-9  # statistics this close are one value of a discrete law, told apart only by rounding
_PLANS = {
    1: Plan(
        Density(0.4, 17, 200, 1.5),
        Density(0.2, 60, 400, 1.0),
        Density(0.05, 201, 800, 0.7),
        Density(0.1, 101, 600, 0.7),
        Density(0.01, 1001, 5000, 0.5),
    ),
    2: Plan(
        Density(1.0, 81, 700, 2.0),
        Density(0.7, 300, 1400, 1.4),
        Density(0.5, 441, 2000, 1.2),
        Density(0.4, 441, 2500, 1.2),
        Density(0.2, 3000, 12_000, 0.8),
    ),
    3: Plan(
        Density(1.2, 125, 400, 3.0),
        Density(0.8, 700, 1400, 1.8),
        Density(0.8, 700, 3200, 1.8),
        Density(0.6, 700, 3200, 1.8),
        Density(0.3, 10_000, 20_000, 1.2),
    ),
}
_EXACT_PLAN = Plan(
    Density(0.1, 61, 400, 1.0),
    Density(0.01, 1000, 3000, 0.5),
    Density(0.02, 601, 2000, 0.5),
    Density(0.005, 2001, 4000, 0.5),
    Density(0.001, 8001, 16_000, 0.5),
)


class _Pool(NamedTuple):
    x: Array
    log_scale: Array  # a density over this is an importance weight

    def weights(self, model: Checked, theta: Array) -> Array:
        """A row for each theta, which sums to 1."""
        logs = model.log_densities(theta, self.x) - self.log_scale
        weights = np.exp(logs - np.maximum(logs.max(axis=1, keepdims=True), -1e300))
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


class SampledEngine(Engine):
    def __init__(self, model: Checked, space: Space, memory_limit: float) -> None:
        super().__init__(model, space, memory_limit)
        assert model.length is not None
        self._length, self._support = model.length, model.support()
        self.exact = self._support is not None
        self.reserve(self._length * 8 * 40_000 * (not self.exact), f"a data set has {self._length:,} values")
        self.plan = _EXACT_PLAN if self.exact and model.count == 1 else _PLANS[min(model.count, 3)]
        self.smooth = True  # until a tie is seen
        space.measure(self._distances, 96)
        if self._support is not None:
            self._check_support(self._support)

    def _check_support(self, support: Array) -> None:
        """Sums over it stand in for the model, so a missing term or data set would silently cost coverage."""
        for theta in self.space.points(Density(1e9, 200, 200)):
            total = np.exp(np.minimum(self.model.log_density(theta, support), 50)).sum()
            if abs(total - 1) > 1e-5:
                raise ModelError(
                    f"the probabilities over the model's support sum to {total:.6g} at {self.model.describe(theta)}: "
                    "support must list every likely data set once, and log_density must leave no term out"
                )

    def _distances(self, first: Array, second: Array) -> Array:
        """From the Hellinger affinity: Mahalanobis distance for a normal, and finite where supports differ."""
        out, rng = np.empty(len(first)), np.random.default_rng(0)
        for i, (a, b) in enumerate(zip(first, second, strict=True)):
            x = np.vstack([self.model.simulate(a, 200, rng), self.model.simulate(b, 200, rng)])
            at_a, at_b = self.model.log_density(a, x), self.model.log_density(b, x)
            if np.isinf(at_a[:200]).any() or np.isinf(at_b[200:]).any():
                where = self.model.describe(a)
                raise ModelError(f"the model's log_density is -infinity for data that it simulated at {where}")
            self.smooth &= len(np.unique(at_a - at_b)) == len(x) and bool(np.isfinite(at_a - at_b).all())
            affinity = float(np.mean(1 / np.cosh(np.minimum(np.abs(at_a - at_b) / 2, 50))))
            out[i] = math.sqrt(-8 * math.log(min(affinity, 1.0)))
        return out

    def log_densities(self, features: Array, data: Array) -> Array:
        return self.model.log_densities(features, data)

    def draws(self, theta: Array, count: int, seed: Any) -> tuple[Array, Array]:
        if self._support is not None:
            return self._support, _Pool(self._support, np.zeros(1)).weights(self.model, theta[None])[0]
        return self.model.simulate(theta, count, np.random.default_rng(seed)), np.full(count, 1 / count)

    @staticmethod
    def final_draws(alpha: float) -> int:
        return max(100_000, round(400 / alpha))

    def level(self, alpha: float) -> float:
        return 1 - alpha + (0 if self.exact else 2.5 * math.sqrt(alpha * (1 - alpha) / self.final_draws(alpha)))

    def mixture(self, prior: Prior) -> Reference:
        return _Reference(self, prior.points, np.log(prior.weights))

    def profile(self) -> Reference:
        return _Reference(self, self.space.points(self.plan.candidates), None)

    def pool(self, evaluations: float, seed: Any) -> _Pool:
        """As large as allows about this many evaluations of the density for each of the plan's nulls."""
        if self._support is not None:
            return _Pool(self._support, np.zeros(len(self._support)))
        sources, rng = self.space.points(self.plan.atoms), np.random.default_rng(seed)
        size = min(evaluations / self.space.size(self.plan.nulls), 600_000, 2e7 / self._length)
        # In a large space each null meets few of the sources, so their shares must not dwindle.
        least = min(evaluations / 2e5 * len(sources), 2e7 / self._length)
        each = math.ceil(max(size, least, 10_000) / len(sources))
        x = np.vstack([self.model.simulate(theta, each, rng) for theta in sources])
        return _Pool(x, _Reference(self, sources, np.zeros(len(sources))).log_density(x))

    def _dense(self, pool: _Pool, theta: Array) -> Any:
        self.reserve(4 * len(theta) * len(pool.x))
        out = np.empty((len(theta), len(pool.x)), np.float32)
        for part in chunks(len(theta), 1e6 / len(pool.x)):
            weights = pool.weights(self.model, theta[part])
            out[part] = weights * (weights > 1e-25)  # subnormal numbers would slow every product
        return out

    def _nulls(self, pool: _Pool) -> tuple[Any, Any, Any, Array]:
        """Each null's weights, in compressed rows, and its volume."""
        nulls, volumes = self.space.quadrature(self.plan.nulls)
        counts, columns, densities = [0], [], []
        for part in chunks(len(nulls), 1e6 / len(pool.x)):
            for weights in pool.weights(self.model, nulls[part]):
                columns.append(np.flatnonzero(weights > _FAINT * weights.max()).astype(np.int32))
                densities.append(weights[columns[-1]].astype(np.float32))
                counts.append(len(columns[-1]))
            self.reserve(16 * np.mean(counts[1:]) * len(nulls))
        return np.cumsum(counts), np.concatenate(columns), np.concatenate(densities), volumes

    def game(self, atoms: Array, alpha: float, effort: int, seed: Any) -> Risks:
        pool = self.pool(6e6 * effort, seed)
        matrix, (*nulls, volumes) = self._dense(pool, atoms), self._nulls(pool)

        def risks(weights: Array) -> Array:
            mixture = (weights.astype(np.float32) @ matrix).astype(float)
            sizes = quantile.set_sizes(*nulls, np.arange(len(volumes)), volumes, mixture, 1 - alpha)
            return (matrix @ sizes.astype(np.float32)).astype(float)

        return risks

    def audit(self, prior: Prior, probes: Array, alpha: float, effort: int, seed: Any) -> Array:
        pool = self.pool(1.2e7 * effort, seed)
        *nulls, volumes = self._nulls(pool)
        logs = self.mixture(prior).log_density(pool.x) - pool.log_scale
        sizes = quantile.set_sizes(*nulls, np.arange(len(volumes)), volumes, np.exp(logs - logs.max()), 1 - alpha)
        return np.concatenate(
            [pool.weights(self.model, probes[p]) @ sizes for p in chunks(len(probes), 1e6 / len(sizes))]
        )

    def floor(self, theta: Array, alpha: float, seed: Any) -> Array:
        """The risk of the Bayes rule for a point prior, from draws at that point and the nulls near it."""
        nulls, volumes = self.space.quadrature(self.plan.nulls)
        if self.exact:
            pool = self.pool(0, seed)
            rows = self._nulls(pool)[:3]
            every = np.arange(len(volumes))
            truths = pool.weights(self.model, theta)
            return np.array([at @ quantile.set_sizes(*rows, every, volumes, at, 1 - alpha) for at in truths])
        count = int(np.clip(1e8 / (len(theta) * len(nulls)), 400, 200_000))
        out = np.empty(len(theta))
        for group in chunks(len(theta), min(2e5, 2e7 / self._length) / count):
            x = [self.model.simulate(t, count, np.random.default_rng(seed)) for t in theta[group]]
            own = np.array([self.model.log_density(t, draws) for t, draws in zip(theta[group], x, strict=True)])
            out[group], stacked = 0, np.vstack(x)
            for null, volume in zip(nulls, volumes, strict=True):
                ratios = self.model.log_density(null, stacked).reshape(own.shape) - own
                out[group] += volume * quantile.least_acceptance(ratios, alpha)
        return out


class _Reference(Reference):
    """A mixture over `points`, or with no weights their greatest likelihood."""

    def __init__(self, engine: SampledEngine, points: Array, log_weights: Array | None) -> None:
        self._engine, self._model, self._points, self._log_weights = engine, engine.model, points, log_weights

    def _terms(self, x: Array, which: Any) -> Array:
        terms = self._model.log_densities(self._points[which], x)
        return terms if self._log_weights is None else terms + self._log_weights[which, None]

    def _combine(self, terms: Array) -> Array:
        return terms.max(axis=0) if self._log_weights is None else log_sum_exp(terms)

    def log_density(self, data: Array, which: Any = slice(None)) -> Array:
        parts = chunks(len(data), max(4e6 / len(self._points[which]), 2000))
        return np.concatenate([self._combine(self._terms(data[part], which)) for part in parts])

    def critical_values(self, theta: Array, level: float, seed: Any, *, final: bool) -> Array:
        if final and not self._engine.exact:
            return np.array([self._simulated(point, level, seed) for point in theta]) + _TIE
        pool, out = self._engine.pool(4e7, seed), []
        reference = self.log_density(pool.x) - pool.log_scale
        for part in chunks(len(theta), 1e6 / len(pool.x)):
            for logs in self._model.log_densities(theta[part], pool.x) - pool.log_scale:
                used = logs > logs.max() - 40
                if not used.any():
                    raise ModelError("the model's support moves too fast for its parameter space: narrow the bounds")
                masses = np.exp(logs[used] - logs.max())
                out.append(quantile.threshold(reference[used] - logs[used], masses, level + 1e-12)[0])
        return np.array(out) + _TIE

    def _simulated(self, theta: Array, level: float, seed: Any) -> float:
        rng = np.random.default_rng(seed)
        terms = self._terms(self._model.simulate(theta, 1000, rng), slice(None))
        slack = 2 if self._log_weights is None else 18
        near = np.flatnonzero((terms >= self._combine(terms.copy()) - slack).any(axis=1))
        kept = []
        for _ in range(math.ceil(self._engine.final_draws(1 - level) / 20_000)):
            x = self._model.simulate(theta, 20_000, rng)
            values = self.log_density(x, near) - self._model.log_density(theta, x)
            # The quantile lies among these. They get every atom, so that ties are those which `contains` sees.
            high = np.argsort(values)[-math.ceil(20_000 * (1.2 * (1 - level) + 0.002)) :]
            kept.append(self.log_density(x[high]) - self._model.log_density(theta, x[high]))
        above = math.floor(20_000 * len(kept) * (1 - level))
        return float(np.sort(np.concatenate(kept))[-above])
