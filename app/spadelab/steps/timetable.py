"""When a run's waits end. The end is fixed as a wait begins, and outlasts a pause, a Stop and a crash."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from datetime import time as time_of_day
from typing import Any

from spadelab.bench.bench import Bench
from spadelab.formatting import duration

WAIT_EVENT = "wait"
"""The journal's entry for the start of a wait, or for its continuation."""
LATE_BY_AT_MOST_S = 3600.0
"""A chosen margin. A run that is less late than this for a time of day goes on, and does not wait a day."""
# A wait may end this little early, and the next wait for the same time of day is still for the next day.
_ROUNDING_S = 0.001


def end_of_wait(until: str, now_s: float, since_s: float) -> float:
    """Return when the local time of day is next `until`, such as "02:00". All times are Unix times.

    If that time has just passed, and did so after `since_s`, it is returned instead. `since_s` is when the
    run began, or when its last wait ended.
    """
    earliest_s = max(now_s - LATE_BY_AT_MOST_S, min(since_s, now_s) + _ROUNDING_S)
    day, at = datetime.fromtimestamp(earliest_s).date(), time_of_day.fromisoformat(until)
    # Days are added to the date, since one is not 24 hours long when summer time begins or ends.
    times_s = (datetime.combine(day + timedelta(days=days), at).timestamp() for days in range(3))
    return next(time_s for time_s in times_s if time_s > earliest_s)


class Timetable:
    """The ends of one run's waits. `log(event, **details)` writes to the run's journal.

    On a simulated bench, the time of day advances with the bench's clock from the moment when this is made.
    """

    def __init__(self, bench: Bench, log: Callable[..., Any]) -> None:
        self._bench, self._log = bench, log
        self.plan_index: int | None = None
        """The index of the step that is being attempted."""
        self._since_s = time.time()
        self._offset_s = self._since_s - bench.clock.now()
        """Unix time less the bench's time."""
        self._begun: tuple[int | None, float] | None = None
        """The index of the last wait that began, and its end on the bench's clock."""

    def take_up(self, entries: Iterable[Mapping[str, Any]]) -> None:
        """Continue from the journal of a run that is resumed."""
        for number, entry in enumerate(entries):
            try:
                written_s = datetime.fromisoformat(entry["at"]).timestamp()
                if number == 0:
                    self._since_s = written_s
                if entry["event"] != WAIT_EVENT:
                    continue
                end_s, by_the_wall_s = float(entry["end_s"]), written_s + entry["left_s"] - self._offset_s
            except (KeyError, TypeError, ValueError):
                self._log("warning", message="An entry of the journal is damaged. A wait may start again.")
                continue
            # A simulated clock goes back to the last stored step, but somebody who watches it has waited.
            if self._bench.live and self._bench.simulation is not None:
                end_s = min(end_s, by_the_wall_s)
            self._begun, self._since_s = (entry.get("plan_index"), end_s), end_s + self._offset_s

    def begin_wait(self, seconds: float, until: str) -> float:
        """Return the end of the present step's wait, on the bench's clock. Every attempt gets the same."""
        now_s = self._bench.clock.now()
        if self._begun is not None and self._begun[0] == self.plan_index:
            end_s = self._begun[1]
        elif not until:
            end_s = now_s + seconds
        elif (end_s := end_of_wait(until, now_s + self._offset_s, self._since_s) - self._offset_s) < now_s:
            late = f"{until} passed {duration(math.ceil(now_s - end_s))} ago"
            self._log("warning", message=f"{late}, so the run goes on and does not wait another day.")
        self._begun = self.plan_index, end_s
        self._log(WAIT_EVENT, plan_index=self.plan_index, end_s=end_s, left_s=max(end_s - now_s, 0.0))
        return end_s

    def skip(self, seconds: float) -> None:
        """Advance the time of day without the bench's clock, for time that a dry run leaves out."""
        self._offset_s += seconds

    def end_wait(self) -> None:
        """Note that the present wait is over."""
        self._begun, self._since_s = None, self._bench.clock.now() + self._offset_s
