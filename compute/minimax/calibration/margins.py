"""Every margin by which a simulated calibration is made safe, with the evidence for each.

A simulated tail probability is raised by some of its own Monte Carlo standard errors, sqrt(alpha (1 - alpha) / draws),
before it is compared with alpha. Quasi-random draws are far more even than that formula allows, so they need fewer.
The coverages that result are in docs/accuracy.md, and the tests named here measure them on the reported ends.
"""

import math

import numpy as np

from compute._array import Array

# A region, from one pool for a box. Each node of a table has noise of its own, and the worst of many must be safe.
# test_contract.py: 0.950 to 0.9546 at 95%.
RANDOM_POOL = 2.5
QUASI_RANDOM_POOL = 0.8
# An `lr` interval, from draws at the least favourable null point. All its tests share one seed, and so one error,
# which passes this margin for one seed in 44. test_quantities.py: Student's interval to within 2%.
RANDOM_PROFILE = 2.0
# A `mes`, `mr` or `average` interval, from one pool for a null. The greatest of the noisy critical values at its
# points is taken, which adds about one standard error more. test_generated.py and test_interest.py.
RANDOM_MIXTURE = 1.5
QUASI_RANDOM_MIXTURE = 0.3
# Of alpha: the chance that the data rule out the true nuisance, which an `lr` interval adds to its p-values
# (Berger and Boos 1994). At 95% it lengthens a normal interval by 0.1%.
IMPLAUSIBLE = 1 / 200
SMALLEST_P = 1e-4  # no simulation resolves a smaller p-value, so this is given in its place
TIE = 1e-7  # statistics this close are one value of a discrete distribution, told apart only by rounding


def quasi_random_errors(parameters: int) -> float:
    """For Gaussian errors about one mean, whose evenness fades as the dimension grows.

    test_rules.py and test_supernovae.py: within 0.003 of the level, and the chi-square quantile far from all bounds.
    """
    return {1: 0.05, 2: 0.3}.get(parameters, 1.0)


def between_points(tails: Array, margin: float) -> Array:
    """Summed tail chances P, raised by `margin` sqrt(2 P): as much as one can bulge between the points of a null."""
    return np.minimum(tails + np.sqrt(2 * tails.clip(0)) * margin, 1)


def rarer(alpha: float) -> float:
    """By how much a number of draws grows at a level beyond 95%, to hold back the relative error of the tail."""
    return math.sqrt(max(0.05 / alpha, 1))
