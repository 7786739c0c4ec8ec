"""The optimal shape on the page: solved by a worker, yet never missing while a slider moves."""

import pytest

from benchmarks import served

# At every frame that the browser paints: the method's row, or how long after the last change there was a gap.
WATCH = """(main) => {
    window.seen = {rows: new Set(), gaps: [], changed: 0}
    const look = () => {
        const text = [...main.querySelectorAll("tr")].map((row) => row.textContent).find((t) => t.includes("Optimal"))
        if (text?.includes("verified numerically")) seen.rows.add(text)
        else seen.gaps.push(performance.now() - seen.changed)
        requestAnimationFrame(look)
    }
    look()
}"""


@pytest.mark.slow
def test_it_follows_the_sliders_with_nothing_provisional_between(tab):
    tab.open("normal~dim:4~methods:standard,optimal-shape")
    tab.shows("0.3155")
    tab.page.locator("main").evaluate(WATCH)
    for label, text in [("Dimension p", "10"), ("Dimension p", "3"), ("Alpha", "0.1")]:
        tab.page.evaluate("seen.changed = performance.now()")
        tab.type(label, text)
        tab.page.evaluate("async () => { for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame) }")
    assert tab.page.evaluate("seen.rows.size") == 4
    # On a busy machine the page gives up waiting after a second and a half, and says that it is working.
    assert [delay for delay in tab.page.evaluate("seen.gaps") if delay < 1500] == []
    assert tab.page.evaluate(served.POINTS, "shape") > 200


def test_it_is_saved_and_opened_again(tab, tmp_path):
    tab.open("normal~dim:5~methods:optimal-shape")
    (tmp_path / "design.json").write_bytes(tab.download("Save optimal shape"))
    tab.type("Dimension p", "3").upload("Open a saved design", tmp_path / "design.json")
    tab.shows("Opened design")
    tab.settle().shows("0.2058")
    tab.assert_sound()
