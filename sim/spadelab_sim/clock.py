"""Simulated time."""

import time

_LONGEST_NAP_S = 0.02


class VirtualClock:
    """Runs at `speed` times real time. With no speed it moves only when something sleeps on it."""

    def __init__(self, speed: float | None = None) -> None:
        # One tuple, so that another thread never sees half of a change.
        self._anchor = (0.0, time.perf_counter(), speed)

    @property
    def speed(self) -> float | None:
        return self._anchor[2]

    def set_speed(self, speed: float) -> None:
        self._anchor = (self.now(), time.perf_counter(), speed)

    def set_time(self, seconds: float) -> None:
        self._anchor = (seconds, time.perf_counter(), self.speed)

    def now(self) -> float:
        virtual, real, speed = self._anchor
        return virtual if speed is None else virtual + (time.perf_counter() - real) * speed

    def sleep(self, seconds: float) -> None:
        end = self.now() + max(seconds, 0.0)
        if self.speed is None:
            self.set_time(end)
        while (speed := self.speed) is not None and (left := end - self.now()) > 0:
            time.sleep(min(left / speed, _LONGEST_NAP_S))
