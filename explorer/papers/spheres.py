"""The tables of the two papers by Abeysekera and Kabaila."""

from compute.jobs.progress import Progress, mapped, silent
from compute.normal_mean import confidence_set, registry, volume_floor
from explorer.papers.comparison import Known, Part, Row, at_most, compare, published

_MISSED_DIP = "The printed value misses the bottom of the dip; an independent quadrature agrees with ours."


def _optimised(method: str, dim: int, df: int | None, printed: float, progress: Progress) -> Row:
    made = registry.build(registry.make_request(method, dim=dim, alpha=0.05, df=df), mapped(progress, None))
    floor = "" if df else f"; the floor is {volume_floor(0, dim=dim):.4g}"
    setting = f"p = {dim}, m = {df}" if df else f"p = {dim}"
    what = f"{method}, {setting}: expected volume at 0"
    return at_most(
        what, printed, made.scaled_expected_volume(0), f"Lowest coverage {made.minimum_coverage().value:.7f}{floor}."
    )


def known_variance(method: str, dim: int, progress: Progress = silent) -> list[Row]:
    """One line of a table: the sphere of Casella and Hwang, and an optimised one."""
    line = next(line for line in published("spheres_known_variance") if line["dim"] == dim)
    rival, found = confidence_set("casella-hwang", dim), line["casella_hwang_min_coverage_recomputed"]
    lowest = rival.minimum_coverage().value
    volume = rival.scaled_expected_volume(0)
    name = f"casella-hwang, p = {dim}"
    return [
        compare(
            f"{name}: lowest coverage",
            line["casella_hwang_min_coverage_printed"],
            lowest,
            1e-5,
            found and Known(found, 2e-6, _MISSED_DIP),
        ),
        compare(f"{name}: expected volume at 0", line["casella_hwang_sev0_printed"], volume, 5e-5),
        _optimised(method, dim, None, line[f"{method.replace('-', '_')}_sev0_printed"], progress),
    ]


def unknown_variance(method: str, dim: int, df: int, printed: float, progress: Progress = silent) -> list[Row]:
    """One optimised sphere, for an estimated variance."""
    return [_optimised(method, dim, df, printed, progress)]


def known_parts(method: str) -> list[Part]:
    """A job for each dimension in which a paper gives this method."""
    lines = published("spheres_known_variance")
    return [
        Part(known_variance, (method, int(line["dim"])))
        for line in lines
        if line[f"{method.replace('-', '_')}_sev0_printed"]
    ]


def unknown_parts() -> list[Part]:
    """A job for each entry of Table 2."""
    return [
        Part(
            unknown_variance,
            (f"optimized-{kind}", int(line["dim"]), int(line["df"]), line[f"optimized_{kind}_sev0_printed"]),
        )
        for line in published("spheres_unknown_variance")
        for kind in ("radius", "sphere")
    ]
