"""Other processes, other threads and the environment."""

import os
import sqlite3
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import cloudpickle
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from compute.errors import InputError
from compute.jobs import cache, threads
from compute.jobs.pool import Pool
from compute.jobs.progress import reporting

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test
LOCKS = {
    "a writer": (True, "BEGIN IMMEDIATE"),
    "a sole user": (True, "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"),
    "a reader of a new database": (False, "CREATE TABLE t (x); BEGIN; SELECT * FROM t"),
}


@pytest.mark.parametrize(("filled", "lock"), LOCKS.values(), ids=LOCKS)
def test_a_locked_cache_is_done_without_and_kept(empty_cache, monkeypatch, filled, lock):
    cache.directory().mkdir(parents=True)
    if filled:
        cache.remember("key", lambda: "stored")
    monkeypatch.setattr(cache, "_PATIENCE", 0.01, raising=False)
    clock = SimpleNamespace(time=time.time, sleep=lambda _: pytest.fail("diskcache began its minute of retries"))
    monkeypatch.setattr("diskcache.core.time", clock)
    with closing(sqlite3.connect(cache.directory() / "cache.db", isolation_level=None)) as other:
        other.executescript(lock)
        assert cache.remember("key", lambda: "meanwhile") == "meanwhile"
    assert cache.remember("key", lambda: "later") == ("stored" if filled else "later")


@pytest.mark.parametrize("given", ["~/x", "$HOME/x", "${PLACE}/x"])
def test_the_cache_folder_is_expanded_as_a_shell_would(tmp_path, monkeypatch, given):
    for name, value in {"HOME": tmp_path, "USERPROFILE": tmp_path, "PLACE": "~", "CONFSET_CACHE_DIR": given}.items():
        monkeypatch.setenv(name, str(value))
    assert cache.root() == tmp_path / "x"


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_blas_has_one_thread_until_the_last_of_overlapping_uses_ends(order):
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    if not counts():
        pytest.skip("the threads of this BLAS cannot be set")
    threads._controller.cache_clear()  # other tests may have loaded another BLAS since
    with threadpool_limits(2, "blas"):
        uses, seen = [ExitStack() for _ in order], []
        for use in uses:
            use.enter_context(threads.one_blas_thread())
        for ending in order:
            uses[ending].close()
            seen.append(counts())
    assert seen == [{1}, {1}, {2}]


def niceness(progress):
    return os.nice(0)


@pytest.mark.skipif(sys.platform == "win32", reason="it has classes of priority")
@pytest.mark.parametrize(("serving", "step"), [(False, 0), (True, 5)])
def test_workers_give_way_only_to_pages_and_only_a_little(serving, step):
    with Pool.open(1, reserve=serving) as pool:
        assert pool.submit(niceness).future.result(60) == min(psutil.Process().nice() + step, 19)


@pytest.mark.parametrize(
    "given",
    [[], [True], "yes", "", 1, 0.0, np.array([True, False]), np.array([1]), [10**5000]],
    ids=lambda given: type(given).__name__,
)
def test_progress_is_a_flag_or_a_function(given):
    with pytest.raises(InputError, match="progress must be True, False or a function"), reporting(given):
        pass
