"""The stages and the quadrant detector witness each other.

Estimates are made on the quadrant's ruler. What it reads less what a stage says is that beam's own wander
plus the quadrant's. The beams wander apart as much as together, so any more they share is the quadrant's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spadelab.arrays import Floats

TYPICAL_POINTING_RATE = 2e-4**2 / 60
"""Variance per second of one beam against its stage, in w0²."""
DRIFTING_ABOVE = 4.0
"""The factor by which the shared variance must exceed the beams' own for the quadrant to be blamed.

Chance gives it in a few runs of 100. A higher one soon misses a drift of 1e-3 w0 a minute more often.
"""
ONE_DRAW = 1.4
"""Widens an error that a whole run shares, and whose size is itself known from few independent values.

It is Student's t for four degrees of freedom over the normal 1.96.
"""

_UNEVEN = 0.05
_STRETCH_WEIGHTS = np.array([1.0, 2.0, 3.0, 2.0, 1.0])
_SHORTEST_LAG_S = 10.0
_MOST_TIMES = 80
_SCENE_OF_SOURCES = np.array([[-1.0, 1.0], [0.5, 0.5]])
_SMALLEST_JUMP, _JUMP_SIGMAS = 1e-3, 7.0


@dataclass(frozen=True)
class Sighting:
    source: int
    time_s: float
    wander: float
    """Where the quadrant puts the beam, less where its stage does."""
    stretch: float = 0.0
    """How that grows with x."""


@dataclass(frozen=True)
class PositionJump:
    after_s: float
    by_s: float
    size: float
    of_quadrant: bool
    """If the demultiplexers saw nothing jump against the quadrant, it was a beam."""


class PositionReference:
    """From sightings in the order of time. Each source's first is its scale sweep, where wander is zero."""

    def __init__(
        self, sightings: Sequence[Sighting], upsets: Sequence[tuple[float, float]] = (), suspect: bool = False
    ) -> None:
        """`upsets` are the spans of time in which the modes may have jumped against the quadrant.

        It is `suspect` if other sightings, which may move no estimate, show that the quadrant drifts.
        """
        self._suspect = suspect
        self.jumps: list[PositionJump] = []
        self._series, self._stretches, self._steps, noise = [], [], [], []
        for source in (0, 1):
            rows = [(each.time_s, each.wander, each.stretch) for each in sightings if each.source == source]
            times_s, wander, stretch = np.array(sorted(rows)).T
            smooth, steps = self._without_jumps(times_s, wander, upsets)
            self._series.append((times_s, smooth))
            self._steps.append((times_s, steps))
            steady = np.convolve(
                np.pad(stretch, 2, "edge"), _STRETCH_WEIGHTS / _STRETCH_WEIGHTS.sum(), "valid"
            )
            self._stretches.append((times_s, steady))
            noise.append(
                np.std(stretch - steady) if len(stretch) > len(_STRETCH_WEIGHTS) else np.ptp(stretch)
            )
        self._stretch_noise = np.array(noise)
        self._started_s = [float(times_s[0]) for times_s, _ in self._series]
        times_s = np.unique(np.concatenate([times_s for times_s, _ in self._series]))
        ended_s = min(float(times_s[-1]) for times_s, _ in self._series)
        times_s = times_s[(times_s >= max(self._started_s)) & (times_s <= ended_s)]
        self._times_s = times_s[:: max(1, len(times_s) // _MOST_TIMES)]
        first, second = (np.interp(self._times_s, *each) for each in self._series)
        self._shared = (first + second) / 2
        self.shared_rate = self._rate(self._shared)
        self.own_rate = max(self._rate((first - second) / 2), TYPICAL_POINTING_RATE / 2)
        """The part of `shared_rate` that the beams' own wander accounts for."""

    @property
    def span_s(self) -> float:
        return float(np.ptp(self._times_s)) if len(self._times_s) else 0.0

    @property
    def has_evidence(self) -> bool:
        return self.span_s > _SHORTEST_LAG_S

    @property
    def drifting(self) -> bool:
        return self.shared_rate > DRIFTING_ABOVE * self.own_rate

    @property
    def farthest(self) -> float:
        return float(np.abs(self._shared).max(initial=0.0))

    def error(self, time_s: float, d: float, c: float) -> tuple[Floats, Floats]:
        """By how much the quadrant misreads d and c at this time: the bias that is known, and the σ left."""
        apart, shared = _SCENE_OF_SOURCES @ [np.interp(time_s, *each) for each in self._series]
        share = 1 - self.own_rate / max(self.shared_rate, self.own_rate)
        steps = [float(np.interp(time_s, *each)) for each in self._steps]
        bias = _SCENE_OF_SOURCES @ steps
        stretches = np.array([np.interp(time_s, *each) for each in self._stretches])
        x = np.array([c - d / 2, c + d / 2])
        bias += _SCENE_OF_SOURCES @ (stretches * x)
        variance = _SCENE_OF_SOURCES**2 @ (self._stretch_noise * x) ** 2
        own = ONE_DRAW**2 * self.own_rate * max(time_s - min(self._started_s), 0.0)
        variance[1] += share * own
        if self.drifting:
            bias[1] += share * shared
            # The quadrant is not quite linear, so it does not carry both beams by quite the same.
            misread = self._between_sweeps + (_UNEVEN * shared) ** 2
            share_apart = misread / (misread + 4 * own + 1e-30)
            bias[0] += share_apart * apart
            variance += share_apart * 4 * own, ((1 - share) * shared) ** 2
        else:
            variance[1] += (max(share, self._suspect) * shared) ** 2
        return bias, np.sqrt(variance)

    @cached_property
    def _between_sweeps(self) -> float:
        """The two sources got their origins one after the other, and the quadrant drifted in between."""
        lag_s = abs(self._started_s[1] - self._started_s[0])
        later = np.interp(self._times_s + lag_s, self._times_s, self._shared, right=np.nan)
        return float(np.nanmean((later - self._shared) ** 2)) if np.isfinite(later).any() else 0.0

    def _rate(self, series: Floats) -> float:
        lags_s = self._times_s[:, None] - self._times_s
        apart = lags_s > _SHORTEST_LAG_S
        if not apart.any():
            return 0.0
        # Vibration scatters the sightings, and is no drift.
        white = np.median(np.diff(series, 2) ** 2) / 1.4 if len(series) > 2 * len(_STRETCH_WEIGHTS) else 0.0
        return max(float(np.mean(((series[:, None] - series)[apart] ** 2 - 2 * white) / lags_s[apart])), 0.0)

    def _without_jumps(
        self, times_s: Floats, wander: Floats, upsets: Sequence[tuple[float, float]]
    ) -> tuple[Floats, Floats]:
        """The wander with its jumps taken out, and the sum so far of those that were the quadrant's."""
        moves = np.diff(wander, prepend=wander[0])
        gaps = np.maximum(np.diff(times_s, prepend=times_s[0]), 1.0)
        # Noise is the same over any gap, and a creep grows with it.
        usual = 1.4826 * np.maximum(np.median(np.abs(moves)), np.median(np.abs(moves / gaps)) * gaps)
        jumped, blamed = np.zeros((2, len(moves)))
        for at in np.flatnonzero(np.abs(moves) > np.maximum(_JUMP_SIGMAS * usual, _SMALLEST_JUMP)):
            after_s, by_s = times_s[at - 1 : at + 1].tolist()
            upset = any(start_s < by_s and after_s < end_s for start_s, end_s in upsets)
            self.jumps.append(PositionJump(after_s, by_s, float(moves[at]), upset))
            jumped[at], blamed[at] = moves[at], upset * moves[at]
        return wander - np.cumsum(jumped), np.cumsum(blamed)
