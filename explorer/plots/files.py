"""HoloViews figures as the bytes of a file."""

import io
import re

import holoviews as hv

from explorer.plots import overlay

BACKEND_OF = {"png": "matplotlib", "svg": "matplotlib", "html": "bokeh"}
# Bokeh links the scripts of every model that was ever imported, such as Panel's, though no figure needs them.
_LINKED = re.compile(r"^\s*(<script [^<>]*src=[^<>]*></script>|<link [^<>]*>)$", re.MULTILINE)
_DPI = 200
# Text stays text in an SVG, and the same figure always gives the same bytes.
_SAVING = {"svg.fonttype": "none", "svg.hashsalt": "confset", "axes.formatter.useoffset": False}


def render(figure: hv.core.Dimensioned, kind: str, title: str = "Confidence Set Explorer") -> bytes:
    """`kind` is a key of `BACKEND_OF`. The HTML holds all its scripts, and so works offline."""
    overlay.load([BACKEND_OF[kind]])
    if kind == "html":
        from bokeh.embed import file_html
        from bokeh.resources import INLINE

        page = file_html(hv.render(figure, backend="bokeh"), INLINE, title)
        return _LINKED.sub("", page).encode()
    import matplotlib  # slow to import, and not needed for HTML

    with matplotlib.rc_context(_SAVING):  # type: ignore[arg-type]
        drawn = hv.render(figure, backend="matplotlib")
        content = io.BytesIO()
        drawn.savefig(content, format=kind, dpi=_DPI, bbox_inches="tight", metadata={"Date": None})
    return content.getvalue()
