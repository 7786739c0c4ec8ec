"""The line between a browser and the server: drops, sleeps, restarts, forwarded ports and proxies, all on loopback."""

import http.client
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from benchmarks import served
from compute.errors import APOLOGY

TABLE = "name\test\tse\nquince\t1\t1\nmedlar\t2\t1\nsloe\t0\t2"
FAULTY_APP = """
import MODULE, explorer.ui.server
original = WHERE
def faulty(self, given):
    if getattr(given, "pictures", True):
        raise ValueError("operands could not be broadcast")
    return original(self, given)
WHERE = faulty
explorer.ui.server.explorer().servable()
"""
NGINX = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {
        listen 127.0.0.1:PORT ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;
        LOCATION
    }
}
"""


class Tunnel:
    """A forwarded port, as ssh or a container makes, that a test can cut or silence."""

    def __init__(self, url):
        self.target = urlsplit(url).port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{self.target}", f":{self._listener.getsockname()[1]}")
        self._ends, self._silent = [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                if self.target is None:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.target))
                self._ends += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._silent:
                    sink.sendall(data)
        with suppress(OSError):
            if source not in self._silent:
                sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        """End every connection, and refuse new ones until `target` is set again."""
        self.target = None
        for end in self._ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def silence(self):
        """Lose all that the present connections carry, and tell neither end."""
        self._silent |= set(self._ends)

    def close(self):
        self.cut()
        for each in (self._listener, *self._ends):
            each.close()


@pytest.fixture(scope="module")
def classroom(shared_cache):
    with served.serving(options=["--allow-host", "class.test", "--allow-host", "lab.test:8080"]) as running:
        yield running


@pytest.fixture
def tunnel(classroom):
    with closing(Tunnel(classroom.url + "app")) as opened:
        yield opened


def with_own_table(tab):
    tab.open("normal~data:file~view:intervals~methods:standard").type("Or paste a table", TABLE).shows(
        "medlar", ".results"
    )
    return tab.type("Alpha", "0.2")


def assert_carries_on(tab, alpha):
    expect(tab.page.locator("#lifeline")).to_be_hidden()
    expect(tab.settle().page.get_by_label("Alpha", exact=True)).to_have_value(alpha)
    before = tab.page.locator(".results").inner_text()
    tab.type("Alpha", "0.01").shows("medlar", ".results")
    assert tab.page.locator(".results").inner_text() != before
    assert "visit" not in tab.page.url


@pytest.mark.slow
def test_a_cut_line_is_shown_and_mended_and_a_restart_says_what_is_gone(visitors, tunnel, server):
    tab, target = with_own_table(visitors(tunnel.url)), tunnel.target
    tunnel.cut()
    tab.shows("connection to the server was lost", "#lifeline")
    tunnel.target = target
    assert_carries_on(tab, "0.2")

    tunnel.cut()
    tab.shows("connection to the server was lost", "#lifeline")
    tunnel.target = urlsplit(server.url).port  # to the browser, another process is a restart
    tab.shows("The server was restarted", "#lifeline")
    tab.shows("your own table or file on the Normal mean page", "#lifeline")
    expect(tab.settle().page.get_by_label("Alpha", exact=True)).to_have_value("0.01")
    expect(tab.page.locator("main")).not_to_contain_text("medlar")
    tab.close_after_network_errors()


@pytest.mark.slow
def test_a_line_that_goes_silent_is_replaced_and_the_last_setting_is_not_lost(visitors, tunnel):
    tab = with_own_table(visitors(tunnel.url))
    tunnel.silence()
    tab.page.get_by_label("Alpha", exact=True).fill("0.3")
    tab.page.keyboard.press("Tab")
    tab.shows("not answering", "#lifeline")
    tab.page.wait_for_url(lambda url: "~alpha:0.3~" in url, wait_until="commit")
    assert_carries_on(tab, "0.3")
    tab.close_after_network_errors()


@pytest.mark.slow
def test_a_visit_outlasts_its_session_and_a_reload_while_the_line_is_down(visitors, tunnel):
    tab, target = with_own_table(visitors(tunnel.url)), tunnel.target
    tab.press("Reliability").page.route("**/app", lambda route: route.abort())  # its own probes fail
    tunnel.cut()
    time.sleep(16)  # Bokeh has destroyed the session by now
    tunnel.target = target
    tab.page.reload(wait_until="commit")
    expect(tab.page.locator(".editor")).to_be_visible()
    assert_carries_on(tab.settle().press("Normal mean"), "0.2")
    tab.close_after_network_errors()


@pytest.mark.slow
def test_a_tab_that_is_left_on_purpose_leaves_nothing_on_the_server(visitors, classroom):
    tab = with_own_table(visitors(classroom.url))
    key = tab.page.evaluate("JSON.parse(sessionStorage.confsetLifeline).key")
    tab.page.goto(f"{classroom.url}?s=1~normal~data:file~view:intervals~end&visit={key}")
    tab.shows("This page's settings are back", "#lifeline")
    expect(tab.settle().page.locator("main")).not_to_contain_text("medlar")


def get(url, host):
    with closing(http.client.HTTPConnection("127.0.0.1", urlsplit(url).port)) as connection:
        connection.request("GET", urlsplit(url).path, headers={"Host": host})
        answer = connection.getresponse()
        return answer.status, answer.read().decode()


def test_only_allowed_names_are_served(classroom, server):
    for host in ("localhost:9000", "[::1]:1", "class.test", "CLASS.test:81", "lab.test:8080"):
        status, page = get(classroom.url, host)
        assert (status, '"token"' in page) == (200, True)
    for host in ("other.test:5006", "lab.test:8081", "lab.test", "localhost.other.test"):
        status, page = get(classroom.url, host)
        assert (status, '"token"' in page, f"--allow-host {host}<" in page) == (403, False, True)
    _, page = get(server.url, "other.test")
    assert ('"token"' in page, "--allow-websocket-origin other.test<" in page) == (False, True)


def manuals_location(port):
    """The lines of docs/teaching.md, so that they are what is tested."""
    text = (served.ROOT / "docs/teaching.md").read_text(encoding="utf-8")
    return text[text.index("    location /") :].partition("\n\n")[0].replace(":5006", f":{port}")


@contextmanager
def nginx(folder, location):
    program = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("nginx is not installed")
    certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=class.test"
    subprocess.run([*certify.split(), "-keyout", "key.pem", "-out", "cert.pem"], cwd=folder, check=True)
    port = served.free_port()
    (folder / "nginx.conf").write_text(NGINX.replace("PORT", str(port)).replace("LOCATION", location))
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            served.wait_for_port(port, process)
            yield port
        finally:
            process.terminate()


def test_the_manuals_proxy_works_with_tls_and_a_path(visitors, classroom, tmp_path):
    with nginx(tmp_path, manuals_location(urlsplit(classroom.url).port)) as port:
        tab = visitors(f"https://class.test:{port}/statistics/", ignore_https_errors=True)
        tab.open("normal~enlarged:true").type("Alpha", "0.2").assert_sound()
        assert tab.page.url.startswith(f"{tab.url}?s=1~normal~")
        tab.page.close()


@pytest.mark.parametrize(
    ("name", "left_out"), [("other", "Host"), pytest.param("class", "Upgrade", marks=pytest.mark.slow)]
)
def test_a_page_that_cannot_connect_says_why(visitors, classroom, tmp_path, name, left_out):
    lines = manuals_location(urlsplit(classroom.url).port).splitlines()
    with nginx(tmp_path, "\n".join(line for line in lines if f"header {left_out}" not in line)) as port:
        tab = visitors(f"https://{name}.test:{port}/statistics/", ignore_https_errors=True)
        tab.page.goto(tab.url)
        tab.shows(f"--allow-host {name}.test:{port}", "#lifeline")
        tab.shows("Upgrade and Connection headers", "#lifeline")
        tab.close_after_network_errors()


@pytest.mark.slow
def test_a_proxy_that_keeps_the_path(visitors, tmp_path):
    with served.serving(options=["--allow-host", "class.test", "--prefix", "statistics/"]) as server:
        port = urlsplit(server.url).port
        with nginx(tmp_path, manuals_location(port).replace(f":{port}/", f":{port}")) as port:
            tab = visitors(f"https://class.test:{port}/statistics/", ignore_https_errors=True)
            tab.open("normal~enlarged:true").type("Alpha", "0.2").assert_sound()
            tab.page.close()


@pytest.mark.slow
def test_panels_development_mode_starts(shared_cache):
    with served.serving(served.ROOT / "app.py", ["--dev"]) as server:
        assert '"token"' in get(server.url, "localhost")[1]
        assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_panels_development_mode_follows_an_edit(visitors, tmp_path):
    for name in ("compute", "explorer", "assets", "docs"):
        shutil.copytree(served.ROOT / name, tmp_path / name)
    shutil.copy(served.ROOT / "app.py", tmp_path)
    with served.serving(tmp_path / "app.py", ["--dev"], folder=tmp_path) as server:
        tab = visitors(server.url).open()
        workers = set(server.family()[1:])
        page = tmp_path / "explorer/pages/reliability.py"
        page.write_text(page.read_text().replace('"Reliability"', '"Dependability"'))
        tab.shows("Dependability", "nav")
        tab.settle().type("Alpha", "0.2").assert_sound()
        assert workers - set(server.family())  # those with the old code are gone
        assert "Traceback" not in server.log.read_text()
        tab.page.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "where",
    ["explorer.ui.painter.Painter.paint", "explorer.pages.visit.Visit.open_link"],
)
def test_a_bug_gets_an_apology_on_the_page_and_a_traceback_in_the_log(visitors, shared_cache, tmp_path, where):
    (tmp_path / "app.py").write_text(FAULTY_APP.replace("MODULE", where.rsplit(".", 2)[0]).replace("WHERE", where))
    with served.serving(tmp_path / "app.py") as server:
        tab = visitors(server.url)
        tab.page.goto(f"{tab.url}?s=1~reliability~end")
        expect(tab.page.get_by_text(APOLOGY)).to_be_visible()
        assert "ValueError: operands" in server.log.read_text()
        expect(tab.page.get_by_text("operands")).to_have_count(0)
        tab.page.close()
