"""A real server on loopback and a real browser, for the benchmarks and the browser tests."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import psutil

if TYPE_CHECKING:
    from playwright.sync_api import Browser, Page, Playwright

Result = TypeVar("Result")
ROOT = Path(__file__).resolve().parents[1]
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Scripts for the page: the views of its visible plots, and how much the named one draws.
PLOTS = """[...(window.Bokeh?.documents ?? [])].flatMap(doc => [...doc.all_models]).filter(m => m.type == "Figure")
    .map(m => Bokeh.index.find_one(m)).filter(view => view?.el.checkVisibility())"""
PLOT = f"(name => {PLOTS}.find(view => view.model.name == name))"
POINTS = f"""name => ({PLOT}(name)?.model.renderers ?? []).map(r => r.data_source).filter(s => s.name != "box")
    .flatMap(source => [...(source.data.x ?? [])]).reduce((sum, x) => sum + (x.length ?? 1), 0)"""
IDLE = "Bokeh.documents.every(doc => doc.is_idle)"


class Server(NamedTuple):
    url: str
    process: "subprocess.Popen[bytes]"
    log: Path

    def family(self) -> list[psutil.Process]:
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def eventually(condition: Callable[[], object], seconds: float = 60) -> None:
    """Wait until the condition holds."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"it did not happen within {seconds} seconds")
        time.sleep(0.02)


def run_apart(scenario: Coroutine[None, None, Result]) -> Result:
    """`asyncio.run` in a thread of its own: once Playwright has started, its loop holds the main thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, scenario).result()


def wait_for_port(port: int, process: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return
        time.sleep(0.05)
    raise RuntimeError("the server did not start")


@contextmanager
def serving(
    script: Path | None = None, options: Sequence[str] = (), folder: Path = ROOT, **environment: str
) -> Iterator[Server]:
    """`confset serve`, or with a `script` plain `panel serve`."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell would pass on an ignored Ctrl-C
    port = free_port()
    command = ["explorer", "serve", "--port", str(port), *options]
    if script:
        command = ["panel", "serve", str(script), "--port", str(port), "--address", "127.0.0.1"]
        command += options
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as scratch, (log := Path(scratch) / "log").open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", *command], cwd=folder, env=inherited | environment, stdout=output, stderr=output
        )
        try:
            wait_for_port(port, process)
            yield Server(f"http://127.0.0.1:{port}/{script.stem if script else ''}", process, log)
        finally:
            if process.poll() is None:
                process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(10)
                process.kill()


def launch(playwright: "Playwright") -> "Browser":
    """The Chromium on PATH, or else the one that Playwright installed."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return playwright.chromium.launch(executable_path=found, args=_QUIET)


def wait_for_plot(page: "Page", name: str, seconds: float = 90) -> None:
    page.wait_for_function(f"name => ({POINTS})(name) > 0 && {IDLE}", arg=name, timeout=1000 * seconds, polling=50)
