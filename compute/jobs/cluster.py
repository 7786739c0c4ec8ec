"""Workers on a Dask cluster. Each needs this very release of the package.

Every call to the cluster is made on one thread with an event loop of its own. The other threads only read what that
one last learnt, so a scheduler that stalls holds up its jobs and nothing else.
"""

import asyncio
import logging
import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from compute._release import RELEASE
from compute.errors import InputError
from compute.jobs import worker
from compute.jobs.mailbox import Mailbox, Status
from compute.jobs.progress import CancelledError

try:
    import cloudpickle
    import distributed
    from distributed.client import FutureCancelledError
except ImportError:
    raise InputError("a scheduler needs Dask: install this package with its dask extra") from None

_PATIENCE = 4  # seconds for a scheduler to accept a connection
_STALLED_AFTER = 2  # seconds without an answer
_LOOK_EVERY = 0.25  # seconds between looks at the workers, and at a job's progress
_log = logging.getLogger(__name__)


class _WorkersGoneError(Exception):
    """None of the workers that a job was offered to can still run it."""


class _Worker(NamedTuple):
    name: str
    release: str
    threads: int


def _inspector() -> Callable[..., tuple[str, str]]:
    """A closure travels by value, so it runs whatever the worker has installed."""

    def inspect(dask_worker: distributed.Worker) -> tuple[str, str]:
        name = str(dask_worker.name)
        try:
            import compute

            release = compute.__version__
        except Exception:
            return name, "no confset-explorer"
        with suppress(ImportError):  # the first release had no build digest
            from compute._release import RELEASE

            release = RELEASE
        return name, f"confset-explorer {release}"

    return inspect


def _runner() -> Callable[[bytes, str], object]:
    """Likewise, and the work travels as bytes, so the scheduler needs nothing of this package."""
    inspect = _inspector()

    def run(work: bytes, release: str) -> object:
        # A worker may have been replaced at its address since it was inspected.
        if inspect(distributed.get_worker())[1] != release:
            raise ImportError(release)
        from compute.jobs.worker import run

        return run(pickle.loads(work))

    return run


class SchedulerOutbox:
    """A job's end of its mailbox, in the scheduler's metadata.

    The entry is under the task's own key, so the scheduler deletes it with the task, even if the owner was killed.
    A job that finds no entry is therefore not wanted.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def post(self, status: Status) -> None:
        if not self.cancelled():  # or it would bring a deleted entry back
            distributed.get_client().set_metadata([self._name, "status"], pickle.dumps(status))

    def cancelled(self) -> bool:
        return not distributed.get_client().get_metadata([self._name, "wanted"], False)


class _Relay:
    """The owner's end: a copy, which the engine's thread keeps in step with the scheduler."""

    def __init__(self) -> None:
        self.name = ""  # the key of the task, which is new at each attempt
        self._status: Status | None = None
        self._watched = False
        self.stopped = False

    def __reduce__(self) -> tuple[type[SchedulerOutbox], tuple[str]]:
        return SchedulerOutbox, (self.name,)

    def read(self) -> Status | None:
        self._watched = True
        return self._status

    def cancel(self) -> None:
        self.stopped = True

    def close(self) -> None:
        self._status = None

    async def open(self, client: distributed.Client) -> None:
        await client.set_metadata([self.name, "wanted"], True)

    async def exchange(self, client: distributed.Client) -> None:
        if self.stopped:
            await client.set_metadata([self.name, "wanted"], False)
        elif self._watched and (stored := await client.get_metadata([self.name, "status"], None)):
            self._status = pickle.loads(stored)


class ClusterEngine:
    """Its slots are the threads of the workers that have this release, and change as those come and go."""

    lost: tuple[type[BaseException], ...] = (distributed.KilledWorker, _WorkersGoneError)

    def __init__(self, address: str) -> None:
        self.slots = 0
        self.obstacle: str | None = None
        self.on_change: Callable[[], None] = lambda: None
        self._address = address
        self._release = f"confset-explorer {RELEASE}"
        self._workers: dict[str, _Worker] = {}  # by address
        self._inspections: dict[str, asyncio.Task[None]] = {}
        self._jobs: dict[int, tuple[Future[object], _Relay]] = {}  # by slot
        self._loop = asyncio.new_event_loop()
        self._closed = False
        threading.Thread(target=self._loop.run_forever, daemon=True, name="confset-cluster").start()
        try:
            asyncio.run_coroutine_threadsafe(self._open(), self._loop).result()
        except BaseException:
            self.close()
            raise

    def mailbox(self) -> Mailbox:
        return _Relay()

    def submit(self, slot: int, work: worker.Work) -> Future[object]:
        assert isinstance(work.mailbox, _Relay)
        if self._closed:
            raise CancelledError
        work.mailbox.name = f"confset-{uuid.uuid4().hex}"
        packed = cloudpickle.dumps(work)
        future = asyncio.run_coroutine_threadsafe(self._run(packed, work.mailbox), self._loop)
        self._jobs[slot] = future, work.mailbox
        future.add_done_callback(lambda _: self._forget(slot, future))
        return future

    def prepare(self, slot: int, module: str) -> None:
        """Its workers are running already."""

    def reset(self, slot: int) -> None:
        """Dask restarts its own workers, and a job that will not stop is left to finish."""
        if (job := self._jobs.get(slot)) and not self._closed:
            job[0].cancel()

    def close(self) -> None:
        self._closed = True
        with suppress(Exception):  # the scheduler may be gone, and then so are the jobs
            asyncio.run_coroutine_threadsafe(self._close(), self._loop).result(_STALLED_AFTER + 1)
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _forget(self, slot: int, future: Future[object]) -> None:
        """An idle slot must not keep a visitor's result alive."""
        if (job := self._jobs.get(slot)) and job[0] is future:
            del self._jobs[slot]

    async def _connect(self) -> None:
        self._client = distributed.Client(self._address, timeout=_PATIENCE, set_as_default=False, asynchronous=True)
        await self._client

    async def _open(self) -> None:
        try:
            async with asyncio.timeout(_PATIENCE + 1):
                await self._connect()
                await self._survey()
        except (OSError, ValueError, TypeError, AssertionError):
            raise InputError(f"no Dask scheduler answered at {self._address} within {_PATIENCE} seconds") from None
        if self._inspections:
            await asyncio.wait(self._inspections.values(), timeout=_PATIENCE)
        if self._workers and not self._accepted():
            raise InputError(self._refusal(list(self._workers.values())))
        for refused in self._refused():
            _log.warning("Not used: %s.", self._refusal([refused]))
        self._count()
        self._watching = asyncio.create_task(self._watch())

    async def _close(self) -> None:
        with suppress(Exception):
            async with asyncio.timeout(_STALLED_AFTER):
                await self._client.close()  # the scheduler forgets its tasks, which stops them
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        if others:
            await asyncio.wait(others, timeout=_LOOK_EVERY)

    async def _watch(self) -> None:
        silent = f"the Dask scheduler at {self._address} is not answering"
        while not self._closed:
            known = self._refused()
            await asyncio.sleep(_LOOK_EVERY)
            alarm = self._loop.call_later(_STALLED_AFTER, self._publish, 0, silent)
            try:
                if self._client.status == "closed" and not self._closed:
                    await self._connect()
                await self._survey()
            except Exception:  # Dask fails in many ways while its scheduler is away
                self._publish(0, silent)
            else:
                self._count()
            alarm.cancel()
            for refused in self._refused() - known:
                _log.warning("Not used: %s.", self._refusal([refused]))

    async def _survey(self) -> None:
        """Each new worker is asked apart, so that one that hangs does not hide the others."""
        present = await self._client.nthreads()
        for address in self._inspections.keys() - present.keys():
            self._inspections.pop(address).cancel()
            self._workers.pop(address, None)
        for address in present.keys() - self._inspections.keys():
            self._inspections[address] = asyncio.create_task(self._inspect(address, present[address]))

    async def _inspect(self, address: str, threads: int) -> None:
        try:
            name, release = (await self._client.run(_inspector(), workers=[address]))[address]
            self._workers[address] = _Worker(name, release, threads)
        except Exception:  # it left, or else the next survey asks it again
            self._inspections.pop(address, None)

    def _accepted(self) -> list[str]:
        return [address for address, each in self._workers.items() if each.release == self._release]

    def _refused(self) -> set[_Worker]:
        return {each for each in self._workers.values() if each.release != self._release}

    def _refusal(self, workers: list[_Worker]) -> str:
        listed = ", and ".join(f"the Dask worker {each.name} has {each.release}" for each in sorted(workers)[:3])
        more = f" ({len(workers) - 3} more differ too)" if len(workers) > 3 else ""
        return f"{listed}{more}, but this machine has {self._release}: install the same on every machine"

    def _count(self) -> None:
        if accepted := self._accepted():
            self._publish(sum(self._workers[address].threads for address in accepted), None)
        elif self._workers:
            self._publish(0, self._refusal(list(self._workers.values())))
        else:
            self._publish(0, f"the Dask scheduler at {self._address} has no workers yet")

    def _publish(self, slots: int, obstacle: str | None) -> None:
        if self._closed or (slots, obstacle) == (self.slots, self.obstacle):
            return
        if obstacle != self.obstacle:
            _log.warning(f"Waiting, as {obstacle}." if obstacle else "The cluster is working.")
        self.slots = slots
        self.obstacle = obstacle
        self.on_change()

    async def _run(self, work: bytes, relay: _Relay) -> object:
        while self.obstacle or not self._accepted() or self._client.status != "running":
            await asyncio.sleep(_LOOK_EVERY)
        client = self._client
        offered = self._accepted()
        try:
            await relay.open(client)
            remote = client.submit(_runner(), work, self._release, key=relay.name, workers=offered)
            result = asyncio.ensure_future(remote)
            try:
                while not (await asyncio.wait([result], timeout=_LOOK_EVERY))[0]:
                    if self._workers.keys().isdisjoint(offered):  # Dask would wait for those very addresses
                        raise _WorkersGoneError
                    with suppress(OSError):  # a stall costs only the progress bar
                        await relay.exchange(client)
                return result.result()
            finally:
                result.cancel()
                remote.release()
        except ImportError as error:
            if error.args != (self._release,):
                raise
            self._inspections.clear()
            self._workers.clear()
            raise _WorkersGoneError from None
        except (FutureCancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError) as error:
            raise ConnectionError(f"the connection to the Dask scheduler at {self._address} was lost") from error
