"""Convert volts to watts, (volts − dark offset)/gain, and watts to fractions of each bin's total power.

A counter's "volts" are counts per second. They are first corrected for dead time and afterpulsing.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.analysis.detectors.hum import Hum, find_hum
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL, Channel, has_quadrant, is_mode, power_reference
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.records.steps import Step

# The share of a channel's limit that counts as saturated. It is a chosen margin: detectors turn nonlinear
# before they clip, and a converter's top code lies just under its range.
SATURATED_ABOVE = 0.98
# The share of a sweep's readings that are dimmer than the one taken as its full flux. It is below 1, so that
# a spike does not decide.
_FULL_FLUX_QUANTILE = 0.9


class Conversion:
    """The offsets, gains and limits of a set of channels. The last axis of any volts follows `channels`."""

    def __init__(
        self,
        channels: Sequence[Channel],
        dark_volts: Mapping[str, float] | None = None,
        hum: Hum | None = None,
        detectors: Mapping[str, KnownDetector] | None = None,
    ) -> None:
        """`detectors` replace the stated ones. A counter's `dark_volts` are `linear` counts per second."""
        self.hum = hum
        """The hum that the dark reading showed, if any."""
        self.channels = tuple(channels)
        self.signals = tuple(channel.signal for channel in channels)
        self.modes = tuple(filter(is_mode, self.signals))
        self.has_total, self.has_quadrant = TOTAL in self.signals, has_quadrant(self.signals)
        self.reference = power_reference(self.signals)
        """The signals whose weighted powers add up to the total power, with their weights."""
        self.dark_volts = np.array(
            [(dark_volts or {}).get(each.signal, each.dark_volts) for each in channels]
        )
        self.volts_per_watt = np.array([channel.volts_per_watt for channel in channels])
        self.counted = {
            column: (detectors or {}).get(each.signal) or KnownDetector.stated(each)
            for column, each in enumerate(channels)
            if each.counted
        }
        """The detector of each counted channel, by its column."""
        self.saturation_volts = SATURATED_ABOVE * np.array([channel.saturation_volts for channel in channels])

    @classmethod
    def from_dark(
        cls, channels: Sequence[Channel], dark: "Step", detectors: Mapping[str, KnownDetector] | None = None
    ) -> "Conversion":
        """Return the conversion with the offsets and the hum that a dark step measured."""
        volts, signals = dark.readings[0].volts, [each.signal for each in dark.channels]
        hum = None
        if signals == [each.signal for each in channels]:
            # A few counts are far from Gaussian, and would pass for spectral lines.
            hum = find_hum(np.where([each.counted for each in dark.channels], 0.0, volts), dark.rate_hz)
        steady = cls(dark.channels, detectors=detectors).linear(
            volts if hum is None else hum.removed(volts)[0]
        )
        return cls(channels, dict(zip(signals, steady.mean(axis=0).tolist(), strict=True)), hum, detectors)

    def with_efficiencies(self, efficiencies: Mapping[str, float]) -> "Conversion":
        """Return a copy in which each signal's gain is its stated one times its efficiency, by default 1."""
        changed = copy.copy(self)
        changed.volts_per_watt = np.array(
            [each.volts_per_watt * efficiencies.get(each.signal, 1.0) for each in self.channels]
        )
        return changed

    def linear(self, volts: Floats) -> Floats:
        """Return readings (..., bins, channels), or one mean, with the counters' rates corrected."""
        if not self.counted:
            return volts
        linear = np.array(volts, dtype=float)
        for column, known in self.counted.items():
            linear[..., column] = known.photon_rates(linear[..., column])
        return linear

    def counts(self, volts: Floats, rate_hz: float) -> Floats:
        """Return the counts (..., counters) in bins of `volts` (..., channels), as they were counted."""
        return np.asarray(volts[..., list(self.counted)] / rate_hz)

    def losses(self, volts: Floats) -> dict[str, float]:
        """Return, by counted signal, the share of time that it was dead in `volts` (bins, channels)."""
        return {
            self.signals[column]: float(known.detector.loss(volts[:, column].mean()))
            for column, known in self.counted.items()
        }

    def column(self, signal: str) -> int:
        """Return the index of a signal among the channels. Raise InputError if it was not recorded."""
        if signal not in self.signals:
            raise InputError(f"{signal} was not recorded. The signals are {', '.join(self.signals)}.")
        return self.signals.index(signal)

    def offsets_of(self, signals: Sequence[str]) -> Floats:
        """Return the dark offset in V of each of these signals, and 0 for one that is not recorded."""
        offsets = dict(zip(self.signals, self.dark_volts, strict=True))
        return np.array([offsets.get(signal, 0.0) for signal in signals])

    def light_volts(self, volts: Floats, signal: str) -> Floats:
        """Return one signal's volts less its dark offset."""
        column = self.column(signal)
        own = volts[..., column]
        linear = self.counted[column].photon_rates(own) if column in self.counted else own
        return np.asarray(linear - self.dark_volts[column])

    def watts(self, volts: Floats) -> Floats:
        """Return the optical power of every channel, in W."""
        return np.asarray((self.linear(volts) - self.dark_volts) / self.volts_per_watt)

    def total_watts(self, volts: Floats) -> Floats:
        """Return the total power in W: that of the signal `total`, or else the modes' stand-in for it."""
        return np.asarray(
            sum(
                weight * self.light_volts(volts, signal) / self.volts_per_watt[self.column(signal)]
                for signal, weight in self.reference.items()
            )
        )

    def fractions(self, volts: Floats, modes: Sequence[str] | None = None) -> Floats:
        """Return each mode's power over the total, (..., modes).

        It is NaN where the total is not positive. Without a total-power detector, the divisor is the mean of
        the stand-in over the bins, and the fractions hold only up to a common factor. Dividing each bin by
        the sum of its own modes would make their noise singular.
        """
        watts, total = self.watts(volts), self.total_watts(volts)[..., None]
        if not self.has_total and total.ndim > 1:
            finite = np.isfinite(total)
            total = total.sum(-2, keepdims=True, where=finite) / np.maximum(finite.sum(-2, keepdims=True), 1)
        columns = [self.column(mode) for mode in (self.modes if modes is None else modes)]
        return np.asarray(watts[..., columns] / np.where(total > 0, total, np.nan))

    def relative_flux(self, watts: Floats) -> Floats:
        """Return the factor on the fractions of each reading of one sweep, given their total powers.

        It is 1 with a total-power detector. The stand-in falls as a beam leaves the axis while the laser's
        power stays the same, so this factor refers all the readings to one power.
        """
        return np.ones(len(watts)) if self.has_total else watts / np.quantile(watts, _FULL_FLUX_QUANTILE)

    def without_hum(self, volts: Floats, rate_hz: float | None = None) -> tuple[Floats, Floats]:
        """Return one reading's volts less the fitted hum, and the variance in V² that it leaves in each mean.

        `rate_hz` is the reading's bin rate, by default that of the dark reading.
        """
        return (volts, np.zeros(len(self.channels))) if self.hum is None else self.hum.removed(volts, rate_hz)

    def saturated(self, peak_volts: Floats) -> list[str]:
        """Return the signals that reach their limit, given the largest magnitude on each channel."""
        return [
            self.signals[column] for column in np.flatnonzero(np.abs(peak_volts) >= self.saturation_volts)
        ]
