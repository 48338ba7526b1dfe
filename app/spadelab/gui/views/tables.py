"""A read-only table of text."""

from collections.abc import Callable, Sequence
from typing import Any

from PyQt6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from spadelab.glossary import explain
from spadelab.gui.widgets import as_tip

_TOP = QModelIndex()
_ROWS_MEASURED = 30
_ROOM_FOR_ARROW = 28
_WIDEST_GAP = 40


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
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Qt.ItemDataRole.ToolTipRole:
            return as_tip(explain(self.header[section]))
        return self.header[section] if role == Qt.ItemDataRole.DisplayRole else None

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

    def spread_columns(self) -> None:
        """Fit the columns to the rows in view, and share out the spare width. The last takes what is left."""
        sections, viewport = range(len(self._model.header)), self.viewport()
        if not sections or viewport is None:
            return
        widths = [max(self.heads.sectionSizeHint(each), self.sizeHintForColumn(each)) for each in sections]
        spare = max(viewport.width() - sum(widths), 0)
        gap = min(spare // len(widths), _WIDEST_GAP)
        widths[-1] += spare - gap * len(widths)
        for section, width in enumerate(widths):
            self.setColumnWidth(section, width + gap)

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
