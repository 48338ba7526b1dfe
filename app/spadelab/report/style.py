"""Colours, fonts and matplotlib settings for the report."""

import threading
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib import font_manager, rcParams
from matplotlib.colors import to_hex
from matplotlib.ft2font import FT2Font
from matplotlib.rcsetup import cycler

# The hues of Okabe and Ito, which can be told apart with every common form of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1A1A1A", "#666666", "#F0F0F0"
HUES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
MARKERS = "os^Dv<>"

_BUNDLED_FONT = "DejaVu Sans"
_ANY_FONT = "sans-serif"  # for an SVG that is opened on a computer without the others
# For scripts that the bundled font lacks.
_FALLBACK_FONTS = (
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS",
    "Droid Sans Fallback", "WenQuanYi Zen Hei", "Noto Sans CJK JP", "Noto Sans CJK SC",
)  # fmt: skip

_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a user's $ stays a $
    "pdf.fonttype": 3,  # Type 42 gives an invalid PDF for fonts with PostScript outlines, such as Noto CJK.
    "svg.fonttype": "none",
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": cycler(color=HUES),
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # The layout is fixed, so titles need no automatic placement.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 6),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": INK,
    "axes.labelcolor": INK,
    "axes.labelpad": 6,
    "axes.axisbelow": True,
    "xtick.color": INK,
    "ytick.color": INK,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "savefig.dpi": 200,
}
SETTINGS_LOCK = threading.RLock()
"""Held while `report_style` is applied. Whoever draws in the user's own style must hold it too."""


@contextmanager
def report_style() -> Iterator[None]:
    """Apply the report's matplotlib settings within the block, and restore the previous ones after it.

    The settings are global, so a lock admits one thread at a time.
    """
    with (
        SETTINGS_LOCK,
        matplotlib.style.context(["default", _SETTINGS | {"font.family": [*font_families(), _ANY_FONT]}]),
    ):
        yield


def styled(style: Mapping[str, Any]) -> dict[str, Any]:
    """Return the properties of a line, written for the report, as they are in matplotlib's present style.

    "C0", "C1", … become the colours of its cycle, `INK` that of its text, and a "white" face that of the
    panel. Widths and marker sizes keep their relation to those of a plain line and marker.
    """
    own = dict(style)
    if isinstance(colour := own.get("color"), str):
        # matplotlib would look "C0" up only on saving, when the style may have changed.
        own["color"] = rcParams["text.color"] if colour == INK else to_hex(colour)
    if own.get("mfc") == "white" and rcParams["axes.facecolor"] != "none":
        own["mfc"] = rcParams["axes.facecolor"]
    if "linewidth" in own:
        own["linewidth"] *= rcParams["lines.linewidth"] / _SETTINGS["lines.linewidth"]
    if size := own.get("markersize"):
        plain, usual = rcParams["lines.markersize"], _SETTINGS["lines.markersize"]
        own["markersize"] = min(size * plain / usual, plain + max(size - usual, 0))
    return own


def series_style(number: int) -> dict[str, Any]:
    """Return the colour and marker of a series of points, counted from 0."""
    return {"color": f"C{number}", "marker": MARKERS[number % len(MARKERS)], "linestyle": "none"}


def printable(text: str) -> str:
    """Return `text`, with a code such as <U+D55C> for each character that none of the report's fonts has."""
    text = unicodedata.normalize("NFC", text).replace("\t", " ")
    return "".join(each if _advance(each, False) is not None else f"<U+{ord(each):04X}>" for each in text)


def bold_face(text: str) -> dict[str, Any]:
    """Return the text properties for bold type, or none if `text` needs a fallback font.

    Few fallback fonts have a bold face.
    """
    bundled = all(_font(_BUNDLED_FONT, True).get_char_index(ord(character)) for character in text)
    return {"family": [_BUNDLED_FONT, _ANY_FONT], "weight": "bold"} if bundled else {}


def text_width(text: str, size: float, bold: bool = False) -> float:
    """Return the width in inches of printable `text` at `size` points, without kerning or ligatures."""
    return sum(_advance(character, bold) or 0.0 for character in text) * size / 72


@cache
def font_families() -> list[str]:
    """Return matplotlib's own font, and then the installed fonts for scripts that it lacks."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [_BUNDLED_FONT, *(name for name in _FALLBACK_FONTS if name in installed)]


@cache
def _font(family: str, bold: bool) -> FT2Font:
    wanted = font_manager.FontProperties(family=[family], weight="bold" if bold else "normal")
    return FT2Font(font_manager.findfont(wanted))


@cache
def _advance(character: str, bold: bool) -> float | None:
    """Return the character's advance width as a fraction of the font size, or None if no font has it."""
    if unicodedata.category(character) in ("Cc", "Cs", "Cn"):
        return None
    for family in font_families():
        font = _font(family, bold and family == _BUNDLED_FONT)
        if font.get_char_index(ord(character)):
            font.set_size(100, 72)
            glyph = font.load_char(ord(character))
            return float(glyph.linearHoriAdvance / 65536 / 100)
    return None
