"""Moved to explorer.warm_up."""

from explorer.warm_up import compile_kernels

__all__ = ["compile_kernels"]
