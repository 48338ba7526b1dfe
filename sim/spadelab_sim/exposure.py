"""The record of how long each single-photon detector has had bright light."""

from collections.abc import Iterable, Mapping


class Exposure:
    """Adds up each detector's time in bright light, whether or not its counter is being read."""

    def __init__(self, seconds: Mapping[str, float] | None = None) -> None:
        self._seconds = dict(seconds or {})
        self._bright: tuple[str, ...] = ()
        self._since_s = 0.0

    def note(self, now_s: float, bright: Iterable[str]) -> None:
        """Record that from `now_s` on, the detectors of exactly these signals have bright light."""
        self._seconds = self.seconds(now_s)
        self._bright, self._since_s = tuple(bright), now_s

    def seconds(self, now_s: float) -> dict[str, float]:
        """Return the total time until `now_s`, by signal, for the detectors that ever had bright light."""
        lasting = {each: self._seconds.get(each, 0.0) + now_s - self._since_s for each in self._bright}
        return self._seconds | lasting
