"""What every confidence rule for a general model can do, given its margin of acceptance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import SEED, Number, broadcast, scalar_or_array, vectors
from compute.minimax.engines.base import Engine, chunks
from compute.minimax.fit import why_empty
from compute.minimax.region import Mapper, Region
from compute.minimax.space import Density

DRAWS = Number("draws", "Draws", 2, 10**7, whole=True)


def _distinct(rows: Array, shape: tuple[int, ...]) -> tuple[Array, Any]:
    """The distinct rows, and for each place of the broadcast `shape` which of them it holds."""
    flat = np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]))
    _, first, inverse = np.unique(flat.view(f"V{flat.itemsize * flat.shape[1]}")[:, 0], True, True)
    return flat[first], np.broadcast_to(inverse.reshape(rows.shape[:-1]), shape).ravel()


class Rule(ABC):
    """Turns a data set into a confidence region. Make one with `solve`."""

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int) -> None:
        self._engine, self._model, self._seed = engine, engine.model, seed
        self.model, self.method, self.alpha = engine.model.model, method, alpha

    def __repr__(self) -> str:
        return f"<{self.method} rule for {type(self.model).__name__}, alpha={self.alpha:g}>"

    @abstractmethod
    def _features(self, theta: Array) -> Array:
        """Whatever the margin needs to know of each theta, as a row."""

    def _summarise(self, data: Array) -> Any:
        """The same for the engine's summaries of data sets."""
        return data

    @abstractmethod
    def _margins(self, features: Array, summary: Any) -> Array:
        """A row for each theta and a column for each data set; not negative where theta is accepted."""

    def _settle(self, margins: Array, theta: Array, which: Any) -> Array:
        """Sharpen the margins near 0, where each belongs to `theta[which]`."""
        return margins

    def contains(self, theta: ArrayLike, x: ArrayLike) -> Any:
        """Whether the region made from `x` (..., n) holds `theta` (..., k). False outside the parameter space."""
        theta, x = vectors("theta", theta, self._model.count), self._model.data(x)
        shape = broadcast(theta=theta[..., 0], x=x[..., 0])[0].shape
        points, which = _distinct(theta, shape)
        allowed = self._model.allows(points)
        inside = allowed[which]
        if inside.any():
            rows = x.reshape(-1, x.shape[-1])
            columns = np.broadcast_to(np.arange(len(rows)).reshape(x.shape[:-1]), shape).ravel()[inside]
            which = (np.cumsum(allowed) - 1)[which[inside]]
            inside[inside] = self._accepts(points[allowed], which, self._engine.summarise(rows), columns)
        return scalar_or_array(inside.reshape(shape))

    def _accepts(self, theta: Array, which: Any, data: Array, columns: Any) -> Any:
        features, summary = self._features(theta), self._summarise(data)
        margins, order = np.empty(len(which)), np.argsort(which, kind="stable")
        # Blocks of thetas against the data sets that they meet: a grid is one block, and pairs waste little.
        each = max(32, 10**5 // len(data))
        for block in np.split(order, np.searchsorted(which[order], np.arange(each, len(theta), each))):
            for part in chunks(len(block), 10**5):
                rows, row_of = np.unique(which[block[part]], return_inverse=True)
                used, column_of = np.unique(columns[block[part]], return_inverse=True)
                margins[block[part]] = self._margins(features[rows], summary[used])[row_of, column_of]
        return self._settle(margins, theta, which) >= 0

    def region(self, x: ArrayLike) -> Region:
        """The region for one data set, traced on a grid about a fifth of a standard error fine."""
        x = self._model.one_data_set(x)
        region = self._mapper.region(next(self._grid_margins(x[None])))
        return replace(region, reason=why_empty(self._engine, x)) if region.empty else region

    def expected_size(self, theta: ArrayLike, *, draws: int = 2048, seed: int = 0) -> Any:
        """The mean size of the region when `theta` (..., k) is true, from draws that the solve never saw."""
        volumes, features = self._quadrature

        def sizes(data: Array, _: Array) -> Array:
            summary = self._summarise(data)
            parts = chunks(len(features), 4e5 / len(data))
            return np.sum([volumes[p] @ (self._margins(features[p], summary) >= 0) for p in parts], axis=0)

        return self._expect(sizes, theta, draws, seed)

    def coverage(self, theta: ArrayLike, *, draws: int = 2**15, seed: int = 0) -> Any:
        """The chance that the region holds `theta` when it is true: exact over a support, else simulated."""

        def covered(data: Array, point: Array) -> Array:
            return self._accepts(point[None], np.zeros(len(data), int), data, np.arange(len(data)))

        return self._expect(covered, theta, draws, seed)

    def _expect(self, function: Any, theta: ArrayLike, draws: int, seed: int) -> Any:
        theta, draws, seed = self._model.points(theta), DRAWS.check(draws), SEED.check(seed)
        out = []
        for point in theta.reshape(-1, self._model.count):
            data, weights = self._engine.draws(point, draws, (seed, 9))
            out.append(weights @ function(data, point))
        return scalar_or_array(np.reshape(out, theta.shape[:-1]))

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        step, least, most, widest = self._engine.plan.nulls
        nodes, volumes = self._engine.space.quadrature(Density(step / 1.4, 2 * least, 2 * most, widest))
        return volumes, self._features(nodes)

    @cached_property
    def _mapper(self) -> Mapper:
        return Mapper(self._engine.space, self._engine.space.grid(self._engine.plan.region))

    @cached_property
    def _grid_features(self) -> Array:
        return self._features(self._mapper.grid.points)

    def _grid_margins(self, x: Array) -> Iterator[Array]:
        for part in chunks(len(x), 2e6 / len(self._grid_features)):
            yield from self._margins(self._grid_features, self._summarise(self._engine.summarise(x[part]))).T

    def _sizes(self, x: Array) -> Array:
        return np.array([self._mapper.size(margins) for margins in self._grid_margins(x)])
