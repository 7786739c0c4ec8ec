"""Pictures of regions, priors and risks for a general model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np
import shapely

from compute._array import Array
from compute.minimax.api import METHODS
from compute.minimax.descriptions import Description, Solved
from compute.minimax.models.supernovae import distance_modulus
from compute.minimax.regions.region import Region
from compute.minimax.space.domain import Prior
from compute.readers.supernovae import Survey
from explorer.plots.heat import Heat
from explorer.plots.picture import GUIDE, INK, Picture, Range, Style, style_at
from explorer.work.minimax import SizeMap

TITLES = {name: info.title for name, info in METHODS.items()}
RIVAL_TITLES = {"projection": "Projected region", "approximate": "Chi-square approximation"}  # for one quantity
_PLACES = {"mes": 6, "mr": 7, "average": 9, "lr": 4, "csq": 0, "mle": 2, "scr": 1, "projection": 3, "approximate": 5}
STYLES = {name: style_at(place) for name, place in _PLACES.items()}
_SYMBOLS = {"omega_m": "Ωₘ", "h0": "H₀", "theta": "θ", "p1": "p₁", "p2": "p₂", "odds-ratio": "odds ratio"}
_UNITS = {"h0": " (km/s/Mpc)"}
_ROOMY = 0.5  # regions that span this share of each axis of the space need no closer frame
_OUTSIZE = 4  # times the middle size: a frame around such a region would leave the others a smudge
_STRAY = 0.1  # of a region's largest piece: a smaller one does not widen the frame
_LOOSE = 2  # mag: some surveys mark a doubtful supernova with an error of hundreds of magnitudes
_CROWDED = 200  # atoms, beyond which their markers are smaller
_SIZE = "Expected size is the region's mean size when the truth is here."
_FLOOR = "The floor is the least expected size that any rule can have at that truth."
_REGRET = "Regret is the excess of the expected size over the floor."


def symbol(name: str) -> str:
    """A parameter as text should name it."""
    return _SYMBOLS.get(name, name)


class Axes(NamedTuple):
    """The parameters that are plotted: one, or a pair."""

    model: Description
    pair: tuple[int, ...]
    frame: Hashable

    def picture(self, title: str, other: str = "", help: str = "") -> Picture:
        """The parameter space, empty. With one parameter, `other` labels the y axis."""
        names = [self.model.names[i] for i in self.pair]
        labels = [symbol(name) + _UNITS.get(name, "") for name in names]
        logs = [self.model.log[i] for i in self.pair]
        picture = Picture(title, labels[0], other, self.frame, log_x=logs[0], help=help)
        extent = self.model.space.extent
        assert extent is not None
        picture.x_range = tuple(extent[self.pair[0]])
        if len(self.pair) == 2:
            picture.y_label, picture.log_y = labels[1], logs[1]
            picture.add_rings("Parameter space", self.rings(self.model.space), GUIDE, "line", size=1, backdrop=True)
        return picture

    def rings(self, region: Region) -> list[Array]:
        """The outlines of a region's shadow on the pair."""
        return [ring for polygon in region.projection(*self.pair) for ring in polygon]

    def place(self, theta: Sequence[float] | Array) -> tuple[float, float]:
        """Where a point is marked: with one parameter, above the rows of intervals."""
        return theta[self.pair[0]], theta[self.pair[1]] if len(self.pair) == 2 else 0.7


def hubble(survey: Survey, best: Array | None, title: str) -> Picture:
    """The supernovae, and the curve of the best fit."""
    picture = Picture(title, "redshift", "distance modulus", object())
    picture.help = "Each supernova's distance against its redshift, with its error, and the curve that fits best."
    z, mu, sigma = survey[:3]
    loose = sigma > _LOOSE
    picture.add_segments("±1σ", z[~loose], (mu - sigma)[~loose], z[~loose], (mu + sigma)[~loose], style_at(0), size=1)
    picture.add("Supernova", z[~loose], mu[~loose], style_at(4), "circle", 4)
    picture.add(f"Error over {_LOOSE} mag", z[loose], mu[loose], style_at(2), "x", 6)
    if loose.any():
        picture.title += f" (× error over {_LOOSE} mag)"
    if best is not None:
        redshift = np.geomspace(z.min(), z.max(), 100)
        picture.add("Best fit", redshift, distance_modulus(redshift, *best), INK, size=1.5)
    return picture


def values(x: Sequence[float], title: str) -> Picture:
    """A data set, in its order."""
    picture = Picture(title, "position", "value", len(x), help="The observed values, in their order.")
    picture.add("Data", np.arange(1, len(x) + 1), x, style_at(4), "circle")
    return picture


class Outlined(NamedTuple):
    """A region to be drawn. The `inner` one is of a lower level, and is drawn inside it."""

    name: str
    style: Style
    region: Region
    inner: Region | None = None


def regions(axes: Axes, title: str, found: Mapping[str, Region], inner: Mapping[str, Region] | None = None) -> Picture:
    """Regions by method."""
    inner, titles = inner or {}, TITLES | RIVAL_TITLES
    return outlines(axes, title, [Outlined(titles[m], STYLES[m], each, inner.get(m)) for m, each in found.items()])


def outlines(axes: Axes, title: str, listed: Sequence[Outlined]) -> Picture:
    """Regions in their space, or with one parameter as rows of intervals. Small ones are framed."""
    if len(axes.model.names) > 2:
        title += " (projected)"
    picture = axes.picture(title, help="The parameter values that each method accepts for these data.")
    if len(axes.pair) == 1:
        picture.y_ticks = [each.name for each in listed]
        picture.y_range = (0.5 - len(listed), 1)
        picture.frame = axes.frame, len(listed)
    else:
        picture.main = True
    sizes = [each.region.size for each in listed if not each.region.empty]
    largest = _OUTSIZE * median_low(sizes) if sizes and len(axes.pair) == 2 else np.inf
    for row, each in enumerate(listed):
        if each.region.empty:
            picture.message += f"{each.name}: the region is empty.\n"
        _add_region(picture, axes, each, row, backdrop=each.region.size > largest)
    if sizes:
        _frame(picture, [each.name for each in listed])
    return picture


def _frame(picture: Picture, names: Sequence[str]) -> None:
    """Close in, if the whole space leaves the regions small, and say which of them then reach out of sight."""
    close = replace(picture, framed=True).ranges()
    picture.framed = bool((np.ptp(close, axis=1) < _ROOMY * np.ptp(picture.ranges(), axis=1)).any())
    (left, right), (bottom, top) = picture.in_data_units(close)
    cut = dict.fromkeys(
        series.entry
        for series in picture.series
        if series.entry in names
        and ((series.x < left) | (series.x > right) | (series.y < bottom) | (series.y > top)).any()
    )
    picture.cut_off = f"Partly outside this frame: {', '.join(cut)}." if cut else ""


def _add_region(picture: Picture, axes: Axes, each: Outlined, row: int, backdrop: bool) -> None:
    for region, inner in ((each.region, False), (each.inner, True)):
        if region is None or region.empty:
            continue
        label = f"{each.name}: inner level" if inner else each.name
        if len(axes.pair) == 1:
            low, high = np.array([piece.extent[0] for piece in region.pieces]).T
            picture.add_segments(label, low, -row, high, -row, Style(each.style.color), size=14 if inner else 8)
            if len(low) > 1 and not inner:
                picture.add(f"{each.name}: hull", [low.min(), high.max()], -row, Style(each.style.color), size=1)
            continue
        polygons = region.projection(*axes.pair)
        areas = np.array([shapely.Polygon(outer).area for outer, *_ in polygons])
        strays = areas < _STRAY * areas.max(initial=0)
        for stray in (False, True):
            rings = [ring for polygon, own in zip(polygons, strays, strict=True) if own == stray for ring in polygon]
            picture.add_rings(label, rings, each.style, size=1.2 if inner else None, backdrop=backdrop or stray)


def prior(axes: Axes, priors: Sequence[tuple[str, Style, Prior]]) -> Picture:
    """The atoms of the minimax rules' priors."""
    picture = axes.picture(
        "Least favourable prior", "weight", "The truths that are hardest for a minimax rule, which it is tuned against."
    )
    if len(axes.pair) == 2:
        picture.help += " A marker's area shows its weight."
    for name, style, (points, weights) in priors:
        at = points[:, list(axes.pair)].T
        if len(axes.pair) == 1:
            picture.add_segments(name, at[0], 0, at[0], weights, style)
            continue
        largest = 7 if len(weights) > _CROWDED else 14
        sizes = np.round(largest * np.sqrt(weights / weights.max()))
        marker = "circle" if style == STYLES["mes"] else "diamond"
        for size in np.unique(sizes[sizes > 0]):
            x, y = at[:, sizes == size]
            picture.add(f"{name}: weight near {weights[sizes == size].mean():.2g}", x, y, style, marker, size)
    picture.message = "" if priors else "Only the minimax rules have a prior."
    return picture


def closing_bounds(games: Sequence[tuple[str, Style, Solved]], frame: Hashable) -> Picture:
    """How the bounds on each game's value closed."""
    picture = Picture("The game's two bounds", "step", "expected size, or regret", frame)
    picture.help = "The best worst case lies between each method's two lines; the search ends when they meet."
    for name, style, solved in games:
        for side, bounds in zip(("lower", "upper"), np.array(solved.history).reshape(-1, 2).T, strict=True):
            picture.add(f"{name}: {side}", np.arange(1, len(bounds) + 1), bounds, style, size=2)
    picture.message = "" if games else "Only the minimax rules play a game."
    return picture


def size_curves(axes: Axes, title: str, curves: Sequence[tuple[str, Style, SizeMap]]) -> Picture:
    """Expected lengths, or regrets, against one parameter."""
    picture = axes.picture(title, "length", f"{_SIZE} {_FLOOR} {_REGRET}")
    picture.y_range = (0, 0)
    for name, style, sizes in curves:
        picture.add(name, sizes.theta[:, 0], sizes.values, style)
    return picture


def size_map(axes: Axes, title: str, sizes: SizeMap | None, scale: Range | None = None) -> Picture:
    """Expected sizes, or regrets, over a pair of parameters."""
    picture = axes.picture(title)
    if sizes is not None:
        x, y = (sizes.theta[..., i] for i in axes.pair)
        picture.heat = Heat(title, x, y, sizes.values, smooth=True, scale=scale)
    return picture


def size_maps(axes: Axes, method: str, sizes: SizeMap | None, floor: SizeMap | None) -> dict[str, Picture]:
    """A method's expected size and the floor, on one colour scale, and the regret between them. None is not ready."""
    known = [each.values[np.isfinite(each.values)] for each in (sizes, floor) if each is not None]
    values = np.concatenate([*known, []])
    scale = (float(values.min()), float(values.max())) if len(values) else None
    regret = sizes._replace(values=sizes.values - floor.values) if sizes and floor else None
    pictures = {
        "size": size_map(axes, f"Expected size: {method}", sizes, scale),
        "floor": size_map(axes, "The floor, on the same scale", floor, scale),
        "regret": size_map(axes, f"Regret: {method}", regret),
    }
    for picture, meaning in zip(pictures.values(), (_SIZE, _FLOOR, _REGRET), strict=True):
        picture.help = f"{meaning} Colours are interpolated between the computed points."
    return pictures
