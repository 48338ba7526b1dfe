"""Simulated time."""

import time

_MAX_SLEEP_S = 0.02


class VirtualClock:
    """A clock that runs at `speed` times real time. With no speed, it advances only in `sleep`."""

    def __init__(self, speed: float | None = None) -> None:
        # One tuple, so that another thread never sees half of a change.
        self._anchor = (0.0, time.perf_counter(), speed)

    @property
    def speed(self) -> float | None:
        """Simulated seconds per real second, or None if the clock advances only in `sleep`."""
        return self._anchor[2]

    def set_speed(self, speed: float) -> None:
        """Run at `speed` times real time from now on."""
        self._anchor = (self.now(), time.perf_counter(), speed)

    def set_time(self, seconds: float) -> None:
        """Jump to the simulated time `seconds`."""
        self._anchor = (seconds, time.perf_counter(), self.speed)

    def now(self) -> float:
        """Return the simulated time in seconds."""
        virtual, real, speed = self._anchor
        return virtual if speed is None else virtual + (time.perf_counter() - real) * speed

    def sleep(self, seconds: float) -> None:
        """Return once `seconds` of simulated time have passed, which is at once if there is no speed."""
        end = self.now() + max(seconds, 0.0)
        if self.speed is None:
            self.set_time(end)
        while (speed := self.speed) is not None and (left := end - self.now()) > 0:
            time.sleep(min(left / speed, _MAX_SLEEP_S))
