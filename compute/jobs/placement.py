"""Which tasks must not be sent to a cluster."""

from collections.abc import Callable
from typing import TypeVar

Task = TypeVar("Task", bound=Callable[..., object])
_HERE: set[Callable[..., object]] = set()


def on_this_machine(task: Task) -> Task:
    """Mark a task that uses this machine's files, so that a pool gives it to a local worker even with a cluster."""
    _HERE.add(task)
    return task


def stays_here(task: Callable[..., object]) -> bool:
    """Whether the task was marked with `on_this_machine`."""
    return task in _HERE
