"""Strip charts of the parameters: the bins' estimates, the best estimate, and the recorded scenes."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QWidget

from spadelab.arrays import Floats
from spadelab.gui.session import Lengths, WindowSession
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.parameters import parameter_colour, parameter_scale
from spadelab.gui.views.plots import Legend, Plot, band_line, draw, faded
from spadelab.gui.widgets import as_tip, column
from spadelab.inference.responses.scene_models import SceneModel
from spadelab.live.monitor import Live
from spadelab.live.solution import bins_merged

_GREY = "#8C8C8C"
_MAX_POINTS = 250
_MOST_CHARTS = 3
_EMPTY_LENGTHS, _EMPTY_SHARES = np.array([(-0.3, 0.3), (0, 1)])
_WHY_THEY_DIFFER = (
    "Single bins are fitted as in the paper, with the modes weighted by their noise alone. The best estimate "
    "and the scenes weight them by drift and calibration error too, so they may lie apart from the bins. "
    "Bins are grey while a stage or a shutter moves, which is most of a scan, and while the fit is refused."
)


class _Chart:
    """The curves and points of one parameter's strip chart."""

    def __init__(self, plot: Plot) -> None:
        self.plot = plot
        self.untrusted = plot.curve(faded(_GREY, 110), name="bins, not trusted")
        self.band = plot.curve(_GREY, name="bins")
        self.best = plot.curve(_GREY, name="best estimate")
        self.bars = pg.PlotCurveItem(connect="pairs", name="intervals of the scenes")
        plot.addItem(self.bars)
        self.scenes = plot.points(_GREY, name="scenes")

    def show_in(self, colour: str) -> None:
        self.band.setPen(faded(colour, 110))
        for item in (self.best, self.bars, self.scenes):
            item.setPen(colour)
        self.scenes.setBrush(colour)

    def hide_curves(self) -> None:
        for item in (self.untrusted, self.band, self.best, self.bars, self.scenes):
            item.hide()

    def draw_scenes(self, at: Floats, best: Floats, low: Floats, high: Floats) -> None:
        known = np.isfinite(best)
        for item in (self.bars, self.scenes):
            item.setVisible(bool(known.any()))
        if known.any():
            self.bars.setData(*band_line(at[known], low[known], high[known]), connect="pairs")
            self.scenes.setData(at[known], best[known])


class EstimateCharts(QWidget):
    """Strip charts of the first three parameters that are not fixed, with their legend."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.figure, self.legend = Figure(session, name="estimates"), Legend()
        self._charts = [_Chart(self.figure.add_plot(n, zoomable=False)) for n in range(_MOST_CHARTS)]
        # The lowest chart has the time axis, so with fewer parameters the upper ones are hidden.
        for chart in self._charts[:-1]:
            chart.plot.share_bottom_axis()
        self.setToolTip(as_tip(_WHY_THEY_DIFFER))
        self._names: list[str] | None = None
        self._legend_of: object = None
        self.setLayout(column(self.legend, self.figure, grow=[self.figure]))

    def draw(
        self,
        live: Live | None,
        model: SceneModel,
        lengths: Lengths,
        span_s: float,
        until_s: float | None = None,
    ) -> None:
        """Draw `span_s` seconds of a model's parameters, or no curves if no bench is connected.

        They end now, or at the time of a stored result, `until_s` on the bench's clock.
        """
        self._charts[-1].plot.label(
            "bottom", "Bench time" if until_s is None else "Time to the last result", "s"
        )
        fitted = model.fitted[:_MOST_CHARTS] or [0]
        charts = dict(zip(fitted, self._arranged([model.names[n] for n in fitted]), strict=True))
        factors, units = zip(*(parameter_scale(name, lengths) for name in model.names), strict=True)
        for n, chart in charts.items():
            chart.plot.label("left", model.names[n], units[n])
            if chart.plot.viewRange()[0] != [-span_s, 0]:
                chart.plot.setXRange(-span_s, 0, padding=0)
            if live is None:
                chart.hide_curves()
        if live is None:
            return
        now_s = live.bench.clock.now() if until_s is None else until_s
        charted, size = live.estimator.charted[model.name], len(factors)
        bins = charted.bins.envelope(now_s, span_s, _MAX_POINTS)
        low, high = (values * np.tile(factors, 2) for values in (bins.low, bins.high))
        best = charted.reported.envelope(now_s, span_s, _MAX_POINTS).middle * factors
        x, (scenes_s, scenes) = bins.time_s - now_s, live.recent_scenes(now_s - span_s, model)
        scenes = scenes * factors
        merged = bins_merged(model, live.bench.stream.rate_hz)
        label = "bins ±σ" if merged == 1 else f"{merged}-bin means ±σ"
        label = "joined bins" if live.signals.conversion.counted else label
        self._update_legend(parameter_colour(model.names[fitted[0]]), bool(len(scenes)), label)
        for n, chart in charts.items():
            draw(chart.untrusted, *band_line(x, low[:, size + n], high[:, size + n]))
            draw(chart.band, *band_line(x, low[:, n], high[:, n]))
            draw(chart.best, x, best[:, n])
            chart.draw_scenes(scenes_s - now_s, *scenes[..., n].T)
            # Only what is trusted sets the scale.
            trusted = np.concatenate([low[:, n], high[:, n], best[:, n], scenes[..., n].ravel()])
            if np.isfinite(trusted).any():
                chart.plot.hold_range(float(np.nanmin(trusted)), float(np.nanmax(trusted)), 1e-5)
            else:
                chart.plot.fix_range(*(factors[n] * (_EMPTY_LENGTHS if n < model.count else _EMPTY_SHARES)))

    def _arranged(self, names: list[str]) -> list[_Chart]:
        """Return the chart of each of these parameters, and hide the others."""
        used = self._charts[-len(names) :]
        if names != self._names:
            self._names = names
            for chart in self._charts:
                chart.hide_curves()
                chart.plot.setVisible(chart in used)
            for name, chart in zip(names, used, strict=True):
                chart.show_in(parameter_colour(name))
        return used

    def _update_legend(self, colour: str, with_scenes: bool, bins: str) -> None:
        if self._legend_of != (colour, with_scenes, bins):
            self._legend_of = colour, with_scenes, bins
            best = ("o", "scene ±95%") if with_scenes else ("line", "best, allowing for drift")
            untrusted = "moving, not used" if with_scenes else "not trusted"
            self.legend.set_entries([(colour, *best), (colour, "bar", bins), (_GREY, "bar", untrusted)])
