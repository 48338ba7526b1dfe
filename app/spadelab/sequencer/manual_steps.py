"""Where among a run's steps the operator will be needed. Nothing is simulated."""

from collections.abc import Iterable

from spadelab.bench.config import BenchConfig
from spadelab.sequencer.schedule import ScheduledStep
from spadelab.steps.cabling import patch_titles

SWITCHING_BY_HAND = "Block and unblock a source by hand, all through the plan"


def manual_steps(
    steps: Iterable[ScheduledStep], config: BenchConfig, layout: str | None
) -> tuple[list[tuple[int, str]], str | None]:
    """Return (the place in `steps`, a title) for each request, and the cable layout that the steps leave.

    `layout` is the one whose cables are confirmed beforehand, or None. What only a fault or a failed check
    would ask of the operator cannot be foreseen.
    """
    found = []
    switching = any(source.switch == "prompt" for source in config.both_sources)
    for place, step in enumerate(steps):
        procedure, titles = step.procedure, []
        if procedure.relies_on_cables(step.parameters) and step.layout != layout:
            titles += patch_titles(config, layout, step.layout)
            layout = step.layout
        if switching and procedure.reading_count(step.parameters):
            titles.append(SWITCHING_BY_HAND)
            switching = False
        found += [(place, title) for title in (*titles, *procedure.manual_steps(step.parameters, config))]
    return found, layout
