"""confset means"""

from argparse import Namespace

import numpy as np

from compute.normal_mean import confidence_set
from compute.normal_mean.analysis import CHOOSE_FIRST, Analysis, default_method, usable_df
from compute.readers.means import MeansColumns, read_means
from explorer.commands import common
from explorer.fields import number_from, numbers_from


def run(options: Namespace) -> None:
    guess = None if options.guess is None else number_from(options.guess)
    named = {role: getattr(options, f"{role}_column", None) for role in MeansColumns._fields}
    named |= {name: getattr(options, name) for name in ("layout", "level", "trials", "scale")}
    named["guess"] = guess if isinstance(guess, str) else None
    means, report = common.read(read_means, options, MeansColumns(**named))
    scale = means.scale.of_differences if options.contrasts else means.scale
    guess = (
        means.scale.forward(means.scale.neutral if guess is None else guess) if means.guesses is None else means.guesses
    )
    data, df = Analysis(means.estimates, means.errors, guess=guess, contrasts=options.contrasts), usable_df(means.df)
    vector = options.contains and numbers_from("--contains", options.contains, len(means.labels))
    method = options.method or default_method(data.dim, df)
    made = confidence_set(method, data.dim, options.alpha, bound=options.bound, df=df)
    intervals, ratio, lowest = data.intervals(made), made.radius_ratio(data.norm_x), made.minimum_coverage().value
    for sentence in (*report.sentences(), CHOOSE_FIRST):
        common.say(sentence)
    if made._falls_short:
        common.say(f"Warning: the coverage of {method} falls to {lowest:.5f}.")
    if intervals is None:
        common.say("Warning: the set is empty, so there are no intervals.")
    header = "label", "estimate", "center", "lower", "upper"
    rows = list(zip(means.labels, *map(scale.back, (data.targets, *intervals)), strict=True)) if intervals else []
    with np.errstate(over="ignore"):
        volume = float(np.float64(ratio) ** data.dim)
    result = {"method": method, "alpha": options.alpha, "dim": data.dim, "df": means.df, "norm_x": data.norm_x}
    result |= {
        "radius_ratio": ratio,
        "volume_ratio": volume if np.isfinite(volume) else None,
        "minimum_coverage": lowest,
    }
    result |= {"contrasts": options.contrasts} | (
        {"contains": data.contains(made, means.scale.forward(vector))} if vector else {}
    )
    if options.json:
        common.print_json(result | {"intervals": [dict(zip(header, row, strict=True)) for row in rows]})
        return
    common.print_table(list(result), [list(result.values())])
    print("\nSimultaneous intervals" + ", for each mean less their weighted average" * options.contrasts)
    common.print_table(header, rows)
