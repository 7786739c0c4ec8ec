"""Ordinary models from which one number is wanted, written as their owners would write them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compute import minimax
from compute._array import Array
from compute.minimax.models.protocol import Parameters

Function = Callable[[Array], Array]


class Normals(minimax.Model):
    """Independent normal observations, whose means and standard deviations are functions of theta."""

    def __init__(self, parameters: Parameters, mean: Function, spread: Function) -> None:
        self.parameters, self.mean, self.spread = parameters, mean, spread

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return self.mean(theta) + self.spread(theta) * rng.standard_normal((size, len(self.mean(theta))))

    def log_density(self, theta: Array, x: Array) -> Array:
        return (-(((x - self.mean(theta)) / self.spread(theta)) ** 2) / 2 - np.log(self.spread(theta))).sum(axis=1)


class Weibull(minimax.Model):
    """Lifetimes, with the test stopped at a fixed time."""

    def __init__(self, n: int, stop: float) -> None:
        self.n, self.stop, self.parameters = n, stop, {"shape": (0.3, 8, "log"), "scale": (20, 1000, "log")}

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return np.minimum(theta[1] * rng.weibull(theta[0], (size, self.n)), self.stop)

    def log_density(self, theta: Array, x: Array) -> Array:
        shape, t = theta[0], x / theta[1]
        return ((x < self.stop) * (np.log(shape / theta[1]) + (shape - 1) * np.log(t)) - t**shape).sum(axis=1)


def one_sample(n: int) -> Normals:
    return Normals({"mean": (-10, 10), "sd": (0.1, 20, "log")}, lambda t: np.full(n, t[0]), lambda t: t[1])


def two_samples(n1: int, n2: int) -> Normals:
    first = np.arange(n1 + n2) < n1
    bounds: Parameters = {"difference": (-15, 20), "base": (-5, 20), "sd1": (0.2, 15, "log"), "sd2": (0.5, 30, "log")}
    return Normals(bounds, lambda t: t[1] + t[0] * first, lambda t: np.where(first, t[2], t[3]))


def enzyme() -> Normals:
    doses = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
    bounds: Parameters = {"most": (100, 400), "half": (0.005, 1, "log"), "sd": (2, 60, "log")}
    return Normals(bounds, lambda t: t[0] * doses / (t[1] + doses), lambda t: t[2])


def decay() -> minimax.GaussianModel:
    times = np.linspace(0, 10, 25)
    bounds: Parameters = {"height": (0, 20), "rate": (0.01, 5, "log"), "floor": (-5, 5)}
    return minimax.GaussianModel(lambda t: t[:, :1] * np.exp(-t[:, 1:2] * times) + t[:, 2:], bounds, sigma=0.3)


class Quantity(NamedTuple):
    """A model, the number wanted from it, a truth, and the seconds that its interval should take on two cores."""

    model: minimax.Model
    interest: str | Function
    truth: list[float]
    seconds: int

    def data(self) -> Array:
        return self.model.simulate(np.array(self.truth, float), 1, np.random.default_rng(2))[0]

    def value(self, theta: Array) -> float:
        if callable(self.interest):
            return float(self.interest(theta))
        return float(theta[list(self.model.parameters).index(self.interest)])


QUANTITIES = {
    "student": Quantity(one_sample(10), "mean", [1.5, 1.2], 5),
    "lognormal-mean": Quantity(one_sample(10), lambda t: t[0] + t[1] ** 2 / 2, [0.7, 0.9], 5),  # the log of that mean
    "weibull-shape": Quantity(Weibull(15, 100), "shape", [1.5, 90], 5),
    "enzyme-half": Quantity(enzyme(), "half", [210, 0.065, 11], 15),
    "decay-rate": Quantity(decay(), "rate", [5, 0.5, 1], 15),
    "behrens-fisher": Quantity(two_samples(5, 7), "difference", [3, 8, 1.4, 4], 30),
}
