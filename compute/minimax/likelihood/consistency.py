"""A check that a model's `simulate` draws from the density that its `log_density` gives.

For any two thetas a and b and any k > 0, the mean of f_b / (f_b + k f_a) over data drawn at a equals that of
f_a / (f_b + k f_a) over data drawn at b: both are the integral of f_a f_b / (f_b + k f_a). As k grows this says
that likelihood ratios average 1, and for nearby thetas that the score has the right mean and variance. Unlike
those, its terms are bounded, and it holds where the two thetas allow different data.
"""

import math

import numpy as np
from scipy.special import expit

from compute._array import Array
from compute.minimax.likelihood.sampled import SampledLikelihood
from compute.minimax.models.protocol import ModelError

_PLACES = 5
_DRAWS = 20_000  # enough to see a standard deviation that is wrong by about 4%
_APART = 1.5  # standard errors between the two thetas
_LOG_FACTORS = (-2.0, 0.0, 2.0)
_CRITICAL_Z = 5.5  # standard errors; a sound model passes all the comparisons but for a chance of about 1e-6


def check(likelihood: SampledLikelihood) -> None:
    """Raise ModelError, naming the theta, if the model's `simulate` and `log_density` disagree."""
    space, rng = likelihood.space, np.random.default_rng(0)
    for unit in space.sample[:_PLACES]:
        box = likelihood.partition.box_at(unit)
        steps = box.sides * np.minimum(_APART / np.maximum(box.lengths, 1e-9), 0.4)
        below, above = (side[0] for side in space.neighbours(unit[None], steps))
        for axis in range(space.count):
            other = above[axis] if above[axis, axis] > unit[axis] else below[axis]
            _compare(likelihood, space.theta(unit), space.theta(other), axis, rng)


def check_shortcuts(likelihood: SampledLikelihood) -> None:
    """Raise ModelError if the model's `log_density_table` or `closed_form_fit` contradicts its `log_density`."""
    model = likelihood.model
    if model.log_density_table is None and model.closed_form_fit is None:
        return
    theta = likelihood.space.theta(likelihood.space.sample[:16])
    x = likelihood.simulated(theta, 2, 0)
    plain = np.array([model.log_density(point, x) for point in theta])
    if not np.allclose(model.log_densities(theta, x), plain, rtol=1e-8, atol=1e-8):
        raise ModelError("the model's log_density_table and log_density disagree")
    if model.closed_form_fit is None:
        return
    estimates, logs = model.estimates(x)
    for row in np.flatnonzero(model.allows(estimates)):
        unit = likelihood.space.unit(estimates[row : row + 1]).clip(0, 1)
        near = np.vstack([side[0] for side in likelihood.space.neighbours(unit, np.full(unit.shape, 1e-4))])
        own, slack = model.log_density(estimates[row], x[row : row + 1])[0], 1e-7 * (1 + abs(logs[row]))
        best_other = max(plain[:, row].max(), likelihood.at(near, x[row : row + 1]).max())
        if not abs(own - logs[row]) <= slack or best_other > own + slack:
            where = model.describe(estimates[row])
            raise ModelError(f"the model's closed_form_fit does not give the greatest log_density: it gave {where}")


def _compare(likelihood: SampledLikelihood, first: Array, second: Array, axis: int, rng: np.random.Generator) -> None:
    model = likelihood.model
    count = int(np.clip(2e6 / (model.length or 1), 1000, _DRAWS))
    log_ratios = []  # of the other theta to the one that made the data
    for own, other in ((first, second), (second, first)):
        x = model.simulate(own, count, rng)
        log_ratios.append(model.log_densities(other[None], x)[0] - likelihood.own_log_density(own, x))
    for log_factor in _LOG_FACTORS:
        left, right = expit(log_ratios[0] - log_factor), expit(log_ratios[1] + log_factor) / math.exp(log_factor)
        # Outcomes too rare to have been drawn could move either mean by a few times its greatest term over the count.
        error = math.sqrt((left.var() + right.var()) / count) + max(1, math.exp(-log_factor)) / count
        z = abs(left.mean() - right.mean()) / error
        if z > _CRITICAL_Z:
            raise ModelError(
                f"the model's simulate and log_density disagree at {model.describe(first)}: likelihood ratios in "
                f"{model.names[axis]} are {z:.0f} standard errors from what they must average. "
                "Check that both have the same spread, and that log_density keeps every term that depends on theta"
            )
