"""The estimates of the last minute's bins, for the same overview as a stored trace has."""

import threading
from collections import deque

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.traces.overview import Overview, Summariser
from spadelab.analysis.traces.pieces import Bins
from spadelab.arrays import Floats

LONGEST_S = 60.0
_MOST_BINS = 600_000


class RecentBins:
    """The estimates of the latest consecutive bins. One thread adds, and any may read."""

    def __init__(self, rate_hz: float, assumed: Assumptions) -> None:
        self.rate_hz, self.assumed = rate_hz, assumed
        self.count = 0
        self._pieces: deque[NDArray[np.float32]] = deque()
        self._lock = threading.Lock()

    @property
    def seconds(self) -> float:
        """The time that the kept bins span."""
        return self.count / self.rate_hz

    def add(self, bins: Floats) -> None:
        """Append estimates shaped (bins, parameters), NaN where they are not trusted, and drop the oldest."""
        with self._lock:
            self._pieces.append(bins.astype(np.float32))
            self.count += len(bins)
            while self.count - len(self._pieces[0]) >= min(LONGEST_S * self.rate_hz, _MOST_BINS):
                self.count -= len(self._pieces.popleft())

    def clear(self) -> None:
        """Drop all the bins."""
        with self._lock:
            self._pieces.clear()
            self.count = 0

    def overview(self) -> Overview | None:
        """Return the overview, with times from the oldest bin, or None. Keep this off the GUI thread."""
        with self._lock:
            pieces = list(self._pieces)
        if not pieces:
            return None
        values = np.ascontiguousarray(np.vstack(pieces).T, dtype=float)
        count = values.shape[1]
        summary = Summariser(self.rate_hz, count, count / self.rate_hz, self.assumed)
        summary.add(Bins(np.arange(count) / self.rate_hz, values, {}, False))
        return summary.overview()
