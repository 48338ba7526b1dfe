"""Continuous acquisition: the only owner of the DAQ's input task, which feeds the display and all records."""

import contextlib
import logging
import math
import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spadelab_drivers.errors import Cancelled, DeviceError, DeviceLost, SampleGap
from spadelab_drivers.listeners import ListenerGuard
from spadelab_drivers.protocols import AnnouncesStart, CancelCheck, Clock, Counter, Daq, Volts, never
from spadelab_drivers.remedy import Remedy
from spadelab_drivers.sample_clock import CLOCK_PPM, SampleClock
from spadelab_drivers.sampler import Input, Sampler

log = logging.getLogger(__name__)

_POLL_S = 0.01
_RECONNECT_S = 0.5
# Chosen limits on the size of one read that clears a backlog, and on the memory queued for a slow consumer.
_MAX_CATCH_UP_SAMPLES = 5000
_MOST_WAITING_BYTES = 64_000_000
# A virtual clock may jump far ahead. Of the time that it skips, only this many blocks are inspected.
_MAX_BLOCKS_BEHIND = 2
# The possible offset between the DAQ's and the computer's clocks grows with the task's age, and each record
# first waits that long. Beyond these chosen values the task is restarted, which resets it but leaves a gap.
_MAX_CLOCK_ERROR_RECORDING_S = 0.025
_MAX_CLOCK_ERROR_IDLE_S = 0.25


@dataclass(frozen=True)
class Block:
    """Consecutive time bins, with no sample missing between them."""

    volts: Volts
    """The voltages, with shape (bins, inputs). With oversampling, each bin is the mean of its samples.

    The column of a counted input is in counts per second: the bin's whole counts times `rate_hz`.
    """
    peak_volts: Volts
    """The largest magnitude on each input, shape (inputs,), before averaging could hide clipping."""
    time_s: float
    """The clock's time when the last bin arrived."""
    rate_hz: float
    """The number of bins per second."""
    after_gap: bool = False
    """Whether samples are missing just before this block."""
    start_s: float = math.nan
    """When the first bin was taken, by the sample clock. Without a gap it is the last block's `end_s`."""
    doubt_s: float = 0.0
    """The uncertainty from clock drift: by the computer's clock, `start_s` may be this much earlier."""

    def __post_init__(self) -> None:
        if math.isnan(self.start_s):
            object.__setattr__(self, "start_s", self.time_s - len(self.volts) / self.rate_hz)

    @property
    def end_s(self) -> float:
        """The time in seconds at which the last bin ended, by the sample clock."""
        return self.start_s + len(self.volts) / self.rate_hz

    @staticmethod
    def joined(blocks: Sequence["Block"]) -> "Block":
        """Return consecutive blocks as one. Raises `ValueError` if there is a gap between them."""
        if any(block.after_gap for block in blocks[1:]):
            raise ValueError("Blocks cannot be joined across a gap.")
        return replace(
            blocks[0],
            volts=np.concatenate([block.volts for block in blocks]),
            peak_volts=np.max([block.peak_volts for block in blocks], axis=0),
            time_s=blocks[-1].time_s,
        )


@dataclass(eq=False)
class _Consumer:
    """One call of `record` or `follow`, with the queue of blocks that wait for it."""

    asked_s: float
    bins_left: float
    bridges_gaps: bool
    bins_to_skip: int | None = None
    """The bins that may predate the call. It is None until counted for the present task."""
    begun: bool = False
    missed: bool = False
    waiting: queue.SimpleQueue[Block | Exception] = field(default_factory=queue.SimpleQueue)

    def end(self, error: Exception) -> None:
        self.bins_left = 0
        self.waiting.put(error)


class Stream:
    """Reads a DAQ on its own thread, restarts it after a gap, and returns only samples newer than a request.

    A sample's age is judged by the sample clock, so this holds however late it arrives. `clock_ppm` is how
    far the DAQ's clock may differ from `clock`, and `latency_s` is a further margin. One read lasts
    `block_s`. With `threaded=False` nothing is read between records, which suits a virtual clock.

    A `counter` on the DAQ's sample clock serves the counted inputs. A gap in either device restarts both.
    """

    def __init__(
        self,
        daq: Daq,
        clock: Clock,
        *,
        threaded: bool = True,
        block_s: float = 0.05,
        latency_s: float = 0.02,
        clock_ppm: float = CLOCK_PPM,
        counter: Counter | None = None,
    ) -> None:
        self._daq, self._counter, self._clock = daq, counter, clock
        self._threaded, self._block_s, self._latency_s = threaded, block_s, latency_s
        self._tolerance = 1e-6 * clock_ppm
        self._sampler = Sampler(daq, counter)
        self._sample_rate_hz = 0.0
        self._oversampling = 1
        self._task: SampleClock | None = None
        self._after_gap = True
        self._consumers: list[_Consumer] = []
        self._guard = ListenerGuard()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self.rate_hz = 0.0
        """The number of bins per second, from the actual sample rate that the device reports."""
        self.start_doubt_s = 0.0
        """How long the task took to start. A sample may have been taken this much later than counted."""
        self.error: DeviceError | None = None
        """The error that has stopped the samples, or None while they arrive."""
        self.on_block: Callable[[Block], None] = lambda block: None
        """Called with every block that is read, on the thread that reads it."""
        self.on_gap: Callable[[DeviceError], None] = lambda error: None
        """Called with the cause, once each time that samples begin to be lost."""
        self.inspect: Callable[[Block], None] = lambda block: None
        """Called with every block before anybody else gets it, on the thread that reads it."""
        self.on_outage: Callable[[], None] = lambda: None
        """Called after each failure that restarting the task at once does not mend."""
        self.must_inspect: Callable[[], bool] = lambda: False
        """Returns whether a stream without a thread must read, for `inspect`, what it would else skip."""

    @property
    def block_s(self) -> float:
        """The duration of one block, which is a whole number of bins."""
        return self._block_bins() / self.rate_hz

    def start(self, inputs: Sequence[Input], rate_hz: float, oversampling: int = 1) -> None:
        """Start acquiring `rate_hz` bins per second, each the mean of `oversampling` samples.

        The blocks' columns are in the order of `inputs`, which may mix analog and counted ones.
        If the device fails to start, the error is raised, and the stream keeps trying until `stop`.
        """
        self.stop()
        self._sampler = Sampler(self._daq, self._counter, inputs, oversampling)
        self._oversampling = oversampling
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
        """Stop reading and release the input task.

        Any `record` or `follow` in progress raises `Cancelled`.
        """
        self._closing.set()
        self._wake.set()
        for consumer in self._active():
            consumer.end(Cancelled())
        if self._thread is not None:
            self._thread.join()
            self._thread = None
        self._release_task()

    def use_thread(self) -> None:
        """Stop the stream, and make it read continuously on its own thread from the next `start`."""
        self.stop()
        self._threaded = True

    def catch_up(self) -> None:
        """Without a thread, read the last blocks that a thread would have read by now, if `must_inspect`."""
        if self._threaded or self._closing.is_set() or self._active() or not self.must_inspect():
            return
        with self._reading([]):
            task, size = self._ready_task([]), self._block_bins()
            blocks = self._daq.backlog() // (size * self._oversampling)
            if blocks > _MAX_BLOCKS_BEHIND:
                self._skip(task, (blocks - _MAX_BLOCKS_BEHIND) * size)
            for _ in range(min(blocks, _MAX_BLOCKS_BEHIND)):
                self._read_block(task, size, [])

    def record(self, bins: int, cancelled: CancelCheck = never) -> Block:
        """Return `bins` consecutive bins, all sampled after this call. Lost samples raise a `DeviceError`."""
        return Block.joined(list(self._follow(bins, cancelled, bridges_gaps=False)))

    def follow(self, bins: int | None = None, cancelled: CancelCheck = never) -> Generator[Block, None, None]:
        """Yield blocks sampled after the first is requested: `bins` bins in all, or until it is closed.

        Where samples were lost, `on_gap` is called and the next block has `after_gap`. If the device does not
        recover at once, its error is raised after the blocks that it delivered. Memory is bounded: a caller
        that falls 64 MB behind gets a gap too.
        """
        return self._follow(math.inf if bins is None else bins, cancelled, bridges_gaps=True)

    def _follow(
        self, bins: float, cancelled: CancelCheck, bridges_gaps: bool
    ) -> Generator[Block, None, None]:
        if self._closing.is_set() or not self._sampler.inputs:
            raise DeviceLost("DAQ", "it is not acquiring", "Connect the bench again")
        if not self._threaded:
            # As long as a reading thread would take, so that dry runs predict real durations.
            self._clock.sleep(self._block_s)
            self.catch_up()
        consumer = _Consumer(self._clock.now(), bins, bridges_gaps)
        self._consumers.append(consumer)
        self._wake.set()
        try:
            while bins > 0:
                if cancelled() or self._closing.is_set():
                    raise Cancelled
                if not self._threaded and consumer.waiting.empty():
                    self._pull(consumer)
                with contextlib.suppress(queue.Empty):
                    item = consumer.waiting.get(self._threaded, _POLL_S)
                    if isinstance(item, Exception):
                        raise item
                    bins -= len(item.volts)
                    yield item
        finally:
            self._consumers.remove(consumer)

    def _active(self) -> list[_Consumer]:
        return [consumer for consumer in tuple(self._consumers) if consumer.bins_left > 0]

    def _pull(self, consumer: _Consumer) -> None:
        consumers = self._active()
        with self._reading(consumers):
            task = self._ready_task(consumers)
            if (stale := consumer.bins_to_skip or 0) and len(consumers) == 1 and not self.must_inspect():
                self._skip(task, stale)
                consumer.bins_to_skip = stale = 0
            self._read_block(task, int(min(stale + consumer.bins_left, self._block_bins())), consumers)

    def _skip(self, task: SampleClock, bins: int) -> None:
        self._sampler.skip(bins)
        task.passed += bins * self._oversampling
        self._after_gap = True

    @contextlib.contextmanager
    def _reading(self, consumers: list[_Consumer]) -> Iterator[None]:
        """Handle the failures of a read on the caller's thread."""
        try:
            yield
        except DeviceError as error:
            self._fail(error, consumers)
        except BaseException:
            self._release_task()  # An interrupted read loses the count of samples.
            raise

    def _read_until_closed(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            consumers = self._active()
            try:
                task = self._ready_task(consumers)
                self._read_block(task, max(self._block_bins(), self._bins_to_catch_up(task)), consumers)
            except DeviceError as error:
                if not self._fail(error, consumers):
                    self._wake.wait(_RECONNECT_S)
            except Exception as error:  # The thread must outlive a driver's bug, or records would never end.
                log.exception("Reading the DAQ failed")
                self._fail(
                    DeviceError(
                        "DAQ",
                        f"reading failed ({error!r})",
                        "Connect the bench again",
                        remedy=Remedy.SET_UP_BENCH,
                    ),
                    consumers,
                )
                self._wake.wait(_RECONNECT_S)

    def _ready_task(self, consumers: list[_Consumer]) -> SampleClock:
        """Return the running task, started anew if needed, and count each new consumer's bins to skip."""
        task = self._task
        if task is not None and all(consumer.bins_to_skip is None for consumer in consumers):
            max_error_s = _MAX_CLOCK_ERROR_RECORDING_S if consumers else _MAX_CLOCK_ERROR_IDLE_S
            if task.doubt_s(self._clock.now()) > max_error_s:
                self._release_task()
        task = self._task or self._start_task()
        for consumer in consumers:
            if consumer.bins_to_skip is None:
                # The backlog is an independent check, in case the clocks differ by more than `clock_ppm`.
                stale = max(task.unread_before(consumer.asked_s), self._daq.backlog())
                margin_bins = max(self._latency_s * self.rate_hz, 1 / self._oversampling)
                consumer.bins_to_skip = math.ceil(stale / self._oversampling + margin_bins)
        return task

    def _read_block(self, task: SampleClock, bins: int, consumers: list[_Consumer]) -> None:
        start_s = task.next_s
        volts, peaks = self._sampler.read(bins)
        task.passed += bins * self._oversampling
        after_gap, self._after_gap, self.error = self._after_gap, False, None
        now_s, doubt_s = self._clock.now(), task.doubt_s(start_s)
        block = Block(volts, peaks.max(axis=0), now_s, self.rate_hz, after_gap, start_s, doubt_s)
        self._guard.call(self.inspect, block)
        for consumer in consumers:
            self._hand_over(block, peaks, consumer)
        self._guard.call(self.on_block, block)

    def _hand_over(self, block: Block, peaks: Volts, consumer: _Consumer) -> None:
        to_skip = consumer.bins_to_skip or 0
        consumer.bins_to_skip = max(to_skip - len(peaks), 0)
        wanted = slice(to_skip, int(min(to_skip + consumer.bins_left, len(peaks))))
        if not (bins := len(peaks[wanted])):
            return
        if consumer.bridges_gaps and consumer.waiting.qsize() * block.volts.nbytes > _MOST_WAITING_BYTES:
            if not consumer.missed:
                problem = "samples came faster than they could be stored, and some were dropped"
                self._guard.call(self.on_gap, SampleGap("DAQ", problem, "Use a local disk, or a lower rate"))
            consumer.missed = True
            return
        part = replace(
            block,
            volts=block.volts[wanted],
            peak_volts=peaks[wanted].max(axis=0),
            after_gap=consumer.missed and consumer.begun,
            start_s=block.start_s + to_skip / block.rate_hz,
        )
        consumer.begun, consumer.missed = True, False
        consumer.bins_left -= bins
        consumer.waiting.put(part)

    def _block_bins(self) -> int:
        return max(1, round(self._block_s * self.rate_hz))

    def _bins_to_catch_up(self, task: SampleClock) -> int:
        """Return the bins to read at once if the stream has fallen behind, and otherwise 0.

        Each read has a fixed cost, so a busy computer would never clear a backlog in small blocks.
        """
        if self._clock.now() - task.next_s < 2 * self._block_s:
            return 0
        return min(self._daq.backlog(), _MAX_CATCH_UP_SAMPLES) // self._oversampling

    def _start_task(self) -> SampleClock:
        not_yet_s = [self._clock.now()]
        if isinstance(self._daq, AnnouncesStart):
            self._daq.before_start = lambda: not_yet_s.append(self._clock.now())
        rate_hz = self._sampler.start(self._sample_rate_hz)
        self.rate_hz, self._after_gap = rate_hz / self._oversampling, True
        self.start_doubt_s = self._clock.now() - not_yet_s[-1]
        self._task = task = SampleClock(not_yet_s[-1], rate_hz, self._tolerance)
        return task

    def _release_task(self) -> None:
        self._task = None
        for consumer in self._active():
            consumer.bins_to_skip, consumer.missed = None, True
        self._sampler.stop()

    def _fail(self, error: DeviceError, consumers: list[_Consumer]) -> bool:
        """Release the task, report the error, and return whether to restart at once."""
        self._release_task()
        first_failure, self.error = self.error is None, error
        if first_failure:
            self._guard.call(self.on_gap, error)
        transient = first_failure and isinstance(error, SampleGap)
        if not transient:
            self._guard.call(self.on_outage)
        for consumer in consumers:
            if not (transient and consumer.bridges_gaps):
                consumer.end(error)
        return transient
