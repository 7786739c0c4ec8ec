"""A page's view of the pool. Each redraw asks for what it needs, and what it no longer needs is cancelled.

Results are looked up by their arguments, never pushed, so a late one cannot overwrite a newer one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from compute.errors import InputError, explain
from compute.jobs.mailbox import Status
from compute.jobs.pool import Pool, Ticket
from compute.jobs.progress import silent

__all__ = ["Jobs", "Outcome", "explain"]

_KEPT = 60  # results that the last redraw did not use


class Outcome(NamedTuple):
    """`value` is the result when `done`, and otherwise the latest preview, if there is one."""

    value: Any = None
    done: bool = False
    error: str | None = None
    stopped: bool = False

    @property
    def state(self) -> str:
        return self.error or ("Stopped." if self.stopped else "Working…")


class Jobs:
    """With no pool every job runs at once, in this process."""

    def __init__(self, pool: Pool | None = None, wake: Callable[[], Any] = lambda: None) -> None:
        self.pool, self.wake = pool, wake
        self._running: dict[Any, tuple[str, Ticket]] = {}
        self._statuses: dict[Any, Status] = {}
        self._results: dict[Any, Outcome] = {}
        self._asked: set[Any] = set()
        self.fresh = False  # the last redraw started a job

    def begin(self) -> None:
        self._asked, self.fresh = set(), False

    def end(self) -> None:
        for key in self._running.keys() - self._asked:
            self._drop(key)
        unused = [key for key in self._results if key not in self._asked]
        for key in unused[:-_KEPT] + [key for key in unused[-_KEPT:] if not self._results[key].done]:
            del self._results[key]

    def need(self, label: str, task: Callable[..., Any], *arguments: Any) -> Outcome:
        key = task, arguments
        self._asked.add(key)
        try:
            if key not in self._results and key not in self._running:
                self._start(label, key)
            if key in self._running and self._running[key][1].future.done():
                self._statuses.pop(key, None)
                self._results[key] = Outcome(self._running.pop(key)[1].future.result(), True)
        except Exception as error:
            self._results[key] = Outcome(error=explain(error))
        if key in self._running:
            return Outcome(self._statuses[key].preview)
        self._results[key] = self._results.pop(key)  # the newest go last
        return self._results[key]

    def result(self, label: str, task: Callable[..., Any], *arguments: Any) -> Any:
        """For a job that a page cannot do without: None until it is done, and ValueError if it failed."""
        outcome = self.need(label, task, *arguments)
        if outcome.error:
            raise InputError(outcome.error)
        return outcome.value

    def _start(self, label: str, key: Any) -> None:
        if self.pool is None:
            self._results[key] = Outcome(key[0](*key[1], progress=silent), True)
            return
        ticket = self.pool.submit(key[0], *key[1], visitor=id(self))
        self._running[key], self._statuses[key], self.fresh = (label, ticket), Status(0.0, "starting"), True
        ticket.future.add_done_callback(lambda _: self.wake())

    def poll(self) -> bool:
        """Read every job's progress, and say whether there is a new preview or result."""
        before = {key: status.serial for key, status in self._statuses.items()}
        for key, (_, ticket) in self._running.items():
            status = ticket.status()
            self._statuses[key] = status if status.serial >= before[key] else self._statuses[key]
        finished = any(ticket.future.done() for _, ticket in self._running.values())
        return finished or any(status.serial != before[key] for key, status in self._statuses.items())

    def progress(self) -> tuple[float, str] | None:
        if not self._running:
            return None
        statuses = [(label, self._statuses[key]) for key, (label, _) in self._running.items()]
        notes = [f"{label}: {status.note}" for label, status in statuses]
        more = f"; and {len(notes) - 2} more" if len(notes) > 2 else ""
        return sum(status.fraction for _, status in statuses) / len(statuses), "; ".join(notes[:2]) + more

    @property
    def stopped(self) -> bool:
        return any(outcome.stopped for outcome in self._results.values())

    def stop(self) -> None:
        self.poll()
        for key in list(self._running):
            self._results[key] = Outcome(self._statuses[key].preview, stopped=True)
            self._drop(key)

    def resume(self) -> None:
        self._results = {key: outcome for key, outcome in self._results.items() if outcome.done}

    def forget(self) -> None:
        """Let go of everything, as when the data that the results came from is replaced."""
        self.stop()
        self._results.clear()

    def _drop(self, key: Any) -> None:
        self._running.pop(key)[1].cancel()
        del self._statuses[key]
