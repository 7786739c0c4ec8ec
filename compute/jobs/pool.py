"""One queue of jobs for all visitors, in front of local workers or a cluster.

A task is a module-level function that takes hashable arguments and `progress=`. Identical jobs run once.
Visitors take turns, and foreground jobs go first. Once a pool is open, no call to it but `close` waits for a worker
or a network, so a server may call it from its event loop.
"""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, Protocol

from loky import cpu_count

from compute._checks import Number
from compute.errors import InputError
from compute.jobs.local import LocalEngine
from compute.jobs.mailbox import Mailbox, Status
from compute.jobs.placement import stays_here
from compute.jobs.progress import CancelledError
from compute.jobs.worker import Work

MAX_FOREGROUND_JOBS = 24  # of one visitor
_DEFAULT_WORKERS = 16  # at most: each holds a few hundred megabytes
_SPARE_LOCAL_SLOTS = 2  # one beside a sweep, and one more for a newcomer when a long job has taken that
_ATTEMPTS = 3
_LONG = 1.0  # seconds after which a job is likely to be in a newcomer's way
_GRACE = 3.0  # seconds for a cancelled job to stop by itself, before its worker is killed


class Engine(Protocol):
    """Where jobs run."""

    slots: int  # how many can run now
    obstacle: str | None  # why none can, if so
    lost: tuple[type[BaseException], ...]  # what a job raises when its worker dies

    def mailbox(self) -> Mailbox: ...
    def submit(self, slot: int, work: Work) -> Future[object]: ...
    def prepare(self, slot: int, module: str) -> None: ...
    def reset(self, slot: int) -> None: ...
    def close(self) -> None: ...


class JobError(InputError):
    """The pool could not run a job."""


@dataclass(eq=False)
class _Job:
    task: Callable[..., object]
    arguments: tuple[Hashable, ...]
    visitor: Hashable
    background: bool
    future: Future[Any] = field(default_factory=Future)
    tickets: set["Ticket"] = field(default_factory=set)
    mailbox: Mailbox | None = None  # once it has a slot

    @property
    def key(self) -> Hashable:
        return self.task, self.arguments


class Ticket:
    """One visitor's claim on a job. The job stops when nobody holds one."""

    def __init__(self, pool: "Pool", job: _Job, visitor: Hashable) -> None:
        self._pool = pool
        self._job = job
        self.visitor = visitor
        self.future = job.future

    def status(self) -> Status:
        """The job's last word, or what it is waiting for."""
        mailbox = self._job.mailbox
        status = Status(0.0, "waiting for a worker") if mailbox is None else mailbox.read() or Status(0.0, "starting")
        if obstacle := self._pool.obstacle:
            return status._replace(note=f"waiting, as {obstacle}")
        return status

    def cancel(self) -> None:
        """Give up the claim."""
        self._pool._release(self._job, self)


class Pool:
    """Close it before the program ends, which otherwise waits for the jobs that are running.

    `spare` slots are beyond the share of any one visitor, and of all background jobs together.
    """

    def __init__(self, engine: Engine, spare: int = 0, home: "Pool | None" = None) -> None:
        self._engine = engine
        self._spare = spare
        self._home = home  # for the tasks that must stay on this machine, when the engine is elsewhere
        self._lock = threading.RLock()
        self._closed = False
        self._jobs: dict[Hashable, _Job] = {}
        self._waiting: list[_Job] = []
        self._running: dict[int, _Job] = {}
        self._turns: Counter[Hashable] = Counter()

    @classmethod
    def open(cls, workers: int | None = None, scheduler: str | None = None, *, reserve: bool = False) -> "Pool":
        """Local workers, or those of a Dask scheduler.

        `reserve` is for a server: it keeps slots for newcomers, and lowers the workers' priority so that pages answer.
        """
        if workers is not None:
            workers = Number("workers", "", 1, 256, whole=True).check(workers)
        if scheduler is None:
            spare = _SPARE_LOCAL_SLOTS if reserve else 0
            slots = (workers or min(cpu_count(), _DEFAULT_WORKERS)) + spare
            return cls(LocalEngine(slots, low_priority=reserve), spare)
        from compute.jobs.cluster import ClusterEngine

        engine = ClusterEngine(scheduler)
        pool = cls(engine, 1 if reserve else 0, home=cls.open(workers, reserve=reserve))
        engine.on_change = pool._dispatch
        return pool

    @property
    def background_slots(self) -> int:
        """How many background jobs may run at once. It follows a cluster's workers as they come and go."""
        return max(self._engine.slots - self._spare, 1)

    @property
    def obstacle(self) -> str | None:
        """Why no job can make progress, if none can."""
        return self._engine.obstacle

    def submit(
        self, task: Callable[..., object], *arguments: Hashable, visitor: Hashable = None, background: bool = False
    ) -> Ticket:
        """Queue `task(*arguments, progress=...)`, or join the same job if it is there already."""
        if self._home is not None and stays_here(task):
            return self._home.submit(task, *arguments, visitor=visitor, background=background)
        with self._lock:
            if self._closed:
                raise JobError("the server is shutting down")
            if not background and self._held_by(visitor) >= MAX_FOREGROUND_JOBS:
                raise JobError(f"there are already {MAX_FOREGROUND_JOBS} jobs of yours waiting: let some finish")
            new = _Job(task, arguments, visitor, background)
            job = self._jobs.setdefault(new.key, new)
            if job is new:
                self._waiting.append(job)
            job.background &= background
            ticket = Ticket(self, job, visitor)
            job.tickets.add(ticket)
            self._dispatch()
            return ticket

    def load(self) -> int:
        """How many jobs are waiting or running."""
        with self._lock:
            return len(self._waiting) + len(self._running)

    def close(self) -> None:
        """Cancel every job and end the workers."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
            waiting, self._waiting = self._waiting, []
        self._engine.close()
        if self._home is not None:
            self._home.close()
        for job in waiting:
            job.future.set_exception(CancelledError())

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _held_by(self, visitor: Hashable) -> int:
        foreground = (job for job in self._jobs.values() if not job.background)
        return sum(ticket.visitor == visitor for job in foreground for ticket in job.tickets)

    def _release(self, job: _Job, ticket: Ticket) -> None:
        with self._lock:
            job.tickets.discard(ticket)
            if job.tickets or self._jobs.get(job.key) is not job:
                return
            del self._jobs[job.key]
            if job.mailbox is not None:
                job.mailbox.cancel()
            elif job in self._waiting:
                self._waiting.remove(job)
                job.future.set_exception(CancelledError())

    def _next(self) -> _Job | None:
        """The waiting job whose turn it is, if there is room for it."""
        running = self._running.values()
        free = self._engine.slots - len(running)
        share = self.background_slots
        busy = Counter(job.visitor for job in running)
        in_foreground = Counter(job.visitor for job in running if not job.background)
        in_background = len(running) - in_foreground.total()
        # A running job cannot be interrupted, so the last slot is kept for a visitor who has none.
        only_newcomers = free == 1 and self._engine.slots > share

        def has_room(job: _Job) -> bool:
            if only_newcomers:
                return not job.background and not in_foreground[job.visitor]
            return free > 0 and (in_background if job.background else in_foreground[job.visitor]) < share

        ready = filter(has_room, self._waiting)
        return min(ready, key=lambda job: (job.background, busy[job.visitor], self._turns[job.visitor]), default=None)

    def _free_slot(self) -> int:
        """Low slots first: their workers are started and hold the warm caches."""
        return next(slot for slot in itertools.count() if slot not in self._running)

    def _dispatch(self) -> None:
        with self._lock:
            while (job := self._next()) is not None:
                slot = self._free_slot()
                self._waiting.remove(job)
                self._running[slot] = job
                job.mailbox = self._engine.mailbox()
                self._turns[job.visitor] = max(self._turns.values(), default=0) + 1
                self._turns = Counter({other.visitor: self._turns[other.visitor] for other in self._jobs.values()})
                work = Work(job.task, job.arguments, job.mailbox, job.background)
                threading.Thread(target=self._serve, args=(slot, job, work), daemon=True, name="confset-job").start()

    def _serve(self, slot: int, job: _Job, work: Work) -> None:
        result = None
        failure: Exception | None = None
        try:
            result = self._run(slot, job, work)
        except Exception as error:
            failure = CancelledError() if self._closed else error
        except BaseException as error:  # even a user's model that calls exit() is only a failed job
            failure = JobError(f"the job raised {error!r}")
        work.mailbox.close()
        with self._lock:
            del self._running[slot]
            if self._jobs.get(job.key) is job:
                del self._jobs[job.key]
            self._dispatch()
        if failure is None:
            job.future.set_result(result)
        else:
            job.future.set_exception(failure)

    def _run(self, slot: int, job: _Job, work: Work) -> object:
        for _ in range(_ATTEMPTS):
            if self._closed or not job.tickets:
                raise CancelledError
            try:
                return self._await(slot, job, self._engine.submit(slot, work))
            except self._engine.lost:
                self._engine.reset(slot)
        raise JobError(f"the worker died {_ATTEMPTS} times on this job: it may have run out of memory")

    def _await(self, slot: int, job: _Job, future: Future[object]) -> object:
        start = last_wanted = time.monotonic()
        keeps_room = self._spare > 0
        while not wait([future], timeout=0.1).done:
            now = time.monotonic()
            if job.tickets:
                last_wanted = now
            if self._closed or now - last_wanted > _GRACE:
                self._engine.reset(slot)
                raise CancelledError
            if keeps_room and now - start > _LONG:
                keeps_room = False
                if (free := self._free_slot()) < self._engine.slots:
                    self._engine.prepare(free, job.task.__module__)
        return future.result()
