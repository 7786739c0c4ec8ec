"""What a reader tells the user: what it read, what it doubts, and what it must ask."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from compute.readers.source import ReadError


class Choice(NamedTuple):
    """One way to read a table, and the settings that select it, by the names of their flags."""

    title: str
    settings: dict[str, str]

    @property
    def flags(self) -> str:
        return " ".join(f"--{name} {shlex.quote(value)}" for name, value in self.settings.items())


class AmbiguityError(ReadError):
    """The user must choose. The message gives the flags of each choice; a page offers them as buttons."""

    def __init__(self, question: str, choices: Sequence[Choice]) -> None:
        super().__init__(question, choices)
        self.question = question
        self.choices = choices

    def __str__(self) -> str:
        offers = "; or ".join(f"as {choice.title} ({choice.flags})" for choice in self.choices)
        return f"{self.question}: read it {offers}"


@dataclass
class Report:
    """What was read, for the user to check. `kind` is what the table was taken to be."""

    kind: str = ""
    names: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # by role
    rows: int = 0
    left_out: dict[str, list[int]] = field(default_factory=dict)  # by reason
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: tuple[str, ...] = ()  # those that bear on this kind of table, where a reader has several kinds

    def leave_out(self, reason: str, lines: Iterable[int]) -> None:
        if lines := list(lines):
            self.left_out.setdefault(reason, []).extend(lines)

    def warn(self, text: str) -> None:
        self.warnings.append(f"Warning: {text}")

    def account(self) -> list[str]:
        """Every sentence but the warnings."""
        chosen = "; ".join(f"{role} from {name}" for role, name in self.columns.items())
        out = [f"The table was taken as {self.kind}.", f"Read {count_of(self.rows, 'row')}: {chosen}."]
        for reason, lines in self.left_out.items():
            out.append(f"Left out {count_of(len(lines), 'row')} ({first_few(sorted(lines))}): {reason}.")
        return out + self.notes

    def sentences(self) -> list[str]:
        return self.account() + self.warnings


def count_of(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(items: Sequence[object], most: int = 6) -> str:
    return ", ".join(map(str, items[:most])) + (", …" if len(items) > most else "")


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
