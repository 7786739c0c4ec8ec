"""Intervals for one quantity, when the other parameters are a nuisance."""
