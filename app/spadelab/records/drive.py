"""The motion that a trace commands while it records: its settings, and the commands that were sent."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from spadelab.arrays import Floats

NONE, SINE, STEPS = "none", "sine", "steps"
DRIVE_KEYS = ("drive", "drive_of", "drive_amplitude", "drive_hz")
"""The keys of a trace step that hold the fields of `Drive`."""


class Drive(NamedTuple):
    """A periodic offset of d or c from the scene's own value."""

    shape: str
    """SINE, or STEPS for a square wave that is positive in the first half of each period."""
    of: str
    amplitude: float
    """The largest offset, in w0."""
    hz: float

    @classmethod
    def of_step(cls, parameters: Mapping[str, Any]) -> Self | None:
        """Return the drive in a trace step's parameters, or None if it has none."""
        return (
            None if parameters.get("drive", NONE) == NONE else cls(*(parameters[key] for key in DRIVE_KEYS))
        )

    @property
    def words(self) -> str:
        """The drive as text, such as "a sine of ±0.01 w0 in d at 1 Hz"."""
        shape = "a sine" if self.shape == SINE else "steps"
        return f"{shape} of ±{self.amplitude:g} w0 in {self.of} at {self.hz:g} Hz"

    def offset(self, time_s: float) -> float:
        """Return the offset in w0 at a time of the trace."""
        if self.shape == SINE:
            return self.amplitude * math.sin(math.tau * self.hz * time_s)
        return self.amplitude if (self.hz * time_s) % 1 < 0.5 else -self.amplitude


class Commands(NamedTuple):
    """The offsets that the stages were told to go to. Each holds until the next."""

    time_s: Floats
    """When each was sent, on the trace's time axis."""
    offset: Floats
    """The offset of the driven parameter, in w0."""

    @classmethod
    def joined(cls, parts: Sequence["Commands"]) -> Self:
        """Return consecutive parts as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def later_than(self, earlier: "Commands") -> "Commands":
        """Return those that came after all the `earlier` ones. A piece repeats the last of the one before."""
        new = self.time_s > np.max(earlier.time_s, initial=-np.inf) + 1e-6
        return Commands(self.time_s[new], self.offset[new])

    def means(self, edges_s: Floats) -> Floats:
        """Return the mean offset between each two of these rising times. It is 0 before the first command."""
        knots = np.r_[self.time_s, np.max(np.r_[self.time_s, edges_s[-1]]) + 1]
        integral = np.r_[0, np.cumsum(self.offset * np.diff(knots))]
        return np.asarray(np.diff(np.interp(edges_s, knots, integral)) / np.diff(edges_s))


NO_COMMANDS = Commands(np.empty(0), np.empty(0))
