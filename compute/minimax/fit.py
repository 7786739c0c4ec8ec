"""The best fit within a parameter space, and what to say when the data lie far from all of it."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from compute._array import Array
from compute.minimax.engines.base import Engine
from compute.minimax.gaussian import is_gaussian
from compute.minimax.space import Density


class Fit(NamedTuple):
    """`chi_square` is None unless the errors are Gaussian."""

    theta: Array
    on_boundary: bool
    chi_square: float | None


def fit(engine: Engine, x: Array) -> Fit:
    from scipy.optimize import minimize  # slow to import

    space, model = engine.space, engine.model
    points = space.points(Density(1.0, 200, 5000))
    start = space.unit(points[engine.log_densities(engine.features(points), engine.summarise(x[None])).argmax()])

    def cost(unit: Array) -> float:
        allowed = space.allows(unit[None])[0]
        return min(-float(model.log_density(space.theta(unit), x[None])[0]), 1e300) if allowed else 1e301

    # A sine keeps the search in the cube and makes a best fit on its edge an ordinary minimum.
    angles = np.arcsin((2 * start - 1).clip(-1, 1))
    simplex = angles + np.vstack([np.zeros(space.count), 0.05 * np.eye(space.count)])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9, "maxfev": 1000 * space.count}
    found = minimize(lambda a: cost((1 + np.sin(a)) / 2), angles, method="Nelder-Mead", options=options)
    unit = (1 + np.sin(found.x)) / 2
    theta = space.theta(unit)
    nudges = np.diag(np.minimum(1e-5, 1e-3 * space.strides(theta[None])[0]))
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
