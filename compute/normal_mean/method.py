"""What the registry knows of a method, and the settings that all methods share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from compute._checks import Choice, Number
from compute.jobs.progress import Progress
from compute.normal_mean.geometry.density import MAX_DIM

if TYPE_CHECKING:
    from compute.normal_mean.base import ConfidenceSet
    from compute.normal_mean.request import Request

DIM = Number("dim", "Dimension p", 1, MAX_DIM, 3, whole=True, help="How many means there are.")
BOUND = Number("bound", "Bound", 0.1, 20, 5.0, help="It is known that |θ| is at most this.")
DF = Number("df", "Degrees of freedom", 1, 10**6, 10, whole=True, log=True, help="Of the variance estimate.")
MAX_NORM = 1e6  # of gamma and norm_x: beyond it, rounding eats into the stated accuracy


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    build: "Callable[[Request, Progress], ConfidenceSet]"
    guarantee: str
    citation: str
    parameters: tuple[Number | Choice, ...] = ()
    dims: tuple[int, int] = (1, MAX_DIM)
    why_dims: str = ""
    dfs: tuple[int, int] | None = None  # None: known variance only
    needs_bound: bool = False
    solved: bool = False  # built by a search that belongs in the process pool
