"""What the registry knows of a model."""

from collections.abc import Callable
from typing import NamedTuple

from compute._checks import Number


class ModelEntry(NamedTuple):
    name: str
    title: str
    make: Callable[..., object]  # takes the parameters below by keyword
    parameters: tuple[Number, ...]
    citation: str
    observations: tuple[Number, ...] = ()  # for a model whose data are a few numbers
