"""Maximum likelihood for many data sets at once, for any model, by a search through ever finer nets of thetas.

A net is a set of evenly spread thetas. Each data set moves from its best point in one net to the best nearby point in
the next. A model takes one theta but many data sets, so each point is evaluated once, for those that come near it.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute.minimax.fitting.fitted import Fitted, Search
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.numerics.arrays import IMPOSSIBLE
from compute.minimax.numerics.nets import farthest_first
from compute.minimax.numerics.samples import Runs, Sample
from compute.minimax.space.box import Box

_RATIO = 2.2  # between the spacings of two nets; near this a climb looks at the fewest points
_ROUGH = 1.3  # standard errors between the points of the last net of a rough search
_SAMPLED, _RUN = 25, 41  # one draw in so many is tried in every box, and decides for so many such around it
_TOP = 5  # points in the coarsest net, at most


class NestedNets(NamedTuple):
    """A box's points, coarsest first. Net i ends at `ends[i]`, and its points are `spacings[i]` apart.

    `links[i]` has two rows: the points that net i + 1 adds, and under each a point of net i that leads there.
    """

    unit: Array
    theta: Array
    ends: list[int]
    spacings: list[float]
    links: list[IntArray]

    @classmethod
    def make(cls, box: Box, theta: Array, finest: float) -> "NestedNets":
        places = box.places(box.cloud)
        order, gaps = farthest_first(places, 0.85 * finest, len(places))
        # Where the likelihood is nearly flat, the corners are still its likeliest maxima.
        corners = np.setdiff1d(np.arange(min(len(box.points), 9) if box.lengths.min() < 1 else 0), order)
        order, gaps = np.insert(order, 1, corners), np.insert(gaps, 1, np.full(len(corners), np.inf))
        places = places[order]
        spacings = [max(gaps[-1] if np.isfinite(gaps[-1]) else 0.0, 0.85 * finest)]
        while (np.isfinite(gaps) & (gaps >= _RATIO * spacings[0])).sum() >= _TOP - 1:
            spacings.insert(0, _RATIO * spacings[0])
        ends = [int((gaps >= spacing).sum()) for spacing in spacings[:-1]] + [len(order)]
        links = []
        for before, end, spacing in zip(ends, ends[1:], spacings, strict=False):
            points, parents = np.nonzero(cdist(places[before:end], places[:before]) <= 1.001 * spacing)
            links.append(np.array([before + points, parents]))
        return cls(box.cloud[order], theta[order], ends, spacings, links)


class _Climb:
    """The search in one box: the data sets whose maximum may still lie there, each with its best point so far."""

    def __init__(self, nets: NestedNets, sample: Sample, rows: IntArray) -> None:
        self.nets, self._sample = nets, sample
        self.rows, self.level, first = rows, 0, np.arange(nets.ends[0])
        self.logs, self.points = np.full(len(rows), IMPOSSIBLE), np.zeros(len(rows), np.intp)
        runs = Runs(first, np.zeros_like(first), np.full_like(first, len(rows)))
        sample.take(rows).improve(nets.theta, runs, self.logs, self.points)

    @property
    def spacing(self) -> float:
        return self.nets.spacings[self.level]

    def in_contention(self, best: Array) -> BoolArray:
        return best[self.rows] - self.logs <= 0.5 * self.spacing**2 + 0.3 * self.spacing

    def step(self, best: Array) -> None:
        """Go on to the next net, with the data sets whose best fit could still be in this box."""
        in_contention = np.flatnonzero(self.in_contention(best))
        order = in_contention[
            np.argsort(self.points[in_contention].astype(np.uint16), kind="stable")
        ]  # by radix, in one pass
        self.rows, self.logs, self.points = self.rows[order], self.logs[order], self.points[order]
        starts = np.searchsorted(self.points, np.arange(self.nets.ends[self.level] + 1))
        self.level += 1
        points, parents = self.nets.links[self.level - 1]
        used = starts[parents] < starts[parents + 1]
        runs = Runs(points[used], starts[parents[used]], starts[parents[used] + 1])
        self._sample.take(self.rows).improve(self.nets.theta, runs, self.logs, self.points)


def _worth_trying(all_nets: Sequence[NestedNets], sample: Sample) -> list[IntArray]:
    """For each box, the runs of a pool in which some draw of a subsample may have its best fit there."""
    subsample = np.arange(0, len(sample), _SAMPLED)
    climbs = [_Climb(nets, sample, subsample) for nets in all_nets]
    best = np.zeros(len(sample))
    best[subsample] = np.max([each.logs for each in climbs], axis=0)
    near = (maximum_filter1d(each.in_contention(best - 2), _RUN) for each in climbs)
    return [np.flatnonzero(np.repeat(each, _SAMPLED)[: len(sample)]) for each in near]


def climb(all_nets: Sequence[NestedNets], sample: Sample, search: Search) -> Fitted:
    best = Fitted(np.full(len(sample), IMPOSSIBLE), np.tile(all_nets[0].unit[0], (len(sample), 1)))

    def record(each: _Climb) -> None:
        better = np.flatnonzero(each.logs > best.logs[each.rows])
        rows = each.rows[better]
        best.logs[rows], best.unit[rows] = each.logs[better], each.nets.unit.take(each.points[better], axis=0)

    rows = _worth_trying(all_nets, sample) if search is Search.POOL else [np.arange(len(sample))] * len(all_nets)
    climbs = [_Climb(nets, sample, some) for nets, some in zip(all_nets, rows, strict=True) if len(some)]
    enough = _ROUGH if search is Search.ROUGH else 0.0
    for each in climbs:
        record(each)
    while climbs := [each for each in climbs if each.spacing > max(enough, each.nets.spacings[-1]) and len(each.rows)]:
        widest = max(each.spacing for each in climbs)
        for each in climbs:
            if each.spacing > widest / _RATIO:
                each.step(best.logs)
                record(each)
    return best


class Climber:
    """Maximises any likelihood over some boxes, through nets that are placed in each box when it is first needed."""

    def __init__(self, likelihood: Likelihood) -> None:
        space, finest = likelihood.space, likelihood.resolution.net
        self._nets = cache(lambda box: NestedNets.make(box, space.theta(box.cloud), finest))

    def fit(self, boxes: Sequence[Box], sample: Sample, search: Search) -> Fitted:
        return climb([self._nets(box) for box in boxes], sample, search)
