"""The spectrum of each raw channel of the stream, for finding hum. It needs no light or calibration."""

import threading
from collections import deque
from typing import NamedTuple

import numpy as np

from spadelab.analysis.detectors.hum import MAINS_HZ
from spadelab.arrays import Floats
from spadelab.bench.bench import Bench
from spadelab.inference.timeseries.spectral_line import SpectralLine
from spadelab.inference.timeseries.stability import Stability, stability
from spadelab.live.signals import Unit
from spadelab_drivers.stream import Block

# Chosen limits on the samples that are analysed. At 10 kHz they resolve 0.2 Hz.
_LONGEST_S, _MOST_BINS, _FEWEST_BINS = 60.0, 50_000, 64
# A public grid keeps within this share of its frequency nearly always.
_MAINS_TOLERANCE = 0.005


class ChannelSpectrum(NamedTuple):
    """The spectrum of one signal as its detector gives it, in volts or in counts per second."""

    signal: str
    unit: Unit
    found: Stability


class RawSpectra(NamedTuple):
    """The spectra of all channels over the same `seconds`, at `rate_hz` bins per second."""

    seconds: float
    rate_hz: float
    channels: tuple[ChannelSpectrum, ...]


def mains_harmonic(line: SpectralLine) -> str:
    """Return the multiples of 50 or 60 Hz that a line's frequency fits, such as "3 × 50 Hz", or nothing."""
    allowed_hz = _MAINS_TOLERANCE * line.frequency_hz + 2 * line.frequency_error_hz
    multiples = ((max(round(line.frequency_hz / hz), 1), hz) for hz in MAINS_HZ)
    return " or ".join(
        f"{n} × {hz:g} Hz" for n, hz in multiples if abs(line.frequency_hz - n * hz) < allowed_hz
    )


class RecentSamples:
    """The stream's latest consecutive samples, since a gap or since a source was switched.

    The stream's thread adds them, and any thread may read.
    """

    def __init__(self, bench: Bench) -> None:
        self._bench, self._lock = bench, threading.Lock()
        self._blocks: deque[Floats] = deque()
        self._bins, self._layout, self._rate_hz = 0, bench.layout, 1.0
        self._sources_on = list(bench.sources_on)
        bench.block_listeners.append(self._take)

    def close(self) -> None:
        """Stop listening to the stream."""
        self._bench.block_listeners.remove(self._take)

    def clear(self) -> None:
        """Drop the samples so far."""
        with self._lock:
            self._blocks.clear()
            self._bins = 0

    def spectra(self) -> RawSpectra | None:
        """Return the spectra, or None while there are too few samples. Keep this off the GUI thread."""
        with self._lock:
            blocks, layout, rate_hz = list(self._blocks), self._layout, self._rate_hz
        if sum(map(len, blocks)) < _FEWEST_BINS:
            return None
        volts = np.concatenate(blocks)
        channels = (
            ChannelSpectrum(
                each.signal,
                Unit.COUNT_RATE if each.counted else Unit.VOLT,
                stability(np.ma.masked_invalid(series), rate_hz, [1 / rate_hz]),
            )
            for each, series in zip(self._bench.config.channels(layout), volts.T, strict=True)
        )
        return RawSpectra(len(volts) / rate_hz, rate_hz, tuple(channels))

    def _take(self, layout: str, block: Block) -> None:
        sources_on = list(self._bench.sources_on)
        # A change of layout or rate restarts the stream, which makes a gap.
        if block.after_gap or sources_on != self._sources_on:
            self.clear()
        with self._lock:
            self._layout, self._rate_hz, self._sources_on = layout, block.rate_hz, sources_on
            self._blocks.append(block.volts)
            self._bins += len(block.volts)
            most = max(min(_LONGEST_S * block.rate_hz, _MOST_BINS), _FEWEST_BINS)
            while self._bins - len(self._blocks[0]) >= most:
                self._bins -= len(self._blocks.popleft())
