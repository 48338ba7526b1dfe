"""A read-only table of text, the console's number format, and the table of scenes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PyQt6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from spadelab.analysis.presentation.measured_tables import flags_in_words
from spadelab.analysis.presentation.scene_points import Remark, ScenePoints
from spadelab.analysis.presentation.text_table import LengthUnit, is_share
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.uncertainty_budget import decimals_for
from spadelab.analysis.study import by_model
from spadelab.gui.session import Lengths
from spadelab.gui.widgets import as_tip
from spadelab.inference.responses.scene_models import PAIR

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
    estimates, which is the paper's method. Scenes of different models share the columns, and each estimate
    then has its name and unit.
    """
    labelled = any(scene.data.label is not None for scene in scenes)
    placed = not labelled or any(scene.data.label is None for scene in scenes)
    models = list(by_model(scenes)) or [PAIR]
    mixed, unit = len(models) > 1, LengthUnit(*lengths)
    header = ["Scene", *["Label"] * labelled, "Flags", *["Sources"] * labelled]
    titles = [*["95% interval", "Bins' mean"] * intervals, *["Reference"] * placed, "Scatter", "Bound"]
    for name in max((model.names for model in models), key=len):
        below = f"\n({'share' if is_share(name) else lengths.unit})"
        header += ["Estimate", *titles] if mixed else [title + below for title in (name, *titles)]

    def row(index: int) -> list[str]:
        scene, fit = scenes[index], scenes[index].shown
        points = ScenePoints([scene], fit.model.names)
        sources = "" if scene.sources is None else scene.sources.brief
        cells = [str(scene.data.index), *[scene.data.label or ""] * labelled, flags_in_words(fit.flags)]
        cells += [sources] * labelled
        for n, name in enumerate(points.names):
            best, interval, mean, reference, sigma, crb = _parameter_cells(points, n, lengths)
            if not points.fixed[0, n] and (not fit.determined[n] if intervals else fit.faults):
                best, interval, mean = f"({best.rstrip('*')})", "not determined", mean.rstrip("*")
            if not intervals:
                best = best.rstrip("*")
            cells.append(f"{name} = {best}{unit.suffix(name)}" if mixed else best)
            cells += [*[interval, mean] * intervals, *[reference] * placed, sigma, crb]
        return cells + [""] * (len(header) - len(cells))

    def tip(index: int) -> str:
        scene, fit = scenes[index], scenes[index].shown
        lines = [flag.explanation for flag in fit.flags] + ([scene.sources.words] if scene.sources else [])
        lines += fit.statement if scene.data.label is not None or fit.model.known else []
        found = ScenePoints([scene], fit.model.names).remarks()
        remarks = (each for each in found if intervals or each is Remark.BELOW_BOUND)
        return "\n".join([*lines, *(f"* {each.explanation}" for each in remarks)])

    table.fill_lazily(header, len(scenes), row, tip)
    # Only the first rows were measured, and those may have no flags.
    widest = max(
        (table.fontMetrics().horizontalAdvance(", ".join(s.shown.flags)) for s in scenes if s.flags),
        default=0,
    )
    section = header.index("Flags")
    table.setColumnWidth(section, max(table.columnWidth(section), widest + 12))


def _parameter_cells(points: ScenePoints, n: int, lengths: Lengths) -> list[str]:
    """Return the estimate, interval, bins' mean, reference, scatter and bound of one scene's parameter."""
    share, remarks = is_share(points.names[n]), points.remarks()
    arrays = points.value, points.low, points.high, points.mean, points.reference, points.sigma, points.crb
    values = np.array(arrays)[:, 0, n] * (1.0 if share else lengths.factor)
    places = lengths.decimals(2 if share else 0)
    if share and 0 < values[0] < 1:
        # Three digits of the fainter source's share.
        places = decimals_for(min(values[0], 1 - values[0]) / 10, places)
    best, low, high, mean, reference = (number(x, places, "" if share else "+") for x in values[:5])
    if points.fixed[0, n]:
        return [best, KNOWN, "", reference, KNOWN, ""]
    # A scatter is never rounded to zero.
    fine = decimals_for(10 * values[5:].min(), places) if np.isfinite(values[5:]).all() else places
    sigma, crb = (KNOWN, "") if points.known[0, n] else (number(each, fine) for each in values[5:])
    star = {remark: "*" * bool(remark in remarks and remarks[remark][0, n]) for remark in Remark}
    best, mean = best + star[Remark.BEST_AT_EDGE], mean + star[Remark.MEAN_AT_EDGE]
    return [best, f"{low} to {high}", mean, reference, sigma + star[Remark.BELOW_BOUND], crb]
