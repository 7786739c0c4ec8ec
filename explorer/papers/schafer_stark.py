"""The figures in the text and tables of Schafer and Stark (2009). Most need the real 182 supernovae."""

import math
from functools import lru_cache

from compute import minimax
from compute._array import Array
from compute.jobs.progress import Progress, silent
from compute.minimax.evaluation import Study
from compute.minimax.rules.rule import Rule
from compute.normal_mean import confidence_set
from compute.readers import published as samples
from compute.readers.supernovae import read_supernovae
from compute.readers.table import Dialect, Report
from explorer.papers.comparison import Known, Row, compare, published

METHODS = ("csq", "mle", "scr", "mes", "mr")
_AREAS = dict(zip(METHODS, (2.86, 0.41, 0.40, 0.30, 0.36), strict=True))
_REPLICATIONS = 5000
_NEEDS_DATA = "Needs the Riess 2007 sample: fetch it on the page Any model, or give it with --supernovae."
_ATOMS = "The paper's rule has 70 atoms and 200 draws a null, so it is another rule than ours."
_MLE = "The paper does not say how it found its estimate; ours is the best fit within the space."
_QUADRATURE = "An independent quadrature agrees with ours."


def bounded_mean(progress: Progress = silent) -> list[Row]:
    """Section 5: minimax regret against minimax size, for a mean within 3 of 0."""
    mes, mr = (confidence_set(method, 1, bound=3).scaled_expected_volume([0, 3]) for method in ("mes", "mr"))
    longer, shorter = 100 * (mr[0] / mes[0] - 1), 100 * (1 - mr[1] / mes[1])
    return [
        compare("MR longer than MES at 0, %", 20, longer, 1, Known(10.4, 0.1, _QUADRATURE)),
        compare("MR shorter than MES at the ends, %", 33, shorter, 1),
    ]


@lru_cache(maxsize=1)
def _solved(content: bytes) -> tuple[Array, list[Rule]]:
    survey = read_supernovae(content, None, samples.SAMPLES["riess-2007"].options, Dialect(), Report())
    model = minimax.Supernovae(survey.redshift, survey.sigma)
    return survey.modulus, [minimax.solve(model, method) for method in METHODS]


def areas(content: bytes | None, progress: Progress = silent) -> list[Row]:
    """Each method's area for the real sample."""
    if content is None:
        return [Row(f"{name}: area", area, None, "not recomputed", _NEEDS_DATA) for name, area in _AREAS.items()]
    (x, rules), rows = _solved(content), []
    known = {
        "scr": Known(0.388, 0.004, _QUADRATURE),
        "mes": Known(0.353, 0.035, _ATOMS),
        "csq": Known(2.83, 0.03, _QUADRATURE),
    }
    for rule, (name, area) in zip(rules, _AREAS.items(), strict=True):
        rows.append(compare(f"{name}: area", area, rule.region(x).size, 0.005 + 0.01 * area, known.get(name)))
    return rows


@lru_cache(maxsize=8)
def _study(content: bytes, theta: tuple[float, float]) -> Study:
    return minimax.simulation_study(_solved(content)[1], theta, replications=_REPLICATIONS)


def simulations(content: bytes | None, index: int, columns: tuple[str, ...], progress: Progress = silent) -> list[Row]:
    """Some `columns` of Tables 2 and 3, for the truth in row `index`."""
    line = published("supernova_simulations")[index]
    theta = line["omega_m"], line["h0"]
    cells = [(name, column) for column in columns for name in METHODS]
    if "size" in columns:
        cells.insert(cells.index((METHODS[0], "size")), ("floor", "size"))
    labels = [(f"Ωm = {theta[0]:g}, H₀ = {theta[1]:g}, {n}: {c}", line[f"{n}_{c}_printed"]) for n, c in cells]
    if content is None:
        return [Row(what, printed, None, "not recomputed", _NEEDS_DATA) for what, printed in labels]
    progress(0.1, "5,000 data sets")
    study, rows = _study(content, theta), []
    for (name, column), (what, printed) in zip(cells, labels, strict=True):
        if name == "floor":
            ours = float(minimax.size_floor(_solved(content)[1][0].model, theta))
            rows.append(compare(what, printed, ours, 0.002, Known(line["floor_size_recomputed"], 0.002, _QUADRATURE)))
            continue
        ours = {"size": study.mean_size, "coverage": study.coverage, "wins": study.wins}[column][METHODS.index(name)]
        # Three standard errors of the difference between two such studies; a size also has the paper's grid in it.
        noise = 0.03 * printed if column == "size" else 3 * math.sqrt(2 * printed * (1 - printed) / _REPLICATIONS)
        known = None
        if column == "wins":
            known = Known(0.5, 0.5, "Wins turn on small differences between rules. " + _ATOMS)
        elif column == "coverage" and name in ("mle", "mes", "mr"):
            known = Known(0.95, 0.012, _MLE if name == "mle" else _ATOMS)
        elif name in ("mes", "mr"):
            known = Known(printed, 0.2 * printed, _ATOMS)
        rows.append(compare(what, printed, ours, noise, known))
    return rows
