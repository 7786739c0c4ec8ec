"""How a result shows itself in a notebook."""

from collections.abc import Mapping
from html import escape


def html_summary(title: str, rows: Mapping[str, str], note: str = "") -> str:
    """A small table for `_repr_html_`. All of it is text, so a user's names cannot become markup."""
    left = ' style="text-align: left"'
    lines = "".join(
        f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(text)}</td></tr>" for name, text in rows.items()
    )
    footer = f"<p>{escape(note)}</p>" if note else ""
    return f"<div><p><b>{escape(title)}</b></p><table>{lines}</table>{footer}</div>"
