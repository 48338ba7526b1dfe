"""The PDQ30C quadrant detector, whose outputs are read on the DAQ's inputs."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from spadelab_drivers.errors import BadSignal


@dataclass(frozen=True)
class Pdq30c:
    """Converts the outputs of a Thorlabs PDQ30C into a beam position."""

    min_sum_volts: float = 0.02
    """Below this SUM the beam counts as missing. It is a chosen value, which avoids dividing by noise."""
    max_ratio: float = 0.9
    """Beyond this |X/SUM| the response is too flat to invert. It is a chosen value."""

    def displacement(self, difference_volts: float, sum_volts: float) -> float:
        """Return the beam's offset x/w in beam radii, by inverting X/SUM = erf(√2·x/w).

        The gap between the segments makes the real response differ from this, so calibrate it against a
        stage. Raises `BadSignal` if the beam is missing or too far off centre.
        """
        if not sum_volts >= self.min_sum_volts:
            raise BadSignal(
                "Quadrant detector",
                f"SUM is {sum_volts:.3f} V, below {self.min_sum_volts:g} V",
                "Check that it is powered and that the beam reaches it",
            )
        ratio = difference_volts / sum_volts
        if math.isnan(ratio) or abs(ratio) > self.max_ratio:
            raise BadSignal(
                "Quadrant detector",
                f"the beam is outside its usable range (difference over SUM is {ratio:.2f})",
                "Centre the detector on the beam, or keep the source nearer the axis",
            )
        return NormalDist().inv_cdf((1 + ratio) / 2) / 2
