"""What a page shows while its jobs wait, run or have been cancelled."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from compute.jobs.mailbox import Status
from explorer.pages.normal import NormalPage
from explorer.pages.visit import Visit


class Job:
    """It runs when it is told to."""

    def __init__(self, task, arguments):
        self.task, self.arguments, self.future, self.latest = task, arguments, Future(), Status(0.0, "")

    def status(self):
        return self.latest

    def cancel(self):
        pass

    def finish(self):
        self.future.set_result(self.task(*self.arguments))

    def run_to_a_preview(self):
        """Or to its end, if it has none."""

        def progress(fraction, note, preview=None):
            if preview:
                self.latest = Status(fraction, note, preview(), 1)
                raise KeyboardInterrupt

        try:
            self.future.set_result(self.task(*self.arguments, progress=progress))
        except KeyboardInterrupt:
            return


def waiting_visit(page, values):
    queue = []

    def submit(task, *arguments, visitor):
        queue.append(Job(task, arguments))
        return queue[-1]

    visit = Visit(SimpleNamespace(submit=submit))
    visit.go(page, values)
    return visit, queue


def test_a_game_starts_once_the_quick_methods_are_shown_and_not_after_cancel():
    visit, queue = waiting_visit("minimax", {"model": "bounded-normal-mean", "methods": ["mes", "scr"]})
    visit.scene()
    queue.pop().finish()
    visit.scene()
    visit.jobs.stop()
    queue.clear()
    assert [row[4] for row in visit.scene().table.rows] == ["Stopped.", "Stopped."]
    assert queue == []
    visit.jobs.resume()
    scene = visit.scene()
    while "mes" not in queue[0].arguments:
        queue.pop(0).finish()
        scene = visit.scene()
    assert [row[1] is not None for row in scene.table.rows] == [True, False]


def marked(visit):
    visit.jobs.poll()
    return {name for name, picture in visit.scene().pictures.items() if picture.title.endswith(" (provisional)")}


@pytest.mark.parametrize(
    ("page", "values", "expected"),
    [
        ("minimax", {"model": "bounded-normal-mean", "mean_upper": 1.25, "methods": ["mes"]}, {"prior", "bounds"}),
        pytest.param("papers", {"item": "ak-figure-1"}, {"spheres-0"}, marks=pytest.mark.slow),
    ],
)
def test_a_plot_of_a_preview_is_marked_until_the_job_ends(page, values, expected, empty_cache, monkeypatch):
    monkeypatch.setattr(NormalPage, "compiled", True)
    visit, queue = waiting_visit(page, values)
    visit.scene()
    for job in queue:  # which grows as the results come
        job.run_to_a_preview()
        visit.scene()
    assert marked(visit) >= expected
    for job in queue:
        if not job.future.done():
            job.finish()
            visit.scene()
    assert marked(visit) == set()


@pytest.mark.parametrize(
    ("page", "values", "last", "expected"),
    [
        ("reliability", {"data": "two"}, lambda job: "R" in job.arguments, {"sets", "drivers"}),
        pytest.param(
            "curves",
            {"view": "sampling", "draws": 10},
            lambda job: job.task.__name__ == "covered",
            {"running"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_plot_that_lacks_a_part_is_marked_even_after_cancel(page, values, last, expected):
    visit, queue = waiting_visit(page, values)
    visit.scene()
    for job in queue:
        if not last(job):
            job.finish()
            visit.scene()
    assert marked(visit) == expected
    visit.jobs.stop()
    assert marked(visit) == expected
    visit.jobs.resume()
    visit.scene()
    queue[-1].finish()
    assert marked(visit) == set()
