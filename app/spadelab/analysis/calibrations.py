"""A calibration step, turned into curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from spadelab.analysis.conversion import Conversion
from spadelab.analysis.geometry import SOURCE_LABELS, Geometry, displacement
from spadelab.analysis.truth import TruthFrame
from spadelab.arrays import Floats
from spadelab.inference.curves import Curves
from spadelab.records.steps import Reading, Step
from spadelab_drivers.protocols import QuadrantDetector

_QUADRANT_DEGREE = 5
_SAME_SOURCE_WITHIN = 20.0


@dataclass(frozen=True, eq=False)
class SourceSeries:
    x: Floats
    fractions: Floats
    """Shaped (positions, bins, modes)."""
    time_s: Floats
    watts: float
    quadrant: Polynomial
    """From the quadrant's displacement to this series' x."""
    position_error: float
    """From how the stage and the quadrant disagree along the sweep, each taking half the blame."""
    true_x: Floats
    """NaN unless simulated. For scoring only."""

    @classmethod
    def from_readings(
        cls,
        readings: Sequence[Reading],
        source: int,
        conversion: Conversion,
        geometry: Geometry,
        quadrant: QuadrantDetector,
        truth: TruthFrame | None,
    ) -> "SourceSeries":
        frame = geometry.sources[source]
        by_stage = np.array([frame.x(reading.stage_mm[source]) for reading in readings])
        displacements = np.array([displacement(reading, conversion, quadrant) for reading in readings])
        # The stage gives the spacing, and the quadrant tells how far the beam has wandered as a whole.
        wander = frame.quadrant(displacements) - by_stage
        x = by_stage + wander.mean()
        volts = np.array([reading.volts for reading in readings])
        return cls(
            x,
            conversion.fractions(volts),
            np.array([reading.time_s for reading in readings]),
            float(conversion.total_watts(volts).mean()),
            Polynomial.fit(displacements, x, min(_QUADRANT_DEGREE, len(x) - 2)),
            _slow_part(wander) / np.sqrt(2),
            np.array([np.nan if truth is None else truth.position(each, source) for each in readings]),
        )


def _slow_part(series: Floats) -> float:
    """The standard deviation without the white noise, which a fit averages away."""
    return float(np.sqrt(max(series.var() - np.diff(series).var() / 2, 0.0)))


@dataclass(frozen=True, eq=False)
class MeasuredCalibration:
    curves: Curves
    series: tuple[SourceSeries, ...]
    geometry: Geometry
    conversion: Conversion
    dark_s: float
    """When the dark offsets behind it were read."""
    time_s: float
    p: float | None
    """The imbalance that had been set."""

    @cached_property
    def identical(self) -> bool:
        """Whether the modes cannot tell the sources apart, so that (−d, c, 1 − p) is the same scene."""
        return self.contrast < _SAME_SOURCE_WITHIN

    @property
    def brighter(self) -> int:
        return int(self.series[1].watts > self.series[0].watts)

    @property
    def contrast(self) -> float:
        """How much the sources' curves differ, over the noise of a bin, beyond what drift would explain."""
        curves, brighter = self.curves, self.series[self.brighter]
        x = np.linspace(-0.8, 0.8, 17) * curves.sources[0].half_range
        differences, slopes = curves.response(0, x) - curves.response(1, x), curves.slope(0, x)
        left = [
            difference
            - (drift := np.column_stack([slope, slope * x])) @ np.linalg.lstsq(drift, difference)[0]
            for difference, slope in zip(differences.T, slopes.T, strict=True)
        ]
        # Gains drift too, which sets a floor however quiet the detectors are.
        noise = np.hypot(
            brighter.fractions.std(axis=1).mean(axis=0), 1e-4 * brighter.fractions.mean(axis=(0, 1))
        )
        return float(np.linalg.norm(np.sqrt(np.mean(np.square(left), axis=1)) / np.maximum(noise, 1e-6)))

    def as_model(self, curves: Curves) -> Curves:
        """From these curves or a corrected copy. Identical sources share the better measured ones."""
        return Curves(curves.modes, [curves.sources[self.brighter]]) if self.identical else curves

    @classmethod
    def from_step(
        cls,
        step: Step,
        conversion: Conversion,
        geometry: Geometry,
        quadrant: QuadrantDetector,
        dark_s: float,
        p: float | None,
        truth: TruthFrame | None,
    ) -> "MeasuredCalibration":
        series = tuple(
            SourceSeries.from_readings(step.labelled(label), source, conversion, geometry, quadrant, truth)
            for source, label in enumerate(SOURCE_LABELS)
        )
        curves = Curves.fit(conversion.modes, [(each.x, each.fractions.mean(axis=1)) for each in series])
        return cls(curves, series, geometry, conversion, dark_s, step.finished_s, p)
