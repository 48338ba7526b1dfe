"""A single pyqtgraph plot as the console draws it, with its axes, its legend and helpers for curves."""

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QLabel

from spadelab.arrays import Floats
from spadelab.formatting import power_of_ten
from spadelab.glossary import explain
from spadelab.gui.widgets import as_tip

_LABEL_OVERHANG, _SMALLEST_LABEL = 16, 0.7
_GLYPHS = {"o": "●", "s": "■", "t1": "▲", "d": "◆", "t": "▼", "hollow": "○", "line": "━", "bar": "┃"}


def _log_tick(exponent: float) -> str:
    if -3.001 <= exponent <= 3.001:
        return f"{10**exponent:.4g}"
    decade = math.floor(exponent + 1e-9)
    factor = f"{10 ** (exponent - decade):.3g}"
    return f"{factor}×" * (factor != "1") + power_of_ten(decade)


def logarithm(values: Floats, floor: float = 1e-12) -> Floats:
    """Return log10 of the values, with those below `floor` raised to it. NaN stays NaN."""
    return np.asarray(np.log10(np.maximum(values, floor)))


def faded(colour: str, alpha: int) -> QColor:
    """Return the colour with the opacity `alpha`, from 0 to 255."""
    shade = QColor(colour)
    shade.setAlpha(alpha)
    return shade


def _round_steps(low: float, high: float, most: float) -> Floats:
    """Return round tick positions from `low` to `high`, with about `most` intervals or fewer."""
    base = 10.0 ** math.floor(math.log10((high - low) / most))
    spacing = next(each * base for each in (1, 2, 2.5, 5, 10) if (high - low) / (each * base) <= most + 0.5)
    return np.asarray(np.arange(math.floor(low / spacing), high / spacing + 1) * spacing, dtype=float)


class PlotAxis(pg.AxisItem):  # type: ignore[misc]
    """An axis with round ticks. If `log` is set, the data are log10 values and the ticks show 10 to them."""

    log = False

    def boundingRect(self) -> QRectF:
        """Return a wider rectangle, because with a grid pyqtgraph drops the tick labels at either end."""
        return QRectF(super().boundingRect()).adjusted(-14, -8, 14, 8)

    def resizeEvent(self, ev: Any = None) -> None:
        """Shrink a label that is longer than its axis, so that it does not run into the next plot's."""
        super().resizeEvent(ev)
        if self.label is None:
            return
        upright, length = self.orientation == "left", self.label.boundingRect().width()
        room = self.size().height() if upright else self.size().width()
        scale = max(min(1.0, (room + _LABEL_OVERHANG) / max(length, 1.0)), _SMALLEST_LABEL)
        self.label.setScale(scale)
        spare = (1 - scale) * length / 2
        self.label.moveBy(*((0, -spare) if upright else (spare, 0)))

    def tickValues(self, low: float, high: float, size: float) -> Any:
        """Return one level of round ticks, as many as fit in `size` pixels."""
        most, span = (
            max(2.0, size / (20 if self.orientation == "left" else 64 if self.log else 54)),
            high - low,
        )
        if not 0 < span < (300 if self.log else 1e30):
            return []
        if self.log and span > 0.8:
            shifts = np.log10(
                [1, 2, 5] if 3.3 * span < most else [1, 3] if 2.1 * span < max(most, 3.2) else [1]
            )
            step = math.ceil(span / most)
            decades = np.arange(math.floor(low / step) * step, high + 1, step)
            ticks = (decades[:, None] + shifts).ravel()
        elif self.log:
            ticks = logarithm(_round_steps(10**low, 10**high, most / (1 + span)), 1e-300)
        else:
            ticks = _round_steps(low, high, most)
        return [(1, [float(tick) for tick in ticks if low <= tick <= high])]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        """Return the tick labels, with real minus signs."""
        texts = (_log_tick(value) if self.log else f"{value + 0.0:.6g}" for value in values)
        return [text.replace("-", "−") for text in texts]


class _FillsTheView:
    """A mixin that gives the view as an item's bounds, so that pyqtgraph need not measure it every frame."""

    def boundingRect(self: Any) -> QRectF:
        return QRectF() if (view := self.getViewBox()) is None else QRectF(view.viewRect())


class _LiveCurve(_FillsTheView, pg.PlotCurveItem): ...  # type: ignore[misc]


class _LivePoints(_FillsTheView, pg.ScatterPlotItem): ...  # type: ignore[misc]


class Plot(pg.PlotItem):  # type: ignore[misc]
    """One pair of axes. If it is not `zoomable`, it ignores the mouse and its owner sets its range."""

    def __init__(self, zoomable: bool) -> None:
        super().__init__(axisItems={side: PlotAxis(side) for side in ("left", "bottom")}, enableMenu=False)
        self.setMouseEnabled(zoomable, zoomable)
        self._curve: Any = pg.PlotCurveItem if zoomable else _LiveCurve
        self._points: Any = pg.ScatterPlotItem if zoomable else _LivePoints
        self.showGrid(True, True, 0.16)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTickLevel=0, tickLength=0)
        metrics = QLabel().fontMetrics()
        self.getAxis("left").setWidth(metrics.horizontalAdvance("−0.0000") + metrics.height() + 6)
        self._fixed: tuple[float, float] | None = None
        self.range_padding = pg.PlotCurveItem(pen=pg.mkPen(None))
        """An invisible curve that widens the automatic range. It is not data, and is not saved."""
        self.addItem(self.range_padding)
        if not zoomable:
            self.hideButtons()
            self.disableAutoRange()

    def label(self, side: str, name: str, unit: str, log: bool = False) -> None:
        """Label the "left" or "bottom" axis. With `log`, the data along it must be log10 values."""
        axis, text = self.getAxis(side), html.escape(f"{name} ({unit})")
        if (axis.labelText, axis.log) != (text, log):
            axis.log, axis.picture = log, None
            axis.setLabel(text)
            axis.setToolTip(as_tip(explain(f"{name} ({unit})")))
            axis.resizeEvent()  # Centres the label.

    def share_bottom_axis(self) -> None:
        """Hide the bottom axis's values, because the plot below shows them."""
        self.getAxis("bottom").setStyle(showValues=False)
        self.getAxis("bottom").setHeight(6)

    def hold_range(self, low: float, high: float, least_span: float = 1e-9) -> None:
        """Make the y range cover `low` to `high`. It changes only if they leave it or fill little of it."""
        if not (math.isfinite(low) and math.isfinite(high)):
            return
        span, shown = max(high - low, least_span), self._fixed
        if shown is None or low < shown[0] or high > shown[1] or span < 0.35 * (shown[1] - shown[0]):
            middle = (low + high) / 2
            self.fix_range(middle - 0.7 * span, middle + 0.7 * span)

    def fix_range(self, low: float, high: float) -> None:
        """Set the y range to exactly `low` to `high`."""
        if self._fixed != (low, high):
            self._fixed = low, high
            self.setYRange(low, high, padding=0)

    def curve(self, colour: str | QColor, width: float = 1, dashed: bool = False, name: str = "") -> Any:
        """Add an empty line, and return it. `name` identifies the series in a saved file."""
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        pen = pg.mkPen(colour, width=width, style=style)
        item = self._curve(pen=pen, connect="finite", antialias=width > 1, name=name)
        self.addItem(item)
        return item

    def points(
        self, colour: str, symbol: str = "o", size: int = 6, hollow: bool = False, name: str = ""
    ) -> Any:
        """Add an empty set of markers, and return it. `name` identifies the series in a saved file."""
        brush = None if hollow else colour
        item = self._points(
            symbol=symbol, size=size, pen=pg.mkPen(colour), brush=pg.mkBrush(brush), name=name
        )
        self.addItem(item)
        return item

    def cover(self, values: Floats, least_span: float) -> None:
        """Widen the automatic range of both axes to include these values, so that the diagonal is in view."""
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (np.nan, np.nan)
        ends = (low + high) / 2 + max(high - low, least_span) * np.array([-0.5, 0.5])
        draw(self.range_padding, ends, ends)

    def guide(self, angle: float, at: float = 0.0) -> Any:
        """Add a dashed line through (0, `at`) at `angle` degrees, and return it."""
        pen = pg.mkPen("#8C8C8C", style=Qt.PenStyle.DashLine)
        line = pg.InfiniteLine((0, at), angle, pen=pen)
        line.setZValue(-1)
        self.addItem(line, ignoreBounds=True)
        return line


class Legend(QLabel):
    """A legend beside a figure, where it hides no data."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)

    def set_entries(self, entries: Iterable[tuple[str, str, str]]) -> None:
        """Show these entries, each as (colour, symbol, text)."""
        self.setText(legend_html(entries))


def legend_html(entries: Iterable[tuple[str, str, str]]) -> str:
    """Return legend entries, each (colour, symbol, text), as HTML with the text escaped."""
    return " &nbsp; ".join(
        f"<nobr><span style='color:{colour}'>{_GLYPHS.get(symbol, '●')}</span>&nbsp;"
        f"{html.escape(text).replace(' ', '&nbsp;')}</nobr>"
        for colour, symbol, text in entries
    )


def band_line(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the x and y of a line that zigzags between `low` and `high`, and so fills that band."""
    return np.repeat(x, 2), np.column_stack([low, high]).ravel()


def draw(curve: Any, x: Floats, y: Floats) -> None:
    """Set a curve's data, with gaps at NaN. A curve with no finite point is hidden, or pyqtgraph warns."""
    known = np.flatnonzero(np.isfinite(y) & np.isfinite(x))
    curve.setVisible(len(known) > 0)
    if len(known):
        span = slice(known[0], known[-1] + 1)
        unbroken = len(known) == span.stop - span.start  # Such a line is quicker to draw.
        curve.setData(x[span], y[span], connect="all" if unbroken else "finite", skipFiniteCheck=unbroken)
