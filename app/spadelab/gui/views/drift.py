"""The plots of the bench's drift, as measured at the visits to the anchors."""

from collections.abc import Sequence

import numpy as np
from PyQt6.QtWidgets import QWidget

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.presentation.drift_series import Visits
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES, SYMBOLS, series_colour
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, draw
from spadelab.gui.widgets import column, hint

_NO_ANCHORS = (
    "No anchors were visited, so drift was not followed. Use the plan “tracked”, or set “Scenes between "
    "anchors” in a scan."
)
_GREY = SERIES[7]
_DEMULTIPLEXERS = ((_GREY, "o"), (SERIES[6], "s"))


class DriftView(QWidget):
    """The demultiplexers' origins, the gains, the offsets and the unexplained misfit against time."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self._drifts: Sequence[DriftModel] = ()
        self._waist_um: float | None = None
        self.visits = 0
        """The number of visits to the anchors that are shown."""
        self._started_s: float | None = None
        self._note, self._legend, self.figure = hint(), Legend(), Figure(session, "drift")
        self._plots = [self.figure.add_plot(*divmod(n, 2)) for n in range(4)]
        self.setLayout(column(self._note, self._legend, self.figure, grow=[self.figure]))
        session.restyled.connect(self._draw)
        self._draw()

    def show_drifts(
        self, drifts: Sequence[DriftModel], waist_um: float | None = None, started_s: float | None = None
    ) -> None:
        """Draw the drifts, against the time since `started_s` or else since the first calibration."""
        self._drifts, self._waist_um, self._started_s = drifts, waist_um, started_s
        self._draw()

    def _draw(self) -> None:
        lengths, visits = self._session.lengths(self._waist_um), Visits(self._drifts, self._started_s)
        self.visits = visits.count
        self._note.say("Changes since the last calibration." if self.visits else _NO_ANCHORS)
        modes = {
            n: (series_colour(n), SYMBOLS[n % len(SYMBOLS)], mode) for n, mode in enumerate(visits.modes)
        }
        origins = {
            n: (*_DEMULTIPLEXERS[n], f"{name} demultiplexer") for n, name in visits.demultiplexers.items()
        }
        self._legend.set_entries([*origins.values(), *modes.values()])
        panels = (
            ("Origin", lengths.unit, lengths.factor * visits.origins, origins),
            ("Gain", "%", 100 * visits.gains, modes),
            ("Unexplained", "σ", visits.misfit, {0: (_GREY, "d", "misfit")}),
            ("Offset", visits.offset_unit, visits.offsets, modes),
        )
        since = "Since calibrating" if self._started_s is None else "Time into the run"
        known = np.isfinite(visits.minutes)
        for plot, (quantity, unit, values, styles) in zip(self._plots, panels, strict=True):
            plot.clear()
            plot.label("left", quantity, unit)
            plot.label("bottom", since, "min")
            for n, (colour, symbol, name) in styles.items() if self.visits else ():
                draw(plot.curve(colour, name=f"{name}, line"), visits.minutes, values[:, n])
                plot.points(colour, symbol, 5, name=name).setData(visits.minutes[known], values[known, n])
