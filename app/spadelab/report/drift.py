"""Pages that show drift during the run, as measured at the anchors and as seen in the scenes' errors."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from spadelab.analysis.presentation.drift_series import Visits
from spadelab.analysis.presentation.scene_points import ScenePoints, named_series
from spadelab.analysis.presentation.verdict import MANY
from spadelab.analysis.study import Study, fitted_names
from spadelab.arrays import Floats
from spadelab.report.axes import DASHED, legend_entry, log_scale, unit_of
from spadelab.report.drawn_points import series_entries
from spadelab.report.page import ReportPage, shortened
from spadelab.report.sheet import Panels, Sheet
from spadelab.report.style import GREY, series_style, styled

_CALIBRATED: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.9}
_FLAGGED: dict[str, Any] = {"color": "C1", "marker": "x", "markersize": 5, "linestyle": "none"}
_COMPACT_LEGEND: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "labelspacing": 0.25,
    "handlelength": 1.2,
    "handletextpad": 0.4,
    "borderpad": 0,
}


def drift_pages(study: Study) -> Iterator[ReportPage]:
    """Yield a page for the anchors if they were visited more than once, and one for the scenes of scans."""
    visits = Visits(study.run.drifts, study.run.started_s)
    if visits.count > 1:
        caption = (
            "Each visit to the anchors is fitted separately, relative to the preceding calibration, so the "
            "lines restart at each calibration. One visit barely separates gains from offsets, and both "
            "absorb drift during the calibration's own sweep: read their trend, not their size. The "
            "estimates use a smoothed fit to all nearby visits. The misfit measures what a visit's fit "
            "leaves unexplained, and is near 1 when that is only noise."
        )
        yield ReportPage("Drift, from the anchors", partial(_draw_anchors, visits), "drift-anchors", caption)
    if study.placed:
        caption = (
            "These errors remain after the correction for drift. "
            if study.run.tracked
            else "This run has no anchors, so its drift was neither measured nor corrected; the plan "
            "“tracked” does both. Errors that grow after a calibration point to drift. "
        )
        caption += (
            "Points are the best estimates. The scenes change with time too, and some are harder than "
            "others. A flagged scene beyond the axis is drawn on its edge."
        )
        if any(check.name == "quadrant" and check.passed is False for check in study.run.checks):
            caption += " The quadrant failed its check, so the references of c may have drifted themselves."
        # With as many unknowns as modes any scene fits exactly, so the loss carries no information.
        if degrees_of_freedom := round(float(np.mean([scene.freedom for scene in study.placed]))):
            caption += (
                f" With a valid calibration, the mean loss is near {degrees_of_freedom}, the number of modes "
                "minus that of the unknowns."
            )
        yield ReportPage(
            "Drift, as the scenes show it",
            partial(_draw_errors, study, visits, degrees_of_freedom > 0),
            "drift-scenes",
            caption,
        )


def _draw_anchors(visits: Visits, sheet: Sheet) -> None:
    panels = sheet.grid(4, 1, hspace=0.16, right=0.83)
    modes = {n: shortened(mode, 1.2, 9) for n, mode in enumerate(visits.modes)}
    rows = (
        (1e3 * visits.origins, "demultiplexer's\norigin (10⁻³ w₀)", visits.demultiplexers),
        (100 * visits.gains, "gain change\n(%)", modes),
        (visits.offsets, f"offset change\n({visits.offset_unit})", modes),
        (visits.misfit, "misfit\n(σ of the noise)", {0: "misfit"}),
    )
    for axes, (values, label, names) in zip(panels[:, 0], rows, strict=True):
        for n, name in names.items():
            style = series_style(n) | {"markersize": 3, "linestyle": "-", "linewidth": 0.8}
            sheet.plot(axes, name, visits.minutes, values[:, n], style)
        axes.axhline(1 if values is visits.misfit else 0, **styled(DASHED))
        axes.set_ylabel(label)
        if values is not visits.misfit:
            axes.legend(loc="center left", bbox_to_anchor=(1.005, 0.5), **_COMPACT_LEGEND)
    sheet.legend(_mark_time_axis(sheet, visits, panels))


def _draw_errors(study: Study, visits: Visits, with_loss: bool, sheet: Sheet) -> None:
    points = ScenePoints(study.placed, sheet.among(fitted_names(study.placed)))
    panels = sheet.grid(len(points.names) + with_loss, 1, hspace=0.16)
    minutes, loss, flagged = (points.time_s - study.run.started_s) / 60, points.loss, points.flagged
    series = [
        (name, chosen, series_style(number) | {"markersize": 2.5})
        for number, (name, chosen) in enumerate(named_series(study.placed))
    ]

    def plot(axes: Axes, values: Floats, limit: float = np.inf) -> None:
        for name, chosen, style in series:
            sheet.plot(axes, name, minutes[chosen & ~flagged], values[chosen & ~flagged], style)
            sheet.record(axes, name, minutes[chosen & flagged], values[chosen & flagged], remark="flagged")
        if flagged.any():
            axes.plot(
                minutes[flagged], values[flagged].clip(-limit, limit), **styled(_FLAGGED), clip_on=False
            )

    for axes, error, name in zip(panels[:, 0], points.error.T, points.names, strict=False):
        limit = 1.15 * np.nanmax(np.abs(error if flagged.mean() > MANY else error[~flagged]), initial=1e-9)
        axes.axhline(0, **styled(DASHED))
        plot(axes, error, limit)
        axes.set(ylim=(-limit, limit), ylabel=f"{name} − reference\n({unit_of(name)})")
    for axes in panels[len(points.names) :, 0]:
        plot(axes, loss)
        axes.set_ylabel("mean loss\n(no unit)")
        log_scale(axes, loss)
    entries = series_entries([(name, style) for name, _, style in series])
    if flagged.any():
        entries.append(legend_entry("flagged", **_FLAGGED))
    sheet.legend([*entries, *_mark_time_axis(sheet, visits, panels)])


def _mark_time_axis(sheet: Sheet, visits: Visits, panels: Panels) -> list[Line2D]:
    """Label the time axis and mark the end of each calibration. Return the legend entries for the marks."""
    for axes in panels[:, 0]:
        axes.vlines(
            visits.calibrated_minutes, 0, 1, transform=axes.get_xaxis_transform(), **styled(_CALIBRATED)
        )
    sheet.label_bottom(panels, "time into the run (min)")
    sheet.figure.align_ylabels(panels[:, 0])
    return [legend_entry("end of a calibration", **_CALIBRATED)] * bool(len(visits.calibrated_minutes))
