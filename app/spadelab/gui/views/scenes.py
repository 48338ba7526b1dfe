"""Scenes as plots: estimate against reference, and scatter against bound."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QCheckBox, QWidget

from spadelab.analysis.scenes import PARAMETERS, SceneResult
from spadelab.gui.session import Session
from spadelab.gui.theme import SERIES, SYMBOLS
from spadelab.gui.views.plots import Figure, Key, Plot, faded, logarithm
from spadelab.gui.widgets import column, row

_STYLES = list(zip(SERIES[:5], SYMBOLS, strict=False))
_MOST_IN_KEY = 10
_MOST_WITH_BARS = 2000


class ScenePlots(QWidget):
    def __init__(self, session: Session, intervals: bool = False) -> None:
        """The error bars are the 95% intervals, or else the scatter of one bin."""
        super().__init__()
        self._session, self._intervals = session, intervals
        self.scenes: Sequence[SceneResult] = ()
        self._waist_um: float | None = None
        figure, self._key, self._difference = Figure(session), Key(), QCheckBox("Show the errors")
        self._plots = [(figure.add_plot(n, 0), figure.add_plot(n, 1)) for n in range(3)]
        self._guides = [left.guide(45) for left, _ in self._plots]
        self._bars = [pg.ErrorBarItem(pen=faded("#8C8C8C", 130)) for _ in range(3)]
        for (left, right), bars in zip(self._plots, self._bars, strict=True):
            right.guide(45)
            left.addItem(bars, ignoreBounds=True)
        self._items: dict[tuple[Plot, int, bool], Any] = {}
        self._difference.toggled.connect(self._draw_afresh)
        self.setLayout(column(row(self._key, self._difference, grow=[self._key]), figure, grow=[figure]))
        session.restyled.connect(self._draw_afresh)
        self._draw()

    def show_scenes(
        self, scenes: Sequence[SceneResult], waist_um: float | None = None, afresh: bool = False
    ) -> None:
        """With `afresh`, any zoom is undone."""
        self.scenes, self._waist_um = scenes, waist_um
        self._draw_afresh() if afresh else self._draw()

    def _draw_afresh(self) -> None:
        self._draw()
        for pair in self._plots:
            for plot in pair:
                plot.enableAutoRange()

    def _draw(self) -> None:
        lengths, scenes = self._session.lengths(self._waist_um), self.scenes
        triples = [(s.data.reference, s.mean, s.sigma, s.crb, s.low, s.high) for s in scenes]
        reference, mean, sigma, crb, low, high = (np.reshape(triples, (-1, 6, 3)) * lengths.factors).swapaxes(
            0, 1
        )
        if not self._intervals:
            low, high = mean - sigma, mean + sigma
        settings, group = np.unique([scene.data.nominal[2] for scene in scenes], return_inverse=True)
        flagged = np.array([bool(scene.flags) for scene in scenes], dtype=bool)
        self._explain(settings.tolist())
        less = self._difference.isChecked()
        for n, (name, unit, (left, right)) in enumerate(
            zip(PARAMETERS, lengths.units, self._plots, strict=True)
        ):
            left.label("bottom", f"Reference {name}", unit)
            left.label("left", f"{name} − ref." if less else f"Estimate {name}", unit)
            right.label("bottom", f"Bound of {name}", unit, log=True)
            right.label("left", f"Scatter of {name}", unit, log=True)
            self._guides[n].setAngle(0 if less else 45)
            x, zero = reference[:, n], less * reference[:, n]
            self._scatter(left, x, mean[:, n] - zero, group, flagged)
            bound, scatter = logarithm(crb[:, n], 1e-7), logarithm(sigma[:, n], 1e-7)
            self._scatter(right, bound, scatter, group, flagged)
            left.cover(np.empty(0) if less else np.append(x, mean[:, n]), 0.1 * lengths.factors[n])
            right.cover(np.append(bound, scatter), 1.0)
            barred = np.isfinite(x + low[:, n] + high[:, n]) & (len(x) <= _MOST_WITH_BARS)
            ends = (low[:, n] - zero)[barred], (high[:, n] - zero)[barred]
            self._bars[n].setData(x=x[barred], y=(ends[0] + ends[1]) / 2, height=ends[1] - ends[0])

    def _scatter(self, plot: Plot, x: Any, y: Any, group: Any, flagged: Any) -> None:
        for style, (colour, symbol) in enumerate(_STYLES):
            for hollow in (False, True):
                chosen = (group % len(_STYLES) == style) & (flagged == hollow) & np.isfinite(x + y)
                key = plot, style, hollow
                if key not in self._items and chosen.any():
                    self._items[key] = plot.points(colour, symbol, hollow=hollow)
                if (item := self._items.get(key)) is None:
                    continue
                # Most of a scan's points are as they were, and setting them again is slow.
                if not all(map(np.array_equal, item.getData(), (x[chosen], y[chosen]))):
                    item.setData(x[chosen], y[chosen])

    def _explain(self, settings: list[float]) -> None:
        entries = [(*_STYLES[n % len(_STYLES)], f"p = {p:g}") for n, p in enumerate(settings[:_MOST_IN_KEY])]
        bars = "95% interval" if self._intervals else "±σ of one bin"
        self._key.explain([*entries, ("#8C8C8C", "hollow", "flagged"), ("#8C8C8C", "bar", bars)])
