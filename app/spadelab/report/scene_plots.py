"""Pages that plot the estimates, errors and scatter of a scan's scenes against the reference separation.

Each page has a column for each value of p that was set, and a row for each of d, c and p that is not fixed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from spadelab.analysis.presentation.bound_curves import noise_bound_lines
from spadelab.analysis.presentation.scene_points import Remark, ScenePoints
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.groups import Group
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.study import estimated, fitted_names
from spadelab.arrays import Floats
from spadelab.formatting import fixed
from spadelab.report.axes import (
    DASHED,
    FLAGGED,
    MEAN_OF_BINS,
    MOST_LEGEND_ENTRIES,
    UNDETERMINED,
    grid,
    label_bottom,
    legend,
    legend_entry,
    log_scale,
    unit_of,
)
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.style import MARKERS, VERMILION

Column = dict[int, Axes]
"""The axes of one value of p, by the place of their parameter among d, c and p."""

_COLUMNS = 3
_MAX_D_SPACING = 0.035
"""The largest step in d (w₀) assumed when spreading out the scenes of one d, and the axis' least span."""
_CAPTION_WITH_BARS = (
    " A point is a scene's best estimate, and a bar its 95% interval, with noise, calibration error and "
    "drift; dotted where the parameter is not determined."
)
_CAPTION_WITHOUT_BARS = " A point is a scene's mean over its time bins."


class _CentroidStyles:
    """Assigns a colour and a marker to each nominal centroid c."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.values = sorted({float(scene.data.nominal[1]) for group in groups for scene in group.scenes})
        # The pale end of the map would vanish on white.
        self._colours = list(
            map(tuple, colormaps["viridis"](np.linspace(0, 0.85, len(self.values))).tolist())
        )

    def style(self, c: float) -> dict[str, Any]:
        rank = self.values.index(c)
        return {"color": self._colours[rank], "marker": MARKERS[rank % len(MARKERS)], "linestyle": "none"}

    def legend_entries(self) -> list[Line2D]:
        shown = ReportOptions().selection(self.values, MOST_LEGEND_ENTRIES)
        return [legend_entry(f"c = {fixed(c, 3)} w₀", **self.style(c)) for c in shown]


class _Points(ScenePoints):
    """The scenes of one value of p that have an estimate. `row` is 0, 1 or 2 for d, c or p."""

    def __init__(self, group: Group, centroids: _CentroidStyles) -> None:
        super().__init__(estimated(group.scenes))
        self.group, self.centroids, self.d = group, centroids, self.reference[:, 0]

    def by_centroid(self) -> Iterator[tuple[NDArray[np.bool_], dict[str, Any]]]:
        """Yield, for each nominal centroid, the mask of its scenes and their style."""
        for c in np.unique(self.nominal[:, 1]):
            yield self.nominal[:, 1] == c, self.centroids.style(float(c))

    def plot(self, axes: Axes, x: Floats, y: Floats, row: int) -> None:
        """Plot y against x, both (scenes,). Undetermined scenes are hollow, and flagged ones are crossed."""
        hollow = self.undetermined[:, row]
        for chosen, style in self.by_centroid():
            axes.plot(x[chosen & ~hollow], y[chosen & ~hollow], **style)
            if (chosen & hollow).any():
                axes.plot(x[chosen & hollow], y[chosen & hollow], **style, mfc="white", ms=5)
        if self.flagged.any():
            axes.plot(x[self.flagged], y[self.flagged], **FLAGGED, zorder=1.9)

    def bars(self, axes: Axes, x: Floats, origin: Floats | float, row: int) -> None:
        """Draw each scene's 95% interval minus `origin`, at x.

        The bars do not extend the axis limits, since a few long ones would make the rest unreadable.
        """
        ends = np.column_stack([self.low[:, row] - origin, self.high[:, row] - origin, np.nan * x])
        barred = np.isfinite(self.low[:, row]) & ~self.fixed[:, row]
        undetermined = self.undetermined[:, row]
        for chosen, style in self.by_centroid():
            for dotted in (False, True):
                if (bars := chosen & barred & (undetermined == dotted)).any():
                    line = np.repeat(x[bars], 3), ends[bars].ravel()
                    axes.add_artist(Line2D(*line, color=style["color"], ls=":" if dotted else "-", lw=0.7))


def _draw_estimates(column: Column, points: _Points) -> None:
    for row, axes in column.items():
        each_c = [chosen for chosen, _ in points.by_centroid()]
        for chosen in each_c if PARAMETERS[row] == "c" else [np.any(each_c, axis=0)]:
            order = np.argsort(points.d[chosen])
            axes.plot(
                points.d[chosen][order], points.reference[chosen, row][order], marker="_", ms=9, **DASHED
            )
        points.plot(axes, points.d, points.measured[:, row], row)
        if (trusted := points.trusted(row)).any():
            ends = np.quantile(points.low[trusted, row], 0.05), np.quantile(points.high[trusted, row], 0.95)
            axes.update_datalim([(points.d[0], end) for end in ends])
        points.bars(axes, points.d, 0.0, row)


def _draw_errors(column: Column, points: _Points) -> None:
    separations, centroids = np.unique(points.nominal[:, 0]), np.unique(points.nominal[:, 1])
    spacing = np.diff(separations).min(initial=_MAX_D_SPACING)
    rank = np.searchsorted(centroids, points.nominal[:, 1]) - (len(centroids) - 1) / 2
    x = points.d + 0.7 * spacing * rank / len(centroids)
    for row, axes in column.items():
        reference = points.reference[:, row]
        error = points.error[:, row]
        half_width = np.fmax(np.abs(points.low[:, row] - reference), np.abs(points.high[:, row] - reference))
        trusted = points.trusted(row)
        sizes = (
            np.append(np.abs(error[trusted]), np.quantile(half_width[trusted], 0.9))
            if trusted.any()
            else error
        )
        limit = 1.2 * np.nanmax(np.abs(sizes), initial=1e-9)
        axes.axhline(0, **DASHED)
        axes.set_ylim(-limit, limit)
        if np.isfinite(points.best).any():
            axes.plot(x, np.where(points.fixed, np.nan, points.mean)[:, row] - reference, **MEAN_OF_BINS)
        points.plot(axes, x, np.where(np.abs(error) > limit, np.nan, error), row)
        points.bars(axes, x, reference, row)
        for sign, marker in ((1, "^"), (-1, "v")):
            if len(beyond := x[sign * error > limit]):
                axes.plot(beyond, 0 * beyond + sign * limit, marker, color=VERMILION, ms=6, clip_on=False)


def _draw_scatter(column: Column, points: _Points) -> None:
    lines = noise_bound_lines(points.group)
    for row, axes in column.items():
        for line in lines:
            axes.plot(
                line.d, line.sigma[:, row], color=points.centroids.style(line.c)["color"], linewidth=0.9
            )
        points.plot(axes, points.d, points.sigma[:, row], row)
        # The bound diverges at singular scenes, and must not set the axis limits there.
        bounds = np.array([line.sigma[:, row] for line in lines])
        ceiling = 3 * max(np.nanmax(points.sigma[:, row], initial=0.0), np.nanmin(bounds, initial=np.inf))
        log_scale(axes, np.append(points.sigma[:, row], np.minimum(bounds, ceiling)))


@dataclass(frozen=True)
class View:
    """One kind of plot of the scenes: estimates, errors or scatter."""

    name: str
    """The base of the figure's file name."""
    title: str
    label: str
    """The y axis' label, with {} in place of the parameter's name."""
    draw: Callable[[Column, _Points], None]
    """Draws the scenes of one p on a column of axes."""
    caption: str


ESTIMATES = View(
    "estimates",
    "estimate against reference",
    "estimated {}",
    _draw_estimates,
    "Dashed lines are the references: an unbiased estimate lies on them.",
)
ERRORS = View(
    "errors",
    "errors and 95% intervals",
    "{} − reference",
    _draw_errors,
    "Scenes of equal separation are drawn slightly apart. A triangle on the edge is a flagged or "
    "undetermined scene beyond the axis.",
)
SCATTER = View(
    "scatter",
    "scatter against bound",
    "scatter of {}",
    _draw_scatter,
    "Points are the standard deviation of one time bin's estimate. Lines are the Cramér–Rao bound, with the "
    "noise Γ regressed over the scenes at that p. Γ comes from these same samples, so a fit that is "
    "nearly linear meets the bound by construction: agreement shows a well-behaved fit, not a quiet bench. "
    "A point far above its line has rival minima.",
)
_EXPLAINED_UNDER = {Remark.BELOW_BOUND: SCATTER, Remark.BEST_AT_EDGE: ERRORS, Remark.MEAN_AT_EDGE: ERRORS}


def scene_pages(
    analysis: Analysis, subject: str, prefix: str, views: Sequence[View], options: ReportOptions
) -> Iterator[ReportPage]:
    """Yield the pages of each view, with up to three values of p on a page.

    `subject` starts each page's title, and `prefix` each figure's file name. Both may be empty.
    """
    groups = [group for group in analysis.groups if fitted_names(estimated(group.scenes))]
    shown = options.selection(groups, MOST_FIGURES)
    has_intervals = any(np.isfinite(scene.low).any() for scene in analysis.scenes)
    remarks = ScenePoints([scene for group in shown for scene in group.scenes]).remarks()
    known = dict.fromkeys(s.model.known.words for group in shown for s in group.scenes if s.model.known)
    for view in views:
        title = f"{subject}: {view.title}" if subject else view.title.capitalize()
        caption = view.caption + (
            "" if view is SCATTER else _CAPTION_WITH_BARS if has_intervals else _CAPTION_WITHOUT_BARS
        )
        caption += "".join(f" {each.explanation}" for each in remarks if view is _EXPLAINED_UNDER[each])
        caption += f" Known: {'; '.join(known)}. A fixed value is not drawn." * bool(known)
        caption += f" Modes: {', '.join(analysis.modes)}."
        caption += selection_note(len(shown), len(groups), "values of p")
        for part, start in enumerate(range(0, len(shown), _COLUMNS)):
            name = prefix + view.name + (f"-{part + 1}" if part else "")
            yield ReportPage(title, partial(_draw, view, shown[start : start + _COLUMNS]), name, caption)


def _draw(view: View, groups: Sequence[Group], figure: Figure) -> None:
    centroids = _CentroidStyles(groups)
    scenes = [scene for group in groups for scene in group.scenes]
    names = fitted_names(scenes, unknown=view is SCATTER) or fitted_names(scenes)
    panels = grid(figure, len(names), len(groups), hspace=0.14, wspace=0.28)
    columns = [_Points(group, centroids) for group in groups]
    for column, points in zip(panels.T, columns, strict=True):
        view.draw(dict(zip(map(PARAMETERS.index, names), column, strict=True)), points)
        column[0].set_title(f"p = {points.group.p:g}")
    for axes, name in zip(panels[:, 0], names, strict=True):
        axes.set_ylabel(f"{view.label.format(name)}\n({unit_of(name)})")
    figure.align_ylabels(panels[:, 0])
    label_bottom(panels, "reference separation d (w₀)", least_span=_MAX_D_SPACING)
    legend_entries = centroids.legend_entries()
    if view is ERRORS and any(np.isfinite(points.best).any() for points in columns):
        legend_entries.append(legend_entry("mean of the bins", **MEAN_OF_BINS))
    if any(points.undetermined.any() for points in columns):
        legend_entries.append(legend_entry("not determined", **UNDETERMINED))
    if any(points.flagged.any() for points in columns):
        legend_entries.append(legend_entry("flagged", **FLAGGED))
    legend(figure, legend_entries)
