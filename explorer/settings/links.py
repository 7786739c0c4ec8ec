"""The address of a view: ?s=1~page~name:value~...~end

The 1 is the format's version. Every setting is written, so a link outlives a change of defaults. Each stands
alone, so a damaged link still yields the others, and the closing word shows whether it was cut short.
"""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from explorer.content.assets import ASSETS
from explorer.settings.fields import to_text

VERSION = "1"


class Link(NamedTuple):
    """What could be read from a link, and what was wrong with it."""

    page: str | None
    texts: dict[str, str]
    problems: list[str]


@cache
def defaults(section: str) -> dict[str, str]:
    """What a page's settings are, as text, where a link leaves them out. Unlike a page's own, these never change."""
    return tomllib.loads((ASSETS / "link-defaults.toml").read_text(encoding="utf-8")).get(section, {})


def _escape(text: str) -> str:
    """With * where an address would use %, so that nothing on the way decodes it too early."""
    return re.sub(r"[^A-Za-z0-9.,_-]", lambda m: "".join(f"*{b:02x}" for b in m[0].encode(errors="replace")), text)


def _unescape(text: str) -> str:
    return re.sub(r"(\*[0-9a-f]{2})+", lambda m: bytes.fromhex(m[0].replace("*", "")).decode(errors="replace"), text)


def write(page: str, values: Mapping[str, object]) -> str:
    """A link, without the ?s= before it."""
    return "~".join([VERSION, page, *(f"{name}:{_escape(to_text(value))}" for name, value in values.items()), "end"])


def read(text: str) -> Link:
    """Never fails: a damaged link gives what is sound, and its problems."""
    if not text:
        return Link(None, {}, [])
    version, *parts = text.split("~")
    problems = []
    if version != VERSION:
        problems.append(f"it has version {version[:12]!r}, and this release writes version {VERSION}")
    if not parts or parts.pop() != "end":
        problems.append("it was cut short")
    texts = {}
    for part in parts[1:200]:
        name, colon, value = part.partition(":")
        if colon:
            texts[name] = _unescape(value)
        else:
            problems.append(f"{part[:30]!r} is not a setting")
    return Link(parts[0] if parts else None, texts, problems)
