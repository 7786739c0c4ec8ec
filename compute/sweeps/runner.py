"""Running a sweep: a few rows in the pool at a time, each stored as soon as it is done."""

import itertools
import os
import threading
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from compute._checks import flag
from compute.errors import explain
from compute.jobs.pool import Pool, Ticket
from compute.jobs.progress import CancelledError
from compute.sweeps import results
from compute.sweeps.journal import Journal
from compute.sweeps.quantities import Result, compute_row, recompute_row
from compute.sweeps.spec import Spec

if TYPE_CHECKING:
    import pandas as pd


_QUEUED_PER_SLOT = 2  # so that a worker never waits for its next row


class Sweep:
    """A spec with its journal. With `fresh`, a run first forgets all that earlier runs stored."""

    def __init__(self, spec: Spec, *, fresh: bool = False) -> None:
        self.spec = spec
        self.journal = Journal(spec)
        self.stop = threading.Event()
        self._fresh = fresh

    def missing(self) -> bytearray:
        """A flag for each row."""
        self.journal.prepare()
        flags = bytearray(b"\1" * self.spec.count)
        for index, _ in self.journal.all():
            flags[index] = 0
        return flags

    def run(self, pool: Pool, visitor: Hashable = None, on_row: Callable[[], object] = lambda: None) -> None:
        """Returns when every row is done or `stop` is set."""
        if self._fresh:
            self.journal.clear()
        task = recompute_row if self._fresh else compute_row
        missing = self.missing()
        rows = ((index, row) for index, row in enumerate(self.spec.rows()) if missing[index])
        running: dict[Future[Result], tuple[int, Ticket]] = {}
        try:
            while not self.stop.is_set():
                room = max(_QUEUED_PER_SLOT * pool.background_slots - len(running), 0)
                for index, row in itertools.islice(rows, room):
                    ticket = pool.submit(task, row, visitor=visitor, background=True)
                    running[ticket.future] = index, ticket
                if not running:
                    return
                for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    self._store(running.pop(future)[0], future)
                    on_row()
        finally:
            for future, (index, ticket) in running.items():
                if future.done() and future.exception() is None:
                    self._store(index, future)
                ticket.cancel()

    def _store(self, index: int, future: Future[Result]) -> None:
        error = future.exception()
        if isinstance(error, CancelledError | ConnectionError):
            raise error
        if error is None:
            self.journal.add(index, future.result())
        else:  # the other rows go on, whatever befell this one
            self.journal.add(index, {"status": explain(error)}, lasting=False)


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
) -> "pd.DataFrame":
    """Compute the same quantities at every combination of some settings.

    Each row is stored as it finishes, so the same call resumes a run that was interrupted. Rows that another release
    of this package computed are never used.

    Parameters
    ----------
    spec
        The path of a TOML file, or a dict of the same form.
    workers
        The number of local processes; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers are then used. While it has none, the call logs a warning
        and waits.
    progress
        Whether to show a bar on standard error.
    fresh
        Whether to compute every row again, and solve again the designs and rules that they need.

    Returns
    -------
    pandas.DataFrame
        A row for each combination, and a column for each setting and quantity. `status` is "ok", or says why a
        cell is empty.

    Examples
    --------
    >>> spec = {"version": 1, "method": "standard", "dim": [2, 3], "quantities": ["minimum_coverage"]}
    >>> run(spec, workers=1)[["dim", "minimum_coverage", "status"]].round(6)
       dim  minimum_coverage status
    0    2              0.95     ok
    1    3              0.95     ok
    """
    progress, fresh = flag("progress", progress), flag("fresh", fresh)
    sweep = Sweep(Spec.of(spec), fresh=fresh)
    count = sweep.spec.count
    left = count if fresh else sum(sweep.missing())
    if left or scheduler or workers is not None:  # a bad argument is refused even when no row is left
        with (
            Pool.open(workers, scheduler) as pool,
            tqdm(total=count, initial=count - left, unit="row", disable=not progress) as bar,
            logging_redirect_tqdm() if progress else nullcontext(),
        ):
            sweep.run(pool, on_row=bar.update)
    return results.frame(sweep.spec, dict(sweep.journal.all()))
