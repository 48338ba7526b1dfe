"""Runs the connected bench's queue, and takes it up again after a Stop, a failure or a restart."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.formatting import counted
from spadelab.lab.console.plan_queue import PlanQueue, QueuedPlan, queue_file
from spadelab.steps.control import Control, State

if TYPE_CHECKING:  # The sequencer is slow to import, and the console must not wait for it when it starts.
    from spadelab.lab.connection import Connection
    from spadelab.lab.console.queue_forecast import Forecast, Forecaster
    from spadelab.lab.session import LabSession
    from spadelab.sequencer.engine import Engine
    from spadelab.sequencer.plan import Plan


class QueueRunner:
    """Checks, adds and runs the plans of a `PlanQueue`.

    A plan starts when the run before it has finished. After any other end the queue is held, and a held
    queue goes on only when the user asks for that.
    """

    def __init__(self, home: Path, say: Callable[..., None]) -> None:
        self._home, self._say = home, say
        self.queue: PlanQueue | None = None
        """The queue of the bench that was connected last, or None."""
        self.leading = False
        """Whether the job under way is a run that the queue can follow."""
        self._follows = False
        self._engine: Engine | None = None
        self._forecaster: Forecaster | None = None
        self._checking, self._joining = threading.RLock(), threading.RLock()

    @property
    def goes_on(self) -> bool:
        """Whether the queue is running, or will follow the run under way."""
        return self._follows and (queue := self.queue) is not None and not queue.held

    def open(self, connection: Connection) -> None:
        """Change to the queue of a bench that has just been connected."""
        bench = connection.bench
        path = queue_file(self._home, bench.config.name, bench.simulation is not None)
        if self.queue is not None and self.queue.path == path:
            self.queue.reopen()
        else:
            self.close()
            self.queue = PlanQueue(path, lambda text: self._say(text, logging.WARNING))

    def close(self) -> None:
        """Leave the queue on disk, for the next connection or another console."""
        queue, self.queue = self.queue, None
        if queue is not None:
            queue.close()

    def opened(self) -> PlanQueue:
        """Return the queue. Raise SpadelabError if there is none, or if this console cannot use it."""
        if (queue := self.queue) is None:
            raise SpadelabError(
                "Each bench has its own queue. Connect one first.", remedy=Remedy.SET_UP_BENCH
            )
        if queue.unavailable:
            queue.reopen()
        if queue.unavailable:
            raise SpadelabError(queue.unavailable)
        return queue

    def forecast(self, connection: Connection, starting: Plan | None, added: Plan | None = None) -> Forecast:
        """Check each plan in turn, and return when it will run. This may take seconds.

        `starting` is a plan that has been started and has no run yet, and `added` one to try at the end.
        """
        from spadelab.lab.console.queue_forecast import Forecaster

        with self._checking:
            self._forecaster = self._forecaster or Forecaster()
            queue, engine = self.queue, self._running()
            entries = [*(queue.entries if queue else ()), *([QueuedPlan.of(added)] if added else ())]
            earlier = None if starting is not None else self._earlier_run(connection)
            return self._forecaster.forecast(connection, entries, engine or starting, earlier)

    def add(self, connection: Connection, starting: Plan | None, plan: Plan) -> None:
        """Add a plan. Raise `InputError` if it cannot run after the plans before it."""
        with self._checking:
            queue = self.opened()
            if (problem := self.forecast(connection, starting, plan).plans[-1].problem) is not None:
                raise InputError(
                    f"“{plan.name}” was not added to the queue. {problem}", remedy=problem.remedy
                )
            with self._joining:
                self._join_the_run(queue)
                queue.append(plan, connection.last_run)

    def release(self) -> None:
        """Let the queue go on after the run under way, even if it is held. Call it within `lead`."""
        with self._joining:
            queue = self.opened()
            queue.held, self._follows = False, self.leading
            self._join_the_run(queue)

    def note_run(self, engine: Engine) -> None:
        """Note a run that is about to start, whether or not it is the queue's."""
        with self._joining:
            self._engine = engine
            if (queue := self.queue) is None or not queue.pending or queue.active is not None:
                return
            if any(entry.run == engine.folder.resolve() for entry in queue.pending):
                queue.held = False
            try:
                self._join_the_run(queue)
                queue.note_last_run(engine.folder.resolve())
            except SpadelabError as error:  # The run itself may still be stored.
                self._say(str(error), logging.WARNING)

    @contextlib.contextmanager
    def lead(self, follows: bool = True) -> Iterator[None]:
        """Mark a job that the queue `follows`, or may be told to. What it then leaves pending is held."""
        self.leading, self._follows = True, follows
        try:
            yield
        finally:
            with self._joining:
                followed, self.leading, self._follows = self._follows, False, False
                if followed and (queue := self.queue) is not None:
                    queue.active = None
                    queue.held = bool(queue.pending)
                    if queue.held:
                        self._say(f"The queue is on hold, with {counted(len(queue.pending), 'plan')}.")

    def require_sound(self, connection: Connection) -> None:
        """Raise `InputError` if one of the plans would be refused when its turn comes."""
        for each in self.forecast(connection, None).plans:
            if each.problem is not None:
                raise InputError(
                    f"The queue was not started, since plan {each.number}, “{each.name}”, cannot run. "
                    f"{each.problem}",
                    remedy=Remedy.EDIT_PLAN,
                )

    def run(self, lab: LabSession, control: Control) -> None:
        """Run the pending plans, until one does not finish. Call it within `lead`."""
        while (queue := self.queue) is not None and self.goes_on and not control.aborted:
            if (entry := queue.take()) is None:
                return
            if entry.run is None:
                engine = self._begin(lab, control, queue, entry)
            elif (resumed := lab.take_up(entry.run, control)) is not None:
                engine = resumed
                self._unless_unsaved(engine, partial(queue.note_last_run, entry.run))
            else:  # It was cut short after its last step.
                queue.settle(entry.run)
                continue
            if engine.run() is not State.FINISHED:
                return
            queue.settle(engine.folder.resolve())

    def _begin(self, lab: LabSession, control: Control, queue: PlanQueue, entry: QueuedPlan) -> Engine:
        """Prepare an entry's run. A plan that is refused stays in the queue."""
        plan, earlier = entry.plan(), self._earlier_run(lab.connected())
        inherited = None
        if earlier is not None:
            try:
                inherited = lab.return_to(earlier)
            except InputError as error:
                self._say(
                    f"“{entry.name}” cannot build on {earlier.name}, so it has no earlier scale or "
                    f"calibration. {error}",
                    logging.WARNING,
                )
        engine = lab.begin(plan, control, inherited=inherited)
        self._unless_unsaved(engine, partial(queue.note_begun, entry.key, engine.folder.resolve()))
        return engine

    @staticmethod
    def _unless_unsaved(engine: Engine, save: Callable[[], None]) -> None:
        """Call `save`. If it fails, end the run at once, since a restart would not know of it."""
        try:
            save()
        except SpadelabError:
            engine.abort()
            engine.run()
            raise

    def _running(self) -> Engine | None:
        return None if (engine := self._engine) is None or engine.state.is_final else engine

    def _earlier_run(self, connection: Connection) -> Path | None:
        """Return the run from before this connection that the queue builds on, if there is one."""
        return None if self.queue is None or connection.last_run is not None else self.queue.last_run

    def _join_the_run(self, queue: PlanQueue) -> None:
        """Put the run that the queue will follow into it, so that a restart resumes that run first."""
        if self.goes_on and queue.active is None and (engine := self._running()):
            queue.lead_with(engine.plan, engine.folder.resolve())
