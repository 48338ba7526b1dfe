"""Find spectral lines, such as mains hum, in a dark reading, and remove them from other readings' means."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats

MAINS_HZ = (50.0, 60.0)
_HARMONICS = np.arange(1, 8)
# The length of the segments that are fitted: whole periods of both 50 Hz and 60 Hz, and short enough for the
# phase of the mains to stay constant.
_STRETCH_S = 0.2
_MOST_STRETCHES = 10
# Chosen thresholds on a line's power over that of the noise beside it. Noise alone exceeds a threshold T with
# a probability of about exp(−T). The second is higher because every frequency is searched.
_MAINS_POWER, _OTHER_POWER = 16.0, 28.0
_MOST_OTHER_LINES = 2
_LOWEST_OTHER_HZ = 20.0
_NEIGHBOURS_HZ = 60.0
_PADDING = 4


@dataclass(frozen=True, eq=False)
class Hum:
    """The spectral lines that a dark reading shows."""

    mains_hz: float | None
    """The mains frequency, or None if no line is one of its harmonics."""
    frequencies_hz: tuple[float, ...]
    volts: Floats
    """The peak amplitudes in V, shaped (lines, channels)."""
    rate_hz: float
    """The bin rate of the dark reading."""
    noise_volts: Floats
    """For each channel, the root-mean-square amplitude that noise alone gives a line."""

    def is_significant(self, hz: float) -> NDArray[np.bool_]:
        """Return, for each channel, whether the line at this frequency stands out from the noise."""
        return np.asarray(self.volts[self.frequencies_hz.index(hz)] ** 2 > _MAINS_POWER * self.noise_volts**2)

    def whole_bins(self, bins: int, rate_hz: float) -> int:
        """Return the smallest number of bins, at least `bins`, that spans whole periods of the mains."""
        if self.mains_hz is None:
            return bins
        period = rate_hz / self.mains_hz
        return max(bins, round(math.ceil((bins - 0.5) / period) * period))

    def removed(self, volts: Floats, rate_hz: float | None = None) -> tuple[Floats, Floats]:
        """Return `volts` less the fitted lines, and the variance in V² that remains in each channel's mean.

        `volts` is shaped (bins, channels). Over part of a period a line cannot be told from the mean, so the
        dark reading's amplitudes serve as a Gaussian prior on the fit.
        """
        if len(volts) < 3:
            return volts, (self.volts**2).sum(axis=0) / 2
        waves = _waves(self.frequencies_hz, len(volts), rate_hz or self.rate_hz)
        level = waves.mean(axis=0)
        varying = waves - level
        noise = np.diff(volts, axis=0).var(axis=0) / 2 + 1e-18
        expected = np.tile(self.volts.T**2 / 2, 2) + 1e-18
        precision = varying.T @ varying / noise[:, None, None] + np.eye(len(level)) / expected[:, None]
        covariance = np.linalg.inv(precision)
        fitted = np.einsum("cij,jc->ic", covariance, varying.T @ (volts - volts.mean(axis=0)) / noise)
        return volts - waves @ fitted, covariance @ level @ level


@lru_cache(maxsize=8)
def _waves(frequencies_hz: tuple[float, ...], bins: int, rate_hz: float) -> Floats:
    """Return the cosines and then the sines of the lines, shaped (bins, 2 × lines)."""
    phases = 2 * np.pi / rate_hz * np.outer(np.arange(bins), frequencies_hz)
    return np.hstack([np.cos(phases), np.sin(phases)])


def can_show_hum(bins: int, rate_hz: float) -> bool:
    """Return whether a dark reading is fast enough for the mains, and long enough to tell 50 from 60 Hz."""
    return rate_hz > 2.5 * max(MAINS_HZ) and bins >= max(0.04 * rate_hz, 30)


def find_hum(dark_volts: Floats, rate_hz: float) -> Hum | None:
    """Return the lines that stand out on any channel of `dark_volts`, (bins, channels), or None."""
    if not (can_show_hum(len(dark_volts), rate_hz) and np.isfinite(dark_volts).all()):
        return None
    bins = min(len(dark_volts), round(_STRETCH_S * rate_hz))
    count = min(len(dark_volts) // bins, _MOST_STRETCHES)
    stretches = dark_volts[: count * bins].reshape(count, bins, -1)
    stretches = stretches - stretches.mean(axis=1, keepdims=True)

    def harmonics(mains_hz: float) -> tuple[float, ...]:
        return tuple(hz for hz in (mains_hz * _HARMONICS).tolist() if hz < 0.45 * rate_hz)

    mains_hz = min(MAINS_HZ, key=lambda hz: _fit(stretches, harmonics(hz), rate_hz)[1].var())
    amplitudes, left = _fit(stretches, harmonics(mains_hz), rate_hz)
    grid_hz, power = _spectrum(left, rate_hz)
    lines = [
        hz
        for hz, amplitude in zip(harmonics(mains_hz), amplitudes, strict=True)
        if (amplitude**2 > _MAINS_POWER * _floor(grid_hz, power, hz)).any()
    ]
    others: list[float] = []
    while len(others) < _MOST_OTHER_LINES:
        standing = (power / _floor(grid_hz, power)).max(axis=1) * (grid_hz >= _LOWEST_OTHER_HZ)
        peak = int(standing.argmax())
        if not (power[peak] > _OTHER_POWER * _floor(grid_hz, power, grid_hz[peak])).any():
            break
        others.append(float(grid_hz[peak]))
        grid_hz, power = _spectrum(_fit(left, tuple(others), rate_hz)[1], rate_hz)
    if not (found := (*lines, *others)):
        return None
    amplitudes = _fit(stretches, found, rate_hz)[0]
    return Hum(mains_hz if lines else None, found, amplitudes, rate_hz, np.sqrt(_floor(grid_hz, power)))


def _fit(stretches: Floats, frequencies_hz: tuple[float, ...], rate_hz: float) -> tuple[Floats, Floats]:
    """Return each line's amplitude on each channel, and the residuals of the fit."""
    waves = _waves(frequencies_hz, stretches.shape[1], rate_hz)
    waves = waves - waves.mean(axis=0)
    fitted = np.linalg.pinv(waves) @ stretches
    cosines, sines = np.split(fitted, 2, axis=1)
    return np.sqrt((cosines**2 + sines**2).mean(axis=0)), stretches - waves @ fitted


def _spectrum(stretches: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the frequencies in Hz, and the squared amplitudes in V², shaped (frequencies, channels)."""
    bins = stretches.shape[1]
    power = np.abs(np.fft.rfft(stretches, _PADDING * bins, axis=1) * 2 / bins) ** 2
    return np.asarray(np.fft.rfftfreq(_PADDING * bins, 1 / rate_hz), dtype=float), power.mean(axis=0)


def _floor(grid_hz: Floats, power: Floats, near_hz: float | None = None) -> Floats:
    """Return the noise's mean power on each channel, or that around `near_hz` if it is higher there.

    Detectors are noisier at low frequencies. The mean is the median over ln 2, as for an exponential
    distribution, so that lines do not raise it.
    """
    floor = np.median(power[::_PADDING], axis=0)
    if near_hz is not None:
        floor = np.maximum(floor, np.median(power[np.abs(grid_hz - near_hz) < _NEIGHBOURS_HZ], axis=0))
    return np.asarray(floor / math.log(2) + 1e-18)
