"""How far a run has got, and how long the rest will take."""

import time
from collections.abc import Callable, Iterable

from spadelab.sequencer.schedule import ScheduledStep, nominal_durations
from spadelab.steps.wait import Wait

# A chosen weight that makes the pace an average over about the last ten steps.
_FORGETTING_FACTOR = 0.9
_SHORTEST_S = 0.01


class Progress:
    """The fraction of a run that is done, and the time left.

    Steps are weighted by their nominal duration. The pace, real time over nominal time, is estimated from
    recent steps that needed no operator. It does not apply to waits, which follow the bench's clock.
    `clock_speed` returns that clock's seconds per real second.
    """

    def __init__(self, rate_hz: float, clock_speed: Callable[[], float] = lambda: 1.0) -> None:
        self._rate_hz, self._clock_speed = rate_hz, clock_speed
        self._waits_s: dict[int | None, float] = {}
        """By plan index, the expected duration of each wait that is not over."""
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
        durations = zip(left, nominal_durations(left, self._rate_hz), strict=True)
        self._waits_s = {step.plan_index: seconds for step, seconds in durations if step.kind == Wait.kind}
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

    def note_wait(self, left_s: float) -> None:
        """Note how long the current wait will really take, now that it has begun or goes on."""
        if (step := self._step) is not None and step.plan_index in self._waits_s:
            before_s, self._waits_s[step.plan_index] = self._weight(step), left_s
            self._left_s += self._weight(step) - before_s
            if step.parameters[
                "until"
            ]:  # What a wait for a duration has lost is done, and stays in the total.
                self._total_s += self._weight(step) - before_s
            self._estimate_time_left()

    def advance(self, fraction: float) -> None:
        """Note the fraction of the current step that is done, and estimate the time left from that step's
        pace.
        """
        if (step := self._step) is not None and step.plan_index is not None and fraction > 0:
            done_s = min(fraction, 1.0) * self._weight(step)
            self.fraction = 1 - (self._left_s - done_s) / self._total_s
            if step.kind == Wait.kind:
                self._estimate_time_left(waited_s=done_s)
            else:
                self._estimate_time_left(
                    done_s, pace=1.0 if self._asked else (time.monotonic() - self._began) / done_s
                )

    def finish(self, step: ScheduledStep) -> None:
        """Note that a step is done, and update the pace and the time left."""
        nominal_s = self._weight(step)
        self._waits_s.pop(step.plan_index, None)
        if not self._asked and step.kind != Wait.kind:
            self._recent_real_s = _FORGETTING_FACTOR * self._recent_real_s + time.monotonic() - self._began
            self._recent_nominal_s = _FORGETTING_FACTOR * self._recent_nominal_s + nominal_s
        if step.plan_index is not None:
            self.steps_done += 1
            self._left_s = max(self._left_s - nominal_s, 0.0)
            self.fraction = 1.0 if self.steps_done == self.step_count else 1 - self._left_s / self._total_s
        if self._recent_nominal_s:
            self._estimate_time_left()

    def _estimate_time_left(
        self, done_s: float = 0.0, waited_s: float = 0.0, pace: float | None = None
    ) -> None:
        if pace is None:
            pace = self._recent_real_s / self._recent_nominal_s if self._recent_nominal_s else 1.0
        waits_s = sum(self._waits_s.values())
        working_s = max(self._left_s - waits_s - done_s, 0.0) * pace
        self.seconds_left = working_s + max(waits_s - waited_s, 0.0) / self._clock_speed()

    def _weight(self, step: ScheduledStep) -> float:
        if step.kind == Wait.kind:
            return max(self._waits_s.get(step.plan_index, float(step.parameters["seconds"])), _SHORTEST_S)
        return max(step.nominal_seconds(self._rate_hz), _SHORTEST_S)
