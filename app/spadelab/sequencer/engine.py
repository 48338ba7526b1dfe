"""Carries out a run's steps, and leaves the bench safe however that ends."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Bench
from spadelab.bench.simulation_config import Fault
from spadelab.errors import Remedy, SpadelabError
from spadelab.records.effects import Effects
from spadelab.records.results import storable_results
from spadelab.records.steps import Step
from spadelab.records.traces import TraceWriter
from spadelab.records.writer import RunWriter
from spadelab.sequencer.agenda import Agenda
from spadelab.sequencer.plan import Plan
from spadelab.sequencer.progress import Progress
from spadelab.sequencer.recovery import Recovery
from spadelab.sequencer.schedule import ScheduledStep, expand
from spadelab.sequencer.summary import SummaryFile
from spadelab.sequencer.worker import GuardedWorker
from spadelab.steps.control import Control, NoOperator, State
from spadelab.steps.rig import Rig
from spadelab.steps.timetable import WAIT_EVENT
from spadelab.steps.verification import CalibrationMismatch
from spadelab.steps.wait import Wait
from spadelab.system.process import run_in_progress
from spadelab_drivers.errors import Cancelled, DeviceError

log = logging.getLogger(__name__)

RECHECK_AFTER_S = 30.0
"""A chosen length of break after which the bench is verified again, as on a resume."""


class Engine:
    """Executes one run. Make it with `start_run` or `resume_run`.

    One thread calls `run`. Others may read the attributes, use `control` and call `abort`.
    """

    def __init__(
        self,
        plan: Plan,
        bench: Bench,
        writer: RunWriter,
        control: Control,
        analysis: RunningAnalysis,
        pending: Sequence[ScheduledStep],
        warnings: Sequence[str] = (),
    ) -> None:
        """The `warnings` about the plan are logged before its first step."""
        self._warnings = warnings
        self.plan, self.bench, self.control, self.analysis = plan, bench, control, analysis
        self.folder = writer.folder.path
        self.progress = Progress(plan.acquisition.rate_hz, self._clock_speed)
        steps = expand(plan, bench.config, writer.folder.manifest.format_version)
        self.progress.plan(steps, pending)
        self._traces = TraceWriter(writer)
        self.rig = Rig(bench, control, analysis.bench_state, self.log, self._traces)
        self.rig.advance = self.progress.advance
        self.rig.whole_mains_periods = plan.acquisition.whole_mains_periods
        self.current: ScheduledStep | None = None
        """The step that is being attempted, if any."""
        self.started_s = math.inf
        """The bench's clock at the start of the first step that this engine stored, or infinity before it."""
        self.message = ""
        """Why the run is suspended, or why it ended early."""
        self.remedy = Remedy.NONE
        """The actions that `message` recommends."""
        self.refused = False
        """Whether the run ended because the earlier run that it was to start from no longer fits the
        bench.
        """
        self.unsafe: list[str] = []
        """A message for each device that could not be made safe at the end."""
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        """Called with each journal entry, on whichever thread made it."""
        self._state = State.READY
        self._journal_failure: OSError | None = None
        self._kinds_to_repeat: list[str] = []
        """The kinds of step that the last step asked to have repeated."""
        self._writer, self._agenda = (
            writer,
            Agenda(steps, pending, analysis.bench_state, bench, plan.acquisition.rate_hz),
        )
        self._idle_since_s = bench.clock.now()
        self._summary = SummaryFile(self.folder)
        self._recovery = Recovery(self.rig, self._set_state, self._check_disk, self._agenda.doubt)
        if (faults := bench.faults) is not None:
            writer.rehearse_full_disk = lambda: faults.strikes(Fault.DISK_FULL)
        bench.rearm(control.asked_at)

    @property
    def state(self) -> State:
        """The present state of the run."""
        waiting = self._state is State.RUNNING and self.control.request is not None
        return State.WAITING if waiting else self._state

    @property
    def last_fault(self) -> DeviceError | None:
        """The most recent device error that interrupted a step."""
        return self._recovery.last_fault

    def abort(self) -> None:
        """Halt the stages and close the sources now, then end the run so that it can be resumed."""
        self.control.aborted = True
        if not self._state.is_final:
            self.bench.stop()

    @run_in_progress()
    def run(self) -> State:
        """Carry out all steps, and return the final state.

        A failure is reported in `message`, and not raised.
        """
        ending, message, remedy = State.FAILED, "The program was interrupted.", Remedy.NONE
        try:
            self._set_state(State.RUNNING, "", Remedy.NONE)
            self.bench.stream.on_gap = lambda error: self.log("gap", device=error.device, message=str(error))
            for warning in self._warnings:
                self.log("warning", message=warning)
            for scene in self.analysis.scenes:
                self._summary.add(scene)
            self._summary.flush()
            while self._agenda:
                self._carry_out_next()
            ending, message = State.FINISHED, ""
        except Cancelled:
            ending, message = State.ABORTED, ""
        except NoOperator as error:
            ending, message, remedy = State.INTERRUPTED, str(error), error.remedy
        except (SpadelabError, DeviceError) as error:
            message, remedy, self.refused = str(error), error.remedy, isinstance(error, CalibrationMismatch)
        except Exception as error:
            log.exception("A step failed unexpectedly")
            message = f"An unexpected error ended the run: {error!r}. The finished steps are safe."
        finally:
            self._end(ending, message, remedy)
        return ending

    def _end(self, ending: State, message: str, remedy: Remedy) -> None:
        try:
            self.bench.set_sample_aside(False)
            self.unsafe = self.bench.rest() if ending is State.FINISHED else self.bench.stop()
            for problem in [*self.unsafe, *self._traces.close()]:
                self.log("warning", message=problem)
            self.bench.stream.on_gap = lambda error: None
            self._summary.flush()
            for what, error in {
                "summary.csv": self._summary.failure,
                "journal": self._journal_failure,
            }.items():
                if error is not None:
                    problem = f"The run's {what} is incomplete ({error.strerror}). No result depends on it."
                    self.log("warning", message=problem)
            self.current, self.message, self.remedy = None, message, remedy
            self.log("state", state=ending.value, message=message)
        finally:
            self._writer.close()
            self._state = ending

    def _carry_out_next(self) -> None:
        scheduled, step = self._recovery.run_to_completion(self._attempt_next)
        path = self._recovery.run_to_completion(lambda: self._writer.write(step))
        self.started_s = min(self.started_s, step.started_s)
        if (scene := self.analysis.add(step)) is not None:
            self._summary.add(scene)
            self._summary.flush()
        self.analysis.outdate(*self._kinds_to_repeat, because="the bench no longer matches it")
        if scheduled.plan_index is not None:
            self._recovery.note_progress()
        self.progress.finish(scheduled)
        if scheduled.kind != Wait.kind:  # A wait is a break like any other.
            self._idle_since_s = self.bench.clock.now()
        self.log(
            "stored",
            kind=step.kind,
            file=path.name,
            plan_index=step.plan_index,
            outdates=step.effects.outdates,
        )

    def _attempt_next(self) -> tuple[ScheduledStep, Step]:
        self.control.checkpoint()
        self._check_disk()
        handled = self.rig.ready_stages()
        if handled or self.bench.clock.now() - self._idle_since_s > RECHECK_AFTER_S:
            self._agenda.doubt()
            self._idle_since_s = self.bench.clock.now()
        scheduled = self._agenda.next()
        self.progress.begin(scheduled)
        if scheduled != self.current:
            self.current, self._recovery.kind = scheduled, scheduled.kind
            self.log("step", kind=scheduled.kind, title=scheduled.title, plan_index=scheduled.plan_index)
        return scheduled, self._measure(scheduled)

    def _measure(self, scheduled: ScheduledStep) -> Step:
        bench, rig = self.bench, self.rig
        started_s = bench.clock.now()
        asked = self.plan.acquisition
        acquisition = bench.config.acquisition(scheduled.layout, asked.rate_hz, asked.oversampling)
        if (bench.layout, bench.acquisition) != (scheduled.layout, acquisition):
            bench.acquire(scheduled.layout, *acquisition)
        rig.begin_step()
        rig.conditions, rig.timetable.plan_index = scheduled.conditions, scheduled.plan_index
        bench.set_sample_aside(not scheduled.procedure.sees_sample)
        procedure = scheduled.procedure(scheduled.parameters)
        # From here on the bench is being changed, whether or not the step ends.
        self.analysis.outdate(*procedure.outdated())
        procedure.rig = rig
        GuardedWorker(self._summary.results, procedure).run_to_end()
        self._agenda.finish(scheduled, procedure.follow_up)
        self._kinds_to_repeat = [spec.kind for spec in procedure.follow_up]
        return Step(
            procedure.stored_as or scheduled.kind,
            procedure.parameter_values(),
            scheduled.layout,
            bench.config.channels(scheduled.layout),
            bench.stream.rate_hz,
            acquisition[1],
            started_s,
            bench.clock.now(),
            rig.readings,
            storable_results(procedure.results, lambda text: self.log("warning", message=text)),
            scheduled.plan_index,
            simulator_state=bench.snapshot(),
            declared=Effects(procedure.outdated(), procedure.sets_up),
            conditions=scheduled.conditions,
        )

    def _clock_speed(self) -> float:
        simulation = self.bench.simulation
        return 1.0 if simulation is None else simulation.clock.speed or math.inf

    def _check_disk(self) -> None:
        self._writer.require_space(self.bench.config.safety.min_free_mb)

    def _set_state(self, state: State, message: str, remedy: Remedy) -> None:
        if (state, message) != (self._state, self.message):
            self.message, self.remedy, self._state = message, remedy, state
            self.log("state", state=state.value, message=message)

    def log(self, event: str, **details: Any) -> None:
        """Write an event to the journal, with the bench's time, and pass it to the listeners."""
        if event == "request":
            self.progress.note_request()
        elif event == WAIT_EVENT and "left_s" in details:
            self.progress.note_wait(details["left_s"])
        details["bench_s"] = round(self.bench.clock.now(), 3)
        try:
            self._writer.folder.journal.append(event, **details)
            self._journal_failure = None
        except OSError as error:  # The journal holds back what a full disk refuses, and writes it later.
            self._journal_failure = error
        for listener in tuple(self.listeners):
            try:
                listener({"event": event, **details})
            except Exception:
                log.exception("A listener failed")
