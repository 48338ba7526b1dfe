"""Axes, legends and marker styles that the report's plots share."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from spadelab.analysis.presentation.text_table import is_share
from spadelab.arrays import Floats
from spadelab.formatting import power_of_ten
from spadelab.report.style import GREY, styled

MOST_LEGEND_ENTRIES = 5
TICK_STEPS = (1, 2, 5, 10)
DASHED: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "zorder": 1}
_LEAST_DECADES, _MOST_DECADES = 1.1, 6


def unit_of(name: str) -> str:
    """Return the unit of a scene's parameter, for an axis label."""
    return "share of power" if is_share(name) else "w₀"


def log_scale(axes: Axes, values: Floats) -> None:
    """Make the y axis logarithmic, spanning the finite, positive `values` and at least one decade."""
    low, high = _log_limits(values)
    axes.set_ylim(10.0**low, 10.0**high)
    axes.set_yscale("log")
    mark_decades(axes.yaxis, low, high)
    axes.grid(True, axis="y", color=GREY, alpha=0.2, linewidth=0.4)


def log_x(axes: Axes, values: Floats, least_decades: float = _LEAST_DECADES) -> None:
    """Make the x axis logarithmic, spanning the finite, positive `values` and at least `least_decades`."""
    low, high = _log_limits(values, least_decades)
    axes.set_xlim(10.0**low, 10.0**high)
    axes.set_xscale("log")
    mark_decades(axes.xaxis, low, high)


def _log_limits(values: Floats, least_decades: float = _LEAST_DECADES) -> tuple[float, float]:
    """Return log₁₀ of the lower and upper limit of an axis for `values`, with a margin."""
    shown = np.log10(values[np.isfinite(values) & (values > 0)])
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 1.0)
    margin = max(0.06 * (high - low), (least_decades - (high - low)) / 2)
    return low - margin, high + margin


def mark_decades(axis: Axis, low: float, high: float) -> None:
    """Put labelled ticks on a logarithmic axis that runs from 10^low to 10^high.

    matplotlib's own labels need mathtext, which the report switches off.
    """
    digits = (1, 2, 5) if high - low < 2 else (1,)
    ticks = [
        digit * 10.0**exponent
        for exponent in range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / _MOST_DECADES))
        for digit in digits
        if low <= exponent + math.log10(digit) <= high
    ]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(partial(_tick_label, plain=-2 < low < high < 4)))
    axis.set_minor_locator(NullLocator())


def _tick_label(value: float, position: int | None, plain: bool) -> str:
    if plain:
        return f"{value:g}"
    digits, exponent = f"{value:.2e}".split("e")
    return f"{float(digits):g}×" * (float(digits) != 1) + power_of_ten(int(exponent))


def legend_entry(label: str, **style: Any) -> Line2D:
    """Return a legend handle with this label. `style` holds `Line2D` properties, as `styled` takes them."""
    return Line2D([], [], label=label, **styled(style))
