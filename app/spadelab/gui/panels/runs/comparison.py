"""The comparison of two or more stored runs."""

from collections.abc import Sequence

import numpy as np
from PyQt6.QtWidgets import QPushButton

from spadelab.analysis.presentation.text_table import LengthUnit, TextTable
from spadelab.gui.panels.runs.figure_export import EXPORT_FIGURE, export_figure
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SYMBOLS, series_colour
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, logarithm
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.widgets import OneLineLabel, Panel, column, holder, row
from spadelab.lab.workspace.comparison import by_label, comparison_tables
from spadelab.lab.workspace.folders import RunEntry
from spadelab.lab.workspace.summary_cache import RunSummary, SummaryCache
from spadelab.records.folder import Manifest, RunFolder

_SYMBOLS_IN_KEYS = SYMBOLS[:5]


class ComparisonPanel(Panel):
    """Tables of the runs' results and differing settings, beside plots of their error and scatter in d."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.listings: list[TextTable] = []
        self._entries: Sequence[RunEntry] = ()
        self._loaded: tuple[list[RunSummary], list[Manifest]] | None = None
        self.back, self.name, self.text = (
            QPushButton("‹ All runs"),
            OneLineLabel(bold=True),
            TextPage(session),
        )
        self.figure, self._key = Figure(session, "comparison"), Legend()
        self._errors, self._scatter = self.figure.add_plot(0), self.figure.add_plot(1)
        self._errors.guide(0)
        self._items: list[tuple[object, object]] = []
        plots = holder(column(self._key, self.figure, grow=[self.figure]))
        body = row(self.text, plots, grow=[self.text] * 3 + [plots] * 2)
        self.export = self.button(
            EXPORT_FIGURE, lambda: export_figure(self, [each.path for each in self._entries])
        )
        self.setLayout(column(row(self.back, self.name, self.export, grow=[self.name]), body, grow=[body]))
        session.restyled.connect(self._draw)
        self._draw()

    def show_runs(self, entries: Sequence[RunEntry], cache: SummaryCache) -> None:
        """Compare these runs. Those without a summary in `cache` are first analysed in the background."""

        def read() -> tuple[list[RunSummary], list[Manifest]]:
            summaries = [cache.cached(each.path) or cache.compute(each.path) for each in entries]
            return summaries, [RunFolder(each.path).manifest for each in entries]

        def show(found: tuple[list[RunSummary], list[Manifest]]) -> None:
            if entries is self._entries:
                self._loaded = found
                self._draw()

        self._entries, self._loaded = entries, None
        self.name.say(f"{len(entries)} runs, compared")
        self._draw()
        self.session.in_background(read, show, self.text.show_message)

    def shows_simulated_data(self) -> bool:
        """Return whether any of the runs is simulated."""
        return self._loaded is not None and any(manifest.simulated for manifest in self._loaded[1])

    def _draw(self) -> None:
        lengths = self.session.lengths
        self._errors.label("left", "d − reference", lengths(1.0).unit)
        self._scatter.label("left", "Scatter of d", lengths(1.0).unit, log=True)
        for plot in (self._errors, self._scatter):
            plot.label("bottom", "Reference d", lengths(1.0).unit)
        while self._items:
            for plot, item in zip((self._errors, self._scatter), self._items.pop(), strict=True):
                plot.removeItem(item)
        if self._loaded is None:
            self.listings = []
            self._key.clear()
            self.text.show_message("Analysing…")
            return
        summaries, manifests = self._loaded
        self.listings = comparison_tables(
            self._entries, summaries, manifests, lambda waist: LengthUnit(*lengths(waist))
        )
        self.text.show_listings(self.listings)
        key = []
        series = [
            (entry.path.name, label, summary.waist_um, points)
            for entry, summary, results in zip(self._entries, summaries, by_label(summaries), strict=True)
            for label, points in [(label, each.points) for label, each in results.items()] or [("", [])]
        ]
        labels, runs = (list(dict.fromkeys(each[n] for each in series)) for n in (1, 0))
        for run, label, waist_um, points in series:
            n = runs.index(run)
            colour = series_colour(labels.index(label) if len(series) > len(runs) else n)
            style, name = (
                (colour, _SYMBOLS_IN_KEYS[n % len(_SYMBOLS_IN_KEYS)]),
                f"{run}, {label}" if label and len(series) > len(runs) else run,
            )
            d, error, scatter = lengths(waist_um).factor * np.reshape(points, (-1, 3)).T
            above, below = (plot.points(*style, 5, name=name) for plot in (self._errors, self._scatter))
            above.setData(d, error)
            below.setData(d, logarithm(scatter))
            self._items.append((above, below))
            key.append((*style, name if len(d) else f"{name}: no scan"))
        self._key.set_entries(key)
        for plot in (self._errors, self._scatter):
            plot.enableAutoRange()
