"""confset supernovae"""

import sys
import warnings
from argparse import Namespace

from compute import minimax
from compute._checks import ALPHA, Number
from compute.errors import InputError, ResultWarning
from compute.minimax.api import METHOD
from compute.minimax.regions.region import Region, ends_text, limits_advice
from compute.readers import source
from compute.readers.report import Report
from compute.readers.supernovae import SupernovaOptions, Survey, misfit_warning, read_supernovae
from explorer.commands import common

_PARAMETERS = ("omega_m", "h0")
_ONLY_JOINT = ("csq", "mle", "scr")
_JOINT_METHODS = ("mes", "mr", *_ONLY_JOINT)
_PRESSED = (
    "Warning: the best fit is on the edge of the parameter space, so the data prefer a point outside it. "
    "Widen it with --h0 and --omega-m-h0-squared, or check --offset."
)


def run(options: Namespace) -> None:
    """Read the survey, and print its best fit and each method's region."""
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # each is said in the command's own words
        _run(options)


def _run(options: Namespace) -> None:
    usual = ("lr",) if options.interest else _JOINT_METHODS
    methods = [METHOD.check(name) for name in dict.fromkeys(options.method or usual)]
    alpha = ALPHA.check(options.alpha)
    if options.side != "both" and not options.interest:
        raise InputError("--side needs --interest, to say which parameter the limit is for")
    if options.interest and (joint := [name for name in methods if name in _ONLY_JOINT]):
        raise InputError(f"--interest needs the method lr, average, mes or mr, not {joint[0]}")
    survey, report = _read(options)
    count = len(survey.redshift)
    model = minimax.Supernovae(
        survey.redshift, **survey.errors, h0=options.h0, omega_m_h0_squared=options.omega_m_h0_squared
    )
    best = minimax.best_fit(model, survey.modulus)
    for sentence in report.sentences():
        common.say(sentence)
    if best.on_boundary:
        common.say(_PRESSED)
    if misfit := misfit_warning(best.chi_square, count):
        common.say(misfit)
    regions = {method: _region(model, survey, method, options) for method in methods}
    names = (options.interest,) if options.interest else _PARAMETERS
    fit = dict(zip(_PARAMETERS, best.theta, strict=True))
    fit |= {"chi_square": best.chi_square, "on_boundary": best.on_boundary}
    if options.json:
        asked = {"count": count, "alpha": alpha, "interest": options.interest, "side": options.side}
        sizes = {method: region.size for method, region in regions.items()}
        details = {method: _details(region, names) for method, region in regions.items()}
        common.print_json(asked | {"best_fit": fit, "sizes": sizes, "regions": details})
        return
    common.print_table(["count", *fit], [[count, *fit.values()]])
    print()
    rows = []
    for method, region in regions.items():
        spans = ["empty" for _ in names] if region.extent is None else [ends_text(*ends) for ends in region.extent]
        rows.append([method, region.size, len(region.pieces), region.touches_boundary, *spans])
    common.print_table(["method", "size", "pieces", "touches_boundary", *names], rows)


def _read(options: Namespace) -> tuple[Survey, Report]:
    reading = SupernovaOptions(
        redshift=options.redshift_column,
        modulus=options.modulus_column,
        error=options.error_column,
        where=tuple(options.where),
        min_z=Number("min-z", "", 0, 20).check(options.min_z),
        offset=Number("offset", "", -60, 60).check(options.offset),
        matrix_holds=options.covariance_holds,
    )
    matrix = source.load(options.covariance) if options.covariance else None
    return common.read(read_supernovae, options, matrix, reading)


def _region(model: minimax.Supernovae, survey: Survey, method: str, options: Namespace) -> Region:
    watched = sys.stderr.isatty()
    if not watched:
        common.say(f"Solving {method}…")
    rule = minimax.solve(
        model, method, options.alpha, interest=options.interest, side=options.side, seed=options.seed, progress=watched
    )
    region = rule.region(survey.modulus)
    for caution in filter(None, (getattr(rule, "caution", None), region.caution)):
        common.say(f"Warning: {method}: {caution}")
    if region.reason:
        common.say(f"{method}: {region.reason}")
    if region.limited_by:
        common.say(f"{method}: {limits_advice(region, constraint='the range of --omega-m-h0-squared')}")
    return region


def _details(region: Region, names: tuple[str, ...]) -> dict[str, object]:
    extents = dict.fromkeys(names) if region.extent is None else dict(zip(names, region.extent, strict=True))
    shape = {"pieces": len(region.pieces), "touches_boundary": region.touches_boundary}
    return {**shape, "limited_by": region.limited_by, **extents}
