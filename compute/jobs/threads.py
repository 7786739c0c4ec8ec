"""Plain threads over kernels that release the GIL. numba's own thread pool is not safe in a server."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from typing import TypeVar

import loky
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8
_limit: int | None = None
_cores = cache(loky.cpu_count)


def limit(count: int | None) -> None:
    """Cap the threads of every later `spread` in this process; None gives one a core."""
    global _limit
    _limit = count


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SharedLimit:
    """BLAS has one limit for the whole process, so the first to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_one_thread = _SharedLimit()


def one_blas_thread() -> AbstractContextManager[object]:
    """A context in which sums keep their order, so that results do not depend on the number of cores."""
    return _one_thread


def spread(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order, computed on several cores."""
    items = list(items)
    count = min(_limit or _cores(), len(items), _MOST_THREADS)
    if count <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(function, items))
