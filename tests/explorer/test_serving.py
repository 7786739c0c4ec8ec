"""Which names are served, and which visits are kept."""

import asyncio
import socket
import sys

import pytest
from tornado.web import Application
from tornado.websocket import WebSocketHandler, websocket_connect

from benchmarks.served import free_port, run_apart
from compute.errors import APOLOGY, InputError
from explorer import cli
from explorer.pages.visit import Visit
from explorer.ui import keeper, server
from explorer.ui.hosts import Hosts
from explorer.ui.keeper import Keeper


@pytest.mark.parametrize(
    ("given", "allowed", "refused"),
    [
        ("lab.test", ["lab.test", "LAB.test:9"], ["a.lab.test", "lab.test.other.test", "lab.test@other.test", ""]),
        ("lab.test:8080", ["lab.test:8080"], ["lab.test", "lab.test:8081"]),
        ("lab.test:443", ["lab.test", "lab.test:443"], ["lab.test:444"]),
        ("https://Lab.test:8443/statistics/", ["lab.test:8443"], ["lab.test"]),
        ("*.lab.test", ["a.lab.test:1"], ["lab.test"]),
        ("fe80::1", ["[fe80::1]:5006"], ["[fe80::2]:5006"]),
        ("bücher.test", ["xn--bcher-kva.test"], ["bucher.test"]),
    ],
)
def test_a_name_is_allowed_as_people_write_it(given, allowed, refused):
    hosts = Hosts.of("127.0.0.1", [given])
    assert [host for host in allowed + refused if hosts.allow(host)] == allowed


def test_listening_on_every_address_allows_no_more_names():
    hosts = Hosts.of("0.0.0.0", [])
    assert [hosts.allow(host) for host in ("localhost:8080", "192.168.1.20:5006")] == [True, False]
    assert Hosts.of("192.168.1.20", []).allow("192.168.1.20:5006")


@pytest.mark.parametrize("given", ["", "lab.test:http", "lab.test:70000", "a b", "a,b", "ü..test"])
def test_a_bad_name_is_refused_with_an_example(given):
    with pytest.raises(InputError, match="--allow-host takes a name or NAME:PORT"):
        Hosts.of("127.0.0.1", [given])


def test_panels_own_flag_allows_a_name(monkeypatch):
    command = "python -m panel serve app.py --allow-websocket-origin a.test:1 --dev --allow-websocket-origin=b.test"
    monkeypatch.setattr(sys, "orig_argv", command.split())
    assert [Hosts.of_panel_serve().allow(host) for host in ("a.test:1", "b.test", "c.test")] == [True, True, False]


def survivors(sizes, seconds=0):
    """Which of some visits, with files of these sizes or with none, can be resumed after all their lines dropped."""

    async def scenario():
        kept = Keeper()
        stays = [kept.admit(Visit()) for _ in sizes]
        for stay, size in zip(stays, sizes, strict=True):
            if size:
                stay.notice({"upload": "file", "start": 0, "size": size, "data": "eA=="})
            kept.put_away(stay)
        await asyncio.sleep(seconds)
        return [kept.resume(stay.key) is stay for stay in stays]

    return run_apart(scenario())


def test_what_is_kept_is_bounded_and_tables_go_last(monkeypatch):
    monkeypatch.setattr(keeper, "MOST_VISITS", 3)
    monkeypatch.setattr(keeper, "MOST_BYTES", 100)
    assert survivors([10, 0, 0, 0]) == [True, False, True, True]
    assert survivors([0, 60, 60]) == [True, False, True]
    monkeypatch.setattr(keeper, "KEPT_FOR", 0.01)
    assert survivors([10], seconds=0.05) == [False]


def test_a_visit_is_taken_from_its_old_window_and_rests_while_it_has_none():
    async def scenario():
        kept, events = Keeper(), []
        stay = kept.admit(Visit())
        stay.evict = lambda: events.append("evicted")
        kept.resume(stay.key)
        stay.visit.page.playing = True
        kept.put_away(stay)
        assert (events, stay.visit.page.playing) == (["evicted"], False)

    run_apart(scenario())


def test_a_visit_that_was_resumed_does_not_expire(monkeypatch):
    monkeypatch.setattr(keeper, "KEPT_FOR", 0.01)

    async def scenario():
        kept = Keeper()
        stay = kept.admit(Visit())
        kept.put_away(stay)
        assert kept.resume(stay.key[:-1]) is None
        assert kept.resume(stay.key) is stay
        await asyncio.sleep(0.05)
        assert kept.resume(stay.key) is stay

    run_apart(scenario())


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(InputError("no such dim"), 2, "no such dim"), (ValueError("operands"), 70, APOLOGY)],
)
def test_a_command_tells_a_mistake_from_a_bug(monkeypatch, capsys, caplog, tmp_path, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("compute.sweeps.run", fail)
    assert cli.main(["sweep", "spec.toml", "--out", str(tmp_path / "out.csv")]) == status
    assert capsys.readouterr().err.splitlines()[-1] == f"confset: {message}"
    assert ("Traceback" in caplog.text) == (status == 70)


@pytest.mark.parametrize(("transforms", "at_once"), [([], False), ([server._NoDelay], True)], ids=["plain", "ours"])
def test_the_parts_of_a_message_do_not_wait_for_each_other(transforms, at_once):
    class Reporter(WebSocketHandler):
        def initialize(self):
            self.line = self.request.connection.stream.socket

        def on_message(self, message):
            self.write_message(str(self.line.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)))

    async def scenario():
        port = free_port()
        listener = Application([("/", Reporter)], transforms=transforms).listen(port, "127.0.0.1")
        client = await websocket_connect(f"ws://127.0.0.1:{port}/")
        await asyncio.sleep(0.1)
        await client.write_message("?")
        option = await client.read_message()
        client.close()
        listener.stop()
        return option

    assert (run_apart(scenario()) != "0") == at_once
