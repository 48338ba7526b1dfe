"""A diagram of the connected bench, from its sources to its detectors, with the present light levels."""

import math
import re
from functools import cache

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPen, QPolygonF

from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES, series_colour
from spadelab.gui.views.drawings import CENTRE, LEFT, RIGHT, Drawing
from spadelab.gui.views.plots import faded
from spadelab.lab.console.bench_outline import BenchOutline, Output

# Lengths are in lines of text. The whole diagram is scaled to fit the widget.
_WIDTH, _LEAST_HEIGHT, _ROW, _MARGIN = 86.0, 17.0, 2.3, 0.8
_MOST_ENLARGED = 1.45
_BOX_HEIGHT = 2.9
_SOURCE_X, _STAGE_X, _COMBINER_X, _MONITORS_X, _FILTER_X = 4.6, 14.2, 21.0, 33.5, 42.0
_SPLITTER_X, _DEMULTIPLEXER_X, _OUTPUTS_X = 46.6, 53.2, 60.4
_ICON_PIXELS = 48
_SHUTTERS = {True: "on", False: "off", None: "state unknown"}


@cache
def _mode_image(mode: str, colour: str) -> QImage | None:
    """Return the intensity pattern of a mode HGnm, or None if its name is of another form."""
    if (orders := re.match(r"HG(\d)(\d)", mode)) is None:
        return None
    x = np.linspace(-3.4, 3.4, _ICON_PIXELS)
    across, up = (np.polynomial.Hermite.basis(int(n))(x) ** 2 * np.exp(-(x**2)) for n in orders.groups())
    pixels = np.empty((_ICON_PIXELS, _ICON_PIXELS, 4), np.uint8)
    pixels[...] = QColor(colour).getRgb()
    pixels[..., 3] = 255 * np.outer(up / up.max(), across / across.max()) ** 0.7
    return QImage(pixels.tobytes(), _ICON_PIXELS, _ICON_PIXELS, QImage.Format.Format_RGBA8888).copy()


class BenchDiagram(Drawing):
    """The sources, stages, monitors, demultiplexers, modes and detectors. A beam with light is coloured."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.outline: BenchOutline | None = None
        self.setAccessibleName("Diagram of the bench")
        self.setMinimumHeight(round(0.8 * _LEAST_HEIGHT * self.line))
        session.restyled.connect(self.update)

    def show_outline(self, outline: BenchOutline | None) -> None:
        """Draw this bench, or say that there is none."""
        if outline != self.outline:
            self.outline = outline
            self.setMinimumHeight(round(0.8 * self._height * self.line))
            self.update()

    @property
    def _rows(self) -> float:
        """The rows that the outputs take. A demultiplexer's box needs two, and half a row parts two boxes."""
        groups = () if self.outline is None else self.outline.demultiplexers
        return sum(max(len(outputs), 1.5) + 0.5 for _, outputs in groups) - 0.5

    @property
    def _height(self) -> float:
        return max(_LEAST_HEIGHT, (self._rows + 1) * _ROW + _MARGIN)

    def paint(self, painter: QPainter) -> None:
        if (outline := self.outline) is None:
            self.write(painter, QRectF(self.rect()), CENTRE, "No bench to draw", self.session.theme.muted)
            return
        width, height = _WIDTH * self.line, self._height * self.line
        scale = min(self.width() / width, self.height() / height, _MOST_ENLARGED)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.translate((self.width() - scale * width) / 2, (self.height() - scale * height) / 2)
        painter.scale(scale, scale)
        axis = self._height / 2 + 1
        self._paint_demultiplexers(painter, outline, axis)
        self._paint_common_path(painter, outline, axis)
        self._paint_sources(painter, outline, axis)
        self._paint_scene(painter, _MONITORS_X - 1.5, axis - 3.4)

    def _paint_sources(self, painter: QPainter, outline: BenchOutline, axis: float) -> None:
        for n, (source, y) in enumerate(zip(outline.sources, (axis - 4.2, axis + 4.2), strict=True)):
            path = (_SOURCE_X, y), (_COMBINER_X, y), (_COMBINER_X, axis)
            self._beam(painter, SERIES[n] if source.on else None, *path)
            self._box(painter, _SOURCE_X, y, 7.0, f"Source {n + 1}", _SHUTTERS[source.on], SERIES[n])
            if source.stage is not None:
                self._box(painter, _STAGE_X, y, 8.0, f"Stage {n + 1} ↔", source.stage)
        self._splitter(painter, _COMBINER_X, axis)
        self._text(painter, _COMBINER_X - 7.2, axis, 6, "Combiner", RIGHT)

    def _paint_common_path(self, painter: QPainter, outline: BenchOutline, axis: float) -> None:
        colour = self._light(outline)
        self._beam(painter, colour, (_COMBINER_X, axis), (_SPLITTER_X, axis))
        for n, (name, reading) in enumerate(outline.monitors):
            x = _MONITORS_X + 9.0 * (n - (len(outline.monitors) - 1) / 2)
            self._beam(painter, colour, (x, axis), (x, axis + 4.2), width=1.5)
            self._splitter(painter, x, axis, 0.45)
            self._box(painter, x, axis + 4.2, 8.2, name, reading)
        if outline.filter_db is not None:
            self._box(painter, _FILTER_X, axis, 4.4, "Filter", f"{outline.filter_db:g} dB")
        if len(outline.demultiplexers) > 1:
            self._splitter(painter, _SPLITTER_X, axis)

    def _paint_demultiplexers(self, painter: QPainter, outline: BenchOutline, axis: float) -> None:
        top, index = axis - self._rows * _ROW / 2, 0
        for x, title in ((0.0, "Mode"), (7.8, "Detector"), (13.6, "Light (log scale)")):
            self._text(painter, _OUTPUTS_X + x, top - 0.7, 10, title, LEFT)
        for name, outputs in outline.demultiplexers:
            height = max(len(outputs), 1.5) * _ROW
            middle = top + height / 2
            path = (_SPLITTER_X, axis), (_SPLITTER_X, middle), (_DEMULTIPLEXER_X, middle)
            self._beam(painter, self._light(outline), *path)
            for n, output in enumerate(outputs):
                y, colour = middle + (n - (len(outputs) - 1) / 2) * _ROW, series_colour(index + n)
                path_out = (_DEMULTIPLEXER_X, y), (_OUTPUTS_X - 0.2, y)
                self._beam(painter, colour if outline.lit else None, *path_out, width=1.5)
                self._paint_output(painter, output, y, colour)
            note = "shifted sideways" if name.endswith("2") else "sorts the modes"
            self._box(painter, _DEMULTIPLEXER_X, middle, 9.6, name, note, height=height - 0.2)
            top, index = top + height + _ROW / 2, index + len(outputs)

    def _paint_output(self, painter: QPainter, output: Output, y: float, colour: str) -> None:
        theme, x = self.session.theme, _OUTPUTS_X
        if (image := _mode_image(output.mode, colour)) is not None:
            painter.drawImage(self._rect(x, y, 2.2, 2.2), image)
        self._text(painter, x + 2.5, y, 5.2, output.mode, LEFT, theme.text)
        self._text(painter, x + 7.8, y, 5.6, output.detector, LEFT)
        painter.fillRect(self._rect(x + 13.6, y, 5.4, 0.8), QColor(theme.window))
        fill = QColor(theme.fault if output.saturated else colour)
        painter.fillRect(self._rect(x + 13.6, y, 5.4 * output.filled, 0.8), fill)
        text, tone = ("SATURATED", theme.fault) if output.saturated else (output.reading, theme.text)
        self._text(painter, x + 19.0, y, 6.0, text or "no light", RIGHT, tone if text else theme.muted)

    def _paint_scene(self, painter: QPainter, x: float, floor: float) -> None:
        """Sketch two overlapping beams, to define d, c and p. It does not show the present scene."""
        theme, places = self.session.theme, (x - 0.6, x + 2.6)
        for place, peak, colour in zip(places, (2.6, 3.9), SERIES, strict=False):
            grid = np.linspace(x - 7.5, x + 9.5, 60).tolist()
            curve = [
                self._point(each, floor - peak * math.exp(-(((each - place) / 3) ** 2))) for each in grid
            ]
            painter.setPen(QPen(QColor(colour), 1.5))
            painter.setBrush(faded(colour, 40))
            painter.drawPolygon(QPolygonF(curve))
            painter.drawLine(self._point(place, floor - peak), self._point(place, floor - 4.4))
        centre = sum(places) / 2
        painter.setPen(QColor(theme.text))
        painter.drawLine(self._point(places[0], floor - 4.3), self._point(places[1], floor - 4.3))
        painter.drawLine(self._point(centre, floor - 0.4), self._point(centre, floor + 0.4))
        self._text(painter, centre - 5, floor - 5.0, 10, "separation d", CENTRE, theme.text)
        self._text(painter, centre - 5, floor + 1.0, 10, "centroid c", CENTRE, theme.text)
        self._text(painter, x - 8.4, floor - 2.4, 5.4, "share p", RIGHT, SERIES[0])
        self._text(painter, x + 5.4, floor - 2.8, 7.0, "share 1 − p", LEFT, SERIES[1])

    def _light(self, outline: BenchOutline) -> str | None:
        return self.session.theme.text if outline.lit else None

    def _point(self, x: float, y: float) -> QPointF:
        return QPointF(x * self.line, y * self.line)

    def _rect(self, left: float, middle: float, width: float, height: float) -> QRectF:
        return QRectF(self._point(left, middle - height / 2), self._point(left + width, middle + height / 2))

    def _text(
        self,
        painter: QPainter,
        left: float,
        middle: float,
        width: float,
        text: str,
        align: Qt.AlignmentFlag,
        colour: str | None = None,
    ) -> None:
        box = self._rect(left, middle, width, 1.3)
        shown = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, round(box.width()))
        self.write(painter, box, align, shown, colour or self.session.theme.muted)

    def _beam(
        self, painter: QPainter, colour: str | None, *path: tuple[float, float], width: float = 3.0
    ) -> None:
        """Draw a beam in this colour, or dashed if it has no light."""
        dark = QPen(QColor(self.session.theme.muted), 1.0, Qt.PenStyle.DashLine)
        painter.setPen(dark if colour is None else QPen(QColor(colour), width))
        painter.drawPolyline(QPolygonF([self._point(*each) for each in path]))

    def _splitter(self, painter: QPainter, x: float, y: float, half: float = 0.8) -> None:
        cube = self._rect(x - half, y, 2 * half, 2 * half)
        painter.setPen(QColor(self.session.theme.muted))
        painter.setBrush(QColor(self.session.theme.raised))
        painter.drawRect(cube)
        painter.drawLine(cube.topLeft(), cube.bottomRight())

    def _box(
        self,
        painter: QPainter,
        x: float,
        y: float,
        width: float,
        name: str,
        note: str,
        edge: str | None = None,
        height: float = _BOX_HEIGHT,
    ) -> None:
        theme, left = self.session.theme, x - width / 2
        painter.setPen(QPen(QColor(edge or theme.border), 1.5))
        painter.setBrush(QColor(theme.raised))
        painter.drawRoundedRect(self._rect(left, y, width, height), 4, 4)
        self._text(painter, left, y - 0.55, width, name, CENTRE, theme.text)
        self._text(painter, left, y + 0.6, width, note, CENTRE)
