"""The finite game that stands for the minimax problem: the prior's atoms, and the nulls whose volumes sum to a size.

They cover the whole parameter space or, if that is too large, a patch of it. The worst expected size arises where the
Fisher information is least, so a patch is grown from there. The rest gets Jeffreys's prior, whose rule is nearly the
likelihood ratio's. Any prior gives a valid rule and a true lower bound; what the patch costs shows in the gap.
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
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.likelihood.gaussian import GaussianLikelihood
from compute.minimax.numerics.nets import farthest_first
from compute.minimax.space.box import Box
from compute.minimax.space.domain import Prior, Quadrature
from compute.minimax.space.grids import Density

_LEAST_LOG_WEIGHT = -23.0  # relative to the heaviest atom; it keeps the mixture positive near every null
_OVERGROWN = 1.3  # a grid of this many times its resolution's greatest size gives way to a patch
_SEEDS = 24  # places at which the search for the flattest boxes begins
_HOLE, _RIDGE = 0.75, 3.3  # standard errors: from the nearest atom, and at most from a bound
_PATCH_ATOMS, _PATCH_NULLS = 0.85, 0.6  # standard errors from one to the next, at least


class Discretization(NamedTuple):
    """The `probes` are the thetas at which the worst risk is sought; the first `atoms` of them carry the prior.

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

    def log_fallback(self, prior: Prior) -> float | None:
        """The density of data under atoms as light as the lightest, over their greatest likelihood."""
        if self.whole:
            return None
        count = prior.points.shape[1]
        return math.log(prior.weights.min()) + count * math.log(math.sqrt(2 * math.pi) / (1.25 * _PATCH_ATOMS))


def fits_grids(likelihood: Likelihood) -> bool:
    grids, resolution = likelihood.grids, likelihood.resolution
    # A grid has three nodes a side at least, and a black box's needs more than that before it resolves anything.
    allowed = _OVERGROWN * max(resolution.atoms.most, 3.5**likelihood.space.count)
    return grids.resolved and grids.size(resolution.atoms) <= allowed


def discretize(fitter: Fitter, alpha: float, progress: Progress) -> Discretization:
    progress(0.0, "measuring the parameter space")
    return _on_grids(fitter.likelihood) if fits_grids(fitter.likelihood) else _on_a_patch(fitter, alpha, progress)


def _nulls_density(likelihood: Likelihood) -> Density:
    """Correlated parameters shear a grid, which packs its nodes closer than their steps along the axes."""
    density, space = likelihood.resolution.nulls, likelihood.space
    if not isinstance(likelihood, GaussianLikelihood) or space.count == 1:
        return density
    slopes = likelihood.slopes(space.sample[:64], np.full(space.count, 1e-4)) / likelihood.grids.widths[:, None]
    volume = np.sqrt(np.abs(np.linalg.det(slopes @ slopes.transpose(0, 2, 1)))).mean()
    crowding = min(float(np.clip(volume, 1e-9, 1) ** (-1 / space.count)), 1.5)
    return density._replace(step=density.step * crowding, widest=density.widest * crowding)


def floor_nulls(likelihood: Likelihood) -> Quadrature:
    """The floor's integrand has a cusp, and so with Gaussian errors gets finer nodes than a risk does."""
    density = _nulls_density(likelihood)
    if isinstance(likelihood, GaussianLikelihood):
        density = Density(density.step / 2, 4 * density.least, 4 * density.most, density.widest)
    return likelihood.grids.quadrature(density)


def _uncrowded(likelihood: GaussianLikelihood, points: Array, step: float) -> Array:
    """Less those that crowd another. The ones nearest the edge are kept first."""
    unit, means = likelihood.space.unit(points), likelihood.features(points)
    neighbours, free = KDTree(means).query_ball_point(means, 0.75 * step), np.ones(len(points), bool)
    kept = []
    for i in np.argsort(-(np.abs(unit - 0.5) > 0.5 - 1e-9).sum(axis=1), kind="stable"):
        if free[i]:
            kept.append(i)
            free[neighbours[i]] = False
    return points[np.sort(kept)]


def _in_holes(likelihood: GaussianLikelihood, atoms: Array, finer: Array, step: float) -> Array:
    """Those of the finer points that fill the holes of a stretched grid, near the bounds.

    A least favourable prior has a ridge a few standard errors inside each bound. If no atom lay on it, the game would
    need a second round.
    """
    means = likelihood.features(finer)
    on_a_bound = (np.abs(likelihood.space.unit(finer) - 0.5) > 0.5 - 1e-9).any(axis=1)
    in_a_hole = KDTree(likelihood.features(atoms)).query(means)[0] > _HOLE
    chosen = finer[in_a_hole & (KDTree(means[on_a_bound]).query(means)[0] < _RIDGE)]
    return _uncrowded(likelihood, chosen, step) if len(chosen) else chosen


def _on_grids(likelihood: Likelihood) -> Discretization:
    grids, density, count = likelihood.grids, likelihood.resolution.atoms, likelihood.space.count
    atoms = grids.points(density)
    if count <= 2:
        finer = grids.points(density, refine=2)
    else:
        finer = grids.points(Density(density.step / 2, 3 * density.least, 8 * density.most, density.widest))
    if isinstance(likelihood, GaussianLikelihood) and count > 1:
        step = float(np.mean(grids.widths / grids.cells(density)))
        atoms, finer = _uncrowded(likelihood, atoms, step), _uncrowded(likelihood, finer, step / 2)
        if count == 2:
            atoms = np.vstack([atoms, _in_holes(likelihood, atoms, finer, step)])
    known = {point.tobytes() for point in grids.in_errors(atoms).round(6) + 0.0}
    new = [point.tobytes() not in known for point in grids.in_errors(finer).round(6) + 0.0]
    probes = np.vstack([atoms, finer[new]])
    nulls = grids.quadrature(_nulls_density(likelihood))
    steps = 1500 if count == 1 else 150
    return Discretization(probes, len(atoms), grids.in_errors(probes), nulls, partial(floor_nulls, likelihood), steps)


def _clustered(box: Box, likelihood: Likelihood, spacing: float) -> Quadrature:
    """The box's volume, gathered at the middles of clusters about `spacing` standard errors apart."""
    points, volumes = box.scatter(8192)
    if not len(points):
        return Quadrature(points, volumes)
    unit = likelihood.space.unit(points)
    # However flat the model is on the whole, it may change from one side of the box to the other.
    places = np.column_stack([box.places(unit), unit / box.sides * 2 * spacing])
    centres = farthest_first(places, spacing, 1000)[0]
    nearest = KDTree(places[centres]).query(places)[1]
    totals = np.bincount(nearest, volumes).astype(float)
    middles = np.column_stack([np.bincount(nearest, volumes * axis) / totals for axis in unit.T])
    middles = np.where(likelihood.space.allows(middles)[:, None], middles, unit[centres])
    return Quadrature(likelihood.space.theta(middles), totals)


def _grow(fitter: Fitter, atoms_of: Callable[[Box], Array], progress: Progress) -> tuple[list[Box], list[Box]]:
    """The boxes of a patch, and the known ones that are left out of it."""
    partition, likelihood, space = fitter.partition, fitter.likelihood, fitter.likelihood.space
    seeds = np.vstack([space.unit(space.spread_out(2**space.count)).clip(0, 1), space.sample[:_SEEDS]])
    # A box beside the patch goes before a slightly flatter one elsewhere, and a near one before a far one.
    waiting = [(0.3 - math.log(box.flatness), box.number, 0, box) for box, _ in partition.locate(seeds)]
    heapq.heapify(waiting)
    taken: dict[Box, None] = {}
    beside: set[Box] = set()
    count = 0
    while waiting and count < likelihood.resolution.patch:
        _, _, generation, box = heapq.heappop(waiting)
        if box in taken:
            continue
        progress(0.0, "placing atoms")
        taken[box], count = None, count + len(atoms_of(box))
        data = likelihood.simulated(space.theta(box.net(2.0, 40)), 16, (0, box.number))
        for near, _ in partition.locate(fitter.fit(data, rough=True).unit):
            if near not in taken and near not in beside:
                beside.add(near)
                priority = 0.01 * generation - math.log(near.flatness)
                heapq.heappush(waiting, (priority, -near.number, generation + 1, near))
    return list(taken), [box for *_, box in waiting if box not in taken]


def _on_a_patch(fitter: Fitter, alpha: float, progress: Progress) -> Discretization:
    likelihood = fitter.likelihood
    space, count = likelihood.space, likelihood.space.count
    spacing = _PATCH_ATOMS * max(1, count / 2.5)

    @cache
    def atoms_of(box: Box) -> Array:
        return space.theta(box.net(spacing))

    boxes, left_out = _grow(fitter, atoms_of, progress)
    atoms = np.vstack([atoms_of(box) for box in boxes])
    null_spacing = spacing * _PATCH_NULLS / _PATCH_ATOMS / (3 if count == 1 else 1)
    nulls = Quadrature.joined(_clustered(box, likelihood, null_spacing) for box in boxes)
    if isinstance(likelihood, GaussianLikelihood):
        atoms = _uncrowded(likelihood, atoms, spacing)
    probes = np.vstack([atoms, nulls.points[::2]])
    discretization = Discretization(probes, len(atoms), space.unit(probes), nulls, lambda: nulls, steps=80, rounds=1)
    if not left_out:
        return discretization
    inside, beyond = (max(box.flatness for box in part) for part in (boxes, left_out))
    size, regret = _usual_size(count, alpha)
    # A step in the weights lengthens the regions beside it, so the step may be only as high as there is room for.
    least = float(np.clip(3 * math.log(beyond / inside), _LEAST_LOG_WEIGHT, 0))
    return discretization._replace(  # weights that are held so close soon have nowhere left to go
        whole=False, patience=12, least_log_weight=least, size_beyond=size * beyond, regret_beyond=regret * beyond
    )


def _usual_size(count: int, alpha: float) -> tuple[float, float]:
    """The volume of the usual ball in standard errors, and its excess over the floor."""
    unit_ball = math.exp(count / 2 * math.log(math.pi) - gammaln(count / 2 + 1))
    radii = np.linspace(0, 12, 1201)
    floor = unit_ball * np.trapezoid(count * radii ** (count - 1) * ndtr(-ndtri(alpha) - radii), radii)
    size = unit_ball * chdtri(count, alpha) ** (count / 2)
    return size, size - float(floor)


def weighted(discretization: Discretization, density: Callable[[Array], Array]) -> Prior:
    """A prior with this density on the discretization. Its atoms are the nulls, whose volumes are known."""
    points, volumes = discretization.nulls
    weights = volumes * density(points)
    weights = np.maximum(weights, weights.max() * math.exp(_LEAST_LOG_WEIGHT))
    return Prior(points, weights / weights.sum())
