"""The Align page: what to turn, and a reading large enough to see from across the table."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QFontMetricsF, QPainter
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QStackedWidget, QVBoxLayout

from spadelab.errors import Remedy
from spadelab.formatting import fixed
from spadelab.gui.fields import NumberField
from spadelab.gui.message import RemedyButtons
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES
from spadelab.gui.views.drawings import Drawing
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.knobs import Knobs
from spadelab.gui.views.plots import draw, logarithm
from spadelab.gui.widgets import OneLineLabel, Panel, Text, column, hint, holder, row, scrolling
from spadelab.lab.console import workflow
from spadelab.lab.console.alignment_guide import AlignmentGuide, Trend
from spadelab.sequencer.plan import load_plan
from spadelab.steps.kinds import PLAN_STEPS
from spadelab.steps.requests import Goal, Request

_TRENDS = {
    Trend.BETTER: ("▲ Getting better", "good"),
    Trend.STEADY: ("● Steady", "idle"),
    Trend.WORSE: ("▼ Getting worse", "attention"),
}
_SPAN_S = 20


def reading_text(goal: Goal, figure: float) -> str:
    """Return the value that a goal tests as text with its unit, or "–" for NaN."""
    places = {"µW": 1, "w0": 4}.get(goal.unit, 5 if goal.aim == "minimise" else 4)
    return "–" if math.isnan(figure) else f"{fixed(figure, places)} {goal.unit}".strip()


class LargeReading(Drawing):
    """One reading, in the largest type that fits the widget."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.text, self.passes = "", False
        self.setMinimumHeight(6 * self.line)

    def show_figure(self, text: str, passes: bool) -> None:
        """Show the text, in the theme's colour for success if it `passes` its goal."""
        if (text, passes) != (self.text, self.passes):
            self.text, self.passes = text, passes
            self.update()

    def paint(self, painter: QPainter) -> None:
        font, theme = self.font(), self.session.theme
        font.setBold(True)
        font.setPixelSize(100)
        width = QFontMetricsF(font).horizontalAdvance("0" * max(len(self.text), 7))
        font.setPixelSize(max(10, int(min(0.95 * self.height(), 100 * self.width() / width))))
        painter.setFont(font)
        colour = theme.good if self.passes else theme.text
        self.write(painter, QRectF(self.rect()), Qt.AlignmentFlag.AlignCenter, self.text, colour)


class AlignPanel(Panel):
    """Guides the operator through a manual step, and otherwise lists the alignment steps to start."""

    title = "Align"
    every_frame = True

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.request: Request | None = None
        self.guide: AlignmentGuide | None = None
        self.simulated_operator = QCheckBox("Simulated operator")
        self.simulated_operator.setToolTip(
            "It does the manual steps on the simulated bench. Switch it off to align with the sliders."
        )
        self.simulated_operator.clicked.connect(self.controller.set_simulated_operator)
        self.done = self.button("Done (F7)", self.confirm, primary=True)
        self.done.setMinimumWidth(self.fontMetrics().horizontalAdvance("Accept as it is (F7)") * 5 // 4 + 20)
        self.delegate = self.button("Do this one for me", lambda: self.confirm(delegate=True))
        self.task, self.instruction, self.aim = (
            OneLineLabel(size=1.45, bold=True),
            Text(wrap=True, size=1.15),
            Text(wrap=True, size=1.15, bold=True),
        )
        self.big, self.knobs, self.figure = (
            LargeReading(session),
            Knobs(session),
            Figure(session, "alignment"),
        )
        self.verdict, self.trend, self.best = (OneLineLabel(size=1.45, bold=True) for _ in range(3))
        self.trend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.best.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self._plot = self.figure.add_plot(0, zoomable=False)
        self._plot.setXRange(-_SPAN_S, 0, padding=0)
        self._plot.label("bottom", "Time", "s")
        self._curve, self._limits = (
            self._plot.curve(SERIES[0], 2, name="Figure"),
            [self._plot.guide(0) for _ in range(2)],
        )
        lines = (self.verdict, self.trend, self.best)
        self._meter = holder(
            column(
                self.aim,
                self.big,
                row(*lines, grow=lines),
                self.figure,
                self.knobs,
                grow=[self.big, self.figure],
            )
        )
        self._meter.hide()
        self._pages = QStackedWidget()
        self._pages.addWidget(scrolling(holder(self._task_list())))
        asked = column(self.task, self.instruction, self._meter, grow=[self._meter] * 100)
        asked.addStretch(1)
        self._pages.addWidget(holder(asked))
        self.lay_out(
            self._pages, row(self.simulated_operator, None, self.delegate, self.done), grow=[self._pages]
        )

    def confirm(self, delegate: bool = False) -> None:
        """Confirm the request that is shown, and never a later one.

        With `delegate`, the simulated operator does the step.
        """
        if self.request is not None and (job := self.controller.job) is not None:
            job.control.confirm(self.request, delegate=delegate)

    def take_request(self) -> None:
        """Show the controller's present request to the operator, if it has changed."""
        if (request := self.controller.request) is self.request:
            return
        self.request = request
        self.guide = None if request is None or request.goal is None else AlignmentGuide(request.goal)
        self._meter.setVisible(self.guide is not None)
        if request is not None:
            self.task.say(request.title)
            self.instruction.say(request.instruction)
        if self.guide is not None:
            self.aim.say(f"{self.guide.goal.describe()}.")

    def refresh(self) -> None:
        self.take_request()
        controller, live = self.controller, self.controller.live
        simulated = live is not None and live.bench.hands is not None
        by_hand = self.request is not None and not (simulated and controller.simulated_operator)
        self.simulated_operator.setVisible(simulated)
        self.simulated_operator.setChecked(controller.simulated_operator)
        self.delegate.setVisible(simulated and by_hand and self.guide is not None)
        self.done.setEnabled(by_hand)
        self.done.setVisible(self.request is not None)
        self.done.setText("Done (F7)" if self.guide is None or self.guide.passes else "Accept as it is (F7)")
        self._tasks.setEnabled(live is not None and controller.job is None)
        engine = controller.engine
        self._pages.setCurrentIndex(self.request is not None or engine is not None)
        if self.request is None and engine is not None:
            self.task.say(engine.progress.title)
            self.instruction.say("The bench does this part by itself. Nothing is asked of you now.")
        if self.request is None and engine is None:
            self._show_outcomes()
        if self.guide is not None and live is not None:
            self.guide.add(live.levels)
            self._show(self.guide)

    def _show(self, guide: AlignmentGuide) -> None:
        goal = guide.goal
        self.knobs.show_knobs(goal.knobs)
        self.big.show_figure(reading_text(goal, guide.figure), guide.passes)
        if math.isnan(guide.figure):
            self.verdict.say("✖ No reading", "fault")
        elif guide.passes:
            self.verdict.say("✔ Passes", "good")
        elif goal.aim == "reach":
            self.verdict.say("Too low" if guide.figure < goal.target else "Too high", "attention")
        else:
            self.verdict.say("Not yet", "attention")
        self.trend.say(*_TRENDS[guide.trend])
        self.best.say(f"Best {reading_text(goal, guide.best)}", "idle")
        at, figures = np.reshape(guide.points, (-1, 2)).T
        at = at - time.monotonic()
        figures, at = figures[at > -_SPAN_S], at[at > -_SPAN_S]
        limits, log = goal.target + goal.tolerance * np.array([-1.0, 1.0]), goal.aim == "minimise"
        if log:
            figures, limits = logarithm(figures, 1e-6), logarithm(limits, 1e-6)
        self._plot.label("left", "Figure", goal.unit or "ratio", log)
        draw(self._curve, at, figures)
        for line, limit in zip(self._limits, limits, strict=True):
            line.setPos(float(limit))
        covered = np.concatenate([figures, limits])
        self._plot.hold_range(float(np.nanmin(covered)), float(np.nanmax(covered)), 0.8 if log else 1e-4)

    def _task_list(self) -> QVBoxLayout:
        grid = QGridLayout()
        grid.setContentsMargins(0, 6, 0, 0)
        grid.setVerticalSpacing(8)
        self.task_buttons = {}
        self._outcomes: list[tuple[dict[str, Any], Text]] = []
        steps = [step for step in load_plan(workflow.STARTER_PLAN).steps if PLAN_STEPS[step["kind"]].by_hand]
        for index, step in enumerate(steps):
            procedure = PLAN_STEPS[step["kind"]]
            # A title such as "Set p to {p:g}" ends in the value to ask for.
            title, _, rest = procedure.name.partition(" to {")
            title, asked = title.format(**step), rest.partition(":")[0]
            field, outcome, start = None, Text(), row()
            if asked:
                each = procedure.declared_parameters()[asked]
                field = NumberField(each.name, step[asked], each.minimum, each.maximum)
            self.task_buttons[title] = self.button(title, partial(self._start, step, asked, field))
            start.addWidget(self.task_buttons[title], 1)
            if field is not None:
                start.addLayout(row("to", field, each.units or ""))
            grid.addLayout(start, index, 0)
            grid.addWidget(hint(procedure.__doc__ or ""), index, 1)
            grid.addWidget(outcome, index, 2)
            self._outcomes.append((step, outcome))
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(12)
        self._tasks = holder(grid)
        self.whole = RemedyButtons(self.session)
        introduction = hint(
            "Align goes through the steps from the top, and shows here what to turn. You can also do one on "
            "its own. On a simulated bench the mounts are sliders."
        )
        head = row(Text("Alignment assistant", size=1.45, bold=True), None, self.whole)
        return column(head, introduction, self._tasks, None)

    def _show_outcomes(self) -> None:
        self.whole.offer(remedy_buttons(self.session, Remedy.ALIGN))
        basis = [] if (live := self.controller.live) is None else live.bench_state.standing
        for step, outcome in self._outcomes:
            done = [
                each
                for each in basis
                if (each.kind, each.parameters.get("source")) == (step["kind"], step.get("source"))
            ]
            if not done:
                outcome.say("○ Not done", "idle")
            elif workflow.missed_a_goal(done[-1]):
                outcome.say("▲ Goal missed", "attention")
            else:
                outcome.say("✔ Done", "good")

    def _start(self, step: dict[str, Any], asked: str, field: NumberField | None) -> None:
        wanted = step if field is None else step | {asked: field.value()}
        self.controller.set_simulated_operator(False)
        self.controller.run_step(wanted)
