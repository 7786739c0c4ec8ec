"""One queue of jobs for all visitors, in front of local workers or a cluster.

A task is a module-level function that takes hashable arguments and `progress=`. Identical jobs run once.
Visitors take turns, foreground jobs go first, and background jobs leave a slot free for them.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from loky import cpu_count

from compute._checks import Number
from compute.errors import InputError
from compute.jobs.local import LocalEngine
from compute.jobs.mailbox import Mailbox, Status
from compute.jobs.progress import CancelledError

MAX_FOREGROUND_JOBS = 24  # of one visitor
_ATTEMPTS = 3
_GRACE = 3.0  # seconds for a cancelled job to stop by itself, before its worker is killed


class Engine(Protocol):
    slots: int
    lost: tuple[type[BaseException], ...]  # what a job raises when its worker dies

    def mailbox(self) -> Mailbox: ...
    def submit(self, slot: int, *arguments: Any) -> Future[Any]: ...
    def reset(self, slot: int) -> None: ...
    def close(self) -> None: ...


class JobError(InputError):
    """The pool could not run a job."""


@dataclass(eq=False)
class _Job:
    key: tuple[Callable[..., Any], tuple[Any, ...]]
    visitor: Hashable
    background: bool
    future: Future[Any] = field(default_factory=Future)
    tickets: set["Ticket"] = field(default_factory=set)
    mailbox: Mailbox | None = None


class Ticket:
    """One visitor's claim on a job. The job stops when nobody holds one."""

    def __init__(self, pool: "Pool", job: _Job, visitor: Hashable) -> None:
        self._pool, self._job, self.visitor, self.future = pool, job, visitor, job.future

    def status(self) -> Status:
        if self._job.mailbox is None:
            return Status(0.0, "waiting for a worker")
        with suppress(Exception):  # a lost scheduler shows as the job's own error
            return self._job.mailbox.read() or Status(0.0, "starting")
        return Status(0.0, "starting")

    def cancel(self) -> None:
        self._pool._release(self._job, self)


class Pool:
    def __init__(self, engine: Engine, *, reserve: bool = False) -> None:
        self._engine, self._lock, self._closed = engine, threading.Condition(), False
        self.background_slots = max(engine.slots - reserve, 1)
        self._jobs: dict[Hashable, _Job] = {}
        self._waiting: list[_Job] = []
        self._running: dict[int, _Job] = {}
        self._turns: Counter[Hashable] = Counter()
        for slot in range(engine.slots):
            threading.Thread(target=self._serve, args=(slot,), daemon=True, name=f"confset-slot-{slot}").start()
        self._hooked = False

    @classmethod
    def open(cls, workers: int | None = None, scheduler: str | None = None, *, reserve: bool = False) -> "Pool":
        """`reserve` adds a slot that background jobs may not take."""
        workers = None if workers is None else Number("workers", "", 1, 256, whole=True).check(workers)
        if scheduler is None:
            return cls(LocalEngine((workers or min(cpu_count(), 16)) + reserve), reserve=reserve)
        from compute.jobs.cluster import ClusterEngine

        return cls(ClusterEngine(scheduler), reserve=reserve)

    def submit(
        self, task: Callable[..., Any], *arguments: Any, visitor: Hashable = None, background: bool = False
    ) -> Ticket:
        with self._lock:
            if self._closed:
                raise JobError("the server is shutting down")
            held = (
                job for job in self._jobs.values() if not job.background for t in job.tickets if t.visitor == visitor
            )
            if not background and sum(1 for _ in held) >= MAX_FOREGROUND_JOBS:
                raise JobError(f"there are already {MAX_FOREGROUND_JOBS} jobs of yours waiting: let some finish")
            job = self._jobs.get((task, arguments))
            if job is None:
                job = self._jobs[task, arguments] = _Job((task, arguments), visitor, background)
                self._waiting.append(job)
            job.background &= background
            job.tickets.add(ticket := Ticket(self, job, visitor))
            self._lock.notify_all()
            return ticket

    def load(self) -> int:
        """How many jobs are waiting or running."""
        with self._lock:
            return len(self._waiting) + len(self._running)

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
            waiting, self._waiting = self._waiting, []
            self._lock.notify_all()
        for job in list(self._running.values()):
            if job.mailbox is not None:
                with suppress(Exception):
                    job.mailbox.cancel()
        with self._lock:  # so that no slot is in the middle of starting a worker
            self._engine.close()
        for job in waiting:
            job.future.set_exception(CancelledError())

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _release(self, job: _Job, ticket: Ticket) -> None:
        with self._lock:
            job.tickets.discard(ticket)
            if job.tickets or self._jobs.get(job.key) is not job:
                return
            del self._jobs[job.key]
            if job.mailbox is None:
                if job in self._waiting:
                    self._waiting.remove(job)
                    job.future.set_exception(CancelledError())
                return
        with suppress(Exception):
            job.mailbox.cancel()

    def _next(self, slot: int) -> _Job | None:
        if any(idle not in self._running for idle in range(slot)):
            return None  # low slots first: their workers are started and hold the warm caches
        busy = Counter(job.visitor for job in self._running.values())
        room = sum(job.background for job in self._running.values()) < self.background_slots
        ready = (job for job in self._waiting if room or not job.background)
        return min(ready, key=lambda job: (job.background, busy[job.visitor], self._turns[job.visitor]), default=None)

    def _serve(self, slot: int) -> None:
        while True:
            with self._lock:
                while not self._closed and (job := self._next(slot)) is None:
                    self._lock.wait()
                if self._closed or job is None:
                    return
                self._waiting.remove(job)
                self._running[slot], job.mailbox = job, self._engine.mailbox()
                self._turns[job.visitor] = max(self._turns.values(), default=0) + 1
                self._turns = Counter({j.visitor: self._turns[j.visitor] for j in self._jobs.values()})
                self._lock.notify_all()
            finish: Callable[[Any], None]
            try:
                finish, outcome = job.future.set_result, self._run(slot, job, job.mailbox)
            except BaseException as error:  # even a user's model that calls exit() is only a failed job
                outcome = error if isinstance(error, Exception) else JobError(f"the job raised {error!r}")
                finish = job.future.set_exception
            job.mailbox.close()
            with self._lock:
                del self._running[slot]
                if self._jobs.get(job.key) is job:
                    del self._jobs[job.key]
                self._lock.notify_all()
            finish(outcome)
            del job, finish, outcome  # an idle slot must not keep a visitor's data alive

    def _run(self, slot: int, job: _Job, mailbox: Mailbox) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._closed or not job.tickets:
                        raise CancelledError
                    future = self._engine.submit(slot, *job.key, mailbox, job.background)
                    if not self._hooked:
                        # loky's own exit hook waits for running jobs, before ordinary hooks get a turn. These
                        # run last to first, so ours must be added after the first job has added loky's.
                        threading._register_atexit(self.close)  # type: ignore[attr-defined]
                        self._hooked = True
                wanted = time.monotonic()
                while not wait([future], 0.1).done:
                    wanted = time.monotonic() if job.tickets else wanted
                    if self._closed or time.monotonic() - wanted > _GRACE:
                        self._engine.reset(slot)
                        raise CancelledError
                return future.result()
            except self._engine.lost:
                self._engine.reset(slot)
        raise JobError(f"the worker died {_ATTEMPTS} times on this job: it may have run out of memory")
