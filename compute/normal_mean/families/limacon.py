"""The limacon: each theta tested against 0. In one dimension it is Pratt's interval."""

import math

import numpy as np
from scipy.special import ndtri

from compute._array import Array
from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.geometry import piecewise
from compute.normal_mean.geometry.caps import Shape, cap_function
from compute.normal_mean.method import Method


@cap_function
def _cap(r: float, gamma: float, constants: Array, _first: Array, _second: Array) -> tuple[float, float]:
    if gamma == 0:  # there is no test of 0 against itself, so the set always holds it
        return 0.0, 1.0
    return r, constants[0] + r - gamma


class Limacon(ConfidenceSet):
    """theta is accepted when |theta| <= z + |x| cos(omega)."""

    _far_volume = math.inf
    _scan_step = 1.0

    @property
    def _shape(self) -> Shape:
        z, unused = abs(ndtri(self.alpha)), piecewise.constant(0.0)
        return Shape(_cap, (np.array([z]), unused, unused), np.array([z]), np.empty(0))

    def _reach(self, norm_x: Array) -> tuple[Array, Array]:
        return np.zeros_like(norm_x), norm_x - ndtri(self.alpha)


LIMACON = Method(
    "limacon",
    "Limaçon",
    lambda request, progress: Limacon(request),
    guarantee="Exact coverage, proved. The smallest possible at 0.",
    citation="Brown, Casella and Hwang (1995); Pratt (1961)",
)
