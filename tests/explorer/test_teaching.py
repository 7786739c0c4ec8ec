"""The tutorial for teachers does what it says."""

import re

from benchmarks.served import ROOT
from explorer.pages.visit import Visit

TEXT = (ROOT / "docs/tutorials/teaching-a-class.md").read_text(encoding="utf-8")
FILES = {name: text for _, name, text in re.findall(r"^(`{3,})\w+ (\S+)\n(.*?)^\1$", TEXT, re.DOTALL | re.MULTILINE)}


def test_every_step_of_the_lesson_draws(tmp_path, monkeypatch):
    (tmp_path / "ten-means.md").write_text(FILES["lessons/ten-means.md"], encoding="utf-8")
    monkeypatch.setenv("CONFSET_LESSONS", str(tmp_path))
    visit = Visit()
    visit.set("lesson", "ten-means")
    assert len(visit.steps) == 3
    for step in (1, 2, 3):
        visit.set("step", step)
        scene = visit.scene()
        assert [note for note in scene.notes if note.level == "error"] == []
        assert (visit["focus"] or next(iter(scene.pictures))) in scene.pictures
        assert visit.page["dim"] == 10


def test_the_script_draws_the_figure_and_prints_the_quoted_caption(printed_by, tmp_path):
    printed = printed_by(FILES["handout.py"])
    assert printed.split() == " ".join(re.findall(r"^> (.*)", TEXT, re.MULTILINE)).split()
    assert "Casella–Hwang" in (tmp_path / "handout.svg").read_text(encoding="utf-8")
