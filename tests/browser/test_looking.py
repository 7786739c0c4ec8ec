"""Looking closely: the first screen, enlarging, exports, help, and a phone."""

import ast
import io
import re
from xml.etree import ElementTree

import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks import served
from compute.normal_mean import confidence_set
from explorer.content.lessons import lessons

PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
RANGES = "({model: {x_range: x, y_range: y}}) => [x.start, x.end, y.start, y.end]"
SERIES = "(view, name) => view.model.renderers.find(renderer => renderer.name == name)"


def first_value(tab, plot, series):
    return tab.enlarged(plot).evaluate(f"(view, name) => ({SERIES})(view, name).data_source.data.y[0]", series)


def is_shown(tab, plot, series):
    return tab.enlarged(plot).evaluate(f"(view, name) => ({SERIES})(view, name).visible", series)


def test_the_first_screen_is_a_large_egg_and_no_view_opens_blank(tab):
    tab.open(None).assert_sound()
    (left, _), (right, _) = tab.place("sets", 0.9, 0), tab.place("sets", 7, 0)
    assert right - left > 300
    tab.page.get_by_label("Minimax size").check()
    tab.shows("Known bound is now on", ".notes")
    tab.settle().view("Intervals").assert_sound()
    tab.press("Sweeps").shows("20 of 20 rows. Finished.")
    tab.assert_sound()


@pytest.mark.slow
def test_an_enlarged_plot_follows_the_sliders_and_keeps_its_zoom_and_legend(tab):
    tab.open().page.mouse.click(*tab.place("volume", 8, 0.5))
    whole = tab.enlarged("volume").evaluate(RANGES)
    egg = confidence_set("tseng-brown", 4)
    tab.page.mouse.move(*tab.place("volume", 2, egg.scaled_expected_volume(2)), steps=3)
    expect(tab.page.locator(".bk-tooltip-content:visible")).to_contain_text("Tseng–Brown")
    tab.page.mouse.wheel(0, -300)
    tab.page.wait_for_function("([view, end]) => view.model.x_range.end < end", arg=[tab.enlarged("volume"), whole[1]])
    before = tab.enlarged("volume").evaluate(RANGES)
    tab.page.mouse.down()
    tab.page.mouse.move(600, 300, steps=4)
    tab.page.mouse.up()
    zoomed = tab.enlarged("volume").evaluate(RANGES)
    assert zoomed[0] != before[0]
    tab.page.locator(".enlarged").get_by_text("Standard").click()

    tab.type("Alpha", "0.2")
    expected = confidence_set("tseng-brown", 4, 0.2).scaled_expected_volume(0)
    assert first_value(tab, "volume", "Tseng–Brown") == pytest.approx(expected)
    assert (tab.enlarged("volume").evaluate(RANGES), is_shown(tab, "volume", "Standard")) == (zoomed, False)

    tab.page.get_by_label("Berger").check()  # another series, so the plot is made again
    expect(tab.page.locator(".enlarged").get_by_text("Berger")).to_be_visible()
    assert tab.enlarged("volume").evaluate(RANGES) == pytest.approx(zoomed)
    assert (is_shown(tab, "volume", "Standard"), is_shown(tab, "volume", "Berger")) == (False, True)

    tab.page.locator(".enlarged [title=Reset]").click()
    tab.page.wait_for_function("view => view.model.x_range.end > 12", arg=tab.enlarged("volume"))
    tab.page.keyboard.press("Escape")
    expect(tab.page.locator(".chart:visible")).to_have_count(6)


@pytest.mark.slow
def test_an_export_keeps_the_zoom_and_a_lessons_step_does_not(tab):
    tab.open("normal~methods:standard,james-stein~focus:coverage~enlarged:true").press("Export")
    view = tab.enlarged("coverage")
    view.evaluate("view => view.model.right[0].items[0].renderers.forEach(each => { each.visible = false })")
    tab.page.mouse.move(*tab.place("coverage", 3, 0.96))
    tab.page.mouse.wheel(0, -400)
    tab.page.wait_for_function("view => view.model.x_range.start > 0", arg=view)
    tab.page.wait_for_timeout(500)
    script = tab.settle().download("Plot Python").decode()
    picture = ast.literal_eval(script.partition("picture = ")[2].partition("\n\nfigure")[0].replace("nan", "None"))
    assert picture["zoom"][0] == pytest.approx(view.evaluate("({model: {x_range}}) => [x_range.start, x_range.end]"))
    hidden = view.evaluate("view => view.model.right[0].items[0].label.value")
    labels = [series["label"] for series in picture["series"]]
    assert hidden not in labels
    assert "James–Stein" in labels
    tab.press("Lessons").choose("Lesson", "dips")
    tab.page.wait_for_function(f"{served.PLOT}('coverage')?.model.x_range.start < 0")


@pytest.mark.slow
def test_present_has_the_warning_the_table_to_edit_and_the_plot_to_drag(tab):
    tab.open().press("Lessons").choose("Lesson", "bound").press("Present")
    tab.enlarged("volume")
    served.wait_for_plot(tab.page, "sets")
    tab.choose("Lesson", "rates").type("Failures, row 1", "3").shows("voids the guarantee")
    tab.choose("Lesson", "shadows").press("Next step").shows("Do not report it")


@pytest.mark.slow
@pytest.mark.parametrize("name", lessons())
def test_a_projector_shows_the_plot_and_the_rows_that_a_step_quotes(tab, name):
    tab.open().press("Lessons").press("Present").choose("Lesson", name)
    for number, step in enumerate(lessons()[name].steps):
        if number:
            tab.press("Next step")
        if step.quotes:
            tab.page.wait_for_timeout(500)
            in_table = "notes" not in step.needs and step.settings.get("view") != "intervals"
            for part in (tab.settle().page.locator(".enlarged"), *[tab.page.locator(".results tr").last] * in_table):
                box = part.bounding_box()
                assert box["y"] + box["height"] <= 768, step.title


@pytest.mark.slow
def test_an_enlarged_log_axis_has_ticks_all_along(tab):
    tab.open("normal~dim:10~methods:casella-hwang~log_volume:true~focus:volume~enlarged:true")
    ticks = "view => view.axis_views.find(axis => axis.dimension == 1).tick_coords.major[1]"
    assert tab.enlarged("volume").evaluate(ticks) == pytest.approx([0.05, 0.1, 0.2, 0.5, 1])


def test_present_mode_keeps_an_equal_scale_and_drags_x(tab):
    tab.open("normal~present:true").enlarged("sets")
    for start, end in ((1.5, 3), (3, 2)):  # the update after the first drag must not turn on the pan tool
        tab.page.mouse.move(*tab.place("sets", start, 0))
        tab.page.mouse.down()
        tab.page.mouse.move(*tab.place("sets", end, 0), steps=6)
        tab.settle().page.mouse.up()
        norm = tab.settle().page.get_by_label("Data |x|", exact=True).input_value()
        assert float(norm) == pytest.approx(end, abs=0.1)
    (x0, y0), (x1, y1) = tab.place("sets", 0, 0), tab.place("sets", 1, 1)
    assert x1 - x0 == pytest.approx(y0 - y1, rel=0.02)


def test_regions_are_framed_with_the_whole_space_a_click_away(tab):
    def width():
        return tab.page.evaluate_handle(served.PLOT, "regions").evaluate("view => view.model.x_range.end")

    tab.open("minimax~methods:mle,csq").shows("Partly outside this frame: Chi-square")
    assert width() < 0.45
    tab.press("Whole space").page.wait_for_function(f"{served.PLOT}('regions').model.x_range.end > 0.69")
    expect(tab.page.locator("main")).not_to_contain_text("Partly outside")


def test_each_export(tab, browser, tmp_path):
    tab.open().press("Export").choose("Plot", "coverage")
    assert Image.open(io.BytesIO(tab.download("PNG"))).width > 1000
    assert "Casella–Hwang" in ElementTree.fromstring(tab.download("SVG")).itertext()
    assert b"Nominal,0.0,0.95" in tab.download("Plot CSV")
    assert b"figures.redraw(picture)" in tab.download("Plot Python")
    assert b"Casella\xe2\x80\x93Hwang,0.9455" in tab.download("Table CSV")
    assert b"normal_mean.confidence_set('standard'" in tab.download("Table Python")
    (tmp_path / "plot.html").write_bytes(tab.download("HTML"))
    offline, requests = browser.new_page(offline=True), []
    offline.on("request", lambda request: requests.append(request.url))
    offline.goto((tmp_path / "plot.html").as_uri())
    expect(offline.get_by_text("Casella–Hwang")).to_be_visible()
    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "plot.html").as_uri()]
    offline.close()


@pytest.mark.slow
def test_help_by_mouse_and_keyboard_and_the_glossary(tab):
    tip = tab.open().page.get_by_role("tooltip")
    tab.page.get_by_text("Truth γ = |θ|").hover()
    expect(tip).to_contain_text("how far the truth is from the guess")
    tab.page.locator("th", has_text="At worst").get_by_role("button").hover()
    expect(tip).to_contain_text("greatest mean volume")
    tab.page.get_by_role("slider", name="A: ").press("Tab")
    expect(tip).to_contain_text("θ / (A + Bγ²)")
    tab.page.keyboard.press("Escape")
    expect(tip).to_be_hidden()
    tab.page.get_by_role("tab", name="The sets").press("ArrowLeft")
    tab.shows("Bibliography")
    tab.press("Glossary").shows("Least favourable prior", "dialog")


def test_a_phone_has_one_column_of_plots_first_and_a_drawer(visitors):
    tab = visitors(**PHONE).open(None)
    tab.assert_sound()
    boxes = [chart.bounding_box() for chart in tab.page.locator(".chart:visible").all()]
    assert all(box["width"] > 360 for box in boxes)
    assert boxes[0]["y"] < 140
    assert tab.page.locator("main").evaluate("el => el.scrollWidth <= el.clientWidth && innerWidth == 390")
    expect(tab.page.locator("aside")).to_be_hidden()

    tab.swipe([tab.place("sets", 4.5, i / 3) for i in range(8)])
    tab.page.wait_for_url(re.compile(r"~angle:2\d"), wait_until="commit")

    tab.page.get_by_label("Show or hide the controls").tap()
    expect(tab.page.locator("aside")).to_be_visible()
    assert tab.page.locator("aside").bounding_box()["y"] > boxes[0]["y"] + boxes[0]["height"]
    tab.page.locator(".control", has_text="Dimension p").get_by_label("Help").tap()
    expect(tab.page.get_by_role("tooltip")).to_contain_text("How many means")

    tab.page.get_by_role("button", name="Enlarge: The sets").tap()
    assert tab.enlarged("sets").evaluate("view => view.frame.bbox.width") > 280
    tab.swipe([tab.place("sets", 4.5, 2 - i / 2) for i in range(8)])
    tab.page.wait_for_url(re.compile(r"~angle:-\d"), wait_until="commit")
    tab.press("Lessons")
    assert tab.page.locator(".lesson").bounding_box()["y"] < 200


def test_a_series_that_comes_and_goes_does_not_make_the_plot_again(tab):
    tab.open("normal~methods:standard,berger~focus:ratio~enlarged:true")
    first = tab.enlarged("ratio").evaluate("view => view.model.id")
    entry = tab.page.locator(".enlarged").get_by_text("Berger")
    tab.page.get_by_label("Berger").uncheck()
    expect(entry).to_be_hidden()
    tab.page.get_by_label("Berger").check()
    expect(entry).to_be_visible()
    assert first_value(tab.settle(), "ratio", "Berger") == pytest.approx(confidence_set("berger", 4).radius_ratio(0))
    assert tab.enlarged("ratio").evaluate("view => view.model.id") == first


@pytest.mark.slow
def test_the_sets_stay_large_beside_six_more_plots(tab):
    tab.open("normal~dim:3~methods:tseng-brown,optimized-sphere,optimal-shape").assert_sound()
    sets, *others = (chart.bounding_box() for chart in tab.page.locator(".chart:visible").all())
    assert len(others) == 6
    assert all(box["width"] * box["height"] < sets["width"] * sets["height"] / 3.5 for box in others)
    assert max(box["y"] + box["height"] for box in others) < 768
