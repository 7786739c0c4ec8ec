"""HoloViews figures as the bytes of a file."""

import io
import re
import unicodedata
from dataclasses import replace

import holoviews as hv

from explorer.plots import overlay
from explorer.plots.picture import Picture

BACKEND_OF = {"png": "matplotlib", "svg": "matplotlib", "html": "bokeh"}
# Bokeh links the scripts of every model that was ever imported, such as Panel's, though no figure needs them.
_LINKED = re.compile(r"^\s*(<script [^<>]*src=[^<>]*></script>|<link [^<>]*>)$", re.MULTILINE)
_DPI = 200
# Text stays text in an SVG, and the same figure always gives the same bytes.
_SAVING = {"svg.fonttype": "none", "svg.hashsalt": "confset", "axes.formatter.useoffset": False}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _substitute(character: str) -> str:
    return " " if character.isspace() else "\N{REPLACEMENT CHARACTER}"


def _legal(text: str) -> str:
    return _NOT_IN_XML.sub(lambda found: _substitute(found[0]), text)


def _named(label: str) -> str:
    """HoloViews makes an identifier of a label from the Unicode names of its characters, and fails if one has none."""
    return "".join(each if unicodedata.name(each, "") else _substitute(each) for each in label)


def drawable(picture: Picture) -> Picture:
    """The same picture, with a substitute for each character that HoloViews or an image cannot hold."""
    return replace(
        picture,
        title=_legal(picture.title),
        message=_legal(picture.message),
        cut_off=_legal(picture.cut_off),
        y_ticks=picture.y_ticks and [_legal(name) for name in picture.y_ticks],
        x_label=_named(picture.x_label),
        y_label=_named(picture.y_label),
        heat=picture.heat and picture.heat._replace(label=_named(picture.heat.label)),
        series=[series._replace(label=_named(series.label)) for series in picture.series],
    )


def render(figure: hv.core.Dimensioned, kind: str, title: str = "Confidence Set Explorer") -> bytes:
    """`kind` is a key of `BACKEND_OF`. The HTML holds all its scripts, and so works offline."""
    overlay.load([BACKEND_OF[kind]])
    if kind == "html":
        from bokeh.embed import file_html
        from bokeh.resources import INLINE

        page = file_html(hv.render(figure, backend="bokeh"), INLINE, _legal(title))
        return _LINKED.sub("", page).encode()
    import matplotlib  # slow to import, and not needed for HTML

    with matplotlib.rc_context(_SAVING):  # type: ignore[arg-type]
        drawn = hv.render(figure, backend="matplotlib")
        content = io.BytesIO()
        drawn.savefig(content, format=kind, dpi=_DPI, bbox_inches="tight", metadata={"Date": None})
    # Matplotlib copies text into an SVG as it is, and a figure of the user's own has not been through `drawable`.
    return _legal(content.getvalue().decode()).encode() if kind == "svg" else content.getvalue()
