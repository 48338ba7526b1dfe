"""The worker thread that carries out the console's commands, one at a time."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from spadelab.errors import Remedy, SpadelabError, remedy_of
from spadelab.lab.workspace.logfile import explain, file_log
from spadelab.steps.control import Control
from spadelab_drivers.errors import Cancelled, DeviceError

if TYPE_CHECKING:
    from spadelab.sequencer.plan import Plan

_IDLE_EVERY_S = 0.25
_MOST_WAITING = 10
_MOST_NOTICES = 2000


@dataclass(frozen=True)
class Notice:
    """A message for the operator."""

    level: int
    """The severity, as a level of `logging`."""
    text: str
    headline: bool = False
    """Whether it is shown prominently, and not only in the log."""
    at: float = field(default_factory=time.time)
    remedy: Remedy = Remedy.NONE
    """The actions that the text recommends."""
    device: str | None = None
    """The name of the device whose fault this reports."""
    ended_run: Path | None = None
    """The folder of the run whose end this reports."""
    transient: bool = False
    """Whether it is a warning that needs only to be read, and reports no lasting problem."""


@dataclass(frozen=True, eq=False)
class Job:
    """A command for the worker thread."""

    title: str
    action: Callable[[Control], None]
    control: Control
    exclusive: bool
    """Whether it excludes every other command, as a run does."""
    at: float = field(default_factory=time.time)
    plan: "Plan | None" = None
    """The plan that it runs first, if it was given one."""


class JobQueue:
    """Runs jobs in order on one thread, and turns their errors into notices.

    That thread calls `when_idle` regularly while there is no job, and `after_a_bug` after an unexpected
    error.
    """

    def __init__(self, when_idle: Callable[[], None], after_a_bug: Callable[[], None]) -> None:
        self.notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        """The messages that the window has yet to take and show."""
        self.jobs: tuple[Job, ...] = ()
        """The job under way, followed by those that wait."""
        self.commanded_at = 0.0
        """The Unix time at which the last job was accepted, even if it has ended since."""
        self._when_idle, self._after_a_bug = when_idle, after_a_bug
        self._changed = threading.Condition()
        self.closing = False
        self._stoppers: list[threading.Thread] = []
        self._thread = threading.Thread(target=self._work, name="controller", daemon=True)
        self._thread.start()

    def say(
        self,
        text: str,
        level: int = logging.INFO,
        *,
        headline: bool = False,
        remedy: Remedy = Remedy.NONE,
        device: str | None = None,
        ended_run: Path | None = None,
    ) -> None:
        """Log a message and add it to `notices`. Warnings and errors are always headlines."""
        file_log.log(level, "%s", text)
        headline = headline or level >= logging.WARNING
        self.notices.append(Notice(level, text, headline, remedy=remedy, device=device, ended_run=ended_run))

    def submit(self, job: Job) -> None:
        """Queue a job. Raise SpadelabError if the queue is closing or full, or an exclusive job conflicts."""
        with self._changed:
            if self.closing:
                raise SpadelabError("The console is closing.")
            blocking = [each for each in self.jobs if each.exclusive or job.exclusive]
            if blocking or len(self.jobs) > _MOST_WAITING:
                title = (blocking or self.jobs)[0].title
                raise SpadelabError(f"The bench is busy with “{title}”. Let it finish, or press Stop.")
            self.jobs, self.commanded_at = (*self.jobs, job), job.at
            self._changed.notify_all()

    def cancel(self) -> None:
        """Mark every job as aborted."""
        for job in self.jobs:
            job.control.aborted = True

    def stop(self, make_safe: Callable[[], list[str]] | None) -> None:
        """Cancel every job, and call `make_safe` on a thread of its own, so that the caller does not wait.

        `make_safe` returns a message for each device that could not be made safe.
        """
        self.cancel()
        if make_safe is None:
            return

        def stop_and_tell() -> None:
            problems = make_safe()
            self.say("Stop: the stages are halted and the sources closed." if not problems else "Stop.")
            if problems:
                self.say(" ".join(problems), logging.ERROR)

        stopper = threading.Thread(target=stop_and_tell, name="stop", daemon=True)
        stopper.start()
        self._stoppers = [*(each for each in self._stoppers if each.is_alive()), stopper]

    def close(self, last: Job) -> None:
        """Accept no jobs after `last`. It runs even if cancelled, unless it checks its own control."""
        with self._changed:
            if not self.closing:
                self.closing, self.jobs = True, (*self.jobs, last)
                self._changed.notify_all()

    def join(self) -> None:
        """Wait until the worker thread has ended."""
        self._thread.join()

    def _work(self) -> None:
        while self.jobs or not self.closing:
            with self._changed:
                self._changed.wait_for(lambda: self.jobs, _IDLE_EVERY_S)
                job = self.jobs[0] if self.jobs else None
            # A Stop that is still in progress must not halt the next command, nor be undone by it.
            for stopper in self._stoppers:
                stopper.join()
            try:
                self._when_idle() if job is None else job.action(job.control)
            except Cancelled:
                pass
            except Exception as error:
                # The waiting commands may depend on the one that failed, so they are dropped.
                if job is not None:
                    self.cancel()
                device = error.device if isinstance(error, DeviceError) else None
                self.say(explain(error), logging.ERROR, remedy=remedy_of(error), device=device)
                if not isinstance(error, SpadelabError | DeviceError | OSError):
                    self._after_a_bug()
            if job is not None:
                with self._changed:
                    self.jobs = self.jobs[1:]
