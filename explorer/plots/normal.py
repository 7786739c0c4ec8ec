"""Pictures of confidence sets for a normal mean."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from compute._array import Array
from compute.normal_mean.base import SHORTFALL, falls_short
from compute.normal_mean.curves import Curve, Curves
from compute.normal_mean.families.minimax import Minimax
from compute.normal_mean.families.optimal_shape import OptimalShape
from compute.normal_mean.families.own_sphere import OWN_SPHERE
from compute.normal_mean.families.spheres import Sphere
from compute.normal_mean.registry import METHODS, make_request
from compute.normal_mean.sampling import Draws
from explorer.plots import sampling
from explorer.plots.picture import ALARM, GUIDE, INK, Picture, Style, style_at

STYLES = {name: style_at(position) for position, name in enumerate(METHODS)}
STYLES["optimal-shape"] = Style("#B83DBA")  # its turn would be grey dots, which look like the floor beside it
STYLES[OWN_SPHERE.name] = Style("#8C510A", "long")
FARTHEST = 300.0  # that an axis of γ or |x| may reach
_GAMMA = "γ = |θ|"
_TALLEST = 3  # times the standard volume: one curve that grew without limit would flatten all the others
_ROW_GAP = 0.3  # between the intervals of one dimension
_TRAIL = 400  # draws that stay in view
_HELP = {
    "sets": "Each method's set for the data x, cut by a plane through the guess (+) and x (●).",
    "coverage": "The chance that the set holds the truth, when that is γ from the guess. It must not dip below the "
    "dotted line.",
    "volume": "The mean volume over the standard sphere's, when the truth is γ from the guess. The dotted floor is the "
    "least that any set can have there.",
    "ratio": "The radius of a ball with the set's volume, over the standard radius, for data |x| from the guess.",
    "inclusion": "The chance of holding the truth, given the data's length. Coverage is its average over the shaded "
    "density.",
    "spheres": "A sphere's radius (thick), over the standard one, and the factor by which its centre shrinks x (thin).",
    "shape": "The optimal shape holds θ when |x − θ|² ≤ d² + b(γ) − a(|x|). b (thin) fixes the coverage; from "
    "the dot on, a (thick) holds the volume to the standard one.",
    "prior": "The truths that are hardest for a minimax set, which it is tuned against.",
    "draw": "The sets from the latest data set. Dots are earlier data whose set held the truth (★); crosses missed.",
}


def axis_radius(dim: int, df: int | None) -> float:
    """The standard sphere's at 95%: axes are set by it, so that alpha does not move them."""
    return make_request("standard", dim=dim, alpha=0.05, df=df and max(df, 3)).standard_radius


def near_reach(radius: float) -> float:
    """A round γ by which the methods have nearly met again."""
    return 4.0 * math.ceil((2 * radius + 3) / 4)


class Shown(NamedTuple):
    """A set, as it appears in the plots."""

    title: str
    style: Style
    curves: Curves

    @property
    def short(self) -> bool:
        """Whether its coverage falls below the nominal level."""
        return falls_short(self.curves.made)


def norm_label(shown: Sequence[Shown]) -> str:
    """The name of the data's norm, which is studentised if the variance is estimated."""
    return "|x| / s" if any(each.curves.made.df for each in shown) else "|x|"


def _add_set(picture: Picture, each: Shown, rings: list[Array], row: int) -> None:
    if each.curves.made.dim == 1:  # intervals would hide one another, so each gets a line of its own
        picture.add_rings(
            each.title, (ring[:2] + np.array([0, -_ROW_GAP * row]) for ring in rings), each.style, "line", size=5
        )
    else:
        picture.add_rings(each.title, rings, each.style)
    if not rings:
        picture.message += f"{each.title}: the set is empty.\n"


def _add_bound(picture: Picture, shown: Sequence[Shown]) -> None:
    if shown and (bound := shown[0].curves.made.bound):
        if shown[0].curves.made.dim == 1:
            picture.add_segments("The bound", [-bound, bound], -1.5, [-bound, bound], 1.5, GUIDE, size=1)
            return
        turn = np.linspace(0, 2 * np.pi, 129)
        picture.add("The bound", bound * np.cos(turn), bound * np.sin(turn), GUIDE, size=1)


def sets(shown: Sequence[Shown], norm_x: float, angle: float, radius: float, frame: Hashable, drag: bool) -> Picture:
    """The sets for data at this norm and angle. The axes hold at least a ball of `radius` about x."""
    picture = Picture("The sets", "θ₁, in the plane of 0 and x", "θ₂", frame, equal=True, main=True, help=_HELP["sets"])
    picture.draggable, picture.hint = drag, "drag x" if drag else ""
    if shown and shown[0].curves.made.dim == 1:
        picture.x_label, picture.y_label = "θ", ""
    across, up = norm_x * math.cos(angle), norm_x * math.sin(angle)
    picture.x_range = (across - radius, across + radius)
    picture.y_range = (up - radius, up + radius)
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    _add_bound(picture, shown)
    for row, each in enumerate(shown, 1):
        _add_set(picture, each, [ring @ turn for ring in each.curves.made.outline(norm_x)], row)
    picture.add("0", 0, 0, INK, "cross", 14)
    picture.add("x", across, up, INK, "circle", 12)
    return picture


def coverage(shown: Sequence[Shown], alpha: float, end: float, frame: Hashable) -> Picture:
    """Coverage against γ, with any shortfall in red."""
    level = 1 - alpha
    picture = Picture(
        "Coverage", _GAMMA, "probability", frame, (0, end), (level - 0.2 * alpha, 1), help=_HELP["coverage"]
    )
    for own in sorted({alpha, *(each.curves.made.alpha for each in shown)}):
        picture.add("Nominal", [0, end], 1 - own, GUIDE, size=1.5)
    for each in shown:
        level = 1 - each.curves.made.alpha
        gamma, values = each.curves.coverage
        picture.add(each.title, gamma, values, each.style)
        if each.short:
            picture.title = "Coverage (▼ falls short)"
            picture.add(
                f"Falls short: {each.title}", gamma, np.where(values < level - SHORTFALL, values, np.nan), ALARM, size=4
            )
            if each.curves.lowest.gamma <= end:
                picture.add(
                    f"Falls short: {each.title}, lowest", *each.curves.lowest[::-1], ALARM, "inverted_triangle", 12
                )
        elif each.curves.made.method == OWN_SPHERE.name and each.curves.lowest.gamma <= end:
            picture.add(f"{each.title}: lowest", *each.curves.lowest[::-1], each.style, "circle")
        if each.curves.made.method == OWN_SPHERE.name and each.curves.lowest.gamma > end:
            lowest = each.curves.lowest
            picture.message += f"{each.title} is lowest further out: {lowest.value:.4f} at γ = {lowest.gamma:,.6g}.\n"
    return picture


def volume(shown: Sequence[Shown], floor: Curve | None, end: float, log: bool, frame: Hashable) -> Picture:
    """Scaled expected volume against γ."""
    title = "Expected volume and floor" if floor else "Expected volume"
    picture = Picture(title, _GAMMA, "volume ÷ standard", frame, (0, end), log_y=log, help=_HELP["volume"])
    picture.y_range = (1, 1) if log else (0, 1)
    if floor:
        picture.add("Floor", *floor, GUIDE, size=1.5)
    if shown and shown[0].curves.made.bound:
        picture.y_range = None if log else (0, 0)
    for each in shown:
        gamma, values = each.curves.volume
        kept = len(values) if log or values[0] > _TALLEST else int(np.argmax(np.append(values, np.inf) > _TALLEST))
        picture.add(each.title, gamma[:kept], values[:kept], each.style)
        if kept < len(values):
            picture.add(f"{each.title}: rises on", gamma[kept - 1], values[kept - 1], each.style, "triangle", 12)
            picture.title = "Expected volume (▲ rises on)"
    return picture


def radius_ratio(shown: Sequence[Shown], norm_x: float, end: float, frame: Hashable) -> Picture:
    """The size of each set against the data's norm, with a dot at `norm_x`."""
    picture = Picture("Radius ratio", norm_label(shown), "radius ÷ standard", frame, (0, end), (0.7, 1))
    picture.help = _HELP["ratio"]
    for each in shown:
        picture.add(each.title, *each.curves.ratio, each.style)
        if norm_x <= end:
            picture.add(f"{each.title}: at x", norm_x, each.curves.made.radius_ratio(norm_x), each.style, "circle")
    return picture


def inclusion(shown: Sequence[Shown], gamma: float, frame: Hashable) -> Picture:
    """The chance of covering given the norm, over the norm's density."""
    title = f"Inclusion at γ = {gamma:.4g}"
    picture = Picture(
        title, norm_label(shown), "P(covered | norm); density", frame, y_range=(0, 1), help=_HELP["inclusion"]
    )
    if shown:
        made = shown[0].curves.made
        middle, spread = math.sqrt(gamma**2 + made.dim - 1), 1 + 3 / math.sqrt(made.df or math.inf)
        norms = np.linspace(max(middle - 5, 0) / spread, (middle + 5) * spread, 140 if made.df is None else 70)
        density = np.pad(made.norm_density(gamma, norms), 1)
        picture.add("Density of the norm", np.pad(norms, 1, mode="edge"), density, INK, "area", 0.5)
        for each in shown:
            picture.add(each.title, norms, each.curves.made.inclusion(gamma, norms), each.style)
        picture.add("γ", gamma, [0, 1], GUIDE, size=1)
    return picture


def sphere_functions(shown: Sequence[Shown], end: float, frame: Hashable) -> Picture:
    """The two functions that define each sphere."""
    title = "Radius and centre (thin)"
    picture = Picture(title, norm_label(shown), "× standard; × x", frame, (0, end), (0, 1), help=_HELP["spheres"])
    for each in shown:
        made, norms = each.curves.made, each.curves.ratio[0]
        if isinstance(made, Sphere):
            picture.add(f"{each.title}: radius", norms, made.radius(norms) / made.standard_radius, each.style, size=3)
            picture.add(f"{each.title}: centre", norms, made.center_factor(norms), each.style, size=1.2)
    return picture


def shape_functions(shown: Sequence[Shown], end: float, frame: Hashable) -> Picture:
    """The two functions that define each optimal shape."""
    picture = Picture("a(|x|) and b(γ) (thin)", "|x|; γ", "squared distance", frame, (0, end), help=_HELP["shape"])
    for each in shown:
        made, norms = each.curves.made, each.curves.ratio[0]
        if isinstance(made, OptimalShape):
            picture.add(f"{each.title}: a", norms, made.a(norms), each.style, size=3)
            picture.add(f"{each.title}: b", norms, made.b(norms), each.style, size=1.2)
            if made.corner <= end:
                picture.add(f"{each.title}: corner", made.corner, made.a(made.corner), each.style, "circle")
    return picture


def priors(shown: Sequence[Shown], frame: Hashable) -> Picture:
    """The atoms of the minimax sets' priors."""
    picture = Picture("Least favourable prior", "radius |θ|", "weight", frame, y_range=(0, 0), help=_HELP["prior"])
    for each in shown:
        if isinstance(made := each.curves.made, Minimax):
            radii, weights = made.prior
            picture.x_range = (0, made.bound or 0)
            picture.add_segments(each.title, radii, 0, radii, weights, each.style)
            picture.add(f"{each.title}: atoms", radii, weights, each.style, "circle", 6)
    return picture


def latest_draw(
    shown: Sequence[Shown], draws: Draws, runs: Sequence[sampling.Run], radius: float, frame: Hashable
) -> Picture:
    """The truth, the earlier data about it, and the sets from the latest."""
    gamma = draws.theta[0]
    count = len(draws.x)
    reach = 2 * radius
    picture = Picture(
        f"Draw {count:,}" if count else "The truth", "along θ, in the plane of 0, θ and x", frame=frame, equal=True
    )
    picture.x_range = (min(gamma - reach, 0), gamma + reach)
    picture.y_range = (-reach, reach)
    picture.main, picture.help = True, _HELP["draw"]
    _add_bound(picture, shown)
    if count:
        x, y = draws.in_plane[-_TRAIL:].T
        if runs:
            covered = runs[-1].covered[-_TRAIL:]
            picture.add(f"x where {runs[-1].title} covers", x[covered], y[covered], Style("#AAAAAA"), "circle", 3)
            picture.add(f"x where {runs[-1].title} misses", x[~covered], y[~covered], ALARM, "x", 7)
        for row, each in enumerate(shown, 1):
            _add_set(picture, each, draws.last_outline(each.curves.made), row)
        picture.add("x", x[-1], y[-1], INK, "circle", 11)
    picture.add("0", 0, 0, INK, "cross", 14)
    sampling.mark_truth(picture, gamma, 0, runs)
    return picture
