"""The seven checks of the bench."""

from collections.abc import Sequence

from spadelab.analysis.checks.changes import check_step_change
from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.counters import dead_time_losses, overdispersion
from spadelab.analysis.checks.dark import DarkReading, check_hum, check_stray_light
from spadelab.analysis.checks.fit import check_fit
from spadelab.analysis.checks.linearity import check_linearity
from spadelab.analysis.checks.quadrant import check_quadrant
from spadelab.analysis.checks.steadiness import check_steadiness
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.scene.data import SceneResult


def run_checks(
    model: BenchModel, darks: Sequence[DarkReading], scenes: Sequence[SceneResult]
) -> tuple[Check, ...]:
    """Return the checks in the order of `NAMES`. `scenes` are those solved so far, with all the modes."""
    drifts = (each for drift in model.drifts for each in (drift.bright, drift) if each is not None)
    tracks = list({id(drift.track): drift.track for drift in drifts}.values())
    return (
        check_hum(darks, bool(model.drifts) and model.drifts[-1].calibration.whole_periods),
        check_linearity(tracks, dead_time_losses(scenes)),
        check_steadiness(tracks, overdispersion(scenes)),
        check_stray_light(darks, model),
        check_quadrant(model.drifts),
        check_step_change(model, scenes),
        check_fit(model.drifts, scenes),
    )
