"""The counters of an NI X Series device such as the USB-6366, clocked by its analog inputs' sample clock."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spadelab_drivers.errors import Refused, SampleGap
from spadelab_drivers.ni_device import NiDevice, buffer_size, identity_of, release, translated
from spadelab_drivers.protocols import CounterInput, CounterLimits, Counts

DEFAULT_TERMINALS = ("PFI8", "PFI3", "PFI0", "PFI5")
"""The default terminals of ctr0 to ctr3. They are set explicitly, so NI's own defaults do not matter."""
MAX_CLOCK_HZ = 100_000.0
"""A cautious, unverified limit: at this rate a counter's FIFO of 127 samples fills in 1.3 ms."""
# A reply over gRPC fails above 4 MiB, and a total takes up to 5 bytes in it.
_MAX_SAMPLES_PER_READ = 250_000


@dataclass
class _Channel:
    """One counter's task."""

    subject: str
    task: Any
    reader: Any
    total: np.uint32 | None = None
    """The counter's value at the last tick that was read."""


class NiCounter:
    """The counters of an NI device, following the `Counter` protocol. Nothing is opened until first use.

    A counter counts the rising edges on its terminal. A sample clock above `max_rate_hz` is refused. The
    other arguments are those of `NiDaq`, which must drive the same device.
    """

    def __init__(
        self,
        device: str,
        *,
        max_rate_hz: float = MAX_CLOCK_HZ,
        buffer_s: float = 10.0,
        read_margin_s: float = 2.0,
        grpc_options: Any = None,
    ) -> None:
        self._device, self._name = NiDevice(device, grpc_options), f"Counters of {device}"
        self._max_rate_hz, self._buffer_s, self._read_margin_s = max_rate_hz, buffer_s, read_margin_s
        self._channels: list[_Channel] = []
        self._rate_hz, self._chunk_samples = 0.0, 0

    def identity(self) -> str:
        """Return the model and the serial number."""
        with translated(self._name):
            return identity_of(self._device.find(self._name))

    def limits(self) -> CounterLimits:
        """Return the number of counters, and the highest sample rate."""
        with translated(self._name):
            counters = len(self._device.find(self._name).ci_physical_chans)
        return CounterLimits(min(counters, len(DEFAULT_TERMINALS)), self._max_rate_hz)

    def start(self, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        """Replace any running count, and arm one task for each input. Start the analog task afterwards."""
        self.stop()
        self._check_request(inputs, rate_hz)
        buffer_samples = buffer_size(self._buffer_s * rate_hz)
        self._rate_hz, self._chunk_samples = rate_hz, min(_MAX_SAMPLES_PER_READ, buffer_samples // 4)
        with ExitStack() as unfinished:
            unfinished.callback(self.stop)
            for each in inputs:
                self._channels.append(self._arm(each, buffer_samples))
            unfinished.pop_all()

    def read(self, samples: int) -> Counts:
        """Wait for the next samples, and return the counts in each, with shape (inputs, samples)."""
        return np.hstack([np.empty((len(self._channels), 0), np.int64), *self._chunks(samples)])

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them."""
        for _ in self._chunks(samples):
            pass

    def stop(self) -> None:
        """Release the counters' tasks."""
        while self._channels:
            release(self._channels.pop().task)

    def close(self) -> None:
        """Release the counters' tasks. There is nothing else to release."""
        self.stop()

    def _check_request(self, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        self.limits().check(self._name, inputs, rate_hz)
        terminals = [self._device.terminal(_terminal(each)).lower() for each in inputs]
        if len(set(terminals)) < len(terminals):
            raise Refused(
                self._name,
                f"two counters share a terminal: {', '.join(map(_terminal, inputs))}",
                "Give each counted signal its own terminal in the bench file",
            )

    def _arm(self, wanted: CounterInput, buffer_samples: int) -> _Channel:
        from nidaqmx.constants import AcquisitionType
        from nidaqmx.stream_readers import CounterReader

        counter, terminal = f"{self._device.name}/ctr{wanted.index}", _terminal(wanted)
        subject = f"Counter {counter} on {terminal}"
        with translated(subject), ExitStack() as unfinished:
            task = self._device.new_task()
            unfinished.callback(release, task)
            channel = task.ci_channels.add_ci_count_edges_chan(counter)
            channel.ci_count_edges_term = self._device.terminal(terminal)
            task.timing.cfg_samp_clk_timing(
                self._rate_hz,
                source=self._device.terminal("ai/SampleClock"),
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=buffer_samples,
            )
            task.in_stream.input_buf_size = buffer_samples
            task.start()
            reader = CounterReader(task.in_stream)
            reader.verify_array_shape = False  # It costs a driver call for every read.
            unfinished.pop_all()
        return _Channel(subject, task, reader)

    def _chunks(self, samples: int) -> Iterator[Counts]:
        if not self._channels:
            raise SampleGap(self._name, "no count is running", "Start it again")
        for first in range(0, samples, self._chunk_samples):
            count = min(samples - first, self._chunk_samples)
            try:
                chunk = np.array([self._counts(channel, count) for channel in self._channels], np.int64)
            except BaseException:
                self.stop()  # The counters that were already read are now ahead of the others.
                raise
            yield chunk

    def _counts(self, channel: _Channel, samples: int) -> NDArray[np.uint32]:
        """Return one counter's next samples, as the differences of its running totals."""
        if channel.total is None:
            # The first total covers the unknown time since arming, so it is only a baseline.
            totals = self._totals(channel, samples + 1)
        else:
            totals = np.insert(self._totals(channel, samples), 0, channel.total)
        channel.total = totals[-1]
        return np.diff(totals)  # Unsigned 32-bit subtraction absorbs the counter's roll-over.

    def _totals(self, channel: _Channel, samples: int) -> NDArray[np.uint32]:
        totals = np.empty(samples, np.uint32)
        timeout_s = samples / self._rate_hz + self._read_margin_s
        with translated(channel.subject):
            received = channel.reader.read_many_sample_uint32(totals, samples, timeout_s)
        if received != samples:
            raise SampleGap(channel.subject, f"{received} of {samples} samples arrived", "Acquire again")
        return totals


def _terminal(wanted: CounterInput) -> str:
    return wanted.terminal or DEFAULT_TERMINALS[wanted.index]
