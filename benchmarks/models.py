"""Models of the kinds that people bring, each with a truth to try. The tests use them too."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from compute import minimax
from compute._array import Array
from compute.minimax.models.protocol import Parameters


class Binomials(minimax.Model):
    """Independent counts out of `trials`, whose chances are a function of theta."""

    def __init__(
        self, trials: Sequence[int], parameters: Parameters, chances: Callable[[Array], Array] = np.asarray
    ) -> None:
        self.trials, self.parameters, self.chances = np.array(trials), parameters, chances
        self.log_factorials = special.gammaln(np.arange(max(trials) + 1) + 1)

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return rng.binomial(self.trials, self.chances(theta), (size, len(self.trials))).astype(float)

    def log_density(self, theta: Array, x: Array) -> Array:
        n, p, counts, logs = self.trials, self.chances(theta), x.astype(int), self.log_factorials
        ways = logs[n] - logs[counts] - logs[n - counts]
        return (ways + special.xlogy(x, p) + special.xlog1py(n - x, -p)).sum(axis=1)

    def support(self) -> Array:
        return np.array(list(np.ndindex(*self.trials + 1)), float)


class UniformMaximum(minimax.Model):
    """The largest of n draws from (0, top). Its likelihood jumps at the data."""

    def __init__(self, n: int) -> None:
        self.n, self.parameters = n, {"top": (1, 3)}

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return theta[0] * rng.beta(self.n, 1, (size, 1))

    def log_density(self, theta: Array, x: Array) -> Array:
        return np.where(x[:, 0] <= theta[0], -self.n * np.log(theta[0]), -np.inf)


class Oscillation(minimax.Model):
    """Counts in five energy bins from two-flavour mixing (Feldman and Cousins, 1998, section V). It has islands."""

    def __init__(self) -> None:
        self.parameters = {"log_amplitude": (-4, 0), "log_splitting": (0, 3)}
        length, energy = np.linspace(0.61, 0.99, 20), np.linspace(10.25, 59.75, 100)
        self.phase = 1.27 * (length / energy[:, None]).reshape(5, -1)

    def rates(self, theta: Array) -> Array:
        return 100 + 1e4 * 10 ** theta[0] * (np.sin(10 ** theta[1] * self.phase) ** 2).mean(axis=1)

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return rng.poisson(self.rates(theta), (size, 5)).astype(float)

    def log_density(self, theta: Array, x: Array) -> Array:
        rates = self.rates(theta)
        return x @ np.log(rates) - rates.sum()


class Lifetimes(minimax.Model):
    """Weibull lifetimes, from a test that is stopped at a fixed time."""

    def __init__(self, n: int = 20, stop: float = 120) -> None:
        self.n, self.stop, self.parameters = n, stop, {"shape": (0.5, 6), "scale": (30, 400)}

    def simulate(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        return np.minimum(theta[1] * rng.weibull(theta[0], (size, self.n)), self.stop)

    def log_density(self, theta: Array, x: Array) -> Array:
        shape, t = theta[0], x / theta[1]
        return ((x < self.stop) * (np.log(shape / theta[1]) + (shape - 1) * np.log(t)) - t**shape).sum(axis=1)


def fractions() -> minimax.GaussianModel:
    """Two shares of a whole, beside a slanted constraint."""
    bounds = {"first": (0, 1), "second": (0, 1)}
    return minimax.GaussianModel(np.asarray, bounds, sigma=(0.1, 0.15), constraint=lambda theta: theta.sum(axis=1) <= 1)


def enzyme() -> minimax.GaussianModel:
    """Michaelis and Menten's curve, with the loose bounds of someone who does not know the answer yet."""
    dose = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
    bounds = {"most": (0, 1000), "half": (0.001, 2)}
    return minimax.GaussianModel(lambda theta: theta[:, :1] * dose / (theta[:, 1:] + dose), bounds, sigma=11)


def dark_energy() -> minimax.GaussianModel:
    """The distance moduli of 182 supernovae, with the equation of state as a third parameter."""
    z, (nodes, weights) = np.geomspace(0.025, 1.6, 182), np.polynomial.legendre.leggauss(8)
    a = 1 + np.outer(z, nodes + 1) / 2

    def modulus(theta: Array) -> Array:
        matter, w, h0 = theta.T[:, :, None, None]
        integral = (matter * a**3 + (1 - matter) * a ** (3 + 3 * w)) ** -0.5 @ weights * z / 2
        return 5 * np.log10(299792.458 * (1 + z) * integral / h0[..., 0]) + 25

    return minimax.GaussianModel(modulus, {"omega_m": (0.05, 0.6), "w": (-2.5, -0.3), "h0": (60, 80)}, sigma=0.2)


def wave(sigma: float = 0.3) -> minimax.GaussianModel:
    """A sine at eight times, whose likelihood has many modes in the frequency."""
    return minimax.GaussianModel(lambda omega: np.sin(omega * np.arange(1, 9)), {"omega": (0.1, 20)}, sigma=sigma)


def bioassay() -> Binomials:
    """Deaths among five animals at each of four doses, on a logistic curve."""
    doses = np.array([-0.9, -0.3, 0.0, 0.7])
    return Binomials([5] * 4, {"a": (-3, 5), "b": (0, 15)}, lambda theta: special.expit(theta[0] + theta[1] * doses))


class Case(NamedTuple):
    model: minimax.Model
    truth: list[float]

    def data(self, count: int = 1, seed: int = 0) -> Array:
        return self.model.simulate(np.array(self.truth, float), count, np.random.default_rng(seed))


CASES = {
    "fractions": Case(fractions(), [0.12, 0.879]),
    "proportion": Case(Binomials([30], {"p": (0, 1)}), [0.11075]),
    "two-proportions": Case(Binomials([10, 10], {"p1": (0, 1), "p2": (0, 1)}), [0.3, 0.6]),
    "bioassay": Case(bioassay(), [0.8, 6]),
    "uniform": Case(UniformMaximum(50), [2.0]),
    "oscillation": Case(Oscillation(), [-2.2, 1.6]),
    "lifetimes": Case(Lifetimes(), [2, 110]),
    "enzyme": Case(enzyme(), [210, 0.065]),
    "dark-energy": Case(dark_energy(), [0.3, -1, 70]),
}
