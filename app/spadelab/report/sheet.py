"""The surface that a figure is drawn on, and the record of the numbers drawn.

Each figure has one drawing function, which is given a `Sheet`. The sheet decides where the panels and the
legend go: `page.PageSheet` on a page of the report, and `paper_sheet.PaperSheet` in a figure of any width.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from spadelab.errors import InputError
from spadelab.report.style import styled

Panels = NDArray[np.object_]
"""Axes in an array (rows, columns)."""
Style = Mapping[str, Any]
"""Properties of a line or its markers, as `style.styled` takes them."""
INTERVAL, STANDARD_UNCERTAINTY = "95% interval", "standard uncertainty"


@dataclass(frozen=True, eq=False)
class Series:
    """The numbers of one plotted series. Each array is (points,), or a scalar that holds for all points."""

    axes: Axes
    name: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike = np.nan
    high: ArrayLike = np.nan
    """`low` and `high` are the ends of an error bar, or the edges of a band."""
    bars: str = ""
    """What `low` and `high` stand for."""
    remark: ArrayLike = ""
    """Such as "flagged"."""
    z: ArrayLike = np.nan
    """The value of a colour map. `name` then says what it is."""


class Sheet(ABC):
    """A matplotlib figure that is being drawn. It keeps each series, so that the numbers can be exported."""

    most_columns = 5
    """The number of panels that fit side by side."""

    def __init__(self, figure: Figure, only: Sequence[str] = ()) -> None:
        self.figure, self._only = figure, only
        self.offered: tuple[str, ...] = ()
        """The parameters or modes that the figure has panels for, of which `only` chooses some."""
        self.series: list[Series] = []
        self.labels: dict[tuple[Axes, str], str] = {}
        """The "x" and "y" labels and the "title" that axes share with a neighbour, which shows them."""
        self.categories: dict[Axes, Sequence[str]] = {}
        """The names that x = 0, 1, 2, … stand for, on axes whose values are text."""

    @abstractmethod
    def grid(self, rows: int, columns: int, **spacing: Any) -> Panels:
        """Return new axes. `spacing` holds keys of matplotlib's `GridSpec`, for a page of the report.

        A narrow sheet puts some columns below the others, unless `width_ratios` ties them together.
        """

    @abstractmethod
    def legend(self, handles: Sequence[Artist]) -> None:
        """Draw a legend above the panels."""

    def among(self, names: Sequence[str]) -> tuple[str, ...]:
        """Return those of a figure's parameters or modes that are to get panels."""
        self.offered = tuple(names)
        if unknown := [name for name in self._only if name not in names]:
            raise InputError(f"This figure has no panel for {unknown[0]!r}. It has: {', '.join(names)}.")
        return tuple(name for name in names if name in self._only or not self._only)

    def record(self, axes: Axes, name: str, x: ArrayLike, y: ArrayLike, **more: Any) -> None:
        """Keep the numbers of a series that the caller draws. `more` holds other fields of `Series`."""
        self.series.append(Series(axes, name, x, y, **more))

    def plot(self, axes: Axes, name: str, x: ArrayLike, y: ArrayLike, style: Style, **more: Any) -> None:
        """Draw a series as a line or as markers, and `record` it."""
        axes.plot(x, y, label=name, **styled(style))
        self.record(axes, name, x, y, **more)

    def label_top(self, column: Sequence[Axes] | Panels, title: str) -> None:
        """Give a column of panels one title."""
        column[0].set_title(title)
        self.labels |= {(axes, "title"): title for axes in column}

    def label_left(self, panels: Panels, labels: Sequence[str]) -> None:
        """Give each row of `panels` a y label, which only the axes at the left edge show."""
        for row, label in zip(panels, labels, strict=True):
            for axes in row:
                self.labels[axes, "y"] = label
                if axes.get_subplotspec().is_first_col():
                    axes.set_ylabel(label)

    def label_bottom(self, panels: Panels, label: str, least_span: float = 0.0) -> None:
        """Give each column of `panels` common x limits, and label only its bottom axes.

        The limits span at least `least_span`, in the units of x.
        """
        for column in panels.T:
            limits = np.array([axes.get_xlim() for axes in column])
            margin = max(least_span - np.ptp(limits), 0.0) / 2
            for axes in column:
                axes.set_xlim(limits.min() - margin, limits.max() + margin)
                axes.tick_params(labelbottom=axes is column[-1])
                self.labels[axes, "x"] = label
            column[-1].set_xlabel(label)


def draw_bars(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: Style, **more: Any) -> None:
    """Draw vertical error bars in the colour of `style`. `more` holds other properties of the lines.

    The bars do not extend the axis limits, since a few long ones would make the rest unreadable.
    """
    ends = np.column_stack([low, high, np.full(np.shape(x), np.nan)])
    if len(ends):
        look = styled({"color": style["color"], "linewidth": 0.7, "linestyle": "-"} | more)
        axes.add_artist(Line2D(np.repeat(x, 3), ends.ravel(), **look)).set_in_layout(False)


def draw_band(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: Style, alpha: float) -> None:
    """Shade the area from `low` to `high` in the colour of `style`."""
    axes.fill_between(x, low, high, color=styled(style)["color"], alpha=alpha, linewidth=0)
