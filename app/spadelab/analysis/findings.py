"""What the steps so far have established about the bench. A run, a resume and an analysis build it alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spadelab.analysis.calibrations import MeasuredCalibration
from spadelab.analysis.conversion import Conversion
from spadelab.analysis.geometry import SOURCE_LABELS, Geometry, fit_geometry
from spadelab.analysis.truth import TruthFrame
from spadelab.bench.signals import Channel
from spadelab.records.steps import Step
from spadelab_drivers.quadrant import Pdq30c

ALIGNMENT_KINDS = ("mode_match", "align_source", "align_second", "shift")
_FOUNDATIONS = (*ALIGNMENT_KINDS, "dark", "scale", "set_p", "calibrate")


class Findings:
    def __init__(self, quadrant_settings: Mapping[str, Any]) -> None:
        self.quadrant = Pdq30c(**quadrant_settings)
        self.centres_mm: dict[int, float] = {}
        """Where each stage puts its beam on the first demultiplexer's axis."""
        self.geometry: Geometry | None = None
        self.truth_frame: TruthFrame | None = None
        self.power_setting: Mapping[str, Any] | None = None
        """The parameters of the last set_p step."""
        self.watts: tuple[float, ...] | None = None
        """Each source's power, as that step left it."""
        self.last_calibration: MeasuredCalibration | None = None
        self.stale_because: str | None = None
        self.basis: list[Step] = []
        """The steps that all this rests on, for a later run to inherit."""
        self._darks: dict[str, Step] = {}

    @property
    def calibration(self) -> MeasuredCalibration | None:
        """The last one, unless the bench has been changed since."""
        return None if self.stale_because else self.last_calibration

    @property
    def p(self) -> float | None:
        return None if self.power_setting is None else float(self.power_setting["p"])

    def has_dark(self, layout: str) -> bool:
        return layout in self._darks

    def conversion(self, layout: str, channels: tuple[Channel, ...]) -> Conversion:
        if (dark := self._darks.get(layout)) is None:
            return Conversion(channels)
        volts = dark.readings[0].volts.mean(axis=0).tolist()
        return Conversion(
            channels, {each.signal: level for each, level in zip(dark.channels, volts, strict=True)}
        )

    def add(self, step: Step) -> None:
        """Raises before changing anything if the step's readings make no sense."""
        conversion = self.conversion(step.layout, step.channels)
        match step.kind:
            case "dark":
                self._darks[step.layout] = step
            case "scale" if self.has_dark(step.layout):
                geometry = fit_geometry(step.readings, conversion, self.quadrant)
                self.outdate(step.kind)
                self.geometry, self.truth_frame = geometry, TruthFrame.from_scale(step, geometry)
                self.centres_mm = {n: source.origin_mm for n, source in enumerate(geometry.sources)}
            case "set_p":
                self.outdate(step.kind)
                self.power_setting = step.parameters
                volts = np.array([step.labelled(label)[-1].volts for label in SOURCE_LABELS])
                self.watts = tuple(conversion.total_watts(volts).mean(axis=1).tolist())
            case "calibrate" if self.geometry is not None and self.has_dark(step.layout):
                dark_s = self._darks[step.layout].finished_s
                self.last_calibration = MeasuredCalibration.from_step(
                    step, conversion, self.geometry, self.quadrant, dark_s, self.p, self.truth_frame
                )
                self.stale_because = None
            case _:
                self.outdate(step.kind)
        if "centre_mm" in step.results:
            self.centres_mm[step.results["source"] - 1] = step.results["centre_mm"]
        self._extend_basis(step)

    def outdate(self, kind: str) -> None:
        """Forget what a step of this kind replaces. Also right for one that is lost or was cut short."""
        if kind in (*ALIGNMENT_KINDS, "scale"):
            self.geometry = None
            self.stale_because = "the bench was aligned again"
        elif kind == "set_p":
            self.power_setting = self.watts = None
            self.stale_because = "p was changed"
        elif kind == "calibrate":
            self.stale_because = "a later calibration could not be read"

    def _extend_basis(self, step: Step) -> None:
        if step.kind not in _FOUNDATIONS:
            return

        def replaced(old: Step) -> bool:
            same = old.kind == step.kind and old.parameters.get("source") == step.parameters.get("source")
            return same and old.kind != "dark"

        kept = [*(old for old in self.basis if not replaced(old)), step]
        # A dark reading is needed only while a step that it served is.
        self.basis = [
            old
            for old, following in zip(kept, [*kept[1:], None], strict=True)
            if not (following and old.kind == following.kind == "dark" and old.layout == following.layout)
        ]
