"""How far a run has got, and how long the rest will take."""

import time
from collections.abc import Iterable

from spadelab.sequencer.schedule import ScheduledStep

# A chosen weight that makes the pace an average over about the last ten steps.
_FORGETTING_FACTOR = 0.9
_SHORTEST_S = 0.01


class Progress:
    """The fraction of a run that is done, and the time left.

    Steps are weighted by their nominal duration. The pace, real time over nominal time, is estimated from
    recent steps that needed no operator.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.title = ""
        self.steps_done = self.step_count = 0
        self.fraction = 0.0
        self.seconds_left: float | None = None
        """The estimated real time left, without the operator's, or None if it is unknown."""
        self._total_s = self._left_s = self._recent_real_s = self._recent_nominal_s = 0.0
        self._began, self._asked = time.monotonic(), False
        self._step: ScheduledStep | None = None

    def plan(self, everything: Iterable[ScheduledStep], pending: Iterable[ScheduledStep]) -> None:
        """Set the totals from all the steps of the run and those still to be done."""
        whole, left = (
            [step for step in steps if step.plan_index is not None] for steps in (everything, pending)
        )
        self.step_count, self.steps_done = len(whole), len(whole) - len(left)
        self._total_s, self._left_s = (sum(map(self._weight, steps)) for steps in (whole, left))
        self.fraction = 1 - self._left_s / self._total_s

    def begin(self, step: ScheduledStep) -> None:
        """Note that a step is starting."""
        self.title, self._step = step.title, step
        self._began, self._asked = time.monotonic(), False
        if step.parameters.get("open_ended"):
            self.seconds_left = None

    def note_request(self) -> None:
        """Note that the current step waits for the operator, so that it does not count towards the pace."""
        self._asked = True

    def advance(self, fraction: float) -> None:
        """Note the fraction of the current step that is done, and estimate the time left from that step's
        pace.
        """
        if (step := self._step) is not None and step.plan_index is not None and fraction > 0:
            done_s = min(fraction, 1.0) * self._weight(step)
            self.fraction = 1 - (self._left_s - done_s) / self._total_s
            pace = 1.0 if self._asked else (time.monotonic() - self._began) / done_s
            self.seconds_left = (self._left_s - done_s) * pace

    def finish(self, step: ScheduledStep) -> None:
        """Note that a step is done, and update the pace and the time left."""
        nominal_s = self._weight(step)
        if not self._asked:
            self._recent_real_s = _FORGETTING_FACTOR * self._recent_real_s + time.monotonic() - self._began
            self._recent_nominal_s = _FORGETTING_FACTOR * self._recent_nominal_s + nominal_s
        if step.plan_index is not None:
            self.steps_done += 1
            self._left_s = max(self._left_s - nominal_s, 0.0)
            self.fraction = 1.0 if self.steps_done == self.step_count else 1 - self._left_s / self._total_s
        if self._recent_nominal_s:
            self.seconds_left = self._left_s * self._recent_real_s / self._recent_nominal_s

    def _weight(self, step: ScheduledStep) -> float:
        return max(step.nominal_seconds(self._rate_hz), _SHORTEST_S)
