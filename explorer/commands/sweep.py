"""confset sweep"""

from argparse import Namespace
from pathlib import Path

from compute import sweeps
from compute.sweeps.results import check_destination
from explorer.commands import common


def run(options: Namespace) -> None:
    """Run or resume the sweep, and write its results."""
    check_destination(Path(options.out))
    try:
        results = sweeps.run(
            options.spec, workers=options.workers, scheduler=options.scheduler, progress=True, fresh=options.fresh
        )
    except (KeyboardInterrupt, ConnectionError):
        command = "the same command without --fresh" if options.fresh else "the same command"
        common.say(f"The finished rows are kept: {command} resumes.")
        raise
    sweeps.write(results, options.out)
    done = int((results["status"] == "ok").sum())
    if options.json:
        common.print_json({"rows": len(results), "ok": done, "out": options.out})
    else:
        print(f"{len(results):,} rows in {options.out}; {len(results) - done:,} have a status other than ok")
