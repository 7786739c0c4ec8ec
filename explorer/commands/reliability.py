"""confset reliability"""

import warnings
from argparse import Namespace

from compute import reliability
from compute.errors import InputError
from compute.readers.components import ComponentColumns, read_components
from compute.reliability.sets import FAMILIES
from compute.reliability.system import CHOOSE_FIRST, REDUNDANCY
from explorer.commands import common


def run(options: Namespace) -> None:
    columns = ComponentColumns(
        options.name_column, options.failures_column, options.exposure_column, options.redundancy_column
    )
    table, report = common.read(read_components, options, columns)
    heading, time = report.columns["trials or time"], options.mission_time
    if table.kind == "time" and time is None:
        raise InputError(f"{heading} is a time on test, so give --mission-time in the same unit")
    if table.kind == "trials" and time is not None:
        raise InputError(f"{heading} is a number of trials, so --mission-time does not apply")
    redundancy = table.redundancy or REDUNDANCY.check(options.redundancy)
    with warnings.catch_warnings(record=True, action="always") as cautions:
        bounds = {
            family: reliability.system_bound(
                table.failures,
                table.exposure,
                redundancy,
                options.confidence,
                family,
                mission_time=time,
                split=options.split,
            )
            for family in FAMILIES
        }
    notes = [f"The mission time is in the unit of {heading}."] * (time is not None)
    notes += [f"Every block has redundancy {redundancy}."] * (table.redundancy is None)
    notes += {f"Warning: {caution.message}." for caution in cautions or ()}
    notes += [
        f"The search for {f} was cut short: its bound is valid but conservative."
        for f, b in bounds.items()
        if not b.exact
    ]
    for sentence in (*report.sentences(), *notes, CHOOSE_FIRST):
        common.say(sentence)
    result = {"components": len(table.names), "confidence": options.confidence, "estimate": bounds["R"].estimate}
    values = {family: bound.value for family, bound in bounds.items()}
    if options.json:
        common.print_json(
            result | {"bounds": values, "exact": {family: bound.exact for family, bound in bounds.items()}}
        )
    else:
        common.print_table([*result, *FAMILIES.values()], [[*result.values(), *values.values()]])
