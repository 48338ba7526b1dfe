"""Safe motion on any stage: limits before a move, and a bounded wait that can be cancelled."""

import logging
import math
import statistics
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from spadelab_drivers.errors import Busy, Cancelled, DeviceError, MoveFailed, Refused, StageNotReady
from spadelab_drivers.protocols import CancelCheck, Clock, Stage, StageState, never
from spadelab_drivers.remedy import Remedy

log = logging.getLogger(__name__)

_POLL_S = 0.005
_CANCEL_CHECK_S = 0.1
# A servo hunts (jitters) about its target. One position reading may be this many tolerances away, provided
# that the mean of up to _MAX_POSITION_READINGS is within one tolerance. Both are chosen values, which keep
# hunting from being taken for a displaced stage.
_HUNTING_TOLERANCES = 5
_MAX_POSITION_READINGS = 30


@dataclass(frozen=True)
class MotionSettings:
    """The limits, position tolerance and time-outs for the moves of one stage."""

    soft_limits_mm: tuple[float, float] = (-math.inf, math.inf)
    tolerance_mm: float = 0.0002
    """How close to its target the stage must be to count as arrived."""
    settle_s: float = 0.02
    """The extra wait after the controller reports that the stage is on target."""
    timeout_s: float = 5.0
    reference_timeout_s: float = 60.0


class Axis:
    """A stage with position limits, and with waits that time out and can be cancelled.

    `clock` is the bench's clock. Give `stage_clock` if the stage moves in another time, as a real stage does
    on a simulated bench. Every command that can move the stage is sent inside the context that `guard`
    returns, which may refuse it by raising.
    """

    def __init__(
        self,
        name: str,
        stage: Stage,
        clock: Clock,
        settings: MotionSettings,
        stage_clock: Clock | None = None,
        guard: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self._guard = guard
        self.name, self.stage, self.settings = name, stage, settings
        self._bench_clock, self._clock = clock, stage_clock or clock
        self._rest_mm: float | None = None
        self.changes = 0
        """A counter that grows whenever the stage is seen moving or displaced, but not when it only hunts."""
        self._travel_mm: tuple[float, float] | None = None
        self.last_state: StageState | None = None
        """The latest state, for display. It is None until read, and while the stage does not answer."""

    def state(self) -> StageState:
        """Read the stage's state, and update `last_state` and `changes`."""
        try:
            state = self.last_state = self.stage.state()
        except DeviceError:
            self.last_state = None
            raise
        if self._rest_mm is None or self.has_moved(self._rest_mm, state.position_mm):
            self._rest_mm = state.position_mm if state.on_target or not state.servo_on else None
            self.changes += 1
        return state

    def has_moved(self, from_mm: float, to_mm: float) -> bool:
        """Return whether two single position readings differ by more than the servo's hunting explains."""
        return abs(to_mm - from_mm) > _HUNTING_TOLERANCES * self.settings.tolerance_mm

    def held_position_mm(self, target_mm: float | None = None) -> float:
        """Return the position in mm, and raise `MoveFailed` if the stage has left `target_mm`.

        A reading that is slightly off the target is averaged with further ones, to allow for hunting.
        """
        seen_mm = [self.ready_state().position_mm]
        while (
            target_mm is not None and abs(statistics.fmean(seen_mm) - target_mm) > self.settings.tolerance_mm
        ):
            if len(seen_mm) == _MAX_POSITION_READINGS or self.has_moved(target_mm, seen_mm[-1]):
                raise MoveFailed(
                    self.name,
                    f"it moved from {target_mm:.5f} to {seen_mm[-1]:.5f} mm during a reading",
                    "Check that nothing touches it and that the table is quiet. "
                    "If its servo always hunts this much, widen motion.tolerance_mm",
                    remedy=Remedy.SET_UP_BENCH,
                )
            self._clock.sleep(_POLL_S)
            seen_mm.append(self.ready_state().position_mm)
        return statistics.fmean(seen_mm)

    def limits_mm(self) -> tuple[float, float]:
        """Return the lowest and highest allowed position: the soft limits, clipped to the stage's travel."""
        if self._travel_mm is None:
            self._travel_mm = self.stage.travel_mm()
        low, high = self.settings.soft_limits_mm
        return max(low, self._travel_mm[0]), min(high, self._travel_mm[1])

    def check_target(self, position_mm: float) -> None:
        """Raise `Refused` if the position is NaN or outside the limits."""
        low, high = self.limits_mm()
        if not low <= position_mm <= high:  # NaN fails this too
            raise Refused(
                self.name,
                f"{position_mm:.4f} mm is outside its limits of {low:g} to {high:g} mm",
                "Choose a position inside them, or widen limits_mm in the bench file",
            )

    def ready_state(self) -> StageState:
        """Return the stage's state, or raise `StageNotReady` if it is unreferenced or its servo is off."""
        state = self.state()
        if not state.referenced:
            raise StageNotReady(self.name, "it is not referenced", "Clear its path, then reference it")
        self._require_servo(state)
        return state

    def start_move(self, position_mm: float, cancelled: CancelCheck = never) -> None:
        """Check the target and the stage's state, and start the move without waiting for its end."""
        self.check_target(position_mm)
        self.ready_state()
        self._command(lambda: self.stage.start_move(float(position_mm)), cancelled)

    def wait_for(self, position_mm: float, cancelled: CancelCheck = never) -> float:
        """Wait until the stage has settled at `position_mm`, and return its position in mm.

        The stage is halted if the wait fails or is cancelled before it arrives.
        """

        def arrived(state: StageState) -> bool:
            self._require_servo(state)
            return state.on_target and abs(state.position_mm - position_mm) <= self.settings.tolerance_mm

        state = self._wait(arrived, self.settings.timeout_s, f"{position_mm:.5f} mm", cancelled)
        left_s = self.settings.settle_s
        while left_s > _CANCEL_CHECK_S:
            if cancelled():
                raise Cancelled
            self._bench_clock.sleep(_CANCEL_CHECK_S)
            left_s -= _CANCEL_CHECK_S
        self._bench_clock.sleep(left_s)
        return state.position_mm

    def move_to(self, position_mm: float, cancelled: CancelCheck = never) -> float:
        """Move to `position_mm`, wait until the stage has settled, and return its position in mm."""
        self.start_move(position_mm, cancelled)
        return self.wait_for(position_mm, cancelled)

    def reference(self, cancelled: CancelCheck = never) -> None:
        """Move the stage to its reference mark, and wait until it is there."""
        self._command(self.stage.start_reference, cancelled)
        self._wait(
            lambda state: state.referenced and state.servo_on and state.on_target,
            self.settings.reference_timeout_s,
            "its reference mark",
            cancelled,
        )

    def enable_servo(self, cancelled: CancelCheck = never) -> None:
        """Switch the servo on, which may pull the carriage back to its target."""
        self._command(self.stage.enable_servo, cancelled)

    def _command(self, send: Callable[[], None], cancelled: CancelCheck) -> None:
        """Call `send`, and retry while the controller is busy, for as long as a reference move may take."""
        deadline = self._clock.now() + self.settings.reference_timeout_s
        while True:
            try:
                with self._guard():
                    send()
            except Busy:
                if self._clock.now() > deadline:
                    raise
                self._clock.sleep(_CANCEL_CHECK_S)
                if cancelled():
                    raise Cancelled from None
            else:
                self._rest_mm = None
                return

    def _require_servo(self, state: StageState) -> None:
        if not state.servo_on:
            raise StageNotReady(
                self.name,
                "its servo is off",
                "Check that nothing blocks the carriage, then switch the servo on",
                remedy=Remedy.SWITCH_SERVO_ON,
            )

    def _wait(
        self, arrived: Callable[[StageState], bool], timeout_s: float, goal: str, cancelled: CancelCheck
    ) -> StageState:
        deadline = self._clock.now() + timeout_s
        try:
            while True:
                if cancelled():
                    raise Cancelled
                late = self._clock.now() > deadline
                if arrived(state := self.state()):
                    return state
                if late:
                    raise MoveFailed(
                        self.name,
                        f"it is at {state.position_mm:.5f} mm and has not reached {goal} in {timeout_s:g} s",
                        "Check that nothing blocks the carriage and that no cable pulls on it. "
                        "If it is only slow, raise its timeout in [motion]",
                    )
                self._clock.sleep(_POLL_S)
        except BaseException:
            try:
                self.stage.halt()
            except DeviceError as error:
                log.warning("%s could not be halted, and may still be moving. %s", self.name, error)
            raise
