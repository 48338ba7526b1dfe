"""Pages that plot the scatter, the errors and the estimates of scenes against one of their conditions."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from spadelab.analysis.presentation.condition_series import (
    AgainstCondition,
    ConditionSeries,
    MeanScatter,
    quantity_of,
    varying_conditions,
)
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import estimated, fitted_names
from spadelab.arrays import Floats
from spadelab.report.axes import legend_entry, log_scale, log_x, unit_of
from spadelab.report.drawn_points import (
    BOUNDS,
    FLAGGED,
    MOST_NAMED,
    REFERENCE,
    DrawnPoints,
    bound_entries,
    mark_entries,
    series_entries,
)
from spadelab.report.page import ReportPage
from spadelab.report.sheet import STANDARD_UNCERTAINTY, Panels, Sheet, draw_bars
from spadelab.report.style import GREY, series_style, styled

AGAINST_A_CONDITION = ("scatter", "errors", "estimates", "measured")
"""The figures that can be drawn against a condition."""
_MOST_NAMED_TICKS = 8
_LONGEST_TICK = 12
_ONE_SCENE: dict[str, Any] = {"marker": ".", "markersize": 3, "mew": 0, "alpha": 0.45, "linestyle": "none"}
_BOUND_MARKS: dict[str, Any] = {"marker": "_", "markersize": 7, "zorder": 1.8}
_SCATTER_CAPTION = (
    "The scatter is the standard deviation of one time bin's estimate. A large point is its mean over the "
    "scenes of one condition, flagged or not, with the standard uncertainty that their number of bins gives. "
    "Small points are the scenes. Lines join the mean Cramér–Rao bounds for the noise of the dark reading "
    "and the light's shot noise, so a point above its line shows other noise. Without a dark reading, the "
    "bound is that from the same bins, which agrees by construction."
)
_POINTS_CAPTION = (
    "A point is a scene's best estimate, and a bar its 95% interval, with noise, calibration error and "
    "drift. The scenes of one condition are drawn slightly apart."
)


def condition_pages(scenes: Sequence[SceneResult]) -> Iterator[ReportPage]:
    """Yield the pages against each condition that varies among these scenes."""
    for key in varying_conditions(estimated(scenes)):
        for name in AGAINST_A_CONDITION:
            if key in varying_conditions(scenes_of(name, scenes)) and (
                page := page_against(name, scenes, key)
            ):
                yield page


def page_against(name: str, scenes: Sequence[SceneResult], by: str) -> ReportPage | None:
    """Return the page of one of `AGAINST_A_CONDITION`, or None if it would show none of these scenes."""
    if not fitted_names(shown := scenes_of(name, scenes), unknown=name == "scatter"):
        return None
    against = AgainstCondition(shown, by)
    draw: Callable[[Sheet], None] = partial(_draw_scatter, against)
    if name != "scatter":
        apart = AgainstCondition(shown, by, split=("d_set", "c_set"))
        draw = partial(_draw_points, apart if len(apart.series) <= MOST_NAMED else against, name == "errors")
    subject = "Measured scenes" if name == "measured" else name.capitalize()
    caption = _SCATTER_CAPTION if name == "scatter" else _POINTS_CAPTION
    portable = re.sub(r"[^\w.]", "_", by)
    return ReportPage(f"{subject} against {quantity_of(by)}", draw, f"{name}-by-{portable}", caption)


def scenes_of(name: str, scenes: Sequence[SceneResult]) -> list[SceneResult]:
    """Return the scenes that one of `AGAINST_A_CONDITION` shows."""
    labelled = name == "measured"
    return [
        each for each in estimated(scenes) if name == "scatter" or (each.data.label is not None) == labelled
    ]


def _panels(sheet: Sheet, names: Sequence[str], label: str) -> tuple[Panels, list[Axes]]:
    """Return a grid with a panel for each parameter, and the panels in the parameters' order."""
    # Side by side only if there is room to spare.
    columns = next((n for n in (3, 2) if len(names) % n == 0 and n < sheet.most_columns), 1)
    panels = sheet.grid(len(names) // columns, columns, hspace=0.14, wspace=0.42)
    for axes, name in zip(each := panels.T.ravel().tolist(), names, strict=True):
        axes.set_ylabel(f"{label.format(name)}\n({unit_of(name)})")
    sheet.figure.align_ylabels()
    return panels, each


def _draw_scatter(against: AgainstCondition, sheet: Sheet) -> None:
    models = [group.shown.scenes[0].model for series in against.series for group in series.groups]
    names = sheet.among(list(dict.fromkeys(name for model in models for name in model.unknown_names)))
    panels, each = _panels(sheet, names, "scatter of {}")
    for axes, name in zip(each, names, strict=True):
        drawn = [
            _draw_mean_scatter(sheet, axes, series, name, series_style(number))
            for number, series in enumerate(against.series)
        ]
        log_scale(axes, np.concatenate(drawn))
    _label_x(sheet, panels, against)
    entries = series_entries([(s.name or "mean", series_style(n)) for n, s in enumerate(against.series)])
    groups = [group.shown for series in against.series for group in series.groups]
    colour = GREY if len(against.series) > 1 else "C0"
    if any(len(group.scenes) > 1 for group in groups):
        entries.append(legend_entry("one scene", **_ONE_SCENE, color=colour))
    entries += bound_entries(sheet, colour)
    sheet.legend(entries + [legend_entry("flagged", **FLAGGED)] * any(group.flagged for group in groups))


def _draw_mean_scatter(
    sheet: Sheet, axes: Axes, series: ConditionSeries, name: str, style: dict[str, Any]
) -> Floats:
    """Draw one series, and return the values that the axis should span."""
    mean, colour, suffix = (
        MeanScatter.of(series.groups, name),
        {"color": style["color"]},
        f", {series.name}" * bool(series.name),
    )
    low, high = mean.sigma - mean.uncertainty, mean.sigma + mean.uncertainty
    groups = [group.shown for group in series.groups]
    remarks = [f"{each.flagged} of {len(each.scenes)} scenes flagged" * bool(each.flagged) for each in groups]
    bars = {"low": low, "high": high, "bars": STANDARD_UNCERTAINTY}
    sheet.plot(axes, f"mean{suffix}", series.x, mean.sigma, style | {"zorder": 2.5}, **bars, remark=remarks)
    draw_bars(axes, series.x, low, high, style)
    own_bound = np.where(np.isnan(mean.bound), mean.own_bound, np.nan)
    for bound, (label, line) in ((mean.bound, BOUNDS[True]), (own_bound, BOUNDS[False])):
        sheet.plot(axes, label + suffix, series.x, bound, line | _BOUND_MARKS | colour)
    scenes = [
        (x, scene.sigma[group.names.index(name)], bool(scene.faults))
        for x, group, sigma in zip(series.x, groups, mean.sigma, strict=True)
        for scene in (group.scenes if np.isfinite(sigma) else ())
    ]
    x, sigma, faulty = np.reshape(scenes, (-1, 3)).T
    sheet.plot(
        axes, f"one scene{suffix}", x, sigma, _ONE_SCENE | colour, remark=np.where(faulty, "flagged", "")
    )
    if faulty.any():
        axes.plot(x[faulty > 0], sigma[faulty > 0], **styled(FLAGGED))
    # The bound diverges at singular scenes, and must not set the axis limits there.
    return np.concatenate([sigma, low, high, np.minimum(np.fmin(mean.bound, own_bound), 10 * mean.sigma)])


def _draw_points(against: AgainstCondition, as_errors: bool, sheet: Sheet) -> None:
    placed = [
        (scene, number, x)
        for number, series in enumerate(against.series)
        for group, x in zip(series.groups, series.x, strict=True)
        for scene in group.scenes
    ]
    scenes, (numbers, x) = [each[0] for each in placed], np.array([each[1:] for each in placed]).T
    names = sheet.among(fitted_names(scenes))
    points, drawn_at = DrawnPoints(sheet, scenes, names), _spread(x, against)
    for number, series in enumerate(against.series):
        points.add_series(series.name or "scene", numbers == number, series_style(number))
    panels, each = _panels(sheet, names, "{} − reference" if as_errors else "estimated {}")
    for row, axes in enumerate(each):
        if as_errors:
            points.draw_errors(axes, x, row, drawn_at)
            continue
        points.draw_estimates(axes, x, row, drawn_at)
        axes.plot(drawn_at, points.reference[:, row], **styled(REFERENCE | {"linestyle": "none"}))
        sheet.record(axes, "reference", x, points.reference[:, row])
    _label_x(sheet, panels, against, drawn_at)
    entries = points.legend_entries()
    if not as_errors and np.isfinite(points.reference).any():
        entries.append(legend_entry("reference", **REFERENCE | {"linestyle": "none"}))
    sheet.legend(entries + mark_entries([points], names, with_mean=as_errors))


def _spread(x: Floats, against: AgainstCondition) -> Floats:
    """Return x with equal values moved apart, over up to a third of the way to the next value."""
    along, values = (np.log(x), np.log(against.x)) if against.logarithmic else (x.copy(), against.x)
    step = np.diff(values).min() if len(values) > 1 else 0.1 * (abs(values[0]) or 1.0)
    for value in against.x:
        count = int((x == value).sum())
        along[x == value] += (np.arange(count) - (count - 1) / 2) * step / max(3 * count, 15)
    return np.exp(along) if against.logarithmic else along


def _label_x(sheet: Sheet, panels: Panels, against: AgainstCondition, drawn_at: Floats | None = None) -> None:
    """Set up the x axis. A few values, and any that are text, get a tick each."""
    x = against.x if drawn_at is None else drawn_at
    texts = [
        each if len(each) <= _LONGEST_TICK else f"{each[: _LONGEST_TICK - 1]}…" for each in against.texts
    ]
    for axes in panels.ravel().tolist():
        if against.logarithmic:
            log_x(axes, x, least_decades=0.0)
        else:
            margin = 0.08 * np.ptp(x) if against.numeric and np.ptp(x) else 0.5
            axes.set_xlim(x.min() - margin, x.max() + margin)
        if len(texts) <= _MOST_NAMED_TICKS or not against.numeric:
            axes.xaxis.set_major_locator(FixedLocator(against.x.tolist()))
            axes.xaxis.set_major_formatter(FuncFormatter(partial(_tick_text, against.x, texts)))
            axes.xaxis.set_minor_locator(NullLocator())
        if not against.numeric:
            sheet.categories[axes] = against.texts
    sheet.label_bottom(panels, against.label)


def _tick_text(places: Floats, texts: Sequence[str], value: float, position: int | None) -> str:
    return texts[int(at[0])] if len(at := np.flatnonzero(places == value)) else f"{value:g}"
