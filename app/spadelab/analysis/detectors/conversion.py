"""Convert volts to watts, (volts − dark offset)/gain, and watts to fractions of each bin's total power."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spadelab.analysis.detectors.hum import Hum, find_hum
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL, Channel, is_mode
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.records.steps import Step

# The share of a channel's limit that counts as saturated. It is a chosen margin: detectors turn nonlinear
# before they clip, and a converter's top code lies just under its range.
SATURATED_ABOVE = 0.98


class Conversion:
    """The offsets, gains and limits of a set of channels. The last axis of any volts follows `channels`."""

    def __init__(
        self,
        channels: Sequence[Channel],
        dark_volts: Mapping[str, float] | None = None,
        hum: Hum | None = None,
    ) -> None:
        self.hum = hum
        """The hum that the dark reading showed, if any."""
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
        """Return the conversion with the offsets and the hum that a dark step measured."""
        volts, signals = dark.readings[0].volts, [each.signal for each in dark.channels]
        hum = find_hum(volts, dark.rate_hz) if signals == [each.signal for each in channels] else None
        steady = volts if hum is None else hum.removed(volts)[0]
        return cls(channels, dict(zip(signals, steady.mean(axis=0).tolist(), strict=True)), hum)

    def column(self, signal: str) -> int:
        """Return the index of a signal among the channels. Raise InputError if it was not recorded."""
        if signal not in self.signals:
            raise InputError(f"{signal} was not recorded. The signals are {', '.join(self.signals)}.")
        return self.signals.index(signal)

    def light_volts(self, volts: Floats, signal: str) -> Floats:
        """Return one signal's volts less its dark offset."""
        column = self.column(signal)
        return np.asarray(volts[..., column] - self.dark_volts[column])

    def watts(self, volts: Floats) -> Floats:
        """Return the optical power of every channel, in W."""
        return np.asarray((volts - self.dark_volts) / self.volts_per_watt)

    def total_watts(self, volts: Floats) -> Floats:
        """Return the power of the signal `total`, in W."""
        return np.asarray(self.light_volts(volts, TOTAL) / self.volts_per_watt[self.column(TOTAL)])

    def fractions(self, volts: Floats, modes: Sequence[str] | None = None) -> Floats:
        """Return each mode's power over the total, (..., modes).

        It is NaN where the total is not positive.
        """
        watts = self.watts(volts)
        total = watts[..., [self.column(TOTAL)]]
        columns = [self.column(mode) for mode in (self.modes if modes is None else modes)]
        return np.asarray(watts[..., columns] / np.where(total > 0, total, np.nan))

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
