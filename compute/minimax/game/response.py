"""The statistician's side of the game: the Bayes rule for a prior, and its expected sizes."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from compute._array import Array
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.space.domain import Prior

Risks = Callable[[Array], Array]  # from weights on the atoms to the best response's expected size at each


class BestResponse(ABC):
    """For each null, the Neyman-Pearson test against the prior's mixture. A size is the measure of the accepted nulls.

    `exact` says that it has no Monte Carlo error. An `effort` multiplies its draws, and is at most `most_effort`.
    """

    def __init__(self, likelihood: Likelihood, alpha: float, seed: int, most_effort: int) -> None:
        self._likelihood, self._alpha, self._seed = likelihood, alpha, seed
        self.exact, self.most_effort = likelihood.exact, 1 if likelihood.exact else most_effort

    @abstractmethod
    def game(self, atoms: Array, effort: int) -> Risks:
        """The expected sizes at the atoms, on draws that stay the same as the weights change."""

    @abstractmethod
    def expected_sizes(self, prior: Prior, probes: Array, effort: int, draw: tuple[int, int]) -> Array:
        """The expected size of the prior's Bayes rule at each probe, on fresh draws that `draw` tells apart."""

    @abstractmethod
    def floor(self, theta: Array) -> Array:
        """The least expected size that any rule can have at each theta."""
