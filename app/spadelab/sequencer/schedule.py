"""A plan, checked against a bench and expanded into the steps that will run. Nothing moves here."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from spadelab.analysis.bench_state import CALIBRATION_RESTS_ON, BenchState
from spadelab.bench.config import BRIGHT, MEASUREMENT, BenchConfig
from spadelab.errors import InputError, Remedy, recommending
from spadelab.records.steps import FORMAT_VERSION
from spadelab.records.sweeps import SWEEP, describe_point, numbered_steps
from spadelab.sequencer.plan import Plan
from spadelab.sequencer.plan_steps import PlannedStep
from spadelab.steps.base import BenchProcedure, Outlook, StepSpec
from spadelab.steps.calibration import Calibrate
from spadelab.steps.kinds import PROCEDURES, procedure_of
from spadelab.steps.rig import MAX_BINS_PER_STEP
from spadelab.steps.timetable import end_of_wait
from spadelab.steps.unknown.trace import RecordTrace
from spadelab.steps.wait import Wait

# Chosen limits, which refuse a mistyped number before it costs time and memory.
MAX_SCENES = 20_000
MAX_SCENE_BINS = 10_000_000
# Each of these allows several times what the largest scan takes, with anchors before every scene.
MAX_STEPS = 200_000
MAX_READINGS = 1_000_000
MAX_BINS_OF_READINGS = 200_000_000
# No calibration outlasts a year, and no bench computer's disk holds this much.
MAX_DAYS = 366
MAX_TERABYTES = 100


@dataclass(frozen=True)
class ScheduledStep:
    """One step that will run, with all its parameters and the cable layout that it runs in."""

    kind: str
    parameters: Mapping[str, Any]
    layout: str
    plan_index: int | None = None
    """The step's index in the expanded plan, or None for a step that the engine added."""
    conditions: Mapping[str, Any] = field(default_factory=dict)
    """Inside a sweep, the swept keys' values and `repeat`."""

    @classmethod
    def added(cls, spec: StepSpec, layout: str) -> "ScheduledStep":
        """Return a step that is not in the plan, with its defaults filled in."""
        return cls(spec.kind, procedure_of(spec.kind)(spec.parameters).parameter_values(), layout)

    @property
    def procedure(self) -> type[BenchProcedure]:
        """The class that carries the step out."""
        return procedure_of(self.kind)

    @property
    def title(self) -> str:
        """The step's title, as users see it. Inside a sweep it ends with the point and the repeat."""
        point = f" ({describe_point(self.conditions)})" if self.conditions else ""
        return self.procedure.title(self.parameters) + point

    def nominal_seconds(self, rate_hz: float) -> float:
        """Return the step's approximate duration, at `rate_hz` time bins per second."""
        return self.procedure.nominal_seconds(self.parameters, rate_hz)


Standing = Mapping[str, Mapping[str, Any]]
"""The parameters of the set-up steps that are still valid, by kind."""


def standing_in(bench_state: BenchState | None) -> Standing:
    """Return the set-up steps that are valid in a state of the bench."""
    return {} if bench_state is None else {step.kind: step.parameters for step in bench_state.standing}


def schedule(
    plan: Plan,
    config: BenchConfig,
    inherited: BenchState | None = None,
    *,
    simulate: bool = False,
    warnings: list[str] | None = None,
) -> list[ScheduledStep]:
    """Check a plan and return its expanded steps. Raises `InputError` for whatever the bench cannot do.

    `inherited` is the state left by an earlier run, whose steps the plan need not repeat. With `simulate`,
    a bench file of hardware is to be run on the simulator. What is only doubtful is added to `warnings`.
    """
    check(plan, config, standing_in(inherited), simulate=simulate, warnings=warnings)
    return expand(plan, config)


@recommending(Remedy.EDIT_PLAN)
def check(
    plan: Plan,
    config: BenchConfig,
    standing: Standing,
    *,
    simulate: bool = False,
    warnings: list[str] | None = None,
) -> Standing:
    """Check a plan as `schedule` does, after the steps `standing`. Return those that it leaves standing."""
    _check_size(plan, config)
    left, doubts = _check_order(plan, config, standing, simulate or config.simulated)
    if warnings is not None:
        warnings += [*doubts, *_keys_set_too_late(plan)]
    _check_step_count(plan, config)
    _check_totals(plan, config)
    return left


def standing_after(plan: Plan, config: BenchConfig, standing: Standing) -> Standing:
    """Return what a plan that has begun will leave standing. `standing` may be from any moment of its run."""
    return _check_order(plan, config, standing, config.simulated, begun=True)[0]


def expand(plan: Plan, config: BenchConfig, format_version: int = FORMAT_VERSION) -> list[ScheduledStep]:
    """Return the steps that will run, each with its layout, without the checks of `schedule`.

    `format_version` keeps a resumed run in its original order: format 1 never read references first.
    """
    specs = list(_expanded(plan, config, format_version))
    # Backwards, so that a step which fits any layout takes that of the next one, and no patch is wasted.
    layout, steps = MEASUREMENT, []
    for planned, spec in reversed(specs):
        layout = layout_for(spec.kind, config, layout)
        steps.append(ScheduledStep(spec.kind, spec.parameters, layout, conditions=planned.conditions))
    return [replace(step, plan_index=index) for index, step in enumerate(reversed(steps))]


def scene_count(plan: Plan) -> int:
    """Return the number of scenes that a plan records."""
    return sum(step.procedure.scene_count(step.parameters) for step in plan.unrolled())


def nominal_durations(
    steps: Iterable[ScheduledStep], rate_hz: float, start_s: float | None = None
) -> list[float]:
    """Return each step's approximate duration, if the first begins at the Unix time `start_s`, or else now.

    Unlike `nominal_seconds`, this counts a wait for a time of day from the end of the steps before it.
    """
    now_s = since_s = time.time() if start_s is None else start_s
    durations = []
    for step in steps:
        if step.kind == Wait.kind and (until := step.parameters["until"]):
            durations.append(max(end_of_wait(until, now_s, since_s) - now_s, 0.0))
        else:
            durations.append(step.nominal_seconds(rate_hz))
        now_s += durations[-1]
        since_s = now_s if step.kind == Wait.kind else since_s
    return durations


def disk_bytes(steps: Iterable[ScheduledStep], config: BenchConfig, rate_hz: float) -> int:
    """Return the approximate size on disk of these steps."""
    outlook = Outlook(config, rate_hz)
    return sum(step.procedure.disk_bytes(step.parameters, outlook) for step in steps)


def _expanded(
    plan: Plan, config: BenchConfig, format_version: int = FORMAT_VERSION
) -> Iterator[tuple[PlannedStep, StepSpec]]:
    """Yield the steps that will run, one at a time, each with the step of the plan that it is part of."""
    by_hand = any(source.switch == "prompt" for source in config.both_sources)
    outlook = Outlook(config, plan.acquisition.rate_hz, references_first=by_hand and format_version > 1)
    for step in plan.unrolled():
        parts = step.procedure.expand_to(step.parameters, outlook)
        for part in [StepSpec(step.kind, step.parameters)] if parts is None else parts:
            yield step, part
        outlook.scenes += step.procedure.scene_count(step.parameters)
        outlook.counts[step.kind] += 1


def layout_for(kind: str, config: BenchConfig, preferred: str = MEASUREMENT) -> str:
    """Return the layout in which a kind of step runs, which is `preferred` if the step allows that."""
    procedure = procedure_of(kind)
    candidates = [MEASUREMENT] if procedure.measures else [preferred, *config.layouts]
    if procedure.calibrates and config.calibration_layout == BRIGHT:
        others = [] if procedure.measures else candidates
        candidates = sorted([*others[:1], BRIGHT, *others], key=config.is_counted)
    missing = {
        name: [each for each in procedure.signals if each not in config.layouts[name]] for name in candidates
    }
    closest = min(missing, key=lambda name: len(missing[name]))
    if missing[closest]:
        raise InputError(
            f"The step {kind} needs {', '.join(procedure.signals)} in one layout, but layouts.{closest} "
            f"of the bench {config.name} lacks {', '.join(missing[closest])}. "
            "Add it to the bench file, or drop the step.",
            remedy=Remedy.SET_UP_BENCH,
        )
    return closest


def _check_size(plan: Plan, config: BenchConfig) -> None:
    """Check the rate and the numbers of scenes and bins without expanding the plan, which would cost
    memory.
    """
    sample_rate_hz = plan.acquisition.rate_hz * plan.acquisition.oversampling
    if sample_rate_hz > (limit_hz := min(map(config.max_sample_rate_hz, config.layouts))):
        raise InputError(
            f"rate_hz × oversampling is {sample_rate_hz:,.0f} samples/s, but the DAQ's limit is "
            f"{limit_hz:,.0f}. Lower one of them."
        )
    if (scenes := scene_count(plan)) > MAX_SCENES:
        raise InputError(
            f"The plan has {scenes:,} scenes; the limit is {MAX_SCENES:,}. "
            "Check d_points, c_points and repeats."
        )
    scene_bins = 0
    for step in plan.unrolled():
        procedure, parameters = step.procedure, step.parameters
        readings, bins = procedure.reading_count(parameters), parameters.get("bins", 0)
        scene_bins += procedure.scene_count(parameters) * bins
        if readings * bins > MAX_BINS_PER_STEP:
            raise InputError(
                f"{step.where} takes {readings:,} readings of {bins:,} bins; "
                f"one step holds at most {MAX_BINS_PER_STEP:,} bins. Take fewer bins or a larger step."
            )
    if scene_bins > MAX_SCENE_BINS:
        raise InputError(
            f"The scenes hold {scene_bins:,} bins; the limit is {MAX_SCENE_BINS:,}. Split the plan."
        )


def _check_step_count(plan: Plan, config: BenchConfig) -> None:
    """Check the number of expanded steps without keeping them, so that even an endless expansion is
    refused.
    """
    for step, _ in islice(_expanded(plan, config), MAX_STEPS, None):
        raise InputError(
            f"{step.where} takes the plan beyond its limit of {MAX_STEPS:,} steps, counting each scene, each "
            "visit to the anchors and each segment of a trace. Raise anchor_every_s, or split the plan."
        )


def _check_totals(plan: Plan, config: BenchConfig) -> None:
    outlook = Outlook(config, plan.acquisition.rate_hz)
    seconds, size_bytes, readings, bins = 0.0, 0, 0, 0
    last_until = ""
    for _, (kind, parameters) in _expanded(plan, config):
        procedure = procedure_of(kind)
        if kind == Wait.kind and (until := parameters["until"]):
            # A time of day that is no later than the last one falls on another day.
            seconds, last_until = seconds + 86_400 * (until <= last_until), until
        elif not parameters.get("open_ended"):  # Its duration is only an upper limit.
            seconds += procedure.nominal_seconds(parameters, outlook.rate_hz)
        size_bytes += procedure.disk_bytes(parameters, outlook)
        readings += (count := procedure.reading_count(parameters))
        bins += count * parameters.get("bins", 0)
    for amount, limit, unit, remedy in (
        (seconds / 86_400, MAX_DAYS, "days", "Shorten the traces and the waits, take fewer bins"),
        (size_bytes / 1e12, MAX_TERABYTES, "TB of disk", "Shorten the traces, lower rate_hz"),
        (readings, MAX_READINGS, "readings", "Calibrate with a larger step or less often"),
        (bins, MAX_BINS_OF_READINGS, "bins, not counting traces", "Take fewer bins"),
    ):
        if amount > limit:
            raise InputError(
                f"The plan takes {amount:,.0f} {unit}; the limit is {limit:,}. {remedy}, or split the plan."
            )


def _keys_set_too_late(plan: Plan) -> Iterator[str]:
    """Yield a warning for each swept setting that a sweep makes only after it has recorded something."""

    def records(step: Mapping[str, Any]) -> bool:
        return (
            step["kind"] == RecordTrace.kind or procedure_of(step["kind"], plan.beside).scene_count(step) > 0
        )

    for number, sweep in numbered_steps(plan.steps):
        for key in sweep["over"] if sweep["kind"] == SWEEP else ():
            inner = [
                each for each in numbered_steps(sweep["steps"], f"{number}.") if each[1]["kind"] != SWEEP
            ]
            first = next(index for index, (_, step) in enumerate(inner) if key in step)
            early = next((each for each, step in inner[:first] if records(step)), None)
            if early is not None and not records(inner[first][1]):
                yield (
                    f"Step {early} records before step {inner[first][0]} has set {key}, so its results "
                    f"will be listed under a value that is not yet set. Put step {inner[first][0]} first."
                )


def _check_order(
    plan: Plan, config: BenchConfig, inherited: Standing, simulated: bool, begun: bool = False
) -> tuple[Standing, list[str]]:
    """Return the set-up steps that the plan leaves standing, and its warnings.

    A plan that has `begun` passed the checks when it started, and may since have outdated what they need.
    """
    standing, handed_on = dict(inherited), set(inherited)
    outlook = Outlook(config, plan.acquisition.rate_hz, standing=standing, simulated=simulated)
    checked = set()
    for step in plan.unrolled():
        outlook.where, procedure = step.where, step.procedure
        for kind in procedure.needed():
            if kind not in standing and not begun:
                advice = PROCEDURES[kind].if_missing if kind in PROCEDURES else None
                remedy = Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION if kind == Calibrate.kind else None
                raise InputError(
                    f"{step.where} {advice or f'needs a {kind} step before it. Add one.'}", remedy=remedy
                )
        # A repeat in the same circumstances would only give the same warnings again.
        if (circumstances := repr((step.number, step.parameters, standing))) not in checked:
            checked.add(circumstances)
            if not begun:
                procedure.check_plan(step.parameters, outlook)
        for kind in procedure.outdated():
            standing.pop(kind, None)
            if kind in CALIBRATION_RESTS_ON:
                standing.pop(Calibrate.kind, None)
        standing.pop(procedure.stored_as or step.kind, None)  # The latest step comes last.
        standing[procedure.stored_as or step.kind] = step.parameters
        if procedure.sets_up:
            handed_on.add(procedure.stored_as or step.kind)
    return {kind: each for kind, each in standing.items() if kind in handed_on}, outlook.warnings
