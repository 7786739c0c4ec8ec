"""How a running job and its owner talk: progress one way, and a request to stop the other."""

import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from compute.jobs.progress import CancelledError

_LOOK_EVERY = 0.02  # seconds between looks for a request to stop
_POST_EVERY = 0.1
_PREVIEW_EVERY = 0.2  # at the least
_PREVIEW_REST = 4  # times what the last preview cost, so that previews take at most a fifth of a job's time


class Status(NamedTuple):
    """How far a job has come."""

    fraction: float
    note: str
    preview: Any = None  # whatever the task makes
    serial: int = 0  # rises with each new preview


class Mailbox(Protocol):
    """The owner's end. No call waits for a network. Pickled, it becomes the job's `Outbox`."""

    def read(self) -> Status | None: ...
    def cancel(self) -> None: ...
    def close(self) -> None: ...


class Outbox(Protocol):
    """The job's end."""

    def post(self, status: Status) -> None: ...
    def cancelled(self) -> bool: ...


class FileMailbox:
    """Both ends, as two files in a private directory. Unlike a pipe, they outlive a killed worker."""

    def __init__(self, stem: Path) -> None:
        self._status = stem.with_suffix(".status")
        self._stop = stem.with_suffix(".stop")

    def post(self, status: Status) -> None:
        draft = self._status.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # a full disk costs only the progress bar
            draft.write_bytes(pickle.dumps(status))
            draft.replace(self._status)

    def read(self) -> Status | None:
        try:
            return pickle.loads(self._status.read_bytes())
        except OSError:
            return None

    def cancel(self) -> None:
        with suppress(OSError):
            self._stop.touch()

    def cancelled(self) -> bool:
        return self._stop.exists()

    def close(self) -> None:
        for path in (self._status, self._stop):
            with suppress(OSError):
                path.unlink()


class Reporter:
    """A job's `progress`. It keeps posts, and the previews that they carry, to a small share of the time."""

    def __init__(self, outbox: Outbox, previews: bool) -> None:
        self._outbox = outbox
        self._previews = previews
        self._status = Status(0.0, "")
        now = time.monotonic()
        self._next_look = now + _LOOK_EVERY
        self._next_post = self._next_preview = now + _POST_EVERY

    def __call__(self, fraction: float, note: str, preview: Callable[[], object] | None = None) -> None:
        now = time.monotonic()
        if now >= self._next_look:
            self._next_look = now + _LOOK_EVERY
            if self._outbox.cancelled():
                raise CancelledError
        if now < self._next_post or not self._previews:
            return
        self._status = self._status._replace(fraction=fraction, note=note)
        if preview is not None and now >= self._next_preview:
            with suppress(ArithmeticError):  # a rough early design may defeat the quadrature
                self._status = Status(fraction, note, preview(), self._status.serial + 1)
            self._next_preview = now + max(_PREVIEW_EVERY, _PREVIEW_REST * (time.monotonic() - now))
        self._outbox.post(self._status)
        self._next_post = time.monotonic() + _POST_EVERY
