"""Moved."""

from compute.normal_mean.design_file import load_design

__all__ = ["load_design"]
