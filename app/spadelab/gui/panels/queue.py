"""The Queue tab of the Plans page: the plans in order, their times, and the manual steps among them."""

import time
from collections.abc import Callable
from functools import partial

from spadelab.formatting import counted, duration
from spadelab.gui.dialogs import ask
from spadelab.gui.resume_offer import start_the_queue
from spadelab.gui.session import WindowSession
from spadelab.gui.views.tables import TableView
from spadelab.gui.widgets import MARKS, Panel, Text, hint, row
from spadelab.lab.console import queue_wording, workflow
from spadelab.lab.console.plan_queue import QueuedPlan
from spadelab.lab.console.queue_forecast import Forecast, PlanForecast, Turn

_FORECAST_EVERY_S = 2.0
_SLOW_AFTER_S = 1.0
_WIDEST_COLUMN = 280
_PLAN_COLUMNS = ("No.", "Plan", "Scenes", "Time left", "Ends at", "Manual steps", "State")
_STEP_COLUMNS = ("At about", "Plan", "What you will be asked")
_RULES = (
    "Each plan starts when the one before it has finished. If a run fails or is stopped, the rest are put on "
    "hold until you resume that run or remove it. The queue is saved, and never starts by itself after a "
    "restart."
)
_STATES = {
    Turn.FINISHED: "✔ Finished",
    Turn.RUNNING: "● Running",
    Turn.INTERRUPTED: "▲ Interrupted; to be resumed",
    Turn.WAITING: "○ Waiting",
}


class QueuePanel(Panel):
    """Shows the bench's queue, and removes, reorders and starts its plans."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.total, self.state = Text(bold=True, wrap=True), Text(wrap=True)
        self.plans, self.manual, self.manual_heading = TableView(), TableView(), Text(wrap=True)
        self.remove = self.button("Remove", self._remove, "Take the plan out of the queue")
        self.up = self.button("↑", partial(self._move, -1), "Run the plan earlier")
        self.down = self.button("↓", partial(self._move, 1), "Run the plan later")
        self.start = self.button("Start the queue", lambda: start_the_queue(self), primary=True)
        self.lay_out(
            self.total,
            self.state,
            self.plans,
            row(self.remove, self.up, self.down, None, self.start),
            self.manual_heading,
            self.manual,
            hint(_RULES),
            grow=[self.plans, self.manual],
        )
        self._forecast = Forecast([])
        self._made_of: object = None
        self._shown_for: object = None
        self._made_s, self._asked_s, self._asking = 0.0, 0.0, False
        self._show(self._forecast)

    def refresh(self) -> None:
        controller, queue = self.controller, self.controller.plan_queue
        made_of = controller.live, controller.job, controller.engine, queue and queue.entries
        if controller.live is None:
            self._show(Forecast([]))
        elif not self._asking and (
            made_of != self._made_of or time.monotonic() - self._made_s > _FORECAST_EVERY_S
        ):
            self._made_of, self._asking, self._asked_s = made_of, True, time.monotonic()
            self.session.in_background(controller.forecast, self._arrived, self._failed)
        elif self._asking and self._shown_for != made_of and time.monotonic() - self._asked_s > _SLOW_AFTER_S:
            self.total.say("Checking the plans. The table below is out of date…", "idle")
        entry = self._chosen()
        free = queue is not None and entry is not None and entry.key != queue.active
        self.remove.setEnabled(free and entry is not None and not entry.finished)
        for button, by in ((self.up, -1), (self.down, 1)):
            button.setEnabled(queue is not None and entry is not None and queue.can_move(entry.key, by))
        self.start.setEnabled(controller.may_start_queue)
        self.start.setText(queue_wording.start_label(queue))
        self.state.say(*self._state())

    def _state(self) -> tuple[str, str]:
        controller, queue = self.controller, self.controller.plan_queue
        if queue is None or controller.live is None:
            return "Each bench has its own queue. Connect a bench to see it.", "idle"
        if queue.unavailable:
            return f"▲ {queue.unavailable}", "attention"
        if not queue.pending:
            return "“Add to the queue” puts a copy of the plan in the editor here.", "idle"
        if controller.queue_goes_on:
            place = queue_wording.position(queue)
            return f"● Running plan {place}." if place else "● The queue is running.", "good"
        earlier = self._forecast.builds_on
        builds = f" It builds on {earlier.name}, and first checks the bench against it." if earlier else ""
        if queue.held:
            return f"▲ {queue_wording.describe_hold(queue)}{builds}", "attention"
        return f"○ Not started. It also follows a plan that you run with Start.{builds}", "idle"

    def _arrived(self, forecast: Forecast) -> None:
        self._made_s, self._asking, self._shown_for = time.monotonic(), False, self._made_of
        self._show(forecast)

    def _failed(self, text: str) -> None:
        self._arrived(Forecast([]))
        self.total.say(f"✖ {text}", "fault")

    def _show(self, forecast: Forecast) -> None:
        chosen, now, self._forecast = self._chosen(), time.time(), forecast
        plans = forecast.plans
        rows = [_cells(each, now) for each in plans]
        self.plans.fill_lazily(_PLAN_COLUMNS, len(rows), rows.__getitem__, lambda n: _tip(plans[n]))
        self.plans.fit_columns(_WIDEST_COLUMN)
        if chosen and (
            kept := [n for n, each in enumerate(plans) if each.entry and each.entry.key == chosen.key]
        ):
            self.plans.choose_rows(kept)
        else:
            self.plans.clearSelection()
        waiting = any(each.turn in (Turn.WAITING, Turn.INTERRUPTED) for each in plans)
        running = self.controller.queue_goes_on or not waiting
        total = queue_wording.describe_total(forecast, running, now) or "The queue is empty."
        refused = any(each.problem for each in plans)
        self.total.say(f"✖ {total}" if refused else total, "fault" if refused else "")
        steps = queue_wording.describe_manual_steps(forecast, now)
        scrolled = (bar := self.manual.verticalScrollBar()) and bar.value()
        self.manual.fill(_STEP_COLUMNS, steps)
        self.manual.fit_columns(_WIDEST_COLUMN)
        if bar is not None and scrolled:
            bar.setValue(scrolled)
        count = counted(len(steps), "manual step")
        if not steps:
            heading = (
                "✔ No manual step is expected." if forecast.ends_at else "Manual steps",
                "good" * bool(forecast.ends_at),
            )
        elif workflow.simulated_operator_acts(self.controller):
            heading = f"{count}, which the simulated operator will do:", ""
        else:
            heading = (
                f"▲ {count} will hold the queue up until you come. The times do not count that wait.",
                "attention",
            )
        self.manual_heading.say(*heading)

    def _chosen(self) -> QueuedPlan | None:
        rows = self.plans.chosen_rows()
        return self._forecast.plans[rows[0]].entry if rows else None

    def _change(self, change: Callable[[], object]) -> None:
        self.session.in_background(change)  # Saving waits for the disk, and the window must not.

    def _remove(self) -> None:
        if (entry := self._chosen()) is None:
            return
        remove = partial(self._change, partial(self.controller.unqueue, entry))
        if entry.run is None:
            remove()
        else:
            detail = f"The queue then skips the rest of it. {entry.run.name} stays on the Runs page."
            ask(
                self,
                f"“{entry.name}” has begun. Remove it from the queue?",
                detail,
                "Remove",
                "Keep it",
                remove,
            )

    def _move(self, by: int) -> None:
        if (entry := self._chosen()) is not None and (queue := self.controller.plan_queue) is not None:
            self._change(partial(queue.move, entry.key, by))


def _cells(each: PlanForecast, now: float) -> list[str]:
    timed = each.scenes is not None
    if each.problem is not None:
        state = f"{MARKS['fault']} Cannot run"
    else:
        state = " ".join([_STATES[each.turn], *(f"▲ {text}" for text in each.warnings[:1])])
    return [
        "" if each.number is None else str(each.number),
        each.name,
        f"{each.scenes:,}" if timed else "",
        duration(each.seconds) if timed else "",
        "" if each.ends_at is None else queue_wording.clock_time(each.ends_at, now),
        str(len(each.manual) or "none") if timed else "",
        state,
    ]


def _tip(each: PlanForecast) -> str:
    run = [f"Its run is {each.entry.run.name}."] if each.entry and each.entry.run else []
    return "\n".join([*([str(each.problem)] if each.problem else []), *each.warnings, *run])
