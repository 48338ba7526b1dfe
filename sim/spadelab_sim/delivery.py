"""How a USB DAQ's samples reach the computer: late, in whole transfers, and not at all while it stalls."""

import math
from dataclasses import dataclass

_BYTES_PER_VALUE = 2


@dataclass(frozen=True)
class Delivery:
    """The delays between a DAQ and the computer. With the defaults, every sample arrives as it is taken."""

    late_s: float = 0.0
    """The constant delay of every sample."""
    transfer_bytes: int = 0
    """The device holds samples back until it has this many bytes."""
    stall_s: float = 0.0
    """Nothing arrives for this long, once in every `stall_every_s`."""
    stall_every_s: float = 2.0
    clock_ppm: float = 0.0
    """How much faster the sample clock runs than the computer's, in parts per million."""

    def __post_init__(self) -> None:
        if not 0 <= self.stall_s < self.stall_every_s:
            raise ValueError("stall_s must be shorter than stall_every_s")


@dataclass(frozen=True)
class Schedule:
    """The times at which the samples of one task are taken, and at which they arrive."""

    delivery: Delivery
    start_s: float
    nominal_rate_hz: float
    inputs: int

    @property
    def rate_hz(self) -> float:
        """The sample rate as measured by the computer's clock."""
        return self.nominal_rate_hz * (1 + 1e-6 * self.delivery.clock_ppm)

    def arrived(self, time_s: float) -> int:
        """Return the number of samples per input that have reached the computer by `time_s`."""
        sent_s = time_s - self._stalled_for_s(time_s) - self.delivery.late_s
        taken = max(0, math.floor((sent_s - self.start_s) * self.rate_hz))
        return taken - taken % self._samples_per_transfer

    def arrival_s(self, samples: int) -> float:
        """Return the time in seconds at which the first `samples` samples have reached the computer."""
        taken = samples + -samples % self._samples_per_transfer
        time_s = self.start_s + taken / self.rate_hz + self.delivery.late_s
        stalled_s = self._stalled_for_s(time_s)
        return time_s - stalled_s + self.delivery.stall_s if stalled_s else time_s

    @property
    def _samples_per_transfer(self) -> int:
        return max(1, self.delivery.transfer_bytes // (_BYTES_PER_VALUE * self.inputs))

    def _stalled_for_s(self, time_s: float) -> float:
        phase_s = time_s % self.delivery.stall_every_s
        return phase_s if phase_s < self.delivery.stall_s else 0.0
