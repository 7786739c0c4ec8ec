"""The built-in data, from the figures printed in the papers cited."""

from typing import NamedTuple

import numpy as np

from compute.estimates import PROPORTION, Means
from compute.readers.components import Components


class MeansExample(NamedTuple):
    """A table of means, with the name of its `unit` and a `guess` in that unit."""

    title: str
    about: str
    means: Means
    unit: str
    guess: float


_AT_BATS = 45
_HITS = np.array([18, 17, 16, 15, 14, 14, 13, 12, 11, 11, 10, 10, 10, 10, 10, 9, 8, 7])
MEANS = {
    "efron-morris": MeansExample(
        "18 batters",
        "Hits in the first 45 at-bats of 1970 (Efron and Morris 1975), on the arcsine scale, where the "
        "variance is nearly known.",
        Means(
            [f"Batter {i}" for i in range(1, 19)],
            PROPORTION.forward(_HITS / _AT_BATS),
            np.full(18, _AT_BATS**-0.5),
            scale=PROPORTION,
        ),
        "batting average",
        0.25,
    ),
    "eight-schools": MeansExample(
        "Eight schools",
        "Effects of coaching on test scores, with their standard errors (Rubin 1981).",
        Means(
            [f"School {name}" for name in "ABCDEFGH"],
            np.array([28.0, 8, -3, 7, -1, 1, 18, 12]),
            np.array([15.0, 10, 16, 11, 9, 11, 10, 18]),
        ),
        "effect, in points",
        0.0,
    ),
    "five-alike": MeansExample(
        "Five groups, alike",
        "Invented: five groups of three, with a pooled standard deviation of 0.7, whose means fell close together.",
        Means(
            [f"Group {name}" for name in "ABCDE"],
            np.array([10.0, 10.02, 10.05, 9.98, 10.0]),
            np.full(5, 0.7 / 3**0.5),
            df=10,
        ),
        "value",
        10.0,
    ),
}

BELYAEV_PRINTED = {"P": 0.907, "Q": 0.955, "R": 0.984}
BELYAEV_REASON = (
    "The paper gives neither the number of trials nor how family R splits alpha; "
    "these are for 100 trials each and an even split."
)
COMPONENTS = {
    "belyaev": Components(
        tuple(f"Block {i}" for i in range(1, 21)), (0.0,) * 5 + (1.0,) * 15, (100.0,) * 20, (2.0,) * 20, "trials"
    ),
    "pumps": Components(
        tuple(f"Pump {i}" for i in range(1, 11)),
        (5.0, 1.0, 5.0, 14.0, 3.0, 19.0, 1.0, 1.0, 4.0, 22.0),
        (94.3, 15.7, 62.9, 126.0, 5.24, 31.4, 1.05, 1.05, 2.10, 10.5),
        (2.0,) * 10,
        "time",
    ),
    "two": Components(("Valve", "Relay"), (1.0, 4.0), (60.0, 120.0), (2.0, 2.0), "trials"),
}
