"""The checks of what the detectors read with both sources off: hum, pick-up and stray light."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.counters import dark_rate
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.hum import Hum, can_show_hum
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.states import MINUTE_S, Part, Quantity, StateLayout
from spadelab.arrays import Floats
from spadelab.bench.signals import Channel, is_mode
from spadelab.bench.uncertainty_config import DriftPrior
from spadelab.errors import Remedy
from spadelab.formatting import listed, millivolts
from spadelab.records.steps import Step

HUM_LIMIT = 1e-4
"""In V, a line's amplitude. Below it, a line adds little to the noise of one bin of an ordinary DAQ."""
STRAY_LIMIT = 3e-4
"""In V: one step of a 16-bit input of ±10 V, and more than a room's cycle moves an amplifier's offset."""
# A detector's own offset is some millivolts, of either sign. Light is positive, and often on all of them.
_LARGEST_OFFSET_VOLTS, _LARGEST_SHARED_VOLTS = 0.025, 0.012
# Lamps flicker at twice the mains' frequency, while pick-up is mostly at its odd harmonics. So a line there
# counts as flicker if it is this many times the third harmonic.
_FLICKER_RATIO = 1.5
_SHIELD = "Shield the detectors and close the enclosure, then read the dark offsets and calibrate again."
_WHY_A_CHANGE = (
    "Likely causes: light that comes and goes, an amplifier that warms up, a gain switch, a shift of the "
    f"ground, or a detector that recovers slowly from light. {_SHIELD}"
)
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
        lit = by_hz.get(2 * mains_hz, none) > _FLICKER_RATIO * by_hz.get(3 * mains_hz, none)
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


def check_stray_light(darks: Sequence[DarkReading], model: BenchModel) -> Check:
    """Return the check of the largest dark signal that a steady offset of the detector does not explain."""
    if not darks:
        return Check("stray_light", None, "There is no dark reading.")
    finding = "No dark level flickers, or is higher than a detector's own offset can be."
    figures = [Figure(0.0, STRAY_LIMIT, "V", finding, "")]
    first: dict[tuple[Channel, ...], DarkReading] = {}
    for dark in darks:
        figures += _in_a_dark_step(dark)
        figures += [
            dark_rate(each, rate, variance)
            for each, rate, variance in zip(
                dark.channels, dark.volts.tolist(), dark.variance.tolist(), strict=True
            )
            if each.counted
        ]
        if (earlier := first.setdefault(dark.channels, dark)) is not dark:
            figures += _between_dark_steps(earlier, dark, model)
    return judge("stray_light", figures + [each for drift in model.drifts for each in _in_the_states(drift)])


def _in_a_dark_step(dark: DarkReading) -> Iterator[Figure]:
    if flicker := max(dark.lines(flicker=True), default=None):
        swing = 2 * flicker.volts
        finding = f"{flicker.signal} flickers at {flicker.hz:.0f} Hz, by {millivolts(swing)} peak to peak."
        advice = f"Likely causes: room lights, or the ripple of a power supply. {_SHIELD}"
        yield Figure(swing, STRAY_LIMIT, "V", finding, advice, remedy=_REMEDY)
    analog = [not channel.counted for channel in dark.channels]
    beyond = (dark.volts - [channel.dark_volts for channel in dark.channels]) * analog
    modes = [level for level, each in zip(beyond, dark.channels, strict=True) if is_mode(each.signal)]
    if beyond.max() > _LARGEST_OFFSET_VOLTS or (len(modes) > 2 and np.median(modes) > _LARGEST_SHARED_VOLTS):
        volts, signal = float(beyond.max()), dark.channels[int(beyond.argmax())].signal
        finding = f"{signal} reads {millivolts(volts)} with both sources off."
        advice = (
            f"Likely causes: room light, a shutter that leaks, or the detector's own offset. {_SHIELD} "
            "If it is the offset, give it as dark_volts in the bench file."
        )
        yield Figure(volts, STRAY_LIMIT, "V", finding, advice, remedy=_REMEDY)


def _between_dark_steps(earlier: DarkReading, later: DarkReading, model: BenchModel) -> Iterator[Figure]:
    drift = _ordinary_drift(model.priors.offset_volts, later.time_s - earlier.time_s)
    variances = earlier.variance + later.variance + drift
    # A dark step may follow light as closely as a dark moment does.
    recoveries = _recoveries(model.tracks[-1].layout, model.tracks[-1].forecast.sizes) if model.tracks else {}
    largest = max(recoveries.values(), default=0.0)
    for channel, volts, variance in zip(later.channels, later.volts - earlier.volts, variances, strict=True):
        if not channel.counted:
            recovery = recoveries.get(channel.signal, largest)
            yield _change(channel.signal, float(volts), "between dark readings", variance, recovery)


def _in_the_states(drift: DriftModel) -> Iterator[Figure]:
    """Yield the largest change of each mode's offset since the dark step that the calibration used."""
    layout, forecast = drift.response.layout, drift.forecast
    now = (forecast.state.mean[layout.offset] - drift.response.dark_volts)[: len(layout.modes)]
    changes = np.array([*(visit.offsets_volts for visit in drift.visits), now])
    times_s = [*(visit.time_s for visit in drift.visits), forecast.time_s]
    recoveries = _recoveries(layout, forecast.sizes)
    for n, (signal, worst) in enumerate(zip(layout.modes, np.abs(changes).argmax(axis=0), strict=True)):
        if layout.counted[n]:
            continue
        variance = forecast.state.covariance[layout.offset[n], layout.offset[n]] + _ordinary_drift(
            layout.priors.offset_volts, times_s[worst] - drift.calibration.dark_s
        )
        yield _change(
            signal, float(changes[worst, n]), "after the dark reading", variance, recoveries[signal]
        )


def _change(signal: str, volts: float, when: str, variance: float, recovery: float) -> Figure:
    """Return the figure of a change, given the variances that drift and a slow recovery would give it."""
    finding = (
        f"The dark level of {signal} {'rose' if volts > 0 else 'fell'} by {millivolts(abs(volts))} {when}."
    )
    if volts**2 > SIGNIFICANT**2 * (variance + recovery):
        doubt = ""
    elif recovery > variance:
        doubt = "The detector seems to recover slowly from light, which may be all of that."
    else:
        doubt = "An amplifier's own drift may be all of that."
    return Figure(abs(volts), STRAY_LIMIT, "V", finding, _WHY_A_CHANGE, doubt, _REMEDY)


def _recoveries(layout: StateLayout, sizes: Floats) -> dict[str, float]:
    """Return the fitted variance in V² of each signal's dark level just after light."""
    analog = (each for each, counted in zip(layout.channels, layout.counted, strict=True) if not counted)
    return {each: sizes[layout.number(Quantity.OFFSET, each, Part.RECOVERY)] for each in analog}


def _ordinary_drift(prior: DriftPrior, elapsed_s: float) -> float:
    minutes = abs(elapsed_s) / MINUTE_S
    return prior.walk**2 * minutes + (prior.rate * minutes) ** 2
