"""The checks of what the detectors read with both sources off: hum, pick-up and stray light."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.hum import Hum, can_show_hum
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.states import MINUTE_S, Part, Quantity
from spadelab.arrays import Floats
from spadelab.bench.signals import Channel, is_mode
from spadelab.bench.uncertainty_config import DriftPrior
from spadelab.errors import Remedy
from spadelab.formatting import listed, millivolts
from spadelab.records.steps import Step

HUM_LIMIT = 1e-4
"""In V, a line's amplitude. Below it, a line adds little to the noise of one bin of an ordinary DAQ."""
STRAY_LIMIT = 3e-4
"""In V. It is one step of a 16-bit input of ±10 V, and what 3 K do to an amplifier's offset."""
# A detector's own offset is some millivolts, of either sign. Light is positive, and often on all of them.
_LARGEST_OFFSET_VOLTS, _LARGEST_SHARED_VOLTS = 0.025, 0.012
# Lamps flicker at twice the mains' frequency. Electrical hum is mostly at the frequency itself.
_FLICKER_RATIO = 1.5
_SHIELD = "Shield the detectors and close the enclosure, then read the dark offsets and calibrate again."
_REMEDY = Remedy.CALIBRATE | Remedy.READ_DARK


class Line(NamedTuple):
    """A spectral line on one signal, with its amplitude in V."""

    volts: float
    hz: float
    signal: str


@dataclass(frozen=True, eq=False)
class DarkReading:
    """What the checks need of one dark step."""

    time_s: float
    channels: tuple[Channel, ...]
    volts: Floats
    """Each channel's mean in V."""
    variance: Floats
    """The variance of each mean in V²."""
    hum: Hum | None
    can_show_hum: bool
    """Whether the reading is long and fast enough to show the mains."""

    @classmethod
    def of(cls, step: Step, conversion: Conversion) -> "DarkReading":
        """Return the summary of a dark step, given the conversion that was made from it."""
        volts = step.readings[0].volts
        able = can_show_hum(len(volts), step.rate_hz)
        variance = volts.var(axis=0) / len(volts)
        return cls(step.finished_s, step.channels, conversion.dark_volts, variance, conversion.hum, able)

    def lines(self, flicker: bool) -> Iterator[Line]:
        """Yield the significant lines that look like a lamp's `flicker`, or else all the others."""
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
                    yield Line(float(size), hz, channel.signal)


def check_hum(darks: Sequence[DarkReading], whole_periods: bool) -> Check:
    """Return the check of the largest spectral line in the dark readings, other than a lamp's flicker.

    `whole_periods` says whether the scenes' readings span whole periods of the mains.
    """
    if not any(dark.can_show_hum for dark in darks):
        return Check("hum", None, "There is no dark reading that is long and fast enough to show hum.")
    figures = [_hum(dark, whole_periods) for dark in darks if any(dark.lines(flicker=False))]
    # The last layout is the one that measures.
    none = Figure(0.0, HUM_LIMIT, "V", "No hum or pick-up stands out from the dark readings' noise.", "")
    return judge("hum", figures or [none])


def _hum(dark: DarkReading, whole_periods: bool) -> Figure:
    lines = list(dark.lines(flicker=False))
    volts, hz, signal = max(lines)
    others = [each.signal for each in lines if each.hz == hz and each.signal != signal]
    also = (
        f", and on {listed(others)}" if 0 < len(others) < 3 else f", and on {len(others)} more" * bool(others)
    )
    finding = f"{hz:.0f} Hz on {signal}, {millivolts(volts)}{also}."
    mains_hz = dark.hum.mains_hz if dark.hum else None
    remedy, advice = (
        Remedy.NONE,
        "Likely causes: a ground loop, or a transformer or mains lead near the cables.",
    )
    if mains_hz is None or hz % mains_hz:
        advice = "That is not the mains. Likely causes: a switching supply, a screen, a motor or an LED lamp."
    elif whole_periods:
        advice += " These readings span whole periods, which cancels it in their means."
    else:
        advice += f" Readings of {1e3 / mains_hz:.3g} ms cancel it: set whole_mains_periods in the plan."
        remedy = Remedy.EDIT_PLAN
    return Figure(volts, HUM_LIMIT, "V", finding, advice, remedy=remedy)


def check_stray_light(darks: Sequence[DarkReading], drifts: Sequence[DriftModel]) -> Check:
    """Return the check of the largest dark signal that a steady offset of the detector does not explain."""
    if not darks:
        return Check("stray_light", None, "There is no dark reading.")
    none = Figure(0.0, STRAY_LIMIT, "V", "The dark levels are no more than detectors' own offsets.", "")
    seen = [figure for dark in darks for figure in _in_a_dark_step(dark)]
    return judge("stray_light", [none, *seen, *(figure for each in drifts for figure in _changes(each))])


def _in_a_dark_step(dark: DarkReading) -> Iterator[Figure]:
    if flicker := max(dark.lines(flicker=True), default=None):
        finding = (
            f"{flicker.signal} flickers by {millivolts(flicker.volts)} at {flicker.hz:.0f} Hz in the dark."
        )
        advice = f"Likely causes: room lights, or the ripple of a power supply. {_SHIELD}"
        yield Figure(flicker.volts, STRAY_LIMIT, "V", finding, advice, remedy=_REMEDY)
    beyond = dark.volts - [channel.dark_volts for channel in dark.channels]
    modes = [level for level, each in zip(beyond, dark.channels, strict=True) if is_mode(each.signal)]
    if beyond.max() > _LARGEST_OFFSET_VOLTS or (len(modes) > 2 and np.median(modes) > _LARGEST_SHARED_VOLTS):
        volts, signal = float(beyond.max()), dark.channels[int(beyond.argmax())].signal
        finding = f"{signal} reads {millivolts(volts)} with both sources off."
        advice = (
            f"Likely causes: room light, a shutter that leaks, or the detector's own offset. {_SHIELD} "
            "If it is the offset, give it as dark_volts in the bench file."
        )
        yield Figure(volts, STRAY_LIMIT, "V", finding, advice, remedy=_REMEDY)


def _changes(drift: DriftModel) -> Iterator[Figure]:
    """Yield the largest change of each mode's offset state since the dark step that its calibration used."""
    layout, forecast, modes = drift.response.layout, drift.forecast, drift.response.layout.modes
    now = (forecast.state.mean[layout.offset] - drift.response.dark_volts)[: len(modes)]
    changes = np.array([*(visit.offsets_volts for visit in drift.visits), now])
    times_s = [*(visit.time_s for visit in drift.visits), forecast.time_s]
    advice = (
        "Likely causes: light that comes and goes, an amplifier that warms up, or a shift of the ground. "
        f"{_SHIELD}"
    )
    for n, (signal, worst) in enumerate(zip(modes, np.abs(changes).argmax(axis=0), strict=True)):
        volts, index = float(changes[worst, n]), layout.offset[n]
        finding = (
            f"The dark level of {signal} {'rose' if volts > 0 else 'fell'} by {millivolts(abs(volts))} after "
            "the dark reading."
        )
        recovery = forecast.sizes[layout.number(Quantity.OFFSET, signal, Part.RECOVERY)]
        ordinary = _ordinary_drift(layout.priors.offset_volts, times_s[worst] - drift.calibration.dark_s)
        doubt = ""
        if volts**2 < SIGNIFICANT**2 * (recovery + ordinary + forecast.state.covariance[index, index]):
            doubt = (
                "That was read just after light, from which the detector seems to recover slowly."
                if recovery > ordinary
                else "An amplifier's own drift may be all of that."
            )
        yield Figure(abs(volts), STRAY_LIMIT, "V", finding, advice, doubt, _REMEDY)


def _ordinary_drift(prior: DriftPrior, elapsed_s: float) -> float:
    minutes = abs(elapsed_s) / MINUTE_S
    return prior.walk**2 * minutes + (prior.rate * minutes) ** 2
