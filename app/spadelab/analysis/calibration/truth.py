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
    def from_scale(cls, step: Step, has_shift: bool) -> "TruthFrame | None":
        """Return the frame of a scale step, or None if it was not simulated.

        With `has_shift`, x grows toward the true place of the second demultiplexer.
        """
        if (truth := step.readings[-1].truth) is None:
            return None
        zeros = tuple(step.results[TRUE_ZEROS])
        return cls(zeros, -1.0 if has_shift and truth[3] < zeros[0] else 1.0)

    def position(self, reading: Reading, source: int) -> float:
        """Return a source's true position during the reading, in w0."""
        if reading.truth is None:
            return np.nan
        return self.orientation * (reading.truth[source] - self.zeros[source])

    def scene(self, reading: Reading) -> Floats:
        """Return the true (d, c, p) during the reading."""
        x1, x2 = self.position(reading, 0), self.position(reading, 1)
        return np.array([x2 - x1, (x1 + x2) / 2, np.nan if reading.truth is None else reading.truth[2]])
