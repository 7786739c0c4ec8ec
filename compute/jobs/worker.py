"""What runs inside a worker process."""

import importlib
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import NamedTuple, cast

import psutil

from compute.jobs import threads
from compute.jobs.mailbox import Mailbox, Outbox, Reporter

# Beside a busy process of the usual priority, a worker then gets a quarter of a core. At 19 it would get 1.4%.
_NICENESS = 5


class Work(NamedTuple):
    """All that a worker is sent."""

    task: Callable[..., object]
    arguments: tuple[Hashable, ...]
    mailbox: Mailbox
    background: bool


def start(parent: int, directory: str, low_priority: bool) -> None:
    """Prepare a local worker process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent ends its workers
    if low_priority:
        with suppress(psutil.Error, OSError):
            if sys.platform == "win32":
                psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
            else:
                os.nice(_NICENESS)  # a step down from the server, which may itself have been started with nice
    threading.Thread(target=_follow, args=(parent, directory), daemon=True).start()


def _follow(parent: int, directory: str) -> None:
    """Exit when the parent is gone, even if it was killed outright in the middle of a job."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    shutil.rmtree(directory, ignore_errors=True)
    os._exit(1)


def load(module: str) -> None:
    """Import it ahead of the job that will need it."""
    importlib.import_module(module)


def run(work: Work) -> object:
    """Background jobs run side by side, so each keeps to one thread."""
    threads.limit(1 if work.background else None)
    reporter = Reporter(cast(Outbox, work.mailbox), previews=not work.background)
    with threads.one_blas_thread():
        return work.task(*work.arguments, progress=reporter)
