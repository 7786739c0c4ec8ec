"""The names of the rules, and what each guarantees."""

from typing import NamedTuple

from compute._checks import Choice


class MethodInfo(NamedTuple):
    title: str
    guarantee: str


METHODS = {
    "mes": MethodInfo("Minimax size", "Calibrated at every θ. The least worst-case expected size."),
    "mr": MethodInfo("Minimax regret", "Calibrated at every θ. The least worst-case excess over the floor."),
    "average": MethodInfo("Least mean size", "Calibrated at every θ. The least size on average over the prior."),
    "lr": MethodInfo("Likelihood ratio", "Calibrated at every θ (Feldman and Cousins)."),
    "csq": MethodInfo("Chi-square", "Exact coverage, proved. Large, and sometimes empty."),
    "mle": MethodInfo("Maximum likelihood", "No guarantee: right only in large samples."),
    "scr": MethodInfo("Score", "Exact for Gaussian errors; otherwise right only in large samples."),
}
METHOD = Choice("method", "Method", tuple(METHODS))
CALIBRATED = ("mes", "mr", "average", "lr")  # the methods that can serve an interest
