"""A grid of plots, with a menu that saves it as a picture or as numbers."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QContextMenuEvent
from PyQt6.QtWidgets import QMenu, QToolButton

from spadelab.errors import InputError
from spadelab.gui.dialogs import choose_path
from spadelab.gui.session import WindowSession
from spadelab.gui.views.plots import Legend, Plot, legend_html
from spadelab.gui.views.saving import HEADER, plotted_values, render_picture
from spadelab.gui.widgets import panel_around
from spadelab.records.exports import replacing
from spadelab.tables.csv_output import write_csv


class Figure(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """A grid of plots, which its corner button or context menu saves.

    `name` begins the suggested file name.
    """

    save: QToolButton | None = None

    def __init__(self, session: WindowSession, name: str = "plot") -> None:
        super().__init__()
        self.session, self._name = session, name
        self.plots: list[Plot] = []
        self.menu = QMenu(self)
        for text, action in (
            ("Save as a picture (PNG)…", partial(self._save_picture, "png")),
            ("Save as a drawing (SVG)…", partial(self._save_picture, "svg")),
            ("Save as numbers (CSV)…", self._save_numbers),
        ):
            self.menu.addAction(text, partial(session.attempt, action))
        self.save = QToolButton(self)
        self.save.setObjectName("save")
        self.save.setText("↓")
        self.save.setAccessibleName("Save this plot")
        self.save.setToolTip("Save this plot, as a picture or as numbers")
        self.save.setFixedSize(16, 18)
        self.save.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.save.clicked.connect(lambda: self.menu.popup(self.mapToGlobal(self.rect().topRight())))
        self.ci.setContentsMargins(2, 10, 16, 2)
        self.ci.setSpacing(8)
        self.setMinimumSize(160, 110)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        session.restyled.connect(self._restyle)

    def add_plot(self, row: int, column: int = 0, zoomable: bool = True) -> Plot:
        """Add a plot to the grid, and return it.

        A live plot is not `zoomable`, and its owner sets its range.
        """
        plot = Plot(zoomable)
        self.ci.addItem(plot, row, column)
        self.plots.append(plot)
        self._restyle([plot])
        return plot

    def place(self, plot: Plot, cell: tuple[int, int] | None) -> None:
        """Take a plot out of the grid for None, or put it back at (row, column)."""
        if cell is None and plot in self.plots:
            self.ci.removeItem(plot)
            self.plots.remove(plot)
        elif cell is not None and plot not in self.plots:
            self.ci.addItem(plot, *cell)
            self.plots.append(plot)
            self._restyle([plot])

    def legend(self) -> str:
        """Return the legend as HTML: that of the `Legend` widgets beside it, or else its curves' names."""
        parent, direct = self.parentWidget(), Qt.FindChildOption.FindDirectChildrenOnly
        if keys := [key.text() for key in (parent.findChildren(Legend, options=direct) if parent else ())]:
            return "<br>".join(keys)
        curves = (item for plot in self.plots for item in plot.items if _is_named(item))
        return legend_html(
            dict.fromkeys((item.opts["pen"].color().name(), "line", item.name()) for item in curves)
        )

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if self.save is not None:
            self.save.move(self.width() - self.save.width(), 0)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self.menu.popup(event.globalPos())

    def _simulated(self) -> bool:
        panel = panel_around(self)
        return self.session.controller.simulated if panel is None else panel.shows_simulated_data()

    def _save_picture(self, kind: str) -> None:
        content = render_picture(self, self.legend(), self.session.theme, kind, self._simulated())

        def write(path: Path) -> None:
            with replacing(path) as draft:
                draft.write_bytes(content)

        self._save(kind, write)

    def _save_numbers(self) -> None:
        if not (rows := plotted_values(self, self.plots, self._simulated())):
            raise InputError("The plot is empty, so there are no numbers to save.")
        self._save("csv", lambda path: write_csv(path, HEADER, rows))

    def _save(self, kind: str, write: Callable[[Path], None]) -> None:
        """Ask for a file name, and call `write` with it.

        The content is captured before this, because a live plot moves on while the name is typed.
        """

        def chosen(path: Path) -> None:
            if path.suffix.lower() != f".{kind}":
                raise InputError(
                    f"{path.name} would hold {kind.upper()}. Give it a name that ends in .{kind}."
                )
            self.session.write(path, write)

        name = f"{self._name}-{time.strftime('%Y%m%d-%H%M%S')}.{kind}"
        start = self.session.controller.workspace.home / "plots" / name
        choose_path(self, "save", "Save the plot", start, chosen, f"{kind.upper()} files (*.{kind})")

    def _restyle(self, plots: Iterable[Plot] | None = None) -> None:
        theme = self.session.theme
        self.setBackground(theme.base)
        for plot in plots or self.plots:
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(theme.muted)
                plot.getAxis(side).setTextPen(theme.muted)


def _is_named(item: Any) -> bool:
    return isinstance(item, pg.PlotCurveItem | pg.ScatterPlotItem) and item.isVisible() and bool(item.name())
