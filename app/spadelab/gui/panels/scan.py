"""The Scan page: the results of the run in progress, scene by scene."""

import time

from PyQt6.QtWidgets import QTabWidget

from spadelab.errors import Remedy
from spadelab.gui.message import Message
from spadelab.gui.session import WindowSession
from spadelab.gui.views.drift import DriftView
from spadelab.gui.views.scene_plots import ScenePlots
from spadelab.gui.views.scene_table import SceneTable
from spadelab.gui.widgets import Panel, Text

# Between redraws the page waits a second for this many scenes, so that a long scan does not slow the console.
_SCENES_PER_SECOND_OF_REST = 300


class ScanPanel(Panel):
    """The scenes of the current or last run, as plots and as a table, and the drift during it."""

    title = "Scan"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.plots, self.table, self.drift = ScenePlots(session), SceneTable(), DriftView(session)
        self.tally, self.tabs = Text(tone="idle"), QTabWidget()
        for view, title in ((self.plots, "Plots"), (self.table, "Table"), (self.drift, "Drift")):
            self.tabs.addTab(view, title)
        self.tabs.setCornerWidget(self.tally)
        self._shown: object = None
        self._rest_until = 0.0
        self.empty = Message(session)
        self.lay_out(self.empty, self.tabs, grow=[self.tabs])

    def refresh(self) -> None:
        results = None if (monitor := self.controller.run_monitor) is None else monitor.results
        scenes, drifts = (list(results.scenes), list(results.drifts)) if results else ([], [])
        self._offer_a_scan(not scenes and self.controller.engine is None)
        view, lengths = self.tabs.currentWidget(), self.session.lengths()
        count = sum(len(drift.visits) for drift in drifts) if view is self.drift else len(scenes)
        shown = monitor, results and results.final, view, count, lengths
        if self._shown == shown or time.monotonic() < self._rest_until:
            return
        self._shown = shown
        self._rest_until = time.monotonic() + len(scenes) / _SCENES_PER_SECOND_OF_REST
        self.tally.say(results.tally.rstrip(".") if results and scenes else "No scenes yet")
        self.tally.adjustSize()
        if view is self.plots:
            self.plots.show_scenes(scenes)
        elif view is self.table:
            self.table.show_scenes(scenes, lengths)
        else:
            self.drift.show_drifts(drifts)

    def _offer_a_scan(self, wanted: bool) -> None:
        self.empty.setVisible(wanted)
        if not wanted:
            return
        if (live := self.controller.live) is None or live.bench_state.calibration is None:
            self.empty.say("A scan's scenes fill in here. Calibrate first.", remedy=Remedy.CALIBRATE)
        else:
            text = "A scan's scenes fill in here. Measure runs the first scan of the chosen plan."
            self.empty.say(text, remedy=Remedy.MEASURE | Remedy.EDIT_PLAN)
