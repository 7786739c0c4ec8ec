"""What all visitors share: the pool, the names that are served, and the model that the server was given.

This module imports neither numba nor SciPy, so that the first page is answered without waiting for them.
"""

import asyncio
import gc
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from http import HTTPStatus
from typing import TYPE_CHECKING

import panel as pn
from bokeh.application.handlers import Handler
from bokeh.document import Document
from bokeh.settings import settings
from panel.io.state import set_curdoc
from tornado.http1connection import HTTP1Connection
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform

from compute.errors import explain
from compute.jobs.pool import Pool
from explorer.content.assets import ASSETS
from explorer.ui import arrivals, memory
from explorer.ui.frame import TITLE, Frame
from explorer.ui.hosts import Hosts
from explorer.work.warm_up import compile_kernels

if TYPE_CHECKING:
    from explorer.ui.shell import Shell
    from explorer.work.minimax import Source

_GRACE = 10_000  # ms for which the jobs of a visitor whose line has dropped go on
_POOL = "confset-pool"  # in Panel's cache, which outlasts the modules that `panel serve --dev` reloads
_log = logging.getLogger(__name__)


@dataclass
class _Shared:
    pool: Pool
    hosts: Hosts
    model: "Source | None" = None


_shared: _Shared | None = None


def _share(shared: _Shared) -> _Shared:
    global _shared
    _shared = shared
    settings.allowed_ws_origin.set_value(list(shared.hosts.patterns))  # unlike Bokeh's flag, it takes "any port"
    shared.pool.submit(compile_kernels)  # a page that needs it joins the same job
    return shared


class _ClosePool(Handler):
    """Python would otherwise wait for the running jobs before it exits."""

    def modify_document(self, doc: Document) -> None:
        pass

    def on_server_unloaded(self, server_context: object) -> None:
        pn.state.cache[_POOL].close()


def _share_under_panel_serve(document: Document) -> _Shared:
    if _POOL in pn.state.cache:
        pn.state.cache[_POOL].close()  # its workers hold the code from before the reload
    else:
        document.session_context.server_context.application_context.application.add(_ClosePool())
    pn.state.cache[_POOL] = pool = Pool.open(reserve=True)
    return _share(_Shared(pool, Hosts.of_panel_serve()))


@cache
def _shell_maker() -> "Callable[..., Shell]":
    from explorer.ui.keeper import Keeper
    from explorer.ui.shell import Shell

    gc.freeze()  # else every full collection walks all the libraries, and stalls each page
    return partial(Shell, Keeper())


def _argument(name: str) -> str:
    return pn.state.session_args.get(name, [b""])[0].decode(errors="replace")


def _connect(document: Document, frame: Frame, shared: _Shared) -> None:
    arrivals.release(document)
    try:
        with set_curdoc(document):
            shell = _shell_maker()(frame, shared.pool, shared.model, link=_argument("s"), key=_argument("visit"))
    except Exception as error:  # or the page would say "Starting up…" for good
        frame.assign(keeping={"failure": explain(error)})
        return
    document.on_session_destroyed(lambda _: shell.disconnect())
    document.on_session_destroyed(lambda _: memory.release_soon())


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _has_visitor(document: Document) -> bool:
    """With --dev or --warm, Panel first runs the app once for nobody, before its event loop starts."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return document.session_context is not None


def explorer() -> pn.viewable.Viewable:
    """A new visitor's window. It is filled once their browser has connected."""
    pn.extension("mathjax", respect_explicit_sizing=True)
    if pn.config.autoreload:
        _shell_maker()  # Panel watches only the modules that are imported while the app's script runs
    document = pn.state.curdoc
    if document is None or not _has_visitor(document):
        return Frame()
    shared = _shared or _share_under_panel_serve(document)
    host = document.session_context.request.host
    document.template_variables.update(allow_flag=shared.hosts.flag, host=host, lifeline=_asset("lifeline.js"))
    if not shared.hosts.allow(host):
        _log.warning("Refused a page opened as %r. To allow that name, give %s.", host[:100], shared.hosts.flag)
        document.template = _asset("refusal.html")
        return pn.Spacer()
    document.template = _asset("page.html")
    document.template_variables["app_favicon"] = "static/extensions/panel/images/favicon.ico"  # also under a prefix
    document.config.reconnect_session = False  # assets/lifeline.js does it
    frame = Frame()
    loop = asyncio.get_running_loop()
    loop.call_soon(arrivals.expect, document)  # its session exists only once this function has returned

    def loaded() -> None:
        """Under --num-threads Panel calls this from a thread, and all that a window does belongs on the event loop."""
        loop.call_soon_threadsafe(document.add_next_tick_callback, partial(_connect, document, frame, shared))

    pn.state.onload(loaded)
    return frame


class _Forbid(OutputTransform):
    """Gives status 403 to every answer under a name that is not allowed. An app can choose only its page."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._allowed = _shared is not None and _shared.hosts.allow(request.host)

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        return status_code if self._allowed else 403, headers, chunk


class _NoDelay(OutputTransform):
    """Bokeh writes each message in three parts. By Nagle's rule the later ones would wait 40 ms for an ACK."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._connection = request.connection

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        if status_code == HTTPStatus.SWITCHING_PROTOCOLS and isinstance(self._connection, HTTP1Connection):
            # Later, because Tornado turns the rule back on as it ends this answer.
            asyncio.get_running_loop().call_later(0.01, self._connection.stream.set_nodelay, True)
        return status_code, headers, chunk


def serve(
    pool: Pool,
    model: "Source | None",
    hosts: Hosts,
    *,
    address: str,
    port: int,
    prefix: str,
    on_listening: Callable[[], None],
) -> None:
    """Serve until Ctrl-C. Raises OSError if it cannot listen."""
    _share(_Shared(pool, hosts, model))
    server = pn.serve(
        {"/": explorer, "/app": explorer},
        port=port,
        address=address,
        prefix=prefix,
        title=TITLE,
        location=False,  # the window keeps the address itself, and Panel cannot parse an IPv6 host
        show=False,
        start=False,
        verbose=False,
        transforms=[_Forbid, _NoDelay],
        check_unused_sessions_milliseconds=2000,
        unused_session_lifetime_milliseconds=_GRACE,
    )
    on_listening()
    server.start()
    server.io_loop.start()
