"""The counts of a scene at rest, added up in constant memory."""

import numpy as np
from scipy.special import chdtri, xlogy

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counted_bins import merge_bins
from spadelab.arrays import Floats

# Pairs of bins are joined when there are this many. The bin that is still being filled is then under 0.4% of
# the whole.
_MOST_BINS = 512
# The chosen chance that noise passes for a change at one place of one test. With some hundred places, and
# four tests a second, that is at most about once a day.
_FALSE_CHANGE = 1e-8


class Accumulation:
    """All the samples of a layout with counters since a start, in bins that grow longer with time."""

    def __init__(self, conversion: Conversion, rate_hz: float) -> None:
        self._conversion, self._stream_hz = conversion, rate_hz
        self.volts = np.empty((0, len(conversion.channels)))
        """The mean of each complete bin, shaped (bins, channels)."""
        self._joined = 1
        """The number of the stream's bins in one of `volts`."""
        self._open_sum, self._open_bins = np.zeros(len(conversion.channels)), 0

    @property
    def rate_hz(self) -> float:
        """The number of bins of `volts` in a second."""
        return self._stream_hz / self._joined

    def add(self, volts: Floats) -> None:
        """Add the stream's next bins, shaped (bins, channels)."""
        while len(volts):
            if len(self.volts) == _MOST_BINS:
                self.volts, self._joined = merge_bins(self.volts, 2)[0], 2 * self._joined
            if self._open_bins or len(volts) < self._joined:
                taken = min(self._joined - self._open_bins, len(volts))
                self._open_sum += volts[:taken].sum(axis=0)
                self._open_bins += taken
                if self._open_bins == self._joined:
                    self.volts = np.vstack([self.volts, self._open_sum / self._joined])
                    self._open_sum, self._open_bins = 0 * self._open_sum, 0
            else:
                taken = min(len(volts) // self._joined, _MOST_BINS - len(self.volts)) * self._joined
                self.volts = np.vstack([self.volts, merge_bins(volts[:taken], self._joined)[0]])
            volts = volts[taken:]

    def has_changed(self) -> bool:
        """Return whether the counts for a unit of light differ, beyond chance, before and after any bin.

        This is the likelihood-ratio test of Poisson counts, scaled by the detectors' Fano factors.
        """
        conversion, lengths = self._conversion, np.full(len(self.volts), self._joined)
        volts = self.volts
        if self._open_bins:
            volts = np.vstack([volts, self._open_sum / self._open_bins])
            lengths = np.append(lengths, self._open_bins)
        if len(volts) < 2:
            return False
        counts = conversion.counts(volts, self._stream_hz) * lengths[:, None]
        light = conversion.total_watts(volts) * lengths if conversion.has_total else counts.sum(axis=1)
        before, whole = counts.cumsum(axis=0)[:-1], np.maximum(counts.sum(axis=0), 1e-9)
        share = (light.cumsum()[:-1, None] / light.sum()).clip(1e-12, 1 - 1e-12)
        after = np.maximum(whole - before, 0.0)
        deviance = 2 * (xlogy(before, before / (whole * share)) + xlogy(after, after / (whole * (1 - share))))
        # Afterpulses raise the Fano factor most in the dark. Dead time only lowers it.
        fano = [float(each.detector.fano_factor(0.0)) for each in conversion.counted.values()]
        return bool((deviance / fano).sum(axis=1).max() > chdtri(len(fano), _FALSE_CHANGE))
