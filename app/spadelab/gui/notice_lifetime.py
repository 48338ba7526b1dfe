"""Decides how long the banner shows a notice."""

import logging
import time
from collections.abc import Callable

from spadelab.gui.remedies import still_needed
from spadelab.gui.session import Announcement
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.device_status import faults
from spadelab.lab.console.job_queue import Notice

READING_TIME_S = 8.0
"""How long a notice that only informs is shown. A chosen value, enough to read two lines."""


def ends_a_run(controller: Controller, notice: Notice) -> bool:
    """Return whether the notice reports the end of the bench's last run."""
    monitor = controller.run_monitor
    return monitor is not None and controller.engine is None and notice.ended_run == monitor.engine.folder


def lifetime(controller: Controller, notice: Notice) -> Callable[[], bool]:
    """Return a function that tells whether the notice still applies.

    Call it when the notice arrives, since it records the bench's state at that moment. An error whose cause
    does not show in that state stays until it is dismissed, or until the next command.
    """
    arrived = time.monotonic()
    live, monitor, engine = controller.live, controller.run_monitor, controller.engine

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
