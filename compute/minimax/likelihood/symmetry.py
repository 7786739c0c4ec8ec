"""The symmetries of a model with a support, such as swapping two groups of equal size.

With few outcomes a rule must break near ties, and rounding would break them in one way for a data set and in another
for its mirror image. So the symmetries are found, and the rule is made to respect them.
"""

from collections.abc import Callable, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from compute._array import Array, BoolArray, IntArray
from compute.minimax.likelihood.base import FEW_OUTCOMES, Likelihood
from compute.minimax.numerics.nets import lattice, pattern
from compute.minimax.space.domain import Prior

_MOST_PARAMETERS = 3  # which have 48 maps to try
_PROBES = 12  # thetas at which every outcome must have the chance of its image


class Symmetry(NamedTuple):
    """A map of the unit cube that permutes its `axes` and reverses the `flipped` ones.

    Outcome i of the support is as likely at a point as `outcomes[i]` is at the point's image.
    """

    axes: IntArray
    flipped: BoolArray
    outcomes: IntArray

    def image(self, unit: Array) -> Array:
        return np.where(self.flipped, 1 - unit[:, self.axes], unit[:, self.axes])


def symmetries(likelihood: Likelihood, prior: Callable[[Array], Array] | None = None) -> list[Symmetry]:
    """The maps, other than the identity, that leave the space, the model and the `prior` density as they are."""
    space, count = likelihood.space, likelihood.space.count
    if likelihood.support is None or count > _MOST_PARAMETERS:
        return []
    dense, probes = np.vstack([pattern(4096, count), lattice([2] * count)]), space.sample[:_PROBES]
    allowed, mix = space.allows(dense), np.sqrt(np.arange(2.0, len(probes) + 2))
    logs, found = np.maximum(likelihood.at(probes, likelihood.support), -1e4), []
    for axes, flipped in list(product(permutations(range(count)), product([False, True], repeat=count)))[1:]:
        trial = Symmetry(np.array(axes), np.array(flipped), np.empty(len(likelihood.support), np.intp))
        if (space.allows(trial.image(dense)) != allowed).any() or not space.allows(trial.image(probes)).all():
            continue
        if prior and not np.allclose(
            prior(space.theta(space.sample)), prior(space.theta(trial.image(space.sample))), atol=0
        ):
            continue
        others = np.maximum(likelihood.at(trial.image(probes), likelihood.support), -1e4)
        trial.outcomes[np.argsort(mix @ logs)] = np.argsort(mix @ others)
        if np.allclose(logs, others[:, trial.outcomes], rtol=1e-10, atol=1e-10):
            found.append(trial)
    return found


def orbits(maps: Sequence[Symmetry], size: int) -> IntArray:
    """For each of so many outcomes, a number that it shares with its images. The maps must form a group."""
    return np.min([np.arange(size), *(each.outcomes for each in maps)], axis=0)


def symmetrised(likelihood: Likelihood, prior: Prior, maps: Sequence[Symmetry]) -> Prior:
    """The mean of a prior's images. The Bayes risk is concave, so that mean is at least as unfavourable."""
    if not maps or len(maps[0].outcomes) > FEW_OUTCOMES:  # among more, no tie is seen
        return prior
    unit = likelihood.space.unit(prior.points).clip(0, 1)
    points = np.vstack([prior.points, *(likelihood.space.theta(each.image(unit)) for each in maps)])
    return Prior(points, np.tile(prior.weights, len(maps) + 1) / (len(maps) + 1))
