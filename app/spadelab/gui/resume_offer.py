"""The offer to resume a run or a queue that was cut short before the console opened."""

from typing import NamedTuple

from spadelab.gui.dialogs import unless_work_is_lost
from spadelab.gui.session import RemedyButton
from spadelab.gui.widgets import Panel
from spadelab.lab.console.queue_wording import describe_hold, start_label


class Offer(NamedTuple):
    """The text of the offer and its buttons."""

    text: str
    buttons: tuple[RemedyButton, ...]


def start_the_queue(panel: Panel) -> None:
    """Start or resume the queue, after asking if resuming its run would lose this session's work."""
    controller = panel.controller
    pending = () if (queue := controller.plan_queue) is None else queue.pending
    if pending and (run := pending[0].run) is not None:
        unless_work_is_lost(panel, "Resume", controller.start, run)
    else:
        controller.start()


def queue_buttons(panel: Panel) -> tuple[RemedyButton, ...]:
    """Return the buttons that go on with a held queue, and that show it."""
    return (
        RemedyButton(
            start_label(panel.controller.plan_queue),
            lambda: start_the_queue(panel),
            possible=lambda: panel.controller.may_start_queue,
        ),
        RemedyButton("Show the queue", lambda: panel.session.panel("plans").show_queue()),
    )


def offer_to_resume(panel: Panel) -> Offer | None:
    """Return the offer, or None if there is nothing to resume. `panel` is the parent of any dialog."""
    session, controller = panel.session, panel.controller
    if (queue := controller.plan_queue) is not session.dismissed_queue and (hold := describe_hold(queue)):
        return Offer(hold, queue_buttons(panel))
    if (run := session.unfinished) is None:
        return None

    def resume() -> None:
        unless_work_is_lost(panel, "Resume", lambda: controller.resume(run.path), run.path)

    scenes = f", with {run.scenes} scenes" if run.scenes else ""
    return Offer(
        f"{run.path.name} was left unfinished{scenes}. Its finished steps are kept.",
        (
            RemedyButton("Resume it", resume, possible=lambda: controller.job is None),
            RemedyButton("Open it", lambda: session.panel("runs").open(run.path)),
        ),
    )
