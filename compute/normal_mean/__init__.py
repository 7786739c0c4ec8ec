"""Confidence sets for the mean of a multivariate normal distribution."""

from compute.normal_mean.base import ConfidenceSet
from compute.normal_mean.families.tseng_brown_conditions import smallest_A
from compute.normal_mean.floor import volume_floor
from compute.normal_mean.registry import confidence_set, method_names

__all__ = ["ConfidenceSet", "confidence_set", "method_names", "smallest_A", "volume_floor"]
