"""A figure as PDF, SVG and PNG, with text that stays text and fonts that travel with it."""

import base64
import io
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_DOTS_PER_INCH = 300
# Journals ask for one of the first two; Liberation Sans has their measures.
_FONTS = ("Arial", "Helvetica", "Liberation Sans")
# For the letters that those lack. Matplotlib brings the first.
_FALLBACKS = ("DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and save with the journal's fonts, whatever the user's own settings of matplotlib."""
    installed = set(font_manager.get_font_names())
    families = [name for name in _FONTS if name in installed][:1]
    families += [name for name in _FALLBACKS if name in installed]
    # Type 42 is TrueType. The default, Type 3, is refused by many journals.
    settings = {"font.family": families, "pdf.fonttype": 42, "svg.fonttype": "none"}
    # fontTools reports each table of a font that it drops.
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # `missing_letters` says it once.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def figure_files(figure: Figure, font_faces: str) -> dict[str, bytes]:
    """Return a figure's files by suffix; the SVG gets `font_faces`. Use `journal_style`."""
    files = {}
    for suffix in ("png", "pdf", "svg"):
        file = io.BytesIO()
        figure.savefig(file, format=suffix, dpi=_DOTS_PER_INCH)
        files[suffix] = file.getvalue()
        # The first drawing has placed everything, and all three must look alike.
        figure.set_layout_engine("none")
    files["svg"] = files["svg"].replace(b"</style>", font_faces.encode() + b"</style>", 1)
    return files


def missing_letters(letters: set[str]) -> set[str]:
    """Return those of the letters that none of the fonts has."""
    missing = letters
    for family in matplotlib.rcParams["font.family"]:
        known = font_manager.get_font(_font_file(family, "normal")).get_charmap()
        missing = {letter for letter in missing if ord(letter) not in known}
    return missing


def letters_in(figures: Iterable[Figure]) -> set[str]:
    texts = (text.get_text() for figure in figures for text in figure.findobj(Text))
    return set("".join(texts)) - {"\n"}


def _font_file(family: str, weight: str) -> Path:
    return Path(font_manager.findfont(font_manager.FontProperties(family=[family], weight=weight)))


def font_faces_of(letters: set[str]) -> Iterator[str]:
    """Yield CSS that embeds these letters, in plain and in bold, from the first font with each."""
    for weight in ("normal", "bold"):
        left = set(map(ord, letters))
        for family in matplotlib.rcParams["font.family"]:
            font = TTFont(_font_file(family, weight), fontNumber=0)
            if codes := left & set(font.getBestCmap() or ()):
                left -= codes
                yield (
                    f"@font-face{{font-family:'{family}';font-weight:{weight};"
                    f"src:url(data:font/woff;base64,{_subset_as_base64(font, codes)})}}"
                )
            if not left:
                break


def _subset_as_base64(font: TTFont, codes: set[int]) -> str:
    """Cut a font down to these characters, and encode it as WOFF."""
    subsetter = subset.Subsetter(subset.Options(hinting=False, layout_features=[]))
    subsetter.populate(unicodes=codes)
    subsetter.subset(font)
    font.flavor = "woff"
    file = io.BytesIO()
    font.save(file)
    return base64.b64encode(file.getvalue()).decode()
