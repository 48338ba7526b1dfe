"""One page of the report: its title, caption and footer, and the placing and wrapping of text.

Lengths are in inches, positions are measured from the top left corner, and font sizes are in points.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spadelab.analysis.run import Run
from spadelab.analysis.runs import Runs
from spadelab.formatting import SIMULATED_MARK
from spadelab.report.axes import TICK_STEPS
from spadelab.report.sheet import Panels, Sheet
from spadelab.report.style import GREY, INK, VERMILION, bold_face, printable, text_width

WIDTH, HEIGHT = 11.69, 8.27  # A4, landscape
MARGIN = 0.6
TEXT_WIDTH = WIDTH - 2 * MARGIN
TOP, BOTTOM = 1.0, HEIGHT - 0.55
"""The upper and lower edge of the area between the title and the footer."""
_CAPTION_SIZE = 9


@dataclass(frozen=True)
class ReportPage:
    """The description of a page, which `render` turns into a figure."""

    title: str
    draw: Callable[[Sheet], None]
    """Draws the page's contents on the sheet that it is given."""
    figure_name: str | None = None
    """The file name, without suffix, under which the figure is saved separately. A page of text has none."""
    caption: str = ""


class PageSheet(Sheet):
    """The area of a page between its title and its caption."""

    def grid(self, rows: int, columns: int, **spacing: Any) -> Panels:
        panels = self.figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
        for axes in panels.flat:
            axes.xaxis.set_major_locator(MaxNLocator(max(4, 12 // columns), steps=TICK_STEPS))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=TICK_STEPS))
        return np.asarray(panels)

    def legend(self, handles: Sequence[Artist]) -> None:
        # An entry's marker and the gap after it take 0.48 inches.
        widths = [text_width(str(each.get_label()), 9) + 0.48 for each in handles]
        in_a_row = max(len(handles) if sum(widths) <= TEXT_WIDTH else int(TEXT_WIDTH / max(widths)), 1)
        further_rows = max(len(handles) - 1, 0) // in_a_row
        self.figure.subplots_adjust(top=self.figure.subplotpars.top - further_rows * line_height(9) / HEIGHT)
        self.figure.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(MARGIN / WIDTH, 1 - (TOP - 0.12) / HEIGHT),
            ncols=in_a_row,
            borderaxespad=0,
            borderpad=0,
            handletextpad=0.4,
            columnspacing=1.4,
            labelspacing=0.2,
        )


def line_height(size: float) -> float:
    """Return the distance between baselines, in inches, for a font size in points."""
    return 1.4 * size / 72


def draw_text(
    figure: Figure, x: float, y: float, text: str, size: float, bold: bool = False, colour: str = INK
) -> None:
    """Draw one line that starts at x and has its baseline at y. Pass `text` through `printable` first."""
    figure.text(x / WIDTH, 1 - y / HEIGHT, text, size=size, color=colour, **(bold_face(text) if bold else {}))


def wrap(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Return `text` as printable lines no wider than `width`.

    A word that is wider than a line is broken, and the units w₀ and µm stay with their number.
    """
    lines = []
    for paragraph in text.splitlines() or [""]:
        line, used = "", 0.0
        for word in re.findall(r" *[^ ]+(?: (?:w₀|µm))?[.,;]?", printable(paragraph)):
            for piece in [word] if text_width(word, size, bold) <= width else word:
                if line and used + text_width(piece, size, bold) > width:
                    lines.append(line)
                    line, used, piece = "", 0.0, piece.lstrip(" ")
                line, used = line + piece, used + text_width(piece, size, bold)
        lines.append(line)
    return lines


def shortened(text: str, width: float, size: float, bold: bool = False) -> str:
    """Return `text` as one printable line, cut with an ellipsis if it is wider than `width`."""
    line = printable(" ".join(text.split()))
    if text_width(line, size, bold) <= width:
        return line
    used = text_width("…", size, bold)
    for count, character in enumerate(line):
        used += text_width(character, size, bold)
        if used > width:
            return line[:count] + "…"
    return line


def run_name(run: Run) -> str:
    """Return the name of the run's folder."""
    return run.path.resolve().name


def render(page: ReportPage, run: Run | Runs) -> Figure:
    """Return the page as a matplotlib figure. It has no page number, so that it can be saved separately."""
    figure = Figure(figsize=(WIDTH, HEIGHT))
    draw_text(figure, MARGIN, 0.7, shortened(page.title, TEXT_WIDTH - 2.0, 17, True), 17, bold=True)
    if run.simulated:
        box = {"boxstyle": "round,pad=0.35", "facecolor": "none", "edgecolor": VERMILION, "linewidth": 1.5}
        corner = (1 - (MARGIN + 0.05) / WIDTH, 1 - 0.67 / HEIGHT)
        figure.text(
            *corner,
            SIMULATED_MARK,
            size=11,
            color=VERMILION,
            ha="right",
            bbox=box,
            **bold_face(SIMULATED_MARK),
        )
    draw_text(figure, MARGIN, HEIGHT - 0.3, shortened(_footer(run), TEXT_WIDTH - 1, 8), 8, colour=GREY)
    caption = wrap(page.caption, TEXT_WIDTH, _CAPTION_SIZE)
    for count, line in enumerate(reversed(caption)):
        draw_text(figure, MARGIN, BOTTOM - 0.05 - count * line_height(_CAPTION_SIZE), line, _CAPTION_SIZE)
    figure.subplots_adjust(
        left=(MARGIN + 0.75) / WIDTH,
        right=1 - (MARGIN + 0.1) / WIDTH,
        top=1 - (TOP + 0.5) / HEIGHT,
        bottom=(HEIGHT - BOTTOM + 0.6 + len(caption) * line_height(_CAPTION_SIZE)) / HEIGHT,
    )
    page.draw(PageSheet(figure))
    return figure


def _footer(shown: Run | Runs) -> str:
    runs = shown.runs if isinstance(shown, Runs) else [shown]
    state = " · INCOMPLETE RUN" * any(not run.complete for run in runs)
    state += " · DAMAGED RECORD" * any(run.damaged for run in runs)
    if isinstance(shown, Runs):
        origins = sorted({"simulated" if run.simulated else "measured" for run in runs})
        return f"{len(runs)} runs: {shortened(', '.join(shown.names), 6, 8)} · {' and '.join(origins)}{state}"
    origin = f"simulated, seed {shown.manifest.seed}" if shown.simulated else "measured"
    return f"{shortened(run_name(shown), 4, 8)} · {shown.manifest.created[:10]} · {origin}{state}"


def number_page(figure: Figure, number: int, count: int) -> None:
    """Write “number / count” in the bottom right corner."""
    label = f"{number} / {count}"
    draw_text(figure, WIDTH - MARGIN - text_width(label, 8), HEIGHT - 0.3, label, 8, colour=GREY)
