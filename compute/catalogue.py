"""The built-in models as pages and sweeps offer them: each with a name, a title and its settings."""

from collections.abc import Callable
from typing import NamedTuple

from compute import minimax
from compute._checks import Number
from compute.minimax.models import binomial, on_off, poisson_signal, supernovae, two_proportions


class ModelEntry(NamedTuple):
    """One model of the catalogue."""

    name: str
    title: str
    make: Callable[..., object]  # takes the parameters below by keyword
    parameters: tuple[Number, ...]
    citation: str
    observations: tuple[Number, ...] = ()  # for a model whose data are a few numbers


def space_of(h0_low: float, h0_high: float, matter_low: float, matter_high: float) -> dict[str, tuple[float, float]]:
    return {"h0": (h0_low, h0_high), "omega_m_h0_squared": (matter_low, matter_high)}


def _on_the_survey(**ends: float) -> minimax.Supernovae:
    redshift, _, sigma = supernovae.simulated_survey()
    return minimax.Supernovae(redshift, sigma, **space_of(**ends))


def _from_settings(tau: float, upper_signal: float, upper_background: float) -> minimax.OnOff:
    return minimax.OnOff(tau, upper_signal, (0, upper_background))


_ENTRIES = (
    ModelEntry(
        "supernovae",
        "Supernovae",
        _on_the_survey,
        (
            Number("h0_low", "Least H₀", 20, 200, 60.0, help="H₀ is taken to be at least this, in km/s/Mpc."),
            Number("h0_high", "Greatest H₀", 20, 200, 90.0, help="H₀ is taken to be at most this, in km/s/Mpc."),
            Number(
                "matter_low", "Least Ωₘ H₀²", 0, 20_000, 500.0, log=True, help="The least density of matter allowed."
            ),
            Number(
                "matter_high",
                "Greatest Ωₘ H₀²",
                0,
                20_000,
                2500.0,
                log=True,
                help="The greatest density of matter allowed.",
            ),
        ),
        "Schafer and Stark (2009), section 6",
    ),
    ModelEntry(
        "bounded-normal-mean",
        "Bounded normal mean",
        minimax.BoundedNormalMean,
        (
            Number("lower", "Lower bound", -20, 20, -3.0, help="The mean is known to be at least this."),
            Number("upper", "Upper bound", -20, 20, 3.0, help="The mean is known to be at most this."),
        ),
        "Schafer and Stark (2009), section 5",
        (Number("observed", "Observation x", -25, 25, 1.0, help="One draw of the normal, with standard deviation 1."),),
    ),
    ModelEntry(
        "poisson-signal",
        "Poisson signal",
        minimax.PoissonSignal,
        (poisson_signal.BACKGROUND, poisson_signal.UPPER),
        "Feldman and Cousins (1998)",
        (Number("count", "Observed count", 0, 1.2e6, 6, whole=True, log=True, help="The number of events seen."),),
    ),
    ModelEntry(
        "binomial",
        "One proportion",
        minimax.Binomial,
        (binomial.TRIALS,),
        "Clopper and Pearson (1934); Blaker (2000)",
        (
            Number(
                "successes", "Successes", 0, 100_000, 3, whole=True, log=True, help="How many of the trials succeeded."
            ),
        ),
    ),
    ModelEntry(
        "two-proportions",
        "Two proportions",
        minimax.TwoProportions,
        (two_proportions.N1, two_proportions.N2),
        "Wang (2010)",
        (
            Number("x1", "Successes in group 1", 0, 500, 7, whole=True, log=True, help="The count in the first group."),
            Number(
                "x2", "Successes in group 2", 0, 500, 2, whole=True, log=True, help="The count in the second group."
            ),
        ),
    ),
    ModelEntry(
        "on-off",
        "Signal over an uncertain background",
        _from_settings,
        (on_off.TAU, on_off.UPPER, on_off.BACKGROUND),
        "Rolke, López and Conrad (2005)",
        (
            Number(
                "on", "Count on the source", 0, 2500, 8, whole=True, log=True, help="Signal and background together."
            ),
            Number("off", "Count off the source", 0, 2500, 4, whole=True, log=True, help="Background alone."),
        ),
    ),
)
MODELS = {entry.name: entry for entry in _ENTRIES}  # in the order in which pages list them
