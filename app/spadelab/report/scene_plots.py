"""Pages that plot the estimates, errors and scatter of a scan's scenes against the reference separation.

Each set of like conditions has a series and a bound of its own. A page has a row for each of d, c and p
that is not fixed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes

from spadelab.analysis.presentation.bound_curves import noise_bound_lines
from spadelab.analysis.presentation.scene_points import Remark, ScenePoints
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.conditions import in_words
from spadelab.analysis.results.groups import Group
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import estimated, fitted_names
from spadelab.formatting import fixed
from spadelab.report.axes import (
    DASHED,
    MOST_LEGEND_ENTRIES,
    legend_entry,
    log_scale,
    unit_of,
)
from spadelab.report.drawn_points import (
    BOUNDS,
    REFERENCE,
    DrawnPoints,
    bound_entries,
    mark_entries,
    series_entries,
)
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.sheet import Sheet
from spadelab.report.style import GREY, series_style

Column = dict[int, Axes]
"""The axes of one set of conditions, by the place of their parameter among d, c and p."""

_COLUMNS = 3
_MAX_D_SPACING = 0.035
"""The largest step in d (w₀) assumed when spreading out the scenes of one d, and the axis' least span."""
_CAPTION_WITH_BARS = (
    " A point is a scene's best estimate, and a bar its 95% interval, with noise, calibration error and "
    "drift; dotted where the parameter is not determined."
)
_CAPTION_WITHOUT_BARS = " A point is a scene's mean over its time bins."


class _Series(NamedTuple):
    """The scenes of one group at one nominal centroid."""

    name: str
    group: Group
    c: float
    style: dict[str, Any]


class _Column(NamedTuple):
    title: str
    series: list[_Series]


def _centroids(groups: Sequence[Group]) -> list[float]:
    return sorted({float(scene.data.nominal[1]) for group in groups for scene in estimated(group.scenes)})


def _columns_by_p(groups: Sequence[Group]) -> list[_Column] | None:
    """Return a column for each p, with a series for each group. That needs few groups, at one centroid."""
    names = [in_words({key: x for key, x in group.differences.items() if key != "p"}) for group in groups]
    distinct, centroids = list(dict.fromkeys(names)), _centroids(groups)
    if len(centroids) > 1 or not 1 < len(distinct) <= MOST_FIGURES:
        return None
    series = [
        _Series(name, group, centroids[0], series_style(distinct.index(name)))
        for name, group in zip(names, groups, strict=True)
    ]
    return [
        _Column(f"p = {p:g}, {_centroid_name(centroids[0])}", [each for each in series if each.group.p == p])
        for p in sorted({group.p for group in groups if group.p is not None})
    ]


def _columns_by_group(groups: Sequence[Group]) -> list[_Column]:
    """Return a column for each group, with a series for each centroid."""
    centroids = _centroids(groups)
    styles = {c: series_style(rank) for rank, c in enumerate(centroids)}
    if len(centroids) > MOST_LEGEND_ENTRIES:
        # The legend names only some, so the colours must be in order. The pale end would vanish on white.
        shades = colormaps[rcParams["image.cmap"]](np.linspace(0, 0.85, len(centroids))).tolist()
        styles = {c: styles[c] | {"color": tuple(shade)} for c, shade in zip(centroids, shades, strict=True)}
    return [
        _Column(group.label, [_Series(_centroid_name(c), group, c, styles[c]) for c in _centroids([group])])
        for group in groups
    ]


def _centroid_name(c: float) -> str:
    return f"c = {fixed(c, 3)} w₀"


def _scenes_of(columns: Sequence[_Column]) -> list[SceneResult]:
    groups = dict.fromkeys(series.group for column in columns for series in column.series)
    return [scene for group in groups for scene in estimated(group.scenes)]


class _Points(DrawnPoints):
    """The scenes of one column that have an estimate."""

    def __init__(self, sheet: Sheet, column: _Column) -> None:
        super().__init__(sheet, scenes := _scenes_of([column]))
        self.column, self.d = column, self.reference[:, 0]
        for name, group, c, style in column.series:
            own = set(group.scenes)
            self.add_series(
                name, np.array([each in own for each in scenes]) & (self.nominal[:, 1] == c), style
            )


def _draw_estimates(column: Column, points: _Points) -> None:
    for row, axes in column.items():
        each_c = [series.chosen for series in points.series]
        for chosen in each_c if PARAMETERS[row] == "c" else [np.any(each_c, axis=0)]:
            order = np.argsort(points.d[chosen])
            x, y = points.d[chosen][order], points.reference[chosen, row][order]
            points.sheet.plot(axes, "reference", x, y, REFERENCE)
        points.draw_estimates(axes, points.d, row)


def _draw_errors(column: Column, points: _Points) -> None:
    spacing = np.diff(np.unique(points.nominal[:, 0])).min(initial=_MAX_D_SPACING)
    count = len(points.series)
    rank = np.argmax([series.chosen for series in points.series], axis=0) - (count - 1) / 2
    x = points.d + 0.7 * spacing * rank / count
    for row, axes in column.items():
        points.draw_errors(axes, points.d, row, drawn_at=x)


def _draw_scatter(column: Column, points: _Points) -> None:
    lines = [
        (series, kind, line)
        for group in dict.fromkeys(each.group for each in points.column.series)
        for independent, kind in BOUNDS.items()
        for line in noise_bound_lines(group, independent)
        for series in points.column.series
        if series.group is group and series.c == line.c
    ]
    for row, axes in column.items():
        for series, (name, style), line in lines:
            own = style | {"color": series.style["color"]}
            points.sheet.plot(axes, f"{name}, {series.name}", line.d, line.sigma[:, row], own)
        points.draw(axes, points.d, points.sigma[:, row], row)
        points.record(axes, points.d, points.sigma[:, row], row)
        # The bound diverges at singular scenes, and must not set the axis limits there.
        bounds = np.array([line.sigma[:, row] for *_, line in lines])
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
    """Draws the scenes of one column on its axes."""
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
    "Points are the standard deviation of one time bin's estimate. Solid lines are the Cramér–Rao bound for "
    "the noise of the dark reading and the light's shot noise; points above them show other noise. Dotted "
    "lines are the paper's bound, with Γ regressed over the same scenes, which a nearly linear fit meets by "
    "construction. A point far above both has rival minima.",
)
_EXPLAINED_UNDER = {Remark.BELOW_BOUND: SCATTER, Remark.BEST_AT_EDGE: ERRORS, Remark.MEAN_AT_EDGE: ERRORS}


def scene_pages(
    analysis: Analysis, subject: str, prefix: str, views: Sequence[View], options: ReportOptions
) -> Iterator[ReportPage]:
    """Yield the pages of each view, with up to three columns on a page.

    `subject` starts each page's title, and `prefix` each figure's file name. Both may be empty.
    """
    groups = [group for group in analysis.groups if fitted_names(estimated(group.scenes))]
    columns = _columns_by_p(groups) or _columns_by_group(groups)
    shown = options.selection(columns, MOST_FIGURES)
    has_intervals = any(np.isfinite(scene.low).any() for scene in analysis.scenes)
    remarks = ScenePoints(_scenes_of(shown)).remarks()
    known = dict.fromkeys(s.model.known.words for s in _scenes_of(shown) if s.model.known)
    for view in views:
        title = f"{subject}: {view.title}" if subject else view.title.capitalize()
        caption = view.caption + (
            "" if view is SCATTER else _CAPTION_WITH_BARS if has_intervals else _CAPTION_WITHOUT_BARS
        )
        caption += "".join(f" {each.explanation}" for each in remarks if view is _EXPLAINED_UNDER[each])
        caption += f" Known: {'; '.join(known)}. A fixed value is not drawn." * bool(known)
        caption += f" Modes: {', '.join(analysis.modes)}."
        caption += selection_note(len(shown), len(columns), "conditions")
        for part, start in enumerate(range(0, len(shown), _COLUMNS)):
            name = prefix + view.name + (f"-{part + 1}" if part else "")
            yield ReportPage(title, partial(_draw, view, shown[start : start + _COLUMNS]), name, caption)


def _draw(view: View, shown: Sequence[_Column], sheet: Sheet) -> None:
    scenes = _scenes_of(shown)
    names = sheet.among(fitted_names(scenes, unknown=view is SCATTER) or fitted_names(scenes))
    panels = sheet.grid(len(names), len(shown), hspace=0.14, wspace=0.28)
    columns = [_Points(sheet, column) for column in shown]
    for column, points in zip(panels.T, columns, strict=True):
        view.draw(dict(zip(map(PARAMETERS.index, names), column, strict=True)), points)
        sheet.label_top(column, points.column.title)
    sheet.label_left(panels, [f"{view.label.format(name)}\n({unit_of(name)})" for name in names])
    sheet.figure.align_ylabels()
    sheet.label_bottom(panels, "reference separation d (w₀)", least_span=_MAX_D_SPACING)
    series = sorted((each for column in shown for each in column.series), key=lambda each: each.c)
    styles = list({each.name: each.style for each in series}.items())
    one_centroid = series[0].c == series[-1].c
    entries = series_entries(
        styles if one_centroid else ReportOptions().selection(styles, MOST_LEGEND_ENTRIES)
    )
    if view is ESTIMATES:
        entries.append(legend_entry("reference", **DASHED))
    if view is SCATTER:
        entries += bound_entries(sheet, GREY)
    sheet.legend(entries + mark_entries(columns, names, with_mean=view is ERRORS))
