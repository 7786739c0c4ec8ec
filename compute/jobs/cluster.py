"""Workers on a Dask cluster. Each needs this package installed."""

import itertools
import pickle
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from compute.errors import InputError
from compute.jobs import worker
from compute.jobs.mailbox import Mailbox, Status

_PATIENCE = 4  # seconds


class SchedulerMailbox:
    """Kept in the scheduler's metadata, which both the client and the workers can reach."""

    def __init__(self, name: str, client: Any) -> None:
        self._name, self._own_client = name, client

    def __reduce__(self) -> Any:
        return SchedulerMailbox, (self._name, None)

    @property
    def _client(self) -> Any:
        from distributed import get_client

        return self._own_client or get_client()

    def post(self, status: Status) -> None:
        self._client.set_metadata([self._name, "status"], pickle.dumps(status))

    def read(self) -> Status | None:
        stored = self._client.get_metadata([self._name, "status"], None)
        return None if stored is None else pickle.loads(stored)

    def cancel(self) -> None:
        self._client.set_metadata([self._name, "stop"], True)

    def cancelled(self) -> bool:
        return bool(self._client.get_metadata([self._name, "stop"], False))

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone, and then so is the entry
            self._client.set_metadata([self._name, "status"], None)


class ClusterEngine:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: install confset-explorer[dask]") from None
        self.lost: tuple[type[BaseException], ...] = (distributed.KilledWorker,)
        try:
            self._client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, TypeError, AssertionError):
            raise InputError(f"no Dask scheduler answered at {address} within {_PATIENCE} seconds") from None
        try:
            self._client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            self._client.close()
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        self.slots = sum(self._client.nthreads().values())
        self._prefix, self._numbers = f"confset-{uuid.uuid4().hex}", itertools.count()
        self._waiters = ThreadPoolExecutor(2 * self.slots + 2)

    def mailbox(self) -> Mailbox:
        return SchedulerMailbox(f"{self._prefix}-{next(self._numbers)}", self._client)

    def submit(self, slot: int, *arguments: Any) -> Future[Any]:
        return self._waiters.submit(self._result, arguments)

    def _result(self, arguments: tuple[Any, ...]) -> Any:
        from distributed.client import FutureCancelledError

        # Packed in a closure, so that Dask does not take tuples among the arguments for tasks of its own.
        try:
            return self._client.submit(lambda: worker.run(*arguments), pure=False).result()
        except (FutureCancelledError, OSError) as error:
            raise ConnectionError("the connection to the Dask scheduler was lost") from error

    def reset(self, slot: int) -> None:
        """Dask restarts its own workers, and a job that will not stop is left to finish."""

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=1)
        self._waiters.shutdown(wait=False, cancel_futures=True)
