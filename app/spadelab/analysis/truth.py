"""The simulator's truth in a run's own frame. It scores results and enters none."""

from dataclasses import dataclass

import numpy as np

from spadelab.analysis.geometry import SOURCE_LABELS, Geometry
from spadelab.arrays import Floats
from spadelab.records.steps import Reading, Step


@dataclass(frozen=True)
class TruthFrame:
    """An aberrated beam has no single centre, so zero is a convention: where the scale step put the origin.

    Lengths stay in the twin's own w0, so an error in the measured scale counts against the result.
    """

    origins: tuple[float, ...]
    orientation: float

    @classmethod
    def from_scale(cls, step: Step, geometry: Geometry) -> "TruthFrame | None":
        if (first := step.readings[0].truth) is None:
            return None
        origins = []
        for source, label in enumerate(SOURCE_LABELS):
            pairs = sorted(
                (each.stage_mm[source], each.truth[source]) for each in step.labelled(label) if each.truth
            )
            origins.append(float(np.interp(geometry.sources[source].origin_mm, *np.transpose(pairs))))
        second_is_left = geometry.shift is not None and first[3] < origins[0]
        return cls(tuple(origins), -1.0 if second_is_left else 1.0)

    def position(self, reading: Reading, source: int) -> float:
        return (
            np.nan
            if reading.truth is None
            else self.orientation * (reading.truth[source] - self.origins[source])
        )

    def scene(self, reading: Reading) -> Floats:
        x1, x2 = self.position(reading, 0), self.position(reading, 1)
        return np.array([x2 - x1, (x1 + x2) / 2, np.nan if reading.truth is None else reading.truth[2]])
