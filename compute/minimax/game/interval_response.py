"""The statistician's side of the game when a size is the length of an interval for the interest."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from compute._array import Array, IntArray, SingleArray
from compute.jobs.progress import Progress
from compute.jobs.threads import spread
from compute.minimax.game.discretization import Discretization
from compute.minimax.game.response import BestResponse, Risks
from compute.minimax.likelihood.base import Likelihood, Pool
from compute.minimax.numerics.arrays import chunks
from compute.minimax.numerics.mixture_weights import prices, settle
from compute.minimax.numerics.streams import Seed, Stream, stream
from compute.minimax.space.domain import Prior
from compute.minimax.space.level_sets import LevelSets
from compute.minimax.space.quantity import Quantity, Slabs

_KNOT_STEP, _MOST_KNOTS = 0.3, 100  # standard errors between the values at which a length is integrated
_NULL_STEP = 0.6
_DRAWS_AN_ATOM, _LEAST_DRAWS, _MOST_DRAWS = 64, 20_000, 40_000
_FAINT = 1e-5  # of a null's greatest weight
_SHARPNESS = 4  # squarings in the smoothed acceptance: see `settle`
_COLD_STEPS, _WARM_STEPS = 60, 8
_MOST_STEPS = 60


class _Null(NamedTuple):
    """The weights of a null's points on those draws of a pool that they reach."""

    columns: IntArray
    weights: SingleArray


class IntervalResponse(BestResponse):
    """The same game as for the whole of theta, but that each null is a level set of the interest."""

    def __init__(
        self,
        likelihood: Likelihood,
        discretization: Discretization,
        quantity: Quantity,
        alpha: float,
        seed: int,
        progress: Progress,
    ) -> None:
        super().__init__(likelihood, alpha, seed, most_effort=1)
        self._quantity, self._progress, self._one_sided = quantity, progress, quantity.side != "both"
        self._sources = discretization.probes[: discretization.atoms]
        slabs, nulls = (
            Slabs(quantity, _KNOT_STEP / (3 if likelihood.exact else 1)),
            LevelSets(likelihood.partition, quantity, _NULL_STEP / 2),
        )
        # A patch of a large space holds only a part of the interest's range.
        ends = (
            slabs.holding(self._values(self._sources)) if not discretization.whole else np.array([0, slabs.count - 1])
        )
        faces = np.linspace(ends.min(), ends.max() + 1, min(np.ptp(ends) + 1, _MOST_KNOTS) + 1)
        self._knots, self._lengths = slabs.face((faces[1:] + faces[:-1]) / 2), np.diff(slabs.face(faces))
        self._points = []
        for knot in self._knots.tolist():
            progress(0.0, "tracing the nulls")
            levels = [(box, nulls.slab(box, knot, knot)) for box in nulls.boxes(knot, knot)]
            nets = [unit[box.thinned(unit, _NULL_STEP, 100)] for box, unit in levels if len(unit)]
            self._points.append(likelihood.space.theta(np.vstack([np.empty((0, likelihood.space.count)), *nets])))
        self.discretization = discretization._replace(steps=_MOST_STEPS, rounds=1, size_beyond=0.0, regret_beyond=0.0)

    def _values(self, theta: Array) -> Array:
        return self._quantity.scaled(self._quantity.of(theta))

    def _counted(self, theta: Array) -> SingleArray:
        """(knots, thetas): the length that each knot adds. A one-sided limit is charged beyond the truth only."""
        excess = (self._knots[:, None] - self._values(theta)) / self._lengths[:, None]
        share = {"both": np.ones_like(excess), "upper": 0.5 + excess, "lower": 0.5 - excess}[self._quantity.side]
        return (share.clip(0, 1) * self._lengths[:, None]).astype(np.float32)

    def _pool(self, seed: Seed) -> Pool:
        count = int(np.clip(_DRAWS_AN_ATOM * len(self._sources), _LEAST_DRAWS, _MOST_DRAWS))
        return self._likelihood.pool(self._sources, count, seed)

    def _nulls(self, pool: Pool) -> list[_Null]:
        found = []
        for points in self._points:
            self._progress(0.0, "weighing the nulls")
            weights = self._likelihood.dense(pool, points)
            columns = np.flatnonzero((weights > _FAINT * weights.max(axis=1, keepdims=True)).any(axis=0))
            weights = weights[:, columns]
            found.append(_Null(columns, np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True))))
        return found

    def _charged(self, theta: Array, weights: Array) -> SingleArray:
        """The weight of each theta in the alternative of each knot; in one row, if all have the same."""
        return ((self._counted(theta) > 0) * weights if self._one_sided else weights[None]).astype(np.float32)

    def _risks(self, accepted: SingleArray, theta: Array, weighed: SingleArray) -> Array:
        if self._one_sided:
            return ((accepted @ weighed.T) * self._counted(theta)).sum(axis=0, dtype=float)
        return (weighed @ (self._lengths.astype(np.float32) @ accepted)).astype(float)

    def game(self, atoms: Array, effort: int) -> Risks:
        pool = self._pool(stream(self._seed, Stream.GAME))
        replies, weighed = _Replies(self._nulls(pool), 1 - self._alpha), self._likelihood.dense(pool, atoms)
        return lambda weights: self._risks(replies.to(self._charged(atoms, weights) @ weighed), atoms, weighed)

    def expected_sizes(self, prior: Prior, probes: Array, effort: int, draw: tuple[int, int]) -> Array:
        pool, dense, (atoms, weights) = (
            self._pool(stream(self._seed, Stream.GAME_CHECK, *draw)),
            self._likelihood.dense,
            prior,
        )
        parts = chunks(len(atoms), 4e6 / pool.size)
        alternatives = sum(self._charged(atoms[part], weights[part]) @ dense(pool, atoms[part]) for part in parts)
        accepted = _Replies(self._nulls(pool), 1 - self._alpha).to(np.asarray(alternatives))
        groups = (probes[part] for part in chunks(len(probes), 4e6 / pool.size))
        return np.concatenate([self._risks(accepted, theta, dense(pool, theta)) for theta in groups])

    def floor(self, theta: Array) -> Array:
        """As for normal weighed: each null is tested at its point that is nearest in Hellinger's distance."""
        pool = self._pool(stream(self._seed, Stream.FLOOR))
        nulls, out = self._nulls(pool), []
        for part in chunks(len(theta), 8e6 / pool.size):
            roots = np.sqrt(self._likelihood.dense(pool, theta[part]).T, order="C")
            affinities = np.array(
                [(np.sqrt(null.weights) @ roots[null.columns]).max(axis=0, initial=1e-30) for null in nulls]
            )
            distances = np.sqrt(-8 * np.log(affinities.clip(1e-30, 1)))
            out.append((ndtr(-ndtri(self._alpha) - distances) * self._counted(theta[part])).sum(axis=0))
        return np.concatenate(out)


class _Replies:
    """The best tests of all the nulls. Their prices carry over from one alternative to the next."""

    def __init__(self, nulls: list[_Null], level: float) -> None:
        self._nulls, self._level = nulls, level
        self._logs: dict[int, Array] = {}

    def to(self, alternatives: SingleArray) -> SingleArray:
        """The acceptance of each draw by each knot."""
        out = np.zeros((len(self._nulls), alternatives.shape[1]), np.float32)

        def reply(knot: int) -> None:
            columns, null = self._nulls[knot]
            if not len(null):
                return
            alternative, steps = alternatives[knot % len(alternatives), columns].astype(float), _WARM_STEPS
            if knot not in self._logs:
                self._logs[knot], steps = prices(null, alternative, self._level, _COLD_STEPS), _COLD_STEPS
            out[knot, columns] = settle(null, alternative, self._logs[knot], self._level, _SHARPNESS, steps)

        spread(reply, range(len(self._nulls)))
        return out
