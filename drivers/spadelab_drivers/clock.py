"""The clock of a real bench."""

import time


class SystemClock:
    """Seconds since 1970, but steady: a time-server correction cannot move it during a run."""

    def __init__(self) -> None:
        self._epoch = time.time() - time.perf_counter()

    def now(self) -> float:
        return self._epoch + time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))
