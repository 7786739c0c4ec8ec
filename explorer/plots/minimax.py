"""Pictures of regions, priors and risks for a general model."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.minimax.engines.base import Prior
from compute.minimax.models.supernovae import distance_modulus
from compute.minimax.region import Region
from compute.minimax.solver import METHODS
from compute.minimax.tasks import Description, SizeMap, Solved
from compute.readers.supernovae import Survey
from explorer.plots.picture import GUIDE, INK, Heat, Picture, Style, style_at

TITLES = {name: info.title for name, info in METHODS.items()}
STYLES = {name: style_at(i) for name, i in {"mes": 6, "mr": 7, "lr": 4, "csq": 0, "mle": 2, "scr": 1}.items()}
_SYMBOLS = {"omega_m": "Ωm", "h0": "H₀ (km/s/Mpc)", "theta": "θ"}


class Axes(NamedTuple):
    """The parameters that are plotted: one, or a pair."""

    model: Description
    pair: tuple[int, ...]
    frame: Hashable

    def picture(self, title: str, other: str = "") -> Picture:
        labels = [_SYMBOLS.get(self.model.names[i], self.model.names[i]) for i in self.pair]
        picture, space = Picture(title, labels[0], [*labels, other][1], self.frame), self.model.space
        assert space.extent is not None
        picture.x_range = tuple(space.extent[self.pair[0]])
        if len(self.pair) == 2:
            picture.add_rings("Parameter space", self.rings(space), GUIDE, "line", size=1, legend=False)
        return picture

    def rings(self, region: Region) -> list[Array]:
        return [ring for polygon in region.projection(*self.pair) for ring in polygon]

    def place(self, theta: Sequence[float] | Array) -> tuple[float, float]:
        return theta[self.pair[0]], theta[self.pair[1]] if len(self.pair) == 2 else 0.7


def hubble(survey: Survey, best: Array | None, title: str) -> Picture:
    picture = Picture(title, "redshift", "distance modulus", object())
    z, mu, sigma = survey[:3]
    # Some surveys mark a doubtful supernova with an error of hundreds of magnitudes.
    loose = sigma > 2
    picture.add_segments("±1σ", z[~loose], (mu - sigma)[~loose], z[~loose], (mu + sigma)[~loose], style_at(0), size=1)
    picture.add("Supernova", z[~loose], mu[~loose], style_at(4), "circle", 4)
    picture.add("Error over 2 mag", z[loose], mu[loose], style_at(2), "x", 6)
    picture.title += " (× error over 2 mag)" * bool(loose.any())
    if best is not None:
        redshift = np.geomspace(z.min(), z.max(), 100)
        picture.add("Best fit", redshift, distance_modulus(redshift, *best), INK, size=1.5)
    return picture


def values(x: Sequence[float], title: str) -> Picture:
    picture = Picture(title, "position", "value", len(x))
    picture.add("Data", np.arange(1, len(x) + 1), x, style_at(4), "circle")
    return picture


def regions(axes: Axes, title: str, found: Mapping[str, Region]) -> Picture:
    picture = axes.picture(title + " (projected)" * (len(axes.model.names) > 2))
    for row, (method, region) in enumerate(found.items()):
        name, style = TITLES[method], STYLES[method]
        if region.empty:
            picture.message += f"{name}: the region is empty.\n"
        elif len(axes.pair) == 2:
            picture.add_rings(name, axes.rings(region), style)
        else:
            low, high = np.array([piece.extent[0] for piece in region.pieces]).T
            picture.add_segments(name, low, -row, high, -row, style._replace(dash="solid"), size=8)
    if len(axes.pair) == 1:
        picture.y_ticks, picture.y_range = [TITLES[method] for method in found], (0.5 - len(found), 1)
        picture.frame = axes.frame, len(found)
    return picture


def prior(axes: Axes, priors: Sequence[tuple[str, Style, Prior]]) -> Picture:
    picture = axes.picture("Least favourable prior" + " (area shows weight)" * (len(axes.pair) == 2), "weight")
    for name, style, (points, weights) in priors:
        at = points[:, list(axes.pair)].T
        if len(axes.pair) == 1:
            picture.add_segments(name, at[0], 0, at[0], weights, style)
            continue
        sizes = np.round((7 if len(weights) > 200 else 14) * np.sqrt(weights / weights.max()))
        for size in np.unique(sizes[sizes > 0]):
            marker = "circle" if style == STYLES["mes"] else "diamond"
            x, y = at[:, sizes == size]
            picture.add(f"{name}: weight near {weights[sizes == size].mean():.2g}", x, y, style, marker, size)
    picture.message = "" if priors else "Only the minimax rules have a prior."
    return picture


def closing_bounds(games: Sequence[tuple[str, Style, Solved]], frame: Hashable) -> Picture:
    picture = Picture("The game's two bounds", "step", "expected size, or regret", frame)
    for name, style, solved in games:
        for side, bounds in zip(("lower", "upper"), np.array(solved.history).reshape(-1, 2).T, strict=True):
            picture.add(f"{name}: {side}", np.arange(1, len(bounds) + 1), bounds, style, size=2)
    picture.message = "" if games else "Only the minimax rules play a game."
    return picture


def size_curves(axes: Axes, title: str, curves: Sequence[tuple[str, Style, SizeMap]]) -> Picture:
    picture = axes.picture(title, "length")
    picture.y_range = (0, 0)
    for name, style, sizes in curves:
        picture.add(name, sizes.theta[:, 0], sizes.values, style)
    return picture


def size_map(axes: Axes, title: str, sizes: SizeMap | None) -> Picture:
    picture = axes.picture(title)
    if sizes is not None:
        picture.heat = Heat(title, sizes.theta[..., axes.pair[0]], sizes.theta[..., axes.pair[1]], sizes.values)
    return picture
