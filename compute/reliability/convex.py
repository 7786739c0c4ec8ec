"""The greatest sum of convex increasing terms over a box with a limit on the total.

It is attained at a vertex: some terms at their caps, one in between, the rest at 0 (Theorem 4). Among terms
with equal caps only the number at the cap is in question, because the best ones go first (Theorem 5). Those
numbers are searched depth first. Chords lie above convex terms, so filling what is left with the steepest
chords bounds every branch, and most are never opened.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compute._array import Array

_SLACK = 1e-12  # a branch that could gain less than this share is a tie
_REPORT_EVERY = 2000  # branches
_KEPT_CHORDS = 2_000_000  # numbers in each kind of cached table, or about 50 MB in all


class State(NamedTuple):
    """The best vertex so far, and a value that no vertex passes. The search is over when they meet."""

    point: Array
    value: float
    ceiling: float
    nodes: int


class _Path(NamedTuple):
    """The number at the cap in the latest group, and the choices before it."""

    at_cap: int
    before: "_Path | None"


class _Node(NamedTuple):
    bound: float
    depth: int
    room: float
    value: float
    partial: tuple[int, int] | None  # the group that has the term in between, and its number at the cap
    path: _Path | None


class VertexSearch:
    """Branch and bound over the vertices of 0 <= point <= caps, sum(point) <= total."""

    def __init__(self, terms: Sequence[Callable[[float], float]], caps: Array, total: float) -> None:
        """Each term is 0 at 0, and finite at its cap."""
        self._terms = terms
        self._caps = caps
        self._total = total
        self._gains = np.array([term(cap) for term, cap in zip(terms, caps, strict=True)])
        self._slopes = self._gains / np.where(caps > 0, caps, 1)
        self._order = np.array([i for i in np.argsort(-self._slopes, kind="stable") if caps[i] > 0], int)
        members: dict[float, list[int]] = {}
        for i in self._order:
            members.setdefault(float(caps[i]), []).append(i)
        self._groups = [np.array(group) for group in members.values()]
        self._sums = [np.append(0, np.cumsum(self._gains[group])) for group in self._groups]
        self._depths = np.zeros(len(caps), int)
        for depth, group in enumerate(self._groups):
            self._depths[group] = depth
        self._chords = lru_cache(maxsize=max(_KEPT_CHORDS // len(caps), 8))(self._chords_from)

    def _chords_from(self, depth: int) -> tuple[Array, Array, Array]:
        """Of the groups from `depth` on, steepest first: minus the slopes, and running caps and gains."""
        rest = self._order[self._depths[self._order] >= depth]
        return (
            -self._slopes[rest],
            np.append(0, np.cumsum(self._caps[rest])),
            np.append(0, np.cumsum(self._gains[rest])),
        )

    def states(self) -> Iterator[State]:
        """Yields now and then, so that the caller can report or stop, and once more at the end."""
        self._best = 0.0
        self._point = np.zeros(len(self._caps))
        self._start_greedily()
        stack = [_Node(float(np.interp(self._total, *self._chords(0)[1:])), 0, self._total, 0.0, None, None)]
        nodes = 0
        while stack:
            if nodes % _REPORT_EVERY == 0:
                yield State(self._point, self._best, max(self._best, *(node.bound for node in stack)), nodes)
            node = stack.pop()
            nodes += 1
            if node.bound <= self._best * (1 + _SLACK):
                continue
            if node.depth == len(self._groups):
                self._visit(node)
            else:
                stack += sorted(self._children(node), key=lambda child: child.bound)
        yield State(self._point, self._best, self._best, nodes)

    def _start_greedily(self) -> None:
        caps = self._caps[self._order]
        self._point[self._order] = (self._total - (np.cumsum(caps) - caps)).clip(0, caps)
        self._best = sum(term(at) for term, at in zip(self._terms, self._point, strict=True))

    def _children(self, node: _Node) -> Iterator[_Node]:
        group = self._groups[node.depth]
        slopes, caps, gains = self._chords(node.depth + 1)
        cap = self._caps[group[0]]
        counts = np.arange(min(int(node.room / cap * (1 + 1e-14)), len(group)) + 1)
        rooms = np.maximum(node.room - counts * cap, 0)
        values = node.value + self._sums[node.depth][counts]
        # For the term in between: its cap, its chord's slope, and whether it is in this group.
        options: list[tuple[float, float | Array, bool]]
        if node.partial is None:
            options = [(0.0, 0.0, False), (cap, np.append(self._slopes[group], 0)[counts], True)]
        else:
            term = self._groups[node.partial[0]][node.partial[1]]
            options = [(self._caps[term], self._slopes[term], False)]
        for width, slope, here in options:
            between = (rooms - caps[np.searchsorted(slopes, -slope)]).clip(0, width)
            bounds = values + slope * between + np.interp(rooms - between, caps, gains)
            # At the best vertex the total is used up, so the room must fit in what can still take it.
            live = (bounds > self._best * (1 + _SLACK)) & (rooms <= (caps[-1] + width) + 1e-12 * self._total)
            if here:  # one of the group must be left to lie in between
                live &= counts < len(group)
            for count in counts[live]:
                partial = (node.depth, count) if here else node.partial
                path = _Path(count, node.path)
                yield _Node(bounds[count], node.depth + 1, rooms[count], values[count], partial, path)

    def _visit(self, node: _Node) -> None:
        """Try each term of its group as the one in between; if it was at the cap, the next best replaces it."""
        value, chosen, between = node.value, None, 0.0
        if node.partial is not None:
            group, count = self._groups[node.partial[0]], node.partial[1]
            between = min(node.room, self._caps[group[0]])
            others = node.value + np.minimum(self._gains[group[count]] - self._gains[group], 0)
            for rank in np.flatnonzero(others + self._slopes[group] * between > self._best):
                trial = others[rank] + self._terms[group[rank]](between)
                if trial > value:
                    value, chosen = trial, rank
        if value <= self._best:
            return
        self._best = float(value)
        self._point = np.zeros(len(self._caps))
        path = node.path
        for members in reversed(self._groups):
            assert path is not None  # it has a link for every group
            self._point[members[: path.at_cap]] = self._caps[members[0]]
            path = path.before
        if chosen is not None:
            if chosen < count:
                self._point[group[count]] = self._caps[group[0]]
            self._point[group[chosen]] = between
