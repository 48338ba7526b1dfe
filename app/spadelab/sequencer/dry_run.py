"""Estimates a plan's duration and size by running a shortened copy on the simulator. No device is touched."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.connect import connect
from spadelab.errors import SpadelabError
from spadelab.records.steps import Reading, Step
from spadelab.records.traces import trace_bytes
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.plan import Plan, make_plan
from spadelab.sequencer.schedule import ScheduledStep, check, expand, scene_count, standing_in
from spadelab.sequencer.starting import inherit, start_run, take_over_plan
from spadelab.steps.base import StepSpec
from spadelab.steps.control import Control, State
from spadelab.steps.kinds import PLAN_STEPS
from spadelab.steps.tracking import Anchors
from spadelab.steps.unknown.trace import RecordTrace
from spadelab.steps.verification import TakeOver
from spadelab.system.files import scratch_folder

_SEED = 1
# To save computing time, readings are cut to this many bins and traces to this duration.
_MAX_BINS = 500
_TRACE_S = 0.01


@dataclass
class DryRun:
    """What a plan is expected to take."""

    steps: int
    scenes: int
    bench_seconds: float = 0.0
    """The duration, without the time that the operator takes."""
    disk_bytes: int = 0
    operator_steps: list[str] = field(default_factory=list)
    """The title of each request, in order."""
    warnings: list[str] = field(default_factory=list)
    traces: list[tuple[str, int]] = field(default_factory=list)
    """The title and the size in bytes of each trace. An open-ended one counts at its longest."""


def dry_run(
    plan: Plan,
    config: BenchConfig,
    watch: Callable[[Engine], None] = lambda engine: None,
    earlier: Sequence[Step] = (),
    simulate: bool = False,
    after: Sequence[StepSpec] = (),
) -> DryRun:
    """Simulate a plan and return what it takes. Raises `SpadelabError` if the plan is refused or fails.

    `watch` is called with the engine before it runs, to follow or abort it. `earlier` are the steps inherited
    from a run to start from. A dry run cannot tell whether they still fit the real bench. With `simulate`,
    the plan is meant for the simulator, and so may have steps that hardware cannot do. In place of `earlier`,
    `after` are set-up steps of the same session, which the plan builds on without taking them over.
    """
    plan = take_over_plan(plan, earlier) if earlier else plan
    # Opening a stored run must not import the steps that it names.
    before = [StepSpec(each.kind, each.parameters) for each in earlier if each.kind in PLAN_STEPS]
    # Visits to the anchors set nothing up on a calm simulator, and a session may have hundreds.
    before += [each for each in after if each.kind not in (Anchors.kind, TakeOver.kind)]
    standing = standing_in(inherit(config, earlier).bench_state) if earlier else dict(after)
    check(plan, config, standing, simulate=simulate)
    outcome = DryRun(len(expand(plan, config)), scene_count(plan))

    def note(entry: dict[str, Any]) -> None:
        if entry["event"] == "request":
            outcome.operator_steps.append(entry["title"])
        elif entry["event"] in ("warning", "fault") and entry["message"] not in outcome.warnings:
            outcome.warnings.append(entry["message"])

    # Simulated faults, knocks and this computer's free space say nothing about the plan.
    calm = config.without_own_drivers().model_copy(
        update={
            "daq": config.daq.model_copy(update={"oversampling": 1}),
            "simulation": config.simulation.without_scheduled_events(),
            "safety": config.safety.model_copy(update={"min_free_mb": 0.0}),
        }
    )
    one_sample = plan.acquisition.model_copy(update={"oversampling": 1})
    # The sweeps are unrolled first, since they may set the very keys that are shortened.
    plan = plan.model_copy(update={"steps": tuple(step.as_written() for step in plan.unrolled())})
    brief = plan.model_copy(update={"steps": tuple(map(_brief_trace, plan.steps)), "acquisition": one_sample})
    light = brief.model_copy(update={"steps": tuple(map(_few_bins, brief.steps))})
    inherited, state = _simulate_earlier_steps(before, calm, plan.beside) if before else ((), None)
    with _simulated_bench(calm, state) as (bench, scratch):
        began_s = bench.clock.now()
        engine = start_run(light, bench, scratch, Control(simulated_operator=True), inherited=inherited)
        engine.listeners.append(note)
        skipped = _SkippedBins(engine, expand(brief, config))
        _skip_the_traces_time(engine, plan)
        watch(engine)
        _finish(engine, "the plan")
        stored = sum(path.stat().st_size for path in engine.folder.rglob("*") if path.is_file())
        outcome.bench_seconds, outcome.disk_bytes = bench.clock.now() - began_s, stored + skipped.size_bytes
    _add_traces(outcome, plan, config, skipped)
    return outcome


@contextlib.contextmanager
def _simulated_bench(
    config: BenchConfig, state: Mapping[str, Any] | None = None
) -> Iterator[tuple[Bench, Path]]:
    with (
        scratch_folder() as scratch,
        connect(config, Backend.SIMULATED, seed=_SEED, simulator_state=state) as bench,
    ):
        yield bench, Path(scratch)


def _finish(engine: Engine, what: str) -> None:
    if (ending := engine.run()) is not State.FINISHED:
        raise SpadelabError(
            f"On the simulator, {what} ended as {ending} at “{engine.progress.title}”. {engine.message}"
        )


def _simulate_earlier_steps(
    earlier: Sequence[StepSpec], config: BenchConfig, beside: Path | None
) -> tuple[list[Step], Mapping[str, Any] | None]:
    """Repeat the inherited steps on the simulator, which a real bench's calibration would not fit.

    Returns the simulated steps, and the simulator's state after them.
    """
    steps = [_few_bins({"kind": each.kind, **each.parameters}) for each in earlier]
    with _simulated_bench(config) as (bench, scratch):
        engine = start_run(
            make_plan({"steps": steps}, beside=beside), bench, scratch, Control(simulated_operator=True)
        )
        _finish(engine, "the earlier run's preparation")
        return engine.analysis.bench_state.standing, bench.snapshot()


def _brief_trace(step: dict[str, Any]) -> dict[str, Any]:
    """Return a trace step cut to one short segment, and any other step unchanged."""
    return step | {"seconds": _TRACE_S} if step["kind"] == RecordTrace.kind else step


def _skip_the_traces_time(engine: Engine, plan: Plan) -> None:
    """Let the time of day pass that each shortened trace omits, so that a wait after it ends on time."""
    omitted_s = (step["seconds"] - _TRACE_S for step in plan.steps if step["kind"] == RecordTrace.kind)

    def note(entry: dict[str, Any]) -> None:
        if entry["event"] == "stored" and entry["kind"] == RecordTrace.kind:
            engine.rig.timetable.skip(next(omitted_s, 0.0))

    engine.listeners.append(note)


def _few_bins(step: dict[str, Any]) -> dict[str, Any]:
    """Return a built-in step with its bins limited.

    A lab's own step may use `bins` for anything, so it is kept.
    """
    shorten = step["kind"] in PLAN_STEPS and step.get("bins", 0) > _MAX_BINS
    return step | {"bins": _MAX_BINS} if shorten else step


class _SkippedBins:
    """Accounts for the bins that the shortened run omits.

    It adds up their size, and advances the clock by their duration so that the simulator drifts as long.
    """

    def __init__(self, engine: Engine, in_full: Sequence[ScheduledStep]) -> None:
        self._engine, self._in_full = engine, in_full
        self._bins: dict[str, int] = {}
        self._began_s = 0.0
        self.size_bytes = 0
        self.costs: dict[str, tuple[float, int]] = {}
        """The duration in seconds and the size in bytes of the last step of each kind."""
        engine.rig.on_reading = self._make_up_for
        engine.listeners.append(self._follow)

    def _follow(self, entry: dict[str, Any]) -> None:
        if entry["event"] == "step":
            self._began_s = entry["bench_s"]
            # A step that the engine adds has the parameters of the plan's last step of that kind.
            if entry["plan_index"] is not None:
                self._bins[entry["kind"]] = self._in_full[entry["plan_index"]].parameters.get("bins", 0)
        elif entry["event"] == "stored":
            size_bytes = (self._engine.folder / "steps" / entry["file"]).stat().st_size
            self.costs[entry["kind"]] = entry["bench_s"] - self._began_s, size_bytes

    def _make_up_for(self, reading: Reading) -> None:
        engine, step = self._engine, self._engine.current
        if step is not None and len(reading.volts) == step.parameters.get("bins") == _MAX_BINS:
            omitted = max(self._bins.get(step.kind, 0) - _MAX_BINS, 0)
            self.size_bytes += omitted * reading.volts[0].nbytes
            engine.bench.clock.sleep(omitted / engine.plan.acquisition.rate_hz)


def _add_traces(outcome: DryRun, plan: Plan, config: BenchConfig, skipped: _SkippedBins) -> None:
    rate_hz, channels = plan.acquisition.rate_hz, len(config.layouts[MEASUREMENT])
    for step in plan.steps:
        if step["kind"] == RecordTrace.kind:
            size_bytes = trace_bytes(step["seconds"], rate_hz, channels)
            outcome.traces.append((RecordTrace.title(step), size_bytes))
            outcome.bench_seconds += step["seconds"] - _TRACE_S
            outcome.disk_bytes += size_bytes - trace_bytes(_TRACE_S, rate_hz, channels)
            for kind in (
                (Anchors.kind, RecordTrace.kind) if (more := RecordTrace.segment_count(step) - 1) else ()
            ):
                outcome.bench_seconds += more * skipped.costs[kind][0]
                outcome.disk_bytes += more * skipped.costs[kind][1]
