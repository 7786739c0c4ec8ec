"""What a newcomer meets: the first screen, choices that exclude one another, help, and old links."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest

from compute.normal_mean.registry import METHODS
from explorer.pages.page import VIEW
from explorer.pages.visit import PAGES, Visit
from explorer.settings import fields, links
from explorer.ui import form
from explorer.ui.messages import Messages

# Every setting of every page, as the first release wrote it for a visitor who changed nothing.
UNTOUCHED = (Path(__file__).parents[1] / "fixtures" / "links-1-untouched.txt").read_text().split()


def opened(link):
    visit = Visit()
    visit.open_link(f"1~{link}~end")
    return visit


def choose(visit, name, text):
    """As the browser does it. Gives the scene, and what the page says that it has changed."""
    visit.notices.clear()
    Messages(visit, print).handle({"view": text} if name == VIEW else {"set": name, "text": text})
    scene = visit.scene()
    return scene, " ".join(note.text for note in scene.notes if note.level == "change")


def drawn(scene):
    assert [note for note in scene.notes if note.level == "error"] == []
    assert [row for row in scene.table.rows if row[1] is None] == []
    return [row[0] for row in scene.table.rows]


def test_the_first_screen_shows_an_egg():
    picture = Visit().scene().pictures["sets"]
    (egg,) = (series for series in picture.series if series.label == "Tseng–Brown")
    widest = egg.x[np.nanargmax(egg.y)]
    assert widest - np.nanmin(egg.x) > 1.2 * (np.nanmax(egg.x) - widest)
    assert picture.main


@pytest.mark.parametrize("link", UNTOUCHED, ids=lambda link: link.split("~")[1])
def test_a_link_that_leaves_settings_out_means_what_it_did(link):
    assert set(link.split("~")) - set(opened(link.split("~")[1]).link().split("~")) <= {"1"}


def test_a_lesson_builds_on_the_same_settings_as_a_link():
    visit = Visit()
    visit.set("lesson", "promise")
    assert visit.page["norm_x"] == 1.5 != Visit().page["norm_x"]


def test_an_old_link_to_a_served_model_opens_that_model():
    from explorer.work.minimax import Source

    visit = Visit(model=Source("file", file=("model.py", "")))
    visit.open_link("1~minimax~alpha:0.1~end")
    assert (visit.page["model"], visit.page["methods"]) == ("file", ("mes", "mr", "lr"))


def test_a_link_is_taken_as_it_stands():
    visit = opened("normal~methods:mes~view:intervals")
    assert (visit.page["bounded"], visit.page["data"], visit.notices) == (False, "none", [])


@pytest.mark.parametrize("page", PAGES)
def test_the_frozen_defaults_are_all_sound(page):
    visit = opened(page)
    assert {name: fields.to_text(visit.page[name]) for name in links.defaults(page)} == links.defaults(page)


def test_minimax_size_turns_the_bound_on_and_says_so_once():
    visit = opened("normal~dim:2~methods:standard~unknown_variance:true")
    scene, said = choose(visit, "methods", "standard,mes")
    assert drawn(scene) == ["Standard", "Minimax size"]
    assert "Known bound is now on" in said
    assert "Unknown σ is now off" in said
    assert choose(visit, "alpha", "0.1")[1] == ""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", ["dim:1", "dim:100~unknown_variance:true~df:1", "bounded:true"])
def test_a_ticked_method_always_applies(method, start):
    from compute.normal_mean.registry import make_request

    page = opened(f"normal~methods:~{start}").page
    page.set_text("methods", method)
    bound, df = page["bound"] if page["bounded"] else None, page["df"] if page["unknown_variance"] else None
    assert page["methods"] == (method,)
    assert make_request(method, dim=page["dim"], alpha=0.05, bound=bound, df=df).method == method


def test_methods_that_cannot_apply_are_set_aside_and_come_back():
    visit = opened("normal~methods:standard,tseng-brown~bounded:true")
    scene, said = choose(visit, "unknown_variance", "true")
    assert drawn(scene) == ["Standard"]
    assert "Unticked Tseng–Brown" in said
    assert "Turned off Known bound" in said
    assert drawn(choose(visit, "bounded", "true")[0]) == ["Standard", "Tseng–Brown"]


def test_data_that_estimate_their_variance_set_aside_what_needs_a_known_one():
    visit = opened("normal~methods:tseng-brown~bounded:true")
    choose(visit, "data", "file")
    visit.page.tools["file"].receive(b"group,value\na,1\na,2\nb,3\nb,5\n")
    assert drawn(visit.scene()) == ["Standard"]
    scene, said = choose(visit, "bounded", "true")
    assert drawn(scene) == ["Standard"]
    assert "These data estimate their σ" in said


def test_the_truth_stays_within_the_bound():
    visit = opened("normal~methods:standard~bounded:true~bound:2~gamma:4")
    scene, said = choose(visit, VIEW, "sampling")
    assert (drawn(scene), visit.page["gamma"]) == (["Standard"], 2)
    assert "γ is 2" in said


def test_intervals_open_on_an_example_which_the_sets_do_not_keep():
    visit = Visit()
    assert choose(visit, VIEW, "intervals")[0].pictures["intervals"].series
    assert choose(visit, VIEW, "sets")[0].pictures["sets"].draggable
    choose(visit, VIEW, "intervals")
    assert "sets" in choose(visit, "data", "none")[0].pictures


@pytest.mark.parametrize(
    ("name", "text", "filled"), [("methods", "mes", "bound"), ("quantities", "coverage", "gammas")]
)
def test_a_sweep_fills_in_what_a_tick_needs(name, text, filled):
    visit = opened("sweeps")
    scene, said = choose(visit, name, text)
    assert [note for note in scene.notes if note.level == "error"] == []
    assert visit.page[filled] in said
    assert visit.page[filled]


@pytest.mark.parametrize("page", PAGES)
def test_every_setting_and_button_has_help(page):
    made = opened(page).page
    assert [name for name, each in (made.fields | made.tools).items() if not each.help.strip()] == []


@pytest.mark.parametrize(
    "link",
    [
        "normal",
        "normal~view:sampling",
        "normal~view:intervals~data:eight-schools",
        "minimax~methods:csq",
        "minimax~model:bounded-normal-mean~methods:scr~view:sizes",
        "minimax~model:bounded-normal-mean~methods:scr~view:sampling",
        "reliability",
        "reliability~view:simulate~replications:10",
        "sweeps~quantities:coverage,dominates~gammas:1.5",
        "sweeps~subject:supernovae",
        "papers~item:belyaev-example",
    ],
)
def test_every_column_has_help_and_no_text_is_code(link):
    visit = opened(link)
    scene = visit.scene()
    assert [column.title for column in scene.table.shown_columns if not column.help] == []
    controls = [spec for row in form.rows(visit.page) for spec in row]
    texts = [spec["label"] for spec in controls] + [label for spec in controls for _, label in spec.get("options", [])]
    texts += [note.text for note in scene.notes] + [column.title for column in scene.table.shown_columns]
    texts += [cell for row in scene.table.rows for cell in row if isinstance(cell, str)]
    texts += [f"{each.title} {each.x_label} {each.y_label}" for each in scene.pictures.values()]
    assert [text for text in texts if re.search(r"omega_m|\b(csq|h0|scr|mes)\b", text)] == []


def test_the_glossary_explains_the_terms():
    sent = []
    Messages(Visit(), sent.append).handle({"press": "glossary"})
    terms = [
        "Coverage",
        "Gamma",
        "Scaled expected volume",
        "Floor",
        "Egg",
        "A and B",
        "Inclusion",
        "Regret",
        "Least fav",
    ]
    assert [term for term in terms if f"<h2>{term}" not in sent[0]["glossary"]] == []


@pytest.mark.parametrize("ends", [None, [0, 1, 2], [0, 1, 2, None], [0, 1, 2, float("inf")], "0123"])
def test_a_zoom_that_is_not_four_numbers_is_no_zoom(ends):
    messages = Messages(Visit(), print)
    messages.handle({"zoom": [0, 1, 2, 3]})
    assert messages.zoom == ((0, 1), (2, 3))
    messages.handle({"zoom": ends})
    assert messages.zoom is None


def test_a_file_in_pieces_arrives_whole():
    visit, content = opened("normal~data:file"), b"name,est,se\na,1,1\nb,2,1\nc,0,2\n"
    messages = Messages(visit, print)
    for start in range(0, len(content), 12):
        data = base64.b64encode(content[start : start + 12]).decode()
        messages.handle({"upload": "file", "start": start, "size": len(content), "data": data})
    assert any("Read 3 rows" in note.text for note in visit.scene().notes)
