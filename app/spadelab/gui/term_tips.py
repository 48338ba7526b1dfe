"""Gives each control whose label uses a term of the glossary its meaning as a tool tip."""

from PyQt6.QtWidgets import QAbstractButton, QComboBox, QLabel, QTabBar, QWidget

from spadelab.glossary import explain
from spadelab.gui.widgets import as_tip

# A longer text is a sentence, and no label.
_LONGEST_LABEL = 60


def explain_terms(root: QWidget) -> None:
    """Add the meanings to the tool tips within `root`. Call it again after adding controls."""
    for widget in root.findChildren(QWidget):
        if isinstance(widget, QTabBar):
            for index in range(widget.count()):
                widget.setTabToolTip(index, _extended(widget.tabToolTip(index), widget.tabText(index)))
        elif isinstance(widget, QLabel | QAbstractButton):
            widget.setToolTip(_extended(widget.toolTip(), widget.text()))
        elif isinstance(widget, QComboBox):
            widget.setToolTip(_extended(widget.toolTip(), widget.accessibleName()))


def _extended(tip: str, label: str) -> str:
    meanings = as_tip(explain(label)) if len(label) <= _LONGEST_LABEL else ""
    if meanings in tip:
        return tip
    return (tip if tip.startswith("<p") else as_tip(tip)) + meanings
