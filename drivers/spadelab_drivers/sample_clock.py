"""When each sample of a task was taken, on the computer's clock.

A sample's arrival time does not tell: a USB device holds samples until a transfer fills, and the computer may
stall. But sample n is taken n periods after the task starts, as closely as the two clocks agree.
"""

import math
from dataclasses import dataclass

CLOCK_PPM = 200.0
"""The assumed largest rate difference of the two clocks: a chosen value, ample for two ordinary crystals."""


@dataclass
class SampleClock:
    """Counts the samples of one input task, and converts between that count and the computer's time."""

    start_s: float
    """The last moment at which the task was known not to have started."""
    rate_hz: float
    tolerance: float
    """The fraction by which the device's clock may run fast."""
    passed: int = 0
    """The number of samples read or skipped so far."""

    @property
    def next_s(self) -> float:
        """The time in seconds at which the next unread sample was taken, by the device's count."""
        return self.start_s + self.passed / self.rate_hz

    def doubt_s(self, time_s: float) -> float:
        """Return the timing uncertainty in seconds: how much earlier than `time_s` a sample may be."""
        return self.tolerance * (time_s - self.start_s)

    def unread_before(self, time_s: float) -> int:
        """Return the largest number of unread samples that can have been taken by `time_s`."""
        return math.floor((time_s - self.start_s + self.doubt_s(time_s)) * self.rate_hz) - self.passed
