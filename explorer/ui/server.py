"""What all visitors share: the pool, and the model that the server was given."""

import gc
import threading
from dataclasses import dataclass
from typing import Any

import panel as pn

from compute.jobs.pool import Pool
from compute.minimax.tasks import Source
from compute.normal_mean import curves
from explorer.ui.shell import TITLE, Shell


@dataclass
class _Shared:
    pool: Pool | None = None
    model: Source | None = None


_shared, _lock = _Shared(), threading.Lock()
# Shown while the scripts load and connect, until the window covers it.
_TEMPLATE = """{% block contents %}
<p id="starting" role="status" style="position: fixed; margin: 3em; font: 16px sans-serif">Starting up…</p>
{{ super() }}
{% endblock %}"""


def warm_up(pool: Pool) -> None:
    """Start compiling before anyone visits. A page that needs it joins the same job."""
    pool.submit(curves.compile_kernels)


def explorer() -> Any:
    """A new visitor's page."""
    pn.extension("mathjax", respect_explicit_sizing=True)
    with _lock:
        _shared.pool = _shared.pool or Pool.open(reserve=True)
        if not gc.get_freeze_count():  # else every full collection walks all the libraries, and stalls each page
            gc.freeze()
            gc.set_threshold(20_000)
    link = pn.state.session_args.get("s", [b""])[0].decode(errors="replace")
    shell = Shell(_shared.pool, _shared.model, link)
    if pn.state.curdoc is not None and pn.state.curdoc.session_context is not None:
        pn.state.curdoc.template = _TEMPLATE
        pn.state.on_session_destroyed(lambda _: shell.close())
    return shell.frame


def serve(pool: Pool, model: Source | None, address: str, port: int, hosts: list[str]) -> None:
    """Returns on Ctrl-C. Only pages that were opened by one of the names in `hosts` may connect."""
    _shared.pool, _shared.model = pool, model
    origins = [f"{host}:{port}" for host in hosts]
    pn.serve(
        {"/": explorer, "/app": explorer},
        port=port,
        address=address,
        websocket_origin=origins,
        title=TITLE,
        show=False,
        verbose=False,
        check_unused_sessions_milliseconds=5000,
        # When a whole class arrives at once, the last browser connects long after its page was made.
        unused_session_lifetime_milliseconds=45_000,
    )
