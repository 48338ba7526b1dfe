"""How long a notice stays true."""

import logging
import time
from collections.abc import Callable

from spadelab.gui.remedies import troubles
from spadelab.gui.session import Announcement
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.device_status import faults
from spadelab.lab.console.job_queue import Notice

READING_TIME_S = 8.0


def ends_a_run(controller: Controller, notice: Notice) -> bool:
    monitor = controller.run_monitor
    return (
        monitor is not None
        and controller.engine is None
        and notice.text.startswith(monitor.engine.folder.name)
    )


def lifetime(controller: Controller, notice: Notice) -> Callable[[], bool]:
    """Call it when the notice arrives, since it notes what the bench shows of the cause.

    An error whose cause the bench does not show stays until it is dismissed, or until the next command.
    """
    arrived, live, monitor, engine = (
        time.monotonic(),
        controller.live,
        controller.run_monitor,
        controller.engine,
    )

    def unread() -> bool:
        return time.monotonic() - arrived < READING_TIME_S

    if isinstance(notice, Announcement):
        return notice.holds
    if ends_a_run(controller, notice):
        return lambda: controller.run_monitor is monitor
    # The banner's own line goes on to say that the estimator is being compiled, for as long as it is.
    if notice.level < logging.WARNING or notice.text.startswith("Compiling the estimator"):
        return unread
    if engine is not None:
        done = engine.progress.steps_done
        return lambda: controller.engine is engine and (engine.progress.steps_done == done or unread())
    if needed := troubles(controller, notice.text):
        return lambda: bool(needed & troubles(controller, notice.text))
    if live is not None and (devices := {each for each in faults(live) if notice.text.startswith(each)}):
        return lambda: controller.live is live and bool(devices & faults(live).keys())
    return lambda: controller.live is live or live is None
