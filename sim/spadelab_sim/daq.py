"""A simulated USB-6366."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spadelab_drivers.errors import DeviceError, DeviceLost, Refused, SampleGap
from spadelab_drivers.protocols import AnalogInput, DaqLimits, Volts
from spadelab_sim.delivery import Delivery, Schedule
from spadelab_sim.electronics import CONVERTER_NOISE_VOLTS, Electronics
from spadelab_sim.faults import Fault
from spadelab_sim.twin import Twin

LIMITS = DaqLimits(inputs=8, outputs=2, max_rate_hz=2e6, ranges_volts=tuple(CONVERTER_NOISE_VOLTS))
_TIMEBASE_HZ = 100e6
_OUTPUT_RANGE_VOLTS = 10.0
_NAME = "DAQ"


class SampleTimeout(SampleGap):
    """A read that timed out. It has its own class so that the NI-DAQmx emulator can give NI's code for it."""


@dataclass
class _Task:
    electronics: Electronics
    schedule: Schedule
    consumed: int = 0


def coerced_rate_hz(rate_hz: float) -> float:
    """Return the actual sample rate: the lowest 100 MHz / n, for a whole n, that is at least `rate_hz`."""
    return _TIMEBASE_HZ / math.floor(_TIMEBASE_HZ / rate_hz + 1e-9)


class SimulatedDaq:
    """A `Daq` that samples the simulated bench. Its buffer overflows after `buffer_s` of unread samples."""

    def __init__(
        self,
        twin: Twin,
        buffer_s: float = 10.0,
        delivery: Delivery | None = None,
        inputs: int = LIMITS.inputs,
    ) -> None:
        self.twin, self.buffer_s, self._limits = twin, buffer_s, replace(LIMITS, inputs=inputs)
        self.delivery = delivery or Delivery()
        """How late the samples arrive. A change applies from the next task."""
        self._task: _Task | None = None

    @property
    def shares_clock(self) -> bool:
        """Whether the sample clock is the bench's own."""
        return self.delivery.clock_ppm == 0

    @property
    def schedule(self) -> Schedule | None:
        """The ticks of the sample clock, or None while no task is running."""
        return None if (task := self._task) is None else task.schedule

    def identity(self) -> str:
        """Return the name of the simulated model."""
        self._require_cable()
        return "Simulated USB-6366"

    def limits(self) -> DaqLimits:
        """Return the limits of a USB-6366, but for the number of inputs, which may be another."""
        self._require_cable()
        return self._limits

    def start(self, inputs: Sequence[AnalogInput], rate_hz: float) -> float:
        """Replace any running input task with a new one, and return its actual sample rate in Hz."""
        self.stop()
        self._require_cable()
        indices = [each.index for each in inputs]
        count = self._limits.inputs
        if not indices or len(set(indices)) < len(indices) or not set(indices) <= set(range(count)):
            raise Refused(
                _NAME, f"it cannot read the inputs {indices}", f"Use each of the inputs 0 to {count - 1} once"
            )
        if not all(0 < each.range_volts <= max(LIMITS.ranges_volts) for each in inputs):
            raise Refused(_NAME, "an input's range is beyond ±10 V", "Choose 1, 2, 5 or 10 V")
        if not 0 < rate_hz <= LIMITS.max_rate_hz:
            raise Refused(_NAME, f"it cannot sample at {rate_hz:g} Hz", "Choose a rate of up to 2 MHz")
        ranged = [
            AnalogInput(each.index, min(span for span in LIMITS.ranges_volts if span >= each.range_volts))
            for each in inputs
        ]
        rate_hz = coerced_rate_hz(rate_hz)
        schedule = Schedule(self.delivery, self.twin.clock.now(), rate_hz, len(inputs))
        self._task = _Task(Electronics(self.twin, ranged, rate_hz), schedule)
        return rate_hz

    def read(self, samples: int) -> Volts:
        """Wait for the next samples, and return them in volts with shape (inputs, samples)."""
        task = self._consume(samples)
        indices = np.arange(task.consumed - samples, task.consumed)
        return task.electronics.sample(task.schedule.start_s + indices / task.schedule.rate_hz)

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them without computing them."""
        self._consume(samples).electronics.forget()

    def backlog(self) -> int:
        """Return the number of samples per input that have arrived and are not yet read."""
        task = self._running_task()
        return max(0, task.schedule.arrived(self.twin.clock.now()) - task.consumed)

    def arriving_within(self, seconds: float) -> int:
        """Return the number of samples per input that will arrive in the next `seconds` of bench time."""
        schedule, now = self._running_task().schedule, self.twin.clock.now()
        return schedule.arrived(now + seconds) - schedule.arrived(now)

    def stop(self) -> None:
        """End the input task."""
        self._task = None

    def prepare_line(self, line: str) -> None:
        """Raise `Refused` unless the device has this digital line."""
        self._require_cable()
        if not re.fullmatch(r"port[0-2]/line[0-7]", line):
            raise Refused(_NAME, f"it has no line {line!r}", "Name one from port0/line0 to port2/line7")

    def write_line(self, line: str, high: bool) -> None:
        """Set a digital line, and so any shutter that is wired to it."""
        self.prepare_line(line)
        self.twin.set_line(line, high)

    def write_output(self, index: int, volts: float) -> None:
        """Set an analog output, and so any attenuator that is wired to it."""
        self._require_cable()
        if index not in range(LIMITS.outputs) or not abs(volts) <= _OUTPUT_RANGE_VOLTS:
            raise Refused(
                _NAME, f"it cannot put {volts:g} V on output {index}", "Use output 0 or 1, within ±10 V"
            )
        self.twin.set_output(index, volts)

    def close(self) -> None:
        """End the input task. There is nothing else to release."""
        self.stop()

    def _require_cable(self) -> None:
        if self.twin.faults.strikes(Fault.DAQ_UNPLUGGED):
            self.stop()
            raise DeviceLost(_NAME, "it does not answer", "Check its USB cable and its power")

    def _running_task(self) -> _Task:
        self._require_cable()
        if (task := self._task) is None:
            raise DeviceError(_NAME, "no task is running", "Start the acquisition first")
        return task

    def _consume(self, samples: int) -> _Task:
        task, clock, faults = self._running_task(), self.twin.clock, self.twin.faults
        # Nothing reads between records on a clock that runs only on demand, so no buffer can fill there.
        overrun = clock.speed is not None and self.backlog() > self.buffer_s * task.schedule.rate_hz
        if overrun or faults.strikes(Fault.DAQ_OVERFLOW):
            self.stop()
            raise SampleGap(_NAME, "its buffer overflowed", "Close other programs, or lower the sample rate")
        if faults.strikes(Fault.DAQ_TIMEOUT):
            self.stop()
            raise SampleTimeout(_NAME, "samples did not arrive in time", "Check its USB cable")
        task.consumed += samples
        clock.sleep(task.schedule.arrival_s(task.consumed) - clock.now())
        return task
