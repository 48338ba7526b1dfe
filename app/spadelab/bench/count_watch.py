"""Judges each block of samples for signs that too much light reaches the single-photon detectors."""

import math

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.config import BenchConfig
from spadelab.bench.signals import TOTAL
from spadelab_drivers.stream import Block

# A count rate is averaged over this chosen time, since one short bin holds too few counts to judge.
_RATE_WINDOW_S = 0.01
# A chosen allowance for the shot noise of a count, in standard deviations.
_SIGMAS = 3.0
# Blinding is found by Page's CUSUM test. A working detector is taken to count at least these chosen shares
# of its dark rate and of the light that it has just shown, and a blinded one a tenth of that.
_LEAST_OF_DARK, _LEAST_OF_LIGHT, _BLINDED_SHARE = 0.5, 0.2, 0.1
# The test's limit on the log-likelihood ratio. A detector at its dark rate passes it with a chance of about
# exp(−2.2·12) = 3e-12 for each count, and a silent one after missing 27 dark counts.
_BLINDED_ABOVE = 12.0


def fewest_counts(counts: Floats) -> Floats:
    """Return a lower confidence limit on the mean of Poisson counts."""
    return np.asarray(np.maximum(counts - _SIGMAS * np.sqrt(counts), 0.0))


class CountWatch:
    """The tests of one counted layout's samples. Give it every block, in order, from one thread.

    `dark` is a recording with the sources closed. Without it, blinding cannot be recognised.
    """

    def __init__(self, config: BenchConfig, layout: str, dark: Block | None = None) -> None:
        self._config, self._layout, channels = config, layout, config.channels(layout)
        self._columns = [n for n, each in enumerate(channels) if each.counted]
        self._counted = [channels[n] for n in self._columns]
        self._total = next(((n, each) for n, each in enumerate(channels) if each.signal == TOTAL), None)
        self._knows_dark = dark is not None
        self._dark_volts = np.array([each.dark_volts for each in channels])
        self.least_dark_hz = np.zeros(len(self._counted) + 1)
        """A lower confidence limit on the measured dark rate of each detector, and then of all together."""
        if dark is not None:
            self._dark_volts, seconds = dark.volts.mean(axis=0), len(dark.volts) / dark.rate_hz
            counts = seconds * self._dark_volts[self._columns]
            self.least_dark_hz = fewest_counts(np.append(counts, counts.sum())) / seconds
        self._evidence = np.zeros(len(self._counted) + 1)
        """The CUSUM statistic of each detector, and then of all together."""
        self._hz_per_watt = 0.0
        """The last block's counts per second, of all detectors, for one watt of total power, or 0."""

    def problem_in(self, block: Block, at_rest: bool) -> str | None:
        """Return why the sources must be closed, or None.

        `at_rest` says that nothing was moved or switched during this block.
        """
        counts, watts = block.volts[:, self._columns] / block.rate_hz, self.total_watts(block.volts)
        return (
            self._rate_problem(counts, block.rate_hz)
            or self.power_problem(float(watts.mean()))
            or self._blinding_problem(counts, watts, block.rate_hz, at_rest and not block.after_gap)
        )

    def total_watts(self, volts: Floats) -> Floats:
        """Return the power before the filter in each bin, or zeros without a total-power detector."""
        if self._total is None:
            return np.zeros(len(volts))
        column, channel = self._total
        return np.asarray((volts[:, column] - self._dark_volts[column]) / channel.volts_per_watt)

    def power_problem(self, watts: float) -> str | None:
        """Return which detector's maximal power `watts` before the filter would exceed, or None."""
        for signal, each in self._config.layouts[self._layout].items():
            passed = watts * self._config.filter_transmission * each.transmission
            if each.max_power_watts is not None and passed > each.max_power_watts:
                return (
                    f"{1e6 * watts:.4g} µW leaves {passed:.2g} W behind the filter, and the "
                    f"max_power_watts of {signal} is {each.max_power_watts:.2g}"
                )
        return None

    def _rate_problem(self, counts: Floats, rate_hz: float) -> str | None:
        bins = min(math.ceil(_RATE_WINDOW_S * rate_hz), len(counts))
        running = np.vstack([np.zeros(counts.shape[1]), counts.cumsum(axis=0)])
        most, seconds = (running[bins:] - running[:-bins]).max(axis=0), bins / rate_hz
        for channel, count, fewest in zip(self._counted, most, fewest_counts(most), strict=True):
            if fewest > channel.saturation_volts * seconds:
                return (
                    f"{channel.signal} counts {count / seconds:,.0f} per second, and its max_rate_hz is "
                    f"{channel.saturation_volts:,.0f}"
                )
        return None

    def _blinding_problem(
        self, counts: Floats, watts: Floats, rate_hz: float, follows_on: bool
    ) -> str | None:
        if not self._knows_dark:
            return None
        least_hz = np.tile(_LEAST_OF_DARK * self.least_dark_hz, (len(counts), 1))
        if follows_on:
            least_hz[:, -1] += _LEAST_OF_LIGHT * self._hz_per_watt * np.maximum(watts, 0.0)
        seen = np.column_stack([counts, counts.sum(axis=1)])
        steps = seen * math.log(_BLINDED_SHARE) + (1 - _BLINDED_SHARE) * least_hz / rate_hz
        sums = self._evidence + steps.cumsum(axis=0)
        evidence = sums - np.minimum(np.minimum.accumulate(sums, axis=0), 0.0)
        self._evidence, self._hz_per_watt = evidence[-1], 0.0
        if follows_on and watts.mean() > 1e-6 * self._config.safety.dark_below_uw:
            light_hz = (
                fewest_counts(counts.sum()) * rate_hz / len(counts) - self._dark_volts[self._columns].sum()
            )
            self._hz_per_watt = max(float(light_hz / watts.mean()), 0.0)
        if not (blinded := evidence.max(axis=0) > _BLINDED_ABOVE).any():
            return None
        if blinded[-1]:
            return (
                "their counts have fallen far below what the light or the dark rate implies, as when blinded"
            )
        signal = self._counted[int(np.argmax(blinded))].signal
        return f"{signal} counts far less than its dark rate, as when it is blinded or switched off"
