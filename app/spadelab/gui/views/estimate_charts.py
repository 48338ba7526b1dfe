"""Strip charts of d, c and p: the estimates of single bins, the best estimate, and the recorded scenes."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QWidget

from spadelab.arrays import Floats
from spadelab.gui.session import Lengths, WindowSession
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.parameters import PARAMETER_COLOURS
from spadelab.gui.views.plots import Legend, Plot, band_line, draw, faded
from spadelab.gui.widgets import as_tip, column
from spadelab.live.monitor import Live

_GREY = "#8C8C8C"
_MAX_POINTS = 250
_EMPTY_RANGES = np.array([(-0.3, 0.3), (-0.3, 0.3), (0, 1)])
_WHY_THEY_DIFFER = (
    "Single bins are fitted as in the paper, with the modes weighted by their noise alone. The best estimate "
    "and the scenes weight them by drift and calibration error too, so they may lie apart from the bins. "
    "Bins are grey while a stage or a shutter moves, which is most of a scan, and while the fit is refused."
)


class _Chart:
    """The curves and points of one parameter's strip chart."""

    def __init__(self, plot: Plot, colour: str) -> None:
        self.plot = plot
        self.untrusted = plot.curve(faded(_GREY, 110), name="bins, not trusted")
        self.band = plot.curve(faded(colour, 110), name="bins")
        self.best = plot.curve(colour, name="best estimate")
        self.bars = pg.PlotCurveItem(pen=colour, connect="pairs", name="intervals of the scenes")
        plot.addItem(self.bars)
        self.scenes = plot.points(colour, name="scenes")

    def draw_scenes(self, at: Floats, best: Floats, low: Floats, high: Floats) -> None:
        known = np.isfinite(best)
        for item in (self.bars, self.scenes):
            item.setVisible(bool(known.any()))
        if known.any():
            self.bars.setData(*band_line(at[known], low[known], high[known]), connect="pairs")
            self.scenes.setData(at[known], best[known])


class EstimateCharts(QWidget):
    """The three strip charts of the live estimate, with their legend."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.figure, self.legend = Figure(session, name="estimates"), Legend()
        self._charts = [
            _Chart(self.figure.add_plot(n, zoomable=False), PARAMETER_COLOURS[n]) for n in range(3)
        ]
        for chart in self._charts[:2]:
            chart.plot.share_bottom_axis()
        self._charts[2].plot.label("bottom", "Bench time", "s")
        self.setToolTip(as_tip(_WHY_THEY_DIFFER))
        self._legend_has_scenes: bool | None = None
        self.setLayout(column(self.legend, self.figure, grow=[self.figure]))

    def draw(self, live: Live | None, lengths: Lengths, span_s: float) -> None:
        """Draw the last `span_s` seconds, or hide the curves if no bench is connected."""
        for name, unit, chart in zip("dcp", lengths.units, self._charts, strict=True):
            chart.plot.label("left", name, unit)
            if chart.plot.viewRange()[0] != [-span_s, 0]:
                chart.plot.setXRange(-span_s, 0, padding=0)
            if live is None:
                for item in (chart.untrusted, chart.band, chart.best, chart.bars, chart.scenes):
                    item.hide()
        if live is None:
            return
        now_s = live.bench.clock.now()
        bins = live.estimator.history.envelope(now_s, span_s, _MAX_POINTS)
        low, high = (values * np.tile(lengths.factors, 2) for values in (bins.low, bins.high))
        best = live.estimator.reported.envelope(now_s, span_s, _MAX_POINTS).middle * lengths.factors
        x, marks = bins.time_s - now_s, live.recent_scenes(now_s - span_s)
        scenes = marks[:, 1:].reshape(-1, 4, 3)[:, [0, 2, 3]] * lengths.factors
        self._update_legend(bool(len(marks)))
        for n, chart in enumerate(self._charts):
            draw(chart.untrusted, *band_line(x, low[:, 3 + n], high[:, 3 + n]))
            draw(chart.band, *band_line(x, low[:, n], high[:, n]))
            draw(chart.best, x, best[:, n])
            chart.draw_scenes(marks[:, 0] - now_s, *scenes[..., n].T)
            # Only what is trusted sets the scale.
            trusted = np.concatenate([low[:, n], high[:, n], best[:, n], scenes[..., n].ravel()])
            if np.isfinite(trusted).any():
                chart.plot.hold_range(float(np.nanmin(trusted)), float(np.nanmax(trusted)), 1e-5)
            else:
                chart.plot.fix_range(*(lengths.factors[n] * _EMPTY_RANGES[n]))

    def _update_legend(self, with_scenes: bool) -> None:
        if self._legend_has_scenes is not with_scenes:
            self._legend_has_scenes, colour = with_scenes, PARAMETER_COLOURS[0]
            best = ("o", "scene ±95%") if with_scenes else ("line", "best, allowing for drift")
            untrusted = "moving, not used" if with_scenes else "not trusted"
            self.legend.set_entries([(colour, *best), (colour, "bar", "bins ±σ"), (_GREY, "bar", untrusted)])
