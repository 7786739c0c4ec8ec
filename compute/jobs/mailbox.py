"""How a running job and its owner talk: progress one way, and a request to stop the other."""

import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from compute.jobs.progress import CancelledError


class Status(NamedTuple):
    fraction: float
    note: str
    preview: Any = None
    serial: int = 0  # rises with each new preview


class Mailbox(Protocol):
    def post(self, status: Status) -> None: ...
    def read(self) -> Status | None: ...
    def cancel(self) -> None: ...
    def cancelled(self) -> bool: ...
    def close(self) -> None: ...


class FileMailbox:
    """Two files in a directory that only this user can reach. Unlike a pipe, they outlive a killed worker."""

    def __init__(self, stem: Path) -> None:
        self._status, self._stop = stem.with_suffix(".status"), stem.with_suffix(".stop")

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

    def __init__(self, mailbox: Mailbox, previews: bool) -> None:
        self._mailbox, self._previews, self._status = mailbox, previews, Status(0.0, "")
        now = time.monotonic()
        self._next_look, self._next_post, self._next_preview = now + 0.02, now + 0.1, now + 0.1

    def __call__(self, fraction: float, note: str, preview: Callable[[], Any] | None = None) -> None:
        now = time.monotonic()
        if now >= self._next_look:
            self._next_look = now + 0.02
            if self._mailbox.cancelled():
                raise CancelledError
        if now < self._next_post or not self._previews:
            return
        self._status = self._status._replace(fraction=fraction, note=note)
        if preview is not None and now >= self._next_preview:
            with suppress(ArithmeticError):  # a rough early design may defeat the quadrature
                self._status = Status(fraction, note, preview(), self._status.serial + 1)
            self._next_preview = now + max(0.2, 4 * (time.monotonic() - now))
        self._mailbox.post(self._status)
        self._next_post = time.monotonic() + 0.1
