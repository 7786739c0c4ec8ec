"""Time should grow in step with the file."""

from collections.abc import Iterator
from functools import partial

from benchmarks.figures import Figure, duration, peak_megabytes, timed
from compute.readers.means import MeansColumns, read_means
from compute.readers.table import Dialect, Report


def measure() -> Iterator[Figure]:
    times = []
    for rows in (100_000, 1_000_000):
        content = ("group,value\n" + "".join(f"g{i % 9},{i * 0.37 % 5:.6f}\n" for i in range(rows))).encode()
        times.append(timed(partial(read_means, content, MeansColumns(), Dialect(), Report())))
    ours = f"{duration(times[1])}; {peak_megabytes():.0f} MB"
    yield Figure("Reading a million rows", ours, f"{times[1] / times[0]:.1f} times the cost of 100,000", "in step")
