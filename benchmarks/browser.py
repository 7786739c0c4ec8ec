"""What a visitor feels, measured in Chromium."""

import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import psutil
from playwright.sync_api import Browser, Locator, Page, sync_playwright

from benchmarks import served
from benchmarks.figures import Figure, duration, spread, timed
from compute._array import Array

_FOUR = "?s=1~normal~methods:standard,james-stein,casella-hwang,tseng-brown~end"
_BUSY = "?s=1~normal~methods:optimized-radius,optimized-sphere~dim:50~alpha:0.001~unknown_variance:true~df:3~end"
# From the last key or pointer event to the frame after the one in which the plot's new data is painted.
_WATCH = """plot => {
    const source = plot.model.renderers.map(r => r.data_source).find(s => s.name == "lines")
    window.delays = []
    for (const kind of ["keydown", "pointermove"]) addEventListener(kind, () => window.since = performance.now(), true)
    const frame = () => new Promise(requestAnimationFrame)
    source.properties.data.change.connect(() => frame().then(frame).then(() => delays.push(performance.now() - since)))
}"""
ENLARGED = (
    f"{served.PLOTS}.find(view => view.model.tags.includes('enlarged') && view.model.name == NAME && view.is_idle)"
)
_SETTLE = 6000  # ms, in which a new server has compiled and imported all that it will


def _visit(browser: Browser, url: str) -> Page:
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(url)
    served.wait_for_plot(page, "coverage")
    return page


def _delays(page: Page, plot: str, move: Callable[[int], None]) -> Array:
    page.wait_for_timeout(1500)
    page.evaluate(_WATCH, page.evaluate_handle(served.PLOT, plot))
    for done in range(20):
        move(done)
        page.wait_for_timeout(300)  # the driver's own work would take a core from the server
        page.wait_for_function("done => delays.length > done", arg=done, polling=300)
    delays = np.array(page.evaluate("delays")) / 1000
    page.close()
    return delays


def _sliding(page: Page, slider: Locator) -> Array:
    slider.focus()
    return _delays(page, "coverage", lambda _: page.keyboard.press("ArrowLeft"))


def _cpu_a_visitor(server: served.Server, visit: Callable[[], Page], count: int = 5) -> float:
    """In the server's own process, from the request for the page to its first plots."""
    process = psutil.Process(server.process.pid)
    before = sum(process.cpu_times()[:2])
    for _ in range(count):
        visit().close()
    return (sum(process.cpu_times()[:2]) - before) / count


def _enlarging(page: Page) -> float:
    """The median over four plots, from the click to the drawn HoloViews plot."""
    seconds = []
    for position, name in enumerate(("sets", "coverage", "volume", "ratio")):
        button = page.locator(".enlarge").nth(position)
        button.wait_for()
        page.wait_for_timeout(500)
        start = time.perf_counter()
        button.dispatch_event("click")
        page.wait_for_function(ENLARGED.replace("NAME", repr(name)), polling=50)
        seconds.append(time.perf_counter() - start)
        page.keyboard.press("Escape")
    page.close()
    return float(np.median(seconds))


def _cold_start(browser: Browser) -> Figure:
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        with served.serving(NUMBA_CACHE_DIR=empty) as server:
            page = browser.new_page()
            page.goto(server.url, wait_until="commit")
            page.get_by_text("Starting up").first.wait_for()
            said = time.perf_counter() - start
            served.wait_for_plot(page, "coverage")
            ours = f"says so at {duration(said)}, works at {duration(time.perf_counter() - start)}"
            page.close()
    return Figure("From the command, with nothing compiled", ours, "", "5 s; 30 s")


def measure() -> Iterator[Figure]:
    """The bare page first, then the explorer, in one browser."""
    with sync_playwright() as playwright:
        browser = served.launch(playwright)
        with served.serving(served.ROOT / "benchmarks" / "bare_page.py") as server:
            _visit(browser, server.url).close()
            bare_first = timed(lambda: _visit(browser, server.url).close(), 3)
            bare_cpu = _cpu_a_visitor(server, partial(_visit, browser, server.url))
            page = _visit(browser, server.url)
            bare = _sliding(page, page.locator(".noUi-handle"))
        with served.serving() as server:
            visit = partial(_visit, browser, server.url + _FOUR)
            page = visit()
            page.wait_for_timeout(_SETTLE)
            page.close()
            yield Figure(
                "A new visitor's first plot",
                duration(timed(lambda: visit().close(), 3)),
                f"bare Bokeh: {duration(bare_first)}",
                "about 3 s",
            )
            cpu = duration(_cpu_a_visitor(server, visit))
            yield Figure("The server's CPU for a new visitor", cpu, f"bare Bokeh: {duration(bare_cpu)}", "0.12 s")
            yield Figure("From a click to the enlarged plot", duration(_enlarging(visit())), "", "about 1 s")
            page = visit()
            ours = _sliding(page, page.get_by_label("Alpha slider"))
            baseline = f"bare Bokeh: {spread(bare)} (ours is {np.median(ours) / np.median(bare):.1f} times)"
            yield Figure("Slider to redrawn plots, four methods", spread(ours), baseline, "100 ms; 200 ms; 2 times")
            page = visit()
            page.mouse.move(450, 200)
            page.mouse.down()
            page.mouse.move(470, 200, steps=4)
            ours = _delays(page, "sets", lambda done: page.mouse.move(474 + 3 * done, 200))
            yield Figure("Dragging x to redrawn plots", spread(ours), "", "100 ms; 200 ms")
            page = visit()
            page.get_by_label("Alpha slider").focus()
            for _ in range(25):
                page.keyboard.press("ArrowLeft")
            backlog = timed(page.locator('.frame[aria-busy="false"]').wait_for)
            yield Figure("From the last of 25 quick slider moves to rest", duration(backlog), "", "no backlog")
            page.goto(server.url + _BUSY)
            page.locator(".status", has_text="expected volume").wait_for()
            page = visit()
            yield Figure(
                "The slider, with two workers busy",
                spread(_sliding(page, page.get_by_label("Alpha slider"))),
                "",
                "responsive",
            )
            family = server.family()
            server.process.send_signal(signal.SIGINT)
            seconds = timed(lambda: _wait_until_gone(family))
            yield Figure("Ctrl-C in mid-job to no process left", duration(seconds), "", "3 s")
        yield _cold_start(browser)


def _wait_until_gone(processes: list[psutil.Process]) -> None:
    for process in processes:
        try:
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.02)
        except psutil.NoSuchProcess:
            continue
