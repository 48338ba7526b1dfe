"""The view of one opened run: a tab for each analysis, and one for its notes."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMenu, QPushButton, QSplitter, QTabWidget, QWidget

from spadelab.analysis.noise.advice import Advice
from spadelab.analysis.noise.budget import NoiseBudget
from spadelab.analysis.presentation.condition_tables import means_tables
from spadelab.analysis.presentation.detection_limits import single_sources
from spadelab.analysis.presentation.detector_table import detector_table
from spadelab.analysis.presentation.measured_tables import measured_tables
from spadelab.analysis.presentation.provenance import provenance_tables, run_facts
from spadelab.analysis.presentation.result_tables import noise_by_condition, noise_tables
from spadelab.analysis.presentation.text_table import LengthUnit, TextColumn, TextTable
from spadelab.analysis.presentation.verdict import Verdict, judge, judge_identical
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.run import Run, open_run
from spadelab.analysis.scene.landscape import with_landscape
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.analysis.study import Study
from spadelab.errors import SpadelabError
from spadelab.gui.dialogs import unless_work_is_lost
from spadelab.gui.fields import Choice
from spadelab.gui.panels.runs.assumptions import OtherAssumptions
from spadelab.gui.panels.runs.exports import Exported, ExportMenu
from spadelab.gui.panels.runs.notes import NotesPage
from spadelab.gui.panels.runs.pages import CalibrationsPage, DetectionLimitPage, LandscapePage
from spadelab.gui.panels.runs.preview import FiguresPage
from spadelab.gui.panels.runs.summary import SummaryPage
from spadelab.gui.panels.runs.traces import TracesPage
from spadelab.gui.session import WindowSession
from spadelab.gui.views.drift import DriftView
from spadelab.gui.views.scene_plots import ScenePlots
from spadelab.gui.views.scene_table import SceneTable
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.views.uncertainty import UncertaintyView
from spadelab.gui.widgets import OneLineLabel, Panel, as_tip, column, row

T = TypeVar("T")

MEASURED, NOISE_MODEL, IDENTICAL = "As recorded", "With the noise model", "Identical sources, emulated"
_EMULATED = "Two identical sources, emulated from one source's calibration series."


@dataclass(frozen=True, eq=False)
class RunResults:
    """The results of a run for the chosen modes and kind of analysis."""

    study: Study
    verdict: Verdict
    analyses: list[Analysis]
    """The analysis with the chosen modes, then, where it differs, that with the first demultiplexer's alone.
    """


def _analyse_run(run: Run, modes: tuple[str, ...] | None, kind: str) -> RunResults:
    """Return the results for `kind`, which is `MEASURED`, `NOISE_MODEL` or `IDENTICAL`."""
    study = Study(run, modes)
    # Judge even if another verdict is shown: this reads the checks and traces outside the window's thread.
    verdict = judge(study)
    if kind == IDENTICAL and study.identical:
        return RunResults(study, Verdict(_EMULATED, tuple(judge_identical(study))), study.identical)
    if kind == IDENTICAL:
        nothing = Analysis((), study.main.modes, run.simulated, identical=True)
        why = "The run has no calibration to emulate them from."
        why = "They are not emulated for a bench with counters." if run.bench.has_counters else why
        return RunResults(study, Verdict(why, ()), [nothing])
    if kind == NOISE_MODEL and study.estimated:
        analyses = [
            run.analyse(each, noise_model=True, intervals=not n) for n, each in enumerate(study.mode_sets)
        ]
        return RunResults(
            study, Verdict("The noise is regressed over the scenes of like conditions.", ()), analyses
        )
    return RunResults(study, verdict, study.measured)


def _provenance_tables(run: Run) -> list[TextTable]:
    facts = TextTable("Provenance", [TextColumn("", 2), TextColumn("", 8.5)], list(run_facts(run).items()))
    return [facts, *(each for each in provenance_tables(run) if each.heading != "Notes")]


class RunPanel(Panel):
    """Shows one stored run. It is analysed in the background, and each tab is filled when first shown."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.run: Run | None = None
        """The run with the assumptions that were chosen."""
        self._stored: Run | None = None
        """The run with its plan's assumptions."""
        self._assumed: dict[str, Any] = {}
        self.results: RunResults | None = None
        """The results on display, or None until the analysis has succeeded."""
        self._request = self._tab_to_restore = 0
        """`_request` increases whenever the run or the analysis changes, which makes pending work obsolete.
        """
        self._progress_text = ""
        """The progress of a long computation, which sets it from another thread."""
        self._run_lock = threading.Lock()
        self.back, self.name, self.state = (
            QPushButton("‹ All runs"),
            OneLineLabel(bold=True),
            OneLineLabel(tone="idle"),
        )
        self.kind = Choice("Analysis", [(each, each) for each in (MEASURED, NOISE_MODEL, IDENTICAL)])
        self.modes = Choice("Modes")
        for choice in (self.kind, self.modes):
            choice.currentIndexChanged.connect(self._analyse)
        self.scene_table = SceneTable()
        self.summary, self.scenes, self.plots = (
            SummaryPage(session),
            self.scene_table.table,
            ScenePlots(session, intervals=True, wide=True),
        )
        self.calibrations, self.drift = CalibrationsPage(session), DriftView(session)
        self.landscape, self.figures = (
            LandscapePage(session, self._compute),
            FiguresPage(session, self._compute),
        )
        self.traces = TracesPage(session, self._compute)
        self.limit = DetectionLimitPage(session, self._compute)
        self.assumptions, self.assume = OtherAssumptions(session, self._assume), QPushButton("Assume…")
        self.assume.setCheckable(True)
        self.assume.setToolTip("Analyse the run again with another model, known parameters or height")
        self.assume.toggled.connect(self.assumptions.setVisible)
        self.noise, self.record = TextPage(session), TextPage(session)
        self.notes, self.tabs = NotesPage(session), QTabWidget()
        self.budget, self.scenes_page = UncertaintyView(session), QSplitter(Qt.Orientation.Vertical)
        self.scenes_page.addWidget(self.scene_table)
        self.scenes_page.addWidget(self.budget)
        self.scenes_page.setSizes([1000, 1400])
        pages = {
            "Summary": self.summary,
            "Scenes": self.scenes_page,
            "Plots": self.plots,
            "Detection limit": self.limit,
            "Traces": self.traces,
            "Noise": self.noise,
            "Curves": self.calibrations,
            "Drift": self.drift,
            "Landscape": self.landscape,
            "Provenance": self.record,
            "Report": self.figures,
            "Notes": self.notes,
        }
        for title, page in pages.items():
            self.tabs.addTab(page, title)
        self._filled: set[object] = set()
        self.tabs.currentChanged.connect(self._fill_page)
        session.restyled.connect(self._fill_again)
        self.scenes.activated.connect(lambda index: self._show_landscape_of(index.row()))
        if (selection := self.scenes.selectionModel()) is not None:
            selection.selectionChanged.connect(self._show_budget)
        self.export, self.exports = QPushButton("Export"), ExportMenu(self, session, self._exported)
        self.export.setMenu(self.exports)
        self.resume = self.button("Resume", lambda: self._use_run("Resume", self.controller.resume))
        self.use, uses = QPushButton("Reuse its calibration"), QMenu(self)
        self.use.setMenu(uses)
        for text, action in (
            ("For measuring, after a check of the bench (the stages move)", self.controller.start_from),
            ("For the live estimate only, unchecked (nothing moves)", self.controller.use_calibration),
        ):
            uses.addAction(text, partial(session.attempt, partial(self._use_run, "Reuse it", action)))
        self.reload = self.button("Reload", lambda: self.open(self._opened().run.path))
        self.setLayout(
            column(
                row(self.back, self.name, self.assume, self.kind, self.modes, grow=[self.name]),
                self.assumptions,
                self.tabs,
                row(
                    self.state,
                    self.reload,
                    self.resume,
                    self.use,
                    self.export,
                    grow=[self.state],
                ),
                grow=[self.tabs],
            )
        )
        self.assumptions.hide()

    def open(self, path: Path) -> None:
        """Read and analyse the run in the folder `path` in the background, and then show it."""

        def opened(run: Run) -> None:
            self._stored = run
            self.kind.offer([(each, each) for each in self.kind.values])
            self.notes.show_run(run)
            self._assume(self._assumed)

        if self._stored is None or self._stored.path != path:
            self._assumed = {}
            self.assumptions.clear()
        self.run = self._stored = None
        self.notes.show_run(None)
        self.name.say(path.name)
        self.name.setToolTip(as_tip(str(path)))
        self._wait_for(lambda: open_run(path), opened)

    def _assume(self, keys: dict[str, Any]) -> None:
        """Analyse the run with these keys of `Run.assuming`. If they are refused, the results stay."""
        assert self._stored is not None
        run = self.run = self._stored.assuming(**keys)
        self._assumed = keys
        options = [("All modes", run.modes), ("First demultiplexer", run.first_modes)]
        options += [(f"Without {mode}", tuple(m for m in run.modes if m != mode)) for mode in run.modes]
        distinct = {modes: text for text, modes in reversed(options) if run.can_estimate_from(modes)}
        chosen = self.modes.value if keys else None
        self.modes.offer([(text, modes) for text, modes in options if distinct.get(modes) == text], chosen)
        self._analyse()

    def leave(self) -> None:
        """Cancel the background work on this run, since it is no longer shown."""
        self._request += 1
        self.traces.leave()

    def refresh(self) -> None:
        """Update the status line, and enable the buttons that can be used now."""
        ready, free = self.results is not None, self.controller.job is None
        if self.results is not None:
            origin = "SIMULATED run" if self.results.study.run.simulated else "Hardware run"
            origin += ", with other assumptions than its plan's" * bool(self._assumed)
            more = self._progress_text
            self.state.say(f"{origin}. {more}" if more else origin, "idle")
        self.traces.refresh()
        self.reload.setVisible(self.run is not None and not self.run.complete)
        self.resume.setVisible(self.run is not None and not self.run.complete)
        self.resume.setEnabled(ready and free)
        self.use.setEnabled(ready and free and self.run is not None and bool(self.run.calibrations))
        self.reload.setEnabled(ready)
        self.export.setEnabled(ready)
        self.kind.setEnabled(self.run is not None)
        self.modes.setEnabled(self.run is not None)
        self.assumptions.setEnabled(self.run is not None)

    def shows_simulated_data(self) -> bool:
        """Return whether the opened run is simulated."""
        return self.run is not None and self.run.simulated

    def _opened(self) -> Study:
        assert self.results is not None
        return self.results.study

    def _use_run(self, verb: str, action: Callable[[Path], object]) -> None:
        """Call `action` with the run's folder, after confirmation if that would discard work on the bench."""
        path = self._opened().run.path
        unless_work_is_lost(self, verb, lambda: action(path), run=path)

    def _progress(self, doing: str, cancellable: bool) -> Callable[[float], None]:
        """Return a callback that shows the fraction done. If `cancellable`, it raises once the work is
        obsolete.
        """
        request = self._request

        def report(done: float) -> None:
            if cancellable and (request != self._request or self.session.closed):
                raise SpadelabError("The computation was cancelled.")
            self._progress_text = f"{doing}: {done:.0%}" if done < 1 else ""

        return report

    def _compute(self, work: Callable[[], T], done: Callable[[T], object]) -> None:
        """Run `work` in the background, and pass its result to `done` unless it has become obsolete.

        A `Run` caches its results, so only one thread at a time may work on it.
        """
        request = self._request

        def locked() -> T:
            with self._run_lock:
                if request != self._request or self.session.closed:
                    raise SpadelabError("The computation was cancelled.")
                return work()

        self.session.in_background(
            locked,
            lambda result: request == self._request and done(result),
            lambda text: self._fail(text) if request == self._request else None,
        )

    def _fail(self, text: str) -> None:
        self.session.complain(text)
        if self.results is None:
            self.state.say("✖ Not analysed", "fault")
            self.summary.show_message(text)

    def _wait_for(self, work: Callable[[], T], done: Callable[[T], object]) -> None:
        """Hide the previous results, so that none appears under the new heading, and call `_compute`."""
        self.leave()
        self.results, self._progress_text = None, ""
        self.state.say("Analysing…", "idle")
        self.summary.show_message("Analysing…")
        self._tab_to_restore = self.tabs.currentIndex() or self._tab_to_restore
        self.tabs.setCurrentIndex(0)
        self.tabs.setEnabled(False)
        self.refresh()
        self._compute(work, done)

    def _analyse(self) -> None:
        def show(results: RunResults) -> None:
            study, scenes = results.study, bool(results.analyses[0].scenes)
            present: dict[QWidget, bool] = dict.fromkeys((self.scenes_page, self.plots), scenes)
            present[self.landscape] = bool(with_landscape(results.analyses[0].scenes))
            present[self.limit] = bool(single_sources(results.analyses[0].scenes))
            present[self.traces] = bool(study.traces)
            for page, shown in present.items():
                self.tabs.setTabVisible(self.tabs.indexOf(page), shown)
            if not (self._tab_to_restore and self.tabs.isTabVisible(self._tab_to_restore)):
                self._tab_to_restore = self.tabs.indexOf(self.traces) if study.traces and not scenes else 0
            self.tabs.setCurrentIndex(self._tab_to_restore)
            self.tabs.setEnabled(True)
            self.results = results
            self._filled.clear()
            self._tab_to_restore = 0
            self._fill_page()
            self.refresh()

        if (run := self.run) is not None:
            modes, kind = self.modes.value, self.kind.value
            self._wait_for(lambda: _analyse_run(run, modes, kind), show)

    def _fill_again(self) -> None:
        self._filled -= {self.summary, self.scenes_page, self.noise}
        self._fill_page()

    def _fill_page(self) -> None:
        """Fill the visible tab only, since filling all of them at once would stall the live panels."""
        results, page = self.results, self.tabs.currentWidget()
        if results is None or page in self._filled:
            return
        self._filled.add(page)
        run, scenes = results.study.run, results.analyses[0].scenes
        waist_um = run.bench.waist_um
        lengths = self.session.lengths(waist_um)
        if page is self.summary:
            labelled = results.analyses[0].labelled
            means = [] if results.analyses[0].identical else means_tables(scenes, LengthUnit(*lengths))
            listings = measured_tables(labelled, run.started_s, LengthUnit(*lengths), brief=True)
            checks = () if results.analyses[0].identical else run.checks
            self.summary.show_results(results.verdict, results.analyses, lengths, checks, listings, means)
        elif page is self.traces:
            self.traces.show_study(results.study)
        elif page is self.noise:
            self.noise.show_message("Computing the noise budget…")
            self._compute(
                lambda: (results.study.advice, results.study.noise_budgets),
                lambda found: self._show_noise(*found, LengthUnit(*lengths)),
            )
        elif page is self.record:
            self.record.clear()
            self._compute(lambda: _provenance_tables(run), self.record.show_listings)
        elif page is self.scenes_page:
            self.scene_table.show_scenes(scenes, lengths)
            self.scenes.choose_rows(self.scenes.chosen_rows() or [0])
            self._show_budget()
        elif page is self.plots:
            self.plots.show_scenes(scenes, waist_um, afresh=True)
        elif page is self.limit:
            self.limit.show_scenes(scenes, run.bench)
        elif page is self.calibrations:
            self.calibrations.show_run(run)
        elif page is self.drift:
            self.drift.show_drifts(run.drifts, waist_um, run.started_s)
        elif page is self.landscape:
            self.landscape.show_scenes(scenes, waist_um)
        elif page is self.figures:
            self.figures.show_study(results.study, self._progress("Estimating the trace", cancellable=True))

    def _show_budget(self) -> None:
        """Show the uncertainty budget of the scene that is selected in the table, or of the first such."""
        scenes = () if self.results is None else self.results.analyses[0].scenes
        if chosen := [n for n in self.scenes.chosen_rows() if n < len(scenes)]:
            scene = scenes[chosen[0]]
            lengths = self.session.lengths(self._opened().run.bench.waist_um)
            self.budget.show_budget(UncertaintyBudget.of(scene.shown), f"scene {scene.data.index}", lengths)
        else:
            self.budget.show_message("Select a scene to see its uncertainty budget.")

    def _show_noise(self, advice: Advice | None, budgets: list[NoiseBudget], unit: LengthUnit) -> None:
        if advice is None:
            self.noise.show_message(
                "A noise budget needs a calibration and its dark reading. This run has none."
            )
        else:
            detectors = filter(None, [detector_table(self._opened().run)])
            self.noise.show_listings(
                [*noise_by_condition(budgets, unit), *noise_tables(advice, unit), *detectors]
            )

    def _show_landscape_of(self, place: int) -> None:
        assert self.results is not None
        for scene in with_landscape([self.results.analyses[0].scenes[place]]):
            self.landscape.scene.setText(str(scene.data.index))
            self._filled.discard(self.landscape)
            self.tabs.setCurrentWidget(self.landscape)

    def _exported(self) -> Exported:
        assert self.results is not None
        return Exported(
            self.results.study,
            self.results.analyses[0],
            self.modes.value,
            self._run_lock,
            lambda doing: self._progress(doing, cancellable=False),
        )
