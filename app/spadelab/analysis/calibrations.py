"""A calibration step, turned into curves."""

from collections.abc import Sequence
from dataclasses import dataclass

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
