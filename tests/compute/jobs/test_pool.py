import os
import sys
import time

import cloudpickle
import psutil
import pytest

from benchmarks.served import eventually
from compute.errors import APOLOGY, InputError
from compute.jobs import cache
from compute.jobs.pool import MAX_FOREGROUND_JOBS, JobError, Pool
from compute.jobs.progress import CancelledError
from explorer.work.jobs import Jobs, Outcome

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test


def until_released(path, name, progress):
    while not path.exists():
        progress(0.5, "waiting", lambda: f"preview of {name}")
        time.sleep(0.01)
    return name, time.monotonic_ns()


def die_until_marked(path, progress):
    if path is None or not path.exists():
        if path:
            path.touch()
        os._exit(1)
    return "survived"


def fail(error, progress):
    raise error


def deaf(path, progress):
    path.with_suffix(".part").write_text(str(os.getpid()))
    path.with_suffix(".part").replace(path)
    time.sleep(600)


@pytest.fixture
def pool():
    with Pool.open(1, reserve=True) as opened:
        yield opened


def test_identical_jobs_run_once_and_stop_with_their_last_owner(pool, tmp_path):
    first, second = (pool.submit(until_released, tmp_path / "go", "a", visitor=visitor) for visitor in (1, 2))
    eventually(lambda: first.status().preview == "preview of a")
    first.cancel()
    assert (pool.load(), second.future.done()) == (1, False)
    second.cancel()
    assert isinstance(second.future.exception(60), CancelledError)


def test_a_sweep_leaves_room_and_visitors_take_turns(pool, tmp_path):
    rows = [pool.submit(until_released, tmp_path / "go", i, visitor="big", background=True) for i in range(4)]
    other = pool.submit(until_released, tmp_path / "go", "x", visitor="small", background=True)
    assert pool.submit(until_released, tmp_path, "now", visitor="solver").future.result(60)[0] == "now"
    (tmp_path / "go").touch()
    assert other.future.result(60)[1] < rows[2].future.result(60)[1]


@pytest.mark.parametrize("sweeping", [False, True])
def test_one_visitors_long_jobs_leave_room_for_a_newcomer(pool, tmp_path, sweeping):
    if sweeping:
        pool.submit(until_released, tmp_path / "never", "row", visitor="teacher", background=True)
    long = [pool.submit(until_released, tmp_path / "never", i, visitor="greedy") for i in range(10)]
    assert [ticket.status().note != "waiting for a worker" for ticket in long] == [True] + [False] * 9
    assert pool.submit(until_released, tmp_path, "now", visitor="newcomer").future.result(60)[0] == "now"


def test_a_long_job_has_a_spare_worker_started_for_the_next(pool, tmp_path):
    def workers():
        return {child for child in psutil.Process().children() if "popen_loky" in " ".join(child.cmdline())}

    others = workers()
    pool.submit(until_released, tmp_path / "never", "long")
    eventually(lambda: len(workers() - others) == 2)


def test_the_last_slot_is_kept_for_a_visitor_who_has_none(tmp_path):
    with Pool.open(2, reserve=True) as pool:
        visitors = ["a", "a", "b", "b", "c"]
        tickets = [pool.submit(until_released, tmp_path / "never", i, visitor=name) for i, name in enumerate(visitors)]
        assert [ticket.status().note == "waiting for a worker" for ticket in tickets] == [0, 0, 0, 1, 0]


def test_a_workers_bug_is_logged_and_a_users_mistake_is_shown(pool, caplog):
    jobs = Jobs(pool)

    def message(error):
        eventually(lambda: jobs.need("job", fail, error).error)
        return jobs.need("job", fail, error).error

    assert message(InputError("alpha is too large")) == "alpha is too large"
    assert message(ArithmeticError("the game did not close")) == "the game did not close"
    assert caplog.text == ""
    for bug in (ValueError("operands could not be broadcast"), ZeroDivisionError("division by zero"), KeyError("k")):
        assert message(bug) == APOLOGY
        assert f"{type(bug).__name__}: {bug}" in caplog.text
    assert caplog.text.count("in fail\n") == 3  # the worker's own traceback


def test_a_visitors_queue_is_bounded(pool, tmp_path):
    for i in range(MAX_FOREGROUND_JOBS):
        pool.submit(until_released, tmp_path / "go", i, visitor=1)
    with pytest.raises(JobError, match="jobs of yours"):
        pool.submit(until_released, tmp_path / "go", -1, visitor=1)


def test_a_killed_worker_is_replaced_and_its_job_retried(pool, tmp_path):
    assert pool.submit(die_until_marked, tmp_path / "mark").future.result(60) == "survived"
    with pytest.raises(JobError, match="died 3 times"):
        pool.submit(die_until_marked, None).future.result(60)


def test_a_job_that_will_not_stop_loses_its_worker(pool, tmp_path):
    ticket = pool.submit(deaf, tmp_path / "pid")
    eventually((tmp_path / "pid").exists)
    worker = psutil.Process(int((tmp_path / "pid").read_text()))
    ticket.cancel()
    assert isinstance(ticket.future.exception(60), CancelledError)
    eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_a_sweeps_waiting_job_goes_ahead_when_a_page_needs_it(pool, tmp_path):
    pool.submit(until_released, tmp_path / "never", "first", background=True)
    row = pool.submit(until_released, tmp_path / "never", "second", background=True)
    assert row.status().note == "waiting for a worker"
    pool.submit(until_released, tmp_path / "never", "second", visitor="page")
    assert row.status().note != "waiting for a worker"


def test_a_page_sees_progress_and_keeps_the_preview_of_a_job_that_it_stops(pool, tmp_path):
    jobs = Jobs(pool)
    call = "Solving", until_released, tmp_path / "never", "a"
    jobs.need(*call)
    eventually(jobs.poll)
    assert jobs.progress()[:2] == (0.5, "Solving: waiting")
    jobs.stop()
    assert jobs.need(*call) == Outcome("preview of a", stopped=True)
    eventually(lambda: pool.load() == 0)


def test_a_newer_setting_replaces_an_older_job(pool, tmp_path):
    jobs = Jobs(pool)

    def redraw(path, name):
        jobs.begin()
        outcome = jobs.need("job", until_released, path, name)
        jobs.end()
        return outcome

    redraw(tmp_path / "never", "old")
    eventually(lambda: redraw(tmp_path, "new").done)
    eventually(lambda: pool.load() == 0)
    assert redraw(tmp_path, "new").value[0] == "new"


@pytest.mark.parametrize("fault", ["garbage", "not a folder", "full", "altered"])
def test_a_faulty_cache_costs_only_time(empty_cache, monkeypatch, fault):
    if fault == "not a folder":
        empty_cache.write_text("")
    assert cache.remember("key", lambda: [1.5]) == [1.5]
    database = cache.directory() / "cache.db"
    if fault == "garbage":
        database.write_bytes(os.urandom(5000))
    elif fault == "altered":
        database.write_bytes(database.read_bytes().replace(b"[1.5]", b"[9.5]"))
    elif fault == "full":
        monkeypatch.setattr("diskcache.Cache.set", lambda *_: (_ for _ in ()).throw(OSError(28, "No space left")))
    assert [cache.remember("key", lambda: [1.5]), cache.remember("other", lambda: 2)] == [[1.5], 2]
