"""An NI data-acquisition device such as the USB-6366, through nidaqmx.

nidaqmx takes over half a second to import, so it is imported on first use.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab_drivers.errors import DeviceError, DeviceLost, Refused, SampleGap
from spadelab_drivers.ni_device import NiDevice, buffer_size, identity_of, release, translated
from spadelab_drivers.ni_errors import (  # noqa: F401 - programs may import the codes from this module
    ABORTED_TRANSFER_CODE,
    BAD_SETTING_CODES,
    GAP_CODES,
    OUT_OF_MEMORY_CODE,
    RECONNECT,
    RESERVED_CODES,
    TIMEOUT_CODE,
    UNPLUGGED_CODES,
    explain,
)
from spadelab_drivers.protocols import AnalogInput, DaqLimits, Volts

log = logging.getLogger(__name__)

# 2 MB of float64. A reply over gRPC fails above 4 MiB.
MAX_VALUES_PER_READ = 250_000
# The samples read after a reconnection, to show that the device delivers data again.
PROOF_SAMPLES = 2
# 268 MB of 16-bit samples, which NI-DAQmx allocates in one block. It lasts 8 s for eight inputs at 2 MS/s.
MAX_BUFFER_VALUES = 2**27


@dataclass(frozen=True)
class _Connection:
    identity: str
    limits: DaqLimits


@dataclass
class _Acquisition:
    task: Any
    reader: Any
    inputs: int
    rate_hz: float
    chunk_samples: int
    read_ahead: Volts
    """Samples (inputs, samples) that were taken from the device and are still to be returned."""


@dataclass(frozen=True)
class _LineWriter:
    task: Any
    write: Callable[[bool], object]


class NiDaq:
    """An NI device that follows the `Daq` protocol. Nothing is opened until first use.

    `device` is the name shown in NI MAX, such as "Dev1". The computer buffers up to `buffer_s` seconds of
    samples, and a read times out `read_margin_s` after its samples were due. With `grpc_options`, nidaqmx
    talks to a gRPC server and not to the local driver. `clock_output` is a terminal, such as "PFI12", that
    gives a pulse at each sample, for an external counter.
    """

    def __init__(
        self,
        device: str,
        *,
        buffer_s: float = 10.0,
        read_margin_s: float = 2.0,
        grpc_options: Any = None,
        clock_output: str | None = None,
    ) -> None:
        self._device = NiDevice(device, grpc_options)
        self._name = f"DAQ {device}"
        self._buffer_s = buffer_s
        self._read_margin_s = read_margin_s
        self._clock_output = clock_output
        self._connection: _Connection | None = None
        self._acquisition: _Acquisition | None = None
        self._line_writers: dict[str, _LineWriter] = {}
        self._was_lost = False
        self.before_start: Callable[[], None] = lambda: None
        # Writes have their own lock, and a read holds neither lock, so that a shutter can close at once.
        self._task_lock = threading.RLock()
        self._write_lock = threading.Lock()

    def driver_version(self) -> str:
        """Return the version of NI-DAQmx, such as "24.0.0"."""
        with self._translated():
            return ".".join(str(part) for part in self._device.system().driver_version)

    def installed_devices(self) -> list[str]:
        """Return the names of the devices that NI-DAQmx lists."""
        with self._translated():
            return self._device.installed_names()

    def identity(self) -> str:
        """Return the model and the serial number."""
        return self._connect().identity

    def limits(self) -> DaqLimits:
        """Return the channel counts, highest sample rate and input ranges that the device reports."""
        return self._connect().limits

    def start(self, inputs: Sequence[AnalogInput], rate_hz: float) -> float:
        """Replace any running input task with a continuous one, and return its actual sample rate in Hz."""
        with self._task_lock:
            self.stop()
            self._check_request(inputs, rate_hz)
            with self._translated():
                self._acquisition = acquisition = self._open_acquisition(inputs, rate_hz)
        if self._was_lost:
            self._prove_reconnection(acquisition)
        return acquisition.rate_hz

    def read(self, samples: int) -> Volts:
        """Wait for the next samples, and return them in volts with shape (inputs, samples)."""
        chunks = list(self._chunks(samples))
        return np.hstack(chunks) if chunks else np.empty((self._running().inputs, 0))

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them."""
        for _ in self._chunks(samples):
            pass

    def backlog(self) -> int:
        """Return the number of unread samples per input in the computer's buffer."""
        with self._acquiring() as acquisition:
            return int(acquisition.task.in_stream.avail_samp_per_chan + acquisition.read_ahead.shape[1])

    def stop(self) -> None:
        """Release the input task, if there is one."""
        with self._task_lock:
            acquisition, self._acquisition = self._acquisition, None
            if acquisition is not None:
                release(acquisition.task)

    def prepare_line(self, line: str) -> None:
        """Create the task for a digital line ahead of its first write, without changing its level."""
        with self._write_lock:
            self._line_writer(line)

    def write_line(self, line: str, high: bool) -> None:
        """Set a digital line, such as "port0/line0", high or low."""
        with self._write_lock:
            was_prepared = line in self._line_writers
            try:
                self._write_line(line, high)
            except DeviceError:
                if not was_prepared:
                    raise
                self._write_line(line, high)  # A task does not outlive a reset or an unplugging.

    def write_output(self, index: int, volts: float) -> None:
        """Set the analog output `index` to a constant voltage."""
        if not math.isfinite(volts):
            raise Refused(self._name, f"{volts} is not a voltage", "Give a finite number")
        from nidaqmx.stream_writers import AnalogSingleChannelWriter

        self._connect()
        # A task for one write. The output keeps its level, and nothing stays reserved.
        with self._translated(), ExitStack() as cleanup:
            task = self._device.new_task()
            cleanup.callback(release, task)
            task.ao_channels.add_ao_voltage_chan(
                f"{self._device.name}/ao{index}", min_val=-10.0, max_val=10.0
            )
            AnalogSingleChannelWriter(task.out_stream).write_one_sample(float(volts))

    def close(self) -> None:
        """Release every task. The lines and outputs keep their levels."""
        self.stop()
        while self._line_writers:
            release(self._line_writers.popitem()[1].task)
        self._connection = None

    def _line_writer(self, line: str) -> _LineWriter:
        """Return the writer for a digital line, creating its task on first use.

        The task is kept, because creating one would take most of the time needed to close a shutter. It is
        never started, so it does not reserve the line.
        """
        if line not in self._line_writers:
            from nidaqmx.stream_writers import DigitalSingleChannelWriter

            self._connect()
            with self._translated(), ExitStack() as unfinished:
                task = self._device.new_task()
                unfinished.callback(release, task)
                task.do_channels.add_do_chan(f"{self._device.name}/{line}")
                writer = DigitalSingleChannelWriter(task.out_stream)
                writer.verify_array_shape = False  # It costs driver calls for every write.
                self._line_writers[line] = _LineWriter(task, writer.write_one_sample_one_line)
                unfinished.pop_all()
        return self._line_writers[line]

    def _write_line(self, line: str, high: bool) -> None:
        writer = self._line_writer(line)
        try:
            with self._translated():
                writer.write(bool(high))
        except DeviceError:
            if self._line_writers.pop(line, None):
                release(writer.task)
            raise

    def _connect(self) -> _Connection:
        connection = self._connection
        if connection is None:
            with self._translated():
                self._connection = connection = self._describe_device()
        return connection

    def _describe_device(self) -> _Connection:
        device = self._device.find(self._name)
        limits = DaqLimits(
            inputs=len(device.ai_physical_chans),
            outputs=len(device.ao_physical_chans),
            max_rate_hz=float(device.ai_max_multi_chan_rate),
            # The driver lists each range as a pair of low and high limits.
            ranges_volts=tuple(sorted({float(high) for high in device.ai_voltage_rngs[1::2]})),
        )
        return _Connection(identity_of(device), limits)

    def _check_request(self, inputs: Sequence[AnalogInput], rate_hz: float) -> None:
        limits = self.limits()
        indices = [channel.index for channel in inputs]
        if not indices or len(set(indices)) < len(indices) or not set(indices) <= set(range(limits.inputs)):
            raise Refused(
                self._name,
                f"it cannot read the inputs {indices}",
                f"Use inputs 0 to {limits.inputs - 1}, each at most once",
            )
        for channel in inputs:
            if not 0 < channel.range_volts <= max(limits.ranges_volts):
                raise Refused(
                    self._name,
                    f"input {channel.index} has no ±{channel.range_volts:g} V range",
                    f"Choose from {', '.join(f'{volts:g}' for volts in limits.ranges_volts)} V",
                )
        if not 0 < rate_hz <= limits.max_rate_hz:
            raise Refused(
                self._name,
                f"it cannot sample at {rate_hz:g} Hz",
                f"Choose a rate above 0 and up to {limits.max_rate_hz:g} Hz",
            )

    def _open_acquisition(self, inputs: Sequence[AnalogInput], rate_hz: float) -> _Acquisition:
        from nidaqmx.constants import AcquisitionType, TaskMode, TerminalConfiguration
        from nidaqmx.errors import Error
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        buffer_samples = buffer_size(min(self._buffer_s * rate_hz, MAX_BUFFER_VALUES / len(inputs)))
        task = self._device.new_task()
        try:
            for channel in inputs:
                task.ai_channels.add_ai_voltage_chan(
                    f"{self._device.name}/ai{channel.index}",
                    terminal_config=TerminalConfiguration.DIFF,
                    min_val=-channel.range_volts,
                    max_val=channel.range_volts,
                )
            task.timing.cfg_samp_clk_timing(
                rate_hz, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=buffer_samples
            )
            task.in_stream.input_buf_size = buffer_samples
            if self._clock_output is not None:
                task.export_signals.samp_clk_output_term = self._device.terminal(self._clock_output)
            # Samples are timed from the start. Programming the device first makes that start brief.
            try:
                task.control(TaskMode.TASK_COMMIT)
            except Error as error:  # Starting does it again, and raises if something is wrong.
                log.info("The DAQ task was not committed ahead of its start: %s", error)
            self.before_start()
            task.start()
            reader = AnalogMultiChannelReader(task.in_stream)
            reader.verify_array_shape = False  # It costs a driver call for every read.
            return _Acquisition(
                task=task,
                reader=reader,
                inputs=len(inputs),
                rate_hz=float(task.timing.samp_clk_rate),
                chunk_samples=min(MAX_VALUES_PER_READ // len(inputs), buffer_samples // 4),
                read_ahead=np.empty((len(inputs), 0)),
            )
        except BaseException:
            release(task)
            raise

    def _prove_reconnection(self, acquisition: _Acquisition) -> None:
        """Read a few samples, because a replugged device can start a task and still deliver nothing."""
        try:
            # They are kept, since a counter on the same clock would otherwise be out of step.
            acquisition.read_ahead = self.read(PROOF_SAMPLES)
        except SampleGap as gap:
            raise DeviceLost(self._name, f"it is listed again, but {gap.problem}", RECONNECT) from gap
        self._was_lost = False

    def _chunks(self, samples: int) -> Iterator[Volts]:
        running = self._running()
        if running.read_ahead.size:
            chunk, running.read_ahead = np.hsplit(running.read_ahead, [samples])
            samples -= chunk.shape[1]
            yield chunk
        while samples > 0:
            with self._acquiring() as acquisition:
                count = min(samples, acquisition.chunk_samples)
                # A failed read leaves misaligned rows here, so each read gets an array of its own.
                chunk = np.empty((acquisition.inputs, count))
                timeout_s = count / acquisition.rate_hz + self._read_margin_s
                received = acquisition.reader.read_many_sample(chunk, count, timeout_s)
                if received != count:
                    raise SampleGap(self._name, f"{received} of {count} samples arrived", "Acquire again")
            samples -= count
            yield chunk

    def _running(self) -> _Acquisition:
        acquisition = self._acquisition
        if acquisition is None:
            raise SampleGap(self._name, "no acquisition is running", "Start it again")
        return acquisition

    @contextmanager
    def _acquiring(self) -> Iterator[_Acquisition]:
        acquisition = self._running()
        try:
            with self._translated():
                yield acquisition
        except BaseException:
            with self._task_lock:
                if self._acquisition is acquisition:
                    self.stop()
            raise

    @contextmanager
    def _translated(self) -> Iterator[None]:
        """Translate the errors of nidaqmx, and forget the connection if the device was lost."""
        try:
            with translated(self._name):
                yield
        except DeviceLost:
            self._connection = None
            self._was_lost = True
            raise
