"""The notable entries of a run's journal: faults, warnings, pauses, resumes and endings."""

from dataclasses import dataclass

from spadelab.records.journal import Journal

_ROUTINE = ("step", "stored", "request", "done", "wait")


@dataclass(frozen=True)
class Event:
    """One entry of the journal."""

    at: str
    """The time, as the journal has it."""
    kind: str
    """The kind of entry or, for a change of state, the new state."""
    is_state: bool
    message: str


def notable_events(journal: Journal) -> list[Event]:
    """Return the journal's entries without those that every step writes."""
    events = []
    for entry in journal.entries():
        kind = str(entry["event"])
        if kind not in _ROUTINE:
            details = (
                f"{key.replace('_', ' ')}: {entry[key]}" for key in ("attempt", "steps_left") if key in entry
            )
            message = str(entry.get("message") or ", ".join(details))
            events.append(
                Event(str(entry.get("at", "")), str(entry.get("state", kind)), kind == "state", message)
            )
    return events
