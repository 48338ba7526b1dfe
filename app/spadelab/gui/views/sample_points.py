"""An editor for the points of a simulated sample, with a row for each."""

from functools import partial
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QGridLayout, QPushButton, QWidget

from spadelab.bench.sample import MAX_POINTS
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.point_draft import NUMBERS, PointDraft, PointDrafts, read_points
from spadelab.gui.widgets import Text, as_tip, column, hint, holder, row

_SOURCES = [("Auto", None), ("1", 1), ("2", 2)]
_HEADINGS = ("x (w₀)", "y (w₀)", "Share", "Source")
_HELP = "Empty shares are equal. Auto is source 2 for the second of two points, and otherwise source 1."


class PointsEditor(QWidget):
    """A table of points. Each edit changes `drafts`, and emits them as `edited`."""

    edited = pyqtSignal(object, arguments=["drafts"])

    def __init__(self, drafts: PointDrafts) -> None:
        super().__init__()
        self.drafts = drafts
        self.rows: list[dict[str, Any]] = []
        """Each point's inputs by key, and its button under "remove"."""
        self.add = QPushButton("Add a point")
        self.add.clicked.connect(lambda: self._replace((*self.drafts, PointDraft())))
        self._table = QWidget()
        self._column = column(self._table, row(self.add, None), hint(_HELP))
        self._column.setContentsMargins(0, 0, 0, 0)
        self.setLayout(self._column)
        self._rebuild()

    def points(self) -> list[dict[str, float]]:
        """Return the points as a plan holds them, or raise `InputError`."""
        return read_points(self.drafts)

    def _rebuild(self) -> None:
        grid = QGridLayout()
        grid.setSpacing(3)
        grid.setContentsMargins(0, 0, 0, 0)
        self.rows = [self._inputs(index) for index in range(len(self.drafts))]
        for place, title in enumerate(_HEADINGS if self.rows else ("No points",)):
            grid.addWidget(Text(title), 0, place)
        for line, inputs in enumerate(self.rows, 1):
            for place, widget in enumerate(inputs.values()):
                grid.addWidget(widget, line, place)
        grid.setColumnStretch(len(_HEADINGS) + 1, 1)
        old, self._table = self._table, holder(grid)
        self._column.replaceWidget(old, self._table)
        old.hide()
        old.deleteLater()
        self.add.setEnabled(len(self.drafts) < MAX_POINTS)

    def _inputs(self, index: int) -> dict[str, Any]:
        draft, name, inputs = self.drafts[index], f"Point {index + 1}", dict[str, Any]()
        for key, limits in NUMBERS.items():
            field = inputs[key] = NumberField(
                f"{name}, {key}", getattr(draft, key), *limits, optional=key != "x"
            )
            field.setFixedWidth(field.fontMetrics().horizontalAdvance("0" * 6) + 12)
            field.textEdited.connect(partial(self._keep, index, key))
        source = inputs["source"] = Choice(f"{name}, source", _SOURCES, draft.source)
        source.currentIndexChanged.connect(lambda: self._keep(index, "source", source.value))
        remove = inputs["remove"] = QPushButton("×")
        remove.setStyleSheet("QPushButton { padding-left: 6px; padding-right: 6px; }")
        remove.setAccessibleName(f"Remove point {index + 1}")
        remove.setToolTip(as_tip(remove.accessibleName()))
        remove.clicked.connect(lambda: self._replace(self.drafts[:index] + self.drafts[index + 1 :]))
        return inputs

    def _keep(self, index: int, key: str, value: Any) -> None:
        changed = self.drafts[index]._replace(**{key: value})
        self.drafts = (*self.drafts[:index], changed, *self.drafts[index + 1 :])
        self.edited.emit(self.drafts)

    def _replace(self, drafts: PointDrafts) -> None:
        self.drafts = drafts
        self._rebuild()
        self.edited.emit(drafts)
