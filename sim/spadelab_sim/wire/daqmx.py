"""NI-DAQmx's rules for a USB-6366, over a simulated DAQ: tasks, channels, reservation and error codes."""

import itertools
import re
import threading
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from spadelab_drivers.errors import DeviceLost
from spadelab_drivers.ni_counter import DEFAULT_TERMINALS
from spadelab_drivers.protocols import AnalogInput, Counter, DaqLimits, Volts
from spadelab_sim.daq import SimulatedDaq, coerced_rate_hz
from spadelab_sim.wire.daqmx_counters import COUNTERS, CounterBank, EdgeCount, Totals
from spadelab_sim.wire.daqmx_errors import (
    BAD_OUTPUT_VALUE,
    BAD_TASK,
    BAD_VALUE,
    BUFFER_OVERFLOW,
    CHANNEL_USED_TWICE,
    NO_CHANNELS,
    NO_SUCH_DEVICE,
    NOT_RUNNING,
    OUT_OF_MEMORY,
    RATE_TOO_HIGH,
    RESERVED,
    SECOND_COUNTER,
    TIMEOUT,
    DaqmxFailure,
    as_codes,
    no_such_channel,
    requested,
)

PORTS, LINES_PER_PORT = 3, 8
BYTES_PER_SAMPLE = 2


@dataclass
class Task:
    """The settings of one NI-DAQmx task: analog inputs, a counter, a digital line or an analog output."""

    inputs: list[AnalogInput] = field(default_factory=list)
    line: str | None = None
    output: int | None = None
    rate_hz: float = 1000.0
    buffer_samples: int = 0
    counter: EdgeCount | None = None
    clock_source: str = ""
    clock_output: str = ""
    """The terminal to which the task's sample clock is exported."""
    samples_read: int = 0


class DaqmxDevice:
    """A simulated DAQ as NI-DAQmx presents it, under a `name` such as "Dev1". Calls raise `DaqmxFailure`.

    The simulated `counter` gives the pulses that its counters count. Without one they count nothing.
    """

    def __init__(self, daq: SimulatedDaq, name: str, counter: Counter | None = None) -> None:
        self.name = name
        self.counters = CounterBank(name, counter)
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
        with as_codes():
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
            details = [*requested("DAQmx_AI_Max", largest_volts), f"Channel Name: {channels}"]
            raise DaqmxFailure(BAD_VALUE, details=details)
        for index in range(int(first), int(last or first) + 1):
            if index >= limits.inputs:
                raise no_such_channel(channels)
            if any(channel.index == index for channel in task.inputs):
                raise DaqmxFailure(CHANNEL_USED_TWICE)
            task.inputs.append(AnalogInput(index, min(fitting)))

    def add_line(self, task: Task, channel: str) -> None:
        """Give the task a digital line, such as "Dev1/port0/line0"."""
        _, (port, line) = self._parse(channel, r"port(\d+)/line(\d+)")
        if int(port) >= PORTS or int(line) >= LINES_PER_PORT:
            raise no_such_channel(channel)
        task.line = f"port{port}/line{line}"

    def add_output(self, task: Task, channel: str) -> None:
        """Give the task an analog output, such as "Dev1/ao0"."""
        limits, (index,) = self._parse(channel, r"ao(\d+)")
        if int(index) >= limits.outputs:
            raise no_such_channel(channel)
        task.output = int(index)

    def add_counter(self, task: Task, channel: str) -> None:
        """Give the task a counter of edges, such as "Dev1/ctr0"."""
        _, (index,) = self._parse(channel, r"ctr(\d+)")
        if int(index) >= COUNTERS:
            raise no_such_channel(channel)
        if task.counter is not None:
            raise DaqmxFailure(SECOND_COUNTER)
        task.counter = EdgeCount(int(index), f"/{self.name}/{DEFAULT_TERMINALS[int(index)]}")

    def set_clock(self, task: Task, rate_hz: float, buffer_samples: int, source: str = "") -> None:
        """Set the task's sample rate, its buffer size in samples per input, and its clock's terminal."""
        details = requested("DAQmx_SampClk_Rate", rate_hz)
        if not rate_hz > 0:
            raise DaqmxFailure(BAD_VALUE, details=details)
        if rate_hz > self.limits(self.name).max_rate_hz:
            raise DaqmxFailure(RATE_TOO_HIGH, details=details)
        task.rate_hz = coerced_rate_hz(rate_hz)
        task.buffer_samples, task.clock_source = buffer_samples, source

    def start(self, task: Task) -> None:
        """Start an input task. It reserves its counter, or all the analog inputs."""
        if task.counter is not None:
            self.limits(self.name)
            with self._reservation:
                self.counters.arm(task.counter, task.clock_source)
            return
        if not task.inputs:
            raise DaqmxFailure(NO_CHANNELS)
        if BYTES_PER_SAMPLE * len(task.inputs) * task.buffer_samples > self.free_memory_bytes:
            raise DaqmxFailure(OUT_OF_MEMORY)
        with self._reservation, as_codes():
            if self._running is not None:
                raise DaqmxFailure(RESERVED)
            self.counters.start_clock(task.rate_hz, task.clock_output)
            task.rate_hz, task.samples_read = self._daq.start(task.inputs, task.rate_hz), 0
            self._running = task

    def stop(self, task: Task) -> None:
        """Stop the task, and release what it has reserved."""
        with self._reservation:
            if task.counter is not None:
                self.counters.disarm(task.counter)
            if self._running is task:
                self.counters.stop_clock()
                self._daq.stop()
                self._running = None

    def available(self, task: Task) -> int:
        """Return the number of unread samples per input of the running task."""
        if self._running is not task:
            raise DaqmxFailure(NOT_RUNNING)
        with as_codes():
            return self._daq.backlog()

    def read(self, task: Task, samples: int, timeout_s: float) -> Volts:
        """Return the next samples in volts, (inputs, samples). A negative `timeout_s` waits without limit."""
        waiting = self.available(task)
        if waiting > task.buffer_samples:
            raise DaqmxFailure(BUFFER_OVERFLOW)
        with as_codes():
            in_time = waiting + self._arriving_within(timeout_s)
            if timeout_s >= 0 and samples > in_time:
                raise DaqmxFailure(TIMEOUT, self._daq.read(in_time) if in_time else None)
            task.samples_read += samples
            return self._daq.read(samples)

    def read_counter(self, task: Task, samples: int, timeout_s: float) -> Totals:
        """Return a counter's next running totals, (samples,). A negative `timeout_s` waits without limit."""
        if task.counter is None or not self.counters.is_armed(task.counter):
            raise DaqmxFailure(NOT_RUNNING)
        if (analog := self._running) is None:
            raise DaqmxFailure(TIMEOUT)
        waiting = analog.samples_read + self.available(analog) - task.samples_read
        if waiting > task.buffer_samples:
            raise DaqmxFailure(BUFFER_OVERFLOW)
        if timeout_s >= 0 and samples > waiting + self._arriving_within(timeout_s):
            raise DaqmxFailure(TIMEOUT)
        task.samples_read += samples
        return self.counters.read(task.counter, samples)

    def write_line(self, task: Task, high: bool) -> None:
        """Set the task's digital line."""
        if task.line is None:
            raise DaqmxFailure(NO_CHANNELS)
        with as_codes():
            self._daq.write_line(task.line, high)

    def write_output(self, task: Task, volts: float) -> None:
        """Set the task's analog output."""
        if task.output is None:
            raise DaqmxFailure(NO_CHANNELS)
        with as_codes(refusal=BAD_OUTPUT_VALUE):
            self._daq.write_output(task.output, volts)

    def _arriving_within(self, timeout_s: float) -> int:
        with as_codes():
            return self._daq.arriving_within(timeout_s * (self._daq.twin.clock.speed or 1))

    def _parse(self, channel: str, pattern: str) -> tuple[DaqLimits, tuple[str, ...]]:
        device, _, terminal = channel.partition("/")
        limits = self.limits(device)
        if not (match := re.fullmatch(pattern, terminal)):
            raise no_such_channel(channel)
        return limits, match.groups()
