"""Welch's spectrum of a series that arrives in pieces, and its lines. NaN marks a missing bin."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use.
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.inference.timeseries.spectral_line import SpectralLine as SpectralLine

# The limits and thresholds here are chosen values. These two bound the length of a segment, in bins.
SHORTEST_SEGMENT, LONGEST_SEGMENT = 64, 2**17
# Hann's window spreads a line this many frequencies to each side.
LOBE = 2
# The noise floor is the running median over this many frequencies.
FLOOR_WIDTH = 51
# The chance that noise alone gives a line, in each of two searches: this one, and that of `line_search.py`.
FALSE_ALARM = 5e-4
# However long the average, a line must have this many times the floor's power. The ripple that steps in a
# series leave in its spectrum is lower.
LEAST_HEIGHT = 4.0
# Power this far below the strongest is rounding error.
ROUNDING = 1e-16


class Spectrum(NamedTuple):
    """A power spectral density, averaged over segments."""

    frequency_hz: Floats
    power: Floats
    """The one-sided density at each frequency, in the series' unit squared per Hz."""
    averages: float
    """The effective number of independent segments."""
    gapped: bool = False
    """Whether segments with gaps are among them, which give a line sidebands."""

    @property
    def white_power(self) -> float:
        """The density of the white noise. It comes from the median, so lines and drift hardly change it."""
        return float(np.median(self.power[1:])) / self._median_share

    @property
    def _median_share(self) -> float:
        """The median of averaged noise power, over its mean."""
        return float(scipy.special.gammaincinv(self.averages, 0.5)) / self.averages

    def lines(self) -> tuple[SpectralLine, ...]:
        """Return the peaks that are significantly above the noise around them. They have no phase."""
        if not self.power.any():
            return ()
        power = np.maximum(self.power, ROUNDING * self.power.max())
        # Drift rises towards zero frequency, and the floor must rise with it.
        padded = np.r_[np.full(FLOOR_WIDTH, power[: LOBE + 1].max()), power]
        floor = (
            scipy.ndimage.median_filter(padded, FLOOR_WIDTH, mode="mirror")[FLOOR_WIDTH:] / self._median_share
        )
        # The floor is uncertain too: a median of correlated neighbours is worth a quarter as many.
        freedom = 2 * self.averages
        by_chance = scipy.special.fdtri(freedom, freedom * FLOOR_WIDTH / 4, 1 - FALSE_ALARM / len(power))
        height = max(by_chance, LEAST_HEIGHT)
        peaks = prominent_peaks(power, height * floor, height)
        peaks = peaks[peaks > LOBE]
        if not len(peaks):
            return ()
        valleys = [0, *(a + int(power[a:b].argmin()) for a, b in pairwise(peaks)), len(power)]
        quiet = np.r_[-1, np.flatnonzero(power < 2 * floor), len(power)]
        lines = []
        for peak, (left, right) in zip(peaks, pairwise(valleys), strict=True):
            # All the power of the peak counts, so the line may fall between frequencies, or wander.
            after = np.searchsorted(quiet, peak)
            low, high = min(quiet[after - 1] + 1, peak - LOBE), max(quiet[after], peak + LOBE + 1)
            band = slice(max(low, left, peak // 2), min(high, right))
            excess = np.maximum(power[band] - floor[band], 0)
            frequency = np.average(self.frequency_hz[band], weights=excess)
            amplitude = math.sqrt(2 * excess.sum() * self.frequency_hz[1])
            error_hz, relative = band_errors(self.frequency_hz[band], excess, floor[band], self.averages)
            # The centroid of Hann's lobe is itself off by up to a hundredth of the resolution.
            error_hz = math.hypot(error_hz, self.frequency_hz[1] / 100)
            lines.append(SpectralLine(float(frequency), amplitude, error_hz, relative * amplitude))
        return tuple(lines)


def band_errors(frequency: Floats, excess: Floats, floor: Floats, averages: float) -> tuple[float, float]:
    """Return the standard uncertainty of a peak's centroid, and the relative one of its amplitude.

    `excess` is its power above the `floor`, in a mean of periodograms under Hann's window.
    """
    # The window correlates neighbouring frequencies, which makes the variance of their sum 35/18 as large.
    variance = 35 / 18 * (2 * excess * floor + floor**2) / averages
    offsets = frequency - np.average(frequency, weights=excess)
    return math.sqrt(offsets**2 @ variance) / excess.sum(), math.sqrt(variance.sum()) / excess.sum() / 2


def prominent_peaks(power: Floats, least: Floats, ratio: float) -> NDArray[np.intp]:
    """Return the indices of the maxima of `power` that are at least `least` and are prominent.

    On both sides the power must fall by `ratio` before it rises higher. scipy.signal.find_peaks does this,
    but importing it would add a second to opening a trace.
    """

    def falls(away: Floats) -> bool:
        low = away <= away[0] / ratio
        return bool(low[np.argmax(low | (away > away[0]))])

    inner = power[1:-1]
    maxima = 1 + np.flatnonzero((inner > power[:-2]) & (inner >= power[2:]) & (inner >= least[1:-1]))
    return np.array([at for at in maxima if falls(power[at:]) and falls(power[at::-1])], dtype=np.intp)


class WelchSums:
    """Sums of the periodograms of half-overlapping segments, each about a quarter of the series' `bins`."""

    def __init__(self, rate_hz: float, bins: int) -> None:
        self.rate_hz = rate_hz
        half = scipy.fft.next_fast_len(min(max(bins // 4, SHORTEST_SEGMENT), LONGEST_SEGMENT) // 2, real=True)
        self._window = np.hanning(2 * min(half, bins // 2) + 1)[:-1]
        self._waiting = np.empty(0)
        # Whole segments, then those with gaps. A gap smears the lines, so those serve only if they must.
        self._power = np.zeros((2, len(self._window) // 2 + 1))
        self._segments = np.zeros(2)

    def add(self, values: Floats) -> None:
        """Add the next bins of the series."""
        self._waiting = np.concatenate([self._waiting, values])
        size = len(self._window)
        while len(self._waiting) >= size:
            self._add_segment(self._waiting[:size])
            self._waiting = self._waiting[size // 2 :]

    def _add_segment(self, segment: Floats) -> None:
        missing = np.isnan(segment)
        gapped, share = int(missing.any()), 1.0
        if missing.all():
            return
        if gapped:
            share = np.sum(self._window[~missing] ** 2) / np.sum(self._window**2)
            # Bridged, not zeroed: on a drifting series, the edges of a hole would raise the whole floor.
            present = np.flatnonzero(~missing)
            segment = np.interp(np.arange(len(segment)), present, segment[present])
        self._power[gapped] += np.abs(scipy.fft.rfft(self._window * (segment - segment.mean()))) ** 2
        self._segments[gapped] += share

    def spectrum(self) -> Spectrum | None:
        """Return the average so far, or None until a segment is full."""
        whole, gapped = self._segments
        if not whole + gapped:
            return None
        used = 1 if 3 * whole >= gapped else 2
        segments = float(self._segments[:used].sum())
        power = self._power[:used].sum(axis=0) / (segments * self.rate_hz * np.sum(self._window**2))
        power[1:-1] *= 2
        frequency_hz = scipy.fft.rfftfreq(len(self._window), 1 / self.rate_hz)
        return Spectrum(frequency_hz, power, max(0.95 * segments, 1), gapped=used == 2)
