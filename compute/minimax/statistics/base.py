"""What every statistic for a point null provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from compute._array import Array
from compute.minimax.fitting.fitter import Fitter

AtTheta = Callable[[Array], Array]  # from summaries of data sets to a row of values for each of some thetas


class Statistic(ABC):
    """T(x, theta), which is large where the data x speak against the null theta.

    `feels_the_edge` says that T depends on the bounds of the space, which can then shape a region far from them.
    """

    feels_the_edge = True

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.likelihood = fitter, fitter.likelihood

    def summarise(self, data: Array) -> Array:
        """For each data set, a row with all that the statistic needs and that does not depend on theta."""
        return data

    @abstractmethod
    def at(self, theta: Array) -> AtTheta:
        """The statistic at these thetas, as a function of summaries."""
