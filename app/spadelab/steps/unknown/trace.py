"""The trace step, which records a scene continuously and stores it piece by piece."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymeasure.experiment import BooleanParameter, FloatParameter, IntegerParameter, ListParameter

from spadelab.analysis.scene.data import BOTH
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import InputError
from spadelab.records.drive import DRIVE_KEYS, NONE, SINE, STEPS, Drive
from spadelab.records.steps import Reading, Step
from spadelab.records.traces import COMMANDS, TraceWriter, bins_per_piece, trace_bytes
from spadelab.steps.base import BenchProcedure, Outlook, StepSpec
from spadelab.steps.calibration import MAX_POSITION
from spadelab.steps.unknown.drive_limits import MAX_HZ, check_drive, check_planned_drive
from spadelab.steps.unknown.series import (
    GoBack,
    Hold,
    UnknownSceneSeries,
    anchor_spread_parameter,
    anchors_for,
)
from spadelab.steps.unknown.stage_drive import StageDrive
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.stream import Block

# Chosen limits for one trace: a day, and a number of segments between visits to the anchors.
MAX_DURATION_S = 86_400.0
_MAX_SEGMENTS = 5000
# An open-ended trace stops this far above safety.min_free_mb, so that the run can still finish.
_RESERVE_MB = 20.0


def _seconds(name: str, default: float) -> Any:
    return FloatParameter(name, units="s", default=default, minimum=0.0, maximum=MAX_DURATION_S)


class _Drivable(BenchProcedure):
    """The keys with which a trace moves the sources while it records."""

    drive = ListParameter(
        "Drive", [NONE, SINE, STEPS], default=NONE, description="Moves the stages about the scene as it is"
    )
    drive_of = ListParameter("Driven parameter", ["d", "c"], default="d")
    drive_amplitude = FloatParameter(
        "Drive amplitude",
        units="w0",
        default=0.01,
        minimum=1e-5,
        maximum=2 * MAX_POSITION,
        description="The largest offset to each side",
    )
    drive_hz = FloatParameter(
        "Drive frequency",
        units="Hz",
        default=1.0,
        minimum=1e-5,
        description=f"The stages allow at most {MAX_HZ:g} Hz",
    )


class HoldForDrive(_Drivable, Hold):
    """Note where the stages are, and refuse a drive that they cannot do from there."""

    kind = "hold_for_drive"
    stored_as = Hold.kind

    def execute(self) -> None:
        super().execute()
        if (drive := Drive.of_step(self.parameter_values())) is not None:
            check_drive(drive, self.rig, self.results["scene_mm"])


class TraceSegment(_Drivable, UnknownSceneSeries):
    """Record a trace, or the part of one that lies between two visits to the anchors."""

    kind = "trace_stretch"
    stored_as = "trace"
    name = "Trace"
    index = IntegerParameter("Index", default=0, minimum=0)
    from_s = _seconds("From", 0.0)
    to_s = _seconds("To", 1.0)
    open_ended = BooleanParameter("Until it is ended", default=False)

    @classmethod
    def nominal_seconds(cls, parameters: Mapping[str, Any], rate_hz: float) -> float:
        return float(parameters["to_s"] - parameters["from_s"])

    @classmethod
    def disk_bytes(cls, parameters: Mapping[str, Any], outlook: Outlook) -> int:
        seconds = 0.0 if parameters["open_ended"] else cls.nominal_seconds(parameters, outlook.rate_hz)
        return trace_bytes(seconds, outlook.rate_hz, len(outlook.config.layouts[MEASUREMENT]))

    def execute(self) -> None:
        rig, store = self.rig, self.rig.traces
        assert store is not None
        store.begin(self.index, self.label)
        rate_hz = rig.bench.stream.rate_hz
        missing = round(self.to_s * rate_hz) - store.bins
        # An open-ended trace is not continued after a resume, since whoever was to end it may have left.
        if missing > 0 and not (self.open_ended and (store.taken_over or (store.bins and self._ended()))):
            if not self.open_ended:
                size_bytes = trace_bytes(missing / rate_hz, rate_hz, len(rig.conversion.channels))
                store.require_room(size_bytes, rig.bench.config.safety.min_free_mb)
            self.open_the_scene(ask=store.bins == 0)
            self.require_usable(first := rig.glance(checked=False))
            self._record(store, missing, rig.reading(BOTH, first))
        self.results = {"bins": store.bins, "pieces": store.pieces} | self.assumed_height()

    def _ended(self) -> bool:
        return bool(self.open_ended and self.rig.control.wrapping_up)

    def _record(self, store: TraceWriter, bins: int, template: Reading) -> None:
        rig, floor_mb = self.rig, self.rig.bench.config.safety.min_free_mb
        size = bins_per_piece(rig.bench.stream.rate_hz)
        waiting: list[Block] = []
        self._after_gap, self._was_usable = True, True
        driven = None
        if (drive := Drive.of_step(self.parameter_values())) is not None:
            assert rig.bench_state.scene_mm is not None
            driven = StageDrive(drive, rig, rig.bench_state.scene_mm, store.origin_s)
        cancelled = rig.control.interrupted if driven is None else driven.keep_up

        def store_waiting() -> None:
            if waiting:
                piece = Block.joined(waiting)
                waiting.clear()
                self._store(store, piece, template, driven)

        try:
            with (
                contextlib.nullcontext() if driven is None else driven.running(),
                contextlib.closing(rig.bench.follow(bins, cancelled)) as blocks,
            ):
                for block in blocks:
                    if driven is not None:
                        driven.note(block)
                    if block.after_gap:
                        try:
                            store_waiting()
                        finally:
                            waiting.append(block)
                    else:
                        waiting.append(block)
                    if self._ended():
                        break
                    if sum(len(each.volts) for each in waiting) < size:
                        continue
                    store_waiting()
                    if self.open_ended and store.spare_bytes(floor_mb) < 1e6 * _RESERVE_MB:
                        rig.log("warning", message="The trace was ended, since the disk is nearly full.")
                        break
                    store.require_space(floor_mb)
        finally:
            store_waiting()

    def _store(self, store: TraceWriter, piece: Block, template: Reading, driven: StageDrive | None) -> None:
        """Store a piece.

        No device is queried, so samples from before a fault or a Stop can still be stored.
        """
        rig, bench = self.rig, self.rig.bench
        reading = replace(
            template,
            volts=piece.volts,
            peak_volts=piece.peak_volts,
            time_s=piece.end_s,
            truth=bench.truth(piece),
            sample=bench.true_sample(piece),
        )
        step = Step(
            RecordTrace.kind,
            self.parameter_values() | self.assumed_height(),
            bench.layout,
            bench.config.channels(bench.layout),
            piece.rate_hz,
            bench.acquisition[1],
            piece.start_s,
            piece.end_s,
            [reading],
            {} if driven is None else {COMMANDS: driven.commands_in(piece)},
            simulator_state=bench.snapshot(),
            conditions=rig.conditions,
        )
        calibration_s = None if rig.bench_state.calibration is None else rig.bench_state.calibration.time_s
        after_gap, self._after_gap = self._after_gap or piece.after_gap, False
        store.append(step, after_gap=after_gap, calibration_s=calibration_s)
        if not self.open_ended:
            rig.advance(float(np.clip((store.seconds - self.from_s) / (self.to_s - self.from_s), 0, 1)))
        self._warn_if_unusable(piece, store.seconds)

    def _warn_if_unusable(self, piece: Block, at_s: float) -> None:
        """Log a warning when the scene goes dark or saturates.

        Recording continues, and the analysis flags those bins.
        """
        was_usable, self._was_usable = self._was_usable, False
        try:
            self.require_usable(piece)
        except BadSignal as fault:
            if was_usable:
                self.rig.log("warning", message=f"{at_s:.0f} s into the trace, which continues: {fault}")
        else:
            self._was_usable = True


class RecordTrace(_Drivable, UnknownSceneSeries):
    """Record the beam for an estimate in every time bin. The stages move only for anchors or a drive."""

    kind = "trace"
    name = "Trace for {seconds:g} s"
    seconds = FloatParameter("Duration", units="s", default=10.0, minimum=0.01, maximum=MAX_DURATION_S)
    anchor_every_s = FloatParameter(
        "Time between anchors",
        units="s",
        default=0.0,
        minimum=0.0,
        maximum=MAX_DURATION_S,
        description="0 turns drift tracking off. Each visit is a gap in the trace",
    )
    anchor_spread = anchor_spread_parameter()
    open_ended = BooleanParameter("Until it is ended", default=False, description="At most for its duration")

    @classmethod
    def declared_parameters(cls) -> dict[str, Any]:
        """Return the parameters with the drive's last, as a form should show them."""
        return dict(sorted(super().declared_parameters().items(), key=lambda item: item[0] in DRIVE_KEYS))

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        drive = Drive.of_step(parameters)
        return super().title(parameters) + ("" if drive is None else f", with {drive.words}")

    @staticmethod
    def segment_count(parameters: Mapping[str, Any]) -> int:
        """Return the number of segments into which the visits to the anchors divide the trace."""
        every_s = parameters["anchor_every_s"]
        return max(math.ceil(parameters["seconds"] / every_s - 1e-6), 1) if every_s else 1

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        every_s = parameters["anchor_every_s"]
        cls.check_series(parameters, outlook, tracked=every_s > 0)
        if (drive := Drive.of_step(parameters)) is not None:
            check_planned_drive(drive, parameters, outlook)
        if every_s and parameters["open_ended"]:
            raise InputError(f"{outlook.where} is open_ended, so it cannot visit the anchors. Drop one key.")
        if 0 < every_s < (least_s := max(parameters["seconds"] / _MAX_SEGMENTS, 0.1)):
            raise InputError(
                f"{outlook.where} visits the anchors too often. Raise anchor_every_s to {least_s:g} or more."
            )

    @classmethod
    def expand_to(cls, parameters: Mapping[str, Any], outlook: Outlook) -> Iterator[StepSpec]:
        every_s, count = parameters["anchor_every_s"], cls.segment_count(parameters)
        own = {"index": outlook.counts[cls.kind], "open_ended": parameters["open_ended"]}
        drive = {key: parameters[key] for key in DRIVE_KEYS} if Drive.of_step(parameters) else {}
        yield StepSpec(HoldForDrive.kind if drive else Hold.kind, drive)
        for number in range(count):
            if every_s:
                yield anchors_for(parameters)
            to_s = parameters["seconds"] if number == count - 1 else (number + 1) * every_s
            span = {"from_s": number * every_s, "to_s": to_s}
            yield StepSpec(TraceSegment.kind, cls.shared(parameters, first=number == 0) | own | drive | span)
        if every_s:
            yield anchors_for(parameters)
            yield StepSpec(GoBack.kind, {})
