"""Each step has on the screen what it needs and what it quotes, and starts clean."""

import numbers
import re

import numpy as np
import pytest

from compute._rounding import rounded_down
from explorer.content.lessons import lessons
from explorer.pages.visit import Visit

QUICK = ("promise", "stein", "egg", "dips")
STEPS = [
    pytest.param(name, number, marks=() if name in QUICK else pytest.mark.slow)
    for name, lesson in lessons().items()
    for number in range(1, len(lesson.steps) + 1)
]


def at(name, number):
    visit = Visit()
    visit.update({"lesson": name, "step": number})
    return visit


def readable(scene, step, focus):
    """The numbers of the table and of the notes that Present shows, and where the curves start, end or are lowest.

    A lower bound counts only as rounded down.
    """
    cells = [
        rounded_down(cell, 4) if column.down else cell
        for row in scene.table.rows
        for cell, column in zip(row, scene.table.columns, strict=True)
    ]
    texts = [cell for cell in cells if isinstance(cell, str)]
    texts += [note.text for note in scene.notes if "notes" in step.needs or note.level not in ("info", "detail")]
    found = [cell for cell in cells if isinstance(cell, numbers.Real)]
    found += [float(number) for number in re.findall(r"\d+\.?\d*", " ".join(texts))]
    for series in (each for name in {focus, *step.needs} & set(scene.pictures) for each in scene.pictures[name].series):
        found += [series.y[0], series.y[-1], np.nanmin(series.y), *series.y[series.x == 0.5]]
    return np.array(found, float)


@pytest.mark.parametrize(("name", "number"), STEPS)
def test_a_step_shows_what_it_needs_and_quotes(name, number):
    visit = at(name, number)
    scene, step = visit.scene(), visit.step
    assert [note.text for note in scene.notes if note.level == "error"] == []
    focus = visit["focus"] or next(iter(scene.pictures))
    parts = {"editor": scene.editor, "notes": scene.notes}
    assert set(step.needs) <= {*scene.pictures, *visit.page.visible(scene), *filter(parts.get, parts)}
    if "drag x" in step.text:
        assert any(scene.pictures[each].draggable for each in (focus, *step.needs) if each in scene.pictures)
    shown = readable(scene, step, focus)
    for figure in step.quotes:
        digits = figure.removesuffix("%")
        scaled = 100 * shown if figure.endswith("%") else shown
        assert figure in step.text
        assert digits in {f"{value:.{len(digits.partition('.')[2])}f}" for value in scaled}, figure


def test_a_lesson_and_the_visitors_own_work_leave_each_other_alone():
    visit = Visit()
    visit.page.update({"dim": 7, "view": "sampling"})
    visit.page.tools["play"].run()
    visit.page.tools["open_design"].receive(b"not a design")
    link = visit.link()
    visit.set("lesson", "promise")
    assert (visit.page["dim"], visit.page.playing) == (2, False)
    assert [note for note in visit.scene().notes if note.level == "error"] == []
    visit.page.tools["play"].run()
    visit.set("step", 2)
    assert not visit.page.playing
    visit.update({"lesson": "rates"})
    visit.set("lesson", "none")
    assert visit.link() == link
