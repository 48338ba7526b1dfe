"""Fit each source's response curves to the sweeps of a calibrate step, leaving out faulty points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from spadelab.analysis.calibration.geometry import SOURCE_LABELS, Geometry, displacement
from spadelab.analysis.calibration.truth import TruthFrame
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.outliers import screen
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
    quadrant: Polynomial
    """The polynomial that converts the quadrant detector's displacement to this sweep's x."""
    true_x: Floats
    """The simulator's true positions, for scoring only. They are NaN on hardware."""
    wander: float = 0.0
    """The mean position according to the quadrant less that according to the stage, in w0."""
    left_out: tuple[str, ...] = ()
    """A description of each point that was left out."""
    spoilt: str = ""
    """Why the sweep cannot be trusted. Empty if it can."""

    @cached_property
    def quadrant_slope(self) -> float:
        """The slope of `quadrant` at zero displacement, in w0 per beam radius."""
        return float(self.quadrant.deriv()(0.0))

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
        displacements = np.array([displacement(reading, conversion, quadrant) for reading in readings])
        _require_quadrant_follows(frame.quadrant(displacements), by_stage)
        # The stage gives the spacing, and the quadrant tells how far the beam has wandered as a whole.
        wander = frame.quadrant(displacements) - by_stage
        volts = np.array([reading.volts for reading in readings])
        fractions = conversion.fractions(volts)
        keep, left_out, spoilt = _screened(by_stage, wander, fractions.mean(axis=1), conversion.modes)
        x = by_stage[keep] + wander[keep].mean()
        return cls(
            x,
            fractions[keep],
            np.array([reading.time_s for reading in readings])[keep],
            float(conversion.total_watts(volts[keep]).mean()),
            Polynomial.fit(displacements[keep], x, min(_QUADRANT_DEGREE, len(x) - 2)),
            np.array([np.nan if truth is None else truth.position(each, source) for each in readings])[keep],
            float(wander[keep].mean()),
            tuple(f"source {source + 1} at x = {words}" for words in left_out),
            spoilt and f"in the sweep of source {source + 1}, {spoilt}",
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

    @property
    def flux_known(self) -> bool:
        """Whether a total-power detector measures the flux. If not, a scene's fit has a free brightness."""
        return TOTAL in self.conversion.signals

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
    ) -> "MeasuredCalibration":
        """Fit the calibration to a calibrate step."""
        series = tuple(
            SourceSeries.from_readings(
                step.labelled(label), source, conversion, geometry, quadrant, truth, step.rate_hz
            )
            for source, label in enumerate(SOURCE_LABELS)
        )
        curves = Curves.fit(conversion.modes, [(each.x, each.fractions.mean(axis=1)) for each in series])
        bins, hum = len(step.readings[0].volts), conversion.hum
        whole = hum is not None and hum.whole_bins(bins, step.rate_hz) == bins
        return cls(curves, series, geometry, conversion, dark_s, step.finished_s, p, whole)
