"""Drift tracking: visits to the anchors, and the decision to calibrate again.

The anchors are a few fixed positions at which each source is read alone and compared with the calibration.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymeasure.experiment import BooleanParameter, FloatParameter

from spadelab.analysis.scene.data import BOTH
from spadelab.bench.config import MEASUREMENT
from spadelab.steps.base import Outlook, StepSpec
from spadelab.steps.calibration import MAX_POSITION, SingleSourceStep
from spadelab.steps.exposure import bins_on_counters, photons_parameter, require_counters
from spadelab.steps.scan import require_calibrated

MAX_MISFIT = 12.0
"""The largest rms weighted residual of a visit, in standard deviations.

It is a chosen value. Beyond it, changes of origins, gains and offsets no longer explain the readings.
"""
MAX_TRACKED_DRIFT = 0.03
"""A chosen limit, in w0, on how far a demultiplexer may move before the bench is calibrated again."""
COUNTED_READING_S = 1.0
"""The least length of a reading that is compared with the calibration, on counters: 1% in a bright mode."""


class ComparisonStep(SingleSourceStep):
    """The base of the steps that compare readings of single sources with the calibration."""

    @property
    def compared_bins(self) -> int:
        """The least number of bins in each reading."""
        return bins_on_counters(self.rig, self.rig.default_bins, COUNTED_READING_S)

    def compare(self, max_drift: float, after_break: bool) -> None:
        """Judge this step's readings by the measurement model.

        It calls `recalibrate` after a sudden change, a poor fit, or a drift of more than `max_drift` w0.
        """
        rig = self.rig
        fit, change = rig.bench_state.model.assess(rig.readings, rig.bench.stream.rate_hz, after_break)
        moved = float(np.abs(fit.origins).max())
        self.results.update(origins=fit.origins.tolist(), misfit=fit.misfit)
        if change is not None:
            self.recalibrate(f"there was a sudden change: {change.words}")
        elif fit.misfit > MAX_MISFIT or moved > max_drift:
            self.recalibrate(f"the bench has moved by {moved:.4f} w0, with a misfit of {fit.misfit:.1f} σ")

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
    photons = photons_parameter()

    @property
    def photons_alone(self) -> float:
        return float(self.photons)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 8

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_calibrated(parameters["spread"], outlook)
        require_counters(parameters, MEASUREMENT, outlook)

    def visit(self) -> None:
        """Read each source alone at −spread, 0 and +spread, and then both together if `test_sum` is set."""
        self.sweep_each_source([-self.spread, 0.0, self.spread], self.compared_bins)
        if self.test_sum and self.rig.bench_state.faint_source is None:
            self.rig.light(0, 1)
            # A saturated reading only loses this test of linearity, so it must not suspend the run.
            self.rig.read(BOTH, checked=False)

    def execute(self) -> None:
        self.visit()
        bench_state = self.rig.bench_state
        if self.may_recalibrate and bench_state.calibration is not None:
            *earlier, drift = bench_state.model.drifts
            # If two calibrations in a row were disturbed, a third is unlikely to be better.
            if drift.spoilt and not (earlier and earlier[-1].spoilt):
                self.recalibrate(drift.spoilt)
            else:
                self.compare(MAX_TRACKED_DRIFT, after_break=not bench_state.unchecked_scenes)
        if self.follow_up:
            self.follow_up.append(StepSpec(self.kind, self.parameter_values() | {"may_recalibrate": False}))
