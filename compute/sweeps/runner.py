"""Running a sweep: a few rows in the pool at a time, each stored as soon as it is done."""

import os
import queue
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from compute.jobs.pool import Pool, Ticket
from compute.jobs.progress import CancelledError
from compute.sweeps import results
from compute.sweeps.journal import Journal
from compute.sweeps.quantities import compute_row
from compute.sweeps.spec import Spec

if TYPE_CHECKING:
    import pandas as pd


class Sweep:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.journal, self.stop = spec, Journal(spec), threading.Event()

    def missing(self) -> bytearray:
        """A flag for each row."""
        self.journal.prepare()
        flags = bytearray(b"\1" * self.spec.count)
        for index, _ in self.journal.all():
            flags[index] = 0
        return flags

    def run(self, pool: Pool, visitor: Hashable = None, on_row: Callable[[], Any] = lambda: None) -> None:
        """Returns when every row is done or `stop` is set."""
        missing = self.missing()
        rows = ((index, row) for index, row in enumerate(self.spec.rows()) if missing[index])
        running: dict[int, Ticket] = {}
        done: queue.SimpleQueue[int] = queue.SimpleQueue()
        try:
            while not self.stop.is_set():
                while len(running) < 2 * pool.background_slots and (entry := next(rows, None)):
                    running[entry[0]] = ticket = pool.submit(compute_row, entry[1], visitor=visitor, background=True)
                    ticket.future.add_done_callback(lambda _, index=entry[0]: done.put(index))  # type: ignore[misc]
                if not running:
                    return
                try:
                    index = done.get(timeout=0.1)
                except queue.Empty:
                    continue
                self._store(index, running.pop(index))
                on_row()
        finally:
            for index, ticket in running.items():
                if ticket.future.done() and ticket.future.exception() is None:
                    self._store(index, ticket)
                ticket.cancel()

    def _store(self, index: int, ticket: Ticket) -> None:
        error = ticket.future.exception()
        if isinstance(error, CancelledError | ConnectionError):
            raise error
        if error is None:
            self.journal.add(index, ticket.future.result())
        else:
            self.journal.add(index, {"status": str(error) or type(error).__name__}, lasting=False)


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run the sweep in a TOML file, or in a dict of the same form, and return a row for each setting.

    Rows that an earlier run of the same spec finished are not computed again. `scheduler` is the address
    of a Dask scheduler; otherwise `workers` local processes are used, one a core by default.
    """
    sweep = Sweep(Spec.of(spec))
    left, count = sum(sweep.missing()), sweep.spec.count
    if left or scheduler or workers is not None:
        with (
            Pool.open(workers, scheduler) as pool,
            tqdm(total=count, initial=count - left, unit="row", disable=not progress) as bar,
        ):
            sweep.run(pool, on_row=bar.update)
    return results.frame(sweep.spec, dict(sweep.journal.all()))
