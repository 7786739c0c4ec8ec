"""The two functions that make the set: theta is in it when |x - theta|^2 <= d^2 + b(gamma) - a(r).

Up to a corner, a is at its least, -r^2 / (1 + spread^2). Far out both a and b fall as -4 (dim - 2) log r. What is
left of each without that fall is smooth in u = r / sqrt(r^2 + scale^2) all the way to infinity, where u is 1, and
is kept as a piecewise polynomial in u.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._checks import finite_array
from compute._kernel import kernel
from compute.errors import InputError
from compute.normal_mean.any_shape.mesh import DEGREE, Mesh
from compute.normal_mean.geometry import piecewise
from compute.normal_mean.geometry.caps import Shape, cap_function
from compute.normal_mean.geometry.piecewise import value_at
from compute.normal_mean.request import Request

MAX_PIECES = 150  # of each function; a solve takes up to about 50
_LARGEST_VALUE = 1e4  # of a saved function; a solve stays under 2000
_LEAST_SPREAD = 1e-4  # a smaller one changes the expected volume by less than rounding, and is taken as 0


@kernel
def _read(table: Array, scale: float, fall: float, t: float) -> float:
    return value_at(table, t / math.sqrt(t * t + scale * scale)) - fall * math.log1p((t / scale) ** 2)


@cap_function
def _cap(r: float, gamma: float, constants: Array, a: Array, level: Array) -> tuple[float, float]:
    d, shrink, scale, fall, corner = constants[0], constants[1], constants[2], constants[3], constants[4]
    if gamma == 0:  # r^2 + a(r) never falls, so 0 gets the chi-square test, also in the limit where it is flat
        return 0.0, d - r
    if r <= corner:  # the squares of r cancel by hand, which keeps the digits that a tiny gamma needs
        return 2 * r * gamma, _read(level, scale, fall, gamma) + gamma * (2 * r - gamma) - shrink * r * r
    return 2 * r * gamma, _read(level, scale, fall, gamma) - _read(a, scale, fall, r) - (r - gamma) ** 2


class Frame(NamedTuple):
    """What the settings fix before anything is solved."""

    radius: float  # d
    shrink: float  # spread^2 / (1 + spread^2): the prior's posterior mean is this multiple of x
    scale: float
    fall: float  # the multiple of log(1 + (r / scale)^2) that a and b lose

    @classmethod
    def of(cls, request: Request) -> "Frame":
        """The frame for these settings."""
        spread = request["spread"] if request["spread"] >= _LEAST_SPREAD else 0.0
        d = request.standard_radius
        return cls(d, spread**2 / (1 + spread**2), 2 * d * math.hypot(1, spread), 2.0 * (request.dim - 2))

    def to_unit(self, norm: ArrayLike) -> Array:
        """From r or gamma to u."""
        return np.asarray(norm) / np.hypot(norm, self.scale)

    def to_norm(self, u: Array) -> Array:
        """From u to r or gamma."""
        return self.scale * u / np.sqrt(1 - u * u)

    def tail(self, norm: ArrayLike) -> Array:
        """The part of a and of b that is not tabulated."""
        return -self.fall * np.log1p(np.square(np.divide(norm, self.scale)))

    def least_a(self, r: ArrayLike) -> Array:
        """The a of the Bayes set, which has no limit on its volume."""
        return (self.shrink - 1) * np.square(r)


class Tabulated:
    """A function of r or gamma, known by its `values` at the `norms` that are a mesh's nodes."""

    def __init__(self, frame: Frame, mesh: Mesh, values: Array) -> None:
        self.frame, self.mesh, self.values = frame, mesh, values
        self.norms = frame.to_norm(mesh.nodes)
        self.rest = values - frame.tail(self.norms)
        self.table = mesh.table(self.rest)

    def __call__(self, norm: Array) -> Array:
        return piecewise.evaluate(self.table, self.frame.to_unit(norm)) + self.frame.tail(norm)

    def with_values(self, values: Array) -> "Tabulated":
        """Another function on the same mesh."""
        return Tabulated(self.frame, self.mesh, values)

    def on(self, mesh: Mesh) -> "Tabulated":
        """The same function on another mesh."""
        return Tabulated(self.frame, mesh, self(self.frame.to_norm(mesh.nodes)))


class ShapeDesign:
    """`a` from the corner on, which is its first node, and `level`, which is d^2 + b, from gamma = 0 on."""

    def __init__(self, a: Tabulated, level: Tabulated) -> None:
        self.frame, self.a, self.level = a.frame, a, level
        self.corner = float(a.norms[0])

    @classmethod
    def from_functions(cls, request: Request, saved: Mapping[str, object]) -> "ShapeDesign":
        """The inverse of `functions`. It checks their form; whether they make a sound set is the caller's to verify."""
        frame = Frame.of(request)
        a, level = _saved_function(frame, saved, "a"), _saved_function(frame, saved, "level")
        if level.norms[0] != 0:
            raise InputError("level_edges must start at 0")
        if a.norms[0] == 0 or abs(a.values[0] - frame.least_a(a.norms[0])) > 1e-9:
            raise InputError("a_values must start at -r^2 / (1 + spread^2), at a positive r")
        return cls(a, level)

    def functions(self) -> dict[str, list[float]]:
        """For a and the level: the edges of the pieces, in u, and the values at the nodes."""
        return {
            "a_edges": self.a.mesh.edges.tolist(),
            "a_values": self.a.values.tolist(),
            "level_edges": self.level.mesh.edges.tolist(),
            "level_values": self.level.values.tolist(),
        }

    @property
    def shape(self) -> Shape:
        """The design as the geometry takes it."""
        tables = (np.array([*self.frame, self.corner]), self.a.table, self.level.table)
        norm_knots = self.frame.to_norm(self.a.mesh.edges[:-1])
        return Shape(_cap, tables, norm_knots, self.frame.to_norm(self.level.mesh.edges[1:-1]))

    def a_at(self, r: Array) -> Array:
        """a on both sides of the corner."""
        return np.where(r <= self.corner, self.frame.least_a(r), self.a(np.maximum(r, self.corner)))

    def reach(self, r: Array) -> tuple[Array, Array]:
        """Limits on |theta| within the set of an x of norm r."""
        # No polynomial strays from the middle of its values at these nodes by more than 2.3 times their half range.
        rest = self.level.rest
        highest = rest.max() + np.ptp(rest) + 1
        a = self.a_at(r)
        width = np.sqrt(np.maximum(highest - a, 0))
        width = np.sqrt(np.maximum(highest + self.frame.tail(np.maximum(r - width, 0)) - a, 0))
        return r - width, r + width


def _saved_function(frame: Frame, saved: Mapping[str, object], name: str) -> Tabulated:
    edges, values = (finite_array(key, saved.get(key)) for key in (f"{name}_edges", f"{name}_values"))
    if edges.ndim != 1 or not 2 <= len(edges) <= MAX_PIECES + 1 or values.shape != (DEGREE * (len(edges) - 1) + 1,):
        raise InputError(
            f"{name}_edges must list the ends of up to {MAX_PIECES} pieces, "
            f"and {name}_values must have {DEGREE} values for each piece and one more"
        )
    if edges[0] < 0 or not 0.99 <= edges[-1] <= 1 - 1e-9 or (np.diff(edges) < 1e-18 + 1e-9 * edges[1:]).any():
        raise InputError(f"{name}_edges must rise, from 0 or more to just under 1")
    if np.abs(values).max() > _LARGEST_VALUE:
        raise InputError(f"{name}_values must be from {-_LARGEST_VALUE:g} to {_LARGEST_VALUE:g}")
    return Tabulated(frame, Mesh(edges), values)
