"""The stability of one parameter: its time series, histogram, spectrum and Allan deviation."""

from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtWidgets import QWidget

from spadelab.analysis.traces.stability_display import (
    averaging_advice,
    named_lines,
)
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.parameters import parameter_colour, parameter_scale, parameter_title
from spadelab.gui.views.plots import Legend, band_line, draw, faded, logarithm
from spadelab.gui.views.spectrum import SpectrumCurve
from spadelab.gui.widgets import Text, column, row
from spadelab.inference.responses.scene_models import PAIR

if TYPE_CHECKING:
    from spadelab.analysis.traces.overview import Overview, ParameterSummary
    from spadelab.inference.timeseries.stability import Stability

_GREY, _FLAGGED = "#8C8C8C", "#D55E00"
_MAX_COLUMNS = 250
_NOTHING = np.empty(0)


class StabilityView(QWidget):
    """The four stability plots of one parameter, with a summary, for live data or for a stored trace."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.overview: Overview | None = None
        self._waist_um: float | None = None
        self.parameter = Choice(
            "The parameter to plot", [(parameter_title(name), name) for name in PAIR.names]
        )
        self.parameter.currentIndexChanged.connect(self._redraw)
        self.summary, self._legend = Text(wrap=True), Legend()
        self.figure = Figure(session, name="stability")
        self._time, self._histogram = self.figure.add_plot(0, 0), self.figure.add_plot(0, 1)
        self._spectrum, self._allan = SpectrumCurve(self.figure.add_plot(1, 0)), self.figure.add_plot(1, 1)
        self._band, self._mean = self._time.curve(_GREY, name="range"), self._time.curve(_GREY, name="mean")
        self._flagged = self._time.points(_FLAGGED, "t1", 5, name="flagged")
        self._bars = self._histogram.curve(_GREY, name="histogram")
        self.line_names = self._spectrum.line_names
        self._white = self._allan.curve(_GREY, dashed=True, name="white noise")
        self._deviation = self._allan.curve(_GREY, name="Allan deviation")
        self._errors = self._allan.curve(_GREY)
        self._best = self._allan.points(_GREY, "d", 11, name="best time")
        top = row(self.parameter, self._legend, grow=[self._legend])
        self.setLayout(column(top, self.figure, self.summary, grow=[self.figure]))
        session.restyled.connect(self._redraw)
        self._redraw()

    def show_overview(self, overview: "Overview | None", waist_um: float | None = None) -> None:
        """Draw the statistics of a trace, or empty plots for None."""
        self.overview, self._waist_um = overview, waist_um
        if overview is not None and (names := list(overview.series)) and names != self.parameter.values:
            self.parameter.offer([(parameter_title(name), name) for name in names], self.parameter.value)
        self._redraw()

    def _redraw(self) -> None:
        name, lengths = self.parameter.value, self._session.lengths(self._waist_um)
        (factor, unit), colour = parameter_scale(name, lengths), parameter_colour(name)
        self._time.label("left", name, unit)
        self._time.label("bottom", "Time", "s")
        self._histogram.label("left", "Time bins", "%")
        self._histogram.label("bottom", name, unit)
        self._allan.label("left", "Allan dev.", unit, log=True)
        self._allan.label("bottom", "Averaging time", "s", log=True)
        self._band.setPen(faded(colour, 110))
        for curve in (self._mean, self._bars, self._deviation, self._errors):
            curve.setPen(colour)
        ink = self._session.theme.text
        self._best.setPen(ink)
        self._best.setBrush(ink)
        series = None if self.overview is None else self.overview.series.get(name)
        flagged = self._draw_series(series, factor)
        found = None if series is None else series.stability
        self._spectrum.show(found, factor, unit, colour, ink)
        self._draw_allan_deviation(found, factor)
        key = [(colour, "bar", "range of the bins"), (_GREY, "line", "white noise")]
        key += [(ink, "d", "best time")] * (found is None or not found.caveat)
        self._legend.set_entries([*key, *[(_FLAGGED, "t1", "flagged")] * flagged])
        self.summary.say("\n".join(self._summary_lines()))

    def _draw_series(self, series: "ParameterSummary | None", factor: float) -> bool:
        """Draw the time series and the histogram, and return whether any bins are flagged."""
        if series is None or self.overview is None:
            for curve in (self._band, self._mean, self._bars):
                curve.hide()
            self._flagged.clear()
            return False
        time_s = self.overview.time_s
        starts = np.arange(0, len(time_s), -(-len(time_s) // _MAX_COLUMNS))
        low, high = np.fmin.reduceat(series.low, starts), np.fmax.reduceat(series.high, starts)
        draw(self._band, *band_line(time_s[starts], factor * low, factor * high))
        draw(self._mean, time_s, factor * series.middle)
        flagged = (np.fmax.reduceat(self.overview.flagged_share, starts) > 0) & np.isfinite(high)
        self._flagged.setData(time_s[starts][flagged], factor * high[flagged])
        edges, counts, outside = series.histogram
        shares = 100 * counts / max(counts.sum() + outside, 1)
        outline = np.concatenate([[0], np.repeat(shares, 2), [0]]) if len(counts) else np.full(2, np.nan)
        draw(self._bars, factor * np.repeat(edges, 2), outline)
        return bool(flagged.any())

    def _draw_allan_deviation(self, found: "Stability | None", factor: float) -> None:
        self._best.clear()
        if found is None:
            for curve in (self._white, self._deviation, self._errors):
                draw(curve, _NOTHING, _NOTHING)
            return
        tau, allan, error = logarithm(found.tau_s), factor * found.allan, factor * found.allan_error
        draw(self._deviation, tau, logarithm(allan))
        draw(self._white, tau, logarithm(factor * found.white))
        # The lower end is clipped, since the logarithmic axis cannot show zero.
        ends = band_line(tau, logarithm(np.maximum(allan - error, allan / 3)), logarithm(allan + error))
        self._errors.setData(*ends, connect="pairs")
        self._errors.show()
        if not found.caveat:
            self._best.setData([np.log10(found.best_tau_s)], logarithm(np.array([factor * found.best_allan])))

    def _summary_lines(self) -> list[str]:
        if self.overview is None:
            return [""] * 4
        lengths, lines, chosen = self._session.lengths(self._waist_um), [], ""
        model = self.overview.assumed.model
        for name, series in self.overview.series.items():
            factor, unit = (lengths.factor, lengths.unit) if name in model.names[: model.count] else (1.0, "")
            if (found := series.stability) is None:
                lines.append(f"{name}: too few bins with an estimate.")
                continue
            at = f" Lines at {', '.join(line.name for line in found.lines[:3])}." if found.lines else ""
            lines.append(
                f"{name}: {averaging_advice(found, factor, unit)}.{at * (name != self.parameter.value)}"
            )
            if name == self.parameter.value:
                chosen = f"Lines of {name}: {named_lines(found, factor, unit) or 'none'}."
        return [*lines, *[f"Assumed: {model.known.words}."] * bool(model.known), chosen]
