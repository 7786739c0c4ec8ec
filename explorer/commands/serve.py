"""confset serve"""

import os
from argparse import Namespace
from pathlib import Path

from compute._checks import Number
from compute.errors import InputError
from compute.jobs.pool import Pool
from explorer.commands import common
from explorer.ui import server


def run(options: Namespace) -> None:
    port = Number("port", "", 1, 65535, whole=True).check(options.port)
    if options.model and not Path(options.model).is_file():
        raise InputError(f"there is no model file {options.model}")
    if options.lessons:
        if not Path(options.lessons).is_dir():
            raise InputError(f"there is no folder of lessons {options.lessons}")
        os.environ["CONFSET_LESSONS"] = options.lessons
    model = None
    if options.model:
        from compute.minimax.tasks import Source  # slow to import

        model = Source.from_file(Path(options.model).resolve())
    hosts = ["localhost", "127.0.0.1", options.address, *options.allow_host]
    with Pool.open(options.workers, options.scheduler, reserve=True) as pool:
        host = "localhost" if options.address in ("127.0.0.1", "0.0.0.0") else options.address
        common.say(f"Serving at http://{host}:{port}/ (Ctrl-C stops it)")
        try:
            server.serve(pool, model, options.address, port, hosts)
        except OSError as error:
            raise InputError(
                f"cannot listen on {options.address}:{port} ({error.strerror}); try another --port"
            ) from None
