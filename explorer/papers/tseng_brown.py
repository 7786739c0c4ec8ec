"""The tables of Tseng and Brown (1997)."""

from compute.jobs.progress import Progress, silent
from compute.normal_mean import confidence_set, smallest_A
from compute.normal_mean.families.tseng_brown import TsengBrown
from explorer.papers.comparison import Known, Row, compare, published

_DIGIT = 0.001  # the paper cuts its third decimal off as often as it rounds it
_NORMS = (0, 1, 2, 4, 6, 8, 10, 20, 50)
_CASELLA_HWANG = {
    6: (0.881, 0.881, 0.881, 0.943, 0.978, 0.989, 0.993, 0.998, 0.999),
    12: (0.821, 0.821, 0.821, 0.821, 0.941, 0.971, 0.983, 0.996, 0.999),
}
_OTHER_FORMULA = "This row is up to 0.011 from the formula that Abeysekera and Kabaila give; the cause is unknown."
_MISPRINT = "A misprint: an independent quadrature agrees with ours."


def smallest(progress: Progress = silent) -> list[Row]:
    """Table 1: the least A for each sufficient condition."""
    rows = []
    for line in published("tseng_brown_smallest_A"):
        found = smallest_A(dim=int(line["dim"]), alpha=line["alpha"], B=line["B"])
        setting = f"p = {line['dim']:g}, α = {line['alpha']:g}, B = {line['B']:.4g}"
        for name, printed, ours in (
            ("Theorem 4.1", line["connected_printed"], found.theorem_4_1),
            ("Lemma 4.1", line["lemma_4_1_printed"], found.lemma_4_1),
        ):
            assert ours is not None
            reason = "The printed A is conservative: the exact quantile c(b) allows a smaller one."
            rows.append(
                compare(f"{setting}: least A for {name}", printed, ours, 0.01, Known(printed / 2, printed / 2, reason))
            )
    return rows


def thresholds(progress: Progress = silent) -> list[Row]:
    """Table 2, which can only be quoted."""
    note = "D* rests on a thesis and cannot be recomputed from the paper. The table also swaps B for p = 8 and 9."
    return [Row("D* for p = 3, α = 0.05, and the 39 others", 49.208, None, "not recomputed", note)]


def quantile(progress: Progress = silent) -> list[Row]:
    """The worked example of Section 4."""
    egg = confidence_set("tseng-brown", 3, A=1, B=0.5)
    assert isinstance(egg, TsengBrown)
    # Here the ball is pushed furthest, so that lambda is 0.5.
    ours = float(egg.acceptance_ball([2**0.5, 0, 0]).radius) ** 2
    return [compare("c(0.5) for p = 3", 8.4509, ours, 1e-4, Known(9.0588, 1e-4, _MISPRINT))]


def ratios(table: int, progress: Progress = silent) -> list[Row]:
    """One of Tables 3 to 6, of radius ratios."""
    rows = []
    for line in (line for line in published("tseng_brown_radius_ratio") if line["table"] == table):
        made = confidence_set("tseng-brown", int(line["dim"]), line["alpha"], A=line["A"], B=line["B"])
        what = f"p = {made.dim}, α = {made.alpha:g}, A = {line['A']:g}, B = {line['B']:.4g}, |x| = {line['norm_x']:g}"
        reason = "Printed to two decimals." if line["printed"] == 0.9 else _MISPRINT
        rows.append(
            compare(
                what,
                line["printed"],
                made.radius_ratio(line["norm_x"]),
                _DIGIT,
                Known(line["recomputed"], 1e-4, reason),
            )
        )
    for dim in {5: (6, 12), 6: (6,)}.get(table, ()):
        berger, sphere = confidence_set("berger", dim, 0.1), confidence_set("casella-hwang", dim, 0.1)
        for line in (line for line in published("berger_radius_ratio") if line["dim"] == dim):
            rows.append(
                compare(
                    f"berger, p = {dim}, |x| = {line['norm_x']:g}",
                    line["printed"],
                    berger.radius_ratio(line["norm_x"]),
                    _DIGIT,
                )
            )
        for norm, printed in zip(_NORMS, _CASELLA_HWANG[dim], strict=True):
            known = Known(printed, 0.011 + _DIGIT, _OTHER_FORMULA)
            rows.append(
                compare(f"casella-hwang, p = {dim}, |x| = {norm}", printed, sphere.radius_ratio(norm), _DIGIT, known)
            )
    return rows
