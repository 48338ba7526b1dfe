"""What happens when a step is interrupted: wait out a pause, repeat after a fault, or suspend."""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from spadelab.errors import Remedy
from spadelab.records.writer import DiskFault
from spadelab.steps.control import POLL_S, NoOperator, State
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import BadSignal, Cancelled, DeviceError, MoveFailed, Refused

T = TypeVar("T")

# Chosen waits: before a failed step is repeated, and between tests of whether a fault has cleared.
_REPEAT_AFTER_S = 0.5
_PROBE_EVERY_S = 2.0
_PROBE_WARNING = f"The shutters open every {_PROBE_EVERY_S:g} s to look again; pause to keep them closed."


class Recovery:
    """Repeats an interrupted action, and suspends the run if a fault persists."""

    def __init__(
        self,
        rig: Rig,
        set_state: Callable[[State, str, Remedy], None],
        check_disk: Callable[[], None],
        on_suspension: Callable[[], None],
    ) -> None:
        self._rig, self._control, self._bench = rig, rig.control, rig.bench
        self._set_state, self._check_disk, self._on_suspension = set_state, check_disk, on_suspension
        self.kind = ""
        """The kind of the current step. Failures are counted separately for each kind."""
        self.last_fault: DeviceError | None = None
        self._failures: Counter[str] = Counter()
        self._suspensions = 0

    def note_progress(self) -> None:
        """Reset the counts of failures, because a step of the plan has finished.

        A step that the engine added must not reset them, or it could alternate with a failure for ever.
        """
        self._failures.clear()
        self._suspensions = 0

    def run_to_completion(self, action: Callable[[], T]) -> T:
        """Call `action` until it succeeds, through pauses and device faults, and return its result.

        After `safety.attempts` failures the run is suspended. Raises `Cancelled` on an abort, and
        `NoOperator` if a fault persists in an unattended run. A command that a device refuses is not
        repeated.
        """
        attempts = self._bench.config.safety.attempts
        fault: DeviceError | None = None
        while True:
            try:
                if fault is not None and self._failures[self.kind] < attempts:
                    self._bench.wait(_REPEAT_AFTER_S, self._control.interrupted)
                    self._rig.log("repeat", attempt=self._failures[self.kind] + 1)
                elif fault is not None:
                    self._failures[self.kind], self._suspensions = 0, self._suspensions + 1
                    # A fault that the probe cannot see must not make the run repeat for ever.
                    self._suspend(fault, may_probe=self._suspensions <= attempts)
                return action()
            except Cancelled:
                self._wait_while_paused()
                fault = None
            except Refused:
                raise
            except DeviceError as error:
                fault = self.last_fault = error
                self._failures[self.kind] += 1
                self._rig.log("fault", device=error.device, message=str(error))

    def _wait_while_paused(self) -> None:
        while not (self._control.aborted or self._bench.stopped):
            if not self._control.paused:
                self._set_state(State.RUNNING, "", Remedy.NONE)
                return
            self._set_state(State.PAUSED, "", Remedy.NONE)
            self._control.wait_for_resume(POLL_S)
        raise Cancelled

    def _suspend(self, fault: DeviceError, may_probe: bool) -> None:
        control, bench = self._control, self._bench
        lit = self._rig.lit
        by_hand = any(source.switch == "prompt" for source in bench.config.both_sources)
        # Only a move can tell whether a stage is free, and somebody's fingers may be on it.
        may_probe &= not isinstance(fault, MoveFailed) and not (isinstance(fault, BadSignal) and by_hand)
        control.needs_resume = not may_probe
        control.wait_for_resume()
        self._on_suspension()
        opens_shutters = may_probe and isinstance(fault, BadSignal) and lit
        cause = f"{fault} {_PROBE_WARNING}" if opens_shutters else str(fault)
        remedy = fault.remedy | Remedy.PAUSE if opens_shutters else fault.remedy
        self._report_suspension(bench.make_safe(), cause, remedy)
        started_s = probed_s = bench.clock.now()
        while not control.wait_for_resume(POLL_S if control.attended or bench.live else 0.0):
            if control.interrupted() or bench.stopped:
                raise Cancelled
            if not bench.live:
                bench.clock.sleep(POLL_S)
            now_s = bench.clock.now()
            if may_probe and now_s - probed_s >= _PROBE_EVERY_S:
                try:
                    remaining = self._probe(fault, lit)
                finally:
                    unsafe = bench.make_safe()
                if remaining is None:
                    break
                if (remaining.device, type(remaining)) == (fault.device, type(fault)):
                    self._report_suspension(unsafe, cause, remedy)
                else:
                    self._report_suspension(unsafe, f"{cause} Also: {remaining}", remedy | remaining.remedy)
                probed_s = bench.clock.now()
            if not control.attended and (not may_probe or now_s - started_s > bench.config.safety.patience_s):
                raise NoOperator(str(fault), remedy=fault.remedy)
        self._set_state(State.RUNNING, "", Remedy.NONE)

    def _report_suspension(self, unsafe: list[str], cause: str, remedy: Remedy) -> None:
        """Put the cause, and what could not be made safe, in the state's message, so that both stay
        visible.
        """
        self._set_state(
            State.SUSPENDED, " ".join([cause, *(each.replace(f": {cause}", ".") for each in unsafe)]), remedy
        )

    def _probe(self, fault: DeviceError, lit: tuple[int, ...]) -> DeviceError | None:
        """Return the fault that the bench still has, if any.

        Nothing moves. After a `BadSignal`, each source that was on is opened for one reading.
        """
        rig = self._rig
        try:
            self._check_disk()
            if isinstance(fault, DiskFault):
                return None
            for axis in self._bench.axes:
                axis.state()
            if isinstance(fault, BadSignal):
                for sources in dict.fromkeys([(), *((source,) for source in lit)]):
                    rig.light(*sources)
                    rig.glance()
            else:
                rig.glance(checked=False)
        except DeviceError as error:
            return error
        finally:
            rig.lit = lit
        return None
