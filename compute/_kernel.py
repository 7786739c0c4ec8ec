"""The one way this package compiles a function with numba."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from compute._array import Array


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def compile_cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Apply a numba decorator, with a disk cache that notices edits to kernels in other files.

    numba checks only the function's own file, so an upgrade could leave an old callee inside a cached
    caller. The cache is filed under the function's name, which therefore gets a digest of its callees.
    """
    imported = sorted(
        value.py_func.__qualname__ + _file_digest(inspect.getfile(value.py_func))
        for value in function.__globals__.values()
        if is_jitted(value) and value.py_func.__module__ != function.__module__
    )
    function.__qualname__ += "_" + hashlib.sha256("".join(imported).encode()).hexdigest()[:8]
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # numba found no directory that it may write to
        return compiler(error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call. Kernels release the GIL and start no threads, so any thread may call them."""
    return compile_cached(numba.njit, function, nogil=True)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets its loops use SIMD."""
    return compile_cached(numba.njit, function, nogil=True, fastmath={"reassoc", "contract", "nsz", "arcp"})


def flat(values: Any) -> Array:
    """A fresh one-dimensional float array: one array type for every call means one compilation."""
    return np.array(values, dtype=float).reshape(-1)
