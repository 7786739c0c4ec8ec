"""The least favourable prior for a mean in a ball.

Nature chooses weights w on a grid of radii to maximise the Bayes risk, less the floor for minimax regret.
That risk is concave in w, its gradient is the Bayes rule's expected volume at each radius, and its
Hessian is an integral over the edges of the acceptance regions. A primal-dual interior-point method
uses all three. It suits this game because in high dimensions weights of 1e-8 still matter.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from compute._array import Array
from compute._quadrature import composite_gauss
from compute.normal_mean.families.bayes_rule import BayesRule, Prior, norm_range
from compute.normal_mean.geometry import density, integrals, piecewise
from compute.normal_mean.geometry.caps import Shape
from compute.normal_mean.request import Request

_COSINES = np.cos(np.linspace(np.pi, 0, 801))


class Position(NamedTuple):
    """A prior, its Bayes rule, and the payoff of that rule at each radius."""

    weights: Array
    shape: Shape
    sizes: Array
    payoffs: Array

    @property
    def size(self) -> float:
        """The expected scaled volume under the prior."""
        return float(self.weights @ self.sizes)

    @property
    def gap(self) -> float:
        """The distance between the bounds on the game's value, relative to the expected size."""
        return float(self.payoffs.max() - self.weights @ self.payoffs) / self.size


class BallGame:
    """The game on the given `radii`. At each, the payoff is the expected size less the offset there."""

    def __init__(self, request: Request, radii: Array, offsets: Array) -> None:
        self._request = request
        self.radii = radii
        self._offsets = offsets
        dim, bound, end = request.dim, radii[-1], norm_range(request)
        # The volume has kinks in low dimensions, which fixed nodes must be dense enough to average out.
        panel = {1: 0.1, 2: 0.3, 3: 0.5}.get(dim, 0.7)
        self._norms, weights = composite_gauss(np.linspace(0, end, math.ceil(end / panel) + 1), 6)
        self._expect = weights * density.norm_density(dim, self._norms, radii[:, None])

        self._edges = np.linspace(0, end, math.ceil(end / 0.06) + 1)
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        self._densities = density.norm_density(dim, middles[:, None], radii)
        self._nulls, weights = composite_gauss(np.linspace(0, bound, 10 + math.ceil(3 * bound)), 3)
        d = request.standard_radius
        self._null_volumes = weights * dim / d * (self._nulls / d) ** (dim - 1)
        half = max(dim - 1, 1e-9) / 2  # at dim = 1 this gives the two points cos(omega) = +-1
        self._shares = betainc(half, half, (1 - _COSINES) / 2)

    def position(self, weights: Array, near: Position | None = None) -> Position:
        """The best reply to these weights. That of a position `near` them is a start for its calibration."""
        used = weights > 0
        rule = BayesRule(self._request, Prior(self.radii[used], weights[used]), every_norm=False)
        shape = rule.shape(2e-5 * self._request.alpha**0.5, near.shape if near else None)
        low, high = np.full_like(self._norms, 1e-12), np.full_like(self._norms, self.radii[-1])
        radius = integrals.effective_radius(shape, self._request.dim, self._norms, low, high)
        sizes = self._expect @ (radius / self._request.standard_radius) ** self._request.dim
        return Position(weights, shape, sizes, sizes - self._offsets)

    def play(self, weights: Array) -> Iterator[Position]:
        """Ever better positions, without end: the caller decides when the gap is small enough."""
        here = self.position(weights)
        barrier = 0.2 * min(here.gap, 1.0) / len(weights)
        slack = barrier / weights
        while True:
            yield here
            w, size = here.weights, here.size
            # In relative changes of w, every row has the same scale however small its weight.
            matrix = self._curvature(here) / size + np.diag(slack * w)
            gradient = w * (here.payoffs - w @ here.payoffs) / size + barrier
            scale = 1 / np.sqrt(matrix.diagonal())
            free, along = scale * np.linalg.solve(scale[:, None] * matrix * scale, (scale * [gradient, w]).T).T
            change = free - along * (w @ free) / (w @ along)
            here, length = self._line_search(here, change, barrier)
            slack = slack + length * (barrier / w - slack * (1 + change))
            slack = np.clip(slack, 0.01 * barrier / here.weights, 100 * barrier / here.weights)
            barrier = min(barrier, max(0.1 * barrier, 0.1 * here.gap / len(w)))

    def _line_search(self, here: Position, change: Array, barrier: float) -> tuple[Position, float]:
        """Assess steps by the slope, not the value: near the optimum the value changes by less than its error."""
        direction = here.weights * change

        def slope(at: Position) -> float:
            return float(direction @ (at.payoffs / here.size + barrier / at.weights))

        start, length = slope(here), min(1.0, 0.95 / max(-change.min(), 1e-9))
        for _ in range(4):
            weights = here.weights + length * direction
            trial = self.position(weights / weights.sum(), here)
            if slope(trial) >= -start:
                break
            length *= max(start / (start - slope(trial)), 0.3)
        return trial, length

    def _curvature(self, at: Position) -> Array:
        """Minus the Hessian of the Bayes risk, in relative changes of the weights.

        For each null it is the covariance of the atoms' posterior probabilities along the edge of the
        acceptance region. Differencing the cap's share over cells of r finds that edge in any dimension.
        """
        (_, outermost, ease), mixture, critical = at.shape.tables
        r, gamma = np.maximum(self._edges, 1e-3), self._nulls[:, None]
        level = outermost * r + piecewise.evaluate(mixture, r)
        cosine = (level + (gamma + ease) * piecewise.evaluate(critical, gamma)) / (r * gamma)
        share, run = np.interp(cosine, _COSINES, self._shares), np.diff(cosine, axis=1)
        edge = np.abs(np.diff(share, axis=1)) / (np.abs(run) + 1e-12)
        posterior = self._densities * at.weights
        marginal = posterior.sum(axis=1)
        posterior /= marginal[:, None] + 1e-300
        edge *= marginal * np.diff(r) / ((r[1:] + r[:-1]) / 2 * gamma)
        means = edge @ posterior / np.sqrt(edge.sum(axis=1, keepdims=True) + 1e-300)
        return (posterior.T * (self._null_volumes @ edge)) @ posterior - (means.T * self._null_volumes) @ means
