"""Converts a figure into a picture, or into a table of the numbers that it shows."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QBuffer, QRectF, QSize
from PyQt6.QtGui import QAbstractTextDocumentLayout, QColor, QImage, QPainter, QPalette, QTextDocument
from PyQt6.QtSvg import QSvgGenerator

from spadelab.formatting import SIMULATED_MARK
from spadelab.gui.theme import Theme
from spadelab.gui.views.plots import Plot

HEADER = (
    "plot", "series", "x_quantity", "x", "y_quantity", "y", "y_low", "y_high", "z_quantity", "z", "simulated",
)  # fmt: skip
"""The columns of a saved table. z is the value of a colour map, and y_low and y_high end an error bar."""
_PNG_PIXEL_RATIO = 2


def render_picture(
    figure: pg.GraphicsLayoutWidget, legend_html: str, theme: Theme, kind: str, simulated: bool
) -> bytes:
    """Return the figure as it is now, with its legend below, as the bytes of a "png" or "svg" file.

    The legend of a `simulated` figure begins with a mark that says so.
    """
    if simulated:
        legend_html = f"<b style='color:#D55E00'>{SIMULATED_MARK}</b> &nbsp; {legend_html}"
    legend = QTextDocument()
    legend.setDefaultFont(figure.font())
    legend.setHtml(legend_html)
    legend.setTextWidth(figure.width())
    size = QSize(figure.width(), figure.height() + (0 if legend.isEmpty() else round(legend.size().height())))
    buffer = QBuffer()
    canvas: QImage | QSvgGenerator
    if kind == "svg":
        canvas = QSvgGenerator()
        canvas.setOutputDevice(buffer)
        canvas.setSize(size)
        canvas.setViewBox(QRectF(0, 0, size.width(), size.height()))
        canvas.setResolution(figure.logicalDpiX())
    else:
        canvas = QImage(size * _PNG_PIXEL_RATIO, QImage.Format.Format_RGB32)
        canvas.setDevicePixelRatio(_PNG_PIXEL_RATIO)
    items = [item for item in figure.scene().items() if hasattr(item, "setExportMode")]
    area = QRectF(0, 0, figure.width(), figure.height())
    with QPainter(canvas) as painter:
        painter.fillRect(0, 0, size.width(), size.height(), QColor(theme.base))
        try:
            for item in items:  # Symbols are drawn as shapes, and not from their cached pixels.
                item.setExportMode(True, {"antialias": True})
            figure.scene().render(painter, area, figure.mapToScene(figure.rect()).boundingRect())
        finally:
            for item in items:
                item.setExportMode(False)
        painter.translate(0, figure.height())
        context = QAbstractTextDocumentLayout.PaintContext()
        context.palette.setColor(QPalette.ColorRole.Text, QColor(theme.text))
        if (layout := legend.documentLayout()) is not None:
            layout.draw(painter, context)
    if isinstance(canvas, QImage):
        canvas.save(buffer, "PNG")
    return buffer.data().data()


def plotted_values(
    figure: pg.GraphicsLayoutWidget, plots: Sequence[Plot], simulated: bool
) -> list[list[object]]:
    """Return a row of `HEADER` for each point drawn. A logarithmic axis gives values, not logarithms."""
    # A plot without a vertical axis is the colour scale of the others.
    scales = [plot for plot in plots if not plot.getAxis("left").isVisible()]
    depth = scales[0].getAxis("bottom") if scales else None
    rows: list[list[object]] = []
    for number, plot in enumerate((each for each in plots if each not in scales and each.isVisible()), 1):
        across, up = _bottom_axis(figure, plot), plot.getAxis("left")
        for count, (item, columns) in enumerate(_series(plot), 1):
            name = getattr(item, "opts", {}).get("name") or f"series {count}"
            axes = {"x": across, "y": up, "y_low": up, "y_high": up, "z": depth}
            values = {key: _values(axes[key], each) for key, each in columns.items()}
            fixed = {"plot": number, "series": name, "x_quantity": _label(across), "y_quantity": _label(up)}
            fixed["simulated"] = simulated
            fixed["z_quantity"] = _label(depth) if "z" in values else None
            for index in np.flatnonzero(np.isfinite(values["x"]) & np.isfinite(values["y"])):
                rows.append(
                    [float(values[key][index]) if key in values else fixed.get(key) for key in HEADER]
                )
    return rows


def _series(plot: Plot) -> Iterator[tuple[Any, dict[str, Any]]]:
    for item in plot.items:
        if not item.isVisible() or item is plot.range_padding:
            continue
        if isinstance(item, pg.ErrorBarItem):
            if (x := item.opts["x"]) is not None and len(x):
                y, height = item.opts["y"], item.opts["height"]
                down, up = (item.opts["bottom"], item.opts["top"]) if height is None else (height / 2,) * 2
                yield item, {"x": x, "y": y, "y_low": y - down, "y_high": y + up}
        elif isinstance(item, pg.ImageItem):
            if item.image is not None:
                z = item.image if item.axisOrder == "row-major" else item.image.T
                box = item.mapRectToParent(item.boundingRect())
                ys, xs = (np.indices(z.shape).T + 0.5).T / np.reshape(z.shape, (2, 1, 1))
                yield item, {"x": box.left() + xs * box.width(), "y": box.top() + ys * box.height(), "z": z}
        elif hasattr(item, "getData"):
            x, y = item.getData()
            if x is not None and len(x):
                # A histogram has one edge more than it has bins.
                yield item, {"x": (x[1:] + x[:-1]) / 2 if len(x) == len(y) + 1 else x, "y": y}


def _bottom_axis(figure: pg.GraphicsLayoutWidget, plot: Plot) -> Any:
    """Return the plot's own bottom axis, or the one that it shares with a plot below."""
    ((row, column), *_) = figure.ci.items[plot]
    while not plot.getAxis("bottom").labelText and (below := figure.ci.getItem(row := row + 1, column)):
        plot = below
    return plot.getAxis("bottom")


def _values(axis: Any, drawn: Any) -> Any:
    flat = np.asarray(drawn, dtype=float).ravel()
    return 10**flat if axis is not None and axis.log else flat


def _label(axis: Any) -> str:
    return "" if axis is None else html.unescape(axis.labelText)
