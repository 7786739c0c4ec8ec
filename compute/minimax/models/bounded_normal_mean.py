"""One normal observation whose mean is known to lie in an interval."""

import numpy as np

from compute._checks import Number
from compute.errors import InputError
from compute.minimax.models.gaussian import GaussianModel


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
