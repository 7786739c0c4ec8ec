"""The best fit within a parameter space, and what to say when the data lie far from all of it."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from compute._array import Array
from compute.minimax.engines.base import Engine
from compute.minimax.gaussian import is_gaussian


class Fit(NamedTuple):
    """The best theta, and whether it is on the edge. `chi_square` is None unless the errors are Gaussian."""

    theta: Array
    on_boundary: bool
    chi_square: float | None


def fit(engine: Engine, x: Array) -> Fit:
    from scipy.optimize import minimize  # slow to import

    space, model = engine.space, engine.model
    found = engine.atlas.fit(engine.summarise(x[None]))
    start, tile = found.unit[0], engine.atlas.tile_at(found.unit[0])
    stride = tile.sides / np.maximum(tile.lengths, 1)  # about a standard error

    def cost(unit: Array) -> float:
        allowed = space.allows(unit[None])[0]
        return min(-float(model.log_density(space.theta(unit), x[None])[0]), 1e300) if allowed else 1e301

    def folded(steps: Array) -> Array:
        """Reflection keeps the search in the cube, and lets it settle on an edge."""
        return 1 - np.abs(1 - np.abs(start + steps * stride) % 2)

    simplex = 0.2 * np.vstack([np.zeros(space.count), np.eye(space.count)])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9, "maxfev": 1000 * space.count}
    unit = folded(minimize(lambda steps: cost(folded(steps)), simplex[0], method="Nelder-Mead", options=options).x)
    unit = np.where(np.minimum(unit, 1 - unit) < 1e-6 * stride, unit.round(), unit)
    theta, nudges = space.theta(unit), np.diag(1e-4 * stride)
    chi_square = None
    if is_gaussian(model.model):
        chi_square = float(np.square(model.model._whiten(x - model.model.mean(theta))).sum())
    return Fit(theta, not space.allows(unit + np.vstack([nudges, -nudges])).all(), chi_square)


def why_empty(engine: Engine, x: Array) -> str:
    best = fit(engine, x)
    where = engine.model.describe(best.theta)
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
