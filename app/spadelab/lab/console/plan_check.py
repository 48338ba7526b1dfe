"""Checks and dry-runs the plan in the console's editor, on top of what the bench or its queue provides."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from spadelab.bench.config import load_bench
from spadelab.errors import InputError
from spadelab.formatting import duration
from spadelab.lab.console.controller import Controller
from spadelab.sequencer.dry_run import DryRun, dry_run
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.plan import Plan
from spadelab.sequencer.schedule import nominal_durations, scene_count, schedule
from spadelab.steps.base import StepSpec


class Verdict(NamedTuple):
    """The outcome of a plan's check in words, and whether there is nothing in it to attend to."""

    text: str
    plain: bool


def check_plan(controller: Controller, plan: Plan) -> Verdict:
    """Check a plan against the connected bench.

    Raises `InputError` if it can neither start now nor follow the queue.
    """
    live = controller.connected()
    warnings: list[str] = []
    simulate = live.bench.simulation is not None
    try:
        steps = schedule(plan, live.bench.config, live.bench_state, simulate=simulate, warnings=warnings)
    except InputError as error:
        if controller.forecast(plan).plans[-1].problem is not None:
            raise
        return Verdict(f"▲ It can be added to the queue, but cannot start by itself. {error}", False)
    seconds = sum(nominal_durations(steps, plan.acquisition.rate_hz))
    size = f"{scene_count(plan):,} scenes, about {duration(seconds)} of bench time"
    return Verdict(" ".join([f"✔ Within the bench's limits: {size}.", *warnings[:1]]), not warnings)


def rehearse(
    controller: Controller, plan: Plan, chosen: str | Path, watch: Callable[[Engine], None] = lambda _: None
) -> str:
    """Dry-run a plan, and return the outcome in words. Without a connection it simulates the bench `chosen`.

    The plan builds on the bench's present scale and calibration or, if it needs that, on the queue's.
    """
    if (live := controller.live) is None:
        config = load_bench(chosen)
        note = f"No bench is connected, so this simulates “{config.name}”, as chosen on the Bench page."
        return _describe(plan, dry_run(plan, config, watch), note)
    config, simulate = live.bench.config, live.bench.simulation is not None
    after = [StepSpec(step.kind, step.parameters) for step in live.bench_state.standing]
    note = "It builds on the bench's present set-up, which is simulated first and not counted." * bool(after)
    try:
        schedule(plan, config, live.bench_state, simulate=simulate)
    except InputError:
        forecast = controller.forecast(plan)
        if forecast.plans[-1].problem is not None:
            raise
        after, note = forecast.plans[-1].after, "It builds on the plans before it in the queue."
    return _describe(plan, dry_run(plan, config, watch, simulate=simulate, after=after), note)


def _describe(plan: Plan, found: DryRun, note: str) -> str:
    manual = (
        f"    {title}" + f" ({n} times)" * (n > 1) for title, n in Counter(found.operator_steps).items()
    )
    return "\n".join(
        [
            f"{plan.name}: {found.steps:,} steps, with {found.scenes:,} scenes",
            *filter(None, [note]),
            f"Duration: {duration(found.bench_seconds)} on the simulator, without the operator's own time",
            f"Disk: {found.disk_bytes / 1e6:.1f} MB",
            *(f"▲ {warning}" for warning in found.warnings),
            f"Manual steps: {len(found.operator_steps)}",
            *manual,
        ]
    )
