"""What the registry knows of a model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from compute._checks import Number


class ModelEntry(NamedTuple):
    name: str
    title: str
    make: Callable[..., Any]  # takes the parameters below by keyword
    parameters: tuple[Number, ...]
    citation: str
    observation: Number | None = None  # for a model whose data are one number
