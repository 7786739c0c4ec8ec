"""confset supernovae"""

from argparse import Namespace

from compute import minimax
from compute._checks import ALPHA, Number
from compute.minimax.solver import METHOD
from compute.readers import source
from compute.readers.supernovae import SupernovaOptions, misfit_warning, read_supernovae
from explorer.commands import common

_PRESSED = (
    "Warning: the best fit is on the edge of the parameter space, so the data prefer a point outside it. "
    "Widen it with --h0 and --omega-m-h0-squared, or check --offset."
)


def run(options: Namespace) -> None:
    methods = [METHOD.check(name) for name in dict.fromkeys(options.method or ("mes", "mr", "csq", "mle", "scr"))]
    alpha, least = ALPHA.check(options.alpha), Number("min-z", "", 0, 20).check(options.min_z)
    columns = options.redshift_column, options.modulus_column, options.error_column
    offset = Number("offset", "", -60, 60).check(options.offset)
    reading = SupernovaOptions(*columns, tuple(options.where), least, offset, options.covariance_holds)
    survey, report = common.read(
        read_supernovae, options, options.covariance and source.load(options.covariance), reading
    )
    model = minimax.Supernovae(
        survey.redshift, **survey.errors, h0=options.h0, omega_m_h0_squared=options.omega_m_h0_squared
    )
    best, regions = minimax.best_fit(model, survey.modulus), {}
    for sentence in report.sentences():
        common.say(sentence)
    if best.on_boundary:
        common.say(_PRESSED)
    if misfit := misfit_warning(best.chi_square, len(survey.redshift)):
        common.say(misfit)
    for method in methods:
        common.say(f"Solving {method}…")
        regions[method] = minimax.solve(model, method, alpha, seed=options.seed).region(survey.modulus)
        if reason := regions[method].reason:
            common.say(f"{method}: {reason}")
    fit = {
        "omega_m": best.theta[0],
        "h0": best.theta[1],
        "chi_square": best.chi_square,
        "on_boundary": best.on_boundary,
    }
    details = {
        method: {"pieces": len(region.pieces), "touches_boundary": region.touches_boundary}
        | dict(zip(("omega_m", "h0"), (None, None) if region.extent is None else region.extent, strict=True))
        for method, region in regions.items()
    }
    if options.json:
        sizes = {method: region.size for method, region in regions.items()}
        common.print_json(
            {"count": len(survey.redshift), "alpha": alpha, "best_fit": fit, "sizes": sizes, "regions": details}
        )
        return
    common.print_table(["count", *fit], [[len(survey.redshift), *fit.values()]])
    print()
    rows = []
    for method, region in regions.items():
        spans = ["empty"] * 2 if region.extent is None else [f"{low:.4g} to {high:.4g}" for low, high in region.extent]
        rows.append([method, region.size, len(region.pieces), region.touches_boundary, *spans])
    common.print_table(["method", "size", "pieces", "touches_boundary", "omega_m", "h0"], rows)
