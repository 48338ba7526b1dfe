"""The gains, ranges and oversampling that give the least scatter and leave headroom."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spadelab.analysis.detectors.conversion import SATURATED_ABOVE
from spadelab.analysis.noise.attenuation import AttenuationAdvice, advise_attenuation
from spadelab.analysis.noise.budget import NoiseBudget, Propagation
from spadelab.analysis.noise.counting_noise import CountingNoise, Noise
from spadelab.analysis.noise.headroom import MARGIN, Peak
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig, InputConfig
from spadelab.bench.editing import Key, channel_values, gain_choices, range_choices
from spadelab.bench.signals import is_mode

OVERSAMPLINGS = (1, 2, 4, 5, 10, 20, 25, 50, 100, 200, 500, 1000)
# A chosen limit. The bench file's oversampling runs all day, live view included, so it stays well inside what
# USB carries.
_EASY_SAMPLE_RATE_HZ = 200e3
# Chosen: the least oversampling is advised whose scatter of d is within this factor of that at the limit.
_NEARLY_AS_GOOD = 1.1
# Chosen: a gain switch has to be turned by hand, so a new gain must lower the scatter by this factor.
_WORTH_A_SWITCH = 1.03


@dataclass(frozen=True)
class ChannelAdvice:
    """The present and the advised setting of one channel, with the peak power that it must take."""

    signal: str
    now: InputConfig
    advised: InputConfig
    peak: Peak

    @property
    def peak_volts(self) -> float:
        """The highest voltage to expect at the advised gain."""
        return self.peak.watts * self.advised.photodiode().volts_per_watt

    @property
    def fits(self) -> bool:
        """Whether the peak, with its margin, stays below saturation at the advised setting."""
        return _fits(self.advised, self.peak)

    @property
    def nonlinear_now(self) -> bool:
        """Whether the peak, with its margin, passes the detector's linear range at the present gain."""
        return not _is_linear(self.now, self.peak)

    @property
    def linear(self) -> bool:
        """Whether the peak, with its margin, stays in the detector's linear range at the advised gain."""
        return _is_linear(self.advised, self.peak)


@dataclass(frozen=True, eq=False)
class Advice:
    """The advised settings, and the scatter that they should give.

    An array has the standard deviation of each of `budget.names` in one bin of the median scene.
    """

    budget: NoiseBudget
    channels: tuple[ChannelAdvice, ...]
    rate_hz: float
    oversampling: int
    """The number of samples in a bin that is advised for the bench file."""
    from_channels: Floats
    """The scatter with the advised gains and ranges alone."""
    expected: Floats
    """The scatter with the advised gains, ranges and oversampling, and the same plan."""
    most_oversampling: int
    """The highest oversampling that the DAQ allows at this rate."""
    at_most: Floats
    """The scatter if the plan also asks for `most_oversampling`."""
    attenuation: AttenuationAdvice | None = None
    """The advice on the filter, for a layout with counters. `expected` then includes it."""

    @property
    def values(self) -> dict[Key, Any]:
        """The advised changes to the bench file, as `edit_bench` takes them."""
        values: dict[Key, Any] = {("daq", "oversampling"): self.oversampling}
        for each in self.channels:
            values |= channel_values(MEASUREMENT, each.signal, each.now, each.advised)
        return values


def advise_on(config: BenchConfig, propagation: Propagation, peaks: Mapping[str, Peak]) -> Advice:
    """Choose the oversampling, and then each channel's gain and range in turn."""
    now = propagation.noise
    if isinstance(now, CountingNoise):
        return _advise_with_counters(config, propagation, now, peaks)

    def first_scatter(samples: int) -> float:
        return float(propagation.scatter(now.set_to({}, samples))[0])

    possible = [n for n in OVERSAMPLINGS if n == 1 or n * now.rate_hz <= config.daq.max_rate_hz]
    easy = [n for n in possible if n == 1 or n * now.rate_hz <= _EASY_SAMPLE_RATE_HZ]
    enough = next(n for n in easy if first_scatter(n) <= _NEARLY_AS_GOOD * first_scatter(easy[-1]))
    oversampling = max(enough, config.daq.oversampling)
    daq = config.daq.model_copy(update={"oversampling": oversampling})
    noise = now.set_to({}, daq.samples_per_bin(now.rate_hz, now.oversampling))
    for signal in now.layout:
        noise = noise.set_to(
            {signal: _best_setting(config, propagation, noise, signal, peaks[signal], now.rate_hz)}
        )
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


def _advise_with_counters(
    config: BenchConfig, propagation: Propagation, now: CountingNoise, peaks: Mapping[str, Peak]
) -> Advice:
    """Choose the filter, and then the gain and range of each photodiode behind it."""
    attenuation = advise_attenuation(config, now, peaks)
    noise, channels = replace(now, light=attenuation.light), []
    rate_hz = now.analog.rate_hz if now.analog else 1.0
    for signal in filter(is_mode, now.analog.layout if now.analog else ()):
        peak = replace(peaks[signal], watts=peaks[signal].watts * noise.passed(signal))
        setting = _best_setting(config, propagation, noise, signal, peak, rate_hz)
        channels.append(ChannelAdvice(signal, now.layout[signal], setting, peak))
        noise = noise.set_to({signal: setting})
    budget, samples, expected = propagation.budget(), config.daq.oversampling, propagation.scatter(noise)
    unfiltered = propagation.scatter(replace(noise, light=1.0))
    return Advice(
        budget, tuple(channels), rate_hz, samples, unfiltered, expected, samples, expected, attenuation
    )


def too_slow(setting: InputConfig, rate_hz: float) -> bool:
    """Return whether the detector carries more than exp(−π), about 4%, of one bin into the next."""
    return setting.photodiode().bandwidth_hz < rate_hz / 2


def _best_setting(
    config: BenchConfig, propagation: Propagation, noise: Noise, signal: str, peak: Peak, rate_hz: float
) -> InputConfig:
    """Return the setting with the least scatter that is linear and does not saturate.

    If no gain is linear, the lowest is taken. If every setting saturates, that with most headroom is.
    """
    now = noise.layout[signal]
    settings = list(_settings(config, now, rate_hz))
    settings = [each for each in settings if _is_linear(each, peak) or each.gain_db == settings[0].gain_db]
    if np.isfinite(peak.linear_volts):
        # The measurement model holds the nonlinearity against the full scale, so that should not change.
        settings = [each for each in settings if each.range_volts == now.range_volts] or settings
    by_gain: dict[float | None, InputConfig] = {}
    for setting in settings:
        if _fits(setting, peak):
            by_gain.setdefault(setting.gain_db, setting)
    if not by_gain:
        return max(settings, key=lambda each: _limit_volts(each) / each.photodiode().volts_per_watt)

    def cost(setting: InputConfig) -> float:
        ratios = propagation.scatter(noise.set_to({signal: setting})) / propagation.scatter(noise)
        # The first parameter counts double, but the others count too, so that they are not made much worse.
        scatter = float(np.average(ratios, weights=[2] + [1] * (len(ratios) - 1)))
        return scatter if setting.gain_db == now.gain_db else _WORTH_A_SWITCH * scatter

    return min(reversed(by_gain.values()), key=cost)


def _settings(config: BenchConfig, now: InputConfig, rate_hz: float) -> Iterator[InputConfig]:
    """Yield the possible settings of a channel, in rising order of gain and then of range."""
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


def _is_linear(setting: InputConfig, peak: Peak) -> bool:
    return MARGIN * peak.watts * setting.photodiode().volts_per_watt <= peak.linear_volts


def _limit_volts(setting: InputConfig) -> float:
    return min(setting.photodiode().saturation_volts, setting.range_volts)
