"""Summaries of a series that arrives in pieces, in memory that does not grow with it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats

_FINEST_WIDTH = 2.0**-30
_MOST_CELLS = 4000
_MOST_BARS = 100
_TAIL = 5e-4


class Histogram(NamedTuple):
    """The counts in equal bars, and the bars' edges, of which there is one more."""

    edges: Floats
    counts: Floats
    outside: int
    """How many values lie beyond the edges: at most one in a thousand."""


class RunningMoments:
    """The mean, standard deviation and histogram of a growing series.

    The histogram's cells are a power of two wide, so that they merge exactly when they become too many.
    """

    def __init__(self) -> None:
        self.count = 0
        self._mean = self._squares = 0.0
        self._width = _FINEST_WIDTH
        self._cells, self._counts = np.empty(0, np.int64), np.empty(0)

    @property
    def mean(self) -> float:
        """The mean of the values so far, or NaN if there are none."""
        return self._mean if self.count else np.nan

    @property
    def sigma(self) -> float:
        """The sample standard deviation, or NaN if there are fewer than two values."""
        return float(np.sqrt(self._squares / (self.count - 1))) if self.count > 1 else np.nan

    def add(self, series: Floats) -> None:
        """Add the finite values of the next piece of the series."""
        values = series[np.isfinite(series)]
        if not len(values):
            return
        total, shift = self.count + len(values), float(values.mean()) - self._mean
        self._squares += len(values) * (float(values.var()) + shift**2 * self.count / total)
        self._mean, self.count = self._mean + shift * len(values) / total, total
        cells, counts = np.unique(np.floor(values / self._width).astype(np.int64), return_counts=True)
        self._merge(np.concatenate([self._cells, cells]), np.concatenate([self._counts, counts]))
        while len(self._cells) > _MOST_CELLS:
            self._width *= 2
            self._merge(self._cells // 2, self._counts)

    def _merge(self, cells: NDArray[np.int64], counts: Floats) -> None:
        self._cells, which = np.unique(cells, return_inverse=True)
        self._counts = np.bincount(which, counts).astype(float)

    def histogram(self) -> Histogram:
        """Return the histogram without its far tails, which could squeeze the rest into one bar."""
        if not self.count:
            return Histogram(np.zeros(1), np.empty(0), 0)
        ends = np.searchsorted(np.cumsum(self._counts), [_TAIL * self.count, (1 - _TAIL) * self.count])
        low, high = self._cells[ends].tolist()
        per_bar = (high - low) // min(_MOST_BARS, max(round(self.count**0.5), 1)) + 1
        bars = (self._cells - low) // per_bar
        inside = (bars >= 0) & (bars <= (high - low) // per_bar)
        counts = np.bincount(bars[inside], self._counts[inside]).astype(float)
        edges = (low + per_bar * np.arange(len(counts) + 1.0)) * self._width
        return Histogram(edges, counts, round(self.count - counts.sum()))


class RunningEnvelope:
    """The minimum, mean and maximum of several series in equal columns of time. An empty column is NaN."""

    def __init__(self, span_s: float, columns: int, rows: int) -> None:
        self._width_s = span_s / columns
        self.time_s: Floats = (np.arange(columns) + 0.5) * self._width_s
        self.low, self.high = np.full((rows, columns), np.nan), np.full((rows, columns), np.nan)
        self._sums, self._counts = np.zeros((rows, columns)), np.zeros((rows, columns))

    @property
    def mean(self) -> Floats:
        """The mean in each column, shaped (rows, columns)."""
        return np.asarray(self._sums / np.where(self._counts > 0, self._counts, np.nan))

    def add(self, time_s: Floats, values: Floats) -> None:
        """Add `values`, shaped (rows, times), at the rising times `time_s`."""
        column = np.minimum((time_s / self._width_s + 1e-6).astype(int), len(self.time_s) - 1)
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        at, known = column[starts], np.isfinite(values)
        self.low[:, at] = np.fmin(self.low[:, at], np.fmin.reduceat(values, starts, axis=1))
        self.high[:, at] = np.fmax(self.high[:, at], np.fmax.reduceat(values, starts, axis=1))
        self._sums[:, at] += np.add.reduceat(np.where(known, values, 0.0), starts, axis=1)
        self._counts[:, at] += np.add.reduceat(known.astype(float), starts, axis=1)
