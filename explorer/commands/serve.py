"""confset serve"""

import os
import re
from argparse import Namespace
from functools import partial
from pathlib import Path

from compute._checks import Number
from compute.errors import InputError
from compute.jobs.pool import Pool
from explorer.commands import common
from explorer.ui import server
from explorer.ui.hosts import Hosts, in_url


def _prefix(given: str) -> str:
    """With a slash before it and none after."""
    path = given.strip("/")
    if not re.fullmatch(r"[\w.~/-]*", path, re.ASCII):
        raise InputError(f"--prefix takes a path such as /statistics, not {given[:60]!r}")
    return f"/{path}" if path else ""


def run(options: Namespace) -> None:
    """Serve the explorer until Ctrl-C."""
    port = Number("port", "", 1, 65535, whole=True).check(options.port)
    hosts = Hosts.of(options.address, options.allow_host)
    prefix = _prefix(options.prefix)
    if options.model and not Path(options.model).is_file():
        raise InputError(f"there is no model file {options.model}")
    if options.lessons:
        if not Path(options.lessons).is_dir():
            raise InputError(f"there is no folder of lessons {options.lessons}")
        os.environ["CONFSET_LESSONS"] = options.lessons
    model = None
    if options.model:
        from explorer.work.minimax import Source  # slow to import

        model = Source.from_file(Path(options.model).resolve())
    announce = partial(common.say, f"Serving at http://{in_url(options.address)}:{port}{prefix}/ (Ctrl-C stops it)")
    with Pool.open(options.workers, options.scheduler, reserve=True) as pool:
        try:
            server.serve(pool, model, hosts, address=options.address, port=port, prefix=prefix, on_listening=announce)
        except OSError as error:
            raise InputError(
                f"cannot listen on {options.address}:{port} ({error.strerror}); try another --port"
            ) from None
