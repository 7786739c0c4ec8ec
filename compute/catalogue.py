"""The built-in models as pages and sweeps offer them: each with a name, a title and its settings."""

from collections.abc import Callable
from typing import NamedTuple

from compute import minimax
from compute._checks import Number
from compute.minimax.models import binomial, on_off, poisson_signal, supernovae, two_proportions


class ModelEntry(NamedTuple):
    """A built-in model: how to make it, the settings that it takes, and its source in the literature."""

    name: str
    title: str
    make: Callable[..., object]  # takes the parameters below by keyword
    parameters: tuple[Number, ...]
    citation: str
    observations: tuple[Number, ...] = ()  # for a model whose data are a few numbers


def space_of(h0_low: float, h0_high: float, matter_low: float, matter_high: float) -> dict[str, tuple[float, float]]:
    return {"h0": (h0_low, h0_high), "omega_m_h0_squared": (matter_low, matter_high)}


def _count(name: str, title: str, most: float, default: int, help: str) -> Number:
    return Number(name, title, 0, most, default, whole=True, log=True, help=help)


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
        (_count("count", "Observed count", 1.2e6, 6, "The number of events seen."),),
    ),
    ModelEntry(
        "binomial",
        "One proportion",
        minimax.Binomial,
        (binomial.TRIALS,),
        "Clopper and Pearson (1934); Blaker (2000)",
        (_count("successes", "Successes", 100_000, 3, "How many of the trials succeeded."),),
    ),
    ModelEntry(
        "two-proportions",
        "Two proportions",
        minimax.TwoProportions,
        (two_proportions.N1, two_proportions.N2),
        "Wang (2010)",
        (
            _count("x1", "Successes in group 1", 500, 7, "The count in the first group."),
            _count("x2", "Successes in group 2", 500, 2, "The count in the second group."),
        ),
    ),
    ModelEntry(
        "on-off",
        "Signal over an uncertain background",
        _from_settings,
        (on_off.TAU, on_off.UPPER, on_off.BACKGROUND),
        "Rolke, López and Conrad (2005)",
        (
            _count("on", "Count on the source", 2500, 8, "Signal and background together."),
            _count("off", "Count off the source", 2500, 4, "Background alone."),
        ),
    ),
)
MODELS = {entry.name: entry for entry in _ENTRIES}  # in the order in which pages list them
