"""Panels as SVG to stand inside a page."""

import io
import re
from collections.abc import Callable
from typing import Any

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from youden_tasks.report.drawing.style import PANEL_INCHES, add_panel

_RASTER_DPI = 220
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Users' text stands between tags, with its angle brackets escaped, so these never touch it.
_TAG = re.compile(r"<[^>]+>")
_NEEDLESS = re.compile(r'(?<=<g) id="[^"]*"|font-family: [^;"]*;? ?|(?<=\.\d\d)\d+(?=[ ")\n])')
_REFERENCE = re.compile(r'( id="|url\(#|href="#)')


class SvgPanels:
    """Draws panel after panel on the same axes: making axes costs more than drawing on them.

    Use it within `house_style`. A panel sets its own limits, ticks and labels.
    """

    def __init__(self) -> None:
        figure = Figure(figsize=PANEL_INCHES, dpi=_RASTER_DPI, frameon=False)
        self._canvas = FigureCanvasSVG(figure)
        self._axes = add_panel(figure)
        self._count = 0

    def render(self, draw: Callable[[Axes, Any], None], data: Any) -> Markup:
        axes = self._axes
        for artist in filter(None, [*axes.lines, *axes.patches, *axes.texts, axes.get_legend()]):
            artist.remove()
        draw(axes, data)
        written = io.StringIO()
        self._canvas.print_svg(written, metadata=_NO_METADATA)
        self._count += 1
        return Markup(_inline(written.getvalue(), prefix=f"p{self._count}"))


def _inline(document: str, prefix: str) -> str:
    """The drawing without its preamble, its fonts or spare digits, and with ids of its own."""

    def shortened(tag: re.Match[str]) -> str:
        text = _REFERENCE.sub(rf"\g<1>{prefix}", _NEEDLESS.sub("", tag[0]))
        return " ".join(text.split())

    body = document[document.index("</defs>") + len("</defs>") :]
    width, height = (72 * inches for inches in PANEL_INCHES)
    body = re.sub(r">\s+<", "><", _TAG.sub(shortened, body))
    return f'<svg viewBox="0 0 {width:g} {height:g}" aria-hidden="true">{body.strip()}'
