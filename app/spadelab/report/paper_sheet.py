"""The layout of a figure of a given width, in whatever fonts and sizes matplotlib is set to.

Lengths are in inches. Room for text is counted in em, the size of the labels' font.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import Bbox

from spadelab.errors import InputError
from spadelab.formatting import SIMULATED_MARK
from spadelab.report.axes import TICK_STEPS
from spadelab.report.lettering import adapt_lettering, adapt_ticks
from spadelab.report.sheet import Panels, Sheet
from spadelab.report.style import VERMILION

MM_PER_INCH = 25.4
# Chosen by eye: the room for a y axis' label and numbers, and the least size of the plot beside it.
_AXIS_EM, _LEAST_WIDTH_EM, _LEAST_HEIGHT_EM = 6.0, 10.0, 9.0
_ASPECT, _TALLEST = 0.75, 3.0
_MOST_TICKS = 6


class PaperSheet(Sheet):
    """A figure without title or caption. Draw on it, and then call `finish`."""

    def __init__(self, width: float, simulated: bool, only: Sequence[str] = ()) -> None:
        self._em = max(_points(key) for key in ("axes.labelsize", "xtick.labelsize", "ytick.labelsize")) / 72
        if width < (least := (_AXIS_EM + _LEAST_WIDTH_EM) * self._em):
            raise InputError(
                f"A figure of {width * MM_PER_INCH:g} mm is too narrow for text of {72 * self._em:g} pt. "
                f"Give a width of {math.ceil(least * MM_PER_INCH)} mm or more, or use a smaller font."
            )
        self._layout = ConstrainedLayoutEngine()
        super().__init__(Figure(figsize=(width, width), layout=self._layout), only)
        FigureCanvasAgg(self.figure)  # Text is measured with its renderer.
        self._width, self._simulated = width, simulated
        self.most_columns = int(width / least)
        self._plot_width = width
        self._handles: Sequence[Artist] = ()
        self._row_heights: list[float] = []

    def grid(self, rows: int, columns: int, **spacing: Any) -> Panels:
        widths, heights = spacing.get("width_ratios"), np.array(spacing.get("height_ratios", [1] * rows))
        blocks = 1 if widths else math.ceil(columns / self.most_columns)
        across = math.ceil(columns / blocks)
        shares = heights / heights.max()
        self._plot_width = self._width / (1 if widths else across) - _AXIS_EM * self._em
        tallest = min(_ASPECT * self._plot_width, _TALLEST) / math.sqrt(shares.sum())
        self._row_heights = (max(tallest, _LEAST_HEIGHT_EM * self._em) * shares).tolist() * blocks
        cells = self.figure.add_gridspec(
            rows * blocks, across, width_ratios=widths, height_ratios=self._row_heights
        )
        panels = np.empty((rows, columns), object)
        for row, column in np.ndindex(rows, columns):
            axes = self.figure.add_subplot(cells[column // across * rows + row, column % across])
            axes.ticklabel_format(useOffset=False)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(_MOST_TICKS - 1, steps=TICK_STEPS))
            panels[row, column] = axes
        return panels

    def legend(self, handles: Sequence[Artist]) -> None:
        self._handles = handles

    def finish(self, height: float | None = None) -> Figure:
        """Return the figure, with its text fitted in. It is as tall as its panels need, or `height`."""
        figure = self.figure
        for axes in figure.axes:
            beside = () if (legend := axes.get_legend()) is None else legend.get_texts()
            for text in (axes.xaxis.label, axes.yaxis.label, *_titles(axes), *axes.texts, *beside):
                adapt_lettering(text)
        for axes, names in self.categories.items():
            # A letter is about 0.6 em wide.
            if (0.6 * max(map(len, names)) + 1) * len(names) * self._em > self._plot_width:
                axes.tick_params("x", labelrotation=90)
        for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
            adapt_ticks(axis)
        self._add_legend()
        stamp_height = self._add_stamp() if self._simulated else 0.0

        def lay_out(total: float) -> None:
            figure.set_figheight(total)
            self._layout.set(rect=(0, stamp_height / total, 1, 1 - stamp_height / total))
            self._layout.execute(figure)

        # Start with room to spare, and then take away what the panels got beyond their due.
        legends = sum(self._size(legend)[1] for legend in figure.legends)
        roomy = sum(self._row_heights) + legends + (len(self._row_heights) + 1) * 8 * self._em
        for axes in figure.axes:
            self._wrap(axes.yaxis.label, self._row_heights[_row(axes)])
        lay_out(roomy)
        self._wrap_level_labels()
        lay_out(roomy)
        plots = sum({_row(axes): self._size(axes.patch)[1] for axes in figure.axes}.values())
        margins = roomy - plots
        if height is not None and height < (least := margins + 0.6 * sum(self._row_heights)):
            raise InputError(
                f"A height of {height * MM_PER_INCH:g} mm leaves no room for this figure's panels. Give "
                f"{math.ceil(least * MM_PER_INCH)} mm or more, fewer parameters, or a smaller font."
            )
        total = margins + sum(self._row_heights) if height is None else height
        lay_out(total)
        for axes in figure.axes:
            self._wrap(axes.yaxis.label, self._size(axes.patch)[1] + self._em / 2)
            self._thin_ticks(axes.xaxis, 0)
            self._thin_ticks(axes.yaxis, 1)
        lay_out(total)
        self._wrap_level_labels()
        self._layout.execute(figure)
        for axes in figure.axes:
            _drop_overlapping_notes(axes)
        return figure

    def _size(self, artist: Artist) -> tuple[float, float]:
        box = artist.get_window_extent()
        return box.width / self.figure.dpi, box.height / self.figure.dpi

    def _wrap_level_labels(self) -> None:
        """Fit the titles and x labels to their axes, since the layout makes no room for their width."""
        for axes in self.figure.axes:
            for text in (axes.xaxis.label, *_titles(axes)):
                self._wrap(text, self._size(axes.patch)[0])

    def _wrap(self, text: Text, room: float) -> None:
        """Break a label between words, so that no line is longer than `room` in the text's direction."""

        def fits(candidate: str) -> bool:
            text.set_text(candidate)
            return self._size(text)[text.get_rotation() % 180 == 90] <= room

        if not (whole := text.get_text()) or fits(whole):
            return
        lines = []
        for paragraph in whole.replace("\n(", " (").split("\n"):
            # A unit in brackets stays on one line if it can.
            phrases = re.findall(r"\([^()]*\)$|\S+", paragraph) or [""]
            first, *words = (word for each in phrases for word in ([each] if fits(each) else each.split()))
            lines.append(first)
            for word in words:
                if fits(f"{lines[-1]} {word}"):
                    lines[-1] += f" {word}"
                else:
                    lines.append(word)
        text.set_text("\n".join(lines))

    def _add_legend(self) -> None:
        """Add the legend, in as many columns as fit."""
        room = self._width - self._em
        for columns in range(len(self._handles), 0, -1):
            legend = self.figure.legend(
                handles=self._handles,
                loc="outside upper left",
                ncols=columns,
                frameon=False,
                borderpad=0,
                handlelength=1.6,
                handletextpad=0.4,
                columnspacing=1.0,
                labelspacing=0.25,
            )
            for text in legend.get_texts():
                adapt_lettering(text)
                self._wrap(text, room - 2.5 * _points("legend.fontsize") / 72)
            if columns == 1 or self._size(legend)[0] <= room:
                return
            legend.remove()

    def _add_stamp(self) -> float:
        """Mark the figure as simulated, below the panels. Return the height that the mark takes."""
        corner = (self._width - 0.3 * self._em, 0.3 * self._em)
        stamp = self.figure.text(
            *corner,
            SIMULATED_MARK,
            transform=self.figure.dpi_scale_trans,
            ha="right",
            size="small",
            color=VERMILION,
        )
        return self._size(stamp)[1] + 0.3 * self._em

    def _thin_ticks(self, axis: Axis, direction: int) -> None:
        """Use fewer ticks until their labels stand apart. `direction` is 0 for x and 1 for y."""
        gap = (0.5, 0.1)[direction] * self._em * self.figure.dpi
        for fewer in range(_MOST_TICKS - 2, -2, -1):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
            shown = [(at, label) for at, label in ticks if low <= at <= high]
            spans = sorted(
                label.get_window_extent().get_points()[:, direction].tolist() for _, label in shown
            )
            if all(left[1] + gap <= right[0] for left, right in pairwise(spans)):
                return
            if isinstance(locator := axis.get_major_locator(), MaxNLocator) and fewer > 0:
                locator.set_params(nbins=fewer)
            else:
                axis.set_major_locator(FixedLocator([at for at, _ in shown[::2]]))


def _points(size_key: Any) -> float:
    return float(FontProperties(size=rcParams[size_key]).get_size_in_points())


def _row(axes: Axes) -> int:
    cell = axes.get_subplotspec()
    assert cell is not None
    return int(cell.rowspan.start)


def _drop_overlapping_notes(axes: Axes) -> None:
    """Remove each text within the axes that overlaps an earlier one, such as a weaker line's name."""
    kept: list[Bbox] = []
    for note in list(axes.texts):
        if (box := note.get_window_extent().padded(1)).count_overlaps(kept):
            note.remove()
        else:
            kept.append(box)


def _titles(axes: Axes) -> list[Text]:
    """Return the axes' title, wherever the style puts it."""
    titles = {axes.get_title(side) for side in ("left", "center", "right")}
    return [each for each in axes.get_children() if isinstance(each, Text) and each.get_text() in titles]
