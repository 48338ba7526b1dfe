"""The points and curves of a calibration for display, when it is complete or while it is being measured."""

from typing import NamedTuple

import numpy as np

from spadelab.analysis.saved.calibration import SavedCalibration as SavedCalibration
from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.polynomials import MIN_POSITIONS, SourceCurves


class SweepPoints(NamedTuple):
    """The points of one source's sweep, at the positions `x` in w0."""

    x: Floats
    fractions: Floats
    """The mean fractions, shaped (points, modes)."""
    fit: SourceCurves | None
    """The fitted curves, or None while there are too few points."""


class CalibrationSweep(NamedTuple):
    """The sweeps of both sources."""

    modes: tuple[str, ...]
    series: tuple[SweepPoints, ...]

    @classmethod
    def empty(cls, modes: tuple[str, ...]) -> "CalibrationSweep":
        """Return sweeps that have no points yet."""
        return cls(modes, (SweepPoints(np.empty(0), np.empty((0, len(modes))), None),) * 2)

    @classmethod
    def of(cls, curves: Curves) -> "CalibrationSweep":
        """Return the sweeps that finished curves were fitted to."""
        return cls(curves.modes, tuple(SweepPoints(each.x, each.fractions, each) for each in curves.sources))

    def with_point(self, source: int, x: float, fractions: Floats) -> "CalibrationSweep":
        """Return a copy with one more point in a source's sweep, and its curves fitted again."""
        series = list(self.series)
        positions, values = np.append(series[source].x, x), np.vstack([series[source].fractions, fractions])
        enough = len(np.unique(positions)) >= MIN_POSITIONS
        series[source] = SweepPoints(
            positions, values, SourceCurves.fit(positions, values) if enough else None
        )
        return CalibrationSweep(self.modes, tuple(series))
