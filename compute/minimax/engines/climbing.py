"""Best fits of a black box to many data sets, by a climb through ever finer nets.

The model takes one theta at a time but many data sets, so each point of a net is evaluated once, for just those
data sets whose climb passes it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial.distance import cdist

from compute._array import Array, BoolArray, IntArray
from compute.minimax.atlas import Fitted, Search
from compute.minimax.engines.samples import Runs, Sample
from compute.minimax.tiles import IMPOSSIBLE, Tile, farthest_first

_RATIO = 2.2  # between the spacings of two nets; near this a climb looks at the fewest points
_ROUGH = 1.3  # standard errors between the points of the last net of a rough search
_SAMPLED, _RUN = 25, 41  # one in so many draws is tried in every tile, and speaks for a run of so many such
_TOP = 5  # points in the coarsest net, at most


class Ladder(NamedTuple):
    """A tile's points, coarsest first. Net i ends at `ends[i]`, and its points are `spacings[i]` apart.

    `links[i]` has two rows: the points that net i + 1 adds, and under each a point of net i that leads there.
    """

    unit: Array
    theta: Array
    ends: list[int]
    spacings: list[float]
    links: list[IntArray]

    @classmethod
    def make(cls, tile: Tile, theta: Array, finest: float) -> "Ladder":
        places = tile.places(tile.cloud)
        order, gaps = farthest_first(places, 0.85 * finest, len(places))
        # Where the likelihood is nearly flat, the corners are still its likeliest maxima.
        corners = np.setdiff1d(np.arange(min(len(tile.points), 9) if tile.lengths.min() < 1 else 0), order)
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
        return cls(tile.cloud[order], theta[order], ends, spacings, links)


class _Climb:
    """The data sets that are still climbing in one tile, each with its best point there."""

    def __init__(self, ladder: Ladder, sample: Sample, rows: IntArray) -> None:
        self.ladder, self._sample = ladder, sample
        logs = sample.take(rows).at(ladder.theta[: ladder.ends[0]])
        self.rows = rows
        self.logs, self.points = np.maximum(logs.max(axis=0), IMPOSSIBLE), logs.argmax(axis=0)
        self.level = 0

    @property
    def spacing(self) -> float:
        return self.ladder.spacings[self.level]

    def hopeful(self, best: Array) -> BoolArray:
        return best[self.rows] - self.logs <= 0.5 * self.spacing**2 + 0.3 * self.spacing

    def step(self, best: Array) -> None:
        """Go on to the next net, with the data sets whose best fit could still be in this tile."""
        hopeful = self.hopeful(best)
        order = np.flatnonzero(hopeful)[np.argsort(self.points[hopeful], kind="stable")]
        self.rows, self.logs, self.points = self.rows[order], self.logs[order], self.points[order]
        starts = np.searchsorted(self.points, np.arange(self.ladder.ends[self.level] + 1))
        self.level += 1
        points, parents = self.ladder.links[self.level - 1]
        used = starts[parents] < starts[parents + 1]
        runs = Runs(points[used], starts[parents[used]], starts[parents[used] + 1])
        self._sample.take(self.rows).improve(self.ladder.theta, runs, self.logs, self.points)


def _worth_trying(ladders: Sequence[Ladder], sample: Sample) -> list[IntArray]:
    """For each tile, the runs of a pool of which a scout has any hope there."""
    scouts = np.arange(0, len(sample), _SAMPLED)
    climbs = [_Climb(ladder, sample, scouts) for ladder in ladders]
    best = np.zeros(len(sample))
    best[scouts] = np.max([each.logs for each in climbs], axis=0)
    near = (maximum_filter1d(each.hopeful(best - 2), _RUN) for each in climbs)
    return [np.flatnonzero(np.repeat(each, _SAMPLED)[: len(sample)]) for each in near]


def climb(ladders: Sequence[Ladder], sample: Sample, search: Search) -> Fitted:
    best = Fitted(np.full(len(sample), IMPOSSIBLE), np.tile(ladders[0].unit[0], (len(sample), 1)))

    def record(each: _Climb) -> None:
        better = each.logs > best.logs[each.rows]
        best.logs[each.rows[better]] = each.logs[better]
        best.unit[each.rows[better]] = each.ladder.unit[each.points[better]]

    rows = _worth_trying(ladders, sample) if search is Search.POOL else [np.arange(len(sample))] * len(ladders)
    climbs = [_Climb(ladder, sample, some) for ladder, some in zip(ladders, rows, strict=True) if len(some)]
    enough = _ROUGH if search is Search.ROUGH else 0.0
    for each in climbs:
        record(each)
    while climbs := [
        each for each in climbs if each.spacing > max(enough, each.ladder.spacings[-1]) and len(each.rows)
    ]:
        widest = max(each.spacing for each in climbs)
        for each in climbs:
            if each.spacing > widest / _RATIO:
                each.step(best.logs)
                record(each)
    return best
