"""The state and the forecast of a queue, in words."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING

from spadelab.formatting import counted, duration
from spadelab.lab.console.plan_queue import PlanQueue

if TYPE_CHECKING:
    from spadelab.lab.console.queue_forecast import Forecast

_DAYS_IN_A_WEEK = 7


def clock_time(at: float, now: float) -> str:
    """Return the Unix time `at` as "23:40", with the day if that is not the day of `now`."""
    then, today = datetime.fromtimestamp(at).astimezone(), datetime.fromtimestamp(now).astimezone()
    days = (then.date() - today.date()).days
    return then.strftime("%H:%M" if days == 0 else "%a %H:%M" if days < _DAYS_IN_A_WEEK else "%Y-%m-%d %H:%M")


def position(queue: PlanQueue | None) -> str:
    """Return the place of the plan that is running, such as "2 of 5", or "" unless it is one of several."""
    if queue is None:
        return ""
    keys, active = [entry.key for entry in queue.entries], queue.active
    return f"{keys.index(active) + 1} of {len(keys)}" if active in keys and len(keys) > 1 else ""


def start_label(queue: PlanQueue | None) -> str:
    """Return the label of the button that starts the queue, or resumes it if a part of it has run."""
    begun = queue is not None and queue.held and any(entry.run for entry in queue.entries)
    return "Resume the queue" if begun else "Start the queue"


def describe_hold(queue: PlanQueue | None) -> str:
    """Return where a held queue stands, or "" if there is none."""
    if queue is None or not queue.held:
        return ""
    entries = queue.entries
    if not (pending := [entry for entry in entries if not entry.finished]):
        return ""
    first, rest = pending[0], len(pending) - 1
    where = f"plan {entries.index(first) + 1} of {len(entries)}, “{first.name}”"
    if first.run is None:
        return f"The queue is on hold before {where}."
    after = f", and then {counted(rest, 'more plan')}" if rest else ""
    return f"The queue is on hold in {where}. Resuming runs the rest of that plan{after}."


def describe_total(forecast: Forecast, running: bool, now: float) -> str:
    """Return the total time and the finishing time, or the plan at which the queue would stop."""
    if refused := next((each for each in forecast.plans if each.problem is not None), None):
        return f"“{refused.name}” cannot run, so the queue would stop there. {refused.problem}"
    if forecast.ends_at is None:
        return ""
    total, end = duration(forecast.seconds), clock_time(forecast.ends_at, now)
    if running:
        return f"About {total} left, finishing at about {end}."
    return f"About {total} in all. Started now, it would finish at about {end}."


def describe_manual_steps(forecast: Forecast, now: float) -> list[tuple[str, str, str]]:
    """Return (when, plan, what) for each manual step that the queue will come to, in order."""
    return [
        (
            f"{clock_time(step.at, now)} ({f'in {duration(wait_s)}' if wait_s >= 1 else 'at once'})",
            each.name if each.number is None else f"{each.number}. {each.name}",
            step.title,
        )
        for each in forecast.plans
        if each.ends_at is not None
        for step in each.manual
        for wait_s in [step.at - now]
    ]
