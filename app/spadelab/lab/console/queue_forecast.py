"""Checks each plan of a queue against what those before it will leave, and estimates when it will run."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Bench
from spadelab.bench.config import BenchConfig
from spadelab.errors import InputError, error_message
from spadelab.lab.connection import Connection
from spadelab.lab.console.plan_queue import QueuedPlan
from spadelab.records.folder import RunFolder
from spadelab.records.steps import Step
from spadelab.sequencer.agenda import remaining
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.manual_steps import manual_steps
from spadelab.sequencer.plan import Plan
from spadelab.sequencer.schedule import (
    ScheduledStep,
    Standing,
    check,
    expand,
    nominal_durations,
    scene_count,
    standing_after,
    standing_in,
)
from spadelab.steps.base import StepSpec
from spadelab.steps.rig import REFERENCE_TITLE

T = TypeVar("T")


class Turn(StrEnum):
    """How far a plan of the queue has got."""

    FINISHED = "finished"
    RUNNING = "running"
    INTERRUPTED = "interrupted"
    """Its run was stopped, failed or was killed, and is to be resumed."""
    WAITING = "waiting"


class ManualStep(NamedTuple):
    """Something that the operator will be asked to do, and the approximate Unix time."""

    title: str
    at: float


@dataclass
class PlanForecast:
    """What is expected of one plan. Its times hold if the queue runs from now, and never waits for anyone."""

    name: str
    turn: Turn
    entry: QueuedPlan | None = None
    """Its entry, or None for a run that is not part of the queue."""
    number: int | None = None
    """Its place in the queue, from 1."""
    scenes: int | None = None
    seconds: float = 0.0
    """The time by the clock that it has still to run."""
    ends_at: float | None = None
    """The Unix time of its end, or None if it has finished or the queue will not get that far."""
    manual: list[ManualStep] = field(default_factory=list)
    problem: InputError | None = None
    """Why it would be refused, which would hold the queue there."""
    warnings: Sequence[str] = ()
    after: list[StepSpec] = field(default_factory=list)
    """The set-up steps that will have been done before it, in order."""


class Forecast(NamedTuple):
    """The plans in the order in which they run."""

    plans: list[PlanForecast]
    builds_on: Path | None = None
    """The run from before this connection whose scale and calibration the first plan inherits, if any."""

    @property
    def seconds(self) -> float:
        """The time by the clock that the plans have still to run."""
        return sum(each.seconds for each in self.plans)

    @property
    def ends_at(self) -> float | None:
        """The Unix time at which the last plan ends, or None if one of them would be refused."""
        return self.plans[-1].ends_at if self.plans else None


class _Assessment:
    """What does not depend on the time: a plan's steps that are left, and what they will leave."""

    def __init__(
        self,
        plan: Plan,
        steps: list[ScheduledStep],
        config: BenchConfig,
        layout: str | None,
        leaves: Standing,
        warnings: Sequence[str] = (),
    ) -> None:
        self.steps, self.leaves, self.warnings = steps, leaves, warnings
        self.scenes, self.rate_hz = scene_count(plan), plan.acquisition.rate_hz
        self.manual, self.layout = manual_steps(steps, config, layout)
        self.set_up = _specs(step for step in steps if step.procedure.sets_up)


class Forecaster:
    """Makes forecasts. It keeps the slow parts of the last one, since a window asks every few seconds."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}
        self._before: dict[Hashable, Any] = {}

    def forecast(
        self,
        connection: Connection,
        entries: Sequence[QueuedPlan],
        under_way: Engine | Plan | None,
        earlier: Path | None,
    ) -> Forecast:
        """Return the forecast of the run `under_way` and then of `entries`.

        `earlier` is a run to build on, in place of what the connection has learnt.
        """
        bench = connection.bench
        self._before, self._known = self._known, {}
        plans = _in_order(entries, under_way)
        pending = [each for each in plans if each.turn is not Turn.FINISHED]
        bench_state = connection.analysis.bench_state
        if not pending or pending[0].turn is not Turn.WAITING:
            earlier = None
        elif earlier is not None:
            try:
                bench_state = self._left_by(earlier)
            except InputError as error:
                pending[0].warnings, earlier = [f"It cannot build on {earlier.name}. {error}"], None
        standing, set_up = standing_in(bench_state), _specs(bench_state.standing)
        layout = bench.layout if bench.is_ready_in(bench.layout) else None
        # A simulated bench will be put back as the earlier run left it, with its stages referenced.
        resumes = earlier is not None or any(each.turn is Turn.INTERRUPTED for each in pending[:1])
        restored = bench.simulation is not None and resumes
        unreferenced = any(axis.last_state and not axis.last_state.referenced for axis in bench.axes)
        at, reached = time.time(), True
        for each in pending:
            try:
                found = self._assess(each, under_way, bench, standing, layout)
            except InputError as error:
                each.problem, reached = error, False
                continue
            each.after, set_up = set_up, [*set_up, *found.set_up]
            each.scenes, each.warnings = found.scenes, [*each.warnings, *found.warnings]
            if each is pending[0] and unreferenced and not restored:
                each.manual.append(ManualStep(REFERENCE_TITLE, at))
            engine = under_way if each.turn is Turn.RUNNING and isinstance(under_way, Engine) else None
            _place(each, found, at, bench, engine)
            at, standing, layout = at + each.seconds, found.leaves, found.layout
            each.ends_at = at if reached else None
        return Forecast(plans, earlier)

    def _assess(
        self,
        each: PlanForecast,
        under_way: Engine | Plan | None,
        bench: Bench,
        standing: Standing,
        layout: str | None,
    ) -> _Assessment:
        config, entry = bench.config, each.entry

        def begun(plan: Plan, bench_state: BenchState, done: Collection[int]) -> _Assessment:
            leaves = standing_after(plan, config, standing_in(bench_state))
            steps = self._once(
                (bench, under_way if entry is None else entry.key), lambda: expand(plan, config)
            )
            found = _Assessment(plan, remaining(steps, done, done), config, layout, leaves)
            found.set_up[:0] = _specs(bench_state.standing)
            return found

        def waiting(plan: Plan) -> _Assessment:
            warnings: list[str] = []
            leaves = check(plan, config, standing, simulate=bench.simulation is not None, warnings=warnings)
            return _Assessment(plan, expand(plan, config), config, layout, leaves, warnings)

        def interrupted(plan: Plan, run: Path) -> _Assessment:
            stored = {step.get("plan_index") for step in RunFolder(run).journalled_steps().values()}
            done = {index for index in stored if index is not None}
            return begun(plan, self._left_by(run), done)

        if each.turn is Turn.RUNNING and isinstance(engine := under_way, Engine):
            return begun(engine.plan, engine.analysis.bench_state, range(engine.progress.steps_done))
        if each.turn is Turn.RUNNING and isinstance(under_way, Plan):
            return waiting(under_way)
        assert entry is not None
        if (run := entry.run) is None:
            return self._once((bench, entry.key, repr(standing), layout), lambda: waiting(entry.plan()))
        try:
            return self._once((bench, entry.key, _stamp(run), layout), lambda: interrupted(entry.plan(), run))
        except InputError as error:
            raise InputError(
                f"Its run cannot be resumed. {error} Put that right, or remove the plan from the queue."
            ) from error

    def _left_by(self, run: Path) -> BenchState:
        def replay() -> BenchState:
            try:
                folder = RunFolder(run)
                analysis = RunningAnalysis.of(folder.bench)
                for _ in analysis.replay(folder):
                    pass
            except OSError as error:
                raise InputError(error_message(error)) from error
            return analysis.bench_state

        return self._once((run, _stamp(run)), replay)

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = self._before[key] if key in self._before else compute()
        found: T = self._known[key]
        return found


def _specs(steps: Iterable[Step | ScheduledStep]) -> list[StepSpec]:
    return [StepSpec(step.kind, step.parameters) for step in steps]


def _stamp(run: Path) -> int:
    """Return a number that changes whenever a step is added to a run, or the run is moved away."""
    return sum(1 for _ in run.glob("steps/*.h5")) + run.exists()


def _in_order(entries: Sequence[QueuedPlan], under_way: Engine | Plan | None) -> list[PlanForecast]:
    """Return a blank forecast for each entry. A run from outside the queue goes before those pending."""
    running = under_way.folder.resolve() if isinstance(under_way, Engine) else None

    def turn(entry: QueuedPlan) -> Turn:
        if entry.finished:
            return Turn.FINISHED
        return (
            Turn.WAITING if entry.run is None else Turn.RUNNING if entry.run == running else Turn.INTERRUPTED
        )

    plans = [PlanForecast(entry.name, turn(entry), entry, number) for number, entry in enumerate(entries, 1)]
    if under_way is not None and not any(each.turn is Turn.RUNNING for each in plans):
        plan = under_way.plan if isinstance(under_way, Engine) else under_way
        plans.insert(sum(entry.finished for entry in entries), PlanForecast(plan.name, Turn.RUNNING))
    return plans


def _place(each: PlanForecast, found: _Assessment, start: float, bench: Bench, engine: Engine | None) -> None:
    """Fill in a plan's duration and manual steps by the clock, if it goes on at the Unix time `start`."""
    speed = 1.0 if bench.simulation is None else bench.simulation.clock.speed or 1.0
    durations = [seconds / speed for seconds in nominal_durations(found.steps, found.rate_hz, start)]
    if engine is not None and durations and (left_s := engine.progress.seconds_left) is not None:
        # The run knows its own pace, and how much of the step under way is done.
        durations[0] = min(max(left_s - sum(durations[1:]), 0.0), durations[0])
        pace = left_s / total_s if (total_s := sum(durations)) else 1.0
        durations = [pace * seconds for seconds in durations]
    begins_s = [0.0, *accumulate(durations)]
    each.manual += [ManualStep(title, start + begins_s[place]) for place, title in found.manual]
    each.seconds = begins_s[-1]
