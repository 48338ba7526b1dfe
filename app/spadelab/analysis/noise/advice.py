"""The gains, ranges and oversampling that give the least scatter and leave headroom."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab.analysis.detectors.conversion import SATURATED_ABOVE
from spadelab.analysis.noise.budget import NoiseBudget, Propagation
from spadelab.analysis.noise.channel_noise import ChannelNoise
from spadelab.analysis.noise.headroom import MARGIN, Peak
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig, InputConfig
from spadelab.bench.editing import Key, channel_values, gain_choices, range_choices

OVERSAMPLINGS = (1, 2, 4, 5, 10, 20, 25, 50, 100, 200, 500, 1000)
# The bench file's oversampling runs all day, live view included, so it stays well inside what USB carries.
_EASY_SAMPLE_RATE_HZ = 200e3
_NEARLY_AS_GOOD = 1.1
_WORTH_A_SWITCH = 1.03


@dataclass(frozen=True)
class ChannelAdvice:
    signal: str
    now: InputConfig
    advised: InputConfig
    peak: Peak

    @property
    def peak_volts(self) -> float:
        """The most to expect at the advised gain."""
        return self.peak.watts * self.advised.photodiode().volts_per_watt

    @property
    def fits(self) -> bool:
        return _fits(self.advised, self.peak)


@dataclass(frozen=True, eq=False)
class Advice:
    """Triples are the scatter of d, c and p to expect in one bin of the median scene."""

    budget: NoiseBudget
    channels: tuple[ChannelAdvice, ...]
    rate_hz: float
    oversampling: int
    """For the bench file."""
    from_channels: Floats
    """With the gains and ranges alone."""
    expected: Floats
    """With the whole bench file, and the same plan."""
    most_oversampling: int
    at_most: Floats
    """If the plan asks for `most_oversampling` too."""

    @property
    def values(self) -> dict[Key, Any]:
        """For `edit_bench`."""
        values: dict[Key, Any] = {("daq", "oversampling"): self.oversampling}
        for each in self.channels:
            values |= channel_values(MEASUREMENT, each.signal, each.now, each.advised)
        return values


def advise_on(config: BenchConfig, propagation: Propagation, peaks: Mapping[str, Peak]) -> Advice:
    now = propagation.noise

    def scatter_d(samples: int) -> float:
        return float(propagation.scatter(now.set_to({}, samples))[0])

    possible = [n for n in OVERSAMPLINGS if n == 1 or n * now.rate_hz <= config.daq.max_rate_hz]
    easy = [n for n in possible if n == 1 or n * now.rate_hz <= _EASY_SAMPLE_RATE_HZ]
    enough = next(n for n in easy if scatter_d(n) <= _NEARLY_AS_GOOD * scatter_d(easy[-1]))
    oversampling = max(enough, config.daq.oversampling)
    daq = config.daq.model_copy(update={"oversampling": oversampling})
    noise = now.set_to({}, daq.samples_per_bin(now.rate_hz, now.oversampling))
    for signal in now.layout:
        noise = noise.set_to({signal: _best_setting(config, propagation, noise, signal, peaks[signal])})
    most = max(possible[-1], noise.oversampling)
    return Advice(
        propagation.budget(),
        tuple(
            ChannelAdvice(name, now.layout[name], each, peaks[name]) for name, each in noise.layout.items()
        ),
        now.rate_hz,
        oversampling,
        propagation.scatter(noise.set_to({}, now.oversampling)),
        propagation.scatter(noise),
        most,
        propagation.scatter(noise.set_to({}, most)),
    )


def too_slow(setting: InputConfig, rate_hz: float) -> bool:
    """Whether the detector carries more than 4% of one bin into the next."""
    return setting.photodiode().bandwidth_hz < rate_hz / 2


def _best_setting(
    config: BenchConfig, propagation: Propagation, noise: ChannelNoise, signal: str, peak: Peak
) -> InputConfig:
    """A range costs nothing to change. A switch is turned only for headroom, or for a gain worth having."""
    now = noise.layout[signal]
    settings = list(_settings(config, now, noise.rate_hz))
    by_gain: dict[float | None, InputConfig] = {}
    for setting in settings:
        if _fits(setting, peak):
            by_gain.setdefault(setting.gain_db, setting)
    if not by_gain:
        return max(settings, key=lambda each: _limit_volts(each) / each.photodiode().volts_per_watt)

    def cost(setting: InputConfig) -> float:
        ratios = propagation.scatter(noise.set_to({signal: setting})) / propagation.scatter(noise)
        # d comes first, but c and p are not given away for it.
        scatter = float(np.average(ratios, weights=(2, 1, 1)))
        return scatter if setting.gain_db == now.gain_db else _WORTH_A_SWITCH * scatter

    return min(reversed(by_gain.values()), key=cost)


def _settings(config: BenchConfig, now: InputConfig, rate_hz: float) -> Iterator[InputConfig]:
    """In rising order of gain, and then of range."""
    gains_db: Sequence[float | None] = gain_choices(now)
    for gain_db in gains_db or [now.gain_db]:
        for range_volts in range_choices(config) or [now.range_volts]:
            setting = now.model_copy(update={"gain_db": gain_db, "range_volts": range_volts})
            if (gain_db or 0) <= (now.gain_db or 0) or not too_slow(setting, rate_hz):
                yield setting


def _fits(setting: InputConfig, peak: Peak) -> bool:
    return MARGIN * peak.watts * setting.photodiode().volts_per_watt <= SATURATED_ABOVE * _limit_volts(
        setting
    )


def _limit_volts(setting: InputConfig) -> float:
    return min(setting.photodiode().saturation_volts, setting.range_volts)
