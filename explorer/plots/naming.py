"""Titles and styles for things that share a method, and so would look alike in one plot."""

from collections import Counter
from collections.abc import Mapping, Sequence

from explorer.plots.picture import Style, style_at


def told_apart(items: Sequence[tuple[str, Style, Mapping[str, object]]]) -> list[tuple[str, Style]]:
    """From each one's title, style and settings: those that share a title add the settings in which they differ."""
    titles, styles = list[str](), list[Style]()
    for title, style, settings in items:
        namesakes = [other for name, _, other in items if name == title]
        differing = [name for name, value in settings.items() if any(o.get(name) != value for o in namesakes)]
        words = ", ".join(f"{name} = {_brief(settings[name])}" for name in differing)
        titles.append(f"{title} ({words})" if words else title)
        taken = {each.color for each in styles} | {own.color for _, own, _ in items}
        spare = (each for each in map(style_at, range(1, 10)) if each.color not in taken)
        styles.append(next(spare, style_at(len(styles))) if style in styles else style)
    seen = Counter[str]()
    for i, title in enumerate(titles):
        seen[title] += 1
        if seen[title] > 1:
            titles[i] = f"{title} {seen[title]}"
    return list(zip(titles, styles, strict=True))


def _brief(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
