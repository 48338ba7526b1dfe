"""Volts, less the dark offset and over the gain, are watts; over the total, sample by sample, fractions."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spadelab.analysis.detectors.hum import Hum, find_hum
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL, Channel, is_mode
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.records.steps import Step

# Detectors bend before they clip, and a converter's top code lies just under its range.
SATURATED_ABOVE = 0.98


class MeanFractions(NamedTuple):
    """A reading's mean fractions, free of hum."""

    mean: Floats
    covariance: Floats


class Conversion:
    """For arrays whose last axis follows `channels`."""

    def __init__(
        self,
        channels: Sequence[Channel],
        dark_volts: Mapping[str, float] | None = None,
        hum: Hum | None = None,
    ) -> None:
        self.hum = hum
        """What the dark reading showed, if anything."""
        self.channels = tuple(channels)
        self.signals = tuple(channel.signal for channel in channels)
        self.modes = tuple(filter(is_mode, self.signals))
        self.dark_volts = np.array(
            [(dark_volts or {}).get(each.signal, each.dark_volts) for each in channels]
        )
        self.volts_per_watt = np.array([channel.volts_per_watt for channel in channels])
        self.saturation_volts = SATURATED_ABOVE * np.array([channel.saturation_volts for channel in channels])

    @classmethod
    def from_dark(cls, channels: Sequence[Channel], dark: "Step") -> "Conversion":
        volts, signals = dark.readings[0].volts, [each.signal for each in dark.channels]
        hum = find_hum(volts, dark.rate_hz) if signals == [each.signal for each in channels] else None
        steady = volts if hum is None else hum.removed(volts)[0]
        return cls(channels, dict(zip(signals, steady.mean(axis=0).tolist(), strict=True)), hum)

    def column(self, signal: str) -> int:
        if signal not in self.signals:
            raise InputError(f"{signal} was not recorded. The signals are {', '.join(self.signals)}.")
        return self.signals.index(signal)

    def light_volts(self, volts: Floats, signal: str) -> Floats:
        column = self.column(signal)
        return np.asarray(volts[..., column] - self.dark_volts[column])

    def watts(self, volts: Floats) -> Floats:
        return np.asarray((volts - self.dark_volts) / self.volts_per_watt)

    def total_watts(self, volts: Floats) -> Floats:
        return np.asarray(self.light_volts(volts, TOTAL) / self.volts_per_watt[self.column(TOTAL)])

    def fractions(self, volts: Floats, modes: Sequence[str] | None = None) -> Floats:
        """NaN where the total power is not positive."""
        watts = self.watts(volts)
        total = watts[..., [self.column(TOTAL)]]
        columns = [self.column(mode) for mode in (self.modes if modes is None else modes)]
        return np.asarray(watts[..., columns] / np.where(total > 0, total, np.nan))

    def without_hum(self, volts: Floats, rate_hz: float | None = None) -> tuple[Floats, Floats]:
        """One reading's volts, and the variance left in their means. By default at the dark's rate."""
        return (volts, np.zeros(len(self.channels))) if self.hum is None else self.hum.removed(volts, rate_hz)

    def in_fractions(self, variances: Floats, fractions: Floats, watts: float) -> Floats:
        """The covariance that independent errors of the channels, in V², give these fractions."""
        scaled = variances / (self.volts_per_watt * watts) ** 2
        own = np.diag(scaled[[self.column(mode) for mode in self.modes]])
        return np.asarray(own + scaled[self.column(TOTAL)] * np.outer(fractions, fractions))

    def level(self, volts: Floats, rate_hz: float | None = None) -> MeanFractions:
        steady, hum_variances = self.without_hum(volts, rate_hz)
        fractions = self.fractions(steady)
        mean, watts = fractions.mean(axis=0), float(self.total_watts(steady).mean())
        return MeanFractions(
            mean, np.cov(fractions.T) / len(fractions) + self.in_fractions(hum_variances, mean, watts)
        )

    def saturated(self, peak_volts: Floats) -> list[str]:
        """The signals whose largest magnitude, one per channel, reaches their limit."""
        return [
            self.signals[column] for column in np.flatnonzero(np.abs(peak_volts) >= self.saturation_volts)
        ]
