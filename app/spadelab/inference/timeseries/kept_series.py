"""A copy of a whole series in bounded memory, for fitting its lines. A long one is decimated."""

import math

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats

# A chosen limit of 4 MB, which holds 52 s at 10 kHz without decimation.
MOST_SAMPLES = 2**19
# The low-pass filter is a sinc under Kaiser's window, as long as this many kept samples. It is flat up to
# _PASSBAND times their rate, and whatever would alias into that band is 90 dB down.
_FILTER_SAMPLES, _KAISER_BETA, _PASSBAND = 24, 9.0, 0.38
# A kept sample may lack this chosen share of its filter's weight.
_MOST_MISSING = 0.1


class KeptSeries:
    """Keeps a series of about `bins` bins that arrives in pieces. NaN marks a missing bin."""

    def __init__(self, rate_hz: float, bins: int) -> None:
        self._step = math.ceil(bins / MOST_SAMPLES)
        self.rate_hz = rate_hz / self._step
        """The rate of the kept samples. The first of them is at the time of the series' first bin."""
        self.highest_hz = self.rate_hz * (_PASSBAND if self._step > 1 else 0.5)
        """The frequency up to which the kept samples represent the series."""
        self._length = _FILTER_SAMPLES * self._step
        taps = np.sinc(np.arange(self._length) / self._step - _FILTER_SAMPLES // 2)
        taps *= np.kaiser(self._length + 1, _KAISER_BETA)[:-1]
        self._taps = (taps / taps.sum()).reshape(_FILTER_SAMPLES, self._step)
        self._waiting = np.full(self._length // 2, np.nan)
        self._values, self._count = np.empty(bins // self._step + 2 * _FILTER_SAMPLES), 0
        self._jumps: list[tuple[int, int]] = []
        """For each long gap, the number of samples held before it, and the number that it leaves out."""

    def add(self, values: Floats) -> None:
        """Add the next bins."""
        samples = (values if self._step == 1 else self._decimated(values))[: len(self._values) - self._count]
        self._values[self._count : self._count + len(samples)] = samples
        self._count += len(samples)

    def skip(self, bins: int) -> None:
        """Add a gap of this many bins. However long it is, it takes little memory."""
        left_out = max(bins - self._length, 0) // self._step
        self.add(np.full(bins - left_out * self._step, np.nan))
        if left_out:
            self._jumps.append((self._count, left_out))

    def samples(self) -> tuple[NDArray[np.intp], Floats]:
        """Return the place of each sample that is present, counted at `rate_hz` from 0, and its value."""
        places = np.ones(self._count + 1, np.intp)
        for at, left_out in self._jumps:
            places[at] += left_out
        present = np.isfinite(values := self._values[: self._count])
        return (places.cumsum()[:-1] - 1)[present], values[present]

    def _decimated(self, values: Floats) -> Floats:
        waiting = np.concatenate([self._waiting, values])
        count = max(len(waiting) // self._step - _FILTER_SAMPLES + 1, 0)
        self._waiting = waiting[count * self._step :].copy()
        if not count:
            return np.empty(0)
        rows = waiting[: (count + _FILTER_SAMPLES - 1) * self._step].reshape(-1, self._step)

        def filtered(rows: Floats) -> Floats:
            parts = self._taps @ rows.T
            return np.asarray(sum(part[n : n + count] for n, part in enumerate(parts)))

        if not (missing := np.isnan(rows)).any():
            return filtered(rows)
        weight = filtered((~missing).astype(float))
        return filtered(np.where(missing, 0, rows)) / np.where(
            abs(weight - 1) < _MOST_MISSING, weight, np.nan
        )
