"""The kinds of setting that a page can have, and how each is written as text in a link or a box.

Every field and tool has a `help` sentence, which the window shows beside its control.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from compute._checks import Choice, Number
from compute.errors import InputError
from compute.readers import numerals


@dataclass(frozen=True)
class Option:
    """One of some labelled values. A `private` setting describes the user's data, and stays out of links."""

    name: str
    label: str
    options: Mapping[str, str]
    default: str | None = None  # the first option
    private: bool = False
    help: str = ""

    @classmethod
    def of(cls, choice: Choice) -> "Option":
        """From a setting that the library declares."""
        return cls(choice.name, choice.label, {value: value for value in choice.values}, help=choice.help)

    def check(self, value: object) -> str:
        """The value, if it is one of the options."""
        return Choice(self.name, "", tuple(self.options)).check(value)


@dataclass(frozen=True)
class Several:
    """Any number of some labelled values. They take the order of the options, unless they are kept `as_given`."""

    name: str
    label: str
    options: Mapping[str, str]
    default: tuple[str, ...]
    help: str = ""
    as_given: bool = False

    def check(self, values: object) -> tuple[str, ...]:
        """The values, once each."""
        if not isinstance(values, list | tuple):
            raise InputError(f"{self.name} must be a list")
        chosen = dict.fromkeys(Choice(self.name, "", tuple(self.options)).check(value) for value in values)
        return tuple(chosen) if self.as_given else tuple(value for value in self.options if value in chosen)


@dataclass(frozen=True)
class Flag:
    """On or off."""

    name: str
    label: str
    default: bool = False
    help: str = ""
    private: bool = False

    def check(self, value: object) -> bool:
        """The value, if it is a boolean."""
        if not isinstance(value, bool):
            raise InputError(f"{self.name} must be true or false")
        return value


@dataclass(frozen=True)
class Text:
    """Words of the user's own. A box of several `lines` is for pasting a table."""

    name: str
    label: str
    default: str = ""
    private: bool = False
    lines: int = 1
    longest: int = 2000
    help: str = ""

    def check(self, value: object) -> str:
        """The value, if it is text and not too long."""
        if not isinstance(value, str) or len(value) > self.longest:
            raise InputError(f"{self.name} must be text of at most {self.longest:,} characters")
        return value


Field = Number | Option | Several | Flag | Text
Value = float | bool | str | tuple[str, ...] | None


@dataclass(frozen=True)
class Action:
    """A button."""

    label: str
    run: Callable[[], object]
    help: str = ""


@dataclass(frozen=True)
class Upload:
    """A control that takes a file, and passes on its bytes. If the file stays open, `close` lets go of it."""

    label: str
    receive: Callable[[bytes], object]
    help: str = ""
    close: Callable[[], object] | None = None


@dataclass(frozen=True)
class Download:
    """A button that saves what `make` gives."""

    label: str
    filename: str
    make: Callable[[], bytes]
    help: str = ""


def default_of(field: Field) -> Value:
    """None for a number that follows the dimension until it is set."""
    if isinstance(field, Option):
        return field.default or next(iter(field.options))
    return None if callable(field.default) else field.default


def to_text(value: object) -> str:
    """A setting's value, as a link or a box holds it."""
    if value is None:
        return "auto"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return ",".join(value) if isinstance(value, tuple) else str(value)


def number_from(text: str) -> float | str:
    """The number, or else the text, for a check to name."""
    text = text.strip()
    if text.isascii() and text.isdigit() and len(text) < 30:
        return int(text)
    value = numerals.typed(text)
    return text if value is None or not math.isfinite(value) else value


def numbers_from(name: str, text: str, count: int) -> tuple[float, ...]:
    """Exactly `count` numbers from a box, which `name` names in any message."""
    # Commas stand within the numbers, as in "1,500 2,000" or "0,5", only if that gives as many as are needed.
    values = [number_from(word.rstrip(",")) for word in text.replace(";", " ").split()]
    if len(values) != count or any(isinstance(value, str) for value in values):
        values = [number_from(word) for word in text.replace(",", " ").replace(";", " ").split()]
    words = [value for value in values if isinstance(value, str)]
    if words:
        raise InputError(f"{name} must hold numbers, and {words[0][:20]!r} is not one")
    if len(values) != count:
        raise InputError(f"{name} must be {count} number(s), separated by spaces or commas, not {len(values)}")
    return tuple(map(float, values))


def from_text(field: Field, text: str) -> Value:
    """The inverse of `to_text`. What makes no sense is passed on, for the field's check to refuse."""
    if isinstance(field, Number):
        return None if callable(field.default) and text.strip() in ("auto", "") else number_from(text)
    if isinstance(field, Flag):
        return {"true": True, "false": False}.get(text, text)
    return tuple(word for word in text.split(",") if word) if isinstance(field, Several) else text
