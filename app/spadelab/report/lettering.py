"""Makes the figures' Unicode text print as it is written in a user's own fonts."""

import re

from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

from spadelab.report.style import font_families, printable

_EXPONENT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TEX = str.maketrans(
    {"₀": "$_0$", "µ": r"$\mu$", "−": "$-$", "×": r"$\times$", "σ": r"$\sigma$", "√": r"$\surd$"}
    | {"±": r"$\pm$", "é": r"\'e", "–": "--", "%": r"\%", "_": r"\_"}
)
_RESERVED_IN_TEX = re.compile(r"[\\{}$&#^~<>|]")


def adapt_lettering(text: Text) -> None:
    """Keep `text` from being read as markup, and add fallback fonts if its own lacks a character.

    Arial and Times, for instance, have no subscript zero.
    """
    if not (written := text.get_text()):
        return
    if text.get_usetex():
        tex = _as_tex(written)
        if tex.isascii() and not _RESERVED_IN_TEX.search(written):
            text.set_text(tex)
            return
        text.set_usetex(False)
    text.set_parse_math(False)
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    if not all(font.get_char_index(ord(each)) for each in written.replace("\n", "")):
        text.set_text("\n".join(map(printable, written.split("\n"))))
        text.set_fontfamily([*text.get_fontfamily(), *font_families()])


def adapt_ticks(axis: Axis) -> None:
    """Do as `adapt_lettering` for the tick labels that the report words itself, such as 10⁻³."""
    if not isinstance(formatter := axis.get_major_formatter(), FuncFormatter):
        return
    labels, worded = axis.get_majorticklabels(), formatter.func
    written = [label.get_text() for label in labels]
    # One setting holds for all the labels of an axis, since a new tick copies it from the first.
    for label in labels:
        label.set_text(" ".join(written))
        adapt_lettering(label)
    if any(label.get_usetex() for label in labels):
        axis.set_major_formatter(FuncFormatter(lambda value, position: _as_tex(worded(value, position))))


def _as_tex(written: str) -> str:
    return re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"$^{{{m[0].translate(_EXPONENT)}}}$", written.translate(_TEX))
