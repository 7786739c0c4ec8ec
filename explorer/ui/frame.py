"""The window around the plots, as one Panel component.

A widget library made a component of each control, which more than doubled the time to the first plot
and laid the whole page out again on every change. Native controls in one component do neither.
"""

from collections.abc import Callable
from typing import Any

import param
from panel.custom import Child, JSComponent

from explorer.assets import ASSETS


def _text(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


class Frame(JSComponent):
    """Each part is sent only when it changes. `answered` is the serial of the last message dealt with."""

    header = param.Dict(default={})
    form = param.List()
    values = param.Dict(default={})
    tools = param.List()
    lesson = param.List()
    cells = param.Dict(default={})
    notes = param.String()
    table = param.String()
    status = param.Dict(default={})
    address = param.String()
    answered = param.Integer()

    plots = Child()
    intro = Child()
    prose = Child()

    _esm = _text("controls.js", "frame.js")
    _stylesheets = [_text("frame.css")]  # noqa: RUF012

    def __init__(self, receive: Callable[[Any], None], **parts: Any) -> None:
        super().__init__(sizing_mode="stretch_both", margin=0, **parts)
        self._receive = receive

    def _handle_msg(self, data: Any) -> None:
        self._receive(data)

    @classmethod
    def _patch_datamodel_ref(cls, props: Any, ref: str) -> None:
        """Panel would search every plot's models for nested data on each change: most of a redraw's time."""
        if f"__ref:{ref}" not in props.tags:
            props.tags.append(f"__ref:{ref}")

    def send(self, message: dict[str, Any]) -> None:
        self._send_msg(message)

    def assign(self, **parts: Any) -> None:
        if changed := {name: value for name, value in parts.items() if getattr(self, name) != value}:
            self.param.update(**changed)
