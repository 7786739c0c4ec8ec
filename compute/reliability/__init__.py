"""Confidence bounds for functions of many Poisson rates, and for system reliability (Belyaev 1966)."""

from compute.reliability.bounds import upper_bound
from compute.reliability.simulation import simulate_families
from compute.reliability.system import RareFailureWarning, system_bound

__all__ = ["RareFailureWarning", "simulate_families", "system_bound", "upper_bound"]
