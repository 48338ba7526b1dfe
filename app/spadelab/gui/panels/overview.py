"""The Overview page: a diagram of the bench, and the progress from connecting to reviewing."""

from functools import partial

from PyQt6.QtCore import Qt

from spadelab.errors import Remedy
from spadelab.gui.message import RemedyButtons
from spadelab.gui.pages import PAGE_GROUPS, PageGroup
from spadelab.gui.remedies import PHASE_REMEDIES, remedy_button, remedy_buttons
from spadelab.gui.resume_offer import offer_to_resume
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.gui.views.bench_diagram import BenchDiagram
from spadelab.gui.widgets import (
    PROGRESS_MARKS,
    Card,
    Panel,
    Text,
    column,
    hint,
    holder,
    row,
    scrolling,
    set_tone,
)
from spadelab.lab.console import workflow
from spadelab.lab.console.bench_outline import outline_of
from spadelab.lab.console.device_status import Health, Status
from spadelab.lab.console.workflow import Phase

_PURPOSES = {
    Phase.CONNECT: "Choose the bench, check its devices, and set each channel's gain and range.",
    Phase.ALIGN: "Match the modes, centre both sources, and shift the second demultiplexer.",
    Phase.CALIBRATE: "Measure the stages' scale, set p, and sweep each source across the range.",
    Phase.MEASURE: "Scan known scenes, or watch and record an unknown one.",
    Phase.REVIEW: "Results with their intervals, the bench's checks, and the report.",
}
_MEASURED = (
    "The power in each Hermite-Gauss mode gives the separation d of two sources too close to resolve, "
    "their centroid c (the point midway between them), and their imbalance p (source 1's share of the power)."
)
_AGAIN = {Phase.ALIGN: "Align again", Phase.CALIBRATE: "Calibrate again", Phase.MEASURE: "Measure again"}


class _PhaseCard(Panel):
    """The card of one phase: its state, its purpose and its buttons."""

    def __init__(self, session: WindowSession, number: int, stage: PageGroup, task: Phase) -> None:
        super().__init__(session)
        self._task, self._title = task, f"{number} {stage.title}"
        self.name, self.state, self.remedies = (
            Text(size=1.15, bold=True),
            Text(wrap=True),
            RemedyButtons(session),
        )
        self.next = Text("◂ Next", bold=True)
        self.show_page = self.button("Show", partial(session.bring_up, stage.pages[0].name), "Go to its page")
        head = row(self.name, self.next, None, self.show_page)
        lines = column(head, self.state, hint(_PURPOSES[task]), None, row(self.remedies, None))
        lines.setSpacing(3)
        self._card = Card(lines)
        self._card.setMinimumHeight(10 * self.fontMetrics().height())
        self.setLayout(row(self._card))

    def show_state(self, status: Status, is_next: bool, remedies: list[RemedyButton]) -> None:
        self.name.say(f"{PROGRESS_MARKS[status.health]} {self._title}")
        self.state.say(status.text)
        set_tone(self._card, "next" if is_next and status.health is Health.IDLE else status.health)
        self.next.setVisible(is_next)
        self.remedies.offer(remedies)


class OverviewPanel(Panel):
    """The bench and what it measures, above a card for each phase of the work, with the next one marked."""

    title = "Overview"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.heading, self.about = Text(size=1.45, bold=True, wrap=True), hint()
        self.measured, self.diagram = Text(_MEASURED, wrap=True), BenchDiagram(session)
        self.rows = {
            stage.phase: _PhaseCard(session, number, stage, stage.phase)
            for number, stage in enumerate(PAGE_GROUPS)
            if stage.phase is not None
        }
        ways = hint(
            "Each button does one part, with the settings of the plan that is chosen at the top. "
            "Start (F5) runs that whole plan, and F1 opens the manual. F12 stops the bench. So does Esc, "
            "except in a field or a dialog, where it cancels."
        )
        cards = row(*self.rows.values(), grow=self.rows.values())
        head = row(self.heading, self.about, grow=[self.heading, self.about])
        self.about.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        page = column(head, self.measured, self.diagram, cards, ways, grow=[self.diagram])
        self.lay_out(scrolling(holder(page)))

    def refresh(self) -> None:
        controller, (live, snapshot) = self.controller, self.session.view
        self.diagram.show_outline(None if live is None or snapshot is None else outline_of(live, snapshot))
        if live is None:
            self.heading.say("No bench yet")
            self.about.say(" ")
        else:
            bench, config = live.bench, live.bench.config
            self.heading.say(f"The bench “{config.name}”")
            practice = " This bench is simulated." if bench.hands is not None else ""
            self.about.say(f"Waist w0 = {config.waist_um:g} µm. Cable layout: {bench.layout}.{practice}")
        following = (
            workflow.next_phase(controller)
            if controller.job is None and offer_to_resume(self) is None
            else None
        )
        for task, status in workflow.progress(controller).items():
            if task is Phase.MEASURE and (offer := offer_to_resume(self)) is not None:
                self.rows[task].show_state(
                    Status(Health.ATTENTION, offer.text), controller.job is None, list(offer.buttons)
                )
            else:
                self.rows[task].show_state(status, task is following, self._remedies(task, status))

    def _remedies(self, task: Phase, status: Status) -> list[RemedyButton]:
        live, session = self.controller.live, self.session
        if task is Phase.CONNECT:
            return [] if live is None else remedy_buttons(session, status.remedy | Remedy.CHECK_DEVICES)
        if task is Phase.REVIEW:
            if (monitor := self.controller.run_monitor) is None:
                return []
            return [RemedyButton("Open it", lambda: session.panel("runs").open(monitor.engine.folder))]
        if live is None or (task is Phase.MEASURE and live.bench_state.calibration is None):
            return []
        offered = remedy_button(session, PHASE_REMEDIES[task])
        if status.health is not Health.IDLE:
            return [
                offered._replace(label=_AGAIN[task]),
                *remedy_buttons(session, status.remedy) * (task is Phase.MEASURE),
            ]
        return [
            offered,
            *[remedy_button(session, Remedy.USE_SAVED_CALIBRATION)]
            * (task is Phase.CALIBRATE and self.controller.job is None),
        ]
