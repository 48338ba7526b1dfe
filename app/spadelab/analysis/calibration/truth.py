"""The simulator's truth, in the frame that d and c are defined in. It scores results and enters none."""

from dataclasses import dataclass

import numpy as np

from spadelab.arrays import Floats
from spadelab.records.steps import TRUE_ZEROS, Reading, Step


@dataclass(frozen=True)
class TruthFrame:
    """Converts the simulator's table coordinates to the positions that an ideal measurement would report.

    A beam's position is zero where it gives the least HG10 on the first demultiplexer, for both beams at one
    instant: the end of the scale step. The simulator works that out from its own optics, and lengths stay in
    its own w0, so an error in a measured zero or scale counts against the result.
    """

    zeros: tuple[float, ...]
    """Each source's zero, in the simulator's table coordinates."""
    orientation: float
    """The direction of x in the table coordinates: +1 or −1."""

    @classmethod
    def from_scale(cls, step: Step, has_shift: bool, along_stage: int | None = None) -> "TruthFrame | None":
        """Return the frame of a scale step, or None if it was not simulated.

        With `has_shift`, x grows toward the true place of the second demultiplexer. Otherwise it grows to
        the right, or with the position of the stage of the source `along_stage`.
        """
        if (truth := step.readings[-1].truth) is None:
            return None
        zeros = tuple(step.results[TRUE_ZEROS])
        if along_stage is not None and not has_shift:
            path = [
                (each.stage_mm[along_stage], each.truth[along_stage]) for each in step.readings if each.truth
            ]
            return cls(zeros, float(np.sign(max(path)[1] - min(path)[1])))
        return cls(zeros, -1.0 if has_shift and truth[3] < zeros[0] else 1.0)

    def position(self, reading: Reading, source: int) -> float:
        """Return a source's true position during the reading, in w0."""
        if reading.truth is None:
            return np.nan
        return self.orientation * (reading.truth[source] - self.zeros[source])

    def scene(self, reading: Reading) -> Floats:
        """Return the true (d, c, p) during the reading, with p as it is before the shutters.

        It is NaN on hardware, and for a sample that does not have exactly two points. Of those, the first is
        the one with source 1's beam, or the first listed if both have the same beam.
        """
        if len(emitters := self._emitters(reading)) != 2:
            return np.full(3, np.nan)
        (x1, _, p, _), (x2, *_) = sorted(emitters, key=lambda each: each[3])
        return np.array([x2 - x1, (x1 + x2) / 2, p])

    def points(self, reading: Reading) -> Floats | None:
        """Return the true (x, y, share) of each lit point, shaped (points, 3), or None on hardware.

        The points are those of the sample, in its order, or else the bench's own sources. Lengths are in w0,
        y counts from the height at which the sources were aligned, and the shares of the lit points sum to 1.
        """
        if reading.truth is None:
            return None
        lit = [each[:3] for each in self._emitters(reading) if reading.sources_on[each[3]] and each[2] > 0]
        points = np.array(lit, dtype=float).reshape(-1, 3)
        points[:, 2] /= points[:, 2].sum()
        return points

    def on_table(self, x: float, source: int) -> float:
        """Return the table coordinate at which a source's beam has the position `x`, in w0."""
        return self.zeros[source] + self.orientation * x

    def _emitters(self, reading: Reading) -> list[tuple[float, float, float, int]]:
        """Return (x, y, share, source) of each point in the beam, whether or not its shutter is open."""
        if reading.truth is None:
            return []
        x1, x2, p = reading.truth[:3]
        rows = reading.sample or ((x1, 0.0, p, 0), (x2, 0.0, 1 - p, 1))
        return [(self.orientation * (x - self.zeros[int(n)]), y, share, int(n)) for x, y, share, n in rows]
