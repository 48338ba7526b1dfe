"""Visits to the anchors, and the decision to calibrate again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymeasure.experiment import BooleanParameter, FloatParameter

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.anchors import Anchor, VisitFit, fit_visit, read_anchors
from spadelab.analysis.scene.data import BOTH
from spadelab.steps.base import Outlook, StepSpec
from spadelab.steps.calibration import MAX_POSITION, SingleSourceStep
from spadelab.steps.rig import GLANCE_BINS
from spadelab.steps.scan import require_estimable

MAX_MISFIT = 12.0
"""In standard deviations. Beyond it, origins, gains and offsets no longer explain the anchors."""
MAX_TRACKED_DRIFT = 0.03
"""In w0: how far a demultiplexer may have moved before the bench is calibrated again."""


class ComparisonStep(SingleSourceStep):
    def anchors(self, calibration: MeasuredCalibration) -> list[Anchor]:
        rig = self.rig
        return read_anchors(rig.readings, calibration, rig.bench_state.quadrant, rig.bench.stream.rate_hz)

    def compare(self, calibration: MeasuredCalibration, farthest: float) -> VisitFit:
        """Ask for a new calibration unless this one still holds."""
        anchors = self.anchors(calibration)
        check = fit_visit(anchors, calibration)
        moved = float(np.abs(check.origins).max())
        self.results.update(origins=check.origins.tolist(), misfit=check.misfit)
        if (change := self.rig.bench_state.sudden_change(anchors)) is not None:
            self.recalibrate(f"there was a sudden change. {change.words.rstrip(',')}")
        elif check.misfit > MAX_MISFIT or moved > farthest:
            self.recalibrate(f"the bench has moved by {moved:.4f} w0, with a misfit of {check.misfit:.1f} σ")
        return check

    def recalibrate(self, reason: str) -> None:
        earlier = [step.parameters for step in self.rig.bench_state.basis if step.kind == "calibrate"]
        self.rig.log("warning", message=f"Calibrating again: {reason}.")
        self.follow_up += [StepSpec("dark", {}), StepSpec("calibrate", earlier[-1] if earlier else {})]


class Anchors(ComparisonStep):
    """Read each source alone at three fixed places, from which the drift is followed."""

    kind = "anchors"
    name = "Visit the anchors"
    needs = "calibrate"
    sets_up = True
    phase = "measure"
    stores_dark_reading = True
    spread = FloatParameter("Spread", units="w0", default=0.1, minimum=0.01, maximum=MAX_POSITION)
    may_recalibrate = BooleanParameter("May recalibrate", default=True)
    test_sum = BooleanParameter(
        "Read both at the end", default=True, description="Tests linearity, as a scan's scenes do anyway"
    )

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 8

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_estimable(parameters["spread"], outlook)

    def visit(self) -> None:
        self.sweep_each_source([-self.spread, 0.0, self.spread], GLANCE_BINS)
        if self.test_sum:
            self.rig.light(0, 1)
            # A clipped reading only tests nothing, and is no reason to hold up the run.
            self.rig.read(BOTH, checked=False)

    def execute(self) -> None:
        self.visit()
        bench_state = self.rig.bench_state
        if self.may_recalibrate and (calibration := bench_state.calibration) is not None:
            # A bench that spoils every calibration gains nothing by another.
            if calibration.spoilt and bench_state.spoilt_in_a_row < 2:
                self.recalibrate(calibration.spoilt)
            else:
                self.compare(calibration, MAX_TRACKED_DRIFT)
        if self.follow_up:
            self.follow_up.append(StepSpec(self.kind, self.parameter_values() | {"may_recalibrate": False}))
