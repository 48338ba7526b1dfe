"""A calibration to look at, whole or while it is being measured."""

from typing import NamedTuple

import numpy as np

from spadelab.analysis.saved.calibration import SavedCalibration as SavedCalibration
from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.polynomials import MIN_POSITIONS, SourceCurves


class SweepPoints(NamedTuple):
    x: Floats
    fractions: Floats
    """(points, modes)"""
    fit: SourceCurves | None
    """None while there are too few points."""


class CalibrationSweep(NamedTuple):
    modes: tuple[str, ...]
    series: tuple[SweepPoints, ...]

    @classmethod
    def empty(cls, modes: tuple[str, ...]) -> "CalibrationSweep":
        return cls(modes, (SweepPoints(np.empty(0), np.empty((0, len(modes))), None),) * 2)

    @classmethod
    def of(cls, curves: Curves) -> "CalibrationSweep":
        return cls(curves.modes, tuple(SweepPoints(each.x, each.fractions, each) for each in curves.sources))

    def with_point(self, source: int, x: float, fractions: Floats) -> "CalibrationSweep":
        series = list(self.series)
        positions, values = np.append(series[source].x, x), np.vstack([series[source].fractions, fractions])
        enough = len(np.unique(positions)) >= MIN_POSITIONS
        series[source] = SweepPoints(
            positions, values, SourceCurves.fit(positions, values) if enough else None
        )
        return CalibrationSweep(self.modes, tuple(series))
