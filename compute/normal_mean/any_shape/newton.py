"""Newton's method for a, with b calibrated to it at every step.

Beyond the corner the volume must be the standard one, and at the corner a must meet its least value. A change in
a moves b, at each gamma, by its average along the edge of that gamma's acceptance region. The volume at r then
moves with the average of b along the set's boundary, less the change in a(r).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from compute._array import Array
from compute._quadrature import gauss
from compute.jobs.progress import Progress
from compute.normal_mean.any_shape.design import MAX_PIECES, Frame, ShapeDesign, Tabulated
from compute.normal_mean.any_shape.mesh import Mesh
from compute.normal_mean.geometry import density, integrals
from compute.normal_mean.geometry.calibration import calibrate
from compute.normal_mean.request import Request

_NODES, _WEIGHTS = gauss(20)
# The last nodes, in the frame's scales. Further out the volume hardly depends on a, and rounding would decide it.
# b has no such trouble, and follows the a that is continued beyond its last node.
_LAST_NORM = 8.0
_LAST_GAMMA = 300.0
_FIRST_PIECES_OF_A = 5
_FIRST_PIECES_OF_B = 8
_ROUGH_AIM = 1e-3  # the miss in log volume at which meshes are first refined
_LONGEST_MOVE = 0.2  # of the corner in one step, as a share of itself
_MAX_STEPS = 40  # on one mesh; no setting tried takes 10
_MAX_HALVINGS = 12
_MAX_ROUNDS = 60  # of refinement; a thin layer at gamma = 0 takes one for each halving


class _Edge(NamedTuple):
    """Quadrature nodes along the caps' edges, a line for each smooth span."""

    row: NDArray[np.intp]
    points: Array
    weights: Array  # those of a row add up to 1
    totals: Array  # for each row: the slope of coverage, or of scaled volume, in b - a


class Solver:
    """Holds a design whose coverage is exact at its nodes, and improves it."""

    def __init__(self, request: Request, progress: Progress) -> None:
        self._dim = request.dim
        self._target = 1 - request.alpha
        self._frame = Frame.of(request)
        self._progress = progress
        self._density_at_level = math.exp(-(ndtri(request.alpha) ** 2) / 2) / math.sqrt(2 * math.pi)
        self.design = self._first_design()

    def solve(self, tolerance: float) -> ShapeDesign:
        """Converge and refine the meshes by turns, until coverage and volume should be within `tolerance`."""
        aim = _ROUGH_AIM
        for _ in range(_MAX_ROUNDS):
            self._converge(aim)
            a, level = self.design.a, self.design.level
            excess_of_a = a.mesh.errors(a.rest, self._along_boundary().totals) / tolerance
            excess_of_b = level.mesh.errors(level.rest, np.append(0, self._along_acceptance().totals)) / tolerance
            excess = max(excess_of_a.max(), excess_of_b.max())
            if excess <= 1 and aim <= tolerance / 10:
                return self.design
            aim = float(np.clip(tolerance * excess / 1000, tolerance / 10, _ROUGH_AIM))
            meshes = a.mesh.split(excess_of_a), level.mesh.split(excess_of_b)
            if max(len(mesh.edges) for mesh in meshes) > MAX_PIECES:
                break
            self.design = ShapeDesign(a.on(meshes[0]), level.on(meshes[1]))
            self.design = self._calibrated(self.design, self._units(self._along_acceptance()), aim)
        raise ArithmeticError("its two functions could not be tabulated finely enough")

    def _first_design(self) -> ShapeDesign:
        """A design of exact coverage whose a falls, from a guess at the corner on, as it must far out."""
        frame, d = self._frame, self._frame.radius
        # The least a falls as fast as that at the first term; the solved corners lie about half a radius beyond.
        corner = math.sqrt(frame.fall / (1 - frame.shrink)) + d / 2
        first, last = frame.to_unit([corner, _LAST_NORM * frame.scale])
        outer = Mesh(np.linspace(first, last, _FIRST_PIECES_OF_A + 1))
        r = frame.to_norm(outer.nodes)
        fallen = frame.fall * np.log((r * r + self._dim) / (r[0] ** 2 + self._dim))
        a = Tabulated(frame, outer, frame.least_a(r[0]) - fallen)
        edges = np.linspace(0, frame.to_unit(_LAST_GAMMA * frame.scale), _FIRST_PIECES_OF_B + 1)
        layer = frame.shrink * d  # below about this gamma the test turns from the limacon's to the chi-square
        if layer:
            thin = frame.to_unit(layer)
            edges = np.union1d(edges, thin * 4.0 ** np.arange(-1, math.log(edges[1] / (2 * thin), 4)))
        mesh = Mesh(edges)
        gamma = frame.to_norm(mesh.nodes)
        flat = ShapeDesign(a, Tabulated(frame, mesh, np.zeros_like(gamma)))
        guess = ShapeDesign(a, flat.level.with_values(d * d + flat.a_at(np.hypot(gamma, d))))
        return self._calibrated(guess, np.minimum(2 * np.hypot(gamma[1:], layer), 4 * d), _ROUGH_AIM / 10)

    def _converge(self, tolerance: float) -> None:
        misses = self._misses(self.design)
        for _ in range(_MAX_STEPS):
            worst = np.abs(misses).max()
            digits = -math.log10(np.clip(worst, 1e-8, 1))
            self._progress(digits / 10, "solving")
            if worst <= tolerance:
                return
            misses = self._step(misses, tolerance)
        raise ArithmeticError("Newton's method did not converge")

    def _step(self, misses: Array, tolerance: float) -> Array:
        """Take one damped step, and give the new misses."""
        frame, a, level = self._frame, self.design.a, self.design.level
        accepting, bounding = self._along_acceptance(), self._along_boundary()
        # How the level follows a. Within the corner a is fixed, and at gamma = 0 the edge is the sphere r = d.
        row = np.append(accepting.row + 1, 0)
        points = np.vstack([accepting.points, np.full(len(_NODES), frame.radius)])
        weights = np.vstack([accepting.weights, _WEIGHTS])
        free = points.mean(axis=1) > self.design.corner
        follows = a.mesh.sums(len(level.norms), row[free], frame.to_unit(points[free]), weights[free])
        averages = level.mesh.sums(len(a.norms), bounding.row, frame.to_unit(bounding.points), bounding.weights)
        matrix = np.eye(len(a.norms)) - averages @ follows
        change = np.linalg.solve(matrix, misses * np.exp(misses) / bounding.totals)
        units, size = self._units(accepting), float(np.linalg.norm(misses))
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            moved = self._meeting_its_least(a.with_values(a.values + length * change))
            if moved is None:
                continue
            trial = ShapeDesign(moved, level.with_values(level.values + length * follows @ change))
            trial = self._calibrated(trial, units, max(tolerance, 1e-3 * min(size, 1) ** 2))
            found = self._misses(trial)
            if np.linalg.norm(found) < size:
                self.design = trial
                return found
        raise ArithmeticError("Newton's method stalled")

    def _meeting_its_least(self, a: Tabulated) -> Tabulated | None:
        """`a` with its corner moved to where it meets its least value; None if that is a long way."""
        frame, corner = self._frame, a.norms[0]
        squares = corner**2 + frame.scale**2
        slope = a.table[0, 2] * frame.scale**2 / squares**1.5 - 2 * frame.fall * corner / squares
        kink = slope - 2 * (frame.shrink - 1) * corner
        gap = frame.least_a(corner) - a.values[0]
        if abs(gap) > _LONGEST_MOVE * corner * kink:
            return None
        first, last = frame.to_unit(corner + gap / kink), a.mesh.edges[-1]
        mesh = Mesh(first + (a.mesh.edges - a.mesh.edges[0]) * (last - first) / (last - a.mesh.edges[0]))
        r = frame.to_norm(mesh.nodes)
        values = np.where(r < corner, a.values[0] + slope * (r - corner), a(np.maximum(r, corner)))
        return Tabulated(frame, mesh, values - values[0] + frame.least_a(r[0]))

    def _units(self, accepting: _Edge) -> Array:
        """At each gamma but 0, the change in b that moves the probit of coverage by 1."""
        gamma = self.design.level.norms[1:]
        return np.minimum(self._density_at_level / accepting.totals, 4 * np.hypot(gamma, self._frame.radius))

    def _calibrated(self, design: ShapeDesign, units: Array, tolerance: float) -> ShapeDesign:
        """The design with the b that makes coverage exact at every node, to well within `tolerance` of volume."""
        d, gamma, start = self._frame.radius, design.level.norms[1:], design.level.values[1:]
        at_zero = self._frame.shrink * d * d if d <= design.corner else d * d + design.a(np.array(d))

        def lowered(k: Array) -> ShapeDesign:
            return ShapeDesign(design.a, design.level.with_values(np.append(at_zero, start - k * units)))

        def coverage(live: NDArray[np.intp], k: Array) -> Array:
            return integrals.coverage(lowered(k).shape, self._dim, gamma[live])

        accuracy = 0.3 * tolerance * self._density_at_level / math.sqrt(self._dim)
        return lowered(calibrate(coverage, np.zeros_like(gamma), self._target, accuracy, slope=1.0))

    def _volumes(self, design: ShapeDesign, r: Array) -> Array:
        low, high = design.reach(r)
        radii = integrals.effective_radius(design.shape, self._dim, r, np.maximum(low, integrals.ORIGIN), high)
        return (radii / self._frame.radius) ** self._dim

    def _misses(self, design: ShapeDesign) -> Array:
        """The log of the scaled volume at the nodes of a, which should all be 0."""
        return np.log(np.maximum(self._volumes(design, design.a.norms), 1e-300))

    def _along_acceptance(self) -> _Edge:
        """For each gamma but 0, the edge of the x that accept it, weighted by their density."""
        gamma = self.design.level.norms[1:]
        middle = integrals.typical_norm(self._dim, gamma)
        return self._edge(True, gamma, middle - integrals.NORM_REACH, middle + integrals.NORM_REACH)

    def _along_boundary(self) -> _Edge:
        """For each r from the corner on, the boundary of the set."""
        return self._edge(False, self.design.a.norms, *self.design.reach(self.design.a.norms))

    def _edge(self, along_norm: bool, fixed: Array, low: Array, high: Array) -> _Edge:
        dim, shape = self._dim, self.design.shape
        row, start, width = integrals.open_spans(shape, dim, along_norm, fixed, np.maximum(low, integrals.ORIGIN), high)
        nodes, weights = _NODES, _WEIGHTS
        if dim == 4:  # the density on the edge starts like a square root
            nodes, weights = nodes**2 * (3 - 2 * nodes), 6 * weights * nodes * (1 - nodes)
        points = start[:, None] + width[:, None] * nodes
        r, gamma = (points, fixed[row, None]) if along_norm else (fixed[row, None], points)
        versine = shape.limits(r, gamma).clip(1e-300, 2 - 1e-15)
        logs = (dim - 3) / 2 * np.log(versine * (2 - versine))
        if along_norm:
            logs += density.LOG_CHI_CONSTANT[dim] + (dim - 1) * np.log(r) - (r - gamma) ** 2 / 2 - r * gamma * versine
        else:
            logs += math.log(dim / self._frame.radius) + (dim - 1) * np.log(gamma / self._frame.radius)
        weights = width[:, None] * weights * density.ANGLE_CONSTANT[dim] * np.exp(logs) / (2 * r * gamma)
        totals = np.bincount(row, weights.sum(axis=1), len(fixed)).astype(float) + 1e-300
        return _Edge(row, points, weights / totals[row, None], totals)
