"""The bar at the top of the window."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QProgressBar, QSizePolicy

from spadelab.formatting import duration
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import OneLineLabel, Panel, Text, as_tip, column, row
from spadelab.lab.console.controller import SPEEDS
from spadelab.lab.console.queue_wording import position
from spadelab.lab.console.workflow import missed_goals
from spadelab.steps.control import State

if TYPE_CHECKING:
    from spadelab.sequencer.plan import Plan

_PROGRESS_RESOLUTION = 1000


class Header(Panel):
    """Shows the kind of bench, the run's controls and progress, and Stop. It is always in view."""

    def __init__(self, session: WindowSession, choice: Choice, plan: Callable[[], "Plan"]) -> None:
        """`choice` is the list of plans to show, and `plan` returns the plan that Start runs."""
        super().__init__(session)
        controller = self.controller
        self.badge = Text(size=1.1, bold=True)
        self.badge.setObjectName("badge")
        self.badge.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.badge.setMinimumWidth(self.badge.fontMetrics().horizontalAdvance("NOT CONNECTED") + 24)
        self.start = self.button(
            "▶ Start", lambda: controller.start(plan()), "Run this plan (F5)", primary=True
        )
        self.pause = self.button(
            "Pause", self._pause, "Pause the run, or go on (F6). The interrupted step is repeated."
        )
        self.pause.setFixedWidth(max(map(self.fontMetrics().horizontalAdvance, ("Pause", "Go on"))) + 30)
        self.abort = self.button("Abort", controller.stop, "End the run. It can be resumed.")
        self.stop = self.button(
            "■ STOP (Esc)",
            controller.stop,
            "Halt the stages and close the sources. F12 works in fields and dialogs too.",
        )
        self.stop.setObjectName("stop")
        self.stop.setMinimumWidth(self.fontMetrics().horizontalAdvance("■ STOP (F12)") * 5 // 4 + 32)
        self.stop.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        # On the press, not the release: that is sooner, and a hand that slips off still stops the bench.
        self.stop.clicked.disconnect()
        self.stop.pressed.connect(controller.stop)
        self.step, self.left, self.progress = (
            OneLineLabel(bold=True),
            OneLineLabel(tone="idle"),
            QProgressBar(),
        )
        self.left.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.progress.setRange(0, _PROGRESS_RESOLUTION)
        self.progress.setTextVisible(False)
        self.speed = Choice("Speed of the simulation", [(f"Speed {speed}×", speed) for speed in SPEEDS])
        self.speed.activated.connect(lambda: controller.set_speed(self.speed.value))
        self.left.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.left.setFixedWidth(self.fontMetrics().horizontalAdvance("0000 of 0000 steps, 00 min 00 s left"))
        middle = column(self.step, row(self.progress, self.left, grow=[self.progress]))
        middle.setSpacing(2)
        middle.setContentsMargins(10, 0, 10, 0)
        controls = row(
            self.badge,
            choice,
            self.start,
            self.pause,
            self.abort,
            middle,
            self.speed,
            self.stop,
            grow=[middle],
        )
        self._controls, self._choice = controls, choice
        _fix_width(choice)
        self.lay_out(controls)

    @property
    def kind(self) -> str:
        """The kind of bench for the badge, such as "simulated", "hardware" or "not connected"."""
        bench = self.controller.bench
        return "not connected" if bench is None else bench.origin.partition(",")[0]

    def use_choice(self, choice: Choice) -> None:
        """Replace the list of plans, once the Plans page has built its own."""
        self._controls.replaceWidget(self._choice, choice)
        self._choice.hide()
        self._choice = choice
        _fix_width(choice)

    def show_stop_key(self, key: str) -> None:
        """Show on the Stop button which key stops the bench at present."""
        self.stop.setText(f"■ STOP ({key})")

    def refresh(self) -> None:
        controller = self.controller
        bench, engine, job = controller.bench, controller.engine, controller.job
        self.badge.say(self.kind.upper(), self.kind)
        self.badge.setToolTip(as_tip("" if bench is None else f"The bench {bench.config.name}"))
        self.speed.setVisible(bench is not None and bench.set_speed is not None)
        if self.speed.value != controller.speed:
            self.speed.choose(controller.speed)
        self.start.setEnabled(bench is not None and job is None)
        self.pause.setEnabled(engine is not None)
        self.abort.setEnabled(engine is not None)
        held = engine is not None and (engine.control.paused or engine.state is State.SUSPENDED)
        self.pause.setText("Go on" if held else "Pause")
        shown = engine or (controller.run_monitor.engine if controller.run_monitor and job is None else None)
        if shown is None:
            self.step.say("Idle" if job is None else f"{job.title}…")
            self.left.say("")
            self.progress.setValue(0)
            return
        progress, state = shown.progress, shown.state
        if state.is_final:
            missed = state is State.FINISHED and controller.live is not None and missed_goals(controller.live)
            self.step.say(f"{shown.plan.name}: {state}{', short of a goal' if missed else ''}")
        else:
            now = {State.RUNNING: "Now", State.WAITING: "Waiting"}.get(state, state.capitalize())
            place = f"Plan {place}. " if (place := position(controller.plan_queue)) else ""
            self.step.say(f"{place}{now}: {progress.title or 'getting ready'}")
        known = state is State.RUNNING and progress.seconds_left is not None
        left = f", {duration(progress.seconds_left or 0)} left" if known else ""
        self.left.say(f"{progress.steps_done} of {progress.step_count} steps{left}")
        self.progress.setValue(round(_PROGRESS_RESOLUTION * progress.fraction))

    def _pause(self) -> None:
        if (engine := self.controller.engine) is not None:
            held = engine.control.paused or engine.state is State.SUSPENDED
            engine.control.resume() if held else engine.control.pause()


def _fix_width(choice: Choice) -> None:
    """Give the list of plans one width whatever their names, so that the buttons beside it never move."""
    choice.setFixedWidth(choice.fontMetrics().horizontalAdvance("counting (edited)") + 44)
