"""Where a game is played: its atoms and nulls, over the whole space or, if that is too large, a patch of it.

The worst expected size arises where a standard error is largest in the parameters' own units. So a patch is grown
from the flattest tiles. The rest of the space gets Jeffreys's prior, whose rule is nearly the likelihood ratio's, and
a smaller size. Any prior gives a valid rule and a true lower bound; what the patch costs shows in the gap.
"""

import heapq
import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri, gammaln, ndtr, ndtri

from compute._array import Array
from compute.jobs.progress import Progress
from compute.minimax.engines.base import Engine, Prior
from compute.minimax.engines.gaussian import GaussianEngine
from compute.minimax.grids import Density
from compute.minimax.space import Quadrature
from compute.minimax.tiles import Tile, farthest_first

_LEAST_LOG_WEIGHT = -23.0  # relative to the heaviest atom; it keeps the mixture positive near every null
_OVERGROWN = 1.3  # a grid of this many times its plan's greatest size gives way to a patch
_SEEDS = 24  # places at which the search for the flattest tiles begins
_HOLE, _RIDGE = 0.75, 3.3  # standard errors: from the nearest atom, and at most from a bound
_PATCH_ATOMS, _PATCH_NULLS = 0.85, 0.6  # standard errors from one to the next, at least


class Board(NamedTuple):
    """The first `atoms` of the `probes` start as the prior's atoms; the upper bound is checked at all of them.

    `places` are the probes' coordinates in standard errors. `size_beyond` and `regret_beyond` are the worst that is
    expected outside a patch. The game has at most `rounds` of `steps` each, and a round ends after `patience`
    steps with no better gap. No log weight is further below the greatest than `least_log_weight`.
    """

    probes: Array
    atoms: int
    places: Array
    nulls: Quadrature
    floor_nulls: Callable[[], Quadrature]
    steps: int
    rounds: int = 3
    patience: int = 40
    whole: bool = True
    least_log_weight: float = _LEAST_LOG_WEIGHT
    size_beyond: float = 0.0
    regret_beyond: float = 0.0

    def log_backing(self, prior: Prior) -> float | None:
        """The density of data under atoms as light as the lightest, over their greatest likelihood."""
        if self.whole:
            return None
        count = prior.points.shape[1]
        return math.log(prior.weights.min()) + count * math.log(math.sqrt(2 * math.pi) / (1.25 * _PATCH_ATOMS))


def fits_grids(engine: Engine) -> bool:
    grids, plan = engine.grids, engine.plan
    # A grid has three nodes a side at least, and a black box's needs more than that before it resolves anything.
    allowed = _OVERGROWN * max(plan.atoms.most, 3.5**engine.space.count)
    return grids.resolved and grids.size(plan.atoms) <= allowed


def make_board(engine: Engine, alpha: float, progress: Progress) -> Board:
    progress(0.0, "measuring the parameter space")
    return _on_grids(engine) if fits_grids(engine) else _on_a_patch(engine, alpha, progress)


def _nulls_density(engine: Engine) -> Density:
    """Correlated parameters shear a grid, which packs its nodes closer than their steps along the axes."""
    density, space = engine.plan.nulls, engine.space
    if not isinstance(engine, GaussianEngine) or space.count == 1:
        return density
    slopes = engine.slopes(space.sample[:64], np.full(space.count, 1e-4)) / engine.grids.widths[:, None]
    volume = np.sqrt(np.abs(np.linalg.det(slopes @ slopes.transpose(0, 2, 1)))).mean()
    crowding = min(float(np.clip(volume, 1e-9, 1) ** (-1 / space.count)), 1.5)
    return density._replace(step=density.step * crowding, widest=density.widest * crowding)


def floor_nulls(engine: Engine) -> Quadrature:
    """The floor's integrand has a cusp, and so with Gaussian errors gets finer nodes than a risk does."""
    density = _nulls_density(engine)
    if isinstance(engine, GaussianEngine):
        density = Density(density.step / 2, 4 * density.least, 4 * density.most, density.widest)
    return engine.grids.quadrature(density)


def _uncrowded(engine: GaussianEngine, points: Array, step: float) -> Array:
    """Less those that crowd another. The ones nearest the edge are kept first."""
    unit, means = engine.space.unit(points), engine.features(points)
    neighbours, free = KDTree(means).query_ball_point(means, 0.75 * step), np.ones(len(points), bool)
    kept = []
    for i in np.argsort(-(np.abs(unit - 0.5) > 0.5 - 1e-9).sum(axis=1), kind="stable"):
        if free[i]:
            kept.append(i)
            free[neighbours[i]] = False
    return points[np.sort(kept)]


def _in_holes(engine: GaussianEngine, atoms: Array, finer: Array, step: float) -> Array:
    """Those of the finer points that fill the holes of a stretched grid, near the bounds.

    A least favourable prior has a ridge a few standard errors inside each bound. If no atom lay on it, the game would
    need a second round.
    """
    means, on_a_bound = engine.features(finer), (np.abs(engine.space.unit(finer) - 0.5) > 0.5 - 1e-9).any(axis=1)
    in_a_hole = KDTree(engine.features(atoms)).query(means)[0] > _HOLE
    chosen = finer[in_a_hole & (KDTree(means[on_a_bound]).query(means)[0] < _RIDGE)]
    return _uncrowded(engine, chosen, step) if len(chosen) else chosen


def _on_grids(engine: Engine) -> Board:
    grids, density, count = engine.grids, engine.plan.atoms, engine.space.count
    atoms = grids.points(density)
    if count <= 2:
        finer = grids.points(density, refine=2)
    else:
        finer = grids.points(Density(density.step / 2, 3 * density.least, 8 * density.most, density.widest))
    if isinstance(engine, GaussianEngine) and count > 1:
        step = float(np.mean(grids.widths / grids.cells(density)))
        atoms, finer = _uncrowded(engine, atoms, step), _uncrowded(engine, finer, step / 2)
        if count == 2:
            atoms = np.vstack([atoms, _in_holes(engine, atoms, finer, step)])
    known = {point.tobytes() for point in grids.in_errors(atoms).round(6) + 0.0}
    probes = np.vstack(
        [atoms, finer[[point.tobytes() not in known for point in grids.in_errors(finer).round(6) + 0.0]]]
    )
    nulls = grids.quadrature(_nulls_density(engine))
    steps = 1500 if count == 1 else 150
    return Board(probes, len(atoms), grids.in_errors(probes), nulls, partial(floor_nulls, engine), steps)


def _clustered(tile: Tile, engine: Engine, spacing: float) -> Quadrature:
    """The tile's volume, gathered at the middles of clusters about `spacing` standard errors apart."""
    points, volumes = tile.scatter(8192)
    if not len(points):
        return Quadrature(points, volumes)
    unit = engine.space.unit(points)
    # However flat the model is on the whole, it may change from one side of the tile to the other.
    places = np.column_stack([tile.places(unit), unit / tile.sides * 2 * spacing])
    centres = farthest_first(places, spacing, 1000)[0]
    nearest = KDTree(places[centres]).query(places)[1]
    totals = np.bincount(nearest, volumes).astype(float)
    middles = np.column_stack([np.bincount(nearest, volumes * axis) / totals for axis in unit.T])
    middles = np.where(engine.space.allows(middles)[:, None], middles, unit[centres])
    return Quadrature(engine.space.theta(middles), totals)


def _grow(engine: Engine, atoms_of: Callable[[Tile], Array], progress: Progress) -> tuple[list[Tile], list[Tile]]:
    """The tiles of a patch, and the known ones that are left out of it."""
    atlas, space = engine.atlas, engine.space
    seeds = np.vstack([space.unit(space.spread_out(2**space.count)).clip(0, 1), space.sample[:_SEEDS]])
    # A tile beside the patch goes before a slightly flatter one elsewhere, and a near one before a far one.
    waiting = [(0.3 - math.log(tile.flatness), tile.number, 0, tile) for tile, _ in atlas.locate(seeds)]
    heapq.heapify(waiting)
    taken: dict[Tile, None] = {}
    beside: set[Tile] = set()
    count = 0
    while waiting and count < engine.plan.patch:
        _, _, generation, tile = heapq.heappop(waiting)
        if tile in taken:
            continue
        progress(0.0, "placing atoms")
        taken[tile], count = None, count + len(atoms_of(tile))
        data = engine.simulated(space.theta(tile.net(2.0, 40)), 16, (0, tile.number))
        for near, _ in atlas.locate(atlas.fit(data, rough=True).unit):
            if near not in taken and near not in beside:
                beside.add(near)
                priority = 0.01 * generation - math.log(near.flatness)
                heapq.heappush(waiting, (priority, -near.number, generation + 1, near))
    return list(taken), [tile for *_, tile in waiting if tile not in taken]


def _on_a_patch(engine: Engine, alpha: float, progress: Progress) -> Board:
    space, count = engine.space, engine.space.count
    spacing = _PATCH_ATOMS * max(1, count / 2.5)

    @cache
    def atoms_of(tile: Tile) -> Array:
        return space.theta(tile.net(spacing))

    tiles, left_out = _grow(engine, atoms_of, progress)
    atoms = np.vstack([atoms_of(tile) for tile in tiles])
    null_spacing = spacing * _PATCH_NULLS / _PATCH_ATOMS / (3 if count == 1 else 1)
    nulls = Quadrature.joined(_clustered(tile, engine, null_spacing) for tile in tiles)
    if isinstance(engine, GaussianEngine):
        atoms = _uncrowded(engine, atoms, spacing)
    probes = np.vstack([atoms, nulls.points[::2]])
    board = Board(probes, len(atoms), space.unit(probes), nulls, lambda: nulls, steps=80, rounds=1)
    if not left_out:
        return board
    inside, beyond = (max(tile.flatness for tile in part) for part in (tiles, left_out))
    size, regret = _usual_size(count, alpha)
    # A step in the weights lengthens the regions beside it, so the step may be only as high as there is room for.
    least = float(np.clip(3 * math.log(beyond / inside), _LEAST_LOG_WEIGHT, 0))
    board = board._replace(patience=12)  # weights that are held so close soon have nowhere left to go
    return board._replace(whole=False, least_log_weight=least, size_beyond=size * beyond, regret_beyond=regret * beyond)


def _usual_size(count: int, alpha: float) -> tuple[float, float]:
    """The volume of the usual ball in standard errors, and its excess over the floor."""
    unit_ball = math.exp(count / 2 * math.log(math.pi) - gammaln(count / 2 + 1))
    radii = np.linspace(0, 12, 1201)
    floor = unit_ball * np.trapezoid(count * radii ** (count - 1) * ndtr(-ndtri(alpha) - radii), radii)
    size = unit_ball * chdtri(count, alpha) ** (count / 2)
    return size, size - float(floor)


def weighted(board: Board, density: Callable[[Array], Array]) -> Prior:
    """A prior with this density on the board. Its atoms are the nulls, whose volumes are known."""
    points, volumes = board.nulls
    weights = volumes * density(points)
    weights = np.maximum(weights, weights.max() * math.exp(_LEAST_LOG_WEIGHT))
    return Prior(points, weights / weights.sum())
