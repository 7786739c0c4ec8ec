import errno
import hashlib
import http.server
import threading

import pytest

from benchmarks.served import free_port
from compute.readers import published
from compute.readers.source import ReadError

CONTENT = b"z mu sigma\n0.1 38 0.2\n"


class Host(http.server.BaseHTTPRequestHandler):
    """The path says how to answer."""

    def do_GET(self):
        self.send_response(int(self.path[1:]) if self.path[1:].isdigit() else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/altered": CONTENT.upper(), "/cut": CONTENT[:5]}.get(self.path, CONTENT))


@pytest.fixture
def sample(empty_cache, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Host) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        yield published.SAMPLES["riess-2007"]._replace(url=url, sha256=hashlib.sha256(CONTENT).hexdigest())
        server.shutdown()


def refusal(sample):
    with pytest.raises(ReadError, match="local copy") as raised:
        published.fetch(sample)
    assert not published.location(sample).exists()
    return str(raised.value)


def test_a_sample_is_fetched_once_and_kept(sample):
    assert published.fetch(sample) == CONTENT
    assert published.fetch(sample._replace(url=sample.url + "404")) == CONTENT


@pytest.mark.parametrize(
    ("path", "cause"),
    [("altered", "checksum is wrong"), ("404", "no longer at its address"), ("503", "HTTP 503"), ("cut", "broke off")],
)
def test_a_bad_answer_is_not_called_offline(sample, path, cause):
    message = refusal(sample._replace(url=sample.url + path))
    assert cause in message
    assert "offline" not in message


def test_no_network(sample):
    assert "may be offline" in refusal(sample._replace(url=f"http://127.0.0.1:{free_port()}/"))


def test_a_full_disk(sample, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.NamedTemporaryFile", no_room)
    assert "is full" in refusal(sample)


def test_a_folder_that_cannot_be_made(sample, empty_cache):
    empty_cache.write_text("")
    assert "cannot be written" in refusal(sample)


def test_the_checksums_are_those_of_the_real_files(real_data):
    for sample in published.SAMPLES.values():
        assert hashlib.sha256((real_data / "supernovae" / sample.file).read_bytes()).hexdigest() == sample.sha256
