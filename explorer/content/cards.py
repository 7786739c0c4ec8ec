"""A card for each method, and the one bibliography."""

import tomllib
from collections.abc import Iterable
from functools import cache

from explorer.content.assets import ASSETS

_PARTS = {
    "idea": "",
    "formula": "",
    "proved": "**Guaranteed.** ",
    "checked": "**Only checked numerically.** ",
    "use": "**Use it** ",
}


@cache
def _cards() -> dict[str, dict[str, str]]:
    return tomllib.loads((ASSETS / "cards.toml").read_text(encoding="utf-8"))


def card(name: str, title: str, guarantee: str = "", citation: str = "") -> str:
    """A method with no card of its own gets one from what the registry says of it."""
    own = {"proved": guarantee, "citation": citation} | _cards().get(name, {})
    parts = [lead + own[part] for part, lead in _PARTS.items() if own.get(part)]
    return "\n\n".join([f"### {title}", *parts, f"*{own['citation']}*"])


def with_bibliography(cards: Iterable[str]) -> str:
    """The cards as one Markdown text, which ends with the sources."""
    return "\n\n".join([*cards, (ASSETS / "bibliography.md").read_text(encoding="utf-8")])
