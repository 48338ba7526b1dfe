"""Tables of text, and those that the console makes of scenes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PyQt6.QtCore import QAbstractTableModel, QModelIndex, Qt
from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from spadelab.analysis.scenes import PARAMETERS, SceneResult
from spadelab.gui.session import Lengths
from spadelab.gui.widgets import as_tip

_TOP = QModelIndex()
_ROWS_MEASURED = 30


class _Model(QAbstractTableModel):
    """Rows are made when they are looked at, so that 20,000 scenes cost no more than twenty."""

    def __init__(self) -> None:
        super().__init__()
        self.header: Sequence[str] = ()
        self.count = 0
        self.row: Callable[[int], Sequence[str]] = lambda index: ()
        self.tip: Callable[[int], str] = lambda index: ""
        self.made: dict[int, Sequence[str]] = {}

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return self.count

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.header)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.header[section] if wanted else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            if index.row() not in self.made:
                self.made[index.row()] = self.row(index.row())
            return self.made[index.row()][index.column()]
        return as_tip(self.tip(index.row())) if role == Qt.ItemDataRole.ToolTipRole else None


class Table(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self._model = _Model()
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        columns, rows = self.horizontalHeader(), self.verticalHeader()
        assert columns is not None
        assert rows is not None
        rows.hide()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setDefaultSectionSize(self.fontMetrics().height() + 8)
        columns.setStretchLastSection(True)
        columns.setHighlightSections(False)
        columns.setResizeContentsPrecision(_ROWS_MEASURED)
        columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)

    def rows(self) -> list[Sequence[str]]:
        return [self._model.row(index) for index in range(self._model.count)]

    def fill(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.fill_lazily(header, len(rows), rows.__getitem__)

    def fill_lazily(
        self,
        header: Sequence[str],
        count: int,
        row: Callable[[int], Sequence[str]],
        tip: Callable[[int], str] = lambda index: "",
    ) -> None:
        model, current = self._model, self.currentIndex().row()
        measure = header != model.header or model.count < _ROWS_MEASURED
        model.beginResetModel()
        model.header, model.count, model.row, model.tip, model.made = header, count, row, tip, {}
        model.endResetModel()
        if measure:
            self.resizeColumnsToContents()
        if 0 <= current < count:
            self.setAutoScroll(False)
            self.selectRow(current)
            self.setAutoScroll(True)


def number(value: float, decimals: int, sign: str = "") -> str:
    if np.isnan(value):
        return "–"
    return f"{value:{sign}z.{decimals}f}".replace("-", "−").replace("inf", "∞")


def fill_with_scenes(table: Table, scenes: Sequence[SceneResult], lengths: Lengths, intervals: bool) -> None:
    header = ["Scene", "Flags"]
    for name, unit in zip(PARAMETERS, lengths.units, strict=True):
        header += [
            f"{name} ({unit})",
            *(["95% interval"] if intervals else []),
            "Reference",
            "Scatter",
            "Bound",
        ]

    def row(index: int) -> list[str]:
        scene = scenes[index]
        cells = [str(scene.data.index), ", ".join(flag.replace("_", " ") for flag in scene.flags)]
        triples = scene.mean, scene.low, scene.high, scene.data.reference, scene.sigma, scene.crb
        for n, values in enumerate((np.array(triples) * lengths.factors).T):
            places = lengths.decimals(n)
            mean, low, high, reference = (number(each, places, "+" if n < 2 else "") for each in values[:4])
            if intervals:
                cells += (
                    [mean, f"{low} to {high}"] if scene.determined[n] else [f"({mean})", "not determined"]
                )
            else:
                cells.append(f"({mean})" if scene.flags else mean)
            cells += [reference, *(number(each, places) for each in values[4:])]
        return cells

    def tip(index: int) -> str:
        return "\n".join(flag.explanation for flag in scenes[index].flags)

    table.fill_lazily(header, len(scenes), row, tip)
