"""confset reproduce"""

from argparse import Namespace
from collections import Counter

from tqdm import tqdm

from compute._checks import Choice
from compute.jobs.pool import Pool
from compute.readers import source
from explorer.commands import common
from explorer.papers import catalogue
from explorer.papers.comparison import UNEXPLAINED


def run(options: Namespace) -> int:
    tables = {name: item.parts for name, item in catalogue.items().items() if item.parts}
    chosen = [Choice("--only", "", tuple(tables)).check(name) for name in options.only or tables]
    data = source.load(options.supernovae) if options.supernovae else catalogue.kept_sample()
    with Pool.open(options.workers, options.scheduler) as pool:
        tickets = [
            (n, pool.submit(part.task, *part.arguments, background=True)) for n in chosen for part in tables[n](data)
        ]
        rows = [{"item": name} | row._asdict() for name, t in tqdm(tickets, unit="part") for row in t.future.result()]
    if options.json:
        common.print_json(rows)
    else:
        common.print_table(list(rows[0]), (list(row.values()) for row in rows))
    verdicts = Counter(row["verdict"] for row in rows)
    common.say(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    return int(UNEXPLAINED in verdicts)
