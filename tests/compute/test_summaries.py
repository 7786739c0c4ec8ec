"""What a notebook shows of a set and of a bound."""

import html
import re

import numpy as np
import pytest

from compute import normal_mean, reliability
from compute._summary import html_summary
from compute.reliability.system import SystemBound


def shown(result):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", result._repr_html_())).split())


def test_a_set_gives_its_level_its_settings_and_its_gain():
    assert shown(normal_mean.confidence_set("tseng-brown", 3)) == (
        "95% confidence set for 3 means: tseng-brown Variance known Parameters A = 1.0, B = 0.5 "
        "Lowest coverage 0.95000 Expected volume at θ = 0 0.6755 of the standard sphere's"
    )
    assert "99.9% confidence set for one mean" in shown(normal_mean.confidence_set("standard", 1, 0.001))
    assert "estimated, with df = 4" in shown(normal_mean.confidence_set("standard", 2, df=4))
    assert "|θ| ≤ 2.5" in shown(normal_mean.confidence_set("limacon", 2, bound=2.5))


def test_a_set_that_falls_short_says_so():
    assert re.search(r"0\.9459\d, at \|θ\| = [\d.]+: short of", shown(normal_mean.confidence_set("casella-hwang", 3)))


def test_a_system_bound_names_the_block_at_most_risk():
    text = shown(reliability.system_bound([0, 9, 0], [1000, 100, 1000], family="Q"))
    assert "Reliability is at least 0.857 Estimate 0.9100 Blocks 3 Most of the risk at the bound row 2 (100%)" in text
    assert "stopped" not in text


@pytest.mark.parametrize(
    ("value", "text"), [(0.99999987654, "0.999999876"), (0.012399, "0.0123"), (1e-9, "0"), (0, "0")]
)
def test_a_lower_bound_is_never_rounded_up(value, text):
    assert f"at least {text} Estimate 1 " in shown(SystemBound(value, 1.0, np.ones(1), np.ones(1), True))


def test_an_upper_bound_is_brief_and_says_when_it_was_stopped():
    terms = [lambda rate, k=k: (1 + k / 7) * rate**2 for k in range(30)]
    text = shown(reliability.upper_bound(np.arange(30) % 5, terms, max_nodes=0))
    assert "and 22 more Terms convex The search was stopped early" in text


def test_text_stays_text():
    assert "<i>" not in html_summary("<i>", {"<i>": "<i>"}, "<i>")
