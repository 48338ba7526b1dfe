"""One source at a known place, compared with what its calibration predicts there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from spadelab.analysis.calibration.geometry import displacement
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.calibration.vibration import Sway
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, on_second_demultiplexer
from spadelab.inference.responses.curves import Curves
from spadelab.records.steps import Reading
from spadelab_drivers.protocols import QuadrantDetector

# How far a gain or an offset may plausibly have moved, so that a fit to few anchors stays sensible.
_PLAUSIBLE_ORIGIN, _PLAUSIBLE_GAIN, _PLAUSIBLE_OFFSET_VOLTS = 0.1, 0.01, 0.002
_PLAUSIBLE_SHAPE = 1e-4
_DARK_FLOOR_VOLTS = 1e-5
_ONE_STATE_MISFIT = 6.0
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
    wander: float = 0.0
    """`x`, less where the stage puts the beam."""
    sway: Sway = field(default_factory=Sway)

    def curve_error(self, curves: Curves) -> Floats:
        """The covariance that the calibration's polynomials have here."""
        error = curves.sources[self.source].error_covariance([self.x], [1.0])
        return error + 1e-18 * np.eye(len(error))


@dataclass(frozen=True, eq=False)
class DarkLevels:
    """The modes with both sources off. It tells an offset from a change in the curves, which p depends on."""

    time_s: float
    volts: Floats
    """Over those of the calibration's dark reading."""
    variance: Floats
    quadrant: tuple[float, float]
    """The same two of the quadrant's X, whose offset would pass for a move of the fainter source."""


def read_darkness(
    readings: Sequence[Reading], calibration: MeasuredCalibration, rate_hz: float
) -> DarkLevels | None:
    """From those of a visit's readings that are dark, if any."""
    conversion, levels, variances = calibration.conversion, [], []
    if not (dark := [each for each in readings if not any(each.sources_on)]):
        return None
    for reading in dark:
        volts, unsure = conversion.without_hum(reading.volts, rate_hz)
        early, late = (half.mean(axis=0) for half in np.array_split(volts, 2))
        levels.append((early + late) / 2 - conversion.dark_volts)
        # A detector may still be recovering from the light.
        variances.append(np.maximum(volts.var(axis=0) / len(volts), (early - late) ** 2 / 4) + unsure)
    columns = [conversion.column(mode) for mode in conversion.modes]
    variance = (
        np.maximum(np.mean(variances, axis=0), np.var(levels, axis=0)) / len(dark) + _DARK_FLOOR_VOLTS**2
    )
    time_s = float(np.mean([each.time_s for each in dark]))
    level, across = np.mean(levels, axis=0), conversion.column(QUADRANT_X)
    return DarkLevels(time_s, level[columns], variance[columns], (level[across], variance[across]))


def read_anchors(
    readings: Sequence[Reading],
    calibration: MeasuredCalibration,
    quadrant: QuadrantDetector,
    rate_hz: float | None = None,
) -> list[Anchor]:
    """From those of the readings that have one source alone."""
    return [
        read_anchor(each, calibration, quadrant, rate_hz) for each in readings if sum(each.sources_on) == 1
    ]


def read_anchor(
    reading: Reading,
    calibration: MeasuredCalibration,
    quadrant: QuadrantDetector,
    rate_hz: float | None = None,
) -> Anchor:
    """With the calibration's dark offsets, so that a change of offset shows in the residual."""
    source, conversion, curves = reading.sources_on.index(True), calibration.conversion, calibration.curves
    volts, unsure = conversion.without_hum(reading.volts, rate_hz)
    x = float(
        calibration.series[source].quadrant(displacement(replace(reading, volts=volts), conversion, quadrant))
    )
    fractions, watts = conversion.fractions(volts), float(conversion.total_watts(volts).mean())
    mean, slope = fractions.mean(axis=0), curves.slope(source, x)
    # The quadrant's noise acts as an error in x, and a motion that it sees too cancels.
    seen, total = (conversion.light_volts(volts, each) for each in (QUADRANT_X, QUADRANT_SUM))
    along = slope * math.copysign(x_per_ratio(calibration, source), calibration.series[source].quadrant_slope)
    left = fractions - np.outer(seen / total, along)
    left -= left.mean(axis=0)
    covariance = left.T @ left / (len(left) * max(len(left) - 1, 1))
    covariance += calibration.series[source].unseen_shake ** 2 * np.outer(slope, slope)
    if conversion.hum is not None:
        covariance += conversion.in_fractions(unsure, mean, watts)
        covariance += unsure[conversion.column(QUADRANT_X)] / total.mean() ** 2 * np.outer(along, along)
    wander = x - calibration.geometry.sources[source].x(reading.stage_mm[source])
    sway = calibration.sway_in([reading], np.array([x])) if source == calibration.brighter else Sway()
    residual = mean - curves.response(source, x)
    return Anchor(source, x, reading.time_s, watts, residual, covariance, wander, sway)


def x_per_ratio(calibration: MeasuredCalibration, source: int) -> float:
    """How far the beam seems to move for a change of X/SUM, near the quadrant's centre."""
    return float(abs(calibration.series[source].quadrant_slope) * np.sqrt(np.pi / 8))


def demultiplexer_of_each(modes: Sequence[str]) -> Floats:
    """(modes, 2): a one where the mode belongs to the first or to the second demultiplexer."""
    return np.array([(0.0, 1.0) if on_second_demultiplexer(mode) else (1.0, 0.0) for mode in modes])


def shape_changes(curves: Curves, source: int, x: Floats, terms: int) -> Floats:
    """(x, modes, modes × terms): what a small change of a mode's amplitude does, as a series in x.

    This stands for whatever else drifts, such as a beam's height or its waist.
    """
    series = (x[:, None] / _TYPICAL_X) ** np.arange(terms) * _TERM_WEIGHTS[:terms]
    changes = _amplitudes(curves, source)[None, :, :, None] * series[:, None, None]
    return np.asarray(changes.reshape(len(x), len(curves.modes), -1))


@lru_cache(maxsize=4)
def _amplitudes(curves: Curves, source: int) -> Floats:
    typical = np.abs(curves.response(source, _TYPICAL_X * np.array([-1.0, 0.0, 1.0]))).mean(axis=0)
    return np.diag(2 * np.sqrt(typical))


def beyond_linear(curves: Curves, source: int, x: Floats, origins: Floats) -> Floats:
    """What moving the demultiplexers to `origins` does to the curves, less its first order: (x, modes)."""
    belongs = demultiplexer_of_each(curves.modes)
    own = belongs @ origins
    response, first, second = curves.response(source, x - np.array([0.0, *origins])[:, None])
    moved = np.where(belongs[:, 1], second, first)
    return np.asarray(moved - response + own * curves.slope(source, x))


@dataclass(frozen=True)
class VisitFit:
    """The simplest account of one visit: both origins, and a gain and an offset for each mode."""

    time_s: float
    origins: Floats
    gains: Floats
    offsets_volts: Floats
    misfit: float
    """What that account leaves unexplained, and how implausible it is itself, in standard deviations."""

    @property
    def of_one_state(self) -> bool:
        """False if the bench may have changed between the visit's readings."""
        return self.misfit < _ONE_STATE_MISFIT


def fit_visit(anchors: Sequence[Anchor], calibration: MeasuredCalibration) -> VisitFit:
    curves, conversion = calibration.curves, calibration.conversion
    count = len(curves.modes)
    volts_per_watt = conversion.volts_per_watt[[conversion.column(mode) for mode in curves.modes]]
    sizes = [_PLAUSIBLE_ORIGIN, _PLAUSIBLE_GAIN, _PLAUSIBLE_OFFSET_VOLTS, _PLAUSIBLE_SHAPE]
    plausible = np.repeat(sizes, [2, count, count, 4 * count])
    whiteners, rows = [], []
    for anchor in anchors:
        whiteners.append(np.linalg.inv(np.linalg.cholesky(anchor.covariance + anchor.curve_error(curves))))
        shapes = shape_changes(curves, anchor.source, np.array([anchor.x]), 2)[0]
        effects = [
            -curves.slope(anchor.source, anchor.x)[:, None] * demultiplexer_of_each(curves.modes),
            np.diag(curves.response(anchor.source, anchor.x)),
            np.diag(1 / (volts_per_watt * anchor.watts)),
            *(shapes * (n == anchor.source) for n in (0, 1)),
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
    misfit = float(np.sqrt((np.sum((target - design @ changes) ** 2) + changes @ changes) / len(target)))
    origins, gains, offsets, _ = np.split(changes * plausible, [2, 2 + count, 2 + 2 * count])
    return VisitFit(float(np.mean([each.time_s for each in anchors])), origins, gains, offsets, misfit)
