"""Many visitors on loopback. They speak Bokeh's protocol directly, because 30 browsers would starve the server."""

import asyncio
import itertools
import json
import re
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from benchmarks import served
from benchmarks.figures import Figure, duration, spread


def _map(entries: dict[str, Any]) -> dict[str, Any]:
    return {"type": "map", "entries": list(entries.items())}


class Visitor:
    async def arrive(self, url: str, link: str) -> "Visitor":
        html = (await AsyncHTTPClient().fetch(f"{url}?s=1~{link}~end", request_timeout=120)).body.decode()
        token, self._root = re.findall(r'"token":"([^"]+)".*?"root_ids":\["([^"]+)"', html)[0]
        self._socket = await websocket_connect(url.replace("http", "ws") + "ws", subprotocols=["bokeh", token])
        self.serial = 0
        await self._until("ACK")
        await self._send("PULL-DOC-REQ", {})
        await self._until('"doc"')
        await self._event("document_ready", {})
        await self._until('"answered"')
        return self

    async def _send(self, kind: str, content: Any) -> None:
        for part in ({"msgid": str(time.monotonic_ns()), "msgtype": kind}, {}, content):
            await self._socket.write_message(json.dumps(part))

    async def _event(self, name: str, values: dict[str, Any]) -> None:
        event = {"type": "event", "name": name, "values": _map(values)}
        await self._send(
            "PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}]}
        )

    async def _until(self, pattern: str) -> str:
        """All that arrives, up to the message that matches."""
        received = []
        while (message := await asyncio.wait_for(self._socket.read_message(), 60)) is not None:
            received.append(str(message))
            if re.search(pattern, received[-1]):
                return "".join(received)
        raise ConnectionError("the server closed the connection")

    async def ask(self, **message: str) -> str:
        self.serial += 1
        await self._event("data_event", {"model": {"id": self._root}, "data": _map(message | {"serial": self.serial})})
        return await self._until(rf'"answered",\s*"new":\s*{self.serial}\b')

    async def watch(self) -> None:
        """Take every scene of a running sweep, as a browser does."""
        for beat in itertools.count(1):
            await self._event("data_event", {"model": {"id": self._root}, "data": _map({"seen": beat})})
            await self._until(rf'"beat",\s*"new":\s*{beat + 1}\b')

    def leave(self) -> None:
        self._socket.close()


async def _pupil(visitor: Visitor, number: int) -> list[float]:
    rng, delays = np.random.default_rng(number), []
    for move in range(8):
        await asyncio.sleep(rng.uniform(2, 6))
        alpha, start = f"0.0{number + 10}{move + 1}", time.perf_counter()  # nobody shares a cached answer
        answer = await visitor.ask(set="alpha", text=alpha)
        delays.append(time.perf_counter() - start)
        if set(re.findall(r"~alpha:([\d.]+)", answer)) != {alpha} or "note error" in answer:
            raise AssertionError(f"visitor {number} saw an error, or another's setting")
    visitor.leave()
    return delays


async def _lesson(server: served.Server) -> Figure:
    first = await Visitor().arrive(server.url, "normal")  # the server is warm once one visitor has plots
    while "<table" not in await first.ask(set="dim", text=str(3 + first.serial % 90)):
        await asyncio.sleep(1)
    first.leave()
    teacher = await Visitor().arrive(server.url, "sweeps~methods:optimized-sphere~dim:3..50~df:5,10")
    await teacher.ask(press="run")
    watching, start = asyncio.create_task(teacher.watch()), time.perf_counter()
    pupils = await asyncio.gather(*(Visitor().arrive(server.url, "normal") for _ in range(30)))
    arrival = time.perf_counter() - start
    delays = np.concatenate(await asyncio.gather(*map(_pupil, pupils, range(30))))
    watching.cancel()
    teacher.leave()
    ours = f"{spread(delays)}; no error; all were in after {duration(arrival)}"
    return Figure("30 visitors moving a slider every 2 to 6 s, during a sweep", ours, "", "1 s")


async def _passers_by(server: served.Server) -> Figure:
    def memory() -> int:
        return server.family()[0].memory_info().rss >> 20

    async def passing(number: int) -> None:
        slow = f"normal~methods:optimized-sphere~dim:{3 + number % 40}~unknown_variance:true"
        (await Visitor().arrive(server.url, slow if number % 10 == 0 else "normal")).leave()

    before = memory()
    for group in range(30):
        await asyncio.gather(*(passing(10 * group + i) for i in range(10)))
    await asyncio.sleep(30)  # for the sessions to expire
    workers = server.family()[1:]
    busy = -sum(worker.cpu_times().user for worker in workers)
    await asyncio.sleep(2)
    busy += sum(worker.cpu_times().user for worker in workers)
    ours = f"{memory()} MB; workers {busy / 2:.0%} busy"
    return Figure("The server after 300 more visits", ours, f"before them: {before} MB", "near its start; no jobs")


def measure() -> Iterator[Figure]:
    with served.serving() as server:
        yield asyncio.run(_lesson(server))
        yield asyncio.run(_passers_by(server))
