"""The list of a plan's steps, in which each sweep is a block with its steps indented inside it."""

from collections.abc import Sequence

from PyQt6.QtCore import QItemSelectionModel, QModelIndex, QRect, QSize, Qt, pyqtSignal
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from spadelab.gui.plan_outline import Row
from spadelab.gui.row_titles import row_titles
from spadelab.gui.sweep_draft import Draft, SweepDraft

_INDENT, _BAR, _PADDING = 14, 3, 3
_TINT_ALPHA = 28
_WRAPPED = Qt.TextFlag.TextWordWrap | Qt.AlignmentFlag.AlignVCenter


class StepList(QListWidget):
    """Shows rows, of which several may be selected. It emits `chosen` when the user changes the selection."""

    chosen = pyqtSignal(arguments=[])

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.setAccessibleName("Steps")
        self.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setWordWrap(True)
        self.setItemDelegate(_BlockPainter(self))
        self.itemSelectionChanged.connect(self.chosen)

    @property
    def selection(self) -> list[int]:
        """The indices of the selected rows, in order."""
        return sorted(index.row() for index in self.selectedIndexes())

    @property
    def selected_steps(self) -> list[Draft]:
        """The steps of the selected rows, in order."""
        return [self.rows[index].step for index in self.selection]

    def setCurrentRow(
        self,
        row: int,
        command: QItemSelectionModel.SelectionFlag = QItemSelectionModel.SelectionFlag.ClearAndSelect,
    ) -> None:
        """Make a row the current one, and by default the only one that is selected."""
        super().setCurrentRow(row, command)

    def show_rows(self, rows: Sequence[Row], selection: Sequence[int]) -> None:
        """Show these rows with those at these indices selected, without emitting `chosen`."""
        self.blockSignals(True)
        self.rows = list(rows)
        # The items are kept, so that the list does not scroll.
        while self.count() > len(rows):
            self.takeItem(self.count() - 1)
        self.addItems([""] * (len(rows) - self.count()))
        self.retitle()
        self.clearSelection()
        for index in reversed([index for index in selection if index < len(rows)]):
            self.setCurrentRow(index, QItemSelectionModel.SelectionFlag.Select)
        self.blockSignals(False)

    def retitle(self) -> None:
        """Bring the rows' titles up to date."""
        for index, (row, title) in enumerate(zip(self.rows, row_titles(self.rows), strict=True)):
            item: QListWidgetItem | None = self.item(index)
            assert item is not None
            item.setText(f"{row.number}{'' if row.sweeps else '.'} {title}")
        self.scheduleDelayedItemsLayout()


class _BlockPainter(QStyledItemDelegate):
    """Draws a row with a tint and a bar for each sweep that it belongs to."""

    def __init__(self, steps: StepList) -> None:
        super().__init__(steps)
        self._steps = steps

    def _depth(self, index: QModelIndex) -> tuple[int, int]:
        """Return the number of blocks that a row belongs to, and the indent of its text in pixels."""
        if index.row() >= len(self._steps.rows):
            return 0, 0
        row = self._steps.rows[index.row()]
        is_sweep = isinstance(row.step, SweepDraft)
        return len(row.sweeps) + is_sweep, len(row.sweeps) * _INDENT + _PADDING + 2 * _BAR * bool(
            row.sweeps or is_sweep
        )

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        viewport = self._steps.viewport()
        assert viewport is not None
        room = QRect(0, 0, max(viewport.width() - self._depth(index)[1] - _PADDING, 40), 0)
        return QSize(
            40, option.fontMetrics.boundingRect(room, _WRAPPED, index.data()).height() + 2 * _PADDING
        )

    def paint(self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex) -> None:
        assert painter is not None
        (blocks, indent), area, palette = self._depth(index), option.rect, self._steps.palette()
        accent, selected = palette.highlight().color(), QStyle.StateFlag.State_Selected in option.state
        tint = palette.highlight().color()
        tint.setAlpha(_TINT_ALPHA)
        for level in range(blocks):
            painter.fillRect(area.adjusted(level * _INDENT, 0, 0, 0), tint)
            painter.fillRect(QRect(area.left() + level * _INDENT, area.top(), _BAR, area.height()), accent)
        if selected:
            painter.fillRect(area.adjusted(indent - _PADDING, 0, 0, 0), accent)
        painter.save()
        painter.setPen((palette.highlightedText() if selected else palette.text()).color())
        painter.drawText(area.adjusted(indent, 0, -_PADDING, 0), _WRAPPED, index.data())
        painter.restore()
