"""Chooses the next step: the plan's own, or first a prerequisite that is missing or must be verified."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

from spadelab.analysis.bench_state import CALIBRATION_RESTS_ON, BenchState
from spadelab.bench.bench import Bench
from spadelab.bench.config import MEASUREMENT
from spadelab.sequencer.schedule import ScheduledStep, layout_for
from spadelab.steps.alignment import Shift
from spadelab.steps.base import MAX_BINS, StepSpec
from spadelab.steps.calibration import Calibrate, Dark, Scale
from spadelab.steps.counting import Efficiencies
from spadelab.steps.kinds import PROCEDURES
from spadelab.steps.power import SetP
from spadelab.steps.requests import FEWEST_BINS
from spadelab.steps.tracking import Anchors
from spadelab.steps.unknown.measure import MeasureOnce
from spadelab.steps.unknown.series import Hold, UnknownSceneSeries
from spadelab.steps.verification import Patch, Verify, comparable_calibration

# A chosen bound on a dark reading that the agenda adds, for long bins.
_LONGEST_DARK_S = 20.0

SetupSteps = Mapping[str, ScheduledStep]
"""The plan's latest step of each kind that sets the bench up, by kind."""


def remaining(
    steps: Sequence[ScheduledStep], finished: Collection[int], recorded: Collection[object] = ()
) -> list[ScheduledStep]:
    """Return the steps left to run: all after the last finished one, then earlier lost scenes and their
    anchors.

    `finished` are the plan indices of the usable steps, and `recorded` those of all that were ever stored. A
    measure or a trace that was stored is never repeated, since its label belongs to what was in the beam.
    """
    watched = (
        n for n, step in enumerate(steps) if n in recorded and issubclass(step.procedure, UnknownSceneSeries)
    )
    finished = {*finished, *watched}
    end = max(finished, default=-1) + 1
    lost = {index for index in range(end) if index not in finished and _is_placed_scene(steps[index])}
    anchors = {each for index in lost for each in _anchors_around(steps, index) if each < end}
    again = sorted(lost | anchors | _swept_settings_of(steps, lost))
    return [*_with_its_prompt(steps, end), *(steps[index] for index in again)]


def _swept_settings_of(steps: Sequence[ScheduledStep], scenes: Collection[int]) -> set[int]:
    """Return the indices of the lab's own steps that set the swept keys of these scenes.

    The agenda restores the built-in settings by itself, but cannot know what a lab's own step has changed.
    """
    latest: dict[tuple[str, str], int] = {}
    needed: set[int] = set()
    for index, step in enumerate(steps[: max(scenes, default=-1) + 1]):
        if index in scenes:
            needed |= {each for (_, key), each in latest.items() if key in step.conditions}
        elif step.kind not in PROCEDURES:
            latest |= {(step.kind, key): index for key in step.conditions if key in step.parameters}
    return needed


def _with_its_prompt(steps: Sequence[ScheduledStep], start: int) -> list[ScheduledStep]:
    """Return the steps from `start` on. A measure that is taken up between its repeats asks its prompt again.

    Only the first repeat has the prompt, and the sample may have been changed during the break.
    """
    rest = list(steps[start:])
    at = next((n for n, step in enumerate(rest) if step.kind != Anchors.kind), None)
    if at is not None and rest[at].kind == MeasureOnce.kind:
        series = takewhile(lambda step: step.kind != Hold.kind, reversed(steps[:start]))
        if prompt := next(filter(None, (step.parameters.get("prompt") for step in series)), None):
            rest[at] = replace(rest[at], parameters={**rest[at].parameters, "prompt": prompt})
    return rest


def _is_placed_scene(step: ScheduledStep) -> bool:
    """Return whether the stages set up this scene. Only such a scene can be recorded again."""
    return step.procedure.moves and step.procedure.scene_count(step.parameters) > 0


def _anchors_around(steps: Sequence[ScheduledStep], index: int) -> Iterator[int]:
    # A scan has anchors at least every thousand scenes, or none at all.
    for way in (range(index, -1, -1), range(index, len(steps))):
        nearest = next((each for each in way[:1001] if not _is_placed_scene(steps[each])), None)
        if nearest is not None and steps[nearest].kind == Anchors.kind:
            yield nearest


def _setup_after_each(steps: Sequence[ScheduledStep]) -> Iterator[SetupSteps]:
    setup: SetupSteps = {}
    for step in steps:
        if (procedure := step.procedure).sets_up:
            # A scale or a p that is outdated is to be set again as it was.
            dropped = set(procedure.outdated()) - set(CALIBRATION_RESTS_ON)
            setup = {kind: each for kind, each in setup.items() if kind not in dropped}
            setup[step.kind] = replace(step, plan_index=None, conditions={})
        yield setup


class Agenda:
    """The queue of a run's steps, which inserts patching, dark readings, checks and calibrations as needed.

    It is asked before every attempt, so the same rules serve a new, a resumed and a suspended run. It is true
    while steps remain.
    """

    def __init__(
        self,
        steps: Sequence[ScheduledStep],
        pending: Sequence[ScheduledStep],
        bench_state: BenchState,
        bench: Bench,
        rate_hz: float,
    ) -> None:
        self._rate_hz = rate_hz
        self._setup = list(_setup_after_each(steps))
        self._queue = deque(pending)
        self._bench_state, self._bench = bench_state, bench
        self._trusted: set[str] = set()
        """The kinds of step that were done or verified since the last call of `doubt`."""

    def __bool__(self) -> bool:
        return bool(self._queue)

    def doubt(self) -> None:
        """Require the bench to be verified again, because it may have been touched or may have drifted."""
        self._trusted.clear()

    def next(self) -> ScheduledStep:
        """Return the step to attempt now, without removing it from the queue."""
        step = self._missing_prerequisite(self._queue[0]) or self._queue[0]
        if not step.procedure.relies_on_cables(step.parameters):
            return step
        if not self._bench.is_ready_in(step.layout):
            return _added(Patch.kind, {"layout": step.layout}, step.layout)
        dark_holds = Dark.kind in self._trusted or not step.procedure.moves
        if step.kind != Dark.kind and not (dark_holds and self._bench_state.has_dark(step.layout)):
            return self._dark(step.layout)
        return step

    def finish(self, step: ScheduledStep, follow_up: Sequence[StepSpec]) -> None:
        """Mark a step as done, and put the steps that it asked for at the front of the queue."""
        if step is self._queue[0]:
            self._queue.popleft()
        layout, config = step.layout, self._bench.config
        for spec in reversed(follow_up):
            # A dark reading serves the step after it, which may be a calibration in the bright layout.
            if spec == StepSpec(Dark.kind, {}):
                self._queue.appendleft(self._dark(layout))
                continue
            layout = layout_for(spec.kind, config, step.layout) if config.has_counters else step.layout
            self._queue.appendleft(ScheduledStep.added(spec, layout))
        procedure = step.procedure
        self._trusted = self._trusted - {*procedure.outdated()} | {step.kind, *procedure.vouches_for}
        if procedure.handles_cables:
            self.doubt()

    def _dark(self, layout: str) -> ScheduledStep:
        """Return a dark step whose length suits the layout's bins."""
        rate_hz, _ = self._bench.config.acquisition(layout, self._rate_hz, 1)
        bins = min(Dark.declared_parameters()["bins"].default, _LONGEST_DARK_S * rate_hz)
        return _added(Dark.kind, {"bins": min(max(round(bins), FEWEST_BINS), MAX_BINS)}, layout)

    def _missing_prerequisite(self, step: ScheduledStep) -> ScheduledStep | None:
        """Return the first setup or verification step that must run before `step`, if there is one."""
        procedure, bench_state, config = step.procedure, self._bench_state, self._bench.config
        measures = Calibrate.kind in procedure.needed()
        uncalibrated = step.kind == Efficiencies.kind and bench_state.calibration is None
        if (procedure.vouches_for and not uncalibrated) or not (measures or Scale.kind in procedure.needed()):
            return None
        index = next((each.plan_index for each in self._queue if each.plan_index is not None), -1)
        setup = self._setup[index]
        done = {each.kind: each.parameters for each in bench_state.basis}

        def again(kind: str) -> ScheduledStep:
            return setup.get(kind) or _added(kind, done.get(kind, {}), layout_for(kind, config))

        def differs(kind: str, parameters: Mapping[str, Any] | None) -> bool:
            return kind in setup and parameters != setup[kind].parameters

        def doubted(kind: str) -> bool:
            return procedure.moves and kind not in self._trusted

        if Shift.kind in done and differs(Shift.kind, done[Shift.kind]):
            return again(Shift.kind)
        if bench_state.geometry is None:
            return again(Scale.kind)
        if differs(SetP.kind, bench_state.power_setting) or (
            SetP.kind in done and not bench_state.power_setting
        ):
            return again(SetP.kind)
        calibrated = bench_state.calibration is not None and not differs(Calibrate.kind, done[Calibrate.kind])
        if (
            measures
            and (calibration := bench_state.calibration)
            and calibrated
            and calibration.layout != MEASUREMENT
        ):
            return again(Efficiencies.kind)
        # If there are anchors, they check the calibration, since a drift that they track does no harm.
        tracked = Anchors.kind in setup or Anchors.kind in done or Efficiencies.kind in done
        check_calibration = measures and calibrated and not tracked and doubted(Calibrate.kind)
        check_power = bench_state.power_setting is not None and doubted(SetP.kind)
        if check_calibration or check_power or doubted(Scale.kind):
            layout = config.calibration_layout if procedure.calibrates else MEASUREMENT
            # With no calibration to compare with, only the operator can confirm the patching.
            repatched = self._bench.patched is not None or comparable_calibration(bench_state) is None
            repatched |= config.has_counters  # And no light may test it where it could reach a counter.
            options = {"check_power": check_power, "check_calibration": check_calibration}
            return _added(Verify.kind, options | {"repatched": repatched}, layout)
        if measures and not calibrated:
            return again(Calibrate.kind)
        if measures and tracked and step.kind != Anchors.kind and doubted(Anchors.kind):
            return again(Anchors.kind)
        return None


def _added(kind: str, parameters: Mapping[str, Any], layout: str) -> ScheduledStep:
    return ScheduledStep.added(StepSpec(kind, parameters), layout)
