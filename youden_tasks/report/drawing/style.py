"""The look that all panels share."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers. No colour carries a meaning alone.
CASES = "#d55e00"
CONTROLS = "#0072b2"
SERIES = (CONTROLS, CASES, "#009e73", "#cc79a7")
INK = "#1b2733"
ACCENT = "#0a6b73"
MUTED = "#5a6875"
FAINT = "#aab4be"

PANEL_INCHES = (3.4, 2.9)
_MARGIN_INCHES = {"left": 0.56, "right": 0.14, "bottom": 0.46, "top": 0.12}
_LONGEST_LABEL = 44

_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    # A marker's name may hold dollar signs.
    "text.parse_math": False,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.solid_capstyle": "butt",
    "hatch.linewidth": 0.8,
    "svg.fonttype": "none",
    "svg.hashsalt": "youden",
}
_SETTINGS_LOCK = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Draw with our settings and none of the user's, which are restored afterwards."""
    with _SETTINGS_LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcParams.update(
            {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
        )
        matplotlib.rcParams.update(_SETTINGS)
        # Text stays text in SVG, so the reader's fonts supply the scripts that ours lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def add_panel(figure: Figure, column: int = 0, row: int = 0) -> Axes:
    """Axes in a cell of PANEL_INCHES, counted from the bottom left.

    Margins are fixed, because a layout engine would draw everything twice.
    """
    width, height = figure.get_size_inches()
    cell_width, cell_height = PANEL_INCHES
    margin = _MARGIN_INCHES
    axes = figure.add_axes(
        (
            (column * cell_width + margin["left"]) / width,
            (row * cell_height + margin["bottom"]) / height,
            (cell_width - margin["left"] - margin["right"]) / width,
            (cell_height - margin["bottom"] - margin["top"]) / height,
        )
    )
    axes.set_autoscale_on(False)
    axes.xaxis.set_label_coords(0.5, -0.115)
    axes.yaxis.set_label_coords(-0.15, 0.5)
    return axes


def plain_label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text on one line that fits a panel."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= longest else f"{line[: longest - 1]}…"
