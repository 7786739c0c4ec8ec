import base64
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from explorer.plots import sampling
from explorer.plots.picture import INK, Picture
from explorer.plots.scene import Column, Note, Table
from explorer.ui import markup
from explorer.ui.charts import Charts


def described(y, charts=None, **options):
    picture = Picture("", **options)
    picture.add("curve", np.arange(len(y)), y, INK)
    return json.loads(json.dumps((charts or Charts()).describe({"plot": picture})[0], allow_nan=False))


def test_points_arrive_with_every_digit_and_gap():
    y = [1e9 + 1e-6, np.nan, -0.1]
    np.testing.assert_array_equal(np.frombuffer(base64.b64decode(described(y)["series"][0]["y"])), y)


def test_axes_hold_still_until_they_would_clip_or_the_frame_changes():
    charts = Charts()
    first = described([0, 1], charts)["ranges"]
    assert described([0.2, 0.9], charts)["ranges"] == first
    assert described([0, 1.5], charts)["ranges"][1][1] >= 1.5
    assert described([0.2, 0.9], charts, frame="another")["ranges"][1][1] < 1


@given(st.floats(-250, 250), st.floats(-3, 1.7))
def test_a_log_axis_has_a_few_true_labels(start, span):
    chart = described([10.0**start, 10.0 ** (start + 10**span)], log_y=True)
    low, high = chart["ranges"][1]
    assert 2 <= sum(low <= place <= high for place, _ in chart["ticks"][1]) <= 10
    for place, words in chart["ticks"][1]:
        assert np.log10(float(words)) == pytest.approx(place, abs=1e-9)


def test_a_log_x_axis_is_sent_as_powers_of_ten():
    chart = described([5, 6, 7], log_x=True)
    np.testing.assert_allclose(np.frombuffer(base64.b64decode(chart["series"][0]["x"])), [np.nan, 0, np.log10(2)])
    assert (0, "1") in map(tuple, chart["ticks"][0])


def test_a_headings_help_stays_text():
    assert "<b>" not in markup.table(Table([Column("<b>", help='"><b>')]))


def test_notes_and_legends_stay_text():
    picture = Picture("Sets")
    picture.add("<b>", [0, 1], [0, 1], INK)
    for html in (markup.notes([Note("<b>")]), markup.legend(picture)):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html


def test_the_band_of_the_running_coverage_holds_95_percent():
    run = sampling.Run("set", INK, np.ones(10_000, bool), np.ones(10_000), 0.9)
    band = sampling.running_coverage([run], None).series[0]
    np.testing.assert_allclose(10_000 * band.y[band.x == 10_000], stats.binom.interval(0.95, 10_000, 0.9), atol=1)
