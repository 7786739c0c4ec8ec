"""HoloViews figures, the exports that go through them, and the pictures that both draw."""

import io
import runpy
from functools import cache
from pathlib import Path

import holoviews as hv
import nbclient
import nbformat
import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex
from PIL import Image

from compute import minimax
from compute.errors import InputError
from compute.normal_mean import Analysis, confidence_set
from explorer import figures
from explorer.exports import export
from explorer.pages.visit import Visit
from explorer.plots import minimax as plots
from explorer.plots import overlay, sweeps
from explorer.plots.heat import BANDS, Heat
from explorer.plots.picture import INK, Picture

ROOT = Path(__file__).parents[2]
STANDARD, EGG = confidence_set("standard", 3), confidence_set("tseng-brown", 3)


@pytest.fixture(autouse=True)
def no_warning_from_holoviews(monkeypatch):
    """It logs a failed hook or an unknown option, and carries on."""
    import param

    monkeypatch.setattr(param.parameterized, "warnings_as_exceptions", True)


@cache
def pictures(link):
    visit = Visit()
    visit.open_link(f"1~{link}~end")
    return visit.scene().pictures


def curve(figure, label):
    return next(each for each in figure if isinstance(each, hv.Curve) and each.label == label)


def legend(figure):
    return [item.label.value for item in hv.render(figure, backend="bokeh").legend[0].items]


@pytest.mark.parametrize(
    ("function", "number"),
    [
        (figures.coverage, EGG.coverage),
        (figures.expected_volume, EGG.scaled_expected_volume),
        (figures.radius_ratio, EGG.radius_ratio),
        (lambda sets: figures.inclusion(sets, gamma=2), lambda x: EGG.inclusion(2, x)),
    ],
)
def test_a_curve_holds_the_librarys_numbers_and_renders_in_both_back_ends(function, number):
    figure = function([STANDARD, EGG])
    drawn = curve(figure, "Tseng–Brown")
    np.testing.assert_allclose(drawn["y"], number(drawn["x"]), atol=1e-9)
    assert [label for label in legend(figure) if label != "γ"][-2:] == ["Standard", "Tseng–Brown"]
    assert hv.render(figure, backend="bokeh").legend[0].click_policy == "hide"
    (axes,) = hv.render(figure, backend="matplotlib").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == legend(figure)
    assert (axes.get_xlabel(), axes.get_ylabel()) == tuple(each.label for each in drawn.dimensions())


def test_the_outline_is_the_edge_of_the_set():
    points = curve(figures.sets(EGG, norm_x=4.5), "Tseng–Brown").array() - [4.5, 0]
    for scale, inside in ((0.995, True), (1.005, False)):
        theta = np.pad(scale * points + [4.5, 0], ((0, 0), (0, 1)))
        assert (EGG.contains(theta, [4.5, 0, 0]) == inside).all()


def test_matplotlib_fills_a_set_in_its_colour_and_ends_a_line_at_its_end():
    (axes,) = hv.render(figures.sets(EGG), backend="matplotlib").axes
    assert to_hex(axes.collections[0].get_facecolor()[0]) == to_hex(axes.lines[0].get_color())
    assert axes.lines[0].get_solid_capstyle() == "butt"


def test_the_sets_turn_with_x():
    series = {each.label: each for each in pictures("normal~methods:standard~norm_x:2~angle:90")["sets"].series}
    assert (series["x"].x[0], series["x"].y[0]) == pytest.approx((0, 2))
    np.testing.assert_allclose(np.hypot(series["Standard"].x, series["Standard"].y - 2), 3.0802, rtol=1e-4)


def test_a_shortfall_is_marked_exactly_where_it_is():
    series = {each.label: each for each in pictures("normal~methods:casella-hwang")["coverage"].series}
    whole, short = series["Casella–Hwang"], series["Falls short: Casella–Hwang"]
    assert np.isfinite(short.y[whole.y < 0.9499]).all()
    assert np.isnan(short.y[whole.y >= 0.95]).all()


def test_figures_compose_and_the_axes_grow_to_hold_both():
    both = figures.sets(STANDARD, norm_x=0) * figures.sets(EGG, norm_x=20) * hv.HLine(1)
    plot = hv.render(both, backend="bokeh")
    assert plot.x_range.start < -2.8
    assert plot.x_range.end > 22.7
    assert (plot.title.text, plot.output_backend) == ("The sets", "canvas")
    left, right = hv.render(figures.coverage(EGG) + both, backend="matplotlib").axes
    assert left.get_legend().get_window_extent().x1 < right.get_tightbbox().x0


def test_sets_of_one_method_are_told_apart():
    figure = figures.coverage([EGG, confidence_set("tseng-brown", 3, 0.1, A=2)])
    assert legend(figure) == ["Nominal", "Tseng–Brown (alpha = 0.05, A = 1)", "Tseng–Brown (alpha = 0.1, A = 2)"]
    assert sorted(each["y"][0] for each in figure if each.label == "Nominal") == [0.9, 0.95]
    assert len({each.opts.get("style", backend="bokeh").kwargs["color"] for each in figure}) == 3


def test_the_floor_is_drawn_only_where_the_sets_share_one():
    assert legend(figures.expected_volume([STANDARD, EGG]))[0] == "Floor"
    assert "Floor" not in legend(figures.expected_volume([EGG, confidence_set("tseng-brown", 5)]))


def test_intervals_are_those_of_the_analysis():
    data = Analysis([2.1, -0.4, 1.2], [0.8, 0.6, 0.9])
    ends = curve(figures.intervals(data, EGG), "Tseng–Brown")["x"].reshape(3, 3)[:, :2]
    np.testing.assert_allclose(ends.T, data.intervals(EGG)[1:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: figures.coverage([]), "sets must be"),
        (lambda: figures.coverage("standard"), "sets must be"),
        (lambda: figures.sets(EGG, norm_x=-1), "norm_x must be"),
        (lambda: figures.inclusion(EGG, gamma=np.nan), "gamma must be"),
        (lambda: figures.intervals(Analysis([1, 2], 1), EGG), "dim 2"),
        (lambda: figures.intervals(Analysis([1, 2, 3], 1), EGG, labels=["a"]), "labels must"),
        (lambda: figures.save(hv.Curve([]), "plot.pdf"), "path must end"),
        (lambda: figures.redraw({"version": 1}), "lost or changed"),
        (lambda: figures.redraw({"version": 2}), "version 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def sweep_map():
    records = [{"A": a, "B": b, "volume": a * b} for a in (1, 2, 3) for b in (1, 2, 4)][:-1]
    return sweeps.heat_map(records, {"A": [1, 2, 3], "B": [1, 2, 4]}, "volume", None)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pictures("normal~log_volume:true")["volume"],
        lambda: pictures("normal~view:intervals~data:eight-schools")["intervals"],
        lambda: pictures("minimax~methods:csq,scr")["regions"],
        pytest.param(lambda: pictures("minimax~methods:scr~view:sizes")["regret"], marks=pytest.mark.slow),
        lambda: pictures("reliability~data:two")["sets"],
        lambda: pictures("papers~item:belyaev-example")["comparison"],
        sweep_map,
    ],
    ids=["volume", "intervals", "regions", "regret", "reliability", "papers", "sweep"],
)
def test_exported_python_redraws_the_very_figure(make, tmp_path, monkeypatch):
    picture = make()
    monkeypatch.chdir(tmp_path)
    Path("plot.py").write_bytes(export.picture_script(picture))
    assert isinstance(runpy.run_path("plot.py")["figure"], hv.Overlay)
    assert Path("plot.svg").read_bytes() == export.image(export.as_json(picture), "svg")
    assert picture.x_label in Path("plot.svg").read_text(encoding="utf-8")


def test_a_script_of_version_1_still_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = runpy.run_path(str(ROOT / "tests" / "fixtures" / "plot-1.txt"))["figure"]
    assert curve(figure, "Edge")["y"].tolist() == [1, 2]
    np.testing.assert_array_equal(figure.QuadMesh.I.dimension_values("value", flat=False)[:, 0], [1, 2, 4])


def test_a_users_words_stay_words():
    words = r"_$$\frac{x}$$ {0} </script><b>"
    picture = Picture(words, words, words, y_ticks=[words])
    picture.add(words, [0, 1], 0, INK)
    assert (
        export.image(export.as_json(picture), "svg").decode().count(r"_$$\frac{x}$$ {0} &lt;/script&gt;&lt;b&gt;") == 5
    )
    assert "</script><b>" not in export.image(export.as_json(picture), "html").decode()
    assert "$$" not in hv.render(overlay.overlay(picture), backend="bokeh").title.text


def test_a_hole_is_not_filled_but_an_island_in_it_is():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1.0]])
    picture = Picture("")
    picture.add_rings("rings", [2 * square, 3 * square, square], INK, legend=False)
    assert [shapely.Polygon(outer, holes).area for outer, *holes in overlay.nested(picture.series[0])] == [20, 4]
    drawn = hv.render(overlay.overlay(picture), backend="matplotlib")
    drawn.savefig(png := io.BytesIO())
    image = Image.open(png).convert("L")
    places = drawn.axes[0].transData.transform([(0.4, 0.4), (1.5, 0.4), (2.5, 0.4)])
    assert [image.getpixel((round(x), image.height - round(y))) < 250 for x, y in places] == [True, False, True]


def test_smooth_bands_lie_where_their_values_do_and_leave_out_the_unknown():
    x, y = np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 2, 13), indexing="ij")
    heat = Heat("", x, y, np.where(x < 0.8, x**2 + y, np.nan), smooth=True, scale=(0, 4))
    shapes = [shapely.Polygon(outer, holes) for (outer, *holes), _ in heat.patches()]
    for patch in heat.patches():
        across, up = patch.rings[0][patch.rings[0][:, 0] < 0.6].T
        assert np.abs(across**2 + up - patch.value).max(initial=0) < 0.55 * 4 / BANDS
    assert sum(shape.area for shape in shapes) == pytest.approx(2 * 9.5 / 12, rel=0.02)


@pytest.mark.slow
def test_size_and_floor_share_a_scale_that_holds_both():
    size, floor, regret = (each.heat for each in pictures("minimax~methods:scr~view:sizes").values())
    assert size.limits() == floor.limits() == (np.nanmin([size.values, floor.values]), np.nanmax(size.values))
    np.testing.assert_allclose(regret.values, size.values - floor.values)
    assert size.smooth


def test_small_regions_fill_their_frame_which_names_what_it_cuts():
    picture = pictures("minimax~methods:csq,mle,scr")["regions"]
    (small,) = (series for series in picture.series if series.label == plots.TITLES["mle"])
    for values, (low, high), whole in zip((small.x, small.y), picture.ranges(), picture.whole().ranges(), strict=True):
        assert low < np.nanmin(values) < np.nanmax(values) < high
        assert np.nanmax(values) - np.nanmin(values) > 0.7 * (high - low)
        assert np.ptp(whole) > 2 * (high - low)
    assert "Chi-square" in picture.caption
    assert plots.TITLES["mle"] not in picture.caption
    assert picture.whole().caption == ""
    assert hv.render(overlay.overlay(picture), backend="bokeh").x_range.end == picture.ranges()[0][1]


def test_a_log_axis_leaves_out_what_it_cannot_show():
    picture = Picture("", log_x=True)
    picture.add("curve", [0, 1, 100], [1, 2, 3], INK)
    assert picture.in_data_units(picture.ranges())[0] == pytest.approx((10**-0.08, 10**2.08))
    assert hv.render(overlay.overlay(picture), backend="matplotlib").axes[0].get_xscale() == "log"


def test_regions_are_the_rules_own_on_the_parameters_asked_for():
    model = minimax.GaussianModel(lambda theta: theta, {"a": (-9, 9), "b": (0, 40)}, sigma=1)
    rules = [minimax.solve(model, "scr", alpha) for alpha in (0.05, 0.32)]
    figure = figures.regions(rules, [1, 20], parameters=["b", "a"])
    for alpha in (0.05, 0.32):
        b, a = curve(figure, f"Score (alpha = {alpha})").array().T
        np.testing.assert_allclose(np.hypot(a - 1, b - 20), np.sqrt(-2 * np.log(alpha)), rtol=0.03)
    assert hv.render(figure, backend="bokeh").x_range.end < 24
    assert hv.render(figures.regions(rules, [1, 20], whole=True), backend="bokeh").y_range.end >= 40
    with pytest.raises(InputError, match="parameters must list 2 of a, b"):
        figures.regions(rules, [1, 20], parameters=["a", "c"])


@pytest.mark.slow
def test_the_example_notebook_shows_summaries_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "docs" / "figures.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    results = [out.data for cell in notebook.cells for out in cell.get("outputs", ()) if "execution_count" in out]
    summaries = [data["text/html"] for data in results if not data["text/plain"].startswith((":Overlay", ":Layout"))]
    assert (len(summaries), len(results)) == (4, 9)
    assert all(40 < len(html) < 2000 for html in summaries)
    assert "North" in (tmp_path / "intervals.svg").read_text(encoding="utf-8")


def test_a_figure_of_coverage_does_not_simulate_a_rules_size(monkeypatch):
    rule = minimax.solve(minimax.BoundedNormalMean(-3, 3), "lr")
    monkeypatch.setattr(type(rule), "expected_size", None)  # it costs many times more
    assert figures.coverage(rule).Curve.Likelihood_ratio["y"] == pytest.approx(0.95, abs=0.006)
