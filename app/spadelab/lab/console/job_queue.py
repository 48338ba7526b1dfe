"""The one thread that gives a bench its commands."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from spadelab.errors import Remedy, SpadelabError, remedy_of
from spadelab.lab.workspace.logfile import explain, file_log
from spadelab.steps.control import Control
from spadelab_drivers.errors import Cancelled, DeviceError

_IDLE_EVERY_S = 0.25
_MOST_WAITING = 10
_MOST_NOTICES = 2000


@dataclass(frozen=True)
class Notice:
    level: int
    """As in `logging`."""
    text: str
    headline: bool = False
    """Whether it belongs in front of the operator, and not only in the log."""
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
    title: str
    action: Callable[[Control], None]
    control: Control
    exclusive: bool
    """Whether it locks out every other command, as a run does."""
    at: float = field(default_factory=time.time)


class JobQueue:
    def __init__(self, when_idle: Callable[[], None], after_a_bug: Callable[[], None]) -> None:
        self.notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        """For whoever shows them to take."""
        self.jobs: tuple[Job, ...] = ()
        """The one under way, then those that wait."""
        self.commanded_at = 0.0
        """When the last job was accepted, however soon it was over."""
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
        file_log.log(level, "%s", text)
        headline = headline or level >= logging.WARNING
        self.notices.append(Notice(level, text, headline, remedy=remedy, device=device, ended_run=ended_run))

    def submit(self, job: Job) -> None:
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
        for job in self.jobs:
            job.control.aborted = True

    def stop(self, make_safe: Callable[[], list[str]] | None) -> None:
        """Drop every job. The bench is made safe from a thread of its own, so that no caller waits."""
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
        """`last` is carried out whatever is cancelled, unless it looks at its own control."""
        with self._changed:
            if not self.closing:
                self.closing, self.jobs = True, (*self.jobs, last)
                self._changed.notify_all()

    def join(self) -> None:
        self._thread.join()

    def _work(self) -> None:
        while self.jobs or not self.closing:
            with self._changed:
                self._changed.wait_for(lambda: self.jobs, _IDLE_EVERY_S)
                job = self.jobs[0] if self.jobs else None
            # A Stop that is still on its way must not hit the next command, nor be undone by it.
            for stopper in self._stoppers:
                stopper.join()
            try:
                self._when_idle() if job is None else job.action(job.control)
            except Cancelled:
                pass
            except Exception as error:
                # Commands that were given in the belief that this one would work are dropped.
                if job is not None:
                    self.cancel()
                device = error.device if isinstance(error, DeviceError) else None
                self.say(explain(error), logging.ERROR, remedy=remedy_of(error), device=device)
                if not isinstance(error, SpadelabError | DeviceError | OSError):
                    self._after_a_bug()
            if job is not None:
                with self._changed:
                    self.jobs = self.jobs[1:]
