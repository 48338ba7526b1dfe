"""Pages for a trace: its parameters against time, with their histograms, spectra and Allan deviations."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spadelab.analysis.presentation.result_tables import trace_in_words
from spadelab.analysis.study import Study
from spadelab.analysis.traces.overview import Overview, ParameterSummary
from spadelab.analysis.traces.stability_display import LINES_NAMED, line_peaks, seconds, spectrum_points
from spadelab.inference.timeseries.stability import Stability
from spadelab.report.axes import (
    DASHED,
    legend_entry,
    log_scale,
    log_x,
)
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.sheet import STANDARD_UNCERTAINTY, Sheet, draw_band
from spadelab.report.style import INK, styled

_RANGE: dict[str, Any] = {"color": "C0", "alpha": 0.25}
_LINE: dict[str, Any] = {"color": "C0", "linewidth": 0.8}
_FLAGGED: dict[str, Any] = {"color": "C1", "marker": "x", "markersize": 4, "linestyle": "none"}
_WHITE_NOISE: dict[str, Any] = DASHED | {"zorder": 3}
_BEST: dict[str, Any] = {"color": INK, "marker": "D", "markersize": 5, "linestyle": "none"}
_MOST_ROOMY_ROWS = 3
_LONGEST_IN_SECONDS = 600
"""A trace that lasts longer than this gets a time axis in minutes."""


def trace_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield each selected trace's time series, then its spectra and Allan deviations if it has any."""
    shown = options.selection(study.traces, MOST_FIGURES)
    for trace in shown:
        overview, name = trace.overview(), f"trace-{trace.index}"
        if not overview.series:
            continue
        caption = options.excerpt(trace_in_words(trace, overview))
        caption += " Each bin is fitted on its own. Gaps in the recording are not filled in."
        caption += f" {overview.assumed.words}"
        yield ReportPage(
            trace.title,
            partial(_draw_series, overview),
            name,
            caption + selection_note(len(shown), len(study.traces), "traces"),
        )
        if any(series.stability for series in overview.series.values()):
            caption = (
                "Left, the one-sided amplitude spectral density, with its strongest lines named. Right, the "
                "overlapping Allan deviation: how much one average differs from the next. While it follows "
                "the dashed line, averaging longer helps as it would with white noise. Where it turns up, "
                "drift has taken over."
            )
            yield ReportPage(
                f"{trace.title}: stability", partial(_draw_stability, overview), f"{name}-stability", caption
            )


def _unit(overview: Overview, name: str) -> str:
    model = overview.assumed.model
    return "w₀" if model.parameters[model.names.index(name)].unit else "share"


def _draw_series(overview: Overview, sheet: Sheet) -> None:
    shown = {name: overview.series[name] for name in sheet.among(list(overview.series))}
    panels = sheet.grid(len(shown), 2, width_ratios=(4, 1), hspace=0.14, wspace=0.04)
    unit_s, time_unit = (60, "min") if overview.time_s[-1] > _LONGEST_IN_SECONDS else (1, "s")
    time, flagged = overview.time_s / unit_s, overview.flagged_share > 0
    for (axes, beside), series in zip(panels, shown.values(), strict=True):
        draw_band(axes, time, series.low, series.high, _RANGE, _RANGE["alpha"])
        ends = {"low": series.low, "high": series.high, "bars": "range of the bins"}
        sheet.plot(
            axes, "local mean", time, series.middle, _LINE, **ends, remark=np.where(flagged, "flagged", "")
        )
        axes.plot(time[flagged], series.high[flagged], **styled(_FLAGGED))
        _draw_histogram(sheet, beside, series)
        beside.set_ylim(axes.get_ylim())
        beside.tick_params(labelleft=False)
    sheet.label_left(panels, [f"{name}\n({_unit(overview, name)})" for name in shown])
    sheet.figure.align_ylabels(panels[:, 0])
    sheet.label_bottom(panels[:, :1], f"time into the trace ({time_unit})")
    sheet.label_bottom(panels[:, 1:], "bins (%)")
    entries = [
        legend_entry("local mean", **_LINE),
        legend_entry("range of the bins", linewidth=7, solid_capstyle="butt", **_RANGE),
    ]
    sheet.legend(entries + [legend_entry("flagged bins", **_FLAGGED)] * bool(flagged.any()))


def _draw_histogram(sheet: Sheet, axes: Axes, series: ParameterSummary) -> None:
    edges, counts, outside = series.histogram
    if len(counts):
        shares = 100 * counts / max(counts.sum() + outside, 1)
        axes.stairs(shares, edges, orientation="horizontal", fill=True, **styled(_RANGE | {"alpha": 0.6}))
        sheet.record(axes, "histogram", shares, (edges[1:] + edges[:-1]) / 2)


def _draw_stability(overview: Overview, sheet: Sheet) -> None:
    names = sheet.among(list(overview.series))
    panels = sheet.grid(len(names), 2, hspace=0.14, wspace=0.26)
    found = [overview.series[name].stability for name in names]
    known = [series.stability for series in overview.series.values() if series.stability is not None]
    for (left, right), each, name in zip(panels, found, names, strict=True):
        unit, crowded = _unit(overview, name), len(panels) > _MOST_ROOMY_ROWS
        log_x(left, np.concatenate([each.frequency_hz for each in known]))
        log_x(right, np.concatenate([each.tau_s for each in known]))
        left.set_ylabel(f"{'density of ' * (not crowded)}{name}\n({unit}/√Hz)")
        right.set_ylabel(f"{'Allan deviation of ' * (not crowded)}{name}\n({unit})")
        if each is not None:
            _draw_spectrum(sheet, left, each)
            _draw_allan_deviation(sheet, right, each)
    for column, label in zip(panels.T, ("frequency (Hz)", "averaging time (s)"), strict=True):
        sheet.figure.align_ylabels(column)
        sheet.label_bottom(column[:, None], label)
    entries = [
        legend_entry("measured", **_LINE),
        legend_entry("white noise alone", **DASHED),
    ]
    entries += [legend_entry("best averaging time", **_BEST)] * any(not each.caveat for each in known)
    sheet.legend(entries)


def _draw_spectrum(sheet: Sheet, axes: Axes, found: Stability) -> None:
    frequency_hz, density = spectrum_points(found)
    log_scale(axes, np.append(density, 3 * density.max()))  # with room above a line for its name
    sheet.plot(axes, "measured", frequency_hz, density, _LINE)
    sheet.plot(axes, "white noise alone", frequency_hz[[0, -1]], [found.white_density] * 2, _WHITE_NOISE)
    for line, (at_hz, height) in zip(found.lines[:LINES_NAMED], line_peaks(found), strict=False):
        axes.text(at_hz, 1.1 * height, line.name, size="small", ha="center", va="bottom")
        sheet.record(axes, "line", at_hz, height, remark=line.name)


def _draw_allan_deviation(sheet: Sheet, axes: Axes, found: Stability) -> None:
    low, high = np.maximum(found.allan - found.allan_error, found.allan / 3), found.allan + found.allan_error
    log_scale(axes, np.concatenate([low, high, low / 2]))
    draw_band(axes, found.tau_s, low, high, _RANGE, _RANGE["alpha"])
    ends = {"low": found.allan - found.allan_error, "high": high, "bars": STANDARD_UNCERTAINTY}
    sheet.plot(axes, "measured", found.tau_s, found.allan, _LINE, **ends)
    sheet.plot(axes, "white noise alone", found.tau_s, found.white, _WHITE_NOISE)
    if found.caveat:
        axes.text(0.02, 0.05, f"no best time: {found.caveat}", size="small", transform=axes.transAxes)
        return
    sheet.plot(axes, "best averaging time", found.best_tau_s, found.best_allan, _BEST)
    best = f"{'best' if found.drift_limited else 'still gaining'} at {seconds(found.best_tau_s)}"
    axes.text(0.02, 0.05, best, size="small", transform=axes.transAxes)
