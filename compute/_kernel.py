"""The one way this package compiles a function with numba."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from compute._array import Array
from compute._release import digest_with_imports

_CHECKSUM = b"\nconfset-sha256:"
_log = logging.getLogger(__name__)


class _CacheFiles:
    """One function's files in numba's cache. numba fails for good if it cannot read them, or cannot write them.

    It would also run damaged machine code, so each file gets a checksum at its end, where `pickle` does not look.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._folder = Path(dispatcher.stats.cache_path)
        self._pattern = f"*.{dispatcher.py_func.__qualname__.rpartition('.')[2]}-*.nb[ic]"

    def compile(self, cached: Callable[[], Any], uncached: Callable[[], Any]) -> Any:
        """Try with the files as they are, then without them, and last without any cache."""
        for _ in range(2):
            try:
                self._verify()
                compiled = cached()
            except NumbaError:  # a mistake in the function
                raise
            except Exception as error:  # a damaged pickle can raise anything
                _log.info("numba's cache of %s in %s is not usable: %r", self._pattern, self._folder, error)
                self._discard()
            else:
                self._add_checksums()
                return compiled
        return uncached()

    def _verify(self) -> None:
        for path in self._folder.glob(self._pattern):
            content, mark, checksum = path.read_bytes().rpartition(_CHECKSUM)
            if mark and checksum != hashlib.sha256(content).digest():  # a file that was just saved has none yet
                raise OSError(f"{path.name} has the wrong checksum")

    def _add_checksums(self) -> None:
        with suppress(OSError):
            for path in self._folder.glob(self._pattern):
                with path.open("r+b") as file:
                    if _CHECKSUM not in (content := file.read()):
                        file.write(_CHECKSUM + hashlib.sha256(content).digest())

    def _discard(self) -> None:
        with suppress(OSError):
            for path in list(self._folder.glob(self._pattern)):
                path.unlink(missing_ok=True)


def _guard(dispatcher: Any, uncached: Callable[[], Any]) -> Any:
    """Calls from Python and from other kernels both reach the cache through the dispatcher's `compile`."""
    files, cached = _CacheFiles(dispatcher), dispatcher.compile
    lenders = []  # numba unloads a function with the dispatcher that compiled it

    def borrowed(signature: Any) -> Any:
        lenders.append(other := uncached())
        other.compile(signature)
        dispatcher.add_overload(*other.overloads.values())
        return cached(signature)

    def guarded(signature: Any) -> Any:
        if signature in dispatcher.signatures:
            return cached(signature)
        return files.compile(partial(cached, signature), partial(borrowed, signature))

    dispatcher.compile = guarded
    return dispatcher


def compile_cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: object) -> Any:
    """Apply a numba decorator, with a disk cache that notices edits in other files.

    numba freezes callees and constants into a kernel, but checks only the kernel's own file. Its cache is filed
    under the function's name, which therefore gets a digest of all that the file imports from this package.
    Any fault in the cache costs only time.
    """
    function.__qualname__ += "_" + digest_with_imports(Path(inspect.getfile(function)))

    def decorated(decorator: Callable[..., Any], cache: bool) -> Any:
        return decorator(cache=cache, error_model="numpy", **options)(function)

    uncached = partial(decorated, compiler, cache=False)
    try:
        dispatcher = decorated(numba.njit, cache=True)  # it compiles nothing yet, and knows the cache's folder
    except RuntimeError:  # numba found no directory that it may write to
        return uncached()
    if not is_jitted(dispatcher):  # NUMBA_DISABLE_JIT is set
        return uncached()
    if compiler is numba.njit:
        return _guard(dispatcher, uncached)
    return _CacheFiles(dispatcher).compile(partial(decorated, compiler, cache=True), uncached)  # a cfunc compiles now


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
