"""Finds text that a window cuts off."""

from PyQt6.QtWidgets import (
    QCheckBox,
    QLabel,
    QPushButton,
    QScrollArea,
    QWidget,
)

from spadelab.gui.widgets import OneLineLabel


def clipped(window):
    """The text of each visible label or button that does not fit, and each page that scrolls sideways."""
    shown = (each for each in window.findChildren(QWidget) if each.isVisible() and each.window() is window)
    return [what for each in shown if (what := _cut(each))]


def _shows_something(widget):
    return widget.isVisible() and not (isinstance(widget, QLabel) and not widget.text())


def _is_covered(widget):
    """By a neighbour, or by the edge of its parent."""
    parent, place = widget.parentWidget(), widget.geometry()
    beside = (each for each in parent.children() if isinstance(each, QWidget) and each is not widget)
    overlaps = any(_shows_something(each) and each.geometry().intersects(place) for each in beside)
    return overlaps or not parent.rect().contains(place)


def _cut(widget):
    if isinstance(widget, QLabel | QPushButton) and widget.text() and _is_covered(widget):
        return widget.text()
    if isinstance(widget, OneLineLabel):
        return widget.is_cut and widget.text()
    if isinstance(widget, QLabel) and widget.wordWrap():
        return widget.heightForWidth(widget.width()) > widget.height() + 1 and widget.text()
    if isinstance(widget, QLabel | QPushButton | QCheckBox):
        return widget.sizeHint().width() > widget.width() + 1 and widget.text()
    if isinstance(widget, QScrollArea) and widget.horizontalScrollBar().isVisible():
        return f"a {type(widget).__name__} in {type(widget.parent()).__name__} scrolls sideways"
    return ""
