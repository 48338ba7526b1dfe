"""Scenes as points on a plot: in series, with their intervals, and marked if flagged or not determined."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from spadelab.analysis.presentation.scene_points import Mask, ScenePoints
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.arrays import Floats
from spadelab.report.axes import DASHED, legend_entry
from spadelab.report.page import shortened
from spadelab.report.sheet import INTERVAL, Sheet, draw_bars
from spadelab.report.style import GREY, INK, styled

REFERENCE = DASHED | {"marker": "_", "markersize": 9}
BOUNDS: dict[bool, tuple[str, dict[str, Any]]] = {
    True: ("Cramér–Rao bound", {"linewidth": 0.9, "linestyle": "-"}),
    False: ("bound from the same bins", {"linewidth": 0.7, "linestyle": ":"}),
}
"""The name and style of a bound's line, by whether its noise comes from other readings."""
_MARK: dict[str, Any] = {"linestyle": "none"}
FLAGGED = _MARK | {"marker": "x", "color": "C1", "markersize": 7, "mew": 0.7, "zorder": 1.9}
_HOLLOW: dict[str, Any] = {"markersize": 5, "mfc": "white"}
_MEAN_OF_BINS = _MARK | {"marker": "+", "markersize": 4, "mew": 0.6, "color": GREY}
_BEYOND = _MARK | {"color": "C1", "markersize": 6, "clip_on": False}
_REMARKS = np.array(["", "flagged", "not determined", "flagged and not determined"])
MOST_NAMED = 12
"""The most series that a legend names."""
_LONGEST_NAME = 4.5  # inches on a page of the report


class SceneSeries(NamedTuple):
    """The scenes that share a colour and a marker."""

    name: str
    chosen: Mask
    style: dict[str, Any]


class DrawnPoints(ScenePoints):
    """`ScenePoints` that draw themselves on a sheet.

    In each method `row` is the place of a parameter among `names`, and x and y are (scenes,).
    """

    def __init__(
        self, sheet: Sheet, scenes: Sequence[SceneResult], names: Sequence[str] = PARAMETERS
    ) -> None:
        super().__init__(scenes, names)
        self.sheet = sheet
        self.series: list[SceneSeries] = []

    def add_series(self, name: str, chosen: Mask, style: dict[str, Any]) -> None:
        """Make a series of the `chosen` scenes."""
        self.series.append(SceneSeries(name, chosen, style))

    def legend_entries(self) -> list[Line2D]:
        """Return the `series_entries` of these series."""
        return series_entries([(each.name, each.style) for each in self.series])

    def draw(self, axes: Axes, x: Floats, y: Floats, row: int) -> None:
        """Draw y against x. Undetermined scenes are hollow, and flagged ones are crossed."""
        hollow = self.undetermined[:, row]
        for name, chosen, style in self.series:
            axes.plot(x[chosen & ~hollow], y[chosen & ~hollow], label=name, **styled(style))
            if (chosen & hollow).any():
                axes.plot(x[chosen & hollow], y[chosen & hollow], **styled(style | _HOLLOW))
        if self.flagged.any():
            axes.plot(x[self.flagged], y[self.flagged], **styled(FLAGGED))

    def record(self, axes: Axes, x: Floats, y: Floats, row: int, origin: Floats | float = np.nan) -> None:
        """Keep the numbers of each series. With an `origin`, they have the 95% intervals less that."""
        low, high = self.low[:, row] - origin, self.high[:, row] - origin
        remarks = _REMARKS[self.flagged + 2 * self.undetermined[:, row]]
        for name, own, _ in self.series:
            ends = {"low": low[own], "high": high[own]}
            self.sheet.record(axes, name, x[own], y[own], **ends, bars=INTERVAL, remark=remarks[own])

    def draw_estimates(self, axes: Axes, x: Floats, row: int, drawn_at: Floats | None = None) -> None:
        """Draw each estimate with its interval. `drawn_at` moves the points, but not their numbers."""
        at = x if drawn_at is None else drawn_at
        self.draw(axes, at, self.measured[:, row], row)
        self.record(axes, x, self.measured[:, row], row, origin=0.0)
        if (trusted := self.trusted(row)).any():
            ends = np.quantile(self.low[trusted, row], 0.05), np.quantile(self.high[trusted, row], 0.95)
            axes.update_datalim([(at[trusted][0], end) for end in ends])
        self._draw_intervals(axes, at, 0.0, row)

    def draw_errors(self, axes: Axes, x: Floats, row: int, drawn_at: Floats) -> None:
        """Draw each estimate and its interval less the reference. One beyond the axis is a triangle."""
        reference, error, trusted = self.reference[:, row], self.error[:, row], self.trusted(row)
        half_width = np.fmax(np.abs(self.low[:, row] - reference), np.abs(self.high[:, row] - reference))
        sizes = np.append(error[trusted], np.quantile(half_width[trusted], 0.9)) if trusted.any() else error
        limit = 1.2 * np.nanmax(np.abs(sizes), initial=1e-9)
        axes.axhline(0, **styled(DASHED))
        axes.set_ylim(-limit, limit)
        if np.isfinite(self.best).any():
            self.draw_means(axes, x, row, reference, drawn_at)
        self.draw(axes, drawn_at, np.where(np.abs(error) > limit, np.nan, error), row)
        self.record(axes, x, error, row, origin=reference)
        self._draw_intervals(axes, drawn_at, reference, row)
        for sign, marker in ((1, "^"), (-1, "v")):
            if len(beyond := drawn_at[sign * error > limit]):
                axes.plot(beyond, 0 * beyond + sign * limit, marker=marker, **styled(_BEYOND))

    def draw_means(
        self, axes: Axes, x: Floats, row: int, origin: Floats | float = 0.0, drawn_at: Floats | None = None
    ) -> None:
        """Draw each scene's mean of the bins less `origin`."""
        means = np.where(self.fixed, np.nan, self.mean)[:, row] - origin
        axes.plot(x if drawn_at is None else drawn_at, means, **styled(_MEAN_OF_BINS))
        for name, own, _ in self.series:
            self.sheet.record(axes, f"mean of the bins, {name}", x[own], means[own])

    def _draw_intervals(self, axes: Axes, x: Floats, origin: Floats | float, row: int) -> None:
        low, high = self.low[:, row] - origin, self.high[:, row] - origin
        barred = np.isfinite(low) & ~self.fixed[:, row]
        for _, chosen, style in self.series:
            for dotted in (False, True):
                own = chosen & barred & (self.undetermined[:, row] == dotted)
                draw_bars(axes, x[own], low[own], high[own], style, linestyle=":" if dotted else "-")


def series_entries(series: Sequence[tuple[str, dict[str, Any]]]) -> list[Line2D]:
    """Return a legend entry for each of the first series' names and styles, and one that counts the rest."""
    entries = [
        legend_entry(shortened(name, _LONGEST_NAME, 9), **style) for name, style in series[:MOST_NAMED]
    ]
    return entries + [legend_entry(f"and {len(series) - MOST_NAMED} more", **_MARK)] * (
        len(series) > MOST_NAMED
    )


def bound_entries(sheet: Sheet, colour: str) -> list[Line2D]:
    """Return a legend entry for each of `BOUNDS` that has been drawn."""
    drawn = tuple(series.name for series in sheet.series if np.isfinite(series.y).any())
    return [
        legend_entry(name, **style, color=colour)
        for name, style in BOUNDS.values()
        if any(each.startswith(name) for each in drawn)
    ]


def mark_entries(drawn: Sequence[DrawnPoints], names: Sequence[str], with_mean: bool) -> list[Line2D]:
    """Return a legend entry for each mark that the panels of these parameters have."""
    entries = []
    if with_mean and any(np.isfinite(points.best).any() for points in drawn):
        entries.append(legend_entry("mean of the bins", **_MEAN_OF_BINS))
    if any(points.undetermined[:, np.isin(points.names, names)].any() for points in drawn):
        entries.append(legend_entry("not determined", **_MARK, **_HOLLOW, marker="o", color=INK))
    if any(points.flagged.any() for points in drawn):
        entries.append(legend_entry("flagged", **FLAGGED))
    return entries
