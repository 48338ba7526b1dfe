"""Fit each source's response curves to the sweeps of a calibrate step, leaving out faulty points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from spadelab.analysis.calibration.geometry import SOURCE_LABELS, Geometry, displacement
from spadelab.analysis.calibration.truth import TruthFrame
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.outliers import screen
from spadelab.inference.responses.polynomials import SourceCurves
from spadelab.records.steps import Reading, Step
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.protocols import QuadrantDetector

_QUADRANT_DEGREE = 5
# A chosen share of the sweep's span: a working quadrant sees all of it, and a dead one none.
_LEAST_SPAN_SEEN = 0.1
# A chosen limit on `MeasuredCalibration.contrast`, below which the sources count as identical.
_SAME_SOURCE_WITHIN = 20.0
# Chosen limits. A point is left out if quadrant and stage disagree by more than this many robust standard
# deviations and by more than this distance in w0.
_ASTRAY_SIGMAS, _ASTRAY_BEYOND = 10.0, 1e-3
# In w0. The scale step's points are about 0.05 apart near the axis. A faint source takes those up to one
# point beyond the calibration's range, and at least those of this half-range, which are enough for a fit.
_SCALE_STEP_SPACING, _LEAST_HALF_RANGE = 0.06, 0.2


class CurvesFrom(StrEnum):
    """Where the points of a source's curves were measured. Each value completes "Its curves come from"."""

    OWN_SWEEP = "its own sweep"
    SCALE_STEP = "its sweep in the scale step, since it is now too faint for one"
    OTHER_SOURCE = "the other source's sweep, since it has no stage"


class ScaleSweeps(NamedTuple):
    """Readings of the scale step, in which both sources were bright, with what is needed to convert them."""

    readings: Sequence[Reading]
    conversion: Conversion
    rate_hz: float

    def within(self, half_ranges: Sequence[float], geometry: Geometry) -> "ScaleSweeps":
        """Return the points of each source's sweep that lie within its half-range of the axis, in w0."""
        near = [
            each
            for source, (label, frame) in enumerate(zip(SOURCE_LABELS, geometry.sources, strict=True))
            for each in self.readings
            if each.label == label and abs(frame.x(each.stage_mm[source])) <= half_ranges[source]
        ]
        return self._replace(readings=near)


class FaintSource(NamedTuple):
    """A source that is too faint to be read alone: its index, its power in W, and its earlier sweep."""

    source: int
    watts: float
    scale_sweeps: ScaleSweeps


@dataclass(frozen=True, eq=False)
class SourceSeries:
    """The calibration sweep of one source, without its faulty points."""

    x: Floats
    """The source's positions in w0, shaped (positions,)."""
    fractions: Floats
    """The mode fractions, shaped (positions, bins, modes)."""
    time_s: Floats
    """The time of each position, on the bench's clock."""
    watts: float
    """The source's mean power in W."""
    quadrant: Polynomial | None
    """The polynomial that converts the quadrant detector's displacement to this sweep's x, or None."""
    true_x: Floats
    """The simulator's true positions, for scoring only. They are NaN on hardware."""
    wander: float = 0.0
    """The mean position according to the quadrant less that according to the stage, in w0."""
    left_out: tuple[str, ...] = ()
    """A description of each point that was left out."""
    spoilt: str = ""
    """Why the sweep cannot be trusted. Empty if it can."""
    curves_from: CurvesFrom = CurvesFrom.OWN_SWEEP

    @cached_property
    def quadrant_slope(self) -> float:
        """The slope of `quadrant` at zero displacement, in w0 per beam radius. NaN without one."""
        return np.nan if self.quadrant is None else float(self.quadrant.deriv()(0.0))

    @classmethod
    def from_readings(
        cls,
        readings: Sequence[Reading],
        source: int,
        conversion: Conversion,
        geometry: Geometry,
        quadrant: QuadrantDetector,
        truth: TruthFrame | None,
        rate_hz: float | None = None,
    ) -> "SourceSeries":
        """Build the sweep from the readings of one source. Raise `BadSignal` if the quadrant is dead."""
        frame = geometry.sources[source]
        readings = [replace(each, volts=conversion.without_hum(each.volts, rate_hz)[0]) for each in readings]
        by_stage = np.array([frame.x(reading.stage_mm[source]) for reading in readings])
        located = np.array([geometry.locate(reading, conversion, quadrant) for reading in readings])
        _require_quadrant_follows(located, by_stage)
        # The stage gives the spacing, and the quadrant tells how far the beam has wandered as a whole.
        wander = located - by_stage
        volts = np.array([reading.volts for reading in readings])
        flux = conversion.relative_flux(conversion.total_watts(volts).mean(axis=1))
        fractions = conversion.fractions(volts) * flux[:, None, None]
        keep, left_out, spoilt = np.ones(len(readings), bool), list[str](), ""
        if frame.movable:
            keep, left_out, spoilt = _screened(by_stage, wander, fractions.mean(axis=1), conversion.modes)
        x, to_x = by_stage[keep] + wander[keep].mean(), frame.quadrant
        if to_x is not None and frame.movable:
            displacements = np.array([displacement(reading, conversion, quadrant) for reading in readings])
            to_x = Polynomial.fit(displacements[keep], x, min(_QUADRANT_DEGREE, len(x) - 2))
        return cls(
            x,
            fractions[keep],
            np.array([reading.time_s for reading in readings])[keep],
            float(conversion.total_watts(volts[keep]).mean()),
            to_x,
            np.array([np.nan if truth is None else truth.position(each, source) for each in readings])[keep],
            float(wander[keep].mean()),
            tuple(f"source {source + 1} at x = {words}" for words in left_out),
            spoilt and f"in the sweep of source {source + 1}, {spoilt}",
        )

    def with_curves_of(self, other: "SourceSeries") -> "SourceSeries":
        """Return the other source's sweep, raised in each mode to pass through this one's single position.

        The measurement model counts the difference between the two beams' slopes and curvatures.
        """
        there = SourceCurves.fit(other.x, other.fractions.mean(axis=1)).response(self.x.mean())
        return replace(
            self,
            x=other.x,
            fractions=other.fractions + (np.median(self.fractions.mean(axis=1), axis=0) - there),
            time_s=np.linspace(self.time_s.min(), self.time_s.max(), len(other.x)),
            true_x=np.full(len(other.x), np.nan),
            curves_from=CurvesFrom.OTHER_SOURCE,
        )


def _require_quadrant_follows(by_quadrant: Floats, by_stage: Floats) -> None:
    if not np.ptp(by_quadrant) >= _LEAST_SPAN_SEEN * np.ptp(by_stage):
        raise BadSignal("Quadrant detector", "X does not follow the stage", "Check the cable on quadrant_x")


def _screened(
    x: Floats, wander: Floats, means: Floats, modes: Sequence[str]
) -> tuple[NDArray[np.bool_], list[str], str]:
    """Return the points to keep, what is wrong with the others, and why the sweep is spoilt, if it is."""
    found = screen(x, means)
    if found.too_many:
        return (
            np.asarray(np.isfinite(means).all(axis=1)),
            [],
            f"{len(found.bad)} of {len(x)} points contradict the others",
        )
    keep = found.keep.copy()
    left_out = [
        f"{x[each.index]:+.3f} read {each.value:.4g} in {modes[each.mode]}, for {each.expected:.4g}"
        for each in found.bad
    ]
    off = np.abs(wander - np.median(wander))
    for at in np.flatnonzero(keep & (off > max(_ASTRAY_SIGMAS * 1.4826 * np.median(off), _ASTRAY_BEYOND))):
        keep[at] = False
        left_out.append(f"{x[at]:+.3f} was {off[at]:.1e} w0 from there on the quadrant")
    return keep, left_out, ""


@dataclass(frozen=True, eq=False)
class MeasuredCalibration:
    """The response curves of both sources, with the sweeps, geometry and dark offsets that they came from."""

    curves: Curves
    series: tuple[SourceSeries, ...]
    geometry: Geometry
    conversion: Conversion
    dark_s: float
    """When its dark offsets were read, on the bench's clock."""
    time_s: float
    """When the calibrate step ended, on the bench's clock."""
    p: float | None
    """The imbalance that had been set."""
    whole_periods: bool = False
    """Whether there is hum and the readings span whole periods of the mains."""
    scale_sweeps: ScaleSweeps | None = None
    """If a source was too faint for a sweep, both sources' points near the axis in the scale step."""
    layout: str = MEASUREMENT
    """The layout of cables whose readings it converts."""
    bright: "MeasuredCalibration | None" = None
    """If its curves were measured with photodiodes and carried over to counters, that calibration."""

    @property
    def flux_known(self) -> bool:
        """Whether a total-power detector measures the flux. If not, a scene's fit has a free brightness."""
        return self.conversion.has_total

    @property
    def left_out(self) -> tuple[str, ...]:
        """A description of each point that was left out of either sweep."""
        return tuple(words for series in self.series for words in series.left_out)

    @property
    def spoilt(self) -> str:
        """Why one of the sweeps cannot be trusted. Empty if both can."""
        return next(filter(None, (series.spoilt for series in self.series)), "")

    @cached_property
    def identical(self) -> bool:
        """Whether the modes cannot tell the sources apart, so that (−d, c, 1 − p) is the same scene."""
        return self.contrast < _SAME_SOURCE_WITHIN

    @property
    def brighter(self) -> int:
        """The index, 0 or 1, of the source with more power."""
        return int(self.series[1].watts > self.series[0].watts)

    @property
    def contrast(self) -> float:
        """The difference between the two sources' curves, in units of the noise of one bin.

        The part that a shift or a stretch of x would explain is removed first, since drift can cause it.
        """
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
        """Return the curves to fit scenes with, given this calibration's or a drift-corrected copy.

        Identical sources both get the curves of the brighter one, which are measured better.
        """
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
        faint: FaintSource | None = None,
    ) -> "MeasuredCalibration":
        """Fit the calibration to a calibrate step, which has no readings of a `faint` source."""
        series, earlier = [], None
        for source, label in enumerate(SOURCE_LABELS):
            if faint is None or source != faint.source:
                readings = step.labelled(label)
                own = SourceSeries.from_readings(
                    readings, source, conversion, geometry, quadrant, truth, step.rate_hz
                )
            else:
                half_ranges = [step.parameters["half_range"]] * 2
                half_ranges[source] = max(half_ranges[source], _LEAST_HALF_RANGE) + _SCALE_STEP_SPACING
                earlier = faint.scale_sweeps.within(half_ranges, geometry)
                readings = [each for each in earlier.readings if each.label == label]
                own = SourceSeries.from_readings(
                    readings, source, earlier.conversion, geometry, quadrant, truth, earlier.rate_hz
                )
                # The model refers these points to the start of this step.
                time_s = np.full(len(own.x), step.started_s)
                own = replace(own, time_s=time_s, watts=faint.watts, curves_from=CurvesFrom.SCALE_STEP)
            series.append(own)
        for source, frame in enumerate(geometry.sources):
            if not frame.movable:
                series[source] = series[source].with_curves_of(series[1 - source])
        curves = Curves.fit(conversion.modes, [(each.x, each.fractions.mean(axis=1)) for each in series])
        bins, hum = len(step.readings[0].volts), conversion.hum
        whole = hum is not None and hum.whole_bins(bins, step.rate_hz) == bins
        return cls(
            curves,
            tuple(series),
            geometry,
            conversion,
            dark_s,
            step.finished_s,
            p,
            whole,
            earlier,
            step.layout,
        )
