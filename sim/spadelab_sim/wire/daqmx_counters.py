"""The four counters of a USB-6366 as NI-DAQmx presents them: running 32-bit totals, one task for each."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spadelab_drivers.protocols import Counter, CounterInput
from spadelab_sim.wire.daqmx_errors import (
    COUNTER_OVERFLOW,
    NO_CLOCK_SOURCE,
    NO_SUCH_DESTINATION,
    NO_SUCH_SOURCE,
    RESERVED,
    ROUTE_IN_USE,
    TIMEOUT,
    DaqmxFailure,
    as_codes,
)

Totals = NDArray[np.uint32]

COUNTERS = 4
_PFI_TERMINALS = 16


@dataclass(eq=False)
class EdgeCount:
    """One task's counter, and the full name of the terminal whose edges it counts."""

    index: int
    terminal: str
    on_analog_clock: bool = False
    total: int = 0
    unread: Totals = field(default_factory=lambda: np.empty(0, np.uint32))


class CounterBank:
    """The counters of the device `name`. Counter n counts input n of `detectors`, on any valid terminal.

    Only counters that are armed on ai/SampleClock before it starts get samples; any other times out. A real
    counter that is armed late would deliver samples that are out of step.
    """

    def __init__(self, name: str, detectors: Counter | None) -> None:
        self.first_total = 2**32 - 1000
        """A counter's value at the first tick, which no program can know. This one rolls over soon."""
        self._prefix, self._detectors = f"/{name}/".lower(), detectors
        self._armed: dict[int, EdgeCount] = {}
        self._clocked: list[EdgeCount] = []
        self._inputs: list[int] = []

    def arm(self, count: EdgeCount, clock_source: str) -> None:
        """Reserve a counter, and make it wait for the clock on the terminal `clock_source`."""
        if not clock_source:
            raise DaqmxFailure(NO_CLOCK_SOURCE)
        count.on_analog_clock = clock_source.lower() == f"{self._prefix}ai/sampleclock"
        for terminal in [count.terminal] + [clock_source] * (not count.on_analog_clock):
            if not self._is_pfi(terminal):
                raise DaqmxFailure(NO_SUCH_SOURCE, details=[f"Source Terminal: {terminal}"])
        if count.index in self._armed:
            raise DaqmxFailure(RESERVED)
        self._armed[count.index] = count

    def is_armed(self, count: EdgeCount) -> bool:
        """Return whether this task holds its counter."""
        return self._armed.get(count.index) is count

    def disarm(self, count: EdgeCount) -> None:
        """Release the counter, if this task holds it."""
        if self.is_armed(count):
            del self._armed[count.index]
            self._clocked = [each for each in self._clocked if each is not count]

    def start_clock(self, rate_hz: float, output: str) -> None:
        """Give the armed counters their first tick. `output` is any terminal that exports the clock."""
        details = [f"Destination Terminal: {output}"]
        if output and not self._is_pfi(output):
            raise DaqmxFailure(NO_SUCH_DESTINATION, details=details)
        if any(each.terminal.lower() == output.lower() for each in self._armed.values()):
            raise DaqmxFailure(ROUTE_IN_USE, details=details)
        self._clocked = [each for each in self._armed.values() if each.on_analog_clock]
        for each in self._clocked:
            each.total, each.unread = self.first_total, np.array([self.first_total], np.uint32)
        self._inputs = [each.index for each in self._clocked]
        if self._detectors is not None and self._inputs:
            self._detectors.start([CounterInput(index) for index in self._inputs], rate_hz)

    def stop_clock(self) -> None:
        """End the ticks."""
        if self._detectors is not None and self._inputs:
            self._detectors.stop()
        self._clocked, self._inputs = [], []

    def read(self, count: EdgeCount, samples: int) -> Totals:
        """Return a counter's value at each of the next ticks, (samples,)."""
        if count not in self._clocked:
            raise DaqmxFailure(TIMEOUT)
        if samples > len(count.unread):
            self._advance(samples - len(count.unread))
        totals, count.unread = count.unread[:samples], count.unread[samples:]
        return totals

    def _advance(self, ticks: int) -> None:
        pulses: dict[int, NDArray[np.int64]] = {}
        if self._detectors is not None and self._inputs:
            with as_codes(overflow=COUNTER_OVERFLOW):
                pulses = dict(zip(self._inputs, self._detectors.read(ticks), strict=True))
        for each in self._clocked:
            totals = each.total + np.cumsum(pulses.get(each.index, np.zeros(ticks, np.int64)))
            each.total, each.unread = int(totals[-1]), np.concatenate([each.unread, totals.astype(np.uint32)])

    def _is_pfi(self, terminal: str) -> bool:
        match = re.fullmatch(rf"{re.escape(self._prefix)}pfi(\d+)", terminal.lower())
        return match is not None and int(match[1]) < _PFI_TERMINALS
