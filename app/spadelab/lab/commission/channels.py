"""Measures each channel's offset, noise, mains hum and headroom."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.detectors.conversion import SATURATED_ABOVE
from spadelab.analysis.detectors.hum import Hum, find_hum
from spadelab.arrays import Floats
from spadelab.bench.doctor import Severity
from spadelab.bench.signals import TOTAL
from spadelab.inference.responses.counting_detector import CountingDetector
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.commission.timing import read
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import BadSignal

# The thresholds below are chosen values.
_DARK_S = 1.0
COUNTED_READING_S = 0.1
"""The duration of a reading on counters: 1,000 counts, or 3% of noise, at 10,000 counts per second."""
_THRESHOLD_VOLTS = 0.002
"""A smaller change does not count as light, however low the noise."""
_NOTABLE_OFFSET_VOLTS = 0.1
"""A larger offset is pointed out, as it suggests stray light or a floating input."""
_NOTABLE_NOISE_VOLTS = 0.005
"""More noise (rms) is pointed out, as it suggests a bad cable or supply."""


@dataclass(frozen=True)
class DarkReading:
    """The inputs with both sources closed.

    Arrays are (inputs,), in the order of the layout's columns, whichever cable is on each. The values of a
    counted column are in counts per second.
    """

    volts: Floats
    """The mean level."""
    noise_volts: Floats
    """The root-mean-square noise, without the hum."""
    hum: Hum | None
    """The hum of the analog columns."""
    rate_hz: float
    detectors: tuple[CountingDetector | None, ...]
    """Each column's single-photon detector, or None for an analog one."""

    @property
    def threshold_volts(self) -> Floats:
        """The smallest change of each input that counts as light.

        It is 2 mV plus three times the noise, or five times the shot noise of one counted reading.
        """
        counted = [each is not None for each in self.detectors]
        shot_noise_hz = np.sqrt(np.abs(self.volts) * COUNTED_READING_S + 1) / COUNTED_READING_S
        return np.where(counted, 5 * shot_noise_hz, _THRESHOLD_VOLTS + 3 * self.noise_volts)

    def light(self, means: Floats) -> Floats:
        """Return mean readings (..., inputs) less the dark level. Counts become photons per second."""
        light = means - self.volts
        for column, detector in enumerate(self.detectors):
            if detector is not None:
                light[..., column] = detector.photon_rate(means[..., column]) - detector.photon_rate(
                    self.volts[column]
                )
        return light

    def only(self, chosen: NDArray[np.bool_]) -> "DarkReading":
        """Return the reading of the columns that are marked in `chosen` (inputs,)."""
        detectors = tuple(self.detectors[column] for column in np.flatnonzero(chosen))
        return replace(
            self, volts=self.volts[chosen], noise_volts=self.noise_volts[chosen], detectors=detectors
        )

    def whole_bins(self, bins: int) -> int:
        """Return `bins`, raised to span whole periods of the mains if there is hum."""
        return max(bins, 1) if self.hum is None else self.hum.whole_bins(bins, self.rate_hz)

    def strongest_line(self, column: int) -> tuple[float, float] | None:
        """Return the peak volts and the frequency in Hz of a column's strongest hum line, or None."""
        if (hum := self.hum) is None:
            return None
        lines = zip(hum.volts[:, column].tolist(), hum.frequencies_hz, strict=True)
        return max((line for line in lines if hum.is_significant(line[1])[column]), default=None)


def read_dark(rig: Rig) -> DarkReading:
    """Record one second, and return its offsets, noise and hum. The sources must be closed already."""
    rate_hz = rig.bench.stream.rate_hz
    volts = read(rig, round(_DARK_S * rate_hz)).volts
    if not np.isfinite(volts).all():
        raise BadSignal("DAQ", "it returned samples that are not numbers", "Reset it in NI MAX")
    detectors = tuple(
        CountingDetector(each.dead_time_s, each.afterpulsing, each.afterpulse_s) if each.counted else None
        for each in rig.bench.config.channels(rig.bench.layout)
    )
    analog, noise_volts = [each is None for each in detectors], volts.std(axis=0)
    hum = find_hum(volts[:, analog], rate_hz) if any(analog) else None
    # The segments are short, so that drift of the mains' phase or of an offset does not count as noise.
    segments = [each if hum is None else hum.removed(each)[0] for each in np.array_split(volts[:, analog], 5)]
    noise_volts[analog] = np.sqrt(np.mean([each.var(axis=0) for each in segments], axis=0))
    return DarkReading(volts.mean(axis=0), noise_volts, hum, rate_hz, detectors)


def set_offsets(outcome: CommissioningResult, columns: Mapping[str, int], offsets_volts: Floats) -> None:
    """Set each signal's `dark_volts`, in every layout that has the same detector at the same gain."""
    for signal, column in columns.items():
        for name, setting in outcome.analog_settings(signal).items():
            if setting.photodiode() == outcome.analog[signal].photodiode():
                outcome.values["layouts", name, signal, "dark_volts"] = round(float(offsets_volts[column]), 4)


def describe_channels(
    outcome: CommissioningResult, columns: Mapping[str, int], dark: DarkReading, leaked: Floats
) -> None:
    """Report each channel's offset, noise and hum.

    `columns` gives each signal's column. `leaked` is the part of the dark level, in volts (inputs,), that is
    light leaking past the shutters.
    """
    inputs = [each.input for each in outcome.analog.values()]
    for signal, column in columns.items():
        offset, noise = float(dark.volts[column] - leaked[column]), float(dark.noise_volts[column])
        hum_volts, hum_hz = dark.strongest_line(column) or (0.0, None)
        outcome.record_figures("noise_volts", **{signal: noise})
        outcome.record_figures("hum_volts", **{signal: hum_volts})
        text = f"Offset {1e3 * offset:+.1f} mV, noise {1e3 * noise:.2f} mV rms, "
        text += "no hum." if hum_hz is None else f"hum {1e3 * hum_volts:.2f} mV peak at {hum_hz:.0f} Hz."
        advice = ""
        if abs(offset) > _NOTABLE_OFFSET_VOLTS:
            advice += (
                " So large an offset may be stray light, an open beam, or an input with no ground reference."
            )
        if noise > _NOTABLE_NOISE_VOLTS:
            advice += " That is noisy: check the cable and the detector's supply."
        if hum_volts > 3 * noise:
            advice += " The hum exceeds the noise: look for a ground loop."
        outcome.report(
            f"ai{inputs[column]} {signal}", text + advice, Severity.NOTE if advice else Severity.OK
        )
    if dark.hum is not None and dark.hum.mains_hz is not None:
        outcome.record_figures("samples", mains_hz=dark.hum.mains_hz)


def saturates(
    outcome: CommissioningResult,
    columns: Mapping[str, int],
    peak_volts: Floats,
    ranges_volts: tuple[float, ...],
) -> bool:
    """Report each input that saturates even at the DAQ's widest range, and return whether there is one."""
    layout, found = outcome.analog, False
    inputs = [each.input for each in layout.values()]
    for signal, column in columns.items():
        limit_volts = min(layout[signal].photodiode().saturation_volts, max(ranges_volts))
        if peak_volts[column] >= SATURATED_ABOVE * limit_volts:
            text = f"One source alone saturates it, at {limit_volts:g} V. Lower its gain, or the light."
            outcome.report(f"ai{inputs[column]} {signal}", text, Severity.FAILED)
            found = True
    return found


def widen_ranges(
    outcome: CommissioningResult,
    columns: Mapping[str, int],
    peak_volts: Floats,
    ranges_volts: tuple[float, ...],
) -> None:
    """Widen each input range that the peak would clip, to twice the peak if the DAQ allows it."""
    for signal, column in columns.items():
        range_volts, peak = outcome.analog[signal].range_volts, float(peak_volts[column])
        if peak >= SATURATED_ABOVE * range_volts:
            wider = min((each for each in ranges_volts if each >= 2 * peak), default=max(ranges_volts))
            for name, setting in outcome.analog_settings(signal).items():
                if setting.range_volts < wider:
                    outcome.values["layouts", name, signal, "range_volts"] = min(wider, 10.0)
            text = f"It reaches {peak:.1f} V, which its range of ±{range_volts:g} V would clip."
            outcome.report(signal, text, Severity.NOTE)


def set_dark_level(outcome: CommissioningResult, leaked_volts: float) -> None:
    """Raise `dark_below_uw`, so that the light which leaks past the closed shutters counts as dark."""
    setting = outcome.analog[TOTAL]
    transmission = outcome.values.get(
        ("layouts", outcome.layout, TOTAL, "transmission"), setting.transmission
    )
    volts_per_watt = setting.photodiode().volts_per_watt * transmission / setting.transmission
    # The factor 3 leaves room for a plan that raises the power.
    outcome.raise_to(("safety", "dark_below_uw"), 1e6 * 3 * abs(leaked_volts) / volts_per_watt)
