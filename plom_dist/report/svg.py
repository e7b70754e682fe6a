"""A panel as an SVG element for the page, with real text, so that the browser supplies glyphs."""

import io
import re
import warnings

from markupsafe import Markup
from matplotlib import style

from plom_dist.report.canvas import Panel, compose

_STYLE = {"svg.fonttype": "none", "font.sans-serif": ["DejaVu Sans"]}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_RASTER_DPI = 170


def inline_svg(panel: Panel, *, key: str) -> Markup:
    """`key` keeps this element's ids apart from those of the others on the page."""
    buffer = io.StringIO()
    # The SVG writer reads these options from rcParams alone. They are put back afterwards.
    with style.context(["default", {**_STYLE, "svg.hashsalt": key}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        figure = compose([panel])
        figure.savefig(buffer, format="svg", dpi=_RASTER_DPI, metadata=_NO_METADATA)
    text = buffer.getvalue()
    # Groups are numbered alike in every figure, and nothing refers to them.
    text = re.sub(r'<g id="[^"]*"', "<g", text[text.index("<svg") + len("<svg") :])
    opening = Markup('<svg role="img" aria-label="{}"').format(figure.axes[0].get_title("left"))
    return opening + Markup(re.sub(r"\n +", "\n", text))
