"""Predict the highest power on each channel, from the steps recorded so far."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.records.steps import Step

MARGIN = 1.2
"""The factor kept free above a peak. It is chosen to allow for laser drift, realignment and power changes."""


@dataclass(frozen=True)
class Peak:
    """The highest power to expect on one channel."""

    watts: float
    """The power in W, including the offset and the noise, which a higher gain amplifies too."""
    in_sweep: bool
    """Whether the peak comes in the scale sweep, and not in a calibration or a scene."""
    whole_watts: float = 0.0
    """The highest total power, in W."""
    linear_volts: float = math.inf
    """The highest output at which the detector is linear enough, if it was measured to be nonlinear."""


def predicted_peaks(
    config: BenchConfig,
    steps: Iterable[Step],
    known: Conversion | None = None,
    linear_volts: Mapping[str, float] | None = None,
) -> dict[str, Peak]:
    """Return the peak of each signal.

    It allows for a scale sweep with the brightest source, and for a scene with all the light at any position
    that a calibration or a scene has visited. `known` has the counters' measured detectors and efficiencies.
    `linear_volts` has that figure of `Peak` for each nonlinear detector.
    """
    detectors, efficiencies = {}, {}
    if known is not None and known.counted:
        detectors = {known.signals[column]: each for column, each in known.counted.items()}
        gains = zip(known.channels, known.volts_per_watt.tolist(), strict=True)
        efficiencies = {each.signal: gain / each.volts_per_watt for each, gain in gains}
    signals = tuple(config.layouts[MEASUREMENT])
    shares, riding = np.zeros((2, len(signals))), np.zeros(len(signals))
    brightest = whole = 0.0
    conversion = None
    for step in steps:
        if step.layout != MEASUREMENT or not step.readings:
            continue
        means = np.array([reading.volts.mean(axis=0) for reading in step.readings])
        if step.kind == "dark":
            stated = Conversion(step.channels, detectors=detectors)
            offsets = dict(zip(stated.signals, stated.linear(means[0]).tolist(), strict=True))
            conversion = Conversion(step.channels, offsets, detectors=detectors).with_efficiencies(
                efficiencies
            )
        if conversion is None or conversion.channels != step.channels:
            continue
        columns = [conversion.column(signal) for signal in signals]
        # Each mean is a reading of its own, for the correction of dead time.
        light = np.abs(conversion.watts(means[:, None]))[:, 0, columns]
        peaks = np.array([reading.peak_volts for reading in step.readings]) / conversion.volts_per_watt
        analog = [column not in conversion.counted for column in columns]
        riding = np.maximum(riding, analog * (peaks[:, columns] - light).max(axis=0))
        total, on = (
            np.abs(conversion.total_watts(means[:, None]))[:, 0],
            np.array([each.sources_on for each in step.readings]),
        )
        lit = on.any(axis=1) & (1e6 * total > config.safety.dark_below_uw)
        row = int(step.kind == "scale")
        shares[row] = np.maximum(shares[row], _most(light[lit] / total[lit, None]))
        alone = [float(_most(total[on[:, source] & ~on[:, 1 - source]])) for source in (0, 1)]
        brightest = max(brightest, *alone)
        whole = max(whole, float(total.max()), 0.0 if step.kind == "scale" else sum(alone))
    measuring, sweeping = shares * np.array([[whole], [brightest]]) + riding
    return {
        signal: Peak(
            float(max(measured, swept)),
            bool(swept > measured),
            whole,
            (linear_volts or {}).get(signal, math.inf),
        )
        for signal, measured, swept in zip(signals, measuring, sweeping, strict=True)
    }


def _most(values: Floats) -> Floats:
    return np.asarray(values.max(axis=0, initial=0.0))
