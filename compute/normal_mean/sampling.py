"""Repeated sampling for a normal mean: the same seeded draws for every method."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from compute.normal_mean.base import ConfidenceSet


class Draws(NamedTuple):
    """theta lies on the first axis. A longer run of the same seed starts with a shorter one's draws."""

    theta: Array
    x: Array
    s: Array | None

    @classmethod
    def make(cls, dim: int, df: int | None, gamma: float, count: int, seed: int) -> "Draws":
        """`count` data sets at |theta| = gamma, each with an estimate of the standard deviation if there is a `df`."""
        theta = gamma * np.eye(dim)[0]
        x = theta + np.random.default_rng([seed, 0]).standard_normal((count, dim))
        s = None if df is None else np.sqrt(np.random.default_rng([seed, 1]).chisquare(df, count) / df)
        return cls(theta, x, s)

    @property
    def scales(self) -> Array:
        """The standard deviation that each draw's set takes."""
        return np.ones(len(self.x)) if self.s is None else self.s

    @property
    def in_plane(self) -> Array:
        """Each x in its own plane through 0, theta and x, so that every distance there is a true one."""
        if self.x.shape[1] == 1:
            return np.column_stack([self.x, np.zeros(len(self.x))])
        return np.column_stack([self.x[:, 0], np.copysign(np.linalg.norm(self.x[:, 1:], axis=1), self.x[:, 1])])

    def covered(self, made: ConfidenceSet) -> NDArray[np.bool_]:
        """Whether each draw's set holds theta."""
        return np.asarray(made.contains(self.theta, self.x, self.s))

    def radius_ratios(self, made: ConfidenceSet) -> Array:
        """To the standard sphere of the same draw. Interpolated, which is ample for a histogram."""
        norms = np.linalg.norm(self.x, axis=1) / self.scales
        nodes = np.unique(np.quantile(norms, np.linspace(0, 1, 150)))
        return np.interp(norms, nodes, made.radius_ratio(np.minimum(nodes, 1e6)))

    def last_outline(self, made: ConfidenceSet) -> list[Array]:
        """The boundary of the last draw's set, in the plane of `in_plane`."""
        (u, v), scale = self.in_plane[-1], self.scales[-1]
        angle = np.arctan2(v, u)
        turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return [curve @ turn for curve in made.outline(min(np.hypot(u, v) / scale, 1e6))]
