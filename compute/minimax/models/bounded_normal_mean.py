"""One normal observation whose mean is known to lie in an interval."""

from typing import Any

import numpy as np

from compute._checks import Number
from compute.errors import InputError
from compute.minimax.gaussian import GaussianModel
from compute.minimax.models.entry import ModelEntry


class BoundedNormalMean(GaussianModel):
    """X ~ N(theta, sigma^2), with lower <= theta <= upper."""

    def __init__(self, lower: float = -3, upper: float = 3, *, sigma: float = 1) -> None:
        ends = Number("lower", "", -1e12, 1e12).check(lower), Number("upper", "", -1e12, 1e12).check(upper)
        if ends[0] >= ends[1]:
            raise InputError(f"the parameter space is empty: lower ({lower:g}) must be less than upper ({upper:g})")
        super().__init__(np.asarray, {"theta": ends}, sigma=[Number("sigma", "", 1e-12, 1e12).check(sigma)])

    def _cache_key(self) -> Any:
        return ["bounded-normal-mean", self.parameters, self._root.tolist()]


ENTRY = ModelEntry(
    "bounded-normal-mean",
    "Bounded normal mean",
    BoundedNormalMean,
    (Number("lower", "Lower bound", -20, 20, -3.0), Number("upper", "Upper bound", -20, 20, 3.0)),
    "Schafer and Stark (2009), section 5",
    Number("observed", "Observation x", -25, 25, 1.0),
)
