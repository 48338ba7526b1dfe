"""Pages that show each calibration's points, fitted polynomials and residuals."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from spadelab.analysis.calibration.measured import CurvesFrom
from spadelab.analysis.presentation.curve_lines import fitted_lines
from spadelab.analysis.run import Run
from spadelab.formatting import duration, power_of_ten, scientific
from spadelab.inference.responses.curves import Curves
from spadelab.report.axes import DASHED, legend_entry
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage, shortened
from spadelab.report.sheet import Sheet
from spadelab.report.style import series_style, styled

_MODES_PER_PAGE = 5


def calibration_pages(run: Run, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield the pages of each selected calibration, with a column for each mode and five modes to a page."""
    count = len(run.calibrations)
    shown = options.selection(range(count), MOST_FIGURES)
    for index in shown:
        calibration = run.calibrations[index]
        title = f"Calibration {index + 1} of {count}"
        title += "" if calibration.p is None else f", for p = {calibration.p:g}"
        first, second = (
            f"{uw:.0f} µW" if uw >= 10 else f"{uw:.2g} µW"
            for uw in (1e6 * each.watts for each in calibration.series)
        )
        caption = (
            f"Each source alone, moved across the axis: source 1 at {first} and source 2 at {second}, "
            f"{_age_in_words(calibration.time_s - run.started_s)}. A point is the mean of its time bins. "
            "Cross-validation chooses each polynomial's degree. Residuals should look like noise; a slow "
            "wave is drift during the sweep, or a poor fit. Their rms is given for sources 1 and 2."
            + "".join(
                f" The curves of source {n} come from {series.curves_from}."
                for n, series in enumerate(calibration.series, start=1)
                if series.curves_from is not CurvesFrom.OWN_SWEEP
            )
            + selection_note(len(shown), count, "calibrations")
        )
        modes = calibration.curves.modes
        for part, start in enumerate(range(0, len(modes), _MODES_PER_PAGE)):
            draw = partial(_draw, calibration.curves, modes[start : start + _MODES_PER_PAGE])
            yield ReportPage(
                title, draw, f"calibration-{index + 1}" + (f"-{part + 1}" if part else ""), caption
            )


def _age_in_words(into_run_s: float) -> str:
    if into_run_s > 0:
        return f"finished {into_run_s / 60:.1f} min into the run"
    return f"taken over from an earlier run, and {duration(-into_run_s)} old when this one began"


def _draw(all_curves: Curves, modes: Sequence[str], sheet: Sheet) -> None:
    modes = sheet.among(modes)
    curves = all_curves.select(modes)
    panels = sheet.grid(2, len(modes), height_ratios=(3, 2), hspace=0.25, wspace=0.5, top=0.8)
    for column, (above, below) in enumerate(panels.T):
        residuals = [source.residuals[:, column] for source in curves.sources]
        exponent = math.floor(math.log10(max(np.abs(np.concatenate(residuals)).max(), 1e-15)))
        for number, source in enumerate(curves.sources):
            name, points = f"source {number + 1}", series_style(number) | {"markersize": 2.2}
            x, fitted = fitted_lines(source)
            line = {"color": points["color"], "linewidth": 0.8}
            sheet.plot(above, f"{name}, polynomial", x, 100 * fitted[:, column], line)
            sheet.plot(above, name, source.x, 100 * source.fractions[:, column], points)
            sheet.plot(below, name, source.x, residuals[number] / 10.0**exponent, points)
        below.axhline(0, **styled(DASHED))
        degrees = " and ".join(str(source.degrees[column]) for source in curves.sources)
        above.set_title(f"{shortened(modes[column], 1.6, 10)}\ndegrees {degrees}")
        rms = (f"rms {n}: {scientific(each.std())}" for n, each in enumerate(residuals, start=1))
        below.set_title("\n".join(rms), size="small")
        above.set_ylabel("share of the total power (%)", labelpad=2)
        below.set_ylabel(f"residual ({power_of_ten(exponent)} of the total)", labelpad=2)
        sheet.labels |= {(axes, "title"): modes[column] for axes in (above, below)}
    sheet.label_bottom(panels, "position x (w₀)")
    sheet.legend([legend_entry(f"source {n + 1}", **series_style(n) | {"linestyle": "-"}) for n in (0, 1)])
