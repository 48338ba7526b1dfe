"""How the operator is getting on with a goal: the figure now, the best so far, and the trend."""

import math
from collections import deque
from enum import StrEnum

import numpy as np

from spadelab.live.signals import Levels
from spadelab.steps.requests import Goal

_MOST_POINTS = 1200
_TREND_OVER_S = 0.7
_NOISE_POINTS = 30


class Trend(StrEnum):
    BETTER = "better"
    STEADY = "steady"
    WORSE = "worse"


class AlignmentGuide:
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.figure = self.best = math.nan
        """NaN without light, without samples, or with a saturated detector."""
        self.points: deque[tuple[float, float]] = deque(maxlen=_MOST_POINTS)
        """Real time, and the figure."""

    def add(self, levels: Levels | None) -> None:
        if levels is None:
            self.figure = math.nan
            return
        if self.points and self.points[-1][0] == levels.arrived:
            return
        # An attenuator may be turned right down, and its reading is still the truth.
        usable = not levels.saturated and (self.goal.unit == "µW" or levels.lit)
        self.figure = self.goal.figure(levels.volts[None], levels.conversion) if usable else math.nan
        self.points.append((levels.arrived, self.figure))
        if math.isnan(self.best) or self.goal.cost(self.figure) < self.goal.cost(self.best):
            self.best = self.figure

    @property
    def passes(self) -> bool:
        return self.goal.passes(self.figure)

    @property
    def trend(self) -> Trend:
        """Steady unless the change stands out of the figure's own noise."""
        if len(self.points) < 3:
            return Trend.STEADY
        now = self.points[-1][0]
        then = next((figure for at, figure in reversed(self.points) if now - at >= _TREND_OVER_S), math.nan)
        recent = [figure for _, figure in list(self.points)[-_NOISE_POINTS:]]
        margin = 6 * float(np.percentile(np.abs(np.diff(recent)), 30)) + 1e-3 * abs(self.figure)
        change = self.goal.cost(self.figure) - self.goal.cost(then)
        return Trend.BETTER if change < -margin else Trend.WORSE if change > margin else Trend.STEADY
