"""Volts, less the dark offset and over the gain, are watts; over the total, sample by sample, fractions."""

from collections.abc import Mapping, Sequence

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL, Channel, is_mode
from spadelab.errors import InputError

# Detectors bend before they clip, and a converter's top code lies just under its range.
SATURATED_ABOVE = 0.98


class Conversion:
    """For arrays whose last axis follows `channels`."""

    def __init__(self, channels: Sequence[Channel], dark_volts: Mapping[str, float] | None = None) -> None:
        self.channels = tuple(channels)
        self.signals = tuple(channel.signal for channel in channels)
        self.modes = tuple(filter(is_mode, self.signals))
        self.dark_volts = np.array(
            [(dark_volts or {}).get(each.signal, each.dark_volts) for each in channels]
        )
        self.volts_per_watt = np.array([channel.volts_per_watt for channel in channels])
        self.saturation_volts = SATURATED_ABOVE * np.array([channel.saturation_volts for channel in channels])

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

    def saturated(self, peak_volts: Floats) -> list[str]:
        """The signals whose largest magnitude, one per channel, reaches their limit."""
        return [
            self.signals[column] for column in np.flatnonzero(np.abs(peak_volts) >= self.saturation_volts)
        ]
