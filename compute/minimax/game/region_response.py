"""What the best responses for a joint region share, whichever way they sum over the data."""

from collections.abc import Callable

from compute.minimax.game.response import BestResponse
from compute.minimax.likelihood.base import Likelihood
from compute.minimax.space.domain import Quadrature


class RegionResponse(BestResponse):
    """Each null is one theta, and a set's size is a volume: a sum over the `nulls`, or for the floor `floor_nulls`.

    While a method runs it tells `advance` what share of its work is done. The solver sets that.
    """

    def __init__(
        self, likelihood: Likelihood, nulls: Quadrature, alpha: float, seed: int, floor_nulls: Callable[[], Quadrature]
    ) -> None:
        super().__init__(likelihood, alpha, seed, likelihood.most_effort)
        self._nulls, self._floor_nulls = nulls, floor_nulls
        self.advance: Callable[[float], None] = lambda share: None
