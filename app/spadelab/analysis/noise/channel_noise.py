"""The noise of each channel, from its detector to its bins, as dark readings measure it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from spadelab.analysis.detectors.hum import find_hum
from spadelab.arrays import Floats
from spadelab.bench.config import InputConfig
from spadelab.records.steps import Step
from spadelab_drivers import converter

# An electron's charge over a photodiode's responsivity at 1550 nm.
_JOULES_PER_ELECTRON = 1.602e-19 / 0.878
# A chosen ratio: a dark variance this far below the converter's nominal one shows that figure to be wrong.
_CONTRADICTED_BELOW = 0.7


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    """The noise of each channel at one setting.

    Arrays follow the layout's signals, and variances are in V².
    """

    parts: ClassVar[tuple[str, ...]] = ("converter", "detector", "shot")
    """The causes of noise that `variances` tells apart."""

    layout: Mapping[str, InputConfig]
    rate_hz: float
    oversampling: int
    converter: Floats
    """The variance that the DAQ's converter adds to one sample."""
    detector: Floats
    """The variance of one sample of the detector's output, in the dark."""
    pick_up: Floats
    """The variance of hum and other lines, which no averaging within a bin lowers."""
    dark_bins: int
    """The number of dark bins that these figures were measured from."""

    @classmethod
    def from_darks(
        cls, darks: Sequence[Step], layout: Mapping[str, InputConfig], rate_hz: float, oversampling: int
    ) -> Self:
        """Measure the noise from dark steps read with this layout's gains and ranges, at any rate."""
        bins = [len(dark.readings[0].volts) for dark in darks]
        own, detector, pick_up = np.average([_parts(dark, layout) for dark in darks], axis=0, weights=bins)
        return cls(layout, rate_hz, oversampling, own, np.maximum(detector, 0), pick_up, sum(bins))

    @property
    def volts_per_watt(self) -> Floats:
        """The gain of each channel."""
        return np.array([each.photodiode().volts_per_watt for each in self.layout.values()])

    @property
    def pick_up_watts2(self) -> Floats:
        """`pick_up` in W²."""
        return np.asarray(self.pick_up / self.volts_per_watt**2)

    def variances(self, watts: Floats) -> Floats:
        """Return the converter, detector and shot variances of one bin, in W², shaped (3, ..., signals).

        `watts` is the power of each signal, shaped (..., signals).
        """
        gain, bandwidth_hz = self.volts_per_watt, _bandwidths_hz(self.layout)
        transmission = np.array([each.transmission for each in self.layout.values()])
        kept = _kept(bandwidth_hz, self.rate_hz, self.oversampling)
        shot = 2 * _JOULES_PER_ELECTRON * (math.pi / 2 * bandwidth_hz) * np.abs(watts) / transmission
        parts = self.converter / self.oversampling / gain**2, self.detector * kept / gain**2, shot * kept
        return np.array(np.broadcast_arrays(*parts))

    def set_to(self, changed: Mapping[str, InputConfig], oversampling: int | None = None) -> Self:
        """Return the noise to expect with other channel settings or another oversampling.

        A detector's output noise is assumed to be the same at any gain. Only a new dark reading can confirm
        it.
        """
        layout = {**self.layout, **changed}
        own = self.converter * _nominal(layout) / _nominal(self.layout)
        return replace(self, layout=layout, converter=own, oversampling=oversampling or self.oversampling)


def _parts(dark: Step, layout: Mapping[str, InputConfig]) -> Floats:
    """Return the variances of the converter, the detector and the lines, shaped (3, signals).

    A dark reading cannot tell the first two apart, so the converter is given its nominal figure.
    """
    signals = [channel.signal for channel in dark.channels]
    volts = dark.readings[0].volts[:, [signals.index(signal) for signal in layout]]
    hum = find_hum(volts, dark.rate_hz)
    quiet = volts if hum is None else hum.removed(volts)[0]
    floor = quiet.var(axis=0, ddof=1) * dark.oversampling
    own = _nominal(layout)
    for column, each in enumerate(layout.values()):
        if floor[column] < _CONTRADICTED_BELOW * own[column]:
            finer = _step_volts(volts[:, column]) * dark.oversampling / converter.step_volts(each.range_volts)
            own[column] = floor[column] * min(finer, 1) ** 2
    kept = _kept(_bandwidths_hz(layout), dark.rate_hz, dark.oversampling)
    return np.array([own, (floor - own) / dark.oversampling / kept, (volts - quiet).var(axis=0)])


def _step_volts(volts: Floats) -> float:
    gaps = np.diff(np.unique(volts.round(12)))
    return float(np.median(gaps)) if len(gaps) else math.inf


def _nominal(layout: Mapping[str, InputConfig]) -> Floats:
    return np.array([converter.sample_variance(each.range_volts) for each in layout.values()])


def _bandwidths_hz(layout: Mapping[str, InputConfig]) -> Floats:
    return np.array([each.photodiode().bandwidth_hz for each in layout.values()])


def _kept(bandwidth_hz: Floats, rate_hz: float, samples: int) -> Floats:
    """Return the share of a one-pole detector's variance that is left in the mean of a bin's samples."""
    lags = np.arange(1, samples)
    correlation = np.exp(-2 * math.pi * np.outer(bandwidth_hz, lags) / (rate_hz * samples))
    return np.asarray((1 + 2 * correlation @ (1 - lags / samples)) / samples)
