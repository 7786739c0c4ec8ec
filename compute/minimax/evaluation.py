"""The coverage and size of rules: several on the same simulated data, or one over the whole parameter space."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._array import Array, BoolArray
from compute._checks import REPLICATIONS, SEED
from compute.errors import InputError
from compute.minimax.game.floor import floor_at
from compute.minimax.models.checked import CheckedModel
from compute.minimax.numerics.streams import Stream, stream
from compute.minimax.rules.rule import Rule

BATCH = 500


class Study(NamedTuple):
    """The results of a simulation study. `sizes` and `covered` have a row for each rule, a column for each data set."""

    sizes: Array
    covered: BoolArray

    @property
    def mean_size(self) -> Array:
        """The mean size of each rule's regions."""
        return self.sizes.mean(axis=1)

    @property
    def coverage(self) -> Array:
        """The share of each rule's regions that hold the truth."""
        return self.covered.mean(axis=1)

    @property
    def wins(self) -> Array:
        """How often each rule's region is the smallest of those that cover the truth. Ties share the win."""
        sizes = np.where(self.covered, self.sizes, np.inf)
        best = self.covered & (sizes <= sizes.min(axis=0) * (1 + 1e-9))
        return (best / np.maximum(best.sum(axis=0), 1)).mean(axis=1)


def _batch(model: CheckedModel, theta: Array, number: int, seed: int) -> Array:
    """Data sets come in seeded batches, so that a longer study starts with a shorter one's."""
    return model.simulate(theta, BATCH, np.random.default_rng(stream(seed, Stream.STUDY, number)))


def data_set(model: CheckedModel, theta: Array, index: int, seed: int) -> Array:
    return _batch(model, theta, index // BATCH, seed)[index % BATCH]


def study_batch(rule: Rule, theta: ArrayLike, number: int, seed: int) -> tuple[Array, BoolArray]:
    """The size of each region of a batch, and whether it covers theta."""
    theta = rule._model.points(theta)
    data = rule._likelihood.summarise(_batch(rule._model, theta, number, seed))
    return rule._sizes(theta, data, each=True), rule._covers(theta, data)


def gather(batches: Sequence[Sequence[tuple[Array, BoolArray]]], count: int) -> Study:
    """The study of the first `count` data sets, from each rule's batches."""
    return Study(*(np.array([np.concatenate([b[part] for b in own])[:count] for own in batches]) for part in (0, 1)))


def simulation_study(rules: Sequence[Rule], theta: ArrayLike, *, replications: int = 1000, seed: int = 0) -> Study:
    """Simulate data sets at one truth, and give every rule the same ones.

    Parameters
    ----------
    rules
        Solved for the same model object.
    theta
        The truth, of shape (k,).
    replications, seed
        How many data sets. A longer study with the same seed starts with a shorter one's.

    Returns
    -------
    Study
        `sizes` and `covered` for each rule and data set; and for each rule its `mean_size`, `coverage` and `wins`.

    Examples
    --------
    >>> from compute import minimax
    >>> model = minimax.BoundedNormalMean(-10, 10)
    >>> study = minimax.simulation_study([minimax.solve(model, "scr")], [0], replications=4000)
    >>> study.coverage.round(2), study.mean_size.round(1)
    (array([0.95]), array([3.9]))
    """
    if not rules or not all(isinstance(rule, Rule) and rule.model is rules[0].model for rule in rules):
        raise InputError("rules must be one or more rules that were solved for the same model")
    point = rules[0]._model.points(theta)
    if point.ndim != 1:
        raise InputError(f"theta must be one point, of shape ({point.shape[-1]},), not {point.shape}")
    count, seed = REPLICATIONS.check(replications), SEED.check(seed)
    return gather([[study_batch(rule, point, n, seed) for n in range(-(-count // BATCH))] for rule in rules], count)


def worst_case_grid(rule: Rule, exact: int, simulated: int) -> Array:
    """Where a rule's worst cases are sought: a grid with the corners, of about so many points for its kind of model."""
    return rule._likelihood.space.spread_out(exact if rule._likelihood.exact else simulated)


def regrets(rule: Rule, theta: Array, seed: int) -> Array:
    """The excess of the expected size over the floor, at rows of thetas."""
    return rule.expected_size(theta, seed=seed) - floor_at(rule._fitter, theta, rule.alpha, seed)
