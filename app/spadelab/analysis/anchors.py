"""One source at a known place, compared with what its calibration predicts there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.calibrations import MeasuredCalibration
from spadelab.analysis.geometry import displacement
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, on_second_demultiplexer
from spadelab.inference.curves import Curves
from spadelab.records.steps import Reading
from spadelab_drivers.protocols import QuadrantDetector

# How far a gain or an offset may plausibly have moved, so that a fit to few anchors stays sensible.
_PLAUSIBLE_ORIGIN, _PLAUSIBLE_GAIN, _PLAUSIBLE_OFFSET_VOLTS = 0.1, 0.01, 0.002
_PLAUSIBLE_SHAPE = 1e-4
_TYPICAL_X = 0.1
_TERM_WEIGHTS = np.array([1.0, 0.7, 0.2])


@dataclass(frozen=True, eq=False)
class Anchor:
    source: int
    x: float
    """From the quadrant detector."""
    time_s: float
    watts: float
    residual: Floats
    """Measured less predicted fractions."""
    covariance: Floats
    """Of that residual, from the reading's own noise."""


def read_anchor(reading: Reading, calibration: MeasuredCalibration, quadrant: QuadrantDetector) -> Anchor:
    """With the calibration's dark offsets, so that a change of offset shows in the residual."""
    source, conversion = reading.sources_on.index(True), calibration.conversion
    series = calibration.series[source]
    x = float(series.quadrant(displacement(reading, conversion, quadrant)))
    fractions = conversion.fractions(reading.volts)
    # The quadrant's noise acts as an error in x.
    x_noise = _quadrant_noise(reading, calibration, source)
    slope = calibration.curves.slope(source, x)
    covariance = (np.cov(fractions.T) + x_noise**2 * np.outer(slope, slope)) / len(fractions)
    residual = fractions.mean(axis=0) - calibration.curves.response(source, x)
    watts = float(conversion.total_watts(reading.volts).mean())
    return Anchor(source, x, reading.time_s, watts, residual, covariance)


def _quadrant_noise(reading: Reading, calibration: MeasuredCalibration, source: int) -> float:
    volts = calibration.conversion.light_volts
    ratio = volts(reading.volts, QUADRANT_X) / volts(reading.volts, QUADRANT_SUM)
    return float(ratio.std() * x_per_ratio(calibration, source))


def x_per_ratio(calibration: MeasuredCalibration, source: int) -> float:
    """How far the beam seems to move for a change of X/SUM, near the quadrant's centre."""
    return float(abs(calibration.series[source].quadrant.deriv()(0.0)) * np.sqrt(np.pi / 8))


def demultiplexer_of_each(modes: Sequence[str]) -> Floats:
    """(modes, 2): a one where the mode belongs to the first or to the second demultiplexer."""
    second = np.array([on_second_demultiplexer(mode) for mode in modes], dtype=float)
    return np.column_stack([1 - second, second])


def shape_changes(curves: Curves, source: int, x: Floats, terms: int) -> Floats:
    """(x, modes, modes × terms): what a small change of a mode's amplitude does, as a series in x.

    This stands for whatever else drifts, such as a beam's height or its waist.
    """
    typical = np.abs(curves.response(source, _TYPICAL_X * np.array([-1.0, 0.0, 1.0]))).mean(axis=0)
    series = np.vander(x / _TYPICAL_X, terms, increasing=True) * _TERM_WEIGHTS[:terms]
    changes = np.diag(2 * np.sqrt(typical))[None, :, :, None] * series[:, None, None]
    return np.asarray(changes.reshape(len(x), len(typical), -1))


def beyond_linear(curves: Curves, source: int, x: Floats, origins: Floats) -> Floats:
    """What moving the demultiplexers to `origins` does to the curves, less its first order: (x, modes)."""
    change = np.zeros((len(x), len(curves.modes)))
    response, slope = curves.response(source, x), curves.slope(source, x)
    for belongs, origin in zip(demultiplexer_of_each(curves.modes).T, origins, strict=True):
        change += belongs * (curves.response(source, x - origin) - response + origin * slope)
    return change


@dataclass(frozen=True)
class AnchorCheck:
    """The simplest account of one visit: both origins, and a gain and an offset for each mode."""

    time_s: float
    origins: Floats
    gains: Floats
    offsets_volts: Floats
    misfit: float
    """What that account leaves unexplained, in standard deviations of the anchors' noise."""


def check_anchors(anchors: Sequence[Anchor], calibration: MeasuredCalibration) -> AnchorCheck:
    curves, conversion = calibration.curves, calibration.conversion
    count = len(curves.modes)
    volts_per_watt = conversion.volts_per_watt[[conversion.column(mode) for mode in curves.modes]]
    sizes = [_PLAUSIBLE_ORIGIN, _PLAUSIBLE_GAIN, _PLAUSIBLE_OFFSET_VOLTS, _PLAUSIBLE_SHAPE]
    plausible = np.repeat(sizes, [2, count, count, 4 * count])
    whiteners, rows = [], []
    for anchor in anchors:
        fit_error = curves.sources[anchor.source].error_covariance([anchor.x], [1.0])
        whiteners.append(
            np.linalg.inv(np.linalg.cholesky(anchor.covariance + fit_error + 1e-18 * np.eye(count)))
        )
        effects = [
            -curves.slope(anchor.source, anchor.x)[:, None] * demultiplexer_of_each(curves.modes),
            np.diag(curves.response(anchor.source, anchor.x)),
            np.diag(1 / (volts_per_watt * anchor.watts)),
            *(shape_changes(curves, n, np.array([anchor.x]), 2)[0] * (n == anchor.source) for n in (0, 1)),
        ]
        rows.append(whiteners[-1] @ np.hstack(effects) * plausible)
    design = np.vstack(rows)
    solver = np.linalg.solve(design.T @ design + np.eye(len(plausible)), design.T)
    changes = np.zeros(len(plausible))
    for _ in range(3):
        origins = (changes * plausible)[:2]
        linear = [
            each.residual - beyond_linear(curves, each.source, np.array([each.x]), origins)[0]
            for each in anchors
        ]
        target = np.concatenate([whitener @ each for whitener, each in zip(whiteners, linear, strict=True)])
        changes = solver @ target
    freedom = max(len(target) - np.trace(design @ solver), 1.0)
    misfit = float(np.sqrt(np.sum((target - design @ changes) ** 2) / freedom))
    origins, gains, offsets, _ = np.split(changes * plausible, [2, 2 + count, 2 + 2 * count])
    return AnchorCheck(float(np.mean([each.time_s for each in anchors])), origins, gains, offsets, misfit)
