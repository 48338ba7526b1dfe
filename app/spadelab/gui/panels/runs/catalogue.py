"""The list of the runs in the runs folder, with their results. An opened run or a comparison replaces it."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QAbstractItemView, QLineEdit, QStackedWidget

from spadelab.analysis.presentation.condition_tables import span
from spadelab.errors import InputError
from spadelab.formatting import counted
from spadelab.gui.dialogs import choose_path, unless_work_is_lost
from spadelab.gui.panels.runs.comparison import ComparisonPanel
from spadelab.gui.panels.runs.details import RunPanel
from spadelab.gui.panels.runs.figure_export import EXPORT_FIGURE, export_figure
from spadelab.gui.session import WindowSession
from spadelab.gui.views.tables import TableView
from spadelab.gui.widgets import MARKS, OneLineLabel, Panel, as_tip, column, hint, holder, row, short_path
from spadelab.lab.workspace.folders import RunEntry
from spadelab.lab.workspace.summary_cache import RunSummary, SummaryCache

_HEADS = (
    "Run", "Started", "Plan", "Bench", "Scenes", "State", "Bias of d", "Scatter of d",
    "Failed checks", "Note",
)  # fmt: skip
_STARTED_COLUMN, _NUMERIC_COLUMNS = 1, (6, 7)
_WIDEST_COLUMN = 210
_LONGEST_NOTE = 300


class _Row(NamedTuple):
    entry: RunEntry
    cells: tuple[str, ...]
    keys: tuple[Any, ...]
    """The sort key of each cell. Rows whose key is None come last."""


class RunsPanel(Panel):
    """The sortable, filterable list of runs. It analyses them in the background while the bench is idle."""

    title = "Runs"
    wanted = pyqtSignal(arguments=[])
    """Emitted when a run is opened, so that the window brings this panel to the front."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        workspace = self.controller.workspace
        self.entries: list[RunEntry] = []
        """The runs that pass the filter, in the order shown."""
        self._all: list[RunEntry] = []
        self._cache = SummaryCache(workspace.home / "cache" / "runs")
        self._summaries: dict[Path, RunSummary | str] = {}
        """Each analysed run's summary, or the message of the error that prevented it."""
        self._summarising, self._order = False, (_STARTED_COLUMN, True)
        self._listed_at: object = ()
        self.folder, self.table, self.about, self.filter = OneLineLabel(), TableView(), hint(), QLineEdit()
        self.run, self.comparison = RunPanel(session), ComparisonPanel(session)
        self.filter.setPlaceholderText("Filter by any words, such as: tracked hum")
        self.filter.setAccessibleName("Filter the runs")
        self.filter.setClearButtonEnabled(True)
        self.filter.setFixedWidth(self.fontMetrics().horizontalAdvance(self.filter.placeholderText()) + 50)
        self.filter.textChanged.connect(self._fill)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.table.activated.connect(lambda: self.open_button.click())
        self.table.heads.sectionClicked.connect(self._sort)
        self.table.heads.setSortIndicatorShown(True)
        self.about.setMinimumHeight(2 * self.fontMetrics().height() + 4)
        self.about.setAlignment(Qt.AlignmentFlag.AlignTop)
        for page in (self.run, self.comparison):
            page.back.clicked.connect(self._back)
        self.open_button = self.button("Open", lambda: self.open(self._first_chosen().path), primary=True)
        self.resume = self.button("Resume", self._resume)
        self.compare = self.button(
            "Compare", self._compare, "Choose two or more with Ctrl or Shift held down."
        )
        self.export = self.button(
            EXPORT_FIGURE,
            lambda: export_figure(self, [each.path for each in self._readable("exported")]),
            "Save a figure of the chosen run or runs for a paper, with its numbers.",
        )
        self.change = self.button(
            "Change…",
            lambda: choose_path(
                self, "folder", "Choose where runs go", workspace.runs, self._set_runs_folder
            ),
        )
        other = self.button(
            "Open another…", lambda: choose_path(self, "folder", "Choose a run", workspace.runs, self.open)
        )
        self.reload, self.tally = self.button("Refresh", self._reload), OneLineLabel(tone="idle")
        buttons = other, self.reload, self.tally, self.export, self.compare, self.resume, self.open_button
        listing = column(
            row(self.filter, "Runs go to", self.folder, self.change, grow=[self.folder]),
            self.table,
            self.about,
            row(*buttons, grow=[self.tally]),
            grow=[self.table],
        )
        self.pages = QStackedWidget()
        for each in (holder(listing), self.run, self.comparison):
            self.pages.addWidget(each)
        session.restyled.connect(self._fill)
        self.lay_out(self.pages)

    def open(self, path: Path) -> None:
        """Show the run in the folder `path` in place of the list."""
        self.run.open(path)
        self.pages.setCurrentWidget(self.run)
        self.wanted.emit()

    def refresh(self) -> None:
        """Update the list and its buttons, and start analysing the next run that has no summary."""
        if self.pages.currentWidget() is self.run:
            self.run.refresh()
        if self.pages.currentIndex():
            return
        controller, chosen = self.controller, self._chosen()
        if self._listed_at != (
            moment := (controller.run_monitor, controller.engine, controller.workspace.runs)
        ):
            self._listed_at = moment
            self._reload()
        waiting = [each for each in (*chosen, *self.entries) if self._result(each) is None]
        # Analyse only while the bench is idle, since a recording needs the processor.
        if waiting and not self._summarising and controller.job is None and self.isVisible():
            self._summarise(waiting[0].path)
        self._show_count(len({each.path for each in waiting}))
        self.about.say(*self._selection_text(chosen))
        self.open_button.setEnabled(len(chosen) == 1)
        self.export.setEnabled(bool(chosen))
        self.compare.setEnabled(len(chosen) > 1)
        unfinished = len(chosen) == 1 and chosen[0].state not in ("finished", "damaged")
        self.resume.setEnabled(unfinished and controller.job is None)

    def _result(self, entry: RunEntry) -> RunSummary | str | None:
        return entry.problem or self._summaries.get(entry.path)

    def _show_count(self, waiting: int) -> None:
        shown, count = len(self.entries), len(self._all)
        text = counted(count, "run") if shown == count else f"{shown} of {counted(count, 'run')}"
        when = (
            "Results follow once the bench is idle" if self.controller.job else f"Analysing, {waiting} to go"
        )
        self.tally.say(f"{text}. {when}." if waiting else text)

    def _selection_text(self, chosen: list[RunEntry]) -> tuple[str, str]:
        """Return the text to show below the list for the selected runs, and its tone."""
        if not self._all:
            return "No runs yet. Each plan that is started is stored in this folder.", "idle"
        if len(chosen) != 1:
            return (
                "Compare shows them side by side, and Export figure plots them together."
                if chosen
                else "No run matches the filter.",
                "idle",
            )
        if isinstance(result := self._result(chosen[0]), str):
            return f"{MARKS['fault']} {result}", "fault"
        headline = "" if result is None else f"{result.headline} "
        note = f"Note: {' '.join(chosen[0].notes[-1].split())[:_LONGEST_NOTE]}" if chosen[0].notes else ""
        return f"{headline}To compare, choose more runs with Ctrl held down.\n{note}".strip(), "idle"

    def _chosen(self) -> list[RunEntry]:
        return [self.entries[index] for index in self.table.chosen_rows()]

    def _first_chosen(self) -> RunEntry:
        if not (chosen := self._chosen()):
            raise InputError("Choose a run in the list first.")
        return chosen[0]

    def _resume(self) -> None:
        path = self._first_chosen().path
        unless_work_is_lost(self, "Resume", lambda: self.controller.resume(path), run=path)

    def _readable(self, done: str) -> list[RunEntry]:
        """Return the chosen runs, or raise `InputError` if one cannot be read and so cannot be `done`."""
        chosen = self._chosen()
        for entry in chosen:
            if isinstance(problem := self._result(entry), str):
                raise InputError(f"{entry.path.name} cannot be {done}. {problem}")
        return chosen

    def _compare(self) -> None:
        self.comparison.show_runs(self._readable("compared"), self._cache)
        self.pages.setCurrentWidget(self.comparison)

    def _back(self) -> None:
        self.run.leave()
        self.pages.setCurrentIndex(0)
        self._reload()

    def _set_runs_folder(self, folder: Path) -> None:
        self.controller.workspace.runs = folder
        self.session.remember("runs", str(folder))

    def _reload(self) -> None:
        workspace = self.controller.workspace

        def read() -> list[tuple[RunEntry, RunSummary | None]]:
            return [(entry, self._cache.cached(entry.path)) for entry in workspace.list_runs()]

        def show(found: list[tuple[RunEntry, RunSummary | None]]) -> None:
            newer = {entry.path for entry, _ in found} - {entry.path for entry in self._all}
            self._all = [entry for entry, _ in found]
            self._summaries = {entry.path: summary for entry, summary in found if summary is not None}
            if newer:
                self.table.clearSelection()
            self._fill()

        self.folder.say(short_path(workspace.runs))
        self.folder.setToolTip(as_tip(str(workspace.runs)))
        self.session.in_background(read, show)

    def _summarise(self, path: Path) -> None:
        def show(result: RunSummary | str) -> None:
            self._summarising, self._summaries[path] = False, result
            self._fill()

        self._summarising = True
        self.session.in_background(lambda: self._cache.compute(path), show, show)

    def _sort(self, section: int) -> None:
        self._order = section, not self._order[1] if section == self._order[0] else section == _STARTED_COLUMN
        self._fill()

    def _fill(self) -> None:
        chosen, words = {each.path for each in self._chosen()}, self.filter.text().casefold().split()
        section, descending = self._order
        rows = [
            each
            for each in map(self._row, self._all)
            if all(word in " ".join((*each.cells, *each.entry.notes)).casefold() for word in words)
        ]
        known = [each for each in rows if each.keys[section] is not None]
        known.sort(key=lambda each: each.keys[section], reverse=descending)
        rows = known + [each for each in rows if each.keys[section] is None]
        self.entries = [each.entry for each in rows]
        unit = self.session.lengths(1.0).unit
        heads = [f"{head} ({unit})" if n in _NUMERIC_COLUMNS else head for n, head in enumerate(_HEADS)]
        self.table.fill_lazily(heads, len(rows), lambda n: rows[n].cells, lambda n: _tooltip(rows[n]))
        self.table.fit_columns(_WIDEST_COLUMN)
        order = Qt.SortOrder.DescendingOrder if descending else Qt.SortOrder.AscendingOrder
        self.table.heads.setSortIndicator(section, order)
        self.table.choose_rows([n for n, each in enumerate(self.entries) if each.path in chosen] or [0])

    def _row(self, entry: RunEntry) -> _Row:
        result, engine = self._result(entry), self.controller.engine
        state = "running" if engine is not None and engine.folder == entry.path else entry.state
        note = " ".join(entry.notes[-1].split()) if entry.notes else ""
        figures: list[float | None] = [None, None]
        failed, results = None, ["…"] * 3
        if isinstance(result, str):
            state, note, results = (
                f"{MARKS['fault']} unreadable",
                _without_folder(result, entry.path),
                [""] * 3,
            )
        elif result is not None:
            state += ", damaged" * bool(result.damaged)
            factor, failed = self.session.lengths(result.waist_um).factor, result.failed_checks
            values = (
                [factor * each.bias[0] for each in result.by_condition],
                [factor * each.scatter[0] for each in result.by_condition],
            )
            figures = [max((x for x in each if not math.isnan(x)), default=None) for each in values]
            none = "none" if any(result.checks.values()) else "–"
            checks = f"{MARKS['attention']} {len(failed)}: {', '.join(failed).lower()}" if failed else none
            results = [*map(span, values), checks]
        names = entry.path.name, entry.created[:16], entry.plan, entry.bench_in_words
        keys = [
            *(entry.path.name.casefold(), entry.started_s, entry.plan.casefold(), names[3].casefold()),
            *(
                entry.recorded,
                state,
                *figures,
                None if failed is None else len(failed),
                note.casefold() or None,
            ),
        ]
        return _Row(entry, (*names, entry.contents, state, *results, note), tuple(keys))


def _without_folder(problem: str, run: Path) -> str:
    return problem.replace(f"{run}{os.sep}", "").replace(str(run), "It")


def _tooltip(shown: _Row) -> str:
    """Return the row's texts that a narrow column may have cut off."""
    *_, checks, note = shown.cells
    failed = [checks] if checks.startswith(MARKS["attention"]) else []
    return "\n".join([shown.entry.path.name, *failed, *(shown.entry.notes or filter(None, [note]))])
