"""A value that ramps to each new target and remembers its past, because the DAQ is read late."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from spadelab_sim.optics import Floats

_RINGING_HZ = 80.0
_RINGING_DECAY_S = 0.005
_RINGING_LASTS_S = 0.1


@dataclass(frozen=True)
class _Ramp:
    start_s: float
    duration_s: float
    origin: float
    target: float
    overshoot: float

    def at(self, times: Floats) -> Floats:
        elapsed = times - self.start_s
        progress = np.clip(elapsed / self.duration_s, 0, 1) if self.duration_s else np.ones_like(times)
        ringing_s = np.maximum(elapsed - self.duration_s, 0)
        ringing = np.sin(2 * np.pi * _RINGING_HZ * ringing_s) * np.exp(-ringing_s / _RINGING_DECAY_S)
        return np.asarray(self.origin + (self.target - self.origin) * progress + self.overshoot * ringing)


class Timeline:
    """A quantity as a function of bench time, such as a stage's position. It keeps its last 256 ramps."""

    def __init__(self, value: float) -> None:
        self._ramps = deque([_Ramp(-1e9, 0.0, value, value, 0.0)], maxlen=256)

    @property
    def target(self) -> float:
        """The value at the end of the latest ramp."""
        return self._ramps[-1].target

    @property
    def arrival_s(self) -> float:
        """The time at which the latest ramp reaches its target."""
        return self._ramps[-1].start_s + self._ramps[-1].duration_s

    def ramp(self, now_s: float, target: float, duration_s: float = 0.0, overshoot: float = 0.0) -> None:
        """Go linearly from the value at `now_s` to `target`, then ring with the amplitude `overshoot`."""
        self._ramps.append(_Ramp(now_s, duration_s, self.value(now_s), target, overshoot))

    def reset(self, value: float) -> None:
        """Forget every ramp, and take `value` at all times."""
        self._ramps = deque([_Ramp(-1e9, 0.0, value, value, 0.0)], maxlen=self._ramps.maxlen)

    def steady_since(self, time_s: float) -> bool:
        """Return whether the value stays at its target from `time_s` on, with any ringing over."""
        return time_s >= self.arrival_s + (_RINGING_LASTS_S if self._ramps[-1].overshoot else 0.0)

    def value(self, time_s: float) -> float:
        """Return the value at one time."""
        return float(self.target if self.steady_since(time_s) else self.at(np.array([time_s]))[0])

    def at(self, times: Floats) -> Floats:
        """Return the values at ascending `times`, in seconds."""
        if self.steady_since(times[0]):
            return np.full(len(times), self.target)
        values = np.full(len(times), self._ramps[0].origin)
        end = len(times)
        for ramp in reversed(self._ramps):
            first = int(np.searchsorted(times[:end], ramp.start_s))
            if first < end:
                values[first:end] = ramp.at(times[first:end])
            if (end := first) == 0:
                break
        return values
