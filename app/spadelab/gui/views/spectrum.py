"""An amplitude spectral density on logarithmic axes, with its strongest lines named."""

from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg

from spadelab.analysis.traces.stability_display import LINES_NAMED, line_peaks, spectrum_points
from spadelab.gui.views.plots import Plot, draw, logarithm

if TYPE_CHECKING:
    from spadelab.inference.timeseries.stability import Stability

# The width of a spectral line's label, as a fraction of the plot's width.
_NAME_WIDTH = 0.25


def _label_anchors(along: list[float]) -> list[float]:
    """Return which point of each label, from 0 (left) to 1 (right), stands over its spectral line.

    `along` holds the lines' positions as fractions of the axis. The outer labels point outwards if they fit.
    """
    anchors = list(along)
    if len(along) > 1:
        if min(along) > _NAME_WIDTH:
            anchors[along.index(min(along))] = 1.0
        if max(along) < 1 - _NAME_WIDTH:
            anchors[along.index(max(along))] = 0.0
    return anchors


class SpectrumCurve:
    """Draws a spectrum in `plot`."""

    def __init__(self, plot: Plot) -> None:
        self._plot, self.curve = plot, plot.curve("#8C8C8C", name="spectral density")
        self.line_names: list[pg.TextItem] = []
        plot.label("bottom", "Frequency", "Hz", log=True)

    def show(self, found: "Stability | None", factor: float, unit: str, colour: str, ink: str) -> None:
        """Draw the density times `factor`, which is then in `unit`/√Hz, or nothing for None."""
        self._plot.label("left", "Density", f"{unit}/√Hz", log=True)
        self.curve.setPen(colour)
        while self.line_names:
            self._plot.removeItem(self.line_names.pop())
        if found is None:
            self.curve.hide()
            return
        frequency_hz, density = spectrum_points(found)
        x, y = logarithm(frequency_hz), logarithm(factor * density)
        draw(self.curve, x, y)
        # Room above the highest line for its name.
        draw(self._plot.range_padding, x[[0, -1]], np.array([y.min(), y.max() + 0.2 * np.ptp(y)]))
        peaks = line_peaks(found)[:LINES_NAMED]
        along = [(np.log10(at_hz) - x[0]) / max(np.ptp(x), 1e-9) for at_hz, _ in peaks]
        for line, (at_hz, height), anchor in zip(found.lines, peaks, _label_anchors(along), strict=False):
            label = pg.TextItem(line.name, ink, anchor=(anchor, 0.9))
            label.setPos(np.log10(at_hz), np.log10(factor * height))
            self._plot.addItem(label, ignoreBounds=True)
            self.line_names.append(label)
