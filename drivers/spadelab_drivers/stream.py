"""The one owner of the DAQ's input task. It feeds the display and takes records."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from spadelab_drivers.errors import Cancelled, DeviceError, DeviceLost, SampleGap
from spadelab_drivers.protocols import AnalogInput, CancelCheck, Clock, Daq, Volts, never

log = logging.getLogger(__name__)

_POLL_S = 0.01
_RECONNECT_S = 0.5
_MOST_SAMPLES_TO_CATCH_UP = 5000


@dataclass(frozen=True)
class Block:
    """Consecutive time bins, with no sample missing between them."""

    volts: Volts
    """Shaped (bins, inputs). With oversampling, each bin is the mean of its samples."""
    peak_volts: Volts
    """The largest magnitude on each input before averaging, which would hide clipping."""
    time_s: float
    """The clock when the last bin arrived."""
    rate_hz: float
    after_gap: bool = False


@dataclass
class _Request:
    bins: int
    bins_to_pass: int | None = None
    volts: list[Volts] = field(default_factory=list)
    peaks: list[Volts] = field(default_factory=list)
    error: Exception | None = None
    done: threading.Event = field(default_factory=threading.Event)


class Stream:
    """Reads on its own thread, restarts the task after a gap, and hands out fresh samples only.

    With `threaded=False` nothing is read between records, which suits a virtual clock.
    `latency_s` covers samples that the device has taken but not yet sent to the computer.
    """

    def __init__(
        self, daq: Daq, clock: Clock, *, threaded: bool = True, block_s: float = 0.05, latency_s: float = 0.02
    ) -> None:
        self._daq, self._clock = daq, clock
        self._threaded, self._block_s, self._latency_s = threaded, block_s, latency_s
        self._inputs: tuple[AnalogInput, ...] = ()
        self._sample_rate_hz = 0.0
        self._oversampling = 1
        self._task_running = False
        self._after_gap = True
        self._request: _Request | None = None
        self._one_record = threading.Lock()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self.rate_hz = 0.0
        """Bins per second, from the sample rate that the device read back."""
        self.error: DeviceError | None = None
        """Why nothing is arriving, if that is so."""
        self.on_block: Callable[[Block], None] = lambda block: None
        self.on_gap: Callable[[DeviceError], None] = lambda error: None

    def start(self, inputs: Sequence[AnalogInput], rate_hz: float, oversampling: int = 1) -> None:
        """Sample at `rate_hz` × `oversampling`. If that fails, it is tried again until `stop`."""
        self.stop()
        self._inputs, self._oversampling = tuple(inputs), oversampling
        self._sample_rate_hz = rate_hz * oversampling
        self._closing.clear()
        try:
            self._start_task()
        except DeviceError as error:
            self.error = error
            raise
        finally:
            if self._threaded:
                self._thread = threading.Thread(target=self._read_until_closed, name="daq", daemon=True)
                self._thread.start()

    def stop(self) -> None:
        self._closing.set()
        self._wake.set()
        if self._thread is not None:
            self._thread.join()
            self._thread = None
        self._release_task()

    def record(self, bins: int, cancelled: CancelCheck = never) -> Block:
        """Bins that were all sampled after this call. A gap raises rather than join two stretches."""
        with self._one_record:
            if self._closing.is_set() or not self._inputs:
                raise DeviceLost("DAQ", "it is not acquiring", "Connect the bench again")
            request = _Request(bins)
            if self._threaded:
                self._await(request, cancelled)
            else:
                self._pull(request, cancelled)
            if request.error is not None:
                raise request.error
            peak_volts = np.max(request.peaks, axis=0)
            return Block(np.concatenate(request.volts), peak_volts, self._clock.now(), self.rate_hz)

    def _await(self, request: _Request, cancelled: CancelCheck) -> None:
        self._request = request
        self._wake.set()
        try:
            while not request.done.wait(_POLL_S):
                if cancelled() or self._closing.is_set():
                    raise Cancelled
        finally:
            self._request = None

    def _pull(self, request: _Request, cancelled: CancelCheck) -> None:
        try:
            if not self._task_running:
                self._start_task()
            # As long as a reading thread would take, so that dry runs predict real durations.
            self._clock.sleep(self._block_s)
            self._daq.skip(self._stale_bins() * self._oversampling)
            request.bins_to_pass = 0
            self._after_gap = True
            while not request.done.is_set():
                if cancelled():
                    raise Cancelled
                missing = request.bins - sum(map(len, request.volts))
                self._read_block(min(missing, self._block_bins()), request)
        except DeviceError as error:
            self._fail(error, request)

    def _read_until_closed(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            request = self._request
            if request is not None and request.done.is_set():
                request = None
            try:
                if not self._task_running:
                    self._start_task()
                if request is not None and request.bins_to_pass is None:
                    request.bins_to_pass = self._stale_bins()
                self._read_block(max(self._block_bins(), self._bins_to_catch_up(request)), request)
            except DeviceError as error:
                repeated = self.error is not None
                self._fail(error, request)
                if repeated or not isinstance(error, SampleGap):
                    self._wake.wait(_RECONNECT_S)
            except Exception as error:  # The thread must outlive a bug, or records would wait for ever.
                log.exception("Reading the DAQ failed")
                self._fail(
                    DeviceError("DAQ", f"reading failed ({error!r})", "Connect the bench again"), request
                )
                self._wake.wait(_RECONNECT_S)

    def _read_block(self, bins: int, request: _Request | None) -> None:
        samples = self._daq.read(bins * self._oversampling).reshape(len(self._inputs), bins, -1)
        volts, peaks = samples.mean(axis=2).T, np.abs(samples).max(axis=2).T
        self.error = None
        if request is not None and request.bins_to_pass is not None:
            missing = request.bins - sum(map(len, request.volts))
            first = min(request.bins_to_pass, bins)
            request.bins_to_pass -= first
            if first < bins:
                request.volts.append(volts[first : first + missing])
                request.peaks.append(peaks[first : first + missing].max(axis=0))
            if bins - first >= missing:
                request.done.set()
        after_gap, self._after_gap = self._after_gap, False
        self.on_block(Block(volts, peaks.max(axis=0), self._clock.now(), self.rate_hz, after_gap))

    def _block_bins(self) -> int:
        return max(1, round(self._block_s * self.rate_hz))

    def _bins_to_catch_up(self, request: _Request | None) -> int:
        """Each read has a fixed cost, so a busy computer would never clear a backlog in small blocks."""
        stale = 0 if request is None else request.bins_to_pass or 0
        return min(stale, _MOST_SAMPLES_TO_CATCH_UP // self._oversampling)

    def _stale_bins(self) -> int:
        return math.ceil(self._daq.backlog() / self._oversampling + self._latency_s * self.rate_hz)

    def _start_task(self) -> None:
        self.rate_hz = self._daq.start(self._inputs, self._sample_rate_hz) / self._oversampling
        self._task_running = self._after_gap = True

    def _release_task(self) -> None:
        self._task_running = False
        self._daq.stop()

    def _fail(self, error: DeviceError, request: _Request | None) -> None:
        self._release_task()
        first_failure, self.error = self.error is None, error
        if first_failure:
            self.on_gap(error)
        if request is not None and not request.done.is_set():
            request.error = error
            request.done.set()
