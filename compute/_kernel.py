"""The one way this package compiles a function with numba."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array
from compute._release import digest_with_imports


def compile_cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: object) -> Any:
    """Apply a numba decorator, with a disk cache that notices edits in other files.

    numba freezes callees and constants into a kernel, but checks only the kernel's own file. Its cache is filed
    under the function's name, which therefore gets a digest of all that the file imports from this package.
    """
    function.__qualname__ += "_" + digest_with_imports(Path(inspect.getfile(function)))
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # numba found no directory that it may write to
        return compiler(error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call. Kernels release the GIL and start no threads, so any thread may call them."""
    return compile_cached(numba.njit, function, nogil=True)


def fused_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may fuse a multiplication and an addition, and keeps the order of its sums."""
    return compile_cached(numba.njit, function, nogil=True, fastmath={"contract"})


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets its loops use SIMD.

    Call it from Python only. A kernel that calls it gets a copy that is reordered again, and then the process that
    compiled them and one that loads them from the cache differ in the last digit.
    """
    return compile_cached(numba.njit, function, nogil=True, fastmath={"reassoc", "contract", "nsz", "arcp"})


def flat(values: ArrayLike) -> Array:
    """A fresh one-dimensional float array: one array type for every call means one compilation."""
    return np.array(values, dtype=float).reshape(-1)
