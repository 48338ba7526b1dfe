"""The noise of a layout with photon counters, in one second of counting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.noise.channel_noise import ChannelNoise
from spadelab.arrays import Floats
from spadelab.bench.config import InputConfig
from spadelab.bench.signals import is_mode

# A rate in Hz that stands for none, so that the detector's formulas stay finite.
_NO_EVENTS_HZ = 1e-9


@dataclass(frozen=True, eq=False)
class CountingNoise:
    """The noise of each signal's mean over one second. It serves wherever a `ChannelNoise` does."""

    parts: ClassVar[tuple[str, ...]] = (*ChannelNoise.parts, "dark", "afterpulsing", "dead_time")

    conversion: Conversion
    """The counters' efficiencies, dark rates and detectors."""
    counters: Mapping[str, InputConfig]
    analog: ChannelNoise | None
    """The layout's photodiodes, if it has any."""
    transmission: float
    """The filter's present transmission."""
    light: float = 1.0
    """The factor by which another filter would raise the light on the modes."""

    @property
    def layout(self) -> Mapping[str, InputConfig]:
        """The settings of the counters, and then of the analog inputs."""
        return {**self.counters, **(self.analog.layout if self.analog else {})}

    @property
    def pick_up_watts2(self) -> Floats:
        """Zeros, since hum averages away in a second."""
        return np.zeros(len(self.layout))

    def variances(self, watts: Floats) -> Floats:
        """Return the variance in W² of each of `parts`, shaped (parts, ..., signals).

        `watts` is the power of each signal before the filter, shaped (..., signals).
        """
        variances, counters = np.zeros((len(self.parts), *watts.shape)), len(self.counters)
        if (analog := self.analog) is not None:
            passed = np.array([self.passed(signal) for signal in analog.layout])
            own = analog.variances(watts[..., counters:] * passed) / passed**2 / analog.rate_hz
            variances[: len(own), ..., counters:] = own
        for n, signal in enumerate(self.counters):
            column = self.conversion.column(signal)
            hz_per_watt, detector = self._hz_per_watt(column), self.conversion.counted[column].detector
            light = np.maximum(watts[..., n], 0.0) * hz_per_watt
            events = light + max(self.conversion.dark_volts[column], _NO_EVENTS_HZ)
            never_dead = events / replace(detector, dead_time_s=0.0).information(events)
            # Each cause in turn raises the variance of the rate in one second, in Hz².
            rising = np.array([0 * light, light, events, never_dead, events / detector.information(events)])
            variances[self.parts.index("shot") :, ..., n] = np.diff(rising, axis=0).clip(0) / hz_per_watt**2
        return variances

    def passed(self, signal: str) -> float:
        """Return the share of a signal's power that passes the filter."""
        return self.transmission * self.light if is_mode(signal) else 1.0

    def count_rate(self, signal: str, watts: float) -> float:
        """Return a counter's counts per second for this power in its mode, before the filter."""
        column = self.conversion.column(signal)
        events = watts * self._hz_per_watt(column) + max(self.conversion.dark_volts[column], 0.0)
        return float(self.conversion.counted[column].detector.count_rate(events))

    def loss(self, signal: str, watts: float) -> float:
        """Return the share of time for which a counter's detector is dead at that power."""
        detector = self.conversion.counted[self.conversion.column(signal)].detector
        return float(detector.loss(self.count_rate(signal, watts)))

    def set_to(self, changed: Mapping[str, InputConfig], oversampling: int | None = None) -> Self:
        """Return the noise to expect with other settings of the analog inputs."""
        return replace(self, analog=self.analog and self.analog.set_to(changed, oversampling))

    def _hz_per_watt(self, column: int) -> float:
        return float(self.conversion.volts_per_watt[column]) * self.light


Noise = ChannelNoise | CountingNoise
