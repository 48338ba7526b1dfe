"""Runs a DAQ and a counter on one sample clock, and joins their samples into the same time bins."""

from collections.abc import Sequence

import numpy as np

from spadelab_drivers.errors import Refused
from spadelab_drivers.protocols import AnalogInput, Counter, CounterInput, Daq, Volts

Input = AnalogInput | CounterInput


class Sampler:
    """The tasks that acquire `inputs`, in bins of `oversampling` samples. After any failure, call `stop`.

    The DAQ supplies the sample clock, so it runs even if every input is counted.
    """

    def __init__(
        self, daq: Daq, counter: Counter | None, inputs: Sequence[Input] = (), oversampling: int = 1
    ) -> None:
        self._daq, self.inputs, self._oversampling = daq, tuple(inputs), oversampling
        self._is_counted = np.array([isinstance(each, CounterInput) for each in inputs], dtype=bool)
        self._analog = [each for each in inputs if not isinstance(each, CounterInput)]
        self._counted = [each for each in inputs if isinstance(each, CounterInput)]
        if self._counted and counter is None:
            raise Refused("Counter", "a channel is counted, but there is no counter", "Connect a counter")
        self._counter = counter if self._counted else None
        self._bin_rate_hz = 0.0
        self._baseline_samples = 0

    def start(self, sample_rate_hz: float) -> float:
        """Arm the counter, then start the sample clock, and return its actual rate in Hz."""
        analog = self._analog
        try:
            if self._counter is not None:
                self._daq.stop()  # A clock that is still running would tick the counter too early.
                analog = analog or [AnalogInput(0, max(self._daq.limits().ranges_volts))]
                self._counter.start(self._counted, sample_rate_hz)
                # The first tick only opens the first counting interval, so its analog sample has no counts.
                self._baseline_samples = 1
            rate_hz = self._daq.start(analog, sample_rate_hz)
        except BaseException:
            self.stop()
            raise
        self._bin_rate_hz = rate_hz / self._oversampling
        return rate_hz

    def read(self, bins: int) -> tuple[Volts, Volts]:
        """Wait for the next bins, and return their values and peaks, each with shape (bins, inputs).

        An analog input has the mean and the largest magnitude of the bin's samples, in volts. A counted
        input has the bin's counts per second, and as its peak their mean over this read: one short bin
        holds too few counts to compare with a limit.
        """
        self._skip_baseline()
        samples = bins * self._oversampling
        values = np.empty((len(self.inputs), bins))
        peaks = np.empty_like(values)
        if self._analog:
            volts = self._daq.read(samples).reshape(len(self._analog), bins, -1)
            values[~self._is_counted] = volts.mean(axis=2)
            peaks[~self._is_counted] = np.abs(volts).max(axis=2)
        else:
            self._daq.skip(samples)
        if self._counter is not None:
            counts = self._counter.read(samples).reshape(len(self._counted), bins, -1).sum(axis=2)
            values[self._is_counted] = counts * self._bin_rate_hz
            peaks[self._is_counted] = values[self._is_counted].mean(axis=1, keepdims=True)
        return values.T, peaks.T

    def skip(self, bins: int) -> None:
        """Wait for the next bins, and discard them."""
        self._skip_baseline()
        self._daq.skip(bins * self._oversampling)
        if self._counter is not None:
            self._counter.skip(bins * self._oversampling)

    def stop(self) -> None:
        """Release the tasks of both devices."""
        self._daq.stop()
        if self._counter is not None:
            self._counter.stop()

    def _skip_baseline(self) -> None:
        if self._baseline_samples:
            self._daq.skip(self._baseline_samples)
            self._baseline_samples = 0
