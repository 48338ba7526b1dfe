"""The thread that estimates the bins of the live stream."""

import logging
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.detectors.counted_bins import merge_bins
from spadelab.analysis.traces.moving_scene import likeliest_model
from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.responses.scene_models import MODELS, SceneModel
from spadelab.inference.warming import warm_up
from spadelab.live.history import History, slice_means, slice_starts, spread_over_slices
from spadelab.live.readout import Condition, Readout
from spadelab.live.solution import is_slow
from spadelab.live.steady_window import AVERAGED_S, CountingWindow, SteadyWindow, each_bin
from spadelab.live.steady_window import Batch as Batch

log = logging.getLogger(__name__)

FEWEST_BINS = 100
"""The smallest batch, chosen as enough to measure the noise. At low rates, blocks are joined to reach it."""
_MOST_WAITING_BINS = 1_000_000
_OVERLOAD_SHOWN_S = 3.0
# Once a batch has waited this long, the estimator skips to the newest. A chosen value.
_LONGEST_QUEUED_S = 3.0


class Charted(NamedTuple):
    """The recent estimates of one scene model's parameters."""

    bins: History
    """The bins' mean ± one standard deviation. Its columns are the parameters trusted, then not trusted."""
    reported: History
    """The best estimate ± the half-width of its interval."""


def _is_outdated(batch: Batch, newest: Batch) -> bool:
    """Return whether a batch is old, or is slow to fit and shows a scene that has changed since."""
    changed = batch.epoch is not None and batch.epoch != newest.epoch
    late = time.monotonic() - batch.arrived > _LONGEST_QUEUED_S
    return late or (changed and is_slow(batch.model.assumed.model))


class LiveEstimator:
    """Estimates batches of bins on a thread of its own, and keeps the recent results for display.

    If it falls behind, the waiting bins still enter the average, and only their single estimates are skipped.
    """

    def __init__(self) -> None:
        self.started = False
        """Whether the thread has started, which it does at the first use of `ready` or `add`."""
        self.charted = {
            name: Charted(History(2 * len(model.names)), History(len(model.names)))
            for name, model in MODELS.items()
        }
        """The recent estimates, by the name of their scene model."""
        self.averaged_s = AVERAGED_S
        """The length of stream that an estimate averages. On counters it accumulates instead."""
        self.window: SteadyWindow | None = None
        self.latest: tuple[Batch, Readout] | None = None
        """The latest readout of a bench at rest, after the last batch that it rests on."""
        self.bins_given = self.bins_estimated = self.bins_skipped = 0
        self._skipped_at = -np.inf
        self._waiting: deque[Batch] = deque()
        self._waiting_bins = 0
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
        """Whether a backlog was skipped in the last few seconds."""
        return time.monotonic() - self._skipped_at < _OVERLOAD_SHOWN_S

    def add(self, batch: Batch) -> None:
        """Queue a batch without waiting. A large backlog is dropped, and counted in `bins_skipped`."""
        self._start()
        with self._changed:
            if self._waiting_bins >= _MOST_WAITING_BINS:
                self._waiting.clear()
                self._skip(self._waiting_bins)
                self._waiting_bins = 0
            self._waiting.append(batch)
            self._waiting_bins += len(batch.fractions)
            self.bins_given += len(batch.fractions)
            self._changed.notify()

    def close(self) -> None:
        """Tell the thread to end, without waiting for it."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _skip(self, bins: int) -> None:
        self.bins_skipped += bins
        self._skipped_at = time.monotonic()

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
                count = len(self._waiting) if _is_outdated(self._waiting[0], self._waiting[-1]) else 1
                *skipped, batch = (self._waiting.popleft() for _ in range(count))
                self._waiting_bins -= sum(len(each.fractions) for each in (*skipped, batch))
                if skipped:
                    self._skip(sum(len(each.fractions) for each in skipped))
            try:
                for each in skipped:
                    if each.epoch is not None and each.epoch == batch.epoch:
                        self._window_for(each).skip(each)
                (self._follow if batch.epoch is None else self._measure)(batch)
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

    def _window_for(self, batch: Batch) -> SteadyWindow:
        if self.window is None or not self.window.goes_on_with(batch):
            self.window = (SteadyWindow if batch.counters is None else CountingWindow)(batch)
        self.window.averaged_s = self.averaged_s
        return self.window

    def _measure(self, batch: Batch) -> None:
        """Estimate a batch from a bench at rest, with an interval."""
        window = self._window_for(batch)
        bins, readout = window.add(batch)
        self.latest = window.newest_read, readout
        model, rate_hz = window.bins.assumed.model, window.bins.rate_hz
        trusted = np.zeros(len(model.names), bool) if readout.best is None else np.isfinite(readout.best)
        self._keep(model, window.bins_end_s - len(bins) / rate_hz, rate_hz, bins, trusted)
        if readout.best is not None:
            assert readout.half_width is not None
            band = readout.best + np.array([-1, 0, 1])[:, None, None] * readout.half_width
            cells = spread_over_slices(band, batch.start_s, 1 / (batch.end_s - batch.start_s))
            self.charted[model.name].reported.add(batch.start_s, *cells)
        self.bins_estimated += len(batch.fractions)

    def _follow(self, batch: Batch) -> None:
        """Estimate the bins of a batch from a moving bench, for the chart only."""
        curves = batch.model.curves_at(batch.start_s, batch.watts)
        merged = min(batch.bins_merged(), len(batch.fractions))
        fractions, noise = merge_bins(batch.fractions, merged)[0], batch.noise() / merged
        model = likeliest_model(curves, fractions, noise, batch.model.assumed)
        bins = each_bin(curves, fractions, noise, model)
        self._keep(model, batch.start_s, batch.rate_hz / merged, bins, np.zeros(len(model.names), bool))
        self.bins_estimated += len(batch.fractions)

    def _keep(
        self, model: SceneModel, start_s: float, rate_hz: float, bins: Floats, trusted: NDArray[np.bool_]
    ) -> None:
        if not len(bins):
            return
        starts = slice_starts(len(bins), rate_hz)
        mean = slice_means(bins, starts)
        sigma = np.sqrt(np.maximum(slice_means(bins**2, starts) - mean**2, 0))
        band = np.tile([mean - sigma, mean, mean + sigma], 2)
        cells = np.where(np.concatenate([trusted, ~trusted]), band, np.nan)
        self.charted[model.name].bins.add(start_s, *spread_over_slices(cells, start_s, rate_hz))
