"""A page's fields and tools as plain data, from which the browser makes native controls."""

import math
from functools import cache
from typing import Any

import numpy as np

from compute._checks import Number
from explorer.pages.page import VIEW, Layout, Page, Settings
from explorer.plots.scene import Reading
from explorer.settings import fields
from explorer.settings.fields import Field, Flag, Option, Several

Spec = dict[str, Any]  # JSON
_MANTISSAS = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)


@cache
def stops(field: Number) -> list[float]:
    """The round values at which a slider rests. Any other can be typed. A seed has no slider."""
    values: list[float]
    if field.whole and field.high <= 100:
        values = [*range(30), *range(30, 101, 5)]
    elif field.log:
        start = field.low or min(10, field.high)
        powers = range(math.floor(math.log10(start)), math.ceil(math.log10(field.high)) + 1)
        values = [m * 10.0**power for power in powers for m in _MANTISSAS if m * 10.0**power >= start]
        if field.low == 0:
            values += list(np.linspace(0, start, 101))
    elif field.high < 1e10:
        step = 10.0 ** math.floor(math.log10((field.high - field.low) / 19))
        values = list(step * np.arange(math.ceil(field.low / step), field.high / step))
    else:
        return []
    rounded = {round(v) if field.whole else float(f"{v:.10g}") for v in (field.low, *values, field.high)}
    return sorted(v for v in rounded if field.low <= v <= field.high)


def control(field: Field) -> Spec:
    """What assets/controls.js needs to make a setting's control."""
    spec: Spec = {"name": field.name, "label": field.label, "help": field.help}
    if isinstance(field, Number):
        return spec | {"kind": "number", "stops": stops(field)}
    if isinstance(field, Option | Several):
        return spec | {"kind": type(field).__name__.lower(), "options": list(map(list, field.options.items()))}
    if isinstance(field, Flag):
        return spec | {"kind": "flag"}
    return spec | {"kind": "text" if field.lines == 1 else "paste"}


def tabs(page: Page) -> Spec | None:
    """The page's views, if it has several."""
    return control(page.fields[VIEW]) | {"chosen": page[VIEW]} if VIEW in page.fields else None


def rows(page: Page, layout: Layout | None = None) -> list[list[Spec]]:
    """The controls of a layout, line by line: by default those of the side bar."""

    def spec(name: str) -> Spec:
        if name in page.fields:
            return control(page.fields[name])
        tool = page.tools[name]
        opened = {"opened": page.file_names[name]} if page.file_names.get(name) else {}
        return {"name": name, "label": tool.label, "kind": type(tool).__name__.lower(), "help": tool.help} | opened

    lines = ([entry] if isinstance(entry, str) else entry for entry in (page.controls() if layout is None else layout))
    specs = ([spec(name) for name in line if name != VIEW] for line in lines)
    return [line for line in specs if line]


def reading(page: Page, shown: Reading) -> Spec:
    """What assets/reading.js needs to show a table as it was read."""
    offers, settings = rows(page, [tuple(shown.offers)]), rows(page, [tuple(shown.settings)])
    return shown._asdict() | {"columns": list(map(list, shown.columns)), "offers": offers, "settings": settings}


def values(settings: Settings) -> dict[str, str | None]:
    """As text. None marks a control that holds a bad entry, which stays there to be corrected."""

    def text(name: str) -> str:
        value = settings.displayed(name)
        if value is None:
            return ""
        return f"{value:.6g}" if settings[name] is None else fields.to_text(value)

    shown = (name for name, field in settings.fields.items() if getattr(field, "lines", 1) == 1)
    return {name: None if name in settings.errors else text(name) for name in shown}
