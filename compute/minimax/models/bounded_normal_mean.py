"""One normal observation whose mean is known to lie in an interval."""

import numpy as np

from compute._checks import Number
from compute.errors import InputError
from compute.minimax.gaussian import GaussianModel
from compute.minimax.models.entry import ModelEntry


class BoundedNormalMean(GaussianModel):
    """X ~ N(theta, sigma^2), with lower <= theta <= upper.

    Parameters
    ----------
    lower, upper
        What is known of the mean beforehand.
    sigma
        The known standard deviation.

    Examples
    --------
    >>> from compute import minimax
    >>> minimax.solve(minimax.BoundedNormalMean(0, 10), "lr", 0.1).region([0.5]).extent.round(1)
    array([[0. , 2.1]])
    """

    def __init__(self, lower: float = -3, upper: float = 3, *, sigma: float = 1) -> None:
        ends = Number("lower", "", -1e12, 1e12).check(lower), Number("upper", "", -1e12, 1e12).check(upper)
        if ends[0] >= ends[1]:
            raise InputError(f"the parameter space is empty: lower ({lower:g}) must be less than upper ({upper:g})")
        super().__init__(np.asarray, {"theta": ends}, sigma=[Number("sigma", "", 1e-12, 1e12).check(sigma)])
        self.natural_limits = (("theta", "low"), ("theta", "high"))


ENTRY = ModelEntry(
    "bounded-normal-mean",
    "Bounded normal mean",
    BoundedNormalMean,
    (
        Number("lower", "Lower bound", -20, 20, -3.0, help="The mean is known to be at least this."),
        Number("upper", "Upper bound", -20, 20, 3.0, help="The mean is known to be at most this."),
    ),
    "Schafer and Stark (2009), section 5",
    (Number("observed", "Observation x", -25, 25, 1.0, help="One draw of the normal, with standard deviation 1."),),
)
