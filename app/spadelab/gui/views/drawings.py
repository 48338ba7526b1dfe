"""Widgets drawn with QPainter: the signal bars, the quadrant's spot, and the scene's sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from spadelab.arrays import Floats
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES
from spadelab.gui.views.plots import faded
from spadelab.inference.responses.scene_models import PAIR, SceneModel

LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
CENTRE = Qt.AlignmentFlag.AlignCenter


class Drawing(QWidget):
    """A widget that is drawn by its `paint` method, on the theme's background."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self.session = session
        self.line = self.fontMetrics().height()
        """The height of one line of text, in pixels."""
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(self.session.theme.base))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.paint(painter)

    def paint(self, painter: QPainter) -> None:
        """Draw the content. Each subclass defines this."""
        raise NotImplementedError

    def write(self, painter: QPainter, box: QRectF, align: Qt.AlignmentFlag, text: str, colour: str) -> None:
        """Draw `text` within `box`."""
        painter.setPen(QColor(colour))
        painter.drawText(box, align, text)


class Bar(NamedTuple):
    """One signal's bar: its name, colour, length and value as text."""

    name: str
    colour: str
    filled: float
    """The bar's length as a fraction of full scale, from 0 to 1."""
    text: str
    saturated: bool
    note: str = ""
    """A remark in a column of its own, such as a counter's dead-time loss."""


class SignalBars(Drawing):
    """A horizontal bar for each signal, with its name on the left and its value on the right."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.bars: Sequence[Bar] = ()
        self.show_bars(())

    def show_bars(self, bars: Sequence[Bar]) -> None:
        """Replace the bars."""
        self.setFixedHeight(max(len(bars), 5) * (self.line + 6) + 10)
        if bars != self.bars:
            self.bars = bars
            self.update()

    def paint(self, painter: QPainter) -> None:
        theme, metrics = self.session.theme, self.fontMetrics()
        names = max((metrics.horizontalAdvance(bar.name) for bar in self.bars), default=0) + 28
        values = metrics.horizontalAdvance("−000.000 µW") + 12
        notes = (metrics.horizontalAdvance("00.0% dead") + 10) * any(bar.note for bar in self.bars)
        length = self.width() - names - values - notes
        for index, bar in enumerate(self.bars):
            top = 5 + index * (self.line + 6)
            box = QRectF(20, top, self.width() - 26, self.line + 6)
            painter.fillRect(QRectF(6, top + self.line / 2 - 1, 8, 8), QColor(bar.colour))
            painter.fillRect(QRectF(names, top + 4, length, self.line - 2), QColor(theme.window))
            fill = QColor(theme.fault if bar.saturated else bar.colour)
            painter.fillRect(QRectF(names, top + 4, length * bar.filled, self.line - 2), fill)
            self.write(painter, box, LEFT, bar.name, theme.text)
            text, colour = ("SATURATED", theme.fault) if bar.saturated else (bar.text, theme.text)
            self.write(painter, box.adjusted(0, 0, -notes, 0), RIGHT, text, colour)
            self.write(painter, box, RIGHT, bar.note, theme.muted)


class QuadrantSpot(Drawing):
    """The beam's position on the quadrant detector. The circle is one beam radius from the centre."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self._spot: tuple[float, float | None] | None = None
        self.setFixedSize(5 * self.line + 8, 5 * self.line + 8)

    def show_spot(self, spot: tuple[float, float | None] | None) -> None:
        """Draw the beam at (x, y) in beam radii, or no beam for None. An unknown y is drawn as 0."""
        if spot != self._spot:
            self._spot = spot
            self.update()

    def paint(self, painter: QPainter) -> None:
        centre, radius = QRectF(self.rect()).center(), self.width() / 2 - 6
        painter.setPen(QColor(self.session.theme.muted))
        painter.drawEllipse(centre, radius, radius)
        for arm in (QPointF(radius, 0), QPointF(0, radius)):
            painter.drawLine(centre - arm, centre + arm)
        if self._spot is not None:
            x, y = self._spot
            painter.setPen(Qt.PenStyle.NoPen)
            for size, alpha in ((12, 70), (5, 255)):
                painter.setBrush(faded(SERIES[1], alpha))
                painter.drawEllipse(centre + QPointF(x, -(y or 0.0)) * radius, size, size)


class SceneDrawing(Drawing):
    """The sources, under the diffraction-limited intensity profile that a camera would see."""

    _HALF_WIDTH_W0 = 1.3

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.scene: Floats | None = None
        self._model = PAIR
        self._identical = False
        self.setMinimumHeight(6 * self.line + 8)
        self.setMaximumHeight(13 * self.line)
        session.restyled.connect(self.update)

    def show_scene(self, scene: Floats | None, identical: bool, model: SceneModel = PAIR) -> None:
        """Draw the model's values, with lengths in w0. An `identical` pair is named left and right."""
        if scene is not self.scene:
            self.scene, self._identical, self._model = scene, identical, model
            self.update()

    def paint(self, painter: QPainter) -> None:
        theme, lengths = self.session.theme, self.session.lengths()
        floor, top = self.height() - 2 * self.line - 6, 8
        per_w0, middle = (self.width() - 16) / (2 * self._HALF_WIDTH_W0), self.width() / 2
        painter.setPen(QColor(theme.muted))
        painter.drawLine(QPointF(8, floor), QPointF(self.width() - 8, floor))
        for x in (-1, -0.5, 0, 0.5, 1):
            painter.drawLine(QPointF(middle + x * per_w0, floor), QPointF(middle + x * per_w0, floor + 3))
            box = QRectF(middle + x * per_w0 - 30, floor + 3, 60, self.line)
            self.write(painter, box, CENTRE, f"{x * lengths.factor:g}".replace("-", "−"), theme.muted)
        box = QRectF(0, floor + 3 + self.line, self.width(), self.line)
        self.write(painter, box, CENTRE, f"Position x ({lengths.unit})", theme.muted)
        if self.scene is None:
            self.write(painter, QRectF(0, 0, self.width(), floor), CENTRE, "No scene to draw", theme.muted)
            return
        sources = np.transpose(self._model.sources(self.scene)).tolist()
        names = ["Left", "Right"] if self._identical else [f"Source {n + 1}" for n in range(len(sources))]
        grid = np.linspace(-self._HALF_WIDTH_W0, self._HALF_WIDTH_W0, 61).tolist()
        heights = [sum(share * math.exp(-2 * (x - at) ** 2) for at, share in sources) for x in grid]
        outline = zip([grid[0], *grid, grid[-1]], [0, *heights, 0], strict=True)
        painter.setPen(QColor(theme.muted))
        painter.setBrush(faded(theme.muted, 45))
        painter.drawPolygon(
            QPolygonF([QPointF(middle + x * per_w0, floor - y * (floor - top)) for x, y in outline])
        )
        corner = QRectF(8, 3, self.width() - 16, self.line)
        self.write(painter, corner, LEFT, "Diffraction-", theme.muted)
        self.write(painter, corner.translated(0, self.line), LEFT, "limited spot", theme.muted)
        for number, ((at, share), colour) in enumerate(zip(sources, SERIES, strict=False)):
            head = QPointF(middle + at * per_w0, floor - share * (floor - top))
            painter.setPen(QPen(QColor(colour), 2))
            painter.setBrush(QColor(colour))
            painter.drawLine(QPointF(head.x(), floor), head)
            mark = painter.drawRect if number else painter.drawEllipse
            mark(QRectF(head.x() - 3, head.y() - 3, 6, 6))
            name = f"{'■' if number else '●'} {names[number] if len(sources) > 1 else 'Source'}"
            self.write(painter, corner.translated(0, number * self.line), RIGHT, name, colour)
