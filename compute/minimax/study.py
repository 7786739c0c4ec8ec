"""The paper's simulation study: several rules on the same data sets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from compute._checks import REPLICATIONS, SEED
from compute._kernel import Array
from compute.jobs.progress import Progress, silent
from compute.minimax.rule import Rule

_BATCH = 250


class Study(NamedTuple):
    """`sizes` and `covered` have a row for each rule and a column for each data set."""

    sizes: Array
    covered: Any

    @property
    def mean_size(self) -> Array:
        return self.sizes.mean(axis=1)

    @property
    def coverage(self) -> Array:
        return self.covered.mean(axis=1)

    @property
    def wins(self) -> Array:
        """How often each rule's region is the smallest of those that cover the truth. Ties share the win."""
        sizes = np.where(self.covered, self.sizes, np.inf)
        best = self.covered & (sizes <= sizes.min(axis=0) * (1 + 1e-9))
        return (best / np.maximum(best.sum(axis=0), 1)).mean(axis=1)


def batch(rule: Rule, theta: Array, number: int, seed: int) -> Array:
    """Data sets come in seeded batches, so that a longer study starts with a shorter one's."""
    return rule._model.simulate(theta, _BATCH, np.random.default_rng([seed, 7, number]))


def data_set(rule: Rule, theta: Array, index: int, seed: int) -> Array:
    return batch(rule, theta, index // _BATCH, seed)[index % _BATCH]


def run_study(rules: Sequence[Rule], theta: Array, replications: int, seed: int, progress: Progress) -> Study:
    sizes, covered = [], []
    for number, start in enumerate(range(0, replications, _BATCH)):
        progress(start / replications, f"{start:,} data sets")
        x = batch(rules[0], theta, number, seed)[: replications - start]
        sizes.append([rule._sizes(x) for rule in rules])
        covered.append([rule.contains(theta, x) for rule in rules])
    return Study(np.hstack(sizes), np.hstack(covered))


def simulation_study(
    rules: Sequence[Rule], theta: ArrayLike, *, replications: int = 1000, seed: int = 0
) -> Study:
    """Simulate data sets at one `theta` and give every rule the same ones. The rules must share a model."""
    if not rules or not all(isinstance(rule, Rule) and rule.model is rules[0].model for rule in rules):
        raise ValueError("rules must be one or more rules that were solved for the same model")
    point = rules[0]._model.points(theta)
    if point.ndim != 1:
        raise ValueError(f"theta must be one point, of shape ({point.shape[-1]},), not {point.shape}")
    return run_study(rules, point, REPLICATIONS.check(replications), SEED.check(seed), silent)
