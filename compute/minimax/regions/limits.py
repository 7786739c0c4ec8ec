"""Which edges of the parameter space shape a region.

An edge does so when the region meets it, and also when it is near. Data drawn at the region's end would then have
their best fits stopped at the edge, which moves the critical value there, and so the end itself.
"""

import numpy as np
from scipy.special import chdtri

from compute._array import Array
from compute.minimax.engines.base import Engine
from compute.minimax.model import Limit
from compute.minimax.space import Space

# In radii of the region, from the best fit. With one quantity an edge has no effect beyond 2; with more, its effect
# fades smoothly, and beyond 1.65 is under 1% of the size.
_REACH = {1: 2.0}
_FADED = 1.65


def limits_at(space: Space, unit: Array) -> set[Limit]:
    """For points on the edge of the space."""
    model, theta = space.model, space.theta(unit)
    found: set[Limit] = set()
    explained = np.zeros(len(unit), bool)
    for side, face, bounds in (("low", 0, model.low), ("high", 1, model.high)):
        on_bound = (unit == face) & np.isclose(theta, bounds, rtol=1e-9, atol=0)
        found |= {(model.names[axis], side) for axis in np.flatnonzero(on_bound.any(axis=0))}
        explained |= on_bound.any(axis=1)
    return found if explained.all() else found | {"constraint"}


def limits_near(engine: Engine, data: Array, alpha: float, quantities: int) -> set[Limit]:
    """For one summarised data set, and a region of so many quantities."""
    slack = _REACH.get(quantities, _FADED) ** 2 * chdtri(quantities, alpha) / 2
    best = engine.atlas.fit(data[None]).logs
    tiles = engine.atlas.cover(data[None], slack, best).tiles
    edge = np.vstack([np.empty((0, engine.space.count)), *(tile.edge for tile in tiles)])
    if not len(edge):
        return set()
    near = limits_at(engine.space, edge[engine.at(edge, data[None])[:, 0] >= best - slack])
    # No data can point beyond a bound such as a probability's, so it matters only where the region meets it.
    return near - engine.model.natural_limits if hasattr(engine.model.model, "_estimates_stay_within") else near


def in_order(names: tuple[str, ...], limits: set[Limit]) -> tuple[Limit, ...]:
    every: list[Limit] = [(name, side) for name in names for side in ("low", "high")]
    return tuple(limit for limit in (*dict.fromkeys(every), "constraint") if limit in limits)
