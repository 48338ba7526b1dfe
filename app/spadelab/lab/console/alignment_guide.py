"""Tracks the figure of merit of an alignment goal while the operator adjusts the bench."""

import math
from collections import deque
from enum import StrEnum

import numpy as np

from spadelab.live.signals import Levels
from spadelab.steps.requests import Goal

_MOST_POINTS = 1200
_TREND_OVER_S = 0.7
"""The trend compares the figure with that of this long ago, a time chosen to suit turning a knob by hand."""
_NOISE_POINTS = 30


class Trend(StrEnum):
    """The direction in which the figure of merit is changing."""

    BETTER = "better"
    STEADY = "steady"
    WORSE = "worse"


class AlignmentGuide:
    """A goal's present figure of merit, its best value so far, and its recent history."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.figure = self.best = math.nan
        """The present and best figures. The present one is NaN in the dark, in saturation or without data."""
        self.points: deque[tuple[float, float]] = deque(maxlen=_MOST_POINTS)
        """The recent history, as pairs of real time in seconds and figure."""

    def add(self, levels: Levels | None) -> None:
        """Update the figure from the latest levels, or from None if there are no samples."""
        if levels is None:
            self.figure = math.nan
            return
        if self.points and self.points[-1][0] == levels.arrived:
            return
        # A power stays meaningful in the dark, unlike a fraction, and an attenuator may be turned right down.
        usable = not levels.saturated and (self.goal.unit == "µW" or levels.lit)
        self.figure = self.goal.figure(levels.volts[None], levels.conversion) if usable else math.nan
        self.points.append((levels.arrived, self.figure))
        if math.isnan(self.best) or self.goal.cost(self.figure) < self.goal.cost(self.best):
            self.best = self.figure

    @property
    def passes(self) -> bool:
        """Whether the present figure meets the goal."""
        return self.goal.passes(self.figure)

    @property
    def trend(self) -> Trend:
        """The figure's trend, which is steady unless the change exceeds the figure's own noise."""
        if len(self.points) < 3:
            return Trend.STEADY
        now = self.points[-1][0]
        then = next((figure for at, figure in reversed(self.points) if now - at >= _TREND_OVER_S), math.nan)
        recent = [figure for _, figure in list(self.points)[-_NOISE_POINTS:]]
        margin = 6 * float(np.percentile(np.abs(np.diff(recent)), 30)) + 1e-3 * abs(self.figure)
        change = self.goal.cost(self.figure) - self.goal.cost(then)
        return Trend.BETTER if change < -margin else Trend.WORSE if change > margin else Trend.STEADY
