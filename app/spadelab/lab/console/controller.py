"""The console's interface to a session. Commands run on a worker thread, so the window never waits."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.lab import manual
from spadelab.lab.console.job_queue import Job, JobQueue
from spadelab.lab.console.queue_runner import QueueRunner
from spadelab.lab.console.simulation_speed import SpeedLimiter
from spadelab.steps.control import Control, State
from spadelab_drivers.errors import DeviceError

if TYPE_CHECKING:  # These are slow to import, so the worker's thread does it once the window is shown.
    from spadelab.analysis.saved.calibration import SavedCalibration
    from spadelab.bench.bench import Bench
    from spadelab.lab.connection import Connection
    from spadelab.lab.console.plan_queue import PlanQueue, QueuedPlan
    from spadelab.lab.console.queue_forecast import Forecast
    from spadelab.lab.console.run_monitor import RunMonitor
    from spadelab.lab.console.run_results import LastResult
    from spadelab.lab.session import LabSession
    from spadelab.lab.workspace.folders import Workspace
    from spadelab.live.monitor import Live
    from spadelab.sequencer.engine import Engine
    from spadelab.sequencer.plan import Acquisition, Plan
    from spadelab.steps.requests import Request
    from spadelab.steps.rig import Rig

SPEEDS = (1, 2, 3, 5, 10)
"""The simulation speeds on offer, as multiples of real time."""
DEFAULT_SPEED = 2


class Controller:
    """Queues the console's commands, and exposes the state that the window polls.

    Commands must come from one thread, and raise only if they are refused at once. Later errors and messages
    go to `notices`. Given a script's `session`, it shares that bench and leaves it connected on closing.
    """

    def __init__(
        self, workspace: Workspace, speed: float = DEFAULT_SPEED, session: LabSession | None = None
    ) -> None:
        self.workspace, self.speed = workspace, speed
        self.simulated_operator = True
        """Whether the simulated operator does the manual steps of a simulated bench."""
        self.simulated = False
        """Whether the connected bench is simulated, or else the last one was, whose plots may still be up."""
        self.examination: list[str] = []
        """The findings of the last device check, one line each."""
        self._run_monitor: RunMonitor | None = None
        self._session: LabSession | None = None
        self._borrowed = session is not None
        self._restore = contextlib.ExitStack()
        self._jobs = JobQueue(self._when_idle, self.stop)
        self.notices, self.say = self._jobs.notices, self._jobs.say
        self._runner = QueueRunner(workspace.home, self.say)
        if session is not None:
            self._attach(session)

    @property
    def live(self) -> Live | None:
        """The connected bench's live signals and estimates, or None without a bench."""
        connection = None if self._session is None else self._session.connection
        return None if connection is None else connection.live

    @property
    def bench(self) -> Bench | None:
        """The connected bench, or None."""
        return None if (live := self.live) is None else live.bench

    @property
    def bench_file(self) -> Path | None:
        """The connected bench's file, or None."""
        connection = None if self._session is None else self._session.connection
        return None if connection is None else connection.file

    @property
    def run_monitor(self) -> RunMonitor | None:
        """The monitor of the run under way, or of the last run on this bench, or None."""
        monitor = self._run_monitor
        return monitor if monitor is not None and monitor.engine.bench is self.bench else None

    @property
    def last_result(self) -> LastResult | None:
        """The last estimate that a run on this bench stored, or None."""
        return None if (monitor := self.run_monitor) is None else monitor.last_result

    @property
    def job(self) -> Job | None:
        """The job under way, or None."""
        return next(iter(self._jobs.jobs), None)

    @property
    def commanded_at(self) -> float:
        """The Unix time at which the last command was accepted."""
        return self._jobs.commanded_at

    @property
    def locked(self) -> bool:
        """Whether an exclusive job, such as a run or a change of bench, blocks other commands."""
        return any(job.exclusive for job in self._jobs.jobs)

    @property
    def stopped(self) -> bool:
        """Whether no command has been given since the last Stop."""
        all_dropped = all(job.control.aborted for job in self._jobs.jobs)
        return all_dropped and ((bench := self.bench) is None or bench.stopped)

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._jobs.closing

    @property
    def engine(self) -> Engine | None:
        """The engine of the run under way, or None."""
        monitor = self.run_monitor
        return None if monitor is None or monitor.engine.state.is_final else monitor.engine

    @property
    def request(self) -> Request | None:
        """What the operator is being asked to do, or None."""
        return None if (job := self.job) is None else job.control.request

    @property
    def plan_queue(self) -> PlanQueue | None:
        """The bench's saved queue, or None without a bench."""
        return self._runner.queue

    @property
    def queue(self) -> tuple[QueuedPlan, ...]:
        """The plans of the queue that have not begun."""
        pending = () if (queue := self.plan_queue) is None else queue.pending
        return tuple(entry for entry in pending if entry.run is None)

    @property
    def queue_goes_on(self) -> bool:
        """Whether the queue is running, or will follow the run under way."""
        return self._runner.goes_on

    @property
    def may_start_queue(self) -> bool:
        """Whether there are plans that wait for `start`, and it would be accepted."""
        if self.live is None or (queue := self.plan_queue) is None or not queue.pending:
            return False
        return self.job is None or (self._runner.leading and not self._runner.goes_on)

    def connected(self) -> Live:
        """Return `live`. Raise SpadelabError if no bench is connected."""
        if (live := self.live) is None:
            raise SpadelabError(
                "No bench is connected. Connect one in the Bench panel.", remedy=Remedy.SET_UP_BENCH
            )
        return live

    def has_recorded(self, run: Path) -> bool:
        """Return whether that run was recorded on the present connection."""
        connection = None if self._session is None else self._session.connection
        return connection is not None and run.resolve() in connection.recorded

    def connect(self, bench: str | Path, simulate: bool = False, seed: int | None = None) -> None:
        """Connect a preset or a bench file, in place of the present bench."""
        self._submit(f"Connecting {Path(bench).stem}", lambda lab, _: lab.connect(bench, simulate, seed))

    def disconnect(self) -> None:
        """Disconnect the bench."""

        def action(lab: LabSession, _: Control) -> None:
            self._runner.close()
            lab.disconnect()

        self._submit("Disconnecting", action)

    def reconfigure(self, file: Path) -> None:
        """Reconnect the bench with a file that differs only in its channels."""
        self._submit("Changing the channels", lambda lab, _: lab.reconfigure(file))

    def examine(self, bench: str | Path | None = None, simulate: bool = False) -> None:
        """Check a bench's devices, by default the connected ones, and put the findings in `examination`."""

        def action(lab: LabSession, _: Control) -> None:
            self.examination = []
            for finding in lab.examine(bench, simulate):
                self.examination.append(f"[{finding.verdict}] {finding.subject}: {finding.text}")

        self._submit(f"Checking {'the devices' if bench is None else Path(bench).stem}", action)

    def enqueue(self, plan: Plan) -> None:
        """Check a plan against what the plans before it will leave, and save it at the end of the queue.

        It raises `InputError` for a plan that could not run. It may take seconds, and any thread may call it.
        """
        self._runner.add(self._connection(), self._starting(), plan)

    def unqueue(self, entry: QueuedPlan) -> None:
        """Remove this very entry from the queue, and leave any others of the same plan."""
        self._runner.opened().remove(entry.key)

    def forecast(self, added: Plan | None = None) -> Forecast:
        """Check and time the run under way, the queue, and `added`. It may take seconds, on any thread."""
        return self._runner.forecast(self._connection(), self._starting(), added)

    def start(self, plan: Plan | None = None, restore: bool = False, alone: bool = False) -> None:
        """Run `plan`, then the queue, unless that is held or `alone` is set.

        `restore` puts stages and sources back after `plan`. Without a plan, start the queue, held or not:
        first any run of it that was cut short, then the rest.
        """
        self.connected()
        if plan is None:
            if not self._runner.opened().pending:
                raise SpadelabError("The queue is empty. Add a plan to it.")
            if self._runner.leading:
                self._runner.release()
                return

        def action(lab: LabSession, control: Control) -> None:
            with self._runner.lead(follows=not alone):
                if plan is None:
                    self._runner.require_sound(lab.connected())
                    self._runner.release()
                if plan is None or self._run(lab, plan, control, restore):
                    self._runner.run(lab, control)

        self._submit("Running the queue" if plan is None else f"Running {plan.name}", action, plan=plan)

    def run_step(
        self, step: Mapping[str, Any], acquisition: Acquisition | None = None, restore: bool = False
    ) -> None:
        """Run one step as a run of its own, with the scale and calibration of the earlier runs."""
        self.connected()
        assert self._session is not None
        self.start(self._session.plan_of([step], acquisition), restore, alone=True)

    def start_from(self, path: Path) -> None:
        """Take over an earlier run's scale and calibration, if the anchors still agree with them."""
        self.connected()
        title = f"Starting from {path.name}"
        self._submit(title, lambda lab, control: lab.begin(None, control, start_from=path).run())

    def resume(self, path: Path) -> None:
        """Continue an unfinished run on its own bench, then the queue, unless that is held for another."""

        def action(lab: LabSession, control: Control) -> None:
            with self._runner.lead():
                if (engine := lab.take_up(path, control)) is None:
                    raise InputError(f"{path.name} has run to its end, so there is nothing to resume.")
                if engine.run() is State.FINISHED:
                    self._runner.run(lab, control)

        self._submit(f"Resuming {path.name}", action)

    def use_calibration(self, path: Path | SavedCalibration) -> None:
        """Use a run's calibration, or a table, for the live estimates."""
        self._submit(f"Loading {path.name}", lambda lab, _: lab.use_calibration(path))

    def command(self, title: str, action: Callable[[Rig], object], exclusive: bool = False) -> None:
        """Queue a manual command. Several may wait, but none is accepted during a run."""
        self.connected()

        def armed(lab: LabSession, control: Control) -> None:
            rig = lab.rig(control)
            self.say(title)
            action(rig)

        self._submit(title, armed, exclusive)

    def stop(self) -> None:
        """Halt the stages, close the sources, end the run and drop every waiting command."""
        if self._session is not None:
            self._session.cancel()
        if (bench := self.bench) is not None:
            bench.lock_out()
        self._jobs.stop(None if bench is None else bench.shut_down)

    def close(self) -> None:
        """Stop whatever is under way, and begin to close. `join` waits for the end of that."""
        if self.job is not None:
            self.stop()
        self._jobs.close(Job("Closing", lambda _: self._release(), Control(), True))

    def join(self) -> None:
        """Wait, after `close`, until the worker has ended and any bench of its own is released."""
        self._jobs.join()

    def set_speed(self, speed: float) -> None:
        """Set the speed of simulated benches, as a multiple of real time."""
        self.speed = speed
        if self._session is not None:
            self._session.speed = speed
        if (bench := self.bench) is not None and bench.set_speed is not None:
            bench.set_speed(speed)

    def set_simulated_operator(self, wanted: bool) -> None:
        """Switch the simulated operator on or off, for the jobs already accepted too."""
        self.simulated_operator = wanted
        for job in self._jobs.jobs:
            job.control.simulated_operator = wanted

    def may_turn(self, knob: str) -> bool:
        """Return whether the user may turn a knob. During a run, only one that a request names is allowed."""
        if not self.locked:
            return self.live is not None
        goal = None if (request := self.request) is None else request.goal
        return goal is not None and knob in goal.knobs and not self.simulated_operator

    def turn(self, knob: str, position: float) -> None:
        """Set a simulated mount or attenuator. Outside a run, turning a mount makes the scale stale."""
        hands = self.connected().bench.hands
        if hands is None or self._session is None or not self.may_turn(knob):
            raise SpadelabError("That mount cannot be turned now: a plan owns the bench.")
        if not self.locked and not knob.endswith("attenuator"):
            self._session.connected().outdate("scale")
        hands.turn(knob, position)

    def _submit(
        self,
        title: str,
        action: Callable[[LabSession, Control], object],
        exclusive: bool = True,
        plan: Plan | None = None,
    ) -> None:
        def in_turn(control: Control) -> None:
            from spadelab.lab.session import LabSession

            lab = self._session or self._attach(LabSession(self.workspace))
            with lab.occupied(title, control):
                control.checkpoint()
                action(lab, control)

        control = Control(attended=True, simulated_operator=self.simulated_operator)
        self._jobs.submit(Job(title, in_turn, control, exclusive, plan=plan))

    def _connection(self) -> Connection:
        self.connected()
        assert self._session is not None
        return self._session.connected()

    def _starting(self) -> Plan | None:
        """Return the plan that has been started, for as long as its run has not been created."""
        job, monitor = self.job, self._run_monitor
        return None if job is None or (monitor and monitor.engine.control is job.control) else job.plan

    def _attach(self, lab: LabSession) -> LabSession:
        for hook, own in {"say": self.say, "on_connect": self._prepare, "on_run": self._follow}.items():
            self._restore.callback(setattr, lab, hook, getattr(lab, hook))
            setattr(lab, hook, own)
        lab.speed = self.speed
        if lab.connection is not None:
            self._prepare(lab.connection)
        self._session = lab
        return lab

    def _release(self) -> None:
        with self._restore:
            self._runner.close()
            if self._session is not None and not self._borrowed:
                self._session.disconnect()

    def _prepare(self, connection: Connection) -> None:
        bench, live = connection.bench, connection.live
        self._runner.open(connection)
        self.simulated = bench.simulation is not None
        if bench.hands is not None:
            bench.patched = bench.hands.plugged
        if bench.set_speed is not None:
            bench.go_live(self.speed)
            bench.set_speed(self.speed)
            bench.block_listeners.append(limiter := SpeedLimiter(live, lambda: self.speed, self._slow_down))
            if self._borrowed:
                self._restore.callback(bench.block_listeners.remove, limiter)

    def _slow_down(self) -> None:
        if slower := [speed for speed in SPEEDS if speed < self.speed]:
            text = f"This computer cannot simulate at {self.speed:g}×, so the speed is now {slower[-1]}×."
            self.set_speed(slower[-1])
            self.say(text)  # Not a headline, which could hide one that matters.

    def _follow(self, engine: Engine) -> None:
        from spadelab.lab.console.run_monitor import RunMonitor

        self._runner.note_run(engine)
        self._run_monitor = RunMonitor(engine, self.connected(), self.say, self.last_result)

    def _run(self, lab: LabSession, plan: Plan, control: Control, restore: bool) -> bool:
        pose = manual.Pose.of(lab.connected().bench)
        finished = lab.begin(plan, control).run() is State.FINISHED
        if finished and restore:
            pose.restore(lab.rig(control))
        return finished

    def _when_idle(self) -> None:
        if (lab := self._session) is None or lab.busy or (bench := self.bench) is None:
            return
        # Only now, since the next run of a queue needs the processor.
        if (monitor := self.run_monitor) is not None:
            monitor.finalise()
        for axis in bench.axes:
            with contextlib.suppress(DeviceError):  # The status shows it, and a command would say why.
                axis.state()
