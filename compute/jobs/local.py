"""Workers on this machine."""

import itertools
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

import loky
from loky.backend import get_context

from compute.jobs import worker
from compute.jobs.mailbox import FileMailbox, Mailbox
from compute.jobs.progress import CancelledError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ROOT = str(Path(__file__).resolve().parents[2])


class LocalEngine:
    """Each slot is a loky executor of one process, so that killing a worker costs no other job."""

    lost: tuple[type[BaseException], ...] = (loky.BrokenProcessPool,)
    obstacle: str | None = None

    def __init__(self, slots: int, *, low_priority: bool = False) -> None:
        self.slots = slots
        self._low_priority = low_priority
        self._numbers = itertools.count()
        self._directory = tempfile.mkdtemp(prefix="confset-")
        self._executors: dict[int, loky.ProcessPoolExecutor] = {}
        self._lock = threading.RLock()  # so that no worker starts while the others are being ended
        self._closed = False

    def mailbox(self) -> Mailbox:
        return FileMailbox(Path(self._directory) / str(next(self._numbers)))

    def submit(self, slot: int, work: worker.Work) -> Future[object]:
        return self._submit(slot, worker.run, work)

    def prepare(self, slot: int, module: str) -> None:
        """Start the slot's worker and import a module in it, which takes longer than most jobs."""
        with suppress(*self.lost):  # its first job will find that out, and replace it
            self._submit(slot, worker.load, module)

    def _submit(self, slot: int, function: Callable[..., object], argument: object) -> Future[object]:
        with self._lock:
            if self._closed:
                raise CancelledError
            if slot not in self._executors:
                if _ROOT not in sys.path:  # workers copy the path, and a checkout need not be installed
                    sys.path.append(_ROOT)
                self._executors[slot] = loky.ProcessPoolExecutor(
                    1,
                    context=get_context("loky"),
                    initializer=worker.start,
                    initargs=(os.getpid(), self._directory, self._low_priority),
                    env=_ONE_THREAD,
                )
            return self._executors[slot].submit(function, argument)

    def reset(self, slot: int) -> None:
        """End the slot's worker; its next job starts another."""
        with self._lock:
            executor = self._executors.pop(slot, None)
            if executor is not None:
                executor.shutdown(kill_workers=True)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for slot in list(self._executors):
                self.reset(slot)
        shutil.rmtree(self._directory, ignore_errors=True)
