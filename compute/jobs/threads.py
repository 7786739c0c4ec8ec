"""Plain threads over kernels that release the GIL. numba's own thread pool is not safe in a server."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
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


def one_blas_thread() -> AbstractContextManager[object]:
    """A context in which sums keep their order, so that results do not depend on the number of cores."""
    return _controller().limit(limits=1, user_api="blas")


def spread(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order, computed on several cores."""
    items = list(items)
    count = min(_limit or _cores(), len(items), _MOST_THREADS)
    if count <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(function, items))
