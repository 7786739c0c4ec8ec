"""What all visitors share: the pool, and the model that the server was given.

This module imports neither numba nor SciPy, so that the first page is answered without waiting for them.
"""

import gc
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import panel as pn

from compute.jobs.pool import Pool
from explorer.ui.frame import TITLE, Frame
from explorer.warm_up import compile_kernels

if TYPE_CHECKING:
    from compute.minimax.tasks import Source

# The message is shown until the window has its first scene.
_TEMPLATE = """{% block postamble %}<meta name="viewport" content="width=device-width, initial-scale=1">{% endblock %}
{% block contents %}
<p id="starting" role="status" style="position: fixed; margin: 3em; font: 16px sans-serif">Starting up…</p>
{{ super() }}
{% endblock %}"""


@dataclass
class _Shared:
    pool: Pool | None = None
    model: "Source | None" = None


_shared = _Shared()


def _share(pool: Pool) -> None:
    _shared.pool = pool
    pool.submit(compile_kernels)  # a page that needs it joins the same job


@cache
def _shell_class() -> Any:
    from explorer.ui.shell import Shell

    gc.freeze()  # else every full collection walks all the libraries, and stalls each page
    return Shell


def _connect(frame: Frame, link: str) -> None:
    shell = _shell_class()(frame, _shared.pool, _shared.model, link)
    pn.state.on_session_destroyed(lambda _: shell.close())


def explorer() -> Frame:
    """A new visitor's window. It is filled once their browser has connected."""
    pn.extension("mathjax", respect_explicit_sizing=True)
    frame, document = Frame(), pn.state.curdoc
    if document is not None and document.session_context is not None:
        if _shared.pool is None:
            _share(Pool.open(reserve=True))
        document.template = _TEMPLATE
        pn.state.onload(partial(_connect, frame, pn.state.session_args.get("s", [b""])[0].decode(errors="replace")))
    return frame


def serve(pool: Pool, model: "Source | None", address: str, port: int, hosts: list[str]) -> None:
    """Returns on Ctrl-C. Only pages that were opened by one of the names in `hosts` may connect."""
    _share(pool)
    _shared.model = model
    pn.serve(
        {"/": explorer, "/app": explorer},
        port=port,
        address=address,
        websocket_origin=[f"{host}:{port}" for host in hosts],
        title=TITLE,
        show=False,
        verbose=False,
        check_unused_sessions_milliseconds=2000,
        unused_session_lifetime_milliseconds=10_000,
    )
