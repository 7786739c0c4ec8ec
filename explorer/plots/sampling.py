"""Pictures of repeated sampling, which both kinds of page share."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compute._array import Array
from explorer.plots.picture import ALARM, GUIDE, Picture, Style

PROMPT = "Draw a data set, or press Play."
_AXIS_ENDS = (100, 200, 500, 1000, 2000, 5000, 10_000)  # draws, so that the axis seldom moves
_SETTLED = 50  # draws, from which the running coverage leaves out its start


class Run(NamedTuple):
    """One method's record over the draws."""

    title: str
    style: Style
    covered: NDArray[np.bool_]
    sizes: Array
    coverage: float  # computed


def running_coverage(runs: Sequence[Run], frame: Hashable, shared: bool = False) -> Picture:
    """The share covered so far, against the number of draws. If the runs' coverage is `shared`, so is their band."""
    picture = Picture("Running coverage, and its 95% band", "data sets drawn", "share covered")
    picture.help = "The share of sets that held the truth so far. Chance alone keeps it in the band 95% of the time."
    count = len(runs[0].covered) if runs else 0
    end = next((each for each in _AXIS_ENDS if each >= count), count)
    picture.x_range = (0, end)
    picture.message = "" if count else PROMPT
    # The first few draws swing from 0 to 1, and would flatten all the rest.
    first = 1 if count < _SETTLED else max(_SETTLED // 5, end // 50)
    picture.frame = frame, end, first
    at = np.unique(np.linspace(first, max(count, first), 300).round().astype(int))
    ahead = np.geomspace(max(first, 3), end, 40)
    for run in runs:
        half = 1.96 * np.sqrt(run.coverage * (1 - run.coverage) / ahead)
        band = np.append(run.coverage - half, (run.coverage + half)[::-1]).clip(0, 1)
        if run is runs[0] or not shared:
            picture.add(f"{run.title}: band", np.append(ahead, ahead[::-1]), band, run.style, "area", 0.3)
            picture.add(f"{run.title}: computed", [0, end], run.coverage, GUIDE, size=1)
        if count:
            picture.add(run.title, at, np.cumsum(run.covered)[at - 1] / at, run.style)
            picture.add(f"{run.title}: now", count, np.mean(run.covered), run.style, "circle")
    return picture


def size_histogram(runs: Sequence[Run], label: str, frame: Hashable) -> Picture:
    """The methods' sizes, in the same bins."""
    picture = Picture("Sizes on the same draws", label, "share of draws", frame, y_range=(0, 0.2))
    picture.help = "How large each method's sets were; further left is better."
    if not runs or not len(runs[0].sizes):
        picture.message = PROMPT
        return picture
    sizes = np.concatenate([run.sizes for run in runs])
    pad = 0.02 * np.ptp(sizes) + 0.01 * sizes.max() + 1e-12
    edges = np.linspace(sizes.min() - pad, sizes.max() + pad, 31)
    for run in runs:
        shares = np.histogram(run.sizes, edges)[0] / len(run.sizes)
        picture.add(run.title, np.repeat(edges, 2), np.pad(np.repeat(shares, 2), 1), run.style, "area")
    return picture


def mark_truth(picture: Picture, x: float, y: float, runs: Sequence[Run]) -> None:
    """A miss by the latest draw gets a cross and words, so it never rests on colour alone."""
    missed = [run.title for run in runs if len(run.covered) and not run.covered[-1]]
    picture.add("The truth", x, y, Style("ink"), "star", 16)
    if missed:
        picture.add("Missed", x, y, ALARM, "x", 34)
        picture.title += ": MISSED by " + (", ".join(missed) if len(missed) <= 2 else f"{len(missed)} methods")
