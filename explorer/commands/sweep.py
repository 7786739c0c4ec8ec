"""confset sweep"""

from argparse import Namespace
from pathlib import Path

from compute import sweeps
from compute.sweeps.results import check_destination
from explorer.commands import common


def run(options: Namespace) -> None:
    check_destination(Path(options.out))
    try:
        results = sweeps.run(options.spec, workers=options.workers, scheduler=options.scheduler, progress=True)
    except KeyboardInterrupt:
        common.say("The finished rows are kept: the same command resumes.")
        raise
    sweeps.write(results, options.out)
    done = int((results["status"] == "ok").sum())
    if options.json:
        common.print_json({"rows": len(results), "ok": done, "out": options.out})
    else:
        print(f"{len(results):,} rows in {options.out}; {len(results) - done:,} have a status other than ok")
