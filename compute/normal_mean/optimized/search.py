"""Trust-region sequential quadratic programming, with constraints added wherever coverage dips."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import piqp

from compute._array import Array
from compute._search import refine_dips
from compute.normal_mean.optimized.problem import Point, Problem

PAPER_GRID = np.arange(66.0)
_QUADRATURE_ERROR = 1e-7  # in a margin
# The trust region, in the variables' scales, and the shares of a promised gain at which it shrinks and grows.
_FIRST_RADIUS = 0.1
_WIDEST_RADIUS = 0.4
_POOR_GAIN = 0.25
_GOOD_GAIN = 0.6


def base_places(problem: Problem) -> Array:
    """Where coverage is always held: evenly near 0, and at a spacing that grows with gamma beyond."""
    request = problem.request
    if request["grid"] == "paper":
        return PAPER_GRID
    d, end = request.standard_radius, problem.design(problem.start).edges[-1]
    blur = 0.0 if request.df is None else 0.25 / math.sqrt(2 * request.df)
    places = [0.0]
    while places[-1] < 1.2 * end + d + 4:
        places.append(places[-1] + max(0.15 if request.df is None else 0.25, (0.025 + blur) * places[-1]))
    if problem.tied:
        return np.concatenate([np.linspace(-2, -1, 6)[:-1], np.linspace(-1, 0, 31)[:-1], places])
    return np.array(places)


class Search:
    """Minimises the objective plus `penalty` times the worst shortfall."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._base = base_places(problem)
        self.point = problem.evaluate(problem.start, self._base)
        self._multipliers = np.zeros(len(self._base))
        self._radius = _FIRST_RADIUS
        self._penalty = 10 * math.sqrt(problem.request.dim)  # several times the multipliers' usual sum

    @property
    def shortfall(self) -> float:
        """Of the worst constraint, in probits."""
        return max(-float(self.point.margins.min()), 0.0)

    def _merit(self, point: Point) -> float:
        return point.objective + self._penalty * max(-float(point.margins.min()), 0.0)

    def steps(self, tolerance: float, damping: float) -> Iterator[float]:
        """Improve the point, yielding each promised gain, until that is under `tolerance`.

        Heavy `damping` makes the steps mere repairs. Without it the search keeps trading distant coverage
        for ever smaller gains, and each trade opens a new dip.
        """
        problem, curvature = self.problem, None
        while True:
            here, scales = self.point, problem.scales(self.point.x)
            if curvature is None:
                active = self._multipliers > 1e-4 * self._multipliers.max()
                matrix = problem.hessian(here.x, here.places[active], self._multipliers[active])
                values, vectors = np.linalg.eigh(scales[:, None] * matrix * scales)
                curvature = (vectors * np.maximum(values, damping)) @ vectors.T
            step, multipliers, model = self._subproblem(curvature, scales, here.margins)
            promised = self._merit(here) - here.objective - model
            trial = problem.evaluate(problem.tidy(here.x + step), here.places)
            for _ in range(2):  # second-order corrections: aim again, allowing for the constraints' bend
                if self._merit(here) - self._merit(trial) > _GOOD_GAIN * promised:
                    break
                bent = trial.margins - here.jacobian @ (trial.x - here.x)
                again = here.x + self._subproblem(curvature, scales, bent)[0]
                trial = min(trial, problem.evaluate(problem.tidy(again), here.places), key=self._merit)
            gain, length = self._merit(here) - self._merit(trial), float(np.abs(step / scales).max())
            if gain < _POOR_GAIN * promised:
                self._radius = min(self._radius, length) / 2.5
            elif gain > _GOOD_GAIN * promised and length > 0.9 * self._radius:
                self._radius = min(2 * self._radius, _WIDEST_RADIUS)
            if gain > 0:
                self.point = trial
                self._multipliers = multipliers
                curvature = None
                # Only a penalty above the multipliers' sum is exact. But none mends an error of quadrature.
                if multipliers.sum() > 0.6 * self._penalty and self.shortfall > _QUADRATURE_ERROR:
                    self._penalty = min(2 * self._penalty, 1e5)
                    promised = max(promised, 2 * tolerance)
            yield promised
            if promised < tolerance or self._radius < 1e-7:
                return

    def add_dips(self, tolerance: float) -> None:
        """Constrain the dips between the places, and let go of added places that no longer bind."""
        here, known = self.point, dict(zip(self.point.places, self.point.margins, strict=True))

        def margins(places: Array) -> Array:
            new = np.array([place for place in places if place not in known])
            known.update(zip(new, self.problem.margins(here.x, new), strict=True))
            return np.array([known[place] for place in places])

        middles = ((here.places[1:] + here.places[:-1]) / 2)[np.minimum(here.margins[1:], here.margins[:-1]) < 3e-3]
        places, values = refine_dips(margins, np.union1d(here.places, middles), tolerance=tolerance, below=0.0)
        lowest = (values <= np.append(values[1:], np.inf)) & (values <= np.append(np.inf, values[:-1]))
        kept = here.places[(self._multipliers > 1e-6) | (here.margins < 30 * tolerance)]
        self.constrain(np.concatenate([kept, places[lowest & (values < tolerance)]]))

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Take the steps meanwhile by a cheap quadrature."""
        with self.problem.roughly(self.point.places):
            yield
        self.constrain(self.point.places)

    def constrain(self, added: Array) -> None:
        """Hold coverage at the base places and at these."""
        old = dict(zip(self.point.places, self._multipliers, strict=True))
        self.point = self.problem.evaluate(self.point.x, np.union1d(self._base, added))
        self._multipliers = np.array([old.get(place, 0.0) for place in self.point.places])
        self._radius = max(self._radius, 10 * self.shortfall, 1e-3)

    def _subproblem(self, curvature: Array, scales: Array, margins: Array) -> tuple[Array, Array, float]:
        """The step, the multipliers and the model's value. The last variable is the worst shortfall."""
        problem, here, count = self.problem, self.point, len(scales)
        unit = scales * self._radius
        jacobian = here.jacobian * unit
        near = margins < np.abs(jacobian).sum(axis=1)
        rises = problem.rises * unit
        norms = np.abs(rises).max(axis=1)
        rows = np.block(
            [
                [jacobian[near] / self._radius, np.ones((near.sum(), 1))],
                [rises / norms[:, None], np.zeros((len(rises), 1))],
            ]
        )
        least = np.concatenate([-margins[near] / self._radius, -(problem.rises @ here.x) / norms])
        lower = np.append(np.maximum((problem.lower - here.x) / unit, -1), 0)
        upper = np.append(np.minimum((problem.upper - here.x) / unit, 1), np.inf)
        matrix = np.pad(curvature * self._radius, (0, 1))
        cost = np.append(here.gradient * scales, self._penalty)
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-8
        solver.setup(np.asfortranarray(matrix), cost, None, None, np.asfortranarray(rows), least, None, lower, upper)
        solver.solve()  # a poor answer is only a poor step, which the merit function turns down
        z = np.nan_to_num(solver.result.x)[:count].clip(lower[:-1], upper[:-1])
        multipliers = np.zeros(len(margins))
        multipliers[near] = np.nan_to_num(solver.result.z_l[: near.sum()])
        shortfall = max(-float((margins + jacobian @ z).min()), 0.0)
        model = self._radius * (cost[:-1] @ z + z @ matrix[:-1, :-1] @ z / 2) + self._penalty * shortfall
        return z * unit, multipliers, float(model)
