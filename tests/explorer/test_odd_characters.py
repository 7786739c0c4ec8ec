"""A label may hold any character, and the picture is still drawn and saved."""

from xml.etree.ElementTree import fromstring

import holoviews as hv
import panel as pn
import pytest

from explorer import figures
from explorer.exports import export
from explorer.plots import stored
from explorer.plots.overlay import Look
from explorer.plots.picture import INK, Picture
from explorer.ui.enlarged import Enlarged

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")
ODD, SHOWN = "\ufffe\uffff\x01\ud800\x0bé", "\ufffd\ufffd\ufffd\ufffd é"
PRIVATE = "\ue000"  # legal in XML, but it has no name


def picture():
    made = Picture(f"title{ODD}", f"x{ODD}", f"y{PRIVATE}", y_ticks=[f"row{ODD}", f"row{PRIVATE}"])
    made.add(f"curve{ODD}", [0, 1], [0, -1], INK)
    made.add("plain", [0, 1], [-1, 0], INK)
    return made


def texts(svg):
    return {each.text for each in fromstring(svg).iterfind(".//{*}text")}


def test_an_exported_svg_is_well_formed_and_keeps_the_rest_of_each_label():
    expected = {name + SHOWN for name in ("title", "x", "row", "curve")} | {"y\ufffd", f"row{PRIVATE}"}
    assert expected <= texts(export.image(export.as_json(picture()), "svg"))


def test_so_is_a_saved_figure_with_the_users_own_text(tmp_path):
    figure = figures.redraw(stored.to_plain(picture())) * hv.Text(0.5, -0.5, "note\ufffe")
    figures.save(figure, tmp_path / "plot.svg")
    assert "note\ufffd" in texts((tmp_path / "plot.svg").read_bytes())


def test_the_enlarged_plot_and_the_csv_are_made():
    Enlarged(holder := pn.Column()).show("plot", 1, picture(), ((0, 1), (-1, 0)), Look(), held=False)
    assert holder.get_root().select_one({"name": "plot"}).title.text == f"title{SHOWN}"
    assert "plain,0.0,-1.0" in export.picture_csv(picture()).decode()
