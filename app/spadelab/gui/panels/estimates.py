"""The Estimates column: the live estimate of the scene, or the reason why there is none."""

import time

from PyQt6.QtWidgets import QTabWidget

from spadelab.bench.config import MEASUREMENT
from spadelab.gui.fields import Choice
from spadelab.gui.panels.signals import span_choice
from spadelab.gui.session import LENGTH_UNITS, WindowSession
from spadelab.gui.views.assumptions import AssumptionsBar
from spadelab.gui.views.averaging import AveragingChoice
from spadelab.gui.views.drawings import SceneDrawing
from spadelab.gui.views.estimate_charts import EstimateCharts
from spadelab.gui.views.landscape import LandscapeView
from spadelab.gui.views.last_result import LastResultView
from spadelab.gui.views.readout import ConditionMessage, EstimateNumbers
from spadelab.gui.views.record import RecordBar
from spadelab.gui.views.uncertainty import LiveUncertaintyView
from spadelab.gui.widgets import OneLineLabel, Panel, column, holder, row
from spadelab.live.monitor import BinLandscape
from spadelab.live.readout import Condition, Readout
from spadelab.live.snapshot import Snapshot

_NO_BENCH = Snapshot(Readout(Condition.UNCALIBRATED, "No bench is connected. Connect one on the Bench page."))
_BUTTONS_EVERY_S = 0.15
_LINES_TO_SPARE_FOR_THE_DRAWING = 28


class EstimatesPanel(Panel):
    """The live estimate: its condition, values, charts, landscape and budget, and buttons to store it."""

    title = "Estimates"
    every_frame = True

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.assumptions = AssumptionsBar(session)
        self.verdict, self.numbers, self.recorder = (
            ConditionMessage(session),
            EstimateNumbers(),
            RecordBar(session, self.assumptions.apply),
        )
        self.condition, self.fit, self.words = self.verdict.condition, self.verdict.fit, self.verdict.words
        self.values, self.errors, self.scatters = (
            self.numbers.values,
            self.numbers.errors,
            self.numbers.scatters,
        )
        self.photons = OneLineLabel()
        self.reset = self.button("Reset", self._reset, "Discard the photons so far, and count again")
        self._counting = holder(row(self.photons, self.reset, grow=[self.photons]))
        self._counting.hide()
        self.charts, self.drawing = EstimateCharts(session), SceneDrawing(session)
        self.figure, self.landscape = self.charts.figure, LandscapeView(session)
        self.map_button = self.button("Map the last bin", self._map)
        self.tabs = QTabWidget()
        self.tabs.addTab(
            holder(column(self.charts, self.drawing, grow=[*[self.charts] * 4, self.drawing])), "Charts"
        )
        self.tabs.addTab(holder(column(self.landscape, row(self.map_button, None))), "Landscape")
        self.budget = LiveUncertaintyView(session)
        self.tabs.setTabToolTip(self.tabs.addTab(self.budget, "Budget"), "The uncertainty budget")
        self.result, self.averaging = LastResultView(session), AveragingChoice(session)
        self.tabs.setTabToolTip(self.tabs.addTab(self.result, "Result"), "The last result that was stored")
        self.recorder.measuring.connect(self._await_result)
        self._awaited: tuple[object] | None = None
        """While Measure now is under way, the result that it will replace."""
        self.tabs.currentChanged.connect(self._change_tab)
        self._span = span_choice(session, "estimate_span")
        self.lengths = Choice(
            "Unit of length", zip(LENGTH_UNITS, LENGTH_UNITS, strict=True), session.recall("lengths")
        )
        self.lengths.currentIndexChanged.connect(lambda: session.remember("lengths", self.lengths.value))
        self.tabs.setCornerWidget(self._span)
        self._shown: object = None
        self._buttons_due = 0.0
        self.drawing.hide()
        # Otherwise a long message above would make the window taller than a small screen.
        self.tabs.setMinimumHeight(8 * self.drawing.line)
        self.setMinimumWidth(46 * self.fontMetrics().horizontalAdvance("0"))
        progress = self.recorder.progress
        settings = row(self.averaging, progress, self.lengths, grow=[progress])
        parts = self.verdict, self.numbers, self._counting, self.assumptions, self.recorder, settings
        self.lay_out(*parts, self.tabs, grow=[self.tabs])

    def refresh(self) -> None:
        (live, snapshot), lengths = self.session.view, self.session.lengths()
        snapshot, last = snapshot or _NO_BENCH, self.controller.last_result
        if last is not None and (self.controller.engine is not None or not last.stands_in_for(snapshot)):
            last = None
        present = snapshot.readout
        readout, shutter = (present, snapshot.shutter_words) if last is None else (last.readout, "")
        # A readout without an estimate is a new object at every call, so its content is compared instead.
        content = (
            present
            if present.best is not None
            else (present.words, present.scene, present.sources, present.assumed, present.counts)
        )
        if changed := self._shown != (shown := (content, last, shutter, snapshot.estimate_delay, lengths)):
            self._shown = shown
            self.verdict.show_snapshot(snapshot, last)
            self.numbers.show_readout(readout, lengths, shutter)
            self.photons.say(
                readout.exposure or "No photons are being added up", "" if readout.counts else "idle"
            )
            self.reset.setEnabled(present.counts is not None and present.scene is None)
            whole = readout.condition is not Condition.PARTLY
            self.drawing.show_scene(readout.best if whole else None, readout.identical, readout.assumed.model)
            if self.tabs.currentWidget() is self.budget:
                self.budget.show_budget(readout.budget, readout.sources)
        if (now := time.monotonic()) >= self._buttons_due or changed:
            self._buttons_due = now + _BUTTONS_EVERY_S
            self.verdict.offer_remedies(present)
            self._counting.setVisible(live is not None and live.bench.config.is_counted(MEASUREMENT))
            self.recorder.refresh()
            self.assumptions.refresh()
            self.averaging.refresh()
            self._show_result()
            self.drawing.setVisible(self.tabs.height() > _LINES_TO_SPARE_FOR_THE_DRAWING * self.drawing.line)
        if self.tabs.currentIndex() == 0:
            until_s = None if last is None else last.bench_s
            self.charts.draw(live, readout.assumed.model, lengths, float(self._span.value), until_s)

    def _await_result(self) -> None:
        self._awaited = (self.controller.last_result,)

    def _show_result(self) -> None:
        """Turn to the Result tab once Measure now has stored a scene, and keep that tab up to date."""
        if self._awaited is not None and self.controller.job is None:
            if self.controller.last_result is not self._awaited[0]:
                self.tabs.setCurrentWidget(self.result)
            self._awaited = None
        if self.tabs.currentWidget() is self.result:
            self.result.refresh()

    def _reset(self) -> None:
        self.controller.connected().reset_counts()

    def _change_tab(self) -> None:
        self._shown = None
        if (page := self.tabs.currentWidget()) is not None and page.isAncestorOf(self.landscape):
            self.session.attempt(self._map)

    def _map(self) -> None:
        def show(found: BinLandscape) -> None:
            marks = [("Other minimum" if n else "Best fit", *place) for n, place in enumerate(found.minima)]
            self.landscape.show_landscape(found.landscape, marks)

        self.session.in_background(self.controller.connected().landscape, show)
