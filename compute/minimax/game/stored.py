"""Solved games in the disk cache: the key that identifies a model, and the checks on what is read back."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from compute.jobs import cache
from compute.minimax.game.solver import Solution
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.numerics.nets import lattice, pattern
from compute.minimax.space.domain import Prior
from compute.minimax.space.quantity import Quantity

_PROBES, _SCORED = 16, 4  # thetas at which data are drawn, and at which they are scored
_DENSE = 2**14  # points at which the constraint and the interest are tried


def fingerprint(likelihood: Likelihood, quantity: Quantity | None = None) -> str:
    """A digest of a model's outputs, which unlike one of its source changes with the files that it reads."""
    model, space = likelihood.model, likelihood.space
    theta = np.vstack([space.theta(space.sample[:_PROBES]), space.spread_out(9)])
    rng = np.random.default_rng(0)
    x = np.vstack([model.simulate(point, 2, rng) for point in theta])
    support = np.empty(0) if likelihood.support is None else likelihood.support
    unit = np.vstack([pattern(_DENSE, space.count), lattice([3] * space.count)])
    allowed = space.allows(unit)
    values = [] if quantity is None else [[quantity.log, quantity.low, quantity.high], quantity.at(unit[allowed])]
    digest = hashlib.sha256(repr((model.names, type(likelihood).__name__)).encode())
    logs = model.log_densities(theta[:_SCORED], x)
    for part in (model.low, model.high, model.log, allowed, theta, x, logs, support, *values):
        digest.update(np.ascontiguousarray(part, dtype=float).tobytes())
    return digest.hexdigest()


def model_key(likelihood: Likelihood, quantity: Quantity | None, label: object) -> object:
    """None for a model that is not kept: one that is not built in, and has no `label`."""
    return [label, fingerprint(likelihood, quantity)] if likelihood.model.built_in or label is not None else None


def _written(solution: Solution) -> dict[str, Any]:
    return solution._asdict() | {"prior": {name: part.tolist() for name, part in solution.prior._asdict().items()}}


def _read(likelihood: Likelihood, fields: Any) -> Solution | None:
    """None unless it is a solution for a space like this one."""
    try:
        prior = Prior(**{name: np.array(part, dtype=float) for name, part in fields["prior"].items()})
        solution = Solution(**fields | {"prior": prior})
    except (KeyError, TypeError, ValueError, AttributeError):
        return None
    fits = prior.weights.ndim == 1 and prior.points.shape == (len(prior.weights), likelihood.space.count)
    return solution if fits and (prior.weights > 0).all() and likelihood.model.allows(prior.points).all() else None


def remembered(likelihood: Likelihood, key: list[object], solve: Callable[[], Solution]) -> Solution:
    return _read(likelihood, cache.remember(key, lambda: _written(solve()))) or solve()
