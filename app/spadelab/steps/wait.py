"""The step that waits for a duration, or until a time of day."""

import datetime
import re
import time
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator
from pymeasure.experiment import FloatParameter, Parameter

from spadelab.errors import InputError
from spadelab.formatting import duration
from spadelab.steps.base import BenchProcedure, Outlook
from spadelab.steps.timetable import end_of_wait
from spadelab_drivers.errors import Cancelled

# A chosen limit of 30 days, which refuses a mistyped number.
_MAX_WAIT_S = 30 * 86_400.0
# A clock that advances only when told to does so in this many steps, so that a night takes no real time.
_VIRTUAL_STEPS = 200
_REPORT_EVERY_S = 1.0
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.ASCII)


def checked_time_of_day(given: Any) -> str:
    """Return a local time of day as "02:00" or "02:00:30", or "" for none. Raises `InputError`."""
    if isinstance(given, datetime.time):
        given = given.isoformat("seconds")
    if isinstance(given, str) and not given.strip():
        return ""
    if not isinstance(given, str) or not (parts := _TIME_OF_DAY.fullmatch(given.strip())):
        raise InputError(
            f'“{str(given)[:40]}” is not a time of day. Use the 24-hour clock, such as "02:00" or "14:30"'
        )
    return f"{parts[1]:0>2}:{parts[2]}" + (f":{parts[3]}" if parts[3] not in (None, "00") else "")


class TimeOfDayParameter(Parameter):  # type: ignore[misc]
    """A local time of day, such as "02:00", or "" for none."""

    annotation = Annotated[Any, AfterValidator(checked_time_of_day)]


class Wait(BenchProcedure):
    """Wait for a duration, or until a time of day, with the shutters closed. Nothing moves.

    It relies on the cables, so that a re-patch for the next step is asked for before the wait and not at
    night.
    """

    kind = "wait"
    moves = False
    sees_sample = True
    seconds = FloatParameter("Duration", units="s", default=0.0, minimum=0.0, maximum=_MAX_WAIT_S)
    until = TimeOfDayParameter("Or until the time", default="", description="Local time, such as 02:00")

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        until, seconds = parameters["until"], parameters["seconds"]
        if until:
            return f"Wait until {until}"
        return f"Wait for {seconds:g} s" if seconds < 120 else f"Wait for {duration(seconds)}"

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 0

    @classmethod
    def nominal_seconds(cls, parameters: Mapping[str, Any], rate_hz: float) -> float:
        """Return the duration, or the time from now to `until`."""
        now_s = time.time()
        return (
            end_of_wait(parameters["until"], now_s, now_s) - now_s
            if parameters["until"]
            else float(parameters["seconds"])
        )

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        if parameters["seconds"] and parameters["until"]:
            raise InputError(
                f"{outlook.where} has both seconds and until. Set seconds to 0, or remove until."
            )

    def execute(self) -> None:
        rig, bench = self.rig, self.rig.bench
        end_s = rig.timetable.begin_wait(self.seconds, self.until)
        whole_s = end_s - bench.clock.now()
        # A source that is switched by hand is left as it is, since nobody may be there when the wait ends.
        if not any(source.switch == "prompt" for source in bench.config.both_sources):
            rig.light()
        while (left_s := end_s - bench.clock.now()) > 1e-6:
            rig.advance(1 - left_s / whole_s)
            if bench.live:
                bench.wait(min(left_s, _REPORT_EVERY_S), rig.control.interrupted)
            elif rig.control.interrupted() or bench.stopped:
                raise Cancelled
            else:
                bench.clock.sleep(min(left_s, max(whole_s / _VIRTUAL_STEPS, _REPORT_EVERY_S)))
        rig.timetable.end_wait()
