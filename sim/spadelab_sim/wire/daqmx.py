"""NI-DAQmx's rules for a USB-6366, over a simulated DAQ: tasks, channels, reservation and error codes."""

import itertools
import re
import threading
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from spadelab_drivers.errors import DeviceError, DeviceLost, Refused, SampleGap
from spadelab_drivers.protocols import AnalogInput, DaqLimits, Volts
from spadelab_sim.daq import SampleTimeout, SimulatedDaq, coerced_rate_hz

PORTS, LINES_PER_PORT = 3, 8
BYTES_PER_SAMPLE = 2

RESERVED = -50103
OUT_OF_MEMORY = -50352
ABORTED = -88709
BAD_VALUE = -200077
BAD_TASK = -200088
NO_SUCH_CHANNEL = -200170
NO_SUCH_DEVICE = -200220
BUFFER_OVERFLOW = -200279
TIMEOUT = -200284
RATE_TOO_HIGH = -200332
NO_CHANNELS = -200478
CHANNEL_USED_TWICE = -200489
BAD_OUTPUT_VALUE = -200561
NOT_RUNNING = -200983

MESSAGES = {
    RESERVED: "The specified resource is reserved.",
    OUT_OF_MEMORY: "The memory for the buffer could not be allocated.",
    ABORTED: "The task was aborted because its device was removed.",
    BAD_VALUE: "The requested value is not supported.",
    BAD_TASK: "The task does not exist.",
    NO_SUCH_CHANNEL: "The physical channel does not exist on this device.",
    NO_SUCH_DEVICE: "The device identifier is invalid.",
    BUFFER_OVERFLOW: "The requested samples have been overwritten.",
    TIMEOUT: "The requested samples have not yet been acquired.",
    RATE_TOO_HIGH: "The sample rate is too high for this device.",
    NO_CHANNELS: "The task has no channels.",
    CHANNEL_USED_TWICE: "The channel is already in the task.",
    BAD_OUTPUT_VALUE: "The value is outside the output's range.",
    NOT_RUNNING: "The task is not running.",
}


class DaqmxFailure(Exception):
    """An NI-DAQmx error with its status `code`. `partial` holds the samples that a timed-out read consumed.

    As in NI's messages, the `details` name the property, value or channel on lines after the first.
    """

    def __init__(self, code: int, partial: Volts | None = None, details: Sequence[str] = ()) -> None:
        summary = MESSAGES.get(code, "The operation failed.")
        super().__init__("\n".join([summary, *details, "", f"Status Code: {code}"]))
        self.code = code
        self.partial = partial


@dataclass
class Task:
    """The settings of one NI-DAQmx task: analog inputs, one digital line, or one analog output."""

    inputs: list[AnalogInput] = field(default_factory=list)
    line: str | None = None
    output: int | None = None
    rate_hz: float = 1000.0
    buffer_samples: int = 0


class DaqmxDevice:
    """A simulated DAQ as NI-DAQmx presents it, under a `name` such as "Dev1". Calls raise `DaqmxFailure`."""

    def __init__(self, daq: SimulatedDaq, name: str) -> None:
        self.name = name
        self.tasks: dict[str, Task] = {}
        self.simulated_in_max = False
        """Whether it reports itself as one of NI MAX's simulated devices."""
        self.free_memory_bytes = 10**9
        """The most that the computer can give to a task's buffer."""
        self._daq = daq
        self._running: Task | None = None
        self._numbers = itertools.count()
        self._reservation = threading.Lock()
        self._failures: defaultdict[str, deque[DaqmxFailure]] = defaultdict(deque)

    def fail_next(self, call: str, code: int, details: Sequence[str] = ()) -> None:
        """Make the next gRPC call of this name, such as "ReadAnalogF64", fail with an NI-DAQmx code."""
        self._failures[call].append(DaqmxFailure(code, details=details))

    def raise_if_due(self, call: str) -> None:
        """Raise the next failure that `fail_next` has queued for this call, if there is one."""
        if self._failures[call]:
            raise self._failures[call].popleft()

    def is_plugged_in(self) -> bool:
        """Return whether the simulated DAQ answers."""
        try:
            self._daq.identity()
        except DeviceLost:
            return False
        return True

    def limits(self, name: str) -> DaqLimits:
        """Return the device's limits, if `name` is its name and it is plugged in."""
        if name.lower() != self.name.lower() or not self.is_plugged_in():
            raise DaqmxFailure(NO_SUCH_DEVICE)
        with _as_codes():
            return self._daq.limits()

    def create_task(self) -> str:
        """Create an empty task, and return its name."""
        name = f"_unnamedTask<{next(self._numbers):X}>"
        self.tasks[name] = Task()
        return name

    def task(self, name: str) -> Task:
        """Return the task of this name."""
        if name not in self.tasks:
            raise DaqmxFailure(BAD_TASK)
        return self.tasks[name]

    def clear_task(self, name: str) -> None:
        """Stop the task of this name, and delete it."""
        self.stop(self.task(name))
        del self.tasks[name]

    def add_inputs(self, task: Task, channels: str, differential: bool, largest_volts: float) -> None:
        """Add inputs such as "Dev1/ai0:3" to a task, on the smallest range that covers `largest_volts`."""
        limits, (first, last) = self._parse(channels, r"ai(\d+)(?::(\d+))?")
        fitting = [volts for volts in limits.ranges_volts if volts >= largest_volts]
        if not differential:
            raise DaqmxFailure(BAD_VALUE, details=["Property: DAQmx_AI_TermCfg", f"Channel Name: {channels}"])
        if not fitting:
            details = [*_requested("DAQmx_AI_Max", largest_volts), f"Channel Name: {channels}"]
            raise DaqmxFailure(BAD_VALUE, details=details)
        for index in range(int(first), int(last or first) + 1):
            if index >= limits.inputs:
                raise _no_such_channel(channels)
            if any(channel.index == index for channel in task.inputs):
                raise DaqmxFailure(CHANNEL_USED_TWICE)
            task.inputs.append(AnalogInput(index, min(fitting)))

    def add_line(self, task: Task, channel: str) -> None:
        """Give the task a digital line, such as "Dev1/port0/line0"."""
        _, (port, line) = self._parse(channel, r"port(\d+)/line(\d+)")
        if int(port) >= PORTS or int(line) >= LINES_PER_PORT:
            raise _no_such_channel(channel)
        task.line = f"port{port}/line{line}"

    def add_output(self, task: Task, channel: str) -> None:
        """Give the task an analog output, such as "Dev1/ao0"."""
        limits, (index,) = self._parse(channel, r"ao(\d+)")
        if int(index) >= limits.outputs:
            raise _no_such_channel(channel)
        task.output = int(index)

    def set_clock(self, task: Task, rate_hz: float, buffer_samples: int) -> None:
        """Set the task's sample rate, and its buffer size in samples per input."""
        details = _requested("DAQmx_SampClk_Rate", rate_hz)
        if not rate_hz > 0:
            raise DaqmxFailure(BAD_VALUE, details=details)
        if rate_hz > self.limits(self.name).max_rate_hz:
            raise DaqmxFailure(RATE_TOO_HIGH, details=details)
        task.rate_hz = coerced_rate_hz(rate_hz)
        task.buffer_samples = buffer_samples

    def start(self, task: Task) -> None:
        """Start an input task. It reserves the device, so only one can run at a time."""
        if not task.inputs:
            raise DaqmxFailure(NO_CHANNELS)
        if BYTES_PER_SAMPLE * len(task.inputs) * task.buffer_samples > self.free_memory_bytes:
            raise DaqmxFailure(OUT_OF_MEMORY)
        with self._reservation, _as_codes():
            if self._running is not None:
                raise DaqmxFailure(RESERVED)
            task.rate_hz = self._daq.start(task.inputs, task.rate_hz)
            self._running = task

    def stop(self, task: Task) -> None:
        """Stop the task and release the device, if this is the running task."""
        with self._reservation:
            if self._running is task:
                self._daq.stop()
                self._running = None

    def available(self, task: Task) -> int:
        """Return the number of unread samples per input of the running task."""
        if self._running is not task:
            raise DaqmxFailure(NOT_RUNNING)
        with _as_codes():
            return self._daq.backlog()

    def read(self, task: Task, samples: int, timeout_s: float) -> Volts:
        """Return the next samples in volts, (inputs, samples). A negative `timeout_s` waits without limit."""
        waiting = self.available(task)
        if waiting > task.buffer_samples:
            raise DaqmxFailure(BUFFER_OVERFLOW)
        with _as_codes():
            in_time = waiting + self._daq.arriving_within(timeout_s * (self._daq.twin.clock.speed or 1))
            if timeout_s >= 0 and samples > in_time:
                raise DaqmxFailure(TIMEOUT, self._daq.read(in_time) if in_time else None)
            return self._daq.read(samples)

    def write_line(self, task: Task, high: bool) -> None:
        """Set the task's digital line."""
        if task.line is None:
            raise DaqmxFailure(NO_CHANNELS)
        with _as_codes():
            self._daq.write_line(task.line, high)

    def write_output(self, task: Task, volts: float) -> None:
        """Set the task's analog output."""
        if task.output is None:
            raise DaqmxFailure(NO_CHANNELS)
        with _as_codes(refusal=BAD_OUTPUT_VALUE):
            self._daq.write_output(task.output, volts)

    def _parse(self, channel: str, pattern: str) -> tuple[DaqLimits, tuple[str, ...]]:
        device, _, terminal = channel.partition("/")
        limits = self.limits(device)
        if not (match := re.fullmatch(pattern, terminal)):
            raise _no_such_channel(channel)
        return limits, match.groups()


def _requested(name: str, value: float) -> list[str]:
    return [f"Property: {name}", f"Requested Value: {value:g}"]


def _no_such_channel(channel: str) -> DaqmxFailure:
    return DaqmxFailure(NO_SUCH_CHANNEL, details=[f"Physical Channel Name: {channel}"])


@contextmanager
def _as_codes(refusal: int = BAD_VALUE) -> Iterator[None]:
    try:
        yield
    except SampleGap as gap:
        raise DaqmxFailure(TIMEOUT if isinstance(gap, SampleTimeout) else BUFFER_OVERFLOW) from gap
    except Refused as refused:
        raise DaqmxFailure(refusal) from refused
    except DeviceError as error:
        raise DaqmxFailure(ABORTED) from error
