"""How a solver tells its caller how far it has come, and learns that it should stop."""

from collections.abc import Callable
from typing import Any, Protocol


class CancelledError(Exception):
    """Raised out of a progress call when nobody wants the result any more."""


class Progress(Protocol):
    def __call__(self, fraction: float, note: str, preview: Callable[[], Any] | None = None) -> None:
        """`preview` makes a provisional result; it is called only if someone will look at it."""


def silent(fraction: float, note: str, preview: Callable[[], Any] | None = None) -> None:
    """The progress of a caller who is not watching."""


def mapped(progress: Progress, convert: Callable[[Any], Any] | None) -> Progress:
    """The same progress with each preview converted, or with None dropped."""

    def relay(fraction: float, note: str, preview: Callable[[], Any] | None = None) -> None:
        progress(fraction, note, None if preview is None or convert is None else lambda: convert(preview()))

    return relay
