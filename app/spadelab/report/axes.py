"""Axes, legends and marker styles that the report's plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from spadelab.analysis.presentation.text_table import is_share
from spadelab.arrays import Floats
from spadelab.formatting import power_of_ten
from spadelab.report.page import HEIGHT, MARGIN, TOP, WIDTH
from spadelab.report.style import GREY, INK, VERMILION

MOST_LEGEND_ENTRIES = 5
DASHED: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "zorder": 1}
FLAGGED: dict[str, Any] = {
    "marker": "x",
    "color": VERMILION,
    "markersize": 7,
    "mew": 0.7,
    "linestyle": "none",
}
UNDETERMINED: dict[str, Any] = {
    "marker": "o",
    "markersize": 5,
    "color": INK,
    "mfc": "white",
    "linestyle": "none",
}
MEAN_OF_BINS: dict[str, Any] = {
    "marker": "+",
    "markersize": 4,
    "mew": 0.6,
    "color": GREY,
    "linestyle": "none",
}
_MOST_DECADES = 6


def unit_of(name: str) -> str:
    """Return the unit of a scene's parameter, for an axis label."""
    return "share of power" if is_share(name) else "w₀"


def grid(figure: Figure, rows: int, columns: int, **spacing: Any) -> NDArray[np.object_]:
    """Return new axes on `figure`, as an array (rows, columns). `spacing` goes to matplotlib's `GridSpec`."""
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    for axes in panels.flat:
        axes.xaxis.set_major_locator(MaxNLocator(max(4, 12 // columns), steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return np.asarray(panels)


def label_bottom(panels: NDArray[np.object_], label: str, least_span: float = 0.0) -> None:
    """Give each column of `panels` (rows, columns) common x limits, and label only its bottom axes.

    The limits span at least `least_span`, in the units of x.
    """
    for column in panels.T:
        limits = np.array([axes.get_xlim() for axes in column])
        margin = max(least_span - np.ptp(limits), 0.0) / 2
        for axes in column:
            axes.set_xlim(limits.min() - margin, limits.max() + margin)
            axes.tick_params(labelbottom=axes is column[-1])
        column[-1].set_xlabel(label)


def log_scale(axes: Axes, values: Floats) -> None:
    """Make the y axis logarithmic, spanning the finite, positive `values` and at least one decade."""
    low, high = _log_limits(values)
    axes.set_ylim(10.0**low, 10.0**high)
    axes.set_yscale("log")
    mark_decades(axes.yaxis, low, high)
    axes.grid(True, axis="y", color="0.88", linewidth=0.4)


def log_x(axes: Axes, values: Floats) -> None:
    """Make the x axis logarithmic, spanning the finite, positive `values` and at least one decade."""
    low, high = _log_limits(values)
    axes.set_xlim(10.0**low, 10.0**high)
    axes.set_xscale("log")
    mark_decades(axes.xaxis, low, high)


def _log_limits(values: Floats) -> tuple[float, float]:
    """Return log₁₀ of the lower and upper limit of an axis for `values`, with a margin."""
    shown = np.log10(values[np.isfinite(values) & (values > 0)])
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 1.0)
    margin = max(0.06 * (high - low), (1.1 - (high - low)) / 2)
    return low - margin, high + margin


def mark_decades(axis: Axis, low: float, high: float) -> None:
    """Put labelled ticks on a logarithmic axis that runs from 10^low to 10^high.

    matplotlib's own labels need mathtext, which the report switches off.
    """
    digits = (1, 2, 5) if high - low < 2 else (1,)
    ticks = {
        digit * 10.0**exponent: _tick_label(digit, exponent, plain=-2 < low < high < 4)
        for exponent in range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / _MOST_DECADES))
        for digit in digits
        if low <= exponent + math.log10(digit) <= high
    }
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_major_formatter(FixedFormatter(list(ticks.values())))
    axis.set_minor_locator(NullLocator())


def _tick_label(digit: int, exponent: int, plain: bool) -> str:
    if plain:
        return f"{digit * 10.0**exponent:g}"
    return (f"{digit}×" if digit > 1 else "") + power_of_ten(exponent)


def legend_entry(label: str, **style: Any) -> Line2D:
    """Return a legend handle with this label. `style` holds `Line2D` properties."""
    return Line2D([], [], label=label, **style)


def legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Draw a legend as one row under the page's title."""
    corner = (MARGIN / WIDTH, 1 - (TOP - 0.12) / HEIGHT)
    figure.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=corner,
        ncols=max(len(handles), 1),
        borderaxespad=0,
        borderpad=0,
        handletextpad=0.4,
        columnspacing=1.4,
    )
