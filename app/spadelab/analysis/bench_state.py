"""The state of the bench as the steps so far have measured it: dark offsets, scale, powers and calibration.

A run, a resumed run and a later analysis all build it from the same steps with the same code.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from spadelab.analysis.calibration.efficiencies import carried_over, measure_efficiencies
from spadelab.analysis.calibration.geometry import (
    SOURCE_LABELS,
    STATED_STAGES,
    Geometry,
    StatedStage,
    fit_geometry,
)
from spadelab.analysis.calibration.measured import FaintSource, MeasuredCalibration, ScaleSweeps
from spadelab.analysis.calibration.truth import TruthFrame
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.signals import Channel
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.errors import InputError
from spadelab.records.effects import ALIGNMENT_KINDS, effects_in_format_1
from spadelab.records.steps import Reading, Step
from spadelab_drivers.quadrant import Pdq30c

CHANNELS = "channels"
"""A pseudo-kind of step for `BenchState.outdate`, which says that a gain or an input range was changed."""
FAINT_SOURCE = "faint_source"
"""The key in a set_p step's results for the source, 1 or 2, that it left too faint to be read alone."""
_STALE_BECAUSE = {
    CHANNELS: "a gain or a range was changed",
    "scale": "the bench was aligned again",
    "set_p": "p was changed",
    "calibrate": "a later calibration could not be read",
}
CALIBRATION_RESTS_ON = ("scale", "set_p")
INHERITED_VISITS = 8
"""A later run inherits this many of the last visits to the anchors, which show it the rate of drift.

The number is chosen to bound the size of a run's folder and the time that it takes to start.
"""


class SetUp(NamedTuple):
    """Identifies the scale step and the calibration in use. Runs that inherit a step have the same value."""

    scale: tuple[float, float] | None = None
    calibration: tuple[float, float] | None = None


def _identity(step: Step) -> tuple[float, float]:
    # Simulated runs all start at the same time, so the time alone would not do.
    return step.finished_s, float(np.nansum(step.readings[-1].volts))


class BenchState:
    """The dark offsets, geometry, source powers and calibration that the steps so far have measured.

    Only the `RunningAnalysis` that holds it may change it. Sources count from 0.
    """

    def __init__(self, quadrant_settings: Mapping[str, Any], priors: UncertaintyConfig | None = None) -> None:
        self.quadrant = Pdq30c(**quadrant_settings)
        self.centres_mm: dict[int, float] = {}
        """By source, the stage position that puts its beam on the first demultiplexer's axis."""
        self.geometry: Geometry | None = None
        self.truth_frame: TruthFrame | None = None
        """The frame of the simulator's true positions, for scoring only. None on hardware."""
        self.power_setting: Mapping[str, Any] | None = None
        """The parameters of the last set_p step."""
        self.watts: tuple[float, ...] | None = None
        """Each source's power in W, as that step left it."""
        self.faint_source: int | None = None
        """The source that the last finished set_p step left too faint to be read alone, if any."""
        self.last_calibration: MeasuredCalibration | None = None
        """The most recent calibration, even if it is stale."""
        self.stale_because: str | None = None
        """Why the last calibration no longer applies, or None if nothing has invalidated it."""
        self.basis: list[Step] = []
        """The set-up steps that this state was built from, which a later run can inherit."""
        self.references: dict[tuple[int, int], Reading] = {}
        """By (scene index, source), the single-source readings taken ahead of a coming scene."""
        self.scene_mm: Sequence[float] | None = None
        """The stage positions of a scene that must be restored after a check of the bench."""
        self.unchecked_scenes = False
        """Whether anything has been measured since the last visit to the anchors or the last dark step."""
        self.placed = False
        """Whether the bench placed what is in the beam, and nothing since could have changed it."""
        self.placed_at: tuple[Any, Any] | None = None
        """The d and c, in w0, that the last place or scene step set. It applies while `placed` is true."""
        self.shift: float | None = None
        """The second demultiplexer's shift in w0, as the last shift step set it."""
        self.series_start: int | None = None
        """The index of the first scene of the current measure step."""
        self.series_length = 1
        """The number of scenes that it records, which steps before format 3 do not state."""
        self.set_up = SetUp()
        self.model = BenchModel(priors or UncertaintyConfig(), self.quadrant)
        """The measurement model. `RunningAnalysis` gives it each step."""
        self.detectors: dict[str, KnownDetector] = {}
        """By signal, the counters' detectors as the last detectors step measured them."""
        self._efficiencies: Mapping[str, float] = {}
        self._scale_sweeps: ScaleSweeps | None = None
        self._darks: dict[str, Step] = {}
        self._conversions: dict[str, tuple[Step, Conversion]] = {}

    @property
    def calibration(self) -> MeasuredCalibration | None:
        """The last calibration, or None if there is none or the bench has been changed since."""
        return None if self.stale_because else self.last_calibration

    @property
    def p(self) -> float | None:
        """The imbalance that the last set_p step set, or None."""
        return None if self.power_setting is None else float(self.power_setting["p"])

    @property
    def bright_sources(self) -> list[int]:
        """The sources that are bright enough to be read alone."""
        return [source for source in (0, 1) if source != self.faint_source]

    @property
    def standing(self) -> list[Step]:
        """The steps of `basis` that are still valid.

        Those that were invalidated by an interrupted step, or by the adjustment of a mount, are left out.
        """
        undone = {
            "scale": self.geometry is None,
            "set_p": self.power_setting is None,
            "calibrate": self.calibration is None,
            "efficiencies": self.calibration is None,
            "anchors": self.calibration is None,
        }
        return [step for step in self.basis if not undone.get(step.kind)]

    def has_dark(self, layout: str) -> bool:
        """Return whether there is a dark reading for this cable layout."""
        return layout in self._darks

    def last_dark(self, layout: str) -> Step | None:
        """Return the last dark step of this cable layout, or None."""
        return self._darks.get(layout)

    def dark_noise_watts(self, layout: str) -> float:
        """Return the total power's rms in one dark bin, in W, hum included. It is 0 before a dark reading."""
        if (dark := self._darks.get(layout)) is None:
            return 0.0
        return float(Conversion(dark.channels).total_watts(dark.readings[0].volts).std())

    def conversion(self, layout: str, channels: tuple[Channel, ...]) -> Conversion:
        """Return the conversion of these channels' volts, with the layout's last dark reading, if any."""
        if (dark := self._darks.get(layout)) is None:
            return Conversion(channels, detectors=self.detectors)
        known = self._conversions.get(layout)
        if known is None or known[0] is not dark or known[1].channels != channels:
            conversion = Conversion.from_dark(channels, dark, self.detectors)
            if layout == MEASUREMENT and self._efficiencies:
                conversion = conversion.with_efficiencies(self._efficiencies)
            known = self._conversions[layout] = dark, conversion
        return known[1]

    def fork(self) -> "BenchState":
        """Return a copy that can take further steps without changing this one."""
        fork = copy.copy(self)
        vars(fork).update(
            {name: copy.copy(x) for name, x in vars(self).items() if isinstance(x, dict | list)}
        )
        fork.model = self.model.fork()
        return fork

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """Restore the state if the `with` block raises."""
        before = {name: copy.copy(x) if isinstance(x, dict) else x for name, x in vars(self).items()}
        try:
            yield
        except Exception:
            vars(self).update(before)
            raise

    def add(self, step: Step) -> None:
        """Update the state from a finished step. Raise if its readings cannot be analysed."""
        conversion = self.conversion(step.layout, step.channels)
        match step.kind:
            case "dark":
                self._darks[step.layout] = step
            case "scale" if self.has_dark(step.layout):
                fits = dict(step.results.get("fits", {}))
                stated = [StatedStage(**each) for each in step.results.get(STATED_STAGES, ())]
                geometry = fit_geometry(step.readings, conversion, self.quadrant, fits, stated)
                truth_frame = TruthFrame.from_scale(step, geometry.shift is not None, geometry.along_stage)
                self.outdate(step.kind)
                self.geometry, self.truth_frame = geometry, truth_frame
                self.set_up = SetUp(_identity(step))
                self._scale_sweeps = ScaleSweeps(step.readings, conversion, step.rate_hz)
                self.centres_mm = {n: source.origin_mm for n, source in enumerate(geometry.sources)}
            case "set_p":
                self.outdate(step.kind)
                self.power_setting = {**step.parameters, "p": float(step.parameters["p"])}
                self.faint_source = step.results[FAINT_SOURCE] - 1 if FAINT_SOURCE in step.results else None
                self.watts = tuple(
                    1e-6 * step.results[label]["figure"]
                    if source == self.faint_source
                    else float(conversion.total_watts(step.labelled(label)[-1].volts).mean())
                    for source, label in enumerate(SOURCE_LABELS)
                )
            case "calibrate" if self.geometry is not None and self.has_dark(step.layout):
                dark_s = self._darks[step.layout].finished_s
                faint = None
                if self.faint_source is not None and self.watts and self._scale_sweeps is not None:
                    faint = FaintSource(self.faint_source, self.watts[self.faint_source], self._scale_sweeps)
                self.last_calibration = MeasuredCalibration.from_step(
                    step, conversion, self.geometry, self.quadrant, dark_s, self.p, self.truth_frame, faint
                )
                self.outdate("anchors")
                self.outdate("efficiencies")
                self.stale_because, self.set_up = None, self.set_up._replace(calibration=_identity(step))
            case "calibrate":
                self.outdate(step.kind)
            case "efficiencies" if self.calibration is not None and self.has_dark(step.layout):
                bright = self.calibration.bright or self.calibration
                self._efficiencies = measure_efficiencies(
                    step.readings, conversion.with_efficiencies({}), bright
                )
                if not all(each > 0 for each in self._efficiencies.values()):
                    raise InputError("A counter shows no light above its dark rate.")
                conversion, self._conversions = conversion.with_efficiencies(self._efficiencies), {}
                self.last_calibration = carried_over(
                    bright, step, conversion, self._darks[step.layout].finished_s
                )
                self.outdate("anchors")
            case "detectors":
                self._take_detectors(step)
            case "references":
                first, source = step.parameters["first_index"], step.parameters["source"] - 1
                self.references |= {(first + n, source): each for n, each in enumerate(step.readings)}
            case "scene":
                for source in (0, 1):
                    self.references.pop((step.parameters["index"], source), None)
            case _:
                for kind in step.effects.outdates:
                    self.outdate(
                        kind, f"the step {step.kind} changed the bench" if kind == "calibrate" else None
                    )
        # A lab's own step may use the same keys for anything.
        if step.kind in ALIGNMENT_KINDS and {"centre_mm", "source"} <= step.results.keys():
            self.centres_mm[step.results["source"] - 1] = step.results["centre_mm"]
        elif step.kind == "hold":
            self.scene_mm = step.results["scene_mm"]
            self.series_start, self.series_length = None, step.parameters.get("repeats", 1)
        elif step.kind == "measure" and self.series_start is None:
            self.series_start = step.parameters["index"]
        if step.kind == "shift":
            self.shift = step.parameters.get("shift")
        if step.kind in ("scene", "measure", "trace", "anchors", "efficiencies", "dark"):
            self.unchecked_scenes = step.kind not in ("anchors", "efficiencies", "dark")
        if step.kind in ("place", "scene"):
            self.placed, self.placed_at = True, (step.parameters.get("d"), step.parameters.get("c"))
        elif (
            step.kind == "sample" or ":" in step.kind or step.parameters.get("prompt")
        ):  # ":" marks a lab's own.
            self.placed = False
        self._extend_basis(step)

    def _take_detectors(self, step: Step) -> None:
        self._conversions, self.detectors = {}, {}
        for column, channel in enumerate(step.channels):
            if channel.counted:
                readings = [step.readings[0], *step.labelled(channel.signal)]
                self.detectors[channel.signal] = KnownDetector.measured(
                    channel, column, readings, step.rate_hz
                )
        # What was converted with the earlier figures is measured again.
        if (last := self.last_calibration) is not None and last.bright is not None:
            self.last_calibration = last.bright
            self.outdate("efficiencies")
        elif last is not None and last.conversion.counted:
            self.outdate("calibrate", "the detectors were measured")

    def outdate(self, kind: str, because: str | None = None) -> None:
        """Invalidate what steps of this kind measured, and whatever depends on it.

        This also applies to a step that was lost or interrupted. `because` replaces the usual reason why the
        calibration is stale.
        """
        for each in {kind, *effects_in_format_1(kind).outdates}:
            if each == "scale":
                self.geometry = None
            elif each == "set_p":
                self.power_setting = self.watts = None
            elif each == CHANNELS:
                self._darks = {}
            if each in CALIBRATION_RESTS_ON:
                self.references = {}
            if each in _STALE_BECAUSE:
                self.stale_because = because or _STALE_BECAUSE[each]
            elif each != "dark":
                self.basis = [step for step in self.basis if step.kind != each]

    def _extend_basis(self, step: Step) -> None:
        if not step.effects.sets_up:
            return

        def is_repeated(old: Step) -> bool:
            same = old.kind == step.kind and old.parameters.get("source") == step.parameters.get("source")
            return same and old.kind != "dark"

        steps = [*self.basis, step]
        repeated = [number for number, each in enumerate(steps) if is_repeated(each)]
        replaced = repeated[: -INHERITED_VISITS if step.kind == "anchors" else -1]
        kept = [each for number, each in enumerate(steps) if number not in replaced]
        # A dark reading that another of the same layout follows directly serves no step, and is dropped.
        self.basis = [
            old
            for old, following in zip(kept, [*kept[1:], None], strict=True)
            if not (following and old.kind == following.kind == "dark" and old.layout == following.layout)
        ]
