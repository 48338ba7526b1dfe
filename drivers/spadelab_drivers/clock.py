"""The clock of a real bench."""

import time


class SystemClock:
    """A clock in seconds since 1970 that a time-server correction cannot move during a run."""

    def __init__(self) -> None:
        self._epoch = time.time() - time.perf_counter()

    def now(self) -> float:
        """Return the time in seconds since 1970."""
        return self._epoch + time.perf_counter()

    def sleep(self, seconds: float) -> None:
        """Wait for `seconds`. A negative time counts as zero."""
        time.sleep(max(seconds, 0.0))
