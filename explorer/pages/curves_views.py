"""The two views of the page Fit a curve: their pictures, tables and snippets."""

import math

import numpy as np

from compute.curves.descriptions import Row
from compute.equations import Equation
from explorer.exports import snippets
from explorer.pages.page import Page
from explorer.plots import curves as plots
from explorer.plots import sampling
from explorer.plots.picture import GUIDE
from explorer.plots.scene import Column, Scene, Table
from explorer.work import curves as tasks
from explorer.work.curves import Fitted, Request

_QUANTITY = Column("Quantity", help="A parameter, or the formula under Interval for. Each interval holds alone.")
_GUARANTEE = Column(
    "Guarantee", help="Exact: by a proof or by conditioning. Calibrated: by simulation, to about 0.001."
)
_TEXTBOOK = (
    Column("Profile", help="The approximate interval of lmfit's conf_interval and R's confint."),
    Column("Wald", help="The estimate plus or minus t standard errors, as from curve_fit. It is approximate."),
)
_THEIR_ENDS = [Column(f"{each.title}: {end}", on_screen=False) for each in _TEXTBOOK for end in ("lower", "upper")]
_OF_SAMPLING = (
    Column("Interval", help="The kind of interval, beside its line in the plot."),
    Column("Coverage", ".4g", "The share of the simulated data sets whose interval holds the truth."),
    Column("Standard error", ".2g", "Of that share, if the interval keeps its level."),
)


def _level(request: Request) -> str:
    return f"{100 * (1 - request.alpha):.4g}%"


def _labels(request: Request, fitted: Fitted) -> tuple[str, str]:
    response = Equation(request.formula).response_text + " / trials" * (request.family == "binomial")
    return fitted.predictors[0][:40] if len(fitted.predictors) == 1 else "fitted value", response[:50]


def _script(request: Request, *lines: str) -> str:
    table = snippets.mapping("table", {name: snippets.literal(values) for name, values in request.table.items()})
    options = ", ".join(f"{name}={value!r}" for name, value in request.options.items() if value != {})
    fit = f"fit = confset.fit({request.formula!r}, table, {request.alpha!r}, {options})"
    return snippets.script(None, "inf = np.inf", table, fit, *lines)


def _digits(rows: list[Row]) -> int:
    """Enough to show a thousandth of the narrowest interval's length."""
    shares = [abs(ours.estimate) / (ours.upper - ours.lower + 1e-300) for ours, *_ in rows]
    return min(math.ceil(math.log10(max([*shares, 1]))) + 4, 15)


def _table(page: Page, scene: Scene, request: Request, labels: list[str]) -> dict[str, Row]:
    outcomes = {label: page.jobs.need(label[:20], tasks.row, request, label) for label in labels}
    rows = {label: outcome.value for label, outcome in outcomes.items() if outcome.done}
    form, level = f".{_digits(list(rows.values()))}g", _level(request)
    ends = [
        Column(
            f"{end} ({level})",
            form,
            f"The {end.lower()} end of the interval that keeps its level.",
            down=end == "Lower",
            up=end == "Upper",
        )
        for end in ("Lower", "Upper")
    ]
    scene.table = Table(
        [_QUANTITY, Column("Estimate", form, "Its value at the best fit."), *ends, _GUARANTEE, *_TEXTBOOK, *_THEIR_ENDS]
    )
    for label, outcome in outcomes.items():
        if outcome.error:
            scene.note(outcome.error, "error")
        elif not outcome.done:
            scene.table.add(label, None, None, None, outcome.state)
        else:
            ours, profile, wald, cautions = rows[label]
            lower, upper, *theirs = (end if math.isfinite(end) else "open" for end in (*ours, *profile, *wald))
            scene.table.add(label, ours.estimate, lower, upper, ours.guarantee, str(profile), str(wald), *theirs)
            for text in cautions:
                scene.note(text, "warning")
    scene.snippet = _script(
        request,
        f"write({[column.title for column in scene.table.columns]!r})",
        f"for label in {labels!r}:",
        "    ours, others = fit.interval(label), [fit.textbook(label, kind) for kind in ('profile', 'wald')]",
        "    ends = [end if abs(end) < inf else 'open' for each in (ours, *others) for end in each]",
        "    write([label, ours.estimate, *ends[:2], ours.guarantee, *others, *ends[2:]])",
    )
    return rows


def draw_fit(page: Page, scene: Scene, request: Request, fitted: Fitted, interest: str, pair: list[str]) -> None:
    """The intervals are asked for first, since they are quickest."""
    rows = _table(page, scene, request, list(dict.fromkeys([interest, *fitted.estimates])))
    labels, level, frame = _labels(request, fitted), _level(request), request[:4]
    scene.about = {"Interval for": interest, "Level": level}
    if row := rows.get(interest):
        ours = row.calibrated
        scene.note(
            f"{interest} is estimated at {ours.estimate:.{_digits([row])}g}. With {level} confidence it is {ours}.",
            "answer",
        )
    scene.note(
        f"The residual standard deviation is {fitted.residual_sd:.4g}, on {fitted.df} degrees of freedom.", "detail"
    )
    for text in fitted.notes:
        scene.note(text, "detail")
    scene.pictures["fit"] = plots.fitted(fitted.drawing, labels, None, level, frame)
    scene.pictures["residuals"] = plots.residuals(fitted.drawing, labels[0], frame)
    if pair and pair[0] == pair[1]:
        scene.note("Choose two different parameters for the region.", "error")
    elif pair:
        outcome = page.jobs.need("Region", tasks.outline, request, *pair)
        scene.pictures["region"] = plots.region(outcome.value, (pair[0], pair[1]), level, outcome.state, request)
    if len(fitted.predictors) == 1:
        outcome = page.jobs.need("Band", tasks.band, request)
        scene.pictures["fit"] = plots.fitted(fitted.drawing, labels, outcome.value, level, frame)
        if outcome.error:
            scene.note(outcome.error, "error")
    if row:
        scene.pictures["intervals"] = plots.intervals(row, None, request)


def draw_sampling(page: Page, scene: Scene, request: Request, fitted: Fitted, interest: str) -> None:
    """One batch at a time, so that a long study holds one place in the queue."""
    count, level, labels = page["draws"], 1 - request.alpha, _labels(request, fitted)
    row = page.jobs.result(interest[:20], tasks.row, request, interest)
    latest = page.jobs.result("The latest draw", tasks.simulated, request, interest, count - 1) if count else None
    batches = [np.empty((0, len(plots.TITLES)), bool)]
    for number in range(-(-count // tasks.BATCH)):
        if (batch := page.jobs.result(f"Batch {number + 1}", tasks.covered, request, interest, number)) is None:
            break
        batches.append(batch)
    covered = np.vstack(batches)[:count]
    runs = [
        sampling.Run(title, plots.STYLES[kind], each, np.empty(0), level)
        for (kind, title), each in zip(plots.TITLES.items(), covered.T, strict=True)
    ]
    scene.pictures["running"] = sampling.running_coverage(runs, (request, interest), shared=True)
    scene.pictures["running"].provisional = len(covered) < count
    picture = scene.pictures["draw"] = plots.fitted(
        latest[0] if latest else fitted.drawing, labels, None, "", request[:4]
    )
    picture.title, picture.main = f"Draw {count:,}" if latest else "The truth is the fit to your data", False
    picture.help = "Each data set is drawn about the curve that was fitted to the real one, with the fitted noise."
    picture.add("The truth", fitted.drawing.curve[0], fitted.drawing.curve[1], GUIDE)
    if latest and row:
        scene.pictures["intervals"] = plots.intervals(latest[1], row.calibrated.estimate, request)
    scene.table = Table(list(_OF_SAMPLING), about={"Quantity": interest, "Level": _level(request)})
    error = math.sqrt(level * request.alpha / max(len(covered), 1))
    for run in runs:
        share = float(run.covered.mean()) if len(covered) else None
        short = share is not None and len(covered) >= tasks.BATCH and share < level - 3 * error
        scene.table.add(run.title, share, error if len(covered) else None, style=run.style, alarm=1 if short else None)
    scene.note(f"The fitted curve is taken as the truth. Each interval for {interest} claims {_level(request)}.")
    scene.snippet = _script(
        request,
        f"write({[column.title for column in _OF_SAMPLING[:2]]!r})",
        f"for kind, share in fit.coverage({interest!r}, draws={max(count, 1)}).items():",
        "    write([kind.title(), share])",
    )
