"""The last minute of a stream, in constant memory, ready to draw."""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats

SLICE_S = 0.01
KEPT_S = 60.0
_CAPACITY = round(KEPT_S / SLICE_S)


class Envelope(NamedTuple):
    """A band to draw. `low`, `middle` and `high` are shaped (points, columns), and NaN without data."""

    time_s: Floats
    low: Floats
    middle: Floats
    high: Floats


def slice_starts(bins: int, rate_hz: float) -> NDArray[np.int64]:
    """Return the index of the first bin of each 10 ms slice."""
    return np.arange(0, bins, max(1, round(SLICE_S * rate_hz)))


def slice_means(values: Floats, starts: NDArray[np.int64]) -> Floats:
    """Return the mean of `values`, (bins, columns), in each slice, shaped (slices, columns)."""
    return np.asarray(np.add.reduceat(values, starts) / np.diff(starts, append=len(values))[:, None])


def spread_over_slices(cells: Floats, start_s: float, rate_hz: float) -> Floats:
    """Return cells (3, bins, columns), with a bin that is longer than a slice repeated to fill its time."""
    if rate_hz * SLICE_S >= 1:
        return cells
    edges = np.round((start_s + np.arange(cells.shape[1] + 1) / rate_hz) / SLICE_S).astype(int)
    return np.repeat(cells, np.diff(edges), axis=1)


class History:
    """A ring buffer with one cell for each 10 ms of the bench's clock. One thread adds, and any may read."""

    def __init__(self, columns: int) -> None:
        self._cells = np.full((3, _CAPACITY, columns), np.nan)
        self._end = 0
        self._lock = threading.Lock()

    def add(self, start_s: float, low: Floats, middle: Floats, high: Floats) -> None:
        """Store consecutive slices from `start_s` on. Each array is shaped (slices, columns)."""
        with self._lock:
            first = round(start_s / SLICE_S)
            if first == self._end + 1:  # Rounding must not open a gap.
                first = self._end
            skipped = np.arange(max(self._end, first - _CAPACITY), first)
            self._cells[:, skipped % _CAPACITY] = np.nan
            self._end = first + len(low)
            self._cells[:, np.arange(first, self._end) % _CAPACITY] = low, middle, high

    def envelope(self, now_s: float, span_s: float, points: int) -> Envelope:
        """Return the `span_s` before `now_s`, with the slices merged into about `points` groups.

        The groups are tied to the clock, so that the picture scrolls without flickering.
        """
        group = max(1, round(span_s / SLICE_S / points))
        last = int(now_s / SLICE_S) // group + 1
        indices = np.arange((last - round(span_s / SLICE_S / group)) * group, last * group)
        with self._lock:
            cells = self._cells[:, indices % _CAPACITY]
            cells[:, (indices >= self._end) | (indices < self._end - _CAPACITY)] = np.nan
        low, middle, high = cells.reshape(3, -1, group, cells.shape[2])
        known = np.isfinite(middle)
        counts = known.sum(axis=1)
        return Envelope(
            (indices[::group] + group / 2) * SLICE_S,
            np.fmin.reduce(low, axis=1),
            middle.sum(axis=1, where=known) / np.where(counts, counts, np.nan),
            np.fmax.reduce(high, axis=1),
        )
