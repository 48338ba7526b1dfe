"""The loss of one time bin as a colour map over d and c."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtWidgets import QWidget

from spadelab.analysis.scene.landscape import LandscapeImage
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend
from spadelab.gui.widgets import column
from spadelab.inference.fit.landscape import Landscape

Marks = Sequence[tuple[str, float, float]]
"""Points to mark on the map, each as (legend text, d, c), with lengths in w0."""

_STYLES = ((SERIES[4], "o"), (SERIES[3], "s"), (SERIES[0], "d"))


class LandscapeView(QWidget):
    """The loss at the best p over d and c, on a logarithmic colour scale, with marked points."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.shown: tuple[Landscape, Marks, float | None] | None = None
        self.figure = figure = Figure(session, "landscape")
        self._legend = Legend()
        self._plot, self._scale = figure.add_plot(0), figure.add_plot(1, zoomable=False)
        self._scale.hideAxis("left")
        self._scale.showGrid(False, False)
        self._scale.setFixedHeight(3 * self.fontMetrics().height() + 10)
        self._scale.setContentsMargins(self._plot.getAxis("left").width(), 0, 0, 0)
        self._image, self._ramp = (pg.ImageItem(axisOrder="row-major") for _ in range(2))
        for plot, image in ((self._plot, self._image), (self._scale, self._ramp)):
            image.setColorMap(pg.colormap.get("viridis"))
            plot.addItem(image)
        self._marks = [self._plot.points(colour, symbol, 10) for colour, symbol in _STYLES]
        self.setLayout(column(figure, self._legend, grow=[figure]))
        session.restyled.connect(self._draw)
        self._draw()

    def show_landscape(self, landscape: Landscape, marks: Marks, waist_um: float | None = None) -> None:
        """Draw a landscape. `waist_um` replaces the connected bench's waist for lengths in µm."""
        self.shown = landscape, marks, waist_um
        self._draw()

    def clear(self) -> None:
        """Remove the map, its marks and its legend."""
        self.shown = None
        for item in (self._image, self._ramp, self._legend, *self._marks):
            item.clear()

    def _draw(self) -> None:
        lengths = self._session.lengths(self.shown and self.shown[2])
        self._plot.label("bottom", "Separation d", lengths.unit)
        self._plot.label("left", "Centroid c", lengths.unit)
        shares = np.unique(self.shown[0].p[np.isfinite(self.shown[0].p)]) if self.shown else np.empty(0)
        at = f"p = {shares[0]:.4g}" if len(shares) == 1 else "the best p"
        self._scale.label("bottom", f"Loss at {at}", "χ²", log=True)
        if self.shown is None:
            return
        landscape, marks, _ = self.shown
        heights, d_edges, c_edges = LandscapeImage.of(landscape)
        low, high = float(np.nanmin(heights)), float(np.nanmax(heights)) + 1e-6
        (left, right), (bottom, top) = lengths.factor * np.array([d_edges, c_edges])
        self._image.setImage(heights, levels=(low, high))
        self._image.setRect(QRectF(left, bottom, right - left, top - bottom))
        self._ramp.setImage(np.linspace(low, high, 256)[None], levels=(low, high))
        self._ramp.setRect(QRectF(low, 0, high - low, 1))
        self._scale.setRange(xRange=(low, high), yRange=(0, 1), padding=0)
        meanings = list(dict.fromkeys(meaning for meaning, _, _ in marks))
        for index, item in enumerate(self._marks):
            places = [(d, c) for meaning, d, c in marks if meanings.index(meaning) == index]
            item.setData(*(lengths.factor * np.reshape(places, (-1, 2))).T, pen=pg.mkPen("w"))
            item.opts["name"] = meanings[index] if index < len(meanings) else ""
        self._legend.set_entries((*style, meaning) for style, meaning in zip(_STYLES, meanings, strict=False))
        self._plot.autoRange(padding=0)
