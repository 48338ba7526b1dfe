"""The plots of a calibration: the measured points, fitted curves and residuals of both sources."""

from typing import Any

import numpy as np
from PyQt6.QtWidgets import QCheckBox, QWidget

from spadelab.analysis.presentation.curve_lines import fitted_lines
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SYMBOLS, series_colour
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, draw, logarithm
from spadelab.gui.widgets import column, row
from spadelab.live.calibration import CalibrationSweep, SweepPoints

# The smallest fraction that the logarithmic axis shows.
_FLOOR = 1e-6


class CalibrationView(QWidget):
    """Each mode's fraction against position, above its residuals, with a column for each source."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.sweep = CalibrationSweep.empty(())
        self._waist_um: float | None = None
        self.figure = figure = Figure(session, "calibration")
        self._legend, self._log = Legend(), QCheckBox("Log")
        self._plots = [(figure.add_plot(0, source), figure.add_plot(1, source)) for source in (0, 1)]
        for above, below in self._plots:
            above.share_bottom_axis()
            above.setXLink(below)
            below.guide(0)
        figure.ci.layout.setRowStretchFactor(0, 3)
        figure.ci.layout.setRowStretchFactor(1, 2)
        self._log.setChecked(True)
        self._log.toggled.connect(self._redraw)
        self._items: list[list[tuple[Any, Any, Any]]] = [[], []]
        self.setLayout(column(row(self._legend, self._log, grow=[self._legend]), figure, grow=[figure]))
        session.restyled.connect(self._redraw)
        self._redraw()

    def show_sweep(self, sweep: CalibrationSweep, waist_um: float | None = None) -> None:
        """Draw a calibration sweep. `waist_um` replaces the connected bench's waist for lengths in µm."""
        earlier, self.sweep, self._waist_um = self.sweep, sweep, waist_um
        if sweep.modes != earlier.modes:
            self._make_items()
        for source, (series, was) in enumerate(zip(sweep.series, earlier.series, strict=True)):
            if series.x is not was.x:
                self._draw(source, series)

    def _make_items(self) -> None:
        styles = [(series_colour(n), SYMBOLS[n % len(SYMBOLS)]) for n in range(len(self.sweep.modes))]
        self._legend.set_entries((*style, mode) for style, mode in zip(styles, self.sweep.modes, strict=True))
        for (above, below), items in zip(self._plots, self._items, strict=True):
            for curve, points, residuals in items:
                above.removeItem(curve)
                above.removeItem(points)
                below.removeItem(residuals)
            items[:] = [
                (
                    above.curve(colour, name=f"{mode}, fit"),
                    above.points(colour, symbol, 4, name=mode),
                    below.points(colour, symbol, 4, name=mode),
                )
                for (colour, symbol), mode in zip(styles, self.sweep.modes, strict=True)
            ]

    def _redraw(self) -> None:
        for source, series in enumerate(self.sweep.series):
            self._draw(source, series)

    def _draw(self, source: int, series: SweepPoints) -> None:
        lengths, log = self._session.lengths(self._waist_um), self._log.isChecked()
        above, below = self._plots[source]
        above.label("left", f"Source {source + 1}", "fraction", log)
        below.label("left", "Residual", "10⁻⁶")
        below.label("bottom", f"Position of source {source + 1}", lengths.unit)
        fit, x = series.fit, lengths.factor * series.x
        grid, fitted = (
            (np.empty(0), np.empty((0, len(self.sweep.modes)))) if fit is None else fitted_lines(fit)
        )
        measured = series.fractions
        if log:
            measured, fitted = logarithm(measured, _FLOOR), logarithm(fitted, _FLOOR)
        for mode, (curve, points, residuals) in enumerate(self._items[source]):
            draw(curve, lengths.factor * grid, fitted[:, mode])
            points.setData(x, measured[:, mode])
            residuals.setData(*(([], []) if fit is None else (x, 1e6 * fit.residuals[:, mode])))
