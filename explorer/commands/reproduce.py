"""confset reproduce"""

from argparse import Namespace
from collections import Counter

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from compute._checks import Choice
from compute.jobs.pool import Pool
from compute.readers import source
from explorer.commands import common
from explorer.papers import catalogue
from explorer.papers.comparison import UNEXPLAINED


def run(options: Namespace) -> int:
    """Print each published value beside ours. The exit status is 1 if a difference is unexplained."""
    tables = {name: item.parts for name, item in catalogue.items().items() if item.parts}
    chosen = [Choice("--only", "", tuple(tables)).check(name) for name in options.only or tables]
    data = source.load(options.supernovae) if options.supernovae else catalogue.kept_sample()
    parts = [(name, part) for name in chosen for part in tables[name](data)]
    rows = []
    with Pool.open(options.workers, options.scheduler) as pool, logging_redirect_tqdm():
        tickets = [(name, pool.submit(part.task, *part.arguments, background=True)) for name, part in parts]
        for name, ticket in tqdm(tickets, unit="part"):
            rows += [{"item": name} | row._asdict() for row in ticket.future.result()]
    if options.json:
        common.print_json(rows)
    else:
        common.print_table(list(rows[0]), (list(row.values()) for row in rows))
    verdicts = Counter(row["verdict"] for row in rows)
    common.say(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    return int(UNEXPLAINED in verdicts)
