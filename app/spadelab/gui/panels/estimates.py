"""The Estimates column: the live estimate of the scene, or the reason why there is none."""

import time

from PyQt6.QtWidgets import QTabWidget

from spadelab.bench.config import MEASUREMENT
from spadelab.gui.fields import Choice
from spadelab.gui.panels.signals import span_choice
from spadelab.gui.session import LENGTH_UNITS, Lengths, WindowSession
from spadelab.gui.views.assumptions import AssumptionsBar
from spadelab.gui.views.drawings import SceneDrawing
from spadelab.gui.views.estimate_charts import EstimateCharts
from spadelab.gui.views.landscape import LandscapeView
from spadelab.gui.views.readout import ConditionMessage, EstimateNumbers
from spadelab.gui.views.record import RecordBar
from spadelab.gui.views.uncertainty import LiveUncertaintyView
from spadelab.gui.widgets import OneLineLabel, Panel, column, holder, row
from spadelab.live.monitor import BinLandscape
from spadelab.live.readout import Condition, Readout

_NO_BENCH = Readout(Condition.UNCALIBRATED, "No bench is connected. Connect one on the Bench page.")
_BUTTONS_EVERY_S = 0.15
_LINES_TO_SPARE_FOR_THE_DRAWING = 28


class EstimatesPanel(Panel):
    """The live estimate: its condition, values and charts, the Record button, loss landscape and budget."""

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
        self.tabs.currentChanged.connect(self._change_tab)
        self._span = span_choice(session, "estimate_span")
        self.lengths = Choice(
            "Unit of length", zip(LENGTH_UNITS, LENGTH_UNITS, strict=True), session.recall("lengths")
        )
        self.lengths.currentIndexChanged.connect(lambda: session.remember("lengths", self.lengths.value))
        self.tabs.setCornerWidget(holder(row(self.lengths, self._span)))
        self._shown: tuple[object, Lengths] | None = None
        self._buttons_due = 0.0
        self.drawing.hide()
        self.setMinimumWidth(46 * self.fontMetrics().horizontalAdvance("0"))
        parts = self.verdict, self.numbers, self._counting, self.assumptions, self.recorder, self.tabs
        self.lay_out(*parts, grow=[self.tabs])

    def refresh(self) -> None:
        live, lengths = self.controller.live, self.session.lengths()
        readout = _NO_BENCH if live is None else live.readout()
        # A readout without an estimate is a new object at every call, so its content is compared instead.
        content = (
            readout
            if readout.best is not None
            else (readout.words, readout.scene, readout.sources, readout.assumed, readout.counts)
        )
        if self._shown != (content, lengths):
            self._shown = content, lengths
            self.verdict.show_readout(readout)
            self.numbers.show_readout(readout, lengths)
            self.photons.say(
                readout.exposure or "No photons are being added up", "" if readout.counts else "idle"
            )
            self.reset.setEnabled(readout.counts is not None and readout.scene is None)
            whole = readout.condition is not Condition.PARTLY
            self.drawing.show_scene(readout.best if whole else None, readout.identical, readout.assumed.model)
            if self.tabs.currentWidget() is self.budget:
                self.budget.show_budget(readout.budget, readout.sources)
        if (now := time.monotonic()) >= self._buttons_due:
            self._buttons_due = now + _BUTTONS_EVERY_S
            self.verdict.offer_remedies(readout)
            self._counting.setVisible(live is not None and live.bench.config.is_counted(MEASUREMENT))
            self.recorder.refresh()
            self.assumptions.refresh()
            self.drawing.setVisible(self.tabs.height() > _LINES_TO_SPARE_FOR_THE_DRAWING * self.drawing.line)
        if self.tabs.currentIndex() == 0:
            self.charts.draw(live, readout.assumed.model, lengths, float(self._span.value))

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
