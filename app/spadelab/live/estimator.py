"""The thread that estimates the bins of the live stream."""

import logging
import threading
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.traces.moving_scene import noise_despite_motion
from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.warming import warm_up
from spadelab.live.history import History, slice_means, slice_starts
from spadelab.live.readout import Condition, Readout
from spadelab.live.steady_window import COUNT_EVERY_S, SteadyWindow, each_bin
from spadelab.live.steady_window import Batch as Batch

log = logging.getLogger(__name__)

FEWEST_BINS = 100
"""The smallest batch, chosen as enough to measure the noise. At low rates, blocks are joined to reach it."""
_MOST_WAITING_BATCHES = 40
_MOST_WAITING_BINS = 1_000_000
_OVERLOAD_SHOWN_S = 3.0
_UNTRUSTED = np.zeros(3, dtype=bool)


class LiveEstimator:
    """Estimates batches of bins on a thread of its own, and keeps the recent results for display."""

    def __init__(self) -> None:
        self.started = False
        """Whether the thread has started, which it does at the first use of `ready` or `add`."""
        self.history = History(6)
        """The bins' mean ± one standard deviation. Its columns are (d, c, p) trusted, then not trusted."""
        self.reported = History(3)
        """The best estimate of (d, c, p) ± the half-width of its interval."""
        self.window: SteadyWindow | None = None
        self.latest: tuple[Batch, Readout] | None = None
        """The last batch from a bench at rest, and its readout."""
        self.bins_given = self.bins_estimated = self.bins_skipped = 0
        self._skipped_at = -np.inf
        self._waiting: deque[Batch] = deque()
        self._changed = threading.Condition()
        self._closed = self._warm = False
        self._last_bug = ""

    @property
    def ready(self) -> bool:
        """Whether the compiled search has been loaded. Asking starts the thread."""
        self._start()
        return self._warm

    @property
    def overloaded(self) -> bool:
        """Whether a backlog was dropped in the last few seconds."""
        return time.monotonic() - self._skipped_at < _OVERLOAD_SHOWN_S

    def add(self, batch: Batch) -> None:
        """Queue a batch without waiting. A large backlog is dropped, and counted in `bins_skipped`."""
        self._start()
        with self._changed:
            backlog = sum(len(each.fractions) for each in self._waiting)
            if len(self._waiting) >= _MOST_WAITING_BATCHES or backlog >= _MOST_WAITING_BINS:
                self._waiting.clear()
                self.bins_skipped += backlog
                self._skipped_at = time.monotonic()
            self._waiting.append(batch)
            self.bins_given += len(batch.fractions)
            self._changed.notify()

    def close(self) -> None:
        """Tell the thread to end, without waiting for it."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _start(self) -> None:
        with self._changed:
            if not self.started and not self._closed:
                self.started = True
                threading.Thread(target=self._work, name="estimator", daemon=True).start()

    def _work(self) -> None:
        try:
            warm_up()
        except Exception as error:  # The first batch will meet it again, and show it.
            self._report(error)
        self._warm = True
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                batch = self._waiting.popleft()
            try:
                (self._count if batch.lone else self._follow if batch.epoch is None else self._measure)(batch)
            except InputError as error:
                if batch.epoch is not None:
                    self.latest = batch, Readout(Condition.UNUSABLE, str(error), error_remedy=error.remedy)
            except Exception as error:  # The next batch may well be sound.
                words = self._report(error)
                if batch.epoch is not None:
                    self.latest = batch, Readout(Condition.UNUSABLE, words, error_remedy=Remedy.SEE_LOG)

    def _report(self, error: Exception) -> str:
        """Return a message for the user, and log the traceback unless it repeats the last one."""
        if self._last_bug != repr(error):
            self._last_bug = repr(error)
            log.error("The live estimate failed", exc_info=error)
        return f"An unexpected error: {error!r}. The log has the details."

    def _measure(self, batch: Batch) -> None:
        """Estimate a batch from a bench at rest, with an interval."""
        if self.window is None or not self.window.goes_on_with(batch):
            self.window = SteadyWindow(batch)
        bins, readout = self.window.add(batch)
        self.latest = batch, readout
        self._keep(batch, bins, _UNTRUSTED if readout.best is None else np.isfinite(readout.best))
        if readout.best is not None:
            slices, half_width = len(slice_starts(len(bins), batch.rate_hz)), readout.half_width
            assert half_width is not None
            band = readout.best - half_width, readout.best, readout.best + half_width
            self.reported.add(batch.start_s, *(np.tile(each, (slices, 1)) for each in band))
        self.bins_estimated += len(bins)

    def _count(self, batch: Batch) -> None:
        """Test a batch in which one source is switched off for one source against two."""
        last = None if self.latest is None else self.latest[0]
        if last is None or last.epoch != batch.epoch or batch.arrived - last.arrived >= COUNT_EVERY_S:
            self.latest = batch, batch.read()
        self.bins_estimated += len(batch.fractions)

    def _follow(self, batch: Batch) -> None:
        """Estimate the bins of a batch from a moving bench, for the chart only."""
        curves = batch.model.curves_at(batch.start_s, batch.watts)
        bins = each_bin(curves, batch.fractions, noise_despite_motion(batch.fractions))
        self._keep(batch, bins, _UNTRUSTED)
        self.bins_estimated += len(bins)

    def _keep(self, batch: Batch, bins: Floats, trusted: NDArray[np.bool_]) -> None:
        starts = slice_starts(len(bins), batch.rate_hz)
        mean = slice_means(bins, starts)
        sigma = np.sqrt(np.maximum(slice_means(bins**2, starts) - mean**2, 0))
        band = np.tile([mean - sigma, mean, mean + sigma], 2)
        cells = np.where(np.concatenate([trusted, ~trusted]), band, np.nan)
        self.history.add(batch.start_s, *cells)
