"""The result of maximising the likelihood of many data sets, and the precisions to which that is done."""

from enum import Enum
from typing import NamedTuple

from compute._array import Array

_SUBSAMPLE = 1500  # of a rough search: a box that none of so many could favour is far from all the others too


class Fitted(NamedTuple):
    """For each data set: the greatest log density found, and where in the unit cube."""

    logs: Array
    unit: Array


class Search(Enum):
    """How precisely the likelihood is maximised."""

    FULL = "the same for a data set, whatever others come with it"
    POOL = "as closely, for many draws in the order of their sources, whose neighbours show where to look"
    ROUGH = "to about a standard error"

    def subsample(self, data: Array) -> Array:
        """The data sets that show in which boxes to look."""
        return data[:: max(len(data) // _SUBSAMPLE, 1)] if self is Search.ROUGH else data
