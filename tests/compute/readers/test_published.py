import functools
import hashlib
import http.server
import threading

import pytest

from compute.readers import published
from compute.readers.source import ReadError


def test_a_sample_is_fetched_once_checked_and_kept(tmp_path, empty_cache, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "SN.txt").write_bytes(content := b"z mu sigma\n0.1 38 0.2\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        sample = published.SAMPLES["riess-2007"]._replace(url=f"http://127.0.0.1:{server.server_port}/SN.txt")
        with pytest.raises(ReadError, match="checksum"):
            published.fetch(sample)
        sample = sample._replace(sha256=hashlib.sha256(content).hexdigest())
        assert published.fetch(sample) == content
        server.shutdown()
    assert published.fetch(sample) == content
    with pytest.raises(ReadError, match=r"offline.*local copy"):
        published.fetch(sample._replace(file="other.txt"))


def test_the_checksums_are_those_of_the_real_files(real_data):
    for sample in published.SAMPLES.values():
        assert hashlib.sha256((real_data / "supernovae" / sample.file).read_bytes()).hexdigest() == sample.sha256
