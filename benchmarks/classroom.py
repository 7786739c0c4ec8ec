"""Many visitors on loopback. They speak Bokeh's protocol directly, because 100 browsers would starve the server."""

import asyncio
import itertools
import json
import re
import time
from collections.abc import Iterator

import numpy as np
import psutil
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from benchmarks import served
from benchmarks.figures import Figure, duration, spread

_PUPILS = 100
_MOVES = 8
_EXPIRY = 25  # seconds by which the sessions of those who left are gone
_HEAVY_TABLE = "ak-table-2"  # 30 designs for unknown variance


def _map(entries: dict[str, object]) -> dict[str, object]:
    return {"type": "map", "entries": list(entries.items())}


def _part(name: str, number: int) -> str:
    """The pattern of a scene that holds this number."""
    return rf'"{name}\\": {number}\b'


class Visitor:
    """As much of a browser as the server needs."""

    async def arrive(self, url: str, link: str) -> "Visitor":
        """Open the link, and wait for its first scene."""
        html = (await AsyncHTTPClient().fetch(f"{url}?s=1~{link}~end", request_timeout=120)).body.decode()
        token, self._root = re.findall(r'"token":"([^"]+)".*?"root_ids":\["([^"]+)"', html)[0]
        self._socket = await websocket_connect(url.replace("http", "ws") + "ws", subprotocols=["bokeh", token])
        assert self._socket.protocol is not None
        self._socket.protocol.set_nodelay(True)  # as browsers do
        self.serial = 0
        self.working = False  # the page shows a progress bar
        await self.until("ACK")
        await self._send("PULL-DOC-REQ", {})
        await self.until('"doc"')
        await self._event("document_ready", {})
        await self.until(_part("answered", 0))
        return self

    async def _send(self, kind: str, content: object) -> None:
        for part in ({"msgid": str(time.monotonic_ns()), "msgtype": kind}, {}, content):
            await self._socket.write_message(json.dumps(part))

    async def _event(self, name: str, values: dict[str, object]) -> None:
        event = {"type": "event", "name": name, "values": _map(values)}
        await self._send(
            "PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}]}
        )

    async def until(self, pattern: str) -> str:
        """All that arrives, up to the message that matches."""
        received = []
        while (message := await asyncio.wait_for(self._socket.read_message(), 60)) is not None:
            received.append(str(message))
            if status := re.search(r'"attr":\s*"status",\s*"new":\s*\{"type":\s*"map"(,?)', received[-1]):
                self.working = bool(status[1])
            if re.search(pattern, received[-1]):
                return "".join(received)
        raise ConnectionError("the server closed the connection")

    async def _tell(self, message: dict[str, object]) -> None:
        await self._event("data_event", {"model": {"id": self._root}, "data": _map(message)})

    async def finish(self) -> None:
        """Wait until the page's jobs are done."""
        while self.working:
            await self.until('"status"')

    async def ask(self, **message: str) -> str:
        """Send a message, and give all that arrives up to its answer."""
        self.serial += 1
        await self._tell(message | {"serial": self.serial})
        return await self.until(_part("answered", self.serial))

    async def watch(self) -> None:
        """Take every scene of a running sweep, as a browser does."""
        for beat in itertools.count(1):
            await self._tell({"seen": beat})
            await self.until(_part("beat", beat + 1))

    async def leave(self, *, goodbye: bool = True) -> None:
        """Close the tab, or without a `goodbye` lose the line."""
        if goodbye:
            await self._tell({"leaving": True})
        self._socket.close()


def _memory(server: served.Server) -> int:
    """Of the server's own process, in megabytes."""
    return server.family()[0].memory_info().rss >> 20


def _cpu(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


async def _pupil(visitor: Visitor, number: int) -> list[float]:
    rng = np.random.default_rng(number)
    delays = []
    for move in range(_MOVES):
        await asyncio.sleep(rng.uniform(2, 6))
        alpha = f"0.0{number + 100}{move + 1}"  # nobody shares a cached answer
        start = time.perf_counter()
        answer = await visitor.ask(set="alpha", text=alpha)
        delays.append(time.perf_counter() - start)
        if set(re.findall(r"~alpha:([\d.]+)", answer)) != {alpha} or "note error" in answer:
            raise AssertionError(f"visitor {number} saw an error, or another's setting")
    await visitor.leave(goodbye=number % 2 == 0)
    return delays


async def _warm(server: served.Server) -> None:
    first = await Visitor().arrive(server.url, "normal")
    while "<table" not in await first.ask(set="dim", text=str(3 + first.serial % 90)):
        await asyncio.sleep(1)
    await first.leave()
    await asyncio.sleep(10)  # for the imports that the server puts off until after its first plots


async def _lesson(server: served.Server) -> Figure:
    alone = await Visitor().arrive(server.url, "normal")
    baseline = await _pupil(alone, _PUPILS)
    teacher = await Visitor().arrive(server.url, "sweeps~methods:optimized-sphere~dim:3..50~df:5,10")
    await teacher.ask(press="run")
    watching = asyncio.create_task(teacher.watch())
    start = time.perf_counter()
    pupils = await asyncio.gather(*(Visitor().arrive(server.url, "normal") for _ in range(_PUPILS)))
    arrival = time.perf_counter() - start
    cpu = _cpu(server.family()[:1])
    delays = np.concatenate(await asyncio.gather(*map(_pupil, pupils, range(_PUPILS))))
    cost = (_cpu(server.family()[:1]) - cpu) / len(delays)
    if watching.done():
        raise AssertionError(f"the sweep did not last: {watching.exception()!r}")
    watching.cancel()
    await teacher.leave()
    return Figure(
        f"{_PUPILS} visitors moving a slider every 2 to 6 s, during a sweep",
        f"{spread(delays)}; no error; {duration(cost)} of CPU a move; all were in after {duration(arrival)}",
        f"one visitor alone: {spread(baseline)}",
        "95th percentile under 1 s",
    )


async def _passers_by(server: served.Server, at_start: int) -> Figure:
    async def passing(number: int) -> None:
        slow = f"normal~methods:optimized-sphere~dim:{3 + number % 40}~unknown_variance:true"
        visitor = await Visitor().arrive(server.url, slow if number % 10 == 0 else "normal")
        await visitor.leave(goodbye=number % 20 < 10)

    await asyncio.sleep(_EXPIRY)
    after_class = _memory(server)
    for group in range(30):
        await asyncio.gather(*(passing(10 * group + i) for i in range(10)))
    await asyncio.sleep(_EXPIRY)
    workers = server.family()[1:]
    cpu = _cpu(workers)
    await asyncio.sleep(2)
    busy = (_cpu(workers) - cpu) / 2
    return Figure(
        "The server's memory after that class, and after 300 more visits; half of them all just lose the line",
        f"{after_class} MB, then {_memory(server)} MB; workers {busy:.0%} busy",
        f"before the class: {at_start} MB",
        "near its start; no jobs",
    )


async def _starvation(server: served.Server) -> Figure:
    async def small_solves(first_dim: int) -> list[float]:
        delays = []
        for dim in range(first_dim, first_dim + 10, 2):
            start = time.perf_counter()
            visitor = await Visitor().arrive(server.url, f"normal~methods:mes~bounded:true~bound:3~dim:{dim}")
            await visitor.finish()
            delays.append(time.perf_counter() - start)
            await visitor.leave()
        return delays

    idle = await small_solves(3)
    greedy = await Visitor().arrive(server.url, f"papers~item:{_HEAVY_TABLE}")
    beside = await small_solves(4)
    if not greedy.working:
        raise AssertionError("the heavy jobs did not start")
    await greedy.leave()
    return Figure(
        "Five small solves, while another visitor has asked for a table of 30 long ones",
        f"median {duration(float(np.median(beside)))}, slowest {duration(max(beside))}",
        f"on an idle server: median {duration(float(np.median(idle)))} ({np.median(beside) / np.median(idle):.1f}×)",
        "no wait for the other's jobs",
    )


def measure() -> Iterator[Figure]:
    """A class of 100, the memory that it leaves, and fairness between visitors."""
    with served.serving() as server:
        asyncio.run(_warm(server))
        at_start = _memory(server)
        yield asyncio.run(_lesson(server))
        yield asyncio.run(_passers_by(server, at_start))
        yield asyncio.run(_starvation(server))
        if "Traceback" in (log := server.log.read_text()):
            raise AssertionError(log)
