"""Drift tracking: visits to the anchors, and the decision to calibrate again.

The anchors are a few fixed positions at which each source is read alone and compared with the calibration.
"""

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
"""The largest rms weighted residual of a visit, in standard deviations.

It is a chosen value. Beyond it, changes of origins, gains and offsets no longer explain the readings.
"""
MAX_TRACKED_DRIFT = 0.03
"""A chosen limit, in w0, on how far a demultiplexer may move before the bench is calibrated again."""


class ComparisonStep(SingleSourceStep):
    """The base of the steps that compare readings of single sources with the calibration."""

    def anchors(self, calibration: MeasuredCalibration) -> list[Anchor]:
        """Return this step's single-source readings, with their residuals from the calibration."""
        rig = self.rig
        return read_anchors(rig.readings, calibration, rig.bench_state.quadrant, rig.bench.stream.rate_hz)

    def compare(self, calibration: MeasuredCalibration, max_drift: float) -> VisitFit:
        """Fit this step's readings to the calibration, and return the fit.

        It calls `recalibrate` after a sudden change, a poor fit, or a drift of more than `max_drift` w0.
        """
        anchors = self.anchors(calibration)
        check = fit_visit(anchors, calibration)
        moved = float(np.abs(check.origins).max())
        self.results.update(origins=check.origins.tolist(), misfit=check.misfit)
        if (change := self.rig.bench_state.sudden_change(anchors)) is not None:
            self.recalibrate(f"there was a sudden change. {change.words.rstrip(',')}")
        elif check.misfit > MAX_MISFIT or moved > max_drift:
            self.recalibrate(f"the bench has moved by {moved:.4f} w0, with a misfit of {check.misfit:.1f} σ")
        return check

    def recalibrate(self, reason: str) -> None:
        """Log the reason, and queue a dark reading and a calibration like the last one."""
        earlier = [step.parameters for step in self.rig.bench_state.basis if step.kind == "calibrate"]
        self.rig.log("warning", message=f"Calibrating again: {reason}.")
        self.follow_up += [StepSpec("dark", {}), StepSpec("calibrate", earlier[-1] if earlier else {})]


class Anchors(ComparisonStep):
    """Read each source alone at three fixed positions, to track the drift."""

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
        """Read each source alone at −spread, 0 and +spread, and then both together if `test_sum` is set."""
        self.sweep_each_source([-self.spread, 0.0, self.spread], GLANCE_BINS)
        if self.test_sum:
            self.rig.light(0, 1)
            # A saturated reading only loses this test of linearity, so it must not suspend the run.
            self.rig.read(BOTH, checked=False)

    def execute(self) -> None:
        self.visit()
        bench_state = self.rig.bench_state
        if self.may_recalibrate and (calibration := bench_state.calibration) is not None:
            # If two calibrations in a row were disturbed, a third is unlikely to be better.
            if calibration.spoilt and bench_state.spoilt_in_a_row < 2:
                self.recalibrate(calibration.spoilt)
            else:
                self.compare(calibration, MAX_TRACKED_DRIFT)
        if self.follow_up:
            self.follow_up.append(StepSpec(self.kind, self.parameter_values() | {"may_recalibrate": False}))
