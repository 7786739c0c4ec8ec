"""The parameter space as a tree of boxes, refined on demand near the data, so that loose bounds cost little."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from compute._array import Array, IntArray
from compute.minimax.space.box import Box
from compute.minimax.space.metric import Metric
from compute.minimax.space.resolution import Resolution


class Partition:
    """The unit cube, halved again and again until each box is as small in standard errors as `resolution` asks."""

    def __init__(self, metric: Metric, resolution: Resolution) -> None:
        self.metric, self._resolution = metric, resolution

    @cached_property
    def root(self) -> Box:
        count = self.metric.space.count
        root = Box.make(self.metric, self._resolution, np.zeros(count), np.ones(count), 1)
        assert root is not None  # the space has a sample
        return root

    def locate(self, unit: Array) -> Iterator[tuple[Box, IntArray]]:
        """Each box that holds some of these points, with their rows."""
        waiting = [(self.root, np.arange(len(unit)))]
        while waiting:
            box, rows = waiting.pop()
            axis = box.split_axis
            if axis is None:
                yield box, rows
                continue
            lower, upper = box.halves
            # A half that the constraint seems to leave empty gives its points to the other.
            below = unit[rows, axis] <= (-np.inf if lower is None else np.inf if upper is None else lower.high[axis])
            for half, inside in ((lower, rows[below]), (upper, rows[~below])):
                if half is not None and len(inside):
                    waiting.append((half, inside))

    def box_at(self, unit: Array) -> Box:
        return next(self.locate(unit[None]))[0]

    def path_to(self, unit: Array) -> Iterator[Box]:
        """The boxes that hold a point, from the whole cube down to the smallest."""
        box, number = self.root, self.box_at(unit).number
        yield box
        for digit in f"{number:b}"[1:]:
            half = box.halves[int(digit)]
            assert half is not None
            yield (box := half)
