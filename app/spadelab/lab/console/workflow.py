"""The progress through an experiment's phases, and the plan for each. Nothing here calls a device."""

from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from spadelab.bench.config import MEASUREMENT
from spadelab.errors import InputError, Remedy
from spadelab.formatting import duration
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.device_status import Health, Status, combined_fault
from spadelab.lab.workspace.folders import RunEntry, describe_run
from spadelab.records.folder import LOCK, MANIFEST
from spadelab.records.sweeps import plain_steps
from spadelab.steps.control import State

if TYPE_CHECKING:
    from spadelab.analysis.checks.check import Check
    from spadelab.lab.console.run_results import RunResults
    from spadelab.live.monitor import Live
    from spadelab.records.steps import Step
    from spadelab.sequencer.plan import Plan

STARTER_PLAN = "starter"
"""The preset that supplies a phase's steps when the chosen plan has none."""
COUNTING_PLAN = "counting"
"""The preset for a bench with photon counters."""
_CUT_SHORT = ("unfinished", State.INTERRUPTED, State.FAILED)


class Phase(StrEnum):
    """The phases of an experiment, in order."""

    CONNECT = "connect"
    ALIGN = "align"
    CALIBRATE = "calibrate"
    MEASURE = "measure"
    REVIEW = "review"


def phase_of(kind: str) -> str | None:
    """Return the phase of a built-in kind of step, or None. A lab's own steps are not imported."""
    from spadelab.steps.kinds import PROCEDURES

    return PROCEDURES[kind].phase if kind in PROCEDURES else None


def progress(controller: Controller) -> dict[Phase, Status]:
    """Return the status of each phase."""
    if (live := controller.live) is None:
        waiting = Status(Health.IDLE, "Needs a bench.")
        job = controller.job
        return dict.fromkeys(Phase, waiting) | {
            Phase.CONNECT: Status(Health.IDLE, "No bench is connected." if job is None else f"{job.title}…"),
            Phase.REVIEW: _review(controller),
        }
    found = (
        _connection(live),
        _alignment(live),
        _calibration(live),
        _measurement(controller),
        _review(controller),
    )
    return dict(zip(Phase, found, strict=True))


def next_phase(controller: Controller) -> Phase:
    """Return the phase to do next. A calibration implies that the bench has been aligned."""
    if (live := controller.live) is None:
        return Phase.CONNECT
    if live.curves is not None and not _lacks_efficiencies(live):
        finished = (monitor := controller.run_monitor) is not None and monitor.engine.state is State.FINISHED
        return Phase.REVIEW if finished and _has_scenes(controller) else Phase.MEASURE
    aligned = _alignment(live).health is Health.GOOD or live.bench_state.last_calibration is not None
    return Phase.CALIBRATE if aligned or not _possible(_starter(Phase.ALIGN), live) else Phase.ALIGN


def simulated_operator_acts(controller: Controller) -> bool:
    """Return whether the simulated operator does the manual steps, in place of the user."""
    return (
        (bench := controller.bench) is not None and bench.hands is not None and controller.simulated_operator
    )


def missed_goals(live: "Live", phase: Phase | None = None) -> list["Step"]:
    """Return the steps still in effect, in `phase` if given, that were accepted without reaching a goal."""
    return [
        step
        for step in live.bench_state.standing
        if phase in (None, phase_of(step.kind)) and missed_a_goal(step)
    ]


def missed_a_goal(step: "Step") -> bool:
    """Return whether one of a step's results is a goal that was not reached."""
    return any(isinstance(each, Mapping) and each.get("passed") is False for each in step.results.values())


def describe_missed_goals(steps: list["Step"]) -> str:
    """Return a sentence that names these steps as having missed their goals."""
    names = ", ".join(f"“{_title(step.kind, step.parameters)}”" for step in steps)
    return f"{names} did not reach {'its goal' if len(steps) == 1 else 'their goals'}."


def describe_results(results: "RunResults") -> Status:
    """Return the numbers of a run's scenes and flags and its failed checks, marked if provisional."""
    failures = results.failures and f"{results.failures} See the Checks page."
    health = Health.ATTENTION if results.flagged or failures else Health.GOOD
    return Status(
        health, f"{results.tally} {failures}".strip(), Remedy.SEE_CHECKS if failures else Remedy.NONE
    )


def present_checks(controller: Controller) -> tuple[tuple["Check", ...], bool]:
    """Return the bench's checks, and whether they are final: those of the last run's stored analysis."""
    live, monitor = controller.live, controller.run_monitor
    if monitor is not None and monitor.results.final:
        return monitor.results.checks, True
    return () if live is None else live.checks, False


def work_at_stake(controller: Controller, run: Path | None = None) -> str:
    """Return what disconnecting would lose, such as "alignment and calibration", or "" if nothing.

    Resuming a `run` that was recorded on this connection loses nothing.
    """
    if (live := controller.live) is None or (run is not None and controller.has_recorded(run)):
        return ""
    bench_state = live.bench_state
    kept = {
        "alignment": bool(_steps_of(live, Phase.ALIGN)),
        "scale": bench_state.geometry is not None and bench_state.calibration is None,
        "calibration": bench_state.calibration is not None,
    }
    return " and ".join(name for name, there in kept.items() if there)


def plan_for_phase(plan: "Plan", phase: Phase, live: "Live") -> "Plan":
    """Return the first group of steps in `plan` that belong to `phase`, or else the starter plan's.

    To calibrate, it leaves out steps whose results are still valid, such as the scale and p, and repeats the
    sweep of the last calibration. Counters are measured too. To align, it leaves out steps whose signals the
    bench lacks, and raises `InputError` if none remains.
    """
    steps = _possible(_phase_steps(plan, phase) or _starter(phase), live)
    if not steps:
        raise InputError(
            "This bench lacks the modes that the alignment steps need. Align it by hand, then calibrate.",
            remedy=Remedy.CALIBRATE,
        )
    if phase is Phase.CALIBRATE:
        steps = _calibration_steps(steps, live)
    return plan.model_copy(update={"name": phase.value, "description": "", "steps": tuple(steps)})


def _calibration_steps(steps: list[dict[str, Any]], live: "Live") -> list[dict[str, Any]]:
    """Return those of a calibration's steps that are due, with the ones that the bench's counters need."""
    config, bench_state = live.bench.config, live.bench_state
    standing = {step.kind for step in bench_state.standing if phase_of(step.kind) == Phase.CALIBRATE}
    usual = _starter(Phase.CALIBRATE, COUNTING_PLAN)
    of_counters = {step["kind"]: step for step in usual if step["kind"] in ("detectors", "efficiencies")}
    *before, sweep = [step for step in steps if step["kind"] not in of_counters] or _starter(Phase.CALIBRATE)
    of_counters |= {step["kind"]: step for step in steps if step["kind"] in of_counters}
    for step in bench_state.basis:
        if step.kind == sweep["kind"]:
            sweep = sweep | dict(step.parameters)
    before = [step for step in before if step["kind"] not in standing]
    # The dead times are measured with each source alone, which a faint companion does not allow.
    due = config.is_counted(MEASUREMENT) and "detectors" not in standing and bench_state.faint_source is None
    detectors = [of_counters["detectors"]] * due
    if config.calibration_layout == MEASUREMENT:
        return [*before, *detectors, sweep]
    bright = [] if _lacks_efficiencies(live) and live.saved is None else [*before, sweep]
    return [*bright, *detectors, of_counters["efficiencies"]]


def _lacks_efficiencies(live: "Live") -> bool:
    """Return whether the calibration in use is from the bright layout, and is not carried over yet."""
    return (measured := live.measured) is not None and measured.layout != MEASUREMENT


def left_unfinished(runs: Path) -> RunEntry | None:
    """Return the newest run in `runs` if it failed or was cut short, and is not still being recorded."""
    newest = max(runs.glob(f"*/{MANIFEST}"), key=lambda path: path.stat().st_mtime, default=None)
    if newest is None or (entry := describe_run(newest.parent)).state not in _CUT_SHORT:
        return None
    try:
        with FileLock(newest.with_name(LOCK), timeout=0):
            return entry
    except Timeout:  # Another program is still recording it.
        return None


def _phase_steps(plan: "Plan", phase: Phase) -> list[dict[str, Any]]:
    from spadelab.steps.kinds import procedure_of

    def step_phase(step: dict[str, Any]) -> str | None:
        # A whole sweep belongs to the latest phase of its steps.
        phases = {procedure_of(each["kind"], plan.beside).phase for each in plain_steps([step])}
        return next((each.value for each in reversed(Phase) if each.value in phases), None)

    # To align or to calibrate is to prepare for the first point of a sweep.
    written = plan.steps if phase is Phase.MEASURE else [step.as_written() for step in plan.unrolled()]
    rest = dropwhile(lambda step: step_phase(step) != phase, written)
    steps = list(takewhile(lambda step: step_phase(step) in (phase, None), rest))
    while steps and step_phase(steps[-1]) is None:
        steps.pop()
    return steps


@cache
def _starter(phase: Phase, preset: str = STARTER_PLAN) -> list[dict[str, Any]]:
    from spadelab.sequencer.plan import load_plan

    return _phase_steps(load_plan(preset), phase)


def _possible(steps: list[dict[str, Any]], live: "Live") -> list[dict[str, Any]]:
    """Return the steps without the built-in alignments whose signals no layout of the bench has."""
    from spadelab.steps.kinds import PROCEDURES

    layouts = live.bench.config.layouts.values()
    return [
        step
        for step in steps
        if phase_of(step["kind"]) != Phase.ALIGN
        or any(set(PROCEDURES[step["kind"]].signals) <= layout.keys() for layout in layouts)
    ]


def _title(kind: str, parameters: Mapping[str, Any]) -> str:
    from spadelab.steps.kinds import PROCEDURES

    return PROCEDURES[kind].title(parameters) if kind in PROCEDURES else kind


def _steps_of(live: "Live", phase: Phase) -> list["Step"]:
    return [step for step in live.bench_state.basis if phase_of(step.kind) == phase]


def _connection(live: "Live") -> Status:
    if (fault := combined_fault(live)) is not None:
        return fault
    return Status(Health.GOOD, f"{live.bench.config.name} is connected: {live.bench.origin}.")


def _alignment(live: "Live") -> Status:
    if missed := missed_goals(live, Phase.ALIGN):
        return Status(
            Health.ATTENTION,
            f"{describe_missed_goals(missed)} Align again, or go on with more noise.",
            remedy=Remedy.ALIGN,
        )
    if not (steps := _steps_of(live, Phase.ALIGN)):
        return Status(Health.IDLE, "Not aligned since the bench was connected.")
    if len(steps) < (usual := len(_possible(_starter(Phase.ALIGN), live))):
        return Status(Health.IDLE, f"{len(steps)} of the {usual} steps are done.")
    return Status(Health.GOOD, f"Every goal was reached, {_age(live, steps[-1].finished_s)} ago.")


def _calibration(live: "Live") -> Status:
    bench_state = live.bench_state
    if _lacks_efficiencies(live):
        return Status(Health.IDLE, "Calibrated in bright light. The counters' efficiencies are still needed.")
    if live.saved is not None:
        return Status(Health.GOOD, f"The saved calibration of {live.saved.name} is in use.")
    if (calibration := bench_state.calibration) is not None:
        if missed := missed_goals(live, Phase.CALIBRATE):
            return Status(Health.ATTENTION, f"Calibrated, but {describe_missed_goals(missed)}")
        at = "" if calibration.p is None else f" at p = {calibration.p:g}"
        return Status(Health.GOOD, f"Calibrated{at}, {_age(live, calibration.time_s)} ago.")
    if bench_state.last_calibration is not None:
        return Status(Health.ATTENTION, f"The calibration is stale, since {bench_state.stale_because}.")
    return Status(Health.IDLE, "Not calibrated, so there is no estimate yet.")


def _has_scenes(controller: Controller) -> bool:
    return (monitor := controller.run_monitor) is not None and bool(monitor.results.scenes)


def _measurement(controller: Controller) -> Status:
    if (monitor := controller.run_monitor) is None or not monitor.results.scenes:
        return Status(Health.IDLE, "No scenes in the last run." if monitor else "Nothing is measured yet.")
    if (state := monitor.engine.state) is State.FINISHED:
        return describe_results(monitor.results)
    health = Health.ATTENTION if state.is_final else Health.IDLE
    return Status(health, f"{monitor.results.tally} The run is {state}.")


def _review(controller: Controller) -> Status:
    if (monitor := controller.run_monitor) is None:
        return Status(Health.IDLE, "Earlier runs can be opened, compared and reported, with no bench.")
    return Status(Health.IDLE, f"The last run is {monitor.engine.folder.name}.")


def _age(live: "Live", time_s: float) -> str:
    return duration(max(live.bench.clock.now() - time_s, 0))
