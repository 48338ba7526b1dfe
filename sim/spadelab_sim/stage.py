"""A simulated V-522 stage. Like the real one, it is unreferenced at power-on."""

import math

import numpy as np

from spadelab_drivers.errors import DeviceLost, Refused, StageNotReady
from spadelab_drivers.protocols import StageState
from spadelab_sim.faults import Fault
from spadelab_sim.twin import Twin

_TRAVEL_MM = (-2.5, 2.5)
_STEP_MM = 20e-6
SPEED_MM_PER_S = 10.0
_ACCELERATION_S = 0.01
_ON_TARGET_AFTER_S = 0.02
_OVERSHOOT = 0.02
_REFERENCING_S = 1.0


class SimulatedStage:
    """A `Stage` that moves the beam of `source` (0 or 1) on the simulated bench."""

    def __init__(self, twin: Twin, source: int, jitter_mm: float = 0.0) -> None:
        self.twin, self.source = twin, source
        self.jitter_mm = jitter_mm
        """The rms noise of the reported position from servo hunting. It does not move the beam."""
        self._rng = np.random.default_rng([twin.seed, 40, source])
        self._name = f"Stage {source + 1}"
        self._carriage = twin.stages_mm[source]
        self._referenced_at_s: float | None = None
        self._blocked = False

    def identity(self) -> str:
        """Return the name of the simulated model, with the stage's number."""
        self._update()
        return f"Simulated V-522 number {self.source + 1}"

    def travel_mm(self) -> tuple[float, float]:
        """Return the lowest and highest position in mm."""
        self._update()
        return _TRAVEL_MM

    def settings(self) -> dict[str, float | str]:
        """Return the stage's velocity, which each run records."""
        return {"velocity_mm_per_s": SPEED_MM_PER_S}

    def carry(self, position_mm: float) -> None:
        """Move the beam at once to `position_mm`, so that it follows a lab's own stage."""
        with self.twin.lock:
            if position_mm != self._carriage.target:
                self._carriage.ramp(self.twin.clock.now(), position_mm)

    def state(self) -> StageState:
        """Return the present position, to the encoder's 10 nm, and the status."""
        twin = self.twin
        with twin.lock:
            self._update()
            now, servo_on = twin.clock.now(), twin.servo_on[self.source]
            arrived = now >= self._carriage.arrival_s + _ON_TARGET_AFTER_S and not self._blocked
            hunting_mm = self.jitter_mm * float(self._rng.standard_normal()) * servo_on
            position_mm = round(self._carriage.value(now) + hunting_mm, 5)  # the encoder counts 10 nm
            return StageState(position_mm, twin.referenced[self.source], servo_on, servo_on and arrived)

    def start_move(self, position_mm: float) -> None:
        """Start a move to the nearest 20 nm step. It overshoots slightly and rings before it settles."""
        twin = self.twin
        with twin.lock:
            self._update()
            if not _TRAVEL_MM[0] <= position_mm <= _TRAVEL_MM[1]:
                raise Refused(self._name, f"{position_mm:g} mm is beyond its travel", "Stay within ±2.5 mm")
            if not (twin.referenced[self.source] and twin.servo_on[self.source]):
                raise StageNotReady(self._name, "it is unreferenced or its servo is off", "Reference it")
            self._blocked = twin.faults.strikes(Fault.STAGE_STUCK, self.source)
            if not self._blocked:
                now, target = twin.clock.now(), round(position_mm / _STEP_MM) * _STEP_MM
                distance = target - self._carriage.value(now)
                duration_s = _ACCELERATION_S + math.fabs(distance) / SPEED_MM_PER_S
                self._carriage.ramp(now, target, duration_s, _OVERSHOOT * distance)

    def start_reference(self) -> None:
        """Switch the servo on, and start the move to the reference mark at 0 mm."""
        twin = self.twin
        with twin.lock:
            self.enable_servo()
            twin.referenced[self.source] = False
            self._blocked = twin.faults.strikes(Fault.STAGE_STUCK, self.source)
            if not self._blocked:
                self._carriage.ramp(twin.clock.now(), 0.0, _REFERENCING_S)
                self._referenced_at_s = self._carriage.arrival_s

    def enable_servo(self) -> None:
        """Switch the servo on."""
        with self.twin.lock:
            self._update()
            self.twin.servo_on[self.source] = True

    def halt(self) -> None:
        """Stop the carriage where it is, and abandon any reference move."""
        with self.twin.lock:
            self._update()
            self._freeze()

    def close(self) -> None:
        """Do nothing, since there is no connection to release."""

    def _freeze(self) -> None:
        now = self.twin.clock.now()
        if now < self._carriage.arrival_s:
            self._carriage.ramp(now, self._carriage.value(now))
        self._referenced_at_s, self._blocked = None, False

    def _update(self) -> None:
        twin = self.twin
        if twin.faults.strikes(Fault.STAGE_UNPLUGGED, self.source):
            raise DeviceLost(self._name, "its controller does not answer", "Check the cable and the power")
        with twin.lock:
            if self._referenced_at_s is not None and twin.clock.now() >= self._referenced_at_s:
                twin.referenced[self.source], self._referenced_at_s = True, None
            if twin.faults.strikes(Fault.SERVO_LOST, self.source):
                twin.servo_on[self.source] = False
                self._freeze()
