"""Confidence regions of minimax expected size or regret for any model (Schafer and Stark 2009)."""

from compute.errors import InputError, ResultWarning
from compute.minimax.api import best_fit, size_floor, solve
from compute.minimax.evaluation import simulation_study
from compute.minimax.fictitious_play import PaperGame
from compute.minimax.models.binomial import Binomial
from compute.minimax.models.bounded_normal_mean import BoundedNormalMean
from compute.minimax.models.gaussian import GaussianModel
from compute.minimax.models.on_off import OnOff
from compute.minimax.models.poisson_signal import PoissonSignal
from compute.minimax.models.protocol import Model, ModelError
from compute.minimax.models.supernovae import Supernovae
from compute.minimax.models.two_proportions import TwoProportions
from compute.minimax.regions.region import Region
from compute.minimax.rules.rule import Rule

__all__ = [
    "Binomial",
    "BoundedNormalMean",
    "GaussianModel",
    "InputError",
    "Model",
    "ModelError",
    "OnOff",
    "PaperGame",
    "PoissonSignal",
    "Region",
    "ResultWarning",
    "Rule",
    "Supernovae",
    "TwoProportions",
    "best_fit",
    "simulation_study",
    "size_floor",
    "solve",
]
