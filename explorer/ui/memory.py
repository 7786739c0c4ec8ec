"""Giving back the memory of visitors who have left."""

import asyncio
import ctypes
import gc
import sys

_QUIET = 5.0  # seconds after the last of them: a class leaves together
_timer: asyncio.TimerHandle | None = None


def _release() -> None:
    gc.collect()
    # glibc keeps freed memory for the process until it is asked; other allocators return it by themselves.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def release_soon() -> None:
    """Call it on the server's event loop when a visitor has left."""
    global _timer
    if _timer is not None:
        _timer.cancel()
    _timer = asyncio.get_running_loop().call_later(_QUIET, _release)
