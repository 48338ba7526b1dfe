"""The table of scenes, with a choice of its columns and a key to its marks."""

from collections.abc import Sequence

from PyQt6.QtCore import QEvent, QObject
from PyQt6.QtWidgets import QWidget

from spadelab.analysis.presentation.scene_rows import COLUMN_SETS, KEY, SceneRows
from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.scene.data import SceneResult
from spadelab.gui.fields import Choice
from spadelab.gui.session import Lengths
from spadelab.gui.views.tables import TableView
from spadelab.gui.widgets import column, hint, row


class SceneTable(QWidget):
    """A row for each scene. All of its columns would not fit a screen, so it shows one set at a time."""

    def __init__(self) -> None:
        super().__init__()
        self.table, self.key = TableView(), hint(KEY)
        self.columns = Choice("Columns", COLUMN_SETS.items())
        self.columns.currentIndexChanged.connect(self._fill)
        self.table.heads.setStretchLastSection(False)
        if (bar := self.table.verticalScrollBar()) is not None:
            bar.valueChanged.connect(self.table.spread_columns)
        if (viewport := self.table.viewport()) is not None:
            viewport.installEventFilter(self)
        self._scenes: Sequence[SceneResult] = ()
        self._lengths = Lengths()
        self.setLayout(column(self.table, row(self.columns, self.key, grow=[self.key]), grow=[self.table]))

    def show_scenes(self, scenes: Sequence[SceneResult], lengths: Lengths) -> None:
        """Replace the rows."""
        self._scenes, self._lengths = scenes, lengths
        self._fill()

    def _fill(self) -> None:
        unit = LengthUnit(*self._lengths)
        rows = SceneRows(self._scenes, self.columns.value, unit, self._lengths.decimals())
        self.table.fill_lazily(rows.header, len(self._scenes), rows.cells, rows.explanation)
        self.table.spread_columns()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Fit the columns again when the table's visible area changes size."""
        if event is not None and event.type() is QEvent.Type.Resize:
            self.table.spread_columns()
        return False
