"""How long a notice stays true."""

import logging
import time
from collections.abc import Callable

from spadelab.gui.remedies import still_needed
from spadelab.gui.session import Announcement
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.device_status import faults
from spadelab.lab.console.job_queue import Notice

READING_TIME_S = 8.0


def ends_a_run(controller: Controller, notice: Notice) -> bool:
    monitor = controller.run_monitor
    return monitor is not None and controller.engine is None and notice.ended_run == monitor.engine.folder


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
    if notice.level < logging.WARNING or notice.transient:
        return unread
    if engine is not None:
        done = engine.progress.steps_done
        return lambda: controller.engine is engine and (engine.progress.steps_done == done or unread())
    if needed := still_needed(controller, notice.remedy):
        return lambda: bool(still_needed(controller, needed))
    if live is not None and notice.device in faults(live):
        return lambda: controller.live is live and notice.device in faults(live)
    return lambda: controller.live is live or live is None
