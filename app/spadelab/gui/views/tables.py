"""A read-only table of text, the console's number format, and the table of scenes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PyQt6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from spadelab.analysis.presentation.scene_points import Remark, ScenePoints
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.gui.session import Lengths
from spadelab.gui.widgets import as_tip

_TOP = QModelIndex()
_ROWS_MEASURED = 30
_ROOM_FOR_ARROW = 28


class _Model(QAbstractTableModel):
    """A model that makes each row when it is first shown, so that a long table opens quickly."""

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


class TableView(QTableView):
    """A read-only table of text, in which whole rows are selected."""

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
        self.heads = columns
        rows.hide()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setDefaultSectionSize(self.fontMetrics().height() + 8)
        columns.setStretchLastSection(True)
        columns.setHighlightSections(False)
        columns.setResizeContentsPrecision(_ROWS_MEASURED)
        columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)

    def rows(self) -> list[Sequence[str]]:
        """Return the text of every row."""
        return [self._model.row(index) for index in range(self._model.count)]

    def chosen_rows(self) -> list[int]:
        """Return the indices of the selected rows, in ascending order."""
        selection = self.selectionModel()
        return [] if selection is None else sorted(index.row() for index in selection.selectedRows())

    def choose_rows(self, rows: Sequence[int]) -> None:
        """Select these rows, at least one, without scrolling."""
        model, selection, chosen = self._model, self.selectionModel(), QItemSelection()
        if selection is None or not model.count:
            return
        for each in rows:
            chosen.select(model.index(each, 0), model.index(each, len(model.header) - 1))
        self.setAutoScroll(False)
        selection.setCurrentIndex(model.index(rows[0], 0), QItemSelectionModel.SelectionFlag.NoUpdate)
        selection.select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        self.setAutoScroll(True)

    def fit_columns(self, widest: int) -> None:
        """Fit each column to its content, up to `widest` pixels. The last takes the room that is left."""
        last = len(self._model.header) - 1

        def head(section: int) -> int:
            return self.fontMetrics().horizontalAdvance(self._model.header[section]) + _ROOM_FOR_ARROW

        for section in range(last):
            wanted = max(self.sizeHintForColumn(section) + 6, head(section))
            self.setColumnWidth(section, min(wanted, widest))
        self.setColumnWidth(last, head(last))

    def fill(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Replace the table's content."""
        self.fill_lazily(header, len(rows), rows.__getitem__)

    def fill_lazily(
        self,
        header: Sequence[str],
        count: int,
        row: Callable[[int], Sequence[str]],
        tip: Callable[[int], str] = lambda index: "",
    ) -> None:
        """Replace the content with `count` rows.

        `row` and `tip` give a row's cells and tooltip when needed.
        """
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
    """Return a number as text with a real minus sign, "–" for NaN and "∞" for infinity.

    With `sign` set to "+", a positive number shows its sign too.
    """
    if np.isnan(value):
        return "–"
    return f"{value:{sign}z.{decimals}f}".replace("-", "−").replace("inf", "∞")


def fill_with_scenes(
    table: TableView, scenes: Sequence[SceneResult], lengths: Lengths, intervals: bool
) -> None:
    """Fill the table with a row for each scene.

    With `intervals`, each best estimate is followed by its 95% interval and by the mean of the single bins'
    estimates, which is the paper's method.
    """
    labelled = any(scene.data.label is not None for scene in scenes)
    placed = not labelled or any(scene.data.label is None for scene in scenes)
    header = ["Scene", *["Label"] * labelled, "Flags", *["Sources"] * labelled]
    for name, unit in zip(PARAMETERS, lengths.units, strict=True):
        titles = [
            name,
            *["95% interval", "Bins' mean"] * intervals,
            *["Reference"] * placed,
            "Scatter",
            "Bound",
        ]
        header += [f"{title}\n({unit})" for title in titles]

    def row(index: int) -> list[str]:
        scene = scenes[index]
        points, flags = ScenePoints([scene]), ", ".join(flag.replace("_", " ") for flag in scene.flags)
        remarks = points.remarks()
        sources = "" if scene.sources is None else scene.sources.brief
        cells = [str(scene.data.index), *[scene.data.label or ""] * labelled, flags, *[sources] * labelled]
        triples = (
            points.value,
            points.low,
            points.high,
            points.mean,
            points.reference,
            points.sigma,
            points.crb,
        )
        for n, values in enumerate((np.vstack(triples) * lengths.factors).T):
            places = lengths.decimals(n)
            best, low, high, mean, reference = (number(x, places, "+" if n < 2 else "") for x in values[:5])
            sigma, crb = (number(each, places) for each in values[5:])
            star = {remark: "*" * bool(remark in remarks and remarks[remark][0, n]) for remark in Remark}
            if not intervals:
                cells.append(f"({best})" if scene.faults else best)
            elif scene.determined[n]:
                cells += [
                    best + star[Remark.BEST_AT_EDGE],
                    f"{low} to {high}",
                    mean + star[Remark.MEAN_AT_EDGE],
                ]
            else:
                cells += [f"({best})", "not determined", mean]
            cells += [*[reference] * placed, sigma + star[Remark.BELOW_BOUND], crb]
        return cells

    def tip(index: int) -> str:
        scene = scenes[index]
        lines = [flag.explanation for flag in scene.flags] + ([scene.sources.words] if scene.sources else [])
        remarks = (each for each in ScenePoints([scene]).remarks() if intervals or each is Remark.BELOW_BOUND)
        return "\n".join([*lines, *(f"* {each.explanation}" for each in remarks)])

    table.fill_lazily(header, len(scenes), row, tip)
    # Only the first rows were measured, and those may have no flags.
    widest = max(
        (table.fontMetrics().horizontalAdvance(", ".join(s.flags)) for s in scenes if s.flags), default=0
    )
    section = header.index("Flags")
    table.setColumnWidth(section, max(table.columnWidth(section), widest + 12))
