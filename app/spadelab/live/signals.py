"""The detectors' present levels and recent past, in the unit that the operator wants."""

import time
from collections import deque
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counted_bins import light_watts
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, QUADRANT_Y
from spadelab.live.history import Envelope, History, slice_means, slice_starts
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.protocols import QuadrantDetector
from spadelab_drivers.stream import Block

_WARNING_HELD_S = 1.0
_BLINK_S = 0.4
# The chosen time over which a count rate is averaged for display. One block has too few counts to be read.
_GATE_S = 0.3


class Unit(StrEnum):
    """The unit in which a signal is shown."""

    FRACTION = "fraction"
    MICROWATT = "µW"
    VOLT = "V"
    COUNT_RATE = "counts/s"

    @property
    def is_raw(self) -> bool:
        """Whether this is a detector's own reading: volts for a photodiode, and counts/s for a counter."""
        return self in (Unit.VOLT, Unit.COUNT_RATE)


@dataclass(frozen=True, eq=False)
class Levels:
    """The mean of each signal over one block of the stream, and of each counter over the last 0.3 s."""

    conversion: Conversion
    volts: Floats
    fractions: Floats
    """Every signal's power over the total. It is NaN once the light has been off for more than 0.4 s."""
    lit: bool
    """Whether there was light throughout."""
    saturated: tuple[str, ...]
    """The signals that saturated in the last second, so that a brief overload is seen."""
    time_s: float
    arrived: float
    """When the block arrived, by `time.monotonic`."""
    sources_on: tuple[bool | None, ...] | None = None
    """The sources' states throughout the block, or None if a shutter may have been moving."""

    @property
    def total_uw(self) -> float:
        """The total power in µW."""
        return 1e6 * float(self.conversion.total_watts(self.volts))

    @property
    def losses(self) -> dict[str, float]:
        """For each counted signal, the share of time for which its detector is dead."""
        return self.conversion.losses(self.volts[None])

    def shown_as(self, unit: Unit) -> Floats:
        """Return the level of every signal in this unit."""
        if unit is Unit.MICROWATT:
            return 1e6 * self.conversion.watts(self.volts)
        return self.volts if unit.is_raw else self.fractions

    def spot(self, quadrant: QuadrantDetector) -> tuple[float, float | None] | None:
        """Return the beam's position on the quadrant, rightward and upward, in beam radii.

        Return None if the detector cannot locate a beam. The height alone is None if Y is not recorded.
        """
        conversion = self.conversion
        if not {QUADRANT_X, QUADRANT_SUM} <= set(conversion.signals):
            return None

        def along(signal: str) -> float:
            volts = (float(conversion.light_volts(self.volts, each)) for each in (signal, QUADRANT_SUM))
            return quadrant.displacement(*volts)

        try:
            return -along(QUADRANT_X), along(QUADRANT_Y) if QUADRANT_Y in conversion.signals else None
        except BadSignal:
            return None


class Signals:
    """The latest levels and the last minute of the signals of one cable layout."""

    def __init__(self, layout: str, conversion: Conversion, dark_below_uw: float) -> None:
        self.layout, self.conversion = layout, conversion
        self.levels: Levels | None = None
        self._dark_watts = 1e-6 * dark_below_uw
        self._volts, self._fractions = (History(len(conversion.signals)) for _ in range(2))
        self._lit_at_s = -np.inf
        self._saturated_at: dict[str, float] = {}
        self._gate: deque[tuple[float, int, Floats]] = deque()

    def add(
        self,
        block: Block,
        start_s: float,
        conversion: Conversion,
        sources_on: tuple[bool | None, ...] | None = None,
    ) -> None:
        """Take in a block that starts at `start_s` on the bench's clock. `sources_on` is as in `Levels`."""
        self.conversion, now = conversion, time.monotonic()
        total, counted = light_watts(conversion, block.volts)[:, None], list(conversion.counted)
        fractions = conversion.watts(block.volts) / np.where(total > self._dark_watts, total, np.nan)
        starts = slice_starts(len(total), block.rate_hz)
        for history, values in ((self._volts, block.volts), (self._fractions, fractions)):
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            middle = slice_means(values, starts)
            # The extremes of bins with a few counts would only show the bins' length.
            low[:, counted] = high[:, counted] = middle[:, counted]
            history.add(start_s, low, middle, high)
        self._saturated_at |= dict.fromkeys(conversion.saturated(block.peak_volts), now)
        saturated = tuple(name for name, at in self._saturated_at.items() if now - at < _WARNING_HELD_S)
        mean, volts = fractions.mean(axis=0), block.volts.mean(axis=0)
        lit = bool(np.isfinite(mean).all())
        if counted:
            gated = self._gated(block, start_s)
            volts[counted] = gated[counted]
            if lit and (watts := conversion.total_watts(gated)) > self._dark_watts:
                mean[counted] = conversion.watts(gated)[counted] / watts
        if lit:
            self._lit_at_s = start_s
        elif self.levels is not None and start_s - self._lit_at_s < _BLINK_S:
            mean = self.levels.fractions
        self.levels = Levels(conversion, volts, mean, lit, saturated, start_s, now, sources_on)

    def _gated(self, block: Block, start_s: float) -> Floats:
        """Return each channel's mean over the blocks of the last `_GATE_S`, this one included."""
        self._gate.append((start_s, len(block.volts), block.volts.sum(axis=0)))
        while start_s - self._gate[0][0] >= _GATE_S:
            self._gate.popleft()
        _, bins, sums = zip(*self._gate, strict=True)
        return np.asarray(np.sum(sums, axis=0) / sum(bins))

    def envelope(self, unit: Unit, now_s: float, span_s: float, points: int) -> Envelope:
        """Return the minimum, mean and maximum of each signal over the `span_s` before `now_s`, in `unit`."""
        found = (self._fractions if unit is Unit.FRACTION else self._volts).envelope(now_s, span_s, points)
        if unit is not Unit.MICROWATT:
            return found
        # Each point is a reading of its own, for the correction of dead time.
        return Envelope(found.time_s, *(1e6 * self.conversion.watts(x[:, None])[:, 0] for x in found[1:]))
