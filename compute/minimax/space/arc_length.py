"""Arc length in the Fisher metric along one parameter's range: s(u) = the integral of sqrt(I) from 0 to u."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from compute._array import Array

_BINS = 12
_MOST_CUTS = 1500


class ArcLength(NamedTuple):
    """A piecewise linear s(u): `knots` from 0 to 1 along an axis, and `lengths` in standard errors from 0 to each."""

    knots: Array
    lengths: Array

    @classmethod
    def from_rates(cls, places: Array, rates: Array) -> "ArcLength":
        """From standard errors per unit length, sampled at some places."""
        peak = np.zeros(_BINS)
        np.maximum.at(peak, (places * _BINS).astype(int), rates)
        peak = np.maximum(peak, 0.4 * peak.mean() + 0.1)  # a flat stretch still needs some nodes
        lengths = np.cumsum(ndimage.uniform_filter1d(peak, 3, mode="nearest")) / _BINS
        return cls(np.linspace(0, 1, _BINS + 1), np.append(0, lengths))

    def place(self, shares: Array) -> Array:
        """Where the given shares of the whole length fall."""
        return np.interp(shares * self.lengths[-1], self.lengths, self.knots)

    def stride(self, places: Array) -> Array:
        """The step that is one standard error long at each place."""
        piece = np.searchsorted(self.knots[1:-1], places)
        return (np.diff(self.knots) / np.diff(self.lengths))[piece]

    def refined(self, distance: Callable[[Array, Array], Array]) -> "ArcLength | None":
        """Cut up the cells that `distance` finds much longer than the samples suggested; None if that has no end.

        Samples miss a narrow stretch in which the model moves fast, such as the low end of a scale parameter.
        """
        count = min(math.ceil(self.lengths[-1]), 400)
        edges, expected = self.place(np.linspace(0, 1, count + 1)), self.lengths[-1] / count
        longest = max(expected, 1.0)
        long = distance(edges[:-1], edges[1:]) > 1.5 * longest
        if not long.any():
            return self
        ends, steps = [edges[1:][~long]], [np.full((~long).sum(), expected)]
        left, right = edges[:-1][long], edges[1:][long]
        while len(left):
            if sum(map(len, ends)) + len(left) > count + _MOST_CUTS:
                return None
            middle = (left + right) / 2
            left, right = np.append(left, middle), np.append(middle, right)
            found = distance(left, right)
            done = (found <= longest) | (right - left < 1e-13 * right + 1e-30)  # a jump never gets shorter
            ends.append(right[done])
            steps.append(found[done].clip(1e-3, longest))
            left, right = left[~done], right[~done]
        knots, lengths = np.concatenate(ends), np.concatenate(steps)
        order = np.argsort(knots)
        return ArcLength(np.append(0, knots[order]), np.append(0, np.cumsum(lengths[order])))
