"""The best fit to one data set in full precision, and what it says of the edges of the parameter space."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from compute._array import Array
from compute.errors import InputError
from compute.minimax.fitting.fitted import Fitted
from compute.minimax.fitting.fitter import Fitter
from compute.minimax.models.gaussian import is_gaussian
from compute.minimax.models.protocol import Limit, ModelError
from compute.minimax.numerics.arrays import IMPOSSIBLE
from compute.minimax.space.box import Box
from compute.minimax.space.domain import in_order, limits_at

_LARGEST_DATA = 1e299
_LARGEST_LOG = 1e12  # a log likelihood of this size is rounded by 0.0001


class Fit(NamedTuple):
    """The best theta, and whether it is on the edge. `chi_square` is None unless the errors are Gaussian."""

    theta: Array
    on_boundary: bool
    chi_square: float | None


def _located(fitter: Fitter, x: Array) -> tuple[Fitted, Box]:
    """The best fit to one data set and its box, unless rounding would swamp the likelihood there."""
    with np.errstate(over="ignore", invalid="ignore"):
        data = fitter.likelihood.summarise(x[None])
        found = fitter.fit(data) if np.abs(data).max() < _LARGEST_DATA else None
    if (
        found is None
        or IMPOSSIBLE < found.logs[0] < -_LARGEST_LOG
        or (found.logs[0] <= IMPOSSIBLE and not fitter.likelihood.keeps_data)
    ):
        raise InputError("x is too far from any data that the model can give: check its units, and the bounds")
    box = fitter.partition.box_at(found.unit[0])
    if box.unresolved.any() and not fitter.likelihood.jumps:
        name = fitter.likelihood.model.names[int(box.unresolved.argmax())]
        raise ModelError(f"the bounds of {name} are too wide for the data's precision: narrow them, or use a log scale")
    return found, box


def fit(fitter: Fitter, x: Array) -> Fit:
    from scipy.optimize import minimize  # slow to import

    space, model = fitter.likelihood.space, fitter.likelihood.model
    found, box = _located(fitter, x)
    start = found.unit[0]
    stride = box.sides / np.maximum(box.lengths, 1)  # about a standard error

    # A trial beyond a constraint is drawn back toward a point well inside it, so that the search can slide along it.
    nearest = box.cloud[np.argsort(np.square((box.cloud - start) / stride).sum(axis=1))[:64]] if space.masked else None
    inner = start if nearest is None or not space.allows(nearest.mean(axis=0)[None])[0] else nearest.mean(axis=0)

    def folded(steps: Array) -> Array:
        """Reflection keeps the search in the cube, and lets it settle on an edge."""
        unit = 1 - np.abs(1 - np.abs(start + steps * stride) % 2)[None]
        return unit[0] if space.allows(unit)[0] else space.pull(unit, inner[None], halvings=28)[0]

    def cost(unit: Array) -> float:
        return min(-float(model.log_density(space.theta(unit), x[None])[0]), 1e300)

    simplex = 0.2 * np.vstack([np.zeros(space.count), np.eye(space.count)])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9, "maxfev": 1000 * space.count}
    unit = folded(minimize(lambda steps: cost(folded(steps)), simplex[0], method="Nelder-Mead", options=options).x)
    unit = np.where(np.minimum(unit, 1 - unit) < 1e-6 * stride, unit.round(), unit)
    theta, nudges = space.theta(unit), np.diag(1e-4 * stride)
    chi_square = None
    if is_gaussian(model.model):
        chi_square = float(np.square(model.model._whiten(x - model.model.mean(theta))).sum())
    return Fit(theta, not space.allows(unit + np.vstack([nudges, -nudges])).all(), chi_square)


def pressed_against(fitter: Fitter, x: Array) -> tuple[Limit, ...]:
    """The edges on which the best fit lies, other than natural limits. Data that cannot be fitted raise InputError."""
    space, model = fitter.likelihood.space, fitter.likelihood.model
    found, box = _located(fitter, x)
    moves = np.vstack([np.eye(space.count), -np.eye(space.count)]) * box.sides / np.maximum(box.lengths, 1)
    if found.logs[0] <= IMPOSSIBLE or space.allows(found.unit + moves).all():
        return ()
    best = fit(fitter, x)
    if not best.on_boundary:
        return ()
    unit = space.unit(best.theta[None])
    unit = np.where(np.abs(unit - unit.round()) < 1e-12, unit.round(), unit)
    edges = limits_at(space, unit)
    if not space.allows((unit + 1e-4 * moves).clip(0, 1)).all():
        edges.add("constraint")
    return in_order(model.names, edges - model.natural_limits)


def why_empty(fitter: Fitter, x: Array) -> str:
    if _located(fitter, x)[0].logs[0] <= IMPOSSIBLE:
        return "The region is empty. These data are impossible at every theta: check them, and the model."
    best = fit(fitter, x)
    where = fitter.likelihood.model.describe(best.theta)
    if best.on_boundary:
        return (
            f"The region is empty. The best fit is pressed against the edge, at {where}: the truth may lie "
            "outside the parameter space."
        )
    if best.chi_square is not None and chdtrc(len(x), best.chi_square) < 0.1:
        return (
            f"The region is empty. Even the best fit has chi-square {best.chi_square:.1f} for {len(x)} values: "
            "the model may be wrong, or the errors too small."
        )
    return "The region is empty. These data are unusual at every theta: that is rare chance, or the model is wrong."


# In radii of the region, from the best fit. With one quantity an edge has no effect beyond 2; with more, its effect
# fades smoothly, and beyond 1.65 is under 1% of the size.
_REACH = {1: 2.0}
_FADED = 1.65


def limits_near(fitter: Fitter, data: Array, alpha: float, quantities: int) -> set[Limit]:
    """For one summarised data set, and a region of so many quantities."""
    slack = _REACH.get(quantities, _FADED) ** 2 * chdtri(quantities, alpha) / 2
    best = fitter.fit(data[None]).logs
    boxes = fitter.cover(data[None], slack, best).boxes
    edge = np.vstack([np.empty((0, fitter.likelihood.space.count)), *(box.edge for box in boxes)])
    if not len(edge):
        return set()
    near = limits_at(fitter.likelihood.space, edge[fitter.likelihood.at(edge, data[None])[:, 0] >= best - slack])
    # No data can point beyond a bound such as a probability's, so it matters only where the region meets it.
    return near - fitter.likelihood.model.natural_limits if fitter.likelihood.model.estimates_stay_within else near
