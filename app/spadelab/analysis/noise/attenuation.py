"""The filter that gives the counters the most light that they can safely and accurately take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from spadelab.analysis.noise.counting_noise import CountingNoise
from spadelab.analysis.noise.headroom import MARGIN, Peak
from spadelab.bench.config import BenchConfig

# Changes are sought in whole decibels within this chosen range. Counts predict no further.
_WIDEST_CHANGE_DB = 30
# The share of dead time up to which the intervals have been tested on the simulator.
_MOST_LOSS = 0.3


class CounterPeak(NamedTuple):
    """The highest count rate to expect of one counter, in Hz, and its share of dead time there."""

    rate_hz: float
    loss: float

    @property
    def words(self) -> str:
        """The peak as text."""
        return f"peak {self.rate_hz:,.0f}/s, {self.loss:.0%} dead"


@dataclass(frozen=True)
class AttenuationAdvice:
    """The advised change of the attenuation, and the counters' peaks before and after it."""

    now_db: float
    change_db: int
    """Negative for more light."""
    limit: str
    """What forbids still more light, such as "the max_rate_hz of HG00". Empty if nothing is near."""
    now: Mapping[str, CounterPeak]
    advised: Mapping[str, CounterPeak]

    @property
    def light(self) -> float:
        """The factor by which the change raises the light."""
        return _factor(self.change_db)


def advise_attenuation(
    config: BenchConfig, noise: CountingNoise, peaks: Mapping[str, Peak]
) -> AttenuationAdvice:
    """Return the least attenuation that keeps each counter within its limits, with `MARGIN` to spare.

    More light always lowers the scatter, even with dead time, so only the limits decide.
    """
    now_db = 0.0 if config.filter is None else config.filter.attenuation_db
    # A shutter opens only if a detector could take the whole beam.
    whole_watts = max(each.whole_watts for each in peaks.values())

    def limit_at(change_db: int) -> str:
        changed = replace(noise, light=_factor(change_db))
        for signal, each in noise.counters.items():
            watts = peaks[signal].watts
            if changed.count_rate(signal, MARGIN * watts) > (each.max_rate_hz or math.inf):
                return f"the max_rate_hz of {signal}"
            if MARGIN * whole_watts * changed.passed(signal) * each.transmission > (
                each.max_power_watts or math.inf
            ):
                return f"the max_power_watts of {signal}"
            if changed.loss(signal, watts) > _MOST_LOSS:
                return f"the dead time of {signal}, which should stay under {_MOST_LOSS:.0%}"
        return ""

    def peaks_at(change_db: int) -> dict[str, CounterPeak]:
        changed = replace(noise, light=_factor(change_db))
        return {
            signal: CounterPeak(changed.count_rate(signal, watts), changed.loss(signal, watts))
            for signal in noise.counters
            for watts in [peaks[signal].watts]
        }

    changes = range(-min(_WIDEST_CHANGE_DB, math.floor(now_db)), _WIDEST_CHANGE_DB + 1)
    change_db = next((each for each in changes if not limit_at(each)), changes[-1])
    return AttenuationAdvice(now_db, change_db, limit_at(change_db - 1), peaks_at(0), peaks_at(change_db))


def _factor(change_db: float) -> float:
    return float(10 ** (-change_db / 10))
