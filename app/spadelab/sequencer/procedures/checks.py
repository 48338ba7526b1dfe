"""Steps that compare the bench with its calibration, and ask for what would put it right."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymeasure.experiment import BooleanParameter, Parameter

from spadelab.analysis.calibrations import MeasuredCalibration
from spadelab.analysis.geometry import SOURCE_LABELS, displacement, mean_fractions
from spadelab.sequencer.procedures.base import BenchProcedure, StepSpec
from spadelab.sequencer.procedures.tracking import Comparing
from spadelab.sequencer.requests import Request
from spadelab.sequencer.rig import GLANCE_BINS
from spadelab_drivers.errors import BadSignal

FARTHEST_UNTRACKED = 0.002
"""In w0: how far a demultiplexer may have moved before the bench is calibrated again."""

_VERIFY_AT = (-0.8, 0.0, 0.8)
# Drift changes a signal by a few percent; a cable in the wrong input changes it wholly.
_MISPATCHED = 0.25
_P_TOLERANCE = 0.01
_TOTAL_TOLERANCE = 0.05


class Patch(BenchProcedure):
    """Have the operator put the cables where a layout wants them."""

    kind = "patch"
    name = "Patch the layout {layout}"
    layout = Parameter("Layout")

    def execute(self) -> None:
        rig = self.rig
        wiring = sorted(rig.bench.config.layouts[self.layout].items(), key=lambda item: item[1].input)
        lines = [
            f"AI {each.input}: {signal}"
            + ("" if each.gain_db is None else f" ({each.detector}, {each.gain_db:g} dB)")
            for signal, each in wiring
        ]
        rig.bench.make_safe()
        instruction = "\n".join(["Connect each signal and set its gain.", *lines])
        rig.ask(Request(self.title(self.parameter_values()), instruction, layout=self.layout))
        rig.bench.patched = self.layout


class Verify(Comparing):
    """After a break, check that the patching, the powers and the calibration are as they were left."""

    kind = "verify"
    name = "Check the bench against its calibration"
    check_power = BooleanParameter("Check p", default=True)
    check_calibration = BooleanParameter("Check the calibration", default=True)
    repatched = BooleanParameter("The patching has been confirmed", default=False)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 8

    def execute(self) -> None:
        rig, findings = self.rig, self.rig.findings
        calibration = findings.last_calibration
        rig.expects_set_power = False
        half_range = 0.3 if calibration is None else calibration.curves.sources[0].half_range
        try:
            self.sweep_each_source([half_range * share for share in _VERIFY_AT], GLANCE_BINS)
            as_patched = calibration is None or self._resembles(calibration)
        except BadSignal:
            if self.repatched:
                raise
            as_patched = False  # With cables swapped, even the total power may be on the wrong input.
        self.results["as_patched"] = as_patched
        if not as_patched and not self.repatched:
            rig.log("warning", message="The signals do not match the layout. Check the patching.")
            again = StepSpec(self.kind, self.parameter_values() | {"repatched": True})
            self.follow_up = [StepSpec("patch", {"layout": rig.bench.layout}), StepSpec("dark", {}), again]
            return
        rig.bench.patched = rig.bench.layout
        if not as_patched:
            self.follow_up.append(StepSpec("scale", {}))
        if self.check_power and findings.power_setting is not None and not self._powers_hold():
            rig.log("warning", message="The sources' powers have changed. Setting p again.")
            self.follow_up.append(StepSpec("set_p", findings.power_setting))
        if not self.check_calibration:
            return
        if self.follow_up or findings.calibration is None:
            self.recalibrate("the bench is not as it was calibrated")
        else:
            self.compare(findings.calibration, FARTHEST_UNTRACKED)

    def _resembles(self, calibration: MeasuredCalibration) -> bool:
        rig, curves = self.rig, calibration.curves
        for source, label in enumerate(SOURCE_LABELS):
            readings = [reading for reading in rig.readings if reading.label == label]
            frame = rig.geometry.sources[source]
            x = np.array([frame.x(reading.stage_mm[source]) for reading in readings])
            seen = frame.quadrant(
                np.array([displacement(each, rig.conversion, rig.findings.quadrant) for each in readings])
            )
            expected = curves.response(source, x)
            change = np.abs(mean_fractions(readings, rig.conversion, curves.modes) - expected).max(axis=0)
            if (change > _MISPATCHED * expected.max(axis=0) + 2e-4).any() or np.abs(seen - x).max() > 0.05:
                return False
        return True

    def _powers_hold(self) -> bool:
        rig = self.rig
        first, second = (
            np.mean([rig.conversion.total_watts(each.volts) for each in rig.readings if each.label == label])
            for label in SOURCE_LABELS
        )
        was_first, was_second = rig.findings.watts or (first, second)
        total, was_total = first + second, was_first + was_second
        self.results.update(p=float(first / total), total_uw=float(1e6 * total))
        same_p = abs(first / total - was_first / was_total) <= _P_TOLERANCE
        each_within = max(abs(first / was_first - 1), abs(second / was_second - 1)) <= _TOTAL_TOLERANCE
        return bool(same_p and each_within)
