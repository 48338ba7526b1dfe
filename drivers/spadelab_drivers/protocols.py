"""What the application needs from each kind of device. Real and simulated devices behave alike.

Every failure is a `DeviceError`. After `DeviceLost` a device reconnects by itself on its next use.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spadelab_drivers.errors import Refused

Volts = NDArray[np.float64]
Counts = NDArray[np.int64]
CancelCheck = Callable[[], bool]
"""A function that a wait calls repeatedly, and that returns True once the wait should be cancelled."""


def never() -> bool:
    """Return False. This is the `CancelCheck` for a wait that is never cancelled."""
    return False


class Clock(Protocol):
    """A source of time, real or simulated."""

    def now(self) -> float:
        """Return the time in seconds since an arbitrary start."""

    def sleep(self, seconds: float) -> None:
        """Wait until this clock has advanced by `seconds`."""


@dataclass(frozen=True)
class AnalogInput:
    """A differential input that spans ±`range_volts`."""

    index: int
    range_volts: float


@dataclass(frozen=True)
class DaqLimits:
    """A DAQ's numbers of analog inputs and outputs, highest sample rate, and input ranges (± volts)."""

    inputs: int
    outputs: int
    max_rate_hz: float
    ranges_volts: tuple[float, ...]


class Daq(Protocol):
    """A data-acquisition device: simultaneous, hardware-timed inputs, and static lines and outputs.

    One thread reads. Any thread may write a line or an output, also during a read.
    """

    def identity(self) -> str:
        """Return the model and the serial number."""

    def limits(self) -> DaqLimits:
        """Return what the device can do."""

    def start(self, inputs: Sequence[AnalogInput], rate_hz: float) -> float:
        """Replace any running task with a new one, and return the rate that the device really uses.

        The first sample that `read` gives must have been taken after this was called.
        """

    def read(self, samples: int) -> Volts:
        """Wait for the next samples, and return them in volts with shape (inputs, samples).

        Any failure releases the task.
        """

    def backlog(self) -> int:
        """Return the number of samples per input that have reached the computer and are not yet read."""

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them."""

    def stop(self) -> None:
        """Release the input task. Never raises."""

    def write_line(self, line: str, high: bool) -> None:
        """Set a digital line such as "port0/line0". It keeps its level after `close`."""

    def write_output(self, index: int, volts: float) -> None:
        """Set the analog output `index` to a constant voltage."""

    def close(self) -> None:
        """Release every task. Never raises, and may be repeated."""


@dataclass(frozen=True)
class CounterInput:
    """An input that counts the pulses of one single-photon detector."""

    index: int
    terminal: str | None = None
    """The connector that receives the pulses, such as "PFI8", or None for the input's default one."""


@dataclass(frozen=True)
class CounterLimits:
    """A counter's number of inputs, and the highest rate of the sample clock that it can follow."""

    inputs: int
    max_rate_hz: float

    def check(self, device: str, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        """Raise `Refused` in the name of `device`, unless these inputs and this rate are possible."""
        indices = [each.index for each in inputs]
        if not indices or len(set(indices)) < len(indices) or not set(indices) <= set(range(self.inputs)):
            raise Refused(
                device,
                f"it cannot read the counters {indices}",
                f"Use counters 0 to {self.inputs - 1}, each at most once",
            )
        if not 0 < rate_hz <= self.max_rate_hz:
            raise Refused(
                device,
                f"it cannot follow a sample clock of {rate_hz:g} Hz",
                f"Keep the bin rate times the oversampling within {self.max_rate_hz:g} Hz",
            )


class Counter(Protocol):
    """Counts pulses between the ticks of the DAQ's sample clock, so that counts and volts share their bins.

    Sample k holds the pulses between ticks k and k + 1, where tick 0 is the first after `start`. Pulses
    before tick 0 belong to no sample. One thread uses a counter.
    """

    def identity(self) -> str:
        """Return the model and the serial number."""

    def limits(self) -> CounterLimits:
        """Return what the device can do."""

    def start(self, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        """Replace any running count with a new one, and return once it is waiting for the first tick.

        The DAQ is started afterwards, at about `rate_hz`. Raises `Refused` for inputs or a rate beyond the
        limits, as `CounterLimits.check` does.
        """

    def read(self, samples: int) -> Counts:
        """Wait for the next samples, and return the whole counts in each, with shape (inputs, samples).

        Raises `SampleGap` if samples were lost. Any failure ends the count.
        """

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them."""

    def stop(self) -> None:
        """End the count. Never raises."""

    def close(self) -> None:
        """Release the device. Never raises, and may be repeated."""


@runtime_checkable
class AnnouncesStart(Protocol):
    """An optional protocol for a DAQ that is slow to set up, and so reports when it really starts.

    Without it the samples are timed from the call to `start`, and every record waits as long as `start` took.
    """

    before_start: Callable[[], None]
    """`start` calls it at the last moment before the sample clock can run."""


@runtime_checkable
class PreparesLines(Protocol):
    """An optional protocol for a DAQ whose first write to a digital line would otherwise be slow."""

    def prepare_line(self, line: str) -> None:
        """Get ready to write a line quickly, without changing its level. Raise `Refused` if it is absent."""


@runtime_checkable
class ReportsSettings(Protocol):
    """An optional protocol for a stage that can report its controller's settings."""

    def settings(self) -> Mapping[str, float | str]:
        """Return the settings made outside this program, such as the velocity. Each run records them."""


@dataclass(frozen=True)
class StageState:
    """A stage's position and status at one moment."""

    position_mm: float
    referenced: bool
    """Whether the stage has found its reference mark, so that its position is absolute."""
    servo_on: bool
    on_target: bool
    """Whether the controller reports that the last move has ended at its target."""


class Stage(Protocol):
    """One motorised axis. No call waits for motion; `motion.Axis` adds limits and bounded waits."""

    def identity(self) -> str:
        """Return a text that identifies the stage, the same at every call."""

    def travel_mm(self) -> tuple[float, float]:
        """Return the lowest and highest position in mm."""

    def state(self) -> StageState:
        """Return the present position and status."""

    def start_move(self, position_mm: float) -> None:
        """Start a move to an absolute position in mm.

        Raises `Refused` for NaN or a position beyond the travel, and `StageNotReady` if the stage is
        unreferenced or its servo is off.
        """

    def start_reference(self) -> None:
        """Switch the servo on and seek the reference mark. Done when referenced and on target."""

    def enable_servo(self) -> None:
        """Switch the servo on."""

    def halt(self) -> None:
        """Stop at once. Safe from any thread, also while another waits for a reply."""

    def close(self) -> None:
        """Disconnect and leave the servo on, or the carriage would drift. Never raises."""


class SourceSwitch(Protocol):
    """A shutter or an enable input that turns one source on and off."""

    def set_on(self, on: bool) -> None:
        """Turn the source on or off. Repeating a call must not toggle it."""


class QuadrantDetector(Protocol):
    """A position-sensitive detector with a difference output and a sum output."""

    def displacement(self, difference_volts: float, sum_volts: float) -> float:
        """Return the beam's offset in beam radii, from dark-corrected volts.

        Raises `BadSignal` if the signals are unusable.
        """
