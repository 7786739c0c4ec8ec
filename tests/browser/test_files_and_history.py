"""What goes wrong only the second time: another file, a reload, Back, a lesson after one's own work."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks import served
from compute.minimax.models import supernovae

DROP = """(target, files) => {
    const dataTransfer = new DataTransfer()
    if (typeof files == "string") files = {"parts.csv": files}
    for (const name in files) dataTransfer.items.add(new File([files[name]], name))
    target.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}))
}"""
MIRRORED = """\
import runpy

from compute.readers.published import SAMPLES

SAMPLES["riess-2007"] = SAMPLES["riess-2007"]._replace(url={url!r}, sha256={digest!r}, file={name!r})
runpy.run_path({app!r}, run_name=__name__)
"""


def test_a_corrected_file_is_dropped_again_and_typed_components_outlast_a_reload(tab):
    tab.open("reliability~data:file")
    for label, text in (("Failures, row 1", "0"), ("Trials or time, row 1", "100")):
        tab.type(label, text)
    tab.choose("Exposure is", "trials").shows("0.97", ".results")
    tab.page.wait_for_url("**kind:trials**")
    tab.page.reload()
    tab.shows("0.97", ".results")
    for failures, where in ((1, "input[type=file]"), (2, "main")):
        tab.page.locator(where).evaluate(DROP, f"name,failures,trials\nvalve,{failures},50\n")
        expect(tab.page.get_by_label("Failures, row 1")).to_have_value(str(failures))
    tab.shows("Open: parts.csv", "aside")


@pytest.mark.slow
def test_leaving_the_paste_box_sends_nothing(tab):
    tab.open("reliability~data:file")
    box = tab.page.get_by_label("Or paste a table")
    box.fill("name,failures,trials\nvalve,1,50")
    box.dispatch_event("paste")
    tab.shows("Read 1 row")
    sent = []
    tab.page.expose_function("noteSent", sent.append)
    tab.page.evaluate("""() => {
        const send = WebSocket.prototype.send
        WebSocket.prototype.send = function (data) { noteSent(String(data)); send.call(this, data) }
    }""")
    tab.press("Add a row")
    expect(tab.page.get_by_label("Failures, row 2")).to_be_visible()
    assert any("add_row" in text for text in sent)
    assert not any("upload" in text for text in sent)


@pytest.mark.slow
def test_a_component_that_was_found_and_sorted_is_edited_in_its_own_row(tab):
    tab.open("reliability").type("Find", "Block 2; Block 7").press("Name").press("Name")
    names = tab.page.locator(".editor td:nth-child(2) input")
    assert [each.input_value() for each in names.all()] == ["Block 20", "Block 7", "Block 2"]
    tab.type("Failures, row 7", "9").type("Find", "")
    assert [tab.page.get_by_label(f"Failures, row {row}", exact=True).input_value() for row in (2, 7)] == ["0", "9"]


@pytest.fixture
def mirrored(tmp_path, shared_cache):
    """An explorer whose Riess sample is 30 invented supernovae, on a loopback host."""
    rows = np.column_stack(supernovae.simulated_survey())[-30:]
    content = "z,mu,sigma,quality\n" + "".join(f"{z},{mu + 0.32},{sigma},Gold\n" for z, mu, sigma in rows)
    (tmp_path / "SN.txt").write_bytes(content.encode())
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as host:
        threading.Thread(target=host.serve_forever, daemon=True).start()
        script = MIRRORED.format(
            url=f"http://127.0.0.1:{host.server_port}/SN.txt",
            digest=hashlib.sha256(content.encode()).hexdigest(),
            name=str(tmp_path / "kept.txt"),
            app=str(served.ROOT / "app.py"),
        )
        (tmp_path / "mirrored.py").write_text(script)
        with served.serving(tmp_path / "mirrored.py", NO_PROXY="127.0.0.1") as running:
            yield running
        host.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize("route", ["fetch", "open"])
def test_the_sample_serves_the_papers_and_explore_and_back_returns(mirrored, visitors, tmp_path, route):
    tab = visitors(mirrored.url).open("papers~item:ss-figure-2")
    tab.shows("Simulated survey: 182")
    if route == "fetch":
        tab.press("Fetch the real supernovae")
    else:
        tab.upload("Or open your copy", tmp_path / "SN.txt")
    tab.shows("Gold: 30 supernovae")
    tab.press("Explore this setting")
    expect(tab.page.get_by_label("Supernovae", exact=True)).to_have_value("riess-2007")
    tab.shows("Gold: 30 supernovae")
    tab.page.go_back()
    expect(tab.page.get_by_label("Figure or table", exact=True)).to_have_value("ss-figure-2")
    tab.settle().assert_sound()


@pytest.mark.slow
def test_a_file_dropped_on_an_example_replaces_the_cell_under_the_cursor(tab):
    parts = "name,failures,trials\nvalve,2,50\n"
    tab.open("reliability").page.locator("main").evaluate(DROP, parts)
    tab.shows("Open: parts.csv", "aside")
    cell = tab.page.get_by_label("Failures, row 1", exact=True)
    for finish in ("Enter", "End"):
        cell.fill("9")
        cell.press(finish)
        tab.settle().page.locator("main").evaluate(DROP, parts)
        expect(cell).to_have_value("2")


@pytest.mark.slow
def test_a_design_or_two_files_leave_the_table_as_it_is_and_so_does_back(tab):
    tab.open("reliability~data:two").type("Failures, row 1", "7").shows("0.94685", ".results")
    for files, why in (({"mine.json": "{}"}, "a saved design opens"), ({"a.csv": "1", "b.csv": "2"}, "one file at a")):
        tab.page.locator("main").evaluate(DROP, files)
        tab.shows(why)
        tab.shows("0.94685", ".results")
    tab.page.goto("about:blank")
    tab.page.go_back()
    tab.shows("0.94685", ".results")


@pytest.mark.slow
def test_a_phone_keeps_the_message_of_a_damaged_link(visitors):
    tab = visitors(viewport={"width": 390, "height": 844}).open("normal~dim:500")
    tab.page.wait_for_timeout(1000)
    expect(tab.settle().page.locator(".note.error")).to_contain_text("The link is damaged", timeout=1)
