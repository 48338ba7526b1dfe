"""The noise to expect in one bin of a scene, from readings other than the scene's own.

A Cramér-Rao bound from a scene's own covariance equals its scatter almost by construction. One from this
noise does not, so the ratio of the two shows noise that the detectors and the light do not explain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.noise.channel_noise import ChannelNoise
from spadelab.analysis.noise.counting_noise import CountingNoise, Noise
from spadelab.analysis.scene.data import SceneData
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.signals import TOTAL
from spadelab.records.steps import Step

_TINY_WATTS_SQUARED = 1e-40


def channel_noise(
    config: BenchConfig,
    steps: Sequence[Step],
    calibration: MeasuredCalibration,
    rate_hz: float,
    oversampling: int,
) -> Noise | None:
    """Return the channels' noise from the dark steps among `steps`, or None if none has these settings."""
    if calibration.layout != MEASUREMENT:
        return None
    wanted = ("dark", MEASUREMENT, config.channels(MEASUREMENT))
    if not (darks := [step for step in steps if (step.kind, step.layout, step.channels) == wanted]):
        return None
    samples = config.daq.samples_per_bin(rate_hz, oversampling)
    layout = config.layouts[MEASUREMENT]
    analog = {signal: each for signal, each in layout.items() if not each.counted}
    noise = ChannelNoise.from_darks(darks, analog, rate_hz, samples) if analog else None
    if not (counters := {signal: each for signal, each in layout.items() if each.counted}):
        return noise
    return CountingNoise(calibration.conversion, counters, noise, config.filter_transmission)


def channel_variances(noise: Noise, modes: Sequence[str], fractions: Floats, watts: Floats) -> Floats:
    """Return the variances in W², (parts, scenes, signals), for `fractions` (scenes, modes) of `watts`."""
    signals = list(noise.layout)
    shares = np.ones((len(watts), len(signals)))
    shares[:, [signals.index(mode) for mode in modes]] = fractions
    return noise.variances(shares * watts[:, None]) + _TINY_WATTS_SQUARED


def fractions_by_watts(noise: Noise, modes: Sequence[str], fractions: Floats, watts: Floats) -> Floats:
    """Return the derivatives of the fractions by the signals' powers, shaped (scenes, modes, signals)."""
    own = np.array([[signal == mode for signal in noise.layout] for mode in modes])
    total = np.array([signal == TOTAL for signal in noise.layout])
    return np.asarray((own - fractions[..., None] * total) / watts[:, None, None])


@dataclass(frozen=True, eq=False)
class ExpectedNoise:
    """The noise that one dark reading shows, with the shot noise of the light or the counters' model."""

    channels: Noise
    hum: Floats
    """The hum in the dark reading, in W, shaped (bins, signals)."""
    dark_rate_hz: float

    @classmethod
    def of(
        cls, config: BenchConfig, dark: Step, dark_conversion: Conversion, scene: Step, data: SceneData
    ) -> Self | None:
        """Return the noise at the rate of the step `scene`, or None if `dark` had other settings."""
        if data.calibration is None:
            return None
        noise = channel_noise(config, [dark], data.calibration, scene.rate_hz, scene.oversampling)
        if noise is None:
            return None
        volts = dark.readings[0].volts
        hum = (volts - dark_conversion.without_hum(volts)[0]) / dark_conversion.volts_per_watt
        columns = [dark_conversion.column(signal) for signal in noise.layout]
        return cls(noise, hum[:, columns], dark.rate_hz)

    def covariance(self, data: SceneData) -> Floats:
        """Return the covariance (modes, modes) of one bin's fractions, at the scene's mean signal levels."""
        levels = self.channels, data.modes, data.fractions.mean(axis=0)[None], np.array([data.watts])
        variances = np.diag(channel_variances(*levels).sum(axis=0)[0])
        if isinstance(self.channels, CountingNoise):
            # They are those of one second. Hum averages out in the long bins of counts.
            variances = variances / data.bin_s
        else:
            variances = variances + self._hum_within(data.seconds)
        by_watts = fractions_by_watts(*levels)[0]
        return np.asarray(by_watts @ variances @ by_watts.T)

    def _hum_within(self, seconds: float) -> Floats:
        """Return the hum's covariance about its mean in a reading this long, even part of a period."""
        length = int(np.clip(round(seconds * self.dark_rate_hz), 1, len(self.hum)))
        windows = self.hum[: len(self.hum) // length * length].reshape(-1, length, self.hum.shape[1])
        deviations = np.concatenate(windows - windows.mean(axis=1, keepdims=True))
        return np.asarray(deviations.T @ deviations / len(deviations))
