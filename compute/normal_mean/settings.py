"""The settings that all methods share."""

from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import Number, array_between
from compute.normal_mean.geometry.density import MAX_DIM

DIM = Number("dim", "Dimension p", 1, MAX_DIM, 3, whole=True, help="How many means there are.")
BOUND = Number("bound", "Bound", 0.1, 20, 5.0, help="It is known that |θ| is at most this.")
DF = Number(
    "df",
    "Degrees of freedom",
    1,
    10**6,
    10,
    whole=True,
    log=True,
    help="Of the variance estimate: the number of observations less the number of means.",
)
SPREAD = Number(
    "spread",
    "Prior spread",
    0,
    5,
    0.0,
    help="How far from the guess you expect each mean, in standard errors: the volume is made least on average "
    "over θ ~ N(0, spread² I). Coverage holds whatever θ is.",
)
MAX_NORM = 1e6  # of gamma and norm_x: beyond it, rounding eats into the stated accuracy


def norms(name: str, values: ArrayLike) -> Array:
    """The values as an array, checked as values of gamma or of `norm_x`."""
    return array_between(name, values, 0, MAX_NORM)
