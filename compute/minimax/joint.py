"""Rules for all of a model's parameters together, given their margin of acceptance."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from compute._array import Array, BoolArray, IntArray
from compute.jobs.progress import Progress
from compute.jobs.threads import one_blas_thread
from compute.minimax.engines.base import Engine
from compute.minimax.fit import pressed_against, why_empty
from compute.minimax.model import chunks
from compute.minimax.region import Region
from compute.minimax.regions import limits
from compute.minimax.regions.shapes import shape_of
from compute.minimax.regions.tracing import Effort, Part, trace
from compute.minimax.rule import Rule
from compute.minimax.tiles import Tile, power_of_two

Margins = Callable[[Array], Array]  # from summaries to a row for each theta; not negative where it is accepted
_QUADRATURE_STEP = 0.6  # standard errors between the nodes at which a smooth chance of acceptance is integrated
_SCOUTS = 128  # data sets of a large sample that show in which tiles its regions lie
_SCATTER = 4096  # points in a tile, for the size of a single region


class JointRule(Rule):
    _feels_the_edge = True  # whether an edge of the space can shape a region that does not meet it

    def __init__(self, engine: Engine, method: str, alpha: float, seed: int) -> None:
        super().__init__(engine, method, alpha, seed)
        self._integrand = cache(self._make_integrand)

    def _summarise(self, data: Array) -> Array:
        """Whatever the margin needs to know of each of the engine's summaries, as a row."""
        return data

    @abstractmethod
    def _margins_at(self, theta: Array) -> Margins: ...

    @abstractmethod
    def _tiles_for(self, data: Array, summary: Array) -> list[Tile]:
        """Those in which anything is accepted for some of these data sets, or nearly so."""

    @abstractmethod
    def _parts(self, data: Array, alpha: float, progress: Progress) -> tuple[list[Part], Effort]:
        """Where to trace the region of one summarised data set, and how finely."""

    def _allows(self, theta: Array) -> BoolArray:
        return self._model.allows(theta)

    def _accepts(self, theta: Array, which: IntArray, data: Array, columns: IntArray) -> BoolArray:
        return (
            self._sharpened(
                self._in_blocks(self._margins_at, theta, which, self._summarise(data), columns), theta, which
            )
            >= 0
        )

    def _sharpened(self, margins: Array, theta: Array, which: IntArray) -> Array:
        """The margins of pairs, lowered where a closer look at `theta[which]` shows them too kind."""
        return margins

    @staticmethod
    def _in_blocks(
        function_at: Callable[[Array], Margins], theta: Array, which: IntArray, summary: Array, columns: IntArray
    ) -> Array:
        """Blocks of thetas against the data sets that they meet: a grid is one block, and pairs waste little."""
        out, order = np.empty(len(which)), np.argsort(which, kind="stable")
        each = max(64, 10**6 // len(summary))
        for block in np.split(order, np.searchsorted(which[order], np.arange(each, len(theta), each))):
            rows, row_of = np.unique(which[block], return_inverse=True)
            used, column_of = np.unique(columns[block], return_inverse=True)
            function = function_at(theta[rows])
            for part in chunks(len(used), 4e6 / len(rows)):
                here = (column_of >= part.start) & (column_of < part.stop)
                out[block[here]] = function(summary[used[part]])[row_of[here], column_of[here] - part.start]
        return out

    def _region(self, x: Array, alpha: float, progress: Progress) -> Region:
        engine, space = self._engine, self._engine.space
        pressed, data = pressed_against(engine, x), engine.summarise(x[None])[0]
        with one_blas_thread():  # its idle threads would spin, and take the cores from ours
            shape = shape_of(space, trace(space, *self._parts(data, alpha, progress), progress))
        if not shape.pieces:
            return Region(shape, self._names, alpha, reason=why_empty(engine, x), pressed_against=pressed)
        shaping = limits.limits_at(space, shape.contacts)
        if self._feels_the_edge:
            shaping |= limits.limits_near(engine, data, alpha, space.count)
        limited_by, natural = limits.in_order(self._names, shaping), self._model.natural_limits
        return Region(shape, self._names, alpha, limited_by, natural=natural, pressed_against=pressed)

    def _make_integrand(self, tile: Tile, each: bool) -> tuple[Array, Margins]:
        jumps = each or self._engine.exact or self._model.count == 1
        nodes = tile.scatter(_SCATTER) if jumps else tile.quadrature(_QUADRATURE_STEP)
        return nodes.volumes, self._margins_at(nodes.points)

    def _sizes(self, theta: Array, data: Array, each: bool) -> Array:
        summary, sizes = self._summarise(data), np.zeros(len(data))
        some = slice(None, None, 1 if self._engine.exact else max(len(data) // _SCOUTS, 1))
        for tile in self._tiles_for(data[some], summary[some]):
            volumes, margins = self._integrand(tile, each)
            for part in chunks(len(summary) if len(volumes) else 0, max(1e6 / max(len(volumes), 1), 512)):
                sizes[part] += volumes @ (margins(summary[part]) >= 0)
        return sizes


def cells_along(lengths: Array, step: float) -> IntArray:
    """How many cells each side of a box needs, for cells about `step` standard errors long."""
    most = {1: 64, 2: 32, 3: 4}.get(len(lengths), 2)
    return np.minimum(power_of_two(np.minimum(lengths / step, most)), most)
