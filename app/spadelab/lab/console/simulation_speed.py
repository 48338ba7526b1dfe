"""Slows a simulated bench that this computer cannot keep up with, before its buffer overflows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spadelab.live.monitor import Live
    from spadelab_drivers.stream import Block

_LONGEST_LAG_S = 0.75
"""The largest lag tolerated, in seconds of real time. It is a chosen value that keeps the display current."""


class SpeedLimiter:
    """A listener to the bench's blocks that calls `slow_down` when the samples lag too far behind.

    It calls again only when samples taken after the last call are late too.
    """

    def __init__(self, live: "Live", speed: Callable[[], float], slow_down: Callable[[], None]) -> None:
        self._live, self._speed, self._slow_down = live, speed, slow_down
        self._slowed_at_s = 0.0

    def __call__(self, _: str, block: "Block") -> None:
        live = self._live
        longest_s = min(_LONGEST_LAG_S * self._speed(), live.bench.config.daq.buffer_s / 2)
        if live.lag_s > longest_s and block.time_s - live.lag_s >= self._slowed_at_s:
            self._slowed_at_s = block.time_s
            self._slow_down()
