"""The faintest companion that a scene of one source would have shown, against separation."""

import numpy as np
from PyQt6.QtWidgets import QWidget

from spadelab.analysis.presentation.detection_limits import AS_MEASURED, CAMERA, SHOT_NOISE, DetectionLimits
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, draw, logarithm
from spadelab.gui.widgets import as_tip, column, hint

_COLOURS = {AS_MEASURED: SERIES[1], SHOT_NOISE: SERIES[0], CAMERA: SERIES[2]}


class DetectionLimitView(QWidget):
    """A plot of `DetectionLimits`, over their caption. If `narrow`, most of the caption is a tool tip."""

    def __init__(self, session: WindowSession, narrow: bool = False) -> None:
        super().__init__()
        self._session, self._narrow = session, narrow
        self.limits: DetectionLimits | None = None
        self._waist_um: float | None = None
        self.figure, self._legend, self.caption = Figure(session, "detection-limit"), Legend(), hint()
        self._plot = self.figure.add_plot(0)
        self._curves = {
            label: self._plot.curve(colour, 2, dashed=label != AS_MEASURED, name=label)
            for label, colour in _COLOURS.items()
        }
        self.setLayout(column(self._legend, self.figure, self.caption, grow=[self.figure]))
        self.caption.setVisible(not narrow)
        session.restyled.connect(self._draw)
        self._draw()

    def show_limits(self, limits: DetectionLimits, waist_um: float | None = None) -> None:
        """Draw the limits. `waist_um` replaces the connected bench's waist for lengths in µm."""
        self.limits, self._waist_um = limits, waist_um
        self.caption.say(limits.caption)
        self._draw()

    def show_message(self, text: str) -> None:
        """Empty the plot, and say why."""
        self.limits = None
        self.caption.say(text)
        self._draw()

    def _draw(self) -> None:
        lengths, lines = self._session.lengths(self._waist_um), self.limits.lines if self.limits else {}
        self._plot.label("bottom", "Companion's separation", lengths.unit)
        self._plot.label("left", "Faintest found", "share", log=True)
        for label, curve in self._curves.items():
            d, share = lines.get(label, np.empty((2, 0)))
            draw(curve, lengths.factor * d, logarithm(share, 1e-15))
        self._legend.set_entries((_COLOURS[label], "line", label) for label in lines)
        self.caption.setVisible(not (self._narrow and lines))
        self.figure.setToolTip(as_tip(self.caption.text() * self._narrow))
        self._plot.enableAutoRange()
