import json
import re
import signal
import time

import psutil
import pytest
from playwright.sync_api import expect

from benchmarks import served
from compute.normal_mean import confidence_set
from explorer.content.lessons import lessons
from explorer.papers import catalogue

LINKS = (served.ROOT / "tests" / "fixtures" / "links-1.txt").read_text().split()


def test_the_first_page_teaches_and_fits_a_projector(tab):
    tab.open().assert_sound()
    tab.shows("▼ 0.94551", ".results")
    box = tab.page.locator(".results").bounding_box()
    assert box["y"] + box["height"] <= 768
    assert tab.page.locator("aside").evaluate("el => el.scrollHeight <= el.clientHeight")
    (x0, y0), (x1, y1) = tab.place("sets", 0, 0), tab.place("sets", 1, 1)
    assert x1 - x0 == pytest.approx(y0 - y1, rel=0.02)
    tab.page.mouse.move(*tab.place("volume", 0.2, 0.512), steps=3)
    expect(tab.page.locator(".bk-tooltip-content:visible")).to_contain_text("Tseng–Brown")


def test_x_redraws_during_a_drag_and_axes_hold_still(tab):
    tab.open().page.mouse.move(*tab.place("sets", 1.5, 0))
    before = tab.place("volume", 5, 0.5)
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.place("sets", 3, 0), steps=8)
    box = tab.page.get_by_label("Data |x|", exact=True).element_handle()
    tab.page.wait_for_function("box => Math.abs(box.value - 3) < 0.1", arg=box)
    tab.page.mouse.up()
    tab.page.get_by_label("Alpha slider").press("ArrowRight")
    expect(tab.settle().page.get_by_label("Alpha", exact=True)).to_have_value("0.06")
    assert tab.place("volume", 5, 0.5) == before


@pytest.mark.slow
def test_x_stays_under_a_pointer_that_rests_near_the_edge(tab):
    tab.open().page.mouse.move(*tab.place("sets", 1.5, 0))
    x, y = tab.place("sets", 4.5, 0)
    tab.page.mouse.down()
    for step in range(8):
        tab.page.mouse.move(x + step % 2, y, steps=3)
        tab.settle()
    tab.page.mouse.up()
    assert float(tab.settle().page.get_by_label("Data |x|", exact=True).input_value()) == pytest.approx(4.5, abs=0.1)
    tab.page.wait_for_function(
        "view => view.model.x_range.end > 7.5", arg=tab.page.evaluate_handle(served.PLOT, "sets")
    )


@pytest.mark.slow
def test_fast_slider_moves_end_on_the_last_value(tab):
    tab.open().page.get_by_label("Dimension p slider").focus()
    for key in (["ArrowRight"] * 20 + ["ArrowLeft"] * 19) * 3:
        tab.page.keyboard.press(key)
    tab.settle().shows(f"{confidence_set('tseng-brown', 7).scaled_expected_volume(0):.4g}", ".results")


def test_a_bad_entry_gets_a_message(tab):
    tab.open().type("Alpha", "95").shows("alpha must be a number from 0.001 to 0.5, not 95")
    tab.type("Alpha", "0.1").assert_sound()


@pytest.mark.slow
def test_a_solve_improves_live_and_can_be_cancelled(tab):
    tab.page.goto(f"{tab.url}?s=1~normal~methods:standard,optimized-sphere~dim:30~unknown_variance:true~df:4~end")
    tab.shows("(provisional)", ".results")
    tab.press("Cancel").shows("Not yet verified", ".results")
    expect(tab.page.get_by_role("button", name="Resume")).to_be_visible()


@pytest.mark.slow
def test_a_design_is_saved_and_verified_when_opened(tab, tmp_path):
    design = json.loads(tab.open("normal~methods:optimized-sphere~dim:5").download("Save optimised sphere"))
    (tmp_path / "good.json").write_text(json.dumps(design))
    (tmp_path / "bad.json").write_text(
        json.dumps(design | {"radii": [0.9 * r for r in design["radii"][:-1]] + design["radii"][-1:]})
    )
    tab.type("Dimension p", "3").upload("Open a saved design", tmp_path / "bad.json")
    tab.shows("does not keep its coverage")
    tab.upload("Open a saved design", tmp_path / "good.json")
    tab.shows("Opened design", ".results")
    expect(tab.page.get_by_label("Dimension p", exact=True)).to_have_value("5")


@pytest.mark.slow
def test_two_visitors_solve_at_once_and_see_only_their_own(visitors, tmp_path):
    first, second = visitors(), visitors(viewport={"width": 820, "height": 1100}, has_touch=True)
    first.open("normal~data:file~view:intervals").type(
        "Or paste a table", "name\test\tse\n<img src=x>\t1\t1\n=1+1\t2\t1\nc\t0\t2"
    )
    first.shows("<img src=x>", ".results")
    first.settle().page.mouse.move(*first.place("intervals", 1, 0), steps=3)
    expect(first.page.locator(".bk-tooltip-content:visible").last).to_contain_text("<img src=x>")
    second.open("normal~data:file").shows("Open a file or paste a table")
    for each, method in ((first, "Minimax size"), (second, "Minimax regret")):
        each.choose("Data", "eight-schools").page.get_by_label(method).check()
    for each, method in ((first, "Minimax size"), (second, "Minimax regret")):
        each.settle().shows(method, ".results")
        each.assert_sound()
    assert second.page.locator("main").evaluate("el => el.scrollWidth <= el.clientWidth")


@pytest.mark.slow
def test_uploads_give_the_right_answers(tab, real_data, tmp_path):
    tab.open("normal~data:file~view:intervals~contrasts:true").upload(
        "Open or drop a file", real_data / "means" / "PlantGrowth.csv"
    )
    tab.shows("dimension 2, df = 27, |x| = 3.1132")  # the root of twice the ANOVA F
    tab.press("Reliability").choose("Components", "file").upload(
        "Open or drop a file", real_data / "reliability" / "pumps.csv"
    )
    tab.shows("Read 10 rows: failures from failures")
    # The published file itself would be kept, and so would change the Papers page of every later test.
    (tmp_path / "SN.txt").write_bytes((real_data / "supernovae" / "SN.txt").read_bytes() + b"\n")
    tab.open("minimax~sample:file~methods:scr").upload("Open or drop a file", tmp_path / "SN.txt")
    tab.type("Keep rows with COLUMN=VALUE", "quality=Gold").type("Least redshift", "0.0233").type(
        "Add to the moduli", "-0.32"
    )
    tab.shows("= 0.3423, H₀ = 72.72, chi-square 158.75")
    tab.type("Add to the moduli", "0.3").shows("pressed against the edge")
    tab.press("Widen the parameter space").shows("= 0.3423")


def test_a_columns_menu_changes_the_reading(tab):
    tab.open("normal~data:file~view:intervals~intervals:sidak")
    tab.type("Or paste a table", "site,<b>old</b>,new,se\na,1.25,7.5,1\nb,NA,NA,NA\nc,2.25,8.5,1")
    tab.shows("not yet read", ".reading")
    tab.choose("Role of new", "value").shows("7.5", ".results")
    tab.shows("Left out: no usable value", ".reading")
    tab.choose("Role of <b>old</b>", "value").shows("1.25", ".results")
    tab.assert_sound()


@pytest.mark.slow
def test_an_oversize_file_is_refused_and_a_large_one_read(tab, tmp_path):
    (tmp_path / "huge.csv").write_bytes(bytes(51 * 2**20))
    (tmp_path / "large.csv").write_text(
        "group,value\n" + "".join(f"group number {i % 2},{i % 7}.000000001\n" for i in range(700_000))
    )
    tab.open("normal~data:file~view:intervals").upload("Open or drop a file", tmp_path / "huge.csv")
    tab.shows("larger than the limit of 50 MB")
    tab.upload("Open or drop a file", tmp_path / "large.csv")
    tab.shows("Read 700,000 rows")


@pytest.mark.slow
def test_repeated_sampling(tab):
    tab.open("normal~view:sampling").press("1,000").press("Play / pause")
    tab.page.wait_for_url(re.compile(r"~draws:1(?!00[012])\d{3}~"), wait_until="commit")
    tab.press("Play / pause").press("Present").press("Dark").assert_sound()
    tab.open("minimax~model:bounded-normal-mean~view:sizes~methods:mes,scr").page.mouse.click(*tab.place("size", 2, 1))
    tab.shows("Wins", ".results")
    tab.settle().assert_sound()


def test_the_table_of_components_is_editable(tab):
    tab.open("reliability").shows("0.982181", ".results")
    tab.type("Failures, row 3", "-1").shows("failures in row 3 must be")
    tab.type("Failures, row 3", "2").press("Add a row").assert_sound()
    expect(tab.page.locator(".results")).not_to_contain_text("0.982181")


@pytest.mark.slow
def test_a_sweep_runs_stops_resumes_and_opens_a_point(tab):
    tab.open("sweeps~methods:james-stein~dim:3..14~df:6,7").press("Run / resume")
    expect(tab.page.locator(".results tbody tr").nth(1)).to_be_visible()
    tab.press("Stop").shows("Press Run")
    kept = tab.page.locator(".results tbody tr").count()
    tab.page.reload()
    assert 2 <= kept <= tab.settle().page.locator(".results tbody tr").count() < 24
    tab.press("Run / resume").shows("24 of 24 rows. Finished.")
    assert tab.download("CSV").count(b",ok,") == 24
    tab.page.mouse.click(*tab.place("sweep", 9, 1))
    expect(tab.page.get_by_label("Dimension p", exact=True)).to_have_value("9")


@pytest.mark.slow
def test_a_heat_map_gives_its_values_and_opens_a_cell(tab):
    tab.open("sweeps~methods:tseng-brown~dim:3~A:1,2,3,4~B:0.5,1,2,3~quantities:volume_at_zero").press("Run / resume")
    tab.shows("16 of 16 rows. Finished.")
    tab.page.mouse.move(*tab.place("sweep", 2, 1), steps=3)
    volume = confidence_set("tseng-brown", 3, A=2, B=1).scaled_expected_volume(0)
    expect(tab.page.locator(".bk-tooltip-content:visible")).to_contain_text(f"{volume:.6g}")
    tab.page.mouse.click(*tab.place("sweep", 2, 1))
    expect(tab.page.get_by_role("textbox", name="A: ")).to_have_value("2")
    expect(tab.page.locator(".bk-tooltip-content:visible", has_text="value")).to_have_count(0)


@pytest.mark.slow
def test_a_finger_drags_x_and_not_the_page(visitors):
    tab = visitors(viewport={"width": 820, "height": 700}, has_touch=True, is_mobile=True).open()
    assert tab.page.evaluate("innerWidth") == 820
    tab.swipe([tab.place("sets", 0, -2 + i / 2) for i in range(9)])
    tab.page.wait_for_url(re.compile(r"~angle:\d\d"), wait_until="commit")
    assert tab.page.locator("main").evaluate("el => el.scrollTop") == 0


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.split("~")[1])
def test_a_link_restores_the_same_picture(tab, link):
    tab.open(link[2:-4]).assert_sound(plots="~sweeps~" not in link)
    tab.page.wait_for_url(re.compile("~enlarged:"), wait_until="commit")  # the page has written its own
    address, shown = tab.page.url, tab.page.locator(".results").inner_text()
    tab.page.goto(address)
    expect(tab.settle().page.locator(".results")).to_have_text(shown, use_inner_text=True)
    assert set(link.split("~")[1:]) <= set(address.split("~"))


@pytest.mark.parametrize(
    "names", [list(lessons())[:2], pytest.param(list(lessons())[2:], marks=pytest.mark.slow)], ids=["first", "others"]
)
def test_every_lesson(tab, names):
    tab.open().press("Lessons")
    for name in names:
        tab.choose("Lesson", name)
        for number, step in enumerate(lessons()[name].steps):
            (tab.press("Next step") if number else tab).shows(step.title)
            tab.assert_sound()


def test_every_card(tab):
    for page in ("normal~methods:", "minimax~methods:", "reliability"):
        tab.open(f"{page}~view:cards").shows("Bibliography")
        tab.assert_sound(plots=False)


def presets():
    quick = [name for name in catalogue.items() if name.startswith(("tb", "belyaev", "ss-table"))]
    return [quick, pytest.param([name for name in catalogue.items() if name not in quick], marks=pytest.mark.slow)]


@pytest.mark.parametrize("names", presets(), ids=lambda names: names[0])
def test_every_figure_and_table_of_the_papers(tab, names):
    tab.open("papers").page.set_default_timeout(400_000)
    for name in names:
        tab.page.get_by_label("Figure or table").select_option(name)
        expect(tab.page.locator(".frame[aria-busy]")).to_have_attribute("aria-busy", "false", timeout=400_000)
        tab.shows(catalogue.items()[name].about[:20])
        tab.assert_sound(plots=name not in ("ss-areas", "ss-table-1", "ss-table-2", "ss-table-3", "tb-table-2"))
        expect(tab.page.locator(".results")).not_to_contain_text("UNEXPLAINED")


MODEL = """
from compute import minimax
def mean(theta):
    if FAULTY:
        raise RuntimeError("no such planet")
    return theta
model = minimax.GaussianModel(mean, dict.fromkeys("abc", (-1, 1)), sigma=1)
"""


@pytest.mark.slow
@pytest.mark.parametrize("faulty", [False, True])
def test_a_users_model_is_served(visitors, tmp_path, faulty):
    (tmp_path / "model.py").write_text(MODEL.replace("FAULTY", str(faulty)))
    with served.serving(options=["--model", str(tmp_path / "model.py")]) as server:
        tab = visitors(server.url).open("minimax~methods:mes,scr")
        if faulty:
            tab.shows("mean failed: RuntimeError: no such planet")
            tab.press("Normal mean")
        else:
            tab.type("Parameter up", "3").type("Observed values", "2, 0, 1").shows("Best fit: a = 1")
        tab.assert_sound()
        tab.page.close()


@pytest.mark.slow
def test_a_served_model_shows_its_islands(visitors, tmp_path):
    (tmp_path / "model.py").write_text("from benchmarks.models import Oscillation\n\nmodel = Oscillation()\n")
    with served.serving(options=["--model", str(tmp_path / "model.py")]) as server:
        tab = (
            visitors(server.url)
            .open("minimax~methods:lr~truth:-2.2,1.6")
            .type("Observed values", "130 126 155 140 140")
        )
        pieces = tab.page.get_by_role("row", name="Likelihood ratio").get_by_role("cell").nth(-3)
        assert int(pieces.inner_text()) > 1
        assert tab.page.evaluate(served.POINTS, "regions") > 200
        tab.assert_sound()
        tab.page.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "ending",
    [signal.SIGINT, signal.SIGKILL] if hasattr(signal, "SIGKILL") else [signal.SIGTERM],
)
def test_no_worker_outlives_the_server(visitors, ending, empty_cache):
    with served.serving(served.ROOT / "app.py") as server:
        tab = visitors(server.url)
        tab.page.goto(
            f"{tab.url}?s=1~normal~methods:optimized-radius,optimized-sphere~dim:50~alpha:0.001~unknown_variance:true~df:3~end"
        )
        tab.shows("expected volume", ".status")
        family = server.family()
        server.process.send_signal(ending)
        server.process.wait(30)
        deadline = time.monotonic() + 10
        while alive := [each for each in family if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]:
            assert time.monotonic() < deadline, alive
            time.sleep(0.1)
        tab.close_after_network_errors()
