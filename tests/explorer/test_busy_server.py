"""A real server with Panel's threads turned on, and visitors who are slow to connect."""

import asyncio
from unittest.mock import Mock

import pytest

from benchmarks import classroom
from benchmarks.classroom import Visitor
from benchmarks.served import ROOT, run_apart, serving
from explorer.ui import arrivals

HASTY = ["--unused-session-lifetime", "100", "--check-unused-sessions", "20"]


@pytest.fixture(scope="module")
def server(shared_cache):
    with serving(ROOT / "app.py", ["--num-threads", "4", *HASTY]) as running:
        yield running
        assert "Traceback" not in running.log.read_text()


@pytest.mark.slow
def test_with_panels_threads_messages_are_answered_in_order(server):
    async def scenario():
        visitor = await Visitor().arrive(server.url + "/", "reliability")
        for visitor.serial in range(1, 100):
            await visitor._tell({"set": "confidence", "text": f"0.9{visitor.serial}", "serial": visitor.serial})
        answer = await visitor.ask(set="confidence", text="0.75")
        await visitor.leave()
        return answer

    assert run_apart(scenario()).rpartition("~confidence:")[2].startswith("0.75~")


@pytest.mark.slow
def test_visitors_who_connect_long_after_their_page_was_sent_get_their_window(server, monkeypatch):
    connect = classroom.websocket_connect

    async def late(*arguments, **options):
        await asyncio.sleep(0.5)  # several lifetimes of an unused session
        return await connect(*arguments, **options)

    async def visit(level):
        visitor = await Visitor().arrive(server.url + "/", "reliability")
        answer = await visitor.ask(set="confidence", text=level)
        await visitor.leave()
        return f"~confidence:{level}~" in answer

    async def scenario():
        return await asyncio.gather(*(visit(f"0.8{number}1") for number in range(3)))

    monkeypatch.setattr(classroom, "websocket_connect", late)
    assert run_apart(scenario()) == [True] * 3


def test_pages_that_never_connect_are_given_up(monkeypatch):
    monkeypatch.setattr(arrivals, "MOST_EXPECTED", 2)
    monkeypatch.setattr(arrivals, "PATIENCE", 0.01)

    async def scenario():
        documents = [Mock() for _ in range(3)]
        released = [document.session_context.session.unblock_expiration for document in documents]
        for document in documents:
            arrivals.expect(document)
        at_once = [each.call_count for each in released]
        await asyncio.sleep(0.05)
        arrivals.release(documents[1])  # it connects after all
        return at_once, [each.call_count for each in released]

    assert run_apart(scenario()) == ([1, 0, 0], [1, 1, 1])
