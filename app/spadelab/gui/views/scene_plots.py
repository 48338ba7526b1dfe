"""Scenes as plots: estimate against reference, and scatter against bound."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QCheckBox, QWidget

from spadelab.analysis.presentation.scene_points import Remark, ScenePoints, named_series
from spadelab.analysis.presentation.text_table import LengthUnit, is_share
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import by_model, fitted_names
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES, SYMBOLS
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, Plot, draw, faded, logarithm
from spadelab.gui.widgets import column, hint, row

# Seven colours and five symbols give 35 conditions a look of their own. The eighth colour is the bars' grey.
_STYLES = [(SERIES[n % 7], SYMBOLS[n % 5]) for n in range(35)]
_MOST_SHOWN = 3
_MAX_LEGEND_ENTRIES = 12
_MAX_NAME_LENGTH = 48
_MAX_SCENES_WITH_BARS = 2000


class ScenePlots(QWidget):
    """For up to three parameters, the estimate against the reference, and the scatter against the bound."""

    def __init__(self, session: WindowSession, intervals: bool = False, wide: bool = False) -> None:
        """With `intervals` the error bars are the 95% intervals, and otherwise the scatter of one bin.

        The parameters lie one below the other, or side by side if `wide` is set.
        """
        super().__init__()
        self._session, self._intervals, self._wide = session, intervals, wide
        self._bar_meaning = "95% interval" if intervals else "±σ of one bin"
        self.scenes: Sequence[SceneResult] = ()
        self._waist_um: float | None = None
        self.figure, self._legend, self.remarks = Figure(session, "scenes"), Legend(), hint()
        self._difference, self._in_order = QCheckBox("Show the errors"), QCheckBox("In order")
        self._in_order.setToolTip("Against the scene's number, which also shows scenes without a reference")
        self.parameters = Choice("The parameters that are plotted")
        self.parameters.currentIndexChanged.connect(self._draw_afresh)
        self._plots = [
            tuple(self.figure.add_plot(*((kind, n) if wide else (n, kind))) for kind in (0, 1))
            for n in range(_MOST_SHOWN)
        ]
        self._guides = [left.guide(45) for left, _ in self._plots]
        self._bars = [pg.ErrorBarItem(pen=faded("#8C8C8C", 130)) for _ in range(_MOST_SHOWN)]
        for (left, right), bars in zip(self._plots, self._bars, strict=True):
            right.guide(45)
            bars.opts["name"] = self._bar_meaning
            left.addItem(bars, ignoreBounds=True)
        self._names: list[str] = []
        self._items: dict[tuple[Plot, int, bool], Any] = {}
        for box in (self._difference, self._in_order):
            box.toggled.connect(self._draw_afresh)
        top = row(self._legend, self.parameters, self._in_order, self._difference, grow=[self._legend])
        self.setLayout(column(top, self.figure, self.remarks, grow=[self.figure]))
        session.restyled.connect(self._draw_afresh)
        self._draw()

    def show_scenes(
        self, scenes: Sequence[SceneResult], waist_um: float | None = None, afresh: bool = False
    ) -> None:
        """Draw the scenes. With `afresh`, any zoom is undone."""
        self.scenes, self._waist_um = scenes, waist_um
        fitted = (fitted_names(alike) for alike in by_model(scenes).values())
        sets = [names[n : n + _MOST_SHOWN] for names in fitted for n in range(0, len(names), _MOST_SHOWN)]
        if sets != self.parameters.values:
            self.parameters.offer(((", ".join(names), names) for names in sets), self.parameters.value)
        self._draw_afresh() if afresh else self._draw()

    def _draw_afresh(self) -> None:
        self._draw()
        for pair in self._plots:
            for plot in pair:
                plot.enableAutoRange()

    def _draw(self) -> None:
        shown = self.parameters.value or PARAMETERS
        self.parameters.setVisible(len(self.parameters.values) > 1)
        scenes = [scene for scene in self.scenes if shown[0] in scene.shown.model.names]
        unknown = fitted_names(scenes, unknown=True) if scenes else shown
        self._keep_plots([(True, name in unknown) for name in shown])
        lengths, points = LengthUnit(*self._session.lengths(self._waist_um)), ScenePoints(scenes, shown)
        # A bound from a scene's own bins meets its scatter by construction, so it only stands in.
        independent = bool(np.isfinite(points.bound).any() or not np.isfinite(points.crb).any())
        bounds = points.bound if independent else points.crb
        arrays = np.array([points.reference, points.measured, points.sigma, bounds, points.low, points.high])
        reference, value, sigma, crb, low, high = np.where(points.fixed, np.nan, arrays) * list(
            map(lengths.factor_of, shown)
        )
        if not self._intervals:
            low, high = value - sigma, value + sigma
        series, group = named_series(scenes), np.zeros(len(scenes), dtype=int)
        for number, (_, chosen) in enumerate(series):
            group[chosen] = number
        self._names = [name for name, _ in series]
        unplaced = np.array([scene.data.label is not None for scene in scenes], dtype=bool)
        none_placed = bool(unplaced.any() and unplaced.all())
        self._in_order.setVisible(bool(unplaced.any()) and not none_placed)
        self._difference.setVisible(not none_placed)
        in_order = none_placed or bool(unplaced.any() and self._in_order.isChecked())
        as_error = self._difference.isChecked() and not none_placed
        self._update_legend(points)
        for n, (name, (left, right)) in enumerate(zip(shown, self._plots, strict=False)):
            unit = "share" if is_share(name) else lengths.unit
            left.label("bottom", *(("Scene", "number") if in_order else (f"Reference {name}", unit)))
            left.label("left", f"{name} − ref." if as_error else f"Estimate {name}", unit)
            right.label("bottom", f"Bound of {name}" + ", same bins" * (not independent), unit, log=True)
            right.label("left", f"Scatter of {name}", unit, log=True)
            self._guides[n].setAngle(0 if as_error else 45)
            self._guides[n].setVisible(as_error or not in_order)
            x, zero = points.index if in_order else reference[:, n], reference[:, n] if as_error else 0.0
            self._scatter(left, x, value[:, n] - zero, group, points.flagged)
            bound, scatter = logarithm(crb[:, n], 1e-7), logarithm(sigma[:, n], 1e-7)
            self._scatter(right, bound, scatter, group, points.flagged)
            right.cover(np.append(bound, scatter), 1.0)
            ends = np.array([low[:, n] - zero, high[:, n] - zero])
            barred = np.isfinite(x + ends.sum(axis=0)) & (len(x) <= _MAX_SCENES_WITH_BARS)
            self._bars[n].setData(
                x=x[barred], y=ends.mean(axis=0)[barred], height=np.ptp(ends, axis=0)[barred]
            )
            if as_error or in_order:
                determined = barred & ~points.undetermined[:, n]
                extent = (
                    np.quantile(ends[:, determined], [0.1, 0.9]) if determined.any() else np.full(2, np.nan)
                )
                draw(
                    left.range_padding,
                    np.repeat(x[determined][:1], 2) if determined.any() else extent,
                    extent,
                )
            else:
                left.cover(np.append(x, value[:, n]), 0.1 * lengths.factor_of(name))

    def _keep_plots(self, wanted: Sequence[tuple[bool, bool]]) -> None:
        """Show only the `wanted` plots: for each parameter in turn, its estimate and its scatter."""
        for n, pair in enumerate(self._plots):
            for kind, plot in enumerate(pair):
                cell = (kind, n) if self._wide else (n, kind)
                self.figure.place(plot, cell if n < len(wanted) and wanted[n][kind] else None)

    def _scatter(self, plot: Plot, x: Any, y: Any, group: Any, flagged: Any) -> None:
        for style, (colour, symbol) in enumerate(_STYLES):
            if style >= len(self._names) and not any(
                (plot, style, each) in self._items for each in (False, True)
            ):
                continue
            for hollow in (False, True):
                chosen = (group % len(_STYLES) == style) & (flagged == hollow) & np.isfinite(x + y)
                key = plot, style, hollow
                if key not in self._items and chosen.any():
                    self._items[key] = plot.points(colour, symbol, hollow=hollow)
                if (item := self._items.get(key)) is None:
                    continue
                item.opts["name"] = " or ".join(self._names[style :: len(_STYLES)]) + ", flagged" * hollow
                # Most of a scan's points are as they were, and setting them again is slow.
                if not all(map(np.array_equal, item.getData(), (x[chosen], y[chosen]))):
                    item.setData(x[chosen], y[chosen])

    def _update_legend(self, points: ScenePoints) -> None:
        names = self._names[:_MAX_LEGEND_ENTRIES]
        entries = [(*_STYLES[n % len(_STYLES)], name[:_MAX_NAME_LENGTH]) for n, name in enumerate(names)]
        if others := len(self._names) - len(names):
            entries.append(("#8C8C8C", "o", f"and {others} more"))
        self._legend.set_entries(
            [*entries, ("#8C8C8C", "hollow", "flagged"), ("#8C8C8C", "bar", self._bar_meaning)]
        )
        shown = (Remark.BELOW_BOUND, Remark.BEST_AT_EDGE) if self._intervals else (Remark.BELOW_BOUND,)
        self.remarks.say("\n".join(each.explanation for each in points.remarks() if each in shown))
        self.remarks.setVisible(bool(self.remarks.text()))
