"""Confidence regions of minimax expected size or regret for any model (Schafer and Stark 2009)."""

from compute.errors import ResultWarning
from compute.minimax.gaussian import GaussianModel
from compute.minimax.model import Model, ModelError
from compute.minimax.models.binomial import Binomial
from compute.minimax.models.bounded_normal_mean import BoundedNormalMean
from compute.minimax.models.on_off import OnOff
from compute.minimax.models.poisson_signal import PoissonSignal
from compute.minimax.models.supernovae import Supernovae
from compute.minimax.models.two_proportions import TwoProportions
from compute.minimax.reference import PaperGame
from compute.minimax.solver import best_fit, size_floor, solve
from compute.minimax.study import simulation_study

__all__ = [
    "Binomial",
    "BoundedNormalMean",
    "GaussianModel",
    "Model",
    "ModelError",
    "OnOff",
    "PaperGame",
    "PoissonSignal",
    "ResultWarning",
    "Supernovae",
    "TwoProportions",
    "best_fit",
    "simulation_study",
    "size_floor",
    "solve",
]
