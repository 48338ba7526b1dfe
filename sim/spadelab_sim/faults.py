"""Faults that can be injected into the simulated bench, to rehearse how the program handles them."""

import math
import threading
from dataclasses import dataclass
from enum import StrEnum

from spadelab_drivers.protocols import Clock

STRAY_LIGHT_WATTS = 0.01
"""The light that `Fault.SATURATION` adds to the first detector."""


class Fault(StrEnum):
    """The kinds of fault. The values are the names used in a bench file."""

    SOURCE_LOST = "source_lost"
    SOURCE_DIM = "source_dim"
    SHUTTER_STUCK = "shutter_stuck"
    SATURATION = "saturation"
    SERVO_LOST = "servo_lost"
    STAGE_STUCK = "stage_stuck"
    STAGE_UNPLUGGED = "stage_unplugged"
    DAQ_OVERFLOW = "daq_overflow"
    DAQ_TIMEOUT = "daq_timeout"
    DAQ_UNPLUGGED = "daq_unplugged"
    DISK_FULL = "disk_full"
    FILTER_LEFT_OUT = "filter_left_out"

    @property
    def happens_once(self) -> bool:
        """Whether the fault is a single event, rather than a state that lasts."""
        return self in (Fault.SERVO_LOST, Fault.DAQ_OVERFLOW, Fault.DAQ_TIMEOUT)

    @property
    def per_source(self) -> bool:
        """Whether the fault affects one source, or its shutter or stage, rather than the whole bench."""
        return self.startswith(("source", "shutter", "servo", "stage"))


@dataclass(frozen=True)
class _Injection:
    fault: Fault
    source: int
    start_s: float
    end_s: float


class Faults:
    """The faults that have been injected, each with its time span. Sources are numbered 0 and 1 here."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._injections: list[_Injection] = []

    def inject(
        self, fault: Fault, source: int = 0, *, at_s: float | None = None, duration_s: float | None = None
    ) -> None:
        """Start a fault now, or at the bench time `at_s`. It lasts for `duration_s`, or until cleared."""
        start_s = self._clock.now() if at_s is None else at_s
        end_s = math.inf if duration_s is None or fault.happens_once else start_s + duration_s
        with self._lock:
            self._injections.append(_Injection(fault, source if fault.per_source else 0, start_s, end_s))

    def clear(self, begun_by_s: float | None = None) -> None:
        """Remove every fault that has begun by now, or by `begun_by_s`. Later ones stay scheduled."""
        until_s = self._clock.now() if begun_by_s is None else begun_by_s
        with self._lock:
            self._injections = [each for each in self._injections if each.start_s > until_s]

    def present(self) -> list[tuple[Fault, int]]:
        """Return the (fault, source) pairs that are active now."""
        now = self._clock.now()
        return [(each.fault, each.source) for each in self._injections if each.start_s <= now < each.end_s]

    def strikes(self, fault: Fault, source: int = 0) -> bool:
        """Return whether the fault is active now. A fault that happens once is removed by this call."""
        now = self._clock.now()
        with self._lock:
            for each in self._injections:
                if (each.fault, each.source) == (fault, source) and each.start_s <= now < each.end_s:
                    if fault.happens_once:
                        self._injections.remove(each)
                    return True
        return False
