"""Pages that show each calibration's points, fitted polynomials and residuals."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from spadelab.analysis.calibration.measured import CurvesFrom
from spadelab.analysis.presentation.curve_lines import fitted_lines
from spadelab.analysis.run import Run
from spadelab.formatting import duration, power_of_ten, scientific
from spadelab.inference.responses.curves import Curves
from spadelab.report.axes import DASHED, grid, legend, legend_entry
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage, shortened
from spadelab.report.style import HUES, MARKERS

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
            "wave is drift during the sweep, or a poor fit."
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


def _draw(all_curves: Curves, modes: Sequence[str], figure: Figure) -> None:
    curves = all_curves.select(modes)
    figure.subplots_adjust(top=figure.subplotpars.top - 0.025)
    panels = grid(figure, 2, len(modes), height_ratios=(3, 2), hspace=0.42, wspace=0.5)
    for column, (above, below) in enumerate(panels.T):
        residuals = [source.residuals[:, column] for source in curves.sources]
        exponent = math.floor(math.log10(max(np.abs(np.concatenate(residuals)).max(), 1e-15)))
        for number, source in enumerate(curves.sources):
            style = {"color": HUES[number], "marker": MARKERS[number], "markersize": 2.2, "linestyle": "none"}
            x, fitted = fitted_lines(source)
            above.plot(x, 100 * fitted[:, column], color=HUES[number], linewidth=0.8)
            above.plot(source.x, 100 * source.fractions[:, column], **style)
            below.plot(source.x, residuals[number] / 10.0**exponent, **style)
        below.axhline(0, **DASHED)
        degrees = " and ".join(str(source.degrees[column]) for source in curves.sources)
        above.set_title(f"{shortened(modes[column], 1.6, 10)}\ndegrees {degrees}")
        rms = (f"source {n}: rms {scientific(each.std())}" for n, each in enumerate(residuals, start=1))
        below.set_title("\n".join(rms), size=8)
        above.set_ylabel("share of the total power (%)", size=8, labelpad=2)
        below.set_ylabel(f"residual ({power_of_ten(exponent)} of the total)", size=8, labelpad=2)
        for axes in (above, below):
            axes.set_xlabel("position x (w₀)", size=8)
    legend(figure, [legend_entry(f"source {n + 1}", color=HUES[n], marker=MARKERS[n]) for n in (0, 1)])
