"""What the dark readings show: hum, pick-up and stray light."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.hum import Hum, can_show_hum
from spadelab.arrays import Floats
from spadelab.bench.signals import Channel, is_mode
from spadelab.errors import Remedy
from spadelab.formatting import listed, millivolts
from spadelab.records.steps import Step

# A detector's own offset is some millivolts, of either sign. Light is positive, and often on all of them.
_LARGEST_OFFSET_VOLTS, _LARGEST_SHARED_VOLTS = 0.025, 0.012
_SMALLEST_STRAY_VOLTS = 3e-4
_STRAY_SIGMAS = 5.5
# Lamps flicker at twice the mains' frequency. Electrical hum is mostly at the frequency itself.
_FLICKER_RATIO = 1.5
_SHIELD = "Shield the detectors and close the enclosure, then read the dark offsets and calibrate again."


@dataclass(frozen=True, eq=False)
class DarkReading:
    time_s: float
    channels: tuple[Channel, ...]
    volts: Floats
    variance: Floats
    """Of those means."""
    hum: Hum | None
    can_show_hum: bool

    @classmethod
    def of(cls, step: Step, conversion: Conversion) -> "DarkReading":
        volts = step.readings[0].volts
        able = can_show_hum(len(volts), step.rate_hz)
        variance = volts.var(axis=0) / len(volts)
        return cls(step.finished_s, step.channels, conversion.dark_volts, variance, conversion.hum, able)

    def lines(self, flicker: bool) -> Iterator[tuple[float, float, str]]:
        """The volts, the frequency and the signal of each line that is, or else is not, a lamp's."""
        if (hum := self.hum) is None:
            return
        by_hz = dict(zip(hum.frequencies_hz, hum.volts, strict=True))
        none = np.zeros(len(self.channels))
        mains_hz = hum.mains_hz or np.nan
        lit = by_hz.get(2 * mains_hz, none) > _FLICKER_RATIO * by_hz.get(mains_hz, none)
        for hz, volts in by_hz.items():
            lamps = lit & (hz % (2 * mains_hz) == 0)
            for channel, size, clear in zip(
                self.channels, volts, (lamps == flicker) & hum.is_significant(hz), strict=True
            ):
                if clear:
                    yield float(size), hz, channel.signal


def check_hum(darks: Sequence[DarkReading], whole_periods: bool) -> Check:
    """`whole_periods` says whether the scenes' readings span whole periods of the mains."""
    if not any(dark.can_show_hum for dark in darks):
        return Check("hum", None, "There is no dark reading that is long and fast enough to show hum.")
    found = [(*line, dark) for dark in darks for line in dark.lines(flicker=False)]
    if not found:
        return Check("hum", True, "The dark readings show no hum and no pick-up.", size=0.0, unit="V")
    # The last layout is the one that measures.
    volts, hz, signal, dark = max(found, key=lambda each: (each[3].channels == darks[-1].channels, each[0]))
    others = [name for _, at_hz, name in dark.lines(flicker=False) if at_hz == hz and name != signal]
    also = (
        f", and on {listed(others)}" if 0 < len(others) < 3 else f", and on {len(others)} more" * bool(others)
    )
    finding = f"{hz:.0f} Hz on {signal}, {millivolts(volts)}{also}."
    mains_hz = dark.hum.mains_hz if dark.hum else None
    remedy = Remedy.NONE
    if mains_hz is None or hz % mains_hz:
        advice = "That is not the mains: look for a switching supply, a screen or a motor near the cables."
    elif whole_periods:
        advice = "Look for a ground loop. These readings span whole periods, which cancels it in their means."
    else:
        advice = (
            f"Look for a ground loop. Readings of {1e3 / mains_hz:.3g} ms cancel it: "
            "set whole_mains_periods in the plan."
        )
        remedy = Remedy.EDIT_PLAN
    return Check("hum", False, finding, advice, volts, "V", remedy)


def check_stray_light(darks: Sequence[DarkReading]) -> Check:
    if not darks:
        return Check("stray_light", None, "There is no dark reading.")
    found = [*_seen_in_the_dark(darks)]
    if not found:
        finding = "The dark levels are those of the detectors' own offsets, and they hold still."
        return Check("stray_light", True, finding, size=0.0, unit="V")
    volts, finding = found[0]
    return Check(
        "stray_light", False, finding, _SHIELD, volts, "V", remedy=Remedy.CALIBRATE | Remedy.READ_DARK
    )


def _seen_in_the_dark(darks: Sequence[DarkReading]) -> Iterator[tuple[float, str]]:
    for dark in reversed(darks):
        for volts, hz, signal in sorted(dark.lines(flicker=True), reverse=True)[:1]:
            yield volts, f"{signal} flickers by {millivolts(volts)} at {hz:.0f} Hz in the dark, as lamps do."
        beyond = dark.volts - [channel.dark_volts for channel in dark.channels]
        modes = [level for level, each in zip(beyond, dark.channels, strict=True) if is_mode(each.signal)]
        if beyond.max() > _LARGEST_OFFSET_VOLTS or (
            len(modes) > 2 and np.median(modes) > _LARGEST_SHARED_VOLTS
        ):
            volts, signal = float(beyond.max()), dark.channels[int(beyond.argmax())].signal
            finding = (
                f"{signal} reads {millivolts(volts)} with both sources off. That is subtracted only while "
                "it holds still. If it is the detector's own offset, give it as dark_volts in the bench file."
            )
            yield volts, finding
