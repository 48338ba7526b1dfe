"""The message under the header: what the operator must do, the latest notice, or the next step."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QPushButton

from spadelab.errors import Remedy
from spadelab.gui.message import Message
from spadelab.gui.notice_lifetime import ends_a_run, lifetime
from spadelab.gui.panels.log import tone_of
from spadelab.gui.remedies import PHASE_REMEDIES
from spadelab.gui.resume_offer import offer_to_resume, queue_buttons
from spadelab.gui.session import Announcement, RemedyButton, WindowSession
from spadelab.lab.console import workflow
from spadelab.lab.console.device_status import Health, combined_fault, faults
from spadelab.lab.console.job_queue import Notice
from spadelab.lab.console.queue_wording import describe_hold
from spadelab.lab.console.workflow import Phase
from spadelab.steps.control import State

_MAX_CHARACTERS = 600
_COMPILING = " Meanwhile the estimator is being compiled or loaded."
_NEXT = {
    Phase.ALIGN: "Next: align the bench. Or press Start to run the whole of the chosen plan.",
    Phase.CALIBRATE: "Next: calibrate.",
    Phase.MEASURE: "Next: measure. The bench is calibrated.",
}


class _Content(NamedTuple):
    text: str
    tone: str = "idle"
    controls: tuple[QPushButton, ...] = ()
    """Those of the banner's own buttons that are shown."""
    buttons: tuple[RemedyButton, ...] = ()
    """Further buttons, shown before those of `remedy`."""
    remedy: Remedy = Remedy.NONE


class Banner(Message):
    """Shows one message at a time: a required action, else the latest notice, else the bench's state."""

    open_run = pyqtSignal(Path, arguments=["folder"])

    def __init__(self, session: WindowSession, confirm: Callable[[], None]) -> None:
        """`confirm` is called when the operator says that a manual step is done."""
        super().__init__(session)
        self._notice: Notice | None = None
        self._holds: Callable[[], bool] = lambda: True
        self.go_on = self.button(
            "Go on (F6)", self._go_on, "Try again, once the cause has been put right", primary=True
        )
        self.done = self.button("Done (F7)", confirm, primary=True)
        self.resume = self.button("Resume it", lambda: self.controller.resume(self._last_run()))
        self.open = self.button("Open it", lambda: self.open_run.emit(self._last_run()))
        self.dismiss = self.button("Dismiss", self._dismiss)
        self._controls = self.go_on, self.done, self.resume, self.open, self.dismiss
        for button in self._controls:
            self.parts.addWidget(button)
        self.text.setMinimumHeight(self.dismiss.sizeHint().height())
        self.setContentsMargins(6, 2, 6, 4)

    @property
    def notice(self) -> Notice | None:
        """The latest notice, until it is dismissed or no longer applies."""
        return self._notice

    @notice.setter
    def notice(self, notice: Notice | None) -> None:
        self._notice = notice
        if notice is not None:
            self._holds = lifetime(self.controller, notice)

    def forget_at_a_new_command(self) -> None:
        """Drop a notice older than the last command, since it would be taken for that command's outcome."""
        if self.notice is not None and self.notice.at < self.controller.commanded_at:
            self.notice = None

    def refresh(self) -> None:
        self.forget_at_a_new_command()
        if self.notice is not None and not self._holds():
            self.notice = None
        text, tone, controls, buttons, remedy = (
            self._required_action() or self._latest_notice() or self._present_state()
        )
        if len(text) > _MAX_CHARACTERS:
            text, remedy = f"{text[:_MAX_CHARACTERS]}… (see the log)", remedy | Remedy.SEE_LOG
        self.say(text, tone, buttons, remedy)
        for button in self._controls:
            button.setVisible(button in controls)

    def _required_action(self) -> _Content | None:
        """Return what the run is waiting for the operator to do, if anything."""
        controller, engine, request = self.controller, self.controller.engine, self.controller.request
        if engine is not None and engine.state is State.SUSPENDED:
            remedy = engine.remedy | Remedy.CLEAR_SIMULATED_FAULTS
            content = _Content(
                f"The run is suspended. {engine.message}", "fault", (self.go_on,), remedy=remedy
            )
            if self.notice is not None and self.notice.device is not None:
                self.notice = None  # Otherwise it would reappear after the fault has cleared.
        elif engine is not None and engine.state is State.PAUSED:
            text = "The run is paused. The interrupted step will be repeated."
            content = _Content(text, "attention", (self.go_on,))
        elif request is not None and not workflow.simulated_operator_acts(controller):
            seen = self.session.panel("align").isVisible()
            show = () if seen else (RemedyButton("Show me", lambda: self.session.bring_up("align")),)
            content = _Content(f"Your turn: {request.title}.", "attention", (self.done,), show)
        else:
            return None
        if isinstance(notice := self.notice, Announcement) and notice.level >= logging.WARNING:
            return content._replace(
                text=f"{content.text}\n{notice.text}", remedy=content.remedy | notice.remedy
            )
        return content

    def _latest_notice(self) -> _Content | None:
        controller, notice = self.controller, self.notice
        monitor, live = controller.run_monitor, controller.live
        if notice is None:
            return None
        # The end of a run is shown for a long time, and must not hide a later fault.
        ended_well = notice.level < logging.WARNING and ends_a_run(controller, notice)
        if ended_well and live is not None and controller.job is None and faults(live):
            return None
        if monitor is None or live is None or not ends_a_run(controller, notice):
            buttons = notice.buttons if isinstance(notice, Announcement) else ()
            remedy = notice.remedy
            if notice.level >= logging.ERROR or notice.device is not None:
                remedy |= Remedy.CLEAR_SIMULATED_FAULTS
            return _Content(notice.text, tone_of(notice), (self.dismiss,), buttons, remedy)
        if monitor.engine.state is not State.FINISHED:
            tone = "idle" if notice.level < logging.WARNING else tone_of(notice)
            text = f"{notice.text} {monitor.results.tally}".strip()
            if hold := describe_hold(queue := controller.plan_queue):
                assert queue is not None
                own = any(entry.run == monitor.engine.folder.resolve() for entry in queue.pending)
                controls = (self.open, self.dismiss) if own else (self.resume, self.open, self.dismiss)
                return _Content(f"{text} {hold}", tone, controls, queue_buttons(self), notice.remedy)
            return _Content(text, tone, (self.resume, self.open, self.dismiss), remedy=notice.remedy)
        if missed := workflow.missed_goals(live):
            again = RemedyButton(
                "Try it again", lambda: controller.run_step({"kind": missed[0].kind, **missed[0].parameters})
            )
            ending = f"{notice.text} {monitor.results.tally}".strip()
            text = f"{ending} But {workflow.describe_missed_goals(missed)}"
            return _Content(text, "attention", (self.open, self.dismiss), (again,))
        health, figures, remedy = workflow.describe_results(monitor.results)
        text, tone = f"{notice.text} {figures}".strip(), tone_of(notice)
        if tone == "good" and health is not Health.GOOD:
            tone = "attention"
        if (phase := workflow.next_phase(controller)) in _NEXT:
            text, remedy = f"{text} Next: {phase}.", remedy | PHASE_REMEDIES[phase]
        return _Content(text, tone, (self.open, self.dismiss), remedy=remedy)

    def _present_state(self) -> _Content:
        controller, live = self.controller, self.controller.live
        if (request := controller.request) is not None:
            return _Content(f"The simulated operator is at work: {request.title}.")
        waiting = "" if live is None or live.estimator.ready else _COMPILING
        if (engine := controller.engine) is not None:
            text = f"Recording {engine.folder.name}. Each step is saved as it finishes.{waiting}"
            return _Content(text, "good")
        if (job := controller.job) is not None:
            return _Content(f"{job.title}…")
        if live is not None and (fault := combined_fault(live)) is not None:
            return _Content(fault.text, "fault", remedy=fault.remedy | Remedy.CLEAR_SIMULATED_FAULTS)
        if (offer := offer_to_resume(self)) is not None:
            return _Content(offer.text, "attention", (self.dismiss,), offer.buttons)
        if live is None:
            return _Content(
                "No bench is connected. Choose one on the Bench page.", remedy=Remedy.SET_UP_BENCH
            )
        if (phase := workflow.next_phase(controller)) is Phase.REVIEW:
            return _Content(
                "Next: review the run, or measure again.", "idle", (self.open,), remedy=Remedy.MEASURE
            )
        return _Content(_NEXT[phase] + waiting, remedy=PHASE_REMEDIES[phase])

    def _dismiss(self) -> None:
        if self.notice is None:
            self.session.unfinished = None
            if describe_hold(queue := self.controller.plan_queue):
                self.session.dismissed_queue = queue
        self.notice = None

    def _go_on(self) -> None:
        if (engine := self.controller.engine) is not None:
            engine.control.resume()

    def _last_run(self) -> Path:
        assert self.controller.run_monitor is not None
        return self.controller.run_monitor.engine.folder
